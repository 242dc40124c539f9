"""The quick way through the regular part of a text file, with Arrow's parser.

Arrow only splits cells and reads plainly spelt numbers. Every judgement stays with `table` and `columns`, so the
result is the same without it. pandas' parser would not do: before 3.1 it is quick only where it misreads last digits.
"""

import codecs
import csv
import re
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from pyarrow import compute

from padjax._files.columns import Cells
from padjax._files.grid import Grid
from padjax._files.numbers import MISSING

_PLAIN = re.compile(r"[-0-9.eE]*")
_SMALLEST_PART = 2**22  # bytes


class Body:
    """A text file from its first row of data to its last."""

    def __init__(self, grid: Grid, first_line: int) -> None:
        self.text, self.separator = grid.text, str(grid.separator)
        self.start, self.end = grid.offset(first_line), len(grid.text)
        while self.text[self.end - 1] == ord("\n"):
            self.end -= 1
        self.final_line_ends = len(self.text) - self.end
        parts = min(pa.cpu_count(), 1 + (self.end - self.start) // _SMALLEST_PART)
        evenly = np.linspace(self.start, self.end, parts, endpoint=False, dtype=int)[1:]
        # Each core takes a part, which starts where a line does.
        self.starts = sorted({self.start, *(self.text.find(b"\n", at, self.end) + 1 for at in evenly)} - {0})

    def in_parallel(self, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        if len(self.starts) == 1:
            return list(map(work, items))
        with ThreadPoolExecutor(len(self.starts)) as threads:
            return list(threads.map(work, items))

    def split(self, rows: int, width: int, positions: Collection[int]) -> dict[int, Any] | None:
        """The text of the columns at `positions`, or None unless the lines make just so many rows of this width."""
        # Arrow would drop a byte-order mark from the start of a part, and let stray quotation marks pass.
        if any(self.text.startswith(codecs.BOM_UTF8, at) for at in self.starts) or not self._quotes_enclose_cells():
            return None
        types = {str(position): pa.string() for position in positions}
        options = (
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=self.separator),
            pyarrow.csv.ConvertOptions(include_columns=list(types), column_types=types, check_utf8=False),
        )
        parts = [pa.py_buffer(self.text)[start:end] for start, end in pairwise([*self.starts, self.end])]
        try:
            table = pa.concat_tables(self.in_parallel(lambda part: pyarrow.csv.read_csv(part, *options), parts))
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
        """Whether the marks pair up within each part, and each has a cell's edge or another mark on its outer side."""
        if self.text.find(b'"', self.start) < 0:
            return True
        text = np.frombuffer(self.text, np.uint8)[self.start : self.end]
        marks = np.flatnonzero(text == ord('"'))
        before = np.searchsorted(marks + self.start, [*self.starts, self.end])
        outside = text.take(np.concatenate([marks[::2] - 1, marks[1::2] + 1]), mode="clip")
        return not np.any(before % 2) and not outside.tobytes().translate(None, f'{self.separator}\n"'.encode())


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
