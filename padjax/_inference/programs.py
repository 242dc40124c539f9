"""Compiling a function as thoroughly as its work deserves, in the background, and keeping the result on disk."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding

from padjax._engine.arrays import float64
from padjax._inference import cache

Options = tuple[tuple[str, Any], ...]

# On a CPU the lowest effort compiles in under half the time and runs about 1.5 times slower. So effort follows the
# number of entries in the data: a program that runs once deserves as much as a tenth of them in one that is repeated.
_EFFORTS = tuple(
    (most, (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", level)))
    for most, level in ((400_000, 0), (10_000_000, 1))
)
_REPEATS = 10
# Hot programs already run one to a core, so splitting their loops among threads only adds waiting.
_HOT = (("xla_cpu_prefer_vector_width", 512), ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"))


def _compile(lowered: jax.stages.Lowered, options: Options) -> Any:
    if options and jax.default_backend() == "cpu":
        try:
            return lowered.compile(dict(options))
        except jax.errors.JaxRuntimeError as error:
            if "compile option" not in str(error):  # a later XLA may not know one
                raise
    return lowered.compile()


def _type_of(leaf: Any) -> tuple[tuple[int, ...], Any, Any]:
    sharding = getattr(leaf, "sharding", None)
    dtype = leaf.dtype if hasattr(leaf, "dtype") else np.dtype(type(leaf))
    return tuple(getattr(leaf, "shape", ())), dtype, sharding if isinstance(sharding, NamedSharding) else None


class Program:
    """`jax.jit` for the front end. Call it inside `float64()`, with arrays by position and static arguments by keyword.

    A `hot` program runs thousands of times, and one that runs `once` spends nearly all its time compiling.
    """

    def __init__(self, function: Callable[..., Any], hot: bool = False, once: bool = False) -> None:
        self._function, self._hot, self._once = function, hot, once
        self._started = functools.lru_cache(maxsize=64)(self._start)
        self._lock = threading.Lock()

    def _options(self, types: tuple[Any, ...]) -> Options:
        entries = sum(np.prod(shape) for shape, _, _ in types) / (_REPEATS if self._once else 1)
        return _HOT if self._hot else next((options for most, options in _EFFORTS if entries <= most), ())

    def _start(self, structure: Any, types: tuple[Any, ...], statics: Options) -> Future[Any]:
        """Trace here, and compile on another thread: XLA releases Python's lock, so the caller can go on."""
        entry, future = cache.Entry((self._function.__qualname__, structure, types, statics)), Future[Any]()
        if (stored := entry.load()) is not None:
            future.set_result(stored)
            return future
        arguments = structure.unflatten([jax.ShapeDtypeStruct(*each[:2], sharding=each[2]) for each in types])
        lowered = jax.jit(self._function, static_argnames=list(dict(statics))).lower(*arguments, **dict(statics))

        def finish() -> None:
            try:
                with float64():
                    compiled = _compile(lowered, self._options(types))
                entry.store(compiled)
                future.set_result(compiled)
            except BaseException as error:  # the caller is waiting to raise it
                future.set_exception(error)

        threading.Thread(target=finish, name="padjax-compile").start()
        return future

    def prepare(self, *arguments: Any, **statics: Any) -> Future[Any]:
        """Begin compiling for arguments of these shapes."""
        leaves, structure = jax.tree.flatten(arguments)
        with self._lock, float64():
            return self._started(structure, tuple(map(_type_of, leaves)), tuple(statics.items()))

    def __call__(self, *arguments: Any, **statics: Any) -> Any:
        return self.prepare(*arguments, **statics).result()(*arguments)
