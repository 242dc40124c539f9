"""Sizes past which a file is refused before memory is spent on it. docs/files.md lists them."""

from padjax._errors import InputError

FILE_BYTES = 16 * 10**9
TEXT_BYTES = 4 * 10**9
UNPACKED_BYTES = 250 * 10**6  # past this, a compressed file may grow only by the ratio
UNPACKED_RATIO = 200
LINE_BYTES = 8 * 10**6
WORKBOOK_BYTES = 2 * 10**9
SHEET_ROWS = 2**20
ROWS = 100 * 10**6
COLUMNS = 50_000
CELLS = 250 * 10**6
SMALL_BYTES = 5 * 10**6
SMALL_CELLS = 100_000


def check(name: str, size: int, limit: int, unit: str, advice: str = "Save a smaller extract.") -> None:
    """Refuse `size` if it is past `limit`."""
    if size > limit:
        raise InputError(f"{name} has {size:,} {unit}, and the limit is {limit:,}. {advice}")


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table by the rows and columns that would be kept."""
    check(name, rows, ROWS, "rows")
    check(name, rows * columns, CELLS, "cells to read", "Use fewer columns, or save a smaller extract.")
