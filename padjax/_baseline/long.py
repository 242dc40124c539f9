"""A baseline table in padjax's own layout: the header variable,level,mean,sd, and one figure to a cell."""

import dataclasses
import difflib
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

from padjax._baseline.choices import InUse
from padjax._errors import InputError
from padjax._files import parse_numbers
from padjax._files.request import option
from padjax._text import listing, quote, suggest

_HEADINGS = ("variable", "level", "mean", "sd", "median")
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_RESERVED = ("n", "effect", "effect_se")
MOST_TITLES = 30


class _Entry(NamedTuple):
    variable: str
    level: str
    mean: str
    sd: str
    median: str

    @property
    def title(self) -> str:
        return quote(f"{self.variable} = {self.level}" if self.level else self.variable)


def find_header(name: str, cells: list[list[str]], in_use: InUse | None) -> int | None:
    """The row at which this layout starts, or None if the cells have another."""
    for at, row in enumerate(cells[: MOST_TITLES + 1]):
        words = {cell.casefold() for cell in row if cell}
        ours = words <= set(_HEADINGS)
        if "variable" not in words or not ("mean" in words or ("median" in words and ours)):
            continue
        if in_use is None or not set(in_use.covariates) <= set(row):
            return at
        if ours:
            raise InputError(
                f"{name} could be a baseline table or a file of rows, because its header also names the covariates. "
                f"Rename {listing(in_use.covariates)}, or give the table as JSON."
            )
        return None
    return None


def _lines(name: str, header: list[str], rows: list[list[str]]) -> list[_Entry]:
    headings = [cell.casefold() for cell in header]
    for cell, heading in zip(header, headings, strict=True):
        if heading and heading not in (*_HEADINGS, *_REMARKS):
            raise InputError(f"The table {name} has the unknown column {quote(cell)}. {suggest(cell, _HEADINGS)}")
        if heading and headings.count(heading) > 1:
            raise InputError(f"The table {name} has more than one column named {quote(heading)}. Keep one.")
    first = next(at for at, heading in enumerate(headings) if heading)  # row numbers may stand before it
    lines: list[_Entry] = []
    for row in rows:
        line = _Entry(*(row[headings.index(heading)] if heading in headings else "" for heading in _HEADINGS))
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
    return lines


def _figures(name: str, lines: list[_Entry], decimal: str | None, notes: list[str]) -> list[list[float]]:
    cells = [cell for line in lines for cell in (line.mean, line.sd, line.median)]
    places = [f"In the table {name}, the {what} of {line.title}" for line in lines for what in _HEADINGS[2:]]
    values = parse_numbers(cells, decimal=decimal, places=places)
    if shares := [(cell, value) for cell, value in zip(cells, values, strict=True) if "%" in cell]:
        notes.append(f"Percentages in {name} were read as shares, so {quote(shares[0][0])} is {shares[0][1]:g}.")
    return values.reshape(-1, 3).tolist()


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _misspelt(line: _Entry, in_use: InUse) -> str | None:
    """The name that an unused row was probably meant to have. Without it, a level or the comparison would be lost."""
    if line.variable in in_use.names or line.variable.casefold() in _RESERVED:
        return None
    known = {_letters(name): name for name in (*_RESERVED, *in_use.names)}
    near = difflib.get_close_matches(_letters(line.variable), known, n=1, cutoff=0.8 if line.level else 1.0)
    return known[near[0]] if near else None


def _check_names(name: str, line: _Entry, in_use: InUse) -> None:
    place, word = f"In the table {name}, the row {line.title}", line.variable.casefold()
    if not any(line[1:]):
        if line.variable in in_use.names:
            raise InputError(f"{place} has no number in the mean column.")
        return
    if word in _RESERVED and line.variable in in_use.names:
        raise InputError(f"{place} could be your column or the study's {word}. Rename the column, or use a JSON table.")
    if meant := _misspelt(line, in_use):
        raise InputError(f"{place} nearly matches {quote(meant)}. Spell it the same way, or delete the row.")
    if line.variable == in_use.outcome and line.level:
        raise InputError(f"{place} cannot have a level. Give one figure for {quote(line.variable)}.")
    if line.variable == in_use.outcome and line.median:
        raise InputError(f"{place} is the outcome, which is compared by its mean. Leave its median empty.")


