"""The estimators of the outcome's mean in the target, in the notation of docs/method.md."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from benchmarks.plain.analysis import Analysis, Rows
from benchmarks.plain.models import FAMILIES, LINK_LOSSES, PROPENSITIES, chance_of, minimise, regress

Pair = tuple[np.ndarray, np.ndarray]  # on the source's rows, and on the target's


@dataclass
class Models:
    """The working models from one source to one target. Each is fitted only if an estimator asks for it."""

    source: Rows
    target: Rows
    analysis: Analysis
    counts: tuple[int, int]  # of rows in the full samples

    @cached_property
    def r(self) -> np.ndarray:
        return PROPENSITIES[self.analysis.propensity](self.source, self.target)

    @cached_property
    def alpha(self) -> np.ndarray:
        return regress(self.source, self.target, self.source.y, FAMILIES[self.analysis.family])

    def _predict(self, function: Callable[[np.ndarray], np.ndarray], coefficients: np.ndarray) -> Pair:
        return function(self.source.x @ coefficients), function(self.target.x @ coefficients)

    @cached_property
    def g(self) -> Pair:
        return self._predict(FAMILIES[self.analysis.family].mean, self.alpha)

    @cached_property
    def slope(self) -> Pair:
        return self._predict(FAMILIES[self.analysis.family].slope, self.alpha)

    @cached_property
    def residual(self) -> np.ndarray:
        return self.source.y - self.g[0]

    @cached_property
    def v(self) -> Pair:
        if self.analysis.variance == "family":
            return self.slope
        return self._predict(np.exp, regress(self.source, self.target, self.residual**2, FAMILIES["poisson"]))


def restricted_minimum(sigma: np.ndarray, b: np.ndarray, a: np.ndarray) -> np.ndarray:
    """A β that minimises β'Σβ + 2b'β subject to A'β = 0."""
    allowed = linalg.null_space(a.T, rcond=1e-9)
    inverse = linalg.pinvh(allowed.T @ sigma @ allowed, atol=1e-11 * np.abs(sigma).max())
    return -allowed @ inverse @ allowed.T @ b


def _solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(matrix, vector, rcond=1e-9)[0]


def outcome_regression(fit: Models) -> float:
    return float(fit.target.mean(fit.g[1]))


def weighting(fit: Models) -> float:
    return float(fit.source.mean(fit.r * fit.source.y) / fit.source.mean(fit.r))


def doubly_robust(fit: Models) -> float:
    return float(fit.source.mean(fit.residual * fit.r) + fit.target.mean(fit.g[1]))


def pad(fit: Models) -> float:
    source, target, (v, v_target), (slope, slope_target) = fit.source, fit.target, fit.v, fit.slope
    psi = source.basis - target.cross(target.basis, v_target) / target.mean(v_target)
    sloped_x = source.x * slope[:, None]
    imbalance = source.cross(sloped_x, fit.r) - target.cross(target.x, slope_target)
    correction = -_solve(source.cross(source.x, sloped_x), imbalance)
    beta = restricted_minimum(
        sigma=source.cross(psi, psi * v[:, None]),
        b=source.cross(psi, (fit.r + source.x @ correction) * v),
        a=source.cross(psi, sloped_x),
    )
    return float(source.mean(fit.residual * (fit.r + psi @ beta)) + target.mean(fit.g[1]))


def oad(fit: Models) -> float:
    source, target, r, (n, n_target) = fit.source, fit.target, fit.r, fit.counts
    phi, phi_target = (np.column_stack([np.ones(len(rows.y)), rows.basis]) for rows in (source, target))
    centred, centred_target = (g - target.mean(fit.g[1]) for g in fit.g)
    projection = target.cross(phi_target, centred_target) / target.mean(centred_target**2)
    psi, psi_target = phi - np.outer(centred, projection), phi_target - np.outer(centred_target, projection)
    x, tilted_x, tilted_psi = source.propensity_x, source.propensity_x * r[:, None], psi * r[:, None]
    correction = _solve(source.cross(x, tilted_x), source.cross(tilted_x, fit.residual))
    beta = restricted_minimum(
        sigma=source.covariance(tilted_psi, tilted_psi) / n + target.covariance(psi_target, psi_target) / n_target,
        b=source.covariance(tilted_psi, (x @ correction - fit.residual) * r) / n
        + target.covariance(psi_target, fit.g[1] + target.propensity_x @ correction) / n_target,
        a=source.cross(psi, tilted_x),
    )
    return float(source.mean((fit.residual - psi @ beta) * r) + target.mean(fit.g[1] + psi_target @ beta))


def coefficients(fit: Models) -> np.ndarray:
    """The θ of a regression in the target: E[A h(A'θ)] equals the method's estimate of E_T[A Y]."""
    source, target, family = fit.source, fit.target, FAMILIES[fit.analysis.family]
    if fit.analysis.method == "ps":
        rows = dataclasses.replace(source, weights=source.weights * fit.r)
        goal = rows.cross(rows.predictors, rows.y)
    else:
        rows, goal = target, target.cross(target.predictors, fit.g[1])
    if fit.analysis.method == "dr":
        goal = goal + source.cross(source.predictors, fit.r * fit.residual)
    return minimise(
        rows.predictors, rows.weights, lambda eta: (family.cumulant(eta), family.mean(eta), family.slope(eta)), goal
    )


def pseudo_outcomes(arm: Rows, analysis: Analysis) -> np.ndarray:
    """g + R (Y − g) / π, where π is from a logit of R on the outcome model's columns."""
    seen, family = ~np.isnan(arm.y), FAMILIES[analysis.family]
    if seen.all():
        return arm.y
    g = family.mean(arm.x @ regress(arm.take(seen), arm.take(~seen), arm.y[seen], family))
    chance = chance_of(seen, dataclasses.replace(arm, propensity_x=arm.x), LINK_LOSSES["logit"])
    return g + np.divide(arm.y - g, chance, out=np.zeros(len(g)), where=seen)


ESTIMATORS: dict[str, Callable[[Models], float]] = {
    "or": outcome_regression,
    "ps": weighting,
    "dr": doubly_robust,
    "pad": pad,
    "oad": oad,
}
