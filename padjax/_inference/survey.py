"""Survey designs: strata with finite population corrections, and replicate weights.

The variances are those of Lumley's `survey` package for R, with deviations taken from the full estimate. A design
belongs to the whole table, so a unit still counts when the analysis uses none of its rows.
"""

import dataclasses
import enum
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from padjax._engine.columns import padded
from padjax._engine.resampling import Rescaling, Units
from padjax._inference.sampling import Sampling

_MOST_ALWAYS_REFITTED = 512


class Stratified(NamedTuple):
    """Units drawn within strata. They are numbered stratum by stratum."""

    unit: np.ndarray  # of each row of the table
    stratum: np.ndarray  # of each unit
    fraction: np.ndarray  # of each stratum's population that was drawn

    @property
    def df(self) -> float:
        return math.inf if np.all(self.fraction == 1) else float(len(self.stratum) - len(self.fraction))


class Replicated(NamedTuple):
    """The variance is Σ scale · (a replicate's estimate − the full one)²."""

    multipliers: np.ndarray  # of the weights, shape (rows of the table, replicates)
    scales: np.ndarray
    df: float


Survey = Stratified | Replicated


class Role(enum.IntEnum):
    """How a unit adds to the variance."""

    INDEPENDENT = 0
    STRATIFIED = 1
    REPLICATE = 2  # it has no rows, and "leaving it out" means using its weights


class _Piece(NamedTuple):
    """One independent sample."""

    units: Sampling
    role: np.ndarray
    scale: np.ndarray  # of each unit's squared change in the jackknife; 0 if it adds no variance
    multipliers: list[np.ndarray | None]  # each block's, if there are replicates


def _stratified_piece(plain: Sampling, survey: Stratified, rows: list[np.ndarray]) -> _Piece:
    stratum, unit = survey.stratum, tuple(survey.unit[block] for block in rows)
    cluster = np.arange(len(stratum)) if plain.is_clustered else np.full(len(stratum), -1)
    scale = ((1 - survey.fraction) * (1 - 1 / np.bincount(stratum)))[stratum]
    units = Sampling(plain.weights, unit, stratum, stratum, cluster)
    return _Piece(units, np.full(len(stratum), Role.STRATIFIED), scale, [None] * len(rows))


def _replicated_piece(plain: Sampling, survey: Replicated, rows: list[np.ndarray]) -> _Piece:
    """The rows stay as units, with a scale of 0, and the replicates follow them."""
    counts = [len(plain), len(survey.scales)]
    kind = np.repeat([0, 1], counts)
    units = Sampling(plain.weights, plain.unit, kind, kind, np.full(len(kind), -1))
    role, scale = np.repeat([Role.INDEPENDENT, Role.REPLICATE], counts), np.r_[np.zeros(len(plain)), survey.scales]
    return _Piece(units, role, scale, [survey.multipliers[block] for block in rows])


def _piece(plain: Sampling, survey: Survey | None, rows: list[np.ndarray]) -> _Piece:
    if survey is None:
        return _Piece(plain, np.full(len(plain), Role.INDEPENDENT), np.ones(len(plain)), [None] * len(rows))
    if isinstance(survey, Stratified):
        return _stratified_piece(plain, survey, rows)
    return _replicated_piece(plain, survey, rows)


def _numbered_on(codes: Sequence[np.ndarray]) -> np.ndarray:
    """The samples' codes in one sequence. A code of -1 stays."""
    offsets = np.cumsum([0, *(part.max() + 1 for part in codes)])
    return np.concatenate([np.where(part < 0, -1, part + at) for part, at in zip(codes, offsets, strict=False)])


