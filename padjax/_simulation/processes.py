"""Processes for work that is mostly Python's, in which threads would only take turns.

loky starts them afresh without importing the user's script, so that needs no `if __name__ == "__main__"`.
"""

import atexit
import functools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

from padjax._inference.chunks import cores
from padjax._inference.workers import result_of

T = TypeVar("T")

_IDLE_SECONDS = 60  # after which a process ends and gives its memory back
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_lock = threading.Lock()


def can_start() -> bool:
    """Not where the user already runs this in a process of a pool, whose other processes have the other cores."""
    return cores() > 1 and multiprocessing.current_process().name == "MainProcess"


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@functools.lru_cache(maxsize=1)
def _pool(cache_folder: str | None) -> Any:
    """A process reads its cache's folder from the environment in which it starts."""
    from loky import ProcessPoolExecutor

    environment = _ONE_THREAD | {"JAX_PLATFORMS": "cpu"}
    return ProcessPoolExecutor(
        cores(), timeout=_IDLE_SECONDS, initializer=_serve, initargs=(os.getpid(),), env=environment
    )


atexit.register(_pool.cache_clear)  # loky complains of a pool that outlives its own module


def elsewhere(function: Callable[..., T], *arguments: Any) -> T:
    """The function's result from another process, or from this one if that cannot start or is lost."""
    try:
        with _lock:
            future = _pool(os.environ.get("PADJAX_CACHE_DIR")).submit(function, *arguments)
        return result_of(future)
    except (BrokenExecutor, OSError):
        return function(*arguments)
