"""How nearly the final weights give each term its mean, variance and distribution in the population."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.weighting import Weighted
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.fitting.routes import LegFit
from padjax._analysis.planning.study import Study
from padjax._data.bases import standardise
from padjax._data.design import DesignMatrix, build_design, expand
from padjax._data.formulas import parse_terms
from padjax._engine.dictionary import ABSOLUTE, LINEAR
from padjax._engine.plans import TREATED
from padjax._search.text import quoted_name

Column = tuple[np.ndarray, str]

_COLUMNS = ["term", "group", "kind", "target_mean", "mean_before", "mean_after", "before", "after"]
_COLUMNS += ["variance_ratio_before", "variance_ratio_after", "ks_before", "ks_after"]


def covariate_columns(study: Study) -> Iterator[Column]:
    is_list = study.question.target.table is None and not any(terms and terms.formula for terms in study.formulas[:2])
    if not is_list:
        return ((values, name) for values, name, _ in study.covariates.columns())
    # One covariate at a time, so that a large table is not copied whole.
    designs = (expand(study.rows.covariates, [name], first_level=0) for name in study.formulas.covariates)
    return ((values, name) for design in designs for values, name, _ in design.columns())


def _tested_name(covariates: DesignMatrix, first: int, second: int) -> str:
    name = covariates.names[first]
    if second == ABSOLUTE:
        return f"|{name}|"
    return f"{name}²" if first == second else f"{name} × {covariates.names[second]}"


def _tested_terms(study: Study, tests: Any, rows: np.ndarray) -> Iterator[Column]:
    def standardised(at: int) -> np.ndarray:
        return standardise(study.covariates.values[:, at], study.weights * rows)

    for first, second, z in sorted(zip(tests.first, tests.second, tests.propensity.z, strict=True)):
        if z != 0 and second != LINEAR:
            one = standardised(first)
            term = np.abs(one) if second == ABSOLUTE else one.clip(-3, 3) * standardised(second).clip(-3, 3)
            yield term, _tested_name(study.covariates, first, second)


def _further_terms(study: Study, leg: LegFit, rows: np.ndarray) -> Iterator[Column]:
    if study.basis is not None:
        yield from ((values, name) for values, name, _ in study.basis.columns() if name not in study.covariates.names)
    if leg.answer.tests is not None:
        yield from _tested_terms(study, leg.answer.tests, rows)
    frame = study.rows.covariates
    named = {*study.covariates.names, *(quoted_name(str(name)) for name in study.formulas.covariates)}
    for text in dict.fromkeys(term.text for term in leg.learnt.sieve.terms) if leg.learnt else ():
        if text not in named:  # as the text evaluates, since the search's own column is shifted and scaled
            yield build_design(frame, parse_terms(text, "basis", frame.columns), "basis").values[:, 0], text


def _variance(values: np.ndarray, shares: np.ndarray, is_binary: bool) -> float:
    """cobalt's: unbiased for reliability weights, and p(1 − p) for two values. Negative weights can leave none."""
    variance, free = shares @ (values - shares @ values) ** 2, 1.0 if is_binary else 1 - shares @ shares
    return variance / free if free > 0 and variance > 1e-12 * values.var() else math.nan


def _shapes(values: np.ndarray, aim: np.ndarray, own: Sequence[np.ndarray], is_treated: bool) -> list[float]:
    """A group's variance ratios and then its Kolmogorov-Smirnov distances, under each of its `own` row shares.

    As in cobalt, a ratio has the treated above the controls. So the target is above any group but the treated.
    """
    distinct, place = np.unique(values, return_inverse=True)
    target, *variances = (_variance(values, shares, len(distinct) == 2) for shares in (aim, *own))
    distances = [np.abs(np.cumsum(np.bincount(place, shares - aim))).max() for shares in own]
    return [variance / target if is_treated else target / variance for variance in variances] + distances


def _records(
    study: Study, group: Weighted, columns: Iterator[Column], kind: str, with_shapes: bool = True
) -> Iterator[tuple[Any, ...]]:
    """Each weighted mean less the population's, over the two groups' pooled SD before weighting."""
    base, source, target = study.weights, group.overlap.source, group.overlap.target
    final = np.zeros(len(base))
    final[source] = group.final
    has_rows = study.question.target.table is None
    sides = [source, target] if has_rows else [source]
    shares = np.array([base * group.population, final, *(base * side for side in sides)])
    shares /= shares.sum(axis=1, keepdims=True)
    is_treated = study.question.function == "effect" and study.block[source][0] == TREATED
    for values, name in columns:
        aim, after, *means = shares @ values
        spread = np.sqrt(np.mean([share @ (values - mean) ** 2 for share, mean in zip(shares[2:], means, strict=True)]))
        if spread > 1e-12 * abs(aim):
            gaps = (means[0] - aim) / spread, (after - aim) / spread
            shapes = (
                _shapes(values, shares[0], (shares[2], shares[1]), is_treated)
                if with_shapes and has_rows
                else [math.nan] * 4
            )
            yield name, group.name, kind, aim, means[0], after, *gaps, *shapes


def covariate_gaps(study: Study, group: Weighted) -> list[tuple[str, float]]:
    """The standardised differences that the final weights leave."""
    records = _records(study, group, covariate_columns(study), "covariate", with_shapes=False)
    return [(record[0], record[_COLUMNS.index("after")]) for record in records]


def balance_table(fitted: Fitted, groups: list[Weighted]) -> pd.DataFrame:
    study, records = fitted.study, list[tuple[Any, ...]]()
    for group in groups:
        records += _records(study, group, covariate_columns(study), "covariate")
        further = _further_terms(study, group.leg, group.overlap.source | group.overlap.target)
        records += _records(study, group, further, "basis")
    return pd.DataFrame(records, columns=_COLUMNS).set_index("term")
