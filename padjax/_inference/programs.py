"""Compiling a function as thoroughly as its work deserves, in the background, and keeping the result on disk."""

import contextlib
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, ClassVar

import jax
import numpy as np
from jax.sharding import NamedSharding

from padjax._engine.arrays import float64
from padjax._inference import cache
from padjax._inference.workers import Workers, result_of

Options = tuple[tuple[str, Any], ...]

# On a CPU the lowest effort compiles in under half the time and runs about 1.5 times slower. So effort follows the
# number of entries in the data: a program that runs once deserves as much as a tenth of them in one that is repeated.
_EFFORTS = tuple(
    (most, (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", level)))
    for most, level in ((400_000, 0), (10_000_000, 1))
)
_REPEATS = 10
_MOST_IN_MEMORY, _SHARE_OF_MAPPINGS = 64, 0.75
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


def _is_short_of_mappings() -> bool:
    """Linux limits a process's memory mappings. A program takes about 1,000, and XLA crashes when there are no more."""
    try:
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _SHARE_OF_MAPPINGS * most
    except (OSError, ValueError):
        return False


class Program:
    """`jax.jit` for the front end. Call it inside `float64()`, with arrays by position and static arguments by keyword.

    A `hot` program runs thousands of times, and one that runs `once` spends nearly all its time compiling.
    """

    _all: ClassVar[weakref.WeakSet["Program"]] = weakref.WeakSet()

    def __init__(self, function: Callable[..., Any], hot: bool = False, once: bool = False) -> None:
        self._function, self._hot, self._once = function, hot, once
        self._started = dict[Any, Future[Any]]()  # the last used is last
        self._lock = threading.Lock()
        self._all.add(self)

    @classmethod
    def _release_all(cls) -> None:
        """Those that are needed again come back from the disk."""
        for program in list(cls._all):
            program._started = {}
        jax.clear_caches()  # which hold on to them too

    def _options(self, types: tuple[Any, ...]) -> Options:
        entries = sum(np.prod(shape) for shape, _, _ in types) / (_REPEATS if self._once else 1)
        return _HOT if self._hot else next((options for most, options in _EFFORTS if entries <= most), ())

    def _start(self, structure: Any, types: tuple[Any, ...], statics: Options) -> Future[Any]:
        """Trace here, and compile on another thread: XLA releases Python's lock, so the caller can go on."""
        if _is_short_of_mappings():
            self._release_all()
        entry = cache.CacheEntry((self._function.__qualname__, structure, types, statics))
        if (stored := entry.load()) is not None:
            loaded = Future[Any]()
            loaded.set_result(stored)
            return loaded
        arguments = structure.unflatten([jax.ShapeDtypeStruct(*each[:2], sharding=each[2]) for each in types])
        lowered = jax.jit(self._function, static_argnames=list(dict(statics))).lower(*arguments, **dict(statics))
        entry.confirm()

        def finish() -> Any:
            with float64():
                compiled = _compile(lowered, self._options(types))
            entry.store(compiled)
            return compiled

        with contextlib.closing(Workers(1, "padjax-compile")) as worker:
            return worker.submit(finish)

    def prepare(self, *arguments: Any, **statics: Any) -> Future[Any]:
        """Begin compiling for arguments of these shapes. One that failed, as for lack of memory, is tried again."""
        leaves, structure = jax.tree.flatten(arguments)
        key = (structure, tuple(map(_type_of, leaves)), tuple(statics.items()))
        with self._lock, float64():
            future = self._started.pop(key, None)
            if future is None or (future.done() and future.exception() is not None):
                future = self._start(*key)
            started = self._started
            started[key] = future
            if len(started) > _MOST_IN_MEMORY:
                del started[next(iter(started))]
            return future

    def __call__(self, *arguments: Any, **statics: Any) -> Any:
        return result_of(self.prepare(*arguments, **statics))(*arguments)
