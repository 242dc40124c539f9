"""Which rows count the people with no known value of a covariate. Indents are lost, so words and sums decide."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterator
from typing import Literal

from padjax._baseline import shares
from padjax._baseline.choices import Choices
from padjax._baseline.pairing import is_pooled
from padjax._baseline.printed import PrintedArm, Row
from padjax._baseline.unknowns import unknown_of
from padjax._baseline.words import Name, closeness, has_stem, name_of, sex_of, truth, without_filler

Owner = Literal["ours", "doubtful", "another's"]


def _kind(row: Row) -> str | None:
    """The kinds of variable whose levels can be told from any other row."""
    words = row.name.words
    if len(words) == 1 and not words[0].isdigit() and truth(words[0]):
        return "yes or no"
    return "sex" if sex_of(words) and len(set(words) - {"sex"}) == 1 else None


def own_group(
    arm: PrintedArm, row: Row, printed: shares.Share, group: shares.LevelGroup, used: list[Row]
) -> shares.LevelGroup:
    """Its heading's `group`, unless the row is a later variable, or the shares reach 100% only by chance."""
    kinds = [_kind(level) for level in group.rows if not unknown_of(level.label)]
    if row not in group.rows or (kinds and kinds[0] and kinds[0] not in map(_kind, used) and not is_pooled(row.label)):
        return shares.NO_GROUP
    if not group.complete or printed.base != "everyone":
        return group
    after = itertools.takewhile(lambda other: unknown_of(other.label), arm.rows[group.rows[-1].place + 1 :])
    sums = shares.running_totals(arm, [*group.rows, *after])
    is_exact = any(abs(total - arm.n) < 1 for total in sums[len(group.rows) - 1 :])
    return group if is_exact else shares.LevelGroup(group.rows, False, {})


@dataclasses.dataclass(frozen=True)
class Neighbours:
    """The rows around `row`, which is one of those `used` for the covariate `name`."""

    arm: PrintedArm
    choices: Choices
    name: Hashable
    row: Row
    printed: shares.Share
    group: shares.LevelGroup  # from `own_group`
    used: list[Row]

    def missing(self) -> dict[Row, Owner]:
        """The rows that count, or may count, people with no known value of this covariate."""
        found = dict(self._in_group() if self.row in self.group.shares else self._nearby())
        found |= {row: "ours" for row in self.arm.rows if self._names_covariate(row)}
        return {row: owner for row, owner in found.items() if owner != "another's" and row not in self.used}

    @property
    def _heading(self) -> Row | None:
        return self.row.heading if self.row in self.group.rows else None

    @property
    def _names(self) -> list[Name]:
        return [name_of(str(self.name), False), self.row.name, *([Name(("sex",))] if _kind(self.row) == "sex" else [])]

    def _names_covariate(self, row: Row) -> bool:
        """Whether a row anywhere is "Diabetes unknown", or "Diabetes" under the heading "Missing data"."""
        unknown, above = unknown_of(row.label), row.heading and unknown_of(row.heading.label)
        is_listed = above and not above.subject and row.heading != self.row.heading
        subject = unknown.subject if unknown else row.name.words if is_listed else ()
        return row.text is not None and any(closeness(name, Name(subject)) for name in self._names)

    def _owner(self, row: Row) -> Owner | None:
        """Whose a row is by its label, if it stands among this covariate's. None if it is not a row of unknowns."""
        unknown = unknown_of(row.label)
        if unknown is None or row in self.used:
            return None
        words = sum((name.words for name in self._names), self._heading.name.words if self._heading else ())
        if all(has_stem(words, word) for word in unknown.subject):
            return "ours"
        if not unknown.leads:
            return None  # a level, such as "Hepatitis, type unknown", or another variable's row
        if row in self.group.shares:
            return "ours"
        others = (other.name.words for other in self.arm.rows if not unknown_of(other.label))
        is_anothers = any(all(has_stem(words, word) for word in unknown.subject) for words in others)
        return "another's" if is_anothers else "doubtful"

    def _below(self, row: Row) -> Iterator[Row]:
        def is_sibling(other: Row) -> bool:
            return other.text is not None and other.heading == self.row.heading

        return itertools.takewhile(is_sibling, self.arm.rows[row.place + 1 :])

    def _in_group(self) -> Iterator[tuple[Row, Owner]]:
        """Among levels that reach 100%, and just after them if their counts leave room."""
        after = list(itertools.takewhile(self._owner, self._below(self.group.rows[-1])))
        rows = self.group.rows + after
        if self.printed.people is None or shares.running_totals(self.arm, rows)[-1] > self.arm.n:
            rows = self.group.rows
        return ((row, owner) for row in rows if (owner := self._owner(row)))

    def _share(self, row: Row) -> shares.Share | None:
        return shares.share_if_any(self.arm, row, self.name, self.choices)

    def _is_level(self, row: Row) -> bool:
        """Whether a row is surely another level of the same variable."""
        return row in self.used or is_pooled(row.label) or _kind(row) == (_kind(self.row) or "")

    def _past(self, between: list[Row], missing: Row) -> Owner:
        """Whose a row of unknowns is, where rows that may be other variables stand before it."""
        nearest = self._share(between[-1])
        if _kind(self.row) or nearest is None or (nearest.base == "fewer" and self.printed.base == "everyone"):
            return "another's"
        words = without_filler(self.row.name.words)
        are_alike = all(any(has_stem(words, word) for word in row.name.words) for row in between)
        sums = shares.running_totals(self.arm, reversed(self.arm.rows[: missing.place + 1]))
        reach_everyone = self.arm.n in sums[missing.place - self.row.place :]
        if are_alike and reach_everyone:
            return "ours"
        return "doubtful" if are_alike or reach_everyone or self._heading else "another's"

    def _nearby(self) -> Iterator[tuple[Row, Owner]]:
        """Before the levels, as the first rows under the heading, and after them."""
        if self._heading:
            above = [row for row in self._below(self._heading) if row.place < self.row.place]
            first = list(itertools.takewhile(self._owner, above))
            between = [row for row in above[len(first) :] if not self._is_level(row)]
            if all(self._share(row) and not unknown_of(row.label) for row in between):
                yield from ((row, "doubtful" if between else self._owner(row) or "ours") for row in first)
        between, reach = [], None
        for row in self._below(self.row):
            if owner := self._owner(row):
                reach = reach or (self._past(between, row) if between else "ours")
                yield row, owner if reach == "ours" or owner == "another's" else reach
            elif not self._is_level(row):
                if reach or not self._share(row):
                    return
                between.append(row)
