"""Each arm's expected outcome on each row, for an interval that holds the covariates fixed.

The estimand of these very rows is the mean of those expectations. It moves with the row weights as the estimate does,
so the difference between the two varies only with the outcomes' noise.
"""

import numpy as np

from padjax._analysis.fitting.routes import LegFit
from padjax._analysis.planning.study import Study
from padjax._engine.arrays import eagerly
from padjax._engine.types import Both


def _from_source(leg: LegFit) -> Both[np.ndarray]:
    models = leg.answer.models
    return Both(models.outcome_model.left_out(models), models.outcome.fitted.target)


def _of_target(study: Study, leg: LegFit, block: int) -> np.ndarray:
    """The target's own outcome, from the same kind of model as the source's."""
    models = leg.answer.models
    expected = models.outcome_model.of_target(models, study.rows.outcome[study.block == block])
    if expected is None:
        assert leg.cross_fitter is not None
        return leg.cross_fitter.outcomes(Both(block, block)).source
    return expected


def expected_outcomes(study: Study, legs: list[LegFit]) -> list[dict[int, np.ndarray]]:
    """For each arm, its expectations on each block of its population."""
    plan, arms = study.plan, []
    with eagerly():
        for arm in plan.arms:
            by_block = {} if arm.legs or arm.own is None else {arm.own: _of_target(study, legs[0], arm.own)}
            for leg in arm.legs:
                by_block |= zip(plan.legs[leg], _from_source(legs[leg]), strict=True)
            arms.append({block: by_block[block] for block in plan.population(arm)})
    return arms
