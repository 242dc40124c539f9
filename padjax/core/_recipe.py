"""Following the recipe of the sieve's columns, in JAX or, inside `eagerly()`, in NumPy."""

from padjax import _tuning
from padjax._engine.arrays import Array, constant, xp
from padjax._search.types import Products, Recipe, Shape

_FLOAT32_SLACK = 2.0**-22  # a few roundings, relative to a knot
_LEAST_SLACK, _MOST_SLACK = 1e-6, 1e-4  # in SDs


def _hinge(u: Array, slack: Array) -> Array:
    """u₊, with a slope of one half at the knot.

    Rows of the search lie on the knot. That slope is their central difference, whichever side rounding puts them on.
    """
    is_above = xp.where(u > 0, 1.0, 0.0)
    return is_above * u + xp.where(xp.abs(u) <= slack, 0.5 - is_above, 0.0) * (u - constant(u))


def _factors(inputs: Array, products: Products, at: int) -> Array:
    knot, multiplier = products.knot[at, :, None], products.multiplier[at, :, None]
    u = (inputs[products.input[at].astype(int)] - knot) * multiplier
    hinge = _hinge(u, xp.clip(_FLOAT32_SLACK * xp.abs(knot * multiplier), _LEAST_SLACK, _MOST_SLACK))
    shapes = {
        Shape.LINE: u,
        Shape.SQUARE: u * u,
        Shape.HINGE: hinge,
        Shape.ABS: 2 * hinge - u,
        Shape.RAMP: xp.clip(u, -_tuning.RAMP_REACH, _tuning.RAMP_REACH),
        Shape.WAVE: xp.clip(u, -1.0, 1.0),
        Shape.ABOVE: u > 0,
        Shape.BELOW: u <= 0,
    }
    factors = xp.ones_like(u)
    for shape, values in shapes.items():
        factors = xp.where(products.shape[at, :, None] == int(shape), values, factors)
    return factors


def _products(inputs: Array, products: Products) -> Array:
    """One row for each product, from one row for each input."""
    values = _factors(inputs, products, 0)
    for at in range(1, _tuning.MOST_FACTORS):
        values = values * _factors(inputs, products, at)
    return (values - products.centre[:, None]) * products.weight[:, None]


def follow(recipe: Recipe, covariates: Array) -> Array:
    """The columns for these rows. A row with a covariate that is not finite is NaN, though no column may use it."""
    recipe = constant(recipe)
    indices = recipe.loadings @ (covariates - recipe.means[None]).T + recipe.index_means[:, None]
    logit = _products(covariates.T, recipe.logit).sum(axis=0)
    inputs = xp.vstack([covariates.T, indices, logit, xp.tanh(logit / 2), xp.logaddexp(0.0, logit)])
    is_finite = xp.isfinite(covariates).all(axis=1, keepdims=True)
    return _products(inputs, recipe.columns).T * xp.where(is_finite, 1.0, xp.nan)
