"""Standard errors, each from whole fits under other weights."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.plain.analysis import TARGET, Analysis, Table
from benchmarks.plain.preparation import trimmed, with_indicators
from benchmarks.plain.questions import QUESTIONS, Study
from benchmarks.plain.refits import count_failures, derivative, estimate_or_nan, influence, scaled
from benchmarks.plain.surveys import design_variance, surveyed
from benchmarks.plain.units import Units, draw


class Answer(NamedTuple):
    estimate: float  # of a ratio, its log
    se: float
    units: int  # outside any survey's design
    failed: int  # refits or replicates with no solution
    design_df: int | None


def sandwich(study: Study, units: Units) -> tuple[float, int]:
    return sum(influence(study, rows) ** 2 for rows in units.members), 0


def jackknife(study: Study, units: Units) -> tuple[float, int]:
    """Where a refit has no solution, the unit's derivative stands in."""
    left_out = np.array([estimate_or_nan(scaled(study, rows, 0.0)) for rows in units.members])
    failed = count_failures(left_out)
    for unit in np.flatnonzero(np.isnan(left_out)):
        left_out[unit] = study.estimate() - influence(study, units.members[unit])
    samples = (left_out[units.in_target], left_out[~units.in_target])
    return sum((len(sample) - 1) * sample.var() for sample in samples if len(sample)), failed


def bootstrap(study: Study, units: Units) -> tuple[float, int]:
    analysis, estimates = study.analysis, np.empty(study.analysis.replicates)
    rows, sizes = np.concatenate(units.members), [len(members) for members in units.members]
    for replicate in range(analysis.replicates):
        multipliers = np.ones(len(study.rows.y))
        multipliers[rows] = np.repeat(draw(units, analysis.seed, replicate, analysis.resample), sizes)
        estimates[replicate] = estimate_or_nan(study.reweighted(multipliers))
    failed = count_failures(estimates)
    return float(np.nanvar(estimates, ddof=1)), failed


VARIANCES = {"sandwich": sandwich, "jackknife": jackknife, "bootstrap": bootstrap}


def _table_variance(study: Study, table: Table) -> float:
    """What the sampling error of a table's figures adds, by the delta method."""
    in_table = study.rows.group == TARGET

    def slope_in(column: np.ndarray) -> float:
        def moved(step: float) -> Study:
            x = study.rows.x + step * np.outer(in_table, column)
            return dataclasses.replace(study, rows=dataclasses.replace(study.rows, x=x, propensity_x=x))

        return derivative(moved, 1e-5)

    gradient = np.array([slope_in(column) for column in np.eye(study.rows.x.shape[1])[1:]])
    fits = [study.models(*leg) for leg in QUESTIONS[study.analysis.question].legs]
    spreads = [np.cov(fit.source.x[:, 1:].T, aweights=fit.source.weights * fit.r, ddof=0) for fit in fits]
    in_value = derivative(
        lambda step: dataclasses.replace(study, table=dataclasses.replace(table, value=table.value + step)), 1e-5
    )
    return float(gradient @ np.mean(spreads, axis=0) @ gradient / table.n + (in_value * table.se) ** 2)


def analyse(
    whole: pd.DataFrame, covariates: Sequence[str], analysis: Analysis, table: Table | None = None, subgroup: int = 0
) -> Answer:
    """The answer in one subgroup.

    `whole` has the covariates, `y`, `group`, `subgroup`, the weights `w`, and `cluster` as whole numbers or NO_CLUSTER.
    A survey also has `stratum`, `fpc` or both, or else `rw0`, `rw1` and so on. They are blank in a sample with none.
    """
    if table is not None and analysis.inference == "bootstrap":
        raise NotImplementedError("The bootstrap's draws of a table's figures are not reproduced.")
    frame = whole[whole["subgroup"] == subgroup]
    if analysis.missing == "indicator":
        frame, covariates, analysis = with_indicators(frame, covariates, analysis)
    if analysis.trim is not None:
        frame = trimmed(frame, covariates, analysis)
    study = Study.of(frame, covariates, analysis, table)
    study.require_overlap()
    estimate, units = study.estimate(), Units.of(study, frame["cluster"].to_numpy(), surveyed(frame))
    variance, failed = VARIANCES[analysis.inference](study, units) if units.members else (0.0, 0)
    design_df = None
    if surveyed(frame).any():
        by_design, failed_in_design, design_df = design_variance(study, frame, whole)
        variance, failed = variance + by_design, failed + failed_in_design
    if table is not None:
        variance += _table_variance(study, table)
    return Answer(estimate, float(np.sqrt(variance)), len(units.members), failed, design_df)
