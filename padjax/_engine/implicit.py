"""A root's derivatives, by the implicit function theorem, in both modes and to any order.

`lax.custom_root` will not do. JAX drops a custom rule when it linearises a `scan`, so a second derivative of a solve
inside a loop would be wrong without a word. A primitive keeps its rule.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from padjax._engine.arrays import Array

Residual = Callable[[Array], Array]
Solve = Callable[[Residual, Array], Array]
"""From a linear function and a value, to the argument that gives that value. It must close over no traced array."""

Slope = Callable[[Array, list[Array], list[Array | None]], Array]

# It returns its first operand. The others are what the equation reads.
_root = Primitive("padjax_root")


def evaluate(jaxpr: Jaxpr, data: Sequence[Array], *arguments: Array) -> list[Array]:
    return list(jaxpr_as_fun(ClosedJaxpr(jaxpr, data))(*arguments))


def _slope(jaxpr: Jaxpr, solve: Solve, root: Array, data: list[Array], changes: list[Array | None]) -> Array:
    """The root's change, for those of the data. None is no change."""
    moving = {at: change for at, change in enumerate(changes) if change is not None}

    def at_root(moved: dict[int, Array]) -> Array:
        return evaluate(jaxpr, [moved.get(at, values) for at, values in enumerate(data)], root)[0]

    push = jax.jvp(at_root, ({at: data[at] for at in moving},), (moving,))[1]
    return -solve(jax.linearize(lambda point: evaluate(jaxpr, data, point)[0], root)[1], push)


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], *, slope: Slope) -> tuple[Array, Array]:
    root = _root.bind(*operands, slope=slope)
    return root, slope(root, list(operands[1:]), [None if isinstance(one, ad.Zero) else one for one in tangents[1:]])


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, slope: Slope) -> tuple[Array, int]:
    size = next(values.shape[axis] for values, axis in zip(operands, axes, strict=True) if axis is not None)
    (root, *data), (own, *others) = operands, axes
    roots = jnp.broadcast_to(root, (size, *root.shape)) if own is None else jnp.moveaxis(root, own, 0)
    return _root.bind(roots, *data, slope=jax.vmap(slope, (0, others, others))), 0


_root.def_impl(lambda root, *_, slope: root)
_root.def_abstract_eval(lambda root, *_, slope: root)
mlir.register_lowering(_root, lambda _, root, *data, slope: [root])
batching.primitive_batchers[_root] = _batch
ad.primitive_jvps[_root] = _jvp


def held_fixed(compute: Callable[[], Any]) -> Any:
    """The result, with no derivative even traced through the work behind it."""
    whole, shapes = jax.make_jaxpr(compute, return_shape=True)()
    data = [lax.stop_gradient(value) if isinstance(value, jax.core.Tracer) else value for value in whole.consts]
    return jax.tree.unflatten(jax.tree.structure(shapes), evaluate(whole.jaxpr, data))


def as_root(root: Array, residual: Residual, solve: Solve) -> Array:
    """A root of `residual` that is `held_fixed`, with its derivatives in whatever that function closes over."""
    whole = jax.make_jaxpr(residual)(root)
    return _root.bind(root, *whole.consts, slope=functools.partial(_slope, whole.jaxpr, solve))
