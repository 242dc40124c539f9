"""A regression in the target, and an effect's modifiers, against `transport`, subgroups, statsmodels and NumPy."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import COVARIATES, mentions, samples
from matplotlib import pyplot
from scipy import linalg, optimize, stats
from sklearn.linear_model import LinearRegression

import padjax
from benchmarks.regression import CASES
from padjax import core

X = ["x1", "x2", "x3"]
FAMILIES = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
BASIS = "x1 + x2 + x3 + I(x1**2) + I(x2**2) + I(x3**2) + abs(x1) + abs(x2) + x1:x2 + x1:x3"


def populations(rows=300, family="gaussian", spread=1.0, bend=0.0, seed=1):
    """With `spread` 1 the propensity model is right, and with `bend` 0 the outcome model is."""
    rng = np.random.default_rng(seed)
    frames = []
    for shift, scale in ((0.0, 1.0), (0.3, spread)):
        frame = pd.DataFrame(shift + scale * rng.normal(size=(rows, 3)), columns=X)
        frame["x3"] += 0.5 * frame.x1
        predictor = 0.4 * frame.x1 - 0.3 * frame.x2 + 0.5 * frame.x3 + bend * frame.x1**2
        mean = FAMILIES[family].link.inverse(predictor)
        noise = {"gaussian": rng.normal, "binomial": lambda p: rng.binomial(1, p), "poisson": rng.poisson}[family]
        extra = {"w": rng.uniform(0.5, 2, rows), "g": rng.choice(["a", "b"], rows), "site": rng.integers(30, size=rows)}
        frames.append(frame.assign(y=noise(mean), **extra))
    return frames


def regress(source, target, predictors=("x1", "x2"), covariates=X, **options):
    return padjax.regression(source, target, "y", predictors, covariates, **{"inference": "none", **options})


def glm(y, x, weights, family):
    return sm.GLM(np.asarray(y), x, FAMILIES[family], var_weights=np.asarray(weights)).fit(tol=1e-13).params


def plain(source, target, family, method, variance="family"):
    """The method page's formulas, with Ψ formed in full and its constraint met through a null space."""
    link, frames = FAMILIES[family].link, (source, target)
    (xs, xt), (a_s, at) = ([np.column_stack([np.ones(len(f)), f[names]]) for f in frames] for names in (X, X[:2]))
    ws, wt = (frame.w.to_numpy() / frame.w.sum() for frame in frames)
    y = source.y.to_numpy()
    r = np.exp(xs @ optimize.root(lambda c: (ws * np.exp(xs @ c)) @ xs - wt @ xt, np.zeros(4), tol=1e-13).x)
    if method == "ps":
        return glm(y, a_s, ws * r, family)
    alpha = glm(y, xs, ws, family)
    (gs, gt), (ds, dt) = ([f(x @ alpha) for x in (xs, xt)] for f in (link.inverse, link.inverse_deriv))
    multipliers = r[:, None] * a_s * (method != "or")
    if method == "pad":
        vs, vt = ds, dt
        if variance == "loglinear":
            vs, vt = (np.exp(x @ glm((y - gs) ** 2, xs, ws, "poisson")) for x in (xs, xt))
        phi_s, phi_t = (
            np.column_stack([f[X], f[X] ** 2, f[X[:2]].abs(), f.x1 * f.x2, f.x1 * f.x3]).astype(float) for f in frames
        )
        psi = phi_s - a_s @ np.linalg.solve((at.T * wt * vt) @ at, (at.T * wt * vt) @ phi_t)
        lag = -np.linalg.solve((xs.T * ws * ds) @ xs, (xs.T * ws * ds) @ multipliers - (xt.T * wt * dt) @ at)
        free = psi @ linalg.null_space((xs.T * ws * ds) @ psi)
        root = np.sqrt(ws * vs)[:, None]
        multipliers = multipliers - free @ np.linalg.lstsq(root * free, root * (multipliers + xs @ lag), 1e-9)[0]
    total = (ws * (y - gs)) @ multipliers + (wt * gt) @ at
    start = glm(gt, at, wt, family) if family == "poisson" else np.zeros(3)
    root = optimize.root(lambda theta: (wt * link.inverse(at @ theta)) @ at - total, start, tol=1e-13)
    assert np.abs(root.fun).max() < 1e-10
    return root.x


