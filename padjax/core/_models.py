"""The working models: propensity, outcome and variance. Each is an estimating equation in the row weights."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from padjax.core._columns import Columns, Leading
from padjax.core._families import GAUSSIAN, POISSON, Family, flat_predictor, mean_and_slope
from padjax.core._linalg import divide
from padjax.core._roots import Equation, Root, Stage, find_root
from padjax.core._settings import Settings
from padjax.core._types import Both, Status, failed_unless

# A row whose predictor still moves this far in a Newton step at convergence is on its way to infinity.
DRIFTING = 0.01


class Weights(NamedTuple):
    """Row weights that sum to 1 in each sample, and the target's share of all the weight."""

    source: Array
    target: Array
    target_share: Array

    @classmethod
    def of(cls, weights: Both[Array]) -> "Weights":
        source, target = weights.map(jnp.sum)
        return cls(weights.source * (1 / source), weights.target * (1 / target), target / (source + target))

    @property
    def pooled(self) -> Both[Array]:
        """Weights that sum to 1 over both samples."""
        return Both(self.source * (1 - self.target_share), self.target * self.target_share)


class Propensity(NamedTuple):
    root: Root
    density_ratio: Both[Array]  # the paper's r
    status: Array


class Outcome(NamedTuple):
    root: Root
    fitted: Both[Array]  # g
    slope: Both[Array]  # ġ
    residual: Array
    inverse_information: Array  # E_S[X X' ġ]⁻¹
    gradient: Array  # E_T[X ġ]
    status: Array


class Variance(NamedTuple):
    root: Root | None
    values: Both[Array]  # v
    status: Array


def bounded_exp(predictor: Array) -> Array:
    """exp, kept small enough to square, so that a row of weight 0 adds 0 wherever it lies."""
    return jnp.exp(jnp.minimum(predictor, 150.0))


def _normal_hazard(predictor: Array) -> Array:
    predictor = jnp.clip(predictor, -25.0, 25.0)
    return jnp.exp(-(predictor**2) / 2) / (jnp.sqrt(2 * jnp.pi) * ndtr(-predictor))


def _normal_odds(predictor: Array) -> Array:
    predictor = jnp.clip(predictor, -25.0, 25.0)
    return ndtr(predictor) / ndtr(-predictor)


def _with_slope(function: Callable[[Array], Array], predictor: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (predictor,), (jnp.ones_like(predictor),))


def binary_scores(x: Both[Columns], coefficients: Array, link: str) -> tuple[Both[Array], Both[Array]]:
    """Each row's first and second derivative of minus the log-likelihood of being a target row."""
    hazard = _normal_hazard if link == "probit" else lax.logistic
    source, source_slope = _with_slope(hazard, x.source @ coefficients)
    target, target_slope = _with_slope(hazard, -(x.target @ coefficients))
    return Both(source, -target), Both(source_slope, target_slope)


def binary_equation(x: Both[Columns], weights: Weights, link: str) -> Equation:
    """The score of a logit or probit regression, scaled to stay near size 1 however unequal the groups are."""
    source, target = weights.source / weights.target_share, weights.target / (1 - weights.target_share)

    def equation(coefficients: Array) -> tuple[Array, Array]:
        score, slope = binary_scores(x, coefficients, link)
        return (
            x.source.total(source * score.source) + x.target.total(target * score.target),
            x.source.gram(source * slope.source) + x.target.gram(target * slope.target),
        )

    return equation


def _balance_equations(x: Both[Columns], weights: Weights) -> tuple[Equation, Equation]:
    """E_S[X r] = E_T[X] with r = exp(X'γ), and a form of it with the same root that Newton solves in fewer steps."""
    target_mean = x.target.total(weights.target)

    def tilt(coefficients: Array) -> Array:
        return weights.source * bounded_exp(x.source @ coefficients)

    def equation(coefficients: Array) -> tuple[Array, Array]:
        tilted = tilt(coefficients)
        return x.source.total(tilted) - target_mean, x.source.gram(tilted)

    def normalised(coefficients: Array) -> tuple[Array, Array]:
        # This gives Newton's step for weights rescaled to sum to 1, which does not crawl when one row dominates.
        gram = x.source.gram(tilt(coefficients))
        total = gram[0, 0]
        return gram[0] * (1 + jnp.log(total)) / total - target_mean, gram / total

    return equation, normalised


