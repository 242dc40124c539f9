"""Awkward data gets the right value, or an error that names its cause."""

import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from helpers import COVARIATES, assert_same, mentions, quick
from numpy.testing import assert_allclose
from pytest import approx

import padjax
from padjax import EstimationError, InputError


def spelt(column, no, yes):
    return column.map({0: no, 1: yes})


def any_case(column):
    return [word if at % 3 else f" {word.upper()}" for at, word in enumerate(spelt(column, "no", "yes"))]


CODINGS = {
    "boolean": lambda column: column == 1,
    "nullable": lambda column: column.astype("boolean"),
    "arrow": lambda column: column.astype("int8[pyarrow]"),
    "float": lambda column: column.astype("float32"),
    "yes/no in any case": any_case,
    "true/false": lambda column: spelt(column, "False", "TRUE"),
    "categorical": lambda column: pd.Categorical(spelt(column, "No", "Yes"), ["Yes", "Maybe", "No"]),
    "digits": lambda column: column.astype(str),
}


@pytest.mark.parametrize("coding", CODINGS.values(), ids=CODINGS)
def test_codings_of_a_binary_treatment_and_outcome(people, coding):
    coded = people.assign(treat=coding(people.treat), event=coding(people.event))
    fit = quick(coded, outcome="event")
    assert_same(fit, quick(people, outcome="event"))
    assert mentions(fit, "looks binary")


@pytest.mark.parametrize("labels", [("placebo", "drug"), (1, 2), ("NA", "None")])
def test_other_labels_need_choosing_and_mirror(people, labels):
    frame = people.assign(treat=spelt(people.treat, *labels))
    with pytest.raises(InputError, match=f"levels .*{labels[0]}.*treated="):
        quick(frame)
    assert_same(quick(frame, treated=labels[1]), quick(people))
    assert_same(quick(frame, control=labels[0]), quick(people))
    mirrored = quick(frame, treated=labels[0], estimand="atc")
    assert (mirrored.estimate, mirrored.se) == approx((-quick(people).estimate, quick(people).se))


def test_two_arms_of_three(people):
    third = people.head(60).assign(treat=2, age=np.nan)
    frame = pd.concat([third, people])
    with pytest.raises(InputError, match=r"'2' \(60 rows\).*treated= and control="):
        quick(frame, treated=1)
    fit = quick(frame, treated=1, control=0)
    assert_same(fit, quick(people))
    assert mentions(fit, "60 rows in other arms") and (fit.weights.iloc[:60] == 0).all()


@pytest.mark.parametrize("method", ["dr", "auto", "pad"])
def test_redundant_covariates_change_nothing(people, method):
    people["income"] = np.where(people.treat, 36 + 2.5 * (people.income - 36), people.income)  # opens auto's gate
    frame = people.assign(one=1.0, mix=2 * people.age - people.income, **pd.get_dummies(people.region))
    frame["region"] = pd.Categorical(frame.region, ["west", "unused", "south", "north"])
    plain = quick(people, method=method)
    assert method != "auto" or plain.to_dict()["gates"][0] > 0
    cases = {
        "collinear": ([*COVARIATES, "mix"], [*COVARIATES, "north"], [*COVARIATES, "age"]),
        "constant": (["one", *COVARIATES],),
        "unused": (COVARIATES,),
    }
    for word, lists in cases.items():
        for covariates in lists:
            fit = quick(frame, covariates, method=method)
            assert_same(fit, plain, rtol=1e-6)
            assert mentions(fit, word)
    every, but_one = (
        quick(frame, ["age", "income", "north", "south", *last], method=method) for last in (["west"], [])
    )
    assert_same(every, but_one, rtol=1e-6)
    assert every.estimate == pytest.approx(plain.estimate) and mentions(every, "collinear")


@pytest.mark.parametrize("method", ["dr", "auto", "pad"])
@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_units(people, factor, method):
    frame = people.assign(age=people.age + 1e6, income=people.income * 1e9, y=people.y * factor)
    assert_same(quick(frame, method=method), quick(people, method=method), factor, rtol=1e-6)


def test_small_integers_do_not_overflow(people):
    whole = people.assign(age=people.age.round(), y=(8 * people.y).round())
    formula = "I(age**2) + income + region"
    assert_same(quick(whole.astype({"age": "int8", "y": "int8"}), formula), quick(whole, formula))


