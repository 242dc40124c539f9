import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, mentions, quick
from pytest import approx

import padjax


def did(frame, covariates=COVARIATES, **options):
    usual = {"unit": "id", "time": "year", "first_treated": "first", "method": "dr", "inference": "sandwich"}
    return padjax.did(frame, "y", covariates, **usual | options)


def figures(fit):
    return np.vstack([fit.cells().iloc[:, :4], fit.aggregate("cohort").iloc[:, :4], [fit.estimate, fit.se, *fit.ci]])


def test_a_cell_has_its_base_periods_covariates_and_the_units_seen_in_both(panel):
    rng = np.random.default_rng(0)
    frame = panel.assign(income=panel.income + rng.normal(0, 10, 1600)).sample(frac=0.85, random_state=1)
    fit = did(frame, controls="not_yet", weights="w")
    for (cohort, time), cell in fit.cells().iterrows():
        base, now = (frame[frame.year == year].set_index("id") for year in (cohort - 1, time))
        rows = base.assign(y=now.y - base.y, treat=base["first"] == cohort).dropna()
        rows = rows[rows.treat | (rows["first"] == 0) | (rows["first"] > max(time, cohort - 1))]
        own = quick(rows, weights="w")
        assert (cell.estimate, cell.se, cell.treated + cell.controls) == approx((own.estimate, own.se, len(rows)))
    sizes = fit.cells().treated + fit.cells().controls
    assert mentions(fit, "unbalanced", f"from {sizes.min()} to {sizes.max()} units")


def test_gaps_in_a_covariate_matter_only_in_a_base_period(panel):
    assert figures(did(panel.assign(age=panel.age.mask(panel.year == 2004)))) == approx(figures(did(panel)))
    frame = panel.assign(age=panel.age.mask((panel.year == 2002) & (panel.id % 10 == 0)))
    with pytest.raises(padjax.InputError, match="base periods has missing.*'age'"):
        did(frame)
    cells = did(frame, missing="drop").cells()
    assert (
        cells.loc[2004].equals(did(panel).cells().loc[2004])
        and (cells.controls[2003] < cells.controls[2004].min()).all()
    )
    assert did(frame, missing="indicator").cells().controls.nunique() == 1


@pytest.mark.parametrize(
    ("times", "event_times", "step"),
    [
        ([1990, 1992, 1996, 1998], [-8, -6, -4, -2, 0, 2], None),
        (pd.to_datetime(["2020-01-31", "2020-02-29", "2020-03-31", "2020-06-30"]), [-5, -4, -3, -2, -1, 0, 3], "month"),
        (pd.to_datetime(["2020-01-31", "2020-02-28", "2020-03-31", "2020-04-29"]), [-3, -2, -1, 0, 1], "month"),
        ([201911, 201912, 202001, 202002], [-3, -2, -1, 0, 1], "month"),
        (np.float32([0.1, 0.2, 0.3, 0.4]), [-0.3, -0.2, -0.1, 0, 0.1], None),
        (["15 Nov 2019", "15dec2019", "2020/1/15", "February 15, 2020"], [-3, -2, -1, 0, 1], "month"),
        (["2019Q4", "2020Q1", "2020Q2", "2020Q3"], [-3, -2, -1, 0, 1], "quarter"),
        (["2020-01-06", "2020-01-13", "2020-01-20", "2020-02-03"], [-4, -3, -2, -1, 0, 2], "week"),
        (
            pd.Categorical(["one", "two", "three", "four"], ["one", "two", "three", "four"], True),
            [-3, -2, -1, 0, 1],
            None,
        ),
    ],
)
def test_other_kinds_of_time_with_gaps(panel, times, event_times, step):
    def relabelled(years):
        return pd.Series(times).reindex(years - 2001).set_axis(years.index)

    fit = did(panel.assign(year=relabelled(panel.year), first=relabelled(panel["first"])).iloc[::-1])
    assert figures(fit) == approx(figures(did(panel))) and fit.to_dict()["event_step"] == step
    assert fit.aggregate().index.tolist() == [*event_times, "overall"]
    assert mentions(fit, "unevenly spaced") == (len(event_times) > 5)


