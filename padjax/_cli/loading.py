"""A command's files as the Python function's tables, with only the columns that its flags name."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from padjax._baseline.choices import Choices, InUse
from padjax._baseline.reader import read_fields
from padjax._cli import flags, imputations
from padjax._cli.terms import Written, split_list
from padjax._data.aggregate import Aggregate, for_columns
from padjax._data.frames import add_notes
from padjax._data.outcomes import as_outcome
from padjax._data.replicates import replicate_names
from padjax._errors import InputError
from padjax._files import formats, read
from padjax._files.request import tidy
from padjax._options import BASES
from padjax._text import quote

_COLUMN_FLAGS = ("treatment", "instrument", "unit", "time", "first_treated", "by", *flags.taking("COLUMN"))
_TERM_FLAGS = ("covariates", "predictors", "modifiers", *flags.taking("TERMS"))
_WORDS = {"basis": BASES, "predictors": ("1",)}  # which name no column


class Loaded(NamedTuple):
    tables: list[Any]
    arguments: dict[str, Any]
    covariates: list[str]  # the columns in the working models


def _takes(path: str) -> tuple[str, ...]:
    form = formats.named(Path(path))
    return () if form is None else (*form.options, "na_values")


def _reader_options(paths: Sequence[str], reading: flags.FileFlags) -> list[dict[str, Any]]:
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


def _list_or_pattern(text: str, name: str) -> list[str] | str:
    names = split_list(text, flags.spelt(name))
    return names[0] if len(names) == 1 and re.search(r"[*?[]", text) else names


def _read(path: str, columns: Collection[str] | None, lists: Sequence[list[str] | str], **options: Any) -> pd.DataFrame:
    """A file's `columns`, or all of them, and those in `lists`. A pattern has to wait for the file's own names."""
    if columns is None:
        return read(path, **options)
    wanted = set(columns).union(*(names for names in lists if isinstance(names, list)))
    frame = read(path, columns=wanted, **options)
    matched = {str(name) for names in lists for name in replicate_names(names, frame.attrs["padjax_columns"])}
    return frame if matched <= wanted else read(path, columns=wanted | matched, **options)


def _refuse_idle_for_target(target: Any, arguments: dict[str, Any], options: list[dict[str, Any]]) -> None:
    is_table = isinstance(target, Aggregate)
    if is_table:
        flags.refuse_idle(arguments, False, ("variance",), "a target of rows")
        # A table's header is found by its words.
        others = any("header_row" in own for own in (options[0], *options[2:]))
        flags.refuse_idle(options[1], others, ("header_row",), "a text file or sheet of rows")
    has_result = is_table and (target.outcome_mean is not None or target.outcomes is not None)
    # A printed table's rows, the outcome's among them, are not matched until the analysis.
    may_compare = "treatment" in arguments or has_result or (is_table and target._unmatched is not None)
    flags.refuse_idle(arguments, may_compare, ("scale",), "--treatment, or a baseline table that has the outcome")


def load(
    paths: Sequence[str],
    asked: dict[str, Any],
    imputation: str | None,
    reading: flags.FileFlags,
    table: flags.TableFlags,
) -> Loaded:
    """`asked` holds the flags that are arguments of the Python function, as they were typed."""
    named = {name: tidy(asked[name]) for name in _COLUMN_FLAGS if name in asked}
    lists = {name: _list_or_pattern(asked[name], name) for name in flags.taking("COLUMNS") if name in asked}
    written = {name: Written(asked[name], flags.spelt(name)) for name in _TERM_FLAGS if name in asked}
    written = {name: terms for name, terms in written.items() if terms.text not in _WORDS.get(name, ())}
    outcome = asked["outcome"]
    outcomes: list[Any] = list(as_outcome(outcome).columns.values())
    options = _reader_options([*paths, *filter(None, [table.outcomes])], reading)
    design = {named[name] for name in flags.taking("COLUMN") if name in named}
    design.update([imputation] if imputation else imputations.EXPORTED_NAMES)
    wanted = design.union(outcomes, named.values(), *(terms.candidates() for terms in written.values()))
    whole = any(terms.needs_every_column for terms in written.values())
    frame = _read(paths[0], None if whole else wanted, list(lists.values()), **options[0])

    arguments, used = asked | named | lists, dict[str, list[str]]()
    for name, terms in written.items():
        arguments[name], used[name] = terms.resolve(
            frame.attrs["padjax_columns"], [*outcomes, *named.values(), *design]
        )
    covariates = list(dict.fromkeys(column for name, columns in used.items() if name != "basis" for column in columns))
    if len(paths) == 1:
        return Loaded([frame], arguments, covariates)

    notes: list[str] = []
    results = [*outcomes, *filter(None, [named.get("treatment")])]
    published = read(table.outcomes, columns=results, **options[2]) if table.outcomes else None
    roles = (outcome if isinstance(outcome, str) else None, covariates)
    target: Any = baseline_table(paths[1], options[1], roles, notes, table, published)
    if target is None:
        target = _read(
            paths[1], design.union(*used.values(), filter(None, [named.get("by")])), list(lists.values()), **options[1]
        )
    add_notes(frame, notes)
    _refuse_idle_for_target(target, arguments, options)
    return Loaded([frame, target], arguments, covariates)
