"""A comparison of several arms in words."""

from collections.abc import Iterator

from padjax._text import quote, sentence_case
from padjax._wording import summary
from padjax._wording.summary import Opening, Record

PLOTS = ("estimates",)
IDENTIFICATION = ("No hidden confounding: the covariates hold everything that affects both the arm and the outcome.",)
_POPULATIONS = {"ate": "over all rows", "ato": "under overlap weights", "atm": "under matching weights"}


def question(record: Record) -> str:
    settings, estimand, outcome = record["settings"], record["estimand"], record["outcome"]
    mean = sentence_case(outcome) if record["follow_up"] else f"The mean of {outcome}"
    population = _POPULATIONS.get(estimand) or f"among the rows of the arm {quote(settings['focal'])}"
    trimmed = "" if settings["trim"] is None else ", keeping to the rows that could have been in any arm"
    return (
        f"{mean} in each of the {len(record['arms'])} arms of {quote(settings['treatment'])}, {population} "
        f"({estimand.upper()}){trimmed}"
    )


def scale_name(record: Record) -> str:
    return summary.SCALES[record["scale"]].split(" in ")[0].split(" of ")[0]


def opening(record: Record) -> Opening:
    contrasts = [(row["term"], row) for row in record["table"]]
    tables = [
        summary.arm_rows(record) or [],
        summary.tested_rows(record, scale_name(record), contrasts, record["scale"] != "difference"),
    ]
    test = record["equality"]
    return Opening(
        None, summary.facts(record), tables, [summary.test_sentence("the means are equal", test)] if test else []
    )


def design(record: Record) -> Iterator[str]:
    """For the methods paragraph."""
    settings, name = record["settings"], scale_name(record)
    if len(record["arms"]) > 2:
        others = "the focal arm's rows" if record["estimand"] == "att" else "the rows of all the other arms together"
        yield f"Each arm had its own working models, which transported its outcome to {others}."
    yield (
        f"Each arm was compared with {quote(settings['reference'])} as {'an' if name[0] == 'o' else 'a'} "
        f"{name}, allowing for the covariance of their means."
    )
    if record["equality"]:
        yield "Equality of all the means was judged by a Wald test."
