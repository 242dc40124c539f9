"""One call to a reader: what was asked for, and what the user must be told."""

import importlib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from padjax._errors import InputError
from padjax._files import limits
from padjax._text import printable, quote

_MOST_EVIDENCE = 100


def option(name: str, value: object = None) -> str:
    """An option as it is written in Python and on the command line."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    shown = value if isinstance(value, int) else quote(value)
    return f"{name}={shown} ({flag} {shown})"


def tidy(text: str) -> str:
    """Text without the differences that nobody can see: padding, and accents stored apart from their letters."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b").strip()


@dataclass
class FileRequest:
    """The file and the options, with the notes, problems and codes gathered while reading."""

    given: Path
    columns: frozenset[str] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    na_values: frozenset[str] = frozenset()
    header: list[str] = field(default_factory=list)
    notes: list[tuple[str | None, str]] = field(default_factory=list)
    problems: dict[str, str] = field(default_factory=dict)
    codes: dict[str, dict[str, int | float | str]] = field(default_factory=dict)
    evidence: dict[str, list[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.path = self.given  # until it is unpacked
        self.name = f"'{printable(self.given.name)}'"

    def note(self, sentence: str, column: str | None = None, about: Iterable[Any] = ()) -> None:
        """Say what was assumed. A note on a column lasts while the column holds one of the values it is `about`."""
        self.notes.append((column, sentence))
        self._keep_evidence(sentence, about)

    def problem(self, column: str, message: str, about: Iterable[Any] = ()) -> None:
        """Refuse a column: now if the caller will use it, and otherwise when someone does."""
        if self.columns is not None:
            raise InputError(message)
        self.problems.setdefault(column, message)
        self._keep_evidence(message, about)

    def _keep_evidence(self, remark: str, about: Iterable[Any]) -> None:
        # Values from all through the column, so that a subset of its rows still has some.
        if values := list(about):
            self.evidence[remark] = values[:: 1 + len(values) // _MOST_EVIDENCE]

    def select(self, header: Sequence[str]) -> dict[str, int]:
        """Record the header, and give the position of each column to read."""
        limits.check(self.name, len(header), limits.COLUMNS, "columns")
        names = [tidy(name) for name in header]
        times = Counter(name for name in names if name)
        self.header = list(times)
        spelling = {tidy(name): name for name in (times if self.columns is None else self.columns)}
        chosen: dict[str, int] = {}
        for position, name in enumerate(names):
            if name and name in spelling:
                chosen.setdefault(spelling[name], position)
                if times[name] > 1:
                    message = f"{self.name} has {times[name]} columns named {quote(name)}. Give each its own name."
                    self.problem(spelling[name], message)
        return chosen

    def library(self, module: str, extra: str) -> ModuleType:
        """Import an optional reader."""
        try:
            return importlib.import_module(module)
        except ImportError as error:
            raise InputError(
                f"Reading {self.name} needs {module.partition('.')[0]}, which comes with the `{extra}` extra. "
                f'Run `pip install ".[{extra}]"` in the padjax checkout.'
            ) from error

    def frame(self, columns: Mapping[str, Any], rows: int) -> pd.DataFrame:
        """The finished table."""
        if not rows:
            raise InputError(f"{self.name} has column names but no rows of data.")
        frame = pd.DataFrame(columns, index=pd.RangeIndex(rows), copy=False)
        for column, remark in [*self.notes, *self.problems.items()]:
            if column is not None and remark not in self.evidence and frame[column].dtype.kind not in "mM":
                # Zero survives a change of units.
                self._keep_evidence(remark, filter(None, frame[column].dropna().unique().tolist()))
        frame.attrs = {
            "padjax_columns": self.header,
            "padjax_notes": self.notes,
            "padjax_problems": self.problems,
            "padjax_codes": self.codes,
            "padjax_evidence": self.evidence,
        }
        return frame
