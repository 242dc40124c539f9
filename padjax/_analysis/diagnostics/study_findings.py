"""What a user should know of a study's design: its population, target and follow-up."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.survival import proportionality
from padjax._analysis.planning.follow_up import TimeToEvent
from padjax._analysis.planning.study import Study
from padjax._analysis.planning.trimming import Shift, Trimmed, largest_shifts
from padjax._text import count, join, number, quote
from padjax._wording.summary import p_text

_FEW_CELLS, _FAINT, _RARELY_SEEN = 30, 0.01, 0.05
_FEW_AT_RISK, _FEW_EVENTS, _HEAVY_CENSORING, _NOT_PROPORTIONAL = 10, 5, 20, 0.01


def _means(shifts: list[Shift]) -> str:
    return join(f"{quote(name)} ({number(after)} against {number(before)})" for name, before, after in shifts)


def _trimming_note(study: Study, trimmed: Trimmed) -> str:
    model = "probit" if study.options["propensity"] == "probit" else "logit"
    limits = f"{trimmed.cut:.3g} to {1 - trimmed.cut:.3g}"
    if trimmed.arms:
        model, limits = "multinomial logit", f"{trimmed.cut:.3g} to 1 for every arm"
    if not any(trimmed.left_out):
        reason = f"every propensity from a {model} is within {limits}" if trimmed.cut else "the optimal cut is 0"
        return f"Trimming left out no row: {reason}."
    groups = zip(trimmed.arms or study.question.groups, trimmed.left_out, trimmed.rows, strict=True)
    who = join(f"{out:,} of {count(rows, 'row')} in {name}" for name, out, rows in groups)
    differ = f" They differ most from the rest in the means of {_means(trimmed.shifts)}." if trimmed.shifts else ""
    return (
        f"Trimming to a {model}'s propensities of {limits} left out {who}.{differ} The estimate describes only the "
        "rows that remain. The models were refitted to those, and the interval takes them as given."
    )


def _missing_outcome_notes(study: Study) -> Iterator[str]:
    arms = list(zip(study.question.groups, study.imputed, strict=True))
    where = join(f"{count(arm.missing, 'row')} of {name}" for name, arm in arms if arm.missing)
    yield (
        f"The outcome is missing in {where}, and is taken as missing at random given the arm and the covariates. In "
        "each arm, a regression and a logit for being missing give every row a doubly robust pseudo-outcome. The "
        "weights apply to those."
    )
    for name, arm in arms:
        if arm.unmatched:
            yield (
                f"In {name}, {count(arm.unmatched, 'row')} with no outcome had no counterpart with one, so the "
                "estimate extrapolates there."
            )
        if arm.least_chance < _RARELY_SEEN:
            yield f"In {name}, some rows weigh heavily: their chance of an outcome was only {arm.least_chance:.1%}."


def population_notes(study: Study, population: np.ndarray) -> Iterator[str]:
    """Whom the estimate describes. `population` is what each row counts for, besides its weight."""
    if study.question.trimmed is not None:
        yield _trimming_note(study, study.question.trimmed)
    if study.plan.tilt is not None:
        shifts = largest_shifts(study.rows.covariates, study.weights, study.weights * population)
        weight, faint = "p(1 − p)" if study.plan.tilt == "overlap" else "min(p, 1 − p)", np.sum(population < _FAINT)
        model = f"a {study.settings.propensity}" if study.options["propensity_learner"] is None else "the learner"
        choice = "either treatment"
        if study.question.assignment is not None:
            weight, model = "1 / Σ(1 / p)" if study.plan.tilt == "overlap" else "min(p)", "a multinomial logit"
            choice = "any of the treatments"
        differ = f" It differs most from all the rows in the means of {_means(shifts)}." if shifts else ""
        yield (
            f"The estimate describes the population in which each row counts {weight} times, with its propensity p "
            f"from {model}. So it favours the rows that could have had {choice}"
            f"{f', and {faint:,} with p near 0 or 1 hardly count' if faint else ''}.{differ}"
        )
    if study.imputed:
        yield from _missing_outcome_notes(study)


def _looks_like_cells(frame: pd.DataFrame) -> bool:
    """Whether the rows are a cross-table's cells: all distinct, and few or most of their levels' combinations."""
    if len(frame) > 10_000 or frame.duplicated().any():
        return False
    return len(frame) <= _FEW_CELLS or 2 * len(frame) >= np.prod(frame.nunique().to_numpy(float))


def target_notes(study: Study) -> Iterator[str]:
    question, table, published = study.question, study.question.target.table, study.question.target.published
    if table is not None:
        yield (
            f"The standard error includes the sampling error of the table's means (n = {table.n:,g}). The table gives "
            "no covariances, so they are taken from the source after weighting."
        )
        if question.estimand in ("anchored", "unanchored"):
            what = "effect" if question.estimand == "anchored" else "outcome"
            yield f"The published {what} is taken as independent of the table's covariate means."
        if published.exact_limit is not None:
            yield (
                f"The published share of {published.value:g} rests on very few events or non-events, so its standard "
                f"error is set to reach its exact binomial limit of {published.exact_limit:.3g}."
            )
    elif question.function == "transport":
        rows = study.rows.group == len(question.groups) - 1
        if np.any(study.rows.weights[rows] != 1) and _looks_like_cells(study.rows.covariates[rows]):
            yield (
                f"The target's {count(int(rows.sum()), 'row')} were taken as a sample of that many people. If they are "
                "a table's cells and the weights are counts or shares, the standard error is too large: give the "
                "table as an Aggregate, or set conditional to hold it fixed."
            )


def follow_up_notes(study: Study, times: TimeToEvent) -> Iterator[str]:
    when, is_modelled = f"{times.horizon:,.6g}", "outcome" in study.method.models
    has_coefficients = not {"modifiers", "predictors"}.isdisjoint(study.question.arguments)
    if has_coefficients and not is_modelled:
        yield (
            f"The coefficients by {quote(study.method.name)} are a weighted regression of pseudo-outcomes from Cox "
            "models. Its average comes from the weighted curve alone, so the two need not quite agree."
        )
    for block, arm, outcomes in zip(times.arm_blocks, times.arms, times.fitted, strict=False):
        group, rows, events = study.question.groups[block], len(arm.time), arm.events_by(times.horizon)
        if not events:
            plausible = min(3 / rows, 1)  # the rule of three
            yield (
                f"There is no event in {group} by {when}, so its risk is taken as exactly 0 and the interval is too "
                f"narrow. With {count(rows, 'row')}, a risk as high as {plausible:.2g} is still plausible."
            )
        elif events < _FEW_EVENTS:
            yield f"The interval is rough, because {group} has only {count(events, 'event')} by {when}."
        if times.outcome.horizon is not None and (at_risk := arm.at_risk(times.horizon)) < _FEW_AT_RISK:
            yield (
                f"At {when}, {group} has only {count(at_risk, 'row')} still at risk, so the estimate "
                "rests on little. An earlier horizon would be steadier."
            )
        if (is_modelled or has_coefficients) and (heaviest := outcomes.censoring_weight.max()) > _HEAVY_CENSORING:
            yield (
                f"Some rows of {group} had only a {1 / heaviest:.1%} chance of being followed as long as they were, so "
                "they weigh heavily. An earlier horizon would be steadier."
            )


def hazard_ratio_notes(fitted: Fitted, times: TimeToEvent) -> Iterator[str]:
    study, when = fitted.study, f"{times.horizon:,.6g}"
    if times.outcome.horizon is not None:
        yield f"The hazard ratio counts events up to the horizon of {when}."
    elif any("outcome" in method.models for method in study.settings.methods):
        yield (
            f"For 'ps' the hazard ratio is a weighted Cox regression on all the follow-up. For the methods that model "
            f"the outcome it solves Cox's equation on their adjusted curves up to {when}, as far as both arms are well "
            "followed."
        )
    if times.outcome.cause is not None:
        yield "The hazard ratio is cause-specific. For the chance of the event itself, compare the risk at a horizon."
    if times.has_published:
        yield (
            "An unanchored hazard ratio depends a little on the weights' scale. As in maicplus, they are "
            "exp(α'(x − the table's means)) and are not rescaled, beside weights of 1 for the published rows."
        )
    if (p_value := proportionality(study, times, fitted.estimand.parts[0])) < _NOT_PROPORTIONAL:
        yield (
            f"The hazards are clearly not proportional ({p_text(p_value)}), so the ratio is an average that "
            "depends on the length of follow-up. Look at the curves, and prefer the risk or the restricted mean at a "
            "horizon."
        )


def event_counts(study: Study, times: TimeToEvent) -> dict[str, object]:
    """For the record. A reader can see from it whether the coding was understood."""
    limit = times.outcome.horizon or np.inf
    arms = dict(zip(study.question.arms[: len(times.fitted)], times.arms, strict=False))
    arms |= study.question.target.published.arms
    restricted = "restricted mean" if times.outcome.cause is None else "time lost"
    measure = {"survival": "survival to", "risk": "risk by", "rmst": f"{restricted} to"}[times.measure]
    return {
        "event": times.outcome.event_label,
        "horizon": times.horizon,
        "measure": f"{measure} {times.horizon:,.6g}",
        "arms": [{"arm": name, "rows": len(arm.time), "events": arm.events_by(limit)} for name, arm in arms.items()],
    }
