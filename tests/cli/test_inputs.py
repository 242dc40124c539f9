"""The data and the files that users bring, through the command line."""

import sys
from pathlib import Path

import file_forms
import numpy as np
import pandas as pd
import pytest
from cli_support import COVARIATES, in_python, shell_fixture  # noqa: F401


@pytest.fixture
def usual(people):
    return in_python(people)


@pytest.mark.parametrize("form", file_forms.FORMS)
def test_every_file_form(shell, people, usual, tmp_path, form):
    accented = people.assign(region=people["region"].replace("south", "côte" if form.endswith("csv") else "coast"))
    shell.effect(file_forms.write(accented, tmp_path, form)).matches(usual)


@pytest.mark.parametrize("labels", [(False, True), ("no", "yes"), ("NO", "Yes"), ("false", "TRUE"), ("0.0", "1.0")])
def test_spellings_of_a_binary_treatment_and_outcome(shell, people, labels):
    spelt = people.assign(**{name: people[name].map(dict(enumerate(labels))) for name in ("treat", "event")})
    shell.effect(spelt, outcome="event").matches(in_python(people, outcome="event"), "looks binary")


@pytest.mark.parametrize("labels", [("placebo", "drug"), (1, 2)])
def test_other_treatment_labels(shell, people, usual, labels):
    labelled = people.assign(treat=people["treat"].map(dict(enumerate(labels))))
    shell.effect(labelled).refused(f"'{labels[0]}' (194 rows)", f"'{labels[1]}' (206 rows)", "--treated")
    shell.effect(labelled, treated=labels[1]).matches(usual)
    mirrored = shell.effect(labelled, treated=labels[0], control=labels[1], estimand="atc")
    mirrored.matches(usual, factor=-1)


def test_three_arms(shell, people, usual):
    three = pd.concat([people, people[:30].assign(treat=2)])
    shell.effect(three, treated=1).refused("'2' (30 rows)", "--control")
    shell.effect(three, treated=1, control=0).matches(usual, "30 rows in other arms")


def test_redundant_covariates(shell, people, usual):
    dummies = pd.get_dummies(people["region"], dtype=int)
    more = people.assign(months=12 * people["age"], one=1, **dummies)
    shell.effect(more, covariates="age,age,income,months,one,region").matches(usual, "'months'", "constant: 'one'")
    shell.effect(more, covariates="age,income,north,south,west").matches(usual, "collinear")
    unused = people.assign(region=pd.Categorical(people["region"], ["north", "east", "south", "west"]))
    unused.to_parquet("unused.parquet")
    shell.effect("unused.parquet").matches(usual)


@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_units(shell, people, usual, factor):
    changed = people.assign(age=people["age"] + 1e6, income=people["income"] * 1e9, y=people["y"] * factor)
    shell.effect(changed).matches(usual, factor=factor)


def test_small_integers(shell, people):
    rounded = people.assign(age=people["age"].round(), income=people["income"].round().clip(0, 127))
    rounded.astype(dict.fromkeys(["age", "income", "treat"], "int8")).to_stata("bytes.dta")
    shell.effect("bytes.dta").matches(in_python(rounded))


def test_no_overlap_is_named(shell, people):
    treated = people["treat"] == 1
    only_treated = people.assign(region=people["region"].mask(treated & (people.index < 20), "east"))
    shell.effect(only_treated).refused("east", status=1)
    shell.effect(people.assign(age=people["age"] + 100 * treated)).refused("'age'", status=1)
    shell.effect(people.assign(income=people["treat"])).refused("'income = 1'", status=1)
    shell.effect(people.assign(income=people["age"].mask(treated, people["income"]))).refused("'income'", status=1)


def test_a_target_outside_the_hull(shell, people):
    share = (people["age"].rank() / 400).to_numpy()
    total = np.where(people["treat"] == 1, 1.2, people["w"] / 3)
    shell.effect(people.assign(age=share * total, income=(1 - share) * total)).refused("'age'", "'income'", status=1)


def test_a_level_that_only_the_controls_have(shell, people):
    alone = (people["treat"] == 0) & (people["region"] == "west")
    data = people.assign(region=people["region"].mask((people["region"] == "west") & ~alone, "north"))
    ran = shell.effect(data, save_weights="weights.csv")
    ran.matches(in_python(data), "west")
    assert (pd.read_csv("weights.csv")["weight"][alone] == 0).all()


