"""What text files and sheets have in common."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

Row = tuple[int, list[str]]


@dataclass
class Grid:
    """Numbered rows of cells, with the text that they come from. A sheet has no text and no separator."""

    rows: Iterator[Row]
    text: bytes = b""
    separator: str | None = None

    @property
    def line_word(self) -> str:
        return "line" if self.separator else "row"

    def offset(self, line: int) -> int:
        """Where in the text a line starts."""
        return sum(map(len, islice(io.BytesIO(self.text), line - 1)))

    def quotes_line(self, line: int) -> bool:
        return bool(re.compile(rb'[ \t]*".*"[ \t,;|]*$', re.MULTILINE).match(self.text, self.offset(line)))

    def quotes_label(self, label: str) -> bool:
        return b'"' + label.replace('"', '""').encode() + b'"' in self.text
