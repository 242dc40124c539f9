"""Reading a command's files, each with the flags that its format takes."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from padjax._baseline.choices import Choices, InUse
from padjax._baseline.reader import read_fields
from padjax._cli import flags
from padjax._cli.terms import split_list
from padjax._data.aggregate import Aggregate, for_columns
from padjax._errors import InputError
from padjax._files import formats, read
from padjax._text import quote


def _takes(path: str) -> tuple[str, ...]:
    form = formats.named(Path(path))
    return () if form is None else (*form.options, "na_values")


def reader_options(paths: Sequence[str], reading: flags.FileFlags) -> list[dict[str, Any]]:
    """For each file, the flags that apply to it. With one file, its reader refuses those that do not."""
    chosen = flags.given(reading)
    if reading.na_values is not None:
        chosen["na_values"] = split_list(reading.na_values, "--na-values")
    if len(paths) == 1:
        return [chosen]
    shares = [{name: value for name, value in chosen.items() if name in _takes(path)} for path in paths]
    for name in chosen:
        if not any(name in share for share in shares):
            files = " nor ".join(map(quote, paths))
            raise InputError(f"{flags.spelt(name)} applies to the format of neither {files}. Leave it out.")
    return shares


def add_notes(frame: pd.DataFrame, notes: Sequence[str]) -> None:
    """Have the result carry these notes as it does the reader's, so that they reach the JSON and the report."""
    frame.attrs["padjax_notes"] = [*frame.attrs.get("padjax_notes", ()), *((None, note) for note in notes)]


def _pairs(text: str, flag: str) -> dict[str, str]:
    """`A=x,"B=y, z"` as a mapping. A name may end in a level, as `A[>=65]` does."""
    pairs: dict[str, str] = {}
    for item in split_list(text, flag):
        found = re.fullmatch(r"([^=\[]+(?:\[.*?\])?)\s*=\s*(.+)", item)
        if not found:
            raise InputError(
                f"{flag} takes NAME=TEXT, not {quote(item)}. Put an item that has a comma in double quotes."
            )
        if found[1].strip() in pairs:
            raise InputError(f"{flag} gives {quote(found[1])} twice. Keep one.")
        pairs[found[1].strip()] = found[2]
    return pairs


def baseline_table(
    path: str,
    options: dict[str, Any],
    roles: tuple[Any, list[str]],
    notes: list[str],
    table_flags: flags.TableFlags,
    outcomes: Any = None,
) -> Aggregate | None:
    """The file as a baseline table, or None if it holds rows. `roles` are the outcome and the covariates."""
    given = flags.given(table_flags)
    results = given | {"outcomes": outcomes}
    column, rows, summary, n = (results.pop(name, None) for name in ("column", "rows", "summary", "n"))
    if summary and "=" in summary:
        summary = _pairs(summary, "--summary")
    choices = Choices(column, _pairs(rows, "--rows") if rows else None, summary, n)
    fields = read_fields(path, options, choices, results, InUse(*roles))
    table = None if fields is None else for_columns(fields, Path(path).name, InUse(*roles), notes)
    if table is None and given:
        read(path, columns=roles[1], **options)  # a file that cannot be read is at fault before any flag is
    flags.refuse_idle(given, table is not None, tuple(given), "a baseline table as the target")
    return table
