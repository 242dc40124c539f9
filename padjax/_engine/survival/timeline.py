"""Rows in the order in which they leave follow-up, and what is measured at a horizon."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from padjax._engine.arrays import Array, is_eager, sum_by, xp
from padjax._engine.types import static

CENSORED, EVENT, COMPETING = 0, 1, 2


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Timeline:
    """The rows of one or two arms, grouped into steps. Every array has one entry for each row.

    A step holds the events at one time, or the censorings at one time. Events come first, so a row censored at t is
    at risk of an event at t, and a row with an event at t is not at risk of being censored then.
    """

    step: Any
    ending: Any  # CENSORED, EVENT or COMPETING
    arm: Any  # 0 or 1
    known: Any  # whether the row has an outcome
    place: Any  # among the rows of its step, from 0
    times: Any  # of each step; the last is repeated to fill the array
    arms: int = static()
    competing: bool = static()

    @classmethod
    def of(cls, time: np.ndarray, event: np.ndarray, arm: np.ndarray | None = None, cause: Any = None) -> "Timeline":
        """Sort on the host. `event` is 0 if censored, and with a `cause` its other values compete.

        A row whose time is NaN, such as a target's, gets predictions but counts in no fit.
        """
        known = ~np.isnan(time)
        time, censored = np.where(known, time, 0.0), (event == 0) | ~known
        ending = np.where(censored, CENSORED, EVENT if cause is None else np.where(event == cause, EVENT, COMPETING))
        order = np.lexsort((censored, time))
        opens_step = np.r_[True, (np.diff(time[order]) != 0) | np.diff(censored[order])]
        first_rows = np.flatnonzero(opens_step)
        sorted_position = np.argsort(order)
        step = (np.cumsum(opens_step) - 1)[sorted_position]
        return cls(
            step=step.astype(np.int32),
            ending=ending.astype(np.int32),
            arm=np.zeros(len(time), np.int32) if arm is None else arm.astype(np.int32),
            known=known,
            place=(sorted_position - first_rows[step]).astype(np.int32),
            times=np.pad(time[order][first_rows], (0, len(time) - len(first_rows)), mode="edge"),
            arms=1 if arm is None else 2,
            competing=cause is not None,
        )

    def padded(self, pad: Callable[[np.ndarray], np.ndarray]) -> "Timeline":
        """`pad` adds zeros to an array of rows. The rows that it adds have no outcome."""
        rows: dict[str, Any] = {name: pad(getattr(self, name)) for name in ("step", "ending", "arm", "known", "place")}
        times = np.pad(self.times, (0, len(rows["step"]) - len(self.times)), mode="edge")
        return dataclasses.replace(self, times=times, **rows)

    def totals(self, values: Array) -> Array:
        """The sum of the rows' values in each arm and step, shape (arms, steps, ...)."""
        steps = len(self.times)
        if is_eager() and self.arms == 1 and self.known.all():
            return sum_by(values, self.step, steps)[None]
        index = xp.where(self.known, self.arm * steps + self.step, self.arms * steps)
        return sum_by(values, index, self.arms * steps).reshape(self.arms, *values.shape)

    def by_row(self, values: Any) -> Any:
        """Each row's entry in an array of shape (arms, steps)."""
        return values[0][self.step] if self.arms == 1 else values[self.arm, self.step]

    def within(self, horizon: float) -> np.ndarray:
        """Rows with an event by the horizon, or censored before it. One censored at it is known to have survived."""
        time = self.times[self.step]
        return self.known & np.where(self.ending == CENSORED, time < horizon, time <= horizon)


def remaining(totals: Array) -> Array:
    """The total of each step and all later ones: what is at risk. Summing from the end keeps an empty set exactly 0."""
    return np.cumsum(totals[:, ::-1], axis=1)[:, ::-1] if is_eager() else lax.cumsum(totals, axis=1, reverse=True)


def previous(values: Array, first: float) -> Array:
    """The value one step earlier, for shape (arms, steps)."""
    return xp.concatenate([xp.full((len(values), 1), first), values[:, :-1]], axis=1)


class Measure(NamedTuple):
    """What is averaged. The fields are values, so one program serves every horizon and measure.

    Each measure is a loss that an event causes, or the largest possible loss less that.
    """

    horizon: Any
    in_time: Any  # the loss is the time from the event to the horizon, not 1
    complement: Any

    @classmethod
    def of(cls, name: str, horizon: float, competing: bool = False) -> "Measure":
        """`name` is "survival", "risk" or "rmst". With competing events, "rmst" is the time lost to the cause."""
        complement = {"survival": True, "risk": False, "rmst": not competing}[name]
        return cls(np.float64(horizon), np.bool_(name == "rmst"), np.bool_(complement))

    def loss(self, times: Array) -> Array:
        return xp.where(times <= self.horizon, xp.where(self.in_time, self.horizon - times, 1.0), 0.0)

    def from_loss(self, loss: Array) -> Array:
        return xp.where(self.complement, xp.where(self.in_time, self.horizon, 1.0) - loss, loss)
