"""Each arm's expected outcome on each row, for an interval that holds the covariates fixed.

The estimand of these very rows is the mean of those expectations. It moves with the row weights as the estimate does,
so the difference between the two varies only with the outcomes' noise.
"""

import numpy as np

from padjax._analysis.fitting.routes import LegFit
from padjax._analysis.planning.study import Study
from padjax._engine.arrays import eagerly
from padjax._engine.columns import Masked
from padjax._engine.diagnostics import inverse_information
from padjax._engine.families import mean_and_slope
from padjax._engine.models import Observed, Start, regress
from padjax._engine.types import Both


def _left_out(y: np.ndarray, fitted: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """What each row's fit would be without that row, since a fit that has seen a row hides some of its noise."""
    return y - (y - fitted) / (1 - np.clip(leverage, 0.0, 0.8))


def _from_source(leg: LegFit) -> Both[np.ndarray]:
    models = leg.answer.models
    if models.outcome.root is None:
        return models.outcome.fitted
    x = models.x.source if models.ridge is None else Masked(models.x.source, models.ridge.own)
    leverage = models.weights.source * models.outcome.slope.source * x.squares(inverse_information(models))
    return Both(_left_out(models.y.source, models.outcome.fitted.source, leverage), models.outcome.fitted.target)


def _of_target(study: Study, leg: LegFit, block: int) -> np.ndarray:
    """The target's own outcome, from the same kind of model as the source's."""
    models, y = leg.answer.models, study.rows.outcome[study.block == block]
    weights, family = models.weights.target, study.settings.family
    if models.outcome.root is None:
        assert leg.cross_fitter is not None
        return leg.cross_fitter.outcomes(Both(block, block)).source
    if models.ridge is not None:
        x = Masked(models.x.target, models.ridge.other)
        fitted, slope = mean_and_slope(family, x @ models.outcome.root.coefficients)
        return _left_out(y, fitted, weights * models.weights.odds * slope * x.squares(inverse_information(models)))
    columns = models.x.target
    root, solve, _ = regress([Observed(columns, y, weights)], columns.width, family, Start())
    if len(y) < 3 * columns.width or not root.converged:  # too few rows for a model, so allow for no varying effect
        return models.outcome.fitted.target
    fitted, slope = mean_and_slope(family, columns @ root.coefficients)
    return _left_out(y, fitted, weights * slope * columns.squares(solve(np.eye(columns.width))))


def expected_outcomes(study: Study, legs: list[LegFit]) -> list[dict[int, np.ndarray]]:
    """For each arm, its expectations on each block of its population."""
    plan, arms = study.plan, []
    with eagerly():
        for arm in plan.arms:
            if arm.kind == "observed":
                arms.append({arm.at: _of_target(study, legs[0], arm.at)})
            else:
                by_block = dict(zip(plan.legs[arm.at], _from_source(legs[arm.at]), strict=True))
                arms.append({block: by_block[block] for block in plan.population(arm)})
    return arms
