"""From each replication's outcomes to a table of performance, with Monte Carlo errors.

The errors follow Morris, White and Crowther (2019), and the delta method for the ratios.
"""

import numpy as np
import pandas as pd

from padjax._inference.intervals import critical_value
from padjax._simulation.recipe import Answers, Recipe

MEASURES = ("bias", "sd", "rmse", "coverage", "width", "efficiency", "mse_ratio")
Measure = tuple[float, float]  # a value and its Monte Carlo standard error
_UNKNOWN = (np.nan, np.nan)


def _mean(values: np.ndarray) -> Measure:
    return (values.mean(), values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else _UNKNOWN


def _root(square: Measure, correction: float = 1.0) -> Measure:
    root = np.sqrt(square[0] * correction)
    return root, square[1] * correction / (2 * root) if root else 0.0


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Measure:
    """The ratio of two means over the same replications, whose errors largely cancel."""
    if len(top) < 2 or not bottom.any():
        return _UNKNOWN
    ratio = top.mean() / bottom.mean()
    return ratio, _mean(top - ratio * bottom)[1] / bottom.mean()


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.sum() / max(len(values), 1)


def _interval(recipe: Recipe, found: Answers) -> tuple[np.ndarray, np.ndarray]:
    if recipe.analysis.interval == "percentile":
        return np.asarray(found.low), np.asarray(found.high)
    half = critical_value(recipe.analysis.level, np.nan_to_num(found.df, nan=np.inf)) * found.se
    return np.asarray(found.estimate - half), np.asarray(found.estimate + half)


def performance(recipe: Recipe, found: Answers, methods: tuple[str, ...]) -> pd.DataFrame:
    """Errors are over the replications with an estimate, and coverage is over those that also have an interval."""
    truth, computed = recipe.design.truth, recipe.names
    errors = np.asarray(found.estimate) - truth
    low, high = _interval(recipe, found)
    reference, rows = errors[:, computed.index("dr")], []
    for at in map(computed.index, methods):
        solved, bounded = np.isfinite(errors[:, at]), np.isfinite(errors[:, at] + found.se[:, at])
        error, paired = errors[solved, at], solved & np.isfinite(reference)
        measures = [
            _mean(error),
            _root(_mean(_centred(error) ** 2), len(error) / max(len(error) - 1, 1)),
            _root(_mean(error**2)),
            _mean(((low[bounded, at] <= truth) & (truth <= high[bounded, at])).astype(float)),
            _mean(high[bounded, at] - low[bounded, at]),
            _ratio(_centred(reference[paired]) ** 2, _centred(errors[paired, at]) ** 2),
            _ratio(reference[paired] ** 2, errors[paired, at] ** 2),
        ]
        values, spreads = zip(*measures, strict=True)
        failed = int(np.sum(~(solved if recipe.analysis.inference == "none" else bounded)))
        rows.append([*values, failed, int(found.failed_replicates[:, at].sum()), *spreads])
    columns = [*MEASURES, "failed", "failed_replicates", *(f"{name}_mcse" for name in MEASURES)]
    return pd.DataFrame(rows, index=pd.Index(methods, name="method"), columns=columns)
