"""The layout of a table as a paper prints it: title, arms, headings, rows and footnotes."""

import dataclasses
import functools
import itertools
import re
from typing import Any, NamedTuple

from padjax._baseline import compact
from padjax._baseline.cells import Cell, is_compound, parse_cell, plain_text, whole
from padjax._baseline.choices import Choices
from padjax._baseline.grids import Grid, is_title
from padjax._baseline.unknowns import unknown_of
from padjax._baseline.words import Name, joined, name_of, tokens
from padjax._errors import InputError
from padjax._files.numbers import proven_marks
from padjax._files.request import option
from padjax._text import join, quote

_pattern = functools.partial(re.compile, flags=re.IGNORECASE)
_PEOPLE = r"(?:patients|participants|subjects|people|persons|observations|women|men|children)"
_SIZE = _pattern(r"\b(?:n|no\.) ?[=:] ?(\d+(?:[., ]\d{3}(?!\d))*)(?![.,]?\d)|\((\d+(?:,\d{3})*) " + _PEOPLE + r"\)")
_SIZE_ROW = _pattern(
    rf"(?:total |overall )?(?:n|no\.|(?:(?:n|no\.?|number) of (?:baseline )?)?{_PEOPLE}|sample size|total)"
    r"(?:\W+(?:n|no))?\W*"
)
_P_VALUE = _pattern(r"[pq](?: test)?|.*\b[pq][ ._-]?val(?:ue)?s?\b.*")
_CONTRAST = _pattern(r"(?:a?smd|asd|std\.? ?diff\w*|(?:absolute )?standardi[sz]ed|difference|95% ci|missing)\b.*")
_ASIDE = _pattern(r"n|no\.|notes?|test(?: statistic)?|statistic|[tfz]|p for .*")
_LABELS = _pattern(r"|levels?|category|categories|statistics?|summary|characteristics?|variables?|units?|label")
_ONE_FIGURE = _pattern(r"sd|se|%|percent|iqr")
_NO_FIGURE = _pattern(r"[-—.·…]*|n/?[aer]|n ?= ?[\d, ]+|\(n ?= ?[\d, ]+\)")
_N = ("n", "N", "No.")
BAND = re.compile(r"[<>\d].*")


class _Line(NamedTuple):
    label: str
    text: str | None
    across: tuple[str, ...] = ()


class Row(NamedTuple):
    place: int
    label: str
    text: str | None  # the chosen arm's cell, or None in a heading
    heading: "Row | None" = None
    across: tuple[str, ...] = ()  # every arm's cell

    @property
    def cell(self) -> Cell | None:
        return parse_cell(self.text) if self.text else None

    @property
    def name(self) -> Name:
        return name_of(self.label)

    @property
    def full_name(self) -> Name:
        return joined(self.heading.name, self.name) if self.heading else self.name

    @property
    def path(self) -> str:
        return f"{self.heading.label}: {self.label}" if self.heading else self.label

    @property
    def title(self) -> str:
        """The label, after its heading's if it means nothing alone."""
        return self.label if self.name.words else self.path


@dataclasses.dataclass(frozen=True)
class PrintedArm:
    """One column of a printed table."""

    file: str = dataclasses.field(compare=False)
    heading: str
    n: int
    rows: list[Row]
    remarks: list[str]  # the title, the header and the footnotes, any of which may say what the cells are
    decimal: str | None
    headings: tuple[str, ...]  # of every arm
    column: int  # this arm's place among them
    mentions_missing: bool  # outside its rows: in a footnote, or over a column

    def place(self, row: Row) -> str:
        """The start of a message about a row."""
        return f"In the table {self.file}, the row {quote(row.title)} holds {quote(row.text)}"

    def cell(self, row: Row) -> Cell:
        if row.cell is None:
            raise InputError(f"{self.place(row)}, which is not a figure such as 61.2 (9.8), 61 [54–68] or 145 (58%).")
        return row.cell


def _is_size_row(row: list[str]) -> bool:
    cells = [cell for cell in row[1:] if not _NO_FIGURE.fullmatch(plain_text(cell))]
    return bool(_SIZE_ROW.fullmatch(plain_text(row[0])) and cells) and all(map(parse_cell, cells))


