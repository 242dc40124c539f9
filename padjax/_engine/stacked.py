"""Solving any stack of estimating equations, Σ wᵢ ψᵢ(θ) = 0, whose Jacobian need not be symmetric.

The working models have a convex objective to descend, and these do not. So this is Deuflhard's damped Newton, which
judges a step by the length of the next one. A Jacobian costs as much as a step for each parameter, so one is only
updated, by Broyden's rule, for as long as its steps shrink fast.

From a poor start Newton's path can lead to a singular point, as when a variance is solved for before its mean. The
search then begins again with Levenberg's steps, which move a parameter little until it matters.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from padjax._engine.arrays import Array, is_single
from padjax._engine.batching import map_batches
from padjax._engine.implicit import as_root, held_fixed
from padjax._engine.linalg import divide
from padjax._engine.pivoting import invert_any

_TOLERANCE = 1e-10  # of a parameter's spread, so that it depends on neither its units nor its origin
_NOISY_TOLERANCE = 1e-4  # the same, where round-off in the equations keeps even a Newton step from helping
_ROUNDING = 1e-14
_SINGLE_TOLERANCE, _SINGLE_ROUNDING = 1e-3, 1e-7
_FAST = 0.5  # the most of a step that the next one may keep
_SHORTEST = 1e-14
_MOST_JACOBIANS, _MOST_WHEN_WARM, _MOST_CAUTIOUS = 60, 25, 300
_FIRST_DAMPING, _MOST_DAMPING = 1.0, 1e12
_MOST_PROBES, _PROBE_LEFT = 5, 0.01
_ENTRIES_AT_ONCE = 2**17
_SIGN_PATTERNS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Stack:
    """`rows` maps a vector of parameters to some matrices. Each has a row for each weight, and a column an equation."""

    rows: Callable[[Array], list[Array]]
    weights: Array

    def __call__(self, point: Array) -> Array:
        return _sums(self.weights, self.rows(point))


def _sums(weights: Array, blocks: list[Array]) -> Array:
    return jnp.concatenate([weights @ block for block in blocks], axis=-1)


def _sums_and_sizes(weights: Array, blocks: list[Array]) -> Array:
    return jnp.stack([_sums(weights, blocks), _sums(jnp.abs(weights), [jnp.abs(block) for block in blocks])], axis=-1)


def _scrambled(weights: Array) -> Array:
    """With arbitrary signs, a few times over. Sums under these are as large as a sampling error."""
    phases = jnp.arange(len(weights)) ** 2 * np.sqrt(2 + np.arange(_SIGN_PATTERNS))[:, None]
    return jnp.sign(jnp.sin(phases)) * weights


def _matrix(linear: Callable[[Array], Array], rows: int, width: int) -> Array:
    """That of the equations' linearisation, a few columns at a time to bound the memory."""
    return map_batches(linear, jnp.eye(width), max(1, _ENTRIES_AT_ONCE // (rows * width))).T


def _solve_linear(rows: int, linear: Callable[[Array], Array], change: Array) -> Array:
    return invert_any(_matrix(linear, rows, len(change))).matrix @ change


class _Tangent(NamedTuple):
    """The equations near one point. Those that are not finite there wait until the others have moved."""

    residual: Array
    jacobian: Array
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
        tolerance = _SINGLE_TOLERANCE if is_single(step) else _TOLERANCE
        return jnp.all(jnp.abs(step) <= tolerance * self.spread + _ROUNDING * jnp.abs(point))


def _tangent(stack: Stack, point: Array) -> _Tangent:
    weights, (blocks, linear) = stack.weights, jax.linearize(stack.rows, point)
    residual, sizes = _sums_and_sizes(weights, blocks).T
    jacobian, summed = _matrix(lambda way: _sums_and_sizes(weights, linear(way)), len(weights), len(point))
    is_usable = jnp.isfinite(residual + jacobian.sum(axis=1))
    # Where the terms have cancelled, scaling would pass off the round-off as a slope.
    rounding = _SINGLE_ROUNDING if is_single(point) else _ROUNDING
    jacobian = jnp.where(is_usable[:, None] & (jnp.abs(jacobian) > 10 * rounding * summed), jacobian, 0.0)
    inverse, is_regular = invert_any(jacobian)
    sizes = sizes + jnp.abs(jacobian) @ jnp.abs(point)
    residual, sizes = (jnp.where(is_usable, values, 0.0) for values in (residual, sizes))
    spread = jnp.abs(jnp.where(is_usable, _sums(_scrambled(weights), blocks), 0.0) @ inverse.T).mean(axis=0)
    step, is_rounding = -inverse @ residual, jnp.all(jnp.abs(residual) <= _ROUNDING * sizes)
    is_near = is_rounding | jnp.all(jnp.abs(step) <= _NOISY_TOLERANCE * spread)
    return _Tangent(residual, jacobian, step, inverse, is_regular, is_usable, sizes, spread, is_near)


class _Descent(NamedTuple):
    point: Array
    step: Array
    inverse: Array  # of the Jacobian, with Broyden's updates
    length: Array  # of the next trial, as a share of the step; 0 once there is to be none
    has_moved: Array
    has_arrived: Array


def _descend(stack: Stack, point: Array, tangent: _Tangent, is_due: Array) -> _Descent:
    """A damped Newton step, and then Broyden's steps, which need no new Jacobian."""
    scale = divide(1.0, jnp.abs(point) + tangent.reach)

    def turn(last: _Descent) -> _Descent:
        trial, size = last.point + last.length * last.step, jnp.linalg.norm(last.step * scale)
        step = -tangent._replace(inverse=last.inverse).solve(stack(trial))
        kept = divide(jnp.linalg.norm(step * scale), size)
        is_better = (kept < 1 - last.length / 4) & jnp.isfinite(step).all()
        # After a whole step that did well, the update's denominator is at least a half.
        along = jnp.where((kept <= _FAST) & (last.length == 1), divide(last.step * scale**2, size**2), 0.0)
        step = step / (1 - along @ step)
        inverse = jnp.where(is_better, last.inverse + jnp.outer(step, along @ last.inverse), last.inverse)
        point, step = jnp.where(is_better, trial, last.point), jnp.where(is_better, step, last.step)
        has_arrived = tangent.is_small(step, point) | (tangent.is_near & ~is_better & ~last.has_moved)
        goes_on = jnp.where(is_better, kept <= _FAST, ~last.has_moved & (last.length > _SHORTEST)) & ~has_arrived
        length = jnp.where(goes_on, jnp.where(is_better, 1.0, last.length / 2), 0.0)
        return _Descent(point + has_arrived * step, step, inverse, length, last.has_moved | is_better, has_arrived)

    first = _Descent(point, tangent.step, tangent.inverse, 1.0 * is_due, jnp.bool(False), jnp.bool(False))
    return lax.while_loop(lambda last: last.length > 0, turn, first)


def _is_isolated(stack: Stack, point: Array, tangent: _Tangent, is_due: Array) -> Array:
    """Whether the Jacobian here is near enough to the tangent's to be regular too, without forming it.

    Steps with the tangent's inverse must undo a small move in an arbitrary direction. Along a ridge of roots they
    leave it, and towards a double root they only halve it. The root is known only to a tolerance, so this is tried
    that far off, where a Jacobian that was regular by round-off alone is quite another.
    """
    arbitrary = np.random.default_rng(0).normal(size=len(point))
    point = point + _TOLERANCE * arbitrary * tangent.spread
    tangent = tangent._replace(sizes=jnp.where(tangent.sizes > 0, tangent.sizes, 1.0))
    move, scale = tangent.inverse @ (arbitrary * tangent.sizes), divide(1.0, tangent.reach)

    def is_undone(left: Array) -> Array:
        return jnp.max(jnp.abs(left * scale)) <= _PROBE_LEFT * jnp.max(jnp.abs(move * scale))

    def probe(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] - tangent.solve(jax.jvp(stack, (point,), (state[0],))[1]), state[1] + 1

    left, _ = lax.while_loop(lambda at: is_due & ~is_undone(at[0]) & (at[1] < _MOST_PROBES), probe, (move, 0))
    return is_due & is_undone(left)


def _creep(stack: Stack, point: Array, tangent: _Tangent, damping: Array, is_due: Array) -> tuple[Array, Array]:
    """Levenberg's step, damped more until the residual falls, and the damping for the next one."""
    rows, columns = divide(1.0, tangent.sizes), jnp.maximum(jnp.abs(point), 1.0)
    jacobian, residual = rows[:, None] * tangent.jacobian * columns, rows * tangent.residual

    def turn(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        inverse = invert_any(jacobian.T @ jacobian + state[1] * jnp.eye(len(point))).matrix
        trial = point - columns * (inverse @ (residual @ jacobian))
        is_better = jnp.linalg.norm(jnp.where(tangent.is_usable, rows * stack(trial), 0.0)) < jnp.linalg.norm(residual)
        damping = state[1] * jnp.where(is_better, 1 / 3, 4.0)
        return jnp.where(is_better, trial, point), damping, ~is_better & (damping < _MOST_DAMPING)

    return lax.while_loop(lambda state: state[2], turn, (point, damping, is_due))[:2]


class _Search(NamedTuple):
    point: Array
    tangent: _Tangent
    jacobians_left: Array
    damping: Array  # 0 until Newton's steps have failed
    is_over: Array
    is_found: Array


def _newton(stack: Stack, start: Array, is_warm: Array) -> tuple[Array, Array, _Tangent]:
    """A point, whether it is a regular root, and the tangent at the start. One that `is_warm` gives up sooner."""

    def turn(last: _Search) -> _Search:
        is_creeping = (last.damping > 0) & ~last.tangent.is_near
        point, damping = _creep(stack, last.point, last.tangent, last.damping, is_creeping)
        descent = _descend(stack, point, last.tangent, ~is_creeping)
        is_found = _is_isolated(stack, descent.point, last.tangent, descent.has_arrived & last.tangent.is_regular)
        is_stuck = last.tangent.is_small(last.tangent.step, last.point) | jnp.all(descent.point == last.point)
        has_failed = ~is_found & (is_stuck | (last.jacobians_left <= 1))
        begins_again = has_failed & (last.damping == 0) & ~is_warm
        point, is_over = jnp.where(begins_again, start, descent.point), is_found | (has_failed & ~begins_again)
        # A batch would run both sides of a branch, but it skips a loop that none of its members enters.
        _, tangent = lax.while_loop(
            lambda state: state[0],
            lambda state: (jnp.bool(False), _tangent(stack, state[0] * point)),
            (~is_over, last.tangent),
        )
        left = jnp.where(begins_again, _MOST_CAUTIOUS, last.jacobians_left - 1)
        return _Search(point, tangent, left, jnp.where(begins_again, _FIRST_DAMPING, damping), is_over, is_found)

    # Replicates share their start, so outside the loop their Jacobians are one product with their weights.
    tangent, no = _tangent(stack, start), jnp.bool(False)
    first = _Search(start, tangent, jnp.where(is_warm, _MOST_WHEN_WARM, _MOST_JACOBIANS), jnp.zeros(()), no, no)
    last = lax.while_loop(lambda state: ~state.is_over, turn, first)
    return last.point, last.is_found, tangent


def warm_root(stack: Stack, earlier: Array) -> Array:
    """For single precision: the root if one Jacobian, at the `earlier` one, leads straight to it. Otherwise NaN."""
    tangent = _tangent(stack, earlier)
    descent = _descend(stack, earlier, tangent, tangent.is_regular & jnp.all(tangent.is_usable))
    return jnp.where(_is_isolated(stack, descent.point, tangent, descent.has_arrived), descent.point, jnp.nan)


def _by_other(stack: Stack, start: Array, solver: Any) -> tuple[Array, Array]:
    """Some solvers report success where no root exists, so Newton's method checks the answer."""
    from padjax._engine.solvers import run_solver

    tangent = _tangent(stack, start)
    answer = run_solver(solver, lambda point: tangent.solve(stack(point)), start)
    root, is_found, at_answer = _newton(stack, answer, jnp.bool(True))
    return root, is_found & at_answer.is_near


def find_stacked_root(stack: Stack, start: Array, earlier: Array, solver: Any) -> Array:
    """The root, with implicit derivatives. It and they are NaN unless it was found and its Jacobian is regular.

    `earlier` is the root for nearby weights, which is a better start, or NaN.
    """

    def search() -> tuple[Array, Array]:
        is_warm = jnp.isfinite(earlier).all()
        point = jnp.where(is_warm, earlier, start)
        return _newton(stack, point, is_warm)[:2] if solver is None else _by_other(stack, point, solver)

    root, is_found = held_fixed(search)
    root = as_root(root, stack, functools.partial(_solve_linear, len(stack.weights)))
    return root * jnp.where(is_found, 1.0, jnp.nan)
