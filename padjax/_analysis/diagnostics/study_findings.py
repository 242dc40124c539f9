"""What a user should know of a study's design: its question, assumptions, population, target and follow-up."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.survival import proportionality
from padjax._analysis.planning.follow_up import TimeToEvent
from padjax._analysis.planning.study import Study
from padjax._analysis.planning.trimming import largest_shifts
from padjax._wording import notes, populations, questions, survival

_FEW_CELLS, _FAINT = 30, 0.01


def describe(study: Study) -> str:
    question, trimmed, is_timed = study.question, study.question.trimmed, study.times is not None
    where = questions.population(question.function, study.plan.is_modelled, question.target.table is not None)
    outcome, arms = question.outcome.label, question.arms
    subject = questions.subject(question.estimand, outcome, arms[0], question.arguments, where, is_timed)
    cut = trimmed.cut if trimmed and any(trimmed.left_out) else None
    return questions.describe(subject, study.plan.scale if len(arms) == 2 else None, is_timed, cut)


def assumptions(fitted: Fitted) -> list[str]:
    study, question, censoring = fitted.study, fitted.study.question, []
    if study.times is not None:
        has_published_rows = bool(study.question.target.published.arms)
        censoring.append(survival.censoring_assumption("outcome" in study.method.models, has_published_rows))
    if not study.plan.is_modelled:
        return [questions.UNMODELLED, *censoring]
    method = None if study.learners else fitted.legs[0].answer.method.assumption
    is_clustered, is_imputed = study.options["cluster"] is not None, bool(study.imputed)
    return questions.assumptions(question.function, question.estimand, method, censoring, is_clustered, is_imputed)


def population_notes(study: Study, population: np.ndarray) -> Iterator[str]:
    """`population` is what each row counts for, besides its weight."""
    names, options = study.question.groups, study.options
    if (trimmed := study.question.trimmed) is not None:
        groups = list(zip(names, trimmed.left_out, trimmed.rows, strict=True))
        yield populations.trimming(options["propensity"], trimmed.cut, groups, trimmed.shifts)
    if study.plan.tilt is not None:
        shifts = largest_shifts(study.rows.covariates, study.weights, study.weights * population)
        has_learner, faint = options["propensity_learner"] is not None, int((population < _FAINT).sum())
        yield populations.tilting(study.plan.tilt, study.settings.propensity, has_learner, faint, shifts)
    if study.imputed:
        arms = zip(names, study.imputed, strict=True)
        gaps = [(name, arm.missing, arm.unmatched, arm.least_chance) for name, arm in arms]
        yield from populations.missing_outcomes(gaps)


def _looks_like_cells(frame: pd.DataFrame) -> bool:
    """Whether the rows are a cross-table's cells: all distinct, and few or most of their levels' combinations."""
    if len(frame) > 10_000 or frame.duplicated().any():
        return False
    return len(frame) <= _FEW_CELLS or 2 * len(frame) >= np.prod(frame.nunique().to_numpy(float))


def target_notes(study: Study) -> Iterator[str]:
    question, table, published = study.question, study.question.target.table, study.question.target.published
    if table is not None:
        yield from notes.published_table(table.n, question.estimand, published.value, published.exact_limit)
    elif question.function == "transport":
        rows = study.rows.group == len(question.groups) - 1
        if np.any(study.rows.weights[rows] != 1) and _looks_like_cells(study.rows.covariates[rows]):
            yield notes.cells_as_rows(int(rows.sum()))


def survival_notes(fitted: Fitted) -> Iterator[str]:
    study, times = fitted.study, fitted.study.times
    if times is None:
        return
    horizon, is_chosen = times.horizon, times.outcome.horizon is not None
    for block, arm, outcomes in zip(times.arm_blocks, times.arms, times.fitted, strict=False):
        name, at_risk = study.question.groups[block], arm.at_risk(horizon) if is_chosen else None
        heaviest = outcomes.censoring_weight.max() if "outcome" in study.method.models else 1.0
        yield from survival.follow_up(name, len(arm.time), arm.events_by(horizon), at_risk, horizon, heaviest)
    if times.is_ratio:
        yield from survival.hazard_ratio(
            horizon,
            proportionality(study, times, fitted.estimand.parts[0]),
            is_chosen=is_chosen,
            has_curves=any("outcome" in method.models for method in study.settings.methods),
            has_cause=times.outcome.cause is not None,
            has_published=times.has_published,
        )


def event_counts(study: Study, times: TimeToEvent) -> dict[str, object]:
    """For the record. A reader can see from it whether the coding was understood."""
    limit = times.outcome.horizon or np.inf
    arms = dict(zip(study.question.arms[: len(times.fitted)], times.arms, strict=False))
    arms |= study.question.target.published.arms
    return {
        "event": times.outcome.event_label,
        "horizon": times.horizon,
        "measure": survival.measure(times.measure, times.horizon, times.outcome.cause is not None),
        "arms": [{"arm": name, "rows": len(arm.time), "events": arm.events_by(limit)} for name, arm in arms.items()],
    }
