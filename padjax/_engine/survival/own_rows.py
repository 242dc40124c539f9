"""An arm's models on the host, where they need only that arm's rows, and are refitted only if its weights change."""

import dataclasses
from collections.abc import Callable

import numpy as np

from padjax._engine.arrays import Array, eagerly, xp
from padjax._engine.columns import Columns
from padjax._engine.legs import Widen
from padjax._engine.roots import Stage
from padjax._engine.survival.cox import relative_hazard
from padjax._engine.survival.follow_up import FollowUp
from padjax._engine.survival.on_host import Horizons
from padjax._engine.survival.pseudo import Outcomes, Window
from padjax._engine.tape import is_recording


@dataclasses.dataclass(frozen=True)
class OwnRows:
    """It stands for a `FollowUp` over the rows of every block, which `padded` gives."""

    own: FollowUp
    x: np.ndarray  # the Cox models' columns, for the rows of every block
    first_row: int
    kept: tuple[np.ndarray, Outcomes] | None = None  # the full sample's weights of the own rows, and its outcomes

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.own.known))

    @property
    def known(self) -> np.ndarray:
        return self._among_all(self.own.known)

    @property
    def windows(self) -> Window:
        return self.own.windows

    @property
    def width(self) -> int:
        return self.own.width

    @property
    def copies(self) -> int:
        return self.own.copies

    def _among_all(self, values: Array, axis: int = 0) -> Array:
        sizes, shape = (self.rows.start, len(self.x) - self.rows.stop), values.shape
        before, after = (np.zeros((*shape[:axis], size, *shape[axis + 1 :]), values.dtype) for size in sizes)
        return np.concatenate([before, values, after], axis=axis)

    def keeping(self, weights: np.ndarray) -> "OwnRows":
        with eagerly():
            return dataclasses.replace(self, kept=(weights[self.rows], self.outcomes(weights)))

    def outcomes(self, weights: Array) -> Outcomes:
        weights, cox = weights[self.rows], self.own.cox
        if self.kept is not None and not is_recording() and np.array_equal(weights, self.kept[0]):
            return self.kept[1]  # as when the jackknife leaves out a unit of another arm
        hazards = cox.fit(weights)
        horizons, solved = Horizons(cox.timeline, hazards, self.windows), xp.where(hazards.root.converged, 1.0, xp.nan)
        predicted = horizons.predicted(relative_hazard(hazards.root.coefficients @ self.x.T))[:, None]
        pseudo, censoring = horizons.pseudo_outcomes()
        return Outcomes(self._among_all(pseudo * solved, 1), predicted * solved, self._among_all(censoring, 1))

    def product_limit(self, weights: Array) -> Array:
        return self.own.product_limit(weights[self.rows])

    def at_stage(self, stage: Stage) -> "OwnRows":
        return dataclasses.replace(self, own=self.own.at_stage(stage))

    def padded(self, pad: Callable[[np.ndarray], np.ndarray], widen: Widen) -> FollowUp:
        arm = self.own.padded(lambda values: pad(self._among_all(values)), widen)
        x = Columns(pad(self.x)).padded(len(arm.known), arm.width)
        return arm._replace(cox=dataclasses.replace(arm.cox, x=x))
