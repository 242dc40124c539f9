"""Each question that the front end answers, against formulas worked out with other libraries."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from helpers import COVARIATES, assert_same, mentions, quick
from pytest import approx
from scipy.interpolate import CubicSpline

import padjax
from padjax import Aggregate, EstimationError, InputError

RIGHT = "age + income + region"
QUICK = {"method": "dr", "inference": "sandwich"}


def aipw(frame, seen):
    """Each row's classical AIPW score for the mean of y, where y is seen on the rows `seen`."""
    chance = smf.logit(f"seen ~ {RIGHT}", frame.assign(seen=seen * 1)).fit(disp=False, tol=1e-12).predict()
    fitted = smf.ols(f"y ~ {RIGHT}", frame[seen]).fit().predict(frame)
    return fitted + np.where(seen, (frame.y - fitted) / chance, 0)


def test_ate_is_classical_aipw(people):
    fit = quick(people, estimand="ate", propensity="logit")
    arms = [aipw(people, people.treat == arm).mean() for arm in (1, 0)]
    assert fit.arms().estimate.tolist() == approx(arms) and fit.estimate == approx(arms[0] - arms[1])
    sizes = fit.weights.groupby(people.treat).agg(lambda w: w.sum() ** 2 / (w**2).sum())
    assert fit.ess == approx(sizes.min())


def test_mean_with_missing_outcomes(people):
    frame = people.assign(y=people.y.where(people.treat == 0))
    fit = padjax.mean(frame, "y", COVARIATES, propensity="logit", **QUICK)
    assert fit.estimate == approx(aipw(people, people.treat == 0).mean())
    assert (fit.weights[people.treat == 1] == 0).all()


def test_the_bootstrap_of_a_mean_lets_the_missing_share_vary(people):
    # Nearly all of the variance is between the groups, which resampling within them would miss.
    side = np.where(np.arange(400) % 8 == 0, 1 - people.treat, people.treat)
    frame = people.assign(age=side, y=(20 * side + people.w).where(people.treat == 0))
    bootstrap = padjax.mean(frame, "y", COVARIATES, method="dr", inference="bootstrap")
    assert bootstrap.se == approx(20 * side.std() / math.sqrt(400), rel=0.08)


def test_mean_with_nothing_missing(people):
    fit = padjax.mean(people, "y", COVARIATES, **QUICK)
    assert (fit.estimate, fit.se) == approx((people.y.mean(), people.y.sem(ddof=0)))


@pytest.mark.parametrize(("scale", "link"), [("ratio", np.log), ("odds_ratio", scipy.special.logit)])
def test_ratios_are_on_the_log_scale(people, scale, link):
    fit, plain = quick(people, outcome="event", scale=scale), quick(people, outcome="event")
    arms = plain.arms()
    assert math.log(fit.estimate) == approx(link(arms.estimate.iloc[0]) - link(arms.estimate.iloc[1]))
    slopes = (link(arms.estimate + 1e-6) - link(arms.estimate - 1e-6)).to_numpy() / 2e-6
    covariance = ((arms.se**2).sum() - plain.se**2) / 2
    assert fit.se**2 == approx(np.sum((slopes * arms.se) ** 2) - 2 * slopes.prod() * covariance)
    assert np.log(fit.ci) == approx(scipy.stats.norm.interval(0.95, math.log(fit.estimate), fit.se))
    with pytest.raises(EstimationError, match="'treat = 0' has 0"):
        quick(people.assign(event=people.event * people.treat), outcome="event", scale=scale)


def test_subgroups_equal_separate_analyses(people):
    frame = pd.concat([people.assign(sex="f"), people[40:].assign(sex="m", y=people.y + 0.4 * people.treat)])
    fits = quick(frame, by="sex")
    assert list(fits) == ["f", "m"] == fits.table().index.tolist()
    assert_same(fits["m"], quick(frame[frame.sex == "m"]))
    z = (fits["f"].estimate - fits["m"].estimate) / math.hypot(fits["f"].se, fits["m"].se)
    assert fits.p_value == approx(2 * scipy.stats.norm.sf(abs(z))) and "effects are equal" in str(fits)
    assert fits.weights.iloc[:400].to_numpy() == approx(quick(people).weights.to_numpy())
    with pytest.raises(InputError, match="In the subgroup 'sex = m'.*empty"):
        quick(frame[(frame.sex == "f") | (frame.treat == 1)], by="sex")


