"""A column of cells, as numbers, booleans or labels."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from padjax._files import numbers
from padjax._files.numbers import MISSING, STORED, Reading
from padjax._files.request import Request, option, tidy
from padjax._text import count, listing, quote

UNCOMPUTED = "#UNCOMPUTED!"
_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", UNCOMPUTED})
_SAMPLE = 200


class _Unreadable(Exception):
    """A column that cannot be typed without a guess."""


@dataclass
class Column:
    """A column's cells, with what the rest of the file says about how to read them.

    `file_mark` is the decimal mark of the file as a whole. In a comma-separated file it is the point even if no
    cell proves it, and `points_seen` tells the two cases apart.
    """

    request: Request
    name: str
    cells: list[str]
    lines: Sequence[int]
    line_word: str
    file_mark: str | None
    points_seen: bool
    quotes_label: Callable[[str], bool]

    def convert(self) -> Any:
        """The values, as an array."""
        if (values := self._plain_numbers()) is not None:
            return values
        trimmed = {cell: tidy(cell) for cell in dict.fromkeys(self.cells)}
        absent = self.request.na_values | {"", "#N/A"}
        labels = {cell: text for cell, text in trimmed.items() if text.removeprefix(STORED) not in absent}
        try:
            return self._typed(labels)
        except _Unreadable as error:
            self.request.problem(self.name, str(error))
            return self._text(labels)

    def _plain_numbers(self) -> Any:
        """The usual column, which `float` can read without a look at each cell's spelling. None for any other."""
        cells, joined = self.cells, "\0".join(self.cells)
        if not joined.isascii() or "_" in joined:
            return None
        marks = {self.request.decimal} if self.request.decimal else numbers.proven_marks(cells[:_SAMPLE])
        mark = marks.pop() if len(marks) == 1 else self.file_mark
        if "." in joined and mark != ".":
            return None
        absent = MISSING | self.request.na_values
        if "," in joined:
            if mark != "," or self.file_mark == ".":
                return None
            cells = joined.replace(",", ".").split("\0")
        whole = "." not in joined and "," not in joined
        if whole and re.search("\0 *0[0-9]", "\0" + joined):
            return None
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            try:
                values = np.array([np.nan if cell.strip() in absent else float(cell) for cell in cells])
            except ValueError:
                return None
        if self.request.na_values:
            values[np.isin(values, numbers.missing_numbers(self.request.na_values, mark or "."))] = np.nan
        if whole and (np.abs(values) >= 2**53).any():
            return None
        return values.astype(np.int64) if whole and (values == np.round(values)).all() else values

    def _typed(self, labels: dict[str, str]) -> Any:
        for cell, text in labels.items():
            if text == UNCOMPUTED:
                raise _Unreadable(
                    f"{self._place(cell)} holds a formula whose value was never computed. "
                    "Open the workbook in a spreadsheet program, recalculate it and save it."
                )
            if text in _ERRORS:
                raise _Unreadable(
                    f"{self._place(cell)} holds the spreadsheet error {text}. "
                    f"Correct it, or read it as missing with {option('na_values', text)}."
                )
        present = {cell: text for cell, text in labels.items() if text not in MISSING}
        if present and all(text.lower() in ("true", "false") for text in present.values()):
            truth = {cell: text.lower() == "true" for cell, text in present.items()}
            flags = pd.array([truth.get(cell) for cell in self.cells], dtype="boolean")
            return flags if flags.isna().any() else flags.to_numpy(bool)
        readings = {cell: reading for cell, text in present.items() if (reading := numbers.interpret(text))}
        if len(readings) < len(present):
            times = Counter(self.cells)
            if 2 * sum(times[cell] for cell in readings) < sum(times[cell] for cell in present):
                return self._labels(labels)
        return self._numbers(present, readings)

    def _numbers(self, present: dict[str, str], readings: dict[str, Reading]) -> Any:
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
        floats = {cell: float(text) for cell, text in plain.items()}
        values = np.array([floats.get(cell, np.nan) for cell in self.cells])
        if whole and (np.abs(values) >= 2**63).any():
            self._note("has whole numbers too long to store exactly, so it was read as labels.")
            return self._text(plain)
        complete = not np.isnan(values).any()
        if whole and (complete or (np.abs(values) >= 2**53).any()):
            exact = [int(plain[cell]) if cell in plain else None for cell in self.cells]
            return np.array(exact, np.int64) if complete else pd.array(exact, dtype="Int64")
        return values

    def _decimal_mark(self, readings: dict[str, Reading]) -> str:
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
                f"{self._line(proof['.'])} holds {quote(proof['.'])} with a decimal point. Write them one way."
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

    def _check_units(self, readings: dict[str, Reading], plain: dict[str, str]) -> None:
        # Zero is the same in every unit. A bare 5 beside $5 is in dollars, but beside 5% it could be 5 or 0.05.
        units = {reading.unit: cell for cell, reading in reversed(readings.items()) if float(plain[cell])}
        if "%" not in units:
            units.pop("", None)
        if len(units) > 1:
            first, second = list(units.values())[:2]
            raise _Unreadable(
                f"{self._place(first)} holds {quote(first.removeprefix(STORED))}, but {self._line(second)} holds "
                f"{quote(second.removeprefix(STORED))}. Write the column in one unit."
            )
        for unit, cell in units.items():
            self._note(f"is in {unit}, so {quote(cell)} was read as {float(plain[cell])!r}.")
        marked = [cell for cell, reading in readings.items() if reading.accounting]
        if marked:
            self._note(f"holds {quote(marked[0])}, which was read as the negative number {plain[marked[0]]}.")

    def _labels(self, labels: dict[str, str]) -> Any:
        # R writes a missing value as a bare NA and every label in quotes.
        other = next((text for text in labels.values() if text != "NA"), "")
        if "NA" in labels and self.quotes_label(other):
            del labels["NA"]
        doubtful = {cell: text for cell, text in labels.items() if text in MISSING or text == "None"}
        if doubtful:
            words = list(dict.fromkeys(doubtful.values()))
            rows = count(sum(cell in doubtful for cell in self.cells), "row")
            self._note(
                f"has {listing(words)} in {rows}, kept as a label. "
                f"If it means missing, set {option('na_values', words[0])}."
            )
        return self._text(labels)

    def _text(self, labels: dict[str, str]) -> Any:
        shown = {cell: text.removeprefix(STORED) for cell, text in labels.items()}
        return pd.Series([shown.get(cell, np.nan) for cell in self.cells]).array

    def _line(self, cell: str) -> str:
        return f"{self.line_word} {self.lines[self.cells.index(cell)]:,}"

    def _place(self, cell: str) -> str:
        return f"Column {quote(self.name)}, {self._line(cell)} of {self.request.name},"

    def _note(self, rest: str) -> None:
        self.request.note(f"Column {quote(self.name)} {rest}", self.name)