@pytest.mark.parametrize("variance", ["family", "loglinear"])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_method_follows_its_formula(family, variance):
    source, target = populations(family=family, spread=1.2, bend=0.2)
    table = regress(source, target, method="pad", basis=BASIS, family=family, variance=variance, weights="w").table()
    for method in ("pad", "or", "ps", "dr"):
        expected = plain(source, target, family, method, variance)
        np.testing.assert_allclose(table.loc[method, "estimate"], expected, atol=1e-7)
    assert np.abs(table.loc["pad", "estimate"] - table.loc["dr", "estimate"]).min() > 1e-4


def test_the_jackknife_is_every_refit_of_the_plain_formulas():
    source, target = populations(45, "poisson")
    fit = regress(source, target, method="pad", basis=BASIS, family="poisson", weights="w", inference="jackknife")
    covariance = 0.0
    for side in (0, 1):
        pairs = ([f.drop(row) if at == side else f for at, f in enumerate((source, target))] for row in range(45))
        covariance += 44 * np.cov([plain(*pair, "poisson", "pad") for pair in pairs], rowvar=False, ddof=0)
    np.testing.assert_allclose(fit.covariance(), covariance, rtol=1e-4)
    np.testing.assert_allclose(fit.coefficients().se, np.sqrt(np.diag(covariance)), rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_target_that_is_the_source_gives_the_ordinary_regression(family):
    source = populations(family=family, bend=0.2)[0]
    table = regress(source, source, method="pad", family=family).table()
    expected = glm(source.y, sm.add_constant(source[X[:2]].to_numpy()), np.ones(300), family)
    for method in ("pad", "or", "ps", "dr"):
        np.testing.assert_allclose(table.loc[method, "estimate"], expected, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "inference": "jackknife"},
        {"method": "sieve", "inference": "sandwich", "cluster": "site"},
        {"method": "gated"},
        {"method": "pad", "weights": "w"},
        {"method": "pad", "basis": "sieve"},
        {"method": "dr", "propensity": "logit", "inference": "bootstrap", "replicates": 40},
        {"outcome_learner": LinearRegression()},
        {"method": "dr", "trim": 0.2},
    ],
    ids=str,
)
def test_an_intercept_alone_is_transport(options):
    source, target = populations(spread=1.7)
    fit = regress(source, target, [], **options)
    mean = padjax.transport(source, target, "y", X, **{"inference": "none", **options})
    pd.testing.assert_frame_equal(fit.table().droplevel("term"), mean.table(), rtol=1e-5)
    pd.testing.assert_series_equal(fit.weights, mean.weights)
    assert fit.to_dict()["gates"] == mean.to_dict()["gates"]
    if options.get("method") in ("auto", "gated"):
        assert fit.to_dict()["gates"] == [1.0]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_saturated_model_gives_the_subgroups(family):
    source, target = populations(600, family, spread=1.2)
    options = {"method": "pad", "family": family, "inference": "sandwich" if family == "binomial" else "none"}
    fit = regress(source, target, "g", "g * (x1 + x2 + x3)", basis=f"g * ({BASIS})", **options)
    a, b = (
        padjax.transport(source[source.g == g], target[target.g == g], "y", X, basis=BASIS, **options).table()
        for g in "ab"
    )
    link, table = FAMILIES[family].link, fit.table().unstack("term").loc[a.index]
    np.testing.assert_allclose(table["estimate", "Intercept"], link(a.estimate), atol=1e-7)
    np.testing.assert_allclose(table["estimate", "g = b"], link(b.estimate) - link(a.estimate), atol=1e-7)
    if family == "binomial":
        errors = [one.se * link.deriv(one.estimate) for one in (a, b)]
        np.testing.assert_allclose(table["se", "g = b"], np.hypot(*errors), rtol=1e-5)


