"""Root-finders behind jaxopt's solver interface. This is the only module that imports jaxopt."""

import dataclasses
import functools
import inspect
import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from padjax._errors import InputError
from padjax.core._linalg import invert
from padjax.core._roots import Equation

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
    from jaxopt import OptStep
    from jaxopt.base import IterativeSolver


class NewtonState(NamedTuple):
    iter_num: Array
    error: Array  # 0 once no further step is wanted, as jaxopt's stopping rule expects
    accepted: Array  # the last point that improved on the one before
    norm: Array  # of the residual there
    slope: Array  # of the underlying convex objective along the step
    step: Array
    length: Array


@dataclasses.dataclass(eq=False)
class Newton(IterativeSolver):
    """Damped Newton. Each update evaluates one trial point, then steps on from it or backs off.

    The line search shares the main loop, so a batch of replicates never waits in an inner one.
    """

    equation: Equation
    maxiter: int = 100
    tol: float = 1e-10
    implicit_diff: bool = False
    jit: bool = False
    unroll: bool = False
    verbose: bool = False

    def init_state(self, init_params: Array) -> NewtonState:
        infinite, zero = jnp.array(jnp.inf, init_params.dtype), jnp.zeros((), init_params.dtype)
        return NewtonState(jnp.int32(0), infinite, init_params, infinite, zero, jnp.zeros_like(init_params), zero)

    def update(self, params: Array, state: NewtonState) -> OptStep:
        residual, jacobian = self.equation(params)
        step = -jnp.sum(invert(jacobian) * residual, axis=1)
        norm, size = jnp.linalg.norm(residual), jnp.linalg.norm(step)
        # If the slope has kept its sign the objective has fallen, even where the residual has grown.
        downhill = jnp.sum(state.step * residual) * state.slope > 0
        accept = jnp.isfinite(norm + size) & ((norm < state.norm) | downhill)
        # After a step this short the error is its square. A root at infinity keeps long steps, and stops on `tol`.
        short = size <= 1e-5 * jnp.minimum(jnp.linalg.norm(params), 1.0)
        length = jnp.where(accept, 1.0, state.length * jnp.where(state.length > 0.2, 0.5, 0.2))
        done = jnp.where(accept, (norm <= self.tol) | short, length < 1e-12)
        fresh = (params, norm, jnp.sum(step * residual), step)
        old = (state.accepted, state.norm, state.slope, state.step)
        point, norm, slope, step = (jnp.where(accept, new, kept) for new, kept in zip(fresh, old, strict=True))
        error = jnp.where(done, 0.0, jnp.maximum(norm, 2 * self.tol))
        return OptStep(point + length * step, NewtonState(state.iter_num + 1, error, point, norm, slope, step, length))

    def run(self, init_params: Array) -> OptStep:
        # jaxopt's own loop unrolls the first update, which doubles the time to compile.
        return lax.while_loop(
            lambda last: (last.state.error > self.tol) & (last.state.iter_num < self.maxiter),
            lambda last: self.update(*last),
            OptStep(init_params, self.init_state(init_params)),
        )


def run_other(solver: Any, equation: Equation, start: Array) -> Array:
    """Run a jaxopt root-finder, given as a class, a `functools.partial` of one, or an instance."""
    # Such solvers expect a Jacobian near the identity, so hand them the equation times the first inverse Jacobian.
    inverse = invert(equation(start)[1])

    def residual(shift: Array) -> Array:
        return inverse @ equation(start + shift)[0]

    if isinstance(solver, IterativeSolver):
        fields = [field.name for field in dataclasses.fields(solver)]
        built = dataclasses.replace(solver, **{fields[0]: residual})
    elif callable(solver):
        given = solver.keywords if isinstance(solver, functools.partial) else {}
        accepted = inspect.signature(solver).parameters
        # jaxopt's default tolerances stop far short of what the residual check demands.
        wanted = {"tol": 1e-11, "maxiter": 500}
        built = solver(residual, **{k: v for k, v in wanted.items() if k in accepted and k not in given})
    else:
        raise InputError("solver must be a jaxopt root-finder, such as jaxopt.Broyden.")
    return start + built.run(jnp.zeros_like(start)).params
