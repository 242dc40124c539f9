"""Times to an event through the public functions. The published values are from survival 3.5-3 and maicplus 0.1.2."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, mentions
from matplotlib import pyplot
from scipy.stats import multivariate_normal
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import padjax
from benchmarks.survival import SETTINGS, draw, true_effect
from padjax import Survival

ROTTERDAM = ["age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]
FIVE, TEN = 1826.25, 3652.5


@pytest.fixture
def rotterdam(rotterdam):
    def run(outcome, **options):
        options = {"estimand": "ate", "method": "ps", "propensity": "logit", "inference": "none", **options}
        return padjax.effect(rotterdam, outcome, "hormon", ROTTERDAM, **options)

    return run


@pytest.mark.parametrize(
    ("estimand", "five", "ten", "rmst", "medians", "ratio"),
    [
        ("ate", (0.7727693, 0.7352222), (0.6148987, 0.5448244), (2928.006, 2758.890), (np.nan, 3988), 0.7346360),
        ("att", (0.6409951, 0.5830982), (0.3919986, 0.3822741), (2495.375, 2297.418), (2866, 2251), 0.8216946),
    ],
)
def test_weighted_kaplan_meier_and_cox_are_rs(rotterdam, estimand, five, ten, rmst, medians, ratio):
    fit = rotterdam(Survival("dtime", "death", horizon=TEN, measure="rmst"), estimand=estimand)
    np.testing.assert_allclose(fit.arms()["estimate"], rmst, rtol=1e-6)
    curves = fit.curves([FIVE, TEN])
    np.testing.assert_allclose(curves["estimate"], np.transpose([five, ten]).ravel(), rtol=1e-6)
    np.testing.assert_allclose(curves["median"][::2], medians)
    cox = rotterdam(Survival("dtime", "death"), estimand=estimand, scale="hazard_ratio")
    assert cox.estimate == pytest.approx(ratio, rel=1e-6)


def test_errors_allow_for_fitting_the_weights(rotterdam):
    """R's values are a numerical derivative and a full jackknife. Ours refits a few rows, and infers the rest."""
    outcome, area = Survival("dtime", "death", horizon=FIVE), Survival("dtime", "death", horizon=TEN, measure="rmst")
    assert rotterdam(outcome, inference="sandwich").se == pytest.approx(0.0316885, rel=1e-5)
    assert rotterdam(area, inference="sandwich").se == pytest.approx(88.3628, rel=1e-5)
    assert rotterdam(outcome, inference="jackknife").se == pytest.approx(0.0333056, rel=0.01)


@pytest.mark.parametrize(
    ("cause", "risk", "lost"),
    [(1, (0.3411260, 0.4092609), (1130.760, 1309.879)), (2, (0.0213752, 0.0322292), (81.82635, 119.7531))],
)
def test_weighted_aalen_johansen_is_rs(rotterdam, cause, risk, lost):
    fit = rotterdam(Survival("cr_time", "cr_event", horizon=TEN, measure="rmst", cause=cause))
    np.testing.assert_allclose(fit.arms()["estimate"], lost, rtol=1e-6)
    np.testing.assert_allclose(fit.curves([FIVE])["estimate"], risk, rtol=3e-6)


@pytest.fixture
def maic(reference_file):
    trial, published = (pd.read_csv(reference_file(f"maic_tte_{name}.csv")) for name in ("trial", "comparator"))
    means = {"AGE": 51, "SEX_MALE": 0.49, "ECOG0": 0.35, "SMOKE": 58 / 300}

    def run(medians, outcome=None, anchored=False, result=None, **options):
        rows = published if anchored else published[published["ARM"] == "B"]
        table = padjax.Aggregate(n=300, means=means, sds={"AGE": 3.25}, medians=medians, **result or {"outcomes": rows})
        options |= {"treatment": "ARM", "treated": "A"} if anchored else {}
        options |= {} if outcome else {"scale": "hazard_ratio"}
        source, covariates = trial if anchored else trial[trial["ARM"] == "A"], list(means | medians)
        options = {"inference": "none", **options}
        return padjax.transport(source, table, outcome or Survival("TIME", "EVENT"), covariates, **options)

    return run


