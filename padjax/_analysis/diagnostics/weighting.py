"""The final weights, and how well they behave: effective size and concentration."""

import dataclasses

import numpy as np
import pandas as pd

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.fitting.routes import LegFit
from padjax._data.overlap import Overlap
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Limits
from padjax._engine.types import Both


def kish_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


@dataclasses.dataclass(frozen=True)
class Weighted:
    """One group that is weighted to stand for a population. Weights are over the group's own rows."""

    overlap: Overlap  # with this group as the source
    leg: LegFit
    population: np.ndarray  # what each of the study's rows counts for in it, besides its weight
    final: np.ndarray
    propensity: np.ndarray | None = None  # the weights before any augmentation, where the method has such a step
    # These two are None for a group that is itself the population, and is weighted only by sharing an outcome model.
    ratio: Both[np.ndarray] | None = None  # the method's r, on the source's and the target's rows
    limits: Limits | None = None

    @property
    def name(self) -> str:
        return self.overlap.source_name

    @property
    def is_transported(self) -> bool:
        return self.ratio is not None

    @property
    def ess(self) -> float:
        return kish_size(self.final if self.propensity is None else self.propensity)

    @property
    def final_ess(self) -> float:
        return kish_size(self.final)

    @property
    def heaviest_share(self) -> float:
        return float(np.abs(self.final).max() / np.abs(self.final).sum())

    @property
    def negative_share(self) -> float:
        return float(np.mean(self.final < 0))


def _transported(overlap: Overlap, leg: LegFit, is_mixed: bool) -> tuple[Weighted, np.ndarray | None]:
    """A leg's source, and what comes off its target's weights.

    Where both arms share an outcome model, the target's outcomes help to predict the source's. What a row lends to the
    other arm's mean comes off its weight in the contrast.
    """
    models, estimate = leg.answer.models, leg.answer.estimate
    with eagerly():
        at_limits = models.limits

    def at_limit(values: np.ndarray) -> np.ndarray:
        return np.where(at_limits.vanishing & (np.abs(values) < 1e-6), 0.0, values)

    base, target_base = overlap.weights[overlap.source], overlap.weights[overlap.target]
    own, population = base, 1.0 * (overlap.source | overlap.target if is_mixed else overlap.target)
    if (tilt := models.tilted) is not None:
        population[overlap.source], population[overlap.target] = tilt.h
        own, target_base = base * tilt.h.source, target_base * tilt.h.target
    ratio = models.propensity.density_ratio
    ratio = Both(at_limit(ratio.source), ratio.target[: len(target_base)])
    propensity, final = base * ratio.source, base * at_limit(estimate.multiplier)
    if is_mixed:  # each row stands for itself as well as for its share of the other group
        odds = target_base.sum() / base.sum()
        propensity, final = own + odds * propensity, own + odds * final
    before = None if models.outcome_model.completes_weights else propensity
    group = Weighted(overlap, leg, population, final, before, ratio, at_limits)
    return group, None if estimate.target_multiplier is None else target_base * estimate.target_multiplier


def weighted_groups(fitted: Fitted) -> list[Weighted]:
    """Each leg's source, and then a target whose own rows are weighted too."""
    legs = zip(fitted.study.overlaps(), fitted.legs, strict=True)
    groups, lent = zip(*(_transported(overlap, leg, fitted.study.plan.is_mixed) for overlap, leg in legs), strict=True)
    if lent[0] is None:
        return list(groups)
    if len(groups) == 2:  # each is the other's target
        pairs = zip(groups, reversed(lent), strict=True)
        return [dataclasses.replace(group, final=group.final - own) for group, own in pairs]
    source, overlap = groups[0], groups[0].overlap.reversed()
    return [source, Weighted(overlap, source.leg, source.population, overlap.weights[overlap.source] - lent[0])]


def study_weights(fitted: Fitted, groups: list[Weighted]) -> np.ndarray:
    """The final weight of each of the study's rows."""
    weights = fitted.study.weights.copy()
    for group in groups:
        weights[group.overlap.source] = group.final
    return weights


def row_weights(fitted: Fitted, groups: list[Weighted]) -> pd.Series:
    """On the input's index. Rows that were left out, or have no outcome or pseudo-outcome, get 0."""
    study, counted = fitted.study, ~np.isnan(fitted.study.rows.outcome)
    placed = np.zeros(len(study.question.index))
    placed[study.rows.position[counted]] = study_weights(fitted, groups)[: len(counted)][counted]
    return pd.Series(placed, index=study.question.index, name="weight")


def diagnostics_table(groups: list[Weighted]) -> pd.DataFrame:
    rows = [(len(one.final), one.ess, one.heaviest_share, one.negative_share, one.final_ess) for one in groups]
    index = pd.Index([group.name for group in groups], name="group")
    return pd.DataFrame(rows, index=index, columns=["rows", "ess", "heaviest_share", "negative_share", "final_ess"])
