"""The statistic behind an analysis of a time to an event."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from padjax._analysis.estimands.estimand import Estimand, Outputs, Place
from padjax._analysis.fitting.legs import Answer, replicate_methods
from padjax._analysis.planning.follow_up import TimeToEvent
from padjax._analysis.planning.plan import Arm
from padjax._analysis.planning.published import Published
from padjax._analysis.planning.reconstructed import unadjusted
from padjax._analysis.planning.study import Study
from padjax._analysis.planning.targets import LegInputs
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Estimator
from padjax._engine.replicates import NOISE
from padjax._engine.survival.arms import Route, SurvivalArms
from padjax._engine.survival.hazard_ratio import ScoreResiduals, proportionality_p_value
from padjax._engine.transfer import Transfer
from padjax._inference.statistic import Part


@dataclasses.dataclass(frozen=True)
class SurvivalEstimand(Estimand):
    """Its one part is a `SurvivalArms`. A method's `Place` is where its values begin."""

    published_ratio_se: float = 0.0  # what the published rows add to the error of an unanchored log hazard ratio

    def _doubt(self, method: str, arm: Arm, noise: np.ndarray) -> np.ndarray | float:
        if arm.kind in ("observed", "published") or not self.doubts[arm.at] or method != next(iter(self.places)):
            return 0.0
        return self.doubts[arm.at] * noise[..., self.target_noise + arm.at]

    def _arm_mean(self, method: str, arm: Arm, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        if arm.kind == "published":
            return self.published_figure(noise)
        return outputs[0][..., self.places[method][0].mean + self.plan.arms.index(arm)] + self._doubt(
            method, arm, noise
        )

    def _contrast(self, method: str, means: list[np.ndarray], outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        if self.plan.scale != "hazard_ratio":
            return super()._contrast(method, means, outputs, noise)
        log_ratio = outputs[0][..., self.places[method][0].mean + 2]
        for arm, mean in zip(self.plan.arms, self.full_means[method], strict=True):
            # A doubt about a chance S is one about the log cumulative hazard, whose slope is about 1 / S(1 − S).
            log_ratio = log_ratio + self._doubt(method, arm, noise) / max(mean * (1 - mean), 0.01)
        return (
            log_ratio + self.published_ratio_se * noise[..., self.target_noise - 1]
            if self.published_ratio_se
            else log_ratio
        )


def _for_weights(transfer: Transfer, methods: Sequence[Estimator]) -> Transfer:
    """The shortcut for wide replicates gives an estimate but no weights, and here the weights are what is wanted."""
    transfer = transfer.only(methods)
    return dataclasses.replace(transfer, prepared=tuple(own._replace(preconditioner=None) for own in transfer.prepared))


def survival_part(
    study: Study, times: TimeToEvent, links: Sequence[LegInputs], answers: dict[str, list[Answer]]
) -> tuple[Part, dict[str, tuple[Place, ...]]]:
    """The function of all the weights, and where each method's values are in its outputs."""
    # One list of methods serves every leg, so a gate that is shut on only some of them stays as it is.
    chosen = {
        name: own[0].in_replicates if len({answer.in_replicates for answer in own}) == 1 else own[0].method
        for name, own in answers.items()
    }
    methods, first = replicate_methods(chosen.values()), next(iter(answers.values()))
    routes = [
        Route(arm.kind, arm.at, links[arm.at].blocks if arm.kind in ("transported", "mixed") else ())
        for arm in study.plan.arms[: len(times.arm_blocks)]
    ]
    is_modelled = any("outcome" in method.models for method in methods)
    function = SurvivalArms(
        follow_ups=times.solved if is_modelled else times.follow_ups(solve=False),
        any_event=times.solved_for_any_event if is_modelled else (),
        transfers=tuple(_for_weights(answer.transfer, methods) for answer in first),
        links=tuple(link.weights for link in links),
        pair=times.pair if times.is_ratio else None,
        published=times.weights[times.block == times.block.max()] if times.has_published else None,
        routes=tuple(routes),
        sizes=tuple(np.bincount(times.block).tolist()),
        same_sample=len(set(study.plan.samples)) == 1,
    )
    blocks = (*range(len(study.sampling.weights)), *[NOISE] * function.has_table)
    stride = len(routes) + times.is_ratio
    return Part(function, blocks), {name: (Place(stride * methods.index(own), None),) for name, own in chosen.items()}


def cox_weights(study: Study, part: Part) -> list[np.ndarray]:
    """Each arm's propensity weights for the first method, over all the part's rows."""
    assert isinstance(part.function, SurvivalArms)
    noise = np.zeros(study.question.target.noise_size(study.x))
    with eagerly():
        return [arm[0].plain for arm in part.function.weighings(*part.inputs(study.sampling.weights, noise))]


def proportionality(study: Study, times: TimeToEvent, part: Part) -> float:
    """The p-value of a test that the weighted arms' hazard ratio is constant."""
    units = np.concatenate(study.sampling.unit)
    units = np.append(units, len(study.sampling) + np.arange(len(times.time) - len(units)))  # any published rows
    return proportionality_p_value(times.pair, np.sum(cox_weights(study, part), axis=0), units)


def survival_estimand(
    study: Study,
    times: TimeToEvent,
    links: Sequence[LegInputs],
    answers: dict[str, list[Answer]],
    doubts: Sequence[float],
) -> SurvivalEstimand:
    plan, target, totals = study.plan, study.question.target, np.bincount(study.block, study.weights)
    part, places = survival_part(study, times, links, answers)
    noise_size, published, ratio_se = target.noise_size(study.x), target.published, 0.0
    if "published" in published.arms and (times.has_published or times is not study.times):
        published = Published(*unadjusted(published.arms["published"], times.outcome, times.measure, times.horizon))
    if times.has_published and times.is_ratio:
        scores = ScoreResiduals.of(times.pair, np.sum(cox_weights(study, part), axis=0))
        own = times.block == times.arm_blocks[-1]
        ratio_se = math.nan if scores is None else float(np.linalg.norm(scores.level[own]) / scores.information)
    # In a mean over both groups, a doubt concerns only the share that was carried over.
    shares = [totals[leg.target] / totals.sum() if plan.is_mixed else 1.0 for leg in plan.legs]
    return SurvivalEstimand(
        plan=plan if times is study.times else plan._replace(scale="difference", anchored=False),
        parts=(part,),
        outputs=(part.solve("solved", part.inputs(study.sampling.weights, np.zeros(noise_size))),),
        places=places,
        is_main=study.method.name in answers,
        published=published,
        target_noise=noise_size,
        doubts=tuple(np.multiply(doubts, shares).tolist()),
        published_ratio_se=ratio_se,
    )
