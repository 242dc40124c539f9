"""Standard errors and intervals for every entry of a fitted study's statistic."""

from typing import NamedTuple

import jax
import numpy as np

from padjax._analysis.fitting import Fitted
from padjax._errors import EstimationError
from padjax._inference.bootstrap import draw_replicates
from padjax._inference.intervals import MOST_FAILED, Interval, from_draws, symmetric
from padjax._inference.jackknife import jackknife
from padjax._inference.programs import Program
from padjax._inference.sandwich import compiled_influence
from padjax._text import count, quote


class Uncertainty(NamedTuple):
    intervals: list[Interval | None]  # None with no inference, and for another method that too often failed
    failed: int = 0  # the chosen method's replicates or refits
    refits: int = 0


def _too_many_failures(fitted: Fitted, failed: np.ndarray, total: int, what: str, remedy: str) -> np.ndarray:
    """Which entries have no variance. If the chosen method's is one, that is an error."""
    unknown = failed > MOST_FAILED * total
    if unknown[0]:
        raise EstimationError(
            f"{failed[0]:,} of {total:,} {what} had no solution, which is more than {MOST_FAILED:.0%}. A rare level "
            f"or thin overlap is the usual cause. Merge rare levels, use fewer covariates, or {remedy}."
        )
    for method, lost, none in zip(fitted.estimand.methods[1:], failed[1:], unknown[1:], strict=False):
        if none or lost > failed[0]:
            fate = "so the table omits it" if none else "and its standard error in the table may be too small"
            fitted.study.notes.append(f"For {quote(method)}, {lost:,} of {total:,} {what} had no solution, {fate}.")
    return unknown


def _bootstrap(fitted: Fitted) -> Uncertainty:
    options = fitted.study.options
    draws = draw_replicates(
        fitted.estimand,
        fitted.units,
        options.replicates,
        options.seed,
        options.resample,
        options.client,
        options.progress,
    )
    solved = np.isfinite(draws)
    failed = np.sum(~solved, axis=0)
    smooth = "set resample to 'smooth', which never loses a level"
    remedy = smooth if options.resample == "rows" else "set inference to 'jackknife'"
    unknown = _too_many_failures(fitted, failed, len(draws), "bootstrap replicates", remedy)
    if failed[0]:
        fitted.study.notes.append(
            f"{failed[0]:,} of {len(draws):,} bootstrap replicates failed and were left out, so the interval may be "
            f"too narrow. To avoid that, {remedy}."
        )
    intervals = [
        None if none else from_draws(value, column[kept], options.level, options.interval)
        for value, column, kept, none in zip(fitted.values.tolist(), draws.T, solved.T, unknown, strict=True)
    ]
    return Uncertainty(intervals, int(failed[0]))


_jackknife = Program(jackknife)


def quantify(fitted: Fitted) -> Uncertainty:
    """Call inside `float64()`."""
    options, size = fitted.study.options, len(fitted.values)
    if options.inference == "none":
        return Uncertainty([None] * size)
    if options.inference == "bootstrap":
        return _bootstrap(fitted)
    found = compiled_influence(fitted.estimand, fitted.units)
    dfs, unknown, failed, refits = np.full(size, np.inf), np.zeros(size, bool), np.zeros(size, int), 0
    if options.inference == "jackknife":
        found, dfs, refits, failed = jax.device_get(_jackknife(fitted.estimand, fitted.units, found, fitted.leverage))
        units = len(fitted.unit_labels)
        unknown = _too_many_failures(fitted, failed, units, "jackknife refits", "set inference to 'sandwich'")
        if failed[0]:
            fitted.study.notes.append(
                f"In {count(int(failed[0]), 'jackknife refit')}, leaving out one unit left no solution, so the "
                "estimate rests on that unit. Its derivative stood in, and the interval may be too narrow."
            )
    errors = np.sqrt(jax.device_get(found).variance)
    if not np.all(np.isfinite(errors)):
        raise EstimationError("The standard error is not finite. Look for extreme values, or try the bootstrap.")
    rows = zip(fitted.values.tolist(), errors.tolist(), dfs.tolist(), unknown, strict=True)
    intervals = [None if none else symmetric(value, se, options.level, df) for value, se, df, none in rows]
    return Uncertainty(intervals, int(failed[0]), int(refits))
