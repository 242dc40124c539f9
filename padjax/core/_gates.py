"""`auto`'s two gates and its optimal basis."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from padjax.core._columns import Columns, whiten
from padjax.core._dictionary import build_dictionary
from padjax.core._linalg import divide, invert
from padjax.core._models import Outcome, Propensity, Variance, Weights, binary_equation, binary_scores, fit_propensity
from padjax.core._roots import find_root
from padjax.core._score_test import DEPENDENT_TERM, Rows, ScoreTest, score_test
from padjax.core._settings import Settings
from padjax.core._types import Both

PROPENSITY_GATE = (1e-2, 1e-4)
OUTCOME_GATE = (1e-3, 5e-2)
"""The p-values at which each gate is shut and fully open."""

_RIDGE = 1.0


class Gates(NamedTuple):
    """What `auto` learnt from the full sample. Inference holds all of it fixed."""

    gate: Array
    propensity: ScoreTest
    outcome: ScoreTest
    first: Array  # with `second`, which covariates make up each tested term
    second: Array
    converged: Array  # whether the flexible density ratio was found; if not, the gate is shut


def _opening(log_p: Array, ends: tuple[float, float]) -> Array:
    shut, wide = math.log(ends[0]), math.log(ends[1])
    way = jnp.clip((log_p - shut) / (wide - shut), 0.0, 1.0)
    return way**2 * (3 - 2 * way)


def _flexible_ratio(columns: Both[Columns], guess: Array, weights: Weights, rows: Array) -> tuple[Both[Array], Array]:
    """r̃, up to a factor: the odds from a logistic regression on the model's columns and the dictionary.

    The ridge is on the mean square of the part of the logit that is not linear. That equals a plain ridge on
    orthonormal terms, and so does not depend on how the dictionary's span is written.
    """
    p, pooled = len(guess), weights.pooled
    gram = columns.source.gram(pooled.source) + columns.target.gram(pooled.target)
    kept = jnp.diagonal(invert(gram, DEPENDENT_TERM)) != 0
    both_kept = kept[:, None] & kept
    nonlinear = gram - gram[:, :p] @ invert(gram[:p, :p]) @ gram[:p]
    penalty = _RIDGE * nonlinear / (rows * weights.target_share * (1 - weights.target_share))
    likelihood = binary_equation(columns, weights, "logit")

    def equation(coefficients: Array) -> tuple[Array, Array]:
        coefficients = jnp.where(kept, coefficients, 0.0)
        score, information = likelihood(coefficients)
        return jnp.where(kept, score + penalty @ coefficients, 0.0), jnp.where(both_kept, information + penalty, 0.0)

    root = find_root(equation, jnp.pad(guess, (0, len(gram) - p)), "cold")
    coefficients = jnp.where(root.converged, root.coefficients, 0.0)
    logits = Both(*(jnp.where(w > 0, x @ coefficients, -jnp.inf) for x, w in zip(columns, pooled, strict=True)))
    top = lax.stop_gradient(jnp.maximum(*logits.map(jnp.max)))
    # Not trimmed: the tail on the target carries most of the gain.
    return logits.map(lambda logit: jnp.exp(logit - top)), root.converged


def choose_augmentation(
    x: Both[Columns],
    propensity_x: Both[Columns] | None,
    covariates: Both[Array],
    y: Array,
    weights: Weights,
    models: tuple[Propensity, Outcome, Variance],
    settings: Settings,
    cluster: Both[Array] | None,
    clusters: int,
) -> tuple[Gates, Both[Columns]]:
    """Test both working models, and build the fixed part [1, X, X ġ / v, r̃] of the optimal basis."""
    propensity, outcome, variance = models
    dictionary = build_dictionary(covariates, y, weights, with_linear=propensity_x is not None)
    codes = cluster or (None, None)

    # A balancing model and a logit are the same model for the density ratio, so one test serves both.
    link = "probit" if settings.propensity == "probit" else "logit"
    w = propensity_x or x
    null = propensity if settings.propensity == link else fit_propensity(w, weights, link)
    wide, pooled = Both(*map(dictionary.after, w, covariates)), weights.pooled
    score, slope = binary_scores(w, null.root.coefficients, link)
    samples = [Rows(wide[i], pooled[i] * score[i], pooled[i] * slope[i], codes[i]) for i in range(2)]
    propensity_test = score_test(samples, w.source.width, clusters)

    tested = wide.source if propensity_x is None else dictionary.after(x.source, covariates.source)
    residual = divide(outcome.residual, lax.stop_gradient(jnp.sqrt(weights.source @ outcome.residual**2)))
    rows = Rows(tested, weights.source * residual, weights.source * jnp.abs(outcome.slope.source), codes[0])
    outcome_test = score_test([rows], x.source.width, clusters)

    count = jnp.sum(weights.source > 0) + jnp.sum(weights.target > 0)
    ratio, converged = _flexible_ratio(wide, null.root.coefficients, weights, count)
    gate = _opening(propensity_test.log_p, PROPENSITY_GATE) * _opening(outcome_test.log_p, OUTCOME_GATE)
    gate = jnp.where(converged & jnp.isfinite(gate), gate, 0.0)

    def fixed_part(i: int) -> Array:
        scaled = [] if settings.canonical else [x[i].values * divide(outcome.slope[i], variance.values[i])[:, None]]
        return jnp.hstack([x[i].values[:, 1:], *scaled, ratio[i][:, None]])

    # Scaled on the source alone, where r̃ can be a millionth of its peak in the target.
    basis = whiten([Both(fixed_part(0), fixed_part(1))], Both(weights.source, 0 * weights.target))
    # The outcome model's gradient is in X's coordinates, so the leading columns must be X itself and not just its span.
    basis = Both(*(Columns(z.values.at[:, : own.width].set(own.values)) for z, own in zip(basis, x, strict=True)))
    return Gates(gate, propensity_test, outcome_test, dictionary.first, dictionary.second, converged), basis
