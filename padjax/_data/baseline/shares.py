"""The share of people in a row, and which rows are the levels of one variable."""

import re
from collections.abc import Hashable
from typing import NamedTuple

from padjax._data.baseline.cells import Cell, plain_text, whole
from padjax._data.baseline.centres import number, rounding
from padjax._data.baseline.choices import Choices, setting
from padjax._data.baseline.printed import MISSING, Arm, Row
from padjax._data.baseline.words import COUNT
from padjax._errors import InputError
from padjax._files.request import option


class Share(NamedTuple):
    value: float
    rounding: float = 0.0  # how far the printed percentage may be from the true share


class Group(NamedTuple):
    """The rows under a heading that are its levels."""

    rows: list[Row]
    complete: bool  # whether they account for everyone
    shares: dict[Row, float]


def _stated(row: Row) -> str | None:
    """What the label, or else the heading, says that the cell starts with."""
    for label in (row.label, row.heading.label if row.heading else ""):
        text = plain_text(label).casefold()
        if re.search(r"% ?[(\[]n", text):
            return "percent"
        if COUNT.search(text) or re.search(r"[,(—] ?(n|no\.|number)\)?$", text):
            return "count"
        if re.search(r"%|\bpercent", text):
            return "percent" if row.cell and row.cell.shape == "bare" else "count"
        if re.search(r"\b(mean|proportion)\b", text):
            return "mean"
    return None


def _undecided(arm: Arm, row: Row, name: Hashable) -> InputError:
    return InputError(
        f"{arm.place(row)}, which could start with a count or with a percentage. Say which with "
        f"{setting('summary', name, 'count')} or {setting('summary', name, 'percent')}."
    )


def _agrees(share: float, percent: float, cell: Cell) -> bool:
    # Twice the rounding, since some tables cut digits off, or round twice.
    return 100 * share < percent if cell.second_below else abs(100 * share - percent) < 2 * rounding(cell.second)


def _from_fraction(arm: Arm, row: Row, cell: Cell) -> Share:
    people, total = whole(cell.first), whole(cell.third)
    if people is None or not total or not people <= total <= arm.n:
        raise InputError(f"{arm.place(row)}, which is not a number of people out of at most {arm.n:,}.")
    if not cell.second and people and people + total == arm.n:
        raise InputError(f"{arm.place(row)}, which could be a fraction or two counts. Write it as 145 (58%).")
    if cell.second and not _agrees(people / total, number(arm, row, cell.second), cell):
        raise InputError(f"{arm.place(row)}, but that fraction is {people / total:.1%}. Check the cell.")
    return Share(people / total, rounding(cell.second) / 100 if cell.second else 0.0)


def _from_count(arm: Arm, row: Row, cell: Cell, name: Hashable, choices: Choices) -> Share:
    """A cell such as 145 (58%), in which each figure checks the other."""
    people, percent, error = whole(cell.first), number(arm, row, cell.second), rounding(cell.second) / 100
    if people is not None and abs(people / arm.n - percent / 100) <= error:
        return Share(people / arm.n, error)
    chosen = choices.summary_of(name)
    if people is not None and (chosen == "count" or (cell.second_below and _agrees(people / arm.n, percent, cell))):
        return Share(people / arm.n, error)
    is_percent = cell.second_percent or _stated(row) == "count" or COUNT.search(plain_text(" ".join(arm.remarks)))
    # With no words to go by, the cell may be a percentage and then a count.
    reversible = not is_percent and whole(cell.second)
    if reversible and abs(100 * percent / arm.n - number(arm, row, cell.first)) <= rounding(cell.first):
        if people is None or chosen == "percent":
            return Share(percent / arm.n, rounding(cell.first) / 100)
        raise _undecided(arm, row, name)
    # Papers leave those with no value out of a percentage, so it may be of fewer people, but never of more.
    of_fewer = people is not None and people / arm.n - 2 * error <= percent / 100 <= 2 * people / arm.n
    if of_fewer or chosen == "percent":
        return Share(percent / 100, error)
    raise InputError(
        f"{arm.place(row)}, which is not a count with its percentage of {arm.n:,} people. Check the row, and "
        f"{option('n')}. To take the percentage as printed, set {setting('summary', name, 'percent')}."
    )


def _from_one_number(arm: Arm, row: Row, cell: Cell, name: Hashable, choices: Choices) -> Share:
    people = whole(cell.first)
    kind = "percent" if cell.first_percent else choices.own_summary(name) or _stated(row) or choices.summary_of(name)
    if people is not None and (kind == "count" or (kind is None and (people == 0 or people > 100))):
        return Share(people / arm.n)
    value = number(arm, row, cell.first)
    if kind == "percent":
        return Share(value / 100, rounding(cell.first) / 100)
    if kind == "mean" or (people is None and value < 1 and (cell.second or "%" not in "".join(arm.remarks))):
        return Share(value, rounding(cell.first))
    raise _undecided(arm, row, name)


def share(arm: Arm, row: Row, name: Hashable, choices: Choices) -> Share:
    """The share of people that a row gives, for the covariate `name`."""
    cell = arm.cell(row)
    if cell.shape == "fraction":
        found = _from_fraction(arm, row, cell)
    elif cell.shape == "interval" and not cell.first_percent and _stated(row) != "percent":
        raise InputError(f"{arm.place(row)}, but a count or a percentage is needed. Choose with {option('rows')}.")
    elif cell.shape != "pair" or cell.first_percent or _stated(row) == "percent" or re.match("0?[.,]", cell.first):
        found = _from_one_number(arm, row, cell, name, choices)
    else:
        found = _from_count(arm, row, cell, name, choices)
    if not 0 <= found.value <= 1:
        raise InputError(f"{arm.place(row)}, which is {found.value:.0%} of {arm.n:,} people. Check the cell.")
    return found


def is_missing(row: Row) -> bool:
    return bool(MISSING.fullmatch(plain_text(row.label)))


def group(arm: Arm, heading: Row, name: Hashable, choices: Choices) -> Group:
    """A heading's levels. They end where their shares reach 100%, which holds whether or not they were indented."""
    below = [row for row in arm.rows if row.heading == heading and row.name.words and row.text is not None]
    best, gap = Group(below, False, {}), 1.0
    values: dict[Row, float] = {}
    allowed = 0.0
    for at, row in enumerate(below, 1):
        try:
            found = share(arm, row, name, choices)
        except InputError:
            if is_missing(row):  # a bare count of those whom the percentages leave out
                continue
            break
        values[row], allowed = found.value, allowed + found.rounding
        total = sum(values.values())
        if abs(total - 1) <= min(allowed, gap) + 1e-9:
            best, gap = Group(below[:at], True, dict(values)), abs(total - 1)
    return best
