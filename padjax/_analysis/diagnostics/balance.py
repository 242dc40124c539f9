"""How nearly the final weights give each term its mean in the population."""

from collections.abc import Iterator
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
from padjax._search.text import quoted_name

Column = tuple[np.ndarray, str]


def _covariates(study: Study) -> Iterator[Column]:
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


def _records(study: Study, group: Weighted, columns: Iterator[Column], kind: str) -> Iterator[tuple[Any, ...]]:
    """Each weighted mean less the population's, over the two groups' pooled SD before weighting."""
    base, source, target = study.weights, group.overlap.source, group.overlap.target
    final = np.zeros(len(base))
    final[source] = group.final
    sides = [source] if study.question.target.table is not None else [source, target]
    shares = np.array([base * group.population, final, *(base * side for side in sides)])
    shares /= shares.sum(axis=1, keepdims=True)
    for values, name in columns:
        aim, after, *means = shares @ values
        spread = np.sqrt(np.mean([share @ (values - mean) ** 2 for share, mean in zip(shares[2:], means, strict=True)]))
        if spread > 1e-12 * abs(aim):
            yield name, group.name, kind, aim, means[0], after, (means[0] - aim) / spread, (after - aim) / spread


def covariate_gaps(study: Study, group: Weighted) -> list[tuple[str, float]]:
    """The standardised differences that the final weights leave."""
    return [(name, after) for name, *_, after in _records(study, group, _covariates(study), "covariate")]


def balance_table(fitted: Fitted, groups: list[Weighted]) -> pd.DataFrame:
    study, records = fitted.study, list[tuple[Any, ...]]()
    for group in groups:
        records += _records(study, group, _covariates(study), "covariate")
        further = _further_terms(study, group.leg, group.overlap.source | group.overlap.target)
        records += _records(study, group, further, "basis")
    columns = ["term", "group", "kind", "target_mean", "mean_before", "mean_after", "before", "after"]
    return pd.DataFrame(records, columns=columns).set_index("term")
