"""A leg's censored outcomes at one horizon, as a function of its row weights, for a regression."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, for_each, stacked, xp
from padjax._engine.columns import padded
from padjax._engine.legs import Widen
from padjax._engine.roots import Stage
from padjax._engine.survival.follow_up import FollowUp
from padjax._engine.survival.own_rows import OwnRows
from padjax._engine.types import Both


class Responses(NamedTuple):
    """A leg's outcomes under one set of row weights."""

    y: Both[Array]  # what the working models are fitted to
    of_target: Array = None  # the target's own, for an arm that is observed there
    offset: Both[Array] | None = None  # the part of the source arm's outcome that is predicted, and so is not in `y`


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Censored:
    """As for a mean, the Cox predictions are an offset, and the methods transport the pseudo-outcomes' residuals."""

    follow_ups: tuple[FollowUp, ...]  # the source's, and the target's if its outcomes are used; the source's rows first

    @classmethod
    def of(cls, follow_ups: Sequence[OwnRows], rows: Both[np.ndarray]) -> "Censored":
        """`rows` are each side's places among the follow-ups' rows."""
        order = np.concatenate(rows)
        return cls(tuple(arm.padded(lambda values: values[order], int) for arm in follow_ups))

    def at_stage(self, stage: Stage) -> "Censored":
        return Censored(tuple(arm.at_stage(stage) for arm in self.follow_ups))

    def padded(self, source_rows: int, sizes: Both[int], widen: Widen) -> "Censored":
        def pad(values: np.ndarray) -> np.ndarray:
            sides = zip(np.split(values, [source_rows]), sizes, strict=True)
            return np.concatenate([padded(side, size, *side.shape[1:]) for side, size in sides])

        return Censored(tuple(arm.padded(pad, widen) for arm in self.follow_ups))

    def __call__(self, weights: Both[Array]) -> Responses:
        def sides(values: Array) -> Both[Array]:
            return Both(*xp.split(values, [len(weights.source)]))

        arms = stacked(self.follow_ups)
        fitted = for_each(lambda arm: arm.outcomes(xp.concatenate(weights)), arms)
        known, pseudo, predicted = arms.cox.timeline.known, fitted.pseudo[:, 0], fitted.predicted[:, 0, 0]
        residuals, whole = (xp.sum(xp.where(known, values, 0.0), axis=0) for values in (pseudo - predicted, pseudo))
        return Responses(sides(residuals), sides(whole).target, sides(predicted[0]))
