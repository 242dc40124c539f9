"""A quick slice of `python -m benchmarks.consistency`: each result against its own weights, tables and plots."""

import copy
import dataclasses
import pickle

import joblib
import numpy as np
import pytest
from helpers import COVARIATES, quick

import padjax
from benchmarks.consistency import checks
from benchmarks.consistency.cases import CHOICES, Case, analyse, draw_cases, make_data

# Only a few have standard errors, since each of those compiles.
CASES = [
    *draw_cases(24, 0, ["none"]),
    Case("att", "auto", "curve", "weights", inference="jackknife"),
    Case("ate", "auto", "survival", inference="sandwich"),
    Case("att", "auto", "line", selection="curve", inference="sandwich"),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: ", ".join(dataclasses.astuple(case)[:-1]))
@pytest.mark.usefixtures("few_times")
def test_every_figure_describes_the_estimate(case):
    checks.check(case)


def test_the_cases_take_every_choice():
    assert all({getattr(case, name) for case in CASES} == set(values) for name, values in CHOICES.items())


@pytest.mark.parametrize("check", ["diagnostics", "balance", "weighted_outcome", "plots"])
def test_other_weights_are_noticed(check):
    case = Case()
    source, target = make_data(case)
    analysis = checks.Analysis.of(case, analyse(case, source, target, ["x", "z", "g"]), source, target)
    analysis.source.loc[analysis.source["treat"] == 1, "final"] = 1.0
    with pytest.raises(AssertionError):
        getattr(checks, f"check_{check}")(analysis)


def test_every_kind_of_result_works_after_a_pickle(people, tmp_path):
    imputations = [people.assign(y=people.y + np.random.default_rng(seed).normal(size=400)) for seed in range(2)]
    fit = quick(people)
    fit.sensitivity(), fit.weights  # which it then keeps
    results = [
        fit,
        quick(people, modifiers=["age"], inference="none"),
        quick(people, by="event", inference="none"),
        padjax.regression(people, people[::2], "y", ["age"], COVARIATES, inference="none"),
        padjax.pool([quick(frame) for frame in imputations]),
    ]
    for result in results:
        joblib.dump(result, tmp_path / "result")
        copied = copy.deepcopy(joblib.load(tmp_path / "result"))
        assert (copied.to_dict(), str(copied)) == (result.to_dict(), str(result))
        assert copied.plot(*["estimates"] * isinstance(result, padjax.Result)).axes
    for original in (fit, quick(people, method="sieve", inference="none")):
        copied = pickle.loads(pickle.dumps(original))
        assert copied.sensitivity(benchmark="age") == pickle.loads(pickle.dumps(original.sensitivity(benchmark="age")))
