"""The three questions that padjax answers from data frames."""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Unpack, overload

import numpy as np

from padjax._analysis import questions
from padjax._analysis.fitting import fit_study
from padjax._analysis.plan import EFFECTS, SCALES
from padjax._analysis.study import Formulas, Study, build_study
from padjax._analysis.uncertainty import quantify
from padjax._data.aggregate import Aggregate, understand
from padjax._data.frames import as_frame, column_names, has_column
from padjax._data.limits import MOST_SUBGROUPS
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles, Rows, gather, stack
from padjax._data.values import Labels
from padjax._errors import InputError, PadjaxError
from padjax._inference.progress import progress_bar
from padjax._options import Options, Terms, lists_options, resolve
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import check_choice, count, quote, suggest


def _run(study: Study) -> Result:
    with progress_bar(study.options["progress"], 2, "Fitting", "steps") as bar:
        fitted = fit_study(study)
        bar.set_description("Standard errors", refresh=False)
        bar.update()
        return Result(fitted, quantify(fitted))


@contextlib.contextmanager
def _in_subgroup(by: Hashable, level: Hashable) -> Iterator[None]:
    try:
        yield
    except PadjaxError as error:
        raise type(error)(
            f"In the subgroup {quote(f'{by} = {level}')}: {error} To analyse the other subgroups, leave out its rows, "
            f"or blank that level of {quote(by)} and set missing='drop' (--missing drop), or merge it with another."
        ) from None


def _run_subgroups(by: Hashable, labels: Labels, rows: Rows, build: Callable[[Rows], Study]) -> Subgroups:
    present = np.unique(labels.codes)
    if not 2 <= len(present) <= MOST_SUBGROUPS:
        raise InputError(
            f"The by column {quote(by)} has {count(len(present), 'level')}. It needs from 2 to the limit of "
            f"{MOST_SUBGROUPS}; cut a continuous column into bands first."
        )
    studies, results = {}, {}
    for code in present:  # all are checked before any is fitted
        with _in_subgroup(by, labels.levels[code]):
            studies[labels.levels[code]] = build(rows.take(labels.codes == code))
    progress = next(iter(studies.values())).options["progress"]
    with progress_bar(progress, len(studies), "Subgroups", "subgroups") as bar:
        for level, study in studies.items():
            with _in_subgroup(by, level):
                results[level] = _run(study)
            bar.update()
    shared = [note for note in next(iter(results.values())).notes if all(note in r.notes for r in results.values())]
    return Subgroups(by, results, shared)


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
        return _run(build(gathered.rows))
    return _run_subgroups(by, gathered.subgroups, gathered.rows, build)


@lists_options
def mean(data: Any, outcome: Hashable, covariates: Terms, **options: Unpack[Options]) -> Result:
    """Estimate an outcome's mean over all rows, where some outcomes are missing at random given the covariates.

    The rows with outcomes are carried to the rest, and the two groups are mixed by their shares of the weight. The
    arguments are those of `effect`; `missing` concerns every column but the outcome.

    >>> data = {"x": [0, 1, 2, 3, 2, 2], "y": [0, 2, 4, 6, None, None]}
    >>> round(mean(data, "y", ["x"], method="dr", inference="none").estimate, 4)
    3.3333
    """
    chosen, measured = resolve(options), as_outcome(outcome)
    frame, notes = as_frame(data, "data"), list[str]()
    formulas = Formulas.parse(covariates, chosen, frame, measured.columns.values())
    roles = Roles(
        formulas.all, measured, weights=chosen["weights"], cluster=chosen["cluster"], outcome_may_be_missing=True
    )
    rows = gather(frame, roles, chosen["missing"], "data", notes).rows
    absent = np.isnan(rows.outcome)
    if not absent.any():
        notes.append("No outcome is missing, so the estimate is the plain mean.")
    question = questions.mean_question(measured, bool(absent.any()), frame.index)
    return _run(build_study(question, dataclasses.replace(rows, group=absent.astype(int)), formulas, chosen, notes))


def _design_columns(frames: dict[str, Any], options: Options, notes: list[str]) -> dict[str, dict[str, Hashable]]:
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
    design = _design_columns(frames, chosen, notes)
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
    return _run(build_study(question, rows, formulas, chosen, notes))
