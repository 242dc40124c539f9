"""The units that an analysis's rows were sampled in. `samples` says which independent sample each block is from."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from padjax._data.identity import Fingerprint
from padjax._data.rows import Rows
from padjax._inference.errors import key_of
from padjax._inference.sampling import Sampling
from padjax._inference.survey import Replicated, Stratified, SurveySampling


def sampling_of(rows: Rows, weights: np.ndarray, samples: Sequence[int], fixed_blocks: bool) -> Sampling:
    sample = np.array(samples)[rows.group]
    if not any(rows.surveys):
        return Sampling.of(rows.group, weights, rows.cluster, sample, fixed_blocks)
    plain, places = [], []
    for own in (sample == number for number in range(len(rows.surveys))):
        block = rows.group[own] - rows.group[own].min()
        plain.append(Sampling.of(block, weights[own], rows.cluster[own], 0 * block, fixed_blocks))
        places.append([rows.origin[own][block == number] for number in range(block.max() + 1)])
    return SurveySampling.of_surveys(plain, rows.surveys, places)


def unit_keys(rows: Rows, sampling: Sampling, samples: Sequence[int]) -> np.ndarray:
    """A number for each of the sampling's units, which is the same in every subgroup of these tables."""
    in_table = np.where(rows.cluster >= 0, rows.cluster, rows.origin)
    keys = 3 * np.cumsum(sampling.is_designed) + 2
    for block, units in enumerate(sampling.unit):
        if not sampling.is_designed[units[0]]:
            keys[units] = 3 * in_table[rows.group == block] + samples[block]
    return keys


class Origin(NamedTuple):
    """The table that some errors' units come from."""

    table: Fingerprint
    tables: tuple[Fingerprint, ...]  # the analysis's source and any target
    labels: np.ndarray  # each unit's among its table's `units`
    keys: np.ndarray
    published: tuple[float, int] | None  # the size of any study whose result the analysis uses, and that figure's key


def origins(
    rows: Rows, sampling: Sampling, samples: Sequence[int], published: tuple[float, int] | None = None
) -> Iterator[Origin]:
    keys = unit_keys(rows, sampling, samples)
    for sample, (table, survey) in enumerate(zip(rows.tables, rows.surveys, strict=True)):
        blocks = [block for block in range(len(sampling.unit)) if samples[block] == sample]
        units = np.concatenate([sampling.unit[block] for block in blocks])
        places = np.concatenate([rows.origin[rows.group == block] for block in blocks])
        if isinstance(survey, Stratified):  # a design's units count whether or not the analysis has their rows
            first, places = units[0] - survey.unit[places[0]], np.flatnonzero(survey.unit >= 0)
            units = first + survey.unit[places]
        elif isinstance(survey, Replicated) and isinstance(sampling, SurveySampling):
            places = np.arange(len(survey.scales))
            units = sampling.first_replicate(blocks[0]) + places
        labels, chosen = np.unique(places if table.clusters is None else table.clusters[places], return_index=True)
        yield Origin(table, rows.tables, labels, keys[units[chosen]], published)


@dataclasses.dataclass(frozen=True, eq=False)
class SharedUnits:
    """The units of a table that several analyses take their rows from. Each then has the same replicates and keys."""

    rows: Rows  # all of them, as one block
    # A panel's cohort may be tiny. If it is one unit it is held fixed, and a refit or a replicate may do without it.
    is_panel: bool = False

    @functools.cached_property
    def _own(self) -> Sampling:
        return sampling_of(self.rows, self.rows.weights, (0,), False)

    @functools.cached_property
    def sampling(self) -> Sampling:
        return self._own.with_held_unit() if self.is_panel else self._own

    @functools.cached_property
    def keys(self) -> np.ndarray:
        return np.append(unit_keys(self.rows, self._own, (0,)), np.array([key_of("held")] * self.is_panel, int))

    @functools.cached_property
    def origins(self) -> tuple[Origin, ...]:
        return tuple(origins(self.rows, self._own, (0,)))

    def sampling_of(self, rows: Rows, weights: np.ndarray) -> Sampling:
        """For some of its rows, in blocks."""
        masks = [rows.group == block for block in range(rows.group.max() + 1)]
        places = np.searchsorted(self.rows.origin, rows.origin)
        held = [self.is_panel and not np.ptp(self.sampling.unit[0][places[mask]]) for mask in masks]
        return self.sampling.within([places[mask] for mask in masks], [weights[mask] for mask in masks], held)
