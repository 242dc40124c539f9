"""A published outcome or effect, as a figure with a standard error."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from padjax._analysis.planning.follow_up import Times
from padjax._data.aggregate import Aggregate
from padjax._data.bases import is_zero_one
from padjax._data.survival import Survival
from padjax._errors import InputError
from padjax._text import quote

_FEW_EVENTS = 5
_ROUNDING = 0.05


class Published(NamedTuple):
    """An outcome's mean, or an effect on the scale of inference."""

    value: float = 0.0
    se: float = 0.0
    exact_limit: float | None = None  # the binomial limit that `se` was widened to reach
    arms: Mapping[str, Times] = {}  # the reconstructed rows behind it


def _widened(share: float, n: float, level: float) -> Published:
    """With an error that reaches Clopper and Pearson's limit, on the side away from the nearer of 0 and 1."""
    from scipy import special

    events = min(share, 1 - share) * n
    limit = float(special.betaincinv(events + 1, n - events, (1 + level) / 2))
    limit = limit if share < 0.5 else 1 - limit
    return Published(float(share), abs(limit - share) / special.ndtri((1 + level) / 2), limit)


def _check_sd_of_share(mean: float, sd: float, n: float, binary: bool) -> None:
    """The mean of a 0/1 outcome fixes its SD, and no outcome between 0 and 1 varies more."""
    implied = math.sqrt(mean * (1 - mean))
    is_too_large = sd > implied * math.sqrt(n / (n - 1)) + _ROUNDING
    if binary and (is_too_large or sd < 0.7 * implied - _ROUNDING):
        raise InputError(
            f"The outcome is 0/1, so a share of {mean:g} has an SD of {implied:.2g}, not {sd:g}. Leave outcome_sd out."
        )
    if is_too_large:
        raise InputError(
            f"The outcome is a share, so with a mean of {mean:g} its SD is at most {implied:.2g}, not {sd:g}. If that "
            "is in percentage points, divide it by 100."
        )


def published_outcome(table: Aggregate, y: np.ndarray, family: Any, scale: str, level: float) -> Published:
    mean, sd, binary = table.outcome_mean, table.outcome_sd, is_zero_one(y)
    assert mean is not None
    if (binary or family == "binomial" or scale == "odds_ratio") and not 0 <= mean <= 1:
        kind = "0/1" if binary else "a share"
        raise InputError(f"The outcome is {kind}, so outcome_mean must be a share from 0 to 1, not {mean:g}.")
    if family == "poisson" and mean < 0:
        raise InputError(f"The outcome is a count, so outcome_mean cannot be {mean:g}.")
    if sd is not None and (binary or family == "binomial"):
        _check_sd_of_share(mean, sd, table.n, binary)
    # A count of 0 for everyone is also a share of 0 with any event.
    has_no_events = mean == 0 and not sd and bool(np.all((y >= 0) & (y % 1 == 0)))
    if not (binary or has_no_events):
        if sd is None:
            raise InputError("The Aggregate needs outcome_sd, or the published mean's error cannot enter the interval.")
        return Published(float(mean), sd / math.sqrt(table.n))
    se = (math.sqrt(mean * (1 - mean)) if sd is None else sd) / math.sqrt(table.n)
    if scale != "difference" or min(mean, 1 - mean) * table.n >= _FEW_EVENTS:
        return Published(float(mean), se)
    # With so few events the usual error is far too small, and with none it is 0.
    return _widened(mean, table.n, level)


def check_published_survival(table: Aggregate, outcome: Survival, scale: str) -> None:
    if table.outcome_mean is not None:
        raise InputError(
            "With a Survival outcome, an unanchored comparison needs the published arm's reconstructed rows. Give the "
            "Aggregate its outcomes in place of outcome_mean."
        )
    limit = outcome.horizon if outcome.measure == "rmst" else 1.0
    if table.effect is not None and scale == "difference" and limit is not None and abs(table.effect) > limit:
        raise InputError(
            f"An effect of {table.effect:g} is impossible as a difference in {outcome.label}. Check its units and, if "
            "it is a hazard ratio, set scale to 'hazard_ratio'."
        )


def published_effect(table: Aggregate, y: np.ndarray, family: Any, scale: str) -> Published:
    effect, se = table.effect, table.effect_se
    assert effect is not None and se is not None
    if scale != "difference":
        if effect <= 0:
            raise InputError(f"On the scale {quote(scale)}, effect must be the ratio itself, above 0, not {effect:g}.")
        return Published(math.log(effect), float(se))
    # Two shares differ by at most 1, and even from two people an arm their difference has an error of at most a half.
    if (is_zero_one(y) or family == "binomial") and (abs(effect) > 1 or se > 0.5):
        raise InputError(
            f"The outcome is a share, so an effect of {effect:g} with effect_se {se:g} is impossible as a difference. "
            "If those are percentage points, divide both by 100. If the effect is a ratio, set scale."
        )
    return Published(float(effect), float(se))
