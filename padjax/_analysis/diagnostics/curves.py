"""Adjusted curves: the chosen method's estimate at each of many horizons, with its weights and terms as they are."""

import bisect
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.weighting import kish_size
from padjax._analysis.estimands.fitted import Fitted, leg_links
from padjax._analysis.estimands.survival import SurvivalEstimand, survival_estimand
from padjax._analysis.estimands.uncertainty import Uncertainty
from padjax._analysis.planning.follow_up import Times
from padjax._analysis.planning.reconstructed import unadjusted
from padjax._data.ties import as_observed
from padjax._engine.arrays import eagerly
from padjax._engine.survival.curves import median, product_limit
from padjax._engine.survival.timeline import EVENT, Timeline
from padjax._errors import InputError
from padjax._inference.intervals import critical_value
from padjax._inference.sandwich import influence

_NO_ERROR = 1e-12
_TICKS, _POINTS_PER_TICK = 6, 4
COLUMNS = ["arm", "time", "estimate", "se", "ci_low", "ci_high", "at_risk", "effective_at_risk", "median"]


class Line(NamedTuple):
    """One arm's rows and their final weights. For a method that only weights, they give its Kaplan-Meier curve."""

    name: str
    times: Times
    weights: np.ndarray
    number: int | None  # among the estimand's arms; None for published rows

    def risks(self) -> tuple[np.ndarray, np.ndarray]:
        """The weighted curve's times, and the risk at each."""
        with eagerly():
            curves = product_limit(Timeline.of(*self.times, cause=EVENT), self.weights)
        return curves.times, curves.risk[0]

    def effective_at_risk(self, time: float) -> float:
        return kish_size(self.weights[self.times.time >= time])


class Widths(NamedTuple):
    """What makes an arm's band at every time like its interval at the horizon."""

    inflation: float  # of the sandwich's error, for the kind of inference and any allowance for bias
    below: float  # in standard errors
    above: float


def _as_numbers(times: Any) -> np.ndarray:
    """Durations are in days, as in the time's column. What is no time becomes NaN."""
    values = pd.Series(list(np.ravel(times)))
    if pd.api.types.is_timedelta64_dtype(values):
        values = values / pd.Timedelta(days=1)
    is_date = pd.api.types.is_datetime64_any_dtype(values)
    return pd.to_numeric(values.astype(str) if is_date else values, errors="coerce").to_numpy(float)


