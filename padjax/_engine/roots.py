"""Solving an estimating equation, with implicit derivatives in forward and reverse mode."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax

from padjax._engine import conjugate, newton, secant
from padjax._engine.arrays import Array, change, constant, is_eager, is_single, xp
from padjax._engine.columns import padded
from padjax._engine.equations import Equation
from padjax._engine.implicit import as_root, held_fixed
from padjax._engine.linalg import invert, solve_by_inverse
from padjax._engine.newton import Linearisation
from padjax._engine.tape import is_recording

Stage = Literal["cold", "warm", "wide", "solved", "linearised"]
"""Where a solve starts: from a rough guess, from the root for nearby weights, or from the root itself.

A wide solve is a warm one that builds no Jacobian. A linearised solve is a solved one that reuses the root's
Jacobian, and so is right for first derivatives only.
"""

# Equations are scaled so that their terms have size 1.
_LARGEST_RESIDUAL = 1e-7
_LAST_DIGITS = 1e-7  # of a replicate's own deviation
_DEAR_GRAM = 8  # columns

DRIFTING = 0.01
"""What still moves this far in a Newton step at convergence is on its way to infinity."""


class Root(NamedTuple):
    """A candidate root, and the equation at that point. After a wide solve the Jacobian is the full sample's."""

    coefficients: Array
    residual: Array
    jacobian: Array
    inverse: Array
    guess: Array  # where the cold solve began

    @property
    def converged(self) -> Array:
        """Judged by the residual alone, because some solvers report success where no root exists."""
        return xp.all(xp.abs(self.residual) <= _LARGEST_RESIDUAL)

    @property
    def drift(self) -> Array:
        """The next Newton step. It vanishes at a finite root, and points the way to a root at infinity."""
        return -self.inverse @ self.residual

    @property
    def at_infinity(self) -> Array:
        return xp.max(xp.abs(self.drift)) > DRIFTING / 10

    @property
    def reachable(self) -> Array:
        """The projection on the directions in which `inverse` moves. It leaves out those that are held at infinity."""
        return self.inverse @ self.jacobian

    def padded(self, width: int) -> "Root":
        return Root(*(padded(array, *[width] * array.ndim) for array in self))


def _newton(equation: Linearisation, guess: Array, linear: bool, stage: Stage) -> Array:
    most = 1 if linear else 100
    # Importing jaxopt takes longer than a whole analysis, so the front end's solves run its solver's loop directly.
    if is_eager() or stage != "cold":
        return newton.iterate(equation, guess, most)[0]
    from padjax._engine.solvers import Newton

    return Newton(equation, maxiter=most).run(guess).params


def _chord_steps(residual: Callable[[Array], Array], point: Array, inverse: Array) -> Array:
    """Steps with a fixed Jacobian. A second one often saves a Gram matrix, and is kept if the steps are shrinking."""
    first = inverse @ residual(point)
    if len(point) < _DEAR_GRAM:
        return point - first
    second = inverse @ residual(point - first)
    return point - first - xp.where(4 * second @ second < first @ first, second, 0.0)


def _in_single(
    equation: Linearisation, earlier: Root, stage: Stage, linear: bool, iterate: Linearisation | None
) -> Root:
    """Its residual is 0 if it is within a hundredth of a standard error, and otherwise NaN."""
    if linear and stage != "wide":
        residual, jacobian = equation(earlier.coefficients)
        point = earlier.coefficients - invert(jacobian) @ residual
        is_found = xp.isfinite(xp.sum(point))
    else:
        # `iterate` may be scaled otherwise, so it serves only where it is the same equation on fewer columns.
        same = iterate if isinstance(iterate, Equation) else equation
        point, is_found = secant.settle(lambda at: same(at)[0], earlier.coefficients, earlier.jacobian, earlier.inverse)
    if stage == "wide":
        return earlier._replace(coefficients=point, residual=xp.where(is_found, xp.zeros_like(point), xp.nan))
    is_found &= linear | ~earlier.at_infinity
    jacobian, residual = equation(point)[1], xp.where(is_found, xp.zeros_like(point), xp.nan)
    return Root(point, residual, jacobian, invert(jacobian), earlier.guess)


def _residual(equation: Linearisation, point: Array) -> Array:
    """An equation may have a `residual` method, which spares NumPy the Jacobian."""
    return equation.residual(point) if hasattr(equation, "residual") else equation(point)[0]


def _untaped_root(equation: Linearisation, guess: Array, linear: bool) -> Root:
    point = _newton(lambda at: constant(equation(at)), guess, linear, "cold")
    residual, jacobian = constant(equation(point))
    return Root(point, residual, jacobian, invert(jacobian), guess)


