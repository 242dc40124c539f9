"""Compiling a function as thoroughly as its work deserves, and optionally keeping the result on disk."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from padjax._inference import cache

# On a CPU these cut compile time to a quarter, and about double the run time of a full-sample fit.
_QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
_QUICK_ENTRIES = 2**21


@functools.cache
def _quick_options() -> dict[str, Any]:
    """Those of the options that this version of XLA knows."""
    known = {}
    for name, value in _QUICK_OPTIONS.items():
        try:
            jax.jit(lambda: 0, compiler_options={name: value})()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


class Program:
    """`jax.jit` for the front end. Call it with arrays by position and static arguments by keyword.

    A program that runs once on small data spends nearly all its time compiling, so it is compiled quickly unless it
    is `hot`.
    """

    def __init__(self, function: Callable[..., Any], hot: bool = False) -> None:
        self._function, self._hot = function, hot
        self._compiled = functools.lru_cache(maxsize=64)(self._compile)
        self._lock = threading.Lock()

    def _compile(self, structure: Any, types: tuple[Any, ...], statics: tuple[tuple[str, Any], ...]) -> Any:
        quick = not self._hot and sum(np.prod(shape) for shape, _ in types) <= _QUICK_ENTRIES

        def compile_afresh() -> Any:
            options = _quick_options() if quick and jax.default_backend() == "cpu" else None
            arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*each) for each in types])
            jitted = jax.jit(self._function, static_argnames=list(dict(statics)), compiler_options=options)
            return jitted.lower(*arguments, **dict(statics)).compile()

        return cache.fetch((self._function.__qualname__, structure, types, statics), compile_afresh)

    def __call__(self, *arguments: Any, **statics: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        with self._lock:
            compiled = self._compiled(structure, types, tuple(statics.items()))
        return compiled(*arguments)
