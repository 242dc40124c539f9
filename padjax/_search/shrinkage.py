"""Ridges for the pool's columns, the choice of those to keep, and the error that the rest could cause.

Each coefficient gets a normal prior. The ridge is the noise over the prior's variance. The estimate is linear in the
outcome, so a column with coefficient β biases it by β times the imbalance that the estimate's weights leave in it.
"""

import numpy as np

from padjax import _tuning
from padjax._search import omission
from padjax._search.glm import standardise_rows
from padjax._search.guards import ColumnRole, PoolColumn
from padjax._search.rows import SearchRows, on_rows
from padjax._search.stepwise import Stepwise

_FLOORS = {ColumnRole[name]: share for name, share in (_tuning.SHARED_FLOORS | _tuning.ARM_FLOORS).items()}


class PoolModel:
    """The outcome model on the whole pool, on the sampled rows. Its first columns are an intercept and any arm."""

    def __init__(self, pool: list[PoolColumn], rows: SearchRows, search: Stepwise) -> None:
        self._rows, self._outcome, self._fit = rows, search.outcome, search.fit
        self._fixed, self._group = 1 + rows.has_arms, rows.group[rows.sample]
        self.arm = np.array([column.arm for column in pool], int)
        self._role = np.array([column.role for column in pool], int)
        self._is_linear = np.array([column.is_linear for column in pool], bool)
        self._values = np.empty((len(pool), len(rows.sample)))
        for values, column in zip(self._values, pool, strict=True):
            values[:] = column.make(rows.sample)
        self._widest = 1 / self._outcome.weak_precision(standardise_rows(self._values, rows.sample_weights))

        # The likelihood's quadratic approximation at the search's fit.
        design, fit = self._design(rows.observed, self._group[rows.observed]), self._fit
        self._response = fit.curvature * (fit.coefficients @ fit.design - self._outcome.start) + fit.score
        moment = design @ self._response
        design *= np.sqrt(fit.curvature)
        self._gram = design @ design.T

        self._variance = self._learn_priors(moment)
        self.ridge = fit.noise / self._variance
        self._inverse = np.linalg.inv(self._gram + self._ridge_matrix(self.ridge))
        self._coefficients = self._inverse @ moment
        self.gains = (self._coefficients**2 / np.diag(self._inverse))[self._fixed :]
        self._gradients = [self._gradient(source) for source in range(self._fixed)]

    def _design(self, mask: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
        """Some sampled rows, as if they were in this arm."""
        design = np.ones((self._fixed + len(self._values), np.count_nonzero(mask)))
        design[1 : self._fixed] = arm
        design[self._fixed :] = np.compress(mask, self._values, axis=1)
        for one in (0, 1):
            design[self._fixed + np.flatnonzero(self.arm == one)] *= arm == one
        return design

    def _ridge_matrix(self, ridge: np.ndarray) -> np.ndarray:
        return np.diag(np.append(np.full(self._fixed, 1e-9 * self._gram[0, 0]), ridge))

    def _priors(self, shares: dict[ColumnRole, float], runner_up: float) -> np.ndarray:
        """Prior variances, from the share of a row's noise that each role explains. Other columns get 0."""
        fit, variance = self._fit, np.zeros(len(self._role))
        unit = min(fit.noise / fit.curvature.mean(), 4 * self._outcome.large**2)
        for role, share in shares.items():
            variance[self._role == role] = share * unit / max(np.sum(self._role == role), 1)
        variance[self._role == ColumnRole.RUNNER_UP] = runner_up * fit.noise / fit.curvature.sum()
        return variance

    def _learn_priors(self, moment: np.ndarray) -> np.ndarray:
        """Empirical Bayes by MacKay's updates, with one variance for each role."""
        least = np.where(self._role <= ColumnRole.CHOSEN, self._widest, self._priors(_FLOORS, _tuning.RUNNER_UP_PRIOR))
        variance = np.minimum(np.where(self._role == ColumnRole.RUNNER_UP, least, 4 * least), self._widest)
        for _ in range(_tuning.PRIOR_UPDATES):
            ridge = self._fit.noise / variance
            inverse = np.linalg.inv(self._gram + self._ridge_matrix(ridge))
            squares = (inverse @ moment)[self._fixed :] ** 2
            determined = 1 - ridge * np.diag(inverse)[self._fixed :]
            for role in _FLOORS:
                members = self._role == role
                variance[members] = squares[members].sum() / (determined[members].sum() + _tuning.SCEPTICISM)
            variance = np.minimum(np.maximum(variance, least), self._widest)
        return variance

    def _gradient(self, source: int) -> np.ndarray:
        """How the target's mean prediction moves with each coefficient."""
        target = self._group != source
        design, weights = self._design(target, source), self._rows.sample_weights[target]
        offset = on_rows(self._rows.offsets.outcome, self._rows.sample[target])
        slope = self._outcome.mean_and_slope(self._outcome.start + self._coefficients @ design, offset)[1]
        slope = np.minimum(np.nan_to_num(slope), 10 * np.max(self._fit.curvature / self._outcome.weights))
        return design @ (slope * weights) / weights.sum()

    def keep(self, width: int) -> np.ndarray:
        """The given and chosen columns, and the guards whose absence could move an estimate most."""
        spread = np.diag(self._inverse)
        pull = sum((self._inverse @ gradient) ** 2 for gradient in self._gradients)
        # Dropping a column moves the estimate by its coefficient times pull / spread, and it also explains noise.
        stake = (pull / spread**2 * (self._coefficients**2 + self._fit.noise * spread))[self._fixed :]
        stake = np.where(self._role <= ColumnRole.CHOSEN, 2, stake / max(stake.max(initial=0), 1e-300))
        order = np.argsort(-stake.round(9), kind="stable")
        varies = np.count_nonzero(self._values, axis=1) > 0
        return np.sort(order[varies[order]][:width])

    def extra_variance(self, source: int, kept: np.ndarray, far: np.ndarray) -> float:
        """The expected squared bias of the mean transported from `source`. `far` is a mask over all rows."""
        return self._from_imbalance(source, kept) + self._from_extrapolation(source, far)

    def linear_bias(self, source: int) -> float:
        """The expected squared bias of a linear model that is fitted to `source` alone."""
        fit, own = self._fit, self._group[self._rows.observed] == source
        is_candidate = (self._role != ColumnRole.RUNNER_UP) & (self._role < ColumnRole.ARM_LINE)
        used = np.flatnonzero(is_candidate & (self.arm != 1 - source))
        design = np.vstack([np.ones(own.sum()), self._values[np.ix_(used, self._group == source)]])
        moment = design @ self._response[own] / fit.noise
        design *= np.sqrt(fit.curvature[own] / fit.noise)
        gradient = self._gradients[source][np.append(0, self._fixed + used)]
        return omission.squared_bias(design @ design.T, moment, gradient, np.append(True, self._is_linear[used]))

    def _from_imbalance(self, source: int, kept: np.ndarray) -> float:
        places, gradient = np.append(np.arange(self._fixed), self._fixed + kept), self._gradients[source]
        sampled_share = len(self._outcome.y) / np.count_nonzero(~np.isnan(self._rows.y))
        hessian = self._gram[np.ix_(places, places)] + self._ridge_matrix(self.ridge[kept] * sampled_share)
        imbalance = (np.linalg.solve(hessian, gradient[places]) @ self._gram[places] - gradient)[self._fixed :]
        floors = self._priors(dict.fromkeys(_FLOORS, _tuning.ALLOWANCE_FLOOR), 1.0)
        return float(np.maximum(self._variance, floors) @ imbalance**2)

    def _from_extrapolation(self, source: int, far: np.ndarray) -> float:
        target, own = self._rows.group != source, self._group[self._rows.observed] == source
        share = np.average(far[target], weights=self._rows.weights[target])
        fitted = self._outcome.mean_and_slope(self._fit.coefficients @ self._fit.design, self._outcome.offset)[0]
        spread = np.cov(fitted[own], aweights=self._outcome.weights[own], ddof=0)
        return float((_tuning.EXTRAPOLATION * share) ** 2 * spread)
