"""Which format a file is in, judged by its extension and confirmed by its first bytes."""

import re
import stat
from dataclasses import dataclass
from pathlib import Path

from padjax._errors import InputError
from padjax._files import archives, limits
from padjax._files.request import FileRequest, option
from padjax._text import join, printable


@dataclass(frozen=True)
class Format:
    """A file format, with the options that apply to it besides `columns` and `na_values`."""

    title: str
    extensions: tuple[str, ...]
    signature: bytes | None
    options: tuple[str, ...] = ()


_SHEET_OPTIONS = ("decimal", "header_row", "sheet")
_TEXT_OPTIONS = ("encoding", "separator", "decimal", "header_row")

TEXT = Format("a text table", (".csv", ".tsv", ".txt", ".tab", ".dat"), None, _TEXT_OPTIONS)
XLSX = Format("an Excel workbook", (".xlsx", ".xlsm"), rb"PK\x03\x04", _SHEET_OPTIONS)
XLS = Format("an Excel 97-2003 workbook", (".xls",), rb"\xd0\xcf\x11\xe0|\x09[\0\2\4\x08][\4-\x10]\0", _SHEET_OPTIONS)
PARQUET = Format("a Parquet file", (".parquet", ".pq"), rb"PAR1[\0-\x1f]")
STATA = Format("a Stata file", (".dta",), rb"<stata_dta>|[\x66-\x73][\0-\2]\x01")
SPSS = Format("an SPSS file", (".sav", ".zsav"), rb"\$FL[23]", ("encoding",))
SAS = Format("a SAS data set", (".sas7bdat",), rb"\0{12}\xc2\xea\x81\x60", ("encoding",))
XPORT = Format("a SAS transport file", (".xpt",), rb"HEADER RECORD\*{7}LIB", ("encoding",))
FORMATS = (TEXT, XLSX, XLS, PARQUET, STATA, SPSS, SAS, XPORT)

_FOREIGN = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, but not named so. Unpack it",
    rb"%PDF-": "a PDF document. Export the data as CSV",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML. Download or export the data as CSV",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON. Export the data as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS reads. Export the data with the XPORT engine",
}


def named(path: Path) -> Format | None:
    """The format that a name claims. A compressed file that claims none most often holds text."""
    suffix = path.suffix.lower()
    if suffix in archives.EXTENSIONS:
        return named(Path(path.stem)) or TEXT
    return next((form for form in FORMATS if suffix in form.extensions), None)


def identify(request: FileRequest) -> Format:
    """The format of the unpacked file, once it is known to be what it claims and to suit the options."""
    start = first_bytes(request)
    for signature, what in _FOREIGN.items():
        if re.match(signature, start):
            raise InputError(f"{request.name} is {what}.")
    claimed = named(request.path)
    if claimed is None:
        known = join((extension for form in FORMATS for extension in form.extensions), 20)
        raise InputError(f"The extension of {request.name} is not one that padjax reads: {known}.")
    found = next((form for form in FORMATS if form.signature and re.match(form.signature, start)), TEXT)
    if found is TEXT and claimed is not TEXT:
        raise InputError(
            f"{request.name} is not {claimed.title}: it is damaged or has the wrong extension. "
            "If it holds text, rename it to end in .csv."
        )
    if found is not claimed:
        other = {XLSX: " or another zip archive", XLS: " or a workbook with a password"}.get(found, "")
        raise InputError(
            f"{request.name} has the wrong extension: it looks like {found.title}{other}. "
            f"Rename it to end in {found.extensions[0]}, or save it again."
        )
    for name in ("encoding", "separator", "decimal", "header_row", "sheet"):
        if getattr(request, name) is not None and name not in found.options:
            raise InputError(f"{option(name)} does not apply to {request.name}, which is {found.title}. Leave it out.")
    return found


def first_bytes(request: FileRequest) -> bytes:
    """The start of the file, or the reason why it cannot be opened."""
    shown = f"'{printable(request.path)}'"
    try:
        status = request.path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{shown} is a directory. Name a file in it.")
        # Opening a pipe would wait for a writer, and readers need to go through the file twice.
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{shown} is a pipe or a device. Save the data to a file.")
        if not status.st_size:
            raise InputError(f"{request.name} is empty.")
        limits.check(request.name, status.st_size, limits.FILE_BYTES, "bytes")
        with request.path.open("rb") as file:
            return file.read(256)
    except FileNotFoundError:
        raise InputError(f"The file {shown} does not exist.") from None
    except OSError as error:
        raise InputError(f"The file {shown} cannot be opened: {error.strerror}.") from error
