"""Between the search for terms, which is NumPy, and the engine's ridge models."""

from typing import Any

import numpy as np

from padjax._engine.arrays import eagerly
from padjax._engine.families import FAMILIES, Family, mean_and_slope, working_variance
from padjax._engine.working import RidgeOutcome, RidgePropensity
from padjax._search import LINKS, Link, Sieve
from padjax._search.types import SHARED


def link_of(family: Family) -> Link:
    for name, known in FAMILIES.items():
        if family == known:
            return LINKS[name]

    def mean(predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with eagerly():
            values, slopes = mean_and_slope(family, np.ravel(predictor).astype(float))
        return values.reshape(np.shape(predictor)), slopes.reshape(np.shape(predictor))

    def variance(fitted: np.ndarray) -> np.ndarray:
        with eagerly():
            return working_variance(family, np.ravel(fitted).astype(float)).reshape(np.shape(fitted))

    return Link(mean, variance)


def ridge_columns(sieve: Sieve, rows: np.ndarray) -> np.ndarray:
    """The intercept, the other arm's own intercept, and then the sieve's columns, on some of its rows."""
    rows = np.flatnonzero(rows)
    columns = np.ones((len(rows), 2 + sieve.columns.shape[1]))
    # The sieve's columns are in column order, and turning them in blocks keeps the work in cache.
    for start in range(0, len(rows), 2048):
        columns[start : start + 2048, 2:] = sieve.columns.T[:, rows[start : start + 2048]].T
    return columns


def ridge_models(sieve: Sieve, source: int, source_weight: float) -> dict[str, Any]:
    """The models for `ridge_columns`, as a transfer's keywords. `source_weight` is a total, on the search's scale."""
    own, other = (np.isin(sieve.arm, (SHARED, arm)) for arm in (source, 1 - source))
    masks = np.r_[1.0, 0.0, own], np.r_[1.0, 1.0, other]
    return {
        "propensity_model": RidgePropensity(np.r_[0.0, 0.0, sieve.balance_ridge * own], masks[0]),
        "outcome_model": RidgeOutcome(np.r_[0.0, 0.0, sieve.outcome_ridge / source_weight], *masks),
    }
