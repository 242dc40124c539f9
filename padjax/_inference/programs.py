"""Compiling a function as thoroughly as its work deserves, in the background, and keeping the result on disk."""

import contextlib
import hashlib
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


def _code_of(lowered: jax.stages.Lowered) -> Any:
    """A user's function is traced for each analysis, since what it reads may have changed. Where the code comes out the
    same, it need not be compiled again. None if it has a callback, since the code does not show what that does.
    """
    text = lowered.as_text()
    return None if "callback" in text else (hashlib.sha256(text.encode()).digest(), lowered.out_tree)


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
        jitted = jax.jit(
            lambda *leaves: self._function(*structure.unflatten(leaves), **dict(statics)), keep_unused=entry.is_users
        )
        lowered = jitted.lower(*(jax.ShapeDtypeStruct(*each[:2], sharding=each[2]) for each in types))
        entry.confirm()
        code = _code_of(lowered) if entry.is_users else None
        if (known := self._recall(code)) is not None:
            return known

        def finish() -> Any:
            with float64():
                compiled = _compile(lowered, self._options(types))
            entry.store(compiled)
            return compiled

        with contextlib.closing(Workers(1, "padjax-compile")) as worker:
            future = worker.submit(finish)
        return future if code is None else self._remember(code, future)

    def _recall(self, key: Any) -> Future[Any] | None:
        """One that failed, as for lack of memory, is forgotten."""
        future = self._started.pop(key, None)
        if future is None or (future.done() and future.exception() is not None):
            return None
        return self._remember(key, future)

    def _remember(self, key: Any, future: Future[Any]) -> Future[Any]:
        started = self._started
        started[key] = future
        if len(started) > _MOST_IN_MEMORY:
            del started[next(iter(started))]
        return future

    def prepare(self, *arguments: Any, **statics: Any) -> Future[Any]:
        """Begin compiling for arguments of these shapes."""
        leaves, structure = jax.tree.flatten(arguments)
        key = (structure, tuple(map(_type_of, leaves)), tuple(statics.items()))
        with self._lock, float64():
            return self._recall(key) or self._remember(key, self._start(*key))

    def __call__(self, *arguments: Any, **statics: Any) -> Any:
        return result_of(self.prepare(*arguments, **statics))(*jax.tree.leaves(arguments))
