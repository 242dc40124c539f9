"""Weighted Kaplan-Meier and Aalen-Johansen curves."""

from typing import NamedTuple

import numpy as np

from padjax._engine.arrays import Array, constant, xp
from padjax._engine.linalg import divide
from padjax._engine.survival.timeline import CENSORED, EVENT, Measure, Timeline, previous, remaining

_EXACTLY = 1.5e-8  # as in R's survival package


class ProductLimit(NamedTuple):
    """Each arm's curves, shape (arms, times). They stay level after an arm's last row."""

    times: Array
    survival: Array  # free of every kind of event
    risk: Array  # the cumulative incidence of the cause
    at_risk: Array  # the weight still followed on reaching each time

    def at(self, times: Array) -> "ProductLimit":
        """The curves at other times."""
        passed, reached = (xp.searchsorted(self.times, times, side=side) for side in ("right", "left"))
        return ProductLimit(
            times,
            xp.pad(self.survival, ((0, 0), (1, 0)), constant_values=1.0)[:, passed],
            xp.pad(self.risk, ((0, 0), (1, 0)))[:, passed],
            xp.pad(self.at_risk, ((0, 0), (0, 1)))[:, reached],
        )

    def mean(self, measure: Measure) -> Array:
        """Each arm's survival, risk or restricted mean."""
        return measure.from_loss((self.risk - previous(self.risk, 0.0)) @ measure.loss(self.times))


def _running_product(factors: Array) -> Array:
    """`cumprod` through logs, because its own derivative is slow to compile. Factors may be 0 or negative."""
    zero = factors == 0
    terms = xp.stack([xp.log(xp.abs(xp.where(zero, 1.0, factors))), zero, factors < 0])
    logs, zeros, negatives = xp.cumsum(terms, axis=-1)
    return xp.exp(logs) * xp.where(zeros > 0, 0.0, xp.where(constant(negatives) % 2 == 1, -1.0, 1.0))


def product_limit(timeline: Timeline, weights: Array) -> ProductLimit:
    """The curves at every step. Weights may be negative, and then the curves need not be monotone."""
    leaving = timeline.totals(weights)
    at_risk = remaining(leaving)
    hazard = divide(timeline.totals(weights * (timeline.ending != CENSORED)), at_risk)
    survival = _running_product(1 - hazard)
    if not timeline.competing:
        return ProductLimit(timeline.times, survival, 1 - survival, at_risk)
    cause_hazard = divide(timeline.totals(weights * (timeline.ending == EVENT)), at_risk)
    return ProductLimit(timeline.times, survival, xp.cumsum(previous(survival, 1.0) * cause_hazard, axis=1), at_risk)


def median(times: np.ndarray, survival: np.ndarray) -> float:
    """On the host, by R's rule: the first time with S ≤ ½, or the middle of a step at exactly ½. NaN if not reached."""
    reached, passed = times[survival < 0.5 + _EXACTLY], times[survival < 0.5 - _EXACTLY]
    if not len(reached):
        return np.nan
    return float((reached[0] + passed[0]) / 2 if len(passed) else reached[0])
