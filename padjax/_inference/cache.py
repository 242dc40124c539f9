"""The compilation cache on disk.

JAX's own cache is keyed by the traced program, and tracing takes longer than the rest of a repeated run. This one is
keyed by shapes, settings and the code that was imported, so a hit traces nothing. An entry is machine code: whoever can
write one can run code, so the folder must be private to the user. Without such a folder everything still works.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from padjax import _source
from padjax._engine.families import FAMILIES
from padjax._output import write_whole
from padjax._version import __version__

_MOST_ENTRIES = 200
# These change a program or its rounding, and an environment variable can set each.
_JAX_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_disable_most_optimizations",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
)


def _is_private(found: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows guards a user's own folders by other means
        return True
    return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _make_private(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _is_private(folder.stat())
    except OSError:
        return False


def chosen_folder() -> Path | None:
    """`PADJAX_CACHE_DIR`, or else the user's cache folder. An empty value turns the cache off."""
    chosen = os.environ.get("PADJAX_CACHE_DIR")
    if chosen is None:
        from platformdirs import user_cache_path

        return user_cache_path("padjax", appauthor=False)
    return Path(os.path.expanduser(chosen)) if chosen else None


def usable_folder() -> Path | None:
    """The chosen folder, if it is private to this user or can be made so."""
    folder = chosen_folder()
    return folder if folder is not None and _make_private(folder) else None


@functools.cache
def _machine() -> str:
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    devices = [(device.device_kind, device.client.platform_version) for device in jax.local_devices()]
    return repr((processor, os.cpu_count(), devices, os.environ.get("XLA_FLAGS")))


def _versions() -> tuple[str, ...]:
    """Of the libraries in memory, whatever is now installed. jaxopt is slow to import, so it may not be there yet."""
    jaxopt = getattr(sys.modules.get("jaxopt"), "__version__", None) or importlib.metadata.version("jaxopt")
    return __version__, sys.version, jax.__version__, jaxlib.__version__, np.__version__, jaxopt


def _entry_name(key: Any) -> str | None:
    """None if the code is unknown, or the key holds a user's function, whose name says nothing of what it computes."""
    text, source = repr(key), _source.fingerprint()
    for name, family in FAMILIES.items():
        text = text.replace(repr(family), name)
    if source is None or "Family(" in text or " at 0x" in text:
        return None
    settings = [jax.config.values.get(name) for name in _JAX_SETTINGS]
    return hashlib.sha256(repr((text, settings, source, _versions(), _machine())).encode()).hexdigest() + ".program"


def _prune(folder: Path, pattern: str, keep: int) -> None:
    with contextlib.suppress(OSError):
        for old in sorted(folder.glob(pattern), key=os.path.getmtime, reverse=True)[keep:]:
            old.unlink(missing_ok=True)


class CacheEntry:
    """The place of one program. The key's `repr` must show all that shapes the program.

    Unpickling and XLA can raise nearly anything, and no fault of the cache is a reason to lose the analysis. Entries
    are replaced whole and checked on loading, so processes can share the folder.
    """

    def __init__(self, key: Any) -> None:
        self._key, self._path = key, None
        with contextlib.suppress(Exception):
            folder = usable_folder() if jax.local_device_count() == 1 else None
            name = folder and _entry_name(key)
            self._path = folder / name if folder and name else None

    def load(self) -> Any:
        """The program, or None if it is absent, open to others or damaged."""
        if (path := self._path) is None:
            return None
        with contextlib.suppress(Exception), open(path, "rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            digest, body = file.read(32), file.read()
            if hashlib.sha256(path.name.encode() + body).digest() == digest:
                with contextlib.suppress(OSError):
                    os.utime(path)  # so that pruning spares it
                return serialize_executable.deserialize_and_load(*pickle.loads(body))
        return None

    def confirm(self) -> None:
        """Call it after tracing, which imports modules: if their files have changed, the name is another program's."""
        if CacheEntry(self._key)._path != self._path:
            self._path = None

    def store(self, compiled: Any) -> None:
        if (path := self._path) is None:
            return
        with contextlib.suppress(Exception):
            body = pickle.dumps(serialize_executable.serialize(compiled))
            path.unlink(missing_ok=True)  # or the new entry would inherit the old one's permissions
            write_whole(path, hashlib.sha256(path.name.encode() + body).digest() + body, mode=0o600)
            _prune(path.parent, "[0-9a-f]" * 64 + ".program", _MOST_ENTRIES)


def _remove_damaged(folder: Path) -> None:
    """JAX writes its entries in place. It never replaces one that was cut short, and warns of it in every run."""
    with contextlib.suppress(ImportError, OSError):
        from jax._src.compilation_cache import decompress_executable

        marker = folder.with_suffix(".checked")  # so that each entry is read only once
        last_checked = marker.stat().st_mtime if marker.exists() else 0.0
        marker.touch(0o600)
        for entry in (entry for entry in folder.glob("*-cache") if entry.stat().st_mtime >= last_checked):
            try:
                decompress_executable(entry.read_bytes())
            except Exception:  # each library of compression has its own
                entry.unlink(missing_ok=True)


@contextlib.contextmanager
def for_jit() -> Iterator[None]:
    """Keep the programs of plain `jax.jit` too, in a subfolder. It sets JAX's own cache, so only commands use it."""
    if (parent := usable_folder()) is None or not _make_private(folder := parent / "jit"):
        yield
        return
    from jax.experimental.compilation_cache import compilation_cache

    def configure(settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    wanted = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0.0}
    before = {name: jax.config.values[name] for name in wanted}
    _remove_damaged(folder)
    configure(wanted)
    try:
        yield
    finally:
        configure(before)
        _prune(folder, "*-cache", _MOST_ENTRIES)
