"""Whether a measurement's row holds a mean or a median, and with which spread."""

import re
from collections.abc import Hashable
from typing import NamedTuple

from padjax._baseline.cells import MARKS, Cell, plain_text, whole
from padjax._baseline.choices import Choices, setting
from padjax._baseline.printed import PrintedArm, Row
from padjax._baseline.words import COUNT, tokens
from padjax._errors import InputError
from padjax._files import parse_numbers
from padjax._text import quote

_CENTRE = r"\b(geometric mean|mean|average|median)s?\b(?! diff)"
_SPREADS = {
    "sd": r"\bs\.?d|\bstd\b|standard deviation",
    "se": r"\bs\.?e\.?m?\b|standard error",
    "interval": r"\biqr|quartile|\brange|\bq1\b|\bmin\w*\W+max|\bci\b|25th|\bp25",
}
_SPREADS_OF_SHAPE = {"pair": ("sd", "se"), "plus_minus": ("sd", "se"), "interval": ("interval",), "bare": (None,)}


class Claim(NamedTuple):
    """What some words say that cells hold, such as "mean (SD)"."""

    centre: str
    spread: str | None


def number(arm: PrintedArm, row: Row, text: str) -> float:
    """One number of a row's cell, under the table's decimal mark."""
    place = f"In the table {arm.file}, the row {quote(row.title)}"
    return float(parse_numbers([text], decimal=arm.decimal, places=[place])[0])


def rounding(text: str) -> float:
    """Half a unit of a printed number's last digit."""
    decimals = re.search(r"[.,](\d+)$", text)
    return 0.5 / 10 ** len(decimals[1] if decimals else "") + 1e-9


def _spread(text: str) -> str | None:
    found = {match.start(): kind for kind, words in _SPREADS.items() if (match := re.search(words, text))}
    return found[min(found)] if found else None


def _claims(text: str, in_prose: bool = False) -> set[Claim]:
    text, claims = plain_text(text).casefold(), set()
    for found in re.finditer(rf"{_CENTRE}((?:(?!{_CENTRE}|\. |;).)*)", text):
        spread = _spread(found[2])
        # "Values are medians" is about the cells, and "the median follow-up was 3 years" is not.
        if spread or not in_prose or re.search(r"(^|\b(are|as|or) )$", text[: found.start()]):
            claims.add(Claim("mean" if found[1] == "average" else found[1], spread))
    return claims


def _remarks(arm: PrintedArm, row: Row) -> tuple[set[Claim], set[Claim]]:
    """The claims of the footnotes marked on this row, and of the remarks that are marked on no row."""
    marked = f"{row.label}{row.text}{row.heading.label if row.heading else ''}"
    anywhere = "".join(f"{other.label}{other.text}" for other in arm.rows)
    own: set[Claim] = set()
    general: set[Claim] = set()
    for remark in arm.remarks:
        for note in re.split(rf"(?<=[.;] )(?=[{MARKS}])", remark):
            mark = note[0] if re.match(f"[{MARKS}]", note) else None
            if mark and mark in marked:
                own |= _claims(note, in_prose=True)
            elif not mark or mark not in anywhere:
                general |= _claims(note, in_prose=True)
    return own, general


def _possible(arm: PrintedArm, row: Row, cell: Cell, label: str) -> set[Claim]:
    """What the table says that a cell holds. Nearer words prevail, as do those that fit the cell's shape."""

    def fitting(claims: set[Claim]) -> set[Claim]:
        return {claim for claim in claims if claim.spread in _SPREADS_OF_SHAPE[cell.shape]}

    heading = row.heading.label if row.heading else ""
    own = _claims(label) or (set() if row.name.words else _claims(heading))
    marked, general = _remarks(arm, row)
    general |= _claims(heading)
    if own:
        if cell.shape == "interval" and own == {Claim("mean", None)}:  # as in "Mean arterial pressure"
            return own | {Claim("median", "interval")}
        # "Mean age" leaves it to the footnotes whether the spread is an SD.
        centres = {claim.centre for claim in own if claim.spread is None}
        return fitting(own) or {claim for claim in fitting(marked or general) if claim.centre in centres} or own
    words = f"{plain_text(label)} {cell.word}".casefold()
    if (spread := _spread(words)) in ("sd", "se"):
        return {Claim("mean", spread)}
    if re.search("iqr|quartile", words) and not fitting(marked or general):
        return {Claim("median", "interval")}
    claims = marked or general
    if fitting(claims) or cell.shape in ("bare", "plus_minus"):
        return fitting(claims)
    if cell.shape == "interval":
        return {claim for claim in claims if claim.centre == "median"}
    # One number in brackets, where only medians are spoken of, may be the quartiles' distance or an SD.
    return claims | {Claim("mean", "sd")} if any(claim.spread for claim in claims) else claims


