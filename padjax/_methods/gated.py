"""`gated`: DR + gate · (PAD − DR), on the optimal basis.

The gate opens when one test rejects the propensity model and another does not reject the outcome model.
"""

import math
from typing import NamedTuple

from padjax import _tuning
from padjax._engine.arrays import Array, constant, is_eager, with_entries, xp
from padjax._engine.columns import Columns, Extended, whiten
from padjax._engine.dictionary import build_dictionary
from padjax._engine.estimator import Estimate, Estimator, Evidence, Models, Prepared
from padjax._engine.linalg import divide, invert
from padjax._engine.models import Start, binary_equation, fit_binary
from padjax._engine.roots import find_root
from padjax._engine.score_test import ScoreRows, ScoreTest, score_test
from padjax._engine.tilting import binary_link
from padjax._engine.types import Both
from padjax._methods import dr, moments, pad, weighting

_LOGITS_PER_PROBIT = 1.6  # the usual ratio of a logit's coefficients to a probit's


class Tests(NamedTuple):
    """Whether each working model lacks any of the dictionary's terms."""

    propensity: ScoreTest
    outcome: ScoreTest
    first: Array  # with `second`, which covariates make up each tested term
    second: Array

    @property
    def outcome_rejected(self) -> Array:
        return self.outcome.log_p < math.log(_tuning.OUTCOME_GATE[1])


def _opening(log_p: Array, ends: tuple[float, float]) -> Array:
    shut, wide = math.log(ends[0]), math.log(ends[1])
    way = xp.clip((log_p - shut) / (wide - shut), 0.0, 1.0)
    return way**2 * (3 - 2 * way)


def _flexible_ratio(columns: Both[Columns], guess: Array, models: Models, rows: Array) -> tuple[Both[Array], Array]:
    """r̃, up to a factor: the odds from a logistic regression on the model's columns and the dictionary.

    The ridge is on the mean square of the part of the logit that is not linear. That equals a plain ridge on
    orthonormal terms, and so does not depend on how the dictionary's span is written.
    """
    weights, offset = models.sampled, models.propensity_offset
    if offset.source is not None and models.settings.propensity == "probit":
        guess, offset = _LOGITS_PER_PROBIT * guess, offset.map(lambda probits: _LOGITS_PER_PROBIT * probits)
    p, pooled = len(guess), weights.pooled
    gram = columns.source.gram(pooled.source) + columns.target.gram(pooled.target)
    kept = xp.diagonal(invert(gram, _tuning.DEPENDENT_TERM)) != 0
    both_kept = kept[:, None] & kept
    nonlinear = gram - gram[:, :p] @ invert(gram[:p, :p]) @ gram[:p]
    penalty = _tuning.FLEXIBLE_RIDGE * nonlinear / (rows * weights.target_share * (1 - weights.target_share))
    likelihood = binary_equation(columns, weights, "logit", offset)

    def equation(coefficients: Array) -> tuple[Array, Array]:
        coefficients = xp.where(kept, coefficients, 0.0)
        score, information = likelihood(coefficients)
        return xp.where(kept, score + penalty @ coefficients, 0.0), xp.where(both_kept, information + penalty, 0.0)

    root = find_root(equation, xp.pad(guess, (0, len(gram) - p)), "cold")
    coefficients = xp.where(root.converged, root.coefficients, 0.0)
    sides = zip(likelihood.predictors(coefficients), pooled, strict=True)
    logits = Both(*(xp.where(w > 0, logit, -xp.inf) for logit, w in sides))
    top = constant(xp.maximum(*logits.map(xp.max)))
    # Not trimmed: the tail on the target carries most of the gain.
    return logits.map(lambda logit: xp.exp(logit - top)), root.converged


