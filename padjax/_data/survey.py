"""Reading a survey's design from a table's columns."""

import fnmatch
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._data.frames import get_column
from padjax._data.values import Labels, as_labels, as_numbers
from padjax._errors import InputError
from padjax._inference.survey import Replicated, Stratified, Survey
from padjax._options import REPLICATE_SCALES
from padjax._text import count, join, listing, quote

# Every valid set of replicates gives one row's own weight a relative variance near 1, or below it by the sampled share.
_PLAUSIBLE_SPREAD = (0.4, 2.0)


def replicate_names(given: Any, columns: Iterable[Hashable]) -> list[Hashable]:
    """The columns that `replicate_weights` names, as a list or as a pattern such as `rw*`."""
    if isinstance(given, str):
        return [name for name in columns if fnmatch.fnmatchcase(str(name), given)]
    return [] if given is None else list(given)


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


def _stratum_names(columns: DesignColumns, levels: list[Any], faulty: np.ndarray, where: str) -> str:
    if columns.strata is None:
        return f"the {where}"
    return join(quote(f"{columns.strata} = {levels[at]}") for at in np.flatnonzero(faulty))


def _fractions(
    population: np.ndarray, stratum: np.ndarray, drawn: np.ndarray, columns: DesignColumns, names: Any
) -> np.ndarray:
    """Each stratum's sampled share, from its rows' population counts."""
    by_stratum = pd.Series(population).groupby(stratum)
    low, high, name = by_stratum.min().to_numpy(), by_stratum.max().to_numpy(), quote(columns.fpc)
    if np.any(low != high):
        raise InputError(
            f"The fpc {name} varies within {names(low != high)}. It must be the number of "
            f"{'rows' if columns.cluster is None else 'clusters'} in the population of each stratum."
        )
    if np.any(low < drawn):
        at = np.argmax(low < drawn)
        advice = "If it is the sampled share, divide the number drawn by it." if low.max() <= 1 else ""
        if not advice and columns.cluster is None:
            advice = "If it counts clusters, name their column with cluster."
        raise InputError(
            f"The fpc {name} must be a population's count, but in {names(np.arange(len(low)) == at)} it is "
            f"{low[at]:g}, and {drawn[at]:,} were drawn. {advice}".strip()
        )
    return drawn / low


