"""Turning one column, of any dtype, into float64 numbers or into labels."""

import collections
import decimal
import itertools
import math
import numbers
import re
import unicodedata
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from padjax._errors import InputError
from padjax._text import count, join, listing, quote

LARGEST_VALUE = 1e100  # squares must stay finite
SHARE_ROUNDING = 0.025  # how far the printed shares of a column's levels may sum from 1

_TRUTH = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_FORMATTED_NUMBER = re.compile(r"\W*\d[\d.,' \u00a0]*\W*")
# A range of numbers: <40, 45+, 40-59, (18, 25], 3 or more.
_BAND = re.compile(
    r"[<>≤≥≦≧]=?\W*\d|\d[\w%]* ?\+|\d[\w%]* ?([-–—]|to) ?\W*\d|\[.*\d, ?-?\d.*[])]|\(.*\d, ?-?\d.*]"
    r"|\d.*\b(or|and) (more|less|fewer|over|under|above|below|older|younger|up)\b"
    r"|\b(than|over|under|above|below|least|up to) \W*\d",
    re.IGNORECASE,
)
_FEW_LEVELS = 20


class Labels(NamedTuple):
    codes: np.ndarray  # places in `levels`, or -1 where missing
    levels: list[Any]

    def with_sizes(self) -> str:
        sizes = np.bincount(self.codes[self.codes >= 0], minlength=len(self.levels))
        return join(f"{quote(level)} ({count(size, 'row')})" for level, size in zip(self.levels, sizes, strict=True))


def as_number(value: Any) -> float | None:
    """The number that a cell holds, with booleans and yes/no as 1 and 0; None if it holds none."""
    if isinstance(value, str):
        text = value.strip()
        return float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text.casefold())
    return float(value) if isinstance(value, numbers.Real | decimal.Decimal | np.bool_) else None


def plain(level: Any) -> Any:
    """A level as the Python value that a user would type: 1, not np.float64(1.0)."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _tidy(text: str) -> str:
    """Labels that look the same must be the same, whatever spaces and accent forms they were typed with."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def meaning(level: Any) -> Any:
    """What makes a level that a user names the same as one in the data: 1, 1.0, "1", True and "Yes" all agree."""
    number = as_number(level)
    return _tidy(str(level)) if number is None else number


def _refuse_rounded_labels(name: Hashable, found: np.ndarray) -> None:
    """Past 2**53 floats skip whole numbers. Labels that are neighbouring floats there have surely swallowed others."""
    if found.dtype == np.float64:
        large = np.sort(found[np.isfinite(found) & (np.abs(found) >= 2**53)])
        if np.any(np.diff(large) <= 2 * np.abs(np.spacing(large[1:]))):
            raise InputError(
                f"The column {quote(name)} holds labels such as {large[0]:.0f} as floats, which are too coarse to keep "
                "them apart. Load it from its source as text or as integers, such as pandas' Int64."
            )


def as_labels(column: pd.Series) -> Labels:
    """The levels in use, in category order or sorted. Padding is trimmed, and a blank cell is missing."""
    try:
        codes, found = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError(f"The column {quote(column.name)} holds lists or other objects, not values.") from None
    _refuse_rounded_labels(column.name, np.asarray(found))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":  # a panel may have a million such labels
        whole, places = np.unique(found, return_inverse=True)
        return Labels(places[codes], whole.tolist())
    spellings: dict[Any, Any] = {}
    levels = []
    for level in found:
        level = plain(_tidy(level) if isinstance(level, str) else level)
        if level == "" or (isinstance(level, float) and not math.isfinite(level)):
            level = None
        elif isinstance(level, str) and level.casefold() in _TRUTH:
            level = spellings.setdefault(level.casefold(), level)
        levels.append(level)
    distinct = list(dict.fromkeys(level for level in levels if level is not None))
    if isinstance(column.dtype, pd.CategoricalDtype):
        position = dict(zip(levels, column.cat.categories.get_indexer(np.asarray(found)), strict=True))
        distinct.sort(key=position.__getitem__)
    else:
        distinct.sort(key=lambda level: (0, level, "") if isinstance(level, numbers.Real) else (1, 0, str(level)))
    place = {level: at for at, level in enumerate(distinct)}
    return Labels(np.array([*(place.get(level, -1) for level in levels), -1])[codes], distinct)


def _is_numeric(column: pd.Series) -> bool:
    if types.is_complex_dtype(column.dtype):
        raise InputError(f"The column {quote(column.name)} holds complex numbers.")
    return types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype)


