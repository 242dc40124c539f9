"""Compressed files, unpacked to a temporary one so that every reader can take them."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from padjax._errors import InputError
from padjax._files import limits
from padjax._files.request import FileRequest
from padjax._text import count, listing

_STREAMS: dict[str, Any] = {".gz": gzip.open, ".tgz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
EXTENSIONS = (*_STREAMS, ".zst", ".zip", ".tar")


def unpack(request: FileRequest, stack: ExitStack, most_bytes: int) -> None:
    """Point the request at the file inside. Sizes are counted as they come, since few formats declare theirs."""
    limit = min(most_bytes, max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * request.path.stat().st_size))
    for _ in range(2):  # as in .tar.gz
        if request.path.suffix.lower() not in EXTENSIONS:
            return
        name, source = _open(request, stack)
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        request.path = Path(folder, "data" + (Path(name).suffix or ".csv"))
        with source, request.path.open("wb") as copy:
            while block := source.read(2**20):
                size = copy.tell() + len(block)
                limits.check(request.name, size, limit, "bytes or more when unpacked", "Unpack it, or save an extract.")
                copy.write(block)


def _open(request: FileRequest, stack: ExitStack) -> tuple[str, Any]:
    path, suffix = request.path, request.path.suffix.lower()
    if suffix in _STREAMS:
        return "data.tar" if suffix == ".tgz" else path.stem, _STREAMS[suffix](path)
    if suffix == ".zst":
        return path.stem, request.library("pyarrow", "parquet").input_stream(str(path), compression="zstd")
    if suffix == ".zip":
        archive = stack.enter_context(zipfile.ZipFile(path))
        name = _only_file(request, [entry.filename for entry in archive.infolist() if not entry.is_dir()])
        return name, archive.open(name)
    tape = stack.enter_context(tarfile.TarFile(path))
    name = _only_file(request, [entry.name for entry in tape if entry.isfile()])
    return name, tape.extractfile(name)


def _only_file(request: FileRequest, names: list[str]) -> str:
    names = [name for name in names if not Path(name).name.startswith(".")]  # macOS adds hidden files
    if len(names) != 1:
        raise InputError(f"{request.name} holds {count(len(names), 'file')}, not one. Unpack it: {listing(names)}")
    return names[0]
