"""Outcome families: an inverse link and a working variance."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax

from padjax._engine.arrays import Array, elementwise, float64, is_eager, special, xp
from padjax._errors import InputError
from padjax._text import quote, suggest


@dataclasses.dataclass(frozen=True)
class Family:
    """An outcome model, from two JAX functions of one number. The link's derivative comes from `jax.grad`.

    Attributes:
        inverse_link: the paper's g, from the linear predictor to the mean. It must be monotone.
        variance: the working variance v, as a function of the mean. Its scale does not matter.

    >>> import jax
    >>> gamma = Family(inverse_link=jax.numpy.exp, variance=lambda mean: mean**2)
    """

    inverse_link: Callable[[Array], Any]
    variance: Callable[[Array], Any]


def _identity(value: Array) -> Array:
    return value


def _constant(mean: Array) -> Array:
    return xp.ones_like(mean)


def _expit(predictor: Array) -> Array:
    return special().expit(predictor)


def _bernoulli(mean: Array) -> Array:
    return mean * (1 - mean)


def _exp(predictor: Array) -> Array:
    return xp.exp(predictor)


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
    if is_eager() and family in FAMILIES.values():  # their links are canonical, so ġ = v
        mean = family.inverse_link(predictor)
        return mean, family.variance(mean)
    return elementwise(jax.value_and_grad(family.inverse_link), predictor)


def working_variance(family: Family, mean: Array) -> Array:
    return elementwise(family.variance, mean).astype(mean.dtype)


def is_linear(family: Family) -> bool:
    """Whether the link is a straight line. Call it inside `eagerly()`."""
    slopes = mean_and_slope(family, xp.array([-3.0, -0.4, 0.7, 5.0]))[1]
    return bool(xp.all(slopes == slopes[0]))


def flat_predictor(family: Family, mean: Array) -> Array:
    """A predictor whose mean is near `mean`, found on a grid because a family has no forward link."""
    grid = xp.sinh(xp.linspace(-28.0, 28.0, 2049))
    fitted, slope = mean_and_slope(family, grid)
    distance = xp.abs(fitted - mean)
    # Newton cannot start where the link has saturated.
    usable = xp.isfinite(distance) & xp.isfinite(slope) & (xp.abs(slope) > 1e-9 * xp.minimum(xp.abs(mean), 1.0))
    return grid[xp.argmin(xp.where(usable, distance, xp.inf))]


def check_family(family: Family) -> None:
    """Trace a user's functions once, so that one JAX cannot run fails here and not deep in a fit."""
    if family in FAMILIES.values():
        return
    try:
        with float64():
            jax.eval_shape(lambda at: working_variance(family, mean_and_slope(family, at)[0]), xp.zeros(2))
    except (TypeError, ValueError) as error:
        reason = str(error).split("\n")[0]
        raise InputError(f"A Family needs two jax.numpy functions from one number to one number: {reason}") from error
