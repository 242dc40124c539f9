"""Each variance against its definition, and what is compiled when."""

import contextlib
import json
import math

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from helpers import COVARIATES, mentions, quick
from pytest import approx

import padjax


def bare(frame, **options):
    return quick(frame, inference="none", **options)


def test_jackknife_equals_leaving_out_each_cluster(people):
    fit = quick(people, cluster="site", weights="w", inference="jackknife")
    without = np.array([bare(people[people.site != site], weights="w").estimate for site in range(40)])
    u = math.sqrt(39 / 40) * (without.mean() - without)
    assert fit.se == approx(math.sqrt(np.sum(u**2)), rel=1e-6)
    assert fit.df == approx(min(2 * np.sum(u**2) ** 2 / np.sum(u**4), 39), rel=1e-5)
    assert fit.ci == approx(scipy.stats.t.interval(0.95, fit.df, fit.estimate, fit.se))
    assert fit.p_value == approx(2 * scipy.stats.t.sf(fit.estimate / fit.se, fit.df))


def plain_att(x, y, treated):
    """By least squares, by entropy balancing and by both."""
    gaps, own = x[~treated] - x[treated].mean(axis=0), y[~treated]
    design = np.c_[np.ones(len(own)), gaps]
    coefficients, weights = np.linalg.lstsq(design, own)[0], np.ones(len(own))
    for _ in range(20):
        weights *= np.exp(-gaps @ np.linalg.solve(gaps.T * weights @ gaps, weights @ gaps))
    correction = np.average(own - design @ coefficients, weights=weights)
    means = {"or": coefficients[0], "ps": np.average(own, weights=weights), "dr": coefficients[0] + correction}
    return {method: y[treated].mean() - mean for method, mean in means.items()}


@pytest.mark.parametrize("spread", [1.0, 3.0])
def test_bounded_refits_are_within_two_percent_of_all_of_them(people, spread):
    people["income"] = np.where(people.treat, 38 + spread * (people.income - 36), people.income)
    fit = quick(people, inference="jackknife")
    columns = pd.get_dummies(people[COVARIATES], drop_first=True).to_numpy(float), people.y, people.treat == 1
    assert fit.table().estimate.to_dict() == approx(plain_att(*map(np.asarray, columns)))
    without = pd.DataFrame(plain_att(*(np.delete(part, row, axis=0) for part in columns)) for row in range(400))
    assert fit._chosen.tried < 400
    assert fit.table().se.to_dict() == approx(np.sqrt(399 * without.var(ddof=0)).to_dict(), rel=0.02)


def test_sandwich_equals_finite_differences_in_each_cluster(people):
    def moved(site, by):
        return bare(people.assign(w=np.exp(by * (people.site == site))), weights="w").estimate

    u = np.array([(moved(site, 1e-4) - moved(site, -1e-4)) / 2e-4 for site in range(40)])
    assert quick(people, cluster="site").se == approx(math.sqrt(np.sum(u**2)), rel=1e-5)


def test_bootstrap_is_seeded_and_near_the_jackknife(people):
    one, again, other = (quick(people, inference="bootstrap", seed=seed) for seed in (1, 1, 2))
    assert one.se == again.se != other.se
    assert one.se == approx(quick(people, inference="jackknife").se, rel=0.1)
    percentile = quick(people, inference="bootstrap", seed=1, interval="percentile", level=0.9)
    assert percentile.ci == approx(scipy.stats.norm.interval(0.9, one.estimate, one.se), abs=0.25 * one.se)


def test_bootstrap_resamples_whole_clusters(people):
    people["y"] += 3 * people.treat * np.random.default_rng(0).normal(size=40)[people.site]
    clustered = quick(people, cluster="site", inference="bootstrap").se
    assert clustered == approx(quick(people, cluster="site").se, rel=0.1)
    assert clustered > 1.7 * quick(people).se


