"""Cox predictions, and a pseudo-outcome that is unbiased if either the censoring model or the events' models are right.

Let Q(s) be a row's expected loss given no event by s, and u(s) = 1/G(s) the inverse of its chance of being uncensored.
The usual Y/G(T−) + ∫ Q/G dM, with M the censoring martingale, is the same as

    V · u(T−) − Σ over s < T of Q(s) Δu(s),    where V is the loss if it was seen, and Q(T) if the row was censored.

That sum would cost rows × times. So Q is found only at the edges of a few cells, and is linear in u between them, which
sums in closed form. The result is the exact pseudo-outcome of a slightly different Q: where the censoring model is
right the cells add no bias at all, and without covariates the weighted mean is Kaplan-Meier's.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, eagerly, fold_backwards, is_eager, sum_by, xp
from padjax._engine.linalg import divide
from padjax._engine.survival.cox import Hazards
from padjax._engine.survival.timeline import CENSORED, EVENT, Measure, Timeline, previous, remaining

CELLS = 32
_LARGEST_EXPONENT = 40.0  # keeps u finite where a row has left, or has weight 0


class Window(NamedTuple):
    """A measure, and the cells that divide the time up to its horizon."""

    measure: Measure
    cell: Any  # of each step, and `CELLS` past the horizon

    @classmethod
    def of(cls, timeline: Timeline, weights: np.ndarray, measure: Measure) -> "Window":
        """Choose the cells on the host. With few distinct times each step has its own, and nothing is approximate."""
        inside = timeline.within(measure.horizon)
        with eagerly():
            leaving = timeline.totals(weights > 0)
            at_risk = remaining(leaving)
        steps_inside = np.max(timeline.step[inside], initial=-1) + 1
        # Between equal counts, which make late cells too long, and equal hazards, which spend cells on a few rows.
        sizes = np.sum(leaving / np.sqrt(np.maximum(at_risk * at_risk[:, :1], 1)), axis=0)[:steps_inside]
        cell = np.zeros(len(timeline.times), np.int32)
        cell[np.flatnonzero(sizes)] = _partition(sizes[sizes > 0])
        cell[steps_inside:] = CELLS
        return cls(measure, np.maximum.accumulate(cell))

    @classmethod
    def along(cls, timeline: Timeline, weights: np.ndarray, name: str, horizons: Sequence[float]) -> "Window":
        """Windows stacked for `for_each`, to give a curve."""
        windows = [cls.of(timeline, weights, Measure.of(name, time, timeline.competing)) for time in horizons]
        return jax.tree.map(lambda *parts: np.stack(parts), *windows)

    @property
    def first_steps(self) -> np.ndarray:
        """On the host, for stacked windows: the step that begins each cell, and then the first past the horizon."""
        return np.array([np.searchsorted(cell, np.arange(CELLS + 1)) for cell in self.cell])

    def padded(self, steps: int) -> "Window":
        widths = [(0, 0)] * (self.cell.ndim - 1) + [(0, steps - self.cell.shape[-1])]
        return self._replace(cell=np.pad(self.cell, widths, constant_values=CELLS))


def _partition(sizes: np.ndarray) -> np.ndarray:
    """Number consecutive steps by cells of about equal size. A large step gets a cell to itself."""
    if len(sizes) <= CELLS:
        return np.arange(len(sizes))
    middles = (np.cumsum(sizes) - sizes / 2) / np.sum(sizes)
    best, pieces = np.floor(middles * CELLS), float(CELLS)
    # A large step spans several pieces and uses one cell, so cut finer until the cells run out.
    while np.count_nonzero(np.diff(finer := np.floor(middles * pieces))) < CELLS:
        best, pieces = finer, pieces * 1.1
    return np.unique(best, return_inverse=True)[1]


class Outcomes(NamedTuple):
    """`pseudo` and `predicted` are NaN if a Cox model did not converge."""

    pseudo: Array  # (rows,); meaningless for a row with no outcome
    predicted: Array  # (arms, rows); a weighted mean of these is the standardised estimate
    censoring_weight: Array  # (rows,): u when the row left or reached the horizon. Large values mean thin follow-up


class _Cell(NamedTuple):
    number: Array
    hazard: Array  # (causes, arms)
    loss: Array  # (arms,): Σ loss × the event's baseline hazard
    lateness: Array  # (causes, arms): the same, times how far each cause's cumulative hazard is past the cell's middle
    censoring: Array  # (2, arms): the cumulative baseline hazard at the cell's start and end


def cells_of(timeline: Timeline, baseline: Array, window: Window) -> _Cell:
    def by_cell(values: Array) -> Array:
        return sum_by(xp.moveaxis(values, -1, 0), window.cell, CELLS)

    hazard = by_cell(baseline)
    end = xp.cumsum(hazard, axis=0)
    start = xp.concatenate([xp.zeros_like(end[:1]), end[:-1]])
    middle = xp.moveaxis((start + end)[xp.minimum(window.cell, CELLS - 1), :-1] / 2, 0, -1)
    loss = window.measure.loss(timeline.times) * baseline[0]
    lateness = by_cell(loss * (xp.cumsum(baseline[:-1], axis=-1) - baseline[:-1] / 2 - middle))
    censoring = xp.stack([start[:, -1], end[:, -1]], axis=1)
    return _Cell(xp.arange(CELLS), hazard[:, :-1], by_cell(loss), lateness, censoring)


def cell_loss(hazard: Array, lateness: Array, loss: Array, relative: Array) -> tuple[Array, Array]:
    """A row's expected loss within a cell, and its chance of getting through. `hazard` and `lateness` are the row's."""
    chance = -xp.expm1(-hazard)
    # Fewer rows survive to meet a loss that falls late in the cell. The first-order correction for that is damped, so
    # that it is also right for a loss with a linear trend when the hazard is vast.
    return divide(chance, hazard) * relative * (loss - lateness / xp.sqrt(1 + (hazard / 6) ** 2)), 1 - chance


def _expected_at_start(cell: _Cell, relative: Array, at_end: Array) -> Array:
    """Q at a cell's start from Q at its end, shape (arms, rows)."""
    hazard, lateness = (xp.sum(part[..., None] * relative[:, None], axis=0) for part in (cell.hazard, cell.lateness))
    gain, kept = cell_loss(hazard, lateness, cell.loss[:, None], relative[0])
    return gain + kept * at_end


