"""Rubin's rules: one estimate, or one joint test, from those of several imputations."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from padjax._inference.wald import WaldTest


class Combined(NamedTuple):
    """On the scale of inference, which is the log for a ratio."""

    estimate: float
    se: float
    df: float
    within: float  # the mean of the imputations' own variances
    between: float  # the variance of their estimates
    share: float  # of the total variance that the missing values cause; Rubin's λ
    missing_information: float


def _degrees_of_freedom(large_sample: float, complete: ArrayLike, share: float) -> float:
    """Barnard and Rubin's (1999). `large_sample` is the reciprocal of those that endless data would give."""
    # A jackknife gives each imputation its own degrees of freedom. Their reciprocals measure noise, so they average.
    noise = float(np.mean(1 / np.asarray(complete, float)))
    observed = noise * (1 + 3 * noise) / (1 + noise) / (1 - share) if share < 1 else 0.0
    return 1 / (large_sample + observed) if large_sample + observed else math.inf


def combine(estimates: ArrayLike, errors: ArrayLike, dfs: ArrayLike) -> Combined:
    """Pool one figure. `dfs` are the complete-data degrees of freedom, and may be infinite."""
    values = np.asarray(estimates, float)
    imputations, gaps = len(values), values - values[0]  # so that equal estimates have a variance of exactly 0
    within, between = float(np.mean(np.square(errors))), float(np.var(gaps, ddof=1))
    added = (1 + 1 / imputations) * between
    share = added / (within + added) if added else 0.0
    df = _degrees_of_freedom(share**2 / (imputations - 1), dfs, share)
    information = share + (1 - share) * 2 / (df + 3)
    return Combined(float(values[0] + gaps.mean()), math.sqrt(within + added), df, within, between, share, information)


def total_covariance(estimates: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Of k pooled figures. The arrays are m × k and m × k × k."""
    return covariances.mean(axis=0) + (1 + 1 / len(estimates)) * np.cov((estimates - estimates[0]).T)


def joint_test(estimates: np.ndarray, covariances: np.ndarray, dfs: ArrayLike) -> WaldTest:
    """Li, Raghunathan and Rubin's (1991) D1 test that k figures are all 0."""
    imputations, k = estimates.shape
    mean, within = estimates.mean(axis=0), covariances.mean(axis=0)
    units = np.sqrt(np.maximum(np.diag(within), np.finfo(float).tiny))
    precision = np.linalg.pinv(within / np.outer(units, units), hermitian=True)
    gaps = (estimates - mean) / units
    between = gaps.T @ gaps / (imputations - 1)
    increase = (1 + 1 / imputations) * float(np.trace(between @ precision)) / k
    wald = float((mean / units) @ precision @ (mean / units)) / (1 + increase)

    between_df, share = k * (imputations - 1), increase / (1 + increase)
    if between_df > 4:
        large_sample = increase**2 / (4 * increase**2 + (between_df - 4) * (increase + 1 - 2 / between_df) ** 2)
    else:
        large_sample = 2 * share**2 / (between_df * (1 + 1 / k))
    df = _degrees_of_freedom(large_sample, dfs, share)
    p_value = special.chdtrc(k, wald) if df > 1e12 else special.fdtrc(k, df, wald / k)
    return WaldTest(wald, k, df, float(p_value))
