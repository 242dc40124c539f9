"""Any statistic's estimates with their intervals, by the kind of inference that was asked for."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from padjax._engine.arrays import eagerly
from padjax._errors import EstimationError
from padjax._inference.bootstrap import draw_replicates
from padjax._inference.errors import Errors, key_of
from padjax._inference.estimates import Estimated, EstimateVector, share
from padjax._inference.intervals import MOST_FAILED, Interval, from_draws, symmetric
from padjax._inference.jackknife import MOST_REFITS, jackknife, leverage_suffices, measured_leverage, round_size
from padjax._inference.sampling import Sampling
from padjax._inference.sandwich import Influence, combination_slopes, influence
from padjax._inference.statistic import ABSENT, Refitter, Statistic
from padjax._text import quote

FEW_DF = 10
"""Up to this many degrees of freedom from the clusters' counts, even the sandwich and the bootstrap use Student's t."""


class Asked(NamedTuple):
    """How the rows were sampled, and the inference that is wanted."""

    sampling: Sampling
    options: Mapping[str, Any]
    keys: np.ndarray  # of the sampling's units, and then of any published figures
    blocks: Sequence[int]  # those whose units the precision rests on

    @property
    def most_df(self) -> float:
        most = self.sampling.most_df(self.blocks)
        applies = self.options["inference"] == "jackknife" or most <= FEW_DF
        return min(most if applies else math.inf, self.sampling.design_df)

    @property
    def draws(self) -> int:
        """The same number for any two bootstraps that give their units the same weights."""
        options, pools = self.options, np.bincount(self.sampling.pool).tolist()
        return key_of(int(options["seed"]), int(options["replicates"]), options["resample"], pools)


class Refits(NamedTuple):
    """Which units the jackknife refits."""

    leverage: np.ndarray | None = None  # each unit's; where no model gives it, some refits measure it
    budget: int = MOST_REFITS
    in_full: bool = False
    most_failed: float = MOST_FAILED  # the share of them that may fail


def errors_of(asked: Asked, statistic: Statistic, linear: Influence) -> Errors:
    """The contributions of the units and of the statistic's noise, under their keys."""
    published, allowance = np.split(linear.noise, [statistic.noise_size - statistic.allowance_size], axis=1)
    most_df = np.full(len(published), asked.most_df)
    return Errors(np.hstack([linear.units, published]), asked.keys, allowance, most_df)


def from_replicates(value: float, draws: np.ndarray, options: Mapping[str, Any], df: float) -> Estimated:
    """It has no interval if too many of them failed."""
    solved, interval = np.isfinite(draws := draws[draws != ABSENT]), None
    if (failed := int(np.sum(~solved))) <= MOST_FAILED * len(draws) and solved.sum() > 1:
        interval = from_draws(value, draws[solved], options["level"], options["interval"], df)
    return Estimated(value, interval, failed=failed, tried=len(draws))


def deviations(draws: np.ndarray) -> np.ndarray:
    """Each estimate's replicates, centred and scaled so that their squares sum to its variance. A failure adds 0."""
    found = np.zeros(draws.shape)
    for values, own in zip(draws, found, strict=True):
        if (solved := np.isfinite(values)).sum() > 1:
            own[solved] = (values[solved] - values[solved].mean()) / math.sqrt(solved.sum() - 1)
    return found


def _bootstrap(asked: Asked, statistic: Statistic, values: list[float]) -> tuple[list[Estimated], Errors]:
    options, most_df = asked.options, asked.most_df
    if options["interval"] == "percentile" and most_df < 4:
        raise EstimationError(
            f"A group has too few clusters of {quote(options['cluster'])} for a percentile interval, which would be "
            "far too narrow. Set inference to 'jackknife'."
        )
    drawn = draw_replicates(statistic, asked.sampling, options)
    estimates = [
        from_replicates(value, draws, options, most_df)._replace(why_double=drawn.why_double)
        for value, draws in zip(values, drawn.figures.T, strict=True)
    ]
    allowance = combination_slopes(statistic)[-1][:, statistic.noise_size - statistic.allowance_size :]
    errors = Errors(np.zeros((len(values), 0)), asked.keys, allowance, np.full(len(values), most_df))
    return estimates, dataclasses.replace(errors, replicates=deviations(drawn.figures.T), sampled=drawn.sampled.T)


