"""Every format gives the same table, with its labels and missing codes."""

import decimal
import sys
import zipfile
from types import SimpleNamespace

import file_forms
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from padjax import InputError
from padjax._files import parse_numbers, read, read_cells

FRAME = pd.DataFrame(
    {"city": ["Zürich", "São Paulo", "Köln", "Oslo"], "income": [1234.5, np.nan, -0.1, 1.234], "age": [34, 51, 29, 62]}
)
BINARY = ["plain.xlsx", "old.xls", "plain.parquet", "stata14.dta", "stata10.dta", "spss.sav", "sas.xpt"]


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize("form", file_forms.FORMS)
def test_every_form_gives_the_same_table(tmp_path, form):
    path = file_forms.write(FRAME, tmp_path, form)
    pd.testing.assert_frame_equal(read(path), FRAME, check_dtype=False, check_exact=True)
    some = read(path, columns=["age", "absent"], na_values=[51])
    assert list(some) == ["age"]
    assert cells(some["age"]) == [34, None, 29, 62]
    assert some.attrs["padjax_columns"] == list(FRAME)
    assert read(path, columns=["absent"]).shape == (4, 0)


@pytest.mark.parametrize("form", BINARY)
def test_damaged_and_misnamed_files(tmp_path, form):
    path = file_forms.write(FRAME, tmp_path, form)
    data = path.read_bytes()
    for name, content, message in [
        (form, data[:-30], "damaged"),
        (form, data[:40], "damaged"),
        (form, b"", "empty"),
        (form, b"a,b\n1,2\n", "wrong extension"),
        ("data.csv", data, "wrong extension"),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_paths(tmp_path):
    (tmp_path / "data.rds").write_text("x")
    for path, message in [
        (tmp_path, "directory"),
        (tmp_path / "absent.csv", "does not exist"),
        (tmp_path / "data.rds", r"\.csv"),
        ((tmp_path / "data.csv").as_uri(), "local files"),
        (3, "name of a file"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("plain.csv", {"sheet": "Data"}),
        ("plain.xlsx", {"separator": ";"}),
        ("plain.xlsx", {"encoding": "utf-8"}),
        ("plain.parquet", {"decimal": ","}),
        ("stata14.dta", {"header_row": 1}),
    ],
)
def test_no_option_is_ignored(tmp_path, form, options):
    with pytest.raises(InputError, match="does not apply"):
        read(file_forms.write(FRAME, tmp_path, form), **options)


def test_missing_extras(tmp_path, monkeypatch):
    extras = {"plain.xlsx": "excel", "old.xls": "excel", "plain.parquet": "parquet", "spss.sav": "stats"}
    paths = {form: file_forms.write(FRAME, tmp_path, form) for form in [*extras, "stata14.dta"]}
    for module in ("openpyxl", "xlrd", "pyarrow.parquet", "pyreadstat"):
        monkeypatch.setitem(sys.modules, module, None)
    for form, extra in extras.items():
        with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
            read(paths[form])
    assert len(read(paths["stata14.dta"])) == 4


def workbook(folder, edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    path = folder / "book.xlsx"
    book.save(path)
    if edit:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in parts.items():
                archive.writestr(name, edit(data))
    return path


def test_sheets(tmp_path):
    path = workbook(tmp_path, Trial=[["x"], [1], [2]], Survey=[["x", "y"], [3, 4]])
    with pytest.raises(InputError, match=r"'Trial' and 'Survey'.*--sheet"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'Survey'"):
        read(path, sheet="survy")
    assert cells(read(path, sheet="Survey")["x"]) == [3]


def test_stored_numbers_have_no_decimal_mark(tmp_path):
    path = workbook(tmp_path, Data=[["x", "id", "ok"], [1.234, "007", True], ["2,5", 7, False], ["#N/A", 8, True]])
    frame = read(path)
    assert [cells(frame[name]) for name in frame] == [[1.234, 2.5, None], ["007", "7", "8"], [True, False, True]]
    assert parse_numbers([read_cells(path)[1][0]]).tolist() == [1.234]


def test_formulas_and_errors(tmp_path):
    rows = [["x", "y", "z"], [1, "=A2*2", 5], [2, 4, "#REF!"]]
    problems = read(workbook(tmp_path, Data=rows)).attrs["padjax_problems"]
    assert list(problems) == ["y", "z"]
    assert "row 2" in problems["y"] and "formula" in problems["y"]
    assert "row 3" in problems["z"] and "#REF!" in problems["z"]

    def cached(value):
        return lambda data: data.replace(b"<v />", value).replace(b"<v></v>", value).replace(b"<v/>", value)

    assert cells(read(workbook(tmp_path, cached(b"<v>2</v>"), Data=rows), columns=["y"])["y"]) == [2, 4]
    with pytest.raises(InputError, match="never computed"):
        read(workbook(tmp_path, cached(b"<v>0</v>"), Data=rows), columns=["y"])


def test_a_declared_range_that_is_too_small(tmp_path):
    path = workbook(tmp_path, lambda data: data.replace(b"A1:B3", b"A1:A2"), Data=[["x", "y"], [1, 2], [3, 4]])
    assert read(path).shape == (2, 2)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    frame = pd.DataFrame({"arm": [2, 1, 2, np.nan], "age": [30, 99, 40, 50], "job": [1, 2, 3, 1]}, dtype=float)
    labels = {"arm": {2: "drug", 1: "placebo"}, "age": {99: "refused"}, "job": {1: "other", 2: "farm", 3: "other"}}
    getattr(pyreadstat, f"write_{suffix}")(frame, str(path), variable_value_labels=labels)
    found = read(path)
    assert cells(found["arm"]) == ["drug", "placebo", "drug", None]
    assert list(found["arm"].cat.categories) == ["placebo", "drug"]
    assert found.attrs["padjax_codes"] == {
        "arm": {"placebo": 1, "drug": 2},
        "job": {"other (1)": 1, "farm": 2, "other (3)": 3},
    }
    assert cells(found["age"]) == [30, 99, 40, 50]
    assert "99 = 'refused'" in dict(found.attrs["padjax_notes"])["age"]
    assert cells(read(path, na_values="refused")["age"]) == [30, None, 40, 50]


def test_spss_missing_codes(tmp_path):
    frame = pd.DataFrame({"x": [1.0, 9, 2, -3], "s": ["a", "zz", "", "b"]})
    ranges = {"x": [9, {"lo": -5, "hi": -1}], "s": ["zz"]}
    labels = {"x": {1: "no", 2: "yes", 9: "refused"}}
    pyreadstat.write_sav(frame, str(tmp_path / "data.sav"), missing_ranges=ranges, variable_value_labels=labels)
    found = read(tmp_path / "data.sav")
    assert cells(found["x"]) == ["no", None, "yes", None]
    assert cells(found["s"]) == ["a", None, None, "b"]


def test_stata_missing_codes_and_long_strings(tmp_path):
    path = tmp_path / "data.dta"
    frame = pd.DataFrame({"x": [1, "a", 2]}, dtype=object)
    labels = {"x": {1: "no", 2: "yes", "a": "refused"}}
    pyreadstat.write_dta(frame, str(path), missing_user_values={"x": ["a"]}, variable_value_labels=labels)
    assert cells(read(path)["x"]) == ["no", None, "yes"]
    pd.DataFrame({"s": ["long", ""], "n": np.int8([100, 1])}).to_stata(path, version=118, convert_strl=["s"])
    assert cells(read(path)["s"]) == ["long", None]
    assert cells(read(path)["n"] * 2) == [200, 2]


def test_sas_labels_come_from_the_catalog(tmp_path, monkeypatch):
    # No Python library writes these two formats, so a transport file stands in for the data set.
    stand_in = str(tmp_path / "data.xpt")
    pyreadstat.write_xport(pd.DataFrame({"sex": [2.0, 1.0]}), stand_in, variable_format={"sex": "SEXF8."})
    (tmp_path / "data.sas7bdat").write_bytes(bytes(12) + b"\xc2\xea\x81\x60")
    (tmp_path / "formats.sas7bcat").touch()
    catalog = SimpleNamespace(value_labels={"SEXF.": {1.0: "male", 2.0: "female"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda _, **options: pyreadstat.read_xport(stand_in, **options))
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **options: (None, catalog))
    assert cells(read(tmp_path / "data.sas7bdat")["sex"]) == ["female", "male"]


def test_a_transport_file_with_two_data_sets(tmp_path):
    path = file_forms.write(FRAME, tmp_path, "sas.xpt")
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(InputError, match="several data sets"):
        read(path)


def test_parquet_types(tmp_path):
    path = tmp_path / "data.parquet"
    columns = {"id": [2**53 + 1, None], "a.b": [decimal.Decimal("0.10"), None], "ok": [True, None]}
    pq.write_table(pa.table(columns), path)
    frame = read(path)
    assert [cells(frame[name]) for name in frame] == [[2**53 + 1, None], [0.1, None], [True, None]]
    pd.DataFrame({"g": pd.Categorical(["a", "z"], ["z", "a"])}, index=pd.Index([5, 3], name="id")).to_parquet(path)
    assert list(read(path)["g"].cat.categories) == ["z", "a"]
    assert cells(read(path)["id"]) == [5, 3]
