"""The sentences that tell a user what to know before trusting a number."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.weighting import Weighted
from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.uncertainty import FEW_DF, Uncertainty, remedy, replicate_name, sampled_blocks
from padjax._analysis.planning.study import Study
from padjax._data.design import is_categorical
from padjax._engine.types import Status
from padjax._text import count, join, listing, quote
from padjax._values import plain
from padjax._wording.models import model_notes
from padjax._wording.populations import population_notes
from padjax._wording.summary import share_text
from padjax._wording.survival import survival_notes

_SMALL_ESS, _SMALL_ESS_SHARE, _HEAVY_SHARE, _UNBALANCED = 30, 0.2, 0.1, 0.1
_FEW_CLUSTERS, _FEW_CLUSTERS_IN_A_GROUP, _FEW_CELLS = 20, 10, 30


def _levels_within(study: Study, group: np.ndarray, flagged: Any) -> str:
    """The levels whose every row in the group is flagged, as an aside."""
    names = []
    for name, column in study.rows.covariates[group[: len(study.rows)]].items():
        if is_categorical(column) or column.nunique() == 2:
            others = set(column[~flagged])
            names += [f"{name} = {plain(level)}" for level in column[flagged].unique() if level not in others]
    return f" ({listing(names)})" if names else ""


def _limit_notes(study: Study, group: Weighted) -> Iterator[str]:
    if group.limits is None:
        return
    (vanishing, separated), members = group.limits, group.overlap.source
    if vanishing.any():
        yield (
            f"The other group has no counterpart for {count(int(vanishing.sum()), 'row')} of {group.name}"
            f"{_levels_within(study, members, vanishing)}. The propensity weight there is 0 in the limit, and the "
            "estimate is that limit."
        )
    if separated.any() and "outcome" in study.method.models:
        yield (
            f"Separation: the outcome never varies in {count(int(separated.sum()), 'row')} of {group.name}"
            f"{_levels_within(study, members, separated)}, which the outcome model predicts exactly. The estimate "
            "is the limiting one, and the interval takes those predictions as certain."
        )


def _weight_notes(study: Study, group: Weighted) -> Iterator[str]:
    yield from _limit_notes(study, group)
    if not group.is_transported:
        yield (
            "Both groups are weighted, since they share an outcome model. So the final weights move the means of "
            f"{group.name} too, and the balance table sets each group against the unweighted target. The estimate is "
            f"still for all of {group.name}, whose own figure among the arms is not reweighted."
        )
    rows = len(group.final)
    small = max(_SMALL_ESS, _SMALL_ESS_SHARE * rows)
    if min(group.ess, group.final_ess) < small:
        size, which = (group.final_ess, "") if group.final_ess < small else (group.ess, " under the propensity weights")
        narrow = " The jackknife copes with that best." * (study.options["inference"] in ("sandwich", "bootstrap"))
        yield (
            f"The effective sample size of {group.name} is small{which}: {size:,.1f} from {count(rows, 'row')}.{narrow}"
        )
    if group.heaviest_share > max(_HEAVY_SHARE, 3 / rows):
        yield f"One row carries {group.heaviest_share:.0%} of the weight in {group.name}."
    if negative := int(np.sum(group.final < 0)):
        yield (
            f"{negative:,} of the {rows:,} final weights in {group.name} are negative ({group.negative_share:.1%}), "
            "so the estimate extrapolates with the outcome model."
        )


def _balance_notes(study: Study, balance: pd.DataFrame) -> Iterator[str]:
    consequence = (
        "The estimate relies on the outcome model to make up for that."
        if "outcome" in study.method.models
        else f"The method {quote(study.method.name)} only weights, so that may bias the estimate."
    )
    for group, rows in balance[balance["after"].abs() > _UNBALANCED].groupby("group", sort=False):
        gaps = rows["after"].sort_values(key=abs, ascending=False)
        yield (
            f"The final weights of {group} leave a standardised difference above {_UNBALANCED} in "
            f"{join((f'{quote(name)} ({gap:.2f})' for name, gap in gaps.items()), 5)}. {consequence}"
        )


def _range_notes(fitted: Fitted) -> Iterator[str]:
    study = fitted.study
    low, high = np.nanmin(study.rows.outcome), np.nanmax(study.rows.outcome)
    if study.times is not None:
        low, high = 0.0, study.times.horizon if study.times.measure == "rmst" else 1.0
    for number, (arm, name) in enumerate(zip(study.plan.arms, study.question.arms, strict=True)):
        mean, slack = fitted.values[fitted.arm_entry(number)], 1e-7 * (high - low)
        if arm.kind != "published" and not low - slack <= mean <= high + slack:
            yield (
                f"The adjusted mean for {quote(name)}, {mean:.4g}, lies outside the outcome's range of {low:.4g} to "
                f"{high:.4g}. It is an extrapolation."
            )


def _precision_notes(study: Study, df: float) -> Iterator[str]:
    options, sampling = study.options, study.sampling
    clusters, name = int(np.sum(sampling.cluster >= 0)), quote(options["cluster"])
    clustered = [block for block in sampled_blocks(study) if sampling.cluster[sampling.unit[block][0]] >= 0]
    few = [block for block in clustered if sampling.units_by_block[block] < min(_FEW_CLUSTERS_IN_A_GROUP, clusters)]
    if few:
        counts = join(f"{sampling.units_by_block[block]} in {study.question.groups[block]}" for block in few)
        yield f"There are few clusters of {name}: only {counts}. So the standard error is uncertain."
    elif 0 < clusters < _FEW_CLUSTERS:
        yield f"There are only {clusters} clusters of {name}, so the standard error is uncertain."
    elif df < FEW_DF and df == sampling.design_df:
        yield f"The survey's design has only {df:g} degrees of freedom, so the standard error is uncertain."
    elif df < FEW_DF:
        yield f"A few units dominate the variance, so the interval has only {df:.1f} degrees of freedom."
    if options["inference"] == "bootstrap" and options["replicates"] < 100:
        yield f"With {options['replicates']} replicates the interval is rough. Use 1,000 or more to report it."


def _failure_notes(fitted: Fitted, uncertainty: Uncertainty) -> Iterator[str]:
    study, chosen = fitted.study, uncertainty.spreads[fitted.chosen]
    if chosen.failed and study.options["inference"] == "bootstrap":
        yield (
            f"{chosen.failed:,} of {chosen.tried:,} bootstrap replicates failed and were left out, so the interval may "
            f"be too narrow. To avoid that, {remedy(study)}."
        )
    elif chosen.failed:
        yield (
            f"In {count(chosen.failed, 'jackknife refit')}, leaving out one unit left no solution, so the estimate "
            "rests on that unit. Its derivative stood in, and the interval may be too narrow."
        )
    is_refitted = study.options["inference"] in ("bootstrap", "jackknife")
    if is_refitted and study.plan.is_modelled and fitted.estimand.has_tiny_target:
        yield (
            f"So few outcomes are missing that some {replicate_name(study)} may have no estimate for those rows. The "
            "full sample's estimate for them stands in there, and those are not counted as failed."
        )
    for method in study.settings.methods[1:]:
        spread = uncertainty.spreads.get(Entry("method", method.name))
        if spread and spread.failed and (spread.interval is None or spread.failed > chosen.failed):
            fate = (
                "and its standard error in the table may be too small" if spread.interval else "so the table omits it"
            )
            yield (
                f"For {quote(method.name)}, {spread.failed:,} of {spread.tried:,} {replicate_name(study)} had no "
                f"solution, {fate}."
            )


def _omission_notes(fitted: Fitted) -> Iterator[str]:
    for status in dict.fromkeys(fitted.omitted.values()):
        names = [name for name, other in fitted.omitted.items() if other == status]
        if status is None or status == Status.PROPENSITY_FAILED:
            why = "Linear models cannot balance these groups exactly."
        elif status == Status.NOT_FINITE and fitted.study.plan.is_logged:
            why = "The means do not suit the scale."
        else:
            why = status.advice
        yield f"The table omits {listing(names)}, which {'has' if len(names) == 1 else 'have'} no estimate. {why}"


def _looks_like_cells(frame: pd.DataFrame) -> bool:
    """Whether the rows are a cross-table's cells: all distinct, and few or most of their levels' combinations."""
    if len(frame) > 10_000 or frame.duplicated().any():
        return False
    return len(frame) <= _FEW_CELLS or 2 * len(frame) >= np.prod(frame.nunique().to_numpy(float))


def _target_notes(study: Study) -> Iterator[str]:
    table, published = study.question.target.table, study.question.target.published
    if table is None:
        rows = study.rows.group == len(study.question.groups) - 1
        is_weighted = study.question.function == "transport" and np.any(study.rows.weights[rows] != 1)
        if is_weighted and _looks_like_cells(study.rows.covariates[rows]):
            yield (
                f"The target's {count(int(rows.sum()), 'row')} were taken as a sample of that many people. If they are "
                "a table's cells and the weights are counts or shares, the standard error is too large: give the "
                "table as an Aggregate, or set conditional to hold it fixed."
            )
        return
    yield (
        f"The standard error includes the sampling error of the table's means (n = {table.n:,g}). The table gives no "
        "covariances, so they are taken from the source after weighting."
    )
    if study.question.estimand in ("anchored", "unanchored"):
        what = "effect" if study.plan.anchored else "outcome"
        yield f"The published {what} is taken as independent of the table's covariate means."
    if published.exact_limit is not None:
        yield (
            f"The published share of {published.value:g} rests on very few events or non-events, so its standard error "
            f"is set to reach its exact binomial limit of {published.exact_limit:.3g}."
        )


def _allowance_notes(fitted: Fitted, shares: dict[Entry, float]) -> Iterator[str]:
    if not shares:
        return
    arms = enumerate(fitted.study.question.arms) if Entry("arm", 0) in shares else ()
    own = {name: shares[Entry("arm", number)] for number, name in arms}
    parts = [f"{share_text(shares[fitted.chosen])} of the estimate's variance"]
    parts += [f"{share_text(share)} of that of {quote(name)}" for name, share in own.items() if share]
    yield f"The interval includes an allowance for bias in the outcome model, which is {join(parts)}."


def result_notes(
    fitted: Fitted, groups: list[Weighted], balance: pd.DataFrame, uncertainty: Uncertainty, shares: dict[Entry, float]
) -> list[str]:
    """`shares` are those of each figure's variance that allow for bias."""
    study, interval = fitted.study, uncertainty.spreads[fitted.chosen].interval
    notes = [
        *model_notes(fitted),
        *_allowance_notes(fitted, shares),
        *population_notes(study, groups),
        *survival_notes(fitted),
        *(note for group in groups for note in _weight_notes(study, group)),
        *_balance_notes(study, balance),
        *_range_notes(fitted),
        *(_precision_notes(study, interval.df) if interval else ()),
        *study.notes,
        *_target_notes(study),
        *_omission_notes(fitted),
        *_failure_notes(fitted, uncertainty),
    ]
    return list(dict.fromkeys(notes))
