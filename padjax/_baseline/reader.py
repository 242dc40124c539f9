"""Which kind of file a target is: JSON, padjax's own layout, a table as a paper prints it, or rows."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from padjax._baseline import compact, grids, json_fields, long, printed
from padjax._baseline.choices import Choices, InUse
from padjax._baseline.matching import PrintedTable
from padjax._errors import InputError
from padjax._files import read_cells
from padjax._files.numbers import check_decimal
from padjax._files.request import option
from padjax._text import quote

_MOST_SUMMARY_ROWS = 20
_LAYOUTS = (
    "A baseline table has a label in each row, beside cells such as 61.2 (9.8) and 145 (58%). Or it has the header "
    "variable,mean,sd, and may have a level column; see `padjax transport -h`."
)


def _has_header(cells: list[list[str]], in_use: InUse) -> bool:
    return any(set(in_use.covariates) <= set(row) for row in cells[: long.MOST_TITLES + 1])


def _refuse_other_summaries(name: str, cells: list[list[str]], in_use: InUse) -> None:
    """Summaries in another layout must not pass for a few people's rows."""
    has_header = _has_header(cells, in_use)
    for column in zip(*cells, strict=True):
        words = {cell.casefold() for cell in column}
        statistics = words & {"mean", "means", "average", "sd", "std", "n", "count"}
        across = len(cells) <= _MOST_SUMMARY_ROWS and len(statistics) > 1 and statistics & {"mean", "means", "average"}
        if across or (not has_header and len(cells) > 1 and set(in_use.covariates) & set(column[1:])):
            raise InputError(f"{name} looks like a table of summaries, not like one row for each person. {_LAYOUTS}")


def _literal(
    name: str, fields: dict[str, Any], choices: Choices, results: dict[str, Any], needs: str
) -> dict[str, Any]:
    """The fields of a table whose file names each figure, so that the options can only add to it."""
    for key in ("column", "rows", "summary"):
        if getattr(choices, key) is not None:
            raise InputError(f"{option(key)} applies only to a table as a paper prints it, which {name} is not.")
    more: dict[str, Any] = results | ({} if choices.n is None else {"n": choices.n})
    for key in more:
        if key in fields:
            raise InputError(f"The table {name} already gives {key}, so leave out {option(key)}.")
    if "n" not in fields | more:
        raise InputError(f"The table {name} needs {needs}.")
    return fields | more


def read_fields(
    path: str | os.PathLike[str],
    options: Mapping[str, Any],
    choices: Choices,
    results: Mapping[str, Any],
    in_use: InUse | None = None,
) -> dict[str, Any] | None:
    """The arguments of `Aggregate` in a file. With `in_use` the file may hold rows, and the answer is then None.

    `options` are those of `padjax.read`, and `results` are fields of `Aggregate` that the file lacks.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file, not {quote(path)}.")
    path, decimal = os.fspath(path), options.get("decimal")
    name = quote(Path(path).name)
    results = {key: value for key, value in results.items() if value is not None}
    reading = {key: options[key] for key in ("encoding", "separator", "sheet") if options.get(key) is not None}
    check_decimal(decimal)

    if Path(path).suffix.lower() == ".json":
        if idle := [*reading, *(["decimal"] if decimal else [])]:
            raise InputError(f"{option(idle[0])} does not apply to {name}, which is JSON. Leave it out.")
        return _literal(name, json_fields.read(path), choices, results, "the field 'n'")

    fault = None
    try:
        cells = read_cells(path, **reading)
    except InputError as error:
        cells, fault = [], error
    if (at := long.find_header(name, cells, in_use)) is not None:
        needs = "a row named n, with the number of people in the mean column"
        return _literal(name, long.parse(name, cells[at:], decimal, in_use), choices, results, needs)

    grid = compact.join_columns(grids.best_grid(path, cells, reading))
    if printed.is_printed(grid, in_use.covariates if in_use else None):
        arm = printed.parse(name, grid, choices, decimal)
        return {"n": arm.n, **results, "_unmatched": PrintedTable(arm, choices)}
    is_meant_as_table = bool(results) or choices != Choices()
    if in_use is None or (is_meant_as_table and cells and not _has_header(cells, in_use)):
        raise fault or InputError(f"{name} is not a baseline table. {_LAYOUTS}")
    # A file that is too large, or in another format, holds rows. If it is faulty, the reader of rows will say so.
    _refuse_other_summaries(name, cells, in_use)
    return None
