"""Adjusted curves: the chosen method's estimate at each of many horizons, with its weights and terms as they are."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from padjax._analysis.diagnostics.bands import Banded
from padjax._analysis.diagnostics.weighting import kish_size
from padjax._analysis.estimands.fitted import Fitted, leg_links
from padjax._analysis.estimands.survival import SurvivalEstimand, survival_estimand
from padjax._analysis.estimands.uncertainty import Uncertainty
from padjax._analysis.planning.follow_up import Times
from padjax._analysis.planning.reconstructed import greenwood
from padjax._data.ties import as_observed
from padjax._engine.arrays import eagerly
from padjax._engine.survival.curves import median, product_limit
from padjax._engine.survival.timeline import EVENT, Timeline
from padjax._errors import InputError
from padjax._inference.errors import Errors
from padjax._inference.estimates import Estimated, EstimateVector
from padjax._inference.intervals import critical_value, symmetric
from padjax._inference.sandwich import influence

_NO_ERROR = 1e-12
_TICKS, _POINTS_PER_TICK = 6, 4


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


class Widths(NamedTuple):
    """What makes an arm's band at every time like its interval at the horizon."""

    inflation: float  # of the sandwich's error, for the kind of inference and any allowance for bias
    df: float
    below: float  # in standard errors
    above: float


