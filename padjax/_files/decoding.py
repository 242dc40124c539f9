"""The bytes of a text file, brought to one form: UTF-8 with line feeds."""

import codecs
import re

from padjax._errors import InputError
from padjax._files import limits
from padjax._files.request import FileRequest, option
from padjax._text import quote

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# The `surrogateescape` handler turns each byte that is not UTF-8 into one of these.
_STRAY = "[\udc80-\udcff]"


def load(request: FileRequest) -> bytes:
    """Read and decode the file."""
    limits.check(request.name, request.path.stat().st_size, limits.TEXT_BYTES, "bytes of text")
    data = _to_utf8(request, request.path.read_bytes()).removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        # A doubled carriage return is what a Windows line end becomes when it is translated twice.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")
    _check_lines(request, data)
    if b"\0" in data:
        # Fixed-width exports pad cells with a few zero bytes. A long run is a block lost from the disk.
        data = re.sub(rb'(?<!\0)\0{1,255}(?=[,;|\t\n"]|\Z)', b"", data)
    if b"\0" in data or len(re.findall(rb"[\x01-\x08\x0e-\x1a]", data[:2000])) > 20:
        raise InputError(
            f"{request.name} holds binary data, so it is damaged or is not a text table. "
            f"If it is text, name its encoding with {option('encoding')}."
        )
    return data


def _check_lines(request: FileRequest, data: bytes) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(f"Line {line:,} of {request.name} is longer than the limit, {limits.LINE_BYTES:,} bytes.")
        start = end + 1


def _to_utf8(request: FileRequest, data: bytes) -> bytes:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    given = request.encoding and codecs.lookup(request.encoding).name.removesuffix("-sig")
    if marked and given and not marked.startswith(given):
        raise InputError(
            f"{request.name} starts with the byte-order mark of {marked.upper()}, which contradicts "
            f"{option('encoding', request.encoding)}. Leave the option out."
        )
    if given == "utf-16":
        given = _unmarked_utf16(data) or "utf-16-le"
    encoding = marked or given or _unmarked_utf16(data)
    if encoding in (None, "utf-8") and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except UnicodeDecodeError as error:
        if encoding and (given or encoding != "utf-8"):
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"Line {line:,} of {request.name} is not valid {encoding.upper()}. "
                f"The file is damaged, or needs another {option('encoding')}."
            ) from None
    return _western(request, data).encode()


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators have a zero byte in UTF-16, always on the same side."""
    start = data[:4000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _western(request: FileRequest, data: bytes) -> str:
    """Read what is not UTF-8 as Windows-1252, unless it looks like another script."""
    text = data.decode("utf-8", "surrogateescape")
    # Western words have an accent here and there. Other scripts give long runs, or bytes that the code page lacks.
    foreign = re.search(f"{_STRAY}{{4}}|[\udc81\udc8d\udc8f\udc90\udc9d]|{_STRAY}[^\0-\x7f\udc80-\udcff]", text)
    first = foreign or re.search(_STRAY, text)
    position = first.start() if first else 0
    line = text.count("\n", 0, position) + 1
    text = re.sub(_STRAY, lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    sample = quote(text[max(position - 12, 0) : position].rpartition("\n")[2] + text[position:][:12].partition("\n")[0])
    if foreign:
        raise InputError(
            f"{request.name} is not in UTF-8, and does not look like Windows-1252: line {line:,} would read {sample}. "
            f"Name its encoding with {option('encoding')}, such as cp1251, cp932, gbk or mac-roman."
        )
    request.note(
        f"Text in {request.name} that is not UTF-8 was read as Windows-1252, as in {sample} on line {line:,}. "
        f"If that looks wrong, set {option('encoding')}."
    )
    return text
