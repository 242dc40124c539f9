"""A study: rows in blocks, a plan for them, and design matrices that have passed every check that needs no fit."""

import dataclasses
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.options import Options
from padjax._data.aggregate import Aggregate, table_design
from padjax._data.bases import BASES, extra_columns, from_function, has_many_values
from padjax._data.design import Design, build_design, drop_dependent
from padjax._data.formulas import Terms, parse_terms
from padjax._data.limits import MOST_BASIS_COLUMNS
from padjax._data.overlap import Overlap
from padjax._data.rows import Rows
from padjax._errors import InputError
from padjax._text import count, listing, quote
from padjax.core._estimands import Plan
from padjax.core._settings import Settings


class Models(NamedTuple):
    """The terms of the outcome model, and of the propensity model and the basis where those have their own."""

    outcome: Terms
    propensity: Terms | None
    basis: Terms | None

    @classmethod
    def parse(cls, covariates: Any, options: Options, frame: pd.DataFrame) -> "Models":
        outcome = parse_terms(covariates, "covariates", frame.columns)
        propensity = basis = None
        if options.propensity_covariates is not None:
            propensity = parse_terms(options.propensity_covariates, "propensity covariates", frame.columns)
        if not callable(options.basis) and not (isinstance(options.basis, str) and options.basis in BASES):
            basis = parse_terms(options.basis, "basis", frame.columns)
        return cls(outcome, None if propensity == outcome else propensity, basis)

    @property
    def all(self) -> list[Terms]:
        return [terms for terms in self if terms is not None]

    @property
    def covariates(self) -> list[Hashable]:
        return list(dict.fromkeys(name for terms in self[:2] if terms for name in terms.columns))


@dataclasses.dataclass(frozen=True)
class Question:
    """What was asked, as a plan and in words."""

    function: str
    estimand: str
    text: str
    plan: Plan
    groups: tuple[str, ...]  # each block's name, as in "the treated group"
    arms: tuple[str, ...]
    outcome: Hashable
    arguments: dict[str, Any]  # the call's own, beyond the shared options
    index: pd.Index  # of the input that `weights` is reported on
    table: Aggregate | None = None
    published: tuple[float, float] = (0.0, 0.0)  # an outcome's mean or an effect, and its standard error


@dataclasses.dataclass(frozen=True)
class Study:
    """With a table as the target, `block`, `weights` and the designs have one more row than `rows`: its means."""

    question: Question
    options: Options
    models: Models
    settings: Settings
    rows: Rows
    block: np.ndarray
    weights: np.ndarray
    x: Design
    propensity_x: Design | None
    covariates: Design  # the distinct columns of both
    basis: Design | None
    notes: list[str]

    @property
    def plan(self) -> Plan:
        return self.question.plan

    def overlaps(self) -> Iterator[Overlap]:
        names = self.question.groups
        for source, target in self.plan.legs:
            yield Overlap(self.block == source, self.block == target, self.weights, names[source], names[target])


def _check_outcome(question: Question, rows: Rows, options: Options, notes: list[str]) -> None:
    y, name = rows.outcome[~np.isnan(rows.outcome)], quote(question.outcome)
    if y.min() == y.max():
        raise InputError(f"The outcome {name} is {y[0]:g} in every row, so there is nothing to estimate.")
    needs = {
        "The binomial family": (options.family == "binomial", (y < 0) | (y > 1), "from 0 to 1"),
        "An odds ratio": (question.plan.scale == "odds_ratio", (y < 0) | (y > 1), "from 0 to 1"),
        "The poisson family": (options.family == "poisson", y < 0, "of 0 or more"),
    }
    for who, (applies, outside, wanted) in needs.items():
        if applies and outside.any():
            raise InputError(
                f"{who} needs outcomes {wanted}, but {name} is outside that range in {count(int(outside.sum()), 'row')}"
                f", such as {y[outside][0]:g}. Recode it, or choose another family or scale."
            )
    if options.family == "gaussian" and not has_many_values(y) and question.table is None:
        notes.append(
            f"The outcome {name} looks binary, and its model is linear. The binomial family may suit it better."
        )


