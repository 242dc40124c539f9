"""What goes into a search, and what comes out."""

import dataclasses
import enum
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

Link = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From linear predictors to g and ġ. It must not warn of overflow."""

SHARED = -1
"""The `arm` of a column that acts in both arms."""


@dataclasses.dataclass(frozen=True)
class Variable:
    """One covariate: numbers, or integer codes into `levels`."""

    name: str  # as formula text
    values: np.ndarray
    levels: tuple[Any, ...] | None = None
    label: str = ""  # as people read it, if that is not the name


class Links(NamedTuple):
    """Those of the outcome's model, and of the logistic model of the group."""

    outcome: Link
    group: Link


class Offsets(NamedTuple):
    """Other models' predictions for every row, on the links' scales."""

    outcome: np.ndarray | None = None
    group: np.ndarray | None = None  # the log odds of group 1, up to a constant


NO_OFFSETS = Offsets()


class Phrase(NamedTuple):
    """One factor of a term as people read it, such as "age" and ", above 50"."""

    subject: str  # a covariate's label, or the sum that an index stands for
    rest: str
    is_index: bool


@dataclasses.dataclass(frozen=True)
class LearntTerm:
    """A term that the search chose."""

    text: str  # formula text for the column, up to shift and scale
    arm: int  # SHARED, or the one arm in which it acts
    importance: float  # its share of what the terms add to the fit, each given all the others; the shares sum to 1
    column: int  # its place in `Sieve.columns`
    phrases: tuple[Phrase, ...]


class Shape(enum.IntEnum):
    """A factor of a product, as a function of u = (input − knot) · multiplier."""

    ONE = 0  # fills the places that a product does not use
    LINE = 1  # u
    SQUARE = 2  # u²
    HINGE = 3  # u₊
    ABS = 4  # |u|
    RAMP = 5  # u, clipped to ± RAMP_REACH
    WAVE = 6  # u, clipped to ± 1
    ABOVE = 7  # u > 0
    BELOW = 8  # u ≤ 0


class Products(NamedTuple):
    """Each is weight · (the product of its factors − centre). One whose entries are all 0 is a column of zeros."""

    input: Any  # the first four have shape (MOST_FACTORS, products)
    shape: Any
    knot: Any
    multiplier: Any
    centre: Any
    weight: Any


class Recipe(NamedTuple):
    """How a sieve's columns follow from any rows' covariates.

    The inputs of the products are the covariates, then the two indices, and then the logit, tanh(logit / 2) and
    softplus(logit). Every array holds floats, so that JAX can differentiate in a pytree that has a recipe. Their shapes
    depend only on the numbers of covariates and of columns, so that searches can share compiled programs.
    """

    means: Any  # of the covariates
    loadings: Any  # an index is its mean + loadings · (covariates − means)
    index_means: Any
    logit: Products  # their sum, of the covariates alone
    columns: Products


@dataclasses.dataclass(frozen=True)
class Sieve:
    """Columns and ridges for the fit.

    The columns are standardised over all rows, and are not yet multiplied by their arm's indicator. The outcome's
    ridge is for row weights of mean 1 over the rows that have an outcome.
    """

    columns: np.ndarray
    arm: np.ndarray
    outcome_ridge: np.ndarray
    balance_ridge: np.ndarray
    terms: tuple[LearntTerm, ...]  # the most important first
    _extra_variance: Mapping[int, float]
    _linear_bias: Mapping[int, float]
    _unmatched: np.ndarray
    _group: np.ndarray
    _log_density_ratio: np.ndarray  # group 1's over group 0's
    recipe: Recipe | None = None  # for two intercepts and then `columns`, if it was asked for

    def extra_variance(self, source: int) -> float:
        """What holding the terms fixed leaves out of the variance of the mean that is transported from `source`."""
        return self._extra_variance[source]

    def linear_bias(self, source: int) -> float:
        """The expected squared bias of that mean under a linear outcome model, from terms too weak to be chosen."""
        return self._linear_bias[source]

    def log_density_ratio(self, source: int) -> np.ndarray:
        """On all rows, the other group's over `source`'s, from the search for the terms that tell them apart."""
        return -self._log_density_ratio if source else self._log_density_ratio

    def unmatched(self, source: int) -> np.ndarray:
        """A mask over all rows, true for those of the other group that have no counterpart in `source`."""
        return self._unmatched & (self._group != source)
