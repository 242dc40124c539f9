"""The leave-one-out jackknife, with a bounded number of refits.

Leaving out a unit of leverage h changes an estimate by about 1 / (1 − h) times its derivative. So most units need no
refit. Those where the gap matters most are refitted in rounds, until the rest could add under 1% to the variance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from padjax._engine.arrays import Array, largest, sum_by, while_loop, with_entries, xp
from padjax._engine.linalg import divide
from padjax._inference.intervals import MOST_FAILED
from padjax._inference.sandwich import Influence

_ALWAYS_IN_FULL = 200  # units
MOST_REFITS = 1024
_LEFT_TO_GAIN = 0.01  # of the variance, which is half as much of the standard error
_MOST_UNCHECKED = 0.15  # of the variance; a row of a rare level can have far less effect than its leverage predicts


class Jackknife(NamedTuple):
    influence: Influence
    df: Array
    refits: Array
    failed: Array  # per estimate: refits with no solution, for which the derivative stands in


class _Progress(NamedTuple):
    changes: Array  # each estimate less its value without each unit; the derivative until the unit is refitted
    done: Array  # how many units have been refitted


def round_size(rows: int) -> int:
    return 32 if rows <= 50_000 else 8


def _bounded(leverage: Array) -> Array:
    return xp.clip(xp.nan_to_num(leverage), 0.0, 0.9)


def _predicted_excess(leverage: Array) -> Array:
    """The share by which a unit's squared change should exceed its squared derivative."""
    return 1 / (1 - leverage) ** 2 - 1


def leverage_suffices(linear: Influence, leverage: Array) -> Array:
    """Whether the correction for leverage is so small that no refit is needed to check it."""
    return xp.all(linear.units**2 @ _predicted_excess(_bounded(leverage)) <= _MOST_UNCHECKED * linear.variance)


def measured_leverage(
    linear: Influence, leave_out: Callable[[Array], Array], per_round: int, real: np.ndarray
) -> np.ndarray:
    """For a function with no known model: each unit's share of the variance, over a floor that some refits measure.

    They are of units chosen in proportion to those shares, so the floor is that of the units which matter.
    """
    precision = divide(1.0, linear.variance)
    shares = (np.max(linear.units**2 * precision[:, None], axis=0) + 1 / real.sum()) * real
    tried = np.searchsorted(np.cumsum(shares), (np.arange(per_round) + 0.5) / per_round * shares.sum())
    slopes, changes = linear.units[:, tried], np.nan_to_num(linear.values - leave_out(tried)).T
    kept = divide(precision @ slopes**2, precision @ (slopes * changes))  # 1 − h
    return (np.clip(np.median(1 - kept), 0.0, 0.5) + shares / 2) * real


def _urgency(linear: Influence, leverage: Array, units: Array) -> Array:
    """How much of any estimate's variance may be missing until each unit is refitted."""
    share = xp.max(xp.nan_to_num(divide(linear.units**2, linear.variance[:, None])), axis=0)
    # A unit that the models bend to fit has a small derivative and a large effect, so leverage alone also counts.
    return _predicted_excess(leverage) * (share + leverage / units)


def _centre(changes: Array, real: Array, stratum: Array, strata: int) -> Array:
    """U = √((m − 1)/m) · (the change less its mean), within each stratum of m units."""
    sizes = xp.maximum(sum_by(real * 1.0, stratum, strata), 1.0)
    means = sum_by(xp.where(real, changes, 0.0).T, stratum, strata).T / sizes
    return xp.where(real, (changes - means[:, stratum]) * xp.sqrt(1 - 1 / sizes)[stratum], 0.0)


def _degrees_of_freedom(contributions: Influence, units: Array) -> Array:
    """Satterthwaite's 2(ΣU²)²/ΣU⁴, at most units − 1. It falls when a few heavy units dominate."""
    shares = divide(contributions.units**2, contributions.variance[:, None])
    return xp.minimum(2 / xp.sum(shares**2, axis=1), units - 1)


