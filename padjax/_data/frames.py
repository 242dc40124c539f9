"""Accepting a user's table, and finding columns in it."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from padjax._errors import InputError
from padjax._text import quote, suggest


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """A pandas view of a pandas, Polars or Arrow table, a mapping of columns, or a file's path."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        from padjax._files import read

        return read(data)
    try:
        if hasattr(data, "to_pandas"):
            try:
                return data.to_pandas()
            except ImportError:  # Polars converts through Arrow, which may be absent
                return pd.DataFrame(data.to_dict(as_series=False))
        if isinstance(data, Mapping):
            return pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} cannot be read as a table: {error}") from error
    raise InputError(
        f"The {name} must be a pandas, Polars or Arrow table or a file's path, not a {type(data).__name__}."
    )


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    return any(column == name for column in frame.columns)


def column_names(frame: pd.DataFrame) -> list[Hashable]:
    """Every name a user may have meant, including those of a file's columns that were not read."""
    return [*frame.columns, *frame.attrs.get("padjax_columns", ())]


def get_column(frame: pd.DataFrame, name: Any, role: str, where: str, others: Iterable[str] = ()) -> pd.Series:
    """The one column called `name`, taken literally. `others` are further words that the user may have meant."""
    if not isinstance(name, Hashable) or name is None:
        raise InputError(f"The {role} must be a column's name, not a {type(name).__name__}.")
    places = [place for place, column in enumerate(frame.columns.tolist()) if column == name]
    if len(places) > 1:
        raise InputError(f"The {where} has {len(places)} columns named {quote(name)}. Rename all but one.")
    if not places:
        twins = [column for column in frame.columns if str(column) == str(name)]
        advice = f"Its name is {twins[0]!r}, not {name!r}." if twins else suggest(name, [*column_names(frame), *others])
        raise InputError(f"The {role} {quote(name)} is not a column of the {where}. {advice}")
    if problem := frame.attrs.get("padjax_problems", {}).get(name):
        raise InputError(problem)
    column = pd.Series(frame[name].array, name=name, copy=False)
    column.attrs = {"codes": frame.attrs.get("padjax_codes", {}).get(name, {})}
    return column


def file_notes(frame: pd.DataFrame, used: Iterable[Hashable]) -> list[str]:
    """What the file reader said about the whole file, or about a column that is in use."""
    wanted = {None, *used}
    return [note for column, note in frame.attrs.get("padjax_notes", ()) if column in wanted]
