"""Results that combine. `dr` is linear in the outcome, so the analysis of a sum of outcomes gives exact answers."""

import json
import math
import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from doubleml import DoubleMLData, DoubleMLIRM, concat
from helpers import COVARIATES, mentions, quick
from matplotlib import pyplot
from pytest import approx
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

import padjax

COLUMNS = ["estimate", "se", "ci_low", "ci_high", "p_value"]
REPLICATES = [f"rw{number}" for number in range(20)]


@pytest.fixture
def people(people):
    """With a second outcome, the sum of the two, and the designs of two surveys."""
    second = 0.6 * people.y + np.random.default_rng(1).normal(size=400)
    replicates = {name: people.w * (people.site % 20 != at) * 20 / 19 for at, name in enumerate(REPLICATES)}
    return people.assign(second=second, total=people.y + second, zone=people.site % 4, **replicates)


def total(first, second, **options):
    both = padjax.joint({"a": first, "b": second}, **options)
    return both.transform(lambda e: {"total": e["a"] + e["b"]}).table().loc["total"]


def figures(fit):
    return [fit.estimate, fit.se, *fit.ci, fit.p_value]


def correlation(first, second):
    return padjax.joint({"a": first, "b": second}).covariance().loc["a", "b"] / first.se / second.se


DESIGNS = {
    "rows": {},
    "clusters": {"cluster": "site", "weights": "w"},
    "jackknife": {"cluster": "site", "inference": "jackknife"},
    "strata": {"strata": "zone", "weights": "w"},
    "stratified clusters": {"strata": "zone", "cluster": "site", "inference": "jackknife"},
    "replicate weights": {"weights": "w", "replicate_weights": REPLICATES, "replicate_scale": "jk1"},
}


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_sum_of_effects_is_the_effect_on_the_sum_in_any_order(people, design):
    first, shuffled = quick(people, **design), people.sample(frac=1, random_state=0)
    for frame in (people, shuffled, shuffled.reset_index(drop=True), shuffled.set_index(shuffled.index % 7)):
        found = total(first, quick(frame, outcome="second", **design))
        assert found.tolist() == approx(figures(quick(people, outcome="total", **design)), rel=1e-6)


def test_bootstraps_pair_their_replicates_or_else_their_influence(people):
    options = {"inference": "bootstrap", "replicates": 200}
    first, expected = quick(people, **options), quick(people, outcome="total", **options)
    assert total(first, quick(people, outcome="second", **options)).tolist() == approx(figures(expected))
    by_sandwich = correlation(quick(people), quick(people, outcome="second"))
    for other in (quick(people, outcome="second", seed=1, **options), quick(people[::-1], outcome="second", **options)):
        assert correlation(first, other) == approx(by_sandwich)
    assert correlation(first, quick(people, outcome="second")) == approx(by_sandwich)


def test_results_that_share_some_rows_covary_as_their_derivatives_in_the_weights(people):
    """By finite differences, on plain means of 30 rows, of which 20 are shared."""
    frame = people[:40].assign(w=1.0)
    parts = {"y": frame.index[:30], "second": frame.index[10:][::-1]}

    def fits(frame, inference):
        options = {"method": "ps", "weights": "w", "inference": inference}
        return {name: padjax.mean(frame.loc[rows], name, ["age"], **options) for name, rows in parts.items()}

    def moved(row, step):
        return np.array(
            [fit.estimate for fit in fits(frame.assign(w=1 + step * (frame.index == row)), "none").values()]
        )

    slopes = np.array([(moved(row, 1e-5) - moved(row, -1e-5)) / 2e-5 for row in frame.index])
    assert padjax.joint(fits(frame, "sandwich")).covariance().to_numpy() == approx(slopes.T @ slopes, rel=1e-6)


