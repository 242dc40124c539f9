"""A published trial's reconstructed rows, as the figure that its paper would give."""

import dataclasses
import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from padjax._analysis.planning.follow_up import Times, check_follow_up
from padjax._analysis.planning.published import Published, published_outcome
from padjax._data.aggregate import Aggregate
from padjax._data.frames import get_column
from padjax._data.outcomes import Outcome
from padjax._data.rows import Roles, gather
from padjax._data.survival import Survival
from padjax._data.treatment import Arms, check_published_arms
from padjax._engine.arrays import eagerly
from padjax._engine.linalg import divide
from padjax._engine.plans import CONTROL, TREATED
from padjax._engine.survival.curves import product_limit
from padjax._engine.survival.hazard_ratio import ScoreResiduals, log_hazard_ratio
from padjax._engine.survival.timeline import CENSORED, COMPETING, EVENT, Measure, Timeline, previous
from padjax._errors import EstimationError, InputError
from padjax._options import Options
from padjax._text import count, quote

_WHERE = "published outcomes"
# The nearest units, weeks and months, differ by 4.3 times, and scale both the follow-up and the time to an event.
# A shorter trial changes only the first, and a better treatment mostly the second.
_FOLLOW_UP_RATIO, _EVENT_TIME_RATIO = 3.0, 2.0


def greenwood(times: Times, outcome: Survival, measure: str, horizon: float) -> tuple[float, Any]:
    """The Kaplan-Meier or Aalen-Johansen estimate, and the terms whose squares sum to Greenwood's variance.

    Each time has two, which are independent: for the number of its events, and for how many of the rest compete.
    """
    timeline = Timeline.of(*times, cause=None if outcome.cause is None else EVENT)
    wanted, ones = Measure.of(measure, horizon, timeline.competing), np.ones(len(times.time))
    with eagerly():
        curves, loss = product_limit(timeline, ones), wanted.loss(timeline.times)
        own, other = (
            divide(timeline.totals(ones * (times.ending == end)), curves.at_risk) for end in (EVENT, COMPETING)
        )
        before = previous(curves.survival, 1.0)
        steps = before * own * loss
        # The estimate's slopes in each time's hazards, which are independent multinomial shares.
        by_other = -divide(steps.sum() - np.cumsum(steps, axis=1), 1 - own - other)
        by_own = before * loss + by_other
        competing = divide(other, 1 - own)
        slopes = np.array([by_own - competing * by_other, by_other])
        variances = divide(np.array([own * (1 - own), other * (1 - competing)]), curves.at_risk)
        return float(curves.mean(wanted)[0]), np.ravel(slopes * np.sqrt(np.maximum(variances, 0.0)))


def unadjusted(times: Times, outcome: Survival, measure: str, horizon: float) -> tuple[float, float]:
    """That estimate and its standard error."""
    value, contributions = greenwood(times, outcome, measure, horizon)
    return value, float(np.linalg.norm(contributions))


def _figure(times: Times, outcome: Outcome) -> tuple[float, float]:
    if isinstance(outcome, Survival):
        assert outcome.horizon is not None
        return unadjusted(times, outcome, outcome.measure, outcome.horizon)
    return float(times.time.mean()), float(times.time.std(ddof=1) / math.sqrt(len(times.time)))


def _contrast(treated: tuple[float, float], control: tuple[float, float], scale: str) -> Published:
    means, errors = np.array([treated, control]).T
    if scale != "difference":
        rests = 1 - means if scale == "odds_ratio" else 1.0
        if np.any(means <= 0) or np.any(rests <= 0):
            raise EstimationError(
                f"The published arms have {means[0]:.4g} and {means[1]:.4g}, which do not suit the scale "
                f"{quote(scale)}. Use the difference."
            )
        means, errors = np.log(means / rests), errors / (means * rests)
    return Published(float(means[0] - means[1]), math.hypot(*errors))


