"""The final weights, and how well they behave: effective size and concentration."""

import dataclasses

import numpy as np
import pandas as pd

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.fitting.routes import LegFit
from padjax._data.overlap import Overlap
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Limits
from padjax._engine.mixing import Piece, counted, mix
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


def _transported(overlap: Overlap, leg: LegFit) -> Weighted:
    """A leg's source, weighted to stand for that leg's target alone."""
    models, base = leg.answer.models, overlap.weights[overlap.source]
    with eagerly():
        at_limits = models.limits

    def at_limit(values: np.ndarray) -> np.ndarray:
        return np.where(at_limits.vanishing & (np.abs(values) < 1e-6), 0.0, values)

    ratio, population = models.propensity.density_ratio, np.zeros(len(overlap.target))
    ratio = Both(at_limit(ratio.source), ratio.target[: overlap.target.sum()])
    population[overlap.target] = counted(Both(1.0, 1.0), models).target
    before = None if models.outcome_model.completes_weights else base * ratio.source
    return Weighted(overlap, leg, population, base * at_limit(leg.answer.estimate.multiplier), before, ratio, at_limits)


def _mixed(group: Weighted, legs: list[Weighted]) -> Weighted:
    """The same source, standing for itself as well as for the targets of all its arm's legs."""
    source, weights = group.overlap.source, group.overlap.weights
    population = np.sum([leg.population for leg in legs], axis=0)
    population[source] = counted(Both(1.0, 1.0), group.leg.answer.models).source
    own, size = (weights * population)[source], weights[source].sum()
    pieces = [Piece(weights @ leg.population, (leg.final, leg.propensity)) for leg in legs]
    final, before = mix([*pieces, Piece(own.sum(), (own * size / own.sum(),) * 2)])
    scale = weights @ population / size  # from the source's total weight to the population's
    before = None if group.propensity is None else scale * before
    return dataclasses.replace(group, population=population, final=scale * final, propensity=before)


def weighted_groups(fitted: Fitted) -> list[Weighted]:
    """Each leg's source, and then a target whose own rows are weighted too.

    Where arms share an outcome model, the target's outcomes help to predict the source's. What a row lends to the
    other arm's mean comes off its weight in the contrast.
    """
    plan, legs = fitted.study.plan, list(map(_transported, fitted.study.overlaps(), fitted.legs))
    groups = {}
    for number, (blocks, leg) in enumerate(zip(plan.legs, legs, strict=True)):
        arm = plan.arm_of(number)
        groups[blocks.source] = leg if arm.own is None else _mixed(leg, [legs[at] for at in arm.legs])
    for blocks, leg in zip(plan.legs, legs, strict=True):
        if (lent := leg.leg.answer.estimate.target_multiplier) is not None:
            base = (leg.overlap.weights * leg.population)[leg.overlap.target]
            group = groups.get(blocks.target, Weighted(leg.overlap.reversed(), leg.leg, leg.population, base))
            groups[blocks.target] = dataclasses.replace(group, final=group.final - base * lent)
    return list(groups.values())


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
