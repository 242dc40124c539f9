"""The multinomial logit of three or more arms, as each arm's own analysis sees it."""

from typing import Any, NamedTuple

import numpy as np

from padjax._data.design import DesignMatrix
from padjax._engine.arrays import eagerly
from padjax._engine.columns import whiten
from padjax._engine.multinomial import Multinomial
from padjax._engine.types import Both
from padjax._engine.working import OffsetPropensity
from padjax._errors import EstimationError


def fit_multinomial(design: DesignMatrix, arm: np.ndarray, weights: np.ndarray, tilt: str | None) -> Multinomial:
    with eagerly():
        x = whiten([Both(design.values, design.values[:0])], Both(weights / weights.sum(), weights[:0])).source
        model = Multinomial.fitted(x.values, arm, weights, tilt)
        if not model.root.converged:
            raise EstimationError(
                "The multinomial logit of the arms did not converge. Use fewer covariates, or merge rare levels."
            )
    return model


def chances_of(model: Multinomial) -> np.ndarray:
    """Each row's chance of each arm, in the full sample."""
    with eagerly():
        return model.chances(np.ones(len(model.x)))


class Assignment(NamedTuple):
    model: Multinomial  # on the study's rows
    sides: Both[np.ndarray]  # 1 for each arm of its leg's source, and of its target

    def for_transfer(self, masks: Both[np.ndarray], is_linear: bool) -> dict[str, Any]:
        """The fields of a `Transfer` on these rows."""
        with eagerly():
            log_odds, heights = self.model.assigned(chances_of(self.model), self.sides)
        linear = {"propensity_model": OffsetPropensity(), "propensity_offset": masks.map(log_odds.__getitem__)}
        return (linear if is_linear else {}) | ({} if heights is None else {"heights": masks.map(heights.__getitem__)})
