"""A study's rows as padded arrays. Padding to a few sizes lets data of nearby sizes share one compiled program."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from padjax._analysis.study import Study
from padjax._data.design import Design
from padjax.core._resampling import Units
from padjax.core._types import Sample

_SMALL_STUDY = 4096  # rows; padding this far costs less than compiling again


def padded_size(size: int) -> int:
    """The next multiple of 256, or of an eighth of the power of two below: at most 12.5% more for large sizes."""
    step = max(256, 1 << max(size.bit_length() - 4, 0))
    return -(-size // step) * step


class Shape(NamedTuple):
    rows: tuple[int, ...]
    widths: tuple[int, ...]  # of x, the propensity model's columns, the distinct covariates and the basis
    units: int


def _designs(study: Study) -> tuple[Design | None, ...]:
    needs_union = study.propensity_x is not None and "auto" in study.settings.methods
    return study.x, study.propensity_x, study.covariates if needs_union else None, study.basis


def unit_numbers(study: Study) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's unit, numbered stratum by stratum; each unit's stratum; and each unit's first row."""
    rows, plan = study.rows, study.plan
    sample = np.array(plan.samples)[rows.group]
    # Group sizes are part of a mean over everyone, so resampling within groups would understate its variance.
    stratum = sample if any(arm.kind == "mixed" for arm in plan.arms) else rows.group
    if rows.cluster.max() < 0:
        order = np.argsort(2 * stratum + rows.group % 2, kind="stable")
        number = np.empty(len(rows), int)
        number[order] = np.arange(len(rows))
        return number, stratum[order], order
    label = np.where(rows.cluster >= 0, rows.cluster, rows.cluster.max() + 1 + np.arange(len(rows)))
    _, first, unit = np.unique(label, return_index=True, return_inverse=True)
    if np.any(stratum != stratum[first][unit]):  # clusters span the groups
        stratum = sample
    order = np.argsort(stratum[first], kind="stable")
    return np.argsort(order)[unit], stratum[first][order], first[order]


def _own_shape(study: Study) -> Shape:
    sizes = np.bincount(study.block)
    rows = [padded_size(int(size)) for size in sizes]
    clusters = study.rows.cluster
    units = sum(rows) if clusters.max() < 0 else padded_size(len(np.unique(clusters)) + int(np.sum(clusters < 0)))
    widths = tuple(0 if design is None else max(design.width, 1) for design in _designs(study))
    if study.question.table is not None:
        rows[-1] = 1 + widths[0]
    return Shape(tuple(rows), widths, units)


def shared_shapes(studies: Sequence[Study]) -> list[Shape]:
    """One shape for all the subgroups, unless some are so much smaller that padding would cost more than compiling."""
    own = [_own_shape(study) for study in studies]
    largest = max(sum(shape.rows) for shape in own)
    tiers = [(largest // max(sum(shape.rows), _SMALL_STUDY)).bit_length() // 4 for shape in own]

    def widest(tier: int) -> Shape:
        rows, widths, units = zip(*(shape for shape, at in zip(own, tiers, strict=True) if at == tier), strict=True)
        return Shape(tuple(np.max(rows, axis=0).tolist()), tuple(np.max(widths, axis=0).tolist()), max(units))

    return [widest(tier) for tier in tiers]


@dataclasses.dataclass(frozen=True)
class Layout:
    samples: tuple[Sample, ...]
    covariates: tuple[np.ndarray | None, ...]
    units: Units
    unit_labels: np.ndarray  # each real unit's cluster code, or -1
    steps: np.ndarray  # how far each of a table's stepped rows moves its column


def lay_out(study: Study, shape: Shape) -> Layout:
    unit, stratum, first_row = unit_numbers(study)
    table_block = len(shape.rows) - 1 if study.question.table is not None else None
    steps = np.ones(shape.widths[0])
    if table_block is not None:
        steps[: study.x.width] = study.x.values.std(axis=0)
    samples, covariates, of_row = [], [], []
    for block, size in enumerate(shape.rows):
        members = np.flatnonzero(study.block == block)
        # Padding repeats a real row at weight 0, so it can overflow nothing that the real rows do not.
        padded = np.concatenate([members, np.full(size - len(members), members[0])])
        matrices = [
            None if design is None else _matrix(design, padded, width)
            for design, width in zip(_designs(study), shape.widths, strict=True)
        ]
        weights = np.pad(study.weights[members], (0, size - len(members)))
        y = None
        if block == table_block:
            assert matrices[0] is not None
            matrices[0][1:] += np.diag(steps)
            of_row.append(np.zeros(size, np.int32))
        else:
            y = None if np.isnan(study.rows.outcome[members[0]]) else study.rows.outcome[padded]
            of_row.append(unit[padded].astype(np.int32))
        samples.append(Sample(matrices[0], y, matrices[3], weights, matrices[1]))
        covariates.append(matrices[2])

    def per_unit(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, shape.units - len(values))).astype(np.int32)

    first, sizes = np.searchsorted(stratum, stratum), np.bincount(stratum)[stratum]
    sample = np.array(study.plan.samples)[study.rows.group[first_row]]
    starts = tuple(numbers[0] for numbers in of_row) if study.rows.cluster.max() < 0 else None
    weights_by_block = tuple(part.weights for part in samples)
    units = Units(weights_by_block, tuple(of_row), per_unit(first), per_unit(sizes), per_unit(sample), starts)  # type: ignore[arg-type]
    return Layout(tuple(samples), tuple(covariates), units, study.rows.cluster[first_row], steps)


def _matrix(design: Design, rows: np.ndarray, width: int) -> np.ndarray:
    matrix = np.zeros((len(rows), width))
    # The design is in column order, and turning it in blocks keeps the work in cache.
    for start in range(0, len(rows), 2048):
        matrix[start : start + 2048, : design.width] = design.values.T[:, rows[start : start + 2048]].T
    return matrix
