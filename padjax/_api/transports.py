"""`transport`: a mean or an effect in another population."""

from collections.abc import Hashable
from typing import Any, Unpack

from padjax._analysis import questions
from padjax._analysis.plan import SCALES
from padjax._analysis.study import Formulas, build_study
from padjax._api.running import run
from padjax._data.aggregate import Aggregate, understand
from padjax._data.frames import as_frame, column_names, has_column
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles, gather, stack
from padjax._errors import InputError
from padjax._options import Options, Terms, lists_options, resolve
from padjax._results.result import Result
from padjax._text import check_choice, quote, suggest


def design_columns(frames: dict[str, Any], options: Options, notes: list[str]) -> dict[str, dict[str, Hashable]]:
    """Weights and clusters apply to each sample that has the column."""
    found: dict[str, dict[str, Hashable]] = {where: {} for where in frames}
    for role, name in (("weights", options["weights"]), ("cluster", options["cluster"])):
        if name is None:
            continue
        having = [where for where, frame in frames.items() if has_column(frame, name)]
        if not having:
            known = [column for frame in frames.values() for column in column_names(frame)]
            raise InputError(
                f"The {role} column {quote(name)} is not in the {' or the '.join(frames)}. {suggest(name, known)}"
            )
        for where in having:
            found[where][role] = name
        used = "both the source and the target, as independent samples" if len(having) > 1 else f"the {having[0]} only"
        notes.append(f"The {role} column {quote(name)} was used on {used}.")
    return found


@lists_options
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
    **options: Unpack[Options],
) -> Result:
    """Estimate the outcome's mean, or a trial's effect, in a target population where only covariates were seen.

    Args:
        source: the table with outcomes.
        target: a table with the same covariates, or an `Aggregate` of published means. With an `Aggregate` the
            default method is "ps", and its `outcome_mean` or `effect` makes the result an indirect comparison.
        treatment: the source's treatment column. Each arm is then carried to the target, and the two are compared.

    The other arguments are those of `effect`. `weights` and `cluster` apply to each sample that has
    the column.

    >>> source, target = {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]}, {"x": [1, 2, 3]}
    >>> round(transport(source, target, "y", ["x"], method="dr", inference="none").estimate, 6)
    5.0
    """
    chosen, measured = resolve(options, "treatment", "treated", "control", "scale"), as_outcome(outcome)
    check_choice("scale", scale, SCALES)
    if treatment is None and (treated is not None or control is not None):
        raise InputError("treated and control apply only with a treatment column.")
    table, notes = target if isinstance(target, Aggregate) else None, list[str]()
    frames = {"source": as_frame(source, "source")} | ({} if table else {"target": as_frame(target, "target")})
    formulas = Formulas.parse(covariates, chosen, frames["source"], [*measured.columns.values(), treatment])
    design = design_columns(frames, chosen, notes)
    roles = Roles(formulas.all, measured, treatment, treated, control, **design["source"])  # type: ignore[arg-type]
    gathered = gather(frames["source"], roles, chosen["missing"], "source", notes)
    rows, index = gathered.rows, frames["source"].index
    if table is not None:
        table = understand(table, frames["source"], formulas.covariates, outcome, treatment is not None, notes)
    question = questions.transport_question(
        measured, rows.outcome, treatment, gathered.arms, scale, table, chosen, index
    )
    if table is None:
        roles = Roles(formulas.all, **design["target"])  # type: ignore[arg-type]
        others = gather(frames["target"], roles, chosen["missing"], "target", notes).rows
        rows = stack(rows, others, len(question.groups) - 1)
    return run(build_study(question, rows, formulas, chosen, notes))
