"""What to know about an analysis of a time to an event."""

from collections.abc import Iterator

import numpy as np

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.survival import proportionality
from padjax._analysis.planning.follow_up import TimeToEvent
from padjax._text import count
from padjax._wording.summary import p_text

_FEW_AT_RISK, _FEW_EVENTS, _HEAVY_CENSORING, _NOT_PROPORTIONAL = 10, 5, 20, 0.01


def _arm_notes(fitted: Fitted, times: TimeToEvent) -> Iterator[str]:
    study, horizon = fitted.study, times.horizon
    when = f"{horizon:,.6g}"
    for block, arm, outcomes in zip(times.arm_blocks, times.arms, times.fitted, strict=False):
        name, events = study.question.groups[block], arm.events_by(horizon)
        if not events:
            plausible = min(3 / len(arm.time), 1)  # the rule of three
            yield (
                f"There is no event in {name} by {when}, so its risk is taken as exactly 0 and the interval is too "
                f"narrow. With {count(len(arm.time), 'row')}, a risk as high as {plausible:.2g} is still plausible."
            )
        elif events < _FEW_EVENTS:
            yield f"The interval is rough, because {name} has only {count(events, 'event')} by {when}."
        if arm.at_risk(horizon) < _FEW_AT_RISK and times.outcome.horizon is not None:
            yield (
                f"At {when}, {name} has only {count(arm.at_risk(horizon), 'row')} still at risk, so the estimate "
                "rests on little. An earlier horizon would be steadier."
            )
        if "outcome" in study.method.models and (heaviest := outcomes.censoring_weight.max()) > _HEAVY_CENSORING:
            yield (
                f"Some rows of {name} had only a {1 / heaviest:.1%} chance of being followed as long as they were, so "
                "they weigh heavily. An earlier horizon would be steadier."
            )


def _ratio_notes(fitted: Fitted, times: TimeToEvent) -> Iterator[str]:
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
            f"The hazards are clearly not proportional ({p_text(p_value)}), so the ratio is an average that depends "
            "on the length of follow-up. Look at the curves, and prefer the risk or the restricted mean at a horizon."
        )


def survival_notes(fitted: Fitted) -> Iterator[str]:
    times = fitted.study.times
    if times is not None:
        yield from _arm_notes(fitted, times)
        yield from _ratio_notes(fitted, times) if times.is_ratio else ()


def event_counts(fitted: Fitted, times: TimeToEvent) -> dict[str, object]:
    """For the record. A reader can see from it whether the coding was understood."""
    study, limit = fitted.study, times.outcome.horizon or np.inf
    arms = dict(zip(study.question.arms[: len(times.fitted)], times.arms, strict=False))
    arms |= study.question.target.published.arms
    measure = {"rmst": "restricted mean" if times.outcome.cause is None else "time lost"}.get(
        times.measure, times.measure
    )
    return {
        "event": times.outcome.event_label,
        "horizon": times.horizon,
        "measure": f"{measure} {'to' if times.measure != 'risk' else 'by'} {times.horizon:,.6g}",
        "arms": [{"arm": name, "rows": len(arm.time), "events": arm.events_by(limit)} for name, arm in arms.items()],
    }


def censoring_assumption(fitted: Fitted) -> str:
    if "outcome" not in fitted.study.method.models:
        return "Within each arm, censoring says nothing about the time to the event, whatever the covariates."
    published = " In the published rows it is unrelated to the covariates too." * bool(
        fitted.study.question.target.published.arms
    )
    return (
        "Given the arm and the covariates, censoring says nothing about the time to the event. Either the Cox model "
        f"of the event is right, or both the Cox model of censoring and the propensity model are.{published}"
    )
