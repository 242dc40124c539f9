"""One block's outcomes as a function of its row weights, where some are missing at random."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, xp
from padjax._engine.columns import Columns, padded, whiten
from padjax._engine.families import Family
from padjax._engine.models import Outcome, Propensity, Start, Weights, fit_binary, fit_outcome
from padjax._engine.roots import Root, Stage
from padjax._engine.types import Both, static

_NEXT_TO_NOTHING = 1e-10


class Complete(NamedTuple):
    """A block in which none is missing."""

    y: Array

    def at_stage(self, stage: Stage) -> "Complete":
        return self

    def padded(self, rows: int, widen: Callable[[int], int]) -> "Complete":
        return Complete(padded(self.y, rows))

    def __call__(self, weights: Array) -> Array:
        return self.y


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Imputer:
    """g + seen · (Y − g) / π, whose mean given the covariates is Y's if the regression g or the logit π is right."""

    x: Columns
    y: Array  # 0 where it is missing
    seen: Array
    family: Family = static()
    stage: Stage = static(default="cold")
    roots: tuple[Root | None, Root | None] = (None, None)

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, weights: np.ndarray, family: Family) -> "Imputer":
        half = weights / weights.sum() / 2
        return cls(whiten([Both(x, x)], Both(half, half)).source, np.nan_to_num(y), 1.0 - np.isnan(y), family)

    def at_stage(self, stage: Stage) -> "Imputer":
        return dataclasses.replace(self, stage="warm" if stage == "wide" else stage)

    def padded(self, rows: int, widen: Callable[[int], int]) -> "Imputer":
        width = widen(self.x.width)
        first, second = (root and root.padded(width) for root in self.roots)
        arrays = (self.x.padded(rows, width), padded(self.y, rows), padded(self.seen, rows))
        return Imputer(*arrays, self.family, self.stage, (first, second))

    def fit(self, row_weights: Array) -> tuple[Weights, Propensity, Outcome]:
        # A replicate may draw none of the rows with a missing outcome, and must still have two samples.
        weights = Weights.of(Both(row_weights * self.seen, row_weights * (1 - self.seen + _NEXT_TO_NOTHING)))
        x, starts = Both(self.x, self.x), [Start(root, self.stage) for root in self.roots]
        missingness = fit_binary(x, weights, "logit", starts[0])
        return weights, missingness, fit_outcome(x, self.y, weights, self.family, starts[1])

    def __call__(self, row_weights: Array) -> Array:
        weights, missingness, outcome = self.fit(row_weights)
        assert missingness.root is not None
        # A row that is set apart from all those with outcomes just gets its prediction, so only convergence counts.
        solved = xp.where(missingness.root.converged & (outcome.status == 0), 1.0, xp.nan)
        odds = xp.where(self.seen * row_weights != 0, missingness.density_ratio.source * weights.odds, 0.0)
        return (outcome.fitted.source + self.seen * (1 + odds) * outcome.residual) * solved
