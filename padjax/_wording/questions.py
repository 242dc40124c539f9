"""What was asked, and what the answer assumes."""

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.planning.questions import Question
from padjax._data.survival import Survival
from padjax._text import printable, quote
from padjax._wording.survival import censoring_assumption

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


def _subject(question: Question) -> str:
    outcome, given, estimand = question.outcome.label, question.arguments, question.estimand
    mean = outcome[0].upper() + outcome[1:] if isinstance(question.outcome, Survival) else f"The mean of {outcome}"
    if question.function == "mean":
        missing = ", taking missing outcomes as missing at random" if question.plan.is_modelled else ""
        return f"{mean} over all rows{missing}"
    where = "the target population" if question.target.table is None else "the published study's population"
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


def describe(question: Question) -> str:
    scale, trimmed = _SCALES[question.plan.scale], question.trimmed
    if isinstance(question.outcome, Survival):
        scale = scale.removesuffix(" in means").removesuffix(" of means")
    parts = [_subject(question)]
    if trimmed is not None and any(trimmed.left_out):
        parts.append(f"keeping to those with a propensity of {trimmed.cut:.3g} to {1 - trimmed.cut:.3g}")
    return ", ".join(parts + [f"as {scale}"] * (len(question.arms) == 2))


def _identification(question: Question) -> str:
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


def assumptions(fitted: Fitted) -> list[str]:
    study, question = fitted.study, fitted.study.question
    censoring = [] if study.times is None else [censoring_assumption(fitted)]
    if not study.plan.is_modelled:
        return ["The rows, or their clusters, are an independent sample of the population.", *censoring]
    learnt = "Both models, one or both from a learner, come close to the truth. The interval takes them as given."
    units = "Rows" if study.options["cluster"] is None else "Clusters"
    sentences = [
        _identification(question),
        "Overlap: every kind of row in the population of interest could have been among the rows that stand for it.",
        learnt if study.learners else fitted.legs[0].answer.method.assumption,
        f"{units} are independent, and one row's outcome does not depend on another's treatment or selection.",
    ]
    sentences += censoring
    if study.imputed:
        sentences.append(
            "Missing at random: given the arm and the covariates, whether an outcome is missing says nothing about "
            "its value. Either its regression or its logit is right."
        )
    if question.estimand in ("anchored", "unanchored"):
        sentences.append("Both studies define and measure the outcome and the covariates in the same way.")
    return sentences
