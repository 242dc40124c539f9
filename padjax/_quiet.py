"""Ignoring a library's warnings for a while, without touching the caller's filters."""

import contextlib
import re
import threading
import warnings
from collections.abc import Iterator
from typing import Any


class _OwnThread:
    """Stands in a filter for a message's pattern, and matches only in the thread that made it."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread and self._pattern.match(message) is not None


@contextlib.contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore this thread's warnings whose message and module begin with these patterns.

    `warnings.catch_warnings` swaps the whole process's filters, so two threads in it can leave one's behind for good.
    """
    pattern = _OwnThread(message)
    entry: Any = ("ignore", pattern, Warning, re.compile(module), 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None  # in case another thread has saved a copy of the filters
        current: Any = warnings.filters
        for held in (filters, current):
            with contextlib.suppress(ValueError):
                held.remove(entry)
