"""The sizes past which input is refused at once, before any large array is made."""

import os

from padjax._errors import InputError

MOST_COLUMNS = 500
MOST_BASIS_COLUMNS = 1_000
MOST_CELLS = 250_000_000  # 2 GB as float64; a fit needs several times that
MOST_REPLICATES = 1_000_000
MOST_SUBGROUPS = 200
LARGEST_VALUE = 1e100  # squares must stay finite


def check_size(what: str, rows: int, columns: int, most: int = MOST_COLUMNS) -> None:
    if columns > most:
        raise InputError(
            f"The {what} would have {columns:,} columns, and the limit is {most:,}. Use fewer terms, or merge levels."
        )
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"The {what} would have {rows:,} rows of {columns:,} columns, and the limit is {MOST_CELLS:,} cells. "
            "Use fewer terms, or a random sample of the rows."
        )
    _check_memory(rows, columns)


def _memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        return float("inf")


def _check_memory(rows: int, columns: int) -> None:
    """Refuse a fit that cannot fit in this machine's memory, rather than let the system kill the process."""
    needed = 8 * rows * (6 * columns + 60)  # a low estimate, from measured peaks
    if needed > _memory():
        raise InputError(
            f"{rows:,} rows of {columns:,} columns need over {needed / 1e9:,.1f} GB, and the limit is this machine's "
            f"{_memory() / 1e9:,.1f} GB of memory. Use fewer terms, or a random sample of the rows."
        )
