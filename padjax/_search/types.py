"""What goes into a search, and what comes out."""

import dataclasses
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


class Links(NamedTuple):
    """Those of the outcome's model, and of the logistic model of the group."""

    outcome: Link
    group: Link


@dataclasses.dataclass(frozen=True)
class LearntTerm:
    """A term that the search chose."""

    text: str  # formula text for the column, up to shift and scale
    arm: int  # SHARED, or the one arm in which it acts
    importance: float  # its share of what the terms add to the fit, each given all the others; the shares sum to 1
    column: int  # its place in `Sieve.columns`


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
