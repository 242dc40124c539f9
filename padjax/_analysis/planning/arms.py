"""Several arms in one population, as one study for each arm."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.planning.assignment import Assignment, chances_of, fit_multinomial
from padjax._analysis.planning.building import build_study, propensity_design, with_indicators
from padjax._analysis.planning.follow_up import Times, check_events
from padjax._analysis.planning.questions import Question
from padjax._analysis.planning.study import Formulas, Study
from padjax._analysis.planning.trimming import trim_arms
from padjax._data.outcomes import Outcome
from padjax._data.rows import Rows
from padjax._data.survival import Survival
from padjax._data.units import SharedUnits
from padjax._engine import plans
from padjax._engine.plans import Plan
from padjax._engine.types import Both
from padjax._errors import InputError
from padjax._options import Options
from padjax._text import quote

ESTIMANDS = ("ate", "att", "ato", "atm")
_OTHERS = "the other arms"


class Compared(NamedTuple):
    """What `compare` was asked. Arms go by their places among the levels."""

    outcome: Outcome
    levels: list[Any]
    estimand: str
    focal: int | None
    reference: int
    scale: str
    arguments: dict[str, Any]
    index: pd.Index

    def group(self, arm: int) -> str:
        return f"the arm {quote(self.levels[arm])}"

    def name(self, arm: int) -> str:
        return f"{self.arguments['treatment']} = {self.levels[arm]}"

    def question(self, function: str, plan: Plan, groups: tuple[str, ...], arms: tuple[int, ...]) -> Question:
        names = tuple(map(self.name, arms))
        own = (function, self.estimand, plan, groups, names, self.outcome, self.arguments, self.index)
        return Question(*own, is_piece=True)


class ArmStudy(NamedTuple):
    study: Study
    arms: tuple[int, ...]  # of its plan


def _as_effect(asked: Compared, rows: Rows, formulas: Formulas, options: Options) -> ArmStudy:
    """Two arms are `effect` itself, with the reference as its control."""
    other, estimand = 1 - asked.reference, "atc" if asked.focal == asked.reference else asked.estimand
    plan, arms = plans.EFFECTS[estimand]._replace(scale=asked.scale), (other, asked.reference)
    question = asked.question("effect", plan, (asked.group(asked.reference), asked.group(other)), arms)
    rows = dataclasses.replace(rows, group=(rows.group == other).astype(int))
    return ArmStudy(build_study(question, rows, formulas, options, []), arms)


def _of_arm(asked: Compared, arm: int) -> tuple[Question, np.ndarray, tuple[int, ...]]:
    """The arm's question, the block of each of the arms in it, and the arms whose means it gives."""
    every = np.arange(len(asked.levels))
    if asked.focal is None:
        plan = plans.ONE_ARM._replace(tilt=plans.EFFECTS[asked.estimand].tilt)
        return asked.question("compare", plan, (asked.group(arm), _OTHERS), (arm,)), (every != arm).astype(int), (arm,)
    # The other arms' rows stay, so that every study has the same columns and a multinomial logit has all its rows.
    plan, arms = plans.EFFECTS["att"]._replace(samples=(0, 0, 0)), (asked.focal, arm)
    groups = (asked.group(arm), asked.group(asked.focal), _OTHERS)
    return (
        asked.question("compare", plan, groups, arms),
        np.select([every == arm, every == asked.focal], [0, 1], 2),
        arms,
    )


def _check_arms(asked: Compared, rows: Rows) -> None:
    for arm, size in enumerate(np.bincount(rows.group, minlength=len(asked.levels))):
        if size < 2:
            raise InputError(
                f"Too few rows: {asked.group(arm)} {'has only 1 row' if size else 'is empty'}. Leave that arm's rows "
                "out, or merge it with another."
            )


def arm_studies(asked: Compared, rows: Rows, formulas: Formulas, options: Options) -> list[ArmStudy]:
    """Each row's group is its arm. An arm's outcome is transported to the focal arm, or to all the others at once."""
    _check_arms(asked, rows)
    if isinstance(asked.outcome, Survival):
        check_events(asked.outcome, [Times(rows.outcome, rows.ending)])
    if len(asked.levels) == 2:
        return [_as_effect(asked, rows, formulas, options)]
    if options["propensity"] == "probit":
        raise InputError("With three or more arms there is no probit. Set propensity to 'logit', which is multinomial.")
    asked.outcome.check(rows.outcome, options["family"], asked.scale, False, [])
    tilt, trimmed, model = plans.EFFECTS[asked.estimand].tilt, None, None

    def multinomial(rows: Rows) -> Any:
        design = propensity_design(*with_indicators(rows, formulas, options, []))
        return fit_multinomial(design, rows.group, rows.weights, tilt)

    if options["trim"] is not None:
        groups = tuple(map(asked.group, range(len(asked.levels))))
        filled, _ = with_indicators(rows, formulas, options, [])
        keep, trimmed = trim_arms(filled, chances_of(multinomial(rows)), options["trim"], groups)
        rows = rows.take(keep)
    if tilt is not None or options["propensity"] == "logit":
        model = multinomial(rows)
    units, studies = SharedUnits(dataclasses.replace(rows, group=0 * rows.group)), []
    for arm in (arm for arm in range(len(asked.levels)) if arm != asked.focal):
        question, block, arms = _of_arm(asked, arm)
        assignment = model and Assignment(model, Both(1.0 * (block == 0), 1.0 * (block == 1)))
        question = dataclasses.replace(question, trimmed=trimmed, units=units, assignment=assignment)
        own = dataclasses.replace(rows, group=block[rows.group])
        studies.append(ArmStudy(build_study(question, own, formulas, options, []), arms))
    return studies
