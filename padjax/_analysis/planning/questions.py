"""Each public question as a plan over named blocks of rows."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.planning.assignment import Assignment
from padjax._analysis.planning.published import Published, check_published_survival, published_effect, published_outcome
from padjax._analysis.planning.reconstructed import from_rows
from padjax._analysis.planning.targets import RowTarget, TableTarget, Target
from padjax._analysis.planning.trimming import Trimmed
from padjax._data.aggregate import Aggregate
from padjax._data.outcomes import Outcome
from padjax._data.survival import Survival
from padjax._data.treatment import Arms
from padjax._data.units import SharedUnits
from padjax._engine import plans
from padjax._engine.plans import Plan
from padjax._errors import InputError
from padjax._options import Options

_ARM_GROUPS = ("the control group", "the treated group")


@dataclasses.dataclass(frozen=True)
class Question:
    function: str
    estimand: str
    plan: Plan
    groups: tuple[str, ...]  # each block's name, as in "the treated group"
    arms: tuple[str, ...]
    outcome: Outcome
    arguments: dict[str, Any]  # the call's own, beyond the shared options
    index: pd.Index  # of the input that `weights` is reported on
    target: Target = dataclasses.field(default_factory=RowTarget)
    trimmed: Trimmed | None = None
    # The rest are for one of several analyses that together answer a larger question.
    is_piece: bool = False
    units: SharedUnits | None = None
    assignment: Assignment | None = None

    @property
    def is_cell(self) -> bool:
        return self.units is not None and self.units.is_panel


def _contrast(treatment: Hashable, arms: Arms) -> tuple[tuple[str, str], dict[str, Any]]:
    """The arms' names, and the arguments that chose them."""
    names = (f"{treatment} = {arms.treated}", f"{treatment} = {arms.control}")
    return names, {"treatment": treatment, "treated": arms.treated, "control": arms.control}


def effect_question(
    outcome: Outcome, treatment: Hashable, arms: Arms, estimand: str, scale: str, index: pd.Index, **more: Any
) -> Question:
    plan, (names, arguments) = plans.EFFECTS[estimand]._replace(scale=scale), _contrast(treatment, arms)
    arguments |= {"estimand": estimand, "scale": scale, **more}
    return Question("effect", estimand, plan, _ARM_GROUPS, names, outcome, arguments, index)


def mean_question(outcome: Outcome, any_missing: bool, index: pd.Index) -> Question:
    groups = ("the group with outcomes", "the group with missing outcomes")[: 1 + any_missing]
    plan = plans.MEAN if any_missing else plans.COMPLETE_MEAN
    return Question("mean", "mean", plan, groups, ("all rows",), outcome, {}, index)


def transport_question(
    outcome: Outcome,
    y: np.ndarray,
    treatment: Hashable,
    arms: Arms | None,
    scale: str,
    table: Aggregate | None,
    options: Options,
    index: pd.Index,
    notes: list[str],
) -> Question:
    if table is not None and isinstance(outcome, Survival):
        check_published_survival(table, outcome, scale)
    has_effect = table is not None and table.effect is not None
    has_outcome = table is not None and table.outcome_mean is not None
    published, arguments = Published(), {"scale": scale}
    has_rows = table is not None and table.outcomes is not None
    if table is not None and has_rows:
        outcome.check(y, options["family"], scale, False, [])
        published = from_rows(table, outcome, treatment, arms, scale, options, notes)
    sources: tuple[str, ...] = ("the source",)
    names: tuple[str, ...]
    if arms is not None:
        if has_outcome:
            raise InputError(
                "With a treatment, give the Aggregate an effect and effect_se (anchored). To compare with its "
                "outcome_mean (unanchored), pass one arm's rows and no treatment."
            )
        names, chosen = _contrast(treatment, arms)
        estimand, plan, sources, arguments = "effect", plans.TRANSPORTED_EFFECT, _ARM_GROUPS, arguments | chosen
        if has_effect or has_rows:
            estimand, plan = "anchored", plan._replace(anchored=True)
        if table is not None and has_effect:
            published = published_effect(table, y, options["family"], scale)
    elif has_effect:
        raise InputError("The Aggregate has an effect, so the anchored comparison needs the source's treatment column.")
    elif table is not None and (has_outcome or has_rows):
        estimand, plan, names = "unanchored", plans.UNANCHORED, ("source", "published")
        if has_outcome:
            published = published_outcome(table, y, options["family"], scale, options["level"])
    elif scale != "difference":
        raise InputError(
            "scale applies only to a contrast. Give a treatment, or an Aggregate with outcome_mean or outcomes."
        )
    else:
        estimand, plan, names, arguments = "mean", plans.TRANSPORTED_MEAN, ("target",), {}
    target: Target = RowTarget() if table is None else TableTarget(table, published)
    groups = (*sources, "the target" if table is None else "the published table")
    return Question("transport", estimand, plan._replace(scale=scale), groups, names, outcome, arguments, index, target)
