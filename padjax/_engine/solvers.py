"""Root-finders behind jaxopt's solver interface. This is the only module that imports jaxopt."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from padjax._engine import newton
from padjax._engine.arrays import Array
from padjax._engine.linalg import invert
from padjax._errors import InputError
from padjax._quiet import ignoring

with ignoring("JAXopt is no longer maintained"):
    from jaxopt import OptStep
    from jaxopt.base import IterativeSolver

# jaxopt's own defaults stop far short of what the check of the residual demands.
_STOPPING = {"tol": 1e-11, "maxiter": 500}


@dataclasses.dataclass(eq=False)
class Newton(IterativeSolver):
    """The built-in solver."""

    equation: newton.Linearisation
    maxiter: int = 100
    tol: float = newton.TOLERANCE
    implicit_diff: bool = False
    jit: bool = False
    unroll: bool = False
    verbose: bool = False

    def init_state(self, init_params: Array) -> newton.NewtonState:
        return newton.first_state(init_params)

    def update(self, params: Array, state: newton.NewtonState) -> OptStep:
        return OptStep(*newton.update(self.equation, params, state))

    def run(self, init_params: Array) -> OptStep:
        # jaxopt's own loop unrolls the first update, which doubles the time to compile.
        return OptStep(*newton.iterate(self.equation, init_params, self.maxiter))


def _build(kind: Any, chosen: dict[str, Any], residual: Callable[[Array], Array]) -> Any:
    """A solver of this class for `residual`, with the user's choices and otherwise a strict stopping rule."""
    accepted = inspect.signature(kind).parameters
    defaults = {name: value for name, value in _STOPPING.items() if name in accepted}
    if "fixed_point_fun" in accepted:
        # Near the root successive residuals are tiny, and Anderson's default ridge would swamp them. Much less
        # than this is lost to rounding, and its history is singular where there are few coefficients.
        defaults |= {"ridge": 1e-14} if "ridge" in accepted else {}
        return kind(lambda shift: shift - residual(shift), **(defaults | chosen))
    return kind(residual, **(defaults | chosen))


def _class_and_choices(solver: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(solver, functools.partial):
        return solver.func, solver.keywords
    if dataclasses.is_dataclass(solver) and not isinstance(solver, type):
        values = {field: getattr(solver, field.name) for field in dataclasses.fields(solver)[1:] if field.init}
        return type(solver), {field.name: value for field, value in values.items() if value != field.default}
    return solver, {}


def run_solver(solver: Any, residual: Callable[[Array], Array], start: Array) -> Array:
    """Run a jaxopt root-finder, given as a class, a `functools.partial` of one, or an instance."""
    kind, chosen = _class_and_choices(solver)
    try:
        if "lower" in chosen:  # bisection, which takes one number, and would raise on a bad bracket
            built = _build(kind, chosen | {"check_bracket": False}, lambda at: residual(at.reshape(start.shape))[0])
            return built.run().params.reshape(start.shape)
        return _build(kind, chosen, residual).run(start).params
    except (TypeError, ValueError, AttributeError, jax.errors.JAXTypeError) as error:
        raise InputError(
            f"The solver {getattr(kind, '__name__', repr(kind))} cannot be used. It must be a jaxopt root-finder or "
            "fixed-point solver that runs under jit, such as jaxopt.Broyden; the wrappers of SciPy do not, and "
            "Bisection needs one parameter and its lower and upper bounds."
        ) from error


def run_other(solver: Any, equation: newton.Linearisation, start: Array) -> Array:
    # Such solvers expect a Jacobian near the identity, so hand them the equation times the first inverse Jacobian.
    inverse = invert(equation(start)[1])
    return start + run_solver(solver, lambda shift: inverse @ equation(start + shift)[0], jnp.zeros_like(start))
