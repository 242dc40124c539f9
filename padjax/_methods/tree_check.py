"""The default's check of the sieve: four more columns for its outcome model, and how much of their effect to use.

Three are forests' predictions, which find what the search missed. The fourth is the square of the sieve's own
predictor, as in Pregibon's link test. It lets covariates that add up in the sieve multiply, as they often do.
"""

from typing import NamedTuple

import numpy as np

from padjax import _tuning
from padjax._engine.columns import Masked
from padjax._engine.estimator import Estimate, Models
from padjax._engine.families import mean_and_slope
from padjax._engine.types import Both
from padjax._engine.working import RidgeOutcome
from padjax._search import trees
from padjax._search.glm import standardise_rows
from padjax._search.rows import SearchRows

COLUMNS = 4
_OF_OUTCOME, _OF_GROUP = [0, 1], 2  # the forests' places among them
_ROUND_OFF = 1e-8  # of the outcome's SD
_LOG_RIDGES = (0.0, 30.0)  # from the least ridge to one that shuts the columns out


class Verdict(NamedTuple):
    """What the check asks of one leg. Its figures are on the scale of the transported mean."""

    used: np.ndarray  # a mask of the columns; none is used if the fit is left alone
    ridge: float = 0.0  # on each of them
    allowance: float = 0.0  # for the bias that may remain
    se: float = 0.0  # from the outcomes' noise alone


def _ridge_model(models: Models) -> tuple[RidgeOutcome, np.ndarray]:
    assert isinstance(models.outcome_model, RidgeOutcome) and models.outcome.root is not None
    return models.outcome_model, models.outcome.root.coefficients


def left_out_residuals(models: Models) -> Both[np.ndarray]:
    """Each row's from a fit without it, and NaN for a target that has no outcomes."""
    model, y = models.outcome_model, models.y
    target = (
        np.full(len(models.weights.target), np.nan)
        if y.target is None
        else y.target - model.of_target(models, y.target)
    )
    return Both(y.source - model.left_out(models), target)


def columns(rows: SearchRows, models: Models, residuals: Both[np.ndarray], masks: Both[np.ndarray]) -> np.ndarray:
    """The check's columns, standardised, with one to a row. `masks` are the source and the target among `rows`."""
    (model, coefficients), family = _ridge_model(models), models.settings.family
    # Two arms' legs share these columns, so they predict as in the same arm.
    as_first = model.other if rows.group[masks.source][0] else model.own
    predictor, as_observed, residual = np.empty((3, len(rows.y)))
    for mask, x, arm, left_out in zip(masks, models.x, (model.own, model.other), residuals, strict=True):
        predictor[mask], as_observed[mask] = Masked(x, as_first) @ coefficients, Masked(x, arm) @ coefficients
        residual[mask] = left_out
    effect = mean_and_slope(family, as_observed)[0] - mean_and_slope(family, predictor)[0]
    predicted = trees.cross_fitted(rows, [rows.y - effect, residual, 1.0 * rows.group])
    predicted[_OF_GROUP] *= -1 if rows.reversed else 1
    predictor -= predictor.mean()  # or one that is far from 0 would pass for a constant
    standardise_rows(predictor[None], rows.weights)
    # The square goes on as a line in the tails, so that no remote row gets a remote value.
    found = np.vstack([predicted, predictor**2 - np.maximum(np.abs(predictor) - _tuning.SQUARE_REACH, 0) ** 2])
    standardise_rows(found, rows.weights)
    return found


def noise_se(models: Models, estimate: Estimate, residuals: Both[np.ndarray], units: Both[np.ndarray]) -> float:
    """That of the transported mean or, where the target has outcomes, of its gap from their mean."""
    weights = models.weights
    variances = np.bincount(
        units.source, weights.source * estimate.multiplier * residuals.source, units.target.max() + 1
    )
    if estimate.target_multiplier is not None:
        own = weights.target * (estimate.target_multiplier - 1) * residuals.target
        variances = variances + np.bincount(units.target, own, len(variances))
    return float(np.linalg.norm(variances))


