"""Standard errors, each from whole fits under other weights."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.plain.analysis import TARGET, Analysis, NoAnswer, Table
from benchmarks.plain.questions import QUESTIONS, Study
from benchmarks.plain.units import Units, draw

_STEP = 1e-3  # a central difference errs by its square, and by the solver's tolerance over it
_MOST_FAILED = 0.05


class Answer(NamedTuple):
    estimate: float  # of a ratio, its log
    se: float
    units: int
    failed: int  # refits or replicates with no solution


def _derivative(changed: Callable[[float], Study], step: float = _STEP) -> float:
    return (changed(step).estimate() - changed(-step).estimate()) / (2 * step)


def _scaled(study: Study, rows: np.ndarray, factor: float) -> Study:
    multipliers = np.ones(len(study.rows.y))
    multipliers[rows] = factor
    return study.reweighted(multipliers)


def _influence(study: Study, rows: np.ndarray) -> float:
    return _derivative(lambda step: _scaled(study, rows, np.exp(step)))


def _estimate_or_nan(study: Study) -> float:
    try:
        return study.estimate()
    except NoAnswer:
        return np.nan


def _count_failures(estimates: np.ndarray) -> int:
    failed = int(np.isnan(estimates).sum())
    if failed > _MOST_FAILED * len(estimates):
        raise NoAnswer(f"{failed} of {len(estimates)} refits have no solution")
    return failed


def sandwich(study: Study, units: Units) -> tuple[float, int]:
    return sum(_influence(study, rows) ** 2 for rows in units.members), 0


def jackknife(study: Study, units: Units) -> tuple[float, int]:
    """Where a refit has no solution, the unit's derivative stands in."""
    left_out = np.array([_estimate_or_nan(_scaled(study, rows, 0.0)) for rows in units.members])
    failed = _count_failures(left_out)
    for unit in np.flatnonzero(np.isnan(left_out)):
        left_out[unit] = study.estimate() - _influence(study, units.members[unit])
    samples = (left_out[units.in_target], left_out[~units.in_target])
    return sum((len(sample) - 1) * sample.var() for sample in samples if len(sample)), failed


def bootstrap(study: Study, units: Units) -> tuple[float, int]:
    analysis, estimates = study.analysis, np.empty(study.analysis.replicates)
    rows, sizes = np.concatenate(units.members), [len(members) for members in units.members]
    for replicate in range(analysis.replicates):
        multipliers = np.ones(len(study.rows.y))
        multipliers[rows] = np.repeat(draw(units, analysis.seed, replicate, analysis.resample), sizes)
        estimates[replicate] = _estimate_or_nan(study.reweighted(multipliers))
    failed = _count_failures(estimates)
    return float(np.nanvar(estimates, ddof=1)), failed


VARIANCES = {"sandwich": sandwich, "jackknife": jackknife, "bootstrap": bootstrap}


def _table_variance(study: Study, table: Table) -> float:
    """What the sampling error of a table's figures adds, by the delta method."""
    in_table = study.rows.group == TARGET

    def slope_in(column: np.ndarray) -> float:
        def moved(step: float) -> Study:
            x = study.rows.x + step * np.outer(in_table, column)
            return dataclasses.replace(study, rows=dataclasses.replace(study.rows, x=x, propensity_x=x))

        return _derivative(moved, 1e-5)

    gradient = np.array([slope_in(column) for column in np.eye(study.rows.x.shape[1])[1:]])
    fits = [study.models(*leg) for leg in QUESTIONS[study.analysis.question].legs]
    spreads = [np.cov(fit.source.x[:, 1:].T, aweights=fit.source.weights * fit.r, ddof=0) for fit in fits]
    in_value = _derivative(
        lambda step: dataclasses.replace(study, table=dataclasses.replace(table, value=table.value + step)), 1e-5
    )
    return float(gradient @ np.mean(spreads, axis=0) @ gradient / table.n + (in_value * table.se) ** 2)


def analyse(frame: pd.DataFrame, covariates: Sequence[str], analysis: Analysis, table: Table | None = None) -> Answer:
    """`frame` has the covariates, `y`, `group`, the weights `w`, and `cluster` as whole numbers or NO_CLUSTER."""
    if table is not None and analysis.inference == "bootstrap":
        raise NotImplementedError("The bootstrap's draws of a table's figures are not reproduced.")
    study = Study.of(frame, covariates, analysis, table)
    study.require_overlap()
    estimate, units = study.estimate(), Units.of(study, frame["cluster"].to_numpy())
    variance, failed = VARIANCES[analysis.inference](study, units)
    if table is not None:
        variance += _table_variance(study, table)
    return Answer(estimate, float(np.sqrt(variance)), len(units.members), failed)
