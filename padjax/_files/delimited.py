"""Text files split into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from padjax._errors import InputError
from padjax._files import decoding, layout
from padjax._files.grid import Grid, Row
from padjax._files.request import FileRequest, option
from padjax._text import listing

_SEPARATORS = ",;\t|"


def grid(request: FileRequest) -> Grid:
    """The rows of a text file, numbered by the line on which each starts."""
    data = decoding.load(request)
    separator = request.separator
    if declared := re.match(rb'(?i)"?sep=([\t -~])"?[,;\t ]*\n', data):
        separator = separator or declared[1].decode()
        # The line end stays, so that line numbers match an editor's.
        data = data[declared.end() - 1 :]
    separator = separator or _detect(request, data)
    if separator == " ":
        data = re.sub(rb"(?<! ) +(?=\n|\Z)", b"", data)
    if b'"' in data:
        edge = re.escape(separator.encode()) + rb"\n"
        if separator != " ":
            data = re.sub(rb'" +(?=[' + edge + rb"]|\Z)", b'"', data)
        # The csv module does not say which cells had quotes. Padding, trimmed later, marks a quoted NA as a label.
        data = re.sub(rb'"NA"(?<![^ ' + edge + rb']"NA")(?![^' + edge + rb"])", b'"NA "', data)
    return Grid(_rows(request, data, separator), data, separator)


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")


def _rows(request: FileRequest, data: bytes, separator: str) -> Iterator[Row]:
    lines = _lines(data)
    line = max((request.header_row or 1) - 1, 0)
    skipped = sum(1 for _ in islice(lines, line))
    if separator != " " and b'"' not in data:
        # With no quotes to honour, a plain split is several times faster.
        for line, text in enumerate(lines, skipped + 1):
            yield line, text.removesuffix("\n").split(separator)
        return
    # Without `strict`, a quote that is never closed would swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    noted = False
    try:
        for cells in reader:
            start, line = line + 1, skipped + reader.line_num
            if line > start and not noted and _holds_a_row(cells, separator):
                noted = True
                request.note(
                    f"Lines {start:,} to {line:,} of {request.name} were read as one row, because a cell in quotes "
                    "spans them. If they are separate rows, remove the stray quotation marks."
                )
            yield start, cells
    except csv.Error as error:
        cause = (
            f"a cell longer than the limit, {csv.field_size_limit():,} characters, or a quotation mark left open"
            if "field limit" in str(error)
            else "a quotation mark that is left open or is not doubled inside a cell"
        )
        raise InputError(
            f"Line {line + 1:,} of {request.name} has {cause}. Correct it, or if the layout was misjudged, set "
            f"{option('separator')} or {option('header_row')}."
        ) from None


def _holds_a_row(cells: list[str], separator: str) -> bool:
    return any("\n" in cell and cell.count(separator) >= len(cells) - 1 for cell in cells)


def _detect(request: FileRequest, data: bytes) -> str:
    """The separator that makes a table of the first lines, starting highest up."""
    first = (request.header_row or 1) - 1
    lines, size = [], 0
    for line in islice(_lines(data), first, first + 200):
        lines.append(line)
        size += len(line)
        if size > 200_000 and len(lines) > 4:
            break
    sample, top = "".join(lines), next((line for line in lines if line.strip()), "")
    present = [separator for separator in _SEPARATORS if separator in sample]
    # R's write.table puts spaces between quoted names, whatever the file is called.
    spaced = re.fullmatch(r'"[^"]*"( "[^"]*")+\s*', top)
    may_be_spaces = spaced or request.path.suffix.lower() in (".txt", ".dat")
    if len(present) == 1 and present[0] in top and not may_be_spaces:
        return present[0]
    fits = {separator: fit for separator in present if (fit := _fit(lines, separator))}
    if may_be_spaces and (spaced or not fits) and _fit([line.strip() for line in lines], " "):
        return " "
    if not fits:
        # Too ragged to be a table, or one column. The likeliest separator gives the most useful error.
        return max(_SEPARATORS, key=top.count)
    best = [separator for separator, fit in fits.items() if fit == min(fits.values())]
    if len(best) > 1:
        raise InputError(f"{request.name} splits equally well at {listing(best)}. Choose with {option('separator')}.")
    return best[0]


def _fit(lines: list[str], separator: str) -> tuple[int, float] | None:
    """The line at which rows of equal length start, and their share of cells that are not numbers."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            if not layout.is_blank(cells) and not cells[0].startswith(("# ", "```")):
                rows.append((reader.line_num, cells))
    except csv.Error:
        # A cell past the size limit ends the sample. The real pass reports it with its line.
        pass
    lengths = Counter(len(cells) for _, cells in rows if len(cells) > 1)
    if not lengths:
        return None
    usual = lengths.most_common(1)[0][0]
    even = [index for index, (_, cells) in enumerate(rows) if len(cells) == usual]
    if 2 * len(even) < len(rows) - even[0] or (len(even) == 1 and len(rows) > 2):
        return None
    start = next((index for index in even if index + 1 in even), even[0])
    cells = [cell for index in even[-5:] for cell in rows[index][1][:50]]
    return rows[start][0], 1 - sum(map(layout.is_number, cells)) / len(cells)
