"""`auto`'s gates, its wording, and the shapes of data that it must cope with."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
import statsmodels.api as sm
from helpers import mentions, quick
from pytest import approx

import padjax
from padjax._engine.columns import Columns
from padjax._engine.score_test import ScoreRows, score_test
from padjax._engine.transfer import prepare
from padjax._simulation.designs import as_design
from padjax._simulation.recipe import replication_keys
from padjax.core._estimators import check_samples, make_settings


@pytest.fixture
def spread_out(people):
    """The treated are more spread out in age, which no log-linear density ratio can express."""
    people["age"] = np.where(people.treat, 45 + 2.2 * (people.age - 45), people.age)
    return people.assign(y=people.age / 10 + people.treat + np.random.default_rng(1).normal(size=400))


@pytest.mark.parametrize(("variance", "target_rows"), [("family", 500), ("loglinear", 200)])
def test_the_augmentation_matches_an_svd_even_where_the_ratio_is_huge_in_the_target(x64, variance, target_rows):
    draw, largest = as_design("G3").draw, []

    @jax.jit
    def fit(number):
        source, target = draw(replication_keys(0, number)[0], 500)
        pair = check_samples(source, jax.tree.map(lambda values: values[:target_rows], target), False)
        transfer, weights = prepare(pair, make_settings("gated", variance=variance)), pair.map(lambda s: s.weights)
        (estimate,), models = transfer.evaluate(weights)
        return pair, transfer.prepared[0], models.variance.values, models.propensity.density_ratio, estimate.multiplier

    for number in range(40):
        pair, prepared, v, r, multiplier = jax.device_get(fit(number))
        x, x_target = pair.map(lambda sample: sm.add_constant(sample.x))
        z, z_target = (np.c_[columns.values, ratio] for columns, ratio in zip(prepared.basis, r, strict=True))
        psi = scipy.linalg.orth(z @ scipy.linalg.null_space((v.target @ z_target)[None]))
        free = psi @ scipy.linalg.null_space(x.T @ psi)
        correction = -np.linalg.solve(x.T @ x / 500, r.source @ x / 500 - x_target.mean(axis=0))
        added = -free @ np.linalg.solve((free.T * v.source) @ free, (free.T * v.source) @ (r.source + x @ correction))
        assert multiplier == approx(r.source + prepared.gate * added, abs=1e-6)
        largest.append(prepared.gate * r.target.max())
    assert max(largest) > 1e6


def test_right_models_give_dr(people):
    fit = quick(people, method="auto")
    assert fit.table().loc["auto"].tolist() == approx(fit.table().loc["dr"].tolist())
    assert mentions(fit, "did not reject the propensity model", "equals DR")


def test_a_wrong_propensity_model_opens_the_gate(spread_out):
    fit = quick(spread_out, method="auto")
    assert mentions(fit, "rejected the propensity model", "100% of the augmentation")
    assert fit.estimate != approx(fit.table().estimate["dr"], rel=1e-4)
    assert "age²" in fit.balance().index


def test_an_open_gate_widens_the_interval_by_the_gap_to_the_sieve(spread_out):
    auto, gated, sieve = (quick(spread_out, method=method) for method in ("auto", "gated", "sieve"))
    gap = gated.table().estimate["or"] - sieve.estimate
    # The allowance is the larger of that gap and the bias from terms too weak to be chosen.
    assert auto.estimate == gated.estimate and gated.se**2 + gap**2 - 1e-9 <= auto.se**2 < 2 * gated.se**2


def test_two_wrong_models_send_auto_to_the_sieve_and_gated_to_dr(spread_out):
    frame = spread_out.assign(y=spread_out.y + ((spread_out.age - 45) / 10) ** 2)
    auto, gated, sieve = (quick(frame, method=method) for method in ("auto", "gated", "sieve"))
    assert (
        auto.to_dict()["procedure"]["sieve_estimate"] == approx(sieve.estimate) and abs(auto.estimate - 1) < 3 * auto.se
    )
    assert auto.table().index[0] == "auto" and mentions(auto, "rejected the linear outcome model", "the sieve's")
    assert gated.estimate == gated.table().estimate["dr"] != approx(1, abs=1)
    (note,) = (note for note in gated.notes if "neither model fits" in note)
    pasted = " + ".join(["age + income + region", note.split('"')[3]])
    assert "I(age**2)" in pasted and quick(frame, pasted, method="auto").estimate == approx(1, abs=0.5)


def test_the_default_answers_where_a_few_rows_have_no_counterpart(people):
    people.loc[people.index[people.treat == 1][:3], "region"] = "island"
    with pytest.raises(padjax.EstimationError, match="island"):
        quick(people, method="gated")
    fit = quick(people, method="auto")
    assert abs(fit.estimate - 2) < 3 * fit.se and list(fit.table().index) == ["auto"]
    assert mentions(fit, "exact balance does not exist") and mentions(
        fit, "rows of the treated group (", "no counterpart"
    )


@pytest.mark.parametrize("method", ["auto", "sieve"])
def test_the_sieve_refuses_groups_that_do_not_overlap(people, method):
    with pytest.raises(padjax.EstimationError, match="copy"):
        quick(people.assign(copy=people.treat), ["age", "copy"], method=method)
    people["region"] = people.region.mask((people.treat == 1) & (people.age > 45), "island")
    with pytest.raises(padjax.EstimationError, match="island.*the limit is"):
        quick(people, method=method)


def test_the_gates_see_clusters(spread_out):
    """Twenty copies of each of a few rows look like strong evidence only if the copies count as independent."""
    few = pd.concat([spread_out[spread_out.treat == arm].head(20) for arm in (0, 1)]).assign(site=range(40))
    copies = pd.concat([few] * 10)
    naive, robust = (quick(copies, method="gated", inference="none", cluster=cluster) for cluster in (None, "site"))
    assert mentions(naive, "neither model fits") and mentions(robust, "did not reject the propensity model")


def test_the_score_test_agrees_with_the_classical_one_where_that_holds(x64):
    rng = np.random.default_rng(0)
    x = sm.add_constant(rng.normal(size=(20_000, 7)))
    y = x[:, 1] + 0.02 * x[:, 5] + rng.normal(size=20_000)
    small = sm.OLS(y, x[:, :3]).fit()
    found = jax.jit(lambda rows: score_test([rows], 3, 0))(ScoreRows(Columns(x), small.resid, np.ones(20_000), None))
    expected = scipy.stats.chi2.logsf(sm.OLS(y, x).fit().compare_lm_test(small)[0], 5)
    assert found.terms == 5 and found.log_p == approx(expected, rel=0.05)
    assert np.argmax(np.abs(found.z)) == 2


@pytest.mark.parametrize(
    ("columns", "binary", "options"),
    [
        (1, False, {"family": "poisson", "propensity": "probit"}),
        (4, True, {"family": "binomial", "propensity": "logit"}),
        (60, False, {"variance": "loglinear", "propensity_covariates": list(range(50))}),
    ],
)
def test_any_family_and_any_number_of_covariates(columns, binary, options):
    rng = np.random.default_rng(0)
    treat = np.arange(3000) % 2
    x = rng.normal(size=(3000, columns))
    x = (x + treat[:, None] * rng.normal(size=(3000, 1)) > 0) * 1.0 if binary else x
    x[:, 0] *= 1 if binary else 1 + treat
    draw = {"poisson": rng.poisson(np.exp(0.3 * x[:, 0])), "binomial": rng.random(3000) < 0.3 + 0.3 * x[:, 0] % 1}
    frame = pd.DataFrame(x).assign(t=treat, y=draw.get(options.get("family"), x[:, 0] + rng.normal(size=3000)))
    fit = padjax.effect(frame, "y", "t", list(range(columns)), method="gated", inference="sandwich", **options)
    assert mentions(fit, "rejected the propensity model") and fit.to_dict()["gates"][0] > 0
    assert abs(fit.estimate) < 3.5 * fit.se < 3.5 * 1.1 * fit.table().se["dr"]
    assert padjax.effect(frame, "y", "t", list(range(columns)), inference="none", **options).estimate == fit.estimate
