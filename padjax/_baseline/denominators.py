"""A level's share among the people whose value is known."""

import itertools
from typing import NamedTuple

from padjax._baseline import shares
from padjax._baseline.choices import setting
from padjax._baseline.missing import Neighbours
from padjax._baseline.printed import Row
from padjax._baseline.unknowns import unknown_of
from padjax._errors import InputError
from padjax._text import listing, quote


class Known(NamedTuple):
    share: float
    left_out: float = 0.0  # the share of people who were taken out of the denominator
    caution: str = ""


class Denominator(Neighbours):
    """Whom a row's figure is a share of."""

    def among_known(self, missing: list[Row], doubtful: list[Row], advice: str) -> Known:
        """Without the people in `missing`. Those in `doubtful` must not matter, or else the user must decide."""
        self._check_not_across(missing + doubtful)
        found = self._without(missing)
        found = found if missing or doubtful else found._replace(caution=self._caution())
        if not doubtful or not self._leaves_room_for(missing + doubtful):
            return found
        fewer = self._without(missing + doubtful)
        has_both = self.printed.people is not None and self.arm.cell(self.row).shape != "bare"
        chosen = self.choices.own_summary(self.name) if has_both else None
        if chosen == "count":
            return fewer
        if chosen == "percent" or abs(fewer.share - found.share) <= self.printed.rounding:
            return found
        settle = (
            f"Set {setting('summary', self.name, 'count')} for the first, or "
            f"{setting('summary', self.name, 'percent')} for the second."
        )
        raise InputError(
            f"{self.arm.place(self.row)}. That is {fewer.share:.1%} if the people in {self._titles(doubtful)} have no "
            f"known value of {quote(self.name)} and are left out, and {found.share:.1%} if they stay in. "
            f"{settle if has_both else self._rewrite(doubtful)}{advice}"
        )

    def _leaves_room_for(self, missing: list[Row]) -> bool:
        """Whether this row's figures allow that so many people have no value."""
        known = self.arm.n - self._people(missing)
        if self.printed.base == "fewer" and self.printed.people and not self._in_same_base(missing):
            return self._fits(known)
        return (self.printed.people or 0) <= known

    def _caution(self) -> str:
        """What to check where no row says how many people have no value."""
        printed = self.printed
        if self.row in self.group.shares or not printed.people:
            return ""
        if printed.base == "fewer" and self.arm.cell(self.row).shape != "fraction" and not self._fits(self.arm.n):
            return f"the percentage was taken as printed, though it is not of all {self.arm.n:,} people"
        if printed.base == "everyone" and self.arm.mentions_missing:
            return f"the table mentions missing values, but this share is of all {self.arm.n:,} people"
        return ""

    def _titles(self, rows: list[Row]) -> str:
        return listing(row.title for row in rows)

    def _rewrite(self, missing: list[Row]) -> str:
        return f"Write the cell as a fraction, such as 145/240 (60%), or delete {self._titles(missing)}."

    def _people(self, rows: list[Row]) -> float:
        """A dash is nobody. A suppressed count such as <5 matters only where nothing else shows the denominator."""
        counts = {row: shares.people_in(self.arm, row) for row in rows}
        hidden = [row for row, people in counts.items() if people is None and any(map(str.isdigit, row.text or ""))]
        if hidden and self.row not in self.group.shares and self.printed.base != "fewer":
            raise InputError(f"{self.arm.place(hidden[0])}, which is not a count. {self._rewrite(hidden)}")
        return sum(people or 0 for people in counts.values())

    def _fits(self, known: float) -> bool:
        """Whether the printed percentage is of this many people."""
        people, error = self.printed.people or 0, 2 * self.printed.rounding + 1e-9
        return known > 0 and abs(people / known - self.printed.value) <= error

    def _check_not_across(self, missing: list[Row]) -> None:
        """A percentage that is not of the arm's size is a row percentage, unless some people have no value."""
        is_settled = self.choices.own_summary(self.name) == "percent"
        if self.printed.base != "fewer" or self.printed.people is None or is_settled:
            return
        bases = [self.arm.n - self._people(missing)]
        if self.row in self.group.shares:
            in_group = self._people(list(self.group.shares))
            bases += [in_group, in_group - self._people([row for row in missing if row in self.group.shares])]
        if any(map(self._fits, bases)):
            return
        levels = list(itertools.takewhile(lambda row: not unknown_of(row.label), self.group.rows))
        sums = shares.running_totals(self.arm, levels)
        all_are_known = self.row in levels and self.arm.n in sums[levels.index(self.row) :]
        if self.printed.may_be_across or (all_are_known and self.arm.cell(self.row).shape != "fraction"):
            raise shares.row_percentage_error(self.arm, self.row, self.printed, self.name)

    def _without(self, missing: list[Row]) -> Known:
        printed, unknown = self.printed, self._people(missing)
        known = self.arm.n - unknown
        if not unknown or not printed.value:
            return Known(printed.value)
        if printed.base == "unstated":
            return self._without_counts(missing)
        if printed.people is None:  # the mean of a 0/1 column
            return Known(printed.value)
        if printed.base == "everyone" and printed.people <= known:
            return Known(printed.people / known, unknown / self.arm.n)
        if self._fits(known):
            return Known(printed.value)
        if inside := self._in_same_base(missing):
            return Known(min(printed.value / (1 - inside), 1.0), inside)
        if printed.people / printed.value <= known:
            return Known(printed.value)
        raise InputError(
            f"{self.arm.place(self.row)}, which does not fit the {known:,.0f} of {self.arm.n:,} people who are not in "
            f"{self._titles(missing)}. Check these rows."
        )

    def _in_same_base(self, missing: list[Row]) -> float:
        """The share that rows of unknowns have of the same people as this row, who are fewer than the arm."""
        inside = 0.0
        for row in missing:
            if self.row in self.group.shares:
                inside += self.group.shares.get(row, 0.0)
            elif (found := self._share(row)) and found.base == "fewer":
                inside += found.value
        return inside if inside < 1 else 0.0

    def _without_counts(self, missing: list[Row]) -> Known:
        """A lone percentage shows whom it is of only where the levels reach 100%, with or without the unknowns."""
        levels = [row for row in self.group.shares if row not in missing]
        if self.row in levels and len(levels) > 1:
            inside = self._in_same_base(missing)
            return Known(min(self.printed.value / (1 - inside), 1.0), inside)
        unknown = sum(part.value for part in map(self._share, missing) if part) or self._people(missing) / self.arm.n
        of_all = self.printed.value / (1 - unknown) if unknown < 1 else float("inf")
        if of_all > 1 + 2 * self.printed.rounding or of_all - self.printed.value <= self.printed.rounding:
            return Known(self.printed.value)
        raise InputError(
            f"{self.arm.place(self.row)}. Among those with a known value, that is {of_all:.1%} if its denominator has "
            f"the people in {self._titles(missing)}, and {self.printed.value:.1%} if not. {self._rewrite(missing)}"
        )
