"""Reading a command's files, each with the flags that its format takes."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from padjax._cli import baseline, baseline_json, flags
from padjax._cli.terms import split_list
from padjax._data.aggregate import Aggregate
from padjax._errors import InputError
from padjax._files import formats, read
from padjax._text import quote


def _takes(path: str) -> tuple[str, ...]:
    suffix = Path(path).suffix.lower()
    return next(((*form.options, "na_values") for form in formats.FORMATS if suffix in form.extensions), ())


def reader_options(paths: Sequence[str], reading: flags.Reading) -> list[dict[str, Any]]:
    """For each file, the flags that apply to it. With one file, its reader refuses those that do not."""
    chosen = flags.given(reading)
    if reading.na_values is not None:
        chosen["na_values"] = split_list(reading.na_values, "--na-values")
    if len(paths) == 1:
        return [chosen]
    shares = [{name: value for name, value in chosen.items() if name in _takes(path)} for path in paths]
    for name in chosen:
        if not any(name in share for share in shares):
            raise InputError(
                f"{flags.spelt(name)} applies to the format of neither {quote(paths[0])} nor {quote(paths[1])}. "
                "Leave it out."
            )
    return shares


def add_notes(frame: pd.DataFrame, notes: Sequence[str]) -> None:
    """Have the result carry these notes as it does the reader's, so that they reach the JSON and the report."""
    frame.attrs["padjax_notes"] = [*frame.attrs.get("padjax_notes", ()), *((None, note) for note in notes)]


def read_target(
    path: str, options: dict[str, Any], roles: baseline.Roles, columns: Collection[str], notes: list[str]
) -> pd.DataFrame | Aggregate:
    """A baseline table if the file is JSON or has a table's header, and otherwise rows."""
    if Path(path).suffix.lower() == ".json":
        return baseline_json.read_table(path, roles.outcome)
    table = baseline.read_table(path, options, roles, notes)
    return read(path, columns=columns, **options) if table is None else table
