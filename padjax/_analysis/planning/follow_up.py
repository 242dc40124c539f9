"""A time to an event in the full sample: each arm's Cox models, and the residuals that the methods transport."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from padjax._data.rows import Rows
from padjax._data.survival import Survival
from padjax._data.ties import tied
from padjax._engine.arrays import eagerly
from padjax._engine.plans import Plan
from padjax._engine.survival.censored import Censored
from padjax._engine.survival.cox import CoxModels, standardised
from padjax._engine.survival.follow_up import FollowUp
from padjax._engine.survival.own_rows import OwnRows
from padjax._engine.survival.pseudo import Outcomes, Window
from padjax._engine.survival.timeline import CENSORED, EVENT, Measure, Timeline
from padjax._engine.types import Both
from padjax._errors import EstimationError, InputError
from padjax._text import quote

_PRIOR = 2.0  # so a coefficient's prior SD is 0.7 for each SD of its covariate
_RATIO_INTERVALS = 8
_WELL_FOLLOWED_ROWS, _WELL_FOLLOWED_SHARE = 10, 0.05


class Times(NamedTuple):
    """One arm's rows."""

    time: np.ndarray
    ending: np.ndarray

    def events_by(self, horizon: float) -> int:
        return int(np.sum((self.ending == EVENT) & (self.time <= horizon)))

    def at_risk(self, time: float) -> int:
        return int(np.sum(self.time >= time))

    @property
    def well_followed(self) -> float:
        """The last time at which enough rows are at risk to give a steady curve."""
        rows = len(self.time)
        enough = min(max(_WELL_FOLLOWED_ROWS, int(_WELL_FOLLOWED_SHARE * rows)), max(rows // 4, 1))
        return float(np.sort(self.time)[-enough])

    def covers(self, horizon: float) -> bool:
        """Whether the curve is known at this time: someone was still followed, or the last rows all had events."""
        return bool(horizon <= self.time.max() or np.all(self.ending[self.time == self.time.max()] != CENSORED))


def _by_then(outcome: Survival) -> tuple[float, str]:
    return (np.inf, "") if outcome.horizon is None else (outcome.horizon, f" by the horizon of {outcome.horizon:,.6g}")


def check_events(outcome: Survival, arms: Sequence[Times]) -> None:
    horizon, by_then = _by_then(outcome)
    if not any(times.events_by(horizon) for times in arms):
        raise InputError(
            f"No row has the event {outcome.event_label}{by_then}, so there is nothing to estimate. Check the "
            "horizon's units, and which value means censored."
        )


def check_follow_up(
    outcome: Survival, arms: Sequence[tuple[str, Times]], scale: str, needs_any_event: bool = True
) -> None:
    horizon, by_then = _by_then(outcome)
    for name, times in arms:
        if outcome.horizon is not None and not times.covers(horizon):
            raise InputError(
                f"The horizon of {horizon:,.6g} is past the follow-up of {name}, which ends at {times.time.max():,.6g} "
                f"({quote(outcome.time)}). Choose an earlier horizon, and check that the units agree."
            )
    if needs_any_event:
        check_events(outcome, [times for _, times in arms])
    needs_events = scale in ("hazard_ratio", "odds_ratio") or (scale == "ratio" and outcome.counts_events)
    for name, times in arms:
        if needs_events and not times.events_by(horizon):
            raise EstimationError(
                f"There is no event in {name}{by_then}, so the scale {quote(scale)} has no finite value. Compare "
                "survival at a horizon, or the restricted mean, as a difference."
            )


@dataclasses.dataclass(frozen=True)
class TimeToEvent:
    """The arrays hold the rows block by block, and then any published rows that a hazard ratio is taken against."""

    outcome: Survival
    arm_blocks: tuple[int, ...]
    horizons: tuple[float, ...]  # the measure is taken at the last
    measure: str
    is_ratio: bool  # whether a hazard ratio is wanted
    has_published: bool
    time: np.ndarray  # NaN where there is no outcome
    ending: np.ndarray
    block: np.ndarray
    weights: np.ndarray
    x: np.ndarray

    @classmethod
    def of(
        cls, outcome: Survival, rows: Rows, x: np.ndarray, weights: np.ndarray, plan: Plan, published: Times | None
    ) -> "TimeToEvent":
        order, is_ratio = np.argsort(rows.group, kind="stable"), plan.scale == "hazard_ratio"
        arrays = [array[order] for array in (rows.outcome, rows.ending, rows.group, weights, x)]
        blocks, horizons = tuple(plan.sources), (outcome.horizon or np.inf,)
        if published is not None and is_ratio:
            blocks, ones = (*blocks, rows.group.max() + 1), np.ones(len(published.time))
            more = (*published, np.full(len(ones), blocks[-1]), ones, np.zeros((len(ones), x.shape[1])))
            arrays = [np.concatenate(parts) for parts in zip(arrays, more, strict=True)]
            arrays[0] = tied(arrays[0], outcome.marks)  # now between the two tables
        made = cls(outcome, blocks, horizons, outcome.measure, is_ratio, blocks != tuple(plan.sources), *arrays)
        return dataclasses.replace(made, horizons=made._ratio_horizons()) if is_ratio else made

    @property
    def arms(self) -> list[Times]:
        return [Times(self.time[self.block == block], self.ending[self.block == block]) for block in self.arm_blocks]

    @property
    def horizon(self) -> float:
        return self.horizons[-1]

    def _ratio_horizons(self) -> tuple[float, ...]:
        """Times that cut the events into equal parts, as far as both arms are well followed."""
        first_events = [np.min(arm.time[arm.ending == EVENT], initial=arm.time.max()) for arm in self.arms]
        last = self.outcome.horizon or float(max(min(arm.well_followed for arm in self.arms), *first_events))
        events = self.time[(self.ending == EVENT) & (self.time <= last)]
        cuts = np.quantile(events, np.arange(1, _RATIO_INTERVALS) / _RATIO_INTERVALS, method="lower")
        return (*cuts.tolist(), last)

    def at(self, horizon: float, measure: str) -> "TimeToEvent":
        """The same rows, for one point of a curve."""
        return dataclasses.replace(self, horizons=(horizon,), measure=measure, is_ratio=False)

    def _follow_up(self, block: int, any_event: bool, solve: bool) -> OwnRows:
        cause, own = None if any_event or self.outcome.cause is None else EVENT, self.block == block
        timeline, weights = Timeline.of(self.time[own], self.ending[own], cause=cause), self.weights[own]
        x = standardised(self.x, self.weights * own)
        cox = CoxModels.of(timeline, x[own], weights, until=self.horizon, prior=_PRIOR)
        if is_fitted := solve and not (self.has_published and block == self.arm_blocks[-1]):
            with eagerly():
                root = cox.fit(weights).root
                if not root.converged:
                    raise EstimationError(
                        "A Cox model of the event or of censoring did not converge. Use fewer covariates."
                    )
            cox = cox.starting_at(root, "solved")
        follow_up = FollowUp(cox, Window.along(timeline, weights, self.measure, self.horizons))
        arm = OwnRows(follow_up, np.column_stack([np.zeros(len(x)), x]), int(own.argmax()))
        return arm.keeping(self.weights) if is_fitted else arm

    def follow_ups(self, any_event: bool = False, solve: bool = True) -> tuple[OwnRows, ...]:
        return tuple(self._follow_up(block, any_event, solve) for block in self.arm_blocks)

    @functools.cached_property
    def solved(self) -> tuple[OwnRows, ...]:
        return self.follow_ups()

    @functools.cached_property
    def solved_for_any_event(self) -> tuple[OwnRows, ...]:
        return self.follow_ups(any_event=True) if self.is_ratio and self.outcome.cause is not None else ()

    @functools.cached_property
    def pair(self) -> Timeline:
        """Both arms, censored at any horizon."""
        limit = self.outcome.horizon or np.inf
        time = np.where(np.isin(self.block, self.arm_blocks), np.minimum(self.time, limit), np.nan)
        ending = np.where(self.time > limit, CENSORED, self.ending)
        cause = None if self.outcome.cause is None else EVENT
        return Timeline.of(time, ending, self.block == self.arm_blocks[0], cause)

    @functools.cached_property
    def fitted(self) -> list[Outcomes]:
        """Each modelled arm's outcomes at the last horizon, on its own rows."""
        with eagerly():
            each = [(arm.outcomes(self.weights), arm.rows) for arm in self.solved if arm.kept is not None]
        return [Outcomes(*(np.ravel(values[-1])[rows] for values in outcomes)) for outcomes, rows in each]

    def residuals(self, group: np.ndarray, with_predictions: bool) -> np.ndarray:
        """What the working models are fitted to, in the order of the rows whose blocks are `group`."""
        values = np.full(len(group), np.nan)
        for block, outcomes in zip(self.arm_blocks, self.fitted, strict=False):
            values[group == block] = outcomes.pseudo - with_predictions * outcomes.predicted
        return values

    def for_leg(self, leg: Both[int], with_target: bool) -> Censored:
        """The source's outcomes as a function of the leg's weights, and the target's too if they are wanted."""
        arms = [self.solved[self.arm_blocks.index(block)] for block in leg[: 1 + with_target]]
        return Censored.of(arms, leg.map(lambda block: np.flatnonzero(self.block == block)))

    def as_seen(self, block: int) -> np.ndarray:
        """The measure on a block's rows, had each censored row stayed free of the event."""
        own, measure = self.block == block, Measure.of(self.measure, self.horizon, self.outcome.cause is not None)
        with eagerly():
            return measure.from_loss((self.ending[own] == EVENT) * measure.loss(self.time[own]))
