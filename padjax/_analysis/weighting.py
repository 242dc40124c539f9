"""The final weights, and how well they behave: effective size, concentration and balance."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from padjax._analysis.fitting import Fitted, LegFit
from padjax._data.design import Design, expand
from padjax.core._dictionary import ABSOLUTE, LINEAR
from padjax.core._types import Both


@dataclasses.dataclass(frozen=True)
class Weighted:
    """One group that is weighted to stand for a population. Weights are over the group's own rows."""

    name: str
    rows: np.ndarray  # masks over the study's rows
    population: np.ndarray
    tilted: np.ndarray  # by the propensity model alone
    final: np.ndarray
    log_ratio: Both[np.ndarray]  # of the source's and the target's rows

    @property
    def ess(self) -> float:
        return float(self.tilted.sum() ** 2 / np.sum(self.tilted**2))

    @property
    def heaviest_share(self) -> float:
        return float(np.abs(self.final).max() / np.abs(self.final).sum())

    @property
    def negative_share(self) -> float:
        return float(np.mean(self.final < 0))


def weighted_groups(fitted: Fitted) -> list[Weighted]:
    study, groups = fitted.study, []
    mixed = any(arm.kind == "mixed" for arm in study.plan.arms)
    for overlap, found in zip(study.overlaps(), fitted.legs, strict=True):
        base, ratio = study.weights[overlap.source], found.facts.density_ratio
        tilted, final, population = base * ratio.source, base * found.multiplier, overlap.target
        if mixed:  # each row stands for itself as well as for its share of the other group
            odds = study.weights[overlap.target].sum() / base.sum()
            tilted, final, population = base + odds * tilted, base + odds * final, overlap.source | overlap.target
        log_ratio = ratio.map(lambda values: np.log(np.maximum(values, 1e-300)))
        groups.append(Weighted(overlap.source_name, overlap.source, population, tilted, final, log_ratio))
    return groups


def row_weights(fitted: Fitted, groups: list[Weighted]) -> pd.Series:
    """On the input's index. Rows that were left out, or have no outcome, get 0."""
    study = fitted.study
    weights = study.weights.copy()
    for group in groups:
        weights[group.rows] = group.final
    counted = ~np.isnan(study.rows.outcome)
    placed = np.zeros(len(study.question.index))
    placed[study.rows.position[counted]] = weights[: len(counted)][counted]
    return pd.Series(placed, index=study.question.index, name="weight")


def diagnostics_table(groups: list[Weighted]) -> pd.DataFrame:
    rows = [(len(group.final), group.ess, group.heaviest_share, group.negative_share) for group in groups]
    index = pd.Index([group.name for group in groups], name="group")
    return pd.DataFrame(rows, index=index, columns=["rows", "ess", "heaviest_share", "negative_share"])


def term_name(covariates: Design, first: int, second: int) -> str:
    """The name of one of `auto`'s dictionary terms."""
    name = covariates.names[first]
    if second in (ABSOLUTE, LINEAR):
        return f"|{name}|" if second == ABSOLUTE else name
    return f"{name}²" if first == second else f"{name} × {covariates.names[second]}"


def _dictionary_columns(fitted: Fitted, found: LegFit, rows: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    study, gates = fitted.study, found.gates

    def standardised(at: int) -> np.ndarray:
        column, weights = study.covariates.values[:, at], study.weights * rows
        centred = column - np.average(column, weights=weights)
        return centred / np.sqrt(np.average(centred**2, weights=weights))

    for first, second, z in sorted(zip(gates.first, gates.second, gates.propensity.z, strict=True)):
        if z != 0 and second != LINEAR:
            one = standardised(first)
            term = np.abs(one) if second == ABSOLUTE else one.clip(-3, 3) * standardised(second).clip(-3, 3)
            yield term, term_name(study.covariates, first, second)


def _balance_columns(fitted: Fitted, found: LegFit, rows: np.ndarray) -> Iterator[tuple[np.ndarray, str, str]]:
    study = fitted.study
    plain = study.question.table is None and not any(terms and terms.formula for terms in study.models[:2])
    covariates = expand(study.rows.covariates, study.models.covariates, first_level=0) if plain else study.covariates
    yield from ((values, name, "covariate") for values, name, _ in covariates.columns())
    if study.basis is not None:
        yield from (
            (values, name, "basis") for values, name, _ in study.basis.columns() if name not in covariates.names
        )
    if found.gates is not None:
        yield from ((values, name, "basis") for values, name in _dictionary_columns(fitted, found, rows))


def _variance(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))


def balance_table(fitted: Fitted, groups: list[Weighted]) -> pd.DataFrame:
    """Each weighted group's mean minus its population's, over the two groups' pooled SD before weighting."""
    base, records = fitted.study.weights, []
    for group, overlap, found in zip(groups, fitted.study.overlaps(), fitted.legs, strict=True):
        sides = [overlap.source] if fitted.study.question.table is not None else [overlap.source, overlap.target]
        for values, name, kind in _balance_columns(fitted, found, overlap.source | overlap.target):
            spread = np.sqrt(np.mean([_variance(values[side], base[side]) for side in sides]))
            aim = np.average(values[group.population], weights=base[group.population])
            before, after = (np.average(values[group.rows], weights=w) for w in (base[group.rows], group.final))
            if spread > 1e-12 * abs(aim):
                gaps = ((before - aim) / spread, (after - aim) / spread)
                records.append((name, group.name, kind, aim, before, after, *gaps))
    columns = ["term", "group", "kind", "target_mean", "mean_before", "mean_after", "before", "after"]
    return pd.DataFrame(records, columns=columns).set_index("term")
