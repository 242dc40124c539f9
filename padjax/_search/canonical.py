"""The data in a form that no longer shows its units, signs, labels or order.

A greedy search breaks ties by position. Here every position is made to follow from the content, so the rest of the
search need not think about it.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from padjax._search.types import Variable

_MIX = 0.6180339887  # irrational, so that statistics mixed by it do not cancel by accident


@dataclasses.dataclass(frozen=True)
class Feature:
    """A covariate as (raw − centre) / scale, or as codes into `levels`. Any two-valued covariate has levels."""

    name: str
    values: np.ndarray
    levels: tuple[Any, ...] | None = None
    raw: np.ndarray | None = None
    centre: float = 0.0
    scale: float = 1.0  # negative if the covariate was turned round
    parts: tuple["IndexPart", ...] = ()  # what it sums, if it is an index
    label: str = ""


class IndexPart(NamedTuple):
    """A multiple of a covariate's raw values, or of the indicator of one of its levels."""

    multiplier: float
    feature: Feature
    level: int


def standardised(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The values with weighted mean 0 and SD 1, and the mean and SD that they had."""
    share = weights / weights.sum()
    centre = float(share @ values)
    centred = values - centre
    size = float(np.abs(centred).max()) or 1.0  # so that squares neither overflow nor vanish
    scale = size * float(np.sqrt(share @ (centred / size) ** 2)) or 1.0
    return centred / scale, centre, scale


def outcome_signature(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The outcome, standardised and skewed to the right, with 0 where it is missing."""
    seen = ~np.isnan(y)
    signature = np.zeros(len(y))
    if np.ptp(y[seen]) > 0:
        signature[seen] = standardised(y[seen], weights[seen])[0]
    return -signature if weights @ (signature * signature * signature) < -1e-9 * len(y) else signature


def arms_are_reversed(group: np.ndarray, weights: np.ndarray, signature: np.ndarray) -> bool:
    """Whether to swap the arms' labels, so that arm 1 is the one with fewer rows."""
    side = 2.0 * group - 1
    leads = (side.mean(), np.mean(side * weights), np.mean(side * weights * signature), np.mean(side * signature**2))
    return next((bool(lead > 0) for lead in leads if abs(lead) > 1e-9), False)


def features(variables: Sequence[Variable], weights: np.ndarray, mark: np.ndarray) -> list[Feature]:
    """The covariates that vary, ordered by their moments with `mark`, a number that the row's content gives it."""
    share = weights / weights.sum()
    keyed = []
    for variable in variables:
        values, levels = np.asarray(variable.values), variable.levels
        low, high = values.min(), values.max()
        if low == high:
            continue
        if levels is None and np.all((values == low) | (values == high)):
            values, levels = values == high, (float(low), float(high))
        if levels is None:
            key, feature = _numeric(variable.name, values.astype(float, copy=False), share, mark)
        else:
            key, feature = _categorical(variable.name, values.astype(np.intp), levels, share, mark)
        keyed.append((key, dataclasses.replace(feature, label=variable.label or variable.name)))
    return [feature for _, feature in sorted(keyed, key=lambda pair: (round(pair[0], 9), pair[1].name))]


def _numeric(name: str, raw: np.ndarray, share: np.ndarray, mark: np.ndarray) -> tuple[float, Feature]:
    z, centre, scale = standardised(raw, share)
    lean = float((share * z) @ (z * z + _MIX * mark))
    if lean < 0:
        z, scale = -z, -scale
    return abs(lean), Feature(name, z, raw=raw, centre=centre, scale=scale)


def _categorical(
    name: str, codes: np.ndarray, levels: tuple[Any, ...], share: np.ndarray, mark: np.ndarray
) -> tuple[float, Feature]:
    """Levels that occur, the commonest first."""
    counts = np.bincount(codes)
    moments = np.bincount(codes, share * (1 + _MIX * mark))
    order = np.lexsort((moments.round(11), -counts))[: np.count_nonzero(counts)]
    place = np.zeros(len(counts), np.int32)
    place[order] = np.arange(len(order))
    return -float(moments @ moments), Feature(name, place[codes], tuple(levels[code] for code in order))


def row_hashes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """64 bits of each row's content. Sorting by them shuffles the rows, and puts equal ones side by side."""
    code = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        # Rounding hides the last digits, which a change of units disturbs.
        code += np.floor(column * (4096 * _MIX) + _MIX).astype(np.int64).view(np.uint64)
        code *= np.uint64(0x9E3779B97F4A7C15)
        code ^= code >> np.uint64(29)
    return code


def subsample(order: np.ndarray, stratum: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """About `size` rows, evenly spaced along `order` within each stratum, and how many rows each stands for.

    The strata get equal numbers as far as they can, so a small arm or a rare event keeps all its rows.
    """
    if len(order) <= size:
        return order, np.ones(len(order))
    strata = sorted((order[stratum[order] == label] for label in np.flatnonzero(np.bincount(stratum))), key=len)
    rows, stands_for = [], []
    for done, members in enumerate(strata):
        taken = min(len(members), size // (len(strata) - done))
        rows.append(members[((np.arange(taken) + 0.5) * len(members) / taken).astype(np.intp)])
        stands_for.append(np.full(taken, len(members) / taken))
        size -= taken
    return np.concatenate(rows), np.concatenate(stands_for)
