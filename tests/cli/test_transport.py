"""`padjax transport`, to rows and to baseline tables."""

import json
from pathlib import Path

import pandas as pd
import pytest
from cli_support import COVARIATES, QUICK, shell_fixture  # noqa: F401

import padjax
from padjax._cli import loading
from padjax._cli.flags import TableFlags

HEADER = "variable,level,mean,sd\n"
ROWS = "n,,300,\nage,,47.2,9.1\nregion,north,0.30,\nregion,south,0.45,\ny,,1.4,2.5\n"
FIELDS = {"n": 300, "means": {"age": 47.2, "region": {"north": 0.3, "south": 0.45}}, "sds": {"age": 9.1}}
UNANCHORED = FIELDS | {"outcome_mean": 1.4, "outcome_sd": 2.5}


@pytest.fixture
def to_table(shell, people):
    people.to_csv("people.csv", index=False)

    def run(text, name="table.csv", **options):
        if text is not None:
            Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return shell.transport("people.csv", name, **{"covariates": "age,region", "method": None} | options)

    return run


def in_python(people, fields, **options):
    table = padjax.Aggregate(**fields)
    return padjax.transport(people, table, "y", ["age", "region"], inference="sandwich", **options)


def test_rows_as_the_target(shell, people):
    source, target = people[:200], people[200:][COVARIATES]
    expected = padjax.transport(source, target, "y", COVARIATES, **QUICK)
    source.to_stata("source.dta")
    # The target's own outcome is not in use, and nor are columns that happen to be named as a table's are.
    target.assign(y="#REF!", variable="a", mean=1).to_csv("target.csv", sep=";", decimal=",")
    shell.transport("source.dta", "target.csv", save_weights="w.csv").matches(expected)
    assert len(pd.read_csv("w.csv")) == 200
    shell.transport("source.dta", "target.csv", separator=";", decimal=",").matches(expected)
    shell.transport("source.dta", "target.csv", sheet="A").refused("--sheet", "neither 'source.dta' nor 'target.csv'")
    shell.transport("source.dta", "target.csv", scale="difference").refused("--scale applies only")
    shell.transport("source.dta", "target.csv", save_weights="target.csv").refused("the input 'target.csv'")
    target.drop(columns="income").to_csv("target.csv")
    shell.transport("source.dta", "target.csv").refused("'income' is not a column of the target")


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        HEADER.replace("sd", "sd,Remarks") + ROWS.replace("9.1", "9.1,at entry"),
        ("Table 1\n\n" + HEADER.title() + ROWS.replace("n,,", "N,,") + "Source: the paper\n").encode("utf-16"),
        (HEADER + ROWS).replace(",", ";").replace(".", ","),
        HEADER + ROWS.replace("0.30", "30%").replace("region,south", ",south"),
        HEADER + ROWS.replace("region,north", "region\n,north").replace("region,south", ",south"),
        pd.DataFrame([row.split(",") for row in ROWS.split()], columns=HEADER[:-1].split(","))
        .iloc[::-1, ::-1]
        .to_csv(),
    ],
    ids=["plain", "remarks", "titled", "commas", "percent", "indented", "reordered"],
)
def test_forms_of_a_table(to_table, people, text):
    ran = to_table(text)
    ran.matches(in_python(people, UNANCHORED))
    assert ran.json["estimand"] == "unanchored"


def test_a_table_as_json_or_a_workbook(to_table, people):
    expected = in_python(people, UNANCHORED)
    to_table(json.dumps(UNANCHORED | {"effect": None}).encode("utf-8-sig"), "table.json").matches(expected)
    Path("table.csv").write_text(HEADER + ROWS)
    with pd.ExcelWriter("table.xlsx") as book:
        for sheet in ("Drug", "Placebo"):
            pd.read_csv("table.csv").to_excel(book, sheet_name=sheet, index=False)
    to_table(None, "table.xlsx").refused("--sheet")
    to_table(None, "table.xlsx", sheet="Drug").matches(expected)


