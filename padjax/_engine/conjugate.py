"""Solving wide problems by conjugate gradients, with no Gram matrix.

A replicate's Jacobian is near the full sample's. With that one's inverse as the preconditioner, a dozen or so steps
suffice, and each costs rows × columns where a Gram matrix costs rows × columns².
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from padjax._engine.arrays import Array, is_single, while_loop, xp
from padjax._engine.equations import Equation
from padjax._engine.linalg import divide

_MOST_STEPS = 80
_ROOT_TOLERANCE = 1e-10
_SOLVE_TOLERANCE = 1e-8
_SINGLE_TOLERANCE, _MOST_SINGLE_STEPS = 1e-4, 20
_LONGEST_MOVE = 2.0  # of any row's linear predictor; an exponential's curvature says little about points further off


class _Descent(NamedTuple):
    steps: Array
    point: Array
    predictors: Sequence[Array]
    slopes: Sequence[Array]
    residual: Array
    direction: Array
    last_residual: Array
    last_size: Array


def descend(equation: Equation, start: Array, inverse: Array, reachable: Array, linear: bool) -> tuple[Array, Array]:
    """A root and its residual, by Polak and Ribière's method with one Newton step along each direction.

    `reachable` keeps the part of a residual that steps by `inverse` can remove.
    """

    def evaluate(point: Array, predictors: Sequence[Array]) -> tuple[Sequence[Array], Array]:
        scores, slopes = equation.scores(predictors)
        return slopes, equation.total(scores, point) - equation.goal

    def step(state: _Descent) -> _Descent:
        downhill = -state.residual @ inverse
        size = -downhill @ state.residual
        memory = divide(size + downhill @ state.last_residual, state.last_size)
        direction = downhill + xp.maximum(memory, 0.0) * state.direction
        moves = equation.moves(direction)
        curvature = sum(xp.sum(slope * move**2) for slope, move in zip(state.slopes, moves, strict=True))
        curvature += 0.0 if equation.ridge is None else equation.ridge @ direction**2
        length = divide(-direction @ state.residual, curvature / equation.size)
        if not linear:
            furthest = xp.abs(length) * xp.max(xp.stack([xp.max(xp.abs(move)) for move in moves]))
            length /= xp.maximum(furthest / _LONGEST_MOVE, 1.0)
        point = state.point + length * direction
        predictors = [at + length * move for at, move in zip(state.predictors, moves, strict=True)]
        return _Descent(
            state.steps + 1, point, predictors, *evaluate(point, predictors), direction, state.residual, size
        )

    def unfinished(state: _Descent) -> Array:
        return (xp.max(xp.abs(state.residual @ reachable)) > _ROOT_TOLERANCE) & (state.steps < _MOST_STEPS)

    predictors, zero = equation.predictors(start), xp.zeros_like(start)
    first = _Descent(xp.int32(0), start, predictors, *evaluate(start, predictors), zero, zero, xp.zeros(()))
    last = while_loop(unfinished, step, first)
    return last.point, last.residual


def solve(multiply: Callable[[Array], Array], right: Array, inverse: Array) -> Array:
    """The x with multiply(x) = right, for a symmetric matrix whose inverse is near `inverse`. NaN if none is found."""
    tolerance, most = (_SINGLE_TOLERANCE, _MOST_SINGLE_STEPS) if is_single(right) else (_SOLVE_TOLERANCE, _MOST_STEPS)
    limit = tolerance * xp.max(xp.abs(right))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, solution, left, direction, last_size = state
        downhill = left @ inverse
        size = downhill @ left
        direction = downhill + divide(size, last_size) * direction
        change = multiply(direction)
        length = divide(size, direction @ change)
        return steps + 1, solution + length * direction, left - length * change, direction, size

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (xp.max(xp.abs(state[2])) > limit) & (state[0] < most)

    zero = xp.zeros_like(right)
    _, solution, left, *_ = while_loop(unfinished, step, (xp.int32(0), zero, right, zero, xp.zeros(())))
    return xp.where(xp.max(xp.abs(left)) <= limit, solution, xp.nan)