def test_subgroups_that_share_clusters_are_not_independent(people):
    shared = people.y + 3 * people.treat * np.random.default_rng(0).normal(size=40)[people.site]
    noise = np.random.default_rng(1).normal(size=400)
    frame = pd.concat([people.assign(g=0, y=shared), people.assign(g=1, y=shared + noise + 0.5 * people.treat)])
    gap = quick(people.assign(y=noise + 0.5 * people.treat), cluster="site")
    expected = 2 * scipy.stats.t.sf(gap.estimate / gap.se, 39)
    assert quick(frame, by="g", cluster="site").p_value == approx(expected)


@pytest.fixture
def target(people):
    return people.sample(250, random_state=0, weights=(people.age / 45) ** 2, replace=True)[COVARIATES]


def test_a_trial_is_carried_to_a_target(people, target):
    fit = padjax.transport(people, target, "y", COVARIATES, treatment="treat", **QUICK)
    arms = [padjax.transport(people[people.treat == arm], target, "y", COVARIATES, **QUICK) for arm in (1, 0)]
    assert fit.estimate == approx(arms[0].estimate - arms[1].estimate)
    assert fit.arms().se.tolist() == approx([arm.se for arm in arms])
    models = [smf.ols(f"y ~ {RIGHT}", people[people.treat == arm]).fit(cov_type="HC0") for arm in (1, 0)]
    mean_row = pd.get_dummies(target).mean()[["region_south", "region_west", "age", "income"]]
    variance = sum(np.r_[1, mean_row] @ model.cov_params() @ np.r_[1, mean_row] for model in models)
    gaps = models[0].predict(target) - models[1].predict(target)
    assert fit.table().loc["or", ["estimate", "se"]].tolist() == approx(
        [gaps.mean(), np.sqrt(variance + gaps.var(ddof=0) / 250)]
    )


def table_of(target, n=250, **more):
    shares = target.region.value_counts(normalize=True).to_dict()
    return Aggregate(n=n, means={"age": target.age.mean(), "income": target.income.mean(), "region": shares}, **more)


def test_a_table_equals_its_rows_and_adds_their_error(people, target):
    source = people[people.treat == 0]
    rows = padjax.transport(source, target, "y", COVARIATES, **QUICK)
    fit, exact = (padjax.transport(source, table_of(target, n), "y", COVARIATES, **QUICK) for n in (250, 10**14))
    assert fit.table().estimate.to_numpy() == approx(rows.table().estimate.to_numpy())
    projected = smf.wls(f"y ~ {RIGHT}", source, weights=fit.weights).fit().fittedvalues
    assert fit.se**2 - exact.se**2 == approx(np.cov(projected, aweights=fit.weights, ddof=0) / 250)
    assert fit.se == approx(rows.se, rel=0.1)
    bootstrap = padjax.transport(source, table_of(target), "y", COVARIATES, method="dr", inference="bootstrap")
    assert bootstrap.se == approx(fit.se, rel=0.08)
    assert fit.balance().after.abs().max() < 1e-8 and mentions(fit, "no covariances")


