"""The sizes past which input is refused at once, before any large array is made."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from padjax._errors import InputError

MOST_COLUMNS = 500
MOST_BASIS_COLUMNS = 1_000
MOST_CELLS = 250_000_000  # 2 GB as float64; a fit needs several times that
MOST_SUBGROUPS = 200
MOST_ARMS = 20


def check_size(what: str, rows: int, columns: int, most: int = MOST_COLUMNS) -> None:
    if columns > most:
        raise InputError(
            f"The {what} would have {columns:,} columns, and the limit is {most:,}. Use fewer terms, or merge levels."
        )
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"The {what} would have {rows:,} rows of {columns:,} columns, and the limit is {MOST_CELLS:,} cells. "
            "Use fewer terms, or a random sample of the rows."
        )
    _check_memory(rows, columns)


def _container_limits(root: Path) -> Iterator[int]:
    """The memory limit of this process's control group and of each group above it, in cgroup v2 and v1."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = (controllers, "memory.limit_in_bytes") if controllers else ("", "memory.max")
        # Inside a container the group's own folder is often mounted as the top one.
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                yield int((root / "sys/fs/cgroup" / mount / folder / name).read_text())


def _memory(root: Path = Path("/")) -> float:
    """The bytes that the host, or the container if it allows fewer, gives this process."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows does not say
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):  # only Linux has control groups
        limits.extend(_container_limits(root))
    return min(limits)


def _check_memory(rows: int, columns: int) -> None:
    """Refuse a fit that cannot fit in this machine's memory, rather than let the system kill the process."""
    needed = 8 * rows * (6 * columns + 60)  # a low estimate, from measured peaks
    if needed > (memory := _memory()):
        raise InputError(
            f"{rows:,} rows of {columns:,} columns need over {needed / 1e9:,.1f} GB, and the limit is the "
            f"{memory / 1e9:,.1f} GB of memory that this machine or container has. "
            "Use fewer terms, or a random sample of the rows."
        )