def rare(people, arm, rows=6):
    return people.index.isin(people.index[people.treat == arm][:rows])


@pytest.mark.parametrize("level", ["abroad", "zoo"])  # the reference level, and another
@pytest.mark.parametrize("covariates", [COVARIATES, "age + income + region"])
def test_a_level_only_the_target_has(people, level, covariates):
    people.loc[rare(people, 1), "region"] = level
    with pytest.raises(EstimationError, match=rf"'region = {level}' \(6 rows\) occurs in the treated group and never"):
        quick(people, covariates)


def test_a_direction_only_the_target_has(people):
    people["twin"] = people.age + people.treat * np.sin(people.income)
    with pytest.raises(EstimationError, match="combination of 'age' and 'twin'"):
        quick(people, [*COVARIATES, "twin"], method="or")


def test_a_level_only_the_source_has_gets_weight_zero(people):
    people.loc[people.region == "west", "region"] = "north"
    odd = rare(people, 0)
    people.loc[odd, "region"] = "abroad"
    fit = quick(people)
    without = quick(people[~odd])
    assert (fit.estimate, fit.se) == approx((without.estimate, without.se), rel=1e-6)
    assert (fit.weights[odd] == 0).all() and mentions(fit, "6 rows", "region = abroad", "limit")


@pytest.mark.parametrize("propensity", ["balance", "logit"])
def test_no_overlap_names_the_covariates(people, propensity):
    with pytest.raises(EstimationError, match="outside the range.*'age'"):
        quick(people.assign(age=people.age + 100 * people.treat), propensity=propensity)
    with pytest.raises(EstimationError, match="copy"):
        quick(people.assign(copy=people.treat), [*COVARIATES, "copy"], propensity=propensity)
    apart = people.assign(income=people.age + people.w + 8 * people.treat)
    with pytest.raises(EstimationError, match="means of 'age' and 'income' in the treated.*convex hull"):
        quick(apart, propensity=propensity)


def test_separation_gives_the_limit(people):
    people.loc[people.region == "west", "region"] = "north"
    odd = rare(people, 0) | rare(people, 1)
    people.loc[odd, "region"], people.loc[odd, "event"] = "abroad", 1
    fit = quick(people, outcome="event", family="binomial", method="pad", inference="jackknife")
    assert mentions(fit, "Separation", "6 rows", "region = abroad")
    # In the limit the level's rows are predicted exactly and tell the other coefficients nothing.
    model = smf.logit("event ~ age + income + region", people[~odd & (people.treat == 0)]).fit(disp=False, tol=1e-12)
    treated = people[~odd & (people.treat == 1)]
    assert fit.table().estimate["or"] == approx((treated.event - model.predict(treated)).sum() / people.treat.sum())
    assert 0.8 < fit.se / fit.table().se["dr"] < 1.25


def test_many_controls_and_heavy_weights():
    rng = np.random.default_rng(0)
    treat = np.arange(3030) < 30
    x = rng.normal(size=3030) + 2.4 * treat
    fit = padjax.effect({"x": x, "t": treat, "y": x + treat}, "y", "t", ["x"], method="dr", inference="none")
    assert fit.estimate == approx(1) and mentions(fit, "effective sample size", "small")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.head(7), "Too few rows"),
        (lambda frame: frame.head(0), "empty"),
        (lambda frame: frame[frame.treat == 1], "one group is empty"),
        (lambda frame: frame.assign(region=[f"P{at}" for at in range(400)]), "'region' looks like an ID"),
        (lambda frame: frame.assign(age=np.arange(400)[::-1] + 1000), "'age' looks like an ID"),
        (lambda frame: frame.assign(y=1), "is 1 in every row"),
        (lambda frame: frame.assign(age=pd.Timestamp(2020, 1, 1) + pd.to_timedelta(frame.site, "D")), "dates"),
        (lambda frame: frame.assign(age=[[1]] * 400), "lists"),
        (lambda frame: frame.assign(age=frame.age.astype(str)), "numbers stored as text"),
        (
            lambda frame: frame.assign(age=frame.age.astype(object).mask(frame.index == 9, "refused")),
            "'refused'.*row 10",
        ),
        (lambda frame: frame.assign(age=frame.event.astype(str).mask(frame.index == 9, "?")), r"'\?' in 1 cell"),
        (lambda frame: frame.assign(y=frame.y.astype(object).mask(frame.index == 3, "n/a")), "'n/a'.*row 4"),
        (lambda frame: pd.concat([frame, frame.age], axis=1), "2 columns named 'age'"),
        (lambda frame: frame.to_numpy(), "must be a pandas"),
    ],
)
def test_unusable_data(people, change, message):
    with pytest.raises(InputError, match=message):
        quick(change(people))