def test_a_transform_has_the_slopes_of_finite_differences(people):
    both = padjax.joint({"y": quick(people), "rr": quick(people, outcome="event", scale="ratio")})

    def function(e):
        return {"mixed": jnp.sqrt(e["y"]) / e["rr"], "log": jnp.log(e["rr"]), "kept": e["rr"]}

    def at(point):
        return math.sqrt(point[0]) / math.exp(point[1])

    found, point = (
        both.transform(function).table(),
        np.array([both.table().estimate["y"], math.log(both.table().estimate["rr"])]),
    )
    slopes = np.array([(at(point + step) - at(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)])
    assert found.loc["mixed"][:2].tolist() == approx(
        [at(point), math.sqrt(slopes @ both.covariance().to_numpy() @ slopes)]
    )
    assert found.loc["kept"].tolist() == both.table().loc["rr"].tolist()
    assert np.exp(found.loc["log", ["ci_low", "ci_high"]]).tolist() == approx(found.loc["kept"][2:4].tolist())
    assert mentions(both, "ratio itself")

    def in_place(e):
        for label in e:
            e[label] = e[label] / 10
        return e

    for _ in range(10):  # which objects are freed differs from call to call
        assert both.transform(in_place).table().estimate.tolist() == approx(both.table().estimate / 10)


def test_joint_intervals_are_doublemls(people):
    folds, numbers, outcomes = np.arange(400) % 5, ["age", "income"], ["y", "second", "event"]
    learners = {"outcome_learner": LinearRegression(), "propensity_learner": LogisticRegression()}
    frameworks, ours = [], {}
    for name in outcomes:
        data = DoubleMLData.from_arrays(people[numbers].to_numpy(), people[name].to_numpy(), people.treat.to_numpy())
        theirs = DoubleMLIRM(data, *learners.values())
        theirs.set_sample_splitting([(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5)]).fit()
        frameworks.append(theirs.framework)
        ours[name] = quick(people, numbers, name, estimand="ate", folds=folds, method="auto", **learners)
    difference = frameworks[0] - frameworks[1]
    gap = padjax.joint(ours).transform(lambda e: {"gap": e["y"] - e["second"]}).table().loc["gap"]
    assert [gap.estimate, gap.se] == approx([difference.thetas[0], difference.ses[0]], rel=1e-6)
    np.random.seed(0)  # DoubleML draws from the global generator
    limits = concat(frameworks).bootstrap(n_rep_boot=40_000).confint(joint=True).to_numpy()
    table = padjax.joint(ours).table(simultaneous=True)
    # Their critical value's Monte Carlo error is 0.4%, and the pointwise one is 15% smaller.
    assert (table.ci_high - table.ci_low).tolist() == approx(limits[:, 1] - limits[:, 0], rel=0.015)


def test_simultaneous_intervals_run_from_one_estimates_own_to_sidaks(people):
    fit = quick(people)
    for copies in (1, 3):
        table = padjax.joint(dict.fromkeys(range(copies), fit)).table(simultaneous=True)
        assert table.to_numpy() == approx(np.tile(figures(fit), (copies, 1)), rel=1e-6)
    noise = quick(people.assign(y=np.random.default_rng(2).normal(size=400)))
    table = padjax.joint(dict.fromkeys(range(8), noise), independent=True).table(simultaneous=True)
    assert (table.ci_high - table.estimate).to_numpy() / noise.se == approx(
        stats.norm.isf((1 - 0.95**0.125) / 2), abs=0.01
    )
    assert table.p_value.to_numpy() == approx(1 - (1 - noise.p_value) ** 8, abs=0.003)
    far = padjax.joint(dict.fromkeys(range(100), fit), independent=True).table(simultaneous=True)
    assert far.p_value.to_numpy() / fit.p_value == approx(100)


def test_the_joint_test(people):
    fits = {name: quick(people, outcome=name) for name in ("y", "second", "total")}
    pair = padjax.joint({name: fits[name] for name in ("y", "second")})
    values = pair.table().estimate.to_numpy()
    wald = values @ np.linalg.solve(pair.covariance(), values)
    assert pair.test() == approx((wald, 2, math.inf, stats.chi2.sf(wald, 2)))
    assert padjax.joint(fits).test() == approx(pair.test(), rel=1e-5)  # the sum adds nothing
    by_jackknife = {name: quick(people, outcome=name, inference="jackknife") for name in fits}
    assert padjax.joint(by_jackknife).test().df == by_jackknife["y"].estimates().test().df == 2
    assert quick(people, outcome="event", scale="ratio").estimates().test().df == 2
    with pytest.raises(padjax.EstimationError, match="no error of its own"):
        pair.transform(lambda e: {"centred": e["y"] - fits["y"].estimate, "y": e["y"]}).test()
    few = {
        name: quick(people.assign(site=people.site % 3), outcome=name, cluster="site")
        for name in ("y", "second", "event")
    }
    assert padjax.joint({"y": few["y"]}).test().p_value == few["y"].p_value
    with pytest.raises(padjax.EstimationError, match="too many for the rows or clusters"):
        padjax.joint(few).test()


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "jackknife"},
        {"inference": "bootstrap", "replicates": 200, "interval": "percentile"},
        {"outcome": "event", "scale": "odds_ratio"},
        {"modifiers": ["age"]},
    ],
)
def test_a_result_keeps_its_own_figures(people, options):
    fit = quick(people, **options)
    assert padjax.joint({"own": fit}).table().loc["own"].tolist() == figures(fit)
    own = fit.estimates()
    pd.testing.assert_frame_equal(fit.tidy(), own.table().reset_index())
    assert list(fit.tidy()) == ["term", *COLUMNS] and list(fit.tidy().term[:3]) == ["att", "treat = 1", "treat = 0"]
    assert own.table().iloc[1:3, :4].to_numpy().tolist() == fit.arms().to_numpy().tolist()
    assert np.diag(own.covariance()) == approx(own.table().se.to_numpy() ** 2)
    if "modifiers" in options:  # the fitted line passes through the average effect
        middle = people.age[people.treat == 1].mean()
        line = own.transform(lambda e: {"line": e["Intercept"] + middle * e["age"], "att": e["att"]})
        assert line.table().estimate["line"] == approx(fit.estimate)
        assert line.covariance().loc["line", "att"] > 0.95 * line.table().se.prod()


