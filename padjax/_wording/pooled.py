"""What to know of a pooled result, from its imputations' `to_dict()` forms."""

import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

from padjax._text import listing, printable, quote

Records = Mapping[Hashable, dict[str, Any]]

_NEGLIGIBLE = 1e-14  # as a share of the variance: what is left by rounding alone
# What may differ between two notes of one kind: an arm's name, a list of terms with their sizes, and numbers.
_FIGURES = re.compile(
    r"(?<=the arm )'.*?'|('[^']*' \(-?[\d.]+\)(, | and )?)+|-?\d[\d.,]*(e-?\d+)?|\b(row|refit)s?\b|[<=]"
)
FITTED_TRANSFORM = re.compile(r"\b(bs|cr|poly|scale|center)\(")


def question(records: Records) -> str:
    """A figure in it may come from the data, as the optimal cut for trimming does."""
    label, first = next(iter(records.items()))
    differs = any(one["question"] != first["question"] for one in records.values())
    return first["question"] + f" (these figures are imputation {printable(label)}'s, and differ in others)" * differs


def imputation_notes(term: str | None, share: float, relative_error: float, imputations: int) -> Iterator[str]:
    """On the figure that the missing values affect most. Its Monte Carlo error is given in standard errors."""
    # White, Royston and Wood's (2011) rule keeps the imputations' own noise within a tenth of the standard error.
    enough = math.ceil(100 * share)
    if share < _NEGLIGIBLE:
        yield (
            "Every imputation gives the same estimate, so the interval has no allowance for missing values. That is "
            "right only if none of the values in use was imputed. Otherwise check that the imputer draws at random, "
            "with a new seed for each table."
        )
    elif imputations < enough:
        what = "the estimate" if term is None else f"the coefficient of {quote(term)}"
        yield (
            f"{imputations} imputations are too few. The missing values cause {share:.0%} of the variance of "
            f"{what}, whose Monte Carlo error is {relative_error:.0%} of its "
            f"standard error. Use {enough} or more."
        )


def comparability_notes(records: Sequence[dict[str, Any]]) -> Iterator[str]:
    sizes = [sum(one["rows"].values()) for one in records]
    if min(sizes) != max(sizes):
        yield (
            f"The imputations use from {min(sizes):,} to {max(sizes):,} rows. Rubin's rules hold only if each is the "
            "same sample with its gaps filled, and they differ because an imputed value decides which rows are used."
        )
    tables = [[row["method"] for row in one["table"] if "method" in row] for one in records]
    if partial := sorted({method for table in tables for method in table if not all(method in t for t in tables)}):
        yield f"The table omits {listing(partial)}, for lack of an estimate in some imputations."
    if len({one["follow_up"]["horizon"] for one in records if one.get("follow_up")}) > 1:
        yield "The imputations give the arms' figures at different times. Give a horizon before you report those."
    settings = records[0]["settings"]
    formula = settings.get("predictors", settings.get("modifiers"))
    if isinstance(formula, str) and (found := FITTED_TRANSFORM.search(formula)):
        yield (
            f"{found[1]}() takes its scale or knots from each imputation's data. If those differ, so does the meaning "
            "of its coefficients: write the terms with fixed numbers, as in I(age - 50)."
        )
    if settings["interval"] == "percentile":
        yield "The pooled interval is Student's, from the bootstrap's standard errors, and not a percentile interval."


def merged_notes(notes: Mapping[Any, Sequence[str]], lead: Callable[..., str]) -> Iterator[str]:
    """Several analyses' notes, with one for those that differ only in their figures. `lead` names those that had it."""
    kinds: dict[str, dict[Hashable, list[str]]] = {}
    for label, own in notes.items():
        for note in own:
            kind = _FIGURES.sub("#", note)
            kinds.setdefault(kind, {}).setdefault(label, []).append(note)
    for found in kinds.values():
        examples = next(iter(found.values()))
        if len(found) == len(notes) and all(own == examples for own in found.values()):
            yield from examples
        else:
            yield from (f"{lead(*found)}: {note}" for note in examples)


def own_notes(records: Records) -> Iterator[str]:
    def lead(first: Hashable, *others: Hashable) -> str:
        return f"In imputation {printable(first)} of {len(records)}" + f", and likewise in {len(others)} more" * bool(
            others
        )

    return merged_notes({label: one["notes"] for label, one in records.items()}, lead)


def assumptions(records: Sequence[dict[str, Any]]) -> list[str]:
    imputed = (
        "The imputed values are random draws from a sound model of the missing ones, which takes in every column of "
        "this analysis, the outcome included. Most imputers assume that values are missing at random."
    )
    return [*dict.fromkeys(line for one in records for line in one["assumptions"]), imputed]
