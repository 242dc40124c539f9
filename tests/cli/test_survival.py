"""Times to an event on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import COVARIATES, in_python, shell_fixture, words  # noqa: F401

import padjax

TIMED = {"outcome": None, "time": "days", "event": "event", "horizon": 200, "method": "ps"}


@pytest.fixture
def trial(people):
    event = people["event"]
    cause = event * (1 + people.index % 2)
    names = cause.map({0: "alive", 1: "relapse", 2: "death"})
    return people.assign(days=np.round(100 * people["w"]), CNSR=1 - event, status=1 + event, cause=cause, fate=names)


def fit(trial, scale="difference", by=None, inference="sandwich", **outcome):
    outcome = padjax.Survival(**{"time": "days", "event": "event", "horizon": 200} | outcome)
    return in_python(trial, outcome=outcome, method="ps", scale=scale, by=by, inference=inference)


@pytest.mark.parametrize(
    "options",
    [
        {"measure": "rmst"},
        {"horizon": None, "scale": "hazard_ratio", "inference": "none"},
        {"event": None, "censored": "CNSR"},
        {"event": "status", "event_value": 2},
        {"event": "cause", "cause": 2, "measure": "risk", "inference": "none"},
        {"event": "fate", "cause": "death", "censored_value": "alive", "inference": "none"},
    ],
    ids=str,
)
def test_the_flags_are_the_arguments_of_survival(shell, trial, options):
    assert shell.effect(trial, **TIMED | options).json == fit(trial, **options).to_dict()


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"outcome": "y"}, "--time applies only"),
        ({"time": None}, "--time and --event"),
        ({"event": None}, "--censored"),
        ({"censored": "CNSR"}, "only one"),
        ({"event": "CNSR"}, "give it as --censored in place of --event"),
        ({"event": "status"}, "--event-value"),
        ({"event": "fate", "cause": "death"}, "--censored-value"),
        ({"horizon": None}, "--horizon"),
        ({"horizon": -1}, "--horizon must be"),
        ({"horizon": 5000}, "horizon"),
        ({"measure": "rmts"}, "Did you mean 'rmst'?"),
        ({"family": "binomial"}, "--family does not apply"),
        ({"times": "1,2"}, "--times applies only with --curves or --save-curves"),
        ({"curves": True, "times": "1,year"}, "--times takes numbers"),
        ({"save_curves": "people.csv"}, "the input 'people.csv'"),
        (dict.fromkeys(TIMED) | {"outcome": "y", "curves": True}, "--curves applies only with --time"),
        (dict.fromkeys(TIMED) | {"outcome": "y", "scale": "hazard_ratio"}, "--time"),
    ],
)
def test_errors_name_their_flags(shell, trial, options, phrase):
    ran = shell.effect(trial, **TIMED | options)
    ran.refused(phrase)
    assert "Survival" not in ran.err


@pytest.mark.usefixtures("few_times")
def test_curves(shell, trial):
    expected = fit(trial).curves()
    found = shell.effect(trial, **TIMED, curves=True, save_curves="curves.csv").json["curves"]
    pd.testing.assert_frame_equal(pd.DataFrame(found), expected, check_dtype=False)
    pd.testing.assert_frame_equal(pd.read_csv("curves.csv"), expected, check_dtype=False)
    for inference in ("sandwich", "none"):
        text = shell.effect(trial, **TIMED, curves=True, times="200,9999", inference=inference, json=None).out
        assert f"  200       {fit(trial).arms()['estimate'].iloc[1]:.3f}" in text.split("Survival for treat = 0")[1]

    found = shell.effect(trial, **TIMED, curves=True, simultaneous=True).json
    np.testing.assert_allclose(pd.DataFrame(found["curves"])["ci_low"], fit(trial).curves(simultaneous=True)["ci_low"])
    assert [row["ci_low"] for row in found["medians"]] == fit(trial).medians()["ci_low"].tolist()

    zones = trial.assign(zone=np.where(trial.index % 2, "=1+1", "west"))
    assert shell.effect(zones, **TIMED, by="zone", save_curves="curves.csv", times="200").status == 0
    saved = pd.read_csv("curves.csv")
    assert saved["subgroup"].tolist() == ["'=1+1"] * 2 + ["west"] * 2
    np.testing.assert_allclose(saved["estimate"][2:], fit(zones, by="zone")["west"].arms()["estimate"])


@pytest.mark.usefixtures("few_times")
def test_pooled_curves(shell, trial):
    tables = [trial.assign(imp=digits, age=trial["age"].round(digits - 1)) for digits in (1, 2)]
    found = shell.effect(pd.concat(tables), **TIMED, imputation="imp", curves=True, times="150").json["curves"]
    assert [row["se"] for row in found] == pytest.approx(padjax.pool(map(fit, tables)).curves([150])["se"].tolist())


def test_a_mean(shell, trial):
    gaps = trial.assign(days=trial["days"].mask(trial.index % 5 == 0))
    gaps.to_csv("gaps.csv", index=False)
    expected = padjax.mean(gaps, padjax.Survival("days", "event", horizon=200), ["age"], method="ps", inference="none")
    found = shell("mean", "gaps.csv", *words(**TIMED, covariates="age", inference="none", json=True)).json
    assert found["estimate"] == pytest.approx(expected.estimate, rel=1e-7, abs=0)


@pytest.mark.parametrize(("treatment", "inference"), [(None, "none"), ("treat", "sandwich")])
def test_a_published_trials_reconstructed_rows(shell, trial, treatment, inference):
    source, published = trial[:250], trial[250:][["days", "CNSR", "treat"]]
    source.to_csv("trial.csv", index=False)
    published.assign(days=published["days"] + 0.5).to_csv("rows.csv", index=False, sep=";", decimal=",")
    Path("table.csv").write_text("Characteristic,Drug B (N=150)\nAge — yr,47.2 ± 9.1\n", encoding="utf-8")
    table = padjax.Aggregate(n=150, means={"age": 47.2}, sds={"age": 9.1}, outcomes=published.eval("days = days + 0.5"))
    options = {"treatment": treatment, "scale": "hazard_ratio", "inference": inference}
    expected = padjax.transport(source, table, padjax.Survival("days", censored="CNSR"), ["age"], **options)
    options |= {"outcome": None, "time": "days", "censored": "CNSR", "covariates": "age", "method": None}
    found = shell.transport("trial.csv", "table.csv", outcomes="rows.csv", **options).json
    assert found["estimate"] == pytest.approx(expected.estimate, rel=1e-7, abs=0)
    assert found["se"] == (None if inference == "none" else pytest.approx(expected.se, rel=1e-7, abs=0))
    shell.transport("trial.csv", "table.csv", outcomes="rows.csv", save_curves="rows.csv", **options).refused(
        "the input"
    )
    shell.transport("trial.csv", "trial.csv", outcomes="rows.csv", **options).refused("--outcomes applies only")
