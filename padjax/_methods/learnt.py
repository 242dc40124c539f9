"""Between the search for terms, which is NumPy, and the engine's ridge models."""

import functools
from typing import Any, NamedTuple

import numpy as np

from padjax._engine.arrays import eagerly
from padjax._engine.families import BINOMIAL, POISSON, Family, mean_and_slope
from padjax._engine.working import RidgeOutcome, RidgePropensity
from padjax._search import Links, Sieve
from padjax._search.types import SHARED

_LARGEST_PREDICTOR = {BINOMIAL: 35.0, POISSON: 300.0}  # so that no slope is 0 or overflows in the search's trial fits


def _link(family: Family, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if family in (BINOMIAL, POISSON):
        predictor = predictor.clip(-_LARGEST_PREDICTOR[family], _LARGEST_PREDICTOR[family])
    with eagerly():
        return mean_and_slope(family, predictor)


def links_of(family: Family) -> Links:
    """The engine's links, handed to the search so that it need not import JAX."""
    return Links(outcome=functools.partial(_link, family), group=functools.partial(_link, BINOMIAL))


def ridge_columns(sieve: Sieve, rows: np.ndarray, spare: int = 0) -> np.ndarray:
    """The intercept, the other arm's own intercept, the sieve's columns and any spare ones, on some of its rows."""
    rows, width = np.flatnonzero(rows), 2 + sieve.columns.shape[1]
    columns = np.ones((len(rows), width + spare))
    # The sieve's columns are in column order, and turning them in blocks keeps the work in cache.
    for start in range(0, len(rows), 2048):
        columns[start : start + 2048, 2:width] = sieve.columns.T[:, rows[start : start + 2048]].T
    return columns


class Ridge(NamedTuple):
    """The penalties and masks for `ridge_columns`. `core.search` returns one, so its fields stay as they are."""

    outcome: np.ndarray
    balance: np.ndarray
    own: np.ndarray
    other: np.ndarray

    @property
    def models(self) -> dict[str, Any]:
        """As a transfer's keywords."""
        outcome = RidgeOutcome(self.outcome, self.own, self.other)
        return {"propensity_model": RidgePropensity(self.balance, self.own), "outcome_model": outcome}


def ridge_of(sieve: Sieve, source: int, source_weight: float) -> Ridge:
    """`source_weight` is the source's total, on the search's scale."""
    own, other = (np.isin(sieve.arm, (SHARED, arm)) for arm in (source, 1 - source))
    outcome, balance = np.r_[0.0, 0.0, sieve.outcome_ridge / source_weight], np.r_[0.0, 0.0, sieve.balance_ridge * own]
    return Ridge(outcome, balance, np.r_[1.0, 0.0, own], np.r_[1.0, 1.0, other])
