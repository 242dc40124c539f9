"""How blocks of rows make an estimand."""

from typing import Literal, NamedTuple

from padjax._data.treatment import CONTROL, TREATED
from padjax._engine.types import Both

SCALES = ("difference", "ratio", "odds_ratio", "hazard_ratio")


class Arm(NamedTuple):
    """One of the means in an estimand.

    It is a block's own mean, a leg's transported mean, the two mixed over the leg's source and target, or a figure
    from a publication.
    """

    kind: Literal["observed", "transported", "mixed", "published"]
    at: int = 0  # the block if observed, otherwise the leg


class Plan(NamedTuple):
    """One arm's mean, or the first arm against the second. A leg carries one block's outcome to another block."""

    legs: tuple[Both[int], ...]
    arms: tuple[Arm, ...]
    samples: tuple[int, ...]  # the independent sample that each block comes from
    scale: str = "difference"
    anchored: bool = False  # subtract a published effect
    tilt: str | None = None  # how the population favours rows that could be in either group

    @property
    def is_mixed(self) -> bool:
        return any(arm.kind == "mixed" for arm in self.arms)

    @property
    def is_modelled(self) -> bool:
        return any(arm.kind in ("transported", "mixed") for arm in self.arms)

    @property
    def is_logged(self) -> bool:
        return self.scale != "difference"

    def source_of(self, arm: Arm) -> int:
        """The block whose outcomes an arm's mean rests on."""
        return arm.at if arm.kind == "observed" else self.legs[arm.at].source

    def population(self, arm: Arm) -> tuple[int, ...]:
        """The blocks that an arm's mean is over."""
        if arm.kind in ("observed", "published"):
            return (arm.at,) if arm.kind == "observed" else ()
        return tuple(self.legs[arm.at]) if arm.kind == "mixed" else (self.legs[arm.at].target,)


_FROM_CONTROLS, _FROM_TREATED = Both(CONTROL, TREATED), Both(TREATED, CONTROL)

EFFECTS = {
    "att": Plan((_FROM_CONTROLS,), (Arm("observed", TREATED), Arm("transported")), (0, 0)),
    "atc": Plan((_FROM_TREATED,), (Arm("transported"), Arm("observed", CONTROL)), (0, 0)),
    "ate": Plan((_FROM_TREATED, _FROM_CONTROLS), (Arm("mixed", 0), Arm("mixed", 1)), (0, 0)),
}
EFFECTS |= {"ato": EFFECTS["ate"]._replace(tilt="overlap"), "atm": EFFECTS["ate"]._replace(tilt="matching")}
MEAN = Plan((Both(0, 1),), (Arm("mixed"),), (0, 0))
# The rows stand for themselves, and a leg to themselves gives them their diagnostics.
COMPLETE_MEAN = Plan((Both(0, 0),), (Arm("observed"),), (0,))
TRANSPORTED_MEAN = Plan((Both(0, 1),), (Arm("transported"),), (0, 1))
TRANSPORTED_EFFECT = Plan(
    (Both(TREATED, 2), Both(CONTROL, 2)), (Arm("transported", 0), Arm("transported", 1)), (0, 0, 1)
)
UNANCHORED = Plan((Both(0, 1),), (Arm("transported"), Arm("published")), (0, 1))
