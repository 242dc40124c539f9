"""SPSS and SAS files, through pyreadstat."""

import codecs
import mmap
import re
from typing import Any

import pandas as pd

from padjax._errors import InputError
from padjax._files import dates, formats, labels, limits
from padjax._files.request import FileRequest, option
from padjax._text import count, quote

# iconv holds back each text's last letter in these code pages, in case an accent follows, and ReadStat loses it.
_HELD_BACK = ("WINDOWS-1255", "WINDOWS-1258", "CP1255", "CP1258")


class _Decoder:
    """Has ReadStat pass text on byte for byte, as Latin-1, wherever Python should do the decoding."""

    def __init__(self, encoding: str | None) -> None:
        self.codec = encoding and codecs.lookup(encoding).name.removesuffix("-sig")
        self.iconv = self.codec and ("UTF-8" if self.codec == "utf-8" else "ISO-8859-1")

    def __call__(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self(key): self(item) for key, item in value.items()}
        if self.codec and self.iconv != "UTF-8" and isinstance(value, str):
            return value.encode("latin-1").decode(self.codec)
        return value


def read(request: FileRequest, form: formats.Format) -> pd.DataFrame:
    library = request.library("pyreadstat", "stats")
    load = {formats.SPSS: library.read_sav, formats.SAS: library.read_sas7bdat, formats.XPORT: library.read_xport}[form]
    if form is formats.XPORT:
        _check_transport(request)
    try:
        return _read(request, form, library, load)
    except (library.ReadstatError, UnicodeDecodeError) as error:
        if not isinstance(error, UnicodeDecodeError) and not re.search("encoding|character set", str(error)):
            raise
        raise InputError(
            f"The text in {request.name} cannot be decoded. Name its encoding with {option('encoding')}, "
            "such as windows-1252."
        ) from error


def _read(request: FileRequest, form: formats.Format, library: Any, load: Any) -> pd.DataFrame:
    path = str(request.path)
    # The definitions of missing codes are reported only when the codes would be kept.
    keep_codes = {"user_missing": True} if form is formats.SPSS else {}
    decode = _Decoder(request.encoding)
    _, meta = load(path, metadataonly=True, encoding=decode.iconv, **keep_codes)
    if not request.encoding and str(meta.file_encoding).upper() in _HELD_BACK:
        decode = _Decoder(meta.file_encoding)
        _, meta = load(path, metadataonly=True, encoding=decode.iconv, **keep_codes)
    names = meta.column_names
    chosen = request.select([decode(name or "") for name in names])
    if not request.header:
        raise InputError(f"{request.name} is damaged or empty: it has no variables.")
    # A transport file declares no row count, but it is not compressed, so its size gives one.
    row_bytes = max(sum(meta.variable_storage_width.values()), 1)
    rows = request.path.stat().st_size // row_bytes if form is formats.XPORT else meta.number_rows or 0
    limits.check_shape(request.name, rows, len(chosen))
    if form is formats.SPSS:
        _check_spss_size(request, rows, len(names))
    wanted = [names[position] for position in chosen.values()]
    frame, _ = load(path, usecols=wanted or names[:1], encoding=decode.iconv, disable_datetime_conversion=True)
    if form is not formats.XPORT and len(frame) < rows:
        raise InputError(f"{request.name} is damaged: it declares {count(rows, 'row')} and holds {len(frame):,}.")
    limits.check_shape(request.name, len(frame), len(chosen))
    styles = {name: _format_name(meta.original_variable_types.get(name) or "") for name in wanted}
    spss = form is formats.SPSS
    value_labels = meta.variable_value_labels if spss else _sas_labels(request, library, styles, decode.iconv)
    columns = {}
    for name, stored in zip(chosen, wanted, strict=True):
        values = frame[stored] if frame[stored].dtype.kind in "if" or not decode.codec else frame[stored].map(decode)
        values = dates.convert(request, name, values, dates.SPSS if spss else dates.SAS, styles[stored])
        columns[name] = labels.finish(request, name, values, decode(value_labels.get(stored)))
        if stored in meta.missing_ranges and frame[stored].isna().any():
            request.note(
                f"Column {quote(name)} has missing codes defined in the file, which were read as missing.", name
            )
    return request.frame(columns, len(frame))


def _check_spss_size(request: FileRequest, rows: int, columns: int) -> None:
    with request.path.open("rb") as file:
        # SPSS's own compression needs a byte a cell, and zlib shrinks that at most about a thousandfold.
        cells_per_byte = 1100 if file.read(4) == b"$FL3" else 1
    if rows * columns > cells_per_byte * request.path.stat().st_size:
        raise InputError(f"{request.name} is damaged: it is too short for the {rows:,} rows that it declares.")


def _check_transport(request: FileRequest) -> None:
    """Catch what ReadStat would pass in silence: a cut file, and a second data set read as rows of the first."""
    if request.path.stat().st_size % 80:
        raise InputError(f"{request.name} is damaged: it ends in the middle of a record. Copy or save it again.")
    member = b"HEADER RECORD*******MEMB"
    with request.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data.find(member, data.find(member) + 1) >= 0:
            raise InputError(f"{request.name} holds several data sets. Export one to a file of its own.")


def _sas_labels(request: FileRequest, library: Any, used: dict[str, str], encoding: str | None) -> dict[str, Any]:
    """SAS keeps value labels in a catalog beside the data, under the name of each variable's format."""
    places = (request.given.with_suffix(".sas7bcat"), request.given.with_name("formats.sas7bcat"))
    catalog = next((place for place in places if place.is_file()), None)
    if catalog is None or not any(used.values()):
        return {}
    try:
        _, found = library.read_sas7bcat(str(catalog), encoding=encoding)
    except (library.ReadstatError, UnicodeDecodeError) as error:
        raise InputError(
            f"The catalog {quote(catalog.name)}, which holds the value labels of {request.name}, cannot be read. "
            f"Set {option('encoding')}, or move the catalog away to use the codes."
        ) from error
    sets = {_format_name(title): codes for title, codes in found.value_labels.items()}
    return {name: sets[title] for name, title in used.items() if title in sets}


def _format_name(title: str) -> str:
    """`SEXF`, whether it is written `sexf`, `SEXF.` or with a width, `SEXF8.`."""
    return title.rstrip("0123456789.").upper()
