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
from padjax._text import count, number, printable
from padjax._tuning import OUTCOME_GATE, PROPENSITY_GATE
from padjax._wording.summary import p_text

_UNUSED = "so no augmentation was used and the estimate equals DR."
_NO_BALANCE = "exact balance does not exist"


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
        mean = np.average(study.covariates.values[:, first], weights=study.weights)
        return f"abs({one} - {mean:.6g})".replace("- -", "+ ")
    if second in (ABSOLUTE, LINEAR, first):
        return f"I({one}**2)" if second == first and is_number else one
    return f"{one}:{_factor(study, second)[0]}"


def _worst_terms(study: Study, tests: Any, z: np.ndarray) -> str:
    worst = [at for at in np.argsort(-np.abs(z))[:3] if abs(z[at]) > 0.6 * np.abs(z).max()]
    terms = dict.fromkeys(_formula_term(study, tests.first[at], tests.second[at]) for at in worst)
    return printable(" + ".join(terms))


def _verdict(model: str, log_p: float) -> str:
    return f"the {model} model ({p_text(math.exp(log_p))})"


def _gate_finding(study: Study, leg: LegFit, with_bias: bool) -> str:
    tests, used = leg.answer.tests, leg.answer.gate
    if not tests.propensity.terms:
        return f"the working models leave no terms to test, {_UNUSED}"
    propensity, outcome = _verdict("propensity", tests.propensity.log_p), _verdict("outcome", tests.outcome.log_p)
    if tests.propensity.log_p >= math.log(PROPENSITY_GATE[0]):
        found = "rejected" if tests.outcome_rejected else "did not reject"
        level = f"{PROPENSITY_GATE[0]:.0%}"
        return f"the tests did not reject {propensity} at the {level} level and {found} {outcome}, {_UNUSED}"
    if not used and tests.outcome.log_p > math.log(OUTCOME_GATE[0]):
        found = "found mild evidence against" if tests.outcome_rejected else "did not reject"
        return (
            f"the tests rejected {propensity} and {found} {outcome}, which calls for the augmentation. But its "
            f"weights could not be fitted, or add nothing, {_UNUSED}"
        )
    if tests.outcome_rejected:
        if tests.outcome.log_p <= math.log(OUTCOME_GATE[0]):
            finding = f"neither model fits. The tests rejected {propensity} and {outcome}, {_UNUSED}"
        else:
            finding = (
                f"both models are in doubt. The tests rejected {propensity}, which calls for the augmentation. The "
                f"evidence against {outcome} is mild, and left {used:.0%} of the augmentation in use."
            )
        propensity_terms, outcome_terms = (
            _worst_terms(study, tests, test.z) for test in (tests.propensity, tests.outcome)
        )
        return (
            f"{finding} It may be biased. Try the method 'sieve', or add the terms that fail worst: "
            f'"{propensity_terms}" for the propensity, and "{outcome_terms}" for the outcome.'
        )
    sentence = (
        f"the tests rejected {propensity} but not {outcome}, so {used:.0%} of the augmentation was used. The estimate "
        "relies on the outcome model"
    )
    if not with_bias or leg.reference is None:
        return f"{sentence}."
    size = math.sqrt(leg.allowance)
    bias = number(float(f"{size:.2g}"), 10 * size)
    return f"{sentence}, and its interval allows for a bias of about {bias}, as judged by the sieve."


def why_the_sieve(fitted: Fitted) -> str | None:
    """None unless the method has moved to the sieve by itself."""
    study = fitted.study
    if study.learners or study.method.learnt or not fitted.legs[0].answer.method.learnt:
        return None
    tries = [leg.linear.get(study.method.name) for leg in fitted.legs]
    if study.obstacle is not None:
        cause = re.split(r"(?<=[\w)'])\. (?=[A-Z])", str(study.obstacle))[0].partition(": ")[2]
        return f"{_NO_BALANCE} ({cause})"
    for attempt in filter(None, tries):
        if attempt.status:
            return (
                _NO_BALANCE
                if attempt.status == Status.PROPENSITY_FAILED
                else "the linear outcome model has no solution"
            )
    log_p = min(attempt.tests.outcome.log_p for attempt in tries if attempt)
    return f"the test rejected {_verdict('linear outcome', log_p)}"


def _learner_notes(fitted: Fitted) -> Iterator[str]:
    study = fitted.study
    otherwise = "the sieve" if fitted.legs[0].learnt else "the usual working model"
    outcome, propensity = (
        otherwise if learner is None else type(learner).__name__
        for learner in (study.options["outcome_learner"], study.options["propensity_learner"])
    )
    yield (
        f"{study.method.name}: the doubly robust estimate, with the outcome from {outcome} and the propensity from "
        f"{propensity}. Learners were cross-fitted."
    ) + " The other rows of the table use linear models." * (not study.question.is_piece)
    for leg, overlap in zip(fitted.legs, study.overlaps(), strict=True):
        if (chances := leg.propensities) and chances.clipped:
            low, high = chances.limits
            yield (
                f"The learner's chance of being in {overlap.target_name} was clipped to {low:.2g} to {high:.4g} in "
                f"{count(chances.clipped, 'row')}. {chances.unmatched_share:.1%} of that group lay above the upper "
                "limit, where the estimate rests on the outcome model."
            )


def model_notes(fitted: Fitted, with_bias: bool) -> Iterator[str]:
    """`with_bias` adds the size of the bias that the reference fit found, which is that of the mean alone."""
    study, name = fitted.study, fitted.study.method.name
    has_interval = study.options["inference"] != "none"
    if not study.formulas.covariates:
        return
    if study.learners and study.plan.is_modelled:
        yield from _learner_notes(fitted)
    elif why := why_the_sieve(fitted):
        kept = " A check against trees left it as it was." * (fitted.check == "passed")
        yield f"{name}: {why}, so the fit is the sieve's, which learns the terms that linear models lack.{kept}"
    for leg, overlap in zip(fitted.legs, study.overlaps(), strict=True):
        lead = f"For {overlap.source_name}, {name}" if len(fitted.legs) > 1 else name
        if leg.answer.tests is not None:
            yield f"{lead}: {_gate_finding(study, leg, with_bias and has_interval)}"
        elif leg.answer.method.when_shut and not leg.answer.gate:
            yield f"{lead}: the basis adds no direction beyond the covariates, so the estimate equals DR."
        if leg.reference_failed and has_interval:
            yield (
                f"{lead}: the sieve, which checks the outcome model, had no solution. So the allowance for bias is "
                "only that for terms too weak to detect, and the interval may be too narrow."
            )
        if leg.learnt and leg.answer.method.learnt and leg.learnt.unmatched.any() and not study.plan.tilt:
            rows = int(leg.learnt.unmatched.sum())
            yield (
                f"{count(rows, 'row')} of {overlap.target_name} ({leg.learnt.unmatched_share:.1%}) had no counterpart "
                f"in {overlap.source_name}. For that share the estimate extrapolates with the outcome model."
            )