def is_printed(grid: Grid, covariates: list[Any] | None) -> bool:
    """Whether the cells are summaries with a label in each row, and not one row for each person."""
    compound = {at for row in grid for at, cell in enumerate(row) if at and is_compound(cell)}
    for row in grid if covariates else ():
        # A header of rows names every column that has such cells. A table's row for its one covariate does not.
        if set(covariates or ()) <= set(row) and all(row[at] and not parse_cell(row[at]) for at in compound):
            return False
    labels = [row[0] for row in grid if row[0] and any(map(parse_cell, row[1:]))]
    sizes = sum(_is_size_row(_rejoined(row)) for row in grid) == 1
    sizes = sizes or any(_SIZE.search(plain_text(" ".join(row[1:]))) for row in grid[:5])
    varied = 2 * len(set(labels)) > len(labels) and any(re.search(r"[^\W\d]", row[0]) for row in grid[1:] or grid)
    return (bool(compound) and (varied or sizes)) or (sizes and varied)


def _is_body(row: list[str]) -> bool:
    """Arms may be named 0 and 1, so numbers alone do not end the header."""
    is_header = is_title(row[0]) or _LABELS.fullmatch(plain_text(row[0]))
    return any(map(is_compound, row[1:])) or (not is_header and any(map(parse_cell, row[1:])))


def _has_digits(row: list[str]) -> bool:
    """Whether a row has figures in any form, as a header, or a footnote cut at its commas, does not."""
    counts_missing = unknown_of(row[0]) is not None and any(map(_SIZE.fullmatch, row[1:]))
    return counts_missing or any(re.match(r"[-<>]?\.?\d|N[AR]$", cell) for cell in row[1:])


def _continues_header(row: list[str]) -> bool:
    is_heading = all(_NO_FIGURE.fullmatch(plain_text(cell)) for cell in row[1:])
    return bool(_LABELS.fullmatch(plain_text(row[0]))) or not (is_heading or _has_digits(row))


def _sections(grid: Grid) -> tuple[Grid, Grid, Grid, Grid]:
    """The title, the header, the body and the footnotes."""
    first = next((at for at, row in enumerate(grid) if _is_body(row)), len(grid))
    stop = max((at + 1 for at in range(first, len(grid)) if any(map(parse_cell, grid[at][1:]))), default=first)
    while stop < len(grid) and _has_digits(grid[stop]):
        stop += 1
    above = [at for at in range(first) if any(grid[at][1:]) and not is_title(grid[at][0])]
    if above:
        start, end = above[0], max(at for at in above if at == above[0] or _continues_header(grid[at])) + 1
    else:
        start = end = sum(is_title(row[0]) for row in grid[:first])
    return grid[:start], grid[start:end], grid[end:stop], grid[stop:]


def _has_levels_column(headings: list[str], body: Grid) -> bool:
    """Whether the second column holds labels too."""
    cells = [row[1] for row in body if row[1]]
    if len(headings) < 3 or not _LABELS.fullmatch(headings[1]) or any(map(is_compound, cells)):
        return False
    return bool(headings[1]) or any(headings[2:]) or not all(map(parse_cell, cells))


def _rejoined(row: list[str]) -> list[str]:
    """Undo the split of a label such as `Age, years` that was typed without quotes. No arm's cell is such a word."""
    while len(row) > 2 and re.search(r"[^\W\d]|%", row[1]) and not name_of(f", {row[1]}").words:
        if parse_cell(row[1]) or _NO_FIGURE.fullmatch(plain_text(row[1])):
            break
        row = [f"{row[0]}, {row[1]}", *row[2:], ""]
    return row


def _check_alignment(name: str, headings: list[str], body: Grid, first: int) -> None:
    """Figures that have slipped to the right would be credited to the wrong arm."""
    if 2 * sum(is_compound(row[0]) for row in body) > sum(bool(row[0]) for row in body):
        raise InputError(f"The table {name} has figures in its first column. Put the rows' labels there.")
    arms_named = any(heading for heading in headings[first:])
    for row in body:
        for heading, cell in zip(headings[first:], row[first:], strict=True):
            text = plain_text(cell)
            if _SIZE.search(text) and not (parse_cell(cell) or _NO_FIGURE.fullmatch(text) or text in heading):
                raise InputError(f"{name} has a second header, with {quote(cell)}. Keep one table to a file or sheet.")
            under_p = _P_VALUE.fullmatch(heading) and is_compound(cell)
            if under_p or (arms_named and not heading and parse_cell(cell)):
                raise InputError(
                    f"In the table {name}, the row {quote(row[0])} has {quote(cell)} under "
                    f"{quote(heading) if heading else 'no heading'}. Give each column a heading, the labels' "
                    "included, and put any cell that has a comma in quotes."
                )


