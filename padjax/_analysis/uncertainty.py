"""Standard errors and intervals for each of a fitted study's figures."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from padjax._analysis.estimand import Entry, Estimand
from padjax._analysis.fitting import Fitted, Group, unit_leverage
from padjax._analysis.study import Study
from padjax._engine.arrays import eagerly
from padjax._errors import EstimationError
from padjax._inference.bootstrap import draw_replicates
from padjax._inference.intervals import MOST_FAILED, Interval, from_draws, symmetric
from padjax._inference.jackknife import jackknife, round_size
from padjax._inference.sandwich import influence
from padjax._inference.statistic import Refitter
from padjax._text import quote

FEW_DF = 10
"""Below this many degrees of freedom from the clusters' counts, even the sandwich and the bootstrap use Student's t."""

_MOST_DISTORTION = 2.5


class Spread(NamedTuple):
    """What inference found for one figure."""

    interval: Interval | None = None  # None with no inference, and for another method that too often failed
    failed: int = 0  # replicates or refits
    tried: int = 0


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    spreads: dict[Entry, Spread]
    refits: int = 0  # the chosen method's


def sampled_blocks(study: Study) -> range:
    """The blocks whose units the estimate's precision rests on. Rows with a missing outcome add little."""
    return range(1 if study.question.function == "mean" else len(study.sampling.weights))


def _most_df(study: Study) -> float:
    most = study.sampling.most_df(sampled_blocks(study))
    return most if study.options["inference"] == "jackknife" or most < FEW_DF else math.inf


def _bootstrap(study: Study, estimand: Estimand, values: list[float]) -> list[Spread]:
    options, most_df = study.options, _most_df(study)
    if options["interval"] == "percentile" and most_df < 4:
        raise EstimationError(
            f"A group has too few clusters of {quote(options['cluster'])} for a percentile interval, which would be far "
            "too narrow. Set inference to 'jackknife'."
        )
    how = (options["replicates"], options["seed"], options["resample"], options["client"], options["progress"])
    spreads = []
    for value, draws in zip(values, draw_replicates(estimand, study.sampling, *how).T, strict=True):
        solved = draws[np.isfinite(draws)]
        failed = len(draws) - len(solved)
        is_known = failed <= MOST_FAILED * len(draws)
        interval = from_draws(value, solved, options["level"], options["interval"], most_df) if is_known else None
        spreads.append(Spread(interval, failed, len(draws)))
    return spreads


def _intervals(study: Study, values: list[float], variances: np.ndarray, dfs: np.ndarray) -> list[Interval]:
    if not np.all(np.isfinite(variances)):
        raise EstimationError("The standard error is not finite. Look for extreme values, or try the bootstrap.")
    rows = zip(values, np.sqrt(variances).tolist(), np.minimum(dfs, _most_df(study)).tolist(), strict=True)
    return [symmetric(value, se, study.options["level"], df) for value, se, df in rows]


def _sandwich(study: Study, estimand: Estimand, values: list[float]) -> list[Spread]:
    variances = influence(estimand, study.sampling).variance
    return list(map(Spread, _intervals(study, values, variances, np.full(len(values), np.inf))))


def run_jackknife(study: Study, group: Group, in_full: bool = False) -> tuple[list[Spread], int]:
    sampling, per_round = study.sampling, round_size(study.sampling.rows)
    refit = Refitter(group.estimand, sampling.weights, per_round)  # first, so that it compiles beside the derivative
    linear, leverage = influence(group.estimand, sampling), unit_leverage(study, group.answers)
    with eagerly():
        strata = (sampling.stratum, int(sampling.stratum.max()) + 1)
        result = jackknife(linear, lambda units: refit(sampling.without(units)), per_round, leverage, *strata, in_full)
    intervals = _intervals(study, linear.values.tolist(), result.influence.variance, result.df)
    spreads = [
        Spread(interval if failed <= MOST_FAILED * result.most else None, failed, int(result.refits))
        for interval, failed in zip(intervals, result.failed.tolist(), strict=True)
    ]
    return spreads, int(result.refits)


def remedy(study: Study) -> str:
    """What to try when replicates or refits fail."""
    if study.options["inference"] == "jackknife":
        return "set inference to 'sandwich'"
    if study.options["resample"] == "rows":
        return "set resample to 'smooth', which never loses a level or an event"
    return "set inference to 'jackknife'"


def replicate_name(study: Study) -> str:
    return "bootstrap replicates" if study.options["inference"] == "bootstrap" else "jackknife refits"


def _check_failures(fitted: Fitted, spreads: dict[Entry, Spread]) -> None:
    study, chosen = fitted.study, spreads[fitted.chosen]
    if chosen.interval is not None:
        return
    lead = f"{chosen.failed:,} of {chosen.tried:,} {replicate_name(study)} had no solution, which is more than {MOST_FAILED:.0%}."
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
    spreads, refits = {}, []
    for group in fitted.groups:
        entries = group.estimand.entries
        values, count = [fitted.values[entry] for entry in entries], 0
        if inference == "jackknife":
            own, count = run_jackknife(study, group)
        else:
            own = (_bootstrap if inference == "bootstrap" else _sandwich)(study, group.estimand, values)
        spreads |= dict(zip(entries, own, strict=True))
        refits.append(count)
        _check_failures(fitted, spreads)
    if study.plan.is_logged:
        _check_ratio(fitted, spreads)
    return Uncertainty(spreads, refits[0])