@pytest.mark.parametrize(("name", "biased"), [("propensity wrong", "ps"), ("outcome wrong", "or")])
def test_one_right_model_is_enough(name, biased):
    case, rng = CASES[name], np.random.default_rng(0)
    source, target = case.draw(rng, 50_000)
    truth = np.linalg.lstsq(sm.add_constant(target[X[:2]].to_numpy()), case.mean(target[X].to_numpy().T))[0]
    estimates = regress(source, target, method="pad").table()["estimate"]
    for method in ("pad", "dr"):
        np.testing.assert_allclose(estimates[method], truth, atol=0.06)
    assert np.abs(estimates[biased] - truth).max() > 0.2


def test_the_optimal_basis_lowers_every_coefficients_variance():
    rng = np.random.default_rng(0)
    draws = (CASES["propensity wrong"].draw(rng, 1000) for _ in range(60))
    variances = pd.DataFrame([regress(*pair, method="gated").table()["estimate"] for pair in draws]).var()
    assert (variances["dr"] > 1.5 * variances["gated"]).all()


@pytest.mark.parametrize("method", ["pad", "gated"])
def test_units_and_origins_change_only_the_coefficients_units(method):
    source, target = populations(spread=1.7)
    first = regress(source, target, method=method).coefficients().estimate.to_numpy()
    moved = [frame.assign(x1=2000 + frame.x1 / 100, y=1e6 * frame.y) for frame in (source, target)]
    expected = 1e6 * np.array([first[0] - 2e5 * first[1], 100 * first[1], first[2]])
    np.testing.assert_allclose(regress(*moved, method=method).coefficients().estimate, expected, rtol=1e-6)


def test_predictors_join_the_covariates_and_the_settings_repeat_the_call():
    source, target = populations()
    fit = regress(source, target, "x1 * g", ["x2", "x3"], method="dr")
    whole = regress(source, target, "x1 * g", "x2 + x3 + g * x1", method="dr")
    pd.testing.assert_frame_equal(fit.coefficients(), whole.coefficients())
    assert list(fit.coefficients().index) == ["Intercept", "x1", "g[T.b]", "x1:g[T.b]"]
    assert mentions(fit, "Added", "'x1:g'") and not mentions(whole, "Added")
    again = padjax.regression(source, target, **fit.to_dict()["settings"])
    pd.testing.assert_frame_equal(fit.table(), again.table())


def test_a_level_that_the_target_lacks_has_no_coefficient():
    source, target = populations()
    source["g"], target["g"] = np.where(source.index < 40, "A", source.g), target.g
    fit = regress(source, target, ["g"], method="dr")
    assert list(fit.coefficients().index) == ["Intercept", "g = b"] and mentions(fit, "no coefficient", "g = A")
    without = regress(source[40:], target, ["g"], method="ps").coefficients()
    np.testing.assert_allclose(fit.table().loc["ps", "estimate"], without.estimate, atol=1e-6)


def test_a_level_that_the_source_lacks_is_an_error_even_for_the_sieve():
    source, target = populations()
    target.loc[:9, "g"] = "c"
    with pytest.raises(padjax.EstimationError, match="the source has no rows with 'g = c'"):
        regress(source, target, ["g"])
    source.loc[:2, "g"] = "c"
    assert mentions(regress(source, target, ["g"]), "few rows", "'g = c' (3 rows in the source)")


def test_the_first_category_is_the_reference():
    source, target = populations()
    source["g"] = pd.Categorical(source.g, ["b", "a"])
    assert list(regress(source, target, ["g"], method="dr").coefficients().index) == ["Intercept", "g = a"]
    assert list(regress(source, target, "g + x1", method="dr").coefficients().index)[1] == "g[T.a]"