V = {"N_PR_THER": 2}


@pytest.mark.parametrize(
    ("medians", "ess", "unanchored", "anchored"),
    [
        ({}, 166.7498, 0.2831195, 0.2668196),
        (V, 166.6626, 0.2834780, 0.2671173),
        (V | {"AGE": 49}, 121.8304, 0.2622842, 0.2391592),
    ],
)
def test_hazard_ratios_are_maicpluss(maic, medians, ess, unanchored, anchored):
    fit = maic(medians)
    assert (fit.ess, fit.estimate) == pytest.approx((ess, unanchored), rel=2e-6) and mentions(fit, "maicplus", "scale")
    assert maic(medians, anchored=True).estimate == pytest.approx(anchored, rel=2e-6)
    summary = {"effect": 0.5718004, "effect_se": 0.0880166}
    assert maic(medians, anchored=True, result=summary).estimate == pytest.approx(anchored, rel=2e-6)


def test_an_indirect_comparisons_curves_and_errors(maic):
    fit = maic(V, Survival("TIME", "EVENT", horizon=365, measure="rmst"), inference="sandwich")
    np.testing.assert_allclose(fit.arms()["estimate"], [258.4911, 124.3483], rtol=1e-6)
    assert fit.arms()["se"].iloc[1] == pytest.approx(8.253598, rel=1e-6)
    curves = fit.curves([30, 90, 180])
    np.testing.assert_allclose(
        curves["estimate"], [0.9320239, 0.8085645, 0.6840478, 0.8041251, 0.4937646, 0.2709574], 1e-6
    )
    np.testing.assert_allclose(curves["se"][3:], [0.0237858, 0.0327246, 0.0339417], rtol=3e-6)
    np.testing.assert_allclose(curves["median"][::3], [362.2067, 83.58535], rtol=1e-6)


def test_an_unanchored_ratios_error_has_both_trials_in_it(maic):
    """R's jackknife gives 0.1618774 with the table held fixed. The table's own error adds a little."""
    assert 0.1618774 * 0.99 < maic(V, inference="jackknife").se < 0.1618774 * 1.06


@pytest.fixture
def trial():
    return draw(np.random.default_rng(0), 400, SETTINGS["both right"]).assign(site=np.arange(400) % 40)


def analyse(frame, outcome=None, **options):
    options = {"method": "dr", "estimand": "ate", "inference": "none", **options}
    return padjax.effect(frame, outcome or Survival("time", "event", horizon=6), "treat", ["a", "b"], **options)


@pytest.mark.parametrize("setting", ["wrong propensity", "wrong censoring", "wrong outcome"])
def test_one_wrong_model_leaves_no_bias(setting):
    frame = draw(np.random.default_rng(1), 30_000, SETTINGS[setting])
    fit = analyse(frame, Survival("time", "event", horizon=6, measure="risk"), propensity="logit")
    truth = true_effect(SETTINGS[setting], "risk", 6)
    assert fit.estimate == pytest.approx(truth, abs=0.017)  # about 2.5 standard errors
    assert abs(fit.table().loc["ps", "estimate"] - truth) > 0.017  # which censoring that depends on covariates misleads


def test_the_sandwich_is_the_derivative_of_the_whole_analysis(trial):
    """Finite differences in each cluster's weight, through the Cox models, the tilt, PAD and both hazard ratios."""
    frame = trial.assign(site=trial["site"] % 12)
    options = {"method": "pad", "estimand": "ato", "weights": "w", "scale": "hazard_ratio"}

    def log_ratios(site, step):
        return np.log(analyse(frame.assign(w=1 + step * (frame["site"] == site)), **options).table()["estimate"])

    slopes = [(log_ratios(site, 1e-4) - log_ratios(site, -1e-4)) / 2e-4 for site in range(12)]
    fit = analyse(frame.assign(w=1.0), cluster="site", inference="sandwich", **options)
    # The priors' scales and PAD's basis are taken from the full sample, and have no derivative.
    np.testing.assert_allclose(fit.table()["se"], np.linalg.norm(slopes, axis=0), rtol=5e-3)


