"""A test that several estimates are equal."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special


class Heterogeneity(NamedTuple):
    statistic: float
    df: int
    denominator_df: float  # infinite when the variances are taken as known
    p_value: float


def equality_test(estimates: np.ndarray, covariance: np.ndarray, dfs: np.ndarray, most_df: float) -> Heterogeneity:
    """Wald's test, referred to Welch's (1951) F so that it allows for each variance's degrees of freedom."""
    k = len(estimates)
    differences = np.eye(k)[1:] - np.eye(k)[0]
    gap = differences @ estimates
    wald = float(gap @ np.linalg.pinv(differences @ covariance @ differences.T, hermitian=True) @ gap)
    precision = 1 / np.maximum(np.diag(covariance), np.finfo(float).tiny * k)
    spread = float(np.sum((1 - precision / precision.sum()) ** 2 / dfs))
    denominator = min((k**2 - 1) / (3 * spread) if spread else math.inf, most_df)
    if math.isinf(denominator):
        return Heterogeneity(wald, k - 1, denominator, float(special.chdtrc(k - 1, wald)))
    ratio = wald / (k - 1) / (1 + 2 * (k - 2) * spread / (k**2 - 1))
    return Heterogeneity(wald, k - 1, denominator, float(special.fdtrc(k - 1, denominator, ratio)))
