"""Bootstrap weights. Replicate i depends on `fold_in(key, i)` and on nothing else."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from padjax._engine.arrays import Array


class Rescaling(NamedTuple):
    """For a survey's bootstrap. A unit's multiplier is floor + gain × the times that it was drawn."""

    sits_out: Array  # whether this unit's slot makes no draw
    floor: Array
    gain: Array


class Units(NamedTuple):
    """The sampling units (rows or clusters) behind some blocks of rows.

    Units are numbered from 0, stratum by stratum. `first` and `size` have one entry per unit, then padding.
    """

    weights: tuple[Array, ...]  # each block's row weights
    of_row: tuple[Array, ...]  # each block's unit numbers
    first: Array  # the first unit of this one's resampling stratum
    size: Array  # how many units that stratum has; 0 for padding
    # Each block's first unit, if its rows are consecutive units. There must be slots for a block's padding too.
    starts: tuple[Array, ...] | None = None
    rescaling: Rescaling | None = None

    def reweight(self, multipliers: Array) -> tuple[Array, ...]:
        """Each block's row weights times their unit's multiplier."""
        if self.starts is not None:  # a slice is far cheaper than a gather
            blocks = zip(self.weights, self.starts, strict=True)
            return tuple(w * jax.lax.dynamic_slice_in_dim(multipliers, start, len(w)) for w, start in blocks)
        return tuple(
            weights * multipliers.at[units].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for weights, units in zip(self.weights, self.of_row, strict=True)
        )


def independent_rows(source: Array, target: Array, all_used: bool = False) -> Units:
    """Units for two independent samples. Rows of weight 0 are not units; `all_used` says there are none."""
    used = jnp.concatenate([source, target]) > 0
    number = jnp.maximum(jnp.cumsum(used, dtype=jnp.int32) - 1, 0)
    n, total = jnp.sum(source > 0, dtype=jnp.int32), jnp.sum(used, dtype=jnp.int32)
    slot = jnp.arange(len(used), dtype=jnp.int32)
    size = jnp.where(slot < n, n, jnp.where(slot < total, total - n, 0))
    of_row = (number[: len(source)], number[len(source) :])
    starts = (jnp.int32(0), jnp.int32(len(source))) if all_used else None
    return Units((source, target), of_row, jnp.where(slot < n, 0, n), size, starts)


def one_sample(weights: Array, cluster: Array | None) -> Units:
    """Units for one sample, from its rows' cluster labels if it has any. Those of weight 0 are not units."""
    rows = len(weights)
    slot = jnp.arange(rows, dtype=jnp.int32)
    codes = slot if cluster is None else jnp.unique(cluster, return_inverse=True, size=rows)[1]
    used = weights != 0 if cluster is None else jnp.zeros(rows, bool).at[codes].max(weights != 0)
    number, count = jnp.maximum(jnp.cumsum(used, dtype=jnp.int32) - 1, 0), jnp.sum(used, dtype=jnp.int32)
    return Units((weights,), (number[codes],), 0 * slot, jnp.where(slot < count, count, 0))


def _random_bits(seed: Array, count: int) -> Array:
    """The SplitMix64 stream of Steele, Lea and Flood (2014).

    It is seven times cheaper than Threefry on a CPU, and entry j does not depend on `count`, so padding changes no
    draw.
    """
    bits = seed + jnp.arange(1, count + 1, dtype=jnp.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def make_key(seed: Array | int) -> Array:
    """A key that does not depend on the caller's default generator."""
    return jax.random.key(seed, impl="threefry2x32")


def replicate_seeds(key: Array, numbers: Array) -> Array:
    """The 64 bits from which each replicate's draws follow."""
    return jax.vmap(lambda number: jax.random.bits(jax.random.fold_in(key, number), (), jnp.uint64))(numbers)


def _uniform(bits: Array) -> Array:
    return ((bits >> 12).astype(jnp.int64) + 0.5) * 2.0**-52


def draw_multipliers(seed: Array, units: Units, resample: str) -> Array:
    """How many times each unit is drawn ("rows"), or a standard exponential weight for it ("smooth")."""
    bits = _random_bits(seed, len(units.size))
    if resample == "smooth":
        return -jnp.log(_uniform(bits))
    # The top 36 bits times the stratum's size, over 2³⁶, is uniform on the stratum to within size / 2³⁶.
    drawn = units.first + (((bits >> 28) * units.size.astype(jnp.uint64)) >> 36).astype(jnp.int32)
    if units.rescaling is None:
        return _tally(jnp.where(units.size > 0, drawn, len(bits)))
    sits_out, floor, gain = units.rescaling
    return floor + gain * _tally(jnp.where((units.size > 0) & ~sits_out, drawn, len(bits)))[:-1]


@jax.custom_batching.custom_vmap
def _tally(drawn: Array) -> Array:
    """How often each of 0 to n occurs among the n entries of the last axis. The count of n is the padding's.

    Bytes keep the counts in cache. A unit is drawn 256 times with a chance below 1 / 256!.
    """
    slots = drawn.shape[-1] + 1
    flat = drawn.reshape(-1, slots - 1)
    places = (flat + slots * jnp.arange(len(flat), dtype=jnp.int32)[:, None]).ravel()
    counts = (
        jnp.zeros(len(flat) * slots, jnp.uint8).at[places].add(1, mode="promise_in_bounds", wrap_negative_indices=False)
    )
    return counts.reshape(*drawn.shape[:-1], slots)


@_tally.def_vmap
def _tally_batch(size: int, batched: list[bool], drawn: Array) -> tuple[Array, bool]:
    # One flat scatter is twice as fast as the two-dimensional one that `vmap` would make.
    return _tally(drawn), batched[0]


def draw_normals(seed: Array, count: int) -> Array:
    """Standard normals from a stream half a period away from the multipliers'."""
    return jax.scipy.special.ndtri(_uniform(_random_bits(seed ^ np.uint64(1 << 63), count)))
