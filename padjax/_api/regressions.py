"""`regression`: a regression's coefficients in another population. And the same machinery for an effect's modifiers."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Unpack, overload

import pandas as pd

from padjax._analysis.estimands.projection import check_method
from padjax._analysis.planning import questions
from padjax._analysis.planning.building import build_study
from padjax._analysis.planning.predictors import (
    add_to_covariates,
    is_empty,
    parse_predictors,
    with_level_order,
)
from padjax._analysis.planning.questions import Question
from padjax._analysis.planning.study import Formulas
from padjax._api.running import answer, two_samples
from padjax._data import formulas as parsed
from padjax._data.aggregate import Aggregate
from padjax._data.frames import as_frame, get_column
from padjax._data.outcomes import Outcome, as_outcome
from padjax._data.rows import Roles
from padjax._data.survival import Survival
from padjax._errors import InputError
from padjax._options import Options, Terms, lists_options, refuse, resolve
from padjax._results.regression import Regression
from padjax._results.subgroups import Subgroups


def _check_supported(outcome: Outcome, options: Options, purpose: str) -> None:
    if isinstance(outcome, Survival) and outcome.horizon is None:
        raise InputError(
            f"A Survival outcome needs a horizon with {purpose}, since the coefficients describe each row's survival, "
            "risk or restricted mean at that time."
        )
    refuse(options, ["conditional"], purpose, "Ask for a mean or an average effect alone")
    check_method(options["method"], purpose)


def with_terms(question: Question, terms: parsed.TermList) -> Question:
    return dataclasses.replace(
        question, arguments=question.arguments | {terms.role: terms.formula or list(terms.columns)}
    )


@overload
def regression(
    source: Any,
    target: Any,
    outcome: Hashable,
    predictors: Terms,
    covariates: Terms = (),
    *,
    by: None = None,
    **options: Unpack[Options],
) -> Regression: ...
@overload
def regression(
    source: Any,
    target: Any,
    outcome: Hashable,
    predictors: Terms,
    covariates: Terms = (),
    *,
    by: str | int,
    **options: Unpack[Options],
) -> Subgroups: ...
@lists_options()
def regression(
    source: Any,
    target: Any,
    outcome: Hashable,
    predictors: Terms,
    covariates: Terms = (),
    *,
    by: Hashable = None,
    **options: Unpack[Options],
) -> Regression | Subgroups:
    """Estimate the coefficients that a regression of the outcome on `predictors` would have in the target population.

    `family` makes it linear, logistic or Poisson. It need not be the right model in either population.

    Args:
        source: the table with outcomes.
        target: a table with the same predictors and covariates.
        outcome: a column's name, or a `Survival` with a horizon, whose measure then has a linear regression.
        predictors: a list of column names, or a formula's right-hand side. There is always an intercept.
        covariates: whatever else predicts the outcome and differs between the populations. The predictors are added.

    The other arguments are those of `transport`.

    >>> source = {"x": [0, 1, 2, 3, 0, 1, 2, 3], "z": [0, 0, 0, 0, 1, 1, 1, 1], "y": [0, 1, 2, 3, 2, 3, 4, 5]}
    >>> target = {"x": [1, 1, 2, 2], "z": [0, 0, 1, 1]}
    >>> fit = regression(source, target, "y", ["x"], ["z"], method="dr", inference="none")
    >>> fit.coefficients()["estimate"].round(6).to_dict()
    {'Intercept': -2.0, 'x': 3.0}
    """
    chosen, measured = resolve(options, "predictors", "covariates", "by"), as_outcome(outcome)
    if isinstance(target, Aggregate):
        raise InputError(
            "A regression needs the target's rows. An Aggregate's means do not determine the coefficients."
        )
    _check_supported(measured, chosen, "a regression")
    frames, notes = {"source": as_frame(source, "source"), "target": as_frame(target, "target")}, list[str]()
    terms = parse_predictors(predictors, "predictors", frames["source"], "source", measured.columns, chosen)
    for name in terms.columns:
        get_column(frames["target"], name, "predictor", "target")
    if is_empty(covariates) and terms.columns:
        covariates = terms.formula or terms.columns
    taken = [*measured.columns.values(), by]
    formulas = add_to_covariates(Formulas.parse(covariates, chosen, frames["source"], taken), terms, notes)
    gathered = two_samples(frames, Roles(formulas.all, measured, by=by), chosen, notes)
    gathered = dataclasses.replace(gathered, rows=with_level_order(terms, gathered.rows, frames["source"]))
    y, index = gathered.rows.outcome[gathered.rows.group == 0], frames["source"].index
    question = questions.transport_question(measured, y, None, None, "difference", None, chosen, index, notes)
    question = with_terms(question, terms)
    return answer(gathered, by, lambda rows: build_study(question, rows, formulas, chosen, list(notes)), chosen, terms)


def parse_modifiers(
    modifiers: Terms, frame: pd.DataFrame, outcome: Outcome, treatment: Hashable, scale: str, options: Options
) -> parsed.TermList:
    if isinstance(outcome, Survival) and scale == "hazard_ratio":
        raise InputError(
            "modifiers does not apply to a hazard ratio, which is no contrast of two means, and so has no best linear "
            "description. Give the Survival a horizon, and compare survival, risk or the restricted mean there."
        )
    _check_supported(outcome, options, "modifiers")
    if is_empty(modifiers):
        raise InputError("The modifiers must name at least one column.")
    return parse_predictors(modifiers, "modifiers", frame, "data", {**outcome.columns, "treatment": treatment}, options)
