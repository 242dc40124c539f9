"""What was asked, and what the answer assumes."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from padjax._text import listing, printable, quote
from padjax._wording.summary import SCALES

_POPULATIONS = {
    "att": "among the treated",
    "atc": "among the controls",
    "ate": "over all rows",
    "ato": "under overlap weights",
    "atm": "under matching weights",
}
UNMODELLED = "The rows, or their clusters, are an independent sample of the population."
_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


def population(function: str, is_modelled: bool, has_table: bool) -> str:
    if function == "mean":
        return "over all rows" + ", taking missing outcomes as missing at random" * is_modelled
    return "in the published study's population" if has_table else "in the target population"


def subject(estimand: str, outcome: str, arm: str, given: Mapping[str, Any], where: str, is_timed: bool) -> str:
    """`arm` is the first arm's name, and `given` are the call's own arguments."""
    mean = outcome[0].upper() + outcome[1:] if is_timed else f"The mean of {outcome}"
    if estimand == "mean":
        return f"{mean} {where}"
    if estimand == "unanchored":
        return f"The unanchored comparison of the source with the published arm on {outcome}, {where}"
    if estimand == "anchored":
        return (
            f"The anchored comparison of {quote(arm)} with the published treatment on {outcome}, "
            f"through the shared control {quote(given['control'])}, {where}"
        )
    levels = f"{quote(given['treatment'])} ({printable(given['treated'])} against {printable(given['control'])})"
    if estimand == "effect":
        return f"The effect of {levels} on {outcome} {where}"
    return f"The average effect of {levels} on {outcome} {_POPULATIONS[estimand]} ({estimand.upper()})"


def describe(subject: str, scale: str | None, is_timed: bool, cut: float | None) -> str:
    """A mean has no `scale`. `cut` is the propensity at which rows were trimmed, if any were."""
    parts = [subject]
    if cut is not None:
        parts.append(f"keeping to those with a propensity of {cut:.3g} to {1 - cut:.3g}")
    if scale is not None:
        name = SCALES[scale].removesuffix(" in means").removesuffix(" of means") if is_timed else SCALES[scale]
        parts.append(f"as {'an' if scale == 'odds_ratio' else 'a'} {name}")
    return ", ".join(parts)


def regression(outcome: str, predictors: str | list[Hashable], family: str | None) -> str:
    on = quote(predictors) if isinstance(predictors, str) else listing(predictors) or "an intercept alone"
    kind = f"{_REGRESSIONS[family]} " if family in _REGRESSIONS else ""
    return f"The {kind}regression of {outcome} on {on} in the target population"


def _identification(function: str, estimand: str) -> str:
    if function == "effect":
        return "No hidden confounding: the covariates hold everything that affects both the treatment and the outcome."
    if function == "mean":
        return "Missing at random: given the covariates, whether an outcome is missing says nothing about its value."
    if estimand in ("effect", "anchored"):
        return (
            "The treatment was randomised, or unconfounded given the covariates, and the covariates hold everything "
            "that both changes its effect and differs between the populations."
        )
    return "The covariates hold everything that both predicts the outcome and differs between the populations."


def censoring_assumption(models_outcome: bool, has_published_rows: bool) -> str:
    if not models_outcome:
        return "Within each arm, censoring says nothing about the time to the event, whatever the covariates."
    published = " In the published rows it is unrelated to the covariates too." * has_published_rows
    return (
        "Given the arm and the covariates, censoring says nothing about the time to the event. Either the Cox model "
        f"of the event is right, or both the Cox model of censoring and the propensity model are.{published}"
    )


def assumptions(
    function: str, estimand: str, method: str | None, censoring: Sequence[str], is_clustered: bool, is_imputed: bool
) -> list[str]:
    """`method` is what the method assumes of its working models, or None if there are learners."""
    learnt = "Both models, one or both from a learner, come close to the truth. The interval takes them as given."
    units = "Clusters" if is_clustered else "Rows"
    sentences = [
        _identification(function, estimand),
        "Overlap: every kind of row in the population of interest could have been among the rows that stand for it.",
        learnt if method is None else method,
        f"{units} are independent, and one row's outcome does not depend on another's treatment or selection.",
    ]
    sentences += censoring
    if is_imputed:
        sentences.append(
            "Missing at random: given the arm and the covariates, whether an outcome is missing says nothing about "
            "its value. Either its regression or its logit is right."
        )
    if estimand in ("anchored", "unanchored"):
        sentences.append("Both studies define and measure the outcome and the covariates in the same way.")
    return sentences
