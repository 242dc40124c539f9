"""Calling NumPy from a compiled program, which only the sieve's search does.

The host's function must not call JAX, which may wait for the very program that is waiting for the host. That rules out
`jax.pure_callback`: it makes JAX arrays of the arguments, and copies any above 100 kB on the threads that run programs.
It hangs once each of those is in a callback, as with one core and one search, or with two and two.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from padjax._engine.arrays import Array
from padjax._engine.families import Family, mean_and_slope

_callback = Primitive("padjax_pure_callback")
_callback.multiple_results = True


def on_host(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    """A pure function of pytrees of NumPy arrays, inside `jit`, with no derivative. `vmap` calls it once for each.

    It returns a pytree of float64 arrays that are shaped `like` these. They come back as bits, because JAX would cut
    them to float32 on a thread that has x64 off. It leaves the arguments as they are.
    """
    operands, structure = jax.tree.flatten(lax.stop_gradient(arguments))
    results, result_structure = jax.tree.flatten(like)

    def run(*values: np.ndarray) -> tuple[np.ndarray, ...]:
        found = jax.tree.leaves(function(*jax.tree.unflatten(structure, map(np.array, values))))
        return tuple(np.ascontiguousarray(array, np.float64)[..., None].view(np.uint32) for array in found)

    bits = _callback.bind(*operands, run=run, shapes=tuple((*result.shape, 2) for result in results))
    return jax.tree.unflatten(result_structure, [lax.bitcast_convert_type(words, jnp.float64) for words in bits])


def _kinds(*operands: Any, run: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    return [jax.core.ShapedArray(shape, np.dtype(np.uint32)) for shape in shapes]


def _lower(context: Any, *operands: Any, run: Any, shapes: Any) -> Any:
    kinds = (context.avals_in, context.avals_out)
    return mlir.emit_python_callback(context, run, None, operands, *kinds, has_side_effect=False, returns_token=False)[
        0
    ]


def _batch(operands: Sequence[Array], axes: Sequence[int | None], **parameters: Any) -> tuple[Any, list[int]]:
    batched = {at: jnp.moveaxis(operands[at], axis, 0) for at, axis in enumerate(axes) if axis is not None}
    outputs = lax.map(
        lambda own: _callback.bind(*(own.get(at, shared) for at, shared in enumerate(operands)), **parameters), batched
    )
    return outputs, [0] * len(outputs)


_callback.def_impl(lambda *operands, run, shapes: [jnp.asarray(bits) for bits in run(*map(np.asarray, operands))])
_callback.def_abstract_eval(_kinds)
mlir.register_lowering(_callback, _lower, cacheable=False)
batching.primitive_batchers[_callback] = _batch

# A link is tabulated at _NEAR · sinh(t), which is 0.1% apart from ±1e-15 to ±1e15. Cubics then give about 12 digits.
_NEAR, _REACH, _POINTS = 1e-15, 70.0, 2**17
_STEP = 2 * _REACH / (_POINTS - 1)


def tabulated(family: Family) -> tuple[Array, Array]:
    """g and ġ on a grid, so that the host need not call a user's JAX functions."""
    return mean_and_slope(family, _NEAR * jnp.sinh(_STEP * jnp.arange(_POINTS) - _REACH))


def interpolated(table: tuple[np.ndarray, np.ndarray], predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """g and ġ at each predictor, from what `tabulated` gave."""
    with np.errstate(all="ignore"):
        place = (np.arcsinh(predictor / _NEAR) + _REACH) / _STEP
        first = np.clip(np.nan_to_num(place) - 1, 0, _POINTS - 4).astype(np.intp)
        t = np.where(np.abs(place - first) <= 3, place - first, np.nan)
        means, slopes = map(functools.partial(_cubic, first, t), table)
    return means, slopes


def _cubic(first: np.ndarray, t: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Through four values from `first` on, at `t` steps from it. In Newton's form a constant stays exact."""
    near = values[first + np.arange(4)[:, None]]
    one, two, three = (np.diff(near, order, axis=0)[0] for order in (1, 2, 3))
    return near[0] + t * (one + (t - 1) / 2 * (two + (t - 2) / 3 * three))
