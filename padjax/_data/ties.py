"""Tying times that differ only by round-off, as those made by subtracting one age or date from another do."""

from collections.abc import Sequence

import numpy as np

_ROUND_OFF = 1.5e-8  # of the median time: the square root of the precision, as in R's `survival`
_SINGLE_ROUND_OFF = 1e-6  # of a time that may have been held in single precision
# Coarser round-off shows as several gaps this many times as narrow as all the others.
_NARROWER, _NARROWER_IF_SINGLE, _SEVERAL = 1500, 100, 3
# It is far below a unit and the median time, so that visits a day apart, once a year, are never taken for it.
_WIDEST, _WIDEST_IF_SINGLE, _WIDEST_SHARE = 0.02, 1e-3, 1e-3


def _is_deliberate(gaps: np.ndarray) -> bool:
    """Whether each is a decimal of one digit, such as the 0.0001 that a user adds to break ties."""
    digits = gaps / 10.0 ** np.floor(np.log10(gaps))
    return bool(np.all(np.abs(digits - digits.round()) < 1e-4))


def _tolerance(distinct: np.ndarray) -> float:
    """The widest gap between these sorted times that is round-off."""
    typical, gaps = float(np.median(np.abs(distinct))), np.sort(np.diff(distinct))
    is_single = np.abs(distinct).max() < 1e30 and np.array_equal(distinct, distinct.astype(np.float32))
    lower, upper, least = gaps[:-1], gaps[1:], _ROUND_OFF * typical
    is_step = (upper > _NARROWER * lower) & (lower < _WIDEST)
    is_step |= is_single & (upper > _NARROWER_IF_SINGLE * lower) & (lower < _WIDEST_IF_SINGLE)
    is_step &= (np.arange(len(lower)) + 1 >= _SEVERAL) & (lower < _WIDEST_SHARE * typical) & (upper <= typical)
    narrow = gaps[(gaps > least) & (gaps <= lower[is_step].max(initial=0.0))]
    return least if _is_deliberate(narrow) else 2 * float(narrow[-1])


def _roundest(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each pair of limits, the number between them with the fewest decimals."""
    middle = (low + high) / 2
    best = middle.copy()
    for decimals in range(15, -1, -1):
        rounded = middle.round(decimals)
        best = np.where((low <= rounded) & (rounded <= high), rounded, best)
    return best


def tied(times: np.ndarray, marks: Sequence[float]) -> np.ndarray:
    """One value for each run of times that differ by round-off. Those beside a mark, such as a horizon, become it."""
    known = np.isfinite(times)
    distinct, places = np.unique(times[known], return_inverse=True)
    if not len(distinct):
        return times
    tolerance = _tolerance(distinct)
    is_first = np.diff(distinct, prepend=-np.inf) > tolerance
    low, high = distinct[is_first], distinct[np.roll(is_first, -1)]
    values, is_run = low.copy(), low < high
    values[is_run] = _roundest(low[is_run] - tolerance / 2, high[is_run] + tolerance / 2)
    for mark in marks:
        reach = max(tolerance, _SINGLE_ROUND_OFF * mark)
        values[(low - reach <= mark) & (mark <= high + reach)] = mark
    result = times.copy()
    result[known] = values[np.cumsum(is_first) - 1][places]
    return result


def as_observed(time: float, observed: np.ndarray) -> float:
    """The observed time that differs from this one by round-off, or else the time itself."""
    near = observed[np.abs(observed - time) <= _SINGLE_ROUND_OFF * time]
    return float(near[np.argmin(np.abs(near - time))]) if len(near) else time
