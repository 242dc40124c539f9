"""A published baseline table in a text file or a sheet, and how to tell one from a file of rows."""

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from padjax._data.aggregate import Aggregate
from padjax._errors import InputError
from padjax._files import parse_numbers, read_cells
from padjax._text import listing, quote, suggest

_HEADINGS = ("variable", "level", "mean", "sd")
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_RESERVED = ("n", "effect", "effect_se")
_MOST_TITLES = 30
_MOST_SUMMARY_ROWS = 20
_LAYOUT = "A baseline table has the header variable,mean,sd, and may have a level column; see `padjax transport -h`."


class Roles(NamedTuple):
    outcome: str
    covariates: list[str]


class _Line(NamedTuple):
    variable: str
    level: str
    mean: str
    sd: str

    @property
    def title(self) -> str:
        return quote(f"{self.variable} = {self.level}" if self.level else self.variable)


def _refuse_other_summaries(name: str, cells: list[list[str]], roles: Roles) -> None:
    """Summaries in another layout must not pass for a few people's rows."""
    top = cells[: _MOST_TITLES + 1]
    has_header = any(set(roles.covariates) <= set(row) for row in top)
    for column in zip(*cells, strict=True):
        words = {cell.casefold() for cell in column}
        statistics = words & {"mean", "means", "average", "sd", "std", "n", "count"}
        across = len(cells) <= _MOST_SUMMARY_ROWS and len(statistics) > 1 and statistics & {"mean", "means", "average"}
        if across or (not has_header and len(cells) > 1 and set(roles.covariates) & set(column[1:])):
            raise InputError(f"{name} looks like a table of summaries, not like one row for each person. {_LAYOUT}")


def _find_header(name: str, cells: list[list[str]], roles: Roles) -> int | None:
    for at, row in enumerate(cells[: _MOST_TITLES + 1]):
        words = {cell.casefold() for cell in row if cell}
        if not {"variable", "mean"} <= words:
            continue
        if not set(roles.covariates) <= set(row):
            return at
        if words <= set(_HEADINGS):
            raise InputError(
                f"{name} could be a baseline table or a file of rows, because its header also names the covariates. "
                f"Rename {listing(roles.covariates)}, or give the table as JSON."
            )
        return None
    _refuse_other_summaries(name, cells, roles)
    return None


def _lines(name: str, header: list[str], rows: list[list[str]], roles: Roles, notes: list[str]) -> list[_Line]:
    headings = [cell.casefold() for cell in header]
    for cell, heading in zip(header, headings, strict=True):
        if heading and heading not in (*_HEADINGS, *_REMARKS):
            raise InputError(f"The table {name} has the unknown column {quote(cell)}. {suggest(cell, _HEADINGS)}")
        if heading and headings.count(heading) > 1:
            raise InputError(f"The table {name} has more than one column named {quote(heading)}. Keep one.")
    first = next(at for at, heading in enumerate(headings) if heading)  # row numbers may stand before it
    lines: list[_Line] = []
    for row in rows:
        line = _Line(*(row[headings.index(heading)] if heading in headings else "" for heading in _HEADINGS))
        if stray := [cell for cell, heading in zip(row[first:], headings[first:], strict=True) if cell and not heading]:
            raise InputError(
                f"In the table {name}, the row {line.title} has {quote(stray[0])} under no heading. "
                "Look for a comma inside a number or a name, and put that cell in quotes."
            )
        if row == header:
            continue
        # Tables name a variable once, beside or above its levels.
        if not line.variable and line.level and lines and (lines[-1].level or not any(lines[-1][1:])):
            line = line._replace(variable=lines[-1].variable)
            lines = lines if lines[-1].level else lines[:-1]
        if not line.variable:
            raise InputError(f"The table {name} has a row with no variable: {listing(filter(None, row))}.")
        lines.append(line)
    used = {roles.outcome, *roles.covariates}
    captions = [
        line
        for line in lines
        if not any(line[1:]) and line.variable not in used and line.variable.casefold() not in _RESERVED
    ]
    if captions:
        notes.append(f"Skipped in {name}, as text with no figures: {listing(line.variable for line in captions)}.")
    return [line for line in lines if line not in captions]


