"""`transport`: a mean or an effect in another population."""

from collections.abc import Hashable
from typing import Any, Unpack, overload

from padjax._analysis.planning import questions
from padjax._analysis.planning.building import build_study
from padjax._analysis.planning.follow_up import Times
from padjax._analysis.planning.reconstructed import note_time_units
from padjax._analysis.planning.study import Formulas
from padjax._api.running import answer, two_samples
from padjax._data.aggregate import Aggregate, understand
from padjax._data.frames import as_frame
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles
from padjax._data.survival import Survival
from padjax._engine.plans import SCALES
from padjax._errors import InputError
from padjax._options import Options, Terms, lists_options, resolve
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import check_choice


@overload
def transport(
    source: Any,
    target: Any,
    outcome: Hashable,
    covariates: Terms,
    *,
    treatment: Hashable = ...,
    treated: Any = ...,
    control: Any = ...,
    scale: str = ...,
    by: None = None,
    **options: Unpack[Options],
) -> Result: ...
@overload
def transport(
    source: Any,
    target: Any,
    outcome: Hashable,
    covariates: Terms,
    *,
    treatment: Hashable = ...,
    treated: Any = ...,
    control: Any = ...,
    scale: str = ...,
    by: str | int,
    **options: Unpack[Options],
) -> Subgroups: ...
@lists_options()
def transport(
    source: Any,
    target: Any,
    outcome: Hashable,
    covariates: Terms,
    *,
    treatment: Hashable = None,
    treated: Any = None,
    control: Any = None,
    scale: str = "difference",
    by: Hashable = None,
    **options: Unpack[Options],
) -> Result | Subgroups:
    """Estimate the outcome's mean, or a trial's effect, in a target population where only covariates were seen.

    Args:
        source: the table with outcomes.
        target: a table with the same covariates, or an `Aggregate` of published means. With an `Aggregate` the
            default method is "ps", and its `outcome_mean`, `effect` or `outcomes` makes it an indirect comparison.
        treatment: the source's treatment column. Each arm is transported to the target, and the two are compared.
        by: a column whose levels each get their own analysis. A table that lacks it serves whole in every one.

    The other arguments are those of `effect`. The weights, clusters and survey design apply to each sample that has
    their columns.

    >>> source, target = {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]}, {"x": [1, 2, 3]}
    >>> round(transport(source, target, "y", ["x"], method="dr", inference="none").estimate, 6)
    5.0
    """
    chosen, measured = resolve(options, "treatment", "treated", "control", "scale", "by"), as_outcome(outcome)
    check_choice("scale", scale, SCALES)
    if treatment is None and (treated is not None or control is not None):
        raise InputError("treated and control apply only with a treatment column.")
    table, notes = target if isinstance(target, Aggregate) else None, list[str]()
    frames = {"source": as_frame(source, "source")} | ({} if table else {"target": as_frame(target, "target")})
    formulas = Formulas.parse(covariates, chosen, frames["source"], [*measured.columns.values(), treatment, by])
    roles = Roles(formulas.all, measured, treatment, treated, control, by=by)
    gathered = two_samples(frames, roles, chosen, notes)
    if table is not None:
        named = None if isinstance(measured, Survival) else outcome
        table = understand(table, frames["source"], formulas.covariates, named, treatment is not None, notes)
    y, index = gathered.rows.outcome[gathered.rows.position >= 0], frames["source"].index
    question = questions.transport_question(measured, y, treatment, gathered.arms, scale, table, chosen, index, notes)
    if by is not None and question.estimand in ("anchored", "unanchored"):
        raise InputError(
            "by does not apply to a comparison with a published result, which is for all of that study's patients. "
            "Analyse each subgroup against its own published table, and combine the results with `joint`."
        )
    if isinstance(measured, Survival) and (published_arms := question.target.published.arms):
        note_time_units(measured, Times(y, gathered.rows.ending), published_arms.values(), notes)
    return answer(gathered, by, lambda rows: build_study(question, rows, formulas, chosen, list(notes)), chosen)
