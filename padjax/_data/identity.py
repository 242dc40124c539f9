"""Telling which rows of two tables are the same people, from a few bytes of each row.

An index alone proves nothing, since most frames are numbered from 0. So rows with the same label must also agree in
their values. Where the labels are no help, as after `reset_index` or in Polars, the values alone may identify the rows.
"""

import dataclasses
import functools
from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._data.replicates import replicate_names
from padjax._data.survey import DesignColumns

_MOST_COLUMNS = 12  # of the analysis's own, and as many of the table's others
_MISSING = 0
_ODD = np.uint64(0x9E3779B97F4A7C15)


def _scrambled(bits: np.ndarray) -> np.ndarray:
    for _ in range(2):
        bits = ((bits ^ (bits >> 32)) + _ODD) * _ODD
    return bits


def _hashed(column: pd.Series) -> tuple[np.ndarray, bool]:
    """64 bits for each value, whatever its dtype, and whether the column is in sorted or grouped order."""
    if column.dtype.kind not in "biuf":
        codes, found = pd.factorize(column.array)
        levels = np.asarray(found, object)
        if pd.api.types.infer_dtype(levels) in ("boolean", "integer", "floating", "mixed-integer-float"):
            numbers = pd.Series(levels).infer_objects()
            bits = _hashed(numbers if numbers.dtype.kind in "biuf" else numbers.astype(str))[0]
        else:
            bits = pd.util.hash_array(np.array([str(level).strip() for level in levels], object), categorize=False)
        return np.append(bits, np.uint64(_MISSING))[codes], bool((codes[1:] >= codes[:-1]).all())
    values = (column.values if isinstance(column.dtype, np.dtype) else column.to_numpy(float, na_value=np.nan)) + 0.0
    values = values.astype(float, copy=False)  # the sum has made −0 into 0
    is_exact = column.dtype.kind not in "iu" or not (np.abs(values) >= 2**53).any()
    bits = _scrambled(values.view(np.uint64) if is_exact else column.fillna(0).to_numpy().astype(np.uint64))
    bits[np.isnan(values)] = _MISSING
    return bits, bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())


def _row_keys(columns: Sequence[np.ndarray], rows: int) -> np.ndarray:
    keys = np.zeros(rows, np.uint64)
    for bits in columns:
        keys = keys * _ODD + bits
    return keys


def keys_of_pairs(one: np.uint64, others: np.ndarray) -> np.ndarray:
    """The keys of errors that belong to one unit together with each of some others. All are known by their bits."""
    return -1 - (_scrambled(_scrambled(others) ^ one) >> 8).astype(np.int64)


@dataclasses.dataclass(frozen=True, eq=False)
class Fingerprint:
    """What a result remembers of one table, to know its rows again.

    Attributes:
        columns: 32 bits for each value of some columns.
        irregular: those that are not sorted, so that two tables would not agree in them by accident.
        used: the analysis's own columns.
        traits: its covariates, treatment and design, which say who a row is. Only other columns may be overwritten.
        design: how the table was sampled, without its weights.
        clusters: 64 bits for each row's cluster, if there are clusters.
    """

    index: pd.Index
    columns: dict[Hashable, np.ndarray]
    irregular: frozenset[Hashable]
    used: frozenset[Hashable]
    traits: frozenset[Hashable]
    design: dict[str, Any]
    clusters: np.ndarray | None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, used: Collection[Hashable], traits: Collection[Hashable], design: DesignColumns
    ) -> "Fingerprint":
        """`used` begins with the outcome and the treatment."""
        groupings = [name for name in (design.cluster, design.strata) if name is not None]
        is_plain = ~frame.columns.duplicated(keep=False) & [dtype.kind in "biuf" for dtype in frame.dtypes]
        names = [*groupings, *list(used)[:_MOST_COLUMNS], *frame.columns[is_plain][:_MOST_COLUMNS]]
        hashed = {name: _hashed(frame[name]) for name in dict.fromkeys(names)}
        replicates = replicate_names(design.replicate_weights, frame.columns)
        return cls(
            frame.index,
            {name: (bits >> 32).astype(np.uint32) for name, (bits, _) in hashed.items()},
            frozenset(name for name, (_, is_ordered) in hashed.items() if not is_ordered),
            frozenset(used),
            frozenset([*traits, *groupings]),
            {"cluster": design.cluster, "strata": design.strata, "fpc": design.fpc, "replicate_weights": replicates},
            None if design.cluster is None else _row_keys([hashed[name][0] for name in groupings], len(frame)),
        )

    @property
    def has_row_units(self) -> bool:
        return self.clusters is None and not self.design["replicate_weights"]

    @functools.cached_property
    def unit_bits(self) -> np.ndarray:
        """64 bits for the label of each row's cluster, or else for its own."""
        return _hashed(self.index.to_series())[0] if self.clusters is None else self.clusters

    @property
    def units(self) -> pd.Index:
        """The labels of what was sampled: its rows' places, its clusters' bits or its replicate weights' places."""
        if self.clusters is not None:
            return pd.Index(np.unique(self.clusters))
        return pd.RangeIndex(len(self.design["replicate_weights"] or self.index))


