"""Starting each replicate of a user's function from the roots that it found in the full sample.

The solver labels its start and its root. The traced function is run once to read the roots, and then with those in
place of the starts. A solve inside a loop or a branch is not reached, and starts where the user said.
"""

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from padjax._engine.arrays import Array

_START, _ROOT = "padjax_start", "padjax_root"


def start(point: Array) -> Array:
    return checkpoint_name(point, _START)


def root(point: Array) -> Array:
    return checkpoint_name(point, _ROOT)


def _label(step: JaxprEqn) -> str | None:
    return step.params["name"] if step.primitive.name == "name" else None


def unknown_roots(jaxpr: Jaxpr) -> Iterator[np.ndarray]:
    """NaN for each solve that can be reached, with which it starts where the user said."""
    for step in jaxpr.eqns:
        if step.primitive.name == "jit":
            yield from unknown_roots(step.params["jaxpr"].jaxpr)
        elif _label(step) == _ROOT:
            yield np.full(step.outvars[0].aval.shape, np.nan)  # type: ignore[attr-defined]


def _started(point: Array, earlier: Array) -> Array:
    # Under the function's own `vmap`, one start may have led to many roots.
    return jnp.where(jnp.isfinite(earlier), earlier, point) if earlier.shape == point.shape else point


def _interpret(jaxpr: Jaxpr, inputs: Sequence[Array], earlier: Iterator[Array], roots: list[Array]) -> list[Array]:
    values: dict[Var, Array] = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def read(names: Sequence[Var | Literal]) -> list[Array]:
        return [name.val if isinstance(name, Literal) else values[name] for name in names]

    for step in jaxpr.eqns:
        operands, kind = read(step.invars), step.primitive
        if _label(step) == _START:
            outputs = [_started(operands[0], next(earlier, operands[0]))]
        elif _label(step) == _ROOT:
            roots.extend(outputs := operands)
        elif kind.name == "jit" and list(unknown_roots((inner := step.params["jaxpr"]).jaxpr)):
            outputs = _interpret(inner.jaxpr, [*inner.consts, *operands], earlier, roots)
        else:
            with step.ctx.manager:
                found = kind.bind(*operands, **kind.get_bind_params(step.params))
            outputs = found if kind.multiple_results else [found]
        values.update(zip(step.outvars, outputs, strict=True))
    return read(jaxpr.outvars)


def run(jaxpr: Jaxpr, inputs: Sequence[Array], earlier: Sequence[Array] = ()) -> tuple[list[Array], list[Array]]:
    """The outputs and the roots, starting from any `earlier` roots. `inputs` begin with the constants."""
    roots: list[Array] = []
    return _interpret(jaxpr, inputs, iter(earlier), roots), roots
