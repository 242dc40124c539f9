"""The estimates of a user's own function of row weights, and checks that its standard errors can be trusted."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from padjax._data.rows import Rows
from padjax._data.units import origins, sampling_of, unit_keys
from padjax._errors import EstimationError, InputError
from padjax._inference.estimates import EstimateVector
from padjax._inference.intervals import MOST_FAILED
from padjax._inference.jackknife import MOST_REFITS, round_size
from padjax._inference.procedures import Asked, Refits, remedy, replicate_name, with_intervals
from padjax._inference.reading import has_steps
from padjax._inference.sampling import Sampling
from padjax._inference.sandwich import Influence, influence, prepare_influence, row_derivatives
from padjax._inference.statistic import Outputs, Part, Refitter, Statistic
from padjax._inference.tracing import differentiating
from padjax._inference.user_function import Traced, UserFunction
from padjax._options import Options
from padjax._text import listing, quote

# The share by which each weight moves up or down, and how much of the usual change the derivative may miss.
# A small move shows a step that is crossed all the time. A heap in the data may be a standard error away.
_NUDGES = ((0.1, 0.1),) * 3 + ((0.8, 0.25),) * 10
_ROUNDING = 1e-9  # of an estimate, with room for a solver's tolerance


@dataclasses.dataclass(frozen=True)
class _Own(Statistic):
    @classmethod
    def of(cls, function: UserFunction, values: np.ndarray) -> "_Own":
        return cls((Part(function, (0,)),), (values,), (), 0)

    def figures(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        return outputs[0]


class UserEstimates(NamedTuple):
    vector: EstimateVector
    asked: Asked
    rough: Sequence[Hashable] = ()  # those that do not move as their derivatives say
    fixed: Sequence[Hashable] = ()  # those that do not move at all


class _Derivative(NamedTuple):
    linear: Influence
    is_flat: np.ndarray
    is_rough: np.ndarray


def _chosen(labels: Sequence[Hashable], mask: np.ndarray) -> list[Hashable]:
    return [labels[at] for at in np.flatnonzero(mask).tolist()]


def _checked_derivative(statistic: _Own, function: UserFunction, sampling: Sampling) -> _Derivative:
    """JAX gives a step, such as a quantile's or an indicator's, a slope of 0. So see how the estimates really move."""
    with differentiating():
        by_row, _ = derivatives = row_derivatives(statistic, sampling)
    spread, rounding = np.linalg.norm(by_row, axis=1), _ROUNDING * np.abs(statistic.outputs[0])
    is_rough, random = np.zeros(len(spread), bool), np.random.default_rng(0)
    for nudge, unexplained in _NUDGES if has_steps(function.traced.jaxpr) else ():
        moves = random.choice([-nudge, nudge], sampling.rows)
        up, down = (function.solved(sampling.weights[0] * (1 + side * moves))[0] for side in (1, -1))
        is_rough |= np.abs((up - down) / 2 - by_row @ moves) > unexplained * nudge * spread + rounding
    return _Derivative(influence(statistic, sampling, derivatives), spread <= 1e-4 * rounding, is_rough)


def _by_derivative(statistic: _Own, function: UserFunction, asked: Asked) -> UserEstimates:
    labels, sampling = function.traced.labels, asked.sampling
    if asked.options["inference"] == "jackknife":  # so that its refits compile beside the derivative
        with differentiating():
            prepare_influence(statistic, sampling)
        Refitter(statistic, sampling.weights, round_size(sampling.rows)).prepare()
    linear, is_flat, is_rough = _checked_derivative(statistic, function, sampling)
    if unknown := _chosen(labels, ~np.isfinite(linear.variance)):
        raise EstimationError(
            f"The derivative in the weights is not finite for {listing(unknown)}. Look for a square root or a log of "
            "0, also in the unused side of a jnp.where, or set inference to 'bootstrap'."
        )
    if steps := _chosen(labels, is_flat & is_rough):
        raise EstimationError(
            f"The derivative in the weights is 0 for {listing(steps)}, which moves in steps, as a quantile does. "
            "Neither the sandwich nor the jackknife is valid then. Set inference to 'bootstrap'."
        )
    refits = Refits(in_full=len(sampling) <= MOST_REFITS)
    vector = with_intervals(asked, statistic, dict.fromkeys(labels, False), refits, linear)
    return UserEstimates(vector, asked, _chosen(labels, is_rough))


def _by_bootstrap(statistic: _Own, function: UserFunction, asked: Asked) -> UserEstimates:
    """The result cannot hold the function, so the derivative that `joint` may want is taken now, if there is one."""
    units = np.full((len(function.traced.labels), len(asked.keys)), np.nan)
    try:
        with differentiating():
            prepare_influence(statistic, asked.sampling)
    except InputError:
        is_differentiable = False
    else:
        is_differentiable = True
    vector = with_intervals(asked, statistic, dict.fromkeys(function.traced.labels, False), Refits())
    if is_differentiable:
        linear, is_flat, is_rough = _checked_derivative(statistic, function, asked.sampling)
        varies = np.sqrt(np.diag(vector.covariance)) > _ROUNDING * np.abs(linear.values)
        units = np.where((is_rough | (is_flat & varies))[:, None], np.nan, linear.units)
    return UserEstimates(vector.with_errors(influence=units, draws=asked.draws), asked)


def _check_units(sampling: Sampling, options: Options) -> None:
    if len(np.unique(sampling.unit[0])) < 2 and options["inference"] != "none":
        unit = "row" if options["cluster"] is None else f"cluster of {quote(options['cluster'])}"
        raise InputError(f"The data has only one {unit}, so no variance can be estimated.")


def _shares(rows: Rows, sampling: Sampling) -> np.ndarray | None:
    unit = sampling.unit[0]
    return None if any(rows.surveys) else 1 / (rows.weights * np.bincount(unit)[unit] * len(sampling))


def _check_errors(found: UserEstimates) -> UserEstimates:
    estimates, options = found.vector.estimates, found.asked.options
    if lost := [label for label, one in estimates.items() if one.interval is None]:
        worst = max(estimates.values(), key=lambda one: one.failed)
        raise EstimationError(
            f"{worst.failed:,} of {worst.tried:,} {replicate_name(options)} had no finite value for {listing(lost)}, "
            f"which is more than {MOST_FAILED:.0%}. A rare level is the usual cause. Merge rare levels, or "
            f"{remedy(options)}."
        )
    fixed = [label for label, one in estimates.items() if one.interval and one.interval.se <= 1e-13 * abs(one.value)]
    if len(fixed) == len(estimates):
        raise EstimationError(
            "No estimate changes with the weights, so every standard error would be 0. Use the weights in each sum and "
            "mean over the rows. For a quantile, set inference to 'bootstrap'."
        )
    return found._replace(fixed=fixed)


def _estimate(traced: Traced, rows: Rows, asked: Asked) -> UserEstimates:
    values, function = UserFunction.of(traced, rows.position, _shares(rows, asked.sampling)).solved(rows.weights)
    if lost := _chosen(traced.labels, ~np.isfinite(values)):
        cause = "Look for a missing value in the arrays that it reads, even in a row of weight 0, or a division by 0."
        if not all(np.isfinite(root).all() for root in function.roots):
            cause = (
                "core.solve found no root, or its Jacobian is singular there. Look for a missing value, collinear "
                "columns, perfect prediction or an equation that is a step function. Or centre columns such as a year, "
                "and start each parameter nearer its value."
            )
        raise EstimationError(f"The function is not finite for {listing(lost)}. {cause}")
    statistic = _Own.of(function, values)
    if asked.options["inference"] == "none":
        return UserEstimates(with_intervals(asked, statistic, dict.fromkeys(traced.labels, False), Refits()), asked)
    procedure = _by_bootstrap if asked.options["inference"] == "bootstrap" else _by_derivative
    found = _check_errors(procedure(statistic, function, asked))
    return found._replace(vector=found.vector.with_errors(origins=(*origins(rows, asked.sampling, [0]),)))


def estimate(function: Callable[[Any], Any], rows: Rows, options: Options) -> UserEstimates:
    sampling = sampling_of(rows, rows.weights, [0], False)
    _check_units(sampling, options)
    traced = Traced(function, len(rows.tables[0].index))
    try:
        return _estimate(traced, rows, Asked(sampling, options, unit_keys(rows, sampling, [0]), [0]))
    finally:
        traced.release()
