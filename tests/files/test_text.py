"""Text files: layouts, number spellings, labels and what must be refused."""

import re

import numpy as np
import pandas as pd
import pytest

from padjax import InputError
from padjax._files import parse_numbers, read, read_cells


@pytest.fixture
def load(tmp_path):
    def load(text, name="data.csv", reader=read, **options):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return reader(tmp_path / name, **options)

    return load


def values(frame):
    return {name: [None if pd.isna(cell) else cell for cell in frame[name]] for name in frame}


def notes(frame):
    return " ".join(sentence for _, sentence in frame.attrs["padjax_notes"])


def column(*cells):
    return "id\tx\n" + "".join(f"{index}\t{cell}\n" for index, cell in enumerate(cells))


ROWS = "a,1.5,10\nb,2.5,30\nc,4.5,20\n"
TABLE = "g,x,n\n" + ROWS


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (TABLE, None),
        (TABLE.replace("\n", "\r\r\n"), None),
        (TABLE.replace("a,", "a\0\0,") + "\x1a", None),
        ("g,x,n\n" + ROWS.replace("\n", ",\n"), None),
        ('"g" , "x" , "n"\n"a" , 1.5 , 10\n"b" , 2.5 , 30\n"c" , 4.5 , 20', None),
        ('"g","x","n"\n"1","a",1.5,10\n"2","b",2.5,30\n"3","c",4.5,20\n', "has no name"),
        ("Survey, 2020\n" + TABLE.replace(",", ";").replace(".", ","), "Line 2 .* header"),
        ("Survey,,\nYear,2020,\nPlace,Oslo,\n,,\n" + TABLE, "Line 5 .* header"),
        ("# made by a, b, c, d\n# in 2020\n" + TABLE.replace(",", ";"), "Line 3 .* header"),
        ("Who,Measures,Measures\n" + TABLE, "Line 2 .* header"),
        ("g,x,n\n,kg,years\n" + ROWS, "Line 2 .* units"),
        (TABLE + "Total,8.5,60\n\nSource: the census\n", "Line 5 .* total"),
        (TABLE.replace("b,", "g,x,n\nb,"), "Line 3 .* repeats the header"),
        (TABLE.replace("b,", "\ufeffg,x,n\nb,"), "repeats the header"),
    ],
)
def test_layouts(load, text, note):
    frame = load(text)
    assert values(frame) == {"g": ["a", "b", "c"], "x": [1.5, 2.5, 4.5], "n": [10, 30, 20]}
    assert re.search(note, notes(frame)) if note else not notes(frame)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1\n2\n", {"x": [1, 2]}),
        ('"","x"\n"1",5\n"2",6\n', {"x": [5, 6]}),
        ("a,b\nu,v\nw,z\n", {"a": ["u", "w"], "b": ["v", "z"]}),
        ("place,1990,2000\nOslo,5,6\nBonn,7,8\n", {"place": ["Oslo", "Bonn"], "1990": [5, 7], "2000": [6, 8]}),
        ("0,1\n0.5,6\n1.5,8\n", {"0": [0.5, 1.5], "1": [6, 8]}),
        ("mass, kg;size, m\n1,5;2,5\n3,5;4,5\n", {"mass, kg": [1.5, 3.5], "size, m": [2.5, 4.5]}),
        ("id,tags\n1,a;2;3\n2,b;4;5\n", {"id": [1, 2], "tags": ["a;2;3", "b;4;5"]}),
        ("hip,x\nTotal,1\nPartial,5\nTotal,2\n", {"hip": ["Total", "Partial", "Total"], "x": [1, 5, 2]}),
        ("g,x\nOslo,1\nBonn,2\nNew York,\n", {"g": ["Oslo", "Bonn", "New York"], "x": [1, 2, None]}),
        ("g,x,y\na,NA,NA\nb,1,2\nc,3,4\n", {"g": ["a", "b", "c"], "x": [None, 1, 3], "y": [None, 2, 4]}),
        ('g,x\n"a ""b"",\nc",1\n5\'11",2\n', {"g": ['a "b",\nc', "5'11\""], "x": [1, 2]}),
    ],
)
def test_data_is_not_taken_for_layout(load, text, expected):
    assert values(load(text)) == expected