def _test_models(models: Models, evidence: Evidence) -> tuple[Tests, Both[Columns], Array]:
    """Also returns the propensity model's columns followed by the dictionary, and its binary regression's root."""
    x, weights, outcome, covariates = models.x, models.sampled, models.outcome, evidence.covariates
    dictionary = build_dictionary(covariates, models.y.source, weights, with_linear=models.propensity_x is not None)
    codes = evidence.cluster or (None, None)

    # A balancing model and a logit are the same model for the density ratio, so one test serves both.
    link = binary_link(models.settings.propensity)
    w, offset = models.propensity_x or x, models.propensity_offset
    is_fitted = models.settings.propensity == link and models.propensity.root is not None
    null = (models.propensity if is_fitted else fit_binary(w, weights, link, Start(), offset)).root
    assert null is not None
    wide, equation = Both(*map(dictionary.after, w, covariates)), binary_equation(w, weights, link, offset)
    scores, slopes = equation.scores(equation.predictors(null.coefficients))
    propensity_test = score_test(list(map(ScoreRows, wide, scores, slopes, codes)), w.source.width, evidence.clusters)

    tested = wide.source if models.propensity_x is None else dictionary.after(x.source, covariates.source)
    residual = divide(outcome.residual, constant(xp.sqrt(weights.source @ outcome.residual**2)))
    rows = ScoreRows(tested, weights.source * residual, weights.source * xp.abs(outcome.slope.source), codes[0])
    outcome_test = score_test([rows], x.source.width, evidence.clusters)
    return Tests(propensity_test, outcome_test, dictionary.first, dictionary.second), wide, null.coefficients


def _optimal_basis(models: Models, flexible_ratio: Both[Array]) -> Both[Columns]:
    """The fixed part of the basis: [1, X, X ġ / v, r̃]."""
    x, weights = models.x, models.weights

    def columns(side: int) -> Array:
        parts = [x[side].values[:, 1:]]
        if not models.settings.canonical:
            parts.append(x[side].values * divide(models.outcome.slope[side], models.variance.values[side])[:, None])
        return xp.hstack([*parts, flexible_ratio[side][:, None]])

    # Scaled on the source alone, where r̃ can be a millionth of its peak in the target.
    basis = whiten([Both(columns(0), columns(1))], Both(weights.source, 0 * weights.target))
    # The outcome model's gradient is in X's coordinates, so the leading columns must be X itself and not just its span.
    leading = (slice(None), slice(x.source.width))
    return Both(*(Columns(with_entries(z.values, leading, own.values)) for z, own in zip(basis, x, strict=True)))


def _with_ratio(basis: Both[Columns], models: Models) -> Both[Extended]:
    """r joins the basis afresh in each replicate, so that the augmentation can still cancel it."""
    return Both(*map(Extended, basis, models.propensity.density_ratio))


def prepare(models: Models, evidence: Evidence) -> Prepared:
    tests, wide, guess = _test_models(models, evidence)
    gate = _opening(tests.propensity.log_p, _tuning.PROPENSITY_GATE)
    gate = gate * _opening(tests.outcome.log_p, _tuning.OUTCOME_GATE)
    rows = models.counts.source + models.counts.target
    if is_eager() and not gate > 0 and (rows > _tuning.MOST_ROWS_FOR_IDLE_BASIS or models.propensity.status):
        return Prepared(gate=0.0, tests=tests)
    flexible_ratio, converged = _flexible_ratio(wide, guess, models, rows)
    del wide
    if models.tilted is not None:
        flexible_ratio = Both(*map(xp.multiply, flexible_ratio, models.tilted.h))
    basis = _optimal_basis(models, flexible_ratio)
    gate = xp.where(converged & xp.isfinite(gate), gate, 0.0)
    return Prepared(basis, gate, pad.preconditioner(_with_ratio(basis, models), models), tests, flexible_ratio)


def estimate(models: Models, prepared: Prepared) -> Estimate:
    if prepared.basis is None:
        return dr.estimate(models, prepared)
    return pad.augmented(_with_ratio(prepared.basis, models), 1, models, prepared)


def for_regression(models: Models, prepared: Prepared, predictors: Both[Columns]) -> moments.Moments:
    if prepared.basis is None:
        return moments.robust(models, prepared, predictors)
    return moments.augmented(models, prepared, predictors, prepared.basis, 1, with_ratio=True)


ESTIMATOR = Estimator(
    "gated",
    "doubly robust, augmented if the data call for it",
    dr.EITHER_MODEL,
    estimate,
    options=("variance",),
    prepare=prepare,
    moments=for_regression,
    for_table=weighting.ESTIMATOR,
    when_shut=dr.ESTIMATOR,
)
