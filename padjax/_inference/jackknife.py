"""The leave-one-out jackknife, with a bounded number of refits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from padjax._inference.sandwich import Influence
from padjax.core._batching import map_batches
from padjax.core._bootstrap import Statistic, default_batch
from padjax.core._linalg import divide
from padjax.core._resampling import Units

_ALWAYS_IN_FULL = 200  # units
_MOST_REFITS = 1024
_LEFT_TO_GAIN = 0.01  # of the variance, which is half as much of the standard error


class Jackknife(NamedTuple):
    influence: Influence
    df: Array
    refits: Array
    failed: Array  # per estimate: refits with no solution, for which the derivative stands in


def jackknife(
    statistic: Statistic, units: Units, linear: Influence, leverage: tuple[Array, ...], in_full: bool = False
) -> Jackknife:
    """U = √((m − 1)/m) · (the mean of the m leave-one-out estimates − this one), within each sample.

    Leaving out a unit of leverage h changes an estimate by about 1 / (1 − h) times its derivative. Units are refitted
    in rounds, those where that gap matters most first, until the rest could add under 1% to the variance. The rest
    keep their derivative, inflated in proportion to what the later refits showed. `in_full` refits every unit.
    """
    slots, real = len(units.size), units.size > 0
    count = jnp.sum(real)
    rows = sum(len(weights) for weights in units.weights)
    per_round = min(32 if rows <= 50_000 else 8, slots)
    most = (slots if in_full else min(_MOST_REFITS, slots)) // per_round * per_round

    hat = sum(jax.ops.segment_sum(h, unit, slots) for h, unit in zip(leverage, units.of_row, strict=True))
    hat = jnp.clip(jnp.nan_to_num(hat), 0.0, 0.9)
    excess = 1 / (1 - hat) ** 2 - 1
    squares = linear.units**2
    expected = squares * excess
    # A unit that the models bend to fit has a small derivative and a large effect, so leverage alone also counts.
    priority = excess * (jnp.max(jnp.nan_to_num(divide(squares, linear.variance[:, None])), axis=0) + hat / count)
    # In float32, XLA finds the largest without sorting them all.
    order = lax.top_k(jnp.where(real, priority, -1.0).astype(jnp.float32), most)[1]
    rank = jnp.full(slots, slots).at[order].set(jnp.arange(most))

    ready, noise = statistic.for_replicates(), jnp.zeros(statistic.noise_size)
    batch = default_batch(statistic, units)

    def leave_out(unit: Array) -> Array:
        weights = tuple(
            jnp.where(of_row == unit, 0.0, w) for w, of_row in zip(units.weights, units.of_row, strict=True)
        )
        return linear.values - ready(weights, noise)

    def inflation(changes: Array, done: Array) -> Array:
        late = (rank >= done // 2) & (rank < done) & jnp.isfinite(changes)
        found = jnp.sum(changes**2 - squares, axis=1, where=late)
        return jnp.clip(divide(found, jnp.sum(expected, axis=1, where=late)), 0.0, 3.0)

    def unfinished(state: tuple[Array, Array]) -> Array:
        changes, done = state
        left = jnp.maximum(inflation(changes, done), 0.5) * jnp.sum(expected, axis=1, where=rank >= done)
        wanted = in_full | (count <= _ALWAYS_IN_FULL) | (done == 0) | jnp.any(left > _LEFT_TO_GAIN * linear.variance)
        return wanted & (done < jnp.minimum(count, most))

    def refit(state: tuple[Array, Array]) -> tuple[Array, Array]:
        changes, done = state
        chosen = lax.dynamic_slice_in_dim(order, done, per_round)
        return changes.at[:, chosen].set(map_batches(leave_out, chosen, batch).T), done + per_round

    changes, done = lax.while_loop(unfinished, refit, (linear.units, jnp.zeros((), int)))
    solved = jnp.isfinite(changes)
    inflated = linear.units * jnp.sqrt(1 + inflation(changes, done)[:, None] * excess)
    changes = jnp.where(rank >= done, inflated, jnp.where(solved, changes, linear.units))

    contributions = jnp.zeros_like(changes)
    for sample in (0, 1):
        members = real & (units.sample == sample)
        size = jnp.maximum(jnp.sum(members), 1)
        centred = changes - jnp.sum(changes, axis=1, where=members, keepdims=True) / size
        contributions = jnp.where(members, centred * jnp.sqrt((size - 1) / size), contributions)
    found = linear._replace(units=contributions)
    return Jackknife(
        found, _degrees_of_freedom(found, count), jnp.minimum(done, count), jnp.sum(~solved & real, axis=1)
    )


def _degrees_of_freedom(found: Influence, units: Array) -> Array:
    """Satterthwaite's 2(ΣU²)²/ΣU⁴, at most units − 1. It falls when a few heavy units dominate."""
    shares = divide(found.units**2, found.variance[:, None])
    return jnp.minimum(2 / jnp.sum(shares**2, axis=1), units - 1)
