"""Solving any stack of estimating equations, Σ wᵢ ψᵢ(θ) = 0, whose Jacobian need not be symmetric.

The working models have a convex objective to descend, and these do not. So this is Deuflhard's damped Newton, which
judges a step by the length of the next one. A Jacobian costs as much as a step for each parameter, so one is kept for
as long as its steps shrink fast.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from padjax._engine import warm_start
from padjax._engine.arrays import Array
from padjax._engine.batching import map_batches
from padjax._engine.implicit import as_root, held_fixed
from padjax._engine.linalg import divide
from padjax._engine.pivoting import invert_any

_TOLERANCE = 1e-10  # of a parameter's spread, so that it depends on neither its units nor its origin
_NOISY_TOLERANCE = 1e-4  # the same, where round-off in the equations keeps even a Newton step from helping
_ROUNDING = 1e-14
_FAST = 0.5  # the most of a step that the next one may keep
_SHORTEST = 1e-6
_MOST_JACOBIANS = 60
_MOST_PROBES, _PROBE_LEFT = 5, 0.01
_ENTRIES_AT_ONCE = 2**17
_SIGN_PATTERNS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Stack:
    """`rows` maps a vector of parameters to some matrices. Each has a row for each weight, and a column an equation."""

    rows: Callable[[Array], list[Array]]
    weights: Array

    def __call__(self, point: Array) -> Array:
        return jnp.concatenate([self.weights @ block for block in self.rows(point)])

    def sizes(self, point: Array) -> Array:
        return jnp.concatenate([jnp.abs(self.weights) @ jnp.abs(block) for block in self.rows(point)])

    def scrambled(self, point: Array) -> Array:
        """The sums with arbitrary signs on the rows, a few times over. They are as large as a sampling error."""
        signs = jnp.sign(jnp.sin(jnp.arange(len(self.weights)) ** 2 * np.sqrt(2 + np.arange(_SIGN_PATTERNS))[:, None]))
        return jnp.hstack([(signs * self.weights) @ block for block in self.rows(point)])


def _matrix(linear: Callable[[Array], Array], rows: int, width: int) -> Array:
    """That of the equations' linearisation, a few columns at a time to bound the memory."""
    return map_batches(linear, jnp.eye(width), max(1, _ENTRIES_AT_ONCE // (rows * width))).T


def _solve_linear(rows: int, linear: Callable[[Array], Array], change: Array) -> Array:
    return invert_any(_matrix(linear, rows, len(change))).matrix @ change


class _Tangent(NamedTuple):
    """The equations near one point. Those that are not finite there wait until the others have moved."""

    step: Array
    inverse: Array
    is_regular: Array
    is_usable: Array  # for each equation
    sizes: Array  # of each equation's terms
    spread: Array  # each parameter's standard error, roughly
    is_near: Array  # whether the step may be no more than round-off

    @property
    def reach(self) -> Array:
        """How far each parameter would move if every term changed by its own size."""
        return jnp.abs(self.inverse) @ self.sizes

    def solve(self, residual: Array) -> Array:
        return self.inverse @ jnp.where(self.is_usable, residual, 0.0)

    def is_small(self, step: Array, point: Array) -> Array:
        return jnp.all(jnp.abs(step) <= _TOLERANCE * self.spread + _ROUNDING * jnp.abs(point))


def _tangent(stack: Stack, point: Array) -> _Tangent:
    residual, linear = jax.linearize(stack, point)
    jacobian = _matrix(linear, len(stack.weights), len(point))
    is_usable = jnp.isfinite(residual + jacobian.sum(axis=1))
    inverse, is_regular = invert_any(jnp.where(is_usable[:, None], jacobian, 0.0))
    sizes = stack.sizes(point) + jnp.abs(jacobian) @ jnp.abs(point)
    residual, sizes = (jnp.where(is_usable, values, 0.0) for values in (residual, sizes))
    spread = jnp.abs(jnp.where(is_usable, stack.scrambled(point), 0.0) @ inverse.T).mean(axis=0)
    step, is_rounding = -inverse @ residual, jnp.all(jnp.abs(residual) <= _ROUNDING * sizes)
    is_near = is_rounding | jnp.all(jnp.abs(step) <= _NOISY_TOLERANCE * spread)
    return _Tangent(step, inverse, is_regular, is_usable, sizes, spread, is_near)


class _Descent(NamedTuple):
    point: Array
    step: Array
    length: Array  # of the next trial, as a share of the step; 0 once there is to be none
    has_moved: Array
    has_arrived: Array


def _descend(stack: Stack, point: Array, tangent: _Tangent) -> _Descent:
    """A damped Newton step, and then further steps with the same Jacobian."""
    scale = divide(1.0, jnp.abs(point) + tangent.reach)

    def turn(last: _Descent) -> _Descent:
        trial = last.point + last.length * last.step
        step = -tangent.solve(stack(trial))
        kept = divide(jnp.linalg.norm(step * scale), jnp.linalg.norm(last.step * scale))
        is_better = (kept < 1 - last.length / 4) & jnp.isfinite(step).all()
        point, step = jnp.where(is_better, trial, last.point), jnp.where(is_better, step, last.step)
        has_arrived = tangent.is_small(step, point) | (tangent.is_near & ~is_better & ~last.has_moved)
        goes_on = jnp.where(is_better, kept <= _FAST, ~last.has_moved & (last.length > _SHORTEST)) & ~has_arrived
        length = jnp.where(goes_on, jnp.where(is_better, 1.0, last.length / 2), 0.0)
        return _Descent(point + has_arrived * step, step, length, last.has_moved | is_better, has_arrived)

    no = jnp.bool(False)
    return lax.while_loop(lambda last: last.length > 0, turn, _Descent(point, tangent.step, jnp.ones(()), no, no))


def _is_isolated(stack: Stack, point: Array, tangent: _Tangent, is_due: Array) -> Array:
    """Whether the Jacobian here is near enough to the tangent's to be regular too, without forming it.

    Steps with the tangent's inverse must undo a small move in an arbitrary direction. Along a ridge of roots they
    leave it, and towards a double root they only halve it.
    """
    arbitrary = np.random.default_rng(0).normal(size=len(point))
    tangent = tangent._replace(sizes=jnp.where(tangent.sizes > 0, tangent.sizes, 1.0))
    move, scale = tangent.inverse @ (arbitrary * tangent.sizes), divide(1.0, tangent.reach)

    def is_undone(left: Array) -> Array:
        return jnp.max(jnp.abs(left * scale)) <= _PROBE_LEFT * jnp.max(jnp.abs(move * scale))

    def probe(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] - tangent.solve(jax.jvp(stack, (point,), (state[0],))[1]), state[1] + 1

    left, _ = lax.while_loop(lambda at: is_due & ~is_undone(at[0]) & (at[1] < _MOST_PROBES), probe, (move, 0))
    return is_due & is_undone(left)


class _Search(NamedTuple):
    point: Array
    tangent: _Tangent
    jacobians: Array
    is_over: Array
    is_found: Array


def _newton(stack: Stack, start: Array, may_move: bool = True) -> tuple[Array, Array]:
    """A point, and whether it is a regular root."""

    def turn(last: _Search) -> _Search:
        descent = _descend(stack, last.point, last.tangent)
        is_found = _is_isolated(stack, descent.point, last.tangent, descent.has_arrived & last.tangent.is_regular)
        is_stuck = last.tangent.is_small(last.tangent.step, last.point) | ~descent.has_moved
        is_over = is_found | is_stuck | (last.jacobians >= _MOST_JACOBIANS)
        # A batch would run both sides of a branch, but it skips a loop that none of its members enters.
        _, tangent = lax.while_loop(
            lambda state: state[0],
            lambda state: (jnp.bool(False), _tangent(stack, state[0] * descent.point)),
            (~is_over, last.tangent),
        )
        return _Search(descent.point, tangent, last.jacobians + 1, is_over, is_found)

    # Replicates share their start, so outside the loop their Jacobians are one product with their weights.
    first = _Search(start, _tangent(stack, start), jnp.int32(1), jnp.bool(False), jnp.bool(False))
    last = lax.while_loop(lambda state: ~state.is_over, turn, first)
    return last.point, last.is_found & (may_move | first.tangent.is_near)


def _by_other(stack: Stack, start: Array, solver: Any) -> tuple[Array, Array]:
    """Some solvers report success where no root exists, so Newton's method checks the answer."""
    from padjax._engine.solvers import run_solver

    tangent = _tangent(stack, start)
    return _newton(stack, run_solver(solver, lambda point: tangent.solve(stack(point)), start), may_move=False)


def find_stacked_root(stack: Stack, start: Array, solver: Any) -> Array:
    """The root, with implicit derivatives. It and they are NaN unless it was found and its Jacobian is regular."""

    start, rows = warm_start.start(lax.stop_gradient(start)), len(stack.weights)
    root, is_found = held_fixed(lambda: _newton(stack, start) if solver is None else _by_other(stack, start, solver))
    root = as_root(root, stack, functools.partial(_solve_linear, rows))
    return warm_start.root(root * jnp.where(is_found, 1.0, jnp.nan))