def test_a_start_within_a_period(panel):
    """A stretch of time holds it. After a moment it counts from the next, and a note says so."""
    expected, starts = figures(did(panel)), pd.to_datetime(panel["first"].map({2003: "2003-02-02", 2004: "2004-12-31"}))
    assert figures(did(panel.assign(year=pd.PeriodIndex(panel.year.astype(str), freq="Y"), first=starts))) == approx(
        expected
    )
    fit = did(panel.assign(first=(panel["first"] - 0.5).clip(0)))
    assert figures(fit) == approx(expected) and mentions(fit, "'2002.5'", "counts from the next")
    fractions = panel.assign(year=np.float32((panel.year - 2000) / 10), first=((panel["first"] - 2000) / 10).clip(0))
    assert figures(did(fractions)) == approx(expected)
    with pytest.raises(padjax.InputError, match="what a 0 becomes in Stata"):
        did(panel.assign(year=pd.to_datetime(panel.year.astype(str)), first=starts.fillna(pd.Timestamp("1960-01-01"))))


def test_a_switch_in_place_of_first_treated(panel):
    expected = figures(did(panel))
    assert figures(did(panel, first_treated=None, treatment="on")) == approx(expected)
    assert figures(did(panel.assign(on=panel.on == 1), first_treated="on")) == approx(expected)
    unseen = (panel.id == panel.id[panel["first"] == 2004].iloc[0]) & (panel.year == 2003)
    assert mentions(did(panel[~unseen], first_treated="on"), "Left out 1 unit", "not known")
    gaps = panel.assign(y=panel.y.mask((panel.year == 2003) & (panel.id % 3 == 0)))
    assert figures(did(gaps, first_treated="on", missing="drop")) == approx(figures(did(gaps, missing="drop")))
    with pytest.raises(padjax.InputError, match="missing or infinite values in 'on'"):
        did(panel.assign(on=panel.on.mask(unseen)), first_treated="on")


def test_cohorts_between_periods_before_them_and_after_them(panel):
    waves = panel[panel.year != 2003]
    fit = did(waves)
    assert fit.cells().base.unique().tolist() == [2002] and fit.cells().event_time[2003, 2004] == 1
    assert mentions(fit, "starts between periods", "2003")
    early, late = (panel.assign(first=panel["first"].replace(2003, year)) for year in (1999, 2030))
    assert figures(did(early)) == approx(figures(did(panel[panel["first"] != 2003]))) and mentions(
        did(early), "no base"
    )
    assert figures(did(late)) == approx(figures(did(panel.assign(first=panel["first"].replace(2003, 0)))))


def test_with_no_never_treated_the_last_cohort_is_the_control(panel):
    treated = panel[panel["first"] > 0]
    with pytest.raises(padjax.InputError, match="Set controls to 'not_yet'"):
        did(treated)
    fit, cut = did(treated, controls="not_yet"), did(treated[treated.year < 2004])
    assert figures(fit) == approx(figures(cut)) and mentions(fit, "(2003, 2004)", "No untreated unit")
    assert "never" not in fit.methods() and mentions(did(panel[panel.year < 2004], anticipation=1), "so soon after")


def test_a_cell_with_no_estimate_is_named_and_the_averages_go_on(panel):
    rare = panel.assign(region=panel.region.mask((panel["first"] == 2003) & (panel.id % 7 == 0), "isle"))
    fit = did(rare)
    assert mentions(fit, "(2003, 2001), (2003, 2003) and (2003, 2004)", "'region = isle'") and not mentions(
        fit, "'ato'"
    )
    assert fit.estimate == approx(did(panel).cells().estimate[2004, 2004]) and len(fit.to_dict()["left_out"]) == 3
    assert "We left out 3 cells" in fit.methods()
    with pytest.raises(padjax.EstimationError, match=r"No treated cell can be estimated. In the cell \(2003, 2003\)"):
        did(rare[rare["first"] != 2004])


def test_periods_in_which_no_outcome_changes_are_cells_of_0(panel):
    fit = did(panel.assign(y=(panel.y > 8) * (panel.year > 2002)), method="auto", inference="jackknife")
    assert fit.cells().loc[(2003, 2001)].tolist()[:2] == [0, 0] and len(fit.cells()) == 6 and fit.pretest.df == 1


