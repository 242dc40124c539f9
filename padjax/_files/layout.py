"""Where a table starts and ends among the titles, units, totals and footnotes around it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from padjax._files.numbers import MISSING, interpret
from padjax._files.request import tidy

Cells = Sequence[str]

_TOTAL = re.compile(
    r"(?i)(?:(?:grand|sub|overall|column)[ -]?)?"
    r"(?:totals?|sum|mean|average|gesamt|insgesamt|summe|totale|totaal|somme|итого|合計|合计)"
    r"(?: général| general| geral| ?\(.*\))? ?:?"
)
_FOOTNOTE = re.compile(r"(?i)(?:sources?|notes?|quelle|exported|generated)\b.*[: ]|[*†©]|# |```|\(\d+ rows?\b")
_PLAIN_NUMBER = re.compile(r"-?[0-9]+\.?[0-9]*")


def is_number(cell: str) -> bool:
    return bool(_PLAIN_NUMBER.fullmatch(cell)) or interpret(tidy(cell)) is not None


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
    # The first column may hold row names, which R and pandas write without a name.
    needed = used - {min(used)} or used

    def filled(row: Cells) -> set[int]:
        return {position for position, cell in enumerate(row) if cell}

    def wide(row: Cells) -> bool:
        comment = row[0].startswith(("# ", "```")) and len(filled(row)) < len(used)
        return not comment and 2 * len(filled(row) & needed) >= len(needed)

    def names_all(row: Cells) -> bool:
        names = [cell for cell in row if cell]
        words = MISSING.isdisjoint(names) and not any(map(is_number, names))
        return words and needed <= filled(row) and len(set(names)) == len(names)

    first = next((index for index, row in enumerate(rows) if wide(row)), 0)
    # Group names or export details can be wide too. Only words above numbers show that a later row is the header.
    for index in range(first, len(rows) - 1):
        row = rows[index]
        if names_all(row) and (index == first or number_columns(body(rows)) & needed):
            return index
        if index > first and needed <= filled(row) and any(map(is_number, row)):
            break
    return first


def looks_like_data(header: Cells, below: Sequence[Cells]) -> bool:
    """Whether the supposed names are numbers above numbers, other than years or a count from 0."""
    if not any(map(is_number, header)):
        return False
    cells = [header[position] for position in sorted(number_columns(below)) if position < len(header)]
    cells = [cell for cell in cells if cell not in MISSING]
    if not cells or not all(map(is_number, cells)):
        return False
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 5 for cell in cells):
        return True
    values = [int(cell) for cell in cells]
    years = all(1800 <= value <= 2200 for value in values) and all(a < b for a, b in pairwise(values))
    return len(values) < 2 or not (years or values == list(range(len(values))))


def lacks_row_names(header: Cells, rows: Sequence[Cells], comma: bool) -> bool:
    """Whether the rows start with a name for which the header has no cell, as R's write.table leaves them."""
    names = [row[0] for row in rows]
    longer = Counter(map(len, rows)).most_common(1)[0][0] == len(header) + 1 and any(row[-1] for row in rows)
    if not longer or len(set(names)) < len(names):
        return False
    # A bare comma in every row, as in 1,5 or Smith, J, lengthens the rows too.
    counted = names == [str(number + 1) for number in range(len(names))]
    return not comma or counted or number_columns(rows) & {0, 1} == {1}


def count_captions(rows: Sequence[Cells], missing: frozenset[str]) -> int:
    """How many of the rows under the header describe the columns."""
    for index, row in enumerate(rows[:2]):
        # Qualtrics writes its questions and then these codes.
        if any(cell.startswith('{"ImportId"') for cell in row):
            return index + 1
    found = 0
    # Each further caption needs more rows of data as evidence.
    while len(rows) > 2 * found + 1 and _is_caption(rows[found], rows[found + 1 :], missing):
        found += 1
    return found


def _is_caption(row: Cells, below: Sequence[Cells], missing: frozenset[str]) -> bool:
    """Words over most columns of numbers, and none seen again."""
    if any(map(is_number, row)):
        return False
    numeric = number_columns(body(below))
    words = {position for position, cell in enumerate(row) if cell not in MISSING and cell not in missing}
    if len(words & numeric) < 2 or 2 * len(words & numeric) <= len(numeric):
        return False
    return not any(position < len(other) and other[position] == row[position] for other in below for position in words)


def may_end_data(row: Cells) -> bool:
    """Whether a last row could be a total or a note, judged by itself."""
    cells = [cell for cell in row if cell]
    if not cells or _TOTAL.fullmatch(cells[0]) or _FOOTNOTE.match(cells[0]):
        return True
    return 2 * len(cells) <= len(row) and not any(map(is_number, cells))


def count_scattered_notes(rows: Sequence[Cells], above: Sequence[Cells], missing: frozenset[str]) -> int:
    """How many last rows are a few words each, spread with no regard for the columns. `above` are earlier rows."""
    seen = Counter(cell for row in (*above, *rows) for cell in enumerate(row))
    run: list[list[int]] = []
    for row in reversed(rows[1:]):
        filled = [position for position, cell in enumerate(row) if cell]
        data = any(seen[at, row[at]] > 1 or is_number(row[at]) or row[at] in MISSING | missing for at in filled)
        if data or 2 * len(filled) > max(map(len, rows)):
            break
        run.append(filled)
    table = [*above, *rows[: len(rows) - len(run)]]
    # Records with gaps have no words among numbers, and do not lack the first cell that all others have.
    misplaced = any(number_columns(body(table)).intersection(filled) for filled in run)
    indented = any(filled[0] for filled in run) and all(row[0] for row in table)
    return len(run) if len(run) > 1 and (misplaced or indented) else 0


def is_footer(row: Cells, above: Sequence[Cells], set_apart: bool) -> bool:
    """Whether a last row is a total or a footnote. `set_apart` says that it follows a gap or has too few cells."""
    cells = [(position, cell) for position, cell in enumerate(row) if cell]
    position, label = cells[0]
    neighbours = [other[position] for other in above if position < len(other)]
    # A label that other rows have too, such as a total hip replacement, is data.
    if is_number(label) or label in MISSING or label in neighbours or max(map(len, above), default=0) < 2:
        return False
    if _TOTAL.fullmatch(label):
        return all(cell in MISSING or cell == "-" or is_number(cell) for _, cell in cells[1:])
    if _FOOTNOTE.match(label):
        return len(cells) == 1 or len(row) < len(above[0])
    return len(cells) == 1 and " " in label and (set_apart or position in number_columns(body(above)))
