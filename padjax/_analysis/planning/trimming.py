"""Leaving out the rows whose propensity is near 0 or 1, and describing how a population differs from the sample."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from padjax._data.design import DesignMatrix, expand
from padjax._data.rows import Rows
from padjax._engine.arrays import eagerly
from padjax._engine.columns import whiten
from padjax._engine.models import Start, Weights, fit_binary
from padjax._engine.types import Both
from padjax._errors import EstimationError


class Shift(NamedTuple):
    """A covariate's mean over all the rows, and in a population."""

    name: str
    before: float
    after: float


class Trimmed(NamedTuple):
    cut: float
    left_out: tuple[int, ...]  # of each block
    rows: tuple[int, ...]  # that each had before
    shifts: list[Shift]  # in the rows that were left out
    arms: tuple[str, ...] = ()  # in place of the blocks, where a model of three or more arms chose the rows

    def record(self, groups: tuple[str, ...]) -> dict[str, object]:
        return {"cut": self.cut, "left_out": dict(zip(self.arms or groups, self.left_out, strict=True))}


def largest_shifts(frame: pd.DataFrame, before: np.ndarray, after: np.ndarray, most: int = 3) -> list[Shift]:
    """The covariates, or levels, whose means differ most between two sets of weights, in SDs."""
    shifts = []
    for covariate in frame.columns:
        for values, name, _ in expand(frame, [covariate], first_level=0).columns():
            means = [float(np.average(values, weights=weights)) for weights in (before, after)]
            if (spread := values.std()) > 0:
                shifts.append((abs(means[1] - means[0]) / spread, Shift(name, *means)))
    return [shift for size, shift in sorted(shifts, key=lambda pair: -pair[0])[:most] if size > 0.05]


def density_ratio(x: Both[np.ndarray], weights: Both[np.ndarray], link: str) -> Both[np.ndarray]:
    """By a logit or a probit. It is 0 or infinite, in the limit, where the groups are separated."""
    with eagerly():
        shares = Weights.of(weights)
        fit = fit_binary(whiten([x], Both(shares.source / 2, shares.target / 2)), shares, link, Start())
        if fit.root is None or not fit.root.converged:
            raise EstimationError("The propensity model for trimming did not converge. Use fewer covariates.")
    return fit.density_ratio


def propensities(design: DesignMatrix, in_target: np.ndarray, weights: np.ndarray, link: str) -> np.ndarray:
    """Each row's chance of being in the target."""
    masks, chances = Both(~in_target, in_target), np.empty(len(weights))
    ratios = density_ratio(masks.map(design.values.__getitem__), masks.map(weights.__getitem__), link)
    odds = weights[masks.target].sum() / weights[masks.source].sum()
    for mask, ratio in zip(masks, ratios, strict=True):
        chances[mask] = 1 - 1 / (1 + ratio * odds)
    return chances


def _optimal_bound(variances: np.ndarray, weights: np.ndarray) -> float:
    """Twice the mean of those that are at most that. It is infinite if all are."""
    order = np.argsort(variances)
    bounds = 2 * np.cumsum((weights * variances)[order]) / np.cumsum(weights[order])
    last = np.flatnonzero(variances[order] <= bounds)[-1]
    return np.inf if last == len(order) - 1 else float(bounds[last])


def optimal_cut(chances: np.ndarray, weights: np.ndarray) -> float:
    """The rule of Crump, Hotz, Imbens and Mitnik (2009), which minimises the variance of the kept rows' average effect.

    It keeps the rows whose 1 / p(1 − p) is at most twice its mean over the rows kept.
    """
    return float(0.5 - np.sqrt(0.25 - 1 / _optimal_bound(1 / np.maximum(chances * (1 - chances), 1e-300), weights)))


def trim(
    frame: pd.DataFrame, design: DesignMatrix, block: np.ndarray, weights: np.ndarray, rule: float | str, link: str
) -> tuple[np.ndarray, Trimmed]:
    """A mask of the rows to keep. The propensity is that of being in the last block."""
    chances = propensities(design, block == block.max(), weights, link)
    cut = optimal_cut(chances, weights) if isinstance(rule, str) else float(rule)
    keep, rows = (chances >= cut) & (chances <= 1 - cut), np.bincount(block)
    kept = np.bincount(block[keep], minlength=len(rows))
    if kept.min() < 2:
        raise EstimationError(
            f"No overlap: trimming to propensities from {cut:.3g} to {1 - cut:.3g} leaves a group with "
            f"{'no rows' if not kept.min() else 'one row'}. The propensities run from {chances.min():.3g} to "
            f"{chances.max():.3g}. Set trim lower, or use fewer covariates."
        )
    shifts = [] if keep.all() else largest_shifts(frame, weights * keep, weights * ~keep)
    return keep, Trimmed(cut, tuple((rows - kept).tolist()), tuple(rows.tolist()), shifts)


def trim_arms(rows: Rows, chances: np.ndarray, rule: float | str, arms: tuple[str, ...]) -> tuple[np.ndarray, Trimmed]:
    """The same for three or more arms, each of whose chances must reach the cut.

    The optimal rule bounds Σ 1 / p over the arms, which for two is Crump's. Its cut is the least chance that it keeps.
    """
    least, variances = chances.min(axis=1), np.sum(1 / chances, axis=1)
    keep = variances <= _optimal_bound(variances, rows.weights) if isinstance(rule, str) else least >= rule
    cut = float(least[keep].min() * (not keep.all()) if isinstance(rule, str) else rule)
    sizes, kept = np.bincount(rows.group), np.bincount(rows.group[keep], minlength=len(arms))
    if kept.min() < 2:
        raise EstimationError(
            f"No overlap: keeping the rows whose chance of every arm is {cut:.3g} or more leaves {arms[kept.argmin()]} "
            f"with {'no rows' if not kept.min() else 'one row'}. No row's least chance is above {least.max():.3g}. Set "
            "trim lower, or use fewer covariates."
        )
    shifts = [] if keep.all() else largest_shifts(rows.covariates, rows.weights * keep, rows.weights * ~keep)
    return keep, Trimmed(cut, tuple((sizes - kept).tolist()), tuple(sizes.tolist()), shifts, arms)
