"""A panel's periods and its units' first treated times, as places on one scale, from numbers or from dates."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._errors import InputError
from padjax._text import count, quote
from padjax._values import as_labels, as_number, plain

MOST_PERIODS = 1_000
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?")
_QUARTER = re.compile(r"\d{4}-?[Qq][1-4]")
_STEPS = {"month": {12: "year", 3: "quarter", 1: "month"}, "day": {7: "week", 1: "day"}}


def _as_date(level: Any) -> pd.Timestamp | None:
    try:
        if isinstance(level, pd.Period) or (isinstance(level, str) and _QUARTER.fullmatch(level)):
            return pd.Period(level).to_timestamp()
        if isinstance(level, datetime.date) or (isinstance(level, str) and _ISO_DATE.fullmatch(level)):
            return pd.Timestamp(level).tz_localize(None)
    except ValueError:
        pass
    return None


def time_text(label: Any) -> Any:
    """A period as people write it."""
    if isinstance(label, datetime.date | pd.Period):
        return str(label).removesuffix(" 00:00:00")
    return label


class _Calendar(NamedTuple):
    """The coarsest of years, quarters, months, weeks and days on which all the periods lie."""

    unit: str  # "month" or "day"
    step: int
    first: pd.Timestamp
    at_month_ends: bool

    @classmethod
    def of(cls, dates: Sequence[pd.Timestamp]) -> "_Calendar":
        at_ends = all(date.is_month_end for date in dates)
        is_monthly = len({date.time() for date in dates}) == 1 and (at_ends or len({date.day for date in dates}) == 1)
        fine = cls("month" if is_monthly else "day", 1, min(dates), at_ends)
        places = np.array([fine.place(date) for date in dates])
        return fine._replace(step=next((step for step in _STEPS[fine.unit] if not np.any(places % step)), 1))

    def place(self, date: pd.Timestamp) -> float:
        if self.unit == "day":
            return (date - self.first) / pd.Timedelta(days=self.step)
        months = 12 * (date.year - self.first.year) + date.month - self.first.month
        past = date.day - (date.days_in_month if self.at_month_ends else self.first.day)
        return (months + past / 31) / self.step


class Periods(NamedTuple):
    codes: np.ndarray  # each row's period, or -1
    labels: list[Any]  # in order of time
    ticks: np.ndarray  # their places: the times themselves, or a count of a calendar's steps
    calendar: _Calendar | None
    words: dict[Any, float]  # the places of any labels that are neither numbers nor dates

    @property
    def step(self) -> str | None:
        """What an event time counts, if the times are dates."""
        return self.calendar and _STEPS[self.calendar.unit][self.calendar.step]

    def _place(self, level: Any) -> float | None:
        if level in self.words:
            return self.words[level]
        if as_number(level) == 0:
            return math.inf
        if self.calendar is None:
            return as_number(level)
        return None if (date := _as_date(level)) is None else self.calendar.place(date)

    def starts(self, column: pd.Series) -> tuple[np.ndarray, dict[float, Any]]:
        """Each row's first treated time as a tick, which is infinite for never, and those ticks' labels.

        Where the periods' ticks are whole, a time between two whole ticks goes to the later.
        """
        found, stored = as_labels(column), column.attrs.get("codes", {})
        places, labels = [], dict[float, Any]()
        for level in found.levels:
            if (place := self._place(level if level in self.words else stored.get(level, level))) is None:
                kind = "numbers" if self.calendar is None else "dates"
                raise InputError(
                    f"first_treated {quote(column.name)} has {quote(time_text(level))}, but the times are {kind} such "
                    f"as {quote(time_text(self.labels[0]))}. Give each unit's first treated time in the same form, "
                    "and 0 or a blank for the never treated."
                )
            places.append(place if np.any(self.ticks % 1) else float(np.ceil(place - 1e-9)))
            labels.setdefault(places[-1], level if self.calendar else plain(places[-1]))
        return np.array([*places, math.inf])[found.codes], labels | dict(zip(self.ticks, self.labels, strict=True))


def read_periods(column: pd.Series) -> Periods:
    found, name = as_labels(column), quote(column.name)
    if not 2 <= len(found.levels) <= MOST_PERIODS:
        raise InputError(
            f"The time {name} has {count(len(found.levels), 'period')}. It needs from 2 to the limit of "
            f"{MOST_PERIODS:,}, which the units share."
        )
    stored, calendar, words = column.attrs.get("codes", {}), None, {}
    numbers, dates = [as_number(level) for level in found.levels], [_as_date(level) for level in found.levels]
    if None not in numbers:
        places: list[Any] = numbers
    elif not any(date is None for date in dates):
        calendar = _Calendar.of(dates)
        places = list(map(calendar.place, dates))
    elif stored or (isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered):
        places = [float(stored.get(level, at)) for at, level in enumerate(found.levels, 1)]
        words = dict(zip(found.levels, places, strict=True))
    else:
        odd = next((at for at, date in enumerate(dates) if date is None and numbers[at] is None), 0)
        raise InputError(
            f"The time {name} has {quote(found.levels[odd])}, so its order is not known. It must be all numbers, all "
            "dates such as 2020-03-31 or 2020Q1, or ordered categories."
        )
    ticks, first, place = np.unique(places, return_index=True, return_inverse=True)
    return Periods(np.append(place, -1)[found.codes], [found.levels[at] for at in first], ticks, calendar, words)
