"""One table, saved in every form that padjax reads.

Give `write` a frame of numbers and text whose names are valid in Stata and SAS. `write(frame, folder, form)` returns a
file that reads back, with no options, to the same values. The one exception is in the workbooks' last digit: openpyxl
writes 16 significant digits.
"""

import csv
import struct
from pathlib import Path

import pandas as pd


def _text(encoding="utf-8", before="", change=lambda text: text, **options):
    def save(frame, path):
        text = frame.to_csv(**{"index": False, "lineterminator": "\n", **options})
        path.write_bytes((before + change(text)).encode(encoding))

    return save


def _titled_workbook(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"About": ["Collected in spring"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Survey of households"


def _xls(frame, path):
    """Excel 2's records, which are simple enough to write without a library."""

    def record(kind, body):
        return struct.pack("<HH", kind, len(body)) + body

    parts = [record(0x09, struct.pack("<HH", 2, 0x10)), record(0x42, struct.pack("<H", 1252))]
    for row, values in enumerate([frame.columns, *frame.itertuples(index=False)]):
        for column, value in enumerate(values):
            place = struct.pack("<HH3x", row, column)
            if isinstance(value, str):
                text = value.encode("cp1252")
                parts.append(record(0x04, place + bytes([len(text)]) + text))
            elif not pd.isna(value):
                parts.append(record(0x03, place + struct.pack("<d", value)))
    path.write_bytes(b"".join(parts) + record(0x0A, b""))


def _readstat(function, **options):
    def save(frame, path):
        import pyreadstat

        getattr(pyreadstat, function)(frame, str(path), **options)

    return save


FORMS = {
    "plain.csv": _text(),
    "bom.csv": _text("utf-8-sig"),
    "utf16.txt": _text("utf-16", sep="\t", lineterminator="\r\n"),
    "utf16le.csv": _text("utf-16-le"),
    "utf16be.csv": _text("utf-16-be"),
    "cp1252.csv": _text("cp1252"),
    "tabs.tsv": _text(sep="\t"),
    "pipes.txt": _text(sep="|"),
    "semicolons.csv": _text(sep=";", decimal=","),
    "declared.csv": _text(before="sep=;\n", sep=";"),
    "titled.csv": _text(before="Survey of households\n\n"),
    "blank_rows.csv": _text(change=lambda text: text.replace("\n", "\n\n", 3) + ",,\n \n"),
    "padded.csv": _text(change=lambda text: text.replace(",", " , ")),
    "trailing.csv": _text(change=lambda text: text.replace("\n", ",\n"), quoting=csv.QUOTE_ALL),
    "mac.csv": _text(lineterminator="\r"),
    "r.csv": _text(index=True, index_label="", quoting=csv.QUOTE_NONNUMERIC),
    "plain.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "titled.xlsm": _titled_workbook,
    "old.xls": _xls,
    "plain.parquet": lambda frame, path: frame.to_parquet(path),
    "stata13.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=117),
    "stata14.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "stata10.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "spss.sav": _readstat("write_sav"),
    "spss.zsav": _readstat("write_sav", compress=True),
    "sas.xpt": _readstat("write_xport"),
}


def write(frame: pd.DataFrame, folder: Path, form: str) -> Path:
    """Save `frame` in one of `FORMS`."""
    FORMS[form](frame, folder / form)
    return folder / form
