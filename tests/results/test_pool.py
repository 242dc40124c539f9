"""Rubin's rules, against R's mice, and on padjax's results."""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, mentions, quick
from scipy import stats

import padjax
from padjax._inference import rubin

# mice 3.15.0 on five imputations of the LaLonde data: a linear model's coefficient, and the ATT by regression.
LINEAR = (
    [1493.10269, 1390.49792, 1511.69169, 1514.78104, 1484.54245],
    [782.907498, 786.260972, 781.065345, 783.917578, 786.093881],
)
ATT = (
    [1611.20386, 1455.41726, 1636.36918, 1645.21343, 1629.13353],
    [792.525401, 787.033189, 783.654317, 795.026191, 789.903995],
)


@pytest.mark.parametrize(
    ("figures", "df", "expected"),
    [
        (LINEAR, 604, (1478.92316, 786.040805, 596.683399, 614736.779, 2602.80579, 0.00837337)),
        (ATT, 596, (1595.46745, 794.400512, 574.860308, 623529.361, 6285.67753, 0.0153721)),
    ],
)
def test_the_rules_agree_with_mice(figures, df, expected):
    found = rubin.combine(*figures, [df] * 5)
    assert found[:5] == pytest.approx(expected[:5], rel=1e-7)
    assert float(f"{found.missing_information:.6g}") == expected[5]  # the six digits that were recorded


@pytest.mark.parametrize(("complete", "pooled"), [(29, 27.04539), (math.inf, 156528.8)])
def test_degrees_of_freedom_agree_with_mice(complete, pooled):
    assert rubin.combine(*LINEAR, [complete] * 5).df == pytest.approx(pooled, rel=1e-6)


def test_the_limits_of_the_rules():
    assert rubin.combine([0.1] * 3, [2] * 3, [math.inf] * 3) == (0.1, 2, math.inf, 4, 0, 0, 0)
    assert rubin.combine([1, 2, 3], [0] * 3, [50] * 3)[1:3] == pytest.approx((math.sqrt(4 / 3), 2))


def test_the_joint_test_of_one_figure_is_its_t_test():
    values, errors = np.array([1.0, 2.2, 1.4]), np.array([0.7, 0.8, 0.6])
    alone = rubin.combine(values, errors, [40] * 3)
    joint = rubin.joint_test(values[:, None], errors[:, None, None] ** 2, [40] * 3)
    assert joint.p_value == pytest.approx(2 * stats.t.sf(alone.estimate / alone.se, alone.df))


@pytest.mark.parametrize("imputations", [2, 5, 20])
def test_the_joint_test_keeps_its_level(imputations):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(3, 3)) * [[1], [1e-4], [1e4]]
    covariances, odds = np.tile(root @ root.T, (imputations, 1, 1)), 0.5  # a third of the information is missing
    p_values = []
    for _ in range(3000):
        estimates = math.sqrt(1 + odds) * rng.normal(size=3) + math.sqrt(odds) * rng.normal(size=(imputations, 3))
        p_values.append(rubin.joint_test(estimates @ root.T, covariances, [math.inf]).p_value)
    assert 0.035 < np.mean(np.array(p_values) < 0.05) < 0.065


def test_the_att_on_mices_imputations(reference_file):
    stacked = pd.read_csv(reference_file("lalonde_mi.csv")).query("imp > 0")
    covariates = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
    fits = {imp: quick(table, covariates, "re78", method="or") for imp, table in stacked.groupby("imp")}
    pooled = padjax.pool(fits)
    assert (pooled.estimate, pooled.to_dict()["between_variance"]) == pytest.approx((1595.46745, 6285.67753), rel=1e-7)


@pytest.fixture
def tables(people):
    """Four versions of `people`, in which the first 120 incomes are drawn afresh."""
    rng = np.random.default_rng(1)
    return [people.assign(income=np.r_[rng.permutation(people.income[:120]), people.income[120:]]) for _ in range(4)]


def by_hand(estimates, errors, df=math.inf, level=0.95):
    m, estimate = len(estimates), np.mean(estimates)
    added = (1 + 1 / m) * np.var(estimates, ddof=1)
    total = np.mean(np.square(errors)) + added
    pooled_df = (m - 1) * (total / added) ** 2 if added > 1e-20 else math.inf
    if df < math.inf:
        pooled_df = 1 / (1 / pooled_df + (df + 3) / ((df + 1) * df * (1 - added / total)))
    return [estimate, math.sqrt(total), *stats.t.interval(level, pooled_df, estimate, math.sqrt(total))]