class Curves(Banded):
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
        self._by_name, self._round_times = {line.name: line for line in self.lines}, self._find_round_times()
        self.grid = np.union1d(
            self._round_times[~np.isclose(self._round_times, times.horizon, rtol=1e-9, atol=0)], times.horizon
        )
        self.ticks = np.array([as_observed(time, self.grid) for time in self._round_times[::_POINTS_PER_TICK]])
        # Each arm's value and sandwich error, at the times asked for so far.
        self._values, self._errors = dict[float, list[float]](), dict[float, np.ndarray]()

    def has_steps(self, line: Line) -> bool:
        """Whether the line's estimate is its Kaplan-Meier curve."""
        return self._is_weighted_only or line.number is None

    def _find_round_times(self) -> np.ndarray:
        """As far as the best followed arm has enough rows at risk."""
        end = max(self._times.horizon, *(line.times.well_followed for line in self.lines))
        power = 10.0 ** math.floor(math.log10(end / _TICKS))
        tick = next(size * power for size in (1, 2, 4, 5, 10) if size * power * _TICKS >= end)
        return np.arange(int(end / tick * _POINTS_PER_TICK) + 1) * tick / _POINTS_PER_TICK

    def _as_observed(self, time: float) -> float:
        """A time that differs from a row's only by round-off is that row's."""
        if time == self._times.horizon:
            return time
        return as_observed(time, self._observed)

    def _estimand(self, time: float) -> SurvivalEstimand:
        fitted, answers = self._fitted, [leg.answer for leg in self._fitted.legs]
        study, times = fitted.study, self._times.at(self._as_observed(time), self.measure)
        return survival_estimand(study, times, leg_links(study, answers), {study.method.name: answers})

    def _influence(self, estimand: Any) -> np.ndarray:
        """Each arm's contributions to its sandwich variance."""
        linear = influence(estimand, self._fitted.study.sampling)
        rows = [estimand.entries.index(self._fitted.arm_entry(number)) for number in range(len(estimand.plan.arms))]
        return np.hstack([linear.units, linear.noise])[rows]

    def _evaluate(self, time: float, with_influence: bool) -> np.ndarray | None:
        estimand = self._estimand(time)
        self._values[time] = np.clip(estimand.outputs[0], 0, 1).tolist()  # a doubly robust chance can stray past those
        if not with_influence:
            return None
        contributions = self._influence(estimand)
        self._errors[time] = np.linalg.norm(contributions, axis=1)
        return contributions

    @functools.cached_property
    def _widths(self) -> list[Widths] | None:
        """For each arm. None without inference."""
        fitted, widths = self._fitted, []
        entries = [fitted.arm_entry(number) for number in range(len(fitted.study.plan.arms))]
        intervals = [self._uncertainty.estimates[entry].interval for entry in entries]
        if not all(intervals):
            return None
        # The allowance is known only at the horizon. At other times it is taken as the same share of the variance.
        sandwich = np.linalg.norm(self._influence(dataclasses.replace(fitted.estimand, allowance=())), axis=1)
        for entry, interval, error in zip(entries, filter(None, intervals), sandwich, strict=True):
            if error > _NO_ERROR and interval.se > _NO_ERROR:
                margins = np.array([fitted.values[entry] - interval.low, interval.high - fitted.values[entry]])
                widths.append(Widths(interval.se / error, interval.df, *np.maximum(margins, 0) / interval.se))
            else:
                widths.append(self._plain_widths(interval.df))
        return widths

    def _plain_widths(self, df: float) -> Widths:
        return Widths(1.0, df, *[float(critical_value(self._fitted.study.options["level"], df))] * 2)

    def _vector(self, line: Line, points: dict[float, tuple[float, float, Any]], with_errors: bool) -> EstimateVector:
        """`points` has each time's value, its sandwich error and, if they are wanted, that error's contributions."""
        level = self._uncertainty.vector.level
        if self._widths is None:
            return EstimateVector({time: Estimated(value) for time, (value, _, _) in points.items()}, level)
        widths, estimates = self._plain_widths(math.inf) if line.number is None else self._widths[line.number], {}
        for time, (value, error, _) in points.items():
            own = symmetric(value, error * widths.inflation, level, widths.df)
            low, high = value - widths.below * own.se, value + widths.above * own.se
            estimates[time] = Estimated(value, own._replace(low=low, high=high))
        if not (with_errors and points):
            return EstimateVector(estimates, level)
        scaled = widths.inflation * np.array([contributions for _, _, contributions in points.values()])
        errors = Errors(scaled, np.arange(scaled.shape[1]), scaled[:, :0], np.full(len(scaled), widths.df))
        return EstimateVector.of(estimates, level, errors)

    def estimates(self, times: Sequence[float], with_errors: bool = False) -> dict[str, EstimateVector]:
        has_errors, points = self._widths is not None, {line.name: dict[float, Any]() for line in self.lines}
        for time in times:
            exact, contributions = self._as_observed(time), None
            if with_errors or time not in (self._errors if has_errors else self._values):
                contributions = self._evaluate(time, has_errors)
            for line in [line for line in self.lines if line.times.covers(exact)]:
                if line.number is None:
                    value, own = greenwood(line.times, self._times.outcome, self.measure, exact)
                    points[line.name][time] = value, float(np.linalg.norm(own)), own
                else:
                    error = self._errors[time][line.number] if has_errors else 0.0
                    own = contributions[line.number] if with_errors and contributions is not None else None
                    points[line.name][time] = self._values[time][line.number], error, own
        return {line.name: self._vector(line, points[line.name], with_errors) for line in self.lines}

    def at_risk(self, arm: str, time: float) -> tuple[int, float]:
        line, exact = self._by_name[arm], self._as_observed(time)
        return line.times.at_risk(exact), kish_size(line.weights[line.times.time >= exact])

    def event_times(self, arm: str) -> np.ndarray:
        """A modelled curve is searched only as far as the grid, past which few rows support it."""
        time, ending = (line := self._by_name[arm]).times
        return np.unique(time[(ending == EVENT) & (self.has_steps(line) | (time <= self.grid[-1]))])

    def median(self, arm: str) -> float:
        if self.has_steps(line := self._by_name[arm]):
            times, risk = line.risks()
            return median(times, 1 - risk)

        def value_at(time: float) -> float:
            if not line.times.covers(self._as_observed(time)):
                return math.nan
            if time not in self._values:
                self._evaluate(time, with_influence=False)
            return self._values[time][line.number or 0]

        return self.first_past_half(arm, value_at)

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