def _check_figures(name: str, line: _Entry, mean: float, sd: float, median: float) -> None:
    place, word = f"In the table {name}, the row {line.title}", line.variable.casefold()
    single = bool(line.level) or word in _RESERVED
    if math.isnan(mean) and (single or math.isnan(median)):
        raise InputError(f"{place} has no number in the mean column.")
    if line.level and word in _RESERVED:
        raise InputError(f"{place} cannot have a level. Give one figure for {quote(line.variable)}.")
    if single and not math.isnan(sd):
        advice = "Give the standard error in a row named effect_se." if word == "effect" else "Leave that cell empty."
        raise InputError(f"{place} cannot have an sd. {advice}")
    if single and not math.isnan(median):
        raise InputError(f"{place} cannot have a median. Leave that cell empty.")
    # 12.000 people are twelve thousand, whatever the other cells suggest.
    if word == "n" and (not mean.is_integer() or (mean < 1000 and re.search(r"[.,]\d{3}$", line.mean))):
        raise InputError(f"{place} holds {quote(line.mean)}. Write the number of people in digits alone.")


def _fields(name: str, lines: list[_Entry], figures: list[list[float]]) -> dict[str, Any]:
    fields: dict[str, Any] = {"means": {}, "sds": {}, "medians": {}}
    seen: dict[str, set[str]] = {}
    for line, (mean, sd, median) in zip(lines, figures, strict=True):
        _check_figures(name, line, mean, sd, median)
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
        elif line.level:
            fields["means"].setdefault(variable, {})[line.level] = mean
        else:
            for field, figure in (("means", mean), ("sds", sd), ("medians", median)):
                fields[field] |= {} if math.isnan(figure) else {variable: figure}
    return fields


@dataclasses.dataclass(frozen=True)
class LongTable:
    """The file's lines. Names are taken literally, so all that waits for the source is which row is the outcome."""

    name: str = dataclasses.field(compare=False)
    lines: list[_Entry]
    notes: list[str] = dataclasses.field(compare=False)

    def match(self, fields: Mapping[str, Any], in_use: InUse, notes: list[str]) -> dict[str, Any]:
        """The changes to `fields` that move the outcome's row from the means to the published results."""
        for line in self.lines:
            _check_names(self.name, line, in_use)
        notes += self.notes
        if in_use.outcome not in fields["means"]:
            return {}
        if fields["outcome_mean"] is not None:
            raise InputError(
                f"The table {self.name} has a row for {quote(in_use.outcome)}, so leave out {option('outcome_mean')}."
            )
        means, sds = dict(fields["means"]), dict(fields["sds"])
        mean, sd = means.pop(in_use.outcome), sds.pop(in_use.outcome, fields["outcome_sd"])
        return {"means": means, "sds": sds, "outcome_mean": mean, "outcome_sd": sd}


def parse(name: str, cells: list[list[str]], decimal: str | None, in_use: InUse | None) -> dict[str, Any]:
    """The arguments of `Aggregate` in cells that start at the header, with the lines that they came from."""
    lines = _lines(name, cells[0], cells[1:])
    if in_use is not None:  # a fault in a name is the likelier cause of any in the figures
        for line in lines:
            _check_names(name, line, in_use)
    notes = []
    captions = [line for line in lines if not any(line[1:]) and line.variable.casefold() not in _RESERVED]
    if captions:
        notes.append(f"Skipped in {name}, as text with no figures: {listing(line.variable for line in captions)}.")
    filled = [line for line in lines if line not in captions]
    return _fields(name, filled, _figures(name, filled, decimal, notes)) | {"_unmatched": LongTable(name, lines, notes)}
