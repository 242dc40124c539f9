"""How blocks of rows make an estimand."""

from typing import NamedTuple

from padjax._engine.mixing import Arm
from padjax._engine.types import Both

CONTROL, TREATED = 0, 1  # the blocks of a treatment's two arms
SCALES = ("difference", "ratio", "odds_ratio", "hazard_ratio")


class Plan(NamedTuple):
    """One arm's mean, or the first arm against the second. A leg transports one block's outcome to another."""

    legs: tuple[Both[int], ...]
    arms: tuple[Arm, ...]
    samples: tuple[int, ...]  # the independent sample that each block comes from
    scale: str = "difference"
    anchored: bool = False  # subtract a published effect
    tilt: str | None = None  # how the population favours rows that could be in either group

    @property
    def is_mixed(self) -> bool:
        return any(arm.own is not None and arm.legs for arm in self.arms)

    @property
    def is_modelled(self) -> bool:
        return any(arm.legs for arm in self.arms)

    @property
    def is_logged(self) -> bool:
        return self.scale != "difference"

    @property
    def sources(self) -> list[int]:
        """For each arm but a published one, the block whose outcomes its mean rests on."""
        blocks = (self.legs[arm.legs[0]].source if arm.legs else arm.own for arm in self.arms)
        return [block for block in blocks if block is not None]

    def population(self, arm: Arm) -> list[int]:
        """The blocks that an arm's mean is over."""
        return ([] if arm.own is None else [arm.own]) + [self.legs[leg].target for leg in arm.legs]

    def arm_of(self, leg: int) -> Arm:
        """A leg that only gives diagnostics is an arm by itself."""
        return next((arm for arm in self.arms if leg in arm.legs), Arm(legs=(leg,)))


_FROM_CONTROLS, _FROM_TREATED = Both(CONTROL, TREATED), Both(TREATED, CONTROL)
_TRANSPORTED = Arm(legs=(0,))

EFFECTS = {
    "att": Plan((_FROM_CONTROLS,), (Arm(TREATED), _TRANSPORTED), (0, 0)),
    "atc": Plan((_FROM_TREATED,), (_TRANSPORTED, Arm(CONTROL)), (0, 0)),
    "ate": Plan((_FROM_TREATED, _FROM_CONTROLS), (Arm(TREATED, (0,)), Arm(CONTROL, (1,))), (0, 0)),
}
EFFECTS |= {"ato": EFFECTS["ate"]._replace(tilt="overlap"), "atm": EFFECTS["ate"]._replace(tilt="matching")}
MEAN = ONE_ARM = Plan((Both(0, 1),), (Arm(0, (0,)),), (0, 0))  # over the rows with its outcome, and all the others
# The rows stand for themselves, and a leg to themselves gives them their diagnostics.
COMPLETE_MEAN = Plan((Both(0, 0),), (Arm(0),), (0,))
TRANSPORTED_MEAN = Plan((Both(0, 1),), (_TRANSPORTED,), (0, 1))
TRANSPORTED_EFFECT = Plan((Both(TREATED, 2), Both(CONTROL, 2)), (_TRANSPORTED, Arm(legs=(1,))), (0, 0, 1))
UNANCHORED = Plan((Both(0, 1),), (_TRANSPORTED, Arm()), (0, 1))
