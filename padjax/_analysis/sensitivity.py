"""Bounds under hidden confounding, after Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022).

A confounder left out of both models biases an arm's mean by at most ρ · √(cf_y · cf_d / (1 − cf_d)) · σ · ν.
"""

import dataclasses
import math
import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import jax
import numpy as np

from padjax._analysis.fitting import Fitted, fit_study
from padjax._data.design import Design
from padjax._errors import EstimationError, InputError
from padjax._inference.intervals import Interval, critical_value
from padjax._inference.sandwich import Influence, compiled_influence
from padjax._inference.scope import float64
from padjax._text import listing, number, paragraph, quote, suggest
from padjax.core._estimands import Exposure

_STRONGEST = 1 - 1e-9


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """How far a hidden confounder could move an estimate. Ratios are reported as ratios.

    Attributes:
        cf_y: the share of the outcome's residual variance that the confounder explains, at most, in each arm.
        cf_d: the share of the true weights' mean square that is lost by leaving it out, at most, in each arm.
        rho: the correlation between those two errors; 1 is the worst case.
        bounds: the lowest and highest estimate that such a confounder allows.
        ci: the bounds widened for sampling error, or None if the result has no interval.
        null: the value that the robustness values aim at.
        robustness_value: the cf_y = cf_d at which the bounds first reach `null`; 1 if none does.
        robustness_value_ci: the same for `ci`.
        benchmark: the covariates whose strength set `cf_y` and `cf_d`, if any.
    """

    __module__ = "padjax"

    estimate: float
    cf_y: float
    cf_d: float
    rho: float
    bounds: tuple[float, float]
    ci: tuple[float, float] | None
    null: float
    robustness_value: float
    robustness_value_ci: float | None
    benchmark: tuple[Hashable, ...]

    def __repr__(self) -> str:
        like = f", as set by {listing(self.benchmark)}" if self.benchmark else ""
        bounds = (
            f"A hidden confounder that explains {self.cf_y:.1%} of the outcome's residual variance and {self.cf_d:.1%} "
            f"of the weights' variation{like} (rho = {self.rho:g}), could move the estimate from "
            f"{number(self.estimate)} to between {number(self.bounds[0])} and {number(self.bounds[1])}"
        )
        robustness = (
            f"Robustness value: it would need to explain {self.robustness_value:.1%} of both to reach {self.null:g}"
        )
        if self.ci is not None:
            bounds += f", or {number(self.ci[0])} to {number(self.ci[1])} with sampling error"
            robustness += f", and {self.robustness_value_ci:.1%} for the interval to reach it"
        return f"{paragraph(bounds + '.')}\n{paragraph(robustness + '.')}"


def bias_factor(cf_y: Any, cf_d: Any, rho: float = 1.0) -> Any:
    return abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))


def _exposure(fitted: Fitted) -> Influence:
    with float64():
        estimand = fitted.estimand.with_methods(fitted.estimand.methods[:1])
        found = jax.device_get(compiled_influence(Exposure(estimand), fitted.units))
    if not np.all(np.isfinite(found.values)):
        raise EstimationError("A sensitivity analysis needs the outcome model, which did not converge.")
    return found


