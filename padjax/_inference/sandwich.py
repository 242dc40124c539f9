"""The sandwich variance, as a derivative."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from padjax._inference.programs import Program
from padjax.core._bootstrap import Statistic
from padjax.core._resampling import Units


class Influence(NamedTuple):
    """Contributions U to each estimate, whose variance is ΣU²."""

    values: Array  # the estimates, shape (estimates,)
    units: Array  # shape (estimates, units)
    noise: Array  # of published figures, shape (estimates, noise)

    @property
    def variance(self) -> Array:
        return (self.units**2).sum(axis=1) + (self.noise**2).sum(axis=1)


def influence(statistic: Statistic, units: Units) -> Influence:
    """Each estimate's derivative in each unit's log weight, through every fitting step."""
    values, pull_back = jax.vjp(
        lambda multipliers, noise: statistic(units.reweight(multipliers), noise),
        jnp.ones(len(units.size)),
        jnp.zeros(statistic.noise_size),
    )
    return Influence(values, *jax.vmap(pull_back)(jnp.eye(len(values))))


compiled_influence = Program(influence)