def _read_strata(frame: pd.DataFrame, columns: DesignColumns, where: str, notes: list[str]) -> ReadDesign:
    def labels(name: Hashable, role: str, otherwise: np.ndarray) -> Labels:
        return Labels(otherwise, [None]) if name is None else as_labels(get_column(frame, name, role, where))

    strata = labels(columns.strata, "strata column", np.zeros(len(frame), int))
    clusters = labels(columns.cluster, "cluster column", np.arange(len(frame)))
    gaps = {name: found.codes < 0 for name, found in ((columns.strata, strata), (columns.cluster, clusters))}
    if columns.fpc is not None:
        population = as_numbers(get_column(frame, columns.fpc, "fpc column", where), "fpc column", notes)
        gaps[columns.fpc] = ~np.isfinite(population)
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
        return _stratum_names(columns, [strata.levels[code] for code in present], faulty, where)

    drawn, fraction = np.bincount(pairs // span), np.zeros(len(present))
    if columns.fpc is not None:
        fraction = _fractions(population[placed], stratum, drawn, columns, names)
    if np.any(lonely := (drawn == 1) & (fraction < 1)):
        raise InputError(
            f"There is only one {'row' if columns.cluster is None else 'cluster'} in {names(lonely)}, so the variance "
            "there cannot be estimated. Merge such a stratum with a similar one or, if its unit was certain to be "
            "drawn, give it an fpc of 1."
        )
    if where != "target" and np.all(fraction == 1):
        raise InputError(
            f"The fpc {quote(columns.fpc)} says that the {where} is its whole population, which would make the "
            "standard error 0. Leave fpc out."
        )
    return ReadDesign(Stratified(unit, pairs // span, fraction), gaps, None if columns.cluster is None else unit)


def _replicate_scales(given: Any, replicates: int) -> np.ndarray:
    if isinstance(given, str):
        given = REPLICATE_SCALES[given](replicates)
    if not isinstance(given, numbers.Real) and len(given) != replicates:
        raise InputError(f"replicate_scale has {count(len(given), 'number')} for {replicates:,} replicate weights.")
    return np.broadcast_to(np.asarray(given, float), replicates)


def _check_spread(multipliers: np.ndarray, scales: np.ndarray, given: Any) -> None:
    """The wrong kind of replicate would give a standard error that is wrong many times over, and look no different."""
    squares, (low, high) = np.mean((multipliers - 1) ** 2, axis=0), _PLAUSIBLE_SPREAD
    if not squares.any():
        raise InputError("The replicate weights all equal the weights, so they say nothing about the variance.")
    if not isinstance(given, str) or low <= squares @ scales <= high:
        return
    fits = [name for name, rule in REPLICATE_SCALES.items() if 0.7 <= squares.sum() * rule(len(scales)) <= 1.4]
    likely = f" They vary as {join(map(quote, fits), last='or')} replicates do." if fits else ""
    raise InputError(
        f"The replicate weights do not vary as {quote(given)} replicates do: the variance would be about "
        f"{squares @ scales:.2g} times the right one.{likely} Set replicate_scale to their kind, or to the multiplier "
        f"of the squared deviations that the survey's manual gives, which should be near {1 / squares.sum():.2g}."
    )


def _read_replicates(
    frame: pd.DataFrame, columns: DesignColumns, weights: np.ndarray, where: str, notes: list[str]
) -> ReadDesign:
    for option in ("cluster", "strata", "fpc"):
        if getattr(columns, option) is not None:
            raise InputError(f"Replicate weights already hold the {where}'s design. Leave out {option}, or them.")
    if columns.weights is None:
        raise InputError(f"The replicate weights of the {where} need its full-sample weights too. Give weights.")
    names = [name for name in replicate_names(columns.replicate_weights, frame.columns) if name != columns.weights]
    if len(set(names)) < max(len(names), 2):
        raise InputError(
            f"replicate_weights must name two or more different columns of the {where}, as a list or as a pattern "
            f"such as 'rw*'. It names {listing(names) or 'none'}."
        )
    values = [as_numbers(get_column(frame, name, "replicate weight", where), "replicate weight", []) for name in names]
    used, multipliers = weights > 0, np.ones((len(frame), len(names)))
    multipliers[used] = np.column_stack(values)[used] / weights[used, None]
    for name, column in zip(names, multipliers.T, strict=True):
        if bad := int(np.sum(~(np.isfinite(column) & (column >= 0)))):
            raise InputError(f"The replicate weight {quote(name)} is missing or negative in {count(bad, 'row')}.")
    if not 0.8 < (size := np.average(multipliers.mean(axis=1)[used], weights=weights[used])) < 1.25:
        raise InputError(
            f"The replicate weights are on average {size:.3g} times the weights {quote(columns.weights)}. They must be "
            "whole weights on the same scale. If they are multipliers, multiply each by the weights."
        )
    scales = _replicate_scales(columns.replicate_scale, len(names))
    _check_spread(multipliers[used], scales, columns.replicate_scale)
    df = max(int(np.linalg.matrix_rank(multipliers[used].T @ multipliers[used], rtol=1e-10, hermitian=True)) - 1, 1)
    each = f"{scales[0]:.4g}" if np.ptp(scales) == 0 else "its own scale"
    notes.append(
        f"The {where}'s variance comes from {len(names):,} replicate weights, with each squared deviation multiplied "
        f"by {each}. If the survey's manual says otherwise, set replicate_scale."
    )
    return ReadDesign(Replicated(multipliers, scales, float(df)), {})


def read_design(
    frame: pd.DataFrame, columns: DesignColumns, weights: np.ndarray, where: str, notes: list[str]
) -> ReadDesign | None:
    """The design of the whole table, or None if it has no more than weights and clusters."""
    if columns.replicate_weights is not None:
        return _read_replicates(frame, columns, weights, where, notes)
    if columns.strata is not None or columns.fpc is not None:
        return _read_strata(frame, columns, where, notes)
    return None
