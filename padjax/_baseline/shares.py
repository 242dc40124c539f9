"""The share of people in a row, and which rows are the levels of one variable."""

import itertools
import re
from collections.abc import Hashable, Iterable
from typing import Literal, NamedTuple

from padjax._baseline import row_percentages
from padjax._baseline.cells import Cell, plain_text, whole
from padjax._baseline.centres import number, rounding
from padjax._baseline.choices import Choices, setting
from padjax._baseline.printed import PrintedArm, Row
from padjax._baseline.unknowns import unknown_of
from padjax._baseline.words import COUNT
from padjax._errors import InputError
from padjax._files.request import option


class Share(NamedTuple):
    value: float
    rounding: float = 0.0  # how far the printed percentage may be from the true share
    people: int | None = None
    base: Literal["everyone", "fewer", "unstated"] = "unstated"  # whom `value` is a share of
    may_be_across: bool = False  # whether it also fits the row's total across the arms


class LevelGroup(NamedTuple):
    """The rows under a heading that are its levels."""

    rows: list[Row]
    complete: bool  # whether they account for everyone
    shares: dict[Row, float]


NO_GROUP = LevelGroup([], False, {})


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


def _undecided(arm: PrintedArm, row: Row, name: Hashable) -> InputError:
    return InputError(
        f"{arm.place(row)}, which could start with a count or with a percentage. Say which with "
        f"{setting('summary', name, 'count')} or {setting('summary', name, 'percent')}."
    )


def _agrees(share: float, percent: float, cell: Cell) -> bool:
    # Twice the rounding, since some tables cut digits off, or round twice.
    return 100 * share < percent if cell.second_below else abs(100 * share - percent) < 2 * rounding(cell.second)


def _from_fraction(arm: PrintedArm, row: Row, cell: Cell, name: Hashable, choices: Choices) -> Share:
    people, total = whole(cell.first), whole(cell.third)
    is_across = total != arm.n and (row_percentages.fits_fractions(row, total) or row_percentages.declared(arm, row))
    if people is None or not total or people > total or (total > arm.n and not is_across):
        raise InputError(f"{arm.place(row)}, which is not a number of people out of at most {arm.n:,}.")
    if not cell.second and people and people + total == arm.n:
        raise InputError(f"{arm.place(row)}, which could be a fraction or two counts. Write it as 145 (58%).")
    if cell.second and not _agrees(people / total, number(arm, row, cell.second), cell):
        raise InputError(f"{arm.place(row)}, but that fraction is {people / total:.1%}. Check the cell.")
    error = rounding(cell.second) / 100 if cell.second else 0.0
    found = Share(people / total, error, people, "everyone" if total == arm.n else "fewer")
    return _across(arm, row, found, name, choices) if is_across else found


def row_percentage_error(arm: PrintedArm, row: Row, found: Share, name: Hashable) -> InputError:
    """The error for a percentage that may be of the row's total, with both readings."""
    assert found.people is not None
    return InputError(
        f"{arm.place(row)}, which may be a row percentage, of the total across the arms. The share in this arm is then "
        f"{found.people:,} of {arm.n:,}, or {found.people / arm.n:.1%}: set {setting('summary', name, 'count')}. If it "
        f"is {found.value:.1%}, of those with a known value, set {setting('summary', name, 'percent')}."
    )


def _across(arm: PrintedArm, row: Row, printed: Share, name: Hashable, choices: Choices) -> Share:
    """A count whose percentage could be of the row's total."""
    assert printed.people is not None
    if choices.own_summary(name) == "percent":
        return printed
    if choices.summary_of(name) == "count" or row_percentages.declared(arm, row):
        return Share(printed.people / arm.n, 0.0, printed.people, "everyone")
    if not _is_of_fewer(arm, printed):
        raise row_percentage_error(arm, row, printed, name)
    return printed._replace(may_be_across=True)


def _is_of_fewer(arm: PrintedArm, printed: Share) -> bool:
    """Papers leave those with no value out of a percentage, so it may be of fewer people, but never of more."""
    of_everyone = (printed.people or 0) / arm.n
    return printed.people is not None and of_everyone - 2 * printed.rounding <= printed.value <= 2 * of_everyone


def _from_count(arm: PrintedArm, row: Row, cell: Cell, name: Hashable, choices: Choices) -> Share:
    """A cell such as 145 (58%), in which each figure checks the other."""
    people, percent, error = whole(cell.first), number(arm, row, cell.second), rounding(cell.second) / 100
    chosen, printed = choices.summary_of(name), Share(percent / 100, error, people, "fewer")
    if people is not None:
        is_below = cell.second_below and _agrees(people / arm.n, percent, cell)
        if abs(people / arm.n - percent / 100) <= error or is_below or chosen == "count":
            return Share(people / arm.n, error, people, "everyone")
        if row_percentages.declared(arm, row) or row_percentages.fits_counts(arm, row, percent_first=False):
            return _across(arm, row, printed, name, choices)
    is_percent = cell.second_percent or _stated(row) == "count" or COUNT.search(plain_text(" ".join(arm.remarks)))
    # With no words to go by, the cell may be a percentage and then a count.
    if not is_percent and (second := whole(cell.second)):
        if abs(100 * second / arm.n - number(arm, row, cell.first)) <= rounding(cell.first):
            if people is None or chosen == "percent":
                return Share(second / arm.n, rounding(cell.first) / 100, second, "everyone")
            raise _undecided(arm, row, name)
        if people is None and (chosen == "percent" or row_percentages.fits_counts(arm, row, percent_first=True)):
            return _from_percentage(arm, row, cell, name, choices)
    if _is_of_fewer(arm, printed) or chosen == "percent":
        return printed
    as_count = ""
    if people is not None and people <= arm.n:
        as_count = f" If it is a row percentage, {setting('summary', name, 'count')} gives {people / arm.n:.1%}."
    raise InputError(
        f"{arm.place(row)}, which is not a count with its percentage of {arm.n:,} people. Check the row, and "
        f"{option('n')}.{as_count} To take the percentage as printed, set {setting('summary', name, 'percent')}."
    )


