"""Reading a survey's replicate weights, and checking that they are what they are said to be."""

import collections
import fnmatch
import glob
import numbers
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from padjax._data.frames import get_column, plain_numbers
from padjax._errors import InputError
from padjax._inference.survey import Replicated
from padjax._options import REPLICATE_SCALES
from padjax._text import count, join, listing, quote
from padjax._values import as_numbers

# Every valid set of replicates gives one row's own weight a relative variance near 1, or below it by the sampled share.
_PLAUSIBLE_SPREAD = (0.4, 2.0)
_NEAR = 4.0  # every kind of replicate leaves many rows within this factor of their weights
_UNLIKE = 10  # a column that differs from the median one by this factor is not of their set


def replicate_names(given: Any, columns: Iterable[Hashable]) -> list[Hashable]:
    """The columns that `replicate_weights` names, as a list or as a pattern such as `rw*`."""
    if isinstance(given, str):
        return [name for name in columns if fnmatch.fnmatchcase(str(name), given)]
    return [] if given is None else list(given)


def _check_one_series(pattern: str, names: list[Hashable]) -> None:
    """Beside REPWTP1 to REPWTP80, a pattern may catch the flag REPWTP, or the household's REPWT1 to REPWT80."""
    series = collections.defaultdict(list)
    for name in names:
        series[re.sub(r"[0-9].*", "[0-9]*", glob.escape(str(name)))].append(name)
    numbered = [narrower for narrower, members in series.items() if len(members) > 1]
    if len(series) > 1 and numbered:
        found = (" to ".join(map(quote, dict.fromkeys([own[0], own[-1]]))) for own in series.values())
        raise InputError(
            f"The pattern {quote(pattern)} matches more than one series of columns: {join(found)}. A column that is "
            "not one of these weights' replicates would make the standard error wrong. Set replicate_weights to a "
            f"narrower pattern, such as {join(map(quote, numbered), last='or')}, or list the columns."
        )


def _read_values(frame: pd.DataFrame, names: list[Hashable], where: str) -> np.ndarray:
    """Shape (replicates, rows). Looking a column up takes a pass over all the names, so the plain ones come at once."""
    plain, values = plain_numbers(frame), np.empty((len(names), len(frame)))
    is_plain = np.array([name in plain for name in names])
    values[is_plain] = frame.iloc[:, [plain[name] for name in names if name in plain]].to_numpy(float).T
    for at in np.flatnonzero(~is_plain):
        values[at] = as_numbers(get_column(frame, names[at], "replicate weight", where), "replicate weight", [])
    return values


def _check_gaps(names: list[Hashable], values: np.ndarray) -> None:
    for name, gaps in zip(names, np.sum(~np.isfinite(values), axis=1).tolist(), strict=True):
        if gaps:
            raise InputError(f"The replicate weight {quote(name)} is missing or infinite in {count(gaps, 'row')}.")
    if coded := int(np.sum(np.all(values < 0, axis=0))):
        raise InputError(
            f"Every replicate weight is negative in {count(coded, 'row')}, as a code for a missing value would be. "
            "Correct those rows, or give them a weight of 0."
        )


def _check_size(values: np.ndarray, weights: np.ndarray, weights_name: Hashable) -> None:
    if not 0.8 < (size := values.sum(axis=1).mean() / weights.sum()) < 1.25:
        raise InputError(
            f"The replicate weights are on average {size:.3g} times the weights {quote(weights_name)}. They must be "
            "whole weights on the same scale. If they are multipliers, multiply each by the weights."
        )


