"""Writing a file whole or not at all."""

import os
import uuid
from pathlib import Path

from padjax._errors import InputError
from padjax._text import printable


def write_whole(path: str | os.PathLike[str], content: bytes, mode: int = 0o666) -> None:
    """Write beside `path` and rename, so that a crash or a full disk leaves the old file as it was."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {printable(path)}: it is not a regular file.")
    partial = target.with_name(f".padjax-{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode & 0o777)
        partial.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {printable(path)}: {error.strerror or error}.") from error
    finally:
        if partial.exists():
            partial.unlink()
