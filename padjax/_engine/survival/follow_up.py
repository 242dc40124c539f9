"""One arm's Cox models and horizons, as a function of the row weights."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from padjax._engine.arrays import Array, for_each
from padjax._engine.legs import Widen
from padjax._engine.roots import Stage
from padjax._engine.survival.cox import CoxModels
from padjax._engine.survival.curves import product_limit
from padjax._engine.survival.pseudo import Outcomes, Window, outcomes


class FollowUp(NamedTuple):
    """Rows of other blocks count in no fit, and get predictions. Each method's result has the horizons first."""

    cox: CoxModels
    windows: Window  # one for each horizon

    @property
    def known(self) -> Array:
        return self.cox.timeline.known

    @property
    def width(self) -> int:
        return self.cox.x.width

    @property
    def copies(self) -> int:
        """A Cox regression holds each replicate's own running sums of every column."""
        return 2 + self.width

    def outcomes(self, weights: Array) -> Outcomes:
        hazards = self.cox.fit(weights)
        return for_each(lambda window: outcomes(self.cox.timeline, hazards, window), self.windows)

    def product_limit(self, weights: Array) -> Array:
        return for_each(product_limit(self.cox.timeline, weights).mean, self.windows.measure)[:, 0]

    def at_stage(self, stage: Stage) -> "FollowUp":
        return self._replace(cox=dataclasses.replace(self.cox, stage=stage))

    def padded(self, pad: Callable[[np.ndarray], np.ndarray], widen: Widen) -> "FollowUp":
        cox = self.cox.padded(pad, widen(self.width))
        return FollowUp(cox, self.windows.padded(len(cox.timeline.times)))