def _taped(equation: Linearisation, root: Root) -> Root:
    """The coefficients with their first derivative. The Jacobian gets none: `jacobian_solver` allows for that."""
    return root._replace(coefficients=root.coefficients - root.inverse @ change(_residual(equation, root.coefficients)))


def find_root(
    equation: Linearisation,
    start: Array | Root,
    stage: Stage,
    solver: Any = None,
    linear: bool = False,
    iterate: Linearisation | None = None,
) -> Root:
    """Solve `equation`, from a guess or from an earlier `Root`.

    `iterate` is a form with the same root that suits Newton's loop better.
    """
    start = constant(start)
    earlier = start if isinstance(start, Root) else None
    guess = start.guess if isinstance(start, Root) else start
    if earlier is not None and is_single(guess):
        return _in_single(equation, earlier, stage, linear, iterate)
    if stage == "wide" and earlier is not None and isinstance(equation, Equation):
        point, inverse = earlier.coefficients, earlier.inverse
        coefficients, residual = conjugate.descend(equation, point, inverse, earlier.reachable, linear)
        return earlier._replace(coefficients=coefficients, residual=residual)
    is_solved = stage in ("solved", "linearised") and earlier is not None
    if is_eager() and is_recording():
        assert is_solved or earlier is None
        return _taped(equation, earlier or _untaped_root(equation, guess, linear))
    if is_solved and earlier is not None and is_eager():
        return earlier

    if linear and stage == "warm" and earlier is not None and is_eager() and solver is None:
        residual, jacobian = equation(earlier.coefficients)  # the Jacobian is the same everywhere
        point = earlier.coefficients - (inverse := invert(jacobian)) @ residual
        return Root(point, _residual(equation, point), jacobian, inverse, guess)

    def solve(residual: Callable[[Array], Array], point: Array) -> Array:
        if stage in ("solved", "linearised"):
            return point
        if solver is not None:
            from padjax._engine.solvers import run_other

            return run_other(solver, equation, point)
        if stage != "cold" and earlier is not None and not linear:
            # The full sample's Jacobian gives a first step as good as Newton's, without a Gram matrix. But near a
            # root at infinity the link is flat and no step can be trusted, so such a solve begins afresh.
            point = xp.where(earlier.at_infinity, guess, _chord_steps(residual, point, earlier.inverse))
        return _newton(iterate or equation, point, linear, stage)

    def solve_tangent(linearised: Callable[[Array], Array], right: Array) -> Array:
        return invert(jax.jacfwd(linearised)(xp.zeros_like(right))) @ right

    def residual_at(point: Array) -> Array:
        return _residual(equation, point)

    first = guess if stage == "cold" or earlier is None else earlier.coefficients
    if is_eager():
        coefficients = solve(residual_at, first)
    elif stage == "linearised" and earlier is not None:  # first derivatives only, for which JAX's own rule is safe
        coefficients = jax.lax.custom_root(residual_at, first, solve, lambda _, right: earlier.inverse @ right)
    else:
        coefficients = as_root(held_fixed(lambda: solve(residual_at, first)), residual_at, solve_tangent)
    residual, jacobian = equation(coefficients)
    return Root(coefficients, residual, jacobian, invert(jacobian), guess)


def follow_root(equation: Linearisation, start: Array | Root, stage: Stage, **options: Any) -> Root:
    """`find_root`, for a caller with no use for a replicate's Jacobian. On the host it may keep the full sample's."""
    if is_eager() and stage == "warm" and isinstance(start, Root) and not start.at_infinity:
        residual_at = functools.partial(_residual, equation)
        point, is_found = secant.settle(residual_at, start.coefficients, start.jacobian, start.inverse, _LAST_DIGITS)
        if is_found and (root := start._replace(coefficients=point, residual=residual_at(point))).converged:
            return root
    return find_root(equation, start, stage, **options)


def jacobian_solver(equation: Equation, root: Root, stage: Stage) -> Callable[[Array], Array]:
    """The function v → J⁻¹v, for the equation's Jacobian J at the root."""
    if stage != "wide" and not is_recording():
        return functools.partial(solve_by_inverse, root.jacobian, root.inverse)  # which pickles, as results must
    slopes = equation.scores(equation.predictors(root.coefficients))[1]

    def multiply(direction: Array) -> Array:
        moves = equation.moves(direction)
        return equation.total([slope * move for slope, move in zip(slopes, moves, strict=True)], direction)

    if is_recording():
        return lambda right: root.inverse @ (right - change(multiply(root.inverse @ constant(right))))
    return lambda right: conjugate.solve(multiply, right @ root.reachable, root.inverse)
