"""Percentages of a row's total across the arms, which say nothing about the share within an arm."""

import itertools
import re
from typing import NamedTuple

from padjax._baseline.cells import parse_cell, plain_text, whole
from padjax._baseline.centres import rounding
from padjax._baseline.printed import PrintedArm, Row

_DECLARED = re.compile(
    r"\brow[ -]?(?:wise )?(?:%|percent|proportion)|(?:%|percentages?|percent)[^.;%]{0,30}?"
    r"\b(?:(?:by|of|across|within|per) (?:the |each )?rows?\b|row-?wise)",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"\b(?:total|overall|all|combined|whole|entire)\b", re.IGNORECASE)


class _Figures(NamedTuple):
    people: int | None = None
    percent: float | None = None
    error: float = 0.0  # twice the percentage's rounding, since some tables cut digits off

    def is_share_of(self, total: int) -> bool:
        if self.people is None or self.percent is None:
            return not self.people
        return total > 0 and abs(100 * self.people / total - self.percent) < self.error


def _figures(text: str, percent_first: bool) -> _Figures:
    cell = parse_cell(text)
    if cell is None or cell.shape == "plus_minus":
        return _Figures()
    inside = cell.second if cell.shape in ("pair", "fraction") else ""
    people, percent = (inside, cell.first) if percent_first or cell.first_percent else (cell.first, inside)
    if not re.fullmatch(r"\d{0,3}[.,]?\d+", percent):
        return _Figures(whole(people))
    return _Figures(whole(people), float(percent.replace(",", ".")), 2 * rounding(percent))


def declared(arm: PrintedArm, row: Row) -> bool:
    """Whether the table's words speak of row percentages, and of no others."""
    words = plain_text(". ".join([row.label, row.heading.label if row.heading else "", *arm.remarks]))
    return bool(_DECLARED.search(words)) and not re.search(r"(?i)\bcol(?:umns?)?\b", words)


def _shares_out(cells: list[_Figures]) -> bool:
    """Whether each of these cells is a percentage of their sum."""
    total = sum(cell.people or 0 for cell in cells)
    return all(cell.is_share_of(total) for cell in cells)


def fits_counts(arm: PrintedArm, row: Row, percent_first: bool) -> bool:
    """Whether the arm's percentage is of the counts in neighbouring arms, or of the count in a column of totals."""
    cells = [_figures(text, percent_first) for text in row.across]
    if len(cells) < 2 or not (own := cells[arm.column]).people or own.percent is None:
        return False
    others = [at for at in range(len(cells)) if at != arm.column]
    for start, stop in itertools.combinations(range(len(cells) + 1), 2):
        run = cells[start:stop]
        is_among = start <= arm.column < stop and (len(run) == len(cells) or own.percent < 100)
        is_their_total = own.percent == 100 and sum(cell.people or 0 for cell in run) == own.people
        if len(run) > 1 and (is_among or is_their_total) and _shares_out(run):
            return True
    totals = (cells[at].people or 0 for at in others if _TOTAL.search(arm.headings[at]))
    return any(total > own.people and own.is_share_of(total) for total in totals)


def _percentages(arm: PrintedArm, row: Row) -> list[_Figures]:
    """A row's lone percentages, outside any column of totals."""
    texts = [text for text, heading in zip(row.across, arm.headings, strict=False) if not _TOTAL.search(heading)]
    is_bare = row.cell is not None and row.cell.shape == "bare"
    in_percent = "%" in f"{row.label}{row.text}{row.heading.label if row.heading else ''}{arm.heading}"
    return [_figures(text, percent_first=True) for text in texts] if is_bare and in_percent else []


def _sum_to_100(cells: list[_Figures]) -> bool:
    return len(cells) > 1 and abs(sum(cell.percent or 0 for cell in cells) - 100) < sum(c.error for c in cells) / 2


def fits_percentages(arm: PrintedArm, row: Row) -> bool:
    """Whether a table with no counts sums to 100% across. One row may by chance, and then so does its complement."""
    rows = [cells for other in arm.rows if (cells := _percentages(arm, other))]
    distinct = {frozenset(cell.percent for cell in cells) for cells in rows}
    return _sum_to_100(_percentages(arm, row)) and len(distinct) > 1 and all(map(_sum_to_100, rows))


def fits_fractions(row: Row, total: int | None) -> bool:
    """Whether cells such as 30/55 and 25/55 share out this denominator."""
    cells = [cell for text in row.across if (cell := parse_cell(text)) and cell.shape == "fraction"]
    parts = [whole(cell.first) or 0 for cell in cells if whole(cell.third) == total and cell.first != cell.third]
    return len(parts) > 1 and sum(parts) == total
