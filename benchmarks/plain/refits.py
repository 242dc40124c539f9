"""A study's estimate under other weights."""

from collections.abc import Callable

import numpy as np

from benchmarks.plain.analysis import NoAnswer
from benchmarks.plain.questions import Study

_STEP = 1e-3  # a central difference errs by its square, and by the solver's tolerance over it
_MOST_FAILED = 0.05


def derivative(changed: Callable[[float], Study], step: float = _STEP) -> float:
    return (changed(step).estimate() - changed(-step).estimate()) / (2 * step)


def scaled(study: Study, rows: np.ndarray, factor: float) -> Study:
    multipliers = np.ones(len(study.rows.y))
    multipliers[rows] = factor
    return study.reweighted(multipliers)


def influence(study: Study, rows: np.ndarray) -> float:
    return derivative(lambda step: scaled(study, rows, np.exp(step)))


def estimate_or_nan(study: Study) -> float:
    try:
        return study.estimate()
    except NoAnswer:
        return np.nan


def count_failures(estimates: np.ndarray) -> int:
    failed = int(np.isnan(estimates).sum())
    if failed > _MOST_FAILED * len(estimates):
        raise NoAnswer(f"{failed} of {len(estimates)} refits have no solution")
    return failed