def test_aligned_columns(load):
    assert values(load("  x    y\n1.5   10 \n 22    3\n", "data.txt")) == {"x": [1.5, 22], "y": [10, 3]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "d,1\ne,2,3\n", "Line 5 .* 2 cells"),
        (TABLE + "d,1", "Line 5 .* 2 cells"),
        (TABLE + "d,1,5,3\n", "Line 5 .* 4 cells"),
        (TABLE + "Smith, J,1.5,\n", "Line 5 .* 4 cells"),
        (TABLE.replace("\n", ",\n") + "d,7,\n", "Line 5 .* 3 cells"),
        ("x,y\n1,5,2\n3,5,4\n4,5,4\n", "--header-row"),
        (TABLE + '"d,1,2\ne,3,4\n', "Line 5 .* quotation mark"),
        (TABLE + "g,n,x\nd,10,1.5\n", "Line 5 .* another order"),
        (ROWS, "Line 1 .* looks like data.*--header-row 1"),
        ("x,y\n1,2\n3,4\n5,6\n7,8\n16,20\n", "Line 6 .* looks like a total"),
        ("a,b;c\nd,e;f\n", "--separator"),
        ("g,x,n\n", "no rows"),
        ("\n \n", "empty"),
        ("g,x\na,1\0002\n", "binary"),
        ("g,x\nМосква,1\n".encode("cp1251"), "line 2 .*--encoding"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_rows_far_down_are_checked(load):
    rows = "".join(f"a,{index % 7},1\n" for index in range(30_000))
    assert len(load("g,x,n\n" + rows + "g,x,n\n" + rows + "Total,1,1\n")) == 60_000
    with pytest.raises(InputError, match="Line 30,002"):
        load("g,x,n\n" + rows + "a,1,1,1\n" + rows, columns=["g"])


def test_options(load):
    assert values(load('"A title\nq,r\nx,y\n1,2\n', header_row=3)) == {"x": [1], "y": [2]}
    assert values(load("x\n1,5\n2,5\n", separator=";")) == {"x": [1.5, 2.5]}
    assert values(load("g,x\nМосква,1\n".encode("cp1251"), encoding="cp1251"))["g"] == ["Москва"]
    assert values(load("g,x\n?,-99.0\nb,?\nc,1\n", na_values=["?", -99])) == {
        "g": [None, "b", "c"],
        "x": [None] * 2 + [1],
    }
    assert values(load("g,x\na,-99\nc,1\n", na_values=-99))["x"] == [None, 1]
    for options in ({"decimal": ";"}, {"encoding": "hex"}, {"separator": "ab"}, {"header_row": 0}, {"header_row": 9}):
        with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
            load(TABLE, **options)
    with pytest.raises(InputError, match="byte-order mark"):
        load(TABLE.encode("utf-16"), encoding="cp1252")


def test_one_label_in_three_encodings(load):
    frame = load("g,x\nKöln,1\nKo\u0308ln,2\n".encode() + "Köln,3\n".encode("cp1252"))
    assert set(frame["g"]) == {"Köln"}
    assert "Windows-1252" in notes(frame)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "7"], [1234.5, 1234, 7]),
        (["1\u202f234,5", "1 000"], [1234.5, 1000]),
        (["1'234.5", "−2", "+3", "１２", ".5", "1E3"], [1234.5, -2, 3, 12, 0.5, 1000]),
        (["$1,200.50", "-$3", "$-4", "($5)", "6-"], [1200.5, -3, -4, -5, -6]),
        (["1,5 €", "2 €"], [1.5, 2]),
        (["7%", "1.1 %", "0"], [0.07, 0.011, 0]),
        (["1", "", "NA", "N/A", "NaN", ".", "#N/A", "NULL", "-Inf"], [1, *[None] * 7, -np.inf]),
        (["1.5", "#NULL!", "-nan"], [1.5, None, None]),
        (["1,234.5", "NA", "about 3", "−2"], ["1234.5", None, "about 3", "-2"]),
        (["1", "1_000", "10²", "2"], ["1", "1_000", "10²", "2"]),
        (["007", "7", "NA"], ["007", "7", None]),
        ([2**53, 2**53 + 1], [2**53, 2**53 + 1]),
        ([2**53, 2**53 + 1, "NA"], [2**53, 2**53 + 1, None]),
        ([2**70, 2**70 + 1], [str(2**70), str(2**70 + 1)]),
        (["TRUE", "false", "NA"], [True, False, None]),
    ],
)
def test_spellings(load, cells, expected):
    assert values(load(column(*cells), columns=["x"]))["x"] == expected


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
def test_floats_are_exact(load, options):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, 2)) * 10.0 ** rng.integers(-200, 200, (2000, 2)), columns=["a", "b"])
    assert (load(frame.to_csv(index=False, **options)).to_numpy() == frame.to_numpy()).all()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "1,234"], r"line 3 .*'1,234'.*decimal='\.' \(--decimal '\.'\) if it means 1234"),
        (["7", "1.234"], "line 3 .*'1.234'.*--decimal"),
        (["1.5", "2,5"], "line 3 .*'2,5'.*line 2 .*'1.5'"),
        (["5%", "5"], "one unit"),
        (["$5", "€5"], "one unit"),
        (["5", "#DIV/0!"], "line 3 .*#DIV/0!.*--na-values"),
    ],
)
def test_a_doubtful_column_blocks_only_itself(load, cells, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(column(*cells), columns=["x"])
    assert values(load(column(*cells), columns=["id", "absent"])) == {"id": [0, 1]}
    frame = load(column(*cells))
    assert values(frame) == {"id": [0, 1], "x": cells}
    assert frame.attrs["padjax_problems"] == {"x": str(refusal.value)}


def test_what_settles_the_decimal_mark(load):
    assert values(load(column("1,234"), decimal="."))["x"] == [1234]
    assert values(load(column("1,234"), decimal=","))["x"] == [1.234]
    assert values(load("x,y\n1.234,1\n"))["x"] == [1.234]
    assert values(load("x;y\n1.234;0,5\n", columns=["x"]))["x"] == [1234]
    assert values(load('x,y\n"1,234",0.5\n', columns=["x"]))["x"] == [1234]
    with pytest.raises(InputError, match="ambiguous"):
        load('x,y\n"1,234",1\n', columns=["x"])
    with pytest.raises(InputError, match="not a number with decimal=','"):
        load(column("1.5"), decimal=",", columns=["x"])


def test_na_as_a_label(load):
    frame = load("g,x\nNA,1\nNone,2\nZA,3\n,4\n")
    assert values(frame)["g"] == ["NA", "None", "ZA", None]
    assert "--na-values" in notes(frame)
    assert values(load('"g","x"\n"NA",1\nNA,NA\n"ZA",3\n')) == {"g": ["NA", None, "ZA"], "x": [1, None, 3]}


def test_repeated_names(load):
    text = "x,x,y\n1,2,3\n4,5,6\n"
    frame = load(text, columns=["y"])
    assert values(frame) == {"y": [3, 6]}
    assert frame.attrs["padjax_columns"] == ["x", "y"]
    assert "x" in load(text).attrs["padjax_problems"]
    with pytest.raises(InputError, match="2 columns named 'x'"):
        load(text, columns=["x"])


def test_doubts_that_cannot_be_settled_are_noted(load):
    assert "Lines 2 to 3" in notes(load('a,b,c\n1,",3\n2,",4\n5,x,6\n'))
    assert "Line 4" in notes(load("g,x\na,1\nb,2\nSubtotal,3\nc,4\n"))
    assert "empty cells" in notes(load("x\n1\n\n2\n"))


def test_small_tables(load):
    cells = load("Table 1\n\nname; mean;\nage; 61,5;\nn;1.200;\n", reader=read_cells)
    assert cells == [["Table 1", ""], ["name", "mean"], ["age", "61,5"], ["n", "1.200"]]
    np.testing.assert_array_equal(parse_numbers(["61,5", "1.200", "25%", ""]), [61.5, 1200, 0.25, np.nan])
    assert parse_numbers(["1.234"]).tolist() == parse_numbers(["1,234"], decimal=",").tolist() == [1.234]
    for cells in (["1,234"], ["(0.5)"], ["many"], ["0,5", "0.5"]):
        with pytest.raises(InputError, match="The mean of age holds"):
            parse_numbers(cells, places=["The mean of age"] * 2)
