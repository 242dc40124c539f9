"""Reading a survey's design from a table's columns."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._data.frames import get_column
from padjax._data.replicates import read_replicates, replicate_names
from padjax._errors import InputError
from padjax._inference.survey import Stratified, Survey
from padjax._text import join, listing, quote
from padjax._values import Labels, as_labels, as_numbers


class DesignColumns(NamedTuple):
    """The options that describe how one table's rows were sampled."""

    weights: Hashable = None
    cluster: Hashable = None
    strata: Hashable = None
    fpc: Hashable = None
    replicate_weights: Any = None
    replicate_scale: Any = "bootstrap"

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "DesignColumns":
        return cls(*(options[name] for name in cls._fields))

    def names(self, columns: Iterable[Hashable]) -> list[Hashable]:
        single = [name for name in (self.weights, self.cluster, self.strata, self.fpc) if name is not None]
        return single + [name for name in replicate_names(self.replicate_weights, columns) if name != self.weights]


class ReadDesign(NamedTuple):
    """Every array has an entry for each row of the table."""

    survey: Survey
    gaps: dict[Hashable, np.ndarray]
    cluster: np.ndarray | None = None  # codes that differ between strata


def _fractions(
    population: np.ndarray, stratum: np.ndarray, drawn: np.ndarray, columns: DesignColumns, names: Any
) -> np.ndarray:
    """Each stratum's sampled share, from its rows' population counts. Where those are blank, it is 0."""
    by_stratum = pd.Series(population).groupby(stratum)
    low, high, name = by_stratum.min().to_numpy(), by_stratum.max().to_numpy(), quote(columns.fpc)
    if np.any(low < high):
        raise InputError(
            f"The fpc {name} varies within {names(low < high)}. It must be the number of "
            f"{'rows' if columns.cluster is None else 'clusters'} in the population of each stratum."
        )
    if np.any(low < drawn):
        at = np.argmax(low < drawn)
        advice = "If it is the sampled share, divide the number drawn by it." if np.nanmax(low) <= 1 else ""
        if low[at] == 0:
            advice = "Leave it blank in a stratum where it is unknown."
        if not advice and columns.cluster is None:
            advice = "If it counts clusters, name their column with cluster."
        raise InputError(
            f"The fpc {name} must be a population's count, but in {names(np.arange(len(low)) == at)} it is "
            f"{low[at]:g}, and {drawn[at]:,} were drawn. {advice}".strip()
        )
    return np.nan_to_num(drawn / low)


def _read_strata(frame: pd.DataFrame, columns: DesignColumns, where: str, notes: list[str]) -> ReadDesign:
    def labels(name: Hashable, role: str, otherwise: np.ndarray) -> Labels:
        return Labels(otherwise, [None]) if name is None else as_labels(get_column(frame, name, role, where))

    strata = labels(columns.strata, "strata column", np.zeros(len(frame), int))
    clusters = labels(columns.cluster, "cluster column", np.arange(len(frame)))
    gaps = {name: found.codes < 0 for name, found in ((columns.strata, strata), (columns.cluster, clusters))}
    if columns.fpc is not None:
        population = as_numbers(get_column(frame, columns.fpc, "fpc column", where), "fpc column", notes)
        # A stratum with no count has no correction. A blank beside a count, or with none anywhere, is a gap.
        is_counted = np.isfinite(population)
        needs_count = np.isin(strata.codes, strata.codes[is_counted]) | ~is_counted.any()
        population, gaps[columns.fpc] = np.where(is_counted, population, np.nan), needs_count & ~is_counted
    gaps.pop(None, None)
    placed = ~np.logical_or.reduce(list(gaps.values()))
    if not placed.any():
        raise InputError(f"Every row of the {where} has a missing value in {listing(gaps)}.")

    present, stratum = np.unique(strata.codes[placed], return_inverse=True)
    span, unit = clusters.codes.max() + 1, np.full(len(frame), -1)
    pairs, unit[placed] = np.unique(stratum * span + clusters.codes[placed], return_inverse=True)
    if len(np.unique(pairs % span)) < len(pairs):
        notes.append(
            f"Labels of {quote(columns.cluster)} recur in different strata of {quote(columns.strata)}, so each was "
            f"taken as a cluster of its own stratum: {len(pairs):,} in all."
        )

    def names(faulty: np.ndarray) -> str:
        if columns.strata is None:
            return f"the {where}"
        return join(quote(f"{columns.strata} = {strata.levels[code]}") for code in present[faulty])

    drawn, fraction = np.bincount(pairs // span), np.zeros(len(present))
    if columns.fpc is not None:
        fraction = _fractions(population[placed], stratum, drawn, columns, names)
        if np.any(fraction == 0):
            notes.append(
                f"The fpc {quote(columns.fpc)} is blank in {names(fraction == 0)}, so the variance there has no "
                "finite population correction."
            )
    if np.any(lonely := (drawn == 1) & (fraction < 1)):
        raise InputError(
            f"There is only one {'row' if columns.cluster is None else 'cluster'} in {names(lonely)}, so the variance "
            "there cannot be estimated. Merge such a stratum with a similar one or, if its unit was certain to be "
            "drawn, give it an fpc of 1. The other strata's may be left blank."
        )
    if where != "target" and np.all(fraction == 1):
        raise InputError(
            f"The fpc {quote(columns.fpc)} says that the {where} is its whole population, which would make the "
            "standard error 0. Leave fpc out."
        )
    return ReadDesign(Stratified(unit, pairs // span, fraction), gaps, None if columns.cluster is None else unit)


def _read_replicates(
    frame: pd.DataFrame, columns: DesignColumns, weights: np.ndarray, where: str, notes: list[str]
) -> ReadDesign:
    for option in ("cluster", "strata", "fpc"):
        if getattr(columns, option) is not None:
            raise InputError(f"Replicate weights already hold the {where}'s design. Leave out {option}, or them.")
    if columns.weights is None:
        raise InputError(f"The replicate weights of the {where} need its full-sample weights too. Give weights.")
    survey = read_replicates(frame, columns.replicate_weights, columns.replicate_scale, columns.weights, weights, where)
    scales = survey.scales
    each = f"{scales[0]:.4g}" if np.ptp(scales) == 0 else "its own scale"
    notes.append(
        f"The {where}'s variance comes from {len(scales):,} replicate weights, with each squared deviation multiplied "
        f"by {each}. If the survey's manual says otherwise, set replicate_scale."
    )
    return ReadDesign(survey, {})


def read_design(
    frame: pd.DataFrame, columns: DesignColumns, weights: np.ndarray, where: str, notes: list[str]
) -> ReadDesign | None:
    """The design of the whole table, or None if it has no more than weights and clusters."""
    if columns.replicate_weights is not None:
        return _read_replicates(frame, columns, weights, where, notes)
    if columns.strata is not None or columns.fpc is not None:
        return _read_strata(frame, columns, where, notes)
    return None
