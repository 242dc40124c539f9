"""Where a table starts and ends among the titles, units, totals and footnotes around it."""

import re
from collections.abc import Sequence
from itertools import pairwise

from padjax._files.numbers import MISSING, interpret
from padjax._files.request import tidy

Cells = Sequence[str]

TOTAL = re.compile(
    r"(?i)(?:(?:grand|sub|overall|column)[ -]?)?"
    r"(?:totals?|sum|mean|average|gesamt|insgesamt|summe|totale|totaal|somme|итого|合計|合计)"
    r"(?: général| general| geral| ?\(.*\))? ?:?"
)
_FOOTNOTE = re.compile(r"(?i)(?:sources?|notes?|quelle|exported|generated)\b.*[: ]|[*†©]|# |```|\(\d+ rows?\b")


def is_number(cell: str) -> bool:
    return interpret(tidy(cell)) is not None


def is_blank(cells: Cells) -> bool:
    return not "".join(cells).strip()


def number_columns(rows: Sequence[Cells]) -> set[int]:
    """The positions at which these trimmed rows have numbers at least as often as words."""
    votes: dict[int, int] = {}
    for row in rows:
        for position, cell in enumerate(row):
            if cell not in MISSING:
                votes[position] = votes.get(position, 0) + (1 if is_number(cell) else -1)
    return {position for position, vote in votes.items() if vote >= 0}


def body(rows: Sequence[Cells]) -> Sequence[Cells]:
    """Some rows from far enough down to be data, whatever stands above the table."""
    return rows[max(len(rows) // 2, 1) :][:20] or rows


def find_header(rows: Sequence[Cells]) -> int:
    """The index of the row of column names among the first trimmed, non-blank rows."""
    used = {position for row in body(rows) for position, cell in enumerate(row) if cell}
    numeric = number_columns(body(rows))
    # The first column may hold row names, which R and pandas write without a name.
    needed = used - {min(used)} or used

    def filled(row: Cells) -> set[int]:
        return {position for position, cell in enumerate(row) if cell}

    def wide(row: Cells) -> bool:
        comment = row[0].startswith(("# ", "```")) and len(filled(row)) < len(used)
        return not comment and 2 * len(filled(row) & needed) >= len(needed)

    def names_all(row: Cells) -> bool:
        names = [cell for cell in row if cell]
        return needed <= filled(row) and len(set(names)) == len(names) and not any(map(is_number, names))

    first = next((index for index, row in enumerate(rows) if wide(row)), 0)
    # Group names or export details can be wide too. Only words above numbers show that a later row is the header.
    for index in range(first, len(rows) - 1):
        row = rows[index]
        if names_all(row) and (index == first or numeric & needed) and not MISSING.intersection(filter(None, row)):
            return index
        if index > first and needed <= filled(row) and any(map(is_number, row)):
            break
    return first


def looks_like_data(header: Cells, below: Sequence[Cells]) -> bool:
    """Whether the supposed names are numbers above numbers, other than years or a count from 0."""
    cells = [header[position] for position in sorted(number_columns(below)) if position < len(header)]
    cells = [cell for cell in cells if cell not in MISSING]
    if not cells or not all(map(is_number, cells)):
        return False
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 5 for cell in cells):
        return True
    values = [int(cell) for cell in cells]
    years = all(1800 <= value <= 2200 for value in values) and all(a < b for a, b in pairwise(values))
    return len(values) < 2 or not (years or values == list(range(len(values))))


def is_units_row(row: Cells, below: Sequence[Cells], missing: frozenset[str]) -> bool:
    """Whether the row under the header describes the columns: words over most numbers, and none seen again."""
    numeric = number_columns(body(below)) if below else set()
    words = {position for position, cell in enumerate(row) if cell not in MISSING and cell not in missing}
    if any(map(is_number, row)) or len(words & numeric) < 2 or 2 * len(words & numeric) <= len(numeric):
        return False
    return not any(position < len(other) and other[position] == row[position] for other in below for position in words)


def is_footer(row: Cells, above: Sequence[Cells], set_apart: bool) -> bool:
    """Whether a last row is a total or a footnote. `set_apart` says that it follows a gap or has too few cells."""
    cells = [(position, cell) for position, cell in enumerate(row) if cell]
    position, label = cells[0]
    neighbours = [other[position] for other in above if position < len(other)]
    # A label that other rows have too, such as a total hip replacement, is data.
    if is_number(label) or label in MISSING or label in neighbours or max(map(len, above), default=0) < 2:
        return False
    if TOTAL.fullmatch(label):
        return all(cell in MISSING or cell == "-" or is_number(cell) for _, cell in cells[1:])
    if _FOOTNOTE.match(label):
        return len(cells) == 1 or len(row) < len(above[0])
    return len(cells) == 1 and " " in label and (set_apart or position in number_columns(body(above)))