def _is_arm(heading: str, cells: list[str]) -> bool:
    """An arm may be named Test or N, so such a heading rules a column out only if its cells are single numbers."""
    if _SIZE.search(heading):
        return True
    is_aside = _ASIDE.fullmatch(heading) and not any(map(is_compound, cells))
    return not (is_aside or _P_VALUE.fullmatch(heading) or _CONTRAST.fullmatch(heading))


def _choose(name: str, arms: dict[int, str], wanted: str | int | None) -> int:
    if wanted is None and len(arms) == 1:
        return next(iter(arms))
    offered = join((f"{place} for {quote(heading)}" for place, heading in enumerate(arms.values(), 1)), 12)
    advice = f"Set {option('column')} to words from its heading, or to its place: {offered}."
    if wanted is None:
        raise InputError(f"The table {name} has {len(arms)} columns of figures, and one must be chosen. {advice}")
    words = tokens(plain_text(str(wanted)))
    if isinstance(wanted, str):
        named = {at: tokens(_SIZE.sub("", heading)) for at, heading in arms.items()}
        found = [at for at in arms if words in (named[at], tokens(arms[at]))]
        if not found and not wanted.isdecimal():
            found = [at for at in arms if words and f" {' '.join(words)} " in f" {' '.join(named[at])} "]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"In the table {name}, {quote(wanted)} fits {len(found)} columns. {advice}")
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(arms):
        return list(arms)[int(wanted) - 1]
    raise InputError(f"The table {name} has no column {quote(wanted)}. {advice}")


def _labelled(body: Grid, first: int, arms: list[int], chosen: int) -> list[_Line]:
    """Each row's label and cell, with a variable that stands beside its levels made into a heading above them."""
    lines: list[_Line] = []
    variable = ""
    for row in body:
        label, level = row[0], row[1] if first == 2 else ""
        empty = all(_NO_FIGURE.fullmatch(plain_text(row[at])) for at in arms)
        if label and level and (name_of(f", {level}").words or level == "N") and not _is_size_row(row[:1] + row[2:]):
            lines += [_Line(label, None)] if label != variable else []
            variable, label = label, level
        elif label:
            variable, label = label, f"{label}, {level}" if level else label
        else:
            label = level
        # R's tableone prints one level of two as "sex = M (%)".
        if len(label) < 300 and (inline := re.fullmatch(r"([^(]+?) = (.+?) ?\(%\)", label)):
            label = f"{inline[1]}: {inline[2]}, n (%)"
        text = None if empty else row[chosen]
        if size := _SIZE.fullmatch(plain_text(row[chosen]).strip("()")):
            text = size[1] if unknown_of(label) else text
        lines.append(_Line(label, text, tuple(row[at] for at in arms)))
    return lines


def _expanded(line: _Line, n: int) -> list[_Line]:
    """A line for each figure, where one cell holds several."""
    if levels := compact.split_levels(line.label, line.text, n):
        return [_Line(*level) for level in levels]
    missing = compact.missing_count(line.text)
    return [line, _Line("Missing", missing)] if missing else [line]


def _with_unlisted(lines: list[_Line], n: int) -> list[_Line]:
    """A row `n` just under a heading implies a row of missing values, unless the table lists them too."""
    lines = list(lines)
    for at, (heading, line) in enumerate(itertools.pairwise(lines), 1):
        known = whole(line.text or "") if heading.text is None and plain_text(line.label) in _N else None
        if known and known < n:
            levels = itertools.takewhile(lambda level: level.text is not None, lines[at:])
            if not any(unknown_of(level.label) for level in levels):
                lines[at] = _Line(f"Missing ({n:,} less {known:,})", f"{n - known}/{n}")
    return lines


