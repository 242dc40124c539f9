"""`effect`: a treatment's average effect."""

from collections.abc import Hashable
from typing import Any, Unpack, overload

from padjax._analysis.planning import questions
from padjax._analysis.planning.building import build_study
from padjax._analysis.planning.predictors import add_to_covariates
from padjax._analysis.planning.study import Formulas
from padjax._api.regressions import parse_modifiers, with_terms
from padjax._api.running import answer
from padjax._data.frames import as_frame
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles, gather
from padjax._data.survey import DesignColumns
from padjax._data.survival import Survival
from padjax._engine.plans import EFFECTS, SCALES
from padjax._errors import InputError
from padjax._options import Options, Terms, lists_options, resolve
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import check_choice


@overload
def effect(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms,
    *,
    estimand: str = ...,
    treated: Any = ...,
    control: Any = ...,
    scale: str = ...,
    missing_outcome: str | None = ...,
    modifiers: Terms | None = ...,
    by: None = None,
    **options: Unpack[Options],
) -> Result: ...
@overload
def effect(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms,
    *,
    estimand: str = ...,
    treated: Any = ...,
    control: Any = ...,
    scale: str = ...,
    missing_outcome: str | None = ...,
    modifiers: Terms | None = ...,
    by: str | int,
    **options: Unpack[Options],
) -> Subgroups: ...
@lists_options()
def effect(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms,
    *,
    estimand: str = "att",
    treated: Any = None,
    control: Any = None,
    scale: str = "difference",
    missing_outcome: str | None = None,
    modifiers: Terms | None = None,
    by: Hashable = None,
    **options: Unpack[Options],
) -> Result | Subgroups:
    """Estimate a treatment's average effect, by transporting each arm's outcome to the rows of the other.

    >>> data = {"x": [0, 1, 2, 3, 1, 2, 2, 3], "t": [0, 0, 0, 0, 1, 1, 1, 1], "y": [0, 2, 4, 6, 3, 5, 5, 7]}
    >>> round(effect(data, "y", "t", ["x"], method="dr", inference="none").estimate, 6)
    1.0

    Raises:
        InputError: the data or options cannot be used as given.
        EstimationError: the estimate does not exist, most often for lack of overlap.

    Args:
        data: a pandas, Polars or Arrow table, or a file's path.
        outcome: a column's name, or a `Survival`.
        covariates: a list of column names, or a formula's right-hand side. Text becomes indicators.
        estimand: "att" (among the treated), "atc" (among the controls), "ate" (over all rows), "ato" (overlap
            weights) or "atm" (matching weights).
        treated, control: the levels to compare, unless the treatment is 0/1, boolean or yes/no.
        scale: "difference", "ratio", "odds_ratio" or, for a `Survival`, "hazard_ratio".
        missing_outcome: "model" keeps the rows with no outcome, and takes their outcomes as missing at random.
        modifiers: a list or a formula. The result's `coefficients()` then give the best linear description of how
            the effect varies with them. They are added to the covariates.
        by: a column whose levels each get their own analysis.
    """
    chosen, measured = (
        resolve(options, "estimand", "treated", "control", "scale", "missing_outcome", "modifiers", "by"),
        as_outcome(outcome),
    )
    check_choice("estimand", estimand, EFFECTS)
    check_choice("scale", scale, SCALES)
    if missing_outcome is not None:
        check_choice("missing_outcome", missing_outcome, ["model"])
        if isinstance(measured, Survival):
            raise InputError("missing_outcome does not apply to a Survival outcome. Censor those rows at time 0.")
    if treatment is None:
        raise InputError("The treatment must be a column's name, not None.")
    frame, notes = as_frame(data, "data"), list[str]()
    formulas = Formulas.parse(covariates, chosen, frame, [*measured.columns.values(), treatment, by])
    varying = None
    if modifiers is not None:
        varying = parse_modifiers(modifiers, frame, measured, treatment, scale, chosen)
        formulas = add_to_covariates(formulas, varying, notes)
    contrast, design = (treatment, treated, control), DesignColumns.of(chosen)
    roles = Roles(formulas.all, measured, *contrast, design, by, outcome_may_be_missing=missing_outcome is not None)
    gathered = gather(frame, roles, chosen["missing"], "data", notes)
    assert gathered.arms is not None
    question = questions.effect_question(
        measured, treatment, gathered.arms, estimand, scale, frame.index, missing_outcome=missing_outcome
    )
    question = question if varying is None else with_terms(question, varying)
    return answer(
        gathered, by, lambda rows: build_study(question, rows, formulas, chosen, list(notes)), chosen, varying
    )
