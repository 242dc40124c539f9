"""Wald's tests that several estimates are 0, or equal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_SINGULAR = 1e-10


class WaldTest(NamedTuple):
    statistic: float
    df: int
    denominator_df: float  # infinite when the variances are taken as known
    p_value: float


def typical_df(dfs: ArrayLike) -> float:
    """The harmonic mean."""
    inverse = np.mean(1 / np.asarray(dfs, float))
    return float(1 / inverse) if inverse else math.inf


def hotelling_test(estimates: np.ndarray, covariance: np.ndarray, df: float) -> WaldTest | None:
    """That all are 0, referred to Hotelling's T² so that it allows for the covariance's degrees of freedom.

    The estimates must be in like units. None if there are too few units for the covariance to have full rank.
    """
    variances, directions = np.linalg.eigh(covariance)
    k, denominator = len(estimates), df - len(estimates) + 1
    if not variances[0] > _SINGULAR * variances[-1] or denominator < 1:
        return None
    wald = float(np.sum((directions.T @ estimates) ** 2 / variances))
    if math.isinf(df):
        return WaldTest(wald, k, df, float(special.chdtrc(k, wald)))
    return WaldTest(wald, k, denominator, float(special.fdtrc(k, denominator, wald * denominator / df / k)))


def equality_test(estimates: np.ndarray, covariance: np.ndarray, dfs: np.ndarray, most_df: float) -> WaldTest:
    """Wald's test, referred to Welch's (1951) F so that it allows for each variance's degrees of freedom."""
    k = len(estimates)
    differences = np.eye(k)[1:] - np.eye(k)[0]
    gap = differences @ estimates
    wald = float(gap @ np.linalg.pinv(differences @ covariance @ differences.T, hermitian=True) @ gap)
    precision = 1 / np.maximum(np.diag(covariance), np.finfo(float).tiny * k)
    spread = float(np.sum((1 - precision / precision.sum()) ** 2 / dfs))
    denominator = min((k**2 - 1) / (3 * spread) if spread else math.inf, most_df)
    if math.isinf(denominator):
        return WaldTest(wald, k - 1, denominator, float(special.chdtrc(k - 1, wald)))
    ratio = wald / (k - 1) / (1 + 2 * (k - 2) * spread / (k**2 - 1))
    return WaldTest(wald, k - 1, denominator, float(special.fdtrc(k - 1, denominator, ratio)))
