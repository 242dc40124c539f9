"""On the host: `pseudo.outcomes` for one arm's chance of an event that has no competitor, at all its horizons at once.

There Q(s) is 1 − exp(−relative · (Λ(horizon) − Λ(s))), so no cell waits for the next.
"""

import functools

import numpy as np

from padjax._engine.arrays import Array
from padjax._engine.survival.cox import Hazards
from padjax._engine.survival.pseudo import Edge, Window, inverse_chance, pseudo_loss
from padjax._engine.survival.timeline import Measure, Timeline
from padjax._engine.tape import recomputed

_BLOCK = 1024  # rows, whose values in every cell stay in a core's cache


def _by_horizon(windows: Window) -> Measure:
    return Measure(*(field[:, None] for field in windows.measure))


def _cumulative(baseline: Array) -> Array:
    """Before each step, and after the last."""
    return np.concatenate([np.zeros(1), np.cumsum(baseline[0], axis=0)])


def single_cause_predictions(hazards: Hazards, windows: Window) -> Array:
    """Shape (horizons, rows)."""
    hazard = _cumulative(hazards.baseline[0])[windows.first_steps[:, -1:]] * hazards.relative[0]
    return _by_horizon(windows).from_loss(-np.expm1(-hazard))


def _passed(left: Array, censoring: Array, relative: Array, own_cell: np.ndarray) -> Array:
    """Σ Q Δu over the cells before each row's own. `left` and `censoring` are the baseline hazards at the edges."""
    cells = own_cell.max()
    expected = 1 - np.exp(-left[: cells + 1, None] * relative[0])
    inverse = inverse_chance(relative[-1], censoring[: cells + 1, None])
    is_passed = np.arange(cells)[:, None] < own_cell
    return np.full(cells, 0.5) @ ((inverse[1:] - inverse[:-1]) * (expected[1:] + expected[:-1]) * is_passed)


def single_cause_outcomes(timeline: Timeline, hazards: Hazards, windows: Window) -> tuple[Array, Array]:
    """The pseudo-outcomes and the censoring weights, each of shape (horizons, rows)."""
    events, censoring = (_cumulative(hazards.baseline[model]) for model in (0, -1))
    steps, own_cell, relative = windows.first_steps, windows.cell[:, timeline.step], hazards.relative
    left, at_edges = events[steps[:, -1:]] - events[steps], censoring[steps]

    def passed(at: int) -> Array:
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(timeline.step), _BLOCK))
        own, parts = functools.partial(_passed, left[at], at_edges[at]), []
        for rows in blocks:
            parts.append(recomputed(functools.partial(own, relative[:, rows], own_cell[at, rows]), len(timeline.step)))
        return np.concatenate(parts)

    def edge(cell: np.ndarray) -> Edge:
        place = cell + np.arange(0, steps.size, steps.shape[1])[:, None]
        expected = 1 - np.exp(-left.ravel()[place] * relative[0])
        return Edge(expected, inverse_chance(relative[-1], at_edges.ravel()[place]))

    start, end = edge(own_cell), edge(np.minimum(own_cell + 1, steps.shape[1] - 1))
    before, after = (
        inverse_chance(relative[-1], censoring[np.minimum(timeline.step + side, steps[:, -1:])]) for side in (0, 1)
    )
    measure, earlier = _by_horizon(windows), np.stack([passed(at) for at in range(len(steps))])
    return measure.from_loss(pseudo_loss(timeline, measure, earlier, start, end, before, after)), before
