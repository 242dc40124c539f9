"""The working models. Each minimises a convex loss of its linear predictor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from benchmarks.plain.analysis import NoAnswer, Rows

Function = Callable[[np.ndarray], np.ndarray]
Loss = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""From each row's predictor to its loss and that loss's first two derivatives."""

_SOLVED, _MOST_STEPS = 1e-12, 100
# Where the solution is at infinity, the rows that lead there have a curvature near the final gradient's size.
_FLAT = 100 * _SOLVED


class Family(NamedTuple):
    """A canonical link: the mean is the cumulant's derivative, and the mean's slope is also the variance."""

    cumulant: Function
    mean: Function
    slope: Function


FAMILIES = {
    "gaussian": Family(lambda eta: eta**2 / 2, lambda eta: eta, np.ones_like),
    "binomial": Family(
        lambda eta: np.logaddexp(0, eta), special.expit, lambda eta: special.expit(eta) * special.expit(-eta)
    ),
    "poisson": Family(np.exp, np.exp, np.exp),
}


def minimise(x: np.ndarray, weights: np.ndarray, loss: Loss, goal: np.ndarray | float = 0.0) -> np.ndarray:
    """Solve E[x · loss'] = goal by Newton's method from zero, halving any step that goes uphill."""
    shares = weights / weights.sum()

    def evaluate(at: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        with np.errstate(over="ignore", invalid="ignore"):
            value, first, second = loss(x @ at)
            return shares @ value - np.sum(goal * at), (shares * first) @ x - goal, (x.T * (shares * second)) @ x

    coefficients = np.zeros(x.shape[1])
    height, gradient, hessian = evaluate(coefficients)
    for _ in range(_MOST_STEPS):
        if np.abs(gradient).max() < _SOLVED:
            return coefficients
        step = np.linalg.lstsq(hessian, -gradient, rcond=1e-15)[0]
        highest = height + 1e-13 * (1 + abs(height))
        for _ in range(60):
            height, gradient, hessian = evaluate(coefficients + step)
            if height <= highest:
                break
            step /= 2
        else:
            break
        coefficients = coefficients + step
    raise NoAnswer("a working model has no solution")


def free_directions(x: np.ndarray) -> np.ndarray:
    """The directions in which coefficients can move without changing these rows' predictors."""
    return linalg.null_space(x.T @ x, rcond=1e-12)


def regress(source: Rows, target: Rows, y: np.ndarray, family: Family) -> np.ndarray:
    """Solve E_S[X (y − g)] = 0. The solution may be at infinity, if the target's predictions have one limit."""
    coefficients = minimise(
        source.x, source.weights, lambda eta: (family.cumulant(eta) - y * eta, family.mean(eta) - y, family.slope(eta))
    )
    predictor = source.x @ coefficients
    flat = family.slope(predictor) * source.weights / source.weights.sum() < _FLAT
    free = free_directions(source.x[~flat])
    if free.size:
        _require_one_limit(np.sign(predictor[flat, None]) * source.x[flat] @ free, target.x @ free)
    return coefficients


def _require_one_limit(separated: np.ndarray, target: np.ndarray) -> None:
    """By Farkas's lemma, a row goes the same way along every path to infinity if it is in the separated rows' cone."""
    for row in np.unique(target.round(9), axis=0):
        if np.abs(row).max() < 1e-6:
            continue
        if not len(separated) or min(optimize.nnls(separated.T, side * row)[1] for side in (1, -1)) > 1e-6:
            raise NoAnswer("the source does not determine the target's predictions")


def balance(source: Rows, target: Rows) -> np.ndarray:
    """r = exp(X'γ) on the source, with E_S[X r] = E_T[X]."""
    x = source.propensity_x
    return np.exp(x @ minimise(x, source.weights, lambda eta: (np.exp(eta),) * 3, target.mean(target.propensity_x)))


def _logit_loss(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.logaddexp(0, -eta), -special.expit(-eta), special.expit(eta) * special.expit(-eta)


def _probit_loss(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    log_chance = special.log_ndtr(eta)
    mills = np.exp(-(eta**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
    return -log_chance, -mills, mills * (mills + eta)


LINK_LOSSES = {"logit": _logit_loss, "probit": _probit_loss}


def chance_of(is_one: np.ndarray, rows: Rows, loss: Loss) -> np.ndarray:
    """Each row's fitted chance. A row with no counterpart gets 0 or 1 in the limit."""
    signed = np.where(is_one[:, None], rows.propensity_x, -rows.propensity_x)
    return np.exp(-loss(rows.propensity_x @ minimise(signed, rows.weights, loss))[0])


def _binary_regression(source: Rows, target: Rows, loss: Loss) -> np.ndarray:
    """r = odds × source weight ÷ target weight. `loss` is a target row's, and a source row's is its mirror image."""
    x = np.vstack([-source.propensity_x, target.propensity_x])
    weights = np.concatenate([source.weights, target.weights])
    coefficients = minimise(x, weights, loss)
    flat = loss(x @ coefficients)[2] * weights / weights.sum() < _FLAT
    if np.any(np.abs(target.propensity_x @ free_directions(x[~flat])) > 1e-6):
        raise NoAnswer("some target rows have no counterpart in the source")
    predictor = source.propensity_x @ coefficients
    odds = np.exp(loss(-predictor)[0] - loss(predictor)[0])
    return odds * source.weights.sum() / target.weights.sum()


PROPENSITIES: dict[str, Callable[[Rows, Rows], np.ndarray]] = {
    "balance": balance,
    "logit": lambda source, target: _binary_regression(source, target, _logit_loss),
    "probit": lambda source, target: _binary_regression(source, target, _probit_loss),
}
