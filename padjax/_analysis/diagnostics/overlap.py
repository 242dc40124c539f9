"""A density ratio that shows how far a weighted group overlaps its target, whatever the method."""

import contextlib
from typing import NamedTuple

import numpy as np

from padjax._analysis.diagnostics.weighting import Weighted
from padjax._analysis.fitting.learning import Learnt
from padjax._analysis.fitting.legs import take_rows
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


def _beside_the_sieve(study: Study, group: Weighted, learnt: Learnt) -> DensityRatio:
    """The sieve's own r has a heavy ridge, and would show any two groups as alike.

    Its search for what tells the groups apart finds bends, but drops weak covariates. A logit on both misses neither.
    """
    design, searched = study.propensity_x or study.x, learnt.log_density_ratio
    if _ROWS_PER_COLUMN * design.width <= min(map(len, searched)):
        sides = zip((group.overlap.source, group.overlap.target), searched, strict=True)
        x = Both(*(np.column_stack([take_rows(design.values, rows), logit]) for rows, logit in sides))
        with contextlib.suppress(EstimationError):
            return DensityRatio(_logs(density_ratio(x, learnt.weights, "logit")), "a logit with learnt terms")
    return DensityRatio(searched, "a logit on learnt terms")


def overlap_ratio(study: Study, group: Weighted) -> DensityRatio:
    assert group.ratio is not None
    leg, models = group.leg, group.leg.answer.models
    model = "the propensity model" if leg.propensities is None else "the learner"
    if models.tilted is not None:
        return DensityRatio(_logs(models.tilted.score.density_ratio), model)
    if models.ridge is not None and leg.learnt is not None and leg.propensities is None:
        return _beside_the_sieve(study, group, leg.learnt)
    return DensityRatio(_logs(group.ratio), model)
