"""All that a plot or a report is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class WeightedRows(NamedTuple):
    """One weighted group."""

    name: str
    final: np.ndarray
    ess: float  # of those weights
    # Its name, log density ratios and sampling weights, and then its target's. Empty if it is itself the population.
    sides: list[tuple[str, np.ndarray, np.ndarray]]
    ratio_model: str = ""  # where those ratios come from


class Contours(NamedTuple):
    """A sensitivity analysis. A share is a value of cf_y = cf_d."""

    figures: dict[str, Any]  # the fields of the default `Sensitivity`
    side: int  # -1 for the lower bound and 1 for the upper
    top: float  # the largest share to draw
    levels: list[tuple[float, float]]  # shares, and the bound at each
    endless: float  # the share past which a ratio has no bound


class CurveRows(NamedTuple):
    table: Any  # as `Result.curves` gives it
    measure: str  # "survival" or "risk"
    ticks: np.ndarray  # the times at which to show the numbers at risk
    steps: dict[str, tuple[np.ndarray, np.ndarray]]  # the times and values of each arm that is known at every step
    is_simultaneous: bool = False


class LeftOut(NamedTuple):
    """What leaving out rows or clusters would do."""

    unit: str
    largest: dict[Any, tuple[float, float, bool]] | str  # as `influence_sentences` takes them, or why there are none
    fragilities: list[dict[str, Any]]


class View(NamedTuple):
    """A result's `to_dict()`, and those of its other parts that are wanted."""

    record: dict[str, Any]
    groups: Sequence[WeightedRows] = ()
    balance: Any = None
    sensitivity: Contours | str = ""  # or why there is none
    curves: CurveRows | None = None
    subgroups: Sequence["View"] = ()  # each one's own, for a report
    left_out: LeftOut | None = None