def test_every_method_and_arm_is_pooled(tables):
    fits = [quick(table, level=0.9) for table in tables]
    pooled = padjax.pool(iter(fits))
    for part in ("table", "arms"):
        own = pd.concat(getattr(fit, part)() for fit in fits).groupby(level=0, sort=False)
        expected = [by_hand(rows.estimate, rows.se, level=0.9) for _, rows in own]
        np.testing.assert_allclose(getattr(pooled, part)(), expected, rtol=1e-9)
        assert getattr(pooled, part)().index.equals(getattr(fits[0], part)().index)
    assert [pooled.estimate, pooled.se, *pooled.ci] == pooled.table().loc["dr"].tolist()
    assert pooled.p_value == pytest.approx(2 * stats.t.sf(pooled.estimate / pooled.se, pooled.df), rel=1e-9, abs=0)
    assert pooled.results == dict(enumerate(fits, 1))


def test_a_results_own_degrees_of_freedom_are_the_complete_datas(tables):
    fits = [quick(table.assign(site=table.site % 3 + 3 * table.treat), cluster="site") for table in tables]
    assert [fit.df for fit in fits] == pytest.approx([4] * 4)
    pooled = padjax.pool(fits)
    expected = by_hand([fit.estimate for fit in fits], [fit.se for fit in fits], 4)
    assert [pooled.estimate, pooled.se, *pooled.ci] == pytest.approx(expected) and pooled.df < 4


def test_ratios_are_pooled_as_logs_and_their_arms_are_not(tables):
    fits = [quick(table, outcome="event", scale="odds_ratio") for table in tables]
    pooled = padjax.pool(fits)
    estimate, se, low, high = by_hand(np.log([fit.estimate for fit in fits]), [fit.se for fit in fits])
    assert [pooled.estimate, *pooled.ci, pooled.se] == pytest.approx([*np.exp([estimate, low, high]), se], rel=1e-10)
    assert pooled.p_value == pytest.approx(2 * stats.t.sf(abs(estimate) / se, pooled.df))
    np.testing.assert_allclose(pooled.arms().estimate, np.mean([fit.arms().estimate for fit in fits], axis=0))


def test_comparisons_with_a_published_trial(tables):
    def compare(treatment=None, **published):
        table = padjax.Aggregate(n=60, means={"age": 47, "income": 38}, **published)
        options = {"treatment": treatment, "inference": "sandwich"}
        fits = [padjax.transport(one, table, "event", ["age", "income"], **options) for one in tables]
        return fits, padjax.pool(fits)

    fits, pooled = compare("treat", effect=0.1, effect_se=0.05)
    own = pd.DataFrame([fit.to_dict()["trial_effect"] for fit in fits])
    assert list(pooled.to_dict()["trial_effect"].values()) == pytest.approx(by_hand(own.estimate, own.se))
    fits, pooled = compare(outcome_mean=0.0)
    assert pooled.arms().loc["published"].tolist() == fits[0].arms().loc["published"].tolist()


def test_subgroups(tables):
    fits = [quick(table, ["age", "income"], by="region") for table in tables]
    reordered = tables[1].astype({"region": pd.CategoricalDtype(["west", "north", "south"])})
    pooled = padjax.pool([fits[0], quick(reordered, ["age", "income"], by="region"), *fits[2:]])
    for level, row in pooled.table().iterrows():
        own = [fit[level] for fit in fits]
        assert row.tolist()[:4] == pytest.approx(by_hand([one.estimate for one in own], [one.se for one in own]))
        assert (pooled[level].estimate, row.rows) == (row.estimate, np.sum(tables[0].region == level))
    assert pooled.p_value == pytest.approx(padjax.pool(fits).p_value)
    assert padjax.pool([fits[0]] * 3).p_value == pytest.approx(fits[0].p_value)
    assert "Pooled over 4 imputations" in repr(pooled) and "effects are equal" in repr(pooled)
    with pytest.raises(padjax.InputError, match="only one of imputations 1 and 2 has 'west'"):
        padjax.pool([fits[0], quick(tables[1].replace("west", "north"), ["age", "income"], by="region")])
    with pytest.raises(padjax.InputError, match="two or more"):
        padjax.pool(fits[0])


