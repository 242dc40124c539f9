"""A ridge-penalised GLM, and the scales against which its coefficients are judged."""

import dataclasses
import functools

import numpy as np

from padjax import _tuning
from padjax._search.types import Link

_STARTS = np.concatenate([[0.0], np.geomspace(1e-9, 1e9, 145), -np.geomspace(1e-9, 1e9, 145)])
_ROUND_OFF = 1e-13  # of the outcome's size; an offset that leaves no more than this leaves nothing to learn


@dataclasses.dataclass(frozen=True)
class TrialFit:
    design: np.ndarray
    coefficients: np.ndarray
    score: np.ndarray  # each row's w (y − g)
    curvature: np.ndarray  # each row's w ġ
    gradient: np.ndarray  # what is left of the penalised score
    inverse: np.ndarray  # of the Hessian, with the ridge
    noise: float  # the score's variance per unit of curvature: σ² in a linear model, and 1 in a logistic one

    @functools.cached_property
    def influence(self) -> np.ndarray:
        return self.inverse @ self.design

    @functools.cached_property
    def leverage(self) -> np.ndarray:
        return self.curvature * np.einsum("ij,ij->j", self.influence, self.design)


def standardise_rows(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give each row of `columns` weighted mean 0 and SD 1, in place, and return the kurtoses. A constant becomes 0."""
    share = weights / weights.sum()
    means = columns @ share
    columns -= means[:, None]
    squares = columns * columns
    variances = squares @ share
    variances[variances <= 1e-12 * means**2] = np.inf
    columns *= (variances**-0.5)[:, None]
    squares *= squares
    return np.maximum(squares @ share / variances**2, 1)


class Response:
    """An outcome with its weights, clusters and link. Designs have one row per column, and the first is all ones."""

    def __init__(
        self, y: np.ndarray, weights: np.ndarray, link: Link, cluster: np.ndarray | None, offset: np.ndarray | None
    ) -> None:
        self.y, self.weights, self.link, self.offset = y, weights / weights.mean(), link, offset
        self._by_cluster = None
        if cluster is not None:
            order = np.argsort(cluster, kind="stable")
            self._by_cluster = order, np.unique(cluster[order], return_index=True)[1]
        self.varies = bool(np.ptp(y) > 0)
        mean = float(self.weights @ y / len(y))
        self.start, self._sign = self._invert(mean)
        shift = 1e-4 * (abs(self.start) or 1)
        slope, nearby = self.mean_and_slope(np.array([self.start, self.start + shift]))[1]
        is_straight, bend = bool(slope == nearby), abs(np.log(nearby / slope)) / shift
        self.null_residual = y - mean
        if offset is not None and np.ptp(offset) == 0:
            self.start -= self._sign * offset[0]
        elif offset is not None:
            self.start = self._intercept_beside(offset)
            fitted, slopes = self.mean_and_slope(np.array(self.start), offset)
            self.null_residual, slope = y - fitted, self.weights @ slopes / len(y)
            self.varies = bool(np.ptp(self.null_residual) > _ROUND_OFF * np.abs(y).max())
        self.is_linear = is_straight and self.varies
        deviation = float(np.sqrt(self.weights @ self.null_residual**2 / len(y))) or 1.0
        # A large coefficient moves the mean by the outcome's SD, or goes as far as the link stays roughly straight.
        self.large = 1 / max(slope / deviation, bend / 1.5)
        null_noise = float(np.mean((self.weights * self.null_residual) ** 2) or 1.0) / slope
        # A fit that separates 0s from 1s leaves no residual, but chance has as much room as before.
        is_binary = not self.is_linear and bool(np.all((y == y.min()) | (y == y.max())))
        self.null_noise, self._least_noise = null_noise, null_noise * (1 if is_binary else 1e-8)

    def _invert(self, mean: float) -> tuple[float, float]:
        """The predictor that gives this mean, with its sign turned if that makes the link increase."""
        with np.errstate(all="ignore"):
            means, slopes = self.link(_STARTS)
            usable = np.isfinite(means) & np.isfinite(slopes) & (np.abs(slopes) > 1e-100)
            best = np.argmin(np.where(usable, np.abs(means - mean), np.inf))
            start, sign = _STARTS[best : best + 1], np.sign(slopes[best])
            for _ in range(6 if self.varies else 0):
                value, slope = self.link(start)
                start = start + (mean - value) / slope
        return float(sign * start[0]), float(sign)

    def _intercept_beside(self, offset: np.ndarray) -> float:
        """The intercept that gives the outcome's mean, by bisection, since Newton's steps overshoot in a link's tails.

        The link increases, so it is between those that put the highest row and the lowest at the start without offset.
        """
        low, high = self.start - np.max(self._sign * offset), self.start - np.min(self._sign * offset)
        with np.errstate(all="ignore"):
            for _ in range(60):
                middle = (low + high) / 2
                is_low = self.weights @ (self.mean_and_slope(np.array(middle), offset)[0] - self.y) < 0
                low, high = (middle, high) if is_low else (low, middle)
        return float(low)

    def mean_and_slope(self, predictor: np.ndarray, offset: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        mean, slope = self.link(self._sign * predictor if offset is None else self._sign * predictor + offset)
        return mean, np.abs(slope)

    def weak_precision(self, kurtosis: np.ndarray) -> np.ndarray:
        """A prior that only rules out huge coefficients. A spiky column is judged by the height of its spikes."""
        return kurtosis / (4 * self.large**2)

    def fit(self, design: np.ndarray, ridge: np.ndarray, start: np.ndarray) -> TrialFit:
        """Newton's method, to well within the coefficients' standard errors: not the engine's ten digits."""
        coefficients = start
        score, curvature = self._rows(coefficients @ design)
        if not np.isfinite(score @ curvature):
            coefficients = np.append(self.start, np.zeros(len(start) - 1))
            score, curvature = self._rows(coefficients @ design)
        for steps in range(_tuning.MOST_NEWTON_STEPS + 1):
            if not (steps and self.is_linear):
                rooted = design * np.sqrt(curvature)
                inverse = np.linalg.inv(rooted @ rooted.T + np.diag(ridge + 1e-11 * curvature.sum()))
            gradient = design @ score - ridge * coefficients
            step = inverse @ gradient
            promised, noise = step @ gradient, self._noise(score, curvature, len(design))
            if promised < _tuning.SMALL_GAIN * noise or steps == _tuning.MOST_NEWTON_STEPS:
                break
            for halvings in range(20):
                trial = coefficients + step / 2**halvings
                found = self._rows(trial @ design)
                # The loss is convex, so a step is good unless the slope has turned steeply against it.
                if np.isfinite(found[0] @ found[1]) and step @ (design @ found[0] - ridge * trial) >= -0.5 * promised:
                    coefficients, (score, curvature) = trial, found
                    break
        return TrialFit(design, coefficients, score, curvature, gradient, inverse, noise)

    def _rows(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, slope = self.mean_and_slope(predictor, self.offset)
        return self.weights * (self.y - mean), self.weights * slope

    def _noise(self, score: np.ndarray, curvature: np.ndarray, columns: int) -> float:
        left = max(1 - columns / len(score), 0.2)
        return max(float(score @ score / curvature.sum()) / left, self._least_noise)

    def sandwich(self, contributions: np.ndarray) -> np.ndarray:
        """The variance of each row's sum, with clusters as the units."""
        if self._by_cluster is not None:
            order, starts = self._by_cluster
            contributions = np.add.reduceat(contributions[:, order], starts, axis=1)
        return np.einsum("ij,ij->i", contributions, contributions)
