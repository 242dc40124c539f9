"""What the trace of a user's function shows without running it."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, JaxprEqn, Primitive, jaxprs_in_params

SMOOTH = "padjax_smooth_root"
"""The name of a jitted solve whose equations have no step. The solver's own comparisons do not count."""

_LINEAR_ALGEBRA = {value for value in vars(jax.lax.linalg).values() if isinstance(value, Primitive)}
_STEPS = {"floor", "ceil", "round", "sign", "rem", "stop_gradient", "while", "custom_jvp_call", "custom_vjp_call"}


def operations(jaxpr: Jaxpr, passing_over: str | None = None) -> Iterator[JaxprEqn]:
    """Those within others too, but for any that has the name `passing_over`."""
    for operation in jaxpr.eqns:
        if passing_over is None or operation.params.get("name") != passing_over:
            yield operation
            for inner in jaxprs_in_params(operation.params):
                yield from operations(inner, passing_over)


def calls_lapack(jaxpr: Jaxpr) -> bool:
    """Such a function must take its replicates one at a time: two batched calls can deadlock a CPU."""
    return jax.default_backend() == "cpu" and any(one.primitive in _LINEAR_ALGEBRA for one in operations(jaxpr))


def has_steps(jaxpr: Jaxpr) -> bool:
    """Whether the derivative might miss some of how it moves, as where a real number decides a truth or an index."""

    def is_step(operation: JaxprEqn) -> bool:
        inputs, outputs = (
            [jnp.issubdtype(getattr(name.aval, "dtype", bool), jnp.inexact) for name in names]
            for names in (operation.invars, operation.outvars)
        )
        return operation.primitive.name in _STEPS or (any(inputs) and not all(outputs))

    return any(map(is_step, operations(jaxpr, SMOOTH)))
