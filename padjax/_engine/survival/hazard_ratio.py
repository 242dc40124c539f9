"""The marginal hazard ratio of arm 1 to arm 0, and a test that it is constant. With a cause, it is cause-specific."""

from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from padjax._engine.arrays import Array, eagerly, xp
from padjax._engine.linalg import divide
from padjax._engine.roots import find_root
from padjax._engine.survival.curves import product_limit
from padjax._engine.survival.timeline import EVENT, Timeline, previous, remaining

_LARGEST_LOG_RATIO = 30.0
_LEAST_SURVIVAL = 1e-6  # a doubly robust curve can stray below 0


def _solve(treated_events: Array, events: Array, at_risk: Array) -> Array:
    """Cox's score: arm 1 has the events that its share of each risk set predicts. NaN if no finite ratio does that."""
    total = xp.sum(events)

    def equation(log_ratio: Array) -> tuple[Array, Array]:
        treated = at_risk[1] * xp.exp(xp.clip(log_ratio[0], -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
        share = divide(treated, at_risk[0] + treated)
        score, information = events @ share - treated_events, events @ (share * (1 - share))
        return divide(score, total)[None], divide(information, total)[None, None]

    root = find_root(equation, xp.zeros(1), "cold")
    # The score also vanishes as the ratio runs off to 0 or infinity, but the information goes with it.
    finite = root.converged & (root.jacobian[0, 0] > 1e-9)
    return root.coefficients[0] * xp.where(finite, 1.0, xp.nan)


def log_hazard_ratio(timeline: Timeline, weights: Array, efron: Array | bool = True) -> Array:
    """Weighted Cox regression on the arm alone, with Efron's or Breslow's rule for ties as in R's `coxph`.

    It depends on the arms' total weights. It is NaN where there is no finite ratio, as when an arm has no events.
    """
    event_weights = weights * (timeline.ending == EVENT)
    events = timeline.totals(event_weights)[:, timeline.step]
    at_risk = remaining(timeline.totals(weights))[:, timeline.step]
    # m tied events make m terms, each with 1/m of their weight. Any m of the step's rows can hold those terms.
    tied = xp.sum(timeline.totals(xp.where(event_weights != 0, 1.0, 0.0)), axis=0)[timeline.step]
    holds_term = (timeline.place < tied) & timeline.known
    term_weights = xp.where(holds_term, divide(xp.sum(events, axis=0), tied), 0.0)
    already_gone = efron * divide(timeline.place, tied) * holds_term
    return _solve(event_weights @ timeline.arm, term_weights, at_risk - already_gone * events)


def log_hazard_ratio_of_curves(timeline: Timeline, weights: Array, times: Array, risk: Array, survival: Array) -> Array:
    """Cox's equation on curves from any estimator, so the ratio is doubly robust if they are.

    `risk` of the cause and `survival` from all events have shape (2, times). Events after the last time are not used.
    Under proportional hazards every interval gives the same ratio, however wide it is and however it is weighted.
    `weights` only make each interval count as it does in `log_hazard_ratio`, which keeps the two comparable where
    hazards are not proportional, and keeps a thinly followed tail from adding noise.
    """
    middle = product_limit(timeline, weights).at((times + xp.append(0.0, times[:-1])) / 2)
    followed = divide(middle.at_risk, middle.survival)  # the arm's total weight × the chance of being uncensored
    end = xp.maximum(survival, _LEAST_SURVIVAL)
    start = previous(end, 1.0)
    # The logarithmic mean of the two ends makes events / at_risk exactly the interval's cumulative hazard.
    hazard = xp.log(start / end)
    level = xp.abs(hazard) < 1e-6
    at_risk = xp.where(level, (start + end) / 2, (start - end) / xp.where(level, 1.0, hazard))
    events = followed * (risk - previous(risk, 0.0))
    return _solve(xp.sum(events[1]), xp.sum(events, axis=0), followed * at_risk)


class ScoreResiduals(NamedTuple):
    """On the host: Cox's regression on the arm, by Breslow's rule and with the weights taken as known."""

    level: np.ndarray  # each row's part in the score for the log ratio
    trend: np.ndarray  # the same for a trend in it
    information: float

    @classmethod
    def of(cls, timeline: Timeline, weights: np.ndarray) -> "ScoreResiduals | None":
        """None if there is no finite ratio."""
        weights, failed = weights * timeline.known, timeline.ending == EVENT
        with eagerly():
            log_ratio = log_hazard_ratio(timeline, weights, efron=False)
            at_risk, failures = remaining(timeline.totals(weights)), timeline.totals(weights * failed)
        if np.isnan(log_ratio):
            return None
        # A time at which one arm is empty says nothing about the ratio.
        comparable = np.all(at_risk > 0, axis=0)
        events = failures.sum(axis=0) * comparable
        at_risk = np.where(comparable, at_risk, 1.0)
        share = at_risk[1] / (at_risk[0] * np.exp(-log_ratio) + at_risk[1])
        hazard, information = events * np.stack([1 - share, share]) / at_risk, events * share * (1 - share)

        def residuals(shape: np.ndarray | float) -> np.ndarray:
            contrast = shape * np.stack([-share, 1 - share]) * comparable
            expected = timeline.by_row(np.cumsum(contrast * hazard, axis=1))
            return weights * (failed * timeline.by_row(contrast) - expected)

        # The pooled Kaplan-Meier risk is the time scale of R's `cox.zph`. Centring allows for the estimated ratio.
        risk = 1 - np.r_[1.0, np.cumprod(1 - events / at_risk.sum(axis=0))[:-1]]
        return cls(residuals(1.0), residuals(risk - np.average(risk, weights=information)), float(information.sum()))


def proportionality_p_value(timeline: Timeline, weights: np.ndarray, cluster: np.ndarray | None = None) -> float:
    """On the host: the robust score test that the log ratio has no trend. NaN if the data cannot show one."""
    scores = ScoreResiduals.of(jax.tree.map(np.asarray, timeline), np.asarray(weights))
    if scores is None or np.abs(scores.trend).max() <= 1e-12 * np.abs(scores.level).max():
        return np.nan
    units = scores.trend if cluster is None else np.bincount(cluster, scores.trend)
    return float(special.chdtrc(1, units.sum() ** 2 / (units @ units)))
