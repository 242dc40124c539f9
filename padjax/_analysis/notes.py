"""The sentences that tell a user what to know before trusting a number."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from padjax._analysis.fitting import Fitted, LegFit
from padjax._analysis.study import Study
from padjax._analysis.summary import p_text
from padjax._analysis.uncertainty import Uncertainty
from padjax._analysis.weighting import Weighted, term_name
from padjax._data.design import is_categorical
from padjax._data.values import plain
from padjax._text import count, listing, quote
from padjax.core._gates import OUTCOME_GATE, PROPENSITY_GATE

_SMALL_ESS, _SMALL_ESS_SHARE, _HEAVY_SHARE, _FEW_CLUSTERS, _FEW_DF = 30, 0.2, 0.1, 20, 10


def _worst_terms(study: Study, found: LegFit, z: np.ndarray) -> str:
    worst = [at for at in np.argsort(-np.abs(z))[:3] if abs(z[at]) > 0.6 * np.abs(z).max()]
    return listing(term_name(study.covariates, found.gates.first[at], found.gates.second[at]) for at in worst)


def _auto_sentence(study: Study, found: LegFit) -> str:
    propensity, outcome, gate = found.gates.propensity, found.gates.outcome, float(found.gate)
    unused = "so no augmentation was used and the estimate equals DR."
    if not propensity.terms:
        return f"the working models leave no terms to test, {unused}"
    ps = f"the propensity model ({p_text(math.exp(propensity.log_p))})"
    regression = f"the outcome model ({p_text(math.exp(outcome.log_p))})"
    outcome_rejected = outcome.log_p < math.log(OUTCOME_GATE[1])
    if propensity.log_p >= math.log(PROPENSITY_GATE[0]):
        verdict = "rejected" if outcome_rejected else "did not reject"
        return (
            f"the tests did not reject {ps} at the {PROPENSITY_GATE[0]:.0%} level and {verdict} {regression}, {unused}"
        )
    used = f"so {gate:.0%} of the augmentation was used." if gate else unused
    if outcome_rejected:
        verdict = "neither model fits" if outcome.log_p <= math.log(OUTCOME_GATE[0]) else "both models are in doubt"
        return (
            f"{verdict}. The tests rejected {ps} and {regression}, {used} It may be biased. Try adding the terms that "
            f"fail worst (centred): {_worst_terms(study, found, propensity.z)} for the propensity, and "
            f"{_worst_terms(study, found, outcome.z)} for the outcome."
        )
    if not gate:
        return f"the tests rejected {ps} but not {regression}, yet no better weights were found, {unused}"
    return f"the tests rejected {ps} but not {regression}, {used} The estimate relies on the outcome model."


def _levels_within(study: Study, group: np.ndarray, flagged: Any) -> str:
    """The levels whose every row in the group is flagged, as an aside."""
    names = []
    for name, column in study.rows.covariates[group[: len(study.rows)]].items():
        if is_categorical(column) or column.nunique() == 2:
            others = set(column[~flagged])
            names += [f"{name} = {plain(level)}" for level in column[flagged].unique() if level not in others]
    return f" ({listing(names)})" if names else ""


def _leg_notes(fitted: Fitted, found: LegFit, group: Weighted) -> Iterator[str]:
    study, method = fitted.study, fitted.estimand.methods[0]
    lead = f"For {group.name}, {method}" if len(fitted.legs) > 1 else method
    if method == "auto":
        yield f"{lead}: {_auto_sentence(study, found)}"
    elif method in ("pad", "oad") and not found.gate:
        yield f"{lead}: the basis adds no direction beyond the covariates, so the estimate equals DR."
    vanishing, separated = found.facts.vanishing, found.facts.separated
    if vanishing.any():
        yield (
            f"The other group has no counterpart for {count(int(vanishing.sum()), 'row')} of {group.name}"
            f"{_levels_within(study, group.rows, vanishing)}. The propensity weight there is 0 in the limit, and the "
            "estimate is that limit."
        )
    if separated.any() and method != "ps":
        yield (
            f"Separation: the outcome never varies in {count(int(separated.sum()), 'row')} of {group.name}"
            f"{_levels_within(study, group.rows, separated)}, which the outcome model predicts exactly. The estimate "
            "is the limiting one, and the interval takes those predictions as certain."
        )
    rows = len(group.final)
    if group.ess < _SMALL_ESS or group.ess < _SMALL_ESS_SHARE * rows:
        narrow = " The jackknife copes with that best." if study.options.inference in ("sandwich", "bootstrap") else ""
        yield f"The effective sample size of {group.name} is small: {group.ess:,.1f} from {count(rows, 'row')}.{narrow}"
    if group.heaviest_share > max(_HEAVY_SHARE, 3 / rows):
        yield f"One row carries {group.heaviest_share:.0%} of the weight in {group.name}."
    if negative := int(np.sum(group.final < 0)):
        yield (
            f"{negative:,} of the {rows:,} final weights in {group.name} are negative ({group.negative_share:.1%}), "
            "so the estimate extrapolates with the outcome model."
        )


def _range_notes(fitted: Fitted) -> Iterator[str]:
    study = fitted.study
    low, high = np.nanmin(study.rows.outcome), np.nanmax(study.rows.outcome)
    means = fitted.values[:1] if len(study.plan.arms) == 1 else fitted.values[len(fitted.estimand.methods) :]
    for arm, name, mean in zip(study.plan.arms, study.question.arms, means, strict=False):
        slack = 1e-7 * (high - low)
        if arm.kind != "published" and not low - slack <= mean <= high + slack:
            yield (
                f"The adjusted mean for {quote(name)}, {mean:.4g}, lies outside the outcome's range of {low:.4g} to "
                f"{high:.4g}. It is an extrapolation."
            )


def _inference_notes(fitted: Fitted, uncertainty: Uncertainty) -> Iterator[str]:
    options, interval = fitted.study.options, uncertainty.intervals[0]
    clusters = int(np.sum(fitted.unit_labels >= 0))
    if interval is None:
        return
    if 0 < clusters < _FEW_CLUSTERS:
        yield f"There are only {clusters} clusters of {quote(options.cluster)}, so the standard error is uncertain."
    elif interval.df < _FEW_DF:
        yield f"A few units dominate the variance, so the interval has only {interval.df:.1f} degrees of freedom."
    if options.inference == "bootstrap" and options.replicates < 100:
        yield f"With {options.replicates} replicates the interval is rough. Use 1,000 or more for a result to report."


def result_notes(fitted: Fitted, groups: list[Weighted], uncertainty: Uncertainty) -> list[str]:
    legs = [note for found, group in zip(fitted.legs, groups, strict=True) for note in _leg_notes(fitted, found, group)]
    found = [*legs, *_range_notes(fitted), *_inference_notes(fitted, uncertainty), *fitted.study.notes]
    return list(dict.fromkeys(found))
