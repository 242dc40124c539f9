"""`pseudo.outcomes` as suits NumPy: for one arm at all its horizons, and for every cell of a block of rows at once."""

import functools
import operator
from collections.abc import Callable

import jax
import numpy as np

from padjax._engine import tape
from padjax._engine.arrays import Array
from padjax._engine.survival.cox import Hazards
from padjax._engine.survival.pseudo import CELLS, Edge, Window, cell_loss, cells_of, inverse_chance, pseudo_loss
from padjax._engine.survival.timeline import Measure, Timeline

_BLOCK = 1024  # rows, whose values in every cell stay in a core's cache


def _discounted(gain: Array, kept: Array) -> Array:
    """Q at each cell's start, which is its gain + kept × Q at its end. Then 0, at the horizon."""
    totals, factors = np.concatenate([tape.untaped(gain), np.zeros((1, gain.shape[1]))]), tape.untaped(kept)
    for cell in reversed(range(len(factors))):
        totals[cell] += factors[cell] * totals[cell + 1]

    def by_gain(cotangent: np.ndarray) -> np.ndarray:
        reached = cotangent[:-1].copy()
        for cell in range(1, len(factors)):
            reached[cell] += factors[cell - 1] * reached[cell - 1]
        return reached

    return tape.made(totals, [(gain, by_gain), (kept, lambda cotangent: by_gain(cotangent) * totals[1:])])


def _in_blocks(function: Callable[[slice], Array], rows: int) -> Array:
    blocks = (functools.partial(function, slice(start, start + _BLOCK)) for start in range(0, rows, _BLOCK))
    return np.concatenate([tape.recomputed(block, rows) for block in blocks], axis=-1)


class Horizons:
    """One fit of an arm's Cox models, at each of its horizons. Results have shape (horizons, rows)."""

    def __init__(self, timeline: Timeline, hazards: Hazards, windows: Window) -> None:
        self._timeline, self._relative, self._windows = timeline, hazards.relative, windows
        self._measure, self._steps = Measure(*(field[:, None] for field in windows.measure)), windows.first_steps
        # Each model's cumulative baseline hazard before each step, and after the last.
        sums = np.concatenate([np.zeros((len(hazards.baseline), 1)), np.cumsum(hazards.baseline[:, 0], axis=1)], axis=1)
        self._censoring, events = sums[-1], sums[0][self._steps]
        self._left, self._cells = events[:, -1:] - events, None
        if timeline.competing or windows.measure.in_time.any():
            each = (jax.tree.map(operator.itemgetter(at), windows) for at in range(len(self._steps)))
            self._cells = [cells_of(timeline, hazards.baseline, window) for window in each]

    def _expected(self, at: int, relative: Array) -> Array:
        """Q at every edge of a horizon's cells."""
        if self._cells is None:  # the chance of an event that has no competitor
            return 1 - np.exp(-self._left[at][:, None] * relative[0])
        cells = self._cells[at]
        hazard, lateness = (values[..., 0] @ relative[:-1] for values in (cells.hazard, cells.lateness))
        return _discounted(*cell_loss(hazard, lateness, cells.loss, relative[0]))

    def predicted(self, relative: Array) -> Array:
        """For any rows, from their relative hazards."""
        if self._cells is None:
            return self._measure.from_loss(-np.expm1(-self._left[:, :1] * relative[0]))

        def of_block(at: int, rows: slice) -> Array:
            return self._expected(at, relative[:, rows])[0]

        each = [_in_blocks(functools.partial(of_block, at), relative.shape[1]) for at in range(len(self._steps))]
        return self._measure.from_loss(np.stack(each))

    def pseudo_outcomes(self) -> tuple[Array, Array]:
        """Those of the arm's own rows, and their censoring weights."""
        step, steps, censoring = self._timeline.step, self._steps, self._censoring[self._steps]
        own_cell = self._windows.cell[:, step]
        own_edges = np.stack([own_cell, np.minimum(own_cell + 1, CELLS)])

        def of_block(at: int, rows: slice) -> Array:
            """Q at both edges of each row's own cell, and Σ Q Δu over the cells before it."""
            relative, edges = self._relative[:, rows], own_edges[:, at, rows]
            expected, inverse = self._expected(at, relative), inverse_chance(relative[-1], censoring[at][:, None])
            terms = (
                (inverse[1:] - inverse[:-1]) * (expected[1:] + expected[:-1]) * (np.arange(CELLS)[:, None] < edges[0])
            )
            return np.concatenate([expected[edges, np.arange(edges.shape[1])], np.full((1, CELLS), 0.5) @ terms])

        *expected, passed = np.stack(
            [_in_blocks(functools.partial(of_block, at), len(step)) for at in range(len(steps))], 1
        )
        inverse = functools.partial(inverse_chance, self._relative[-1])
        start, end = map(Edge, expected, inverse(censoring[np.arange(len(steps))[:, None], own_edges]))
        before, after = (inverse(self._censoring[np.minimum(step + side, steps[:, -1:])]) for side in (0, 1))
        loss = pseudo_loss(self._timeline, self._measure, passed, start, end, before, after)
        return self._measure.from_loss(loss), before