def fit_propensity(
    x: Both[Columns], weights: Weights, link: str, start: Root | None = None, stage: Stage = "cold", solver: Any = None
) -> Propensity:
    guess = jnp.zeros(x.source.width) if start is None else start
    if link == "balance":
        equation, normalised = _balance_equations(x, weights)
        root = find_root(equation, guess, stage, solver, iterate=normalised)
        ratio = x.map(lambda rows: bounded_exp(rows @ root.coefficients))
        return Propensity(root, ratio, failed_unless(root.converged, Status.PROPENSITY_FAILED))
    root = find_root(binary_equation(x, weights, link), guess, stage, solver)
    odds = _normal_odds if link == "probit" else bounded_exp
    ratio = x.map(lambda rows: odds(rows @ root.coefficients) * (1 / weights.target_share - 1))
    # The score also vanishes as target rows with no counterpart run off to probability 1.
    unmatched = jnp.any((weights.target > 0) & (x.target @ root.drift > DRIFTING))
    return Propensity(root, ratio, failed_unless(root.converged & ~unmatched, Status.PROPENSITY_FAILED))


def _regress(
    x: Columns,
    y: Array,
    weights: Array,
    family: Family,
    start: Root | None,
    stage: Stage,
    solver: Any,
    sums: Columns | Leading,
) -> tuple[Root, Array]:
    """Solve E_S[X (g − Y)] = 0, divided by the outcome's size. Returns the root and that size."""
    size = lax.stop_gradient(weights @ jnp.abs(y))
    size = jnp.where(size > 0, size, 1.0)

    def equation(columns: Columns | Leading, coefficients: Array) -> tuple[Array, Array]:
        fitted, slope = mean_and_slope(family, x @ coefficients)
        return -columns.total(weights * (y - fitted)) / size, columns.gram(weights * slope) / size

    linear = family == GAUSSIAN
    guess: Array | Root | None = start
    if guess is None:
        mean = lax.stop_gradient(weights @ y)
        guess = jnp.zeros(x.width).at[0].set(mean if linear else flat_predictor(family, mean))
    return find_root(partial(equation, sums), guess, stage, solver, linear, partial(equation, x)), size


def fit_outcome(
    x: Both[Columns],
    y: Array,
    weights: Weights,
    settings: Settings,
    start: Root | None,
    stage: Stage,
    wide: Both[Columns] | None,
) -> Outcome:
    """`wide` are columns that begin with X and whose sums under ġ the augmentation will need."""
    sums = x if wide is None else wide.map(lambda columns: Leading(columns, x.source.width))
    root, size = _regress(x.source, y, weights.source, settings.family, start, stage, settings.solver, sums.source)
    source, target = x.map(lambda rows: mean_and_slope(settings.family, rows @ root.coefficients))
    fitted, slope = Both(source[0], target[0]), Both(source[1], target[1])
    gradient = sums.target.total(weights.target * slope.target)
    # The target's mean prediction must not lean on a direction about which the source says nothing. A skipped pivot
    # shows as a part of the gradient that is out of reach, and a pivot near rounding error as a vast variance.
    wanted = gradient / size
    reach = root.inverse @ wanted
    scale = jnp.abs(wanted[0]) + jnp.abs(root.jacobian[0, 0])
    identified = jnp.all(jnp.abs(root.jacobian @ reach - wanted) <= 1e-4 * scale)
    identified &= jnp.abs(reach @ wanted) <= 1e7 * scale
    status = jnp.where(
        root.converged, failed_unless(identified, Status.OUTCOME_UNIDENTIFIED), int(Status.OUTCOME_FAILED)
    )
    return Outcome(root, fitted, slope, y - fitted.source, root.inverse / size, gradient, status)


def fit_variance(
    x: Both[Columns], outcome: Outcome, weights: Weights, settings: Settings, start: Root | None, stage: Stage
) -> Variance:
    if settings.canonical:
        return Variance(None, outcome.slope, jnp.int32(0))
    if settings.variance == "family":
        values = outcome.fitted.map(lambda mean: jax.vmap(settings.family.variance)(mean).astype(mean.dtype))
        positive = jnp.all(weights.source * values.source >= 0) & jnp.all(weights.target * values.target >= 0)
        return Variance(None, values, failed_unless(positive, Status.VARIANCE_FAILED))
    squares = outcome.residual**2
    # The variance's scale cancels from PAD, so take it out before it can overflow.
    squares = divide(squares, jnp.sum(weights.source * squares))
    root, _ = _regress(x.source, squares, weights.source, POISSON, start, stage, settings.solver, x.source)
    values = x.map(lambda rows: bounded_exp(rows @ root.coefficients))
    return Variance(root, values, failed_unless(root.converged, Status.VARIANCE_FAILED))
