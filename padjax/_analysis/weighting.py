"""The final weights, and how well they behave: effective size and concentration."""

import dataclasses

import numpy as np
import pandas as pd

from padjax._analysis.fitting import Fitted
from padjax._analysis.legs import Answer
from padjax._data.overlap import Overlap
from padjax._engine.arrays import eagerly
from padjax._engine.diagnostics import Limits, limits
from padjax._engine.types import Both


@dataclasses.dataclass(frozen=True)
class Weighted:
    """One group that is weighted to stand for a population. Weights are over the group's own rows."""

    overlap: Overlap
    population: np.ndarray  # what each of the study's rows counts for in it, besides its weight
    tilted: np.ndarray  # before any augmentation
    final: np.ndarray
    # Where both arms share an outcome model, the target's own outcomes help to predict this group's, with these
    # weights on the scale of `final`.
    borrowed: np.ndarray | None
    log_ratio: Both[np.ndarray]  # of the source's and the target's rows
    limits: Limits

    @property
    def name(self) -> str:
        return self.overlap.source_name

    @property
    def ess(self) -> float:
        return float(self.tilted.sum() ** 2 / np.sum(self.tilted**2))

    @property
    def heaviest_share(self) -> float:
        return float(np.abs(self.final).max() / np.abs(self.final).sum())

    @property
    def negative_share(self) -> float:
        return float(np.mean(self.final < 0))


def _weighted(overlap: Overlap, answer: Answer, is_mixed: bool) -> Weighted:
    with eagerly():
        at_limits = limits(answer.models)

    def at_limit(values: np.ndarray) -> np.ndarray:
        return np.where(at_limits.vanishing & (np.abs(values) < 1e-6), 0.0, values)

    base, target_base = overlap.weights[overlap.source], overlap.weights[overlap.target]
    tilt, own = answer.models.tilted, base
    population = 1.0 * (overlap.source | overlap.target if is_mixed else overlap.target)
    if tilt is not None:
        population[overlap.source], population[overlap.target] = tilt.h
        own, target_base = base * tilt.h.source, target_base * tilt.h.target
    ratio, odds = answer.models.propensity.density_ratio, target_base.sum() / base.sum()
    ratio = Both(at_limit(ratio.source), ratio.target[: len(target_base)])
    final, borrowed = base * at_limit(answer.estimate.multiplier), answer.estimate.target_multiplier
    # The sieve's r is only the start of its weights.
    tilted = base * ratio.source if answer.models.ridge is None else final
    borrowed = None if borrowed is None else target_base * borrowed / (1.0 if is_mixed else odds)
    if is_mixed:  # each row stands for itself as well as for its share of the other group
        tilted, final = own + odds * tilted, own + odds * final
    ratio = ratio if tilt is None else tilt.score.density_ratio
    log_ratio = ratio.map(lambda values: np.log(np.maximum(values, 1e-300)))
    return Weighted(overlap, population, tilted, final, borrowed, log_ratio, at_limits)


def weighted_groups(fitted: Fitted) -> list[Weighted]:
    legs = zip(fitted.study.overlaps(), fitted.legs, strict=True)
    return [_weighted(overlap, leg.answer, fitted.study.plan.is_mixed) for overlap, leg in legs]


def row_weights(fitted: Fitted, groups: list[Weighted]) -> pd.Series:
    """On the input's index. Rows that were left out, or have no outcome, get 0."""
    study = fitted.study
    weights = study.weights.copy()
    for group in groups:
        weights[group.overlap.source] = group.final
    for group in groups:
        if group.borrowed is not None:  # what a row lends to the other arm's mean comes off its weight in the contrast
            sides = (study.weights[mask].sum() for mask in (group.overlap.target, group.overlap.source))
            weights[group.overlap.target] -= group.borrowed * (1.0 if study.plan.is_mixed else np.divide(*sides))
    counted = ~np.isnan(study.rows.outcome)
    placed = np.zeros(len(study.question.index))
    placed[study.rows.position[counted]] = weights[: len(counted)][counted]
    return pd.Series(placed, index=study.question.index, name="weight")


def diagnostics_table(groups: list[Weighted]) -> pd.DataFrame:
    rows = [(len(group.final), group.ess, group.heaviest_share, group.negative_share) for group in groups]
    index = pd.Index([group.name for group in groups], name="group")
    return pd.DataFrame(rows, index=index, columns=["rows", "ess", "heaviest_share", "negative_share"])
