"""Files of stacked imputations: one analysis of each, and the pooled result."""

import itertools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._api.pooling import pool
from padjax._data.frames import add_notes, get_column, has_column
from padjax._errors import InputError, PadjaxError
from padjax._inference.progress import progress_bar
from padjax._text import count, listing, printable, quote
from padjax._values import as_labels, meaning

Places = dict[Hashable, np.ndarray]  # each imputation's rows

EXPORTED_NAMES = (".imp", "_mi_m", "_mj", "Imputation_", "_Imputation_")
"""The imputation's column as R's mice, Stata, SPSS and SAS write it. Its 0, if any, is the data before imputing."""


def _places(column: pd.Series, where: str) -> Places:
    labels = as_labels(column)
    if blank := int(np.sum(labels.codes < 0)):
        raise InputError(
            f"The imputation column {quote(column.name)} is blank in {count(blank, 'row')} of the {where}. Give every "
            "row its imputation's number, and the data before imputing a 0."
        )
    order, ends = np.argsort(labels.codes, kind="stable"), np.cumsum(np.bincount(labels.codes))
    return dict(zip(labels.levels, np.split(order, ends[:-1]), strict=True))


def _check_sizes(places: Places, name: Hashable, where: str) -> None:
    (first, rows), *others = places.items()
    for label, own in others:
        if len(own) != len(rows):
            raise InputError(
                f"Each imputation must be a whole copy of the {where}, but {quote(f'{name} = {first}')} has "
                f"{count(len(rows), 'row')} and {quote(f'{name} = {label}')} has {len(own):,}. Check --imputation. "
                "From Stata, save the file after `mi convert flong`."
            )


def _imputed_places(frame: pd.DataFrame, name: str, where: str) -> Places:
    """The completed copies. Python counts from 0, so a 0 is the incomplete data only if its gaps or its name say so."""
    column = get_column(frame, name, "imputation column", where)
    places = _places(column, where)
    _check_sizes(places, name, where)
    missing = frame.isna().sum(axis=1).to_numpy()
    gaps = {label: int(missing[rows].sum()) for label, rows in places.items()}
    zero = next((label for label in places if meaning(column.attrs["codes"].get(label, label)) == 0), None)
    if zero is not None and (gaps[zero] > min(gaps.values()) or name in EXPORTED_NAMES):
        del places[zero], gaps[zero]
        add_notes(frame, [f"Left out {quote(f'{name} = {zero}')}, which is the {where} before imputing."])
    if len(places) < 2:
        raise InputError(f"Pooling needs two or more imputations, and {quote(name)} marks {len(places)}.")
    if incomplete := [label for label, found in gaps.items() if found > min(gaps.values())]:
        raise InputError(
            f"In {quote(name)}, the imputation {listing(incomplete)} has more missing values than the others. If it is "
            f"the {where} before imputing, number it 0."
        )
    return places


class Stacked(NamedTuple):
    tables: list[Any]
    places: list[Places | None]  # None for a table that serves every imputation

    def _tables_of(self, label: Hashable) -> list[Any]:
        pairs = zip(self.tables, self.places, strict=True)
        return [table if places is None else table.iloc[places[label]] for table, places in pairs]

    def pool(self, analyse: Callable[[list[Any], bool | None], Any], progress: bool | None) -> Any:
        labels, results = list(next(filter(None, self.places))), {}
        with progress_bar(progress, len(labels), "Imputations", "imputations") as bar:
            for label in labels:
                try:
                    results[label] = analyse(self._tables_of(label), False)
                except PadjaxError as error:
                    raise type(error)(f"In imputation {printable(label)}: {error}") from None
                bar.update()
        return pool(results)

    def by_row(self, pooled: Any, figures: Callable[[Any], Any]) -> Any:
        """Each row of the first file's figure in its own imputation, or their mean if it serves them all."""
        each = pd.concat([figures(result) for result in pooled.results.values()])
        return each.groupby(level=0).mean().reindex(self.tables[0].index, fill_value=0.0)


def _refuse_unpooled(tables: list[Any]) -> None:
    """Taken as one sample, m copies of the data would give a standard error √m times too small."""
    for table, name in itertools.product(tables, EXPORTED_NAMES):
        if isinstance(table, pd.DataFrame) and has_column(table, name) and table[name].nunique() > 1:
            raise InputError(
                f"The column {quote(name)} marks several imputations of the same rows. Pool them with --imputation "
                f"{name}. If it means something else, rename it."
            )


def split(tables: list[Any], name: str | None) -> Stacked | None:
    """Find the imputations in each table that has the column. Those of a source and a target are paired by label."""
    if name is None:
        _refuse_unpooled(tables)
        return None
    wheres = ["data"] if len(tables) == 1 else ["source", "target"]
    having = [isinstance(table, pd.DataFrame) and has_column(table, name) for table in tables]
    having[0] |= not any(having)  # so that its absence is reported
    places = [
        _imputed_places(table, name, where) if has else None
        for table, where, has in zip(tables, wheres, having, strict=True)
    ]
    labels = [set(own) for own in places if own]
    if unpaired := sorted(labels[0] ^ labels[-1], key=str):
        raise InputError(
            f"The source and the target must have the same imputations, but only one has {listing(unpaired)} in "
            f"{quote(name)}."
        )
    # Without the column, a formula's `.` cannot take it for a covariate.
    return Stacked(
        [table.drop(columns=name) if has else table for table, has in zip(tables, having, strict=True)], places
    )
