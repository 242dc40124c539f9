"""`ps`: E_S[r Y] / E_S[r]."""

from padjax._engine.arrays import xp
from padjax._engine.estimator import Estimate, Estimator, Models, Prepared
from padjax._methods import moments


def estimate(models: Models, _: Prepared) -> Estimate:
    ratio = models.propensity.density_ratio.source
    tilted = models.weights.source * ratio
    return Estimate(tilted @ models.y.source / xp.sum(tilted), ratio)


ESTIMATOR = Estimator(
    "ps",
    "propensity weighting",
    "The propensity model is right.",
    estimate,
    models=("propensity",),
    moments=moments.weighted,
    normalised=True,  # as Stata's `teffects ipw` is
    on_table="any",
)