@pytest.mark.parametrize("method", ["dr", "sieve"])
def test_an_infinite_coefficient_is_an_error(method):
    source, target = populations(family="binomial")
    source.loc[source.g == "b", "y"] = 0
    with pytest.raises(padjax.EstimationError, match="Separation: in the source.*'g = b'"):
        regress(source, target, ["x1", "g"], method=method, family="binomial")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "oad"}, "'oad' has no form for a regression"),
        ({"conditional": True, "inference": "sandwich"}, "conditional does not apply with a regression"),
        ({"target": padjax.Aggregate(means={"x1": 0.0}, n=10)}, "needs the target's rows"),
        ({"outcome": padjax.Survival("w", "y")}, "needs a horizon with a regression"),
        ({"predictors": ["x4"]}, "predictor 'x4' is not a column of the source"),
        ({"predictors": ["y"]}, "outcome 'y' is also among the predictors"),
        ({"predictors": "0 + g"}, "cannot remove the intercept"),
        ({"predictors": "y ~ x1"}, "right-hand side"),
        ({"predictors": ["gappy"], "missing": "indicator"}, "indicator cannot stand in for one of the predictors"),
    ],
)
def test_what_a_regression_refuses(change, message):
    source, target = (frame.assign(gappy=frame.x1.mask(frame.x2 > 1)) for frame in populations())
    arguments = {"source": source, "target": target, "outcome": "y", "predictors": ["x1"], "covariates": X}
    with pytest.raises(padjax.InputError, match=message):
        padjax.regression(**arguments | change)


def test_a_regression_prints_plots_and_reports(tmp_path):
    source, target = (frame.rename(columns={"x2": "<b>"}) for frame in populations(spread=1.7))
    fit = regress(source, target, ["x1", "<b>"], ["x3"], method="gated", inference="sandwich")
    record, table = json.loads(json.dumps(fit.to_dict(), allow_nan=False)), fit.coefficients()
    assert (record["format"], record["format_version"]) == ("padjax.regression", 1) and "estimate" not in record
    pd.testing.assert_frame_equal(pd.DataFrame(record["coefficients"]).set_index("term")[table.columns], table)
    assert "linear regression of 'y' on 'x1' and '<b>'" in repr(fit) and f"{table.se['x1']:.3g}" in repr(fit)
    drawn = [next(line for line in axes.lines if line.get_gid() == "interval") for axes in fit.plot().axes]
    np.testing.assert_allclose([line.get_xdata() for line in drawn], table[["ci_low", "ci_high"]])
    pyplot.close("all")
    fit.report(tmp_path / "report.html")
    for page in ((tmp_path / "report.html").read_text(encoding="utf-8"), fit._repr_html_()):
        assert "&lt;b&gt;" in page and "<b>" not in page and f"{table.se['x1']:.3g}" in page


@pytest.mark.parametrize(
    ("estimand", "scale"), [("att", "difference"), ("atc", "ratio"), ("ate", "difference"), ("ate", "odds_ratio")]
)
@pytest.mark.parametrize("method", ["dr", "ps", "pad"])
def test_saturated_modifiers_give_the_subgroups_effects(people, estimand, scale, method):
    options = {"estimand": estimand, "scale": scale, "method": method, "family": "binomial", "weights": "w"}
    options |= {"inference": "none", "propensity": "logit"}
    terms = "(age + income + I(age**2) + I(income**2) + age:income)"
    crossed, own = ({"basis": f"{lead}{terms}"} if method == "pad" else {} for lead in ("region * ", ""))
    fit = padjax.effect(people, "event", "treat", "region * (age + income)", modifiers="region", **options, **crossed)
    effects = padjax.effect(people, "event", "treat", ["age", "income"], by="region", **options, **own).table().estimate
    effects = (effects if scale == "difference" else np.log(effects)).to_numpy()
    np.testing.assert_allclose(fit.coefficients().estimate, effects - effects[0] * np.array([0, 1, 1]), atol=1e-6)
    np.testing.assert_allclose([point["estimate"] for point in fit.to_dict()["profiles"][0]["points"]], effects, 1e-5)


def test_modifiers_are_the_regression_of_the_aipw_scores(people):
    options = {"estimand": "ate", "method": "dr", "propensity": "logit", "inference": "none"}
    fit = padjax.effect(people, "y", "treat", ["age", "income"], modifiers=["age"], **options)
    x, y, t = sm.add_constant(people[["age", "income"]]), people.y, people.treat
    chance = sm.Logit(t, x).fit(disp=0).predict(x)
    control, treated = (sm.OLS(y[t == arm], x[t == arm]).fit().predict(x) for arm in (0, 1))
    scores = treated - control + t * (y - treated) / chance - (1 - t) * (y - control) / (1 - chance)
    np.testing.assert_allclose(fit.coefficients().estimate, sm.OLS(scores, x[["const", "age"]]).fit().params, 1e-7)


