"""`effect`: a treatment's average effect."""

from collections.abc import Hashable
from typing import Any, Unpack, overload

from padjax._analysis import questions
from padjax._analysis.plan import EFFECTS, SCALES
from padjax._analysis.study import Formulas, Study, build_study
from padjax._api.running import run, run_subgroups
from padjax._data.frames import as_frame
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles, Rows, gather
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
    by: str | int,
    **options: Unpack[Options],
) -> Subgroups: ...
@lists_options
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
    by: Hashable = None,
    **options: Unpack[Options],
) -> Result | Subgroups:
    """Estimate a treatment's average effect, by carrying each arm's outcome to the rows of the other.

    >>> data = {"x": [0, 1, 2, 3, 1, 2, 2, 3], "t": [0, 0, 0, 0, 1, 1, 1, 1], "y": [0, 2, 4, 6, 3, 5, 5, 7]}
    >>> round(effect(data, "y", "t", ["x"], method="dr", inference="none").estimate, 6)
    1.0

    Raises:
        InputError: the data or options cannot be used as given.
        EstimationError: the estimate does not exist, most often for lack of overlap.

    Args:
        data: a pandas, Polars or Arrow table, or a file's path.
        covariates: a list of column names, or a formula's right-hand side. Text becomes indicators.
        estimand: "att" (among the treated), "atc" (among the controls) or "ate" (over all rows).
        treated, control: the levels to compare, unless the treatment is 0/1, boolean or yes/no.
        scale: "difference", "ratio" or "odds_ratio".
        by: a column whose levels each get their own analysis.
    """
    chosen, measured = resolve(options, "estimand", "treated", "control", "scale", "by"), as_outcome(outcome)
    check_choice("estimand", estimand, EFFECTS)
    check_choice("scale", scale, SCALES)
    if treatment is None:
        raise InputError("The treatment must be a column's name, not None.")
    frame, notes = as_frame(data, "data"), list[str]()
    formulas = Formulas.parse(covariates, chosen, frame, [*measured.columns.values(), treatment, by])
    roles = Roles(formulas.all, measured, treatment, treated, control, chosen["weights"], chosen["cluster"], by)
    gathered = gather(frame, roles, chosen["missing"], "data", notes)
    assert gathered.arms is not None
    question = questions.effect_question(measured, treatment, gathered.arms, estimand, scale, frame.index)

    def build(rows: Rows) -> Study:
        return build_study(question, rows, formulas, chosen, list(notes))

    if gathered.subgroups is None:
        return run(build(gathered.rows))
    return run_subgroups(by, gathered.subgroups, gathered.rows, build)
