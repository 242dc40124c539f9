"""The three questions that padjax answers from data frames."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from padjax._analysis import questions
from padjax._analysis.fitting import fit_study
from padjax._analysis.layout import Shape, shared_shapes
from padjax._analysis.options import Options
from padjax._analysis.study import Models, Question, Study, build_study
from padjax._analysis.uncertainty import quantify
from padjax._data.aggregate import Aggregate
from padjax._data.frames import as_frame, column_names, has_column
from padjax._data.limits import MOST_SUBGROUPS
from padjax._data.rows import Gathered, Roles, gather, stack
from padjax._errors import InputError, PadjaxError
from padjax._inference.progress import progress_bar
from padjax._inference.scope import float64
from padjax._result import Result
from padjax._subgroups import Subgroups
from padjax._text import count, quote, suggest
from padjax.core._estimands import SCALES
from padjax.core._settings import check_choice

Covariates = Sequence[Hashable] | str


def _run(study: Study, shape: Shape | None = None) -> Result:
    with float64(), progress_bar(study.options.progress, 2, "Fitting", "steps") as bar:
        fitted = fit_study(study, shape or shared_shapes([study])[0])
        bar.set_description("Standard errors", refresh=False)
        bar.update()
        return Result(fitted, quantify(fitted))


def _require(**names: Hashable) -> None:
    for role, name in names.items():
        if name is None:
            raise InputError(f"The {role} must be a column's name, not None.")


@contextlib.contextmanager
def _in_subgroup(by: Hashable, level: Hashable) -> Iterator[None]:
    try:
        yield
    except PadjaxError as error:
        raise type(error)(f"In the subgroup {quote(f'{by} = {level}')}: {error}") from None


def _run_subgroups(
    by: Hashable, question: Question, found: Gathered, models: Models, options: Options, notes: list[str]
) -> Subgroups:
    assert found.subgroups is not None
    codes, levels = found.subgroups
    present = np.unique(codes)
    if not 2 <= len(present) <= MOST_SUBGROUPS:
        raise InputError(
            f"The by column {quote(by)} has {count(len(present), 'level')}. It needs from 2 to the limit of "
            f"{MOST_SUBGROUPS}; cut a continuous column into bands first."
        )
    studies, results = {}, {}
    for code in present:
        with _in_subgroup(by, levels[code]):
            rows = found.rows.take(codes == code)
            studies[levels[code]] = build_study(question, rows, models, options, options.methods, list(notes))
    with progress_bar(options.progress, len(studies), "Subgroups", "subgroups") as bar:
        for (level, study), shape in zip(studies.items(), shared_shapes(list(studies.values())), strict=True):
            with _in_subgroup(by, level):
                results[level] = _run(study, shape)
            bar.update()
    shared = [note for note in next(iter(results.values())).notes if all(note in r.notes for r in results.values())]
    return Subgroups(by, results, shared)


@overload
def effect(
    data: Any, outcome: Hashable, treatment: Hashable, covariates: Covariates, *, by: None = None, **options: Any
) -> Result: ...
@overload
def effect(
    data: Any, outcome: Hashable, treatment: Hashable, covariates: Covariates, *, by: str | int, **options: Any
) -> Subgroups: ...
def effect(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Covariates,
    *,
    estimand: str = "att",
    treated: Any = None,
    control: Any = None,
    scale: str = "difference",
    by: Hashable = None,
    **options: Any,
) -> Result | Subgroups:
    """Estimate a treatment's average effect, by carrying each arm's outcome to the rows of the other.

    Args:
        data: a pandas, Polars or Arrow table, or a file's path.
        covariates: a list of column names, or a formula's right-hand side. Text becomes indicators.
        estimand: "att" (among the treated), "atc" (among the controls) or "ate" (over all rows).
        treated, control: the levels to compare, unless the treatment is 0/1, boolean or yes/no.
        scale: "difference", "ratio" or "odds_ratio".
        by: a column whose levels each get their own analysis.
        options: shared with `transport` and `mean`. The first value is the default.

            - method: "auto", "dr", "pad", "oad", "or", "ps"
            - family: "gaussian", "binomial", "poisson", a `Family`
            - variance: "family", "loglinear" (for "auto" and "pad")
            - propensity: "balance", "logit", "probit"
            - propensity_covariates: the same as `covariates`, or their own list or formula
            - basis: "standard", "quadratic", "spline", a formula, a function of the frame (for "pad" and "oad")
            - weights, cluster: none, or a column's name
            - inference: "jackknife", "sandwich", "bootstrap", "none"
            - for the bootstrap: replicates 1000; seed 0; resample "rows", "smooth"; interval "normal",
              "percentile"; client none, or a Dask client
            - level: 0.95
            - missing: "raise", "drop"
            - progress: on for long work in a terminal or notebook; True, False

    Raises:
        InputError: the data or options cannot be used as given.
        EstimationError: the estimate does not exist, most often for lack of overlap.

    >>> data = {"x": [0, 1, 2, 3, 1, 2, 2, 3], "t": [0, 0, 0, 0, 1, 1, 1, 1], "y": [0, 2, 4, 6, 3, 5, 5, 7]}
    >>> round(effect(data, "y", "t", ["x"], method="dr", inference="none").estimate, 6)
    1.0
    """
    chosen = Options.parse(options, "estimand", "treated", "control", "scale", "by")
    check_choice("estimand", estimand, questions.ESTIMANDS)
    check_choice("scale", scale, SCALES)
    _require(outcome=outcome, treatment=treatment)
    frame = as_frame(data, "data")
    models, notes = Models.parse(covariates, chosen, frame), list[str]()
    roles = Roles(models.all, outcome, treatment, treated, control, chosen.weights, chosen.cluster, by)
    found = gather(frame, roles, chosen.missing, "data", notes)
    assert found.arms is not None
    question = questions.effect_question(outcome, treatment, found.arms, estimand, scale, frame.index)
    if by is not None:
        return _run_subgroups(by, question, found, models, chosen, notes)
    return _run(build_study(question, found.rows, models, chosen, chosen.methods, notes))


def mean(data: Any, outcome: Hashable, covariates: Covariates, **options: Any) -> Result:
    """Estimate an outcome's mean over all rows, where some outcomes are missing at random given the covariates.

    The rows with outcomes are carried to the rest, and the two groups are mixed by their shares of the weight. The
    arguments and options are those of `effect`; `missing` concerns every column but the outcome.

    >>> data = {"x": [0, 1, 2, 3, 2, 2], "y": [0, 2, 4, 6, None, None]}
    >>> round(mean(data, "y", ["x"], method="dr", inference="none").estimate, 4)
    3.3333
    """
    chosen = Options.parse(options)
    _require(outcome=outcome)
    frame = as_frame(data, "data")
    models, notes = Models.parse(covariates, chosen, frame), list[str]()
    roles = Roles(models.all, outcome, weights=chosen.weights, cluster=chosen.cluster, outcome_may_be_missing=True)
    rows = gather(frame, roles, chosen.missing, "data", notes).rows
    absent = np.isnan(rows.outcome)
    if not absent.any():
        notes.append("No outcome is missing, so the estimate is the plain mean.")
    question = questions.mean_question(outcome, bool(absent.any()), frame.index)
    rows = dataclasses.replace(rows, group=absent.astype(int))
    return _run(build_study(question, rows, models, chosen, chosen.methods, notes))


def _design_columns(frames: dict[str, Any], options: Options, notes: list[str]) -> dict[str, dict[str, Hashable]]:
    """Weights and clusters apply to each sample that has the column."""
    found: dict[str, dict[str, Hashable]] = {where: {} for where in frames}
    for role, name in (("weights", options.weights), ("cluster", options.cluster)):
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


def transport(
    source: Any,
    target: Any,
    outcome: Hashable,
    covariates: Covariates,
    *,
    treatment: Hashable = None,
    treated: Any = None,
    control: Any = None,
    scale: str = "difference",
    **options: Any,
) -> Result:
    """Estimate the outcome's mean, or a trial's effect, in a target population where only covariates were seen.

    Args:
        source: the table with outcomes.
        target: a table with the same covariates, or an `Aggregate` of published means. With an `Aggregate` the
            default method is "ps", and its `outcome_mean` or `effect` makes the result an indirect comparison.
        treatment: the source's treatment column. Each arm is then carried to the target, and the two are compared.

    The other arguments and the options are those of `effect`. `weights` and `cluster` apply to each sample that has
    the column.

    >>> source, target = {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]}, {"x": [1, 2, 3]}
    >>> round(transport(source, target, "y", ["x"], method="dr", inference="none").estimate, 6)
    5.0
    """
    chosen = Options.parse(options, "treatment", "treated", "control", "scale")
    check_choice("scale", scale, SCALES)
    _require(outcome=outcome)
    if treatment is None and (treated is not None or control is not None):
        raise InputError("treated and control apply only with a treatment column.")
    table = target if isinstance(target, Aggregate) else None
    frames = {"source": as_frame(source, "source")} | ({} if table else {"target": as_frame(target, "target")})
    models, notes = Models.parse(covariates, chosen, frames["source"]), list[str]()
    methods = chosen.methods if table is None else questions.table_methods(chosen, models)
    design = _design_columns(frames, chosen, notes)
    roles = Roles(models.all, outcome, treatment, treated, control, **design["source"])  # type: ignore[arg-type]
    found = gather(frames["source"], roles, chosen.missing, "source", notes)
    rows, index = found.rows, frames["source"].index
    question = questions.transport_question(outcome, rows.outcome, treatment, found.arms, scale, table, index)
    if table is None:
        roles = Roles(models.all, **design["target"])  # type: ignore[arg-type]
        others = gather(frames["target"], roles, chosen.missing, "target", notes).rows
        rows = stack(rows, others, len(question.groups) - 1)
    else:
        notes += questions.table_notes(table)
    return _run(build_study(question, rows, models, chosen, methods, notes))