def jackknife(
    linear: Influence,
    leave_out: Callable[[Array], Array],
    per_round: int,
    leverage: Array,
    stratum: Array,
    strata: int,
    in_full: bool = False,
    budget: int = MOST_REFITS,
    always: np.ndarray | bool = False,
    centred: Array = True,
) -> Jackknife:
    """The units' contributions to the variance.

    Args:
        linear: the derivatives.
        leave_out: from `per_round` units' numbers to the estimates without each, shape (per_round, estimates).
        leverage, stratum: each unit's. A stratum of -1 marks padding, and the others are below `strata`.
        in_full: refit every unit.
        budget: stop at this many refits, unless the units are few or the refits are failing.
        always: a mask of units to refit in any case, however many they are. They use none of the budget.
        centred: a mask of the units whose changes are taken about their mean. A survey's are used as they are.
    """
    slots, real, required = len(stratum), stratum >= 0, int(np.sum(always))
    units, most = xp.sum(real), slots if in_full else min(required + MOST_REFITS, slots)
    limit = xp.minimum(units, most)
    leverage = _bounded(leverage)
    excess, squares = _predicted_excess(leverage), linear.units**2
    predicted = squares * excess
    # In float32, XLA finds the largest without sorting them all.
    urgency = xp.where(always, xp.inf, _urgency(linear, leverage, units))
    queue = largest(xp.where(real, urgency, -1.0).astype(xp.float32), most)
    place = with_entries(xp.full(slots, slots + per_round), queue, xp.arange(most))

    def calibration(progress: _Progress) -> Array:
        """The excess that the later half of the refits showed, over what their leverage predicted."""
        recent = (place >= progress.done // 2) & (place < progress.done) & xp.isfinite(progress.changes)
        recent &= xp.logical_not(always)
        seen = xp.sum(progress.changes**2 - squares, axis=1, where=recent)
        shown = xp.clip(divide(seen, xp.sum(predicted, axis=1, where=recent)), 0.0, 3.0)
        return xp.where(progress.done > required, shown, 1.0)

    def failures(progress: _Progress) -> Array:
        return xp.sum(~xp.isfinite(progress.changes) & real, axis=1)

    def unfinished(progress: _Progress) -> Array:
        left = xp.maximum(calibration(progress), 0.5) * xp.sum(predicted, axis=1, where=place >= progress.done)
        useful = (progress.done == required) | xp.any(left > _LEFT_TO_GAIN * linear.variance)
        # The first units are the likeliest to fail. So go on until the failures are few among those tried, or would
        # be too many however far the refits went.
        failed = failures(progress)
        is_undecided = xp.any((failed > MOST_FAILED * progress.done) & (failed <= MOST_FAILED * limit))
        needed = in_full | (units <= _ALWAYS_IN_FULL) | is_undecided
        return (needed | (useful & (progress.done < required + budget))) & (progress.done < limit)

    def refit(progress: _Progress, rounds: int = 1) -> _Progress:
        places = progress.done + xp.arange(rounds * per_round)
        chosen = queue[xp.minimum(places, most - 1)]  # a short round repeats its last
        without = xp.concatenate([leave_out(one) for one in chosen.reshape(rounds, per_round)])
        changes = with_entries(progress.changes, (slice(None), chosen), (linear.values - without).T)
        return _Progress(changes, progress.done + len(chosen))

    progress = _Progress(linear.units, xp.zeros((), int))
    if required:  # at one go, since each turn of the loop passes over all the units
        progress = refit(progress, -(-required // per_round))
    progress = while_loop(unfinished, refit, progress)
    solved = xp.isfinite(progress.changes)
    corrected = linear.units * xp.sqrt(1 + calibration(progress)[:, None] * excess)
    changes = xp.where(place < progress.done, xp.where(solved, progress.changes, linear.units), corrected)
    about_means = _centre(changes, real, xp.maximum(stratum, 0), strata)
    contributions = linear._replace(units=xp.where(centred, about_means, xp.where(real, changes, 0.0)))
    refits = xp.minimum(progress.done, limit)
    return Jackknife(contributions, _degrees_of_freedom(contributions, units), refits, failures(progress))
