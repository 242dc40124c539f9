"""Whom an estimate describes, once rows were trimmed, tilted or given a modelled outcome."""

from collections.abc import Iterator, Sequence

from padjax._analysis.diagnostics.weighting import Weighted
from padjax._analysis.planning.study import Study
from padjax._analysis.planning.trimming import Shift, largest_shifts
from padjax._text import count, join, number, quote

_RARELY_SEEN = 0.05


def _means(shifts: Sequence[Shift]) -> str:
    return join(f"{quote(name)} ({number(after)} against {number(before)})" for name, before, after in shifts)


def _trimming_note(study: Study) -> str:
    trimmed = study.question.trimmed
    assert trimmed is not None
    model = "probit" if study.options["propensity"] == "probit" else "logit"
    limits = f"{trimmed.cut:.3g} to {1 - trimmed.cut:.3g}"
    if not any(trimmed.left_out):
        reason = f"every propensity from a {model} is within {limits}" if trimmed.cut else "the optimal cut is 0"
        return f"Trimming left out no row: {reason}."
    groups = zip(trimmed.left_out, trimmed.rows, study.question.groups, strict=True)
    who = join(f"{out:,} of {count(rows, 'row')} in {name}" for out, rows, name in groups)
    differ = f" They differ most from the rest in the means of {_means(trimmed.shifts)}." if trimmed.shifts else ""
    return (
        f"Trimming to a {model}'s propensities of {limits} left out {who}.{differ} The estimate describes only the "
        "rows that remain. The models were refitted to those, and the interval takes them as given."
    )


def _tilt_note(study: Study, group: Weighted) -> str:
    weight = "p(1 − p)" if study.plan.tilt == "overlap" else "min(p, 1 − p)"
    model = "the learner" if study.options["propensity_learner"] is not None else f"a {study.settings.propensity}"
    shifts = largest_shifts(study.rows.covariates, study.weights, study.weights * group.population)
    differ = f" It differs most from all the rows in the means of {_means(shifts)}." if shifts else ""
    faint = int((group.population < 0.01).sum())
    return (
        f"The estimate describes the population in which each row counts {weight} times, with its propensity p from "
        f"{model}. So it favours the rows that could have had either treatment"
        f"{f', and {faint:,} with p near 0 or 1 hardly count' if faint else ''}.{differ}"
    )


def _imputation_notes(study: Study) -> Iterator[str]:
    blocks = list(zip(study.imputed, study.question.groups, strict=True))
    where = join(f"{count(block.missing, 'row')} of {name}" for block, name in blocks if block.missing)
    yield (
        f"The outcome is missing in {where}, and is taken as missing at random given the arm and the covariates. In "
        "each arm, a regression and a logit for being missing give every row a doubly robust pseudo-outcome. The "
        "weights apply to those."
    )
    for block, name in blocks:
        if block.unmatched:
            yield (
                f"In {name}, {count(block.unmatched, 'row')} with no outcome had no counterpart with one, so the "
                "estimate extrapolates there."
            )
        if block.least_chance < _RARELY_SEEN:
            yield f"In {name}, some rows weigh heavily: their chance of an outcome was only {block.least_chance:.1%}."


def population_notes(study: Study, groups: Sequence[Weighted]) -> Iterator[str]:
    if study.question.trimmed is not None:
        yield _trimming_note(study)
    if study.plan.tilt is not None:
        yield _tilt_note(study, groups[0])
    if study.imputed:
        yield from _imputation_notes(study)
