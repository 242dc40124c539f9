"""What happens to the rows once, before the analysis: gaps are filled, and thin overlap is trimmed."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.plain.analysis import Analysis, NoAnswer
from benchmarks.plain.questions import Study


def with_indicators(
    frame: pd.DataFrame, covariates: Sequence[str], analysis: Analysis
) -> tuple[pd.DataFrame, list[str], Analysis]:
    """A missing level becomes a level. Beside its indicator, a number's filling changes no linear model."""
    numbers = [name for name in covariates if frame[name].dtype == float and frame[name].isna().any()]
    frame = frame.assign(**{f"no {name}": frame[name].isna() for name in numbers})
    frame = frame.fillna({name: 0.0 if name in numbers else "missing" for name in covariates})

    def extended(names: Sequence[str]) -> list[str]:
        return [*names, *(f"no {name}" for name in numbers if name in names)]

    if analysis.propensity_covariates:
        analysis = dataclasses.replace(analysis, propensity_covariates=tuple(extended(analysis.propensity_covariates)))
    return frame, extended(covariates), analysis


def _optimal_rows(chance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Crump, Hotz, Imbens and Mitnik (2009): the largest set in which no cost is over twice the mean cost.

    In a sample, several sets can meet that condition, with all but equal variances.
    """
    cost = 1 / (chance * (1 - chance))
    sets = (cost <= limit for limit in np.sort(cost)[::-1])
    return next(kept for kept in sets if cost[kept].max() <= 2 * np.average(cost[kept], weights=weights[kept]))


def trimmed(frame: pd.DataFrame, covariates: Sequence[str], analysis: Analysis) -> pd.DataFrame:
    study, cut = Study.of(frame, covariates, analysis, None), analysis.trim
    chance = study.chance_of_treatment()
    is_number = isinstance(cut, float)
    kept = frame[np.minimum(chance, 1 - chance) >= cut if is_number else _optimal_rows(chance, study.rows.weights)]
    if kept["group"].nunique() < 2:
        raise NoAnswer("trimming empties a group")
    return kept