@dataclasses.dataclass(frozen=True)
class SurveySampling(Sampling):
    """Samples of which at least one has a survey's design."""

    role: np.ndarray
    scale: np.ndarray
    replicates: tuple[tuple[int, np.ndarray] | None, ...]  # each block's first replicate unit, and its multipliers
    surveys: tuple[Survey | None, ...]

    @classmethod
    def of_surveys(
        cls, plain: Sequence[Sampling], surveys: Sequence[Survey | None], rows: Sequence[list[np.ndarray]]
    ) -> "SurveySampling":
        """From each sample's units as they would be with no design, its design, and its blocks' rows in its table."""
        pieces = list(map(_piece, plain, surveys, rows))
        unit, replicates, first = [], [], 0
        for piece in pieces:
            unit += [numbers + first for numbers in piece.units.unit]
            first += len(piece.units)
            replicates += [None if part is None else (first - part.shape[1], part) for part in piece.multipliers]
        return cls(
            weights=tuple(weights for piece in pieces for weights in piece.units.weights),
            unit=tuple(unit),
            pool=_numbered_on([piece.units.pool for piece in pieces]),
            stratum=_numbered_on([piece.units.stratum for piece in pieces]),
            cluster=_numbered_on([piece.units.cluster for piece in pieces]),
            role=np.concatenate([piece.role for piece in pieces]),
            scale=np.concatenate([piece.scale for piece in pieces]),
            replicates=tuple(replicates),
            surveys=tuple(surveys),
        )

    def with_held_unit(self) -> Self:
        role, scale = np.append(self.role, Role.STRATIFIED), np.append(self.scale, 0.0)
        return dataclasses.replace(super().with_held_unit(), role=role, scale=scale)

    def within(self, members: Sequence[np.ndarray], weights: Sequence[np.ndarray], held: Sequence[bool]) -> Self:
        (own,), each = self.replicates, zip(members, held, strict=True)
        replicates = tuple(None if is_held or own is None else (own[0], own[1][rows]) for rows, is_held in each)
        return dataclasses.replace(super().within(members, weights, held), replicates=replicates)

    @property
    def design_df(self) -> float:
        return min(survey.df for survey in self.surveys if survey is not None)

    @property
    def df_is_designed(self) -> bool:
        return self.surveys[0] is not None

    @property
    def is_designed(self) -> np.ndarray:
        return self.role != Role.INDEPENDENT

    def first_replicate(self, block: int) -> int:
        """The unit that stands for the first of a block's replicate weights."""
        replicates = self.replicates[block]
        assert replicates is not None
        return replicates[0]

    @functools.cached_property
    def _make_up(self) -> np.ndarray:
        """n / (n − 1) in a stratum of n units: what the others are multiplied by when one is left out."""
        size = np.bincount(self.stratum)[self.stratum]
        return np.where((self.role == Role.STRATIFIED) & (size > 1), size / np.maximum(size - 1, 1), 1.0)

    @functools.cached_property
    def change_factor(self) -> np.ndarray:
        return np.sqrt(self.scale)

    @property
    def always_refitted(self) -> np.ndarray:
        stratified = (self.role == Role.STRATIFIED) & (self.scale > 0)
        return (self.role == Role.REPLICATE) | (stratified & (stratified.sum() <= _MOST_ALWAYS_REFITTED))

    def contributions(self, derivatives: Sequence[np.ndarray]) -> np.ndarray:
        changes = self.unit_totals(derivatives)
        means = (np.bincount(self.stratum, changes) / np.bincount(self.stratum))[self.stratum]
        changes = np.where(self.role == Role.STRATIFIED, self._make_up * (changes - means), changes)
        for by_row, (first, multipliers) in ((d, r) for d, r in zip(derivatives, self.replicates, strict=True) if r):
            changes[first : first + multipliers.shape[1]] += by_row.sum() - by_row @ multipliers
        return changes * self.change_factor

    def without(self, units: np.ndarray) -> list[np.ndarray]:
        blocks = super().without(units)
        for weights, unit, replicates in zip(blocks, self.unit, self.replicates, strict=True):
            weights *= np.where(self.stratum[unit] == self.stratum[units, None], self._make_up[units, None], 1.0)
            if replicates is not None:
                column = units - replicates[0]
                own = (column >= 0) & (column < replicates[1].shape[1])
                weights[own] *= replicates[1][:, column[own]].T
        return blocks

    @property
    def _rows_are_consecutive_units(self) -> bool:
        return False

    def for_bootstrap(self, rows: Sequence[int], least_slots: int) -> Units:
        """Rao and Wu's bootstrap: n − 1 draws in a stratum of n units, shrunk towards 1 for a finite population."""
        units, stratified = super().for_bootstrap(rows, least_slots), self.role == Role.STRATIFIED
        shrinkage = np.where(stratified, np.sqrt(self.scale * self._make_up), 1.0)
        sits_out = stratified & (np.diff(self.pool, prepend=-1) > 0)
        parts = (sits_out, 1 - shrinkage, shrinkage * self._make_up)
        return units._replace(rescaling=Rescaling(*(padded(part, len(units.size)) for part in parts)))