def inverse_chance(relative: Array, cumulative: Array) -> Array:
    """u, from a row's relative hazard of censoring and the cumulative baseline hazard."""
    return xp.exp(xp.minimum(relative * cumulative, _LARGEST_EXPONENT))


class Edge(NamedTuple):
    """Q and u at one end of the cell in which each row's follow-up ends. Past the horizon Q is 0."""

    expected: Array
    inverse: Array


def pseudo_loss(
    timeline: Timeline, measure: Measure, passed: Array, start: Edge, end: Edge, before: Array, after: Array
) -> Array:
    """`passed` is Σ Q Δu over the earlier cells. `before` and `after` are u on either side of the row's own step."""
    first, rise = start.inverse, xp.where(end.inverse > start.inverse * (1 + 1e-12), end.inverse - start.inverse, 0.0)
    slope = divide(end.expected - start.expected, rise)

    def mean_expected(low: Array, high: Array) -> Array:
        return start.expected + slope * ((low + high) / 2 - first)

    seen = (timeline.ending == EVENT) * measure.loss(xp.asarray(timeline.times)[timeline.step])
    value = xp.where(timeline.ending == CENSORED, mean_expected(before, after), seen)
    return value * before - passed - (before - first) * mean_expected(first, before)


def outcomes(timeline: Timeline, hazards: Hazards, window: Window) -> Outcomes:
    """Each row's pseudo-outcome under its own arm, and its prediction under every arm."""
    cells, own_cell = cells_of(timeline, hazards.baseline, window), xp.asarray(window.cell)[timeline.step]
    inverse, relative = functools.partial(inverse_chance, hazards.relative[-1]), hazards.relative[:-1]

    def own_arm(values: Array) -> Array:
        return values[0] if timeline.arms == 1 else xp.where(timeline.arm == 0, values[0], values[-1])

    def step_back(state: tuple[Array, Array, Array], cell: _Cell) -> tuple[Array, Array, Array]:
        at_end, passed, own_edges = state
        at_start = _expected_at_start(cell, relative, at_end)
        edges = xp.stack([own_arm(at_start), own_arm(at_end)])
        rise = inverse(own_arm(cell.censoring[1])) - inverse(own_arm(cell.censoring[0]))
        passed = passed + xp.where(own_cell > cell.number, rise * (edges[0] + edges[1]) / 2, 0.0)
        return at_start, passed, xp.where(own_cell == cell.number, edges, own_edges)

    rows = len(own_cell)
    at_horizon = xp.zeros((timeline.arms, rows)), xp.zeros(rows), xp.zeros((2, rows))
    used = np.max(window.cell, where=window.cell < CELLS, initial=0) + 1 if is_eager() else CELLS
    predicted, passed, own_edges = fold_backwards(step_back, at_horizon, _Cell(*(part[:used] for part in cells)))
    start, end = map(Edge, own_edges, inverse(cells.censoring[xp.minimum(own_cell, CELLS - 1), :, timeline.arm].T))
    cumulative = xp.cumsum(hazards.baseline[-1] * (window.cell < CELLS), axis=1)
    before, after = (inverse(timeline.by_row(values)) for values in (previous(cumulative, 0.0), cumulative))
    pseudo = pseudo_loss(timeline, window.measure, passed, start, end, before, after)
    solved = xp.where(hazards.root.converged, 1.0, xp.nan)
    return Outcomes(window.measure.from_loss(pseudo) * solved, window.measure.from_loss(predicted) * solved, before)