def _from_percentage(arm: PrintedArm, row: Row, cell: Cell, name: Hashable, choices: Choices) -> Share:
    """A cell such as 58% or 58% (145)."""
    printed = Share(number(arm, row, cell.first) / 100, rounding(cell.first) / 100)
    people = whole(cell.second) if cell.shape == "pair" and not cell.second_percent else None
    is_declared = row_percentages.declared(arm, row)
    if people is None:
        if is_declared or (row_percentages.fits_percentages(arm, row) and choices.own_summary(name) != "percent"):
            advice = "" if is_declared else f" If it is {printed.value:.1%}, set {setting('summary', name, 'percent')}."
            raise InputError(
                f"{arm.place(row)}, which seems to be a row percentage, of the total across the arms. The share in "
                f"this arm then needs a count, as in 145 (58%).{advice}"
            )
        return printed
    if abs(people / arm.n - printed.value) <= printed.rounding:
        return printed._replace(people=people, base="everyone")
    counted = printed._replace(people=people, base="fewer")
    if is_declared or row_percentages.fits_counts(arm, row, percent_first=True):
        return _across(arm, row, counted, name, choices)
    return counted if _is_of_fewer(arm, counted) else printed  # the brackets may hold the denominator


def _from_one_number(arm: PrintedArm, row: Row, cell: Cell, name: Hashable, choices: Choices) -> Share:
    people = whole(cell.first)
    kind = "percent" if cell.first_percent else choices.own_summary(name) or _stated(row) or choices.summary_of(name)
    if cell.shape == "pair" and _stated(row) == "percent":
        kind = "percent"
    if people is not None and (kind == "count" or (kind is None and (people == 0 or people > 100))):
        return Share(people / arm.n, 0.0, people, "everyone")
    if kind == "percent":
        return _from_percentage(arm, row, cell, name, choices)
    value = number(arm, row, cell.first)
    if kind == "mean" or (people is None and value < 1 and (cell.second or "%" not in "".join(arm.remarks))):
        return Share(value, rounding(cell.first), base="fewer" if cell.second else "unstated")
    raise _undecided(arm, row, name)


def share(arm: PrintedArm, row: Row, name: Hashable, choices: Choices) -> Share:
    """The share of people that a row gives, for the covariate `name`."""
    cell = arm.cell(row)
    if cell.shape == "fraction":
        found = _from_fraction(arm, row, cell, name, choices)
    elif cell.shape == "interval" and not cell.first_percent and _stated(row) != "percent":
        raise InputError(f"{arm.place(row)}, but a count or a percentage is needed. Choose with {option('rows')}.")
    elif cell.shape != "pair" or cell.first_percent or _stated(row) == "percent" or re.match("0?[.,]", cell.first):
        found = _from_one_number(arm, row, cell, name, choices)
    else:
        found = _from_count(arm, row, cell, name, choices)
    if not 0 <= found.value <= 1:
        raise InputError(f"{arm.place(row)}, which is {found.value:.0%} of {arm.n:,} people. Check the cell.")
    return found


def share_if_any(arm: PrintedArm, row: Row, name: Hashable, choices: Choices) -> Share | None:
    """The same for a row that is not in use, and may hold anything."""
    try:
        return share(arm, row, name, choices)
    except InputError:
        return None


def people_in(arm: PrintedArm, row: Row) -> float | None:
    """The count in a row beside those in use, whatever its percentage is of. None if the cell holds no count."""
    cell = row.cell
    if cell is None or cell.shape in ("interval", "plus_minus") or _stated(row._replace(heading=None)) == "mean":
        return None
    if cell.shape == "bare":
        is_percent = cell.first_percent or "%" in COUNT.sub("", row.label) or whole(cell.first) is None
        return arm.n * number(arm, row, cell.first) / 100 if is_percent else whole(cell.first)
    percent_first = cell.first_percent or _stated(row) == "percent" or whole(cell.first) is None
    return whole(cell.second if percent_first and cell.shape == "pair" else cell.first)


def running_totals(arm: PrintedArm, rows: Iterable[Row]) -> list[float]:
    return list(itertools.accumulate(people_in(arm, row) or 0 for row in rows))


def group(arm: PrintedArm, heading: Row, name: Hashable, choices: Choices) -> LevelGroup:
    """A heading's levels. They end where their shares reach 100%, which holds whether or not they were indented."""
    below = [row for row in arm.rows if row.heading == heading and row.name.words and row.text is not None]
    best, gap = LevelGroup(below, False, {}), 1.0
    found: dict[Row, Share] = {}
    for at, row in enumerate(below, 1):
        if own := share_if_any(arm, row, name, choices):
            found[row] = own
        elif not unknown_of(row.label):  # which may be a bare count of those whom the percentages leave out
            break
        known = {level: part for level, part in found.items() if not unknown_of(level.label)}
        for parts in (found, known) if row in known else (found,):
            off = abs(sum(part.value for part in parts.values()) - 1)
            if own and off <= min(sum(part.rounding for part in parts.values()), gap) + 1e-9:
                best, gap = LevelGroup(below[:at], True, {level: part.value for level, part in parts.items()}), off
    return best