def _conventional(arm: PrintedArm, row: Row, cell: Cell) -> set[Claim]:
    """What a cell's shape means where no words say: only a mean takes ±, and only a median takes [a, b]."""
    if cell.shape == "plus_minus" or (cell.shape == "pair" and not _could_be_count(arm, row, cell)):
        return {Claim("mean", "sd")}
    return {Claim("median", "interval")} if cell.square else set()


def _could_be_count(arm: PrintedArm, row: Row, cell: Cell) -> bool:
    people = whole(cell.first) if cell.shape == "pair" else None
    return people is not None and abs(100 * people / arm.n - number(arm, row, cell.second)) <= rounding(cell.second)


def is_count(row: Row) -> bool:
    """Whether a row plainly counts people."""
    cell = row.cell
    counted = cell is not None and (cell.shape == "fraction" or (cell.second_percent and not cell.first_percent))
    return counted or bool(COUNT.search(plain_text(row.label)) and not _claims(row.label))


def _as_interval(cell: Cell) -> Cell:
    """`61 (54,68)` has two numbers in its brackets, and not an SD of 54.68."""
    ends = re.fullmatch(r"(\d+(?:\.\d+)?),(\d+(?:\.\d+)?)", cell.second)
    is_plain = cell.shape == "pair" and re.fullmatch(r"\d+(\.\d+)?", cell.first)
    if ends and is_plain and float(ends[1]) <= float(cell.first) <= float(ends[2]):
        return cell._replace(shape="interval", second=ends[1], third=ends[2])
    return cell


def figures(arm: PrintedArm, row: Row, name: Hashable, choices: Choices) -> dict[str, float]:
    """A row's figures under the keys mean, sd and median. A row that has only a range or an SE gives none."""
    # In "Median income", as the row of `median_income`, the word is part of the name.
    label = re.sub(_CENTRE, lambda m: "" if m[0] in tokens(str(name)) else m[0], row.label.casefold(), count=1)
    spread = None if _claims(label) else _spread(plain_text(label).casefold())
    if spread and (row.cell is None or row.cell.shape == "bare"):
        return {"sd": number(arm, row, arm.cell(row).first)} if spread == "sd" else {}
    cell = _as_interval(arm.cell(row))
    claims, chosen = _possible(arm, row, cell, label), choices.summary_of(name)
    if _could_be_count(arm, row, cell) and not _claims(label) and not spread and row.name.words:
        claims = set()
    if not claims and not choices.own_summary(name):
        claims = _conventional(arm, row, cell)
    centres = {claim.centre for claim in claims}
    if "geometric mean" in centres:
        raise InputError(f"{arm.place(row)}, which may be a geometric mean. Only a mean or a median can be matched.")
    if len(centres) != 1 and chosen not in ("mean", "median"):
        readings = "a count or a mean" if _could_be_count(arm, row, cell) else "a mean or a median"
        raise InputError(
            f"{arm.place(row)}, which could be {readings}. Say what it is with {setting('summary', name, 'mean')} or "
            f"{setting('summary', name, 'median')}."
        )
    centre, value = centres.pop() if len(centres) == 1 else str(chosen), number(arm, row, cell.first)
    if cell.shape == "interval" and not number(arm, row, cell.second) <= value <= number(arm, row, cell.third):
        raise InputError(f"{arm.place(row)}, whose {centre} lies outside its own interval. Check the cell.")
    spreads = {claim.spread for claim in claims if claim.centre == "mean"}
    has_sd = centre == "mean" and cell.shape in ("pair", "plus_minus") and spreads <= {"sd", None}
    return {centre: value} | ({"sd": number(arm, row, cell.second)} if has_sd else {})
