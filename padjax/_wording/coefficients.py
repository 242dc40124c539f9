"""A regression in words, and the notes on any coefficients."""

from collections.abc import Hashable, Iterator
from typing import Any

from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.uncertainty import FEW_DF
from padjax._text import count, join, listing, number, paragraph, printable, quote
from padjax._wording import summary
from padjax._wording.summary import share_text

_KINDS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}
_SCALES = {
    "binomial": "The coefficients are on the log-odds scale, so exp of a slope is an odds ratio.",
    "poisson": "The coefficients are on the log scale, so exp of a slope is a ratio of means.",
}
BEST_FIT = "These are the coefficients of the best fit in the target, whether or not the regression has the right form."


def question(outcome: str, predictors: str | list[Hashable], family: str | None) -> str:
    on = quote(predictors) if isinstance(predictors, str) else listing(predictors) or "an intercept alone"
    kind = f"{_KINDS[family]} " if family in _KINDS else ""
    return f"The {kind}regression of {outcome} on {on} in the target population"


def scale_sentence(regression: dict[str, Any]) -> str:
    return _SCALES.get(regression["family"], "")


def coefficient_notes(fitted: Fitted, found: Coefficients) -> Iterator[str]:
    study, predictors, role = fitted.study, found.predictors, found.predictors.terms.role
    if predictors.undefined:
        yield (
            f"There is no coefficient for {listing(predictors.undefined)}: in the population, each is constant or "
            f"follows from the {role} before it, up to rounding. If one is a power of numbers far from 0, centre those."
        )
    if rare := [f"{quote(name)} ({count(rows, 'row')} in {group})" for name, rows, group in predictors.rare]:
        yield f"Some coefficients rest on few rows, so their intervals are rough: {join(rare)}."
    if any(leg.answer.gate and not gate for leg, gate in zip(fitted.legs, found.gates, strict=True)):
        yield (
            f"The basis has too few terms to augment a fit with so many {role}, so the coefficients equal DR's. "
            "Give it more terms."
        )
    if any(found.allowances):
        span = " to ".join(dict.fromkeys(share_text(pick(found.allowances)) for pick in (min, max)))
        yield (
            "Each coefficient's interval allows for a bias in the outcome model, judged from the sieve. That allowance "
            f"is {span} of its variance."
        )
    intervals = zip(predictors.names, (spread.interval for spread in found.spreads[study.method.name]), strict=True)
    dfs = {name: interval.df for name, interval in intervals if interval}
    # Where every coefficient has few, the design is the cause, and another note says so.
    if (few := [f"{quote(name)} ({df:.1f})" for name, df in dfs.items() if df < FEW_DF]) and len(few) < len(dfs):
        yield f"A few units dominate the variance of some coefficients, which have few degrees of freedom: {join(few)}."
    for method, status in found.omitted.items():
        yield f"The table omits {quote(method)}. {status.advice}"


def untested_note(found: Coefficients) -> str:
    if len(found.predictors.names) == 1:
        return "No modifier varies in the population, so there is no test that the effect varies."
    return (
        "There is no test that the effect varies: it would have more coefficients than the rows or clusters that the "
        "variance rests on. Use fewer modifiers."
    )


def facts(regression: dict[str, Any]) -> dict[str, str]:
    """Each coefficient has its own degrees of freedom, so they are given as a range."""
    first = regression["coefficients"][0]
    lines = summary.facts(regression | {"se": first["se"], "df": None, "trial_effect": None})
    if dfs := [row["df"] for row in regression["coefficients"] if row["df"] is not None]:
        span = " to ".join(dict.fromkeys(f"{df:,.1f}" for df in (min(dfs), max(dfs))))
        lines["Inference"] += f", t with {span} degrees of freedom"
    return lines


def method_rows(regression: dict[str, Any]) -> list[list[str]]:
    """A heading, and then each term's estimate and standard error by each method."""
    cells: dict[str, dict[str, str]] = {}
    for row in regression["table"]:
        error = "" if row["se"] is None else f" ({number(row['se'], row['se'])})"
        cells.setdefault(row["term"], {})[row["method"]] = number(row["estimate"], row["se"]) + error
    title = "by method" if regression["coefficients"][0]["se"] is None else "by method (se)"
    methods = list(next(iter(cells.values())))
    return [[title, *methods], *([printable(term), *row.values()] for term, row in cells.items())]


def describe(regression: dict[str, Any], with_notes: bool = True) -> str:
    parts = [
        paragraph(f"{regression['question']}. {scale_sentence(regression)}".strip()),
        summary.grid(summary.coefficient_rows(regression)),
        "\n".join(paragraph(text, f"  {label:<16}") for label, text in facts(regression).items()),
        summary.grid(method_rows(regression)),
    ]
    return "\n\n".join(parts + summary.closing(regression, with_notes))


def how_to_read(regression: dict[str, Any]) -> str:
    lines = (
        ""
        if regression["coefficients"][0]["se"] is None
        else f" and each line its {100 * regression['level']:g}% interval"
    )
    return (
        f"Each coefficient has its own axis. Each mark is one method's estimate{lines}; the square is the one "
        "reported. Methods that disagree suggest that one of the working models is wrong."
    )
