"""The sieve through the public functions, on data where both linear models are wrong."""

import numpy as np
import pandas as pd
import pytest
from helpers import mentions, quick
from pytest import approx
from scipy.special import expit

import padjax

COVARIATES = ["age", "dose", "region", "smoker"]


def curved(rows=900, seed=0):
    """`y0` and `y1` are each row's expected `y` without and with the treatment, and likewise for the other outcomes."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, rows))
    region, smoker = rng.choice(["north", "o'neill", "south west"], rows), rng.random(rows) < 0.4
    treat = rng.binomial(1, expit(0.5 * a + 0.6 * (b**2 - 1) - 0.2))
    surface = a + 0.8 * np.minimum(b**2, 4) + (region == "o'neill") * (a > 0) - 0.5 * smoker - 1
    both = np.array([surface, surface + 1 + 0.8 * a])
    frame = pd.DataFrame({"age": 50 + 10 * a, "dose": 3 - b, "region": region, "smoker": smoker, "treat": treat})
    for name, means, draw in (
        ("y", both, lambda mean: rng.normal(mean, 0.3)),
        ("event", expit(both), lambda mean: rng.binomial(1, mean)),
        ("visits", np.exp(0.4 * both), rng.poisson),
    ):
        frame[name], frame[name + "0"], frame[name + "1"] = draw(np.where(treat, means[1], means[0])), *means
    return frame.assign(w=rng.uniform(0.5, 3, rows), site=rng.integers(0, 60, rows))


@pytest.fixture
def frame():
    return curved()


def sieve(frame, covariates=COVARIATES, **options):
    return quick(frame, covariates, **{"method": "sieve", "estimand": "ate", **options})


def truth(frame, outcome="y", weights=None):
    return np.average(frame[outcome + "1"] - frame[outcome + "0"], weights=weights)


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_the_default_is_right_where_dr_is_not(frame, estimand):
    fit = sieve(frame, method="auto", estimand=estimand, conditional=True)
    wanted = truth({"ate": frame, "att": frame[frame.treat == 1], "atc": frame[frame.treat == 0]}[estimand])
    assert fit.estimate == approx(wanted, abs=3 * fit.se) and fit.se < 0.05
    assert abs(fit.table().estimate["dr"] - wanted) > 0.3 and mentions(fit, "the sieve's")


@pytest.mark.parametrize(("outcome", "family"), [("event", "binomial"), ("visits", "poisson")])
def test_other_families(frame, outcome, family):
    fit = sieve(frame, outcome=outcome, family=family)
    assert fit.estimate == approx(truth(frame, outcome), abs=3 * fit.se) and fit.se < truth(frame, outcome) / 4


def test_row_order_units_and_level_names_change_nothing(frame):
    other = frame.sample(frac=1, random_state=1).assign(
        age=lambda rows: 2026 - rows.age,
        dose=lambda rows: 1e6 * rows.dose,
        region=lambda rows: rows.region.map({"north": "z", "o'neill": "b", "south west": "a"}),
        smoker=lambda rows: np.where(rows.smoker, "current", "never"),
        y=lambda rows: 7 - 1000 * rows.y,
        w=lambda rows: 50 * rows.w,
        treat=lambda rows: 1 - rows.treat,
    )
    one, two = sieve(frame, weights="w"), sieve(other, COVARIATES[::-1], weights="w")
    assert (two.estimate, two.se) == approx((1000 * one.estimate, 1000 * one.se), rel=1e-5)
    assert two.terms().importance.tolist() == approx(one.terms().importance.tolist(), abs=1e-4)


def test_the_terms_mend_a_linear_model(frame):
    terms = sieve(frame).terms()
    assert terms.importance.sum() == approx(1) and terms.importance.is_monotonic_decreasing
    formula = " + ".join(dict.fromkeys([*COVARIATES, *terms.index[terms.importance > 0.01]]))
    assert quick(frame, formula, estimand="atc").estimate == approx(truth(frame[frame.treat == 0]), abs=0.1)


def test_weights_say_which_population(frame):
    frame["w"] = np.where(frame.age > 50, 5.0, 1.0)
    fit = sieve(frame, weights="w", conditional=True)
    assert fit.estimate == approx(truth(frame, weights=frame.w), abs=3 * fit.se) != truth(frame)


def test_the_final_weights_give_the_estimate(frame):
    source, target = frame[frame.treat == 0], frame[frame.treat == 1]
    fit = padjax.transport(source, target, "y", COVARIATES, method="sieve", inference="sandwich")
    assert np.average(source.y, weights=fit.weights) == approx(fit.estimate)
    assert fit.estimate == approx(target.y0.mean(), abs=0.1)


def test_a_mean_with_missing_outcomes(frame):
    frame["y"] = frame.y.where(frame.treat == 0)
    fit = padjax.mean(frame, "y", COVARIATES, method="sieve", inference="sandwich", conditional=True)
    assert fit.estimate == approx(frame.y0.mean(), abs=3 * fit.se) and fit.se < 0.04


def test_copies_of_a_row_in_one_cluster_add_no_precision(frame):
    single = frame[:450].assign(person=range(450))
    doubled = pd.concat([single, single], ignore_index=True)
    fits = [sieve(rows, cluster="person", conditional=True) for rows in (single, doubled)]
    assert fits[1].se == approx(fits[0].se, rel=0.15) and len(fits[1].terms()) <= len(fits[0].terms()) + 3


def test_each_subgroup_has_its_own_search(frame):
    groups = sieve(frame, COVARIATES[:3], by="smoker")
    alone = sieve(frame[frame.smoker], COVARIATES[:3])
    assert (groups[True].estimate, groups[True].se) == approx((alone.estimate, alone.se))


def test_every_kind_of_inference_agrees(frame):
    sandwich, jackknife = (sieve(frame, inference=kind).se for kind in ("sandwich", "jackknife"))
    assert sandwich < jackknife < 1.1 * sandwich
    assert sieve(frame, inference="bootstrap", replicates=100).se == approx(sandwich, rel=0.2)


def test_a_conditional_interval_matches_the_spread_over_fresh_noise(frame):
    rng, expected = np.random.default_rng(1), np.where(frame.treat, frame.y1, frame.y0)
    fits = [sieve(frame.assign(y=rng.normal(expected, 0.3)), estimand="att", conditional=True) for _ in range(25)]
    errors = np.array([fit.estimate - truth(frame[frame.treat == 1]) for fit in fits])
    se = np.mean([fit.se for fit in fits])
    assert 0.6 < np.sqrt(np.mean(errors**2)) / se < 1.3 and se < 0.8 * sieve(frame, estimand="att").se


def test_a_conditional_interval_for_the_outcome_regression_is_the_textbook_one(people):
    """With the covariates fixed, the estimate is a fixed weighted sum of independent outcomes."""
    x, y, variance = np.c_[np.ones(len(people)), people.age, people.income], people.y.to_numpy(), 0.0
    for arm in (people.treat == 0, people.treat == 1):
        solver = np.linalg.pinv(x[arm])
        variance += (x.mean(axis=0) @ solver) ** 2 @ (y[arm] - x[arm] @ solver @ y[arm]) ** 2
    fit = quick(people, ["age", "income"], method="or", estimand="ate", conditional=True)
    assert fit.se == approx(np.sqrt(variance), rel=0.02)


@pytest.mark.parametrize("method", ["pad", "oad"])
def test_a_learnt_basis(frame, method):
    learnt, standard = (sieve(frame, method=method, estimand="att", **basis) for basis in ({"basis": "sieve"}, {}))
    assert len(learnt.terms()) > 2 and learnt.estimate != approx(standard.estimate, abs=1e-3) and learnt.se < 0.3


def test_a_few_rows_with_no_counterpart_get_a_note_and_many_an_error(frame):
    treated = frame.index[frame.treat == 1]
    frame.loc[treated[:20], "region"] = "island"
    fit = sieve(frame, ["age", "region"], method="auto", estimand="att")
    assert mentions(fit, "20 rows", f"{20 / len(treated):.1%}", "no counterpart")
    frame.loc[treated[: len(treated) // 4], "region"] = "island"
    with pytest.raises(padjax.EstimationError, match="limit is 20%"):
        sieve(frame, ["age", "region"], method="auto", estimand="att")


@pytest.mark.parametrize("copy", ["treat", "treat + 0.01 * dose", "where(treat == 1, 150, 50) - age"])
def test_a_covariate_that_gives_the_treatment_away_is_an_error(frame, copy):
    frame["copy"] = eval(copy, {"where": np.where}, dict(frame))
    with pytest.raises(padjax.PadjaxError, match="overlap|counterpart"):
        sieve(frame, [*COVARIATES, "copy"], method="auto")


@pytest.mark.parametrize(("rows", "noise_columns"), [(100, 0), (100, 40), (600, 196)])
def test_few_rows_and_many_covariates(rows, noise_columns):
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(rows, noise_columns))).add_prefix("z")
    frame = curved(rows).join(noise)
    fit = sieve(frame, [*COVARIATES, *noise], method="auto", inference="none")
    assert fit.estimate == approx(truth(frame), abs=4 / np.sqrt(rows))


def test_simulate_runs_the_same_default():
    table = padjax.simulate("KS", n=400, replications=8, methods=["auto", "sieve"], inference="none")
    assert 0 < abs(table.bias["auto"] - table.bias["sieve"]) < table.sd["sieve"] and table.mse_ratio["auto"] > 2
