"""Threads that Ctrl-C does not wait for.

XLA cannot be stopped while it compiles, and Python waits for a `ThreadPoolExecutor` even after an interrupt.
"""

import atexit
import contextlib
import gc
import io
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from typing import Any

_SPELL_SECONDS = 0.1

_running: set[Future[Any]] = set()


class Workers:
    """Runs tasks in the order given. Once one has failed, those that have not begun fail with its error."""

    def __init__(self, threads: int, name: str) -> None:
        self._tasks = queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]()
        self._threads = threads
        self._failure: BaseException | None = None
        for _ in range(threads):
            threading.Thread(target=self._work, name=name, daemon=True).start()

    def _work(self) -> None:
        for future, task in iter(self._tasks.get, None):
            if self._failure is not None:
                future.set_exception(self._failure)
                continue
            _running.add(future)
            try:
                future.set_result(task())
            except BaseException as error:  # the caller is waiting to raise it
                self._failure = error
                future.set_exception(error)
            finally:
                _running.discard(future)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        future = Future[Any]()
        self._tasks.put((future, task))
        return future

    def close(self) -> None:
        """Let the threads end once they have no task left. It does not wait for them."""
        for _ in range(self._threads):
            self._tasks.put(None)

    def cancel(self) -> None:
        """The same, without the tasks that have not begun."""
        self._failure = CancelledError()
        self.close()


def result_of(future: Future[Any]) -> Any:
    """Wait in short spells, since Ctrl-C does not end a wait without limit on Windows, or once Polars is imported."""
    while not future.done():
        wait([future], _SPELL_SECONDS)
    return future.result()


def _unfinished() -> list[Future[Any]]:
    return [future for future in _running.copy() if not future.done()]


class _Ending:
    """Ends the process as Python does after Ctrl-C, but without unloading modules, which would crash a thread in XLA.

    Python drops this object once every exit handler has run, so none of the user's is skipped.
    """

    is_due = False

    def __del__(self) -> None:
        if not self.is_due or not _unfinished():
            return
        for file in (item for item in gc.get_objects() if issubclass(type(item), io.IOBase)):
            with contextlib.suppress(Exception):  # it may be closed, or its reader gone
                file.flush()
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)


def _at_exit(ending: _Ending) -> None:
    """Wait for the tasks that have begun, unless Ctrl-C is what ends the script."""
    ending.is_due = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1")
    try:
        while not ending.is_due and (unfinished := _unfinished()):
            wait(unfinished, _SPELL_SECONDS)
    except KeyboardInterrupt:
        ending.is_due = True


atexit.register(_at_exit, _Ending())
if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=_running.clear)
