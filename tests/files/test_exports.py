"""Files as other programs write them: compressed, with extra rows, or with dates and labels of their own kind."""

import gzip
import tempfile
import zipfile

import file_forms
import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from padjax import InputError
from padjax._files import limits, read, read_cells

FRAME = pd.DataFrame({"g": ["a", "b c", "d"], "x": [1.5, np.nan, 4.5], "n": [10, 30, 20]})


def assert_frame(found, expected=FRAME):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


def saved(folder, text, name="data.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("suffix", ["csv.gz", "csv.bz2", "csv.xz", "csv.zip", "zip", "csv.tar", "tar.gz", "CSV.GZ"])
def test_compressed_text(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    FRAME.to_csv(path, index=False)
    assert_frame(read(path))
    assert read_cells(path)[1] == ["a", "1.5", "10"]
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(InputError, match=f"'data.{suffix}'.*damaged"):
        read(path)


@pytest.mark.parametrize("form", ["semicolons.csv", "stata14.dta", "spss.sav", "plain.xlsx"])
def test_any_format_may_be_compressed(tmp_path, form):
    data = file_forms.write(FRAME, tmp_path, form).read_bytes()
    (tmp_path / f"{form}.zst").write_bytes(pa.compress(data, "zstd"))
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr(f"export/{form}", data)
        archive.writestr(f"__MACOSX/._{form}", "")
    assert_frame(read(tmp_path / f"{form}.zst"))
    assert_frame(read(tmp_path / "export.zip"))


def test_archives_that_are_refused(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
        archive.writestr("b.csv", "x\n2\n")
    with pytest.raises(InputError, match=r"2 files.*'a.csv' and 'b.csv'"):
        read(tmp_path / "two.zip")
    (tmp_path / "vast.csv.gz").write_bytes(gzip.compress(b"1\n" * 10**6))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match="when unpacked, and the limit is 1,000,000"):
        read(tmp_path / "vast.csv.gz")
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "captions",
    [
        'Group,"How much, in kg?",2020\n' + ",".join(['"{""ImportId"":""QID1"",""timeZone"":""UTC""}"'] * 3),
        "Group,Weight,Count\nname,kg,people",
    ],
)
def test_two_rows_of_captions(tmp_path, captions):
    frame = read(saved(tmp_path, f"g,x,n\n{captions}\n" + FRAME.to_csv(index=False, header=False)))
    assert_frame(frame)
    assert [note[:6] for _, note in frame.attrs["padjax_notes"]] == ["Line 2", "Line 3"]


@pytest.mark.parametrize("name", ["data.txt", "data.csv"])
@pytest.mark.parametrize("index", [["1", "2", "3"], ["Fiat", "Lotus", "Volvo"]])
@pytest.mark.parametrize(("separator", "quoting"), [(" ", 2), ("\t", 2), (",", 2), ("\t", 0), (";", 0), (",", 0)])
def test_rs_write_table(tmp_path, name, index, separator, quoting):
    expected = FRAME[["x", "g", "n"]]
    text = expected.set_axis(index).to_csv(sep=separator, quoting=quoting, index_label=False, na_rep="NA")
    frame = read(saved(tmp_path, text.replace('"NA"', "NA"), name))
    assert_frame(frame, expected)
    assert "has no name" in frame.attrs["padjax_notes"][0][1]


def test_a_comma_in_every_name_is_not_a_row_name(tmp_path):
    with pytest.raises(InputError, match="Line 2 .* 3 cells"):
        read(saved(tmp_path, "name,x\nSmith, J,1\nJones, K,2\n"))


def test_words_under_a_table(tmp_path):
    table = "g,x,n,z\na,1,2,3\nb,4,5,6\nc,7,8,9\n"
    assert len(read(saved(tmp_path, table + "Some,,,\n,more,,\n,,words,here\n"))) == 3
    assert len(read(saved(tmp_path, table + "d,,,\ne,,,\n"))) == 5
    assert len(read(saved(tmp_path, table + "d,,,\ne,?,,\n"), na_values="?")) == 5


@pytest.mark.parametrize("sheet", ["arts", "other"])
def test_deaths(reference_file, sheet):
    path = reference_file("files/deaths.xlsx")
    columns = ["Name", "Profession", "Age", "Has kids"]
    assert_frame(read(path, sheet=sheet)[columns], pd.read_excel(path, sheet, skiprows=4, nrows=10)[columns])


def test_spss_nulls(reference_file):
    text, stored = (read(reference_file(f"files/sample_missing.{suffix}")) for suffix in ("csv", "sav"))
    assert_frame(text.isna().iloc[:, 1:], stored.isna().iloc[:, 1:])
    assert text.mynum.equals(stored.mynum)
    assert stored.mydate.equals(pd.Series(text.mydate.fillna("NaT").to_numpy("M8[us]")))


@pytest.mark.parametrize("name", ["adsl", "hadley", "charset_wvie"])
def test_sas_files_agree_with_pandas(reference_file, name):
    path = reference_file(f"files/{name}.sas7bdat")
    frame = read(path)
    for column in frame.select_dtypes("timedelta"):
        frame[column] = frame[column].dt.total_seconds()
    assert_frame(frame, pd.read_sas(path, encoding="latin-1"))


def test_statas_tagged_missing_values(reference_file):
    path = reference_file("files/tagged-na-int.dta")
    assert_frame(read(path), pyreadstat.read_dta(str(path))[0].astype(float))


def test_dates_out_of_range(reference_file):
    frame = read(reference_file("files/datetime.sav"))
    assert list(frame.attrs["padjax_problems"]) == ["date.posix"]
    assert frame.date.tolist() == [pd.Timestamp("2014-09-22"), pd.Timestamp("2014-09-23")]
    frame = read(reference_file("files/date_formats.sas7bdat"))
    assert {day.date().isoformat() for day in frame.select_dtypes("datetime").iloc[0]} == {"2017-03-14"}


@pytest.mark.parametrize(
    ("suffix", "writer", "style"),
    [("sav", "write_sav", "TIME8"), ("sav", "write_sav", "DTIME11"), ("xpt", "write_xport", "TIME8.")],
)
def test_durations(tmp_path, suffix, writer, style):
    path, seconds = tmp_path / f"data.{suffix}", pd.DataFrame({"t": [25 * 3600, -90.5, np.nan]})
    getattr(pyreadstat, writer)(seconds, str(path), variable_format={"t": style})
    assert read(path).t.dt.total_seconds().equals(seconds.t)


def test_stata_dates(tmp_path):
    path, styles = tmp_path / "data.dta", ["tc", "td", "tw", "tm", "tq", "th", "ty"]
    days = pd.DataFrame(dict.fromkeys(styles, pd.to_datetime(["1931-11-08", "2016-12-31", None])))
    days.to_stata(path, write_index=False, convert_dates={style: style for style in styles})
    assert_frame(read(path), pd.read_stata(path).astype("M8[us]"))
    wild = pd.DataFrame(dict.fromkeys(["x", *styles], (2000.0, 1e30)))
    pyreadstat.write_dta(wild, str(path), variable_format={style: f"%{style}" for style in styles})
    assert list(read(path).attrs["padjax_problems"]) == styles
    assert read(path, columns=["td"], na_values=1e30).td.isna().tolist() == [False, True]


@pytest.mark.parametrize("encoding", ["latin-1", "L1", "iso8859_15", "mac_roman", "utf_8", "U8"])
def test_pythons_names_for_encodings(tmp_path, encoding):
    path, word = tmp_path / "data.sav", "Köln".encode(encoding)
    stand_in = "Q" * len(word)
    stored = pd.DataFrame({"s": [stand_in, "b"], "n": [1.0, 1]})
    pyreadstat.write_sav(stored, str(path), variable_value_labels={"n": {1: stand_in}})
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), word))
    assert read(path, encoding=encoding).iloc[0].tolist() == ["Köln", "Köln"]


@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize(
    ("labels", "numeric"),
    [
        (["0", "1", "2", "3"], True),
        (["0.0", " 1.00", "02", "3."], True),
        (["0 years", "1 year", "2 years", "3 years"], True),
        (["0", "1", "2", "3 or more"], True),
        (["0", "1-5", "6-10", "11+"], False),
        (["0 none", "1 farm", "2 shop", "3 mill"], False),
        (["Site 0", "Site 1", "Site 2", "Site 3"], False),
        (["10", "20", "40", "80"], False),
    ],
)
def test_labels_that_repeat_their_codes(tmp_path, suffix, labels, numeric):
    path, codes = tmp_path / f"data.{suffix}", pd.DataFrame({"x": [0.0, 1, 2, 3]})
    getattr(pyreadstat, f"write_{suffix}")(codes, str(path), variable_value_labels={"x": dict(enumerate(labels))})
    assert read(path).x.tolist() == ([0, 1, 2, 3] if numeric else labels)