def test_the_allowance_for_bias_goes_through_every_step(lalonde):
    covariates = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
    frame = lalonde.assign(thousands=lalonde.re78 / 1000)
    fit, scaled = (
        padjax.effect(frame, name, "treat", covariates, inference="sandwich") for name in ("re78", "thousands")
    )
    assert fit.to_dict()["allowance_share"] > 0.1
    gap = fit.estimates().transform(lambda e: {"gap": e["treat = 1"] - e["treat = 0"]})
    assert gap.table().loc["gap"].tolist() == approx(figures(fit))
    assert gap.to_dict()["table"][0]["allowance_share"] == approx(fit.to_dict()["allowance_share"])
    assert mentions(gap, "allowance for bias") and correlation(fit, scaled) == approx(1)

    pickled = pickle.dumps(fit)
    copy = pickle.loads(pickled)
    assert len(pickled) < 500_000 and copy.to_dict() == fit.to_dict() and correlation(fit, copy) == approx(1)
    assert "_fitted" not in vars(copy)
    pd.testing.assert_frame_equal(copy.balance(), fit.balance())
    damaged = pickle.loads(pickled)
    damaged._study.rows.outcome[0] += 1000
    with pytest.raises(padjax.EstimationError, match="does not reproduce"):
        damaged.balance()


def test_a_result_grows_with_its_rows_and_not_with_other_columns(people):
    def size(frame):
        return len(pickle.dumps(quick(frame, inference="none")))

    wide = pd.concat([people, pd.DataFrame(np.ones((400, 500)))], axis=1)
    assert size(wide) == approx(size(people), rel=0.01)
    assert size(pd.concat([people] * 10, ignore_index=True)) < 10 * size(people)


def test_different_people_with_one_index_are_never_paired(people):
    fit, rng = quick(people), np.random.default_rng(3)
    # Only the outcome and the covariates are new: the treatment and the other columns agree row for row.
    others = people.assign(**{name: rng.permutation(people[name]) for name in ["y", *COVARIATES]})
    for frame in (others, people.assign(age=people.age.clip(upper=65)), people[100:].assign(y=0.5).reset_index()):
        with pytest.raises(padjax.InputError, match=r"cannot be paired.*independent=True"):
            padjax.joint({"a": fit, "b": quick(frame.assign(y=frame.y + frame.event))})
    overlapping = [quick(people.iloc[rows].reset_index(drop=True)) for rows in (slice(0, 380), slice(20, 400))]
    with pytest.raises(padjax.InputError, match="cannot be paired"):
        total(*overlapping)
    assert total(fit, quick(others), independent=True).se == approx(math.hypot(fit.se, quick(others).se))
    apart = padjax.joint({"a": fit, "b": quick(others.set_index(others.index + 400))})
    assert apart.covariance().loc["a", "b"] == 0 and mentions(apart, "different people")


def test_the_same_people_are_known_in_other_forms(people):
    polars = pytest.importorskip("polars")
    fit, expected = quick(people), correlation(quick(people), quick(people, outcome="second"))
    retyped = people.astype({"region": "category", "treat": bool, "site": "Int64"}).set_index(
        "person " + people.index.astype(str)
    )
    assert correlation(fit, quick(retyped, outcome="second")) == approx(expected)
    assert correlation(fit, quick(polars.from_pandas(people).sort("age"), outcome="second")) == approx(expected)
    overwritten = quick(people.assign(y=people.second))
    assert correlation(fit, overwritten) == approx(expected)
    assert mentions(padjax.joint({"a": fit, "b": overwritten}), "differ in 'y'")
    subset = people[people.age < 62]
    assert correlation(fit, quick(subset.reset_index(drop=True))) == approx(correlation(fit, quick(subset)))


