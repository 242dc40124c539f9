"""Figures and notes that described something other than the estimate. `test_self_consistency.py` has their kinds."""

import numpy as np
import pandas as pd
import pytest
from cli_support import shell_fixture  # noqa: F401
from helpers import mentions
from pytest import approx
from sklearn.dummy import DummyRegressor
from sklearn.tree import DecisionTreeClassifier

import padjax
from padjax._analysis.fitting import routes
from padjax._data.ties import tied
from padjax._engine.types import Status
from padjax._methods import gated


def people(rows=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": rng.choice(list("abc"), rows), "x": rng.normal(size=rows)})
    frame["treat"] = rng.binomial(1, 1 / (1 + np.exp(1 - frame.x - (frame.g == "b"))))
    return frame.assign(y=2 * frame.treat + 2 * frame.x + (frame.g == "b") + rng.normal(size=rows))


def effect(frame, covariates=("g", "x"), outcome="y", **options):
    return padjax.effect(frame, outcome, "treat", covariates, **{"inference": "none", **options})


def test_a_level_with_no_controls_gets_none_of_their_weight(shell):
    frame = people().query("g != 'c' or (treat == 1 and index < 170)")
    balance = effect(frame).balance().set_index("group", append=True)
    assert balance.loc[("g = c", "the control group"), "mean_after"] == 0
    assert balance.loc[("g = c", "the control group"), "target_mean"] == approx(
        np.mean(frame.g[frame.treat == 1] == "c")
    )
    printed = shell.effect(frame, covariates="g,x", method="auto", inference="none", balance=True).json["balance"]
    assert [row["mean_after"] for row in printed] == approx(balance["mean_after"].tolist())


def test_the_defaults_overlap_plot_is_as_wide_as_the_propensity_models(lalonde):
    def widest(method):
        covariates = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
        edges = effect(lalonde, covariates, "re78", method=method).plot("overlap").axes[0].patches[0].get_data()[1]
        return edges[0], edges[-1]

    (low, high), (linear_low, linear_high) = widest("auto"), widest("dr")
    assert (linear_low, linear_high) == approx((0.019, 16.5), rel=0.02)
    assert low < 2 * linear_low and high > linear_high / 2


def test_the_allowances_share_is_what_the_error_has_beyond_sampling(people, monkeypatch):
    def fit():
        frame = people.assign(y=people.y + (people.age - 45) ** 2 / 50)
        return effect(frame, ["age", "income", "region"], inference="sandwich", method="sieve")

    allowing = fit()
    monkeypatch.setattr("padjax._search.types.Sieve.extra_variance", lambda *_: 0.0)
    plain = fit()
    shares = 1 - (np.r_[plain.se, plain.arms().se] / np.r_[allowing.se, allowing.arms().se]) ** 2
    assert allowing.to_dict()["allowance_share"] == approx(shares[0]) and shares[0] > 0.01
    assert f"{shares[0]:.0%} of the estimate's variance and {shares[2]:.0%} of" in " ".join(str(allowing).split())
    assert plain.to_dict()["allowance_share"] == 0 and not mentions(plain, "allowance")


def test_notes_are_true_of_the_method():
    frame = people().assign(y=lambda frame: 1 * (frame.y > 1), treat=lambda frame: frame.treat | (frame.x < -1.5))
    unbalanced = {"propensity": "logit", "propensity_covariates": ["g"]}
    weighted, robust = (effect(frame, method=method, **unbalanced) for method in ("ps", "dr"))
    assert mentions(weighted, "standardised difference", "only weights") and not mentions(weighted, "model")
    assert mentions(robust, "standardised difference", "outcome model") and mentions(robust, "its model is linear")
    assert not mentions(effect(frame, outcome_learner=DecisionTreeClassifier(max_depth=3)), "its model is linear")


@pytest.fixture
def open_gate(people):
    rng = np.random.default_rng(1)
    treat = 1 * (rng.random(400) < 1 / (1 + np.exp(1.5 - np.abs(people.age - 45) / 5)))
    frame = people.assign(treat=treat, y=treat + people.age / 10 + rng.normal(size=400))
    assert effect(frame, ["age", "income", "region"]).to_dict()["gates"][0] > 0
    return frame


def test_a_gate_that_shuts_for_want_of_weights_says_so(open_gate, monkeypatch):
    solved = gated._flexible_ratio
    monkeypatch.setattr(gated, "_flexible_ratio", lambda *arguments: (solved(*arguments)[0], False))
    assert mentions(effect(open_gate, ["age", "income", "region"]), "could not be fitted", "equals DR")


def test_a_sieve_that_fails_as_a_check_leaves_an_allowance_and_a_note(open_gate, monkeypatch):
    def failed(*arguments):
        return {
            name: answer._replace(estimate=answer.estimate._replace(status=Status.OUTCOME_FAILED))
            for name, answer in solve(*arguments).items()
        }

    solve = routes.solve
    monkeypatch.setattr(routes, "solve", failed)
    fit = effect(open_gate, ["age", "income", "region"], inference="sandwich")
    assert mentions(fit, "the sieve", "had no solution") and fit.to_dict()["allowance_share"] > 0


def test_a_mean_says_when_the_full_sample_stands_in_for_replicates(people):
    frame = people.assign(y=people.y.where(people.index > 1))
    fit = padjax.mean(frame, "y", ["age", "income", "region"], method="dr", inference="bootstrap", replicates=50)
    assert mentions(fit, "So few outcomes are missing", "not counted as failed")


@pytest.mark.parametrize(("kind", "origin"), [(np.float64, 2000), (np.float32, 40), (np.float32, 2000)])
def test_times_made_by_subtraction_are_tied(kind, origin):
    rng, frame = np.random.default_rng(0), people()
    entry, tenths = 10 * origin + rng.integers(0, 400, 600), rng.geometric(0.1 + 0.1 * frame.treat)
    frame = frame.assign(exact=tenths / 10, made=((entry + tenths) / 10).astype(kind) - (entry / 10).astype(kind))
    frame["died"] = rng.binomial(1, 0.7, 600)
    assert frame.made.nunique() > frame.exact.nunique()
    for measure in ({"horizon": 0.2}, {"horizon": 0.7, "measure": "rmst"}, {}):
        options = {"method": "dr"} if measure else {"method": "ps", "scale": "hazard_ratio"}
        exact, made = (
            effect(frame, outcome=padjax.Survival(time, "died", **measure), **options)
            for time in frame[["exact", "made"]]
        )
        assert made.table().estimate.to_numpy() == approx(exact.table().estimate.to_numpy(), abs=1e-4)
    assert mentions(made, "round-off") == (kind is np.float32)
    expected, found = exact.curves([0.3, 0.7]), made.curves([0.1 + 0.2, 0.8 - 0.1])
    assert found[["estimate", "at_risk"]].to_numpy() == approx(expected[["estimate", "at_risk"]].to_numpy(), abs=1e-9)


@pytest.mark.parametrize(
    "times",
    [
        np.add.outer(365.0 * np.arange(1, 9), [-1, 0, 1]).ravel(),  # visits a day apart, once a year
        np.add.outer(np.arange(1.0, 900), [0, 0.001]).ravel(),  # ties broken on purpose
        np.add.outer(np.arange(1.0, 300), [0, -1e-4]).ravel(),
        np.random.default_rng(0).exponential(size=2000),
        np.r_[np.arange(1.0, 50), 1e9, np.nan, np.inf],
    ],
)
def test_times_that_really_differ_are_left_alone(times):
    np.testing.assert_array_equal(tied(times, [0.0, 365.0]), times)


def test_round_off_is_tied_in_any_units():
    entry, tenths = np.random.default_rng(0).integers((400, 1), (800, 30), (600, 2)).T
    years = np.float32((entry + tenths) / 10).astype(float) - np.float32(entry / 10)
    for unit in (12, 365.25):
        times = tied(unit * years, [0.0, 0.2 * unit])
        assert len(set(times)) == len(set(tenths)) and set(times[tenths == 2]) == {0.2 * unit}


def test_curves_take_durations_in_days():
    frame = people().assign(time=pd.to_timedelta(np.arange(600) % 20 + 1, unit="D"), died=np.arange(600) % 3 > 0)
    fit = effect(frame, outcome=padjax.Survival("time", "died", horizon=10), method="ps")
    for week in (np.array([1], "timedelta64[W]"), [pd.Timedelta(days=7)], pd.to_timedelta([168], unit="h")):
        pd.testing.assert_frame_equal(fit.curves(week), fit.curves([7]))
    with pytest.raises(padjax.InputError, match="times must be"):
        fit.curves(pd.to_datetime(["2020-01-01"]))


@pytest.mark.parametrize("options", [{}, {"method": "sieve", "estimand": "ate"}, {"estimand": "ato"}])
def test_the_weights_make_up_for_a_useless_outcome_learner(options):
    fit = effect(people(), outcome_learner=DummyRegressor(), **options)
    assert fit.estimate == approx(2, abs=0.25) and fit.terms().empty
    assert np.abs(fit.balance()["after"]).max() < (0.1 if "ato" in options.values() else 1e-6)


def test_they_do_so_where_exact_balance_does_not_exist():
    frame = people().query("g != 'c' or (treat == 1 and index < 170)")
    fit = effect(frame, outcome_learner=DummyRegressor())
    assert abs(fit.balance().loc["x", "after"]) < 0.25 < abs(fit.balance().loc["x", "before"]) / 2


def test_round_off_below_zero_is_zero():
    assert tied(np.array([0.3 - 0.1 - 0.2, 1.0, 2.0]), [0.0]).tolist() == [0, 1, 2]
