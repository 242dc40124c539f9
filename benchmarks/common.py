"""What the benchmarks share: timing, the machine's description, and Markdown tables."""

import contextlib
import os
import platform
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np


def machine() -> str:
    processor = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).split(":")[1].strip()
    devices = f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}"
    versions = f"Python {platform.python_version()}, JAX {jax.__version__}, NumPy {np.__version__}"
    return f"{processor}, {os.cpu_count()} cores; JAX devices: {devices}; {versions}"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def medians(contenders: Mapping[str, Callable[[], Any]], runs: int) -> dict[str, float]:
    """Median seconds of each. They take turns, so that a change in the machine's load falls on all alike."""
    rounds = [{name: timed(work)[0] for name, work in contenders.items()} for _ in range(runs)]
    return {name: float(np.median([times[name] for times in rounds])) for name in contenders}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as it comes."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