def test_transported_results_share_a_source_a_target_or_a_table(people):
    source, target = people[people.treat == 0], people[people.treat == 1].reset_index(drop=True)

    def transported(outcome, to, **options):
        return padjax.transport(source, to, outcome, COVARIATES, method="dr", inference="sandwich", **options)

    table = padjax.Aggregate(n=50, means={"age": 47, "income": 37, "region": {"south": 0.35, "west": 0.3}})
    for to in (target, table):
        found = total(transported("y", to), transported("second", to))
        assert found.tolist() == approx(figures(transported("total", to)), rel=1e-6)
    # The ATT's control arm is the same transport, from one table.
    same = padjax.joint({"one": quick(people).estimates(), "two": transported("y", people[people.treat == 1])})
    assert same.transform(lambda e: {"gap": e["one: treat = 0"] - e["two"]}).table().se["gap"] == approx(0, abs=1e-8)
    elsewhere = padjax.joint({"a": transported("y", target), "b": transported("y", target.assign(age=target.age - 2))})
    assert elsewhere.covariance().loc["a", "b"] > 0 and mentions(elsewhere, "targets", "different people")
    published = [padjax.Aggregate(n=50, means=table.means, outcome_mean=mean, outcome_sd=2) for mean in (1, 1)]
    assert mentions(
        padjax.joint(dict(zip("ab", map(transported, ("y", "second"), published), strict=True))), "published"
    )


def test_a_source_inside_its_target_counts_in_both_parts(people):
    """The same estimate is the mean of an outcome that is missing outside the source."""
    options = {"method": "dr", "inference": "sandwich"}
    nested = padjax.transport(people[people.treat == 0], people, "y", COVARIATES, **options)
    blanked = padjax.mean(people.assign(y=people.y.mask(people.treat == 1)), "y", COVARIATES, **options)
    age = padjax.mean(people, "age", ["income"], **options)
    for pair in ((nested, age), (age, nested)):
        assert correlation(*pair) == approx(correlation(blanked, age), abs=0.02) and correlation(*pair) > 0.5
    both = padjax.joint({"nested": nested, "age": age})
    assert both.covariance().iloc[0, 0] == approx(nested.se**2) and mentions(both, "both the source and the target")


def test_a_third_result_settles_a_pair_only_if_it_holds_both(people):
    cuts = {"young": people.age < 40, "older": people.age >= 40, "most": people.age < 60, "all": people.age > 0}
    kept = {
        name: padjax.mean(people[rows], "y", ["age"], method="ps", inference="sandwich") for name, rows in cuts.items()
    }
    reset = {
        name: padjax.mean(people[rows].reset_index(drop=True), "y", ["age"], method="ps", inference="sandwich")
        for name, rows in cuts.items()
    }
    with pytest.raises(padjax.InputError, match="'older' and 'most' cannot be paired"):
        padjax.joint({"young": kept["young"], "older": kept["older"], "most": reset["most"]})
    pd.testing.assert_frame_equal(padjax.joint(reset).covariance(), padjax.joint(kept).covariance())


def test_copies_of_the_same_people_are_not_taken_for_others(people):
    first, second = people.assign(copy=1), people.assign(copy=2).set_index(people.index + 400)
    first, second = (frame[["copy", *people]] for frame in (first, second))
    assert correlation(quick(first), quick(second)) == approx(1)
    same = padjax.joint({"a": quick(first), "b": quick(second[::-1])}).transform(lambda e: {"gap": e["a"] - e["b"]})
    assert same.table().p_value["gap"] == 1 and not same.notes
    with pytest.raises(padjax.InputError, match="cannot be paired"):
        total(quick(first), quick(second.assign(y=second.second)))
    waves = pd.concat([first[:200], first[:200].assign(copy=2, y=first.second[:200])])
    assert correlation(quick(waves), quick(pd.concat([waves[200:], waves[:200]]))) == approx(1)
    with pytest.raises(padjax.InputError, match="differ in 'treat'"):
        total(quick(people), quick(people.assign(treat=people.event)))


