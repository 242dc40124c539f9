"""Rows of cells, from a text file or a sheet, to a frame."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from padjax._errors import InputError
from padjax._files import layout, limits, numbers
from padjax._files.columns import CellColumn, Cells
from padjax._files.grid import Grid, Row
from padjax._files.request import FileRequest, option, tidy
from padjax._text import count, quote

_SAMPLE = 200
_FOOTER = 30
_BATCH_CELLS = 40_000
_SUBTOTAL = re.compile(r" *(Sub-?|sub-?|SUB-?|Grand )?([Tt]otal|TOTAL)\b")


def _trim(cells: list[str]) -> list[str]:
    return list(map(str.strip if "".join(cells).isascii() else tidy, cells))


def _show(cells: list[str]) -> str:
    return quote(", ".join(filter(None, _trim(cells))).replace(numbers.STORED, ""))


def _unpacked(column: Any) -> Cells | np.ndarray:
    """The cells of a column that was read row by row. It stays packed until its turn, to save memory."""
    if not isinstance(column, list):
        return column
    codes, distinct = pd.factorize(np.array("\0".join(column).split("\0"), object))
    return Cells(distinct.tolist(), codes)


class TableReader:
    """Finds the header, checks each row against it and keeps the chosen columns."""

    def __init__(self, request: FileRequest, grid: Grid) -> None:
        self.request, self.grid = request, grid
        self.lines: Sequence[int] = ()
        self.header_line, header, self.head, self.sample = self._find_header()
        self.quoted = grid.quotes_line(self.header_line)
        lengths = Counter(map(len, self.sample))
        usual = lengths.most_common(1)[0][0] if lengths else len(header)
        if grid.separator and usual > len(header):
            bare_comma = grid.separator == "," and not (self.quoted and grid.quotes_label(self.sample[0][0]))
            header = ["", *header] if layout.lacks_row_names(header, self.sample, bare_comma) else header
        self.header = [name.removeprefix(numbers.STORED) for name in header]
        self.named = [position for position, name in enumerate(header) if name]
        self.width = self.named[-1] + 1
        self.longest = max(usual, len(header))
        # Where rows end in a separator, one that has lost a cell is as long as the header's names.
        self.trailing = bool(grid.separator) and usual > self.width
        self.chosen = request.select(self.header)
        self.key = self.named[0]
        self.positions = list(dict.fromkeys([self.key, *self.chosen.values()]))
        self.marks = self._decimal_marks()
        usual_mark = "." if grid.separator == "," else None
        self.mark = None if len(self.marks) > 1 else next(iter(self.marks), usual_mark)
        self.line_ends = grid.count_line_ends()
        limits.check_shape(request.name, self.line_ends, len(self.chosen))

    def read(self) -> pd.DataFrame:
        found: dict[int, Any] = (self._read_in_bulk() or self._read_by_row()) if self.head else {}
        if not self.lines:
            return self.request.frame({}, 0)
        self._note_unnamed()
        if len(self.named) == 1 and self.lines[-1] - self.lines[0] >= len(self.lines):
            self.request.note(f"{self.request.name} has one column, so its empty cells were skipped as blank rows.")
        found[self.key] = first = _unpacked(found[self.key])
        if isinstance(first, Cells):
            self._note_subtotals(first)
        columns = {name: self._convert(name, _unpacked(found.pop(at))) for name, at in self.chosen.items()}
        self._check_unlabelled_total(columns)
        return self.request.frame(columns, len(self.lines))

    def _convert(self, name: str, cells: Cells | np.ndarray) -> Any:
        if not isinstance(cells, Cells):
            return cells
        quotes = self.grid.quotes_label if self.quoted else lambda label: False
        context = self.lines, self.grid.line_word, self.mark, "." in self.marks, quotes
        return CellColumn(self.request, name, cells, *context).convert()

    def _read_in_bulk(self) -> dict[int, Cells | np.ndarray] | None:
        """The columns, if each line from the first row on is one row of data. Anything else is read row by row."""
        if self.grid.separator in (None, " ") or self.longest != self.width:
            return None
        from padjax._files import bulk

        first = self.head[0][0]
        body = bulk.Body(self.grid, first)
        lines = range(first, self.line_ends - body.final_line_ends + 2)
        split = body.split(len(lines), self.width, self.positions)
        if split is None or layout.may_end_data(_trim(body.last_row())):
            return None
        points = (self.request.decimal or self.mark) == "."

        def convert(position: int) -> Cells | np.ndarray:
            column, top = split.pop(position), [row[position] for row in self.sample[:20]]
            values = None if self.request.na_values else bulk.plain_numbers(column, top, points)
            return bulk.cells(column) if values is None else values

        found = dict(zip(self.positions, body.in_parallel(convert, self.positions), strict=True))
        # A repeat of the header shows in the first column, and so does a blank row.
        key = found[self.key]
        starts = set(map(str.strip, key.distinct)) if isinstance(key, Cells) else {""} if np.isnan(key).any() else set()
        if starts & self._header_starts() or ("" in starts and body.may_have_blank_row()):
            return None
        self.lines = lines
        return found

    def _header_starts(self) -> set[str]:
        """The cells that can start a repeat of the header, where two files were joined."""
        names = [name for name in self.header if name and not layout.is_number(name)]
        return {form.format(name) for name in names for form in ("{}", "\ufeff{}", '\ufeff"{}"')}

    def _read_by_row(self) -> dict[int, list[str]]:
        self.lines = lines = array("q")
        rows = self._checked(self._without_footer(chain(self.head, self.grid.rows)), lines)
        # Each column's cells are joined in batches, since millions of small strings take several times their text.
        packed: dict[int, list[str]] = {position: [] for position in self.positions}
        while flat := list(chain.from_iterable(islice(rows, max(_BATCH_CELLS // self.width, 20)))):
            for position, parts in packed.items():
                parts.append("\0".join(flat[position :: self.width]))
        return packed

    def _where(self, line: int) -> str:
        return f"{self.grid.line_word.capitalize()} {line:,} of {self.request.name}"

    def _find_header(self) -> tuple[int, list[str], list[Row], list[list[str]]]:
        """The header's line and names, and the first rows of data, as they are and trimmed."""
        given = self.request.header_row
        head: list[Row] = []
        size = 0
        for line, cells in self.grid.rows:
            if line >= (given or 0) and not layout.is_blank(cells):
                head.append((line, cells))
                size += len(cells)
                if size > limits.COLUMNS:
                    limits.check(self.request.name, len(cells), limits.COLUMNS, "columns")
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
        start = index + 1 + layout.count_captions(rows[index + 1 :], self.request.na_values)
        for number, cells in head[index + 1 : start]:
            self.request.note(f"{self._where(number)} was skipped as units or captions: {_show(cells)}.")
        return line, header, head[start:], rows[start:]

    def _without_footer(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The non-blank rows, with the last few held back until it is known that they are the last."""
        filled = (row for row in rows if row[1] and (row[1][0].strip() or not layout.is_blank(row[1])))
        tail: list[Row] = []
        while batch := list(islice(filled, _FOOTER)):
            yield from tail[:-_FOOTER]
            tail = tail[-_FOOTER:] + batch
        above = [row for (line, _), row in zip(self.head, self.sample, strict=True) if line < tail[0][0]]
        last = [_trim(cells) for _, cells in tail]
        while len(tail) > 1:
            apart = tail[-1][0] > tail[-2][0] + 1 or bool(self.grid.separator and len(last[-1]) < self.width)
            notes = layout.count_scattered_notes(last, above, self.request.na_values)
            if not notes and not layout.is_footer(last[-1], above + last[:-1], apart):
                break
            for _ in range(notes or 1):
                line = tail.pop()[0]
                self.request.note(f"{self._where(line)} was left out as a total or a footnote: {_show(last.pop())}.")
        yield from tail

    def _checked(self, rows: Iterable[Row], lines: array) -> Iterator[list[str]]:
        """Rows of exactly the header's width, without repeats of the header. Their lines are added to `lines`."""
        width, key = self.width, self.key
        names = {self.header[position] for position in self.named}
        starts = self._header_starts()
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
            lines.append(line)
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

    def _decimal_marks(self) -> set[str]:
        """The marks that number columns prove, chosen or not, so that the choice cannot change a value."""
        marked = [row for row in self.sample if "." in (text := "".join(row)) or "," in text]
        numeric = layout.number_columns(layout.body(self.sample)) if marked else ()
        return numbers.proven_marks(row[position] for row in marked for position in numeric if position < len(row))

    def _note_unnamed(self) -> None:
        nameless = sorted(set(range(max(map(len, self.sample)))).difference(self.named))
        if unnamed := [at for at in nameless if any(at < len(row) and row[at] for row in self.sample)]:
            self.request.note(
                f"Column {unnamed[0] + 1} of {self.request.name} has no name, as with row numbers. "
                f"Left out: {count(len(unnamed), 'unnamed column')}."
            )

    def _note_subtotals(self, first: Cells) -> None:
        if found := next(filter(_SUBTOTAL.match, first.distinct), None):
            line = self.lines[first.rows_with({found})[0]]
            self.request.note(
                f"{self._where(line)} starts with {quote(found.strip())} and was kept as data. "
                "If such rows sum other rows, delete them."
            )

    def _check_unlabelled_total(self, columns: dict[str, Any]) -> None:
        sums, others = [], 0
        for name, values in columns.items():
            if isinstance(values, np.ndarray) and values.dtype.kind in "if" and np.isfinite(values[-1]):
                rest = values[:-1]
                with np.errstate(over="ignore"):
                    total = rest.sum(dtype=float, where=np.isfinite(rest) if values.dtype.kind == "f" else True)
                matches = values[-1] and abs(total - values[-1]) <= 1e-6 * abs(total)
                if matches and np.count_nonzero(rest[np.isfinite(rest)]) > 3:
                    sums.append(name)
                else:
                    others += 1
        if not sums:
            return
        found = f"{self._where(self.lines[-1])} looks like a total: its {quote(sums[0])} is the sum of the rows above."
        # One column can match by chance.
        if len(sums) > 1 and len(sums) >= others:
            raise InputError(f"{found} Delete it, or move it up if it is an observation.")
        self.request.note(f"{found} It was kept as data.", sums[0], [columns[sums[0]][-1].item()])
