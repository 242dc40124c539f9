"""A long table as a panel: its units, the row that each has in each period, and when each is first treated."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._data.frames import get_column
from padjax._data.gaps import Gaps, complete_rows
from padjax._data.limits import MOST_CELLS
from padjax._data.periods import Periods, read_periods, time_text
from padjax._data.rows import Gathered, Roles, gather, read_columns, read_covariates, row_weights
from padjax._data.treatment import read_binary
from padjax._errors import InputError
from padjax._text import count, quote
from padjax._values import Labels, as_labels, meaning

UNIT, TIME, FIRST_TREATED, SWITCH = "unit", "time", "first_treated column", "treatment"


@dataclasses.dataclass(frozen=True)
class Panel:
    """Units go by their places in the table of all units, and rows by theirs in the input."""

    periods: Periods
    row: np.ndarray  # of each unit in each period, or -1
    start: np.ndarray  # each unit's first treated tick: infinite for never, and NaN if it is not known
    cohorts: dict[float, Any]  # those ticks' labels
    outcome: np.ndarray
    covariates: pd.DataFrame
    gaps: Gaps  # in the covariates, which matter only in a base period
    dtypes: dict[Hashable, Any]


class _Long(NamedTuple):
    """The rows in use."""

    name: Hashable  # of the unit column
    units: Labels
    periods: Periods
    rows: np.ndarray

    def unit(self, code: int) -> str:
        return quote(f"{self.name} = {self.units.levels[code]}")

    def grid(self) -> np.ndarray:
        unit, period, shape = self.units.codes[self.rows], self.periods.codes[self.rows], len(self.periods.ticks)
        if np.bincount(unit).max() == 1:
            raise InputError(
                f"No unit of {quote(self.name)} is seen in more than one period, so these are repeated cross-sections. "
                "`did` needs a panel, which follows the same units. Check the unit column, or average the rows within "
                "groups that you do follow, such as regions."
            )
        if len(self.units.levels) * shape > MOST_CELLS:
            raise InputError(f"The panel's units times its periods must be under {MOST_CELLS:,}. Use fewer periods.")
        row = np.full((len(self.units.levels), shape), -1)
        row[unit, period] = self.rows
        if len(repeats := np.flatnonzero(row[unit, period] != self.rows)):
            at = repeats[0]
            raise InputError(
                f"A unit may have only one row in a period, but {self.unit(unit[at])} has "
                f"{np.sum((unit == unit[at]) & (period == period[at])):,} at "
                f"{quote(time_text(self.periods.labels[period[at]]))}, and {count(len(repeats), 'row')} in all "
                "repeat another. Remove the repeats. If they are different people, as in repeated cross-sections, "
                "average them within each unit and period."
            )
        return row

    def varying(self, values: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The units in which some row differs from the `first`."""
        unit = self.units.codes[self.rows]
        return np.unique(unit[values[self.rows] != values[first[unit]]])

    def refuse_varying(self, values: np.ndarray, first: np.ndarray, what: str, advice: str) -> None:
        if len(units := self.varying(values, first)):
            raise InputError(
                f"The {what} must be the same in all of a unit's rows, but it varies in {count(len(units), 'unit')}, "
                f"such as {self.unit(units[0])}. {advice}"
            )


def _switched_on(long: _Long, column: pd.Series, notes: list[str]) -> np.ndarray:
    """Each unit's first treated tick, from a 0/1 column. A row that lacks only its outcome still tells of that."""
    values, (period, _, ticks, *_), unit = read_binary(column, SWITCH)[0], long.periods, long.units.codes
    state, known = np.full((len(long.units.levels), len(ticks)), -1), (values >= 0) & (unit >= 0) & (period >= 0)
    state[unit[known], period[known]] = values[known]
    has_been_on = np.logical_or.accumulate(state == 1, axis=1)
    if (is_off_again := has_been_on & (state == 0)).any():
        who, when = np.argwhere(is_off_again)[0]
        raise InputError(
            f"The treatment {quote(column.name)} switches off in {count(int(is_off_again.any(axis=1).sum()), 'unit')}, "
            f"such as {long.unit(who)} at {quote(time_text(long.periods.labels[when]))}. `did` needs a treatment "
            "that stays on. Leave out those units, or their periods from then on. Or give first_treated, to estimate "
            "the effect of ever having been treated."
        )
    first = has_been_on.argmax(axis=1)
    is_unknown = (first > 0) & (state[np.arange(len(first)), first - 1] != 0)
    if is_unknown.any():
        notes.append(
            f"Left out {count(int(is_unknown.sum()), 'unit')} not seen in the period before {quote(column.name)} is "
            "first on, since when they were first treated is not known. To keep them, give first_treated."
        )
    return np.where(is_unknown, np.nan, np.where(has_been_on[:, -1], ticks[first], np.inf))


