"""Standard errors and intervals for each of a fitted study's figures."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import Fitted, unit_leverage
from padjax._analysis.fitting.legs import Answer
from padjax._analysis.planning.study import Study
from padjax._engine.arrays import eagerly
from padjax._errors import EstimationError
from padjax._inference.bootstrap import draw_replicates
from padjax._inference.intervals import MOST_FAILED, Interval, from_draws, symmetric
from padjax._inference.jackknife import MOST_REFITS, jackknife, leverage_suffices, round_size
from padjax._inference.sandwich import influence, prepare_influence
from padjax._inference.statistic import Refitter, Statistic
from padjax._text import quote

FEW_DF = 10
"""Up to this many degrees of freedom from the clusters' counts, even the sandwich and the bootstrap use Student's t."""

_MOST_DISTORTION = 2.5
_DEAR_REFITS = 64
_SEPARATED_REFITS = 256  # any of which may need a solve from scratch
_WIDE_TABLE = 10**7  # rows × columns²
_MANY_ROWS, _SLIGHT_LEVERAGE = 20_000, 0.02


class Spread(NamedTuple):
    """What inference found for one figure."""

    interval: Interval | None = None  # None with no inference, and for another method that too often failed
    failed: int = 0  # replicates or refits
    tried: int = 0


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    spreads: dict[Entry, Spread]
    refits: int = 0  # the chosen method's


class Inferred(NamedTuple):
    """What inference found for all of a statistic's figures."""

    spreads: list[Spread]
    covariance: np.ndarray | None = None
    refits: int = 0


def sampled_blocks(study: Study) -> range:
    """The blocks whose units the estimate's precision rests on. Rows with a missing outcome add little."""
    return range(1 if study.question.function == "mean" else len(study.sampling.weights))


def _most_df(study: Study) -> float:
    most = study.sampling.most_df(sampled_blocks(study))
    applies = study.options["inference"] == "jackknife" or most <= FEW_DF
    return min(most if applies else math.inf, study.sampling.design_df)


def _bootstrap(study: Study, statistic: Statistic, values: list[float]) -> Inferred:
    options, most_df = study.options, _most_df(study)
    if options["interval"] == "percentile" and most_df < 4:
        raise EstimationError(
            f"A group has too few clusters of {quote(options['cluster'])} for a percentile interval, which would be "
            "far too narrow. Set inference to 'jackknife'."
        )
    how = (options["replicates"], options["seed"], options["resample"], options["client"], options["progress"])
    spreads, replicates = [], draw_replicates(statistic, study.sampling, *how)
    for value, draws in zip(values, replicates.T, strict=True):
        solved = draws[np.isfinite(draws)]
        failed = len(draws) - len(solved)
        is_known = failed <= MOST_FAILED * len(draws)
        interval = from_draws(value, solved, options["level"], options["interval"], most_df) if is_known else None
        spreads.append(Spread(interval, failed, len(draws)))
    whole = replicates[np.isfinite(replicates).all(axis=1)]
    return Inferred(spreads, np.atleast_2d(np.cov(whole, rowvar=False)) if len(whole) > 1 else None)


def _intervals(study: Study, values: list[float], variances: np.ndarray, dfs: np.ndarray) -> list[Interval]:
    if not np.all(np.isfinite(variances)):
        raise EstimationError("The standard error is not finite. Look for extreme values, or try the bootstrap.")
    rows = zip(values, np.sqrt(variances).tolist(), np.minimum(dfs, _most_df(study)).tolist(), strict=True)
    return [symmetric(value, se, study.options["level"], df) for value, se, df in rows]


def _sandwich(study: Study, statistic: Statistic, values: list[float]) -> Inferred:
    linear = influence(statistic, study.sampling)
    intervals = _intervals(study, values, linear.variance, np.full(len(values), np.inf))
    return Inferred(list(map(Spread, intervals)), linear.covariance)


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
) -> Inferred:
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
        design = (sampling.always_refitted, sampling.is_centred)
        result = jackknife(linear, leave_out, per_round, leverage, *strata, in_full, budget, *design)
    dfs = np.full(len(result.df), np.inf) if sampling.df_is_designed else result.df
    intervals = _intervals(study, linear.values.tolist(), result.influence.variance, dfs)
    spreads = [
        Spread(interval if failed <= MOST_FAILED * result.refits else None, failed, int(result.refits))
        for interval, failed in zip(intervals, result.failed.tolist(), strict=True)
    ]
    return Inferred(spreads, result.influence.covariance, int(result.refits))


