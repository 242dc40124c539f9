"""An estimator that padjax does not have, added the way that docs/contributing.md describes."""

from padjax._engine.arrays import xp
from padjax._engine.estimator import Estimate, Estimator


def estimate(models, _):
    tempered = xp.sqrt(models.propensity.density_ratio.source)
    tempered = tempered / (models.weights.source @ tempered)
    return Estimate((models.weights.source * tempered) @ models.y.source, tempered)


ESTIMATOR = Estimator(
    "toy", "tempered weighting", "Half of the shift is enough.", estimate, models=("propensity",), on_table="any"
)
