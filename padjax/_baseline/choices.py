"""What settles a table's meaning: the source's columns, and the user's options."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from padjax._errors import InputError
from padjax._files.request import option
from padjax._text import listing, printable, quote, suggest

_SUMMARIES = ("mean", "median", "count", "percent")


class InUse(NamedTuple):
    """The source's columns that the analysis uses."""

    outcome: Any
    covariates: list[Any]
    columns: Mapping[Any, Any] = {}  # their values, once the source is read
    has_treatment: bool = False

    @property
    def names(self) -> list[str]:
        return [name for name in (self.outcome, *self.covariates) if isinstance(name, str)]


def setting(name: str, key: object, value: object) -> str:
    """One entry of `rows` or `summary`, as it is written in Python and on the command line."""
    item = printable(f"{key}={value}")
    item = f'"{item}"' if "," in item else item
    return f"{name}={{{quote(key)}: {quote(value)}}} (--{name} '{item}')"


@dataclasses.dataclass(frozen=True)
class Choices:
    """The options of `Aggregate.read` that have these names."""

    column: str | int | None = None
    rows: Mapping[Any, str] | None = None
    summary: str | Mapping[Any, str] | None = None
    n: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.column, bool) or not isinstance(self.column, str | int | None):
            raise InputError(f"{option('column')} must be a heading or a place, not {quote(self.column)}.")
        if self.rows is not None and not (
            isinstance(self.rows, Mapping) and all(isinstance(label, str) for label in self.rows.values())
        ):
            raise InputError(f"{option('rows')} must map covariates to the labels of their rows.")
        for word in self.summary.values() if isinstance(self.summary, Mapping) else [self.summary]:
            if word is not None and word not in _SUMMARIES:
                raise InputError(f"{option('summary')} must be one of {listing(_SUMMARIES)}, not {quote(word)}.")

    def label(self, name: Hashable) -> str | None:
        """The label that the user gave for a covariate's row."""
        return next((label for key, label in (self.rows or {}).items() if str(key) == str(name)), None)

    def level_labels(self, name: Hashable) -> dict[str, str]:
        """Those given for its levels, under keys such as `race[W]`."""
        start, rows = f"{name}[", {str(key): label for key, label in (self.rows or {}).items()}
        return {key[len(start) : -1]: label for key, label in rows.items() if key.startswith(start) and key[-1] == "]"}

    def own_summary(self, name: Hashable) -> str | None:
        words = self.summary if isinstance(self.summary, Mapping) else {}
        return next((word for key, word in words.items() if str(key) == str(name)), None)

    def summary_of(self, name: Hashable) -> str | None:
        return self.summary if isinstance(self.summary, str) else self.own_summary(name)

    def check_names(self, names: list[Any]) -> None:
        """An entry that names no column in use would silently do nothing."""
        known = [str(name) for name in names]
        for field, entries in (("rows", self.rows), ("summary", self.summary)):
            for key in map(str, entries if isinstance(entries, Mapping) else ()):
                is_level = field == "rows" and key.endswith("]") and key.startswith(tuple(f"{k}[" for k in known))
                if key not in known and not is_level:
                    raise InputError(f"{option(field)} names {quote(key)}, which is not in use. {suggest(key, known)}")