@pytest.mark.parametrize("inference", ["sandwich", "jackknife", "bootstrap"])
def test_a_cohort_of_one_unit_has_the_prediction_interval_of_the_controls(panel, inference):
    frame = panel[(panel["first"] == 0) | (panel.id == panel.id[panel["first"] == 2004].iloc[0])].query("year > 2002")
    fit, changes = did(frame, [], inference=inference), frame[frame["first"] == 0].groupby("id").y.diff().dropna()
    expected = changes.std() * np.sqrt(1 + 1 / len(changes))
    assert fit.se == approx(expected, rel=0.06 if inference == "bootstrap" else 1e-3) and mentions(fit, "single unit")


def test_a_lone_clusters_noise_is_shared_between_results_and_keeps_to_the_design(panel):
    frame = panel.assign(site=panel.site.mask(panel["first"] == 2004, 99)).query("first != 2003")
    fits = {"all": did(frame, [], cluster="site"), "fewer": did(frame[frame.site != 0], [], cluster="site")}
    assert padjax.joint(fits).covariance().iloc[0, 1] > 0.9 * fits["all"].se * fits["fewer"].se
    assert did(frame.assign(part=frame.site % 8), [], cluster="site", strata="part", inference="jackknife").df <= 41 - 8


def test_the_averages_jackknife_and_bootstrap_against_whole_refits(panel):
    """Sites span the cohorts, and some replicates lose the cohort of two sites."""
    frame = panel.assign(site=panel.site % 20).query("first != 2003 or site < 2")
    frame = frame.assign(y=frame.y + 3 * frame.on * (frame["first"] == 2003))
    without = [did(frame[frame.site != site], [], inference="none").estimate for site in range(20)]
    jackknife, drawn = (did(frame, [], cluster="site", inference=one) for one in ("jackknife", "bootstrap"))
    assert jackknife.se == approx(np.sqrt(19 * np.var(without)), rel=0.1)  # the cohorts' shares are linearised
    assert (
        drawn.se == approx(jackknife.se, rel=0.2) and not mentions(drawn, "failed") and mentions(drawn, "understates")
    )
    assert jackknife.aggregate("cohort").pipe(lambda t: (t.ci_high - t.estimate) / t.se)[2003] > 6


def test_weights_that_change_are_not_ignored_in_silence(panel):
    fit = did(panel.assign(w=panel.w * np.where(panel.year == 2001, 1, panel.age)), weights="w")
    assert figures(fit) == approx(figures(did(panel, weights="w"))) and mentions(
        fit, "change over time", "first period"
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.assign(on=p.on * (p.year < 2004)), {"first_treated": "on"}, "switches off in .* at '2004'"),
        (lambda p: pd.concat([p, p.tail(2)]), {}, "'id = 1399' has 2 at '2003', and 2 rows"),
        (lambda p: p.assign(id=p.index), {}, "repeated cross-sections"),
        (lambda p: p, {"unit": None}, "repeated cross-sections"),
        (lambda p: p, {"treatment": "on"}, "one of first_treated="),
        (lambda p: p, {"first_treated": "treat"}, "not a flag"),
        (lambda p: p.assign(first=p["first"] * p.on), {}, "same in all of a unit's rows"),
        (lambda p: p.assign(site=p.site + p.on), {"cluster": "site"}, "cluster column 'site' must be the same"),
        (lambda p: p.assign(event=p.on), {"by": "event"}, "by column 'event' must be the same"),
        (lambda p: p.assign(first=0), {}, "No unit is treated"),
        (lambda p: p.assign(year="01/02/" + p.year.astype(str)), {}, "order is not known"),
        (lambda p: p.assign(year="wave " + p.year.astype(str)), {}, "order is not known"),
        (
            lambda p: p.assign(year=pd.to_datetime(p.year.astype(str), format="%Y")),
            {},
            "has '2003', but the times are dates",
        ),
        (lambda p: p.assign(y=p.y.mask(p.index == 3)), {}, "missing='drop'"),
        (lambda p: p, {"family": "binomial"}, "family does not apply"),
        (lambda p: p, {"anticipation": 3}, "within 3 periods"),
        (lambda p: p, {"base": "fixed"}, "base cannot be"),
    ],
)
def test_refusals(panel, change, options, message):
    with pytest.raises(padjax.InputError, match=message):
        did(change(panel), **options)
