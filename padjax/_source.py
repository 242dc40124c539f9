"""Which source code this process runs.

Modules load on first use, and an upgrade or an editor can change their files at any time. So the files' sizes and times
are noted when padjax is imported, which is quick. While those hold, every module came from the files as they are.
"""

import functools
import os
from collections.abc import Iterator

_PACKAGE = os.path.dirname(os.path.abspath(__file__))

Stamps = dict[str, tuple[int, int, int]]


def _modules(folder: str) -> Iterator[os.DirEntry[str]]:
    """Only what Python could import, and so not an editor's lock file such as `.#name.py`."""
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.endswith(".py") and entry.name.removesuffix(".py").isidentifier():
                yield entry
            elif entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
                yield from _modules(entry.path)


def _stamps() -> Stamps:
    """Empty if the files cannot be listed, as in a zip archive."""
    try:
        found = {entry.path: entry.stat() for entry in _modules(_PACKAGE)}
    except OSError:
        return {}
    return {path: (file.st_size, file.st_mtime_ns, file.st_ctime_ns) for path, file in found.items()}


_AT_IMPORT = _stamps()


@functools.cache
def _digest() -> str:
    import hashlib  # here, since it would slow the import of padjax

    digest = hashlib.sha256()
    for path in sorted(_AT_IMPORT):
        with open(path, "rb") as file:
            digest.update(os.path.relpath(path, _PACKAGE).encode() + hashlib.sha256(file.read()).digest())
    return digest.hexdigest()


def fingerprint() -> str | None:
    """A hash of the code that was imported, or None if the files can no longer tell what that was."""
    try:
        digest = _digest()  # first, so that a change while it reads is seen below
    except OSError:
        return None
    return digest if _AT_IMPORT and _stamps() == _AT_IMPORT else None
