"""Columns from formats that store types: their missing codes and value labels."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from padjax._files.numbers import MISSING, missing_numbers
from padjax._files.request import Request, option, tidy
from padjax._text import count, join, listing, quote


def finish(request: Request, name: str, values: pd.Series, labels: Mapping[Any, str] | None = None) -> Any:
    """A stored column's values, with the user's missing codes removed and its labels applied."""
    values = _without_missing(request, name, values)
    if not labels:
        return values.array
    if request.na_values:
        values = values.mask(values.isin([code for code, text in labels.items() if tidy(text) in request.na_values]))
    codes = sorted(values.dropna().unique().tolist())
    named = {code: tidy(labels[code]) for code in codes if tidy(labels.get(code, ""))}
    if not named:
        return values.array
    if len(named) < len(codes):
        shown = join((f"{_plain(code)} = {quote(text)}" for code, text in named.items()), 4)
        rows = count(int(values.isin(list(named)).sum()), "row")
        request.note(
            f"Column {quote(name)} has labels for only some values ({shown}; {rows}), so it keeps its codes. "
            f"If a code means missing, name it in {option('na_values')}.",
            name,
        )
        return values.array
    times = Counter(named.values())
    categories = [text if times[text] == 1 else f"{text} ({_plain(code)})" for code, text in named.items()]
    if len(set(categories)) < len(categories):
        categories = [f"{text} ({_plain(code)})" for code, text in named.items()]
    request.codes[name] = {text: _plain(code) for text, code in zip(categories, codes, strict=True)}
    request.note(f"Column {quote(name)} has value labels, which were taken as categories: {listing(categories)}.", name)
    return pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), categories)


def _plain(code: Any) -> int | float | str:
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _without_missing(request: Request, name: str, values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = [*request.na_values, *missing_numbers(request.na_values)]
        return values.cat.remove_categories([level for level in values.cat.categories if level in codes])
    if values.dtype.kind in "iuf":
        if request.na_values:
            # A code such as 99.9 must be rounded as the column was.
            wanted = np.array(missing_numbers(request.na_values), "f4" if values.dtype == "f4" else "f8")
            values = values.mask(values.isin(wanted))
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
            )
    return values
