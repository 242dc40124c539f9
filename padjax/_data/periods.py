"""A panel's periods and its units' first treated times, as places on one scale, from numbers or from dates."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._errors import InputError
from padjax._text import count, listing, quote
from padjax._values import as_labels, as_number, plain

MOST_PERIODS = 1_000
# The year first, or the month by name. In 01/02/2020 the order of the day and the month is not known.
_CLEAR_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?|(\d\d?[- ]?)?[A-Za-z]{3,9}[- ]?(\d\d?, )?\d{4}")
_SPAN = re.compile(r"\d{4}(-?[Qq][1-4]|-\d\d)")
_YEAR_AND_MONTH = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])")
_STEPS = {"month": {12: "year", 3: "quarter", 1: "month"}, "day": {7: "week", 1: "day"}}
_ROUNDING = 0.02  # of a step, by which fractional times such as 2004.083 may miss their grid
_ZERO_DATES = {"1960-01-01": "Stata and SAS", "1970-01-01": "R and pandas", "1899-12-30": "Excel"}


def _as_span(level: Any) -> pd.Period | None:
    """A month, a quarter or another stretch of time."""
    text = str(level)
    try:
        if _YEAR_AND_MONTH.fullmatch(text):
            return pd.Period(f"{text[:4]}-{text[4:]}")
        return pd.Period(level) if isinstance(level, pd.Period) or _SPAN.fullmatch(text) else None
    except ValueError:
        return None


def _as_date(level: Any) -> pd.Timestamp | None:
    if (span := _as_span(level)) is not None:
        return span.to_timestamp()
    try:
        is_date = isinstance(level, datetime.date) or _CLEAR_DATE.fullmatch(str(level))
        return pd.Timestamp(level).tz_localize(None) if is_date else None
    except ValueError:
        return None


def time_text(label: Any) -> Any:
    """A period as people write it."""
    return str(label).removesuffix(" 00:00:00") if isinstance(label, datetime.date | pd.Period) else label


def _month(date: pd.Timestamp) -> int:
    return 12 * date.year + date.month


class _Calendar(NamedTuple):
    """The coarsest of years, quarters, months, weeks and days that tells the periods apart, and that they lie on."""

    unit: str  # "month" or "day"
    step: int
    first: pd.Timestamp
    by_month: dict[int, pd.Timestamp]
    span: Any  # the periods' frequency, if each is a stretch of time and not a moment

    @classmethod
    def of(cls, dates: Sequence[pd.Timestamp], span: pd.Period | None) -> "_Calendar":
        by_month = {_month(date): date for date in dates}
        fine = cls("month" if len(by_month) == len(set(dates)) else "day", 1, min(dates), by_month, span and span.freq)
        places = np.array([fine.place(date) for date in dates])
        return fine._replace(step=next((step for step in _STEPS[fine.unit] if not np.any(places % step)), 1))

    def place(self, date: pd.Timestamp) -> float:
        """A date within a stretch belongs to it. One that is later in its month than a moment is a half past it."""
        date = date if self.span is None else date.to_period(self.span).to_timestamp()
        if self.unit == "day":
            return (date - self.first) / pd.Timedelta(days=self.step)
        past = np.sign((date - self.by_month.get(_month(date), date)).total_seconds()) / 2
        return float(_month(date) - _month(self.first) + past) / self.step


def _on_grid(times: np.ndarray) -> np.ndarray:
    """Fractional times that are evenly spaced but for rounding, as exactly so."""
    distinct = np.unique(times)
    steps = np.round((times - distinct[0]) / np.median(np.diff(distinct)))
    if not np.any(times % 1) or len(np.unique(steps)) < len(distinct):
        return times
    step = np.ptp(times) / steps.max()
    return distinct[0] + step * steps if np.allclose(distinct[0] + step * steps, times, 0, _ROUNDING * step) else times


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

    @property
    def is_even(self) -> bool:
        return bool(np.ptp(gaps := np.diff(self.ticks)) <= 1e-6 * gaps.min())

    def _place(self, level: Any, name: str) -> float:
        if level in self.words:
            return self.words[level]
        if (number := as_number(level)) == 0:
            return math.inf
        if self.calendar is None and number is not None:
            nearest = self.ticks[np.abs(self.ticks - number).argmin()]
            is_rounded = np.any(self.ticks % 1) and abs(nearest - number) <= _ROUNDING * np.diff(self.ticks).min()
            return float(nearest) if is_rounded else number
        if self.calendar is None or (date := _as_date(level)) is None:
            raise InputError(
                f"first_treated {name} has {quote(time_text(level))}, but the times are "
                f"{'numbers' if self.calendar is None else 'dates'} such as {quote(time_text(self.labels[0]))}. Give "
                "each unit's first treated time in the same form, and 0 or a blank for the never treated."
            )
        if date < self.calendar.first and (tools := _ZERO_DATES.get(time_text(date))):
            raise InputError(
                f"first_treated {name} has the date {time_text(date)}, which is what a 0 becomes in {tools}. Leave it "
                "blank for the never treated. If those units were treated before the panel began, leave them out."
            )
        return self.calendar.place(date)

    def starts(self, column: pd.Series, notes: list[str]) -> tuple[np.ndarray, dict[float, Any]]:
        """Each row's first treated time as a tick, which is infinite for never, and those ticks' labels.

        Where the periods' ticks are whole, a time between two whole ticks goes to the later.
        """
        found, stored, name = as_labels(column), column.attrs.get("codes", {}), quote(column.name)
        given = np.array(
            [self._place(one if one in self.words else stored.get(one, one), name) for one in found.levels]
        )
        places = given if np.any(self.ticks % 1) else np.ceil(given - 1e-9)
        is_moved = (places > given + 1e-9) & (given > self.ticks[0]) & (places <= self.ticks[-1] + 1)
        if moved := [time_text(level) for level, own in zip(found.levels, is_moved, strict=True) if own]:
            notes.append(
                f"In {name}, a start that falls after one of the times and before the next counts from the next: "
                f"{listing(moved, 3)}. If the earlier time stands for a stretch that includes the start, it is no "
                "clean base. Then round the starts down, or set anticipation."
            )
        levels = found.levels if self.calendar else map(plain, places)
        labels = dict(reversed(list(zip(places.tolist(), levels, strict=True))))
        return np.append(places, math.inf)[found.codes], labels | dict(zip(self.ticks, self.labels, strict=True))


def read_periods(column: pd.Series) -> Periods:
    found, name = as_labels(column), quote(column.name)
    if not 2 <= len(found.levels) <= MOST_PERIODS:
        raise InputError(
            f"The time {name} has {count(len(found.levels), 'period')}. It needs from 2 to the limit of "
            f"{MOST_PERIODS:,}, which the units share."
        )
    stored, calendar, words = column.attrs.get("codes", {}), None, {}
    numbers, dates = [as_number(level) for level in found.levels], [_as_date(level) for level in found.levels]
    if not any(date is None for date in dates):
        calendar = _Calendar.of(dates, _as_span(found.levels[0]))
        places: Any = list(map(calendar.place, dates))
    elif None not in numbers:
        places = _on_grid(np.array(numbers)) if len(set(numbers)) > 1 else numbers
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
    if len(ticks) < 2:
        raise InputError(f"The time {name} has 1 period, written in several ways. It needs 2 or more.")
    return Periods(np.append(place, -1)[found.codes], [found.levels[at] for at in first], ticks, calendar, words)
