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

from padjax._baseline.cells import is_compound
from padjax._errors import InputError
from padjax._files import decoding
from padjax._files.request import FileRequest, tidy

Grid = list[list[str]]

_MOST_ROWS = 500
_MOST_BYTES = 200_000
_LONGEST_LINE = 5_000
_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".md")
_RULE = re.compile(r"[\s|:+=_¯─━—-]*|```\w*")
_GAP = re.compile(r"\S\s{2,}\S")
_SPLIT = re.compile(r"\s*(?:±|\([\d.,]+%?\))\s*")
_SIZE = r"\([Nn]\s?=\s?[\d,\s]+\)"
_FIGURE = re.compile(r"(?<!\S)[-−]?\d[\d.,·/%]*\s?(?:±\s?[\d.,·]+|[(\[][^()\[\]]*[)\]])")


def is_title(text: str) -> bool:
    return bool(re.match(r"(?i)\W*(supplementary |e)?table\b", text))


def _uncommented(lines: list[str]) -> list[str]:
    """R Markdown and reprex start each line of R's output with a mark."""
    is_marked = all(line.startswith(("##", "#>")) for line in lines if not _RULE.fullmatch(line))
    return [line[2:] for line in lines] if is_marked else lines


def _lines(path: str, encoding: str | None) -> list[str]:
    file = Path(os.path.expanduser(path))
    # Whatever is wrong with the file has already been found by the reader of cells.
    with contextlib.suppress(InputError, LookupError, OSError, TypeError, ValueError):
        if file.suffix.lower() in _TEXT and file.is_file() and file.stat().st_size <= _MOST_BYTES:
            text = decoding.load(FileRequest(file, encoding=encoding)).decode()
            lines = [line for line in _uncommented(text.split("\n")) if not _RULE.fullmatch(line)]
            return lines if len(lines) <= _MOST_ROWS and all(len(line) <= _LONGEST_LINE for line in lines) else []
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


def _spaced(lines: list[str]) -> Grid:
    """Cut at runs of spaces, if that gives each row of figures the same number of cells."""
    rows = [re.split(r"\s{2,}", line.strip()) for line in lines]
    return rows if len({len(row) for row in rows if len(row) > 1}) == 1 else []


def _pasted(lines: list[str]) -> Grid:
    """Cut text from a PDF, which has single spaces, at the arms' sizes and at as many figures in each row."""
    top = next((at for at, line in enumerate(lines) if not is_title(line) and re.search(_SIZE, line)), None)
    if top is None:
        return []
    arms = re.findall(rf".*?{_SIZE}", lines[top])
    rows = [*([line] for line in lines[:top]), ["", *arms]]
    for line in lines[top + 1 :]:
        figures = [found for found in _FIGURE.finditer(line) if is_compound(found[0])]
        is_full = len(figures) == len(arms)
        rows.append([line[: figures[0].start()], *(found[0] for found in figures)] if is_full else [line])
    return rows


def _aligned(lines: list[str]) -> Grid:
    """Cut where every line of the table has a space, unless that is inside a cell."""
    last = max((at for at, line in enumerate(lines) if re.search(r"\S\s{2,}[-−<]?\d", line)), default=-1)
    # R prints only one space after its longest label, so a line that ends in figures counts without a gap.
    ruled = [line for line in lines[: last + 1] if _GAP.search(line) and not is_title(line)]
    ruled += [line for line in lines if re.search(r"\d [(\[][\d ,.%-]+[)\]][ <\d.]*$", line) and line not in ruled]
    if not ruled:
        return []
    width = max(map(len, ruled))
    filled = "".join(" " if all(line[at : at + 1] in " " for line in ruled) else "x" for at in range(width))
    cuts = [0]
    for gap in re.finditer(r"(?<=x) +(?=(x+))", filled):
        after = [piece for line in ruled if (piece := line[gap.end() : gap.end(1)].strip())]
        continues = any(piece[0] in "([±" and not re.match(r"\([Nn]\b", piece) for piece in after)
        inside = continues or any(_is_open(line[cuts[-1] : gap.start()]) for line in ruled)
        if not inside and (len(gap[0]) > 1 or sum(piece[0].isdigit() for piece in after) > 1):
            cuts.append(gap.end())
    if len(cuts) == 2:  # the heading of a lone arm has no gap in it
        ruled += [line for line in lines if not line[: cuts[1]].strip()]
    spans = list(itertools.pairwise([*cuts, None]))
    return [[line[start:end] for start, end in spans] if line in ruled else [line] for line in lines]


def _squared(grid: Grid) -> Grid:
    """Trimmed cells in rows of one length, without the rows and columns that are blank."""
    rows = [[tidy(cell) for cell in row] for row in grid]
    columns = [column for column in itertools.zip_longest(*rows, fillvalue="") if any(column)]
    return [list(row) for row in zip(*columns, strict=True) if any(row)]


def best_grid(path: str, cells: Grid, reading: Mapping[str, Any]) -> Grid:
    """The cells of a file as a printed table. `cells` are those that it has as any other table."""
    candidates = [cells if len(cells) <= _MOST_ROWS else []]
    if not reading.keys() & {"separator", "sheet"} and (lines := _lines(path, reading.get("encoding"))):
        candidates += [_delimited(lines, mark) for mark in "|\t;," if any(mark in line for line in lines)]
        candidates += [_aligned(lines), _spaced(lines), _pasted(lines)]
    # A cut between a figure and its brackets would leave an SD to pass for an arm of its own.
    candidates = [grid for grid in candidates if not any(_SPLIT.fullmatch(cell) for row in grid for cell in row)]
    best = max(candidates, key=lambda grid: sum(is_compound(cell) for row in grid for cell in row[1:]), default=[])
    return _squared(best)
