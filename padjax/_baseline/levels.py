"""A covariate's levels among the rows of a printed table."""

import dataclasses
from collections.abc import Hashable
from typing import Any

from padjax._baseline import opposites, pairing, search, shares
from padjax._baseline.choices import Choices, setting
from padjax._baseline.denominators import Denominator, Known
from padjax._baseline.missing import own_group
from padjax._baseline.printed import PrintedArm, Row
from padjax._baseline.unknowns import unknown_of
from padjax._baseline.words import Name, closeness, has_stem, name_of, names_level, opposite_sex, sex_of, truth
from padjax._errors import EstimationError, InputError
from padjax._files.request import option
from padjax._text import listing, quote, suggest
from padjax._values import as_number, meaning

_SPELLINGS = {"1": ("1", "yes", "true", "y"), "0": ("0", "no", "false", "n")}


@dataclasses.dataclass(frozen=True)
class Levels:
    """The search for one covariate. `rows` are those that bear its name."""

    arm: PrintedArm
    choices: Choices
    name: Hashable
    levels: list[Any]
    rows: list[Row]
    is_outcome: bool = False

    @property
    def is_binary(self) -> bool:
        digits = [truth(level) for level in self.levels]
        return None not in digits and len(set(digits)) == len(digits)

    def find(self) -> dict[Any, Row]:
        """The row of each level that has one."""
        given = self._given()
        found = self._under_heading(given) or self._by_own_name(given) or self._beside_name()
        return {level: row for level, row in found.items() if row not in given.values()} | given

    def known_shares(self, found: dict[Any, Row]) -> dict[Any, Known]:
        """Each level's share among those with a known value."""
        used, spare = list(found.values()), [level for level in self.levels if level not in found]
        figures = {level: self._figure(row, used) for level, row in found.items()}
        sure: dict[Row, bool] = {}
        for figure in figures.values():
            for row, owner in figure.missing().items():
                sure[row] = sure.get(row, False) or (owner == "ours" and not self._may_be_level(row, figure, spare))
        missing, doubtful = ([row for row in sure if sure[row] == wanted] for wanted in (True, False))
        advice = f" Or give the published figure with {option('outcome_mean')}." if self.is_outcome else ""
        if spare and not self.is_binary:
            pair = setting("rows", f"{self.name}[LEVEL]", "LABEL")
            advice = f" If such a row is a level of the source, which also has {listing(spare)}, set {pair}."
        return {level: figure.among_known(missing, doubtful, advice) for level, figure in figures.items()}

    def _figure(self, row: Row, used: list[Row]) -> Denominator:
        printed = shares.share(self.arm, row, self.name, self.choices)
        group = shares.group(self.arm, row.heading, self.name, self.choices) if row.heading else shares.NO_GROUP
        group = own_group(self.arm, row, printed, group, used)
        return Denominator(self.arm, self.choices, self.name, row, printed, group, used)

    def _may_be_level(self, row: Row, figure: Denominator, spare: list[Any]) -> bool:
        """Whether the people in a row such as "Not done" may belong to one of the levels that have no row."""
        unknown = unknown_of(row.label)
        # A response rate usually counts those who were not evaluable as having no response.
        if self.is_outcome and (spare or not {"missing", "unknown"} & set(row.name.words)):
            return True
        if unknown is None or sex_of(figure.row.name.words):
            return any(unknown_of(str(level)) for level in spare)
        named = [str(level) for level in spare if self.is_binary or as_number(level) is None]
        if any(map(unknown_of, named)) or (named and not unknown.is_sure):
            return True
        if not opposites.is_denial(row.label):
            return False
        # "Not done" is the level "no" beside "Done", and where no one else could be.
        others = [other for other in self.arm.rows if other.heading == row.heading and not unknown_of(other.label)]
        is_answered = any(other.name.words[-1:] == row.name.words[-1:] for other in others if other.text)
        if self.is_binary:
            rest = self.arm.n - (figure.printed.people or 0) - (shares.people_in(self.arm, row) or 0)
            return bool(spare) and (is_answered or rest == 0)
        return bool(named) and (is_answered or any(map(opposites.is_denial, named)))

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
            if {sex_of(name_of(key, False).words), sex_of(found[level].name.words)} == {"male", "female"}:
                raise InputError(
                    f"{option('rows')} pairs the level {quote(key)} with {quote(label)}, which is the other sex. Name "
                    "the level that this row counts, and the rest are taken as the other."
                )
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
        heading, group, found = candidates[0]
        self._check_strays(group, found | given, bool(given))
        return self._oriented(heading, found) if self.is_binary and not given else found

    def _check_strays(self, group: shares.LevelGroup, found: dict[Any, Row], settled: bool) -> None:
        """A level that only the table has is another spelling, or people whom the source lacks."""
        last = max(row.place for row in found.values())
        strays = [
            row
            for row in group.rows
            if (group.complete or row.place < last) and row not in found.values() and not self._is_unknown(row)
            if shares.share(self.arm, row, self.name, self.choices).value > 0
        ]
        spare = [level for level in self.levels if level not in found]
        # Levels that the user has paired may be codes, which a band's numbers say nothing about.
        are_numbers = not settled and not self.is_binary
        empty = [
            row for row in strays if not spare or (are_numbers and pairing.levels_in(row.label, self.levels) == [])
        ]
        if empty:
            raise EstimationError(
                f"No overlap: the table has {quote(f'{self.name} = {empty[0].label}')}, which never occurs in the "
                f"source. Its levels there are {listing(self.levels)}."
            )
        strays = [row for row in strays if not pairing.is_pooled(row.label)]
        if strays and not settled:
            level, row = next(iter(found.items()))
            raise InputError(
                f"In the table {self.arm.file}, {quote(self.name)} has {listing(row.label for row in strays)}, where "
                f"the source has {listing(spare)}. {pairing.advice(self.name, spare, strays)} To pool them all, name "
                f"any other level's row, as in {setting('rows', f'{self.name}[{level}]', row.label)}."
            )

    def _is_unknown(self, row: Row) -> bool:
        unknown = unknown_of(row.label)
        words = name_of(str(self.name), False).words + (row.heading.name.words if row.heading else ())
        return unknown is not None and (unknown.leads or all(has_stem(words, word) for word in unknown.subject))

    def _level(self, digit: str) -> Any:
        return next((level for level in self.levels if truth(level) == digit), int(digit))

    def _other(self, level: Any) -> Any:
        return self._level("0" if truth(level) == "1" else "1")

    def _oriented(self, named: Row, found: dict[Any, Row]) -> dict[Any, Row]:
        """The rows of a yes/no column, exchanged if the row or heading `named` states the column's complement."""
        column, label = name_of(str(self.name), False), named.label
        if named.heading:
            if named.name.words in (("yes",), ("no",), ("0",)) or opposites.is_bare_denial(named.heading.label):
                label = f"{named.heading.label}: {' '.join(named.name.words)}"
            if closeness(column, named.full_name) > closeness(column, named.name):  # as `her2_negative` is named
                return found
        if not opposites.contradicts(column, label):
            return found
        if opposites.is_complement(column, label):
            return {self._other(level): row for level, row in found.items()}
        level, row = next(iter(found.items()))
        other, share = self._other(level), self.known_shares(found)[level].share
        as_named = share if truth(level) == "1" else 1 - share
        raise InputError(
            f"{self.arm.place(row)}, but {quote(label)} may be the opposite of {quote(self.name)}. If so, the share "
            f"with {quote(self.name)} is {1 - as_named:.1%}: set {setting('rows', f'{self.name}[{other}]', row.path)}. "
            f"If not, it is {as_named:.1%}: set {setting('rows', f'{self.name}[{level}]', row.path)}."
        )

    def _by_own_name(self, given: dict[Any, Row]) -> dict[Any, Row]:
        """A row that is the covariate itself, as "Diabetes" is for a yes/no column."""
        if not self.is_binary:
            chosen = self.choices.label(self.name) is not None
            return self._among(self.rows, ()) if chosen else {}
        yes, column = self._level("1"), name_of(str(self.name), False)
        # R's tableone may print a 0/1 column's mean, and beside it rows that hold no share.
        rows = [row for row in self.rows if row.name.words or row.cell is None or row.cell.shape != "interval"]
        if found := self._only(yes, [row for row in rows if row not in given.values()]):
            row = found[yes]
            found = self._oriented(row if row.name.words or not row.heading else row.heading, found)
        other = opposite_sex(column)
        return self._sexes(found, column, other) if other else found

    def _sexes(self, found: dict[Any, Row], own: Name, other: Name) -> dict[Any, Row]:
        """The rows of a column such as `male`. A table may have a third sex, so the other's row is a last resort."""
        yes, no = self._level("1"), self._level("0")
        if no in found:
            found = self._only(yes, search.named(self.arm, own)) or found
        if yes not in found:
            return found or self._only(no, search.named(self.arm, other))
        # Two sexes that stand alone must account for everyone whose sex is known.
        row = found[yes]
        beside = [near for near in search.named(self.arm, other) if abs(near.place - row.place) == 1 and near.cell]
        if len(beside) != 1 or self._figure(row, [row]).group.complete:
            return found
        with_third = self.arm.rows[min(row.place, beside[0].place) :][:3]
        sums = shares.running_totals(self.arm, with_third)
        return found if any(abs(total - self.arm.n) < 1 for total in sums) else found | {no: beside[0]}

    def _beside_name(self) -> dict[Any, Row]:
        """Levels in one label with the name, as in "Male sex" and "stage = II (%)"."""
        words = name_of(str(self.name), False).words
        found: dict[Any, Row] = {}
        for level in self.levels:
            names = [Name(words + own) for text in self._spellings(level) if (own := name_of(text, False).words)]
            found |= self._only(level, [row for name in names for row in search.named(self.arm, name)])
        return found
