"""The flags for surveys, thin overlap, missing values, modifiers and regressions give what Python gives."""

import numpy as np
import pandas as pd
import pytest
from cli_support import COVARIATES, QUICK, in_python, shell_fixture, words  # noqa: F401

import padjax

REPLICATES = [f"rw{number}" for number in range(10)]


@pytest.fixture
def survey(people):
    """Four strata of ten clusters, and the jackknife's weights for ten groups of those clusters."""
    replicates = {name: people["w"] * (people["site"] % 10 != at) * 10 / 9 for at, name in enumerate(REPLICATES)}
    return people.assign(stratum=people["site"] % 4, size=25, **replicates)


def test_strata_and_a_finite_population(shell, survey):
    design = {"weights": "w", "cluster": "site", "strata": "stratum", "fpc": "size"}
    assert shell.effect(survey, **design).json == in_python(survey, **design).to_dict()
    shell.effect(survey.assign(size=5), **design).refused("'size' must be a population's count")


@pytest.mark.parametrize(
    ("names", "scale"), [("rw*", "jk1"), ("rw[0-9]", "0.9"), (",".join(REPLICATES), ",".join([".9"] * 10))]
)
def test_replicate_weights(shell, survey, names, scale):
    expected = in_python(survey, weights="w", replicate_weights=REPLICATES, replicate_scale="jk1")
    shell.effect(survey, weights="w", replicate_weights=names, replicate_scale=scale).matches(expected)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"replicate_weights": "rw*"}, "Set --replicate-scale"),
        ({"replicate_weights": "rep*"}, "--replicate-weights must name two or more"),
        ({"replicate_weights": "rw1,rw22"}, "Did you mean 'rw2'?"),
        ({"replicate_weights": "rw*", "weights": None}, "Give --weights"),
        ({"replicate_weights": "rw*", "strata": "stratum"}, "--strata"),
        ({"replicate_weights": "rw*", "replicate_scale": "0,9"}, "--replicate-scale must be"),
        ({"replicate_scale": "bootstrap"}, "--replicate-scale applies only with --replicate-weights"),
        ({"trim": "10"}, "--trim must be 'optimal' or lie between"),
        ({"missing_outcome": "impute"}, "--missing-outcome cannot be"),
        ({"estimand": "overlap"}, "--estimand cannot be"),
        ({"modifiers": "agee"}, "Did you mean 'age'?"),
    ],
)
def test_errors_name_their_flags(shell, survey, options, phrase):
    shell.effect(survey, **{"weights": "w"} | options).refused(phrase)


@pytest.mark.parametrize(
    "design",
    [
        {"weights": "w", "cluster": "site", "strata": "stratum", "fpc": "size"},
        {"weights": "w", "replicate_weights": "rw*", "replicate_scale": "jk1"},
    ],
)
def test_a_target_that_is_a_survey(shell, survey, design):
    source, target = survey[:200][["y", *COVARIATES]], survey[200:].drop(columns="y")
    source.to_csv("source.csv", index=False)
    target.to_csv("target.csv", index=False)
    expected = padjax.transport(source, target, "y", COVARIATES, **QUICK, **design)
    shell.transport("source.csv", "target.csv", **design).matches(expected, "the target only")


@pytest.mark.parametrize(
    "options",
    [
        {"estimand": "ato"},
        {"estimand": "atm"},
        {"estimand": "ate", "trim": 0.15},
        {"estimand": "ate", "trim": "optimal"},
        {"modifiers": "age + I(income > 30)"},
    ],
    ids=str,
)
def test_other_populations_and_modifiers(shell, people, options):
    assert shell.effect(people, **options).json == in_python(people, **options).to_dict()


def test_modifiers_need_not_be_covariates(shell, people):
    ran = shell.effect(people, covariates="age", modifiers="income,region", json=None, benchmark="income")
    assert ran.out.startswith(repr(in_python(people, ["age"], modifiers=["income", "region"])).split("\n\nNotes")[0])


def test_missing_values(shell, people):
    gaps = people.assign(income=people["income"].mask(people.index % 7 == 0), y=people["y"].mask(people.index % 9 == 0))
    options = {"missing": "indicator", "missing_outcome": "model"}
    shell.effect(gaps, **options).matches(in_python(gaps, **options))
    shell.effect(gaps).refused("--missing drop")


def test_a_regression(shell, people):
    source, target = people[:200], people[200:][COVARIATES]
    source.to_csv("source.csv", index=False)
    target.to_csv("target.csv", index=False)

    def run(target="target.csv", source="source.csv", **options):
        usual = {"outcome": "y", "predictors": "age,region", "covariates": "income", "json": True, **QUICK}
        return shell("regression", source, target, *words(**usual | options))

    expected = padjax.regression(source, target, "y", ["age", "region"], ["income"], **QUICK)
    assert run().json == expected.to_dict()
    text = run(json=None, balance=True, report="r.html", save_weights="w.csv")
    assert text.out.startswith(repr(expected).split("\n\nNotes")[0]) and "SMD after" in text.out
    np.testing.assert_allclose(pd.read_csv("w.csv")["weight"], expected.weights)
    alone = padjax.regression(source, target, "event", "log(age)", family="binomial", **QUICK)
    assert run(outcome="event", predictors="log(age)", covariates=None, family="binomial").json == alone.to_dict()
    (intercept,) = run(predictors="1").json["coefficients"]
    assert intercept["estimate"] == pytest.approx(padjax.transport(source, target, "y", ["income"], **QUICK).estimate)
    timed = padjax.Survival("w", "event", horizon=2.0)
    survival = padjax.regression(source, target, timed, ["age", "region"], ["income"], **QUICK | {"inference": "none"})
    assert run(outcome=None, time="w", event="event", horizon=2.0, inference="none").json == survival.to_dict()
    run(predictors="age + I(age.to_csv('ran'))").refused("may use only arithmetic")
    pd.DataFrame({"variable": ["n", "age"], "mean": [90, 47]}).to_csv("table.csv", index=False)
    run("table.csv", predictors="age", covariates=None).refused("needs the target's rows. A baseline table")

    rounded = [source.assign(imp=digits, age=source["age"].round(digits)) for digits in (1, 2)]
    pd.concat(rounded).to_csv("stack.csv", index=False)
    fits = [padjax.regression(one, target, "y", ["age", "region"], ["income"], **QUICK) for one in rounded]
    assert run(source="stack.csv", imputation="imp").json == padjax.pool(fits).to_dict()
