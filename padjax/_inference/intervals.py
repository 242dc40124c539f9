"""From an estimate and its spread to an interval and a p-value."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

MOST_FAILED = 0.05
"""The share of replicates or refits that may fail before the variance counts as unknown."""


class Interval(NamedTuple):
    """On the scale of inference, which is the log for a ratio."""

    se: float
    low: float
    high: float
    p_value: float
    df: float  # infinite for a normal interval
    p_is_bound: bool = False  # no replicate reached the null, so the p-value is known only to be smaller


def critical_value(level: float, df: ArrayLike) -> np.ndarray:
    return np.where(np.isinf(df), special.ndtri((1 + level) / 2), special.stdtrit(df, (1 + level) / 2))


def symmetric(estimate: float, se: float, level: float, df: float = math.inf) -> Interval:
    half = float(critical_value(level, df)) * se
    if se == 0:
        return Interval(se, estimate, estimate, float(estimate == 0), df)
    size = -abs(estimate) / se
    tail = special.ndtr(size) if math.isinf(df) else special.stdtr(df, size)
    return Interval(se, estimate - half, estimate + half, 2 * float(tail), df)


def from_draws(estimate: float, draws: np.ndarray, level: float, kind: str, df: float = math.inf) -> Interval:
    """A normal or percentile interval from the replicates that did not fail."""
    se = float(np.std(draws, ddof=1))
    if kind == "normal":
        return symmetric(estimate, se, level, df)
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
    beyond = min(int(np.sum(draws <= 0)), int(np.sum(draws >= 0)))
    return Interval(se, float(low), float(high), min(1.0, 2 * (beyond + 1) / (len(draws) + 1)), math.inf, beyond == 0)
