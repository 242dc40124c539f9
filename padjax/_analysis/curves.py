"""Adjusted curves: the chosen method's estimate at each of many horizons, with its weights and terms as they are."""

import bisect
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.fitting import Fitted, leg_links
from padjax._analysis.follow_up import Times
from padjax._analysis.reconstructed import unadjusted
from padjax._analysis.survival import SurvivalEstimand, cox_weights, survival_estimand
from padjax._analysis.uncertainty import Uncertainty
from padjax._engine.arrays import eagerly
from padjax._engine.survival.curves import median, product_limit
from padjax._engine.survival.timeline import EVENT, Timeline
from padjax._errors import InputError
from padjax._inference.intervals import critical_value
from padjax._inference.sandwich import influence

_TICKS, _POINTS_PER_TICK = 6, 4
COLUMNS = ["arm", "time", "estimate", "se", "ci_low", "ci_high", "at_risk", "effective_at_risk", "median"]


class Line(NamedTuple):
    """One arm's rows, and the weights of its Kaplan-Meier curve."""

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
        weights = self.weights[self.times.time >= time]
        return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


class Curves:
    def __init__(self, fitted: Fitted, uncertainty: Uncertainty) -> None:
        study, times = fitted.study, fitted.study.times
        if times is None:
            raise InputError("Curves need a time to an event. Give the outcome as Survival(time, event).")
        self._fitted, self._uncertainty, self._times = fitted, uncertainty, times
        self.measure = "risk" if times.outcome.measure == "risk" or times.outcome.cause is not None else "survival"
        self._is_weighted_only = "outcome" not in study.method.models
        weights = cox_weights(study, fitted.estimand.parts[0])
        self.lines = [
            Line(study.question.arms[number], times.arms[number], weights[number][times.block == block], number)
            for number, block in enumerate(times.arm_blocks[: len(times.arm_blocks) - times.has_published])
        ]
        published = study.question.target.published.arms
        self.lines += [Line(name, rows, np.ones(len(rows.time)), None) for name, rows in published.items()]

    def has_steps(self, line: Line) -> bool:
        """Whether the line's estimate is its Kaplan-Meier curve."""
        return self._is_weighted_only or line.number is None

    @property
    def grid(self) -> np.ndarray:
        """Round times, as far as the best followed arm has enough rows at risk."""
        end = max(self._times.horizon, *(line.times.well_followed for line in self.lines))
        power = 10.0 ** math.floor(math.log10(end / _TICKS))
        tick = next(size * power for size in (1, 2, 4, 5, 10) if size * power * _TICKS >= end)
        return np.arange(int(end / tick * _POINTS_PER_TICK) + 1) * tick / _POINTS_PER_TICK

    @property
    def ticks(self) -> np.ndarray:
        return self.grid[::_POINTS_PER_TICK]

    def _estimand(self, time: float) -> SurvivalEstimand:
        fitted, answers = self._fitted, [leg.answer for leg in self._fitted.legs]
        study, times = fitted.study, self._times.at(time, self.measure)
        return survival_estimand(
            study, times, leg_links(study, answers), {study.method.name: answers}, [0.0] * len(answers)
        )

    def _values(self, estimand: SurvivalEstimand) -> list[float]:
        return [float(value) for value in estimand.outputs[0]]

    def _errors(self, estimand: Any) -> np.ndarray:
        """The sandwich's, for each arm."""
        errors = np.sqrt(influence(estimand, self._fitted.study.sampling).variance)
        arms = range(len(estimand.plan.arms))
        return errors[[estimand.entries.index(self._fitted.arm_entry(number)) for number in arms]]

    def _inflation(self) -> tuple[np.ndarray, np.ndarray] | None:
        """What turns each arm's sandwich error into the one reported at the horizon, and that into a half-width."""
        fitted = self._fitted
        spreads = [
            self._uncertainty.spreads[fitted.arm_entry(at)].interval for at in range(len(fitted.study.plan.arms))
        ]
        if not all(spreads):
            return None
        reported, dfs = np.array([(spread.se, spread.df) for spread in spreads if spread]).T
        sandwich = self._errors(fitted.estimand)
        ratios = np.divide(reported, sandwich, out=np.ones(len(dfs)), where=sandwich > 1e-12)
        return ratios, critical_value(fitted.study.options["level"], dfs)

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
        inside = (ending == EVENT) & (time < grid[end]) & (time > (grid[end - 1] if end else -1))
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
        times = np.unique(pd.to_numeric(np.ravel(given), errors="coerce").astype(float))
        if not len(times) or not np.all(np.isfinite(times) & (times >= 0)):
            raise InputError("times must be one or more numbers of 0 or more, in the time's units.")
        grid, inflation = self.grid, self._inflation()
        values, errors = {}, {}
        for time in np.union1d(times, [] if self._is_weighted_only else grid):
            estimand = self._estimand(time)
            values[time] = self._values(estimand)
            if inflation is not None and time in times:
                errors[time] = self._errors(estimand) * inflation[0]
        normal, records = float(critical_value(self._fitted.study.options["level"], np.inf)), []
        for line in self.lines:
            known = [time for time in grid if line.times.covers(time) and not self.has_steps(line)]
            middle = self._median(line, grid, [values[time][line.number or 0] for time in known])
            for time in filter(line.times.covers, times):
                if line.number is None:
                    (value, se), factor = unadjusted(line.times, self._times.outcome, self.measure, time), normal
                else:
                    value = values[time][line.number]
                    se, factor = (errors[time][line.number], inflation[1][line.number]) if inflation else (0.0, 0.0)
                band = [se, *np.clip([value - factor * se, value + factor * se], 0, 1)] if inflation else [None] * 3
                records.append(
                    [line.name, time, value, *band, line.times.at_risk(time), line.effective_at_risk(time), middle]
                )
        frame = pd.DataFrame(records, columns=COLUMNS)
        return frame if inflation else frame.astype(dict.fromkeys(COLUMNS[3:6], "Float64"))
