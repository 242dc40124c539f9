"""What was asked, and what the answer assumes."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from padjax._text import listing, printable, quote

_POPULATIONS = {
    "att": "among the treated",
    "atc": "among the controls",
    "ate": "over all rows",
    "ato": "under overlap weights",
    "atm": "under matching weights",
}
_SCALES = {
    "difference": "a difference in means",
    "ratio": "a ratio of means",
    "odds_ratio": "an odds ratio",
    "hazard_ratio": "a hazard ratio",
}
_REGRESSIONS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


class Asked(NamedTuple):
    function: str
    estimand: str
    scale: str
    outcome: str
    arms: Sequence[str]
    arguments: Mapping[str, Any]  # the call's own
    is_timed: bool
    is_modelled: bool
    has_table: bool
    cut: float | None  # of the propensity, if trimming left out any row


def _subject(question: Asked) -> str:
    outcome, given, estimand = question.outcome, question.arguments, question.estimand
    mean = outcome[0].upper() + outcome[1:] if question.is_timed else f"The mean of {outcome}"
    if question.function == "mean":
        missing = ", taking missing outcomes as missing at random" if question.is_modelled else ""
        return f"{mean} over all rows{missing}"
    where = "the published study's population" if question.has_table else "the target population"
    if estimand == "mean":
        return f"{mean} in {where}"
    if estimand == "unanchored":
        return f"The unanchored comparison of the source with the published arm on {outcome}, in {where}"
    if estimand == "anchored":
        return (
            f"The anchored comparison of {quote(question.arms[0])} with the published treatment on {outcome}, "
            f"through the shared control {quote(given['control'])}, in {where}"
        )
    levels = f"{quote(given['treatment'])} ({printable(given['treated'])} against {printable(given['control'])})"
    if estimand == "effect":
        return f"The effect of {levels} on {outcome} in {where}"
    return f"The average effect of {levels} on {outcome} {_POPULATIONS[estimand]} ({estimand.upper()})"


def describe(question: Asked) -> str:
    scale, cut = _SCALES[question.scale], question.cut
    if question.is_timed:
        scale = scale.removesuffix(" in means").removesuffix(" of means")
    parts = [_subject(question)]
    if cut is not None:
        parts.append(f"keeping to those with a propensity of {cut:.3g} to {1 - cut:.3g}")
    return ", ".join(parts + [f"as {scale}"] * (len(question.arms) == 2))


def regression(outcome: str, predictors: str | list[Hashable], family: str | None) -> str:
    on = quote(predictors) if isinstance(predictors, str) else listing(predictors) or "an intercept alone"
    kind = f"{_REGRESSIONS[family]} " if family in _REGRESSIONS else ""
    return f"The {kind}regression of {outcome} on {on} in the target population"


def _identification(question: Asked) -> str:
    if question.function == "effect":
        return "No hidden confounding: the covariates hold everything that affects both the treatment and the outcome."
    if question.function == "mean":
        return "Missing at random: given the covariates, whether an outcome is missing says nothing about its value."
    if question.estimand in ("effect", "anchored"):
        return (
            "The treatment was randomised, or unconfounded given the covariates, and the covariates hold everything "
            "that both changes its effect and differs between the populations."
        )
    return "The covariates hold everything that both predicts the outcome and differs between the populations."


def assumptions(
    question: Asked, method: str | None, censoring: Sequence[str], *, is_clustered: bool, is_imputed: bool
) -> list[str]:
    """`method` is what the method assumes of its working models, or None if there are learners."""
    if not question.is_modelled:
        return ["The rows, or their clusters, are an independent sample of the population.", *censoring]
    learnt = "Both models, one or both from a learner, come close to the truth. The interval takes them as given."
    units = "Clusters" if is_clustered else "Rows"
    sentences = [
        _identification(question),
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
    if question.estimand in ("anchored", "unanchored"):
        sentences.append("Both studies define and measure the outcome and the covariates in the same way.")
    return sentences