def _figures(name: str, lines: list[_Line], decimal: str | None, notes: list[str]) -> list[list[float]]:
    cells = [cell for line in lines for cell in (line.mean, line.sd)]
    places = [f"In the table {name}, the {what} of {line.title}" for line in lines for what in ("mean", "sd")]
    values = parse_numbers(cells, decimal=decimal, places=places)
    if shares := [(cell, value) for cell, value in zip(cells, values, strict=True) if "%" in cell]:
        notes.append(f"Percentages in {name} were read as shares, so {quote(shares[0][0])} is {shares[0][1]:g}.")
    return values.reshape(-1, 2).tolist()


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _misspelt(line: _Line, roles: Roles) -> str | None:
    """The name that an unused row was probably meant to have. Without it, a level or the comparison would be lost."""
    if line.variable in (roles.outcome, *roles.covariates) or line.variable.casefold() in _RESERVED:
        return None
    known = {_letters(name): name for name in (*_RESERVED, roles.outcome, *roles.covariates)}
    near = difflib.get_close_matches(_letters(line.variable), known, n=1, cutoff=0.8 if line.level else 1.0)
    return known[near[0]] if near else None


def _check_line(name: str, line: _Line, mean: float, sd: float, roles: Roles) -> None:
    place, word = f"In the table {name}, the row {line.title}", line.variable.casefold()
    if math.isnan(mean):
        raise InputError(f"{place} has no number in the mean column.")
    if word in _RESERVED and line.variable in (roles.outcome, *roles.covariates):
        raise InputError(f"{place} could be your column or the study's {word}. Rename the column, or use a JSON table.")
    if meant := _misspelt(line, roles):
        raise InputError(f"{place} nearly matches {quote(meant)}. Spell it the same way, or delete the row.")
    if line.level and (word in _RESERVED or line.variable == roles.outcome):
        raise InputError(f"{place} cannot have a level. Give one figure for {quote(line.variable)}.")
    if not math.isnan(sd) and (line.level or word in _RESERVED):
        advice = "Give the standard error in a row named effect_se." if word == "effect" else "Leave that cell empty."
        raise InputError(f"{place} cannot have an sd. {advice}")
    # 12.000 people are twelve thousand, whatever the other cells suggest.
    if word == "n" and (not mean.is_integer() or (mean < 1000 and re.search(r"[.,]\d{3}$", line.mean))):
        raise InputError(f"{place} holds {quote(line.mean)}. Write the number of people in digits alone.")


def _aggregate(name: str, lines: list[_Line], figures: list[list[float]], roles: Roles) -> Aggregate:
    fields: dict[str, Any] = {"means": {}, "sds": {}}
    seen: dict[str, set[str]] = {}
    for line, (mean, sd) in zip(lines, figures, strict=True):
        _check_line(name, line, mean, sd, roles)
        variable = line.variable.casefold() if line.variable.casefold() in _RESERVED else line.variable
        levels = seen.setdefault(variable, set())
        if levels and (not line.level or levels & {line.level, ""}):
            raise InputError(
                f"The table {name} has more than one row for {line.title}. Keep one arm's figures, with one row for "
                "a variable or one for each of its levels."
            )
        levels.add(line.level)
        if variable in _RESERVED:
            fields[variable] = int(mean) if variable == "n" else mean
        elif variable == roles.outcome:
            fields |= {"outcome_mean": mean, "outcome_sd": None if math.isnan(sd) else sd}
        elif line.level:
            fields["means"].setdefault(variable, {})[line.level] = mean
        else:
            fields["means"][variable] = mean
            fields["sds"] |= {} if math.isnan(sd) else {variable: sd}
    if "n" not in fields:
        raise InputError(f"The table {name} needs a row named n, with the number of people in the mean column.")
    return Aggregate(**fields)


def read_table(path: str, options: Mapping[str, Any], roles: Roles, notes: list[str]) -> Aggregate | None:
    """The table in a file, or None if the file is not one."""
    try:
        cells = read_cells(path, **{key: options[key] for key in ("encoding", "separator", "sheet") if key in options})
    except InputError:
        # It is too large or in another format. If it is faulty, the reader of rows will say so.
        return None
    name = quote(Path(path).name)
    at = _find_header(name, cells, roles)
    if at is None:
        return None
    lines = _lines(name, cells[at], cells[at + 1 :], roles, notes)
    return _aggregate(name, lines, _figures(name, lines, options.get("decimal"), notes), roles)
