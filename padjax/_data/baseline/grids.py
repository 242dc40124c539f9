"""Ways to cut a printed table's text into cells.

Its labels and intervals are full of commas, and its title and footnotes have one cell, so the separator that suits a
file of rows is often wrong. Each way is tried, and the one that yields the most whole figures wins.
"""

import contextlib
import csv
import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from padjax._data.baseline.cells import is_compound
from padjax._errors import InputError
from padjax._files import decoding
from padjax._files.request import Request, tidy

Grid = list[list[str]]

MOST_ROWS = 500
_MOST_BYTES = 200_000
_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".md")
_RULE = re.compile(r"[\s|:+=_─━—-]*|```\w*")
_GAP = re.compile(r"\S\s{2,}\S")


def _lines(path: str, encoding: str | None) -> list[str]:
    file = Path(os.path.expanduser(path))
    # Whatever is wrong with the file has already been found by the reader of cells.
    with contextlib.suppress(InputError, LookupError, OSError, TypeError, ValueError):
        if file.suffix.lower() in _TEXT and file.is_file() and file.stat().st_size <= _MOST_BYTES:
            text = decoding.load(Request(file, encoding=encoding)).decode()
            lines = [line for line in text.split("\n") if not _RULE.fullmatch(line)]
            return lines if len(lines) <= MOST_ROWS else []
    return []


def _is_open(text: str) -> bool:
    return text.count("(") + text.count("[") > text.count(")") + text.count("]")


def _delimited(lines: list[str], separator: str) -> Grid:
    if separator == "|":
        lines = [line.strip().removeprefix("|") for line in lines]
    try:
        rows = list(csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    # A separator inside brackets belongs to an interval that was typed without quotes.
    for row in rows:
        for at in reversed(range(len(row) - 1)):
            if _is_open(row[at]) and not _is_open(row[at] + row[at + 1]):
                row[at : at + 2] = [f"{row[at]}{separator} {row[at + 1]}"]
    return rows


def _aligned(lines: list[str]) -> Grid:
    """Cut where every line of the table has a space, unless that is inside a cell."""
    ruled = [line for line in lines if _GAP.search(line)]
    split = [re.split(r"\s{2,}", line.strip()) for line in lines]
    if len({len(row) for row in split if len(row) > 1}) <= 1:
        return split
    # R prints only one space after its longest label.
    ruled += [line for line in lines if line not in ruled and re.search(r"\d[)\]]( \S+)*\s*$", line)]
    width = max(map(len, ruled))
    filled = "".join(" " if all(line[at : at + 1] in " " for line in ruled) else "x" for at in range(width))
    cuts = [0]
    for gap in re.finditer(r"(?<=x) +(?=(x+))", filled):
        after = [piece for line in ruled if (piece := line[gap.end() : gap.end(1)].strip())]
        inside = any(_is_open(line[cuts[-1] : gap.start()]) for line in ruled) or any(p[0] in "([±" for p in after)
        if not inside and (len(gap[0]) > 1 or sum(piece[0].isdigit() for piece in after) > 1):
            cuts.append(gap.end())
    spans = list(itertools.pairwise([*cuts, width]))
    return [[line[start:end] for start, end in spans] if line in ruled else [line] for line in lines]


def _squared(grid: Grid) -> Grid:
    """Trimmed cells in rows of one length, without the rows and columns that are blank."""
    rows = [[tidy(cell) for cell in row] for row in grid]
    columns = [column for column in itertools.zip_longest(*rows, fillvalue="") if any(column)]
    return [list(row) for row in zip(*columns, strict=True) if any(row)]


def best_grid(path: str, cells: Grid, reading: Mapping[str, Any]) -> Grid:
    """The cells of a file as a printed table. `cells` are those that it has as any other table."""
    candidates = [cells if len(cells) <= MOST_ROWS else []]
    if not reading.keys() & {"separator", "sheet"} and (lines := _lines(path, reading.get("encoding"))):
        candidates += [_delimited(lines, mark) for mark in "|\t;," if any(mark in line for line in lines)]
        candidates.append(_aligned(lines))
    return _squared(max(candidates, key=lambda grid: sum(is_compound(cell) for row in grid for cell in row[1:])))
