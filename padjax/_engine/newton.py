"""Damped Newton. Each update evaluates one trial point, then steps on from it or backs off.

The line search shares the main loop, so a batch of replicates never waits in an inner one.
"""

from collections.abc import Callable
from typing import NamedTuple

from padjax._engine.arrays import Array, while_loop, xp
from padjax._engine.linalg import invert

Linearisation = Callable[[Array], tuple[Array, Array]]
"""From coefficients to the residual and its Jacobian, which is symmetric and semidefinite."""

TOLERANCE = 1e-10
_LONG_STEP = 1e-3


class NewtonState(NamedTuple):
    iter_num: Array
    error: Array  # 0 once no further step is wanted, as jaxopt's stopping rule expects
    accepted: Array  # the last point that improved on the one before
    norm: Array  # of the residual there
    slope: Array  # of the underlying convex objective along the step
    step: Array
    length: Array


def first_state(start: Array) -> NewtonState:
    infinite, zero = xp.array(xp.inf, start.dtype), xp.zeros((), start.dtype)
    return NewtonState(xp.int32(0), infinite, start, infinite, zero, xp.zeros_like(start), zero)


def update(equation: Linearisation, trial: Array, state: NewtonState) -> tuple[Array, NewtonState]:
    residual, jacobian = equation(trial)
    step = -xp.sum(invert(jacobian) * residual, axis=1)
    norm, size = xp.linalg.norm(residual), xp.linalg.norm(step)
    # If the slope has kept its sign the objective has fallen, even where the residual has grown.
    downhill = xp.sum(state.step * residual) * state.slope > 0
    accept = xp.isfinite(norm + size) & ((norm < state.norm) | downhill)
    # After a step this short the error is its square. A root at infinity keeps long steps, and stops on TOLERANCE.
    short = size <= 1e-5 * xp.minimum(xp.linalg.norm(trial), 1.0)
    # Its last step comes from a Jacobian that is nearly all round-off. So one more turn keeps that step or undoes it.
    is_check = state.norm <= TOLERANCE
    accept = xp.where(is_check, norm <= TOLERANCE, accept)
    length = xp.where(accept, 1.0, state.length * xp.where(state.length > 0.2, 0.5, 0.2))
    done = is_check | xp.where(accept, ((norm <= TOLERANCE) & (size < _LONG_STEP)) | short, length < 1e-12)
    fresh = (trial, norm, xp.sum(step * residual), step)
    old = (state.accepted, state.norm, state.slope, state.step)
    point, norm, slope, step = (xp.where(accept, new, kept) for new, kept in zip(fresh, old, strict=True))
    error = xp.where(done, 0.0, xp.maximum(norm, 2 * TOLERANCE))
    return xp.where(is_check, point, point + length * step), NewtonState(
        state.iter_num + 1, error, point, norm, slope, step, length
    )


def iterate(equation: Linearisation, start: Array, most: int) -> tuple[Array, NewtonState]:
    return while_loop(
        lambda last: (last[1].error > TOLERANCE) & (last[1].iter_num < most),
        lambda last: update(equation, *last),
        (start, first_state(start)),
    )
