"""Outcome families: an inverse link and a working variance."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from padjax._errors import InputError
from padjax._text import quote, suggest


@dataclasses.dataclass(frozen=True)
class Family:
    """An outcome model, from two JAX functions of one number. The link's derivative comes from `jax.grad`.

    Attributes:
        inverse_link: the paper's g, from the linear predictor to the mean. It must be monotone.
        variance: the working variance v, as a function of the mean. Its scale does not matter.

    >>> import jax.numpy as jnp
    >>> gamma = Family(inverse_link=jnp.exp, variance=lambda mean: mean**2)
    """

    inverse_link: Callable[[Array], Any]
    variance: Callable[[Array], Any]


def _identity(value: Array) -> Array:
    return value


def _constant(mean: Array) -> Array:
    return jnp.ones_like(mean)


def _expit(predictor: Array) -> Array:
    return jax.lax.logistic(predictor)


def _bernoulli(mean: Array) -> Array:
    return mean * (1 - mean)


def _exp(predictor: Array) -> Array:
    return jnp.exp(predictor)


# Plain module-level functions keep these equal to themselves after a trip to a Dask worker.
GAUSSIAN = Family(_identity, _constant)
BINOMIAL = Family(_expit, _bernoulli)
POISSON = Family(_exp, _identity)
FAMILIES = {"gaussian": GAUSSIAN, "binomial": BINOMIAL, "poisson": POISSON}


def as_family(family: str | Family) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family in FAMILIES:
        return FAMILIES[family]
    raise InputError(f"family cannot be {quote(family)}. {suggest(family, FAMILIES)}")


def mean_and_slope(family: Family, predictor: Array) -> tuple[Array, Array]:
    """g and ġ at each row's linear predictor."""
    return jax.vmap(jax.value_and_grad(family.inverse_link))(predictor)


def flat_predictor(family: Family, mean: Array) -> Array:
    """A predictor whose mean is near `mean`, found on a grid because a family has no forward link."""
    grid = jnp.sinh(jnp.linspace(-28.0, 28.0, 2049))
    fitted, slope = mean_and_slope(family, grid)
    distance = jnp.abs(fitted - mean)
    # Newton cannot start where the link has saturated.
    usable = jnp.isfinite(distance) & jnp.isfinite(slope) & (jnp.abs(slope) > 1e-9 * jnp.minimum(jnp.abs(mean), 1.0))
    return grid[jnp.argmin(jnp.where(usable, distance, jnp.inf))]
