"""What a method found out about its working models, and what it did about it."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.fitting.routes import LegFit
from padjax._analysis.planning.study import Study
from padjax._data.design import is_categorical
from padjax._engine.dictionary import ABSOLUTE, LINEAR
from padjax._engine.types import Status
from padjax._search.text import literal, quoted_name
from padjax._wording import models


def _factor(study: Study, at: int) -> tuple[str, bool]:
    """Formula text for one of the design's columns, and whether it is a number that can be squared."""
    design, frame = study.covariates, study.rows.covariates
    name, source = design.names[at], next(iter(design.sources[at]))
    if name == str(source):
        return quoted_name(name), True
    if is_categorical(frame[source]):
        for level in frame[source].cat.categories:
            if name == f"{source} = {level}":
                return f"I({quoted_name(str(source))} == {literal(level)})", False
    whole = re.sub(r"\[[^]]*\](?=:|$)", "", name)  # a formula's term, without the label of one of its columns
    return whole, whole == name and ":" not in name


def _formula_term(study: Study, first: int, second: int) -> str:
    one, is_number = _factor(study, first)
    if second == ABSOLUTE and is_number:
        return f"abs({one} - {np.average(study.covariates.values[:, first], weights=study.weights):.6g})".replace(
            "- -", "+ "
        )
    if second in (ABSOLUTE, LINEAR, first):
        return f"I({one}**2)" if second == first and is_number else one
    return f"{one}:{_factor(study, second)[0]}"


def _worst_terms(study: Study, tests: Any, z: np.ndarray) -> list[str]:
    worst = [at for at in np.argsort(-np.abs(z))[:3] if abs(z[at]) > 0.6 * np.abs(z).max()]
    return list(dict.fromkeys(_formula_term(study, tests.first[at], tests.second[at]) for at in worst))


def _gate_finding(study: Study, leg: LegFit, with_bias: bool) -> str:
    tests = leg.answer.tests
    if not tests.propensity.terms:
        return models.NO_TERMS
    worst = [_worst_terms(study, tests, test.z) for test in (tests.propensity, tests.outcome) if tests.outcome_rejected]
    bias = math.sqrt(leg.allowance) if with_bias and leg.reference is not None else None
    return models.gate(tests.propensity.log_p, tests.outcome.log_p, leg.answer.gate, worst, bias)


def _why_the_sieve(fitted: Fitted) -> str:
    study = fitted.study
    tries = [leg.linear.get(study.method.name) for leg in fitted.legs]
    if study.obstacle is not None:
        cause = re.split(r"(?<=[\w)'])\. (?=[A-Z])", str(study.obstacle))[0].partition(": ")[2]
        return f"{models.NO_BALANCE} ({cause})"
    for attempt in filter(None, tries):
        if attempt.status:
            return models.NO_BALANCE if attempt.status == Status.PROPENSITY_FAILED else models.NO_OUTCOME_MODEL
    log_p = min(attempt.tests.outcome.log_p for attempt in tries if attempt)
    return f"the test rejected {models.verdict('linear outcome', log_p)}"


def _learner_notes(fitted: Fitted) -> Iterator[str]:
    study = fitted.study
    outcome, propensity = (
        None if learner is None else type(learner).__name__
        for learner in (study.options["outcome_learner"], study.options["propensity_learner"])
    )
    yield models.learners(study.method.name, outcome, propensity, bool(fitted.legs[0].learnt))
    for leg, overlap in zip(fitted.legs, study.overlaps(), strict=True):
        if (chances := leg.propensities) and chances.clipped:
            yield models.clipping(overlap.target_name, *chances.limits, chances.clipped, chances.unmatched_share)


def model_notes(fitted: Fitted, with_bias: bool) -> Iterator[str]:
    """`with_bias` adds the size of the bias that the reference fit found, which is that of the mean alone."""
    study, name = fitted.study, fitted.study.method.name
    has_interval = study.options["inference"] != "none"
    if study.learners and study.plan.is_modelled:
        yield from _learner_notes(fitted)
    elif fitted.legs[0].answer.method.learnt and not study.method.learnt:
        yield models.sieve(name, _why_the_sieve(fitted))
    for leg, overlap in zip(fitted.legs, study.overlaps(), strict=True):
        lead = f"For {overlap.source_name}, {name}" if len(fitted.legs) > 1 else name
        if leg.answer.tests is not None:
            yield f"{lead}: {_gate_finding(study, leg, with_bias and has_interval)}"
        elif leg.answer.method.when_shut and not leg.answer.gate:
            yield f"{lead}: {models.NO_DIRECTION}"
        if leg.reference_failed and has_interval:
            yield f"{lead}: {models.NO_REFERENCE}"
        if leg.learnt and leg.answer.method.learnt and leg.learnt.unmatched.any() and not study.plan.tilt:
            rows = int(leg.learnt.unmatched.sum())
            yield models.unmatched(overlap.source_name, overlap.target_name, rows, leg.learnt.unmatched_share)
