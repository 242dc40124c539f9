"""Functions of row weights on bootstrap replicates, inside one JAX program."""

from collections.abc import Sequence

import jax.numpy as jnp

from padjax._engine.arrays import Array
from padjax._engine.batching import FULL_PRODUCT, batch_size, map_batches
from padjax._engine.legs import Function
from padjax._engine.resampling import Units, draw_multipliers, draw_normals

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


def run_replicates(
    functions: Sequence[Function],
    blocks: Sequence[Sequence[int]],
    units: Units,
    seeds: Array,
    resample: str,
    batch: int | None = None,
    noise_size: int = 0,
) -> tuple[list[Array], Array]:
    """Each function of its blocks' weights, and the noise, with a row for each seed. It runs on one device."""
    ready = [function.batched() for function in functions]

    def replicate(seed: Array) -> tuple[list[Array], Array]:
        noise = draw_normals(seed, noise_size) if noise_size else jnp.zeros(0)
        inputs = (*units.reweight(draw_multipliers(seed, units, resample)), noise)
        return [function(*(inputs[at] for at in own)) for function, own in zip(ready, blocks, strict=True)], noise

    return map_batches(replicate, seeds, batch or default_batch(functions, units))
