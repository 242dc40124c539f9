"""Which kind of file a target is: JSON, padjax's own layout, a table as a paper prints it, or rows."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from padjax._data.baseline import compact, grids, json_fields, long, printed
from padjax._data.baseline.choices import Choices
from padjax._data.baseline.long import MOST_TITLES, Roles
from padjax._data.baseline.matching import PrintedTable
from padjax._errors import InputError
from padjax._files import read_cells
from padjax._files.numbers import check_decimal
from padjax._files.request import option
from padjax._text import quote

if TYPE_CHECKING:
    from padjax._data.aggregate import Aggregate

_MOST_SUMMARY_ROWS = 20
_LAYOUTS = (
    "A baseline table has a label in each row, beside cells such as 61.2 (9.8) and 145 (58%). Or it has the header "
    "variable,mean,sd, and may have a level column; see `padjax transport -h`."
)


def _has_header(cells: list[list[str]], roles: Roles) -> bool:
    return any(set(roles.covariates) <= set(row) for row in cells[: MOST_TITLES + 1])


def _refuse_other_summaries(name: str, cells: list[list[str]], roles: Roles) -> None:
    """Summaries in another layout must not pass for a few people's rows."""
    has_header = _has_header(cells, roles)
    for column in zip(*cells, strict=True):
        words = {cell.casefold() for cell in column}
        statistics = words & {"mean", "means", "average", "sd", "std", "n", "count"}
        across = len(cells) <= _MOST_SUMMARY_ROWS and len(statistics) > 1 and statistics & {"mean", "means", "average"}
        if across or (not has_header and len(cells) > 1 and set(roles.covariates) & set(column[1:])):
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


def read_table(
    kind: "type[Aggregate]",
    path: str | os.PathLike[str],
    options: Mapping[str, Any],
    choices: Choices,
    results: Mapping[str, Any],
    roles: Roles | None = None,
    notes: list[str] | None = None,
) -> "Aggregate | None":
    """The baseline table in a file. With `roles` the file may hold rows, and the answer is then None.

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
        table = kind(**_literal(name, json_fields.read_fields(path), choices, results, "the field 'n'"))
        if roles and roles.outcome in table.means:
            raise InputError(
                f"The table {name} has the outcome {quote(roles.outcome)} among its means. Give it as outcome_mean."
            )
        return table

    fault = None
    try:
        cells = read_cells(path, **reading)
    except InputError as error:
        cells, fault = [], error
    if (at := long.find_header(name, cells, roles)) is not None:
        fields, lines = long.parse(name, cells[at:], decimal, roles)
        needs = "a row named n, with the number of people in the mean column"
        table = kind(**_literal(name, fields, choices, results, needs))
        if roles is None:
            return dataclasses.replace(table, _unmatched=lines)
        return lines.assign(table, roles, [] if notes is None else notes)

    grid = compact.join_columns(grids.best_grid(path, cells, reading))
    if printed.is_printed(grid, roles.covariates if roles else None):
        arm = printed.parse(name, grid, choices, decimal)
        return kind(n=arm.n, **results, _unmatched=PrintedTable(arm, choices))
    is_meant_as_table = bool(results) or choices != Choices()
    if roles is None or (is_meant_as_table and cells and not _has_header(cells, roles)):
        raise fault or InputError(f"{name} is not a baseline table. {_LAYOUTS}")
    # A file that is too large, or in another format, holds rows. If it is faulty, the reader of rows will say so.
    _refuse_other_summaries(name, cells, roles)
    return None