class Curves:
    def __init__(self, fitted: Fitted, uncertainty: Uncertainty, weights: np.ndarray) -> None:
        """`weights` are the final ones of the study's rows."""
        study, times = fitted.study, fitted.study.times
        if times is None:
            raise InputError("Curves need a time to an event. Give the outcome as Survival(time, event).")
        self._fitted, self._uncertainty, self._times = fitted, uncertainty, times
        self.measure = "risk" if times.outcome.measure == "risk" or times.outcome.cause is not None else "survival"
        self._is_weighted_only = "outcome" not in study.method.models
        self.lines = [
            Line(study.question.arms[number], times.arms[number], weights[study.block == block], number)
            for number, block in enumerate(times.arm_blocks[: len(times.arm_blocks) - times.has_published])
        ]
        published = study.question.target.published.arms
        self.lines += [Line(name, rows, np.ones(len(rows.time)), None) for name, rows in published.items()]
        self._observed = np.unique(np.concatenate([line.times.time for line in self.lines]))

    def has_steps(self, line: Line) -> bool:
        """Whether the line's estimate is its Kaplan-Meier curve."""
        return self._is_weighted_only or line.number is None

    @property
    def _round_times(self) -> np.ndarray:
        """As far as the best followed arm has enough rows at risk."""
        end = max(self._times.horizon, *(line.times.well_followed for line in self.lines))
        power = 10.0 ** math.floor(math.log10(end / _TICKS))
        tick = next(size * power for size in (1, 2, 4, 5, 10) if size * power * _TICKS >= end)
        return np.arange(int(end / tick * _POINTS_PER_TICK) + 1) * tick / _POINTS_PER_TICK

    @property
    def grid(self) -> np.ndarray:
        horizon, times = self._times.horizon, self._round_times
        return np.union1d(times[~np.isclose(times, horizon, rtol=1e-9, atol=0)], horizon)

    @property
    def ticks(self) -> np.ndarray:
        return np.array([as_observed(time, self.grid) for time in self._round_times[::_POINTS_PER_TICK]])

    def _as_observed(self, time: float) -> float:
        """A time that differs from a row's only by round-off is that row's."""
        if time == self._times.horizon:
            return time
        return as_observed(time, self._observed)

    def _estimand(self, time: float) -> SurvivalEstimand:
        fitted, answers = self._fitted, [leg.answer for leg in self._fitted.legs]
        study, times = fitted.study, self._times.at(self._as_observed(time), self.measure)
        return survival_estimand(study, times, leg_links(study, answers), {study.method.name: answers})

    def _values(self, estimand: SurvivalEstimand) -> list[float]:
        """Each arm's. A doubly robust estimate of a chance can stray past 0 or 1."""
        return np.clip(estimand.outputs[0], 0, 1).tolist()

    def _errors(self, estimand: Any) -> np.ndarray:
        """The sandwich's, for each arm."""
        errors = np.sqrt(influence(estimand, self._fitted.study.sampling).variance)
        arms = range(len(estimand.plan.arms))
        return errors[[estimand.entries.index(self._fitted.arm_entry(number)) for number in arms]]

    @functools.cached_property
    def _widths(self) -> list[Widths] | None:
        """For each arm. None without inference."""
        fitted, widths = self._fitted, []
        entries = [fitted.arm_entry(number) for number in range(len(fitted.study.plan.arms))]
        intervals = [self._uncertainty.estimates[entry].interval for entry in entries]
        if not all(intervals):
            return None
        # The allowance is known only at the horizon. At other times it is taken as the same share of the variance.
        sandwich = self._errors(dataclasses.replace(fitted.estimand, allowance=()))
        for entry, interval, error in zip(entries, filter(None, intervals), sandwich, strict=True):
            if error > _NO_ERROR and interval.se > _NO_ERROR:
                margins = np.array([fitted.values[entry] - interval.low, interval.high - fitted.values[entry]])
                widths.append(Widths(interval.se / error, *np.maximum(margins, 0) / interval.se))
            else:
                widths.append(self._plain_widths(interval.df))
        return widths

    def _plain_widths(self, df: float) -> Widths:
        return Widths(1.0, *[float(critical_value(self._fitted.study.options["level"], df))] * 2)

    def _band(self, line: Line, value: float, error: float) -> list[float | None]:
        """The standard error and limits, from the sandwich's error."""
        if self._widths is None:
            return [None] * 3
        widths = self._plain_widths(math.inf) if line.number is None else self._widths[line.number]
        se = error * widths.inflation
        return [se, max(value - widths.below * se, 0.0), min(value + widths.above * se, 1.0)]

    def _median(self, line: Line, grid: np.ndarray, values: Sequence[float]) -> float:
        """The first time at which half have had the event. NaN if the curve does not get there."""
        if self.has_steps(line):
            times, risk = line.risks()
            return median(times, 1 - risk)

        def is_past_half(value: float) -> bool:
            return value >= 0.5 if self.measure == "risk" else value <= 0.5

        end = next((at for at, value in enumerate(values) if is_past_half(value)), None)
        if end is None:
            return math.nan
        time, ending = line.times
        inside = (ending == EVENT) & (time < grid[end]) & (time > (self._as_observed(grid[end - 1]) if end else -1))
        candidates, number = np.append(np.unique(time[inside]), grid[end]), line.number or 0
        at = bisect.bisect_left(
            candidates[:-1], True, key=lambda t: is_past_half(self._values(self._estimand(t))[number])
        )
        return float(candidates[at])

    def steps(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The lines that are known at every step, as far as the grid goes."""
        steps, end = {}, self.grid[-1]
        for line in filter(self.has_steps, self.lines):
            times, risk = line.risks()
            shown = times <= end
            times, risk = np.r_[0.0, times[shown], min(times.max(), end)], np.r_[0.0, risk[shown]]
            risk = np.append(risk, risk[-1])
            steps[line.name] = (times, risk if self.measure == "risk" else 1 - risk)
        return steps

    @functools.cached_property
    def on_grid(self) -> pd.DataFrame:
        return self.at(self.grid)

    def at(self, given: Any) -> pd.DataFrame:
        times = np.unique(_as_numbers(given))
        if not len(times) or not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError("times must be one or more numbers of 0 or more, in the time's units.")
        grid, widths, values, errors = self.grid, self._widths, {}, {}
        for time in np.union1d(times, [] if self._is_weighted_only else grid):
            estimand = self._estimand(time)
            values[time] = self._values(estimand)
            if widths and time in times:
                errors[time] = self._errors(estimand)
        records = []
        for line in self.lines:
            known = [time for time in grid if line.times.covers(self._as_observed(time)) and not self.has_steps(line)]
            middle = self._median(line, grid, [values[time][line.number or 0] for time in known])
            for time in times:
                if not line.times.covers(exact := self._as_observed(time)):
                    continue
                if line.number is None:
                    value, error = unadjusted(line.times, self._times.outcome, self.measure, exact)
                else:
                    value, error = values[time][line.number], errors[time][line.number] if widths else 0.0
                at_risk = line.times.at_risk(exact), line.effective_at_risk(exact)
                records.append([line.name, time, value, *self._band(line, value, error), *at_risk, middle])
        frame = pd.DataFrame(records, columns=COLUMNS)
        return frame if widths else frame.astype(dict.fromkeys(COLUMNS[3:6], "Float64"))