def _intervals(asked: Asked, values: list[float], variances: np.ndarray, dfs: np.ndarray) -> list[Interval]:
    if not np.all(np.isfinite(variances)):
        raise EstimationError("The standard error is not finite. Look for extreme values, or try the bootstrap.")
    rows = zip(values, np.sqrt(variances).tolist(), np.minimum(dfs, asked.most_df).tolist(), strict=True)
    return [symmetric(value, se, asked.options["level"], df) for value, se, df in rows]


def _sandwich(asked: Asked, statistic: Statistic, linear: Influence | None) -> tuple[list[Estimated], Errors]:
    linear = linear or influence(statistic, asked.sampling)
    values = linear.values.tolist()
    intervals = _intervals(asked, values, linear.variance, np.full(len(values), np.inf))
    return list(map(Estimated, values, intervals)), errors_of(asked, statistic, linear)


def _jackknife(
    asked: Asked, statistic: Statistic, known: Influence | None, refits: Refits
) -> tuple[list[Estimated], Errors]:
    sampling, per_round = asked.sampling, round_size(asked.sampling.rows)
    leverage, budget, in_full, most_failed = refits
    refit = Refitter(statistic, sampling.weights, per_round)
    if budget:
        refit.prepare()  # so that it compiles beside the derivative
    linear = known or influence(statistic, sampling)
    factor = sampling.change_factor

    def leave_out(units: np.ndarray) -> np.ndarray:
        return linear.values - factor[units, None] * (linear.values - refit(sampling.without(units)))

    strata = (np.where(factor > 0, sampling.stratum, -1), int(sampling.stratum.max()) + 1)
    with eagerly():
        if leverage is None:
            leverage = measured_leverage(linear, leave_out, per_round, factor > 0)
        budget = budget or (0 if leverage_suffices(linear, leverage) else per_round)
        surveyed = (sampling.always_refitted, ~sampling.is_designed)
        result = jackknife(linear, leave_out, per_round, leverage, *strata, in_full, budget, *surveyed)
    dfs = np.full(len(result.df), np.inf) if sampling.df_is_designed else result.df
    values, tried = linear.values.tolist(), int(result.refits)
    intervals = _intervals(asked, values, result.influence.variance, dfs)
    estimates = [
        Estimated(value, interval if failed <= most_failed * tried else None, failed=failed, tried=tried)
        for value, interval, failed in zip(values, intervals, result.failed.tolist(), strict=True)
    ]
    derivative = errors_of(asked, statistic, linear).influence
    errors = dataclasses.replace(errors_of(asked, statistic, result.influence), derivative=derivative)
    if not sampling.df_is_designed:
        most_df = np.minimum(errors.most_df, np.sum(factor > 0) - 1)
        errors = dataclasses.replace(errors, most_df=most_df, is_jackknife=True)
    return estimates, errors


def with_intervals(
    asked: Asked, statistic: Statistic, labels: Mapping[Any, bool], refits: Refits, linear: Influence | None = None
) -> EstimateVector:
    """`labels` name the estimates, and say whether each is the log of a ratio. Give `linear` if it is known already."""
    values = statistic.combine(statistic.outputs, np.zeros(statistic.noise_size)).tolist()
    inference, level = asked.options["inference"], float(asked.options["level"])
    if inference == "none":
        each = zip(labels.items(), values, strict=True)
        return EstimateVector({label: Estimated(value, None, is_log) for (label, is_log), value in each}, level)
    if inference == "jackknife":
        found, errors = _jackknife(asked, statistic, linear, refits)
    elif inference == "bootstrap":
        found, errors = _bootstrap(asked, statistic, values)
    else:
        found, errors = _sandwich(asked, statistic, linear)
    estimates = {
        label: one._replace(is_log=labels[label], allowance_share=share(allowed, one.interval))
        for label, one, allowed in zip(labels, found, errors.allowance_variance, strict=True)
    }
    return EstimateVector.of(estimates, level, errors)


def remedy(options: Mapping[str, Any]) -> str:
    """What to try when replicates or refits fail."""
    if options["inference"] == "jackknife":
        return "set inference to 'sandwich'"
    if options["resample"] == "rows" and options["strata"] is None and options["fpc"] is None:
        return "set resample to 'smooth', which never loses a level or an event"
    return "set inference to 'jackknife'"


def replicate_name(options: Mapping[str, Any]) -> str:
    return "bootstrap replicates" if options["inference"] == "bootstrap" else "jackknife refits"
