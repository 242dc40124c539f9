"""A printed table's figures under the source's names, with notes that say where each came from."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd
from pandas.api import types

from padjax._baseline import centres, pairing, search
from padjax._baseline.cells import plain_text
from padjax._baseline.choices import Choices, InUse, setting
from padjax._baseline.levels import Levels
from padjax._baseline.printed import PrintedArm, Row
from padjax._baseline.words import name_of, truth
from padjax._errors import InputError
from padjax._files.request import option
from padjax._text import join, listing, printable, quote
from padjax._values import SHARE_ROUNDING, as_labels, as_number

_MOST_NUMBERED_LEVELS = 20
_FIELDS = {"mean": "means", "sd": "sds", "median": "medians"}


class _Found(NamedTuple):
    figures: dict[str, Any]  # under the keys of _FIELDS
    rows: list[Row]
    told: str


def _origin(row: Row) -> str:
    return f"from the row {quote(row.title)}, {quote(row.text)}"


def _levels(column: pd.Series) -> tuple[list[Any], bool]:
    """The values that could have a row each, and whether the column is numbers."""
    if types.is_numeric_dtype(column.dtype) and column.nunique() > _MOST_NUMBERED_LEVELS:
        return [], True
    levels = as_labels(column).levels
    return levels, all(as_number(level) is not None for level in levels)


@dataclasses.dataclass(frozen=True)
class PrintedTable:
    """One arm of a printed table, and the user's options."""

    arm: PrintedArm
    choices: Choices

    def match(self, given: Mapping[str, Any], in_use: InUse, notes: list[str]) -> dict[str, Any]:
        """The changes to the `given` fields that add these rows' figures, under the source's names."""
        outcome, covariates = in_use.outcome, in_use.covariates
        self.choices.check_names([*covariates, *([] if outcome is None else [outcome])])
        column = f" in its column {quote(self.arm.heading)}" if self.arm.heading else ""
        notes.append(f"The table {self.arm.file} was read{column}, with n = {given['n']:,}. Check these figures:")
        fields: dict[str, Any] = {field: dict(given[field]) for field in _FIELDS.values()}
        used: dict[Row, Hashable] = {}
        for name in covariates:
            if name in given["means"] or name in given["medians"]:  # given by hand, after reading
                continue
            found = self._find(name, in_use.columns[name])
            self._claim(used, name, found.rows)
            for key, figure in found.figures.items():
                fields[_FIELDS[key]][name] = figure
            notes.append(f"{quote(name)}: {found.told}.")
        if outcome is not None and outcome in in_use.columns:
            has_results = any(given[field] is not None for field in ("outcome_mean", "effect", "outcomes"))
            if not has_results and not in_use.has_treatment:
                fields |= self._outcome(outcome, in_use.columns[outcome], used, notes)
            elif self.choices.label(outcome) is not None:
                raise InputError(
                    f"{option('rows')} names the outcome's row, which applies only with no treatment and no other "
                    "published result."
                )
        return fields

    def _claim(self, used: dict[Row, Hashable], name: Hashable, rows: list[Row]) -> None:
        for row in rows:
            if row in used and self.choices.label(name) is None:
                raise InputError(
                    f"In the table {self.arm.file}, the row {quote(row.title)} fits both {quote(used[row])} and "
                    f"{quote(name)}. Leave one out, or name its row with {setting('rows', name, 'LABEL')}."
                )
            used[row] = name

    def _rows(self, name: Hashable) -> list[Row]:
        label = self.choices.label(name)
        return search.named(self.arm, name_of(str(name), False)) if label is None else search.labelled(self.arm, label)

    def _find(self, name: Hashable, column: pd.Series, is_outcome: bool = False) -> _Found:
        rows, (values, numeric) = self._rows(name), _levels(column)
        levels = Levels(self.arm, self.choices, name, values, rows, is_outcome)
        measured = numeric and not (values and levels.is_binary)
        found = self._measurement(name, rows) if measured and not self.choices.level_labels(name) else None
        found = found or (self._shares(levels, numeric) if values else None)
        if found:
            return found
        if not rows and values and (unpaired := self._sex_rows(name) or self._band_rows(name, values)):
            raise self._unpaired(name, values, unpaired)
        if not rows:
            raise search.absent(self.arm, name)
        below = [row for row in self.arm.rows if row.text is not None and (row in rows or row.heading in rows)]
        if not values or not below:
            raise InputError(
                f"The covariate {quote(name)} needs {'shares' if values else 'a mean or a median'}, which the table "
                f"{self.arm.file} does not give in {listing(row.title for row in rows)}. Name another row with "
                f"{setting('rows', name, 'LABEL')}, or recode the column to the table's groups."
            )
        raise self._unpaired(name, values, below)

    def _sex_rows(self, name: Hashable) -> list[Row]:
        """The rows for a column `sex` whose codes do not say which is which."""
        is_sex = name_of(str(name), False).words == ("sex",)
        return [row for sex in ("male", "female") if is_sex for row in search.named(self.arm, name_of(sex))]

    def _band_rows(self, name: Hashable, values: list[Any]) -> list[Row]:
        """Rows such as "ECOG ≥2", which hold the name and several levels."""
        words = name_of(str(name), False).words
        rows = (row for row in self.arm.rows if row.text is not None and row.name.words[: len(words)] == words)
        return [row for row in rows if pairing.levels_in(row.label, values)]

    def _unpaired(self, name: Hashable, values: list[Any], rows: list[Row]) -> InputError:
        return InputError(
            f"The covariate {quote(name)} has the levels {listing(values)}, but the table {self.arm.file} has "
            f"{listing((row.label for row in rows), 4)}. {pairing.advice(name, values, rows)}"
        )

    def _measurement(self, name: Hashable, rows: list[Row]) -> _Found | None:
        figures: dict[str, tuple[float, Row]] = {}
        for row in rows:
            if row.text is not None and not centres.is_count(row):
                for key, figure in centres.figures(self.arm, row, name, self.choices).items():
                    if key in figures:
                        raise search.several(self.arm, name, [figures[key][1], row])
                    figures[key] = figure, row
        chosen = self.choices.summary_of(name)
        if "mean" not in figures or (chosen == "median" and "median" in figures):
            figures = {key: value for key, value in figures.items() if key == "median"}
        elif chosen == "mean":
            figures.pop("median", None)
        if not figures:
            return None
        if self.choices.own_summary(name) not in (None, *figures):
            raise InputError(f"{option('summary')} asks for a {chosen} of {quote(name)}, which its row does not give.")
        sources = list(dict.fromkeys(row for _, row in figures.values()))
        told = [
            join(f"{key.replace('sd', 'SD')} {value:.10g}" for key, (value, at) in figures.items() if at == row)
            + f" {_origin(row)}"
            for row in sources
        ]
        return _Found({key: value for key, (value, _) in figures.items()}, sources, "; ".join(told))

    def _shares(self, levels: Levels, numeric: bool) -> _Found | None:
        found = levels.find()
        rows = list(found.values())
        if not found:
            return None
        if len(set(rows)) < len(rows):
            raise self._unpaired(levels.name, levels.levels, rows[:1])
        parts = levels.known_shares(found)
        shares = {level: part.share for level, part in parts.items()}
        told = [f"{printable(level)} in {shares[level]:.1%} {_origin(row)}" for level, row in found.items()]
        if unknown := max(part.left_out for part in parts.values()):
            told.append(f"these shares leave out the {unknown:.1%} with no known value")
        told += dict.fromkeys(part.caution for part in parts.values() if part.caution)
        total, spare = sum(shares.values()), [level for level in levels.levels if level not in found]
        if total > 1 + SHARE_ROUNDING or (total < 1 - SHARE_ROUNDING and not spare and len(found) > 1):
            raise InputError(
                f"In the table {self.arm.file}, the shares of {quote(levels.name)} in "
                f"{listing(row.title for row in rows)} sum to {total:.1%}, and they must sum to 100%."
            )
        if spare:
            told.append(
                f"the other {max(1 - total, 0):.1%} are taken as {'any of ' * (len(spare) > 1)}{listing(spare)}"
            )
        if not (numeric and levels.is_binary):
            return _Found({"mean": shares}, rows, "; ".join(told))
        digits = {truth(level): share for level, share in shares.items()}
        mean = digits["1"] / total if len(digits) == 2 else digits["1"] if "1" in digits else 1 - digits["0"]
        return _Found({"mean": mean}, rows, "; ".join(told))

    def _outcome(
        self, name: Hashable, column: pd.Series, used: dict[Row, Hashable], notes: list[str]
    ) -> dict[str, Any]:
        """The published arm's result, if a row surely holds it."""
        rows, (values, _) = self._rows(name), _levels(column)
        if self.choices.label(name) is None:
            rows = [row for row in rows if row not in used]
            if not rows:
                return {}
            # A Table 1 often has the outcome's value at entry, under the outcome's usual name.
            is_event = len(values) == 2 and all(map(truth, values))
            is_literal = any(plain_text(row.label).partition(" (")[0] == str(name) for row in rows)
            if not is_literal and not (is_event and rows[0].name.words == name_of(str(name), False).words):
                notes.append(
                    f"The row {quote(rows[0].title)} was not taken as the published outcome, since it may be the value "
                    f"at baseline. To compare with it, set {setting('rows', name, rows[0].label)}."
                )
                return {}
        chosen = dataclasses.replace(self.choices, summary=self.choices.own_summary(name))
        found = dataclasses.replace(self, choices=chosen)._find(name, column, is_outcome=True)
        if not isinstance(found.figures.get("mean"), float):
            raise InputError(
                f"The outcome {quote(name)} is compared by its mean, which the row {quote(found.rows[0].title)} does "
                f"not give. Give it with {option('outcome_mean')}, or delete the row."
            )
        notes.append(f"The published outcome {quote(name)}: {found.told}.")
        return {"outcome_mean": found.figures["mean"], "outcome_sd": found.figures.get("sd")}