def _is_switch(units: Labels, column: pd.Series) -> bool:
    """Whether what was given as the first treated time is 0/1, and changes within a unit."""
    found = as_labels(column)
    if set(map(meaning, found.levels)) != {0.0, 1.0}:
        return False
    return bool(np.isin(units.codes[found.codes == 0], units.codes[found.codes == 1]).any())


def _first_treated(long: _Long, column: pd.Series, first: np.ndarray, notes: list[str]) -> tuple[np.ndarray, dict]:
    (start, labels), name, ticks = long.periods.starts(column, notes), quote(column.name), long.periods.ticks
    advice = "Give each unit's first treated time in all its rows, or a 0/1 column that switches on."
    long.refuse_varying(start, first, f"{FIRST_TREATED} {name}", advice)
    if long.periods.calendar is None and ticks[0] < 0 <= ticks[-1] and (column == 0).any():
        notes.append(
            f"A 0 in {name} was taken as never treated, though 0 is also within the times. If those units were first "
            "treated at time 0, add a constant to both columns."
        )
    return start[first], labels


def _table_of_units(
    frame: pd.DataFrame, long: _Long, first: np.ndarray, roles: Roles, missing: str, notes: list[str]
) -> Gathered:
    """A row for each unit, with its weight, its place in the design and its subgroup."""
    design = roles.design
    constants = {"cluster column": design.cluster, "strata column": design.strata, "by column": roles.by}
    for role, name in ((role, name) for role, name in constants.items() if name is not None):
        codes = as_labels(get_column(frame, name, role, "data")).codes
        long.refuse_varying(codes, first, f"{role} {quote(name)}", "Use each unit's value in its first period.")
    table = frame.iloc[first].set_axis(pd.Index(long.units.levels, tupleize_cols=False))
    own: list[str] = []
    gathered = gather(table, Roles([], design=design, by=roles.by), missing, "table of units", own)
    notes += [note for note in own if note not in notes]
    return gathered


def read_panel(frame: pd.DataFrame, roles: Roles, missing: str, notes: list[str]) -> tuple[Panel, Gathered]:
    """`roles.further` name the unit, the time, and the first treated time or the treatment."""
    assert roles.outcome is not None
    raw, names, weights = read_columns(frame, roles, "data", notes), roles.further, np.ones(len(frame))
    units, periods = as_labels(raw[names[UNIT]]), read_periods(raw[names[TIME]])
    (outcome,) = roles.outcome.read(raw.__getitem__, notes).values()
    gaps = {names[UNIT]: units.codes < 0, names[TIME]: periods.codes < 0, roles.outcome.argument: ~np.isfinite(outcome)}
    timing = raw[names[SWITCH] if SWITCH in names else names[FIRST_TREATED]]
    if is_switch := SWITCH in names or _is_switch(units, timing):
        gaps[timing.name] = as_labels(timing).codes < 0
    if roles.design.weights is not None:
        weights = row_weights(raw[roles.design.weights], "data", notes)
        gaps[roles.design.weights] = ~np.isfinite(weights)
    gaps = {name: gap & (weights != 0) for name, gap in gaps.items()}
    other_way = "A unit that loses a row still counts in every cell for which it has both periods."
    long = _Long(
        names[UNIT],
        units,
        periods,
        np.flatnonzero(complete_rows(gaps, missing, "data", notes, other_way) & (weights != 0)),
    )
    row = long.grid()
    # A unit with no row in use still has its place in a survey's design.
    first = np.unique(units.codes, return_index=True)[1][-len(row) :]
    first = np.where((row >= 0).any(axis=1), row[np.arange(len(row)), (row >= 0).argmax(axis=1)], first)
    if len(varying := long.varying(weights, first)):
        notes.append(
            f"The weights {quote(roles.design.weights)} change over time in {count(len(varying), 'unit')}. Each unit "
            "has the weight of its first period in every cell."
        )
    if is_switch:
        start, cohorts = _switched_on(long, timing, notes), dict(zip(periods.ticks, periods.labels, strict=True))
    else:
        start, cohorts = _first_treated(long, timing, first, notes)
    covariates, covariate_gaps = read_covariates(raw.__getitem__, len(frame), roles, missing, notes)
    dtypes = {name: frame[name].dtype for name in covariates}
    panel = Panel(periods, row, start, cohorts, outcome, covariates, covariate_gaps, dtypes)
    return panel, _table_of_units(frame, long, first, roles, missing, notes)
