"""Building a study: its design matrices, and every check that needs no fit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from padjax._analysis.planning.follow_up import Times, TimeToEvent, check_follow_up
from padjax._analysis.planning.imputation import impute
from padjax._analysis.planning.questions import Question
from padjax._analysis.planning.study import Formulas, Given, Study
from padjax._analysis.planning.trimming import trim
from padjax._data.bases import extra_columns, from_function
from padjax._data.design import DesignMatrix, build_design, drop_dependent
from padjax._data.gaps import fill_with_indicators
from padjax._data.limits import MOST_BASIS_COLUMNS
from padjax._data.rows import Rows
from padjax._data.survival import Survival
from padjax._engine.estimator import Settings
from padjax._engine.families import as_family
from padjax._engine.plans import Plan
from padjax._engine.tilting import binary_link
from padjax._errors import InputError, PadjaxError
from padjax._options import Options, refuse
from padjax._text import count, listing, quote


def _check_groups(question: Question, rows: Rows, options: Options) -> None:
    for block, name in enumerate(question.groups[: -1 if question.target.table else None]):
        members = rows.group == block
        if block and members.any() and question.is_cell:
            continue
        size, least = int(members.sum()), 1 if question.function == "mean" else 2
        if size < least:
            raise InputError(f"Too few rows: {name} {'has only 1 row' if size else 'is empty'}.")
        codes = rows.cluster[members]
        if codes[0] >= 0 and codes.min() == codes.max() and (size > 1 or len(set(rows.cluster)) == 1):
            raise InputError(
                f"All of {name} is in one cluster of {quote(options['cluster'])}, so its variance cannot be estimated. "
                "At least two clusters are needed, and many more for a reliable interval."
            )


def _check_rows(study: Study, width: int, what: str) -> None:
    for leg in study.plan.legs:
        if (size := int(np.sum(study.block == leg.source))) <= width + 1:
            raise InputError(
                f"Too few rows: {study.question.groups[leg.source]} has {count(size, 'row')} for the {width + 1} "
                f"parameters of the {what}, and it needs more rows than parameters. Use fewer terms, or merge levels."
            )


def _check_linear_models(study: Study) -> None:
    _check_rows(study, max(study.x.width, (study.propensity_x or study.x).width), "working models")
    for overlap in study.overlaps() if study.plan.tilt is None else ():  # a tilt's population always overlaps
        for design in (study.x, study.propensity_x):
            if design is not None:
                overlap.check_directions(design, study.rows.covariates)
                overlap.check_ranges(design)
        # Balancing weights prove by existing that the target is in the hull. Other models converge either way.
        if study.settings.propensity != "balance":
            overlap.check_hull(study.propensity_x or study.x)


def _basis(study: Study) -> DesignMatrix:
    """Φ, without X where the settings add that. The sieve's terms are added leg by leg."""
    chosen, terms = study.options["basis"], study.formulas.basis
    frame, covariates = study.rows.covariates, study.covariates
    if callable(chosen):
        return from_function(chosen, frame[study.formulas.covariates])
    if terms is None:
        others = covariates.take(range(study.x.width, covariates.width))
        return others if study.learns_basis else others.beside(extra_columns(str(chosen), covariates, study.weights))
    if outside := [name for name in terms.columns if name not in study.formulas.covariates]:
        study.notes.append(
            f"The basis uses {listing(outside)}, which neither working model has. The estimate is doubly robust only "
            "if that is a function of the covariates, or adds nothing to them."
        )
    return _independent(build_design(frame, terms, "basis", MOST_BASIS_COLUMNS), [])


def _with_basis(study: Study) -> Study:
    basis = _basis(study)
    whole = study.x.beside(basis) if study.settings.basis_adds_x else basis
    if min(np.sum(study.block == leg.source) for leg in study.plan.legs) <= whole.width + 1:
        _check_rows(study, drop_dependent(whole, []).width, "basis")
    return dataclasses.replace(study, basis=basis)


def _mean_one_weights(plan: Plan, rows: Rows) -> np.ndarray:
    weights, sample = rows.weights.copy(), np.array(plan.samples)[rows.group]
    for number in np.unique(sample):
        weights[sample == number] /= weights[sample == number].mean()
    return weights


def _independent(design: DesignMatrix, notes: list[str]) -> DesignMatrix:
    # With more columns than rows, the surplus ones would pass for collinear.
    return design if len(design.values) <= design.width else drop_dependent(design, notes)


def with_indicators(rows: Rows, formulas: Formulas, options: Options, notes: list[str]) -> tuple[Rows, Formulas]:
    """With any missing covariates filled in, if that was asked for."""
    if options["missing"] != "indicator":
        return rows, formulas
    filled, indicators = fill_with_indicators(rows.covariates, notes)
    return dataclasses.replace(rows, covariates=filled), formulas.with_indicators(indicators)