@pytest.mark.parametrize(
    ("other", "phrase"),
    [
        ({"outcome": "event"}, "outcome is 'y' in imputation 1 and 'event' in imputation 2"),
        ({"estimand": "ate"}, "estimand is 'att'"),
        ({"covariates": ["age"]}, "covariates is"),
        ({"treated": 0, "control": 1}, "treated is '1'"),
        ({"method": "ps"}, "method is 'dr'"),
        ({"weights": "w"}, "weights is"),
        ({"level": 0.9}, "level is"),
        ({"by": "event"}, "by is"),
    ],
)
def test_different_questions_are_not_pooled(people, other, phrase):
    with pytest.raises(padjax.InputError, match=phrase):
        padjax.pool([quick(people), quick(people, **other)])


def test_what_cannot_be_pooled(people):
    fit, bare = quick(people), quick(people, inference="none")
    for results, phrase in [
        ([], "was given 0"),
        ([fit], "was given 1"),
        (fit, "was given 1"),
        (None, "takes a list"),
        ([fit, people], "imputation 2 is a DataFrame"),
        ([padjax.pool([fit, fit])] * 2, "is a Pooled"),
        ([bare, bare], "need each imputation's standard error"),
        ([fit, padjax.mean(people, "y", COVARIATES, method="dr", inference="sandwich")], "function is 'effect'"),
    ]:
        with pytest.raises(padjax.InputError, match=phrase):
            padjax.pool(results)


def test_notes(people, tables):
    same = padjax.pool([quick(people), quick(people, COVARIATES[::-1])])
    assert mentions(same, "same estimate") and same.se == pytest.approx(quick(people).se)
    shifted = [quick(people.assign(y=people.y + shift * people.treat)) for shift in (0, 0.1, 0.2)]
    assert mentions(padjax.pool(shifted), "3 imputations are too few")
    assert not mentions(padjax.pool(shifted * 20), "too few")
    assert mentions(padjax.pool([quick(people), quick(people[:390])]), "from 390 to 400 rows")
    gaps = [
        table.assign(age=table.age.mask(table.index < rows)) for table, rows in zip(tables, (0, 2, 3, 4), strict=True)
    ]
    notes = padjax.pool(dict(zip("abcd", (quick(t, outcome="event", missing="drop") for t in gaps), strict=True))).notes
    assert sum("Dropped" in note for note in notes) == 1
    assert any(note.startswith("In imputation b of 4, and likewise in 2 more: Dropped 2 of 400") for note in notes)
    assert any(note.startswith("The outcome 'event' looks binary") for note in notes)


def test_it_prints_plots_and_reports(tables, tmp_path):
    from matplotlib import pyplot

    fits = [quick(table) for table in tables]
    pooled, subgroups = padjax.pool(fits), padjax.pool([quick(table, ["income"], by="event") for table in tables])
    record = json.loads(json.dumps(pooled.to_dict(), allow_nan=False))
    assert (record["format"], record["format_version"], record["ci"]) == ("padjax.pooled", 1, list(pooled.ci))
    assert [entry["result"] for entry in record["imputations"]] == [fit.to_dict() for fit in fits]
    assert f"{pooled.missing_information:.1%} of the information" in repr(pooled)
    assert "pooled by Rubin" in pooled._repr_html_() and "effects are equal" in subgroups._repr_html_()
    for figure, expected in [
        (pooled.plot(), [pooled.estimate, *(fit.estimate for fit in fits)]),
        (pooled.plot("estimates"), pooled.table().estimate.tolist()),
        (subgroups.plot(), subgroups.table().estimate.tolist()),
    ]:
        assert [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_gid() == "estimate"] == expected
        pyplot.close(figure)
    with pytest.raises(padjax.InputError, match="no plot 'balance'"):
        pooled.plot("balance")
    for result, plots in ((pooled, 2), (subgroups, 5)):
        result.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert page.count("<img") == plots and "The imputed values are random draws" in page


