"""Standard errors and intervals for each of a fitted study's figures."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from padjax._analysis.estimands.estimand import Entry, Estimand
from padjax._analysis.estimands.fitted import Fitted, unit_leverage
from padjax._analysis.fitting.legs import Answer
from padjax._analysis.planning.study import Study
from padjax._engine.arrays import eagerly
from padjax._errors import EstimationError
from padjax._inference.errors import Errors
from padjax._inference.estimates import Estimated, EstimateVector
from padjax._inference.intervals import MOST_FAILED
from padjax._inference.jackknife import MOST_REFITS
from padjax._inference.procedures import Asked, Refits, errors_of, remedy, replicate_name, with_intervals
from padjax._inference.sandwich import influence, prepare_influence
from padjax._inference.statistic import Statistic

_MOST_DISTORTION = 2.5
_DEAR_REFITS = 64
_SEPARATED_REFITS = 256  # any of which may need a solve from scratch
_WIDE_TABLE = 10**7  # rows × columns²
_MANY_ROWS, _SLIGHT_LEVERAGE = 20_000, 0.02


class Uncertainty(NamedTuple):
    """What inference found of a fitted study."""

    estimates: dict[Entry, Estimated]  # every method's
    vector: EstimateVector  # the chosen method's estimate and arms, which alone keep their errors


def asked_of(study: Study) -> Asked:
    published = study.question.target.noise_keys(study.x, study.question.outcome.label)
    # Rows with a missing outcome add little to a mean's precision.
    blocks = range(1 if study.question.function == "mean" else len(study.sampling.weights))
    return Asked(study.sampling, study.options, np.append(study.unit_keys, np.array(published, int)), blocks)


def refit_budget(study: Study, answers: Sequence[Answer], leverage: np.ndarray) -> int:
    """Fewer refits where each is dear and the rest follow from their leverage."""
    answer = answers[0]
    if study.sampling.is_clustered:
        return MOST_REFITS
    if study.sampling.rows > _MANY_ROWS and leverage.max() < _SLIGHT_LEVERAGE:
        return 0  # no unit's change can exceed its derivative by more than a few percent
    # Linear methods beside a flexible one only fill the table, and could take most of the time.
    is_beside = answer.method in study.settings.methods[1:]
    if study.times is not None:
        return 0 if is_beside else _DEAR_REFITS // 2
    if answer.transfer.outcome_model.has_dear_refits:
        return _DEAR_REFITS
    if study.sampling.rows * answer.transfer.width**2 <= _WIDE_TABLE:
        return MOST_REFITS
    if is_beside:
        return 0
    with eagerly():
        roots = (root for one in answers for root in one.transfer.roots if root is not None)
        return _SEPARATED_REFITS if any(root.at_infinity for root in roots) else MOST_REFITS


def infer(
    study: Study,
    statistic: Statistic,
    answers: Sequence[Answer],
    labels: Mapping[Any, bool],
    more_leverage: np.ndarray | float = 0.0,
    in_full: bool = False,
) -> EstimateVector:
    """The study's kind of inference, for any statistic that stands on these answers, one for each leg.

    Args:
        labels: one for each of the statistic's estimates, and whether that is the log of a ratio.
        more_leverage: for the jackknife, each unit's beyond the working models'.
        in_full: whether the jackknife refits every unit.
    """
    refits = Refits()
    if study.options["inference"] == "jackknife":
        leverage = unit_leverage(study, answers) + more_leverage
        refits = Refits(leverage, refit_budget(study, answers, leverage), in_full)
        if study.question.is_cell:  # to leave it out would make what is averaged depend on the kind of inference
            refits = refits._replace(most_failed=1.0)
    return with_intervals(asked_of(study), statistic, labels, refits)


def _check_failures(fitted: Fitted, estimates: dict[Entry, Estimated]) -> None:
    study, chosen = fitted.study, estimates[fitted.chosen]
    if chosen.interval is not None:
        return
    failed = f"{chosen.failed:,} of {chosen.tried:,} {replicate_name(study.options)}"
    lead = f"{failed} had no solution, which is more than {MOST_FAILED:.0%}."
    if study.plan.is_logged and estimates[Entry("arm", 0)].interval and estimates[Entry("arm", 1)].interval:
        raise EstimationError(
            f"{lead} An arm has so few events that they often leave it none, and then there is no ratio. Use the "
            f"difference, or {remedy(study.options)}."
        )
    raise EstimationError(
        f"{lead} A rare level or thin overlap is the usual cause. Merge rare levels, use fewer covariates, or "
        f"{remedy(study.options)}."
    )


def _check_ratio(fitted: Fitted, estimates: dict[Entry, Estimated]) -> None:
    """A few replicates with a mean near 0 have vast logs. They show as an error far above what the arms' own imply."""
    study, implied = fitted.study, 0.0
    for arm in (Entry("arm", 0), Entry("arm", 1)):
        mean, interval = fitted.values[arm], estimates[arm].interval
        implied += (interval.se if interval else math.inf) / (
            mean * (1 - mean if study.plan.scale == "odds_ratio" else 1)
        )
    own = estimates[Entry("trial") if study.plan.anchored else fitted.chosen].interval
    if own is not None and own.se > _MOST_DISTORTION * implied:
        raise EstimationError(
            f"Some {replicate_name(study.options)} leave an arm's mean so near 0 that the ratio's interval would "
            "mean nothing. Use the difference, or set inference to 'sandwich'."
        )


def entry_labels(estimand: Estimand) -> dict[Entry, bool]:
    return {entry: estimand.plan.is_logged and entry.kind != "arm" for entry in estimand.entries}


def quantify(fitted: Fitted) -> Uncertainty:
    study, inference = fitted.study, fitted.study.options["inference"]
    if inference in ("sandwich", "jackknife") and study.sampling.rows <= _MANY_ROWS:  # past that, copies cost more
        for group in fitted.groups[1:]:
            prepare_influence(group.estimand, study.sampling)
    vectors, estimates = [], dict[Any, Estimated]()
    for group in fitted.groups:
        vectors.append(infer(study, group.estimand, group.answers, entry_labels(group.estimand)))
        estimates |= vectors[-1].estimates
        if inference != "none":
            _check_failures(fitted, estimates)
    if study.plan.scale in ("ratio", "odds_ratio"):
        _check_ratio(fitted, estimates)
    if study.question.target.published.exact_limit is not None and (interval := estimates[Entry("arm", 1)].interval):
        within = interval._replace(low=max(interval.low, 0.0), high=min(interval.high, 1.0))
        estimates[Entry("arm", 1)] = estimates[Entry("arm", 1)]._replace(interval=within)
    own = [entry for entry in fitted.estimand.entries if entry.kind != "method" or entry == fitted.chosen]
    return Uncertainty(estimates, dataclasses.replace(vectors[0].select(own), estimates={e: estimates[e] for e in own}))


def by_sandwich(fitted: Fitted, estimate: Estimated, label: Hashable) -> EstimateVector:
    """The chosen estimate with its own standard error, spread over the units as their derivatives are."""
    assert estimate.interval is not None
    errors = errors_of(asked_of(fitted.study), fitted.estimand, influence(fitted.estimand, fitted.study.sampling))
    scale = estimate.interval.se / (np.linalg.norm(errors.influence[0]) or 1.0)
    errors = Errors(scale * errors.influence[:1], errors.keys, np.zeros((1, 0)), errors.most_df[:1])
    return EstimateVector.of({label: estimate}, float(fitted.study.options["level"]), errors)