def _check_groups(question: Question, rows: Rows, options: Options) -> None:
    for block, name in enumerate(question.groups[: -1 if question.table else None]):
        members = rows.group == block
        size, least = int(members.sum()), 1 if question.function == "mean" else 2
        if size < least:
            raise InputError(f"Too few rows: {name} {'has only 1 row' if size else 'is empty'}.")
        codes = rows.cluster[members]
        if codes[0] >= 0 and codes.min() == codes.max() and (size > 1 or len(set(rows.cluster)) == 1):
            raise InputError(
                f"All of {name} is in one cluster of {quote(options.cluster)}, so its variance cannot be estimated. "
                "At least two clusters are needed, and many more for a reliable interval."
            )


def _check_rows(question: Question, block: np.ndarray, width: int, what: str) -> None:
    for leg in question.plan.legs:
        if (size := int(np.sum(block == leg.source))) <= width + 1:
            raise InputError(
                f"Too few rows: {question.groups[leg.source]} has {count(size, 'row')} for the {width + 1} parameters "
                f"of the {what}, and it needs more rows than parameters. Use fewer terms, or merge levels."
            )


def _basis(
    models: Models, options: Options, rows: Rows, weights: np.ndarray, designs: tuple[Design, Design], notes: list[str]
) -> Design:
    x, covariates = designs
    if callable(options.basis):
        return from_function(options.basis, rows.covariates[models.covariates])
    if models.basis is None:
        return covariates.take(range(x.width, covariates.width)).beside(
            extra_columns(options.basis, covariates, weights)
        )
    if outside := [name for name in models.basis.columns if name not in models.covariates]:
        notes.append(
            f"The basis uses {listing(outside)}, which neither working model has. The estimate is doubly robust only "
            "if that is a function of the covariates, or adds nothing to them."
        )
    return build_design(rows.covariates, models.basis, "basis", MOST_BASIS_COLUMNS)


def _mean_one_weights(plan: Plan, rows: Rows) -> np.ndarray:
    weights, sample = rows.weights.copy(), np.array(plan.samples)[rows.group]
    for number in np.unique(sample):
        weights[sample == number] /= weights[sample == number].mean()
    return weights


def build_study(
    question: Question, rows: Rows, models: Models, options: Options, methods: tuple[str, ...], notes: list[str]
) -> Study:
    _check_groups(question, rows, options)
    _check_outcome(question, rows, options, notes)
    block, weights, frame = rows.group, _mean_one_weights(question.plan, rows), rows.covariates
    if question.table is None:
        x = build_design(frame, models.outcome, "covariates")
    else:
        x = table_design(question.table, frame, notes)
        block, weights = np.append(block, len(question.groups) - 1), np.append(weights, 1.0)
    if len(block) <= x.width:  # or the surplus columns would pass for collinear
        _check_rows(question, block, x.width, "working models")
    x = covariates = drop_dependent(x, notes)
    propensity_x = None
    if models.propensity is not None:
        propensity_x = drop_dependent(build_design(frame, models.propensity, "propensity covariates"), notes)
        covariates = drop_dependent(x.beside(propensity_x), [])
    _check_rows(question, block, max(x.width, (propensity_x or x).width), "working models")

    settings = options.settings(methods, basis_adds_x=models.basis is None and not callable(options.basis))
    study = Study(question, options, models, settings, rows, block, weights, x, propensity_x, covariates, None, notes)
    for overlap in study.overlaps():
        for design in (x, propensity_x):
            if design is not None:
                overlap.check_directions(design, frame)
                overlap.check_ranges(design)
        # Balancing weights prove by existing that the target is in the hull. Other models converge either way.
        if options.propensity != "balance":
            overlap.check_hull(propensity_x or x)
    if not settings.needs_basis:
        return study
    basis = _basis(models, options, rows, weights, (x, covariates), notes)
    whole = x.beside(basis) if settings.basis_adds_x else basis
    if min(np.sum(block == leg.source) for leg in question.plan.legs) <= whole.width + 1:
        _check_rows(question, block, drop_dependent(whole, []).width, "basis")
    return dataclasses.replace(study, basis=basis)
