"""The ways in which people spell numbers."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from padjax._errors import InputError
from padjax._files.request import option, tidy
from padjax._text import quote

# Spreadsheets write #N/A, and SPSS writes #NULL!, for a missing value of any type. The other words could be labels.
ABSENT = frozenset({"", "#N/A", "#NULL!"})
MISSING = ABSENT | {".", "NA", "na", "N/A", "n/a", "NaN", "nan", "-nan", "NAN", "NULL", "null", "<NA>", "\\N"}

# Put before a number that a workbook stores as a number, to which no decimal mark applies.
# It is a noncharacter, which Unicode keeps for such internal use.
STORED = "\ufdd0"

_ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), ord("-")),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f"), ord(" ")),
    ord("’"): ord("'"),
}
_CURRENCY = r"(?:US|R|C|A)?\$|[€£¥₹₩₽₺₪₦]|(?:USD|EUR|GBP|CHF)(?![0-9])"
_PARTS = re.compile(
    rf"(?P<sign>[-+]?)(?:(?P<before>{_CURRENCY}) ?(?P<inner>-?))?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '](?=[0-9]))*)(?P<exponent>[eE][-+]?[0-9]{1,4})?"
    rf"(?: ?(?P<after>%|{_CURRENCY}))?(?P<trailing>-?)"
)
# Groups of three, or India's groups of two before the last three.
_GROUPED = r"[1-9][0-9]{{0,2}}([{0} '])[0-9]{{3}}(?:\1[0-9]{{3}})*|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
_WHOLE = {".": re.compile("[0-9]*|" + _GROUPED.format(",")), ",": re.compile("[0-9]*|" + _GROUPED.format("."))}


class Numeral(NamedTuple):
    """A cell's plain spelling if the decimal mark is a point, and if it is a comma. None where that cannot be."""

    point: str | None
    comma: str | None
    unit: str = ""
    accounting: bool = False

    def under(self, mark: str) -> str | None:
        return self.point if mark == "." else self.comma

    @property
    def proves(self) -> str | None:
        """The decimal mark, if only one makes this a number."""
        return "." if self.comma is None else "," if self.point is None else None


def interpret(cell: str) -> Numeral | None:
    """How a trimmed cell could be a number, or None for a word."""
    if cell.startswith(STORED):
        return Numeral(cell[1:], cell[1:])
    text = cell if cell.isascii() else cell.translate(_ASCII)
    if text.isascii() and text.isdigit():
        return Numeral(text, text)
    if text.lower() in ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"):
        return Numeral(text, text)
    bracketed = text.startswith("(") and text.endswith(")")
    parts = _PARTS.fullmatch(text[1:-1].strip() if bracketed else text)
    if not parts:
        return None
    signs = parts["sign"] + (parts["inner"] or "") + parts["trailing"] + "-" * bracketed
    if len(signs) > 1 or (parts["before"] and parts["after"]):
        return None
    unit, exponent = parts["before"] or parts["after"] or "", parts["exponent"] or ""
    point, comma = (_plain(signs.strip("+"), parts["digits"], exponent, mark, unit) for mark in ".,")
    return Numeral(point, comma, unit, bracketed or bool(parts["trailing"])) if point or comma else None


def _plain(sign: str, digits: str, exponent: str, mark: str, unit: str) -> str | None:
    whole, found, fraction = digits.partition(mark)
    if (fraction and not fraction.isdigit()) or not _WHOLE[mark].fullmatch(whole):
        return None
    if whole and not whole.isdigit():
        # Nobody groups thousands before an exponent, so 1.234e5 has a decimal point.
        if exponent:
            return None
        whole = re.sub("[^0-9]", "", whole)
    if unit == "%":
        # Moving the exponent rounds once, where dividing by 100 would round twice.
        exponent = f"e{int(exponent[1:] or 0) - 2}"
    return f"{sign}{whole}{'.' if found else ''}{fraction}{exponent}"


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot do without: `0.5` and `1,234,567` both prove the point."""
    marks: set[str] = set()
    for cell in cells:
        # Once the point is proven, a cell with one point and no comma has nothing to add.
        telling = "," in cell or ("." in cell and ("." not in marks or cell.count(".") > 1))
        if telling and (reading := interpret(tidy(cell))) and reading.proves:
            marks.add(reading.proves)
    return marks


def ambiguous(place: str, cell: str, reading: Numeral) -> str:
    """The message for a cell that has two values."""
    return (
        f"{place} holds {quote(cell)}, which is ambiguous. Set {option('decimal', '.')} if it means {reading.point}, "
        f"or {option('decimal', ',')} if it means {reading.comma}."
    )


def check_decimal(decimal: object) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"{option('decimal')} must be '.' or ',', not {quote(decimal)}.")


def parse_numbers(
    cells: Sequence[str], *, decimal: str | None = None, places: Sequence[str] | None = None
) -> NDArray[np.float64]:
    """The cells of a small table as floats, with NaN for a missing marker and 0.25 for `25%`.

    Pass all the table's numbers in one call, since one cell can settle the decimal mark of another. Without such
    evidence `1.234` has a decimal point and `1,234` is refused. Brackets are refused too: in a published table they
    hold a standard deviation more often than a negative number. `places` says where each cell is, in words that can
    start a sentence.

    >>> parse_numbers(["1,234", "0.5", "25%"]).tolist()
    [1234.0, 0.5, 0.25]
    """
    check_decimal(decimal)
    marks = {decimal} if decimal else proven_marks(cells)
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(map(tidy, cells)):
        if cell in MISSING:
            continue
        place = places[index] if places else f"Cell {index + 1}"
        reading = interpret(cell)
        if reading is None or reading.accounting:
            raise InputError(f"{place} holds {quote(cell)}, which is not a number.")
        if len(marks) > 1 and reading.point != reading.comma and "," in cell:
            raise InputError(
                f"{place} holds {quote(cell)}, in a table that has both decimal points and decimal commas. "
                "Write its numbers one way."
            )
        if not marks and reading.point != reading.comma and "," in cell:
            raise InputError(ambiguous(place, cell, reading))
        plain = reading.under("," if marks == {","} else ".")
        if plain is None:
            raise InputError(f"{place} holds {quote(cell)}, which is not a number with {option('decimal', decimal)}.")
        values[index] = float(plain)
    return values


def missing_numbers(na_values: Iterable[str], mark: str = ".") -> list[float]:
    """The user's missing codes that are numbers, so that -99 also matches `-99.0`."""
    readings = filter(None, map(interpret, na_values))
    return [float(plain) for reading in readings if (plain := reading.under(mark) or reading.point or reading.comma)]
