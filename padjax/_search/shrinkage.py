"""Ridges for the pool's columns, the choice of those to keep, and the error that the rest could cause.

Each coefficient gets a normal prior. The ridge is the noise over the prior's variance. The estimate is linear in the
outcome, so a column with coefficient β biases it by β times the imbalance that the estimate's weights leave in it.
"""

import numpy as np

from padjax._search.glm import Outcome, standardise_rows
from padjax._search.guards import Column, Role
from padjax._search.stepwise import Stepwise

_UPDATES = 5

_FLOORS = {
    Role.LINE: 0.3,
    Role.BEND: 0.01,
    Role.PRODUCT: 0.003,
    Role.PROPENSITY: 0.001,
    Role.ARM_LINE: 0.02,
    Role.ARM_TERM: 0.02,
    Role.ARM_PROPENSITY: 0.005,
}
_RUNNER_UP_VARIANCE = 0.3
_DOUBT = 0.005


class Model:
    """The outcome model on the whole pool, on the searched rows."""

    def __init__(
        self,
        pool: list[Column],
        rows: np.ndarray,
        weights: np.ndarray,
        group: np.ndarray,
        seen: np.ndarray,
        outcome: Outcome,
        search: Stepwise,
        scale_up: float,
    ) -> None:
        self._weights, self._group, self._seen, self._outcome = weights, group, seen, outcome
        self._two_arms = bool(seen.all())
        self._fixed = 1 + self._two_arms
        self.scale_up = scale_up
        values = np.empty((len(pool), len(rows)))
        for row, column in zip(values, pool, strict=True):
            row[:] = column.make(rows)
        self._kurtosis = standardise_rows(values, weights)
        self.varies = np.count_nonzero(values, axis=1) > 0
        self._values = values
        self.arm = np.array([column.arm for column in pool], int)
        self.role = np.array([column.role for column in pool], int)
        self._design = self._as_arm(np.flatnonzero(seen), group[seen])
        self._learn_priors(search)

    def _as_arm(self, rows: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        design = np.ones((self._fixed + len(self._values), len(rows)))
        design[1 : self._fixed] = arm
        design[self._fixed :] = self._values[:, rows]
        for one in (0, 1):
            design[self._fixed + np.flatnonzero(self.arm == one)] *= arm == one
        return design

    def _learn_priors(self, search: Stepwise) -> None:
        """Empirical Bayes, on the quadratic approximation at the search's fit."""
        fit, fixed, outcome = search.fit, self._fixed, self._outcome
        rooted = self._design * np.sqrt(fit.curvature)
        gram = rooted @ rooted.T
        predictor = fit.coefficients @ fit.design - outcome.start
        moment = self._design @ (fit.curvature * predictor + fit.score)
        self.noise = noise = fit.noise
        unit = noise / fit.curvature.mean()
        most = 1 / outcome.weak_precision(self._kurtosis)
        variance = most.copy()
        variance[self.role == Role.RUNNER_UP] = _RUNNER_UP_VARIANCE * noise / fit.curvature.sum()
        members = {role: self.role == role for role in _FLOORS if np.any(self.role == role)}
        unit = min(unit, 4 * outcome.large**2)
        floors = {role: _FLOORS[role] * unit / mask.sum() for role, mask in members.items()}
        self._doubt = np.zeros(len(variance))
        self._doubt[self.role == Role.RUNNER_UP] = noise / fit.curvature.sum()
        for role, mask in members.items():
            self._doubt[mask] = _DOUBT * unit / mask.sum()
            variance[mask] = 4 * floors[role]
        for _ in range(_UPDATES):
            variance = np.minimum(variance, most)
            inverse = np.linalg.inv(gram + np.diag(np.append(np.full(fixed, 1e-9 * gram[0, 0]), noise / variance)))
            coefficients = inverse @ moment
            determined = 1 - noise / variance * np.diag(inverse)[fixed:]
            for role, mask in members.items():
                variance[mask] = max(
                    np.sum(coefficients[fixed:][mask] ** 2) / (determined[mask].sum() + 0.5), floors[role]
                )
        self.variance = np.minimum(variance, most)
        self.ridge = noise / self.variance
        self._gram, self._moment, self._curvature = gram, moment, fit.curvature
        self._coefficients, self._inverse = coefficients, inverse
        self.gains = coefficients[fixed:] ** 2 / np.diag(inverse)[fixed:]
        self._gaps = {}
        for source in range(fixed):
            target = np.flatnonzero(self._group != source)
            design = self._as_arm(target, source)
            slope = outcome.mean_and_slope(outcome.start + coefficients @ design)[1]
            slope = np.minimum(np.nan_to_num(slope), 10 * np.max(fit.curvature / outcome.weights))
            self._gaps[source] = design @ (slope * self._weights[target]) / self._weights[target].sum()

    def keep(self, width: int) -> np.ndarray:
        """The given and chosen columns, and the guards whose absence could move an estimate most."""
        fixed = self._fixed
        spread = np.diag(self._inverse)[fixed:]
        pull = sum((self._inverse @ gap)[fixed:] ** 2 for gap in self._gaps.values())
        # Dropping a column moves the estimate by its coefficient times pull / spread, and it also explains noise.
        size = self._coefficients[fixed:] ** 2 + self.noise * spread
        stake = pull / spread**2 * size
        stake = stake / max(stake.max(initial=0), 1e-300)
        stake = np.where(self.role <= Role.CHOSEN, 3, stake)
        order = np.argsort(-stake.round(9), kind="stable")
        return np.sort(order[self.varies[order]][:width])

    def extra_variance(self, source: int, kept: np.ndarray) -> float:
        fixed = self._fixed
        places = np.append(np.arange(fixed), fixed + kept)
        ridge = np.append(np.full(fixed, 1e-9 * self._gram[0, 0]), self.ridge[kept] / self.scale_up)
        gap = self._gaps[source]
        direction = np.linalg.solve(self._gram[np.ix_(places, places)] + np.diag(ridge), gap[places])
        imbalance = (direction @ self._gram[places] - gap)[fixed:]
        return float(np.maximum(self.variance, self._doubt) @ imbalance**2)
