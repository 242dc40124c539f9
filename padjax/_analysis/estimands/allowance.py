"""How much of each figure's variance is an allowance for bias, and not sampling error."""

from collections.abc import Sequence

import numpy as np

from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.uncertainty import Spread, Uncertainty
from padjax._inference.sandwich import combination_slopes
from padjax._inference.statistic import Statistic


def allowance_shares(statistic: Statistic, spreads: Sequence[Spread], first: int = 0) -> list[float]:
    """For the statistic's leading figures. Its noise stands for the allowance from `first` on."""
    variances = np.sum(combination_slopes(statistic)[-1][:, first:] ** 2, axis=1)
    errors = [spread.interval.se if spread.interval else 0.0 for spread in spreads]
    return [min(float(variance) / se**2, 1.0) if se else 0.0 for variance, se in zip(variances, errors, strict=False)]


def shares_by_entry(fitted: Fitted, uncertainty: Uncertainty) -> dict[Entry, float]:
    """Empty where there is no allowance, or no interval."""
    estimand = fitted.estimand
    if not any(leg.allowance for leg in fitted.legs) or uncertainty.spreads[fitted.chosen].interval is None:
        return {}
    spreads = [uncertainty.spreads[entry] for entry in estimand.entries]
    return dict(zip(estimand.entries, allowance_shares(estimand, spreads, estimand.target_noise), strict=True))
