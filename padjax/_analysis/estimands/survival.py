"""The statistic behind an analysis of a time to an event."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from padjax._analysis.estimands.estimand import Estimand, Places, under_assignment
from padjax._analysis.fitting.legs import Answer, replicate_methods
from padjax._analysis.planning.follow_up import TimeToEvent
from padjax._analysis.planning.published import Published
from padjax._analysis.planning.reconstructed import unadjusted
from padjax._analysis.planning.study import Study
from padjax._analysis.planning.targets import LegInputs
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Estimator
from padjax._engine.mixing import Arm
from padjax._engine.multinomial import unwrapped
from padjax._engine.replicates import NOISE
from padjax._engine.survival.arms import Measures, SurvivalArms
from padjax._engine.survival.hazard_ratio import ScoreResiduals, proportionality_p_value
from padjax._engine.transfer import Transfer
from padjax._inference.statistic import Loading, Outputs, Part

Answers = dict[str, list[Answer]]  # each method's, on each leg


@dataclasses.dataclass(frozen=True)
class SurvivalEstimand(Estimand):
    """Its one part is a `SurvivalArms`, whose methods are those of every leg."""

    published_ratio_se: float = 0.0  # what the published rows add to the error of an unanchored log hazard ratio

    def measures(self, method: str, outputs: np.ndarray) -> Measures:
        function = unwrapped(self.parts[0].function)
        assert isinstance(function, SurvivalArms)
        return function.read(outputs, self.places[method][0])

    def _arm_mean(self, method: str, arm: Arm, outputs: Outputs) -> np.ndarray:
        return self.measures(method, outputs[0]).arms[self.plan.arms.index(arm)]

    def _contrast(self, method: str, means: list[np.ndarray], outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        if self.plan.scale != "hazard_ratio":
            return super()._contrast(method, means, outputs, noise)
        log_ratio = self.measures(method, outputs[0]).log_ratio
        return log_ratio + self.published_ratio_se * noise[..., -1] if self.published_ratio_se else log_ratio


def _for_weights(transfer: Transfer, methods: Sequence[Estimator]) -> Transfer:
    """The shortcut for wide replicates gives an estimate but no weights, and here the weights are what is wanted."""
    transfer = transfer.only(methods)
    return dataclasses.replace(transfer, prepared=tuple(own._replace(preconditioner=None) for own in transfer.prepared))


def _part(study: Study, times: TimeToEvent, links: Sequence[LegInputs], answers: Answers) -> tuple[Part, Places]:
    """The function of all the weights, and where each method is among its own."""
    # One list of methods serves every leg, so a gate that is shut on only some of them stays as it is.
    chosen = {
        name: own[0].in_replicates if len({answer.in_replicates for answer in own}) == 1 else own[0].method
        for name, own in answers.items()
    }
    methods, first = replicate_methods(chosen.values()), next(iter(answers.values()))
    is_modelled = any("outcome" in method.models for method in methods)
    function = SurvivalArms(
        follow_ups=times.solved if is_modelled else times.follow_ups(solve=False),
        any_event=times.solved_for_any_event if is_modelled else (),
        transfers=tuple(_for_weights(answer.transfer, methods) for answer in first),
        links=tuple(link.weights for link in links),
        pair=times.pair if times.is_ratio else None,
        published=times.weights[times.block == times.block.max()] if times.has_published else None,
        arms=study.plan.arms[: len(times.arm_blocks)],
        leg_blocks=tuple(link.blocks for link in links),
        sizes=tuple(np.bincount(times.block).tolist()),
        same_sample=len(set(study.plan.samples)) == 1,
    )
    blocks = (*range(len(study.sampling.weights)), *[NOISE] * function.has_table)
    part = under_assignment(study, Part(function, blocks), first[0].transfer)
    return part, {name: (methods.index(own),) for name, own in chosen.items()}


def _cox_weights(study: Study, part: Part) -> np.ndarray:
    """Each of the part's rows' propensity weight in its own arm."""
    assert isinstance(part.function, SurvivalArms)
    inputs = part.inputs(study.sampling.weights, np.zeros(study.question.target.noise_size(study.x)))
    with eagerly():
        return np.sum([part.function.weighings(arm, inputs)[0].plain for arm in part.function.arms], axis=0)


def proportionality(study: Study, times: TimeToEvent, part: Part) -> float:
    """The p-value of a test that the weighted arms' hazard ratio is constant."""
    units = np.concatenate(study.sampling.unit)
    units = np.append(units, len(study.sampling) + np.arange(len(times.time) - len(units)))  # any published rows
    return proportionality_p_value(times.pair, _cox_weights(study, part), units)


def _loading(study: Study, estimand: SurvivalEstimand, leg: int, bias: float) -> Loading:
    plan, (outputs,), totals = study.plan, estimand.outputs, np.bincount(study.block, study.weights)
    arm, places = plan.arm_of(leg), estimand.measures(study.method.name, np.arange(len(outputs)))
    # The allowance concerns only the leg's share of the population.
    size = bias * totals[plan.legs[leg].target] / totals[plan.population(arm)].sum()
    place = places.arms[plan.arms.index(arm)]
    if places.log_ratio is None:
        return Loading(0, [place], [size])
    # A bias in a chance S is one in the log cumulative hazard, whose slope is about 1 / S(1 − S).
    chance = outputs[place]
    return Loading(0, [place, places.log_ratio], [size, size / max(chance * (1 - chance), 0.01)])


def survival_estimand(
    study: Study, times: TimeToEvent, links: Sequence[LegInputs], answers: Answers, biases: Sequence[float] = ()
) -> SurvivalEstimand:
    """`biases` are the standard deviations of each leg's allowance, if there is one."""
    plan, target = study.plan, study.question.target
    part, places = _part(study, times, links, answers)
    noise_size, published, ratio_se = target.noise_size(study.x), target.published, 0.0
    if "published" in published.arms and (times.has_published or times is not study.times):
        published = Published(*unadjusted(published.arms["published"], times.outcome, times.measure, times.horizon))
    if times.has_published and times.is_ratio:
        scores = ScoreResiduals.of(times.pair, _cox_weights(study, part))
        own = times.block == times.arm_blocks[-1]
        ratio_se = math.nan if scores is None else float(np.linalg.norm(scores.level[own]) / scores.information)
    estimand = SurvivalEstimand(
        plan=plan if times is study.times else plan._replace(scale="difference", anchored=False),
        parts=(part,),
        outputs=(part.solve("solved", part.inputs(study.sampling.weights, np.zeros(noise_size))),),
        places=places,
        is_main=study.method.name in answers,
        published=published,
        target_noise=noise_size,
        allowance=(),
        published_ratio_se=ratio_se,
    )
    allowance = tuple(_loading(study, estimand, leg, bias) for leg, bias in enumerate(biases))
    return dataclasses.replace(estimand, allowance=allowance)
