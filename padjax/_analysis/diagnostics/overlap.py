"""A density ratio that shows how far a weighted group overlaps its target, whatever the method."""

import contextlib
from typing import NamedTuple

import numpy as np

from padjax._analysis.diagnostics.weighting import Weighted
from padjax._analysis.fitting.learning import Learnt
from padjax._analysis.planning.study import Study
from padjax._analysis.planning.trimming import density_ratio
from padjax._engine.types import Both
from padjax._errors import EstimationError

_ROWS_PER_COLUMN = 5  # of the smaller group; with fewer, a plain logit would part the groups by chance


class DensityRatio(NamedTuple):
    logs: Both[np.ndarray]  # of the source's and the target's rows
    model: str  # where it comes from


def _logs(ratio: Both[np.ndarray]) -> Both[np.ndarray]:
    return ratio.map(lambda values: np.log(np.maximum(values, 1e-300)))


def _by_the_search(study: Study, learnt: Learnt) -> DensityRatio:
    if _ROWS_PER_COLUMN * (study.propensity_x or study.x).width <= min(map(len, learnt.weights)):
        with contextlib.suppress(EstimationError):
            ratio = density_ratio(learnt.with_logit(study), learnt.weights, "logit")
            return DensityRatio(_logs(ratio), "a logit with learnt terms")
    return DensityRatio(learnt.log_density_ratio, "a logit on learnt terms")


def overlap_ratio(study: Study, group: Weighted) -> DensityRatio:
    assert group.ratio is not None
    leg, models = group.leg, group.leg.answer.models
    model = "the propensity model" if leg.propensities is None else "the learner"
    if models.tilted is not None:
        return DensityRatio(_logs(models.tilted.score.density_ratio), model)
    if not models.propensity_model.shows_overlap and leg.learnt is not None:
        return _by_the_search(study, leg.learnt)
    return DensityRatio(_logs(group.ratio), model)