def _check_each(names: list[Hashable], values: np.ndarray, multipliers: np.ndarray, kind: Any) -> None:
    """One stray column can outweigh all the replicates in the variance, and hardly move their average."""
    distinct = np.array([len(pd.unique(column)) for column in values])
    near = np.mean((multipliers > 1 / _NEAR) & (multipliers < _NEAR), axis=1)
    spread = np.mean((multipliers - 1) ** 2, axis=1)
    is_copy = spread < 1e-12
    if is_copy.all():
        raise InputError("The replicate weights all equal the weights, so they say nothing about the variance.")
    # A copy adds nothing to the sum of squares, so it matters only where the scale depends on the count. Successive
    # differences come in fours, of which one may rightly be a copy.
    copy_counts = isinstance(kind, str) and kind != "jk2" and not (kind == "sdr" and len(names) % 4 == 0)
    is_flag = (distinct * _UNLIKE <= np.median(distinct)) | ((distinct == 1) & (np.median(distinct) > 2))
    is_far = (near * _UNLIKE < np.median(near)) | (spread > _UNLIKE * max(np.median(spread), 1.0))
    for is_stray, reason, other_way in (
        (is_copy & copy_counts, "equal to the full-sample weights", ", or set replicate_scale to a number"),
        (is_flag & ~is_copy, "constant or nearly so, as a flag's are", ""),
        (is_far, "far from the full-sample weights, which the other columns follow", ""),
    ):
        if strays := [names[at] for at in np.flatnonzero(is_stray)]:
            raise InputError(
                f"{listing(strays)} cannot be among the replicate weights: the values are {reason}. "
                f"Set replicate_weights to the replicates alone{other_way}."
            )


def _replicate_scales(given: Any, replicates: int) -> np.ndarray:
    if isinstance(given, str):
        given = REPLICATE_SCALES[given](replicates)
    if not isinstance(given, numbers.Real) and len(given) != replicates:
        raise InputError(f"replicate_scale has {count(len(given), 'number')} for {replicates:,} replicate weights.")
    return np.broadcast_to(np.asarray(given, float), replicates)


def _check_spread(multipliers: np.ndarray, scales: np.ndarray, given: Any) -> None:
    """The wrong kind of replicate would give a standard error that is wrong many times over, and look no different."""
    squares, (low, high) = np.mean((multipliers - 1) ** 2, axis=1), _PLAUSIBLE_SPREAD
    if not isinstance(given, str) or low <= squares @ scales <= high:
        return
    fits = [name for name, rule in REPLICATE_SCALES.items() if 0.7 <= squares.sum() * rule(len(scales)) <= 1.4]
    likely = f" They vary as {join(map(quote, fits), last='or')} replicates do." if fits else ""
    raise InputError(
        f"The replicate weights do not vary as {quote(given)} replicates do: the variance would be about "
        f"{squares @ scales:.2g} times the right one.{likely} Set replicate_scale to their kind, or to the multiplier "
        f"of the squared deviations that the survey's manual gives, which should be near {1 / squares.sum():.2g}."
    )


def _degrees_of_freedom(multipliers: np.ndarray) -> float:
    """Their rank less 1, from the smaller of their two Gram matrices."""
    short = multipliers if len(multipliers) <= multipliers.shape[1] else multipliers.T
    return float(max(np.linalg.matrix_rank(short @ short.T, rtol=1e-10, hermitian=True) - 1, 1))


def read_replicates(
    frame: pd.DataFrame, given: Any, kind: Any, weights_name: Hashable, weights: np.ndarray, where: str
) -> Replicated:
    """`given` and `kind` are the options `replicate_weights` and `replicate_scale`. A replicate may be negative."""
    names = [name for name in replicate_names(given, frame.columns) if name != weights_name]
    if len(set(names)) < max(len(names), 2):
        raise InputError(
            f"replicate_weights must name two or more different columns of the {where}, as a list or as a pattern "
            f"such as 'rw*'. It names {listing(names) or 'none'}."
        )
    if isinstance(given, str):
        _check_one_series(given, names)
    used = np.isfinite(weights) & (weights > 0)
    values = _read_values(frame, names, where)[:, used]
    _check_gaps(names, values)
    multipliers = values / weights[used]
    _check_each(names, values, multipliers, kind)
    _check_size(values, weights[used], weights_name)
    scales = _replicate_scales(kind, len(names))
    _check_spread(multipliers, scales, kind)
    del values
    by_row = np.ones((len(frame), len(names)))
    by_row[used] = multipliers.T
    return Replicated(by_row, scales, _degrees_of_freedom(multipliers))
