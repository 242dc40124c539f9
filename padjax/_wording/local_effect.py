"""An effect among compliers in words."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

from padjax._text import number, printable, quote
from padjax._wording import summary
from padjax._wording.summary import Opening, Record

PLOTS = ("estimates",)
IDENTIFICATION = (
    "The instrument is as good as randomised, given the covariates.",
    "Exclusion: the instrument affects the outcome only through the treatment.",
    "Monotonicity: the instrument moves some rows into the treatment, and none the other way.",
)
MANY_TREATMENTS = (
    "Cutting a dose in two breaks the exclusion restriction if the instrument moves it within either part."
)
MANY_INSTRUMENTS = "Keep the rows of two of its values, or cut it in two."
WEAK = 10  # the customary least first-stage F
_MOST_TERMS = 12


def question(record: Record) -> str:
    settings, estimand = record["settings"], record["estimand"]
    who = "the treated compliers" if estimand == "latt" else "the compliers"
    trimmed = "" if settings["trim"] is None else ", keeping to the rows that could have had either value of it"
    return (
        f"The effect of {quote(settings['treatment'])} on {record['outcome']} among {who} with the instrument "
        f"{quote(settings['instrument'])} ({estimand.upper()}){trimmed}"
    )


def compliance_notes(treatment: Hashable, name: Callable[[int], str], certain: Mapping[int, float]) -> Iterator[str]:
    facts = [f"{'every' if taken else 'no'} row with {quote(name(level))} takes it" for level, taken in certain.items()]
    if len(facts) == 1:
        yield f"Noncompliance with {quote(treatment)} is one-sided: {facts[0]}. That is taken as certain."
    elif facts:
        yield f"Every row complies: {quote(treatment)} follows the instrument exactly, so this is an average effect."


def notes(given: Mapping[str, Any], moved: float, f: float | None, robust: Any) -> Iterator[str]:
    instrument, treatment = quote(given["instrument"]), quote(given["treatment"])
    if f is not None and f < WEAK:
        endless = " That is unbounded: the instrument may do nothing at all." * math.isinf(robust.low)
        yield (
            f"The instrument {instrument} is weak: the F statistic of its effect on {treatment} is {f:.3g}, and "
            f"{WEAK} is the customary least. The estimate is unstable, and its usual interval and p-value may "
            f"mislead. Report robust_ci instead.{endless}"
        )
    if moved < 0:
        untreated = (
            " This estimate is for those of them whose instrument is 1, who are untreated. For the treated "
            "compliers, swap the instrument's 0 and 1."
        )
        yield (
            f"The instrument {instrument} lowers the share who take {treatment}, so the compliers are those who take "
            f"it only when the instrument is 0.{untreated * (given['estimand'] == 'latt')}"
        )


def robust_text(record: Record) -> str:
    (low, high), gap, spread = record["robust_ci"], record["robust_gap"], record["se"]
    if low is not None:
        return f"{number(low, spread)} to {number(high, spread)}"
    return "unbounded" + (f"; it excludes only {number(gap[0], spread)} to {number(gap[1], spread)}" if gap else "")


def _complier_rows(record: Record) -> summary.Grid:
    rows = record["compliers"]
    kinds = [kind for kind, share in rows[0].items() if kind != "term" and share]
    title = "mean" if len(rows) <= 1 + _MOST_TERMS else f"mean ({_MOST_TERMS} of {len(rows) - 1})"
    shares = ["share of the population", *(f"{rows[0][kind]:.1%}" for kind in kinds)]

    def means(row: Record) -> list[str]:
        size = max(abs(row[kind] or 0) for kind in kinds)
        return ["-" if row[kind] is None else number(row[kind], size) for kind in kinds]

    body = ([printable(row["term"]), *means(row)] for row in rows[1 : 1 + _MOST_TERMS])
    return [[title, *(kind.replace("_", "-") for kind in kinds)], shares, *body]


def opening(record: Record) -> Opening:
    settings, facts = record["settings"], {}
    if record["robust_ci"] is not None:
        facts["Robust interval"] = f"{robust_text(record)} (Anderson and Rubin's, which holds for a weak instrument)"
        facts["First-stage F"] = (
            "infinite" if record["first_stage_f"] is None else summary.rough(record["first_stage_f"])
        )
    names = ("the outcome", f"taking {quote(settings['treatment'])}")
    forms = summary.tested_rows(
        record, "instrument's effect on", list(zip(names, record["reduced_forms"], strict=True))
    )
    first = (record["imputations"][0]["result"] if "imputations" in record else record)["analyses"][:1]
    facts |= summary.facts(record if "imputations" in record else record | {"analyses": first})
    return Opening(summary.answer(record), facts, [forms, _complier_rows(record)], [])


def design(record: Record) -> Iterator[str]:
    """For the methods paragraph."""
    yield (
        "The estimate is the ratio of the instrument's adjusted effects on the outcome and on the treatment (Imbens "
        "and Angrist, 1994). Both were estimated as follows, with the instrument in the place of a treatment."
    )
    if record["certain"]:
        yield "In a group of the instrument where the treatment never varied, it was taken as certain."
    if record["treatment_model"] and record["settings"]["covariates"]:
        yield f"The treatment's own model was {record['treatment_model']}."
    if record["first_stage_f"] is not None:
        yield (
            f"The first-stage F statistic was {summary.rough(record['first_stage_f'])}. Beside the usual interval for "
            "the ratio, we gave one that holds for a weak instrument (Anderson and Rubin, 1949)."
        )
