"""Solving an estimating equation, with implicit derivatives in forward and reverse mode."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from padjax.core._linalg import invert

Equation = Callable[[Array], tuple[Array, Array]]
"""From coefficients to the residual and its Jacobian, which is symmetric and semidefinite."""

Stage = Literal["cold", "warm", "solved", "linearised"]
"""Where a solve starts: from a rough guess, from the root for nearby weights, or from the root itself.

A linearised solve is a solved one that reuses the root's Jacobian, and so is right for first derivatives only.
"""

# Equations are scaled so that their terms have size 1.
_LARGEST_RESIDUAL = 1e-7


class Root(NamedTuple):
    """A candidate root, and the equation at that point."""

    coefficients: Array
    residual: Array
    jacobian: Array
    inverse: Array

    @property
    def converged(self) -> Array:
        """Judged by the residual alone, because some solvers report success where no root exists."""
        return jnp.all(jnp.abs(self.residual) <= _LARGEST_RESIDUAL)

    @property
    def drift(self) -> Array:
        """The next Newton step. It vanishes at a finite root, and points the way to a root at infinity."""
        return -self.inverse @ self.residual


def find_root(
    equation: Equation,
    start: Array | Root,
    stage: Stage,
    solver: Any = None,
    linear: bool = False,
    iterate: Equation | None = None,
) -> Root:
    """Solve `equation`, from a guess when `stage` is cold and from an earlier `Root` otherwise.

    `iterate` is a form with the same root that suits Newton's loop better.
    """
    # jaxopt is slow to import, and a run from the compilation cache never gets here.
    from padjax.core._solvers import Newton, run_other

    start = lax.stop_gradient(start)

    def solve(residual: Callable[[Array], Array], guess: Array) -> Array:
        if stage in ("solved", "linearised"):
            return guess
        if solver is not None:
            return run_other(solver, equation, guess)
        if isinstance(start, Root) and not linear:
            # The full sample's Jacobian gives a first step as good as Newton's, without a Gram matrix.
            guess = guess - start.inverse @ residual(guess)
        return Newton(iterate or equation, maxiter=1 if linear else 100).run(guess).params

    def solve_tangent(linearised: Callable[[Array], Array], change: Array) -> Array:
        if stage == "linearised" and isinstance(start, Root):
            return start.inverse @ change
        return invert(jax.jacfwd(linearised)(jnp.zeros_like(change))) @ change

    guess = start.coefficients if isinstance(start, Root) else start
    coefficients = lax.custom_root(lambda point: equation(point)[0], guess, solve, solve_tangent)
    residual, jacobian = equation(coefficients)
    return Root(coefficients, residual, jacobian, invert(jacobian))