def propensity_design(rows: Rows, formulas: Formulas) -> DesignMatrix:
    return _independent(build_design(rows.covariates, formulas.propensity or formulas.outcome, "covariates"), [])


def _trimmed(question: Question, rows: Rows, formulas: Formulas, options: Options) -> tuple[Question, Rows]:
    if question.function == "mean":
        refuse(options, ["trim"], "a mean over all rows", "Use `transport` from the rows with outcomes to the rest")
    assert options["trim"] is not None
    design = propensity_design(rows, formulas)
    weights, link = _mean_one_weights(question.plan, rows), binary_link(options["propensity"])
    keep, trimmed = trim(rows.covariates, design, rows.group, weights, options["trim"], link)
    return dataclasses.replace(question, trimmed=trimmed), rows.take(keep)


def _settings(question: Question, formulas: Formulas, options: Options) -> Settings:
    methods, tilt = question.target.methods(options, formulas.outcome), question.plan.tilt
    if tilt is not None:
        refuse(options, ["conditional"], f"{tilt} weights, whose population is itself estimated", "Change the estimand")
    return Settings(
        methods,
        as_family(options["family"]),
        options["variance"],
        options["propensity"],
        basis_adds_x=formulas.basis is None and not callable(options["basis"]),
    ).with_tilt(tilt)


def _with_times(study: Study, outcome: Survival) -> Study:
    question, rows, plan = study.question, study.rows, study.plan
    refuse(study.options, ["conditional", "outcome_learner"], "a Survival outcome", "Use another outcome")
    if not study.method.is_linear:
        raise InputError(f"The method {quote(study.method.name)} does not apply to a Survival outcome. Try 'pad'.")
    arms = [(question.groups[at], Times(study.outcomes(at), rows.ending[rows.group == at])) for at in plan.sources]
    check_follow_up(outcome, arms, plan.scale, needs_any_event=question.function != "compare")
    x, published = study.covariates.values[: len(rows)], question.target.published.arms.get("published")
    times = TimeToEvent.of(outcome, rows, x, study.weights[: len(rows)], plan, published)
    rows = dataclasses.replace(rows, outcome=times.residuals(rows.group, question.target.table is None))
    return dataclasses.replace(study, rows=rows, times=times)


def _with_pseudo_outcomes(study: Study) -> Study:
    """Outcomes that are censored or missing give way to values that every method can use."""
    if isinstance(study.question.outcome, Survival):
        return _with_times(study, study.question.outcome)
    if study.question.function != "effect" or not np.isnan(study.rows.outcome).any():
        return study
    refuse(study.options, ["conditional"], "missing outcomes", "Set missing to 'drop' in place of missing_outcome")
    x, family = study.covariates.values, study.settings.family
    rows, imputed = impute(study.rows, x, study.weights, family, study.question.groups)
    return dataclasses.replace(study, rows=rows, imputed=imputed)


def build_study(question: Question, rows: Rows, formulas: Formulas, options: Options, notes: list[str]) -> Study:
    settings, given = _settings(question, formulas, options), Given(question, rows, formulas)
    _check_groups(question, rows, options)
    rows, formulas = with_indicators(rows, formulas, options, notes)
    if options["trim"] is not None and question.trimmed is None:
        question, rows = _trimmed(question, rows, formulas, options)
        _check_groups(question, rows, options)
    target, frame, y = question.target, rows.covariates, rows.outcome[~np.isnan(rows.outcome)]
    if not len(y):
        raise InputError(f"The outcome {question.outcome.label} is missing in every row.")
    has_regression = "outcome" in settings.methods[0].models and options["outcome_learner"] is None
    is_modelled = has_regression and question.plan.is_modelled and target.table is None
    question.outcome.check(y, options["family"], question.plan.scale, is_modelled, notes)

    x = covariates = _independent(target.design(frame, formulas.outcome, notes), notes)
    propensity_x = None
    if formulas.propensity is not None:
        propensity_x = _independent(build_design(frame, formulas.propensity, "propensity covariates"), notes)
        covariates = _independent(x.beside(propensity_x), [])
    block, weights = target.extend(rows.group, _mean_one_weights(question.plan, rows))
    study = Study(
        question, options, formulas, settings, rows, block, weights, x, propensity_x, covariates, notes, given
    )
    if study.learners:
        refuse(options, ["variance"], "a learner", "Leave out the learner")
    study = _with_pseudo_outcomes(study)
    try:
        _check_linear_models(study)
    except PadjaxError as obstacle:
        if not study.is_flexible:
            raise
        return dataclasses.replace(study, obstacle=obstacle)
    return _with_basis(study) if settings.uses("basis") else study


def study_without(study: Study, positions: np.ndarray, changes: Mapping[str, Any]) -> Study:
    """The study that the same call would build without these rows of its input, and with these options changed."""
    question, rows, formulas = study.given
    options: Any = {**study.options, **changes}
    return build_study(question, rows.take(~np.isin(rows.position, positions)), formulas, options, [])
