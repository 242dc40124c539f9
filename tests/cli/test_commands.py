"""The commands, their flags and what they print and write."""

import dataclasses
import io
import json
import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from cli_support import COVARIATES, QUICK, effect_words, in_python, shell_fixture, words  # noqa: F401

import padjax
from padjax import _api
from padjax._cli import demonstration, main
from padjax._cli.app import app
from padjax._cli.flags import spelt
from padjax._cli.messages import reworded
from padjax._data.formulas import LISTED_FUNCTIONS
from padjax._options import DECLARED

DOCS = Path(__file__).parents[2] / "docs"
MANUAL, TABLES = ((DOCS / f"{name}.md").read_text(encoding="utf-8") for name in ("command-line", "baseline-tables"))
SMALL_STUDY = ["simulate", "G1", *words(n=200, replications=50, methods="dr", inference="none")]


def block(language, page=MANUAL):
    return re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]


@pytest.fixture
def spy(monkeypatch):
    """The keyword arguments that reach `effect`, which then stops."""
    seen = {}

    def record(*data, **arguments):
        seen.update(arguments, data=data[0])
        raise padjax.EstimationError("Stopped.")

    monkeypatch.setattr(_api, "effect", record)
    return seen


@pytest.mark.usefixtures("few_times")
def test_the_manuals_commands_and_tables(shell, people):
    people.assign(days=(20 * people["income"]).round()).to_csv("people.csv", index=False)
    people[people["treat"] == 1].to_csv("census.csv", index=False)
    survey = people.assign(y=people["y"].mask(people["treat"] == 1))
    survey.to_csv("survey.csv", index=False)
    pd.concat(people.assign(imp=imp, age=people["age"].round(imp)) for imp in (1, 2)).to_csv("imputed.csv")
    units = people.assign(id=people.index, since=2 * people["treat"])
    pd.concat(units.assign(year=year, y=year * units["y"]) for year in (1, 2)).to_csv("panel.csv")
    Path("table1.csv").write_text(block("csv", TABLES))
    Path("table1.json").write_text(block("json", TABLES))
    lines = block("sh").replace("\\\n", "").splitlines()
    names = ["demo", "effect", "report", "compare", "instrument", "did", "transport", "mean", "regression"]
    names += ["survival", "pool", "simulate"]
    commands = {name: shlex.split(line)[1:] for name, line in zip(names, lines, strict=True)}
    ran = {name: shell(*arguments) for name, arguments in commands.items()}
    assert {name: one.status for name, one in ran.items()} == dict.fromkeys(commands, 0), ran
    assert "made up" in ran["demo"].out and "padjax effect FILE" in ran["demo"].out
    assert "SMD after" in ran["effect"].out and "</html>" in Path("report.html").read_text(encoding="utf-8")
    assert "west - south" in ran["compare"].out and "LATE" in ran["instrument"].out and "2, 2" in ran["did"].out
    assert "unanchored" in ran["transport"].out
    assert shell(*(word.replace("table1.csv", "table1.json") for word in commands["transport"])) == ran["transport"]
    ran["mean"].matches(padjax.mean(survey, "y", COVARIATES, **QUICK))
    assert "regression of 'y' on 'age'" in ran["regression"].out and "Survival for treat = 0" in ran["survival"].out
    assert "pooled by Rubin's rules" in ran["pool"].out
    assert "bias" in ran["simulate"].out and "nan" not in ran["simulate"].out


