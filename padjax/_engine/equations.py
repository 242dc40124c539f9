"""The one form that every working model's estimating equation takes."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from padjax._engine.arrays import Array, xp


def linear_predictor(columns: Any, coefficients: Array, offset: Array | None) -> Array:
    return columns @ coefficients if offset is None else columns @ coefficients + offset


class Term(NamedTuple):
    """One sample's part in an equation."""

    columns: Any  # `Columns`, or a view of them
    score: Callable[[Array], tuple[Array, Array]]  # from each row's linear predictor to its weighted score and slope
    offset: Array = None  # the part of each row's linear predictor that has no coefficient


@dataclasses.dataclass(frozen=True)
class Equation:
    """(Σ X' score(Xθ + offset) + ridge · θ) / size − goal = 0, over the terms: the gradient of a convex function."""

    terms: Sequence[Term]
    ridge: Array = None  # one for each coefficient
    goal: Array = 0.0
    size: Array = 1.0

    def predictors(self, coefficients: Array) -> list[Array]:
        return [linear_predictor(term.columns, coefficients, term.offset) for term in self.terms]

    def moves(self, direction: Array) -> list[Array]:
        """How far a step of the coefficients moves each term's predictors."""
        return [term.columns @ direction for term in self.terms]

    def scores(self, predictors: Sequence[Array]) -> tuple[Sequence[Array], Sequence[Array]]:
        """Each term's scores, and their slopes."""
        scores, slopes = zip(*(term.score(at) for term, at in zip(self.terms, predictors, strict=True)), strict=True)
        return scores, slopes

    def total(self, values: Sequence[Array], coefficients: Array) -> Array:
        """(Σ X' values + ridge · coefficients) / size."""
        total = sum(term.columns.total(part) for term, part in zip(self.terms, values, strict=True))
        return (total if self.ridge is None else total + self.ridge * coefficients) / self.size

    def residual(self, coefficients: Array) -> Array:
        return self.total(self.scores(self.predictors(coefficients))[0], coefficients) - self.goal

    def __call__(self, coefficients: Array) -> tuple[Array, Array]:
        """The residual and its Jacobian."""
        scores, slopes = self.scores(self.predictors(coefficients))
        jacobian = sum(term.columns.gram(slope) for term, slope in zip(self.terms, slopes, strict=True))
        jacobian = jacobian if self.ridge is None else jacobian + xp.diag(self.ridge)
        return self.total(scores, coefficients) - self.goal, jacobian / self.size
