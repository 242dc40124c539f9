"""Rows of cells, from a text file or a sheet, to a frame."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from padjax._errors import InputError
from padjax._files import layout, limits, numbers
from padjax._files.columns import Column
from padjax._files.request import Request, option, tidy
from padjax._text import count, quote

Row = tuple[int, list[str]]
_SAMPLE = 200
_FOOTER = 30
_BATCH_CELLS = 40_000


@dataclass
class Grid:
    """Numbered rows of cells, and what their file says about them. A sheet has no separator."""

    rows: Iterator[Row]
    most_rows: int = 0
    separator: str | None = None
    quoted_line: Callable[[int], bool] = lambda line: False
    quoted_label: Callable[[str], bool] = lambda label: False

    @property
    def line_word(self) -> str:
        return "line" if self.separator else "row"


def _trim(cells: list[str]) -> list[str]:
    return [tidy(cell) for cell in cells]


def _show(cells: list[str]) -> str:
    return quote(", ".join(filter(None, _trim(cells))).replace(numbers.STORED, ""))


class Table:
    """Finds the header, checks each row against it and keeps the chosen columns."""

    def __init__(self, request: Request, grid: Grid) -> None:
        self.request, self.grid = request, grid
        self.lines = array("q")
        self.header_line, header, self.head = self._find_header()
        self.sample = [_trim(cells) for _, cells in self.head]
        self.quoted = grid.quoted_line(self.header_line)
        lengths = Counter(len(cells) for _, cells in self.head)
        usual = lengths.most_common(1)[0][0] if lengths else len(header)
        # R's write.table leaves no cell in the header for the row names.
        if self.quoted and usual == len(header) + 1 and any(row[-1] for row in self.sample):
            firsts = [row[0] for row in self.sample]
            if len(set(firsts)) == len(firsts) and grid.quoted_label(firsts[0]):
                header = ["", *header]
        self.header = [name.removeprefix(numbers.STORED) for name in header]
        self.named = [position for position, name in enumerate(header) if name]
        self.width = self.named[-1] + 1
        self.longest = max(usual, len(header))
        # Where rows end in a separator, one that has lost a cell is as long as the header's names.
        self.trailing = bool(grid.separator) and usual > self.width
        self.chosen = request.select(self.header)
        limits.check_shape(request.name, grid.most_rows, len(self.chosen))

    def read(self) -> pd.DataFrame:
        packed = self._pack(self._checked(self._without_footer(chain(self.head, self.grid.rows))))
        if not self.lines:
            return self.request.frame({}, 0)
        self._note_unnamed()
        if len(self.named) == 1 and self.lines[-1] - self.lines[0] >= len(self.lines):
            self.request.note(f"{self.request.name} has one column, so its empty cells were skipped as blank rows.")
        self._note_subtotals("\0".join(packed[self.named[0]]))
        marks = self._decimal_marks()
        mark = next(iter(marks)) if len(marks) == 1 else "." if not marks and self.grid.separator == "," else None
        quotes = self.grid.quoted_label if self.quoted else lambda label: False
        columns = {}
        for name, position in self.chosen.items():
            cells = "\0".join(packed.pop(position)).split("\0")
            column = Column(self.request, name, cells, self.lines, self.grid.line_word, mark, "." in marks, quotes)
            columns[name] = column.convert()
        self._check_unlabelled_total(columns)
        return self.request.frame(columns, len(self.lines))

    def _where(self, line: int) -> str:
        return f"{self.grid.line_word.capitalize()} {line:,} of {self.request.name}"

    def _find_header(self) -> tuple[int, list[str], list[Row]]:
        given = self.request.header_row
        head: list[Row] = []
        size = 0
        for line, cells in self.grid.rows:
            if line >= (given or 0) and not layout.is_blank(cells):
                limits.check(self.request.name, len(cells), limits.COLUMNS, "columns")
                head.append((line, cells))
                size += len(cells)
                if len(head) == _SAMPLE or (size > _BATCH_CELLS and len(head) > 20):
                    break
        if given and (not head or head[0][0] != given):
            raise InputError(f"{self._where(given)} has no column names. Check {option('header_row')}.")
        if not head:
            raise InputError(f"{self.request.name} is empty: it has only blank {self.grid.line_word}s.")
        rows = [_trim(cells) for _, cells in head]
        index = 0 if given else layout.find_header(rows)
        line, header = head[index][0], rows[index]
        if not given and layout.looks_like_data(header, layout.body(rows[index:])):
            hint = f", or if the columns are split wrongly, {option('separator')}" if self.grid.separator else ""
            raise InputError(
                f"{self._where(line)} looks like data, not column names: {_show(header)}. Add a row of names. "
                f"If these are the names, set {option('header_row', line)}{hint}."
            )
        if index:
            self.request.note(
                f"{self._where(line)} was taken as the header, and {count(index, self.grid.line_word)} above it "
                f"skipped, starting {_show(rows[0])}. To choose another, set {option('header_row')}."
            )
        index += 1
        if index < len(rows) and layout.is_units_row(rows[index], rows[index + 1 :], self.request.na_values):
            self.request.note(f"{self._where(head[index][0])} was skipped as units or captions: {_show(rows[index])}.")
            index += 1
        return line, header, head[index:]

    def _without_footer(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The non-blank rows, with the last few held back until it is known that they are the last."""
        filled = (row for row in rows if row[1] and (row[1][0].strip() or not layout.is_blank(row[1])))
        tail: list[Row] = []
        while batch := list(islice(filled, _FOOTER)):
            yield from tail[:-_FOOTER]
            tail = tail[-_FOOTER:] + batch
        while len(tail) > 1:
            line, cells = tail[-1]
            above = [row for (other, _), row in zip(self.head, self.sample, strict=True) if other < line]
            above += [_trim(row) for _, row in tail[:-1]]
            apart = line > tail[-2][0] + 1 or bool(self.grid.separator and len(cells) < self.width)
            if not layout.is_footer(_trim(cells), above, apart):
                break
            self.request.note(f"{self._where(line)} was left out as a total or a footnote: {_show(cells)}.")
            tail.pop()
        yield from tail

    def _checked(self, rows: Iterable[Row]) -> Iterator[list[str]]:
        """Rows of exactly the header's width, without repeats of the header."""
        width, key = self.width, self.named[0]
        names = {self.header[position] for position in self.named}
        starts = names | {"\ufeff" + name for name in names} | {f'\ufeff"{name}"' for name in names}
        repeats = []
        for line, cells in rows:
            if len(cells) != width or (self.trailing and not cells[-1].strip()):
                cells = self._fit(line, cells)
            if cells[key].strip() in starts and len(names) > 1:
                again = [tidy(cells[position]).strip('"') for position in self.named]
                if again == [self.header[position] for position in self.named]:
                    repeats.append(line)
                    continue
                if 2 * len(names.intersection(again)) > max(len(names), 2):
                    raise InputError(
                        f"{self._where(line)} starts a second table with other columns or another order: "
                        f"{_show(cells)}. Keep one table in a file."
                    )
            self.lines.append(line)
            yield cells
        if repeats:
            times = count(len(repeats), "such " + self.grid.line_word)
            self.request.note(f"{self._where(repeats[0])} repeats the header. Left out: {times}.")

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        width = self.width
        if not self.grid.separator:
            return cells[:width] + [""] * (width - len(cells))
        # Even an empty extra cell is suspect: a stray separator before an empty last cell leaves just that.
        if width < len(cells) <= self.longest and (
            layout.is_blank(cells[width:]) or len(cells) == len(self.header) == self.longest
        ):
            return cells[:width]
        raise InputError(
            f"{self._where(line)} has {count(len(cells), 'cell')}, which does not fit the {count(width, 'column')} of "
            f"line {self.header_line:,}: {_show(cells)}. Look for a lost cell, or for {quote(self.grid.separator)} in "
            f"a value without quotes. If the layout is misjudged, set {option('separator')} or {option('header_row')}."
        )

    def _pack(self, rows: Iterator[list[str]]) -> dict[int, list[str]]:
        """Join each column's cells in batches, since millions of small strings take several times their text."""
        packed: dict[int, list[str]] = {position: [] for position in (self.named[0], *self.chosen.values())}
        while flat := list(chain.from_iterable(islice(rows, max(_BATCH_CELLS // self.width, 20)))):
            for position, parts in packed.items():
                parts.append("\0".join(flat[position :: self.width]))
        return packed

    def _decimal_marks(self) -> set[str]:
        """The marks that number columns prove, chosen or not, so that the choice cannot change a value."""
        numeric = layout.number_columns(layout.body(self.sample))
        cells = {row[position] for row in self.sample for position in numeric if position < len(row)}
        return numbers.proven_marks(cells)

    def _note_unnamed(self) -> None:
        filled = {position for row in self.sample for position, cell in enumerate(row) if cell}
        if unnamed := sorted(filled.difference(self.named)):
            self.request.note(
                f"Column {unnamed[0] + 1} of {self.request.name} has no name, as with row numbers. "
                f"Left out: {count(len(unnamed), 'unnamed column')}."
            )

    def _note_subtotals(self, first_column: str) -> None:
        if found := re.search("\0 *((?:Sub-?|sub-?|SUB-?|Grand )?(?:[Tt]otal|TOTAL)\\b[^\0]*)", "\0" + first_column):
            line = self.lines[first_column.count("\0", 0, found.start())]
            self.request.note(
                f"{self._where(line)} starts with {quote(found[1])} and was kept as data. "
                "If such rows sum other rows, delete them."
            )

    def _check_unlabelled_total(self, columns: dict[str, Any]) -> None:
        sums, others = [], 0
        for name, values in columns.items():
            if isinstance(values, np.ndarray) and values.dtype.kind in "if" and np.isfinite(values[-1]):
                rest = values[:-1][np.isfinite(values[:-1])].astype(float)
                with np.errstate(over="ignore"):
                    total = rest.sum()
                if np.count_nonzero(rest) > 3 and values[-1] and abs(total - values[-1]) <= 1e-6 * abs(total):
                    sums.append(name)
                else:
                    others += 1
        if not sums:
            return
        found = f"{self._where(self.lines[-1])} looks like a total: its {quote(sums[0])} is the sum of the rows above."
        # One column can match by chance.
        if len(sums) > 1 and len(sums) >= others:
            raise InputError(f"{found} Delete it, or move it up if it is an observation.")
        self.request.note(f"{found} It was kept as data.", sums[0])