def test_every_option_has_a_flag_and_the_manual_lists_them():
    commands = typer.main.get_command(app).commands
    flags = {
        name: {flag for p in command.params for flag in p.opts if flag[0] == "-"} for name, command in commands.items()
    }
    shared = {"--" + name.replace("_", "-") for name, option in DECLARED.items() if option.flag is not None}
    for name in ("effect", "transport", "mean", "regression", "compare"):
        assert shared | set(map(spelt, getattr(padjax, name).__kwdefaults__ or ())) <= flags[name]
    assert {spelt(field.name) for field in dataclasses.fields(padjax.Survival)} <= flags["mean"]
    assert {f"--{name}" for name in padjax.simulate.__kwdefaults__} <= flags["simulate"]
    assert set().union(*flags.values(), ["--help", "--no-progress"]) == set(re.findall(r"--[a-z][a-z-]*", MANUAL))
    assert all(f"`{name}`" in MANUAL for name in LISTED_FUNCTIONS)


def test_flags_reach_the_function_and_only_used_columns_are_read(shell, people, spy):
    options = {"estimand": "ate", "treated": "1", "control": "0", "scale": "ratio", "by": "event", "method": "pad"}
    options |= {"family": "poisson", "variance": "loglinear", "propensity": "probit", "basis": "spline", "weights": "w"}
    options |= {"cluster": "site", "missing": "drop", "inference": "bootstrap", "replicates": 50, "seed": 7}
    options |= {"resample": "smooth", "interval": "percentile", "level": 0.9, "propensity_covariates": "log(age)"}
    shell.effect(people.assign(unused=1), no_progress=True, **options).refused("Stopped.", status=1)
    assert set(spy.pop("data").columns) == set(people.columns)
    named = {"outcome": "y", "treatment": "treat", "covariates": COVARIATES}
    assert spy == options | named | {"client": None, "progress": False}


def test_json_is_to_dict_and_notes_go_to_standard_error(shell, people):
    expected = in_python(people, outcome="event")
    ran = shell.effect(people, outcome="event")
    assert ran.json == expected.to_dict()
    text = shell.effect(people, outcome="event", json=None, progress=True)
    assert text.out.strip() == repr(expected).split("\n\nNotes")[0]
    assert expected.notes[0] in text.said and expected.notes[0] in ran.said
    assert "Fitting" in text.err and "Fitting" not in ran.err


def test_balance_and_sensitivity(shell, people):
    expected = in_python(people)
    found = shell.effect(people, balance=True, sensitivity=True).json
    assert [row["before"] for row in found["balance"]] == expected.balance()["before"].tolist()
    assert found["sensitivity"]["bounds"] == list(expected.sensitivity().bounds)
    assert repr(expected.sensitivity(benchmark="income")) in shell.effect(people, benchmark="income", json=None).out
    shell.effect(people, benchmark="age,incme").refused("Did you mean 'income'?")


def test_subgroups(shell, people):
    doubled = pd.concat([people.assign(wave="a"), people.assign(wave="b", y=2 * people["y"])])
    usual = in_python(people)
    found = shell.effect(doubled, by="wave", balance=True, save_weights="w.csv").json
    estimates = [entry["result"]["estimate"] for entry in found["subgroups"]]
    assert estimates == pytest.approx([usual.estimate, 2 * usual.estimate])
    np.testing.assert_allclose(pd.read_csv("w.csv")["weight"], np.tile(usual.weights, 2))
    text = shell.effect(doubled, by="wave", balance=True, json=None).out
    assert "effects are equal" in text and "where wave = b" in text


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"replicates": 1000}, "--replicates applies only with --inference bootstrap"),
        ({"seed": 0}, "--seed applies only"),
        ({"resample": "rows"}, "--resample applies only"),
        ({"interval": "percentile"}, "--interval applies only"),
        ({"inference": "none", "level": 0.95}, "--level applies only"),
        ({"basis": "standard"}, "--basis applies only"),
        ({"variance": "family"}, "--variance applies only"),
        ({"method": "oad", "propensity": "logit"}, "'oad' needs propensity 'balance'"),
        ({"inference": "bootstrp", "seed": 1}, "Did you mean 'bootstrap'?"),
        ({"level": 95}, "--level must lie between 0 and 1"),
        ({"level": "nan"}, "level"),
        ({"replicates": "many"}, "--replicates"),
        ({"weights": ""}, "--weights is empty"),
        ({"outcome": None}, "--outcome"),
    ],
)
def test_no_flag_is_ignored(shell, options, phrase):
    shell.effect("never-read.csv", **options).refused(phrase)


