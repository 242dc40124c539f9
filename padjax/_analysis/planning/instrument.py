"""An instrument's two reduced forms, as studies: its effect on the outcome, and on the treatment."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.planning.building import build_study
from padjax._analysis.planning.questions import Question
from padjax._analysis.planning.study import Formulas, Study
from padjax._data.outcomes import Measured, Outcome
from padjax._data.rows import Rows
from padjax._data.units import SharedUnits
from padjax._engine import plans
from padjax._errors import EstimationError
from padjax._options import Options
from padjax._text import quote

ESTIMANDS = {"late": "ate", "latt": "att"}
"""Each with the estimand of its reduced forms."""


class Instrumented(NamedTuple):
    """What `local_effect` was asked."""

    outcome: Outcome
    treatment: Hashable
    instrument: Hashable
    levels: list[Any]  # the instrument's 0 and 1, as the data have them
    estimand: str
    taken: np.ndarray  # the treatment, for each of the input's rows
    arguments: dict[str, Any]
    index: pd.Index

    def name(self, level: int) -> str:
        return f"{self.instrument} = {self.levels[level]}"

    def group(self, level: int) -> str:
        return f"the instrument's group {quote(self.name(level))}"


class ReducedForms(NamedTuple):
    outcome: Study
    # None if the treatment needs no model, and with one arm if it never varies in the other.
    treatment: Study | None
    certain: dict[int, float]  # the treatment, at each level of the instrument where it never varies
    taken: np.ndarray  # on the outcome study's rows


def with_linear_treatment(study: Study) -> Study:
    """The study of the treatment once more, with a linear model in place of its logit."""
    question, rows, formulas = study.given
    options: Any = {**study.options, "family": "gaussian"}
    return build_study(question, rows, formulas, options, [])


def reduced_forms(asked: Instrumented, rows: Rows, formulas: Formulas, options: Options) -> ReducedForms:
    """Each row's group is its instrument."""
    plan, groups = plans.EFFECTS[ESTIMANDS[asked.estimand]], (asked.group(0), asked.group(1))
    own = ("effect", asked.estimand, plan, groups, (asked.name(1), asked.name(0)), asked.outcome, asked.arguments)
    units = SharedUnits(dataclasses.replace(rows, group=0 * rows.group))
    question = Question(*own, asked.index, is_piece=True, units=units)
    on_outcome = build_study(question, rows, formulas, options, [])
    taken, level = asked.taken[on_outcome.rows.position], on_outcome.rows.group
    if not np.ptp(taken):
        raise EstimationError(
            f"The treatment {quote(asked.treatment)} is {taken[0]:g} in every row, so the instrument moves nobody and "
            "there are no compliers."
        )
    certain = {at: float(taken[level == at][0]) for at in (0, 1) if not np.ptp(taken[level == at])}
    modelled = [(arm, at) for arm, at in zip(plan.arms, plan.sources, strict=True) if at not in certain]
    if not any(arm.legs for arm, _ in modelled):
        return ReducedForms(on_outcome, None, certain, taken)
    question = dataclasses.replace(question, outcome=Measured(asked.treatment))
    if certain:
        ((arm, at),) = modelled
        alone = plan._replace(legs=(plan.legs[arm.legs[0]],), arms=(arm._replace(legs=(0,)),))
        question = dataclasses.replace(question, function="local_effect", plan=alone, arms=(asked.name(at),))
    rows = dataclasses.replace(rows, outcome=asked.taken[rows.position])
    binomial: Any = {**options, "family": "binomial"}
    return ReducedForms(on_outcome, build_study(question, rows, formulas, binomial, []), certain, taken)
