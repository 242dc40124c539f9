"""Knowing a user's function again by what it computes.

The function itself is no guide: a lambda is new each time, and a named one may read data that have changed. So it is
traced on every call, which is quick, and compiled only if the trace is new. Its arrays are arguments, not constants.
"""

import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

from padjax._engine.arrays import Array
from padjax._engine.implicit import evaluate

T = TypeVar("T")

MOST_KEPT = 8
"""Compiled programs of each kind. Each takes many of the memory mappings that a process is allowed."""

_known = weakref.WeakKeyDictionary[Jaxpr, Hashable]()  # such as the solver's own, which is long


def _array_key(array: Any) -> Hashable:
    if isinstance(array, jax.core.Tracer) or jax.dtypes.issubdtype(jax.typeof(array).dtype, jax.dtypes.extended):
        return object()
    return jax.typeof(array), hashlib.sha256(np.asarray(array).tobytes()).digest()


def _key(value: Any) -> Hashable:
    """What cannot be looked into, such as a custom derivative, is equal only to itself."""
    if isinstance(value, ClosedJaxpr):
        return _key(value.jaxpr), *map(_array_key, value.consts)
    if isinstance(value, Jaxpr):
        return _known.get(value) or _known.setdefault(value, _jaxpr_key(value))
    if isinstance(value, tuple | list):
        return type(value), *map(_key, value)
    try:
        hash(value)
    except TypeError:
        return object()
    return str(type(value)), value


def _jaxpr_key(jaxpr: Jaxpr) -> Hashable:
    numbers: dict[Var, int] = {}

    def names(atoms: Any) -> Hashable:
        return tuple(
            (atom.aval, _array_key(atom.val) if isinstance(atom, Literal) else numbers.setdefault(atom, len(numbers)))
            for atom in atoms
        )

    inputs = names(jaxpr.constvars), names(jaxpr.invars)
    steps = [(one.primitive, _key([*one.params.items()]), names(one.invars), names(one.outvars)) for one in jaxpr.eqns]
    return inputs, tuple(steps), names(jaxpr.outvars)


class Code:
    """A traced function without the arrays that it closes over. Two are equal if they have the same steps."""

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.jaxpr, self._key = jaxpr, _jaxpr_key(jaxpr)
        self._hash = hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash

    def __call__(self, constants: list[Array], *arguments: Array) -> list[Array]:
        return evaluate(self.jaxpr, constants, *arguments)


@functools.lru_cache(MOST_KEPT)
def _compiled(code: Code) -> Callable[..., list[Array]]:
    return jax.jit(lambda constants: code(constants))


def compiled_whole(compute: Callable[[], T]) -> T:
    """The result, from one program. Outside `jit`, each operation would otherwise be compiled by itself."""
    whole, shapes = jax.make_jaxpr(compute, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), _compiled(Code(whole.jaxpr))(whole.consts))