def test_separation(shell, people):
    data = people.assign(event=people["event"].mask(people["region"] == "west", 0))
    expected = in_python(data, outcome="event", family="binomial")
    assert any("west" in note for note in expected.notes)
    shell.effect(data, outcome="event", family="binomial").matches(expected, "west")


def test_few_treated_rows_and_heavy_weights(shell, people):
    controls = people[people["treat"] == 0]
    rare = pd.concat([controls, controls.nsmallest(20, "w")[::10].assign(treat=1, region=["north", "south"])])
    shell.effect(rare).matches(in_python(rare))
    heavy = people.assign(w=np.where(people.index < 12, 300.0, 1.0))
    shell.effect(heavy, weights="w").matches(in_python(heavy, weights="w"), "effective")


def test_too_little_data(shell, people):
    shell.effect(people[:8]).refused("Too few rows")
    shell.effect(people.assign(treat=1)).refused("one group is empty")
    shell.effect(people[:0]).refused("no rows")
    for identifier in (people.index + 1000, [f"P{number}" for number in people.index]):
        shell.effect(people.assign(id=identifier), covariates="age,id").refused("'id' looks like an ID column")


def test_missing_and_infinite_values(shell, people):
    gaps = people.assign(age=people["age"].mask(people.index < 3), y=people["y"].mask(people.index == 3, np.inf))
    gaps = gaps.assign(w=np.nan, site=["#DIV/0!", *people["site"][1:]])
    shell.effect(gaps).refused("'age' (3 rows)", "'y' (1 row)", "--missing drop")
    shell.effect(gaps, missing="drop", save_weights="w.csv").matches(in_python(people[4:]), "Dropped 4 of 400")
    weights = pd.read_csv("w.csv")["weight"]
    assert len(weights) == 400 and not weights[:4].any() and weights[4:].all()
    coded = people.assign(age=[-99, "refused", -99, -99, *people["age"][4:]])
    shell.effect(coded, na_values="-99,refused", missing="drop").matches(in_python(people[4:]))


def test_survey_weights(shell, people):
    expected = in_python(people[10:], weights="w")
    shell.effect(people.assign(w=1e6 * people["w"] * (people.index >= 10)), weights="w").matches(expected, "10 rows")
    shell.effect(people.assign(w=people["w"] - 1), weights="w").refused("'w' are negative")


def test_clusters(shell, people):
    named = people.assign(site="clinic " + people["site"].astype(str))
    shell.effect(named, cluster="site").matches(in_python(people, cluster="site"))
    shell.effect(people.assign(site="A"), cluster="site").refused("one cluster")


def test_weights_follow_the_files_rows(shell, people, usual):
    shuffled = people.sample(frac=1, random_state=0)
    shuffled.set_index(["site", "event"]).to_parquet("shuffled.parquet")
    shell.effect("shuffled.parquet", save_weights="w.csv").matches(usual)
    np.testing.assert_allclose(pd.read_csv("w.csv")["weight"], usual.weights[shuffled.index], rtol=1e-7)


@pytest.mark.parametrize(
    ("names", "typed"),
    [
        (("âge (ans)", "net.income", "region [bold]"), "âge (ans), net.income,region [bold]"),
        (("age, years", 'the "net"', "a+b"), '"age, years","the ""net""",a+b'),
        (("I(x**2)", "log(", "z)"), "I(x**2),log(,z)"),
        (("2019", "2020", "3"), "2019,2020,3"),
        (("é", "b", "c"), "e\u0301,b,c"),
        (("my age", "net.income", "region"), "`my age` + `net.income` + C(region)"),
    ],
)
def test_names_are_literal(shell, people, usual, names, typed):
    shell.effect(people.rename(columns=dict(zip(COVARIATES, names, strict=True))), covariates=typed).matches(usual)


@pytest.mark.parametrize("name", ["age + income", "age, years", "log(age)"])
def test_a_whole_name_wins(shell, people, name):
    people.assign(**{name: people["w"]}).to_csv("people.csv", index=False)
    # The error shows that the text was taken for the one column, and needs no new program.
    shell.effect("people.csv", covariates=name, benchmark="zzz").refused(f"Choose from '{name}'.")


