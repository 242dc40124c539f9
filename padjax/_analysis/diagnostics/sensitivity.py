"""Bounds under hidden confounding, after Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022).

A confounder left out of both models biases an arm's mean by at most ρ · √(cf_y · cf_d / (1 − cf_d)) · σ · ν.
"""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from padjax import _methods
from padjax._analysis.estimands.estimand import Estimand
from padjax._analysis.estimands.fitted import Fitted, fit_alone, fit_study
from padjax._analysis.planning.study import Study
from padjax._data.design import DesignMatrix
from padjax._engine.mixing import Arm, Piece, mix
from padjax._errors import EstimationError, InputError
from padjax._inference.intervals import Interval, critical_value
from padjax._inference.sandwich import influence
from padjax._inference.statistic import Outputs
from padjax._text import quote, suggest

STRONGEST = 1 - 1e-9


def bias_factor(cf_y: Any, cf_d: Any, rho: float = 1.0) -> Any:
    return abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))


def why_no_bounds(study: Study) -> str | None:
    if study.times is not None:
        return "These bounds are for an outcome that is seen in full, not for a censored time."
    return study.plan.tilt and (
        f"A hidden confounder would change the very population that {study.plan.tilt} weights describe, so these "
        "bounds do not apply. Set trim instead, with the estimand 'ate'."
    )


class Exposure(Estimand):
    """The statistic behind a sensitivity analysis.

    It holds, for each arm, the mean, the residual variance σ² and the mean square ν² of the weights once scaled to
    mean 1; then the published effect, or 0. An arm that no model touches has σ² = 0.
    """

    @classmethod
    def of(cls, fitted: Fitted) -> "Exposure":
        if reason := why_no_bounds(fitted.study):
            raise EstimationError(reason)
        estimand = fit_alone(fitted)
        parts, noise = list(estimand.parts), np.zeros(estimand.noise_size)
        for at in range(len(fitted.legs)):
            parts[at] = parts[at]._replace(function=dataclasses.replace(estimand.leg(at), with_exposure=True))
        outputs = tuple(part.solve("solved", part.inputs(fitted.study.sampling.weights, noise)) for part in parts)
        if not np.all(np.isfinite(np.concatenate(outputs))):
            raise EstimationError("A sensitivity analysis needs the outcome model, which did not converge.")
        return cls(**vars(dataclasses.replace(estimand, parts=tuple(parts), outputs=outputs)))

    def _spreads(self, arm: Arm, outputs: Outputs) -> list[np.ndarray]:
        """σ² and ν² of an arm with one leg. Its weights are a mix of r and, for its own rows, 1."""
        (leg,), share = arm.legs, 1.0
        exposed = self.leg(leg).read(outputs[leg]).exposed
        assert exposed is not None
        if arm.own is not None:
            own, target = (self.sums(outputs, block).weight for block in self.plan.legs[leg])
            share = mix([Piece(own, 0.0), Piece(target, 1.0)])
        mean, variance = 1 + share * (exposed.ratio_mean - 1), share**2 * (exposed.ratio_square - exposed.ratio_mean**2)
        return [exposed.residual_square, 1 + variance / mean**2]

    def figures(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        plan, values = self.plan, []
        for arm, mean in zip(plan.arms, self.arm_means(next(iter(self.places)), outputs, noise), strict=True):
            values += [mean, *(self._spreads(arm, outputs) if arm.legs else [np.zeros_like(mean), np.ones_like(mean)])]
        return np.stack([*values, self.published_figure(noise) if plan.anchored else 0 * values[0]], axis=-1)


class Bounds:
    """The bounds of one fitted study, on the scale of inference, as functions of the bias factor."""

    def __init__(self, fitted: Fitted, interval: Interval | None) -> None:
        exposure = Exposure.of(fitted)
        self.fitted, self.values = fitted, exposure.combine(exposure.outputs, np.zeros(exposure.noise_size))
        self.covariance = np.zeros((len(self.values),) * 2)
        self.estimate, self.margins = fitted.values[fitted.chosen], None
        if interval is not None:
            self.covariance = influence(exposure, fitted.study.sampling).covariance
            # Scale the sandwich's errors so that, with no confounding, the interval is the result's own.
            sandwich = self._error(self.bound(0.0, 1)[1]) or 1.0
            level = fitted.study.options["level"]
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

        if past(0.0) >= 0 or past(STRONGEST) < 0:
            return 0.0 if past(0.0) >= 0 else 1.0
        return float(bisect(past, 0.0, STRONGEST, xtol=1e-12))

    def strength_of(self, names: tuple[Hashable, ...]) -> tuple[float, float]:
        """The cf_y and cf_d of observed covariates, from a fit without them, as DoubleML defines its benchmark."""
        study = self.fitted.study
        for name in names:
            if name not in study.formulas.covariates:
                raise InputError(
                    f"The benchmark {quote(name)} is not a covariate. {suggest(name, study.formulas.covariates)}"
                )

        def without(design: DesignMatrix) -> DesignMatrix:
            return design.take([at for at, sources in enumerate(design.sources) if not sources.intersection(names)])

        # The same kind of working models, under the simplest method that has them. The scale is beside the point
        # here, and the short fit's means need not suit it.
        answer = self.fitted.legs[0].answer
        method = answer.method if answer.method.learnt or study.learners else _methods.find("ps")
        long = dataclasses.replace(
            study,
            question=dataclasses.replace(study.question, plan=study.plan._replace(scale="difference")),
            options={**study.options, "basis": "standard", "conditional": False},
            settings=study.settings.only([method]),
            basis=None,
            notes=[],
        )
        propensity_x = study.propensity_x and without(study.propensity_x)
        short = dataclasses.replace(
            long, x=without(study.x), propensity_x=propensity_x, covariates=without(study.covariates)
        )
        # The short fit has no check against trees, whose gain must not pass for the benchmark's.
        own = self if self.fitted.unchecked is None else Bounds(fit_study(long), None)
        with_them, without_them = (one.values[:-1].reshape(-1, 3) for one in (own, Bounds(fit_study(short), None)))
        modelled = with_them[:, 1] > 0
        cf_y = np.max(without_them[modelled, 1] / with_them[modelled, 1] - 1, initial=0.0)
        return float(cf_y), float(np.max(with_them[:, 2] / without_them[:, 2] - 1, initial=0.0))