def test_the_bootstrap_and_the_sandwich_agree(trial):
    replicated = analyse(trial, inference="bootstrap", replicates=512)
    np.testing.assert_allclose(replicated.table()["se"], analyse(trial, inference="sandwich").table()["se"], rtol=0.1)


@pytest.mark.parametrize("method", ["auto", "sieve", "pad", "ps"])
def test_units_order_and_measures_are_consistent(trial, method):
    fit = analyse(trial, method=method)
    shuffled = trial.sample(frac=1, random_state=0).assign(time=lambda rows: rows["time"] * 30)
    assert analyse(shuffled, Survival("time", "event", horizon=180), method=method).estimate == pytest.approx(
        fit.estimate
    )
    risk = analyse(trial, Survival("time", "event", horizon=6, measure="risk"), method=method)
    assert risk.estimate == pytest.approx(-fit.estimate)
    np.testing.assert_allclose(fit.curves([0, 6])["estimate"], np.c_[np.ones(2), fit.arms()["estimate"]].ravel())


def test_a_mean_with_no_gaps_is_statsmodels_estimate(trial):
    frame = trial.assign(kind=trial["event"] * (1 + (trial["site"] < 12)), one=1.0)
    for outcome, curve, name in (
        (Survival("time", "event", horizon=6), SurvfuncRight(frame["time"], frame["event"]), "surv_prob"),
        (
            Survival("time", "kind", horizon=6, cause=1, measure="risk"),
            CumIncidenceRight(frame["time"], frame["kind"]),
            "cinc",
        ),
    ):
        times = curve.surv_times if name == "surv_prob" else curve.times
        expected = np.atleast_2d(getattr(curve, name))[0][times <= 6][-1]
        assert padjax.mean(frame, outcome, ["one"], method="ps", inference="none").estimate == pytest.approx(expected)


def test_a_medians_interval_and_a_simultaneous_band_follow_from_greenwoods_covariance(trial):
    frame = trial.assign(time=trial["time"] - np.random.default_rng(1).random(400), one=1.0)
    curve, times = SurvfuncRight(frame["time"], frame["event"]), [1, 2, 4, 6, 8]
    # The same rows as a published arm, whose errors are Greenwood's own and no sandwich.
    outcome = Survival("time", "event", horizon=6)
    table = padjax.Aggregate(n=400, means={"a": frame["a"].mean()}, outcomes=frame[["time", "event"]])
    fit = padjax.transport(frame, table, outcome, ["a"], inference="sandwich")
    assert fit.medians().loc["published"].tolist() == [curve.quantile(0.5), *curve.quantile_ci(0.5, method="linear")]

    at = np.searchsorted(curve.surv_times, times, side="right") - 1
    relative = curve.surv_prob_se[at] / curve.surv_prob[at]  # log survival has independent increments
    correlation = np.minimum.outer(relative, relative) / np.maximum.outer(relative, relative)
    band = fit.curves(times, simultaneous=True).set_index("arm").loc["published"]
    reach = ((band["ci_high"] - band["estimate"]) / band["se"]).to_numpy()
    np.testing.assert_allclose(band["se"], curve.surv_prob_se[at])
    assert multivariate_normal(cov=correlation, seed=0).cdf(reach, lower_limit=-reach) == pytest.approx(0.95, abs=0.001)


