"""The command line's compilation cache.

JAX's own cache is keyed by the traced program, and tracing takes longer than the rest of a repeated run. This one is
keyed by shapes, settings and the source code, so a hit traces nothing. An entry is machine code: whoever can write
one can run code, so the folder must be private to the user. Without such a folder everything still works.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from padjax._errors import InputError
from padjax._output import write_whole

_MOST_ENTRIES = 200
_folder: Path | None = None


def enable(folder: Path) -> bool:
    """Keep compiled programs in `folder` from now on, if it is private to this user or can be made so."""
    global _folder
    _folder = None
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            _folder = folder
    return _folder is not None


def _is_private(found: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows guards a user's own folders by other means
        return True
    return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _environment() -> str:
    """All that compiled code depends on besides its arguments."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    devices = [device.device_kind for device in jax.local_devices()]
    libraries = (sys.version, jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"))
    return repr((source.hexdigest(), processor, os.cpu_count(), devices, libraries))


def _load(path: Path) -> Any:
    with open(path, "rb") as file:
        if not _is_private(os.fstat(file.fileno())):
            raise PermissionError(path)
        digest, body = file.read(32), file.read()
    if hashlib.sha256(body).digest() != digest:
        raise ValueError(f"{path} is damaged")
    path.touch()
    return serialize_executable.deserialize_and_load(*pickle.loads(body))


def _store(path: Path, compiled: Any) -> None:
    body = pickle.dumps(serialize_executable.serialize(compiled))
    path.unlink(missing_ok=True)
    write_whole(path, hashlib.sha256(body).digest() + body, mode=0o600)
    for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_MOST_ENTRIES]:
        old.unlink(missing_ok=True)


def fetch(key: Any, compile_afresh: Callable[[], Any]) -> Any:
    """The stored program for `key`, or a fresh one. The key must name only padjax's own functions."""
    if _folder is None or jax.local_device_count() > 1:
        return compile_afresh()
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", repr(key)) + _environment()
    path = _folder / f"{hashlib.sha256(text.encode()).hexdigest()}.program"
    with contextlib.suppress(OSError, ValueError, jax.errors.JaxRuntimeError):
        return _load(path)
    compiled = compile_afresh()
    with contextlib.suppress(OSError, ValueError, InputError, jax.errors.JaxRuntimeError):
        _store(path, compiled)
    return compiled