def test_missing_values(people):
    frame = people.assign(unused=np.nan).astype({"treat": "Int64", "income": "Float64"})
    frame.loc[[0, 1], "age"], frame.loc[2, "y"], frame.loc[3, "region"] = np.nan, np.inf, " "
    frame.loc[4, "treat"], frame.loc[5, "income"] = pd.NA, pd.NA
    with pytest.raises(InputError, match=r"'treat' \(1 row\), 'y' \(1 row\), 'age' \(2 rows\).*'region'.*6 rows"):
        quick(frame)
    fit = quick(frame, missing="drop")
    assert_same(fit, quick(people[6:]))
    assert mentions(fit, "Dropped 6 of 400") and fit.weights.index.equals(frame.index)


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"inference": "jackknife"}, {"inference": "bootstrap"}])
def test_survey_weights_have_no_scale_and_zero_is_absent(people, options):
    ghosts = people.head(30).assign(w=0.0, age=np.nan, region="nowhere", treat=7)
    frame = pd.concat([ghosts, people.assign(w=people.w * 1e12)])
    assert_same(quick(frame, weights="w", **options), quick(people, weights="w", **options))


def test_bad_weights_and_clusters(people):
    with pytest.raises(InputError, match="'w' are negative in 1 row"):
        quick(people.assign(w=people.w.mask(people.index == 0, -1)), weights="w")
    with pytest.raises(InputError, match="one cluster"):
        quick(people.assign(site="only"), cluster="site")
    assert_same(quick(people.assign(site="s" + people.site.astype(str)), cluster="site"), quick(people, cluster="site"))
    assert_same(quick(people.assign(site=people.site + 2**60), cluster="site"), quick(people, cluster="site"))


def test_indexes_and_other_frames(people):
    expected, order = quick(people), np.random.default_rng(0).permutation(400)
    shuffled = people.iloc[order]
    frames = [shuffled, shuffled.set_axis([0] * 400), shuffled.set_index(["site", "w"])]
    for frame in [*frames, pl.from_pandas(shuffled), pa.Table.from_pandas(shuffled, preserve_index=False)]:
        fit = quick(frame)
        assert_same(fit, expected)
        assert_allclose(fit.weights, expected.weights.iloc[order])
        assert not isinstance(frame, pd.DataFrame) or fit.weights.index.equals(frame.index)


@pytest.mark.parametrize(
    "names", [["a b", "c.d", "é[0]", "I(x)", "y ~ z"], [0, 1, 2, 3, 4], list(zip("abcde", "vwxyz", strict=True))]
)
def test_names_are_literal(people, names):
    frame = people[[*COVARIATES, "treat", "y"]].set_axis(names, axis=1)
    fit = quick(frame, names[:3], names[4], names[3])
    assert_same(fit, quick(people))
    assert len(fit.balance()) == 5 and str(names[4]) in str(fit)


def test_labels_that_look_the_same_are_the_same(people):
    spellings = np.random.default_rng(0).choice(["côte sud", "côte\u00a0sud", " co\u0302te  sud"], 400)
    assert_same(quick(people.assign(region=people.region.mask(people.region == "south", spellings))), quick(people))
    assert mentions(quick(people.assign(region=people.region.replace("west", "North"))), "differ only in case")


