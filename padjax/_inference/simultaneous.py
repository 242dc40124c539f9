"""Intervals that cover all of a vector's estimates at once, from the largest of their correlated z statistics.

A normal vector is a direction times a length whose square is χ². The length is integrated exactly and only the
directions are drawn, so one estimate, or several copies of it, keep their own interval.
Each estimate's own kind of interval is then taken at the level that was found.
"""

from typing import Any

import numpy as np
from scipy import special

from padjax._inference.estimates import Estimated, EstimateVector
from padjax._inference.intervals import critical_value

_DIRECTIONS, _BATCHES = 4096, 8  # which leave an error of about 0.003 in a critical value
_NO_VARIANCE = 1e-10
_FAR_TAIL = 1e-4  # past it, too few of the directions matter for their mean to be sound


class _Largest:
    """The largest of some correlated |z|."""

    def __init__(self, covariance: np.ndarray) -> None:
        varies = np.diag(covariance) > 0
        errors = np.sqrt(np.diag(covariance)[varies])
        variances, axes = np.linalg.eigh(covariance[np.ix_(varies, varies)] / np.outer(errors, errors))
        root, random = (axes * np.sqrt(np.abs(variances)))[:, variances > _NO_VARIANCE], np.random.default_rng(0)
        self._count, self._rank = root.shape
        batches = (random.standard_normal((self._rank, _DIRECTIONS)) for _ in range(_BATCHES))
        self._reach = np.concatenate([np.max((root @ one) ** 2, axis=0) / np.sum(one**2, axis=0) for one in batches])

    def beyond(self, p_value: float) -> float:
        """The chance that any has a two-sided p-value this small. In the far tail it is Bonferroni's bound."""
        if self._rank > 1 and self._count * p_value < _FAR_TAIL:
            return self._count * p_value
        return max(float(np.mean(special.chdtrc(self._rank, special.ndtri(p_value / 2) ** 2 / self._reach))), p_value)


def simultaneous(vector: EstimateVector) -> dict[Any, Estimated]:
    """The estimates with widened limits, and with p-values that allow for all the others."""
    from scipy import optimize

    if not np.any(np.diag(vector.covariance) > 0):
        return vector.estimates
    largest, miss = _Largest(vector.covariance), 1 - vector.level
    each = optimize.brentq(lambda p: largest.beyond(p) - miss, miss / len(vector) / 100, miss, xtol=1e-14)

    def widened(one: Estimated) -> Estimated:
        if (own := one.interval) is None:
            return one
        factor = float(critical_value(1 - each, own.df) / critical_value(vector.level, own.df))
        low, high = (one.value + factor * (limit - one.value) for limit in (own.low, own.high))
        return one._replace(interval=own._replace(low=low, high=high, p_value=largest.beyond(own.p_value)))

    return {label: widened(one) for label, one in vector.estimates.items()}
