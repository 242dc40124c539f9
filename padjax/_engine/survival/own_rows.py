"""An arm's models on the host, where they need only that arm's rows, and are refitted only if its weights change."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from padjax._engine.arrays import Array, constant, eagerly, xp
from padjax._engine.columns import Columns
from padjax._engine.legs import Widen
from padjax._engine.roots import Stage
from padjax._engine.survival.cox import relative_hazard
from padjax._engine.survival.follow_up import FollowUp
from padjax._engine.survival.pseudo import Outcomes, Window, predictions
from padjax._engine.survival.single_cause import single_cause_outcomes, single_cause_predictions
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
        shape = list(values.shape)
        before, after = ([*shape[:axis], size, *shape[axis + 1 :]] for size in self._others)
        return np.concatenate([np.zeros(before, values.dtype), values, np.zeros(after, values.dtype)], axis=axis)

    @property
    def _others(self) -> tuple[int, int]:
        return self.rows.start, len(self.x) - self.rows.stop

    def keeping(self, weights: np.ndarray) -> "OwnRows":
        with eagerly():
            return dataclasses.replace(self, kept=(weights[self.rows], self.outcomes(weights)))

    def outcomes(self, weights: Array) -> Outcomes:
        weights, cox, windows = weights[self.rows], self.own.cox, self.windows
        if self.kept is not None and not is_recording() and np.array_equal(weights, self.kept[0]):
            return self.kept[1]  # as when the jackknife leaves out a unit of another arm
        hazards = cox.fit(weights)
        everyone = hazards._replace(relative=relative_hazard(hazards.root.coefficients @ self.x.T))
        if cox.timeline.competing or windows.measure.in_time.any():
            pseudo, _, censoring = self.own.outcomes_of(hazards)
            predicted = self.own.each_window(functools.partial(predictions, cox.timeline, everyone), len(self.x))
        else:
            pseudo, censoring = single_cause_outcomes(cox.timeline, hazards, windows)
            predicted = single_cause_predictions(everyone, windows)[:, None]
        solved = xp.where(hazards.root.converged, 1.0, xp.nan)
        return Outcomes(
            self._among_all(pseudo * solved, 1), predicted * solved, self._among_all(constant(censoring), 1)
        )

    def product_limit(self, weights: Array) -> Array:
        return self.own.product_limit(weights[self.rows])

    def at_stage(self, stage: Stage) -> "OwnRows":
        return dataclasses.replace(self, own=self.own.at_stage(stage))

    def padded(self, pad: Callable[[np.ndarray], np.ndarray], widen: Widen) -> FollowUp:
        arm = self.own.padded(lambda values: pad(self._among_all(values)), widen)
        x = Columns(pad(self.x)).padded(len(arm.known), arm.width)
        return arm._replace(cox=dataclasses.replace(arm.cox, x=x))
