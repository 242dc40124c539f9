import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import COVARIATES, mentions, quick
from pytest import approx
from sklearn.linear_model import LogisticRegression

import padjax


def compare(frame, outcome="y", treatment="dose", covariates=COVARIATES, **options):
    return padjax.compare(frame, outcome, treatment, covariates, **{"method": "dr", "inference": "sandwich", **options})


@pytest.mark.parametrize(
    ("own", "theirs", "shared"),
    [
        ({}, {"estimand": "ate"}, {"method": "auto", "inference": "jackknife"}),
        ({"estimand": "att", "focal": 1}, {}, {"inference": "bootstrap", "replicates": 100, "interval": "percentile"}),
        ({"estimand": "att", "focal": 0}, {"estimand": "atc"}, {"weights": "w", "cluster": "site"}),
        (
            {"estimand": "ato", "reference": 1},
            {"estimand": "ato", "treated": 0},
            {"scale": "ratio", "outcome": "event"},
        ),
    ],
)
def test_two_arms_are_effect(people, own, theirs, shared):
    fit, effect = compare(people, treatment="treat", **own, **shared), quick(people, **theirs, **shared)
    assert fit.contrasts().iloc[0].tolist() == approx(
        [effect.estimate, effect.se, *effect.ci, effect.p_value], rel=1e-9
    )
    assert np.sort(fit.arms().to_numpy(), axis=0) == approx(np.sort(effect.arms().to_numpy(), axis=0), rel=1e-9)
    assert fit.p_value == approx(effect.p_value) and fit.weights.equals(effect.weights)


def test_each_arm_is_its_effect_against_the_rest_and_the_arms_covary(trial):
    fit, levels = compare(trial, cluster="site"), ["Low", "high", "none"]
    each = {
        level: quick(trial.join(pd.get_dummies(trial.dose)), treatment=level, estimand="ate", cluster="site")
        for level in levels
    }
    arms = padjax.joint({level: one.estimates() for level, one in each.items()})
    gap = arms.transform(lambda e: {"gap": e["none: none = True"] - e["Low: Low = True"]}).table()
    assert fit.arms().index.tolist() == levels and fit.contrasts().iloc[1, :2].tolist() == approx(
        gap.iloc[0, :2].tolist()
    )
    for level, one in each.items():
        assert fit.weights[trial.dose == level].tolist() == approx(one.weights[trial.dose == level].tolist())
    assert fit.balance().query("kind == 'covariate'").after.abs().max() < 1e-8


def test_the_order_of_rows_and_arms_changes_nothing(trial):
    fit = compare(trial, method="auto", reference="none", estimand="ato")
    other = trial.sample(frac=1, random_state=0).assign(
        dose=lambda frame: pd.Categorical(frame.dose, ["none", "high", "Low"])
    )
    again = compare(other, method="auto", estimand="ato")
    assert again.arms().index.tolist() == ["none", "high", "Low"] and again.p_value == approx(fit.p_value, rel=1e-5)
    assert again.contrasts().sort_index().to_numpy() == approx(fit.contrasts().sort_index().to_numpy(), rel=1e-5)


@pytest.mark.parametrize("levels", [["none", "Low", "high"], ["none", "high"]])
def test_imputations_are_pooled_by_their_arms_labels(trial, levels):
    frame, outcome = trial[trial.dose.isin(levels)], padjax.Survival("time", "died", horizon=1.0)
    orders = (frame.assign(dose=pd.Categorical(frame.dose, order)) for order in (levels, levels[::-1]))
    one, other = (compare(rows, outcome, reference="none") for rows in orders)
    pooled = padjax.pool([one, other])
    assert pooled.tidy().iloc[:, 1:3].to_numpy() == approx(one.tidy().iloc[:, 1:3].to_numpy())
    assert pooled.to_dict()["follow_up"] == one.to_dict()["follow_up"]


@pytest.mark.parametrize("estimand", ["ate", "atm"])
def test_the_multinomial_jackknife_against_refits_in_statsmodels(trial, estimand):
    frame = trial.head(150).assign(block=lambda rows: rows.index % 25)

    def means(rows):
        codes = pd.Categorical(rows.dose).codes
        chances = sm.MNLogit(codes, sm.add_constant(rows[["age", "income"]].to_numpy())).fit(disp=0).predict()
        weights = (chances.min(axis=1) if estimand == "atm" else 1) / chances[np.arange(len(rows)), codes]
        return np.bincount(codes, weights * rows.y) / np.bincount(codes, weights)

    options = {
        "method": "ps",
        "propensity": "logit",
        "inference": "jackknife",
        "cluster": "block",
        "estimand": estimand,
    }
    fit = compare(frame, covariates=["age", "income"], **options)
    without = np.array([means(frame[frame.block != block]) for block in range(25)])
    assert fit.arms().estimate.tolist() == approx(means(frame), rel=1e-7)
    assert fit.estimates().covariance().to_numpy()[:3, :3] == approx(np.cov(without.T) * 24**2 / 25, rel=1e-4)


