"""Compiling a function as thoroughly as its work deserves, and optionally keeping the result on disk."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding

from padjax._inference import cache

# Compile time grows with a program's length and run time with its data, so effort follows the entries of data for
# each line of the program. On a CPU the lowest effort compiles in under half the time and runs about 1.5 times slower.
_EFFORTS = tuple(
    (most, (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", level)))
    for most, level in ((30, 0), (400, 1))
)
# Hot programs already run one to a core, so splitting their loops among threads only adds waiting.
_HOT = (("xla_cpu_prefer_vector_width", 512), ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"))


@functools.cache
def _supported(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """Those of the CPU options that this version of XLA knows."""
    known = {}
    for name, value in options if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(lambda: 0, compiler_options={name: value})()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def _type_of(leaf: Any) -> tuple[tuple[int, ...], Any, Any]:
    sharding = getattr(leaf, "sharding", None)
    return np.shape(leaf), getattr(leaf, "dtype", type(leaf)), sharding if isinstance(sharding, NamedSharding) else None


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
        def compile_afresh() -> Any:
            arguments = structure.unflatten([jax.ShapeDtypeStruct(*each[:2], sharding=each[2]) for each in types])
            lowered = jax.jit(self._function, static_argnames=list(dict(statics))).lower(*arguments, **dict(statics))
            load = sum(np.prod(shape) for shape, _, _ in types) / lowered.as_text().count("\n")
            options = _HOT if self._hot else next((options for most, options in _EFFORTS if load <= most), ())
            return lowered.compile(_supported(options) or None)

        return cache.fetch((self._function.__qualname__, structure, types, statics), compile_afresh)

    def __call__(self, *arguments: Any, **statics: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        with self._lock:
            compiled = self._compiled(structure, tuple(map(_type_of, leaves)), tuple(statics.items()))
        return compiled(*arguments)