def test_misspellings(shell, people):
    shell.effect(people, covariates="age,incme").refused("'incme'", "Did you mean 'income'?")
    shell.effect(people, covariates="age + incme").refused("'incme'", "Did you mean 'income'?")
    shell.effect(people, outcome="Y").refused("Did you mean 'y'?")
    shell.effect(people, method="padd").refused("Did you mean 'pad'?")
    shell.effect(people, estimnd="ate").refused("--estimand")
    shell.effect(people.rename(columns={"age": "age (years)"}), covariates="age (year)").refused("'age (years)'?")
    shell.effect(people, covariates="age,I(age**2)").refused("join all the terms with +")
    shell.effect(people, covariates="age,,income").refused("empty item")
    shell.effect(people, covariates="age + age**2").refused("I(age**2)")


@pytest.mark.parametrize("name", ["y", "treat"])
def test_outcome_or_treatment_among_the_covariates(shell, people, name):
    shell.effect(people, covariates=f"age,{name}").refused(f"'{name}' is also among the covariates")


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_outcome_outside_its_family(shell, people, family):
    shell.effect(people, family=family).refused(family, "'y' is outside that range")


def test_a_stray_word(shell, people):
    shell.effect(people.assign(income=[*people["income"][:-1], "unknown"])).refused("'income'", "'unknown'", "row 400")


def test_value_labels_and_missing_codes(shell, people, usual):
    pyreadstat = pytest.importorskip("pyreadstat")
    coded = people.assign(region=people["region"].map({"north": 1, "south": 2, "west": 3}), treat=people["treat"] + 1)
    coded = pd.concat([coded, coded[:5].assign(income=-9)], ignore_index=True)
    labels = {"region": {1: "north", 2: "south", 3: "west"}, "treat": {1: "usual care", 2: "drug"}}
    pyreadstat.write_sav(coded, "coded.sav", variable_value_labels=labels, missing_ranges={"income": [-9]})
    shell.effect("coded.sav", treated="drug", missing="drop").matches(usual, "Dropped 5")
    coded[:400].to_stata("coded.dta", value_labels=labels)
    shell.effect("coded.dta", treated=2).matches(usual)


def test_an_ambiguous_number_names_the_flag_that_settles_it(shell, people):
    whole = people[["y", "treat", *COVARIATES]].round().assign(income=(100 * people["income"]).round() + 1000)
    whole = whole.astype({"y": int, "age": int})
    whole.assign(income=whole["income"].map("{:,.0f}".format)).query("income.str.len() == 5").to_csv("a.csv", sep=";")
    shell.effect("a.csv").refused("ambiguous", "--decimal")
    shell.effect("a.csv", decimal=".").matches(in_python(whole[whole["income"] < 10_000]))


def test_reader_flags(shell, people, usual):
    russian = people.rename(columns={"age": "возраст"})
    Path("ru.txt").write_bytes(("a:b\n" + russian.to_csv(sep=":", decimal=",", index=False)).encode("cp1251"))
    settled = {"encoding": "cp1251", "separator": ":", "decimal": ",", "header_row": 2}
    shell.effect("ru.txt", covariates="возраст,income,region", **settled).matches(usual)
    with pd.ExcelWriter("two.xlsx") as book:
        people[:20].to_excel(book, sheet_name="Pilot")
        people.to_excel(book, sheet_name="Main")
    shell.effect("two.xlsx").refused("'Pilot'", "--sheet")
    shell.effect("two.xlsx", sheet="Main").matches(usual)
    shell.effect(people, sheet="Main").refused("--sheet", "does not apply")


def test_files_that_cannot_be_read(shell, people, monkeypatch):
    shell.effect("absent.csv").refused("'absent.csv' does not exist")
    shell.effect(".").refused("directory")
    Path("text.xlsx").write_text("y,treat\n1,0\n")
    shell.effect("text.xlsx").refused("not an Excel workbook")
    people[:20].to_excel("people.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    shell.effect("people.xlsx").refused("`excel` extra")
