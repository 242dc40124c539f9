"""What a user should know of a fit. The facts are found here, and `padjax._wording` puts them in sentences."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from padjax._analysis.diagnostics.balance import balance_table
from padjax._analysis.diagnostics.model_findings import model_notes
from padjax._analysis.diagnostics.study_findings import population_notes, survival_notes, target_notes
from padjax._analysis.diagnostics.weighting import Weighted
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.modifiers import joint_test
from padjax._analysis.estimands.uncertainty import FEW_DF, remedy, replicate_name, sampled_blocks
from padjax._analysis.planning.study import Study
from padjax._data.design import is_categorical
from padjax._engine.types import Status
from padjax._inference.estimates import Estimated
from padjax._inference.rubin import Combined
from padjax._values import plain
from padjax._wording import coefficients, notes, pooled


def _levels_within(study: Study, group: Weighted, flagged: Any) -> list[str]:
    """The levels whose every row in the group is flagged."""
    names = []
    for name, column in study.rows.covariates[group.overlap.source[: len(study.rows)]].items():
        if is_categorical(column) or column.nunique() == 2:
            others = set(column[~flagged])
            names += [f"{name} = {plain(level)}" for level in column[flagged].unique() if level not in others]
    return names


def _weight_notes(study: Study, group: Weighted) -> Iterator[str]:
    if group.limits is not None:
        vanishing, separated = group.limits
        if vanishing.any():
            yield notes.no_counterpart(group.name, int(vanishing.sum()), _levels_within(study, group, vanishing))
        if separated.any() and "outcome" in study.method.models:
            yield notes.separation(group.name, int(separated.sum()), _levels_within(study, group, separated))
    if not group.is_transported:
        yield notes.both_weighted(group.name)
    rows, negative, inference = len(group.final), int(np.sum(group.final < 0)), study.options["inference"]
    yield from notes.weights(group.name, rows, negative, group.ess, group.final_ess, group.heaviest_share, inference)


def _range_notes(fitted: Fitted) -> Iterator[str]:
    study = fitted.study
    low, high = np.nanmin(study.rows.outcome), np.nanmax(study.rows.outcome)
    if study.times is not None:
        low, high = 0.0, study.times.horizon if study.times.measure == "rmst" else 1.0
    for number, (arm, name) in enumerate(zip(study.plan.arms, study.question.arms, strict=True)):
        mean, slack = fitted.values[fitted.arm_entry(number)], 1e-7 * (high - low)
        if not arm.is_published and not low - slack <= mean <= high + slack:
            yield notes.out_of_range(name, mean, low, high)


def _precision_notes(study: Study, df: float) -> Iterator[str]:
    options, sampling = study.options, study.sampling
    clustered = [block for block in sampled_blocks(study) if sampling.cluster[sampling.unit[block][0]] >= 0]
    by_group = {study.question.groups[block]: sampling.units_by_block[block] for block in clustered}
    clusters, few_df = int(np.sum(sampling.cluster >= 0)), df if df < FEW_DF else None
    draws = options["replicates"] if options["inference"] == "bootstrap" else None
    return notes.precision(options["cluster"], clusters, by_group, few_df, df == sampling.design_df, draws)


def _omission_notes(fitted: Fitted) -> Iterator[str]:
    for status in dict.fromkeys(fitted.omitted.values()):
        if status is None or status == Status.PROPENSITY_FAILED:
            why = notes.NO_BALANCE
        elif status == Status.NOT_FINITE and fitted.study.plan.is_logged:
            why = notes.UNSUITED
        else:
            why = status.advice
        yield notes.omission([name for name, other in fitted.omitted.items() if other == status], why)


def _failure_notes(fitted: Fitted, by_method: Mapping[str, Estimated]) -> Iterator[str]:
    study, inference = fitted.study, fitted.study.options["inference"]
    chosen, replicates = by_method[study.method.name], replicate_name(study)
    if chosen.failed:
        yield notes.failures(chosen.failed, chosen.tried, inference, remedy(study))
    if inference in ("bootstrap", "jackknife") and study.plan.is_modelled and fitted.estimand.has_tiny_target:
        yield notes.few_missing(replicates)
    for method in study.settings.methods[1:]:
        own = by_method.get(method.name)
        if own and own.failed and (own.interval is None or own.failed > chosen.failed):
            yield notes.failures_beside(method.name, own.failed, own.tried, replicates, bool(own.interval))


def _fit_notes(fitted: Fitted, groups: list[Weighted], by_method: Mapping[str, Estimated]) -> Iterator[str]:
    """Those that hold for anything estimated with this fit's weights. `by_method` has one for each method."""
    study, interval = fitted.study, by_method[fitted.study.method.name].interval
    yield from population_notes(study, groups[0].population)
    yield from survival_notes(fitted)
    for group in groups:
        yield from _weight_notes(study, group)
    balance = balance_table(fitted, groups, covariates_only=True)
    yield from notes.imbalance(balance, study.method.name, "outcome" in study.method.models)
    yield from _range_notes(fitted)  # a mean out of range shows that a regression extrapolates too
    if interval:
        yield from _precision_notes(study, interval.df)
    yield from study.notes
    yield from target_notes(study)
    yield from _omission_notes(fitted)
    yield from _failure_notes(fitted, by_method)


