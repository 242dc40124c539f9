"""`by` on every question, and contrasts between subgroups."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from cli_support import QUICK, shell_fixture, words  # noqa: F401
from helpers import COVARIATES, assert_same, mentions, quick
from matplotlib import pyplot
from pytest import approx

import padjax


@pytest.fixture
def people(people):
    """Two halves that are each shaped like the fixture, so that they share its programs. Sites span the halves."""
    other = people.assign(
        y=people.y + np.random.default_rng(1).normal(size=400) + people.treat, age=people.age[::-1].values
    )
    return pd.concat([people.assign(sex="f"), other.assign(sex="m")], ignore_index=True)


@pytest.fixture
def samples(people):
    return people[people.treat == 0], people[people.treat == 1].drop(columns="y")


def test_contrasts_allow_for_shared_clusters(people):
    apart, shared = (quick(people, by="sex", **design) for design in ({}, {"cluster": "site"}))
    gap = apart.contrasts().loc["m", "f"]
    assert [gap.estimate, gap.se] == approx([apart["m"].estimate - apart["f"].estimate, math.hypot(*apart.table().se)])
    assert gap.p_value == approx(apart.p_value) and apart.contrasts("m").estimate.item() == -gap.estimate

    by_hand = padjax.joint({sex: quick(rows, cluster="site") for sex, rows in people.groupby("sex")})
    pd.testing.assert_frame_equal(padjax.joint(shared).covariance(), by_hand.covariance())
    pd.testing.assert_frame_equal(shared.estimates().covariance(), by_hand.covariance())
    gap = shared.contrasts().iloc[0]
    assert (gap.estimate / gap.se) ** 2 == approx(shared.to_dict()["heterogeneity"]["statistic"])
    assert gap.se < 0.9 * math.hypot(*shared.table().se) and mentions(by_hand, "clusters", "taken as the same")


def test_contrasts_of_ratios_and_of_every_pair(people):
    fits = quick(people, ["age", "income"], "event", scale="ratio", by="region")
    pairs, widened = fits.contrasts(pairs=True), fits.contrasts(pairs=True, simultaneous=True)
    assert list(pairs.index) == [("south", "north"), ("west", "north"), ("west", "south")]
    assert pairs.estimate["west", "south"] == approx(fits["west"].estimate / fits["south"].estimate)
    # Tukey's range for three means of like variance, over √2, is 2.344.
    assert (np.log(widened.ci_high / widened.estimate) / widened.se).to_numpy() == approx(2.344, abs=0.015)
    for arguments, phrase in [
        ({"reference": "east"}, "no subgroup 'east'"),
        ({"reference": "west", "pairs": True}, "pairs"),
    ]:
        with pytest.raises(padjax.InputError, match=phrase):
            fits.contrasts(**arguments)


def test_a_mean_by_subgroup(people):
    frame = people.assign(y=people.y.mask((people.treat == 1) & (people.sex == "f")))
    fits = padjax.mean(frame, "y", COVARIATES, by="sex", **QUICK)
    assert_same(fits["f"], padjax.mean(frame[frame.sex == "f"], "y", COVARIATES, **QUICK))
    assert fits["m"].estimate == approx(frame.y[frame.sex == "m"].mean()) and mentions(fits["m"], "plain mean")
    assert "Test that the means are equal" in repr(fits) and not mentions(fits, "plain mean")


def test_a_transport_by_a_column_of_either_table_or_both(samples):
    (source, target), women = samples, [frame[frame.sex == "f"] for frame in samples]

    def transported(source, target, **options):
        return padjax.transport(source, target, "y", COVARIATES, **QUICK, **options)

    assert_same(transported(source, target.astype({"sex": "category"}), by="sex")["f"], transported(*women))
    of_source = transported(source, women[1].drop(columns="sex"), by="sex")
    assert_same(of_source["f"], transported(*women))
    assert mentions(of_source, "target has no column 'sex'") and of_source.estimates().covariance().loc["f", "m"] > 0

    of_target = transported(women[0].drop(columns="sex"), target, by="sex")
    by_hand = padjax.joint({sex: transported(women[0], rows) for sex, rows in target.groupby("sex")})
    pd.testing.assert_frame_equal(of_target.estimates().covariance(), by_hand.covariance())
    assert (lambda gap: gap.estimate / gap.se)(of_target.contrasts().iloc[0]) ** 2 == approx(
        of_target.to_dict()["heterogeneity"]["statistic"]
    )
    with pytest.raises(padjax.InputError, match="a figure for every subgroup"):
        of_target.weights  # noqa: B018
    with pytest.raises(padjax.InputError, match=r"'sex = m'.*the target is empty"):
        transported(source, women[1], by="sex")
    published = padjax.Aggregate(n=50, means={"age": 47}, outcome_mean=1, outcome_sd=2)
    with pytest.raises(padjax.InputError, match="its own published table"):
        padjax.transport(source, published, "y", ["age"], by="sex")


def test_a_regression_by_subgroup(samples, tmp_path):
    def regress(source, target, predictors=("age",), **options):
        return padjax.regression(source, target, "y", predictors, COVARIATES, **QUICK, **options)

    fits = regress(*samples, by="sex")
    alone = {sex: regress(*(frame[frame.sex == sex] for frame in samples)) for sex in "fm"}
    pd.testing.assert_frame_equal(fits.coefficients().loc["m"], alone["m"].coefficients())
    gap = (alone["m"].coefficients() - alone["f"].coefficients()).estimate.to_numpy()
    wald = gap @ np.linalg.solve(alone["m"].covariance() + alone["f"].covariance(), gap)
    assert fits.to_dict()["heterogeneity"]["statistic"] == approx(wald)
    assert fits.contrasts().estimate.tolist() == approx(gap) and list(fits.tidy().term[:2]) == [
        "f: Intercept",
        "f: age",
    ]

    pooled = padjax.pool([fits, regress(samples[0].assign(y=samples[0].y * 1.01), samples[1], by="sex")])
    for result in (pickle.loads(pickle.dumps(fits)), pooled):
        figure = result.plot()
        drawn = [line.get_xdata()[0] for line in figure.axes[1].lines if line.get_gid() == "estimate"]
        assert drawn == result.table().estimate.xs("age", level="term").tolist()
        pyplot.close(figure)
        assert "coefficients are equal" in repr(result) and "m: age" in result._repr_html_()
    pooled.report(tmp_path / "by.html")
    assert "Subgroup: sex = m" in (tmp_path / "by.html").read_text(encoding="utf-8")

    unlike = padjax.regression(*samples, "y", "center(age)", by="sex", method="dr", inference="none")
    assert unlike.p_value is None and mentions(unlike, "center() takes")
    with pytest.raises(padjax.InputError, match="cannot be compared"):
        unlike.contrasts()


def test_modifiers_by_subgroup(people):
    fits = quick(people, by="sex", modifiers=["age"])
    pd.testing.assert_frame_equal(fits.coefficients().loc["f"], quick(people[:400], modifiers=["age"]).coefficients())
    slopes = fits.estimates().transform(lambda e: {"gap": e["m: age"] - e["f: age"]}).table()
    assert slopes.se["gap"] == approx(math.hypot(*fits.coefficients().se.xs("age", level="term")))
    assert list(padjax.joint(fits).table().index) == ["f", "m"] and "m: age" in repr(fits)


@pytest.mark.parametrize("command", ["mean", "transport", "regression"])
def test_the_commands_take_by_and_contrasts(shell, samples, command):
    source, target = samples
    tables = [pd.concat(samples)] if command == "mean" else [source, target]
    paths = [f"{number}.csv" for number in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, index=False)
    own = {"predictors": "age"} if command == "regression" else {}
    asked = [command, *paths, *words(outcome="y", covariates=",".join(COVARIATES), **QUICK, **own)]
    fits = getattr(padjax, command)(*tables, "y", covariates=COVARIATES, by="sex", **QUICK, **own)
    found = shell(*asked, "--by", "sex", "--contrasts", "--simultaneous", "--json").json["contrasts"]
    assert [row["ci_low"] for row in found] == approx(fits.contrasts(simultaneous=True).ci_low.tolist())
    assert "m - f" in shell(*asked, "--by", "sex", "--contrasts").out
    shell(*asked, "--contrasts").refused("--contrasts applies only with --by")