@pytest.mark.usefixtures("few_times")
def test_a_medians_limits_are_where_the_curves_own_cross_one_half(trial):
    frames = [trial, trial.assign(a=trial["a"].mask(trial.index < 40, 0.0))]
    fits = [analyse(frame, inference="sandwich") for frame in frames]
    risk = analyse(trial, Survival("time", "event", horizon=6, measure="risk"), inference="sandwich")
    pd.testing.assert_frame_equal(risk.medians(), fits[0].medians())
    for fit in (fits[0], padjax.pool(fits)):
        curves, band = (fit.curves(range(1, 11), simultaneous=wanted) for wanted in (False, True))
        for side in ("ci_low", "ci_high"):
            crossings = curves[curves[side] <= 0.5].groupby("arm")["time"].min().reindex(fit.medians().index)
            np.testing.assert_array_equal(fit.medians()[side], crossings)
        widening = (band["ci_high"] - band["ci_low"]) / (curves["ci_high"] - curves["ci_low"])
        assert widening.between(1.2, 2.81 / 1.96).all() and band["se"].equals(curves["se"])  # Bonferroni's is 2.81
        figure = fit.plot("curves", simultaneous=True)
        assert "simultaneous" in figure.axes[0].get_ylabel()
        pyplot.close(figure)


def test_a_median_past_the_last_default_time_and_its_limits_without_inference(trial):
    # The treated are followed only to 4.9, and their curve crosses one half after the last default time before that.
    late = (trial["treat"] == 1) & (trial["time"] > 3)
    event = trial["event"].mask(late, 1 * (trial.index % 4 > 0))
    short = trial.assign(time=trial["time"].mask(late, 4.9 - 0.1 * event), event=event)
    fit = analyse(short, Survival("time", "event", horizon=3))
    assert fit.medians()["estimate"].iloc[0] == pytest.approx(4.8)
    assert analyse(trial).medians()[["ci_low", "ci_high"]].isna().all(axis=None)
    with pytest.raises(padjax.InputError, match="inference 'none'"):
        analyse(trial).curves(simultaneous=True)


def test_rows_with_no_follow_up_are_a_means_target(trial):
    frame, outcome = trial.assign(time=trial["time"].mask(trial["treat"] == 1)), Survival("time", "event", horizon=6)
    fit = padjax.mean(frame, outcome, ["a", "b"], method="dr", inference="none")
    assert fit.estimate == pytest.approx(analyse(trial).arms()["estimate"].iloc[1])


@pytest.mark.parametrize(
    ("column", "values", "said", "message"),
    [
        ("status", (1, 2), {"event": "status", "event_value": 2}, "not 0 and 1.*event_value"),
        ("status", ("Alive", "Dead"), {"event": "status", "event_value": "Dead"}, "'Alive'.*event_value"),
        ("status", ("Alive", "Dead"), {"event": "status", "censored_value": "Alive"}, "'Alive'.*event_value"),
        ("CNSR", (1, 0), {"censored": "CNSR"}, "as if 1 meant censored"),
    ],
)
def test_an_unclear_coding_is_asked_about_and_never_guessed(trial, column, values, said, message):
    frame = trial.assign(**{column: np.array(values)[trial["event"]]})
    with pytest.raises(padjax.InputError, match=message):
        analyse(frame, Survival("time", column, horizon=6))
    assert analyse(frame, Survival("time", horizon=6, **said)).estimate == analyse(trial).estimate


@pytest.mark.parametrize(
    ("change", "outcome", "options", "message"),
    [
        ({"time": lambda rows: rows["time"] - 2}, {}, {}, "negative in"),
        ({"time": lambda rows: rows["time"].mask(rows["site"] == 0)}, {}, {}, r"missing.*'time' \(10 rows\)"),
        ({"event": 0}, {}, {}, "No row has the event"),
        ({"event": lambda rows: rows["event"] + 1}, {"cause": 2}, {}, "none is 0.*censored_value"),
        ({}, {"cause": 3}, {}, "never has that value"),
        ({}, {"horizon": 365}, {}, "past the follow-up"),
        ({}, {"horizon": None}, {}, "needs a horizon"),
        ({}, {"measure": "rmst"}, {"scale": "hazard_ratio"}, "does not go with"),
        ({}, {}, {"family": "binomial"}, "family does not apply"),
        ({}, {}, {"method": "oad"}, "does not apply to a Survival"),
    ],
)
def test_bad_input_is_named(trial, change, outcome, options, message):
    with pytest.raises(padjax.InputError, match=message):
        analyse(trial.assign(**change), Survival("time", "event", **{"horizon": 6, **outcome}), **options)


