"""Adjusted curves as tables: their bands and median times, from one table or pooled over imputations."""

import abc
import bisect
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._errors import InputError
from padjax._inference.estimates import EstimateVector, pool
from padjax._inference.simultaneous import simultaneous

_FIGURES = ["estimate", "se", "ci_low", "ci_high"]
COLUMNS = ["arm", "time", *_FIGURES, "at_risk", "effective_at_risk", "median"]


def _as_times(given: Any) -> np.ndarray:
    """In order, and each once. Durations are in days, as in the time's column."""
    values = pd.Series(list(np.ravel(given)))
    if pd.api.types.is_timedelta64_dtype(values):
        values = values / pd.Timedelta(days=1)
    is_date = pd.api.types.is_datetime64_any_dtype(values)
    times = np.unique(pd.to_numeric(values.astype(str) if is_date else values, errors="coerce").to_numpy(float))
    if not len(times) or not np.all(np.isfinite(times) & (times >= 0)):
        raise InputError("times must be one or more numbers of 0 or more, in the time's units.")
    return times


class Banded(abc.ABC):
    """Each arm's curve, wherever it is asked for."""

    measure: str  # "survival" or "risk"
    grid: np.ndarray  # the times that are shown by default
    ticks: np.ndarray

    @abc.abstractmethod
    def estimates(self, times: Sequence[float], with_errors: bool = False) -> dict[str, EstimateVector]:
        """Each arm's, labelled by those of the times that its follow-up covers. Their limits may pass 0 or 1."""

    @abc.abstractmethod
    def at_risk(self, arm: str, time: float) -> tuple[int, float]:
        """The rows, and their effective size."""

    @abc.abstractmethod
    def median(self, arm: str) -> float:
        """The first time at which half have had the event. NaN if the curve does not get there."""

    @abc.abstractmethod
    def event_times(self, arm: str) -> np.ndarray:
        """Where the curve steps, as far as it is searched for its median."""

    def steps(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The times and values of the arms that are known at every step."""
        return {}

    def _table(self, times: Sequence[float], is_simultaneous: bool) -> pd.DataFrame:
        records = []
        for arm, vector in self.estimates(times, is_simultaneous).items():
            if is_simultaneous and len(vector) and not vector.parts:
                raise InputError("There is no simultaneous band with inference 'none'. Choose another.")
            middle = self.median(arm)
            for time, one in (simultaneous(vector) if is_simultaneous else vector.estimates).items():
                records.append([arm, time, *one.row().values(), *self.at_risk(arm, time), middle])
        frame = pd.DataFrame(records, columns=COLUMNS)
        frame = frame.astype(dict.fromkeys(_FIGURES[1:], "Float64" if frame["se"].isna().any() else float))
        return frame.assign(ci_low=frame["ci_low"].clip(0, 1), ci_high=frame["ci_high"].clip(0, 1))

    @functools.cached_property
    def _on_grid(self) -> pd.DataFrame:
        return self._table(self.grid.tolist(), False)

    def table(self, times: Any, is_simultaneous: bool) -> pd.DataFrame:
        if times is None and not is_simultaneous:
            return self._on_grid.copy()
        return self._table((self.grid if times is None else _as_times(times)).tolist(), is_simultaneous)

    def first_past_half(self, arm: str, value_at: Callable[[float], float]) -> float:
        """The first event time at which a curve reaches one half: by the grid, and then by bisection."""

        def is_past(time: float) -> bool:
            return value_at(time) >= 0.5 if self.measure == "risk" else value_at(time) <= 0.5

        events = self.event_times(arm)
        ends = [time for time in self.grid.tolist() if not math.isnan(value_at(time))]  # as far as it is followed
        ends += events[events > ends[-1]][-1:].tolist()
        if (end := next((at for at, time in enumerate(ends) if is_past(time)), None)) is None:
            return math.nan
        within = [*events[(events < ends[end]) & (events > (ends[end - 1] if end else -1))].tolist(), ends[end]]
        return float(within[bisect.bisect_left(within[:-1], True, key=is_past)])

    def _limit(self, arm: str, side: str, time: float) -> float:
        vector = self.estimates([time])[arm]
        return vector[time].row()[side] if len(vector) else math.nan

    def medians(self) -> pd.DataFrame:
        """Brookmeyer and Crowley's (1982) interval: the times at which the curve's own interval holds one half."""
        sides = ("ci_high", "ci_low") if self.measure == "risk" else ("ci_low", "ci_high")
        has_errors, rows = self._on_grid["se"].notna().all(), {}
        for arm, middle in self._on_grid.groupby("arm", sort=False)["median"].first().items():
            rows[arm] = [middle, None, None]
            if has_errors:
                low, high = (self.first_past_half(arm, functools.partial(self._limit, arm, side)) for side in sides)
                # An estimated curve need not be monotone, so a search may find a later crossing than its limit's.
                rows[arm][1:] = np.fmin(low, middle), np.maximum(high, middle)
        frame = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "ci_low", "ci_high"]).rename_axis("arm")
        return frame.astype(dict.fromkeys(["ci_low", "ci_high"], float if has_errors else "Float64"))


class PooledCurves(Banded):
    """By Rubin's rules at each time that every imputation reaches. The numbers at risk and the median are means."""

    def __init__(self, each: Sequence[Banded]) -> None:
        self._each = each
        self.measure, self.grid, self.ticks = each[0].measure, each[0].grid, each[0].ticks

    def estimates(self, times: Sequence[float], with_errors: bool = False) -> dict[str, EstimateVector]:
        each = [own.estimates(times, with_errors) for own in self._each]
        return {arm: pool([own[arm] for own in each]) for arm in each[0]}

    def at_risk(self, arm: str, time: float) -> tuple[int, float]:
        rows, effective = np.mean([own.at_risk(arm, time) for own in self._each], axis=0).tolist()
        return round(rows), effective

    def median(self, arm: str) -> float:
        return float(np.mean([own.median(arm) for own in self._each]))

    def event_times(self, arm: str) -> np.ndarray:
        return np.unique(np.concatenate([own.event_times(arm) for own in self._each]))
