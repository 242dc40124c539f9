"""A column of cells, as numbers, booleans or labels."""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._files import numbers
from padjax._files.numbers import ABSENT, MISSING, STORED, Numeral
from padjax._files.request import FileRequest, option, tidy
from padjax._text import count, listing, quote

UNCOMPUTED = "#UNCOMPUTED!"
_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!", UNCOMPUTED})


class Cells(NamedTuple):
    """A column's distinct cells in order of appearance, and each row's place among them."""

    distinct: list[str]
    codes: np.ndarray

    def spread(self, values: dict[str, Any], dtype: type = object) -> np.ndarray:
        """Each row's value, with NaN for a cell that has none."""
        return np.array([values.get(cell, np.nan) for cell in self.distinct], dtype)[self.codes]

    def rows_with(self, cells: Container[str]) -> np.ndarray:
        return np.flatnonzero(np.array([cell in cells for cell in self.distinct])[self.codes])


class _Unreadable(Exception):
    """A column that cannot be typed without a guess. Its arguments are a message and the cells at fault."""


@dataclass
class CellColumn:
    """A column's cells, with what the rest of the file says about how to read them.

    `file_mark` is the decimal mark of the file as a whole. In a comma-separated file it is the point even if no
    cell proves it, and `points_seen` tells the two cases apart.
    """

    request: FileRequest
    name: str
    cells: Cells
    lines: Sequence[int]
    line_word: str
    file_mark: str | None
    points_seen: bool
    quotes_label: Callable[[str], bool]

    def convert(self) -> Any:
        """The values, as an array."""
        if (values := self._plain_numbers()) is not None:
            return values
        trimmed = {cell: tidy(cell) for cell in self.cells.distinct}
        absent = self.request.na_values | ABSENT
        labels = {cell: text for cell, text in trimmed.items() if text.removeprefix(STORED) not in absent}
        try:
            return self._typed(labels)
        except _Unreadable as error:
            message, *cells = error.args
            self.request.problem(self.name, message, (tidy(cell).removeprefix(STORED) for cell in cells))
            return self._text(labels)

    def _plain_numbers(self) -> Any:
        """The usual column, which `float` can read without a look at each cell's spelling. None for any other."""
        absent = MISSING | self.request.na_values
        cells = ["nan" if cell.strip() in absent else cell for cell in self.cells.distinct]
        joined, mark = "\0" + "\0".join(cells), self.request.decimal or self.file_mark
        whole = "." not in joined and "," not in joined
        if not joined.isascii() or "_" in joined or (whole and re.search("\0 *0[0-9]", joined)):
            return None
        if not whole and (mark is None or {".": ",", ",": "."}[mark] in joined):
            return None
        try:
            pointed = joined.replace(",", ".").split("\0")[1:] if "," in joined else cells
            values = np.fromiter(map(float, pointed), np.float64, len(cells))
        except ValueError:
            return None
        values[np.isin(values, numbers.missing_numbers(self.request.na_values, mark or "."))] = np.nan
        if whole and (np.abs(values) >= 2**53).any():
            return None
        return (values.astype(np.int64) if whole and (values == np.round(values)).all() else values)[self.cells.codes]

    def _typed(self, labels: dict[str, str]) -> Any:
        for cell, text in labels.items():
            if text == UNCOMPUTED:
                raise _Unreadable(
                    f"{self._place(cell)} holds a formula whose value was never computed. "
                    "Open the workbook in a spreadsheet program, recalculate it and save it.",
                    cell,
                )
            if text in _ERRORS:
                raise _Unreadable(
                    f"{self._place(cell)} holds the spreadsheet error {text}. "
                    f"Correct it, or read it as missing with {option('na_values', text)}.",
                    *_ERRORS.intersection(labels.values()),
                )
        present = {cell: text for cell, text in labels.items() if text not in MISSING}
        if present and all(text.lower() in ("true", "false") for text in present.values()):
            truth = {cell: text.lower() == "true" for cell, text in present.items()}
            flags = pd.array(self.cells.spread(truth, float), dtype="boolean")
            return flags if flags.isna().any() else flags.to_numpy(bool)
        readings = {cell: reading for cell, text in present.items() if (reading := numbers.interpret(text))}
        if 2 * len(self.cells.rows_with(readings)) < len(self.cells.rows_with(present)):
            return self._labels(labels)
        return self._numbers(present, readings)

    def _numbers(self, present: dict[str, str], readings: dict[str, Numeral]) -> Any:
        mark = self._decimal_mark(readings)
        plain = {cell: str(reading.under(mark)) for cell, reading in readings.items()}
        if codes := numbers.missing_numbers(self.request.na_values, mark):
            for cell in [cell for cell, text in plain.items() if float(text) in codes]:
                del plain[cell], present[cell], readings[cell]
        self._check_units(readings, plain)
        if len(plain) < len(present):
            return self._text(present | plain)
        if all(text.isdigit() for text in plain.values()):
            padded = next((text for text in plain.values() if len(text) > 1 and text[0] == "0"), None)
            if padded:
                self._note(f"has leading zeros, as in {quote(padded)}, so it was read as labels.")
                return self._text(plain)
        whole = all(text.removeprefix("-").isdigit() for text in plain.values())
        values = self.cells.spread({cell: float(text) for cell, text in plain.items()}, float)
        if whole and (np.abs(values) >= 2**63).any():
            self._note("has whole numbers too long to store exactly, so it was read as labels.")
            return self._text(plain)
        complete = not np.isnan(values).any()
        if whole and (complete or (np.abs(values) >= 2**53).any()):
            exact = self.cells.spread({cell: int(text) for cell, text in plain.items()})
            return exact.astype(np.int64) if complete else pd.array(exact, dtype="Int64")
        return values

    def _decimal_mark(self, readings: dict[str, Numeral]) -> str:
        proof: dict[str, str] = {}
        for cell, reading in readings.items():
            if reading.proves:
                proof.setdefault(reading.proves, cell)
        if given := self.request.decimal:
            for mark, cell in proof.items():
                if mark != given:
                    raise _Unreadable(
                        f"{self._place(cell)} holds {quote(cell)}, which is not a number with "
                        f"{option('decimal', given)}."
                    )
            return given
        if len(proof) == 2:
            raise _Unreadable(
                f"{self._place(proof[','])} holds {quote(proof[','])} with a decimal comma, but "
                f"{self._line(proof['.'])} holds {quote(proof['.'])} with a decimal point. Write them one way.",
                *(cell for cell in readings if "," in cell),
            )
        if proof:
            mark, cell = proof.popitem()
            if mark == "," and self.file_mark == ".":
                self._note(f"was read with decimal commas, so {quote(cell)} is {readings[cell].comma}.")
            return mark
        for cell, reading in readings.items():
            if reading.point != reading.comma:
                if self.file_mark is None or (self.file_mark == "." and "," in cell and not self.points_seen):
                    raise _Unreadable(numbers.ambiguous(self._place(cell), tidy(cell), reading))
                if self.file_mark not in cell:
                    self._note(
                        f"holds {quote(cell)}, which was read as {reading.under(self.file_mark)} to match the decimal "
                        f"mark of the other columns. If that is wrong, set {option('decimal')}."
                    )
                    break
        return self.file_mark or "."

    def _check_units(self, readings: dict[str, Numeral], plain: dict[str, str]) -> None:
        # Zero is the same in every unit. A bare 5 beside $5 is in dollars, but beside 5% it could be 5 or 0.05.
        units = {reading.unit: cell for cell, reading in reversed(readings.items()) if float(plain[cell])}
        if "%" not in units:
            units.pop("", None)
        if len(units) > 1:
            first, second = list(units.values())[:2]
            raise _Unreadable(
                f"{self._place(first)} holds {quote(first.removeprefix(STORED))}, but {self._line(second)} holds "
                f"{quote(second.removeprefix(STORED))}. Write the column in one unit.",
                *(cell for cell, reading in readings.items() if reading.unit),
            )
        for unit, cell in units.items():
            self._note(f"is in {unit}, so {quote(cell)} was read as {float(plain[cell])!r}.")
        marked = [cell for cell, reading in readings.items() if reading.accounting]
        if marked:
            self._note(f"holds {quote(marked[0])}, which was read as the negative number {plain[marked[0]]}.")

    def _labels(self, labels: dict[str, str]) -> Any:
        # R writes a missing value as a bare NA and every label in quotes.
        other = next((text for text in labels.values() if text != "NA"), "")
        if "NA" in labels.values() and self.quotes_label(other):
            labels = {cell: text for cell, text in labels.items() if cell.lstrip() != "NA"}
        doubtful = {cell: text for cell, text in labels.items() if text in MISSING or text == "None"}
        if doubtful:
            words = list(dict.fromkeys(doubtful.values()))
            rows = count(len(self.cells.rows_with(doubtful)), "row")
            self._note(
                f"has {listing(words)} in {rows}, kept as a label. "
                f"If it means missing, set {option('na_values', words[0])}.",
                words,
            )
        return self._text(labels)

    def _text(self, labels: dict[str, str]) -> Any:
        shown = {cell: text.removeprefix(STORED) for cell, text in labels.items()}
        return pd.Series([shown.get(cell, np.nan) for cell in self.cells.distinct]).array.take(self.cells.codes)

    def _line(self, cell: str) -> str:
        return f"{self.line_word} {self.lines[self.cells.rows_with({cell})[0]]:,}"

    def _place(self, cell: str) -> str:
        return f"Column {quote(self.name)}, {self._line(cell)} of {self.request.name},"

    def _note(self, rest: str, about: Iterable[str] = ()) -> None:
        self.request.note(f"Column {quote(self.name)} {rest}", self.name, about)