def test_a_repeated_flag_is_refused(shell):
    shell(*effect_words("never-read.csv"), "--covariates=w").refused("--covariates was given 2 times")


@pytest.mark.parametrize("flag", ["covariates", "propensity_covariates", "basis"])
@pytest.mark.parametrize("code", ["open('ran', 'w')", "I(age.to_csv('ran'))", "{open('ran', 'w')}", "I(age + 9**9**9)"])
def test_formulas_call_only_listed_functions(shell, people, flag, code):
    shell.effect(people, method="pad", **{flag: f"age + {code}"}).refused("may use only arithmetic")
    assert not Path("ran").exists()


def test_a_formula(shell, people):
    expected = in_python(people.assign(square=people["age"] ** 2), ["age", "square", "region"])
    shell.effect(people, covariates="age + I(age**2) + C(region)").matches(expected)
    shell.effect(people, covariates="poly(age, 2) + region").matches(expected)


def test_crossed_splines_are_refused_before_they_are_built(shell, people, monkeypatch):
    formula = type(pytest.importorskip("formulaic").Formula("age"))
    monkeypatch.setattr(formula, "get_model_matrix", None)
    shell.effect(people, covariates="bs(age, df=90):bs(income, df=90):poly(w, 90)").refused("limit")


def test_saved_weights_are_exact(shell, people):
    Path("w.csv").write_text("an older file")
    assert shell.effect(people, save_weights="w.csv").status == 0
    header, *rows = (line.split(",") for line in Path("w.csv").read_text().splitlines())
    assert header == ["row", "weight"]
    assert [(int(row), float(weight)) for row, weight in rows] == list(enumerate(in_python(people).weights, 1))


def test_output_paths_are_checked_first(shell, people, spy):
    people.to_csv("data.csv")
    before = Path("data.csv").read_bytes()
    os.mkdir("folder.csv")
    for options, phrase in [
        ({"save_weights": "folder.csv/../data.csv"}, "the input 'data.csv'"),
        ({"report": "absent/report.html"}, "does not exist"),
        ({"report": "report.pdf"}, ".html"),
        ({"save_weights": "weights.xlsx"}, ".csv"),
        ({"save_weights": "folder.csv"}, "a folder"),
    ]:
        shell.effect("data.csv", **options).refused(phrase)
    assert not spy and Path("data.csv").read_bytes() == before


def test_a_link_does_not_hide_an_input(shell):
    Path("data.csv").write_text("y")
    try:
        os.link("data.csv", "hard.csv")
        os.symlink("data.csv", "soft.html")
        os.symlink("new.html", "alias.csv")
    except (OSError, NotImplementedError) as error:
        pytest.skip(f"links cannot be made here: {error}")
    shell.effect("data.csv", save_weights="hard.csv").refused("the input 'data.csv'")
    shell.effect("data.csv", report="soft.html").refused("the input 'data.csv'")
    shell.effect("data.csv", report="new.html", save_weights="alias.csv").refused("the same file as --report")


@pytest.mark.parametrize(
    ("python", "command_line"),
    [
        ("scale cannot be 'scale'. Did you mean 'ratio'?", "--scale cannot be 'scale'. Did you mean 'ratio'?"),
        ("The weights vary. Set inference to 'none'.", "The weights vary. Set --inference to 'none'."),
        ("The table's 'header_row' is odd. Give header_row.", "The table's 'header_row' is odd. Give --header-row."),
        ("Pass missing='drop' (--missing drop), or leave scale out.", "Pass --missing drop, or leave --scale out."),
        ("The Aggregate needs outcome_sd.", "The baseline table needs outcome_sd (--outcome-sd)."),
    ],
)
def test_errors_name_flags(python, command_line):
    assert reworded(python, ["scale", "weights", "inference", "header_row", "missing", "outcome_sd"]) == command_line


