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
from padjax._inference.bootstrap import draw_replicates
from padjax._inference.errors import Errors
from padjax._inference.estimates import Estimated, EstimateVector, share
from padjax._inference.intervals import MOST_FAILED, Interval, from_draws, symmetric
from padjax._inference.jackknife import MOST_REFITS, jackknife, leverage_suffices, round_size
from padjax._inference.sandwich import Influence, combination_slopes, influence, prepare_influence
from padjax._inference.statistic import Refitter, Statistic
from padjax._text import quote

FEW_DF = 10
"""Up to this many degrees of freedom from the clusters' counts, even the sandwich and the bootstrap use Student's t."""

_MOST_DISTORTION = 2.5
_DEAR_REFITS = 64
_SEPARATED_REFITS = 256  # any of which may need a solve from scratch
_WIDE_TABLE = 10**7  # rows × columns²
_MANY_ROWS, _SLIGHT_LEVERAGE = 20_000, 0.02


class Uncertainty(NamedTuple):
    """What inference found of a fitted study."""

    estimates: dict[Entry, Estimated]  # every method's
    vector: EstimateVector  # the chosen method's estimate and arms, which alone keep their errors


def sampled_blocks(study: Study) -> range:
    """The blocks whose units the estimate's precision rests on. Rows with a missing outcome add little."""
    return range(1 if study.question.function == "mean" else len(study.sampling.weights))


def _most_df(study: Study) -> float:
    most = study.sampling.most_df(sampled_blocks(study))
    applies = study.options["inference"] == "jackknife" or most <= FEW_DF
    return min(most if applies else math.inf, study.sampling.design_df)


def _keys(study: Study) -> np.ndarray:
    published = study.question.target.noise_keys(study.x, study.question.outcome.label)
    return np.append(study.unit_keys, np.array(published, int))


def errors_of(study: Study, statistic: Statistic, linear: Influence) -> Errors:
    """The contributions of the study's units and of the statistic's noise, under their keys."""
    published, allowance = np.split(linear.noise, [statistic.noise_size - statistic.allowance_size], axis=1)
    most_df = np.full(len(published), _most_df(study))
    return Errors(np.hstack([linear.units, published]), _keys(study), allowance, most_df)


def _bootstrap(study: Study, statistic: Statistic, values: list[float]) -> tuple[list[Estimated], Errors]:
    options, most_df = study.options, _most_df(study)
    if options["interval"] == "percentile" and most_df < 4:
        raise EstimationError(
            f"A group has too few clusters of {quote(options['cluster'])} for a percentile interval, which would be "
            "far too narrow. Set inference to 'jackknife'."
        )
    how = (options["replicates"], options["seed"], options["resample"], options["client"], options["progress"])
    estimates, replicates = [], draw_replicates(statistic, study.sampling, *how).T
    deviations = np.zeros(replicates.shape)
    for value, draws, own in zip(values, replicates, deviations, strict=True):
        solved, interval = np.isfinite(draws), None
        if (failed := int(np.sum(~solved))) <= MOST_FAILED * len(draws):
            interval = from_draws(value, draws[solved], options["level"], options["interval"], most_df)
            own[solved] = (draws[solved] - draws[solved].mean()) / math.sqrt(solved.sum() - 1)
        estimates.append(Estimated(value, interval, failed=failed, tried=len(draws)))
    allowance = combination_slopes(statistic)[-1][:, statistic.noise_size - statistic.allowance_size :]
    errors = Errors(np.zeros((len(values), 0)), _keys(study), allowance, np.full(len(values), most_df))
    return estimates, dataclasses.replace(errors, replicates=deviations)


def _intervals(study: Study, values: list[float], variances: np.ndarray, dfs: np.ndarray) -> list[Interval]:
    if not np.all(np.isfinite(variances)):
        raise EstimationError("The standard error is not finite. Look for extreme values, or try the bootstrap.")
    rows = zip(values, np.sqrt(variances).tolist(), np.minimum(dfs, _most_df(study)).tolist(), strict=True)
    return [symmetric(value, se, study.options["level"], df) for value, se, df in rows]


def _sandwich(study: Study, statistic: Statistic, values: list[float]) -> tuple[list[Estimated], Errors]:
    linear = influence(statistic, study.sampling)
    intervals = _intervals(study, values, linear.variance, np.full(len(values), np.inf))
    return list(map(Estimated, values, intervals)), errors_of(study, statistic, linear)


def _refit_budget(study: Study, answers: Sequence[Answer], leverage: np.ndarray) -> int:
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


