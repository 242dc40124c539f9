"""Oversized files are refused at once, in a process that has little memory to spare."""

import json
import struct
import subprocess
import sys
import zipfile

import file_forms
import pandas as pd
import pytest

from padjax._files import limits

FRAME = pd.DataFrame({"x": [1.5, 2.5], "y": [3.5, 4.5], "z": [0.5, 0.25]})
CAPPED = """
import json, resource, sys
import openpyxl, pyarrow.parquet, pyreadstat
from padjax import InputError
from padjax._files import read

with open("/proc/self/status") as status:
    used = next(int(line.split()[1]) for line in status if line.startswith("VmData")) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 300 * 2**20,) * 2)
messages = []
for path in sys.argv[1:]:
    try:
        messages.append(str(read(path).shape))
    except InputError as error:
        messages.append(str(error))
print(json.dumps(messages))
"""


def sparse(path, size):
    with path.open("wb") as file:
        file.write(b"x,y\n")
        file.truncate(size)
    return path


def written(path, data):
    path.write_bytes(data)
    return path


def edited_workbook(path, old, new):
    source = file_forms.write(FRAME, path.parent, "plain.xlsx")
    with zipfile.ZipFile(source) as original, zipfile.ZipFile(path, "w") as copy:
        for name in original.namelist():
            copy.writestr(name, original.read(name).replace(old, new))
    return path


def patched(path, form, marker, offset, new):
    data = file_forms.write(FRAME, path.parent, form).read_bytes()
    start = data.index(marker) + offset
    return written(path, data[:start] + new + data[start + len(new) :])


def parquet_with_rows(path):
    """The footer holds the row count as a varint, after the field header 0x16."""
    data = file_forms.write(FRAME, path.parent, "plain.parquet").read_bytes()
    start = len(data) - 8 - struct.unpack("<I", data[-8:-4])[0]
    footer = data[start:-8].replace(b"\x16\x04\x19", b"\x16\x80\x80\x80\x80\x20\x19", 1)
    return written(path, data[:start] + footer + struct.pack("<I", len(footer)) + b"PAR1")


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_limits_under_a_memory_cap(tmp_path):
    billion, million = struct.pack("<I", 10**9), struct.pack("<I", 50 * 10**6)
    wide = ",".join(f"x{index}" for index in range(10_000)).encode() + b"\n"
    cases = {
        sparse(tmp_path / "huge.dta", limits.FILE_BYTES + 1): "bytes, and the limit",
        sparse(tmp_path / "huge.csv", limits.TEXT_BYTES + 1): "bytes of text, and the limit",
        sparse(tmp_path / "large.csv", 10**9): "does not fit in memory",
        written(tmp_path / "line.csv", b"x\n" + b"1" * (limits.LINE_BYTES + 1)): "Line 2",
        written(tmp_path / "cell.csv", b'x,y\n1,"' + b"a" * 200_000): "cell longer than the limit",
        written(tmp_path / "wide.csv", b"x," * 10**6 + b"\n"): "columns, and the limit",
        written(tmp_path / "cells.csv", wide + b"1\n" * 30_000): "cells to read, and the limit",
        edited_workbook(tmp_path / "range.xlsx", b"A1:C3", b"A1:XFD1048576"): "declared range",
        edited_workbook(tmp_path / "row.xlsx", b'<row r="3"', b'<row r="2000000000"'): "rows or more",
        patched(tmp_path / "bomb.xlsx", "plain.xlsx", b"PK\1\2", 24, struct.pack("<I", 3 * 10**9)): "when unpacked",
        patched(tmp_path / "rows.dta", "stata14.dta", b"<N>", 3, billion): "rows, and the limit",
        patched(tmp_path / "short.dta", "stata14.dta", b"<N>", 3, million): "too short",
        patched(tmp_path / "rows.sav", "spss.sav", b"$FL2", 80, billion): "rows, and the limit",
        patched(tmp_path / "short.sav", "spss.sav", b"$FL2", 80, million): "too short",
        parquet_with_rows(tmp_path / "rows.parquet"): "rows, and the limit",
        written(tmp_path / "fine.csv", b"x,y\n" + b"1.5,2\n" * 100_000): "(100000, 2)",
    }
    run = subprocess.run([sys.executable, "-c", CAPPED, *cases], capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stderr
    for expected, message in zip(cases.values(), json.loads(run.stdout), strict=True):
        assert expected in message


def test_a_text_file_loads_no_other_reader(tmp_path):
    script = (
        "import sys, padjax; padjax.read(sys.argv[1]); "
        "print([name for name in ('jax', 'openpyxl', 'xlrd', 'pyreadstat', 'pyarrow.parquet') if name in sys.modules])"
    )
    path = file_forms.write(FRAME, tmp_path, "plain.csv")
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == "[]"
