"""What to know about an analysis of a time to an event."""

from collections.abc import Iterator

from padjax._text import count
from padjax._wording.summary import p_text

_FEW_AT_RISK, _FEW_EVENTS, _HEAVY_CENSORING, _NOT_PROPORTIONAL = 10, 5, 20, 0.01


def follow_up(
    group: str, rows: int, events: int, at_risk: int | None, horizon: float, heaviest: float
) -> Iterator[str]:
    """`at_risk` is None unless the user chose the horizon. `heaviest` is the largest censoring weight in use."""
    when = f"{horizon:,.6g}"
    if not events:
        plausible = min(3 / rows, 1)  # the rule of three
        yield (
            f"There is no event in {group} by {when}, so its risk is taken as exactly 0 and the interval is too "
            f"narrow. With {count(rows, 'row')}, a risk as high as {plausible:.2g} is still plausible."
        )
    elif events < _FEW_EVENTS:
        yield f"The interval is rough, because {group} has only {count(events, 'event')} by {when}."
    if at_risk is not None and at_risk < _FEW_AT_RISK:
        yield (
            f"At {when}, {group} has only {count(at_risk, 'row')} still at risk, so the estimate "
            "rests on little. An earlier horizon would be steadier."
        )
    if heaviest > _HEAVY_CENSORING:
        yield (
            f"Some rows of {group} had only a {1 / heaviest:.1%} chance of being followed as long as they were, so "
            "they weigh heavily. An earlier horizon would be steadier."
        )


def hazard_ratio(
    horizon: float, proportional_p: float, *, is_chosen: bool, has_curves: bool, has_cause: bool, has_published: bool
) -> Iterator[str]:
    """`is_chosen` says that the user gave the horizon, and `has_curves` that some method models the outcome."""
    when = f"{horizon:,.6g}"
    if is_chosen:
        yield f"The hazard ratio counts events up to the horizon of {when}."
    elif has_curves:
        yield (
            f"For 'ps' the hazard ratio is a weighted Cox regression on all the follow-up. For the methods that model "
            f"the outcome it solves Cox's equation on their adjusted curves up to {when}, as far as both arms are well "
            "followed."
        )
    if has_cause:
        yield "The hazard ratio is cause-specific. For the chance of the event itself, compare the risk at a horizon."
    if has_published:
        yield (
            "An unanchored hazard ratio depends a little on the weights' scale. As in maicplus, they are "
            "exp(α'(x − the table's means)) and are not rescaled, beside weights of 1 for the published rows."
        )
    if proportional_p < _NOT_PROPORTIONAL:
        yield (
            f"The hazards are clearly not proportional ({p_text(proportional_p)}), so the ratio is an average that "
            "depends on the length of follow-up. Look at the curves, and prefer the risk or the restricted mean at a "
            "horizon."
        )


def measure(name: str, horizon: float, has_cause: bool) -> str:
    words = {"rmst": "time lost" if has_cause else "restricted mean"}.get(name, name)
    return f"{words} {'by' if name == 'risk' else 'to'} {horizon:,.6g}"


def censoring_assumption(models_outcome: bool, has_published_rows: bool) -> str:
    if not models_outcome:
        return "Within each arm, censoring says nothing about the time to the event, whatever the covariates."
    published = " In the published rows it is unrelated to the covariates too." * has_published_rows
    return (
        "Given the arm and the covariates, censoring says nothing about the time to the event. Either the Cox model "
        f"of the event is right, or both the Cox model of censoring and the propensity model are.{published}"
    )