@pytest.mark.parametrize("method", ["auto", "sieve", "pad"])
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_the_fitted_effects_average_to_the_effect(people, method, estimand):
    options = {"estimand": estimand, "method": method, "inference": "none"}
    fit = padjax.effect(people, "y", "treat", COVARIATES, modifiers=["age"], **options)
    assert fit.estimate == padjax.effect(people, "y", "treat", COVARIATES, **options).estimate
    ages = people.age[people.treat == 1] if estimand == "att" else people.age
    # PAD for a regression has more constraints than PAD for a mean, so the two agree only roughly.
    tolerance = 0.02 if method == "pad" else 1e-7
    assert fit.coefficients().estimate @ [1, ages.mean()] == pytest.approx(fit.estimate, abs=tolerance)


def test_the_joint_test_and_the_plot(people, tmp_path):
    people["y"] += 0.03 * people.treat * (people.age - 45)
    options = {"method": "dr", "inference": "sandwich"}
    fit = padjax.effect(people, "y", "treat", "region * (age + income)", modifiers="region", **options)
    subgroups = padjax.effect(people, "y", "treat", ["age", "income"], by="region", **options)
    record = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert record["heterogeneity"]["p_value"] == pytest.approx(subgroups.p_value, rel=1e-5)
    assert "Test that the effect does not vary" in repr(fit) and "region = south" in fit._repr_html_()
    marks = next(line for line in fit.plot("modifiers").axes[0].lines if line.get_gid() == "estimate")
    np.testing.assert_allclose(marks.get_ydata(), subgroups.table().estimate, rtol=1e-6)
    pyplot.close("all")
    fit.report(tmp_path / "report.html")
    assert "How the effect varies" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_modifiers_joint_test_is_its_t_test(people):
    fit = padjax.effect(people, "y", "treat", COVARIATES, modifiers=["age"], method="dr", cluster="site")
    record = fit.to_dict()
    slope = record["coefficients"][1]
    expected = 2 * stats.t.sf(abs(slope["estimate"] / slope["se"]), slope["df"])
    assert record["heterogeneity"]["p_value"] == pytest.approx(expected) and slope["df"] < 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"modifiers": ["treat"]}, "treatment 'treat' is also among the modifiers"),
        ({"modifiers": []}, "at least one column"),
        ({"modifiers": None, "inference": "none"}, "there were no modifiers"),
    ],
)
def test_what_modifiers_refuse(people, change, message):
    with pytest.raises(padjax.InputError, match=message):
        padjax.effect(people, "y", "treat", COVARIATES, **{"modifiers": ["age"], **change}).coefficients()


@pytest.mark.parametrize("method", ["pad", "gated"])
def test_the_core_agrees_and_has_the_right_derivative(x64, method):
    source, target = samples(spread=1.8)

    def slope(scale):
        moved = core.Sample(target.x * scale, None, target.basis, target.weights**scale)
        predictors = (source.x[:, :1], moved.x[:, :1])
        return core.regression(source, moved, predictors, method=method, family="binomial").coefficients[1]

    value, derivative = jax.jvp(slope, (1.0,), (1.0,))
    frames = [pd.DataFrame(sample.x, columns=X[:2]).assign(y=source.y) for sample in (source, target)]
    basis = {"basis": "x1 + x2 + I(x1**2) + I(x2**2) + abs(x1) + abs(x2)"} if method == "pad" else {}
    fit = regress(*frames, ["x1"], ["x1", "x2"], method=method, family="binomial", **basis)
    assert fit.to_dict()["gates"][0] > 0 and value == pytest.approx(fit.coefficients().estimate["x1"], rel=1e-6)
    ahead, behind = (jax.jvp(slope, (1.0 + step,), (1.0,))[0] for step in (1e-5, -1e-5))
    assert float(derivative) == pytest.approx(float(ahead - behind) / 2e-5, rel=1e-4)


def test_the_core_reports_collinear_predictors_in_its_status(x64):
    source, target = samples()
    fit = core.regression(source, target, (source.x[:, [0, 0]], target.x[:, [0, 0]]))
    assert fit.status == core.Status.NO_COEFFICIENTS and jnp.isnan(fit.coefficients).all()
