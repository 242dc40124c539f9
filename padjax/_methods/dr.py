"""`dr`: E_S[(Y − g) r] + E_T[g]."""

from padjax._engine.arrays import Array
from padjax._engine.estimator import Estimate, Estimator, Models, Prepared
from padjax._methods import moments

EITHER_MODEL = "At least one of the outcome model and the propensity model is right."


def robust_mean(models: Models) -> Array:
    weights, outcome = models.weights, models.outcome
    correction = (weights.source * outcome.residual) @ models.propensity.density_ratio.source
    return correction + weights.target @ outcome.fitted.target


def estimate(models: Models, _: Prepared) -> Estimate:
    return Estimate(robust_mean(models), models.propensity.density_ratio.source)


ESTIMATOR = Estimator(
    "dr", "doubly robust", EITHER_MODEL, estimate, options=("learners",), moments=moments.robust, on_table="linear"
)