def _jackknife(
    study: Study, statistic: Statistic, answers: Sequence[Answer], more_leverage: np.ndarray | float, in_full: bool
) -> tuple[list[Estimated], Errors]:
    sampling, per_round = study.sampling, round_size(study.sampling.rows)
    leverage = unit_leverage(study, answers) + more_leverage
    refit, budget = Refitter(statistic, sampling.weights, per_round), _refit_budget(study, answers, leverage)
    if budget:
        refit.prepare()  # so that it compiles beside the derivative
    linear = influence(statistic, sampling)
    factor = sampling.change_factor

    def leave_out(units: np.ndarray) -> np.ndarray:
        return linear.values - factor[units, None] * (linear.values - refit(sampling.without(units)))

    strata = (np.where(factor > 0, sampling.stratum, -1), int(sampling.stratum.max()) + 1)
    with eagerly():
        budget = budget or (0 if leverage_suffices(linear, leverage) else per_round)
        design = (sampling.always_refitted, ~sampling.is_designed)
        result = jackknife(linear, leave_out, per_round, leverage, *strata, in_full, budget, *design)
    dfs = np.full(len(result.df), np.inf) if sampling.df_is_designed else result.df
    values, refits = linear.values.tolist(), int(result.refits)
    intervals = _intervals(study, values, result.influence.variance, dfs)
    estimates = [
        Estimated(value, interval if failed <= MOST_FAILED * refits else None, failed=failed, tried=refits)
        for value, interval, failed in zip(values, intervals, result.failed.tolist(), strict=True)
    ]
    derivative = errors_of(study, statistic, linear).influence
    errors = dataclasses.replace(errors_of(study, statistic, result.influence), derivative=derivative)
    if not sampling.df_is_designed:
        most_df = np.minimum(errors.most_df, np.sum(factor > 0) - 1)
        errors = dataclasses.replace(errors, most_df=most_df, is_jackknife=True)
    return estimates, errors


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
    values = statistic.combine(statistic.outputs, np.zeros(statistic.noise_size)).tolist()
    inference, level = study.options["inference"], float(study.options["level"])
    if inference == "none":
        each = zip(labels.items(), values, strict=True)
        return EstimateVector({label: Estimated(value, None, is_log) for (label, is_log), value in each}, level)
    if inference == "jackknife":
        found, errors = _jackknife(study, statistic, answers, more_leverage, in_full)
    else:
        found, errors = (_bootstrap if inference == "bootstrap" else _sandwich)(study, statistic, values)
    estimates = {
        label: one._replace(is_log=labels[label], allowance_share=share(allowed, one.interval))
        for label, one, allowed in zip(labels, found, errors.allowance_variance, strict=True)
    }
    return EstimateVector.of(estimates, level, errors)


def remedy(study: Study) -> str:
    """What to try when replicates or refits fail."""
    if study.options["inference"] == "jackknife":
        return "set inference to 'sandwich'"
    if study.options["resample"] == "rows" and not any(study.rows.surveys):
        return "set resample to 'smooth', which never loses a level or an event"
    return "set inference to 'jackknife'"


def replicate_name(study: Study) -> str:
    return "bootstrap replicates" if study.options["inference"] == "bootstrap" else "jackknife refits"


def _check_failures(fitted: Fitted, estimates: dict[Entry, Estimated]) -> None:
    study, chosen = fitted.study, estimates[fitted.chosen]
    if chosen.interval is not None:
        return
    failed = f"{chosen.failed:,} of {chosen.tried:,} {replicate_name(study)}"
    lead = f"{failed} had no solution, which is more than {MOST_FAILED:.0%}."
    if study.plan.is_logged and estimates[Entry("arm", 0)].interval and estimates[Entry("arm", 1)].interval:
        raise EstimationError(
            f"{lead} An arm has so few events that they often leave it none, and then there is no ratio. Use the "
            f"difference, or {remedy(study)}."
        )
    raise EstimationError(
        f"{lead} A rare level or thin overlap is the usual cause. Merge rare levels, use fewer covariates, or "
        f"{remedy(study)}."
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
            f"Some {replicate_name(study)} leave an arm's mean so near 0 that the ratio's interval would mean nothing. "
            "Use the difference, or set inference to 'sandwich'."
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
    errors = errors_of(fitted.study, fitted.estimand, influence(fitted.estimand, fitted.study.sampling))
    scale = estimate.interval.se / (np.linalg.norm(errors.influence[0]) or 1.0)
    errors = Errors(scale * errors.influence[:1], errors.keys, np.zeros((1, 0)), errors.most_df[:1])
    return EstimateVector.of({label: estimate}, float(fitted.study.options["level"]), errors)
