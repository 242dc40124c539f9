"""Whom an estimate describes, once rows were trimmed, tilted or given a modelled outcome."""

from collections.abc import Iterator, Sequence

from padjax._text import count, join, number, quote

Shifts = Sequence[tuple[str, float, float]]  # covariates, with their means before and after

_RARELY_SEEN = 0.05


def _means(shifts: Shifts) -> str:
    return join(f"{quote(name)} ({number(after)} against {number(before)})" for name, before, after in shifts)


def trimming(link: str, cut: float, groups: Sequence[tuple[str, int, int]], shifts: Shifts) -> str:
    """Each group has its name, the rows left out and the rows that it had."""
    model, limits = "probit" if link == "probit" else "logit", f"{cut:.3g} to {1 - cut:.3g}"
    if not any(out for _, out, _ in groups):
        reason = f"every propensity from a {model} is within {limits}" if cut else "the optimal cut is 0"
        return f"Trimming left out no row: {reason}."
    who = join(f"{out:,} of {count(rows, 'row')} in {name}" for name, out, rows in groups)
    differ = f" They differ most from the rest in the means of {_means(shifts)}." if shifts else ""
    return (
        f"Trimming to a {model}'s propensities of {limits} left out {who}.{differ} The estimate describes only the "
        "rows that remain. The models were refitted to those, and the interval takes them as given."
    )


def tilting(tilt: str, link: str, has_learner: bool, faint: int, shifts: Shifts) -> str:
    weight = "p(1 − p)" if tilt == "overlap" else "min(p, 1 − p)"
    model = "the learner" if has_learner else f"a {link}"
    differ = f" It differs most from all the rows in the means of {_means(shifts)}." if shifts else ""
    return (
        f"The estimate describes the population in which each row counts {weight} times, with its propensity p from "
        f"{model}. So it favours the rows that could have had either treatment"
        f"{f', and {faint:,} with p near 0 or 1 hardly count' if faint else ''}.{differ}"
    )


def missing_outcomes(groups: Sequence[tuple[str, int, int, float]]) -> Iterator[str]:
    """Each group has its name, its rows with no outcome, those with no counterpart, and the least chance of one."""
    where = join(f"{count(missing, 'row')} of {name}" for name, missing, _, _ in groups if missing)
    yield (
        f"The outcome is missing in {where}, and is taken as missing at random given the arm and the covariates. In "
        "each arm, a regression and a logit for being missing give every row a doubly robust pseudo-outcome. The "
        "weights apply to those."
    )
    for name, _, unmatched, least_chance in groups:
        if unmatched:
            yield (
                f"In {name}, {count(unmatched, 'row')} with no outcome had no counterpart with one, so the "
                "estimate extrapolates there."
            )
        if least_chance < _RARELY_SEEN:
            yield f"In {name}, some rows weigh heavily: their chance of an outcome was only {least_chance:.1%}."