def infer(
    study: Study,
    statistic: Statistic,
    answers: Sequence[Answer],
    more_leverage: np.ndarray | float = 0.0,
    in_full: bool = False,
) -> Inferred:
    """The study's kind of inference, for any statistic that stands on these answers, one for each leg.

    For the jackknife, `more_leverage` is each unit's beyond the working models', and `in_full` refits every unit.
    """
    values, inference = (
        statistic.combine(statistic.outputs, np.zeros(statistic.noise_size)).tolist(),
        study.options["inference"],
    )
    if inference == "none":
        return Inferred([Spread()] * len(values))
    if inference == "jackknife":
        return _jackknife(study, statistic, answers, more_leverage, in_full)
    return (_bootstrap if inference == "bootstrap" else _sandwich)(study, statistic, values)


def remedy(study: Study) -> str:
    """What to try when replicates or refits fail."""
    if study.options["inference"] == "jackknife":
        return "set inference to 'sandwich'"
    if study.options["resample"] == "rows" and not any(study.rows.surveys):
        return "set resample to 'smooth', which never loses a level or an event"
    return "set inference to 'jackknife'"


def replicate_name(study: Study) -> str:
    return "bootstrap replicates" if study.options["inference"] == "bootstrap" else "jackknife refits"


def _check_failures(fitted: Fitted, spreads: dict[Entry, Spread]) -> None:
    study, chosen = fitted.study, spreads[fitted.chosen]
    if chosen.interval is not None:
        return
    failed = f"{chosen.failed:,} of {chosen.tried:,} {replicate_name(study)}"
    lead = f"{failed} had no solution, which is more than {MOST_FAILED:.0%}."
    if study.plan.is_logged and spreads[Entry("arm", 0)].interval and spreads[Entry("arm", 1)].interval:
        raise EstimationError(
            f"{lead} An arm has so few events that they often leave it none, and then there is no ratio. Use the "
            f"difference, or {remedy(study)}."
        )
    raise EstimationError(
        f"{lead} A rare level or thin overlap is the usual cause. Merge rare levels, use fewer covariates, or "
        f"{remedy(study)}."
    )


def _check_ratio(fitted: Fitted, spreads: dict[Entry, Spread]) -> None:
    """A few replicates with a mean near 0 have vast logs. They show as an error far above what the arms' own imply."""
    study, implied = fitted.study, 0.0
    for arm in (Entry("arm", 0), Entry("arm", 1)):
        mean, interval = fitted.values[arm], spreads[arm].interval
        implied += (interval.se if interval else math.inf) / (
            mean * (1 - mean if study.plan.scale == "odds_ratio" else 1)
        )
    own = spreads[Entry("trial") if study.plan.anchored else fitted.chosen].interval
    if own is not None and own.se > _MOST_DISTORTION * implied:
        raise EstimationError(
            f"Some {replicate_name(study)} leave an arm's mean so near 0 that the ratio's interval would mean nothing. "
            "Use the difference, or set inference to 'sandwich'."
        )


def quantify(fitted: Fitted) -> Uncertainty:
    study, inference = fitted.study, fitted.study.options["inference"]
    if inference == "none":
        return Uncertainty(dict.fromkeys(fitted.values, Spread()))
    spreads: dict[Entry, Spread] = {}
    refits = []
    if inference != "bootstrap" and study.sampling.rows <= _MANY_ROWS:  # past that, the copies would cost more
        for group in fitted.groups[1:]:
            prepare_influence(group.estimand, study.sampling)
    for group in fitted.groups:
        inferred = infer(study, group.estimand, group.answers)
        spreads |= dict(zip(group.estimand.entries, inferred.spreads, strict=True))
        refits.append(inferred.refits)
        _check_failures(fitted, spreads)
    if study.plan.scale in ("ratio", "odds_ratio"):
        _check_ratio(fitted, spreads)
    return Uncertainty(spreads, refits[0])
