"""The E-value of VanderWeele and Ding (2017).

It is the least risk ratio that a hidden confounder must have with both the treatment and the outcome, to explain a
ratio away.
"""

import math

import numpy as np

from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import Fitted
from padjax._engine.survival.timeline import EVENT
from padjax._inference.intervals import Interval

_RARE = 0.15  # under this risk in both arms, an odds ratio or a hazard ratio is taken as a risk ratio
_LARGEST_LOG = 300.0


def applies(fitted: Fitted) -> bool:
    """An anchored comparison is a ratio of two ratios, and the bound needs an outcome that is never negative."""
    study = fitted.study
    seen = [own.observed for own in study.imputed] or [study.rows.outcome]
    is_positive = study.times is not None or not any(np.any(values < 0) for values in seen)
    return study.plan.is_logged and not study.plan.anchored and is_positive


def _is_rare(fitted: Fitted) -> bool:
    """For a hazard ratio it goes by the share of rows with the event, and otherwise by the adjusted risks."""
    study = fitted.study
    if study.times is not None and study.plan.scale == "hazard_ratio":
        limit = study.times.outcome.horizon or math.inf
        return all(np.mean((arm.ending == EVENT) & (arm.time <= limit)) < _RARE for arm in study.times.arms)
    return all(fitted.values[Entry("arm", arm)] < _RARE for arm in (0, 1))


def _risk_ratio(fitted: Fitted, log_ratio: float) -> float:
    ratio, scale = math.exp(np.clip(log_ratio, -_LARGEST_LOG, _LARGEST_LOG)), fitted.study.plan.scale
    if scale == "ratio" or _is_rare(fitted):
        return ratio
    root, half = math.sqrt(ratio), math.log(0.5)
    return root if scale == "odds_ratio" else math.expm1(half * root) / math.expm1(half / root)


def e_values(fitted: Fitted, interval: Interval | None, log_null: float) -> tuple[float, float | None]:
    """For the estimate, and for the end of its interval that is nearer the null."""

    def needed(log_ratio: float) -> float:
        ratio = _risk_ratio(fitted, log_ratio) / _risk_ratio(fitted, log_null)
        ratio = max(ratio, 1 / ratio)
        return ratio + math.sqrt(ratio * (ratio - 1))

    return needed(fitted.values[fitted.chosen]), interval and needed(min(max(log_null, interval.low), interval.high))
