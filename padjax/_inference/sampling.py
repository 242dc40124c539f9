"""The sampling design: which rows were drawn together, and so how an estimate varies."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Self

import numpy as np

from padjax._engine.columns import padded
from padjax._engine.resampling import Units


@dataclasses.dataclass(frozen=True)
class Sampling:
    """Blocks of weighted rows, and the units (rows or clusters) that they were drawn in.

    Units are numbered from 0, pool by pool. A pool is a set of units that the bootstrap draws from.
    """

    weights: tuple[np.ndarray, ...]  # each block's
    unit: tuple[np.ndarray, ...]  # each block's unit numbers
    pool: np.ndarray  # each unit's, like the rest
    stratum: np.ndarray  # strata are sampled independently
    cluster: np.ndarray  # its code, or -1 for a lone row
    is_shared: bool = dataclasses.field(default=False, kw_only=True)  # with other analyses, which have other rows

    def __post_init__(self) -> None:
        # JAX would clamp a number that overruns, and give a wrong variance in silence.
        assert len(self.pool) == len(self.stratum) == len(self.cluster) and np.all(np.diff(self.pool) >= 0)
        for weights, unit in zip(self.weights, self.unit, strict=True):
            assert weights.shape == unit.shape and 0 <= unit.min() <= unit.max() < len(self)

    @classmethod
    def of(
        cls, block: np.ndarray, weights: np.ndarray, cluster: np.ndarray, sample: np.ndarray, fixed_blocks: bool
    ) -> "Sampling":
        """From each row's block, weight, cluster code (or -1) and independent sample.

        `fixed_blocks` says that the blocks' sizes are no part of the estimand, so each can be a pool of its own.
        """
        pool = block if fixed_blocks else sample
        if cluster.max() < 0:
            first_row = np.lexsort((block, pool))
            unit = np.empty_like(first_row)
            unit[first_row] = np.arange(len(block))
        else:
            label = np.where(cluster >= 0, cluster, cluster.max() + 1 + np.arange(len(block)))
            _, first_row, unit = np.unique(label, return_index=True, return_inverse=True)
            if np.any(pool != pool[first_row][unit]):  # clusters span the blocks
                pool = sample
            order = np.argsort(pool[first_row], kind="stable")
            first_row, unit = first_row[order], np.argsort(order)[unit]
        members = [np.flatnonzero(block == number) for number in range(block.max() + 1)]
        by_block = (tuple(values[rows] for rows in members) for values in (weights, unit))
        return cls(*by_block, pool[first_row], sample[first_row], cluster[first_row])  # type: ignore[call-arg, arg-type]

    def with_held_unit(self) -> Self:
        """With a last unit that has no rows. It is alone in its stratum, so its weight never moves."""
        pool, stratum = (np.append(codes, codes.max() + 1) for codes in (self.pool, self.stratum))
        return dataclasses.replace(self, pool=pool, stratum=stratum, cluster=np.append(self.cluster, -1))

    def within(self, members: Sequence[np.ndarray], weights: Sequence[np.ndarray], held: Sequence[bool]) -> Self:
        """The same units, behind blocks that are some of its one block's rows. A held block takes the last unit."""
        each = zip(members, held, strict=True)
        unit = tuple(np.full(len(rows), len(self) - 1) if is_held else self.unit[0][rows] for rows, is_held in each)
        return dataclasses.replace(self, weights=tuple(weights), unit=unit, is_shared=True)

    def __len__(self) -> int:
        return len(self.pool)

    @property
    def rows(self) -> int:
        return sum(map(len, self.weights))

    @property
    def is_clustered(self) -> bool:
        return bool(self.cluster.max() >= 0)

    @functools.cached_property
    def units_by_block(self) -> list[int]:
        return [len(np.unique(unit)) if self.is_clustered else len(unit) for unit in self.unit]

    def most_df(self, blocks: Sequence[int]) -> float:
        """Welch's degrees of freedom for a contrast of these blocks, if their units all varied alike.

        It depends on the counts alone, so two clusters that happen to agree cannot raise it. It is compared with
        whole numbers, so it is worked out in fractions.
        """
        counts = [Fraction(self.units_by_block[block]) for block in blocks]
        if not (self.is_clustered or self.is_shared) or min(counts) < 2:
            return math.inf
        return float(sum(1 / m for m in counts) ** 2 / sum(1 / (m**2 * (m - 1)) for m in counts))

    @property
    def design_df(self) -> float:
        """The degrees of freedom that a survey's design sets."""
        return math.inf

    @property
    def df_is_designed(self) -> bool:
        """Whether those take the place of the jackknife's own."""
        return False

    @property
    def is_designed(self) -> np.ndarray:
        """The units of a survey's design, which every subgroup of its table has, with rows or without."""
        return np.zeros(len(self), bool)

    @functools.cached_property
    def change_factor(self) -> np.ndarray:
        """What the jackknife multiplies each unit's change in the estimate by."""
        return (np.bincount(self.stratum)[self.stratum] > 1).astype(float)

    @property
    def always_refitted(self) -> np.ndarray:
        return np.zeros(len(self), bool)

    def contributions(self, derivatives: Sequence[np.ndarray]) -> np.ndarray:
        """The terms whose squares sum to an estimate's variance, from its derivatives in each block's log weights."""
        return self.unit_totals(derivatives) * self.change_factor

    def unit_totals(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Each unit's sum of `values`, which has an array for every block."""
        sums = [np.bincount(unit, part, len(self)) for unit, part in zip(self.unit, values, strict=True)]
        return np.sum(sums, axis=0)

    def reweighted(self, multipliers: np.ndarray) -> list[np.ndarray]:
        """Each block's weights, times their units' multipliers."""
        return [weights * multipliers[..., unit] for weights, unit in zip(self.weights, self.unit, strict=True)]

    def without(self, units: np.ndarray) -> list[np.ndarray]:
        """Each block's weights with one unit left out, for each of `units`."""
        return [weights * (unit != units[:, None]) for weights, unit in zip(self.weights, self.unit, strict=True)]

    @property
    def _rows_are_consecutive_units(self) -> bool:
        return not (self.is_clustered or self.is_shared)

    def for_bootstrap(self, rows: Sequence[int], least_slots: int) -> Units:
        """The design as arrays for JAX, with each block padded to `rows`."""
        starts = tuple(np.int32(unit[0]) for unit in self.unit) if self._rows_are_consecutive_units else None
        slots = least_slots if starts is None else sum(rows)
        # Each block reads its multipliers as one slice, padding included.
        assert slots >= len(self) and all(at + size <= slots for at, size in zip(starts or (), rows, strict=False))
        first, size = np.searchsorted(self.pool, self.pool), np.bincount(self.pool)[self.pool]
        return Units(
            tuple(map(padded, self.weights, rows)),
            tuple(padded(unit.astype(np.int32), count) for unit, count in zip(self.unit, rows, strict=True)),
            padded(first.astype(np.int32), slots),
            padded(size.astype(np.int32), slots),
            starts,
        )
