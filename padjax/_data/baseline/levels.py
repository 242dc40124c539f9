"""A covariate's levels among the rows of a printed table."""

import dataclasses
import re
from collections.abc import Hashable
from typing import Any

from padjax._data.baseline import search, shares
from padjax._data.baseline.cells import plain_text
from padjax._data.baseline.choices import Choices, setting
from padjax._data.baseline.printed import Arm, Row
from padjax._data.baseline.words import Name, name_of, names_level, opposite_sex, truth
from padjax._data.values import meaning
from padjax._errors import EstimationError, InputError
from padjax._files.request import option
from padjax._text import listing, quote, suggest

# A row that stands for whichever levels have no row of their own.
_REMAINDER = re.compile(r"(all )?others?\b.*|rest of .*|[<>]=? ?\d.*|\d+ ?(\+|(-|or|to) ?(\d+|more))", re.IGNORECASE)
_SPELLINGS = {"1": ("1", "yes", "true", "y"), "0": ("0", "no", "false", "n")}


@dataclasses.dataclass(frozen=True)
class Levels:
    """The search for one covariate. `rows` are those that bear its name."""

    arm: Arm
    choices: Choices
    name: Hashable
    levels: list[Any]
    rows: list[Row]

    @property
    def is_binary(self) -> bool:
        digits = [truth(level) for level in self.levels]
        return None not in digits and len(set(digits)) == len(digits)

    def find(self) -> dict[Any, Row]:
        """The row of each level that has one."""
        given = self._given()
        found = self._under_heading(given) or self._by_own_name() or self._beside_name()
        return {level: row for level, row in found.items() if row not in given.values()} | given

    def share(self, row: Row, used: list[Row]) -> tuple[float, float]:
        """A row's share among those with a known value, and the share who were left out as having none."""
        value = shares.share(self.arm, row, self.name, self.choices).value
        group = shares.group(self.arm, row.heading, self.name, self.choices).shares if row.heading else {}
        unknown = sum(part for other, part in group.items() if shares.is_missing(other) and other not in used)
        return (min(value / (1 - unknown), 1.0), unknown) if row in group and unknown < 1 else (value, 0.0)

    def _spellings(self, level: Any) -> tuple[str, ...]:
        return _SPELLINGS[str(truth(level))] if self.is_binary else (str(level),)

    def _only(self, level: Any, rows: list[Row]) -> dict[Any, Row]:
        rows = list(dict.fromkeys(row for row in rows if row.text is not None))
        if len(rows) > 1:
            raise search.several(self.arm, self.name if self.is_binary else f"{self.name}[{level}]", rows)
        return {level: rows[0]} if rows else {}

    def _given(self) -> dict[Any, Row]:
        given: dict[Any, Row] = {}
        for key, label in self.choices.level_labels(self.name).items():
            level = next((level for level in self.levels if meaning(level) == meaning(key)), None)
            if level is None:
                raise InputError(
                    f"{option('rows')} names the level {quote(key)}, which {quote(self.name)} does not have. "
                    + suggest(key, self.levels)
                )
            rows = search.labelled(self.arm, label)
            found = self._only(level, [row for row in rows if row.heading in self.rows] or rows)
            if not found or found[level] in given.values():
                raise InputError(f"{option('rows')} must give each level its own row of figures, not {quote(label)}.")
            given |= found
        return given

    def _among(self, rows: list[Row], variable: tuple[str, ...]) -> dict[Any, Row]:
        variable += name_of(str(self.name), False).words
        found: dict[Any, Row] = {}
        for level in self.levels:
            fits = [row for row in rows if any(names_level(row.label, s, variable) for s in self._spellings(level))]
            found |= self._only(level, [row for row in fits if row.label == level] or fits)
        return found

    def _under_heading(self, given: dict[Any, Row]) -> dict[Any, Row]:
        """Levels in rows of their own, as "White" under "Race"."""
        candidates = []
        for heading in (row for row in self.rows if row.text is None):
            group = shares.group(self.arm, heading, self.name, self.choices)
            if found := self._among(group.rows, heading.name.words):
                candidates.append((heading, group, found))
        if len(candidates) > 1:
            raise search.several(self.arm, self.name, [heading for heading, _, _ in candidates])
        if not candidates:
            return {}
        _, group, found = candidates[0]
        self._check_strays(group, found | given, bool(given))
        return found

    def _check_strays(self, group: shares.Group, found: dict[Any, Row], settled: bool) -> None:
        """A level that only the table has is another spelling, or people whom the source lacks."""
        last = max(row.place for row in found.values())
        strays = [
            row
            for row in group.rows
            if (group.complete or row.place < last) and row not in found.values() and not shares.is_missing(row)
            if shares.share(self.arm, row, self.name, self.choices).value > 0
        ]
        spare = [level for level in self.levels if level not in found]
        if strays and not spare:
            raise EstimationError(
                f"No overlap: the table has {quote(f'{self.name} = {strays[0].label}')}, which never occurs in the "
                f"source. Its levels there are {listing(self.levels)}."
            )
        strays = [row for row in strays if not _REMAINDER.fullmatch(plain_text(row.label))]
        if strays and not settled:
            level, row = next(iter(found.items()))
            raise InputError(
                f"In the table {self.arm.file}, {quote(self.name)} has {listing(row.label for row in strays)}, where "
                f"the source has {listing(spare)}. Pair those that are the same, as in "
                f"{setting('rows', f'{self.name}[{spare[0]}]', strays[0].label)}. To pool them all, name any other "
                f"level's row, as in {setting('rows', f'{self.name}[{level}]', row.label)}."
            )

    def _by_own_name(self) -> dict[Any, Row]:
        """A row that is the covariate itself, as "Diabetes" is for a yes/no column."""
        if not self.is_binary:
            chosen = self.choices.label(self.name) is not None
            return self._among(self.rows, ()) if chosen else {}
        yes, no = (next((lv for lv in self.levels if truth(lv) == digit), int(digit)) for digit in "10")
        # R's tableone may print a 0/1 column's mean, and beside it rows that hold no share.
        rows = [row for row in self.rows if row.name.words or row.cell is None or row.cell.shape != "interval"]
        other = opposite_sex(name_of(str(self.name), False))
        return self._only(yes, rows) or self._only(no, search.named(self.arm, other) if other else [])

    def _beside_name(self) -> dict[Any, Row]:
        """Levels in one label with the name, as in "Male sex" and "stage = II (%)"."""
        words = name_of(str(self.name), False).words
        found: dict[Any, Row] = {}
        for level in self.levels:
            names = [Name(words + own) for text in self._spellings(level) if (own := name_of(text, False).words)]
            found |= self._only(level, [row for name in names for row in search.named(self.arm, name)])
        return found
