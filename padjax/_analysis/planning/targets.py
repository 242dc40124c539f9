"""Kinds of target: rows, or a published table of means."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from padjax import _methods
from padjax._analysis.planning.published import Published
from padjax._data.aggregate import Aggregate, table_design
from padjax._data.design import DesignMatrix, build_design
from padjax._data.formulas import TermList
from padjax._engine import legs
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Estimator
from padjax._engine.families import as_family, is_linear
from padjax._engine.plans import Plan
from padjax._engine.replicates import NOISE
from padjax._engine.types import Sample
from padjax._errors import InputError
from padjax._inference.errors import key_of
from padjax._options import Options, refuse
from padjax._text import quote


class LegInputs(NamedTuple):
    """How a leg's program makes its two samples' weights, and from which blocks' weights."""

    weights: legs.SampledRows | legs.TableRows
    blocks: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class RowTarget:
    """Rows of the source's own table, or of another."""

    table = None
    published = Published()

    def methods(self, options: Options, terms: TermList) -> tuple[Estimator, ...]:
        """The chosen method, then those shown beside it."""
        return tuple(map(_methods.find, dict.fromkeys((options["method"], *_methods.COMPANIONS))))

    def design(self, frame: pd.DataFrame, terms: TermList, notes: list[str]) -> DesignMatrix:
        return build_design(frame, terms, "covariates")

    def extend(self, block: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each of the design's rows' block and weight."""
        return block, weights

    def sample(self, rows: Sample, design: DesignMatrix) -> Sample:
        return rows

    def noise_size(self, design: DesignMatrix) -> int:
        return 0

    def noise_keys(self, design: DesignMatrix, outcome: str) -> list[int]:
        return []

    def links(
        self, plan: Plan, sizes: np.ndarray, design: DesignMatrix, weighted: Iterable[Sample], balance: bool
    ) -> list[LegInputs]:
        if balance or len(set(plan.samples)) == 1:
            return [LegInputs(legs.SampledRows(), tuple(leg)) for leg in plan.legs]
        rescaled = legs.RescaledRows(np.bincount(plan.samples, sizes))
        in_source = [block for block, sample in enumerate(plan.samples) if sample == 0]
        return [
            LegInputs(rescaled, (*leg, *(block for block in in_source if block != leg.source))) for leg in plan.legs
        ]


@dataclasses.dataclass(frozen=True)
class TableTarget:
    """A baseline table. In the design it is one last row, which holds its means."""

    table: Aggregate
    published: Published

    def methods(self, options: Options, terms: TermList) -> tuple[Estimator, ...]:
        clash = "an Aggregate target, which has means but no rows"
        needs_rows = ("propensity", "variance", "outcome_learner", "propensity_learner", "conditional", "trim")
        refuse(options, needs_rows, clash, "Use rows as the target")
        if options["missing"] == "indicator":
            refuse(options, ["missing"], f"{clash}, and no mean for an indicator", "Set missing to 'drop'")
        chosen = _methods.find(options["method"])
        chosen = chosen.for_table or chosen
        if chosen.on_table == "rows":
            raise InputError(f"The method {quote(chosen.name)} does not apply with {clash}. Use 'ps', 'dr' or 'or'.")
        if options["propensity_covariates"] is not None or terms.formula is not None:
            raise InputError(f"With {clash}, give one list of covariates: no formula, and no propensity_covariates.")
        with eagerly():
            linear = is_linear(as_family(options["family"]))
        if chosen.on_table == "linear" and not linear:
            raise InputError(
                f"With {clash}, {quote(chosen.name)} needs a linear link. Use the gaussian family, or 'ps'."
            )
        methods = dict.fromkeys((chosen, *map(_methods.find, _methods.COMPANIONS)))
        return tuple(method for method in methods if linear or method.on_table == "any")

    def design(self, frame: pd.DataFrame, terms: TermList, notes: list[str]) -> DesignMatrix:
        return table_design(self.table, frame, notes)

    def extend(self, block: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.append(block, block.max() + 1), np.append(weights, 1.0)

    def sample(self, rows: Sample, design: DesignMatrix) -> Sample:
        """The means, then the stepped rows that `legs.TableRows` describes."""
        steps = np.vstack([np.zeros(design.width), np.diag(design.values.std(axis=0))])
        return Sample(rows.x + steps, weights=np.eye(1, len(steps))[0])

    def noise_size(self, design: DesignMatrix) -> int:
        """One error for each mean, and one for the published result."""
        return max(design.width, 1) + 1

    def noise_keys(self, design: DesignMatrix, outcome: str) -> list[int]:
        """Two analyses share the error of a figure that both their tables print."""
        means = list(zip(design.names, design.values[-1].tolist(), strict=True)) or [("", 0.0)]
        return [key_of(float(self.table.n), *figure) for figure in (*means, (outcome, *self.published[:2]))]

    def links(
        self, plan: Plan, sizes: np.ndarray, design: DesignMatrix, weighted: Iterable[Sample], balance: bool
    ) -> list[LegInputs]:
        """A table gives no covariances, so its means take those of the source once it is weighted to match them."""
        steps, covariance = design.values.std(axis=0), np.zeros((design.width,) * 2)
        for source in weighted:
            covariance += np.cov(source.x / steps, rowvar=False, aweights=source.weights, ddof=0) / len(plan.legs)
        variances, directions = np.linalg.eigh(covariance)
        root = directions * np.sqrt(np.where(variances > 1e-9, variances, 0.0) / self.table.n) @ directions.T
        return [LegInputs(legs.TableRows(root), (leg.source, NOISE)) for leg in plan.legs]


Target = RowTarget | TableTarget