def test_pooled_results_combine_as_each_imputations_do(people):
    rng = np.random.default_rng(4)
    tables = [people.assign(age=people.age.mask(people.index < 80, rng.normal(45, 10, 400))) for _ in range(3)]
    each = {name: [quick(table, outcome=name, cluster="site") for table in tables] for name in ("y", "second", "total")}
    pooled = {name: padjax.pool(fits) for name, fits in each.items()}
    assert total(pooled["y"], pooled["second"]).tolist() == approx(figures(pooled["total"]), rel=1e-6)
    pd.testing.assert_frame_equal(pooled["y"].tidy(), pooled["y"].estimates().table().reset_index())

    both = padjax.joint({name: pooled[name] for name in ("y", "second")})
    by_table = padjax.pool(
        padjax.joint({"y": y, "second": second}) for y, second in zip(each["y"], each["second"], strict=True)
    )
    pd.testing.assert_frame_equal(by_table.table(simultaneous=True), both.table(simultaneous=True))
    assert by_table.test() == approx(both.test()) and both.test().denominator_df < math.inf

    fewer = padjax.pool(each["second"][:2])
    with pytest.raises(padjax.InputError, match="same imputed tables"):
        total(pooled["y"], fewer)
    assert total(pooled["y"], fewer, independent=True).se == approx(math.hypot(pooled["y"].se, fewer.se))
    gaps = people.assign(age=people.age.mask(people.index < 80))
    assert correlation(pooled["y"], quick(gaps, ["income", "region"], cluster="site")) > 0.3


@pytest.mark.parametrize(
    ("other", "phrase"),
    [
        ({"cluster": "site"}, "differ in cluster"),
        ({"strata": "zone"}, "differ in strata"),
        ({"level": 0.9}, "same level"),
        ({"inference": "none"}, "no standard error"),
    ],
)
def test_results_that_cannot_be_combined_say_why(people, other, phrase):
    with pytest.raises(padjax.InputError, match=phrase):
        total(quick(people), quick(people, **other))


def test_bad_calls_and_functions_are_named(people):
    fit = quick(people)
    for results, phrase in [([fit], "mapping"), ({}, "mapping"), ({"a": 1.5}, "'a' is a float")]:
        with pytest.raises(padjax.InputError, match=phrase):
            padjax.joint(results)
    with pytest.raises(padjax.InputError, match="both be labelled 'a: att'"):
        padjax.joint({"a": fit.estimates(), "a: att": fit})
    one = padjax.joint({"a": fit})
    functions = {
        "no estimate 'b'": lambda e: {"x": e["b"]},
        "jax.numpy": lambda e: {"x": math.log(e["a"])},
        "must return a mapping": lambda e: e["a"],
        "one number": lambda e: {"x": jnp.ones(2) * e["a"]},
        "not finite": lambda e: {"x": jnp.log(-e["a"])},
        "takes a function": "a + 1",
    }
    for phrase, function in functions.items():
        with pytest.raises(padjax.PadjaxError, match=phrase):
            one.transform(function)
    assert mentions(one.transform(lambda e: {"x": 1 / (e["a"] - fit.ci[0])}), "far from linear")
    assert mentions(one.transform(lambda e: {"x": jnp.floor(e["a"])}), "no slope")
    assert not one.transform(lambda e: {"x": 1 / e["a"]}).notes

    bare = quick(people, inference="none")
    assert bare.tidy().estimate[0] == bare.estimate and bare.tidy()[COLUMNS[1:]].isna().all(axis=None)
    assert bare.estimates().transform(lambda e: {"x": 2 * e["att"]}).table().estimate["x"] == 2 * bare.estimate
    for action in (lambda own: own.test(), lambda own: own.covariance(), lambda own: own.table(simultaneous=True)):
        with pytest.raises(padjax.InputError, match="inference 'none'"):
            action(bare.estimates())


def test_estimates_print_plot_report_and_pickle(people, tmp_path):
    both = padjax.joint({"<b>$y$</b>": quick(people), 2: quick(people, outcome="event", scale="ratio")})
    record = json.loads(json.dumps(both.to_dict(), allow_nan=False))
    assert (record["format"], record["format_version"]) == ("padjax.estimates", 1)
    assert [row["ci_low"] for row in record["table"]] == both.table().ci_low.tolist()
    assert pickle.loads(pickle.dumps(both)).to_dict() == record and "<b>$y$</b>" in repr(both)
    figure = both.plot(simultaneous=True)
    lines = [line.get_xdata() for axes in figure.axes for line in axes.lines if line.get_gid() == "interval"]
    assert np.array(lines) == approx(both.table(simultaneous=True)[["ci_low", "ci_high"]].to_numpy())
    assert [axes.get_xscale() == "linear" for axes in figure.axes] == [True, False]
    pyplot.close(figure)
    both.report(tmp_path / "both.html")
    for page in ((tmp_path / "both.html").read_text(encoding="utf-8"), both._repr_html_()):
        assert "&lt;b&gt;$y$" in page and "<b>$y$" not in page
