"""What is asked, and of which rows."""

from dataclasses import dataclass

import numpy as np

CONTROL, TREATED, TARGET = 0, 1, 2
"""The groups of rows. A source with no treatment is CONTROL, and rows with a missing outcome are TREATED."""

PREDICTORS = ["age", "x"]


class NoAnswer(Exception):
    """The estimate or its variance does not exist."""


@dataclass(frozen=True)
class Analysis:
    """The question is a key of `questions.QUESTIONS`. Most other fields are padjax's options of the same names."""

    question: str = "att"
    scale: str = "difference"
    method: str = "dr"
    family: str = "gaussian"
    variance: str = "family"
    propensity: str = "balance"
    propensity_covariates: tuple[str, ...] | None = None
    basis: str = "standard"
    inference: str = "jackknife"
    resample: str = "rows"
    replicates: int = 1000
    seed: int = 0
    trim: float | str | None = None
    missing: str = "raise"
    missing_outcome: str | None = None
    coefficient: int = 0  # of a regression, whose predictors are the intercept and PREDICTORS


@dataclass(frozen=True)
class Table:
    """A published table of `n` people. Its means are those of the TARGET rows, which are then not units."""

    n: int
    value: float  # the published arm's mean, or the published effect as a difference or a log ratio
    se: float


@dataclass(frozen=True)
class Rows:
    """One entry for each row. `x`, `propensity_x` and `predictors` start with the intercept."""

    x: np.ndarray
    propensity_x: np.ndarray
    basis: np.ndarray
    predictors: np.ndarray
    y: np.ndarray
    group: np.ndarray
    weights: np.ndarray

    def take(self, chosen: np.ndarray) -> "Rows":
        return Rows(**{name: values[chosen] for name, values in vars(self).items()})

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.weights @ values / self.weights.sum()

    def cross(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """E[left right'], where `right` is a matrix or one column."""
        return (left.T * self.weights) @ right / self.weights.sum()

    def covariance(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self.cross(left - self.mean(left), right - self.mean(right))