@pytest.mark.parametrize("inference", ["sandwich", "bootstrap"])
def test_up_to_ten_degrees_of_freedom_get_students_t(people, inference):
    six, seven = (quick(people.assign(site=people.site % m), cluster="site", inference=inference) for m in (6, 7))
    assert six.df == 10 and six.ci == approx(scipy.stats.t.interval(0.95, 10, six.estimate, six.se))
    assert seven.ci == approx(scipy.stats.norm.interval(0.95, seven.estimate, seven.se))


def with_rare_level(people, controls):
    people.loc[people.region == "west", "region"] = "north"
    people.loc[[*people.index[people.treat == 0][:controls], *people.index[people.treat == 1][:9]], "region"] = "rare"
    return people


def test_failed_replicates_are_counted(people):
    fit = quick(with_rare_level(people, 4), inference="bootstrap")
    failed = fit.to_dict()["failed"]
    assert failed == approx(1000 * math.exp(-4), abs=14)
    assert mentions(fit, f"{failed} of 1,000 bootstrap replicates failed")


def test_too_many_failed_replicates_are_an_error_with_a_remedy(people):
    frame = with_rare_level(people, 2)
    with pytest.raises(padjax.EstimationError, match="of 1,000 bootstrap replicates.*'smooth'"):
        quick(frame, inference="bootstrap")
    assert quick(frame, inference="bootstrap", resample="smooth").to_dict()["failed"] == 0


def test_a_refit_with_no_solution_is_reported(people):
    assert mentions(quick(with_rare_level(people, 1), inference="jackknife"), "1 jackknife refit", "too narrow")


def test_no_inference(people):
    fit = quick(people, inference="none")
    assert fit.estimate == approx(quick(people).estimate)
    assert (fit.se, fit.ci, fit.p_value) == (None, None, None) and "nan" not in str(fit).lower()


@contextlib.contextmanager
def compilations():
    seen = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize("options", [{"method": "auto"}, {"inference": "jackknife"}, {"inference": "bootstrap"}])
def test_a_second_call_compiles_nothing(people, options):
    quick(people, **options)
    more = {"replicates": 3000, "seed": 5} if "bootstrap" in options.values() else {}
    # Under auto, an outcome of another shape could choose other working models, which have programs of their own.
    y = 1 - 3 * people.y if options.get("method") == "auto" else people.y**2
    with compilations() as seen:
        str(quick(people[20:].assign(y=y), **options, **more))
    assert seen == []


def test_other_subsets_covariates_estimands_and_scales_compile_nothing(people):
    frame = pd.concat(
        [people.assign(g="a"), *[people.assign(g="b")] * 3, people[people.region != "west"].assign(g="c")]
    )
    quick(people, inference="jackknife")
    with compilations() as seen:
        fits = quick(frame, by="g", inference="jackknife")
        quick(people, ["age"], "event", estimand="ate", scale="ratio", inference="jackknife")
    assert seen == []
    assert fits["a"].estimate == approx(fits["b"].estimate) == approx(quick(people).estimate)


def test_progress_goes_to_standard_error(people, capsys):
    quick(people, inference="bootstrap", progress=True)
    shown = capsys.readouterr()
    assert "Bootstrap" in shown.err and not shown.out
    quick(people, inference="bootstrap")
    assert capsys.readouterr().err == ""


def test_format_1_keeps_its_keys(people):
    """Stored results must stay readable, so a key may be added here and never removed."""
    stored = json.loads(json.dumps(quick(people).to_dict(), allow_nan=False))
    keys = """format format_version function question estimand scale method estimate se ci level p_value df ess rows
        failed gates table arms trial_effect diagnostics notes settings versions"""
    assert set(keys.split()) <= set(stored) and (stored["format"], stored["format_version"]) == ("padjax.result", 1)
    assert stored["settings"]["covariates"] == COVARIATES
    again = padjax.effect(people, **stored["settings"])
    assert [again.estimate, again.se, list(again.ci)] == [stored["estimate"], stored["se"], stored["ci"]]
