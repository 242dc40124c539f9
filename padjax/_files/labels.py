"""Columns from formats that store types: their missing codes and value labels."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from padjax._files.numbers import MISSING, missing_numbers
from padjax._files.request import FileRequest, option, tidy
from padjax._text import count, join, listing, quote
from padjax._values import plain


def finish(request: FileRequest, name: str, values: pd.Series, labels: Mapping[Any, str] | None = None) -> Any:
    """A stored column's values, with the user's missing codes removed and its labels applied."""
    values = _without_missing(request, name, values)
    if not labels:
        return values.array
    if request.na_values:
        values = values.mask(values.isin([code for code, text in labels.items() if tidy(text) in request.na_values]))
    codes = sorted(values.dropna().unique().tolist())
    named = {code: tidy(labels[code]) for code in codes if tidy(labels.get(code, ""))}
    # Labels that mostly repeat their codes, as with years of schooling, mark a number and not categories.
    if 2 * len(echoes := _echoes(named)) > len(named):
        named = {code: text for code, text in named.items() if code not in echoes}
    if not named:
        return values.array
    if len(named) < len(codes):
        shown = join((f"{plain(code)} = {quote(text)}" for code, text in named.items()), 4)
        rows = count(int(values.isin(list(named)).sum()), "row")
        request.note(
            f"Column {quote(name)} has labels for only some values ({shown}; {rows}), so it keeps its codes. "
            f"If a code means missing, name it in {option('na_values')}.",
            name,
            named,
        )
        return values.array
    times = Counter(named.values())
    categories = [text if times[text] == 1 else f"{text} ({plain(code)})" for code, text in named.items()]
    if len(set(categories)) < len(categories):
        categories = [f"{text} ({plain(code)})" for code, text in named.items()]
    request.codes[name] = {text: plain(code) for text, code in zip(categories, codes, strict=True)}
    request.note(f"Column {quote(name)} has value labels, which were taken as categories: {listing(categories)}.", name)
    return pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), categories)


def _echoes(named: Mapping[Any, str]) -> set[Any]:
    """The codes whose label is the code itself, bare or with the unit that most labels have: 12 = "12 years"."""
    parts = {
        code: re.fullmatch(r"([-+]?[0-9]*[.,]?[0-9]+)\.? *(%|[^\W\d]+?)??s?", text) for code, text in named.items()
    }
    units = {
        code: part[2]
        for code, part in parts.items()
        if part and not isinstance(code, str) and np.isclose(float(part[1].replace(",", ".")), code, 1e-7, 0)
    }
    shared = {unit for unit, times in Counter(units.values()).items() if unit is None or 2 * times > max(len(named), 2)}
    return {code for code, unit in units.items() if unit in shared}


def _without_missing(request: FileRequest, name: str, values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = [*request.na_values, *missing_numbers(request.na_values)]
        return values.cat.remove_categories([level for level in values.cat.categories if level in codes])
    if values.dtype.kind in "iuf":
        if request.na_values:
            # A code such as 99.9 must be rounded as the column was.
            wanted = np.array(missing_numbers(request.na_values), "f4" if values.dtype == "f4" else "f8")
            missing = values.isin(wanted)
            # As floats, long identifiers would merge.
            exact = values.dtype.kind in "iu" and missing.any() and values.abs().max() >= 2**53
            values = (values.convert_dtypes() if exact else values).mask(missing)
        # Files pick the narrowest type that fits, in which a user's own arithmetic would overflow.
        if values.dtype.itemsize < 8:
            values = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
    elif pd.api.types.infer_dtype(values, skipna=True) == "string":
        # Stata, SPSS and SAS have no missing text but the empty one.
        trimmed = {cell: tidy(cell) for cell in values.dropna().unique()}
        kept = {cell: text for cell, text in trimmed.items() if text and text not in request.na_values}
        values = values.map(kept)
        if doubtful := sorted(MISSING.intersection(kept.values())):
            request.note(
                f"Column {quote(name)} has {listing(doubtful)}, kept as a label. "
                f"If it means missing, set {option('na_values', doubtful[0])}.",
                name,
                doubtful,
            )
    return values