def _floats(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if np.max(np.abs(values), where=np.isfinite(values), initial=0.0) > LARGEST_VALUE:
        raise InputError(
            f"The column {quote(column.name)} has values beyond {LARGEST_VALUE:g}. Rescale or recode them."
        )
    return values


def _stray_cells(column: pd.Series, labels: Labels, stray: list[int]) -> str:
    rows = np.flatnonzero(np.isin(labels.codes, stray))
    shown = listing((labels.levels[at] for at in stray), 3)
    return f"{shown} in {count(len(rows), 'cell')}, the first in data row {column.index[rows[0]] + 1:,}"


def as_numbers(column: pd.Series, role: str, notes: list[str]) -> np.ndarray:
    """A column that must be numbers, as float64 with NaN where missing."""
    if _is_numeric(column):
        return _floats(column)
    labels, codes = as_labels(column), column.attrs.get("codes", {})
    values = [as_number(level) for level in labels.levels]
    if None in values and all(level in codes for level in labels.levels):
        values = [float(codes[level]) for level in labels.levels]
        coding = ", ".join(f"{quote(level)} = {plain(codes[level])}" for level in labels.levels[:6])
        notes.append(f"The {role} {quote(column.name)} has value labels, and its codes were used: {coding}.")
    if stray := [at for at, value in enumerate(values) if value is None]:
        raise InputError(
            f"The {role} {quote(column.name)} must be numbers, booleans or yes/no, but it has "
            f"{_stray_cells(column, labels, stray)}. Recode them, or leave them blank if they are missing."
        )
    return _floats(pd.Series(np.array([*values, np.nan], float)[labels.codes], name=column.name))


def _looks_like_number(level: Any) -> bool:
    if isinstance(level, str):
        return bool(_NUMBER.fullmatch(level) or _FORMATTED_NUMBER.fullmatch(level))
    return as_number(level) is not None


def _refuse_numbers_as_text(column: pd.Series, labels: Labels) -> None:
    """Numbers that became text, often through one stray word, must not turn into hundreds of indicators."""
    bands = [isinstance(level, str) and _BAND.search(level) is not None for level in labels.levels]
    numeric = [not band and _looks_like_number(level) for level, band in zip(labels.levels, bands, strict=True)]
    cells = np.bincount(labels.codes[labels.codes >= 0], minlength=len(numeric))
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    name, remedy = quote(column.name), "If they are categories, write the covariates as a formula with C(name)."
    many = sum(numeric) > _FEW_LEVELS
    measured = many or any("." in str(level) for level in itertools.compress(labels.levels, numeric))
    # Beside a few counts, as in 0, 1, 2+, a band is a level. Among measurements, <0.5 is a cell to correct.
    stray = [at for at in range(len(numeric)) if not numeric[at] and (measured or not bands[at])]
    if stray and (many or (not declared and cells[numeric].sum() > 0.5 * cells.sum())):
        raise InputError(
            f"The covariate {name} is mostly numbers, but it has {_stray_cells(column, labels, stray)}. "
            f"Correct those cells, or leave them blank if they are missing. {remedy}"
        )
    if not stray and not declared and measured:
        raise InputError(
            f"The covariate {name} holds numbers stored as text, such as {listing(labels.levels[:2])}. "
            f"Convert them to numbers. {remedy}"
        )


def as_covariate(column: pd.Series, categorical: bool, notes: list[str]) -> np.ndarray | pd.Categorical:
    """Numbers as float64, and anything else as categories. `categorical` says that the user asked for categories."""
    if _is_numeric(column) and not (categorical and types.is_integer_dtype(column.dtype)):
        return _floats(column)
    labels = as_labels(column)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    all_numbers = all(not isinstance(level, str) and as_number(level) is not None for level in labels.levels)
    # As floats, long identifiers would merge.
    if not declared and all_numbers and not (categorical and any(float(level) != level for level in labels.levels)):
        return as_numbers(column, "covariate", notes)
    if not (declared or categorical):
        if any(hasattr(level, "isoformat") or hasattr(level, "total_seconds") for level in labels.levels[:1]):
            raise InputError(
                f"The covariate {quote(column.name)} holds dates or times. Convert it to a number of days."
            )
        if len(labels.levels) > 2 and all(as_number(level) is not None for level in labels.levels):
            notes.append(f"The covariate {quote(column.name)} is digits stored as text, and was taken as categories.")
    if not categorical and labels.levels:
        _refuse_numbers_as_text(column, labels)
    spellings = collections.Counter(str(level).casefold() for level in labels.levels)
    if twins := [level for level in labels.levels if spellings[str(level).casefold()] > 1]:
        notes.append(
            f"In {quote(column.name)}, {listing(twins)} differ only in case, and were taken as separate levels."
        )
    if declared and (unused := len(column.cat.categories) - column.nunique()):
        notes.append(f"The covariate {quote(column.name)} has {count(unused, 'unused category level')}, left out.")
    return pd.Categorical.from_codes(labels.codes, pd.Index(labels.levels, dtype=object))


def refuse_identifier(name: Hashable, values: pd.Series, literal: bool) -> None:
    """A covariate that names its rows explains everything and balances nothing."""
    rows = len(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        distinct = len(values.cat.categories)
        is_id, remedy = distinct > _FEW_LEVELS and distinct > rows / 3, "Leave it out, or merge its levels."
    else:
        head = values.to_numpy()[:1000]
        if not literal or rows < 30 or np.any(head % 1) or len(np.unique(head)) < len(head):
            return
        distinct = values.nunique()
        named = re.search(r"(?i:(^|[\W_])(id|key|index|row)($|[\W_])|subjid)|[a-z]I[dD]$", str(name)) is not None
        is_id = distinct == rows and (named or values.max() - values.min() < 1.1 * rows)
        remedy = "Leave it out. If it is a real measurement, write the covariates as a formula."
    if is_id:
        raise InputError(
            f"The covariate {quote(name)} looks like an ID column: it has {distinct:,} different values in "
            f"{count(rows, 'row')}. {remedy}"
        )