def _rows(lines: list[_Line]) -> list[Row]:
    """Rows under their headings. Indents are lost in most files, so the words decide."""
    rows: list[Row] = []
    heading = variable = None
    for label, text, across in lines:
        row, plain = Row(len(rows), label, text, across=across), plain_text(label)
        if plain in _N and row.cell and row.cell.shape == "bare":
            continue  # the table's size, or the number in whom one variable was measured
        if text is None and (row.name.words or not variable):
            heading = variable = row
        elif not row.name.words and plain not in ("N (%)", "Y"):
            row = row._replace(heading=variable)  # "Mean (SD)" belongs to the last variable named
        else:
            row = row._replace(heading=heading)
            variable = variable if unknown_of(label) or BAND.fullmatch(plain) else row
        rows.append(row)
    return rows


def _size(name: str, heading: str, lines: list[_Line], title: str) -> int:
    sizes = {whole(found[1] or found[2]) for found in _SIZE.finditer(heading)}
    for at, (label, text, _) in enumerate(lines):
        cell, plain = parse_cell(text or ""), plain_text(label)
        # Further down, a row named n or Total may count only those with one variable, so it is the last resort.
        last_resort = not sizes and (len(plain) > 5 or at == len(lines) - 1)
        if cell and _SIZE_ROW.fullmatch(plain) and (at == 0 or (last_resort and cell.shape == "bare")):
            sizes |= set() if re.match(r"(?i)(wo)?men|children", plain) else {whole(cell.first)}
    sizes = sizes or {whole(found[1] or found[2]) for found in _SIZE.finditer(title)}
    known = sorted(size for size in sizes if size is not None)
    if not known and lines and _SIZE_ROW.fullmatch(plain_text(lines[0].label)) and lines[0].text:
        raise InputError(
            f"The table {name} gives its size as {quote(lines[0].text)}, which is not a whole number of people. If the "
            f"table is weighted, give its effective size with {option('n')}."
        )
    if len(known) != 1:
        cause = f"gives both {join(map(str, known))} as" if known else "has no heading such as (N=250), or row n, with"
        raise InputError(f"The table {name} {cause} the number of people. Give it with {option('n')}.")
    return known[0]


def parse(name: str, grid: Grid, choices: Choices, decimal: str | None) -> PrintedArm:
    """The chosen arm of a table for which `is_printed` holds."""
    title, header, body, footnotes = _sections(grid)
    headings = [plain_text(" ".join(row[at] for row in header)) for at in range(len(grid[0]))]
    first = 2 if _has_levels_column(headings, body) else 1
    body = [_rejoined(row) for row in body] if first == 1 else body
    _check_alignment(name, headings, body, first)
    numeric = {at: headings[at] for at in range(first, len(headings)) if any(parse_cell(row[at]) for row in body)}
    arms = {at: heading for at, heading in numeric.items() if _is_arm(heading, [row[at] for row in body])}
    if not arms or any(_ONE_FIGURE.fullmatch(plain_text(row[at])) for row in header for at in arms if len(numeric) > 1):
        raise InputError(
            f"The table {name} needs each arm's figures in one column, as 61.2 (9.8) and 145 (58%). "
            "Or give it the header variable,mean,sd."
        )
    chosen = _choose(name, arms, choices.column)
    lines = _labelled(body, first, list(arms), chosen)
    captions = [", ".join(filter(None, row)) for row in (*title, *footnotes)]
    sole_title = plain_text(" ".join([*captions[: len(title)], headings[0]])) if len(arms) == 1 else ""
    n = _size(name, arms[chosen], lines, sole_title) if choices.n is None else choices.n
    rows = _rows([part for line in _with_unlisted(lines, n) for part in _expanded(line, n)])
    marks = proven_marks(number for row in rows if row.cell for number in row.cell[1:4])
    decimal = decimal or (marks.pop() if len(marks) == 1 else None)
    remarks = [*captions, headings[0], arms[chosen]]
    prose = (*captions, *headings, *(row.label for row in rows if row.text is None and re.search(r"\d", row.label)))
    mentions_missing = any("missing" in tokens(text) for text in prose)
    place = list(arms).index(chosen)
    return PrintedArm(name, arms[chosen], n, rows, remarks, decimal, tuple(arms.values()), place, mentions_missing)