def test_an_anchored_table(to_table, people):
    expected = in_python(people, FIELDS | {"effect": 1.5, "effect_se": 0.4}, treatment="treat")
    text = HEADER + ROWS.replace("y,,1.4,2.5", "effect,,1.5,\neffect_se,,0.4,")
    to_table(text, treatment="treat").matches(expected)
    to_table(text).refused("The baseline table has an effect", "treatment")


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("n,,300,\n", "", "needs a row named n"),
        ("300", "300.5", "digits alone"),
        ("300", "12.000", "digits alone"),
        ("300,", "300,2", "cannot have an sd"),
        ("47.2,9.1", "47.2 (9.1),", "the mean of 'age' holds '47.2 (9.1)'"),
        ("47.2,9.1", "47,2,9,1", "under no heading"),
        ("47.2", "", "'age' has no number"),
        ("9.1", "-9.1", "SD of 'age'"),
        ("age,", "aeg,", "no mean for the covariate 'age'"),
        ("age,", ",", "no variable"),
        ("south", "north", "more than one row for 'region = north'"),
        ("y,,", "age,,", "more than one row for 'age'"),
        ("y,,", "Y,,", "nearly matches 'y'"),
        ("region,north", "Region.,north", "nearly matches 'region'"),
        ("region,north", "regoin,north", "nearly matches 'region'"),
        ("y,,", "y,high,", "cannot have a level"),
        ("y,,", "effect,,", "a row named effect_se"),
        ("2.5", "", "outcome_sd"),
        ("0.30", "30", "shares from 0 to 1"),
        ("mean,sd", "mean,se", "unknown column 'se'"),
        ("mean,sd", "mean,mean", "more than one column"),
        ("variable,", "characteristic,", "the header variable,mean,sd"),
    ],
)
def test_faults_in_a_table(to_table, old, new, phrase):
    ran = to_table((HEADER + ROWS).replace(old, new))
    ran.refused(phrase)
    assert "Aggregate" not in ran.err


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('{"n": 300,}', "line 1"),
        ("[1, 2]", "one object"),
        ("[" * 100_000, "nested too deeply"),
        ('{"n": 300, "mean": {}}', "Did you mean 'means'?"),
        ('{"means": {"age": 47}}', "needs the field 'n'"),
        ('{"n": 30.5, "means": {"age": 47}}', "whole number"),
        ('{"n": 300, "means": {"age": 47, "age": 50}}', "'age' twice"),
        ('{"n": 300, "means": {"age": NaN}}', "finite number"),
        ('{"n": 300, "means": {"age": true}}', "not true"),
        ('{"n": 300, "means": {"age": "47"}}', "finite number"),
        ('{"n": 300, "means": {"age": 47, "y": 1}}', "outcome_mean"),
        (b'{"n": 300, "means": {"\xe2ge": 47}}', "UTF-8"),
        (None, "does not exist"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faults_in_json(to_table, text, phrase):
    to_table(text, "table.json").refused(phrase)


def test_neither_kind_of_target_passes_for_the_other(to_table, shell, people):
    to_table(people[["age", "income"]].describe().to_csv(), covariates="age,income").refused("table of summaries")
    people.rename(columns={"age": "mean", "income": "n"}).to_csv("clash.csv", index=False)
    Path("table.csv").write_text("variable,mean\nn,300\nmean,47\n")
    shell.transport("clash.csv", "table.csv", covariates="mean").refused("a baseline table or a file of rows")
    shell.transport("clash.csv", "table.csv", covariates="n").refused("your column or the study's n")


def test_options_that_a_table_cannot_take(to_table, shell, people):
    to_table(HEADER + ROWS, method="pad").refused("'pad' does not apply with a baseline table")
    to_table(HEADER + ROWS, covariates="age + region").refused("no formula")
    to_table(HEADER + ROWS, variance="family").refused("--variance applies only")
    to_table(HEADER + ROWS.replace("47.2", "470")).refused("'age'", status=1)
    people.to_stata("people.dta")
    shell.transport("people.dta", "table.csv", covariates="age", header_row=1).refused("--header-row applies only")


PRINTED = """\
Characteristic,Drug B (N=300),Placebo (N=290)
"Age at diagnosis, y",47.2 (9.1),48.0 (9.5)
Region — no. (%),,
  North,90 (30.0),87 (30.0)
  Southern,135 (45.0),145 (50.0)
  West,75 (25.0),58 (20.0)
"""
SETTLED = {"column": "Drug B", "rows": '"age=Age at diagnosis, y",region[south]=Southern', "summary": "age=mean"}


def test_a_printed_table(to_table, people):
    to_table(PRINTED).refused("--column", "'Drug B (N=300)'")
    to_table(PRINTED, column="Drug B").refused("""--rows '"age=Age at diagnosis, y"'""")
    ran = to_table(PRINTED, **SETTLED, outcome_mean=1.4, outcome_sd=2.5)
    ran.matches(in_python(people, UNANCHORED), "mean 47.2 and SD 9.1", "south in 45.0% from the row 'Southern'")


def test_the_flags_of_a_table_are_the_options_of_read(tmp_path):
    def read(text, **given):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return loading.baseline_table(str(tmp_path / "t.csv"), {}, ("y", ["age"]), [], TableFlags(**given))

    table = read(PRINTED, **SETTLED, n=280, effect=1.5, effect_se=0.4)
    rows = {"age": "Age at diagnosis, y", "region[south]": "Southern"}
    options = {"column": "Drug B", "rows": rows, "summary": {"age": "mean"}, "n": 280, "effect": 1.5, "effect_se": 0.4}
    assert table == padjax.Aggregate.read(tmp_path / "t.csv", **options)
    assert read(HEADER + ROWS.replace("n,,300,\n", ""), n=300) == padjax.Aggregate(**UNANCHORED)
    for text, given, message in (
        (PRINTED, {"rows": "age=Age at diagnosis, y"}, "NAME=TEXT, not 'y'"),
        (PRINTED, {"rows": "age=A,age=B"}, "twice"),
        (HEADER + ROWS, {"outcome_mean": 1.0}, "leave out outcome_mean"),
        ("age\n50\n60\n", {"n": 2}, "--n applies only with a baseline table"),
    ):
        with pytest.raises(padjax.InputError, match=message):
            read(text, **given)