def test_formulas_match_their_columns(people):
    frame = people.assign(square=people.age**2, code=people.region.map({"north": 1, "south": 2, "west": 3}))
    frame["log income"] = np.log(frame.income)
    expected = quick(frame, ["square", "log income", "region"])
    assert_same(quick(frame, "I(age**2) + np.log(income) + C(code)"), expected)
    assert_same(quick(frame, "square + `log income` + region"), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["agee"]}, "Did you mean 'age'"),
        ({"covariates": "age + log(incom)"}, "Did you mean 'income'"),
        ({"outcome": "Y"}, "Did you mean 'y'"),
        ({"estimad": "ate"}, "Did you mean 'estimand'"),
        ({"familly": "binomial"}, "Did you mean 'family'"),
        ({"family": "binomal"}, "Did you mean 'binomial'"),
        ({"inference": "jacknife"}, "Did you mean 'jackknife'"),
        ({"method": "pad", "basis": "splines"}, "Did you mean 'spline'"),
        ({"treated": "One"}, "no row"),
        ({"covariates": ["age", "y"]}, "outcome 'y' is also among"),
        ({"covariates": "age * treat"}, "treatment 'treat' is also among"),
        ({"covariates": []}, "at least one"),
        ({"covariates": "age + age**2"}, r"Write I\(age\*\*2\)"),
        ({"covariates": "y ~ age"}, "right-hand side"),
        ({"covariates": "age - 1"}, "intercept"),
        ({"covariates": "age + ("}, "cannot be read as a formula"),
        ({"covariates": "log(age - 45)"}, "missing or infinite"),
        ({"family": "binomial"}, "outcomes from 0 to 1"),
        ({"family": "poisson"}, "outcomes of 0 or more"),
        ({"scale": "odds_ratio"}, "outcomes from 0 to 1"),
        ({"family": padjax.Family(np.exp, np.exp)}, "jax.numpy"),
        ({"method": "oad", "propensity": "logit"}, "needs propensity 'balance'"),
        ({"basis": "spline"}, "basis does not apply"),
        ({"variance": "loglinear"}, "variance does not apply with the method 'dr'"),
        ({"interval": "percentile"}, "interval does not apply"),
        ({"replicates": 50}, "replicates does not apply"),
        ({"inference": "bootstrap", "replicates": 10**9}, "limit"),
        ({"inference": "bootstrap", "client": "localhost"}, "must be a dask"),
        ({"level": 95}, "between 0 and 1"),
        ({"method": "pad", "basis": lambda frame: np.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"by": "age"}, "400 levels"),
    ],
)
def test_bad_options(people, options, message):
    with pytest.raises(InputError, match=message):
        quick(people, **options)


def test_transport_reconciles_the_two_samples(people):
    source, target = people[people.treat == 0], people[people.treat == 1]
    options = {"outcome": "y", "covariates": [*COVARIATES, "event"], "method": "dr", "inference": "none"}
    expected = padjax.transport(source, target, **options).estimate
    recoded = target.assign(
        event=any_case(target.event), region=pd.Categorical(target.region, ["west", "south", "north"])
    )
    assert padjax.transport(source, recoded.drop(columns="y"), **options).estimate == approx(expected)
    with pytest.raises(InputError, match="'region' is text in the source"):
        padjax.transport(source, target.assign(region=target.site % 3), **options)
    with pytest.raises(InputError, match="'wt' is not in the source or the target"):
        padjax.transport(source, target, weights="wt", **options)


def test_the_input_and_jax_settings_are_untouched(people):
    before = people.copy(deep=True)
    with jax.numpy_rank_promotion("raise"):
        fit = quick(
            people, method="pad", basis=lambda frame: frame.pop("age").to_numpy()[:, None] ** [0.5, 1, 2, 3] / 9
        )
    pd.testing.assert_frame_equal(people, before)
    assert not jax.config.jax_enable_x64 and type(fit.estimate) is float and fit.weights.dtype == np.float64


def test_a_fit_too_large_for_the_machine_is_refused(people, monkeypatch):
    monkeypatch.setattr("padjax._data.limits._memory", lambda: 100_000)
    with pytest.raises(InputError, match="400 rows of 4 columns need"):
        quick(people)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on data size")
def test_input_past_the_limits_is_refused_within_a_memory_cap():
    script = """
import resource, numpy as np, pandas as pd, padjax
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
rows = np.arange(1_000_000)
frame = pd.DataFrame({"y": rows % 7, "t": rows % 2, "x": np.sin(rows)})
for name, levels in {"a": 5001, "b": 41, "c": 43, "d": 401}.items():
    frame[name] = pd.Categorical.from_codes(rows % levels, [f"L{level}" for level in range(levels)])
for covariates, options in [
    (["a"], {}), ("b * c", {}), (["d"], {}), ("poly(x, 100000)", {}), ("bs(x, df=99):b", {}),
    (["x"], {"inference": "bootstrap", "replicates": 10**10}),
]:
    try:
        padjax.effect(frame, "y", "t", covariates, **options)
    except padjax.InputError as error:
        print("limit" in str(error))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert run.stdout.split() == ["True"] * 6, run.stderr
