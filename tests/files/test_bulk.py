"""Reading in bulk and row by row give the same frame, the same notes and the same errors."""

import numpy as np
import pandas as pd
import pyarrow
import pytest

from padjax import InputError
from padjax._files import bulk, read
from padjax._files.table import TableReader

KINDS = [
    lambda rng: str(rng.integers(-50, 1000)),
    lambda rng: str(rng.normal() * 10.0 ** rng.integers(-20, 20)),
    lambda rng: f"{rng.uniform(1, 99):.3f}",
    lambda rng: rng.choice(["north", "south", "côte"]),
    lambda rng: rng.choice(['"a"', '"b, c"', '"5"']),
    lambda rng: rng.choice(["TRUE", "false"]),
]
ODD_CELLS = [
    *("", " ", "NA", " NA", '"NA"', "#N/A", "#DIV/0!", "nan", "-nan", "nan(1)", "inf", "1e999", "1e3", "1e", "1d3"),
    *("007", "-07", "0x1F", "0", "-0", "+3", " 4 ", "1_0", "5.", ".5", ".", "-", "1.234", '"1,234"', '"0,5"', "5%"),
    *(str(2**53 + 1), str(2**63), str(-(2**63)), "１２", "Total", "Subtotal", "Source: us", "x0", "\ufeff1", "\u00a0"),
    *('"', 'a"b', '"a"b', '"a""b"', ' "a"', '"a\nb"', '""', "2020-01-02", "# a", "a b", "-99"),
]
OPTIONS = [{}, {}, {}, {"columns": ["x1"]}, {"na_values": -99}, {"decimal": ","}, {"decimal": "."}]


def awkward_text(rng):
    kinds = rng.choice(KINDS, rng.integers(1, 5))
    rows = [[kind(rng) for kind in kinds] for _ in range(rng.choice([2, 8, 30, 210], p=[0.2, 0.4, 0.3, 0.1]))]
    header = [rng.choice(["x{}", '"x{}"']).format(at) for at in range(len(kinds))]
    for cell in rng.choice(ODD_CELLS, rng.integers(3)):
        rows[rng.choice([0, -1, rng.integers(len(rows))])][rng.integers(len(kinds))] = cell
    odd_rows = [header, header[::-1], [""], [""] * len(kinds), ["Total", *rows[0][1:]], [*rows[0], ""], rows[0][1:]]
    if rng.random() < 0.3:
        rows.insert(rng.choice([0, len(rows), rng.integers(len(rows))]), odd_rows[rng.integers(len(odd_rows))])
    separator = rng.choice(list(",,;\t"))
    return "\n".join(map(separator.join, [header, *rows])) + "\n" * rng.integers(3)


def outcome(path, options):
    try:
        return read(path, **options)
    except InputError as error:
        assert error.__cause__ is None
        return str(error)


def test_both_routes_agree(tmp_path, monkeypatch):
    monkeypatch.setattr(bulk, "_SMALLEST_PART", 1)
    rng, path, in_bulk = np.random.default_rng(0), tmp_path / "data.csv", TableReader._read_in_bulk
    taken = {1: [], 5: []}  # by the number of cores

    def quickly(options, cores):
        found = taken[cores]
        monkeypatch.setattr(pyarrow, "cpu_count", lambda: cores)
        monkeypatch.setattr(TableReader, "_read_in_bulk", lambda table: found.append(in_bulk(table)) or found[-1])
        return outcome(path, options)

    for _ in range(600):
        text, options = awkward_text(rng), rng.choice(OPTIONS)
        path.write_bytes(text.encode())
        monkeypatch.setattr(TableReader, "_read_in_bulk", lambda table: None)
        slow = outcome(path, options)
        for quick in (quickly(options, cores) for cores in taken):
            if isinstance(quick, str) or isinstance(slow, str):
                assert str(quick) == str(slow), text
            else:
                pd.testing.assert_frame_equal(quick, slow, check_exact=True, obj=repr(text))
                assert quick.attrs == slow.attrs, text
    assert all(300 < sum(one is not None for one in found) < len(found) for found in taken.values())


def test_a_cell_of_two_lines_stays_whole_wherever_the_cores_share_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(pyarrow, "cpu_count", lambda: 40)
    monkeypatch.setattr(bulk, "_SMALLEST_PART", 1)
    (tmp_path / "data.csv").write_text('n,note\n1,a\n2,"b\n3,c"\n4,d\n')
    assert read(tmp_path / "data.csv")["n"].tolist() == [1, 2, 4]


@pytest.mark.parametrize("options", [{}, {"quoting": 2, "index": True}, {"sep": ";", "decimal": ",", "na_rep": "NA"}])
def test_clean_files_are_read_in_bulk_and_exactly(tmp_path, monkeypatch, options):
    rng, rows = np.random.default_rng(0), 45_000  # more than one of Arrow's blocks
    frame = pd.DataFrame({"x": rng.normal(size=rows), "n": rng.integers(0, 99, rows), "g": rng.choice([*"ab"], rows)})
    frame.loc[rows - 9, ["x", "g"]] = np.nan, "c"
    frame.to_csv(tmp_path / "data.csv", **{"index": False, **options})
    monkeypatch.delattr(TableReader, "_read_by_row")
    found = read(tmp_path / "data.csv")
    pd.testing.assert_frame_equal(found, frame, check_exact=True)
    found.loc[0, ["x", "n"]] = 1  # the arrays are the user's to change