def test_a_users_text_stays_text(shell, people):
    name = "[red]\x1b[2J=1+1"
    odd = people.rename(columns={"y": name}).assign(region=people["region"].replace("west", "\x1b]0;west\x07"))
    ran = shell.effect(odd, outcome=name, json=None, balance=True, save_weights="w.csv")
    assert r"[red]\x1b[2J=1+1" in ran.out and "=" not in Path("w.csv").read_text()
    others = [shell.effect(odd), shell.effect(odd, outcome=name), shell("effect", "--" + name), shell(name)]
    assert not any("\x1b" in one.out + one.err for one in [ran, *others])


def test_a_terminal_that_lacks_a_character(shell, people, monkeypatch):
    people.rename(columns={"y": "доход"}).to_csv("people.csv")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", narrow := io.TextIOWrapper(io.BytesIO(), "ascii"))
        assert main(effect_words("people.csv", outcome="доход")) == 0
    assert rb"\u0434" in narrow.buffer.getvalue()


def test_a_broken_pipe(shell, people, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        shell.effect(people, outcome="event", save_weights="w.csv").refused("standard output", "binary", status=141)
    assert Path("w.csv").exists()


@pytest.mark.parametrize(
    ("error", "phrase"),
    [(MemoryError(), "memory"), (RuntimeError("RESOURCE_EXHAUSTED"), "memory"), (KeyError("lost"), "KeyError")],
)
def test_other_failures_are_one_line(shell, people, monkeypatch, error, phrase):
    def fail(*data, **arguments):
        raise error

    monkeypatch.setattr(_api, "effect", fail)
    ran = shell.effect(people)
    ran.refused(phrase, status=3)
    assert ran.err.count("\n") == 1


def test_demo(shell):
    ran = shell("demo", "--json", "--save-weights", "w.csv")
    low, high = ran.json["ci"]
    assert low < demonstration.TRUE_EFFECT < high
    assert any("made up" in note for note in ran.json["notes"]) and len(pd.read_csv("w.csv")) == 400
    demonstration.made_up_people().to_csv("own.csv")
    suggested = ran.err.splitlines()[-1].replace("FILE", "own.csv").split()[1:]
    assert shell(*suggested, "--json").json["estimate"] == ran.json["estimate"]


def test_simulate(shell):
    expected = padjax.simulate("G1", n=200, replications=50, methods=["dr"], inference="none", seed=3)
    found = shell(*SMALL_STUDY, *words(seed=3, json=True, checkpoint="run")).json
    assert (found["format"], found["format_version"]) == ("padjax.simulation", 1)
    assert found["settings"].items() >= {"design": "G1", "n": 200, "seed": 3, "propensity": "balance"}.items()
    (row,) = found["table"]
    assert (row["method"], row["bias"], row["coverage"]) == ("dr", expected.loc["dr", "bias"], None)
    assert json.loads(Path("run/settings.json").read_text())["settings"]["seed"] == 3
    shell(*SMALL_STUDY, "--replicates", 200).refused("--replicates applies only")
    shell(*SMALL_STUDY, "--variance", "loglinear").refused("--variance applies only")
    shell("simulate", "G9").refused("no design 'G9'")


def test_a_dask_scheduler(shell, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        address = cluster.scheduler_address
        assert shell(*SMALL_STUDY, "--json", "--client", address).json == shell(*SMALL_STUDY, "--json").json
        assert cluster.scheduler.n_tasks
        shell.effect("never-read.csv", client=address).refused("--client applies only")
        shell(*SMALL_STUDY, "--client", address.replace("tcp", "tpc")).refused("not a running Dask scheduler")
    monkeypatch.setitem(sys.modules, "distributed", None)
    shell(*SMALL_STUDY, "--client", address).refused("`dask` extra")
