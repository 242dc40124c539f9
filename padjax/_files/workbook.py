"""Excel sheets as rows of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import islice, repeat
from typing import Any

from padjax._errors import InputError
from padjax._files import formats, layout, limits
from padjax._files.columns import UNCOMPUTED
from padjax._files.grid import Grid, Row
from padjax._files.numbers import STORED
from padjax._files.request import FileRequest, option, tidy
from padjax._quiet import ignoring
from padjax._text import listing, quote, suggest

_TRIM_ADVICE = "Copy the table alone to a new sheet, or save it as CSV."
_LAST_DAY = 2_957_000  # late in the year 9999


@dataclass
class _Sheet:
    name: str
    visible: bool
    declared_cells: int
    values: Callable[[], Iterator[list[Any]]]


def grid(request: FileRequest, form: formats.Format, stack: ExitStack, most_bytes: int, most_cells: int) -> Grid:
    """The rows of the sheet that holds the data. They can be read until `stack` closes."""
    # openpyxl warns about styles and extensions that it would lose on saving, which never happens here.
    stack.enter_context(ignoring(module="openpyxl"))
    sheet = _choose(request, (_xlsx if form is formats.XLSX else _xls)(request, stack, most_bytes), most_cells)
    title = f"Sheet {quote(sheet.name)} of {request.name}"
    limits.check(title, sheet.declared_cells, limits.CELLS, "cells in its declared range", _TRIM_ADVICE)
    return Grid(_rows(request, sheet, most_cells))


def _rows(request: FileRequest, sheet: _Sheet, most_cells: int) -> Iterator[Row]:
    """The non-blank rows, counted as they come because the declared range can be wrong."""
    title = f"Sheet {quote(sheet.name)} of {request.name}"
    size = 0
    for line, values in enumerate(sheet.values(), 1):
        size += len(values)
        limits.check(title, line, limits.SHEET_ROWS, "rows or more", _TRIM_ADVICE)
        limits.check(title, size, most_cells, "cells or more", _TRIM_ADVICE)
        if values and not layout.is_blank(cells := [_spell(value) for value in values]):
            yield line, cells


def _spell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else STORED + repr(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    # Columns are packed with zero bytes between their cells.
    return str(value).replace("\0", "").replace(STORED, "")


def _choose(request: FileRequest, sheets: list[_Sheet], most_cells: int) -> _Sheet:
    if request.sheet is not None:
        for sheet in sheets:
            if tidy(sheet.name) == tidy(request.sheet):
                return sheet
        choices = suggest(request.sheet, (sheet.name for sheet in sheets))
        raise InputError(f"{request.name} has no sheet named {quote(request.sheet)}. {choices}")
    if len(sheets) == 1:
        return sheets[0]
    heads = [(sheet, [cells for _, cells in islice(_rows(request, sheet, most_cells), 50)]) for sheet in sheets]
    filled = [sheet for sheet, rows in heads if rows]
    tables = [sheet for sheet, rows in heads if _is_table(rows)] or filled
    tables = [sheet for sheet in tables if sheet.visible] or tables
    if not tables:
        raise InputError(f"{request.name} is empty: none of its sheets has a value.")
    if len(tables) > 1:
        raise InputError(
            f"{request.name} has data in the sheets {listing(sheet.name for sheet in tables)}. "
            f"Choose one with {option('sheet')}."
        )
    if len(filled) > 1:
        request.note(
            f"Sheet {quote(tables[0].name)} of {request.name} was read, as the only visible one with a table. "
            f"To read another, set {option('sheet')}."
        )
    return tables[0]


def _is_table(rows: list[list[str]]) -> bool:
    """Notes are a column of sentences. A table has rows of several cells, or numbers."""
    return sum(sum(map(bool, row)) > 1 or any(map(layout.is_number, row)) for row in rows) > 1


def _xlsx(request: FileRequest, stack: ExitStack, most_bytes: int) -> list[_Sheet]:
    with zipfile.ZipFile(request.path) as archive:
        # The zipfile module never unpacks more than an entry declares, so the declared sizes are a true bound.
        size = sum(entry.file_size for entry in archive.infolist())
        limits.check(request.name, size, most_bytes, "bytes when unpacked", "Save the sheet as CSV.")
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        formulas = any(_contains(archive, name, rb"<(\w+:)?f[ >/]") for name in parts if "worksheets/" in name)
        # Programs that cannot compute formulas store 0 for each, and ask Excel to recalculate.
        stale = any(_contains(archive, name, rb'fullCalcOnLoad="(1|true)"') for name in parts if "workbook" in name)
    openpyxl = request.library("openpyxl", "excel")

    def load(data_only: bool) -> Any:
        file = stack.enter_context(request.path.open("rb"))
        book = openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)
        return stack.enter_context(closing(book))

    book = load(data_only=True)
    # openpyxl gives a cell's formula or its value, never both.
    sources = load(data_only=False).worksheets if formulas else repeat(None)
    return [
        _Sheet(
            sheet.title,
            sheet.sheet_state == "visible",
            (sheet.max_row or 0) * (sheet.max_column or 0),
            partial(_xlsx_values, sheet, source, stale),
        )
        for sheet, source in zip(book.worksheets, sources, strict=False)
    ]


def _contains(archive: zipfile.ZipFile, name: str, pattern: bytes) -> bool:
    with archive.open(name) as part:
        overlap = b""
        while block := part.read(2**20):
            if re.search(pattern, overlap + block):
                return True
            overlap = block[-32:]
    return False


def _xlsx_values(sheet: Any, source: Any, stale: bool) -> Iterator[list[Any]]:
    # openpyxl would stop at the declared range, which some programs write too small.
    sheet.reset_dimensions()
    if source is None:
        yield from map(list, sheet.iter_rows(values_only=True))
        return
    source.reset_dimensions()
    for cells, written in zip(sheet.iter_rows(), source.iter_rows(), strict=True):
        yield [
            UNCOMPUTED if origin.data_type == "f" and _lacks_value(cell, stale) else cell.value
            for cell, origin in zip(cells, written, strict=True)
        ]


def _lacks_value(cell: Any, stale: bool) -> bool:
    # A formula that gave an empty text has no value either, but has the type "str".
    return (cell.value is None and cell.data_type != "str") or (stale and cell.value == 0)


def _xls(request: FileRequest, stack: ExitStack, most_bytes: int) -> list[_Sheet]:
    limits.check(request.name, request.path.stat().st_size, most_bytes, "bytes", "Save the sheet as CSV.")
    xlrd = request.library("xlrd", "excel")
    book = stack.enter_context(xlrd.open_workbook(str(request.path), logfile=io.StringIO(), ragged_rows=True))

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode) if 0 <= cell.value < _LAST_DAY else "#VALUE!"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def values(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return [
        _Sheet(sheet.name, not sheet.visibility, sheet.nrows * sheet.ncols, partial(values, sheet))
        for sheet in book.sheets()
    ]