class Bounds:
    """The bounds of one fitted study, on the scale of inference, as functions of the bias factor."""

    def __init__(self, fitted: Fitted, interval: Interval | None) -> None:
        found = _exposure(fitted)
        self.fitted, self.values = fitted, np.asarray(found.values)
        self.covariance = np.asarray(found.units @ found.units.T + found.noise @ found.noise.T)
        self.estimate, self.margins = float(fitted.values[0]), None
        if interval is not None:
            # Scale the sandwich's errors so that, with no confounding, the interval is the result's own.
            sandwich = self._error(self.bound(0.0, 1)[1]) or 1.0
            level = fitted.study.options.level
            usual = float(critical_value(level, interval.df)) * interval.se
            sides = {-1: self.estimate - interval.low, 1: interval.high - self.estimate}
            self.margins = {side: (margin if margin > 0 else usual) / sandwich for side, margin in sides.items()}

    def _error(self, gradient: np.ndarray) -> float:
        return math.sqrt(max(gradient @ self.covariance @ gradient, 0.0))

    def bound(self, factor: float, side: int) -> tuple[float, np.ndarray]:
        """The lower (-1) or upper (1) bound, and its gradient in the entries of `Exposure`."""
        scale, total, gradient = self.fitted.study.plan.scale, -self.values[-1], []
        for sign, (mean, variance, square) in zip((1, -1), self.values[:-1].reshape(-1, 3), strict=False):
            push = sign * side * factor * math.sqrt(variance * square)
            moved, slope = mean + push, 1.0
            if scale != "difference":
                rest = 1 - moved if scale == "odds_ratio" else 1.0
                if moved <= 0 or rest <= 0:
                    return side * math.inf, np.zeros(len(self.values))
                moved, slope = math.log(moved / rest), 1 / (moved * rest)
            total += sign * moved
            by_variance = push / (2 * variance) if variance else 0.0
            gradient += [sign * slope * part for part in (1.0, by_variance, push / (2 * square))]
        return float(total), np.array([*gradient, -1.0])

    def limit(self, factor: float, side: int, with_error: bool = False) -> float:
        value, gradient = self.bound(factor, side)
        return value + side * self.margins[side] * self._error(gradient) if with_error and self.margins else value

    def robustness_value(self, null: float, rho: float, with_error: bool) -> float:
        from scipy.optimize import bisect

        side = -1 if self.estimate > null else 1

        def past(share: float) -> float:
            return math.atan(side * (self.limit(bias_factor(share, share, rho), side, with_error) - null))

        if past(0.0) >= 0 or past(_STRONGEST) < 0:
            return 0.0 if past(0.0) >= 0 else 1.0
        return float(bisect(past, 0.0, _STRONGEST, xtol=1e-12))

    def strength_of(self, names: tuple[Hashable, ...]) -> tuple[float, float]:
        """The cf_y and cf_d of observed covariates, from a fit without them, as DoubleML defines its benchmark."""
        study = self.fitted.study
        for name in names:
            if name not in study.models.covariates:
                raise InputError(
                    f"The benchmark {quote(name)} is not a covariate. {suggest(name, study.models.covariates)}"
                )

        def without(design: Design) -> Design:
            return design.take([at for at, sources in enumerate(design.sources) if not sources.intersection(names)])

        short = dataclasses.replace(
            study,
            settings=dataclasses.replace(study.settings, methods=("ps",), variance="family"),
            x=without(study.x),
            propensity_x=study.propensity_x and without(study.propensity_x),
            basis=None,
            notes=[],
        )
        # The scale is beside the point here, and the short fit's means need not suit it.
        plan = study.plan._replace(scale="difference")
        short = dataclasses.replace(short, question=dataclasses.replace(study.question, plan=plan))
        with float64():
            values = _exposure(fit_study(short, self.fitted.shape)).values
        long, without_them = self.values[:-1].reshape(-1, 3), np.asarray(values)[:-1].reshape(-1, 3)
        modelled = long[:, 1] > 0
        cf_y = np.max(without_them[modelled, 1] / long[modelled, 1] - 1, initial=0.0)
        return float(cf_y), float(np.max(long[:, 2] / without_them[:, 2] - 1, initial=0.0))


def _check_share(name: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must lie between {low:g} and {round(high):g}, not {quote(value)}.")
    return float(value)


def analyse(
    bounds: Bounds,
    cf_y: float | None,
    cf_d: float | None,
    rho: float,
    benchmark: Any,
    strength: float,
    null: float | None,
) -> Sensitivity:
    logged = bounds.fitted.study.plan.scale != "difference"
    names: tuple[Hashable, ...] = ()
    if benchmark is not None:
        if cf_y is not None or cf_d is not None:
            raise InputError("A benchmark sets cf_y and cf_d. Give either the benchmark or those two.")
        if not isinstance(strength, numbers.Real) or not 0 < strength < math.inf:
            raise InputError(f"strength must be a number above 0, not {quote(strength)}.")
        names = tuple(benchmark) if isinstance(benchmark, Iterable) and not isinstance(benchmark, str) else (benchmark,)
        cf_y, cf_d = (strength * share for share in bounds.strength_of(names))
        if cf_d >= 1:
            raise EstimationError(
                f"A confounder {strength:g} times as strong as {listing(names)} would account for all of the weights' "
                f"variation (cf_d = {cf_d:.2f}), so there is no bound. Try a strength below {strength / cf_d:.2g}."
            )
        cf_y = min(cf_y, 1.0)
    elif strength != 1:
        raise InputError("strength applies only with a benchmark.")
    cf_y = _check_share("cf_y", 0.03 if cf_y is None else cf_y, 0, 1)
    cf_d = _check_share("cf_d", 0.03 if cf_d is None else cf_d, 0, _STRONGEST)
    factor = bias_factor(cf_y, cf_d, _check_share("rho", rho, -1, 1))
    null = float(logged) if null is None else null
    if not isinstance(null, numbers.Real) or not (0 if logged else -math.inf) < null < math.inf:
        raise InputError(f"null must be a finite number, above 0 for a ratio, not {quote(null)}.")

    def shown(value: float) -> float:
        return math.exp(min(value, 700)) if logged and value < math.inf else value

    def pair(with_error: bool) -> tuple[float, float]:
        return shown(bounds.limit(factor, -1, with_error)), shown(bounds.limit(factor, 1, with_error))

    aim, has_error = math.log(null) if logged else float(null), bounds.margins is not None
    return Sensitivity(
        estimate=shown(bounds.estimate),
        cf_y=cf_y,
        cf_d=cf_d,
        rho=float(rho),
        bounds=pair(False),
        ci=pair(True) if has_error else None,
        null=float(null),
        robustness_value=bounds.robustness_value(aim, rho, False),
        robustness_value_ci=bounds.robustness_value(aim, rho, True) if has_error else None,
        benchmark=names,
    )
