"""From a table and its terms to a design matrix, with no fit."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from helpers import quick
from numpy.testing import assert_allclose

import padjax
from padjax import EstimationError, InputError
from padjax._cli.terms import Written
from padjax._data import limits
from padjax._data.design import build_design, drop_dependent
from padjax._data.formulas import parse_terms
from padjax._data.frames import as_frame, file_notes, get_column
from padjax._data.overlap import Overlap
from padjax._values import as_covariate, as_labels, as_numbers


def design(frame, spec, exclude=()):
    terms = parse_terms(spec, "covariates", frame.columns, exclude)
    columns = {
        name: as_covariate(get_column(frame, name, "covariate", "data"), name in terms.categorical, [])
        for name in terms.columns
    }
    return build_design(pd.DataFrame(columns), terms, "covariates")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("age + C(region, levels=['north', 'south'])", r"leave out 'west' \(\d+ rows\)"),
        ("age:C(event, levels=[1, 2])", "leave out '0'"),
        ("C(np.floor(log(age - 45)))", r"missing or infinite.* in \d+ rows"),
        ("C(log(event))", "missing or infinite"),
        ("region.map({'north': 'n', 'south': 's'})", "missing or infinite"),
        ("I(age^2)", r"I\(age\*\*2\)"),
        ("log(1 + age ^ 2)", r"age\*\*2"),
        ("log(age) * log( age )", r"I\(log\(age\)\*\*2\)"),
        *[
            (formula, r"I\(age\*\*2\)")
            for formula in (
                *("age*age", "age:age", "(age)**2", "((age))^3", "(income + age) * age", "age:income:age"),
                *("age/age", "(age:income)**2", "`age` * age + region"),
            )
        ],
    ],
)
def test_formulas_that_would_mislead(people, formula, message):
    with pytest.raises(InputError, match=message):
        design(people, formula)


@pytest.mark.parametrize(
    ("formula", "width"),
    [
        ("(age + income)**2", 3),
        ("age * income + age * region", 7),
        ("(age + region) * region", 5),
        ("age * I(age > 50)", 3),
        ("I((age > 50) ^ (income > 30))", 1),
        ("C(region, levels=['west', 'south', 'north'])", 2),
        ("C(age > 50) + C(region, contr.sum)", 3),
    ],
)
def test_formulas_that_mean_what_they_say(people, formula, width):
    assert design(people, formula).width == width


@pytest.mark.parametrize("names", [("a b c", "a b"), ("class", "lambda"), ("mother's age", 'a "b"'), ("p", "(a) {b")])
def test_quoted_names_inside_functions(people, names):
    frame = people.rename(columns=dict(zip(("age", "w"), names, strict=True)))
    formula = "I(`{0}` * exp(`{1}`)) + (`{0}` + income):{{`{1}`**2}} + I(region == '`west`')".format(*names)
    made = design(frame, formula)
    assert "I(`{}` * exp(`{}`))".format(*names) in made.names
    expected = design(people, "I(age * exp(w)) + (age + income):{w**2} + I(region == '`west`')")
    assert_allclose(np.sort(made.values), np.sort(expected.values))
    assert Written(formula, "--covariates").resolve(list(frame))[0] == formula


def test_a_dot_is_the_other_columns(people):
    frame = people[["y", "treat", "age", "income", "w"]].rename(columns={"income": "net pay"})
    roles = ["y", "treat", "w", None]
    assert design(frame, ". - y - treat").names == ("age", "net pay", "w")
    assert design(frame, ".", roles).names == design(frame, ".-y", roles).names == ("age", "net pay")
    assert set(design(frame, ". + I(age**2)", roles).names) == {"age", "net pay", "I(age ** 2)"}
    assert design(frame, "(.)**2", roles).width == design(frame, ".^2", roles).width == 3
    assert design(frame, ". * age", roles).width == 3
    with pytest.raises(InputError, match="Did you mean 'age'"):
        design(frame, ". - agee", roles)
    with pytest.raises(InputError, match="there are none"):
        design(frame, ".", frame.columns)
    for text, columns in {".": ["age", "net pay"], ". - age": ["net pay"]}.items():
        written = Written(text, "--covariates")
        assert written.needs_every_column and written.resolve(list(frame), roles) == (text, columns)
    awkward = ["age", "a` + abs(age) + `age", "') + abs(age) + Q('`"]  # each stays one name, and is never run
    assert Written(".", "--covariates").resolve(awkward) == (".", awkward)
    assert not Written("a.b + I(.5 * c)", "--covariates").needs_every_column
    with pytest.raises(InputError, match="only arithmetic"):
        Written(". + open(age)", "--covariates").resolve(list(frame))


@pytest.fixture
def years(people):
    year = np.random.default_rng(1).integers(2005, 2020, 400)
    return people.assign(year=year, c=year - 2012, square=year**2, cube=year**3, far=people.age / 10 + 1e6)


@pytest.mark.parametrize(
    ("raw", "centred"),
    [
        ("year + I(year**2) + I(year**3) + I(year**4)", "poly(c, 4)"),
        ("I(year**3) + age + I(year**2) + year", "poly(c, 3) + age"),
        (["year", "square", "cube"], "poly(c, 3)"),
        ("age * (year + I(year**2))", "age * poly(c, 2)"),
        ("far + I(far**2)", "poly(age, 2)"),
    ],
)
def test_powers_far_from_zero_are_kept(years, raw, centred):
    kept, expected = drop_dependent(design(years, raw), []), design(years, centred).values
    columns = np.column_stack([np.ones(400), (kept.values - kept.values.mean(0)) / kept.values.std(0)])
    assert kept.width == expected.shape[1]
    assert_allclose(columns @ np.linalg.lstsq(columns, expected)[0], expected, atol=1e-3 * expected.std())
    assert drop_dependent(kept.beside(kept), []).width == kept.width


def test_a_cubic_in_year_gives_the_centred_estimate(years):
    raw, centred = quick(years, "age + year + I(year**2) + I(year**3)"), quick(years, "age + poly(c, 3)")
    assert (raw.estimate, raw.se) == pytest.approx((centred.estimate, centred.se), rel=1e-6)


def test_rounding_is_not_kept_as_a_covariate(years):
    total = years.age + years.income
    for rounded in (total, total.round(5), total.astype("float32")):
        notes = []
        assert drop_dependent(design(years.assign(total=rounded), ["age", "income", "total"]), notes).width == 2
        assert "up to rounding" in notes[0]
    assert drop_dependent(design(years, "year + I(year**2) + I(year**3) + I(c**3)"), []).width == 3


@pytest.mark.parametrize("level", [0, 2, 9])  # the reference level, a middle one and the last
@pytest.mark.parametrize(("formula", "name"), [("age + C(m)", "m"), ("age + C(2 * m - m + 10)", r"C\(.*\)")])
def test_a_formulas_level_that_only_the_treated_have(people, level, formula, name):
    people["m"] = 1 + 2 * (people.site % 3)
    people.loc[people.index[people.treat == 1][:6], "m"] = level
    treated = people.treat.to_numpy() == 1
    overlap = Overlap(~treated, treated, np.ones(400), "the controls", "the treated")
    with pytest.raises(EstimationError, match=rf"overlap: '{name} = 1?{level}' \(6 rows\) occurs"):
        overlap.check_directions(drop_dependent(design(people, formula), []), people)


@pytest.mark.parametrize(
    "levels",
    [
        ["18-44", "45+"],
        ["<40", "40-59", "60+"],
        ["<18.5", "≥18.5"],
        ["<=1.5", "1.5–2.5", "> 2.5", "unknown"],
        ["0", "1", "2-3", "4+"],
        ["0", "1", "2 or more"],
        ["(0.5, 1.5]", "(1.5, 2.5]"],
        ["<$10,000", "$10,000+"],
        ["<50%", "50%+"],
    ],
)
def test_bands_are_levels(levels):
    assert set(as_covariate(pd.Series(levels * 9, name="x"), False, []).categories) == set(levels)


@pytest.mark.parametrize("cells", [["1.2", "3.4", "<0.5"], [*map(str, range(30)), "90+"]])
def test_a_band_among_measurements_is_a_stray_cell(cells):
    with pytest.raises(InputError, match="mostly numbers.*in 1 cell"):
        as_covariate(pd.Series(cells, name="x"), False, [])


def test_long_identifiers_stay_exact(tmp_path):
    ids = [10**17 + at for at in range(100)]
    table = pl.DataFrame({"id": [*ids, None], "x": range(101)})
    coded = table.fill_null(-9)
    tables = [table, table.cast(pl.UInt64), table.to_arrow(), pa.record_batch(table.to_dict(as_series=False))]
    tables.append({"id": [*ids, None]})
    for suffix in ("csv", "parquet"):
        getattr(table, f"write_{suffix}")(tmp_path / f"gap.{suffix}")
        getattr(coded, f"write_{suffix}")(tmp_path / f"code.{suffix}")
        tables += [tmp_path / f"gap.{suffix}", padjax.read(tmp_path / f"code.{suffix}", na_values=-9)]
    for data in tables:
        column = as_frame(data, "data")["id"]
        assert as_labels(column).levels == ids and as_labels(column).codes[-1] == -1
        assert list(as_covariate(column, True, []).categories) == ids
    with pytest.raises(InputError, match="too coarse"):
        as_labels(table.to_pandas()["id"])


def test_the_readers_remarks_end_with_their_cause(tmp_path):
    (tmp_path / "data.csv").write_text("x;share;g;big\n1;5%;NA;1,234\n#DIV/0!;7%;b;2,345\n3;0%;c;3,456\n")
    frame = padjax.read(tmp_path / "data.csv")
    for name, rows in (("x", [1, 2]), ("big", [2])):
        with pytest.raises(InputError, match="holds"):
            get_column(frame.iloc[rows], name, "outcome", "data")
        assert get_column(frame.assign(**{name: [1.0, 2, 3]}), name, "outcome", "data").tolist() == [1, 2, 3]
    assert get_column(frame.replace("#DIV/0!", "2"), "x", "outcome", "data").tolist() == ["1", "2", "3"]
    assert len(file_notes(frame[:2], ["share", "g"])) == 2
    assert not file_notes(frame.assign(share=frame.share * 100, g=["a", "b", "c"]), ["share", "g"])


def test_codes_end_with_their_labels(tmp_path):
    labels = {"y": {1: "well", 2: "ill"}, "s": {"m": "male", "f": "female"}}
    stored = pd.DataFrame({"y": [1.0, 2], "s": ["m", "f"]})
    pyreadstat.write_sav(stored, str(tmp_path / "data.sav"), variable_value_labels=labels)
    frame = padjax.read(tmp_path / "data.sav")
    assert as_numbers(get_column(frame, "y", "outcome", "data"), "outcome", []).tolist() == [1, 2]
    assert not get_column(frame.assign(y=["well", "dead"]), "y", "outcome", "data").attrs["codes"]
    assert file_notes(frame, ["y"]) and not file_notes(frame.assign(y=[0, 1]), ["y"])
    with pytest.raises(InputError, match="must be numbers"):
        as_numbers(get_column(frame, "s", "outcome", "data"), "outcome", [])


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 5000}),
        ("0::/pod/job", {"pod/job/memory.max": "max", "pod/memory.max": 5000, "memory.max": 9000}),
        ("5:cpu:/a\n4:memory:/docker/a\n0::/", {"memory/memory.limit_in_bytes": 5000}),
        ("4:memory:/a", {"memory/a/memory.limit_in_bytes": 5000, "memory/memory.limit_in_bytes": 2**63 - 4096}),
    ],
)
def test_a_containers_memory_limit(tmp_path, groups, files):
    assert limits._memory(tmp_path) > 10**8
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{at}": v for at, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert limits._memory(tmp_path) == 5000