def test_an_arm_with_no_events(trial):
    frame = trial.assign(event=trial["event"] * trial["treat"])
    fit = analyse(frame, method="auto")
    assert fit.arms()["estimate"].iloc[1] == pytest.approx(1, abs=0.01) and mentions(
        fit, "no event in the control group"
    )
    with pytest.raises(padjax.EstimationError, match="no event in the control group"):
        analyse(frame, Survival("time", "event"), scale="hazard_ratio")
    with pytest.raises(padjax.InputError, match="needs a time to an event"):
        analyse(trial, "time", scale="hazard_ratio")


def test_crossing_hazards_and_thin_follow_up_get_notes(trial):
    rng = np.random.default_rng(3)
    crossing = trial.assign(time=rng.weibull(np.where(trial["treat"], 0.5, 2.5)), event=1)
    options = {"outcome": Survival("time", "event"), "scale": "hazard_ratio"}
    assert mentions(analyse(crossing, **options), "not proportional")
    assert not mentions(analyse(crossing.assign(time=rng.weibull(1, 400)), **options), "not proportional")
    assert mentions(analyse(crossing, Survival("time", "event", horizon=1.8)), "still at risk")


def test_zero_times_and_durations(trial):
    frame = trial.assign(time=trial["time"].mask(trial["site"] == 0, 0))
    fit = analyse(frame)
    assert mentions(fit, "is 0 in 10 rows")
    assert analyse(frame.assign(time=pd.to_timedelta(frame["time"], unit="D"))).estimate == pytest.approx(fit.estimate)


@pytest.mark.usefixtures("few_times")
def test_subgroups_plots_and_reports(trial, tmp_path):
    groups = analyse(trial.assign(half=trial["site"] < 20), by="half", inference="sandwich")
    fit = groups[True]
    assert_same(fit, analyse(trial[trial["site"] < 20], inference="sandwich"))
    at_horizon = fit.curves([6])
    np.testing.assert_allclose(at_horizon[["estimate", "se", "ci_low", "ci_high"]], fit.arms(), rtol=1e-6)
    assert list(at_horizon["at_risk"]) == [
        ((trial["site"] < 20) & (trial["time"] >= 6) & (trial["treat"] == arm)).sum() for arm in (1, 0)
    ]
    figure = fit.plot("curves")
    lines = figure.findobj(lambda artist: artist.get_gid() == "curve")
    np.testing.assert_allclose(np.concatenate([line.get_ydata() for line in lines]), fit.curves()["estimate"])
    pyplot.close(figure)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "numbers at risk" in page and "padjax.Survival(" in page and "Cox model of censoring" in page
    assert (
        json.loads(json.dumps(groups.to_dict(), allow_nan=False))["subgroups"][0]["result"]["follow_up"]["horizon"] == 6
    )


def test_reconstructed_rows_of_a_plain_outcome_equal_their_summary(people):
    source, rows = people[people["site"] < 25], people[people["site"] >= 25]
    means, options = {"age": rows["age"].mean()}, {"inference": "sandwich"}
    summary = padjax.Aggregate(n=len(rows), means=means, outcome_mean=rows["y"].mean(), outcome_sd=rows["y"].std())
    table = padjax.Aggregate(n=len(rows), means=means, outcomes=rows)
    assert_same(*(padjax.transport(source, one, "y", ["age"], **options) for one in (table, summary)))
    arms = rows.groupby("treat")["y"]
    summary = padjax.Aggregate(n=len(rows), means=means, effect=arms.mean().diff()[1], effect_se=np.hypot(*arms.sem()))
    assert_same(
        *(padjax.transport(source, one, "y", ["age"], treatment="treat", **options) for one in (table, summary))
    )