def test_a_regression(tables, tmp_path):
    def fit(table, predictors=("income", "region")):
        return padjax.regression(table[::2], table[1::2], "y", predictors, ["age"], method="dr", inference="sandwich")

    fits = list(map(fit, tables))
    pooled = padjax.pool(fits)
    own = pd.concat(one.table() for one in fits).groupby(level=[0, 1], sort=False)
    np.testing.assert_allclose(pooled.table(), [by_hand(rows.estimate, rows.se) for _, rows in own], rtol=1e-9)
    pd.testing.assert_frame_equal(pooled.coefficients(), pooled.table().xs("dr"))
    between = np.cov([one.coefficients().estimate for one in fits], rowvar=False)
    np.testing.assert_allclose(pooled.covariance(), sum(one.covariance() for one in fits) / 4 + 1.25 * between)
    assert pooled.missing_information.idxmax() == "income" and mentions(pooled, "coefficient of 'income'")
    assert json.loads(json.dumps(pooled.to_dict(), allow_nan=False))["format"] == "padjax.pooled_regression"
    assert "pooled by Rubin's rules; up to" in repr(pooled) and "income" in pooled._repr_html_()
    pooled.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 1

    def ordered(*levels):
        return fit(tables[1].astype({"region": pd.CategoricalDtype(levels)}))

    shuffled = padjax.pool([fits[0], ordered("north", "west", "south"), *fits[2:]])
    np.testing.assert_allclose(shuffled.covariance(), pooled.covariance())
    with pytest.raises(padjax.InputError, match="the same terms"):
        padjax.pool([fits[0], fit(tables[1].replace("west", "south"))])
    assert mentions(padjax.pool([fit(table, "scale(income)") for table in tables[:2]]), "scale() takes")


def test_an_effects_modifiers(tables):
    from matplotlib import pyplot

    fits = [quick(table, modifiers=["income", "age"]) for table in tables]
    pooled = padjax.pool(fits)
    own = pd.concat(fit.coefficients() for fit in fits).groupby(level=0, sort=False)
    np.testing.assert_allclose(pooled.coefficients(), [by_hand(rows.estimate, rows.se) for _, rows in own], rtol=1e-9)
    same = padjax.pool([fits[0]] * 2).to_dict()["heterogeneity"]
    assert same == pytest.approx(fits[0].to_dict()["heterogeneity"])
    assert "does not vary with these terms" in repr(pooled) and len(pooled.plot("coefficients").axes) == 3
    pyplot.close("all")
    with pytest.raises(padjax.InputError, match="no modifiers"):
        padjax.pool([quick(table) for table in tables[:2]]).coefficients()


@pytest.mark.usefixtures("few_times")
def test_times_to_an_event(tables, tmp_path):
    timed = [table.assign(days=np.round(100 * table.w)) for table in tables]
    outcome = padjax.Survival("days", "event", horizon=200)
    fits = [quick(table, outcome=outcome, method="ps") for table in timed]
    pooled, times = padjax.pool(fits), [100, 200]
    own = pd.concat(fit.curves(times) for fit in fits).groupby(["arm", "time"], sort=False)
    columns = ["estimate", "se", "ci_low", "ci_high"]
    np.testing.assert_allclose(pooled.curves(times)[columns], [by_hand(rows.estimate, rows.se) for _, rows in own])
    np.testing.assert_allclose(pooled.curves([200])[columns], pooled.arms())
    assert "adjusted survival to 200" in repr(pooled) and "Events" in repr(pooled)
    pooled.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 3

    stretched = [table.assign(days=table.days * factor) for table, factor in zip(timed, (1, 3), strict=False)]
    options = {"method": "pad", "estimand": "ato", "scale": "hazard_ratio"}  # `analysis/test_survival.py` compiles it
    fits = [quick(table, ["age", "income"], padjax.Survival("days", "event"), **options) for table in stretched]
    assert padjax.pool(fits).estimate == pytest.approx(math.sqrt(fits[0].estimate * fits[1].estimate))
    assert mentions(padjax.pool(fits), "at different times")


def test_a_cut_that_each_imputation_chooses(tables):
    pooled = padjax.pool([quick(table, estimand="ate", trim="optimal") for table in tables])
    assert "imputation 1's, and differ in others" in pooled.to_dict()["question"]


def test_the_example(capsys):
    pytest.importorskip("sklearn")
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "imputation.py"), run_name="__main__")
    assert "30, pooled by Rubin's rules" in capsys.readouterr().out