def _hazard_ratio(treated: Times, control: Times, outcome: Survival) -> Published:
    """With the model's own standard error, as a paper and maicplus give it."""
    time, ending = map(np.concatenate, zip(treated, control, strict=True))
    limit, ones = outcome.horizon or np.inf, np.ones(len(time))
    in_treated = np.arange(len(time)) < len(treated.time)
    timeline = Timeline.of(np.minimum(time, limit), ending * (time <= limit), in_treated, EVENT)
    if (scores := ScoreResiduals.of(timeline, ones)) is None:
        raise EstimationError("The published arms have no finite hazard ratio: their events do not overlap in time.")
    with eagerly():
        return Published(float(log_hazard_ratio(timeline, ones)), 1 / math.sqrt(scores.information))


def from_rows(
    table: Aggregate,
    outcome: Outcome,
    treatment: Hashable,
    arms: Arms | None,
    scale: str,
    options: Options,
    notes: list[str],
) -> Published:
    """The published arm's outcome or, with a treatment, its effect against the control that both trials share."""
    if arms is not None:
        check_published_arms(get_column(table.outcomes, treatment, "treatment", _WHERE), arms.control)
    roles = Roles([], outcome, treatment, control=arms and arms.control)
    gathered = gather(table.outcomes, roles, "drop" if options["missing"] == "drop" else "raise", _WHERE, notes)
    rows, names = gathered.rows, {0: "published"}
    if gathered.arms is not None:
        levels = {TREATED: gathered.arms.treated, CONTROL: gathered.arms.control}
        names = {block: f"published {treatment} = {level}" for block, level in levels.items()}
    elif len(rows) != table.n:
        notes.append(
            f"The {_WHERE} have {count(len(rows), 'row')}, all taken as one arm, and the table has n = {table.n:,g}. "
            "Check that both describe the same people."
        )
    by_arm = {name: Times(rows.outcome[rows.group == at], rows.ending[rows.group == at]) for at, name in names.items()}
    if min(len(times.time) for times in by_arm.values()) < 2:
        raise InputError(f"Too few rows: each arm of the {_WHERE} needs at least 2.")
    if isinstance(outcome, Survival):
        check_follow_up(outcome, [(f"the arm {quote(name)}", times) for name, times in by_arm.items()], scale)
    first, *others = by_arm.values()
    if isinstance(outcome, Survival) and scale == "hazard_ratio":
        published = _hazard_ratio(first, others[0], outcome) if others else Published()
    elif others:
        published = _contrast(_figure(first, outcome), _figure(others[0], outcome), scale)
    elif isinstance(outcome, Survival):
        published = Published(*_figure(first, outcome))
    else:
        figures = {"n": len(rows), "outcome_mean": first.time.mean(), "outcome_sd": first.time.std(ddof=1)}
        summary = dataclasses.replace(table, outcomes=None, **figures)
        published = published_outcome(summary, first.time, options["family"], scale, options["level"])
    return published._replace(arms=by_arm)


def _time_per_event(times: Times) -> float:
    return float(times.time.sum() / max(np.count_nonzero(times.ending != CENSORED), 1))


def note_time_units(outcome: Survival, source: Times, published_arms: Iterable[Times], notes: list[str]) -> None:
    """Curves are often digitised in months, where a trial's own rows are in days."""
    published = Times(*map(np.concatenate, zip(*published_arms, strict=True)))
    shorter, longer = sorted((source, published), key=lambda times: times.time.max())
    lasts_longer = longer.time.max() > _FOLLOW_UP_RATIO * shorter.time.max()
    if lasts_longer and _time_per_event(longer) > _EVENT_TIME_RATIO * _time_per_event(shorter):
        notes.append(
            f"The time {quote(outcome.time)} runs up to {source.time.max():,.6g} in the source and to "
            f"{published.time.max():,.6g} in the {_WHERE}, so they may be in different units, such as days and months. "
            "If so, convert one of them: times are compared as they are given."
        )
