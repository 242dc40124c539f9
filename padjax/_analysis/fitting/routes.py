"""From a study to each leg's answers: on linear models, on the sieve's terms, or on learners' predictions."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from padjax._analysis.fitting import learning
from padjax._analysis.fitting.learners import CrossFitter, Propensities
from padjax._analysis.fitting.learning import MOST_UNMATCHED, MOST_UNMATCHED_IF_BALANCED, Learnt
from padjax._analysis.fitting.legs import Answer, fit_linear, leg_samples, solve
from padjax._analysis.planning.study import Study
from padjax._data.design import centred_gram, dependencies
from padjax._data.overlap import REMEDY
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Attempt, Choice, Estimator
from padjax._engine.transfer import linear_transfer
from padjax._engine.types import Both, Sample, Status
from padjax._errors import EstimationError, InputError

_LARGEST_LOGIT = 30.0  # so that a target row with no counterpart keeps finite odds


@dataclasses.dataclass(frozen=True)
class LegFit:
    answer: Answer  # the chosen method's
    linear: dict[str, Answer]  # those on linear working models, including the chosen method's try at them
    learnt: Learnt | None = None  # if the answer stands on it
    allowance: float = 0.0  # for bias: a variance that refitting cannot see
    reference: Answer | None = None  # the fit whose gap from the outcome model set the allowance
    propensities: Propensities | None = None
    cross_fitter: CrossFitter | None = None
    reference_failed: bool = False


def _failure(study: Study, leg: int, answer: Answer) -> EstimationError:
    overlap = list(study.overlaps())[leg]
    return EstimationError(f"No estimate from {overlap.source_name} for {overlap.target_name}. {answer.status.advice}")


def _check_linear(study: Study, linear: Sequence[dict[str, Answer]], method: str | None) -> None:
    """Raise if the groups do not overlap, or if this method failed."""
    if study.obstacle is not None:
        raise study.obstacle
    for leg, (overlap, answers) in enumerate(zip(study.overlaps(), linear, strict=True)):
        for name, answer in answers.items():
            if answer.status == Status.PROPENSITY_FAILED:
                overlap.check_hull(study.propensity_x or study.x)
            if answer.status == Status.PROPENSITY_FAILED or (answer.status and name == method):
                raise _failure(study, leg, answer)


def _refuse_unmatched(study: Study, linear: Sequence[dict[str, Answer]], leg: int, share: float) -> NoReturn:
    overlap = list(study.overlaps())[leg]
    finding = (
        f"{share:.0%} of {overlap.target_name} has no counterpart in {overlap.source_name}, and the limit is "
        f"{_most_unmatched(study, linear[leg]):.0%}."
    )
    try:
        _check_linear(study, linear, None)
    except EstimationError as cause:  # which names the covariates
        raise EstimationError(f"{cause} {finding}") from None
    except InputError:
        pass
    raise EstimationError(f"No overlap: {finding} {REMEDY}")


def _most_unmatched(study: Study, linear: dict[str, Answer]) -> float:
    """The share of a target that may have no counterpart in its source."""
    if study.plan.tilt is not None:  # such rows are no part of the population
        return 1.0
    # Linear models would answer here, by the same extrapolation, and without a word about it.
    can_balance = any("propensity" in answer.method.models and not answer.status for answer in linear.values())
    return MOST_UNMATCHED_IF_BALANCED if can_balance else MOST_UNMATCHED


def _choose(study: Study, linear: Sequence[dict[str, Answer]]) -> Choice:
    method = study.method
    if method.choose is None:
        return Choice(method)
    tries = [answers.get(method.name) for answers in linear]
    return method.choose([Attempt(not one.status, one.gate, one.tests) if one else Attempt(False) for one in tries])


def _second_opinions(study: Study, legs: list[LegFit], referee: Estimator) -> list[LegFit]:
    """Where the gate is open the estimate leans on the outcome model, whose bias shows as its gap from the referee."""
    if not any(leg.answer.gate for leg in legs):
        return legs
    reviewed = []
    for blocks, leg, learnt in zip(study.plan.legs, legs, learning.learn(study), strict=True):
        opinion = solve(learning.sieve_transfer(study, blocks, learnt, referee), learnt.weights)[referee.name]
        # A term too weak for the search to choose leaves the sieve beside the outcome model, and the gap small.
        squared_bias = learnt.sieve.linear_bias(learnt.source)
        if leg.answer.gate and opinion.status:
            leg = dataclasses.replace(leg, allowance=leg.answer.gate**2 * squared_bias, reference_failed=True)
        elif leg.answer.gate:
            models = leg.answer.models
            gap = models.weights.target @ models.outcome.fitted.target - opinion.estimate.mean
            doubt = leg.answer.gate**2 * max(float(gap) ** 2, squared_bias)
            leg = dataclasses.replace(leg, allowance=doubt, reference=opinion)
        reviewed.append(leg)
    return reviewed


def _on_linear_models(study: Study, samples: Both[Sample], method: Estimator, **given: Any) -> Answer:
    """`given` are predictions or odds that stand in for a working model."""
    if len(given) == 2:  # no column is used
        samples = samples.map(lambda rows: dataclasses.replace(rows, x=rows.x[:, :0], propensity_x=None))
    with eagerly():
        transfer = linear_transfer(samples, study.settings.only([method]))
    return solve(dataclasses.replace(transfer, **given), samples.map(lambda rows: rows.weights))[method.name]


def _on_learnt_propensity(
    study: Study, blocks: Both[int], learnt: Learnt, method: Estimator, predictions: Both[np.ndarray]
) -> Answer:
    """Weights to go with an outcome learner. The sieve's own r is nearly flat, and needs the sieve's own regression.

    So the linear propensity model gains the search's logit as a column. If that fails, the logit serves alone.
    """
    samples, logits = leg_samples(study, blocks), learnt.log_density_ratio
    if study.obstacle is None:
        own = samples.map(lambda rows: rows.x if rows.propensity_x is None else rows.propensity_x)
        wider = [np.column_stack(parts) for parts in zip(own, logits, strict=True)]
        adds_nothing = own.source.shape[1] in dependencies(centred_gram(np.vstack(wider)))
        if study.plan.tilt is None and not adds_nothing:  # a tilt's population comes from the linear model
            samples = Both(*(dataclasses.replace(rows, propensity_x=x) for rows, x in zip(samples, wider, strict=True)))
        answer = _on_linear_models(study, samples, method, predictions=predictions)
        if not answer.status:
            return answer
    ratio, weights = logits.map(lambda logit: np.exp(np.minimum(logit, _LARGEST_LOGIT))), learnt.weights
    scale = weights.target.sum() / (weights.source @ ratio.source)
    return _on_linear_models(
        study, samples, method, predictions=predictions, odds=Both(scale * ratio.source, scale * ratio.target)
    )


def _fit_flexible(study: Study, linear: list[dict[str, Answer]], method: Estimator) -> list[LegFit]:
    """The method on the sieve's models or the linear ones, with a learner's predictions in place of either."""
    options, legs = study.options, []
    cross_fitter = CrossFitter(study) if study.learners else None
    searches = learning.learn(study) if method.learnt and study.learners < 2 else [None] * len(linear)
    for number, (blocks, learnt) in enumerate(zip(study.plan.legs, searches, strict=True)):
        given: dict[str, Any] = {}
        propensities, doubt = None, 0.0
        if cross_fitter and options["propensity_learner"] is not None:
            propensities = cross_fitter.propensities(blocks)
            given["odds"] = propensities.odds
        share = max((source.unmatched_share for source in (learnt, propensities) if source), default=0.0)
        if share > _most_unmatched(study, linear[number]):
            _refuse_unmatched(study, linear, number, share)
        if cross_fitter and options["outcome_learner"] is not None:
            given["predictions"] = cross_fitter.outcomes(blocks)
        if learnt is None:
            answer = _on_linear_models(study, leg_samples(study, blocks), method, **given)
        elif "predictions" in given:
            answer = _on_learnt_propensity(study, blocks, learnt, method, given["predictions"])
            learnt = learnt._replace(sieve=dataclasses.replace(learnt.sieve, terms=()))  # those are the outcome's
        else:
            transfer = dataclasses.replace(learning.sieve_transfer(study, blocks, learnt, method), **given)
            answer, doubt = solve(transfer, learnt.weights)[method.name], learnt.sieve.extra_variance(learnt.source)
        if answer.status:
            raise _failure(study, number, answer)
        legs.append(LegFit(answer, linear[number], learnt, doubt, None, propensities, cross_fitter))
    return legs


def _check_tilt(study: Study, leg: LegFit) -> None:
    """Where the groups are wholly separated, every h is 0 in the limit and there is no population."""
    tilted = leg.answer.models.tilted
    if tilted is not None and min(shares @ h for shares, h in zip(tilted.sampled[:2], tilted.h, strict=True)) < 1e-6:
        raise EstimationError(
            f"No overlap: the covariates tell {' from '.join(study.question.groups)} without fail, so no row has any "
            f"{study.plan.tilt} weight. Look for a covariate that copies the treatment, and leave it out."
        )


def fit_legs(study: Study) -> list[LegFit]:
    legs = _fit_legs(study)
    _check_tilt(study, legs[0])
    return legs


def _fit_legs(study: Study) -> list[LegFit]:
    plan, name = study.plan, study.method.name
    if not plan.is_modelled:  # any method gives the plain mean
        plain = dataclasses.replace(study.method, learnt=False)
        settings = dataclasses.replace(study.settings, methods=(plain, *study.settings.methods[1:]))
        options: Any = {**study.options, "outcome_learner": None, "propensity_learner": None}
        study = dataclasses.replace(study, settings=settings, options=options)
    can_learn = learning.has_enough_rows(study)
    if (study.method.learnt or study.learns_basis) and not can_learn:
        raise InputError(
            f"Too few rows: the sieve needs {learning.LEAST_ROWS} with outcomes in each group that it models."
        )
    searches = learning.learn(study) if study.learns_basis and plan.is_modelled else [None] * len(plan.legs)
    linear = [
        {} if study.obstacle else fit_linear(study, leg, learnt and learnt.basis())
        for leg, learnt in zip(plan.legs, searches, strict=True)
    ]
    choice = _choose(study, linear) if plan.is_modelled and (can_learn or study.learners) else Choice(study.method)
    if choice.estimator.learnt or study.learners:
        return _fit_flexible(study, linear, choice.estimator)
    _check_linear(study, linear, name)
    legs = [LegFit(answers[name], answers, learnt) for answers, learnt in zip(linear, searches, strict=True)]
    return _second_opinions(study, legs, choice.referee) if choice.referee else legs