class Comparison(NamedTuple):
    """How one table's rows relate to another's."""

    rows: np.ndarray | None = None  # each one's place in the other table or -1, if they share any
    differing: Sequence[Hashable] = ()  # the columns in which rows with the same label differ
    is_unclear: bool = False  # they may share rows, but which is not known


def _places(keys: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each key is among the others, or -1. Equal keys are paired in their order."""
    codes, distinct = pd.factorize(np.concatenate([keys, among]))
    own, other = (
        part + len(distinct) * pd.Series(part).groupby(part).cumcount().to_numpy()
        for part in np.split(codes, [len(keys)])
    )
    return pd.Index(other).get_indexer(own)


def _by_label(index: pd.Index, other: pd.Index) -> np.ndarray:
    if index.equals(other):
        return np.arange(len(index))
    codes = pd.factorize(index.to_flat_index().append(other.to_flat_index()), use_na_sentinel=False)[0]
    return _places(*np.split(codes, [len(index)]))


def _differ(values: np.ndarray, others: np.ndarray) -> bool:
    """A missing value agrees with any, since it may have been imputed."""
    return bool(np.any((values != others) & (values != _MISSING) & (others != _MISSING)))


def _found(one: Fingerprint, other: Fingerprint, names: Sequence[Hashable]) -> tuple[np.ndarray, bool, bool]:
    """Each row's place in the other table by these columns; whether far more are found than by chance; and whether
    any two rows of one table are alike.
    """
    keys = [_row_keys([table.columns[name] for name in names], len(table.index)) for table in (one, other)]
    rows, sizes = _places(*keys), np.array(list(map(len, keys)), float)
    counts = np.concatenate([np.unique_counts(own).counts for own in keys])
    twins, pairs = np.sum(counts * (counts - 1) / 2), np.sum(sizes * (sizes - 1) / 2)
    return rows, bool(np.sum(rows >= 0) > 10 + 3 * sizes.prod() * (twins + 1) / (pairs + 1)), bool(twins)


def _by_value(one: Fingerprint, other: Fingerprint, common: Sequence[Hashable]) -> Comparison:
    """Values identify the rows only if all of the smaller table is found. Finding a part leaves the rest unclear."""
    # A column that is constant in each may only say which copy of the people this is, as an imputation's number does.
    varying = [name for name in common if np.ptp(one.columns[name]) or np.ptp(other.columns[name])]
    rows, is_beyond_chance, has_twins = _found(one, other, varying)
    found, (small, large) = np.sum(rows >= 0), sorted([len(one.index), len(other.index)])
    if not (is_beyond_chance or (varying and found == small == large > 10)):
        return Comparison(is_unclear=_found(one, other, [name for name in varying if name in one.traits])[1])
    # Rows with the same values can stand for each other only if neither analysis used a column that tells them apart.
    is_known = found == small and (not has_twins or one.used | other.used <= set(common))
    return Comparison(rows) if is_known else Comparison(is_unclear=True)


def compare(one: Fingerprint, other: Fingerprint) -> Comparison:
    rows = _by_label(one.index, other.index)
    common, shared = [name for name in one.columns if name in other.columns], rows >= 0
    if not shared.any():
        found = _by_value(one, other, common)
        # Clusters are known by their own labels, so it does not matter which rows are the same.
        return Comparison(found.rows) if one.clusters is not None and one.design == other.design else found
    differing = [name for name in common if _differ(one.columns[name][shared], other.columns[name][rows[shared]])]
    agreeing = {*common} - {*differing}
    is_telling = (one.irregular | other.irregular) & agreeing or (agreeing and one.columns.keys() == agreeing)
    if is_telling and not differing:
        return Comparison(rows)
    if (found := _by_value(one, other, common)).rows is not None:
        return found
    is_overwritten = len(differing) <= len(agreeing) and not (one.traits | other.traits) & {*differing}
    if is_telling and is_overwritten and one.index.is_unique and other.index.is_unique:
        return Comparison(rows, differing)
    return Comparison(None, differing, is_unclear=True)
