"""From a study to each leg's answers: on linear models, on the sieve's terms, or on learners' predictions."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from padjax import _tuning
from padjax._analysis.fitting import checking, learning
from padjax._analysis.fitting.checking import Check
from padjax._analysis.fitting.learners.crossfit import CrossFitter, Propensities
from padjax._analysis.fitting.learning import Learnt
from padjax._analysis.fitting.legs import Answer, fit_linear, leg_samples, solve
from padjax._analysis.planning.study import Study
from padjax._data.design import centred_gram, dependencies
from padjax._data.overlap import REMEDY
from padjax._engine.arrays import eagerly
from padjax._engine.estimator import Estimator
from padjax._engine.transfer import linear_transfer, row_weights_of
from padjax._engine.types import Both, Sample, Status
from padjax._engine.working import GivenOutcome, GivenPropensity, OutcomeModel
from padjax._errors import EstimationError, InputError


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
    check: Check | None = None  # the default's, of the sieve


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
    return _tuning.MOST_UNMATCHED_IF_BALANCED if can_balance else _tuning.MOST_UNMATCHED


def _on_covariates(study: Study, samples: Both[Sample], method: Estimator, **given: Any) -> Answer:
    """`given` are working models that stand in for the linear ones."""
    with eagerly():
        transfer = linear_transfer(samples, study.settings.only([method]), **given)
    return solve(transfer, row_weights_of(samples))[method.name]


def _on_learnt_propensity(study: Study, learnt: Learnt, method: Estimator, outcome_model: OutcomeModel) -> Answer:
    """Weights to go with an outcome learner. The sieve's own r is nearly flat, and needs the sieve's own regression.

    So the linear propensity model gains the search's logit as a column. If that fails, the logit serves alone.
    """
    samples = leg_samples(study, learnt.blocks)
    if study.obstacle is None:
        wider = learnt.with_logit(study)
        adds_nothing = wider.source.shape[1] - 1 in dependencies(centred_gram(np.vstack(wider)))
        if study.plan.tilt is None and not adds_nothing:  # a tilt's population comes from the linear model
            samples = Both(*(dataclasses.replace(rows, propensity_x=x) for rows, x in zip(samples, wider, strict=True)))
        answer = _on_covariates(study, samples, method, **study.assigned(learnt.blocks), outcome_model=outcome_model)
        if not answer.status:
            return answer
    ratio = learnt.log_density_ratio.map(lambda logit: np.exp(np.minimum(logit, _tuning.LARGEST_LOGIT)))
    scale = learnt.weights.target.sum() / (learnt.weights.source @ ratio.source)
    by_logit = GivenPropensity(ratio.map(lambda values: scale * values))
    tilt = study.assigned(learnt.blocks, is_linear=False)
    return _on_covariates(study, samples, method, outcome_model=outcome_model, propensity_model=by_logit, **tilt)


class Steps:
    """The ways to fit a study's legs, from which a method's `procedure` chooses. Legs go by their number.

    The linear working models are fitted at once, since every table shows methods that stand on them.
    """

    def __init__(self, study: Study) -> None:
        self._study, self.legs = study, range(len(study.plan.legs))
        self.has_learners, self.can_search = study.learners > 0, learning.has_enough_rows(study)
        if (study.method.learnt or study.learns_basis) and not self.can_search:
            raise InputError(
                f"Too few rows: the sieve needs {_tuning.LEAST_ROWS} with outcomes in each group that it models."
            )
        self._bases = self.searches if study.learns_basis and study.plan.is_modelled else [None] * len(self.legs)
        self._linear = [
            {} if study.obstacle else fit_linear(study, blocks, learnt and learnt.basis())
            for blocks, learnt in zip(study.plan.legs, self._bases, strict=True)
        ]
        # The chosen method on each leg's linear models, or None where it was not tried.
        self.attempts = [answers.get(study.method.name) for answers in self._linear]

    @functools.cached_property
    def searches(self) -> list[Learnt]:
        return learning.learn(self._study)

    @functools.cached_property
    def _cross_fitter(self) -> CrossFitter | None:
        return CrossFitter(self._study) if self.has_learners else None

    def on_linear_models(self) -> list[LegFit]:
        """Accept the `attempts`, or raise the reason that one failed."""
        name = self._study.method.name
        _check_linear(self._study, self._linear, name)
        return [LegFit(own[name], own, learnt) for own, learnt in zip(self._linear, self._bases, strict=True)]

    def reference(self, leg: int, method: Estimator, **given: Any) -> Answer:
        """The method on the learnt terms, unchecked: a failure shows in its status."""
        learnt = self.searches[leg]
        return solve(learning.sieve_transfer(self._study, learnt, method, **given), learnt.weights)[method.name]

    def fit(self, leg: int, method: Estimator, **given: Any) -> LegFit:
        """The method on the sieve's models if it is `learnt`, and otherwise on the linear ones.

        A `given` `propensity_model` or `outcome_model` takes the place of either, and a learner comes before both.
        """
        study, cross_fitter, blocks = self._study, self._cross_fitter, self._study.plan.legs[leg]
        learnt = self.searches[leg] if method.learnt and study.learners < 2 else None
        linear, propensities, allowance = self._linear[leg], None, 0.0
        if cross_fitter and study.options["propensity_learner"] is not None:
            propensities = cross_fitter.propensities(blocks)
            given["propensity_model"] = GivenPropensity(propensities.odds)
        share = max((source.unmatched_share for source in (learnt, propensities) if source), default=0.0)
        if share > _most_unmatched(study, linear):
            _refuse_unmatched(study, self._linear, leg, share)
        if cross_fitter and study.options["outcome_learner"] is not None:
            given["outcome_model"] = GivenOutcome(cross_fitter.outcomes(blocks))
        if learnt is None:
            answer = _on_covariates(study, leg_samples(study, blocks), method, **(study.assigned(blocks) | given))
        elif study.options["outcome_learner"] is not None:
            answer = _on_learnt_propensity(study, learnt, method, given["outcome_model"])
            # The terms and their columns are the outcome's, which the learner has predicted.
            learnt = learnt._replace(
                sieve=dataclasses.replace(learnt.sieve, terms=()), with_room=Both(*np.empty((2, 0, 0)))
            )
        else:
            answer, allowance = self.reference(leg, method, **given), learnt.sieve.extra_variance(learnt.source)
        if answer.status:
            raise _failure(study, leg, answer)
        return LegFit(answer, linear, learnt, allowance, propensities=propensities, cross_fitter=cross_fitter)

    def checked(self, fits: Sequence[LegFit]) -> list[LegFit]:
        """The sieve's fit of every leg, after the check against trees."""
        legs = [(learnt, fit.answer) for learnt, fit in zip(self.searches, fits, strict=True)]
        by_search = [legs] if self.searches[0].pooled else [[leg] for leg in legs]
        checks = (one for own in by_search for one in checking.check(self._study, own))
        return [
            dataclasses.replace(fit, answer=check.answer, allowance=fit.allowance + check.allowance, check=check)
            for fit, check in zip(fits, checks, strict=True)
        ]


def _check_tilt(study: Study, leg: LegFit) -> None:
    tilted = leg.answer.models.tilted
    if tilted is not None and tilted.is_empty:
        raise EstimationError(
            f"No overlap: the covariates tell {' from '.join(study.question.groups)} without fail, so no row has any "
            f"{study.plan.tilt} weight. Look for a covariate that copies the treatment, and leave it out."
        )


def fit_legs(study: Study) -> list[LegFit]:
    is_plain = not (study.plan.is_modelled and study.formulas.covariates)
    if is_plain:  # any method gives the plain mean
        plain = dataclasses.replace(study.method, learnt=False)
        settings = dataclasses.replace(study.settings, methods=(plain, *study.settings.methods[1:]))
        options: Any = {**study.options, "outcome_learner": None, "propensity_learner": None}
        study = dataclasses.replace(study, settings=settings, options=options)
    method, steps = study.method, Steps(study)
    if method.procedure is not None and not is_plain:
        fits: list[LegFit] = method.procedure(steps)
    elif method.learnt or steps.has_learners:
        fits = [steps.fit(leg, method) for leg in steps.legs]
    else:
        fits = steps.on_linear_models()
    _check_tilt(study, fits[0])
    return fits
