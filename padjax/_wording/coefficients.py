"""A regression in words, and the notes on any coefficients."""

from collections.abc import Hashable, Iterator

from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.uncertainty import FEW_DF
from padjax._text import count, join, listing, quote
from padjax._wording.summary import share_text

_KINDS = {"gaussian": "linear", "binomial": "logistic", "poisson": "Poisson"}


def question(outcome: str, predictors: str | list[Hashable], family: str | None) -> str:
    on = quote(predictors) if isinstance(predictors, str) else listing(predictors) or "an intercept alone"
    kind = f"{_KINDS[family]} " if family in _KINDS else ""
    return f"The {kind}regression of {outcome} on {on} in the target population"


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
