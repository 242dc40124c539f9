"""Running numbered items in chunks, on this machine's cores and devices or on a Dask cluster."""

import collections
import functools
import itertools
import os
import threading
import uuid
from collections.abc import Callable, Generator
from typing import Any

import jax
import numpy as np

from padjax._engine.arrays import float64
from padjax._engine.batching import place
from padjax._inference.workers import Workers, result_of
from padjax._quiet import ignoring

Work = Callable[[Any, np.ndarray], Any]
"""From shared arrays and item numbers to arrays with one row per item."""

Chunks = Generator[tuple[np.ndarray, Any], None, None]

_MOST_THREADS = 8


def on_a_worker(client: Any, function: Callable[..., int], *arguments: Any) -> int:
    """Call a function where the chunks will run, since their size depends on the device."""
    return function(*arguments) if client is None else client.submit(function, *arguments, pure=False).result()


def _run(work: Work, shared: Any, numbers: np.ndarray, size: int) -> Any:
    # A short last chunk is padded, so that it reuses the compiled program.
    with float64():
        results = jax.device_get(work(shared, np.pad(numbers, (0, size - len(numbers)), mode="edge")))
    return jax.tree.map(lambda result: result[: len(numbers)], results)


def cores() -> int:
    """How many chunks run at once. XLA spreads a small operation badly, so on a CPU each core takes whole ones."""
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _MOST_THREADS)


def _locally(work: Work, shared: Any, chunks: list[np.ndarray], size: int) -> Chunks:
    with float64():
        shared = place(shared)
    threads, waiting = cores(), iter(chunks)
    workers = Workers(threads, "padjax-chunks")

    def submit(count: int) -> list[Any]:
        taken = itertools.islice(waiting, count)
        return [(chunk, workers.submit(functools.partial(_run, work, shared, chunk, size))) for chunk in taken]

    try:
        running = collections.deque(submit(2 * threads))
        while running:
            chunk, future = running.popleft()
            yield chunk, result_of(future)
            running.extend(submit(1))
    finally:
        workers.cancel()


class _Parcel:
    """Work and its data as bytes. It travels between workers as bytes, and each opens it once."""

    _lock = threading.Lock()

    def __init__(self, payload: bytes) -> None:
        self.payload = payload

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return _Parcel, (self.payload,)

    def __sizeof__(self) -> int:
        return len(self.payload)

    @functools.cached_property
    def _contents(self) -> tuple[Work, Any]:
        import cloudpickle

        work, shared = cloudpickle.loads(self.payload)
        with float64():
            return work, place(shared)

    def run(self, numbers: np.ndarray, size: int) -> Any:
        with self._lock:
            contents = self._contents
        return _run(*contents, numbers, size)


def _on_cluster(work: Work, shared: Any, chunks: list[np.ndarray], size: int, client: Any) -> Chunks:
    import cloudpickle
    from distributed import as_completed

    payload = cloudpickle.dumps((work, jax.device_get(shared)))
    # Scattered data dies with the workers that hold it. As a task, the scheduler can always make it again.
    with ignoring("Sending large graph"):
        parcel = client.submit(_Parcel, payload, key=f"padjax-data-{uuid.uuid4().hex}")
    futures = {client.submit(_Parcel.run, parcel, chunk, size, pure=False): chunk for chunk in chunks}
    try:
        for future in as_completed(futures, loop=client.loop):
            yield futures[future], future.result()
    finally:
        client.cancel([parcel, *futures])


def run_chunks(work: Work, shared: Any, numbers: np.ndarray, size: int, client: Any = None) -> Chunks:
    """Yield each chunk's item numbers and results, in any order. Close the iterator to stop early."""
    chunks = [numbers[start : start + size] for start in range(0, len(numbers), size)]
    return _locally(work, shared, chunks, size) if client is None else _on_cluster(work, shared, chunks, size, client)
