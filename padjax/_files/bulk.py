"""The quick way through the regular part of a text file, with Arrow's parser.

Arrow only splits cells and reads plainly spelt numbers. Every judgement stays with `table` and `columns`, so the
result is the same without it. pandas' parser would not do: it is quick only where it misreads a float's last digits.
"""

import codecs
import csv
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from pyarrow import compute

from padjax._files.columns import Cells
from padjax._files.grid import Grid
from padjax._files.numbers import MISSING

_PLAIN = re.compile(r"[-0-9.eE]*")


class Body:
    """A text file from its first row of data to its last."""

    def __init__(self, grid: Grid, first_line: int) -> None:
        self.text, self.separator = grid.text, str(grid.separator)
        self.start, self.end = grid.offset(first_line), len(grid.text)
        while self.text[self.end - 1] == ord("\n"):
            self.end -= 1
        self.final_line_ends = len(self.text) - self.end

    def split(self, rows: int, width: int, positions: Collection[int]) -> dict[int, Any] | None:
        """The text of the columns at `positions`, or None unless the lines make just so many rows of this width."""
        # Arrow would drop a byte-order mark here, and let stray quotation marks pass.
        if self.text.startswith(codecs.BOM_UTF8, self.start) or not self._quotes_enclose_cells():
            return None
        types = {str(position): pa.string() for position in positions}
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(self.text)[self.start : self.end],
                pyarrow.csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self.separator),
                pyarrow.csv.ConvertOptions(include_columns=list(types), column_types=types, check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        return dict(zip(positions, table.columns, strict=True)) if len(table) == rows else None

    def last_row(self) -> list[str]:
        line = self.text[self.text.rfind(b"\n", 0, self.end) + 1 : self.end].decode()
        return next(csv.reader([line[: csv.field_size_limit()]], delimiter=self.separator))

    def may_have_blank_row(self) -> bool:
        """Whether some line has no letter or digit."""
        return bool(re.compile(rb"\n[^\n0-9A-Za-z]*\n").search(self.text, self.start, self.end))

    def _quotes_enclose_cells(self) -> bool:
        """Whether each opening mark follows, and each closing mark precedes, a cell's edge or another mark."""
        if self.text.find(b'"', self.start) < 0:
            return True
        text = np.frombuffer(self.text, np.uint8)[self.start : self.end]
        marks = np.flatnonzero(text == ord('"'))
        outside = text.take(np.concatenate([marks[::2] - 1, marks[1::2] + 1]), mode="clip")
        return len(marks) % 2 == 0 and not outside.tobytes().translate(None, f'{self.separator}\n"'.encode())


def cells(column: Any) -> Cells:
    encoded = column.dictionary_encode().combine_chunks()
    return Cells(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())


def _has_leading_zero(chunk: Any) -> bool:
    """Whether a cell is like 007 or 0x7, which Arrow would read as 7. It keeps all cells in one run of bytes."""
    _, offsets, text = chunk.buffers()
    starts = np.frombuffer(offsets, np.int32, len(chunk) + 1)
    longer = starts[:-1][starts[1:] - starts[:-1] > 1]
    return b"0" in np.frombuffer(text, np.uint8).take(longer).tobytes()


def plain_numbers(column: Any, first: list[str], points: bool) -> np.ndarray | None:
    """The column's numbers, or None if their spelling needs a closer look. `first` are its first cells."""
    start = "".join(cell for cell in first if cell not in MISSING)
    whole = "." not in start
    if not _PLAIN.fullmatch(start) or not (whole or points):
        return None
    if whole and any(map(_has_leading_zero, column.chunks)):
        return None
    kind = pa.int64() if whole else pa.float64()
    try:
        numbers = column.cast(kind)
    except pa.ArrowInvalid:
        try:
            numbers = compute.if_else(compute.is_in(column, pa.array(MISSING)), None, column).cast(kind)
        except pa.ArrowInvalid:
            return None
    values = np.array(numbers.to_numpy())  # Arrow's own memory is read-only
    # Near the end of its type's range a whole number may not be exact. Arrow also takes words such as nan(1) for NaN.
    limit = 2**53 if numbers.null_count else 2**62
    inexact = whole and (np.fmin.reduce(values) <= -limit or np.fmax.reduce(values) >= limit)
    return None if inexact or np.count_nonzero(np.isnan(values)) > numbers.null_count else values
