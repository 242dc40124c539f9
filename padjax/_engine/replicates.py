"""Functions of row weights on bootstrap replicates, inside one JAX program."""

import contextlib
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp

from padjax._engine.arrays import Array, float32, is_single, narrowed
from padjax._engine.batching import FULL_PRODUCT, batch_size, map_batches
from padjax._engine.legs import Function
from padjax._engine.resampling import Units, draw_multipliers, draw_normals
from padjax._engine.single import checked
from padjax._engine.transfer import is_transfer

T = TypeVar("T")

_FEW = 4  # replicates, which do not repay the products of each pair of columns

NOISE = -1
"""In place of a block's number: the input is the standard normal noise that stands for errors in fixed figures."""


def copies(function: Function) -> int:
    """How many times over a function holds its rows in each replicate. Above 1, its cost is mostly passes over them."""
    return getattr(function, "copies", 1)


def load(functions: Sequence[Function], rows: int) -> tuple[int, int, int]:
    """The rows and columns by which to size a batch, and the least that is worth having."""
    least = min(getattr(one, "least_batch", FULL_PRODUCT) for one in functions)
    return rows * max(map(copies, functions)), max(one.width for one in functions), least


def batch_for(functions: Sequence[Function], rows: int) -> int:
    return batch_size(*load(functions, rows))


def default_batch(functions: Sequence[Function], units: Units) -> int:
    return batch_for(functions, sum(map(len, units.weights)))


def in_single(shared: T) -> T:
    """Functions and their units in single precision, for `run_replicates`."""
    return narrowed(
        jax.tree.map(lambda one: one.conditioned() if is_transfer(one) else one, shared, is_leaf=is_transfer)
    )


def run_replicates(
    functions: Sequence[Function],
    blocks: Sequence[Sequence[int]],
    units: Units,
    seeds: Array,
    resample: str,
    batch: int | None = None,
    noise_size: int = 0,
) -> tuple[list[Array], Array]:
    """Each function of its blocks' weights, and the noise, with a row for each seed. It runs on one device.

    What it returns for functions and units `in_single` precision has yet to be checked.
    """
    ready = [function.batched() for function in functions] if len(seeds) > _FEW else functions
    single = is_single(units.weights[0])

    def replicate(seed: Array) -> tuple[list[Array], Array]:
        noise = draw_normals(seed, noise_size) if noise_size else jnp.zeros(0)
        multipliers = draw_multipliers(seed, units, resample)
        inputs = (
            *units.reweight(narrowed(multipliers) if single else multipliers),
            narrowed(noise) if single else noise,
        )
        with float32() if single else contextlib.nullcontext():
            outputs = [function(*(inputs[at] for at in own)) for function, own in zip(ready, blocks, strict=True)]
        return [values.astype(float) for values in outputs], noise

    return map_batches(replicate, seeds, batch or default_batch(functions, units))


def leg_replicates(
    leg: Function, units: Units, seeds: Array, resample: str, precision: str, count: int, batch: int | None = None
) -> Array:
    """The first `count` outputs of a function of two samples' weights, with a row for each seed."""

    def run(function: Function, units: Units, seeds: Array) -> Array:
        return run_replicates([function], [(0, 1)], units, seeds, resample, batch)[0][0][:, :count]

    if precision == "double":
        return run(leg, units, seeds)
    return checked(run, lambda function, units, seeds: run(*in_single((function, units)), seeds), (leg, units), seeds)
