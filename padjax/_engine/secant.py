"""A replicate's root by BFGS steps that begin with the full sample's inverse Jacobian.

A step builds no Jacobian and searches no line, so it is one pass over the rows. A replicate that these steps do not
settle quickly is far from the full sample, or has no root. It fails here, and Newton's method decides.
"""

from collections.abc import Callable
from typing import NamedTuple

from padjax._engine.arrays import Array, while_loop, xp
from padjax._engine.linalg import divide

_LAST_STEP = 0.004  # of one coefficient's standard error; it is taken too, and leaves less than itself
_MOST_STEPS = 14


class _Progress(NamedTuple):
    steps: Array
    point: Array
    residual: Array
    inverse: Array
    step: Array


def settle(
    residual_at: Callable[[Array], Array], start: Array, jacobian: Array, inverse: Array, last_step: float = _LAST_STEP
) -> tuple[Array, Array]:
    """A root, and whether it was found. `start`, `jacobian` and `inverse` are the full sample's."""

    def squared_length(step: Array) -> Array:
        # In the full sample's information, so that a step towards a root at infinity never looks short.
        return xp.abs(step @ jacobian @ step)

    def advance(last: _Progress) -> _Progress:
        point = last.point + last.step
        residual = residual_at(point)
        change = residual - last.residual
        undone, scale = last.inverse @ change, divide(1.0, change @ last.step)
        lean = scale * ((1 + scale * (change @ undone)) / 2 * last.step - undone)
        updated = last.inverse + lean[:, None] * last.step + last.step[:, None] * lean
        return _Progress(last.steps + 1, point, residual, updated, -updated @ residual)

    residual = residual_at(start)
    first = _Progress(xp.int32(0), start, residual, inverse, -inverse @ residual)
    # The first step is the replicate's own deviation, so it measures the coefficients' standard errors.
    limit = last_step**2 * squared_length(first.step) / xp.sum(xp.diagonal(inverse) != 0)
    last = while_loop(lambda at: (squared_length(at.step) > limit) & (at.steps < _MOST_STEPS), advance, first)
    return last.point + last.step, squared_length(last.step) <= limit