def test_survival_under_a_multinomial_logit_against_finite_differences(trial):
    outcome, step = padjax.Survival("time", "died", horizon=1.0), 1e-5
    frame = trial.assign(w=1.0, block=trial.index % 8)
    options = {"method": "ps", "propensity": "logit", "weights": "w", "estimand": "att", "focal": "high"}

    def moved(block, by):
        changed = frame.assign(w=1 + by * (frame.block == block))
        return compare(changed, outcome, inference="none", **options).contrasts().estimate.to_numpy()

    slopes = np.array([(moved(block, step) - moved(block, -step)) / (2 * step) for block in range(8)])
    fit = compare(frame, outcome, cluster="block", **options)
    assert fit.contrasts().se.tolist() == approx(np.linalg.norm(slopes, axis=0), rel=1e-4)
    assert "adjusted survival to 1" in str(fit) and len(fit.to_dict()["follow_up"]["arms"]) == 3


def test_twenty_arms_with_no_covariates_have_welchs_test(people):
    from statsmodels.stats.oneway import anova_oneway

    frame = people.assign(dose=people.index % 20)
    fit = padjax.compare(frame, "y", "dose")
    assert fit.arms().estimate.tolist() == approx(frame.groupby("dose").y.mean().tolist())
    assert len(fit.contrasts(pairs=True)) == 190 and "no covariates" in fit.methods()
    # The jackknife's variance is a little above the usual one, and its degrees of freedom are at most Welch's.
    welch = anova_oneway(frame.y, frame.dose, use_var="unequal").pvalue
    assert welch < fit.p_value < welch + 0.15


def test_trimming_keeps_one_population_for_all(trial):
    chances = sm.MNLogit(pd.Categorical(trial.dose).codes, sm.add_constant(trial.age.to_numpy())).fit(disp=0).predict()
    fit, kept = compare(trial, covariates=["age"], trim=0.2), trial[chances.min(axis=1) >= 0.2]
    assert fit.arms().to_numpy() == approx(compare(kept, covariates=["age"]).arms().to_numpy())
    assert len(kept) < 350 and mentions(fit, "multinomial logit", "left out") and (fit.weights > 0).sum() == len(kept)


def test_an_arm_with_no_events_has_a_difference_and_no_ratio(trial):
    frame = trial.assign(event=trial.event * (trial.dose != "none"), died=trial.died * (trial.dose != "none"))
    for outcome, mean in (("event", 0), (padjax.Survival("time", "died", horizon=1.0), 1)):
        assert compare(frame, outcome, method="auto").arms().estimate["none"] == approx(mean, abs=1e-8)
    with pytest.raises(padjax.EstimationError, match="'dose = none' has 0"):
        compare(frame, "event", scale="ratio")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "att"}, "Say which with focal="),
        ({"focal": "high"}, "focal does not apply"),
        ({"reference": "low"}, "Did you mean 'Low'"),
        ({"treatment": "site"}, "40 levels.*limit of 20"),
        ({"treatment": "region"}, "also among the covariates"),
        ({"propensity": "probit"}, "multinomial"),
        ({"scale": "hazard_ratio"}, "give two arms to `effect`"),
        ({"covariates": [], "trim": 0.1}, "no covariates"),
    ],
)
def test_refusals(trial, options, message):
    with pytest.raises(padjax.InputError, match=message):
        compare(trial, **options)


def test_what_is_wrong_with_an_arm_is_said_of_that_arm(trial):
    with pytest.raises(padjax.EstimationError, match="'region = west'.* never in the arm 'high'"):
        compare(trial[(trial.dose != "high") | (trial.region != "west")])
    with pytest.raises(padjax.InputError, match="One fold holds all of the arm 'Low'"):
        compare(trial, propensity_learner=LogisticRegression(), folds=np.where(trial.dose == "Low", 0, trial.index % 3))
    with pytest.raises(padjax.InputError, match="In the subgroup 'event = 0'.*the arm 'high' is empty"):
        compare(trial[(trial.dose != "high") | (trial.event == 1)], by="event")
    with pytest.raises(padjax.InputError, match="use `compare`"):
        quick(trial, treatment="dose")
    assert mentions(compare(trial.assign(y=trial.y.mask(trial.dose == "Low")), missing="drop"), "'Low'", "no such arm")
