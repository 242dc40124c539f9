"""`or`: E_T[g]."""

from padjax._engine.arrays import xp
from padjax._engine.estimator import Estimate, Estimator, Models, Prepared
from padjax._methods import moments


def estimate(models: Models, _: Prepared) -> Estimate:
    implied_weights = models.x.source @ models.outcome.reach
    return Estimate(xp.sum(models.weights.target * models.outcome.fitted.target), implied_weights)


ESTIMATOR = Estimator(
    "or",
    "outcome regression",
    "The outcome model is right.",
    estimate,
    models=("outcome",),
    moments=moments.predicted,
    on_table="linear",
)
