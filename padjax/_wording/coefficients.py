"""The notes on the coefficients of a regression, or of an effect's modifiers. `role` says which they are."""

from collections.abc import Iterator, Mapping, Sequence

from padjax._text import count, join, listing, quote
from padjax._wording.summary import share_text


def notes(
    role: str,
    undefined: Sequence[str],
    rare: Sequence[tuple[str, int, str]],
    is_shut: bool,
    allowances: Sequence[float],
    few_dfs: Mapping[str, float],
    omitted: Mapping[str, str],
) -> Iterator[str]:
    """`is_shut` says that the mean was augmented and the coefficients could not be. `omitted` has each reason."""
    if undefined:
        yield (
            f"There is no coefficient for {listing(undefined)}: in the population, each is constant or "
            f"follows from the {role} before it, up to rounding. If one is a power of numbers far from 0, centre those."
        )
    if few := [f"{quote(name)} ({count(rows, 'row')} in {group})" for name, rows, group in rare]:
        yield f"Some coefficients rest on few rows, so their intervals are rough: {join(few)}."
    if is_shut:
        yield (
            f"The basis has too few terms to augment a fit with so many {role}, so the coefficients equal DR's. "
            "Give it more terms."
        )
    if any(allowances):
        span = " to ".join(dict.fromkeys(share_text(pick(allowances)) for pick in (min, max)))
        yield (
            "Each coefficient's interval allows for a bias in the outcome model, judged from the sieve. That allowance "
            f"is {span} of its variance."
        )
    if few := [f"{quote(name)} ({df:.1f})" for name, df in few_dfs.items()]:
        yield f"A few units dominate the variance of some coefficients, which have few degrees of freedom: {join(few)}."
    for method, why in omitted.items():
        yield f"The table omits {quote(method)}. {why}"


def untested_note(terms: int) -> str:
    if terms == 1:
        return "No modifier varies in the population, so there is no test that the effect varies."
    return (
        "There is no test that the effect varies: it would have more coefficients than the rows or clusters that the "
        "variance rests on. Use fewer modifiers."
    )
