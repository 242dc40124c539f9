"""Layouts that spread one figure over two cells, or put several figures in one, rewritten in the usual way."""

import re

from padjax._baseline.cells import plain_text, whole
from padjax._baseline.grids import Grid

_MOST_HEADER_ROWS = 6
_PAIRED_HEADINGS = re.compile(r"(n|no\.?|number|count) \(?(%|percent)\)?|mean \(?sd\)?", re.IGNORECASE)
_LISTED_LEVELS = re.compile(r"(?P<name>[^(,]+?) ?[(,] ?(?P<levels>[\w +-]+(?:[/:][\w +-]+)+)\)?(?:\W+(?:n|no)\W*)?")


def _joined(first: str, second: str) -> str:
    second = plain_text(second).strip("()")
    return f"{first} ({second})" if first and re.search(r"\d", second) else first


def _paired_columns(header: list[str]) -> list[int]:
    pairs = {
        at: plain_text(" ".join(header[at : at + 2])) for at in range(1, len(header) - 1) if all(header[at : at + 2])
    }
    found = {at: pair.casefold() for at, pair in pairs.items() if _PAIRED_HEADINGS.fullmatch(pair)}
    # With pairs of both kinds an arm has four columns, and its name could stand over any of them.
    return list(found) if len(set(found.values())) == 1 else []


def join_columns(grid: Grid) -> Grid:
    """Make one column of each two that are headed `n` and `%`, or `Mean` and `SD`, under the name of an arm."""
    top = next((at for at, row in enumerate(grid[:_MOST_HEADER_ROWS]) if _paired_columns(row)), None)
    if top is None or not any(any(row[1:]) for row in grid[:top]):
        return grid
    rows = [list(row) for row in grid]
    for at in reversed(_paired_columns(grid[top])):
        for row in rows[:top]:  # an arm's name is over either column, or over both
            row[at : at + 2] = [" ".join(dict.fromkeys(row[at : at + 2])).strip()]
        rows[top][at : at + 2] = [f"{rows[top][at]} ({rows[top][at + 1].strip('()')})"]
        for row in rows[top + 1 :]:
            row[at : at + 2] = [_joined(*row[at : at + 2])]
    return rows


def split_levels(label: str, text: str | None, n: int) -> list[tuple[str, str | None]]:
    """`Sex (M/F)` beside `145/105` as a heading and a row for each level, if those counts are of all `n` people."""
    found = _LISTED_LEVELS.fullmatch(plain_text(label)) if text and len(label) < 300 else None
    if not found:
        return []
    levels, cells = (re.split(r" ?[/:] ?", part) for part in (found["levels"], plain_text(text or "")))
    counts = [count for count in map(whole, cells) if count is not None]
    if not len(levels) == len(cells) == len(counts) or sum(counts) != n:
        return []
    shares = (f"{count} ({count / n:.1%})" for count in counts)
    return [(found["name"], None), *zip(levels, shares, strict=True)]


def missing_count(text: str | None) -> str | None:
    """The number with no value, in a cell such as `100 (50%) [40 missing]`."""
    found = re.search(r"(?i)[(\[](?:(\d+) missing|missing[ ,:=n]*(\d+))[)\]]$", plain_text(text or ""))
    return (found[1] or found[2]) if found else None
