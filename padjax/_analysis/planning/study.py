"""A study: rows in blocks, a plan for them, and design matrices that have passed every check that needs no fit."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.planning.follow_up import TimeToEvent
from padjax._analysis.planning.imputation import Imputed
from padjax._analysis.planning.questions import Question
from padjax._data.design import DesignMatrix
from padjax._data.formulas import TermList, parse_terms, sum_of
from padjax._data.overlap import Overlap
from padjax._data.rows import Rows
from padjax._data.survey import DesignColumns
from padjax._data.units import sampling_of, unit_keys
from padjax._engine.estimator import Estimator, Settings
from padjax._engine.plans import Plan
from padjax._engine.types import Both
from padjax._errors import PadjaxError
from padjax._inference.sampling import Sampling
from padjax._options import BASES, Options, refuse


class Formulas(NamedTuple):
    """The terms of the outcome model, and of the propensity model and the basis where those have their own."""

    outcome: TermList
    propensity: TermList | None
    basis: TermList | None

    @classmethod
    def parse(cls, covariates: Any, options: Options, frame: pd.DataFrame, taken: Iterable[Hashable]) -> "Formulas":
        """`taken` are the question's own columns, which a formula's `.` leaves out."""
        taken = [*taken, *DesignColumns.of(options).names(frame.columns)]
        outcome, basis = parse_terms(covariates, "covariates", frame.columns, taken), options["basis"]
        own_propensity = own_basis = None
        if options["propensity_covariates"] is not None:
            own_propensity = parse_terms(
                options["propensity_covariates"], "propensity covariates", frame.columns, taken
            )
        # A column may have been called "sieve" before there was such a basis.
        is_built_in = isinstance(basis, str) and basis in BASES and not (basis == "sieve" and basis in frame.columns)
        if not callable(basis) and not is_built_in:
            own_basis = parse_terms(basis, "basis", frame.columns, taken)
        return cls(outcome, None if own_propensity == outcome else own_propensity, own_basis)

    @classmethod
    def or_none(cls, covariates: Any, options: Options, frame: pd.DataFrame, taken: Iterable[Hashable]) -> "Formulas":
        """The same for a question that needs no covariates, and is then a contrast of plain means."""
        if not (covariates is None or (isinstance(covariates, list | tuple) and not covariates)):
            return cls.parse(covariates, options, frame, taken)
        modelling = ["propensity_covariates", "basis", "outcome_learner", "propensity_learner", "trim"]
        refuse(options, modelling, "no covariates", "Give some")
        return cls(TermList((), role="covariates"), None, None)

    def with_indicators(self, indicators: Mapping[Hashable, str]) -> "Formulas":
        """Each list or formula that uses a filled covariate gains its indicator."""

        def extended(terms: TermList) -> TermList:
            names = [indicators[name] for name in terms.columns if name in indicators]
            formula = f"{terms.formula} + {sum_of(names)}" if terms.formula and names else terms.formula
            return dataclasses.replace(terms, columns=(*terms.columns, *names), formula=formula)

        return Formulas(extended(self.outcome), *(terms and extended(terms) for terms in self[1:]))

    @property
    def all(self) -> list[TermList]:
        return [terms for terms in self if terms is not None]

    @property
    def covariates(self) -> list[Hashable]:
        return list(dict.fromkeys(name for terms in self[:2] if terms for name in terms.columns))


class Given(NamedTuple):
    """What a study was built from, before any filling, trimming or pseudo-outcome."""

    question: Question
    rows: Rows
    formulas: Formulas


@dataclasses.dataclass(frozen=True)
class Study:
    """`block`, `weights` and the designs have a row for each of `rows`, and then any that the target adds."""

    question: Question
    options: Options
    formulas: Formulas
    settings: Settings
    rows: Rows
    block: np.ndarray
    weights: np.ndarray
    x: DesignMatrix
    propensity_x: DesignMatrix | None
    covariates: DesignMatrix  # the distinct columns of both
    notes: list[str]
    given: Given
    basis: DesignMatrix | None = None
    obstacle: PadjaxError | None = None  # why linear working models cannot be fitted, if the method can do without
    # With either of these, the outcomes in `rows` are the pseudo-outcomes that it made.
    times: TimeToEvent | None = None
    imputed: tuple[Imputed, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A Dask client belongs to one process, and has done its work before there is a result to copy."""
        return vars(self) | {"options": {**self.options, "client": None}}

    @property
    def plan(self) -> Plan:
        return self.question.plan

    @property
    def method(self) -> Estimator:
        return self.settings.methods[0]

    @property
    def learners(self) -> int:
        return (self.options["outcome_learner"] is not None) + (self.options["propensity_learner"] is not None)

    @property
    def is_flexible(self) -> bool:
        """Whether the chosen method has a way forward without the linear working models."""
        return self.plan.is_modelled and (self.method.may_search or self.learners == 2)

    @property
    def learns_basis(self) -> bool:
        return self.formulas.basis is None and self.options["basis"] == "sieve"

    @functools.cached_property
    def sampling(self) -> Sampling:
        if self.question.units is not None:
            return self.question.units.sampling_of(self.rows, self.weights)
        # Group sizes are part of a mean over everyone, so resampling within groups would understate its variance.
        return sampling_of(self.rows, self.weights[: len(self.rows)], self.plan.samples, not self.plan.is_mixed)

    @property
    def unit_keys(self) -> np.ndarray:
        shared = self.question.units
        return unit_keys(self.rows, self.sampling, self.plan.samples) if shared is None else shared.keys

    def assigned(self, leg: Both[int], is_linear: bool = True) -> dict[str, Any]:
        """What a leg's transfer takes from any model of all the arms. The sieve takes only its tilt."""
        assignment = self.question.assignment
        return {} if assignment is None else assignment.for_transfer(leg.map(self.block.__eq__), is_linear)

    def outcomes(self, block: int) -> np.ndarray:
        return self.rows.outcome[self.rows.group == block]

    def overlaps(self) -> Iterator[Overlap]:
        names = self.question.groups
        for source, target in self.plan.legs:
            yield Overlap(self.block == source, self.block == target, self.weights, names[source], names[target])
