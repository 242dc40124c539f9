"""Overlap weights, matching weights and trimming. The published values are PSweight 1.2.0's."""

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, mentions, quick

import padjax

LALONDE = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]


@pytest.fixture
def lalonde(lalonde):
    return lambda **options: quick(lalonde, LALONDE, "re78", **options)


@pytest.mark.parametrize(
    ("estimand", "weighted", "augmented", "arms", "sizes"),
    [
        ("ato", (1242.201, 738.7490), (1249.357, 752.9995), (6694.723, 5452.523), (145.6359, 166.1014)),
        ("atm", (1119.521, 758.4525), (1134.036, 769.9951), (6534.987, 5415.466), (154.1805, 147.3175)),
    ],
)
def test_tilted_effects_are_psweights(lalonde, estimand, weighted, augmented, arms, sizes):
    fit = lalonde(estimand=estimand, method="ps")
    np.testing.assert_allclose(fit.table().loc[["ps", "dr"], ["estimate", "se"]], [weighted, augmented], rtol=1e-6)
    np.testing.assert_allclose(fit.arms()["estimate"], arms, rtol=1e-6)
    np.testing.assert_allclose(fit.diagnostics()["ess"], sizes, rtol=1e-6)
    assert mentions(fit, "describes the population", "race = black")


@pytest.mark.parametrize(
    ("trim", "expected", "rows"),
    [(0.1, (1155.091, 788.5922), [166, 175]), ("optimal", (1427.634, 783.3675), [178, 176])],
)
def test_trimming_is_psweights(lalonde, trim, expected, rows):
    fit = lalonde(estimand="ate", method="ps", propensity="logit", trim=trim)
    assert (fit.estimate, fit.se) == pytest.approx(expected, rel=1e-6)
    assert list(fit.to_dict()["rows"].values()) == rows and (fit.weights > 0).sum() == sum(rows)
    assert mentions(fit, f"{429 - rows[0]} of 429 rows in the control group")
    assert "keeping to those with a propensity" in fit.to_dict()["question"]


def test_overlap_weights_balance_every_covariate_exactly(people):
    fit = quick(people, estimand="ato", method="ps", weights="w")
    means = fit.balance().pivot(columns="group", values="mean_after")
    np.testing.assert_allclose(means.iloc[:, 0], means.iloc[:, 1], rtol=1e-8)
    by_arm = [np.average(rows["y"], weights=fit.weights[rows.index]) for _, rows in people.groupby("treat")]
    assert fit.estimate == pytest.approx(by_arm[1] - by_arm[0])


@pytest.fixture
def apart(people):
    """A third of the treated come from a region with no controls, and there the effect is 10 larger."""
    away = (people["treat"] == 1) & (people["site"] < 13)
    return people.assign(region=people["region"].mask(away, "east"), y=people["y"] + 10 * away), away


@pytest.mark.parametrize("method", ["auto", "dr"])
def test_an_error_about_overlap_names_ways_forward_that_work(apart, method):
    frame, away = apart
    with pytest.raises(padjax.EstimationError, match="No overlap.*trim.*'ato'.*'atm'"):
        quick(frame, method=method)
    tilted = quick(frame, method=method, estimand="ato", inference="none")
    assert tilted.estimate == pytest.approx(
        quick(frame[~away], estimand="ato", inference="none").estimate, abs=0.12
    )  # one SE
    assert not quick(frame, method=method, trim=0.05, inference="none").weights[away].any()


@pytest.mark.parametrize("method", ["sieve", "pad", "gated"])
def test_each_method_finds_the_overlap_populations_effect(method):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(6000, 2))
    chance = 1 / (1 + np.exp(1 - 2 * x[:, 0]))
    treat, effect = rng.random(6000) < chance, 1 + 2 * x[:, 0]
    frame = pd.DataFrame(x, columns=["a", "b"]).assign(
        treat=treat, y=x[:, 1] ** 2 + treat * effect + rng.normal(size=6000)
    )
    fit = quick(frame, ["a", "b"], method=method, estimand="ato", inference="none")
    assert fit.estimate == pytest.approx(np.average(effect, weights=chance * (1 - chance)), abs=0.15)
    assert abs(fit.estimate - effect.mean()) > 0.4


def test_where_a_tilt_or_a_trim_makes_no_sense(people):
    with pytest.raises(padjax.EstimationError, match="copies the treatment"):
        quick(people.assign(dose=5.0 * people["treat"] + people["w"]), [*COVARIATES, "dose"], estimand="ato")
    with pytest.raises(padjax.InputError, match="'oad' needs balancing weights"):
        quick(people, estimand="atm", method="oad")
    with pytest.raises(padjax.EstimationError, match="trimming.*leaves a group"):
        quick(people, trim=0.4999)
    with pytest.raises(padjax.InputError, match="trim must be"):
        quick(people, trim=0.9)
    with pytest.raises(padjax.InputError, match="trim does not apply"):
        padjax.mean(people, "y", COVARIATES, trim=0.1)
    with pytest.raises(padjax.EstimationError, match="change the very population"):
        quick(people, estimand="ato", inference="none").sensitivity()
