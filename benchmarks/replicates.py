"""padjax's own bootstrap weights as NumPy arrays, so that a baseline can be run on the very same replicates."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from padjax._engine.resampling import draw_multipliers, independent_rows, replicate_seeds


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _weights(key: Array, first: int, second: int, replicates: int, resample: str) -> tuple[Array, ...]:
    units = independent_rows(jnp.ones(first), jnp.ones(second))
    seeds = replicate_seeds(key, jnp.arange(replicates))
    return jax.vmap(lambda seed: units.reweight(draw_multipliers(seed, units, resample)))(seeds)


def replicate_weights(
    key: Array, first: int, second: int, replicates: int, resample: str = "rows"
) -> tuple[np.ndarray, np.ndarray]:
    """For two groups of these sizes: source then target in the core, controls then treated in `effect`."""
    with jax.enable_x64():
        one, other = _weights(key, first, second, replicates, resample)
        return np.asarray(one), np.asarray(other)