def result_notes(
    fitted: Fitted, groups: list[Weighted], estimates: Mapping[Entry, Estimated], modifiers: Coefficients | None
) -> list[str]:
    own, chosen = list(model_notes(fitted, with_bias=True)), estimates[fitted.chosen]
    if chosen.interval and any(leg.allowance for leg in fitted.legs):
        names = fitted.study.question.arms
        by_arm = {
            names[int(entry.label)]: one.allowance_share for entry, one in estimates.items() if entry.kind == "arm"
        }
        own.append(notes.allowance(chosen.allowance_share, by_arm))
    by_method = {str(entry.label): one for entry, one in estimates.items() if entry.kind == "method"}
    found = list(dict.fromkeys([*own, *_fit_notes(fitted, groups, by_method)]))
    if modifiers is None:
        return found
    found += _coefficient_notes(fitted, modifiers)
    if chosen.interval is not None and joint_test(modifiers) is None:
        found.append(coefficients.untested_note(len(modifiers.vector)))
    return found


def _coefficient_notes(fitted: Fitted, found: Coefficients) -> Iterator[str]:
    predictors, role, estimates = found.predictors, found.predictors.terms.role, found.vector.estimates
    is_shut = any(leg.answer.gate and not gate for leg, gate in zip(fitted.legs, found.gates, strict=True))
    allowances = [one.allowance_share for one in estimates.values()]
    dfs = {name: one.interval.df for name, one in estimates.items() if one.interval}
    few = {name: df for name, df in dfs.items() if df < FEW_DF}
    if len(few) == len(dfs):  # the design is the cause, and another note says so
        few = {}
    omitted = {method: status.advice for method, status in found.omitted.items()}
    return coefficients.notes(role, predictors.undefined, predictors.rare, is_shut, allowances, few, omitted)


def regression_notes(fitted: Fitted, groups: list[Weighted], found: Coefficients) -> list[str]:
    # A method's coefficients fail together, so the one with the most degrees of freedom speaks for them all.
    by_df = sorted(found.estimates.items(), key=lambda item: item[1].interval.df if item[1].interval else 0.0)
    by_method = {method: one for (method, _), one in by_df}
    shared = [*model_notes(fitted, with_bias=False), *_fit_notes(fitted, groups, by_method)]
    return [*_coefficient_notes(fitted, found), *dict.fromkeys(shared)]


def pooled_notes(figures: Mapping[Any, Combined], records: pooled.Records) -> list[str]:
    """`figures` are the coefficients by their terms, and any single estimate under None."""
    term, worst = max(figures.items(), key=lambda item: item[1].share)
    relative_error = math.sqrt(worst.between / len(records)) / worst.se if worst.share else 0.0
    own = pooled.imputation_notes(term, worst.share, relative_error, len(records))
    return [*own, *pooled.comparability_notes(list(records.values())), *pooled.own_notes(records)]


def pooled_follow_up(each: list[dict[str, Any]]) -> dict[str, Any]:
    """The mean counts of rows and events. Where no horizon was given, each imputation has chosen its own."""
    arms = [
        own[0] | {key: round(sum(arm[key] for arm in own) / len(own)) for key in ("rows", "events")}
        for own in zip(*(one["arms"] for one in each), strict=True)
    ]
    earliest, latest = (pick(each, key=lambda one: one["horizon"]) for pick in (min, max))
    if earliest["horizon"] == latest["horizon"]:
        return earliest | {"arms": arms}
    return earliest | {"arms": arms, "horizon": None, "measure": f"{earliest['measure']}–{latest['horizon']:,.6g}"}