def test_indirect_comparisons_add_the_published_error(people, target):
    source = people[people.treat == 0]
    mean = padjax.transport(source, table_of(target), "y", COVARIATES, **QUICK)
    fit = padjax.transport(source, table_of(target, outcome_mean=1.0, outcome_sd=3.0), "y", COVARIATES, **QUICK)
    assert (fit.estimate, fit.se**2) == approx((mean.estimate - 1, mean.se**2 + 9 / 250))

    options = {"treatment": "treat", "scale": "odds_ratio", "inference": "sandwich", "family": "binomial"}
    anchored = padjax.transport(people, table_of(target, effect=1.5, effect_se=0.2), "event", COVARIATES, **options)
    own, (treated, control) = anchored.to_dict()["trial_effect"], anchored.arms().estimate
    assert own["estimate"] == approx(treated / (1 - treated) / (control / (1 - control)))
    assert (anchored.estimate, anchored.se**2) == approx((own["estimate"] / 1.5, own["se"] ** 2 + 0.04))
    assert anchored.table().index.tolist() == ["ps"]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({}, {"method": "pad"}, "'pad' does not apply"),
        ({}, {"propensity": "logit"}, "propensity does not apply"),
        ({}, {"method": "dr", "family": "poisson"}, "linear link"),
        ({}, {"covariates": "age + income"}, "no formula"),
        ({}, {"covariates": ["age", "w"]}, "no mean for the covariate 'w'"),
        ({}, {"scale": "ratio"}, "only to a contrast"),
        ({"outcome_mean": 1}, {}, "needs outcome_sd"),
        ({"outcome_mean": 40}, {"outcome": "event"}, "share from 0 to 1"),
        ({"outcome_mean": 1}, {"treatment": "treat"}, "effect and effect_se"),
        ({"effect": 1, "effect_se": 1}, {}, "needs the source's treatment"),
        ({"effect": -0.2, "effect_se": 1}, {"treatment": "treat", "scale": "ratio"}, "the ratio itself"),
        ({"effect": 1}, {}, "together"),
        ({"sds": {"agee": 3}}, {}, "Did you mean 'age'"),
        ({"n": float("nan")}, {}, "n must be"),
    ],
)
def test_what_a_table_cannot_do(people, target, table, options, message):
    with pytest.raises(InputError, match=message):
        padjax.transport(people, table_of(target, **table), **{"outcome": "y", "covariates": COVARIATES, **options})


def test_a_table_in_the_wrong_units(people):
    with pytest.raises(EstimationError, match="'event' .mean 49, range 0 to 1"):
        padjax.transport(people, Aggregate(n=100, means={"event": 49}), "y", ["event"])
    with pytest.raises(InputError, match="sum to 1.3"):
        padjax.transport(people, Aggregate(n=100, means={"region": {"north": 0.5, "west": 0.8}}), "y", ["region"])


def test_balance_and_diagnostics(people):
    fit = quick(people, method="pad")
    treated, controls = (people[people.treat == arm] for arm in (1, 0))
    weights, spread = fit.weights[controls.index], math.sqrt((treated.age.var(ddof=0) + controls.age.var(ddof=0)) / 2)
    balance, found = fit.balance(), fit.diagnostics().iloc[0]
    assert balance.before["age"] == approx((controls.age.mean() - treated.age.mean()) / spread)
    assert balance.after["age"] == approx(0, abs=1e-8)
    assert balance.index[balance.kind == "basis"].tolist()[:3] == ["exp(-0.3 age)", "|age|", "age²"]
    assert found.heaviest_share == approx(weights.abs().max() / weights.abs().sum())
    assert found.negative_share == approx((weights < 0).mean())
    assert fit.estimate == approx(treated.y.mean() - np.average(controls.y, weights=weights))


def test_an_estimate_outside_the_outcomes_range_is_noted(people):
    people["age"] = np.where(people.treat, 55 + people.age / 10, people.age)
    fit = quick(people.assign(y=people.age.clip(upper=45)), method="or")
    assert fit.arms().estimate.iloc[1] > 45 and mentions(fit, "outside the outcome's range")


def test_built_in_bases_equal_their_formulas(people):
    def estimate(basis):
        return quick(people, ["age", "income"], method="pad", basis=basis, inference="none").estimate

    assert estimate("quadratic") == approx(estimate("age * income + I(age**2) + I(income**2)"))
    knots = {
        name: np.quantile(people[name], [0.05, 0.275, 0.5, 0.725, 0.95], method="lower") for name in COVARIATES[:2]
    }

    def natural_splines(frame):
        columns = []
        for name, at in knots.items():
            spline, inside = CubicSpline(at, np.eye(5), bc_type="natural"), frame[name].clip(at[0], at[-1])
            columns.append(spline(inside) + spline(inside, 1) * (frame[name] - inside).to_numpy()[:, None])
        return np.hstack(columns)

    assert estimate("spline") == approx(estimate(natural_splines))


def test_only_binary_covariates_leave_pad_nothing_to_add(people):
    fit = quick(people, ["region"], method="pad", inference="none")
    assert fit.estimate == fit.table().estimate["dr"] and mentions(fit, "equals DR")
