"""PAD for a binary outcome in plain NumPy: the baseline for speed, and a second implementation for the tests.

It has what a careful user would give it: standardised columns, arrays laid out for BLAS, LAPACK solves, and padjax's
own stopping rule. Its replicates' weights are handed to it, so it is not charged for drawing them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Data(NamedTuple):
    """Matrices have one row per column, and `x` starts with the intercept."""

    x: np.ndarray
    x_target: np.ndarray
    basis: np.ndarray
    basis_target: np.ndarray
    y: np.ndarray


class Solution(NamedTuple):
    mean: float
    gamma: np.ndarray
    alpha: np.ndarray


def arrange(x: np.ndarray, x_target: np.ndarray, basis: np.ndarray, basis_target: np.ndarray, y: np.ndarray) -> Data:
    def standardised(source: np.ndarray, target: np.ndarray, intercept: bool) -> list[np.ndarray]:
        both = np.vstack([source, target])
        both = (both - both.mean(axis=0)) / both.std(axis=0)
        both = np.column_stack([np.ones(len(both)), both]) if intercept else both
        return [np.ascontiguousarray(part.T) for part in np.split(both, [len(source)])]

    (x, x_target), (basis, basis_target) = standardised(x, x_target, True), standardised(basis, basis_target, False)
    return Data(x, x_target, basis, basis_target, np.asarray(y, float))


def _expit(predictor: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-predictor))


def _newton(equation: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], point: np.ndarray) -> np.ndarray:
    residual, jacobian = equation(point)
    for _ in range(100):
        step = np.linalg.solve(jacobian, residual)
        if step @ step <= 1e-10:
            return point - step
        size = residual @ residual
        for _ in range(40):
            residual, jacobian = equation(point - step)
            if residual @ residual < size:
                break
            step = step / 2
        else:
            break
        point = point - step
    raise np.linalg.LinAlgError("Newton did not converge")


def pad(data: Data, weights: np.ndarray, target_weights: np.ndarray, start: Solution | None = None) -> Solution:
    x, x_target, basis, basis_target, y = data
    w, w_target = weights / weights.sum(), target_weights / target_weights.sum()
    target_mean = x_target @ w_target

    def balance(gamma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gram = (x * (w * np.exp(gamma @ x))) @ x.T
        return gram[0] - target_mean, gram

    def score(alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fitted = _expit(alpha @ x)
        return x @ (w * (fitted - y)), (x * (w * fitted * (1 - fitted))) @ x.T

    gamma = _newton(balance, np.zeros(len(x)) if start is None else start.gamma)
    alpha = _newton(score, np.zeros(len(x)) if start is None else start.alpha)
    ratio, fitted, fitted_target = np.exp(gamma @ x), _expit(alpha @ x), _expit(alpha @ x_target)
    v, v_target = w * fitted * (1 - fitted), w_target * fitted_target * (1 - fitted_target)
    psi = basis - (basis_target @ v_target / v_target.sum())[:, None]
    correction = -np.linalg.solve((x * v) @ x.T, x @ (v * ratio) - x_target @ v_target)
    weighted, q = psi * v, len(psi)
    system, right = np.zeros((q + len(x),) * 2), np.zeros(q + len(x))
    system[:q, :q], system[:q, q:] = weighted @ psi.T, weighted @ x.T
    system[q:, :q], right[:q] = system[:q, q:].T, -weighted @ (ratio + correction @ x)
    beta = np.linalg.solve(system, right)[:q]
    return Solution((w * (y - fitted)) @ (ratio + beta @ psi) + w_target @ fitted_target, gamma, alpha)


def bootstrap(data: Data, weights: np.ndarray, target_weights: np.ndarray, warm: bool = False) -> np.ndarray:
    """One estimate per row of weights, each from zero or, if `warm`, from the full sample's coefficients."""
    start = pad(data, np.ones(weights.shape[1]), np.ones(target_weights.shape[1])) if warm else None
    draws = np.full(len(weights), np.nan)
    with np.errstate(all="ignore"):
        for at, pair in enumerate(zip(weights, target_weights, strict=True)):
            try:
                draws[at] = pad(data, *pair, start).mean
            except np.linalg.LinAlgError:
                continue
    return draws