class _Addition(NamedTuple):
    """Further columns in the sieve's regression, to first order and given its own columns."""

    information: np.ndarray
    score: np.ndarray
    imbalance: np.ndarray  # the target's mean, less what the final weights make of it

    @classmethod
    def of(cls, models: Models, added: Both[np.ndarray]) -> "_Addition":
        (model, coefficients), weights, outcome = _ridge_model(models), models.weights, models.outcome
        samples = [(Masked(models.x.source, model.own), added.source, models.y.source, weights.source)]
        if models.y.target is not None:
            samples.append(
                (Masked(models.x.target, model.other), added.target, models.y.target, weights.target * weights.odds)
            )
        information = score = cross = np.zeros(())
        for x, z, y, own in samples:
            fitted, slope = mean_and_slope(models.settings.family, x @ coefficients)
            information, cross = information + (z * own * slope) @ z.T, cross + x.total(z * own * slope)
            score = score + z @ (own * (y - fitted))
        loadings = outcome.solve(cross.T)
        balanced = weights.source * models.propensity.density_ratio.source * outcome.slope.source
        imbalance = added.target @ (weights.target * outcome.slope.target) - added.source @ balanced
        imbalance -= (outcome.gradient - samples[0][0].total(balanced)) @ loadings
        return cls(information - cross @ loadings, score, imbalance)

    def coefficients(self, used: np.ndarray, ridge: float) -> np.ndarray:
        return np.linalg.solve(self.information * np.outer(used, used) + ridge * np.eye(COLUMNS), self.score * used)

    def shift(self, used: np.ndarray, ridge: float) -> float:
        return float(self.imbalance @ self.coefficients(used, ridge))


def _ridge_for_share(addition: _Addition, used: np.ndarray, least: float, share: float) -> float:
    """The ridge under which the columns move the mean by this share of their full effect, by bisection."""
    full, (low, high) = addition.shift(used, least), _LOG_RIDGES
    for _ in range(50 if share < 1 else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if addition.shift(used, least * np.exp(middle)) / full > share else (low, middle)
    return least * float(np.exp(low))


def verdict(models: Models, added: Both[np.ndarray], se: float, towards_target: float) -> Verdict:
    """`added` are the check's columns. `towards_target` is 1 if the third predicts the target, and -1 if the source."""
    unused, weights = np.zeros(COLUMNS, bool), models.weights.source
    if not se > _ROUND_OFF * np.std(models.y.source) > 0:
        return Verdict(unused)
    addition, slope = _Addition.of(models, added), weights @ models.outcome.slope.source
    least = _tuning.CHECK_RIDGE * slope / len(weights)
    # A forest that has found nothing predicts a row as unlike itself, since it learns from the others. That must not
    # pass for a signal.
    used = ~unused
    used[_OF_GROUP] = towards_target * addition.imbalance[_OF_GROUP] * slope > 0
    for _ in _OF_OUTCOME:
        used[_OF_OUTCOME] &= addition.coefficients(used, least)[_OF_OUTCOME] * slope > 0
    shift, (none, whole) = addition.shift(used, least), _tuning.CHECK_RAMP
    share = min((abs(shift) / se - none) / (whole - none), 1.0)
    if not share > 0:
        return Verdict(unused, se=se)
    missed = share * addition.shift(used & np.isin(range(COLUMNS), _OF_OUTCOME), least)
    allowance = _tuning.MISSED_SHARE * missed**2 + _tuning.OTHER_SHARE * (share * shift - missed) ** 2
    allowance += min((_tuning.STILL_MISSED * missed) ** 2, _tuning.MOST_STILL_MISSED * se**2)
    return Verdict(used, _ridge_for_share(addition, used, least, share), allowance, se)
