"""Indicators for missing covariates, and missing outcomes in an effect."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import COVARIATES, assert_same, mentions, quick

import padjax


@pytest.fixture
def gappy(people):
    return people.assign(age=people["age"].mask(people["site"] < 6), region=people["region"].mask(people["w"] < 0.8))


def by_hand(frame):
    return frame.assign(gap=frame["age"].isna(), age=frame["age"].fillna(1.0), region=frame["region"].fillna("none"))


@pytest.mark.parametrize(
    ("covariates", "with_gap"),
    [(COVARIATES, [*COVARIATES, "gap"]), ("age + log(age) + C(region)", "age + log(age) + C(region) + gap")],
)
def test_indicators_equal_any_fill_beside_its_indicator(gappy, covariates, with_gap):
    fit = quick(gappy, covariates, missing="indicator")
    assert_same(fit, quick(by_hand(gappy), with_gap))
    assert mentions(fit, "'age'", "'region'", "assumes") and fit.weights.gt(0).all()


def test_both_samples_get_the_same_indicators(gappy):
    def carry(frame, covariates, **options):
        source, target = (frame[frame["treat"] == arm] for arm in (0, 1))
        return padjax.transport(source, target, "y", covariates, method="dr", inference="sandwich", **options)

    assert_same(carry(gappy, COVARIATES, missing="indicator"), carry(by_hand(gappy), [*COVARIATES, "gap"]))


def test_an_indicator_never_stands_for_an_outcome_or_a_tables_mean(gappy):
    with pytest.raises(padjax.InputError, match="only for missing covariates.*missing_outcome='model'"):
        quick(gappy.assign(y=gappy["y"].mask(gappy["site"] == 9)), missing="indicator")
    with pytest.raises(padjax.InputError, match="missing does not apply"):
        padjax.transport(gappy, padjax.Aggregate(n=50, means={"age": 45}), "y", ["age"], missing="indicator")
    with pytest.raises(padjax.InputError, match="missing='indicator' keeps"):
        quick(gappy)


def test_with_no_outcome_missing_the_model_changes_nothing(people):
    assert_same(quick(people, missing_outcome="model"), quick(people))


def test_an_arms_mean_is_the_augmented_one_from_statsmodels_fits(people):
    frame = people.assign(y=people["y"].mask(people["site"] + people["age"] > 78))
    treated = frame[frame["treat"] == 1]
    x, seen = sm.add_constant(treated[["age", "income"]]), treated["y"].notna()
    fitted, chance = sm.OLS(treated["y"][seen], x[seen]).fit().predict(x), sm.Logit(seen, x).fit(disp=0).predict()
    fit = quick(frame, ["age", "income"], missing_outcome="model")
    assert fit.arms()["estimate"].iloc[0] == pytest.approx((fitted + (treated["y"] - fitted).fillna(0) / chance).mean())
    assert mentions(fit, f"{(~seen).sum()} rows of the treated group", "missing at random")


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_effect_is_for_everyone_and_not_just_those_with_outcomes(family):
    rng = np.random.default_rng(2)
    x = rng.normal(size=20_000)
    treat = rng.random(20_000) < 1 / (1 + np.exp(-0.5 * x))
    chances = [1 / (1 + np.exp(-slope * x)) for slope in (-0.5, 1.5)]
    y = np.where(
        rng.random(20_000) < 1 / (1 + np.exp(x - 1)), rng.random(20_000) < np.where(treat, *chances[::-1]), np.nan
    )
    frame, truth = pd.DataFrame({"x": x, "treat": treat, "y": y}), np.mean(chances[1] - chances[0])
    options = {"estimand": "ate", "family": family, "method": "auto", "inference": "none"}
    assert quick(frame, ["x"], missing_outcome="model", **options).estimate == pytest.approx(truth, abs=0.025)
    assert quick(frame, ["x"], missing="drop", **options).estimate < truth - 0.07


def test_a_bootstrap_copes_with_one_missing_outcome(people):
    frame = people.assign(y=people["y"].mask(people.index == people["age"].idxmax()))
    fit = quick(frame, missing_outcome="model", inference="bootstrap", replicates=200)
    assert fit.to_dict()["failed"] == 0 and fit.se == pytest.approx(quick(people).se, rel=0.2)
