"""Where the engine's arithmetic runs: in JAX or, inside `eagerly()`, in NumPy.

Compiling a fit takes seconds, and doing it once takes milliseconds. So the front end runs the full sample's fit
eagerly, and compiles only what needs derivatives or is repeated. The equations are written once, against `xp` and
the few functions here that the two libraries spell differently.
"""

import contextlib
import contextvars
import functools
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax._src import xla_bridge

from padjax._engine import tape
from padjax._errors import PadjaxError

Array = Any
"""A JAX or NumPy array."""

T = TypeVar("T")

_NARROW = {f"{kind}64": np.dtype(f"{kind}32") for kind in ("float", "int", "uint")} | {"complex128": np.dtype("F")}

_eager = contextvars.ContextVar("eager", default=False)
_forked_after_jax_started = False


def _after_fork() -> None:
    global _forked_after_jax_started
    _forked_after_jax_started = xla_bridge.backends_are_initialized()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def is_eager() -> bool:
    return _eager.get()


@contextlib.contextmanager
def _set_eager(value: bool) -> Iterator[None]:
    token = _eager.set(value)
    try:
        yield
    finally:
        _eager.reset(token)


@contextlib.contextmanager
def eagerly() -> Iterator[None]:
    """Compute in NumPy on this thread. As in JAX, an overflow gives infinity and no warning."""
    with _set_eager(True), np.errstate(all="ignore"):
        yield


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """Compute in JAX's float64 on this thread, whatever the caller has set. Convert to NumPy before leaving."""
    if _forked_after_jax_started:
        raise PadjaxError(
            "This process was forked from one that had already used JAX, so JAX would hang here. Start the workers "
            "with spawn: multiprocessing.get_context('spawn')."
        )
    with (
        _set_eager(False),
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def float32() -> contextlib.AbstractContextManager[Any]:
    """Within `float64()`: trace `narrowed` arrays in single precision. No derivative may pass through them."""
    return jax.enable_x64(False)


def is_single(array: Array) -> bool:
    return bool(array.dtype == np.float32)


def narrow_dtype(dtype: Any) -> Any:
    return _NARROW.get(str(dtype), dtype)


def narrowed(tree: T) -> T:
    """A pytree's 64-bit arrays in 32 bits. What is too large for those becomes infinite."""

    def narrow(leaf: Any) -> Any:
        leaf = leaf if hasattr(leaf, "astype") else np.asarray(leaf, getattr(leaf, "dtype", None))
        return leaf.astype(narrow_dtype(leaf.dtype)) if str(leaf.dtype) in _NARROW else leaf

    with np.errstate(over="ignore"):
        return jax.tree.map(narrow, tree)


class _Namespace:
    def __getattr__(self, name: str) -> Any:
        return getattr(np if _eager.get() else jnp, name)


xp: Any = _Namespace()


def jitted(function: Callable[..., T], static_argnums: tuple[int, ...] = ()) -> Callable[..., T]:
    """`jax.jit`, except inside `eagerly()`."""
    compiled = jax.jit(function, static_argnums=static_argnums)
    return functools.wraps(function)(lambda *arguments: (function if is_eager() else compiled)(*arguments))


def constant(value: T) -> T:
    """The value, with no derivative."""
    if not is_eager():
        return lax.stop_gradient(value)
    return jax.tree.map(tape.untaped, value) if tape.is_recording() else value


def change(value: Array) -> Array:
    """0, with the derivative of `value`."""
    return value - constant(value)


def while_loop(unfinished: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
    if not is_eager():
        return lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def repeat(times: int, step: Callable[[Array, T], T], state: T) -> T:
    if not is_eager():
        return lax.fori_loop(0, times, step, state)
    for turn in range(times):
        state = step(turn, state)
    return state


def stacked(items: Sequence[T]) -> T:
    """Pytrees of one structure as one, with a leading axis on each array."""
    return jax.tree.map(lambda *parts: xp.stack(parts), *items)


def for_each(function: Callable[[Any], T], items: Any, at_once: bool = False) -> T:
    """The function's results, stacked, along the leading axis of a pytree. It is compiled only once."""
    if not is_eager():
        return jax.vmap(function)(items) if at_once else lax.map(function, items)
    count = len(jax.tree.leaves(items)[0])
    return stacked([function(jax.tree.map(operator.itemgetter(at), items)) for at in range(count)])


def each_of(function: Callable[[Any], T], items: Sequence[Any]) -> T:
    """The same for a list of pytrees, which on the host may differ in shape."""
    return stacked(list(map(function, items))) if is_eager() else lax.map(function, stacked(items))


def fold_backwards(step: Callable[[T, Any], T], state: T, items: Any) -> T:
    """The state after a step on each item, from the last to the first. A derivative keeps only the states."""
    if not is_eager():
        return lax.scan(jax.checkpoint(lambda last, item: (step(last, item), None)), state, items, reverse=True)[0]
    for at in reversed(range(len(jax.tree.leaves(items)[0]))):
        state = step(state, jax.tree.map(operator.itemgetter(at), items))
    return state


def entry(array: Array, index: Array) -> Array:
    """`array[index]`, for one index that is in range."""
    if is_eager():
        return array[index]
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_entries(array: Array, index: Any, values: Array) -> Array:
    """A copy of `array` with `values` at `index`."""
    if not is_eager():
        return array.at[index].set(values)
    array = array.copy()
    array[index] = values
    return array


def largest(values: Array, count: int) -> Array:
    """The places of the largest values, in order. Ties go to the earlier place."""
    return np.argsort(-values, kind="stable")[:count] if is_eager() else lax.top_k(values, count)[1]


def sum_by(values: Array, codes: Array, count: int) -> Array:
    """The sum of the rows of `values` that share each code below `count`. Higher codes are dropped."""
    if not is_eager():
        return jax.ops.segment_sum(values, codes, count)
    if isinstance(values, tape.Taped):
        codes = np.minimum(codes, count)

        def pull(cotangent: np.ndarray) -> np.ndarray:
            return np.concatenate([cotangent, np.zeros_like(cotangent[:1])])[codes]

        return tape.made(sum_by(values.value, codes, count), [(values, pull)])
    if values.ndim == 1:
        return np.bincount(codes, values, count)[:count]
    sums = [np.bincount(codes, column, count)[:count] for column in values.reshape(len(values), -1).T]
    return np.stack(sums, axis=1).reshape(count, *values.shape[1:])


def special() -> Any:
    """`scipy.special`, or JAX's copy of it."""
    if is_eager():
        import scipy.special

        return scipy.special
    return jax.scipy.special


def elementwise(function: Callable[[Array], T], values: Array) -> T:
    """A user's JAX function of one number, on each value."""
    if not is_eager():
        return jax.vmap(function)(values)
    with float64():
        return jax.device_get(jax.vmap(function)(jnp.asarray(values)))
