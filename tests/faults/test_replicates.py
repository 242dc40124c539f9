"""Replicate weights, and the jackknife's refits under separation and failure."""

import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, quick
from pytest import approx

import padjax
from padjax._engine.arrays import eagerly
from padjax._inference import statistic
from padjax._inference.jackknife import jackknife
from padjax._inference.sandwich import Influence

REPLICATED = {"weights": "w", "replicate_weights": "rw*", "inference": "jackknife"}


def with_replicates(frame, multipliers):
    return frame.join(pd.DataFrame(frame[["w"]].to_numpy() * multipliers).add_prefix("rw"))


def treated_mean_se(frame):
    weights = frame.filter(regex=r"^(w|rw\d+)$").to_numpy() * frame[["treat"]].to_numpy()
    full, *replicates = frame.y.to_numpy() @ weights / weights.sum(axis=0)
    return np.sqrt(np.sum((replicates - full) ** 2) / (len(replicates) - 1))


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (1, "as a flag's are"),
        (np.arange(400) % 2, "as a flag's are"),
        (np.arange(400), "far from"),
        (lambda frame: frame.rw1 / 100, "far from"),
        (lambda frame: frame.w, "equal to the full-sample"),
    ],
)
def test_a_column_that_is_no_replicate_is_named(people, values, reason):
    frame = with_replicates(people, np.random.default_rng(0).exponential(size=(400, 80))).assign(rw80=values)
    with pytest.raises(padjax.InputError, match=f"'rw80' cannot be among the replicate weights.*{reason}"):
        quick(frame, **REPLICATED)


def test_a_pattern_that_catches_other_columns_is_narrowed(people):
    frame = with_replicates(people, np.random.default_rng(0).exponential(size=(400, 20)))
    for others in (frame.assign(rw=1), frame.join(frame.filter(like="rw").add_prefix("rw_house_"))):
        with pytest.raises(padjax.InputError, match=r"'rw0' to 'rw19' and 'rw(_house_rw0)?'.*such as 'rw\[0-9\]\*'"):
            quick(others, **REPLICATED)
        assert quick(others, **REPLICATED | {"replicate_weights": "rw[0-9]*"}).se == quick(frame, **REPLICATED).se


def test_every_one_of_many_replicates_is_refitted_and_no_square_of_them_is_made(people, monkeypatch):
    frame = with_replicates(people, np.random.default_rng(0).exponential(size=(400, 1100)))
    sizes, rank = [], np.linalg.matrix_rank
    monkeypatch.setattr(
        np.linalg, "matrix_rank", lambda matrix, **how: sizes.append(len(matrix)) or rank(matrix, **how)
    )
    fit = quick(frame, **REPLICATED)
    assert (fit._chosen.tried, fit.df, max(sizes)) == (1100, 399, 400)
    assert fit.arms().se.iloc[0] == approx(treated_mean_se(frame), rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"missing_outcome": "model"}])
def test_a_negative_replicate_weight_cancels_a_positive_one(people, options):
    """Each row comes twice, so how a replicate shares the row's weight between the copies cannot matter."""
    rng, half = np.random.default_rng(0), people[:200]
    half = half.assign(y=half.y.where(rng.random(200) > 0.2)) if options else half
    multipliers, moved = rng.exponential(size=(200, 20)), 3.0 * (rng.random((200, 20)) < 0.03)
    even, uneven = (
        pd.concat([with_replicates(half, multipliers + sign * shift) for sign in (1, -1)], ignore_index=True)
        for shift in (0, moved)
    )
    assert (uneven.filter(like="rw") < 0).any().sum() > 15
    fits = [quick(frame, **REPLICATED, **options) for frame in (even, uneven)]
    assert fits[1].to_dict()["failed"] == 0 and fits[1].se == approx(fits[0].se, rel=1e-7)
    uneven.loc[3, uneven.columns.str.startswith("rw")] = -9
    with pytest.raises(padjax.InputError, match="negative in 1 row, as a code for a missing value"):
        quick(uneven, **REPLICATED, **options)


def test_replicates_leave_the_budget_of_refits_to_another_samples_rows():
    always, leverage = np.arange(1500) < 1200, np.where(np.arange(1500) < 1200, 0.0, 0.5)
    linear = Influence(np.zeros(1), np.ones((1, 1500)), np.zeros((1, 0)))
    with eagerly():
        arguments = (32, leverage, np.zeros(1500, int), 1, False, 64, always, False)
        result = jackknife(linear, lambda units: np.full((32, 1), -2.0), *arguments)
    assert result.refits == 1280 and result.influence.variance == approx(4 * 1500)


@pytest.mark.parametrize(("failing", "is_too_many"), [(10, False), (300, True)])
def test_failures_are_judged_among_the_refits_that_were_tried(failing, is_too_many):
    """Every third of the first units fails, and the budget alone would stop the refits at 32."""
    linear = Influence(np.zeros(1), np.ones((1, 2000)), np.zeros((1, 0)))

    def leave_out(units):
        return np.where((units % 3 == 0) & (units < 3 * failing), np.nan, -1.0)[:, None]

    with eagerly():
        result = jackknife(linear, leave_out, 32, np.linspace(0.2, 0.1, 2000), np.zeros(2000, int), 1, budget=32)
    assert (result.failed[0] > 0.05 * result.refits) == is_too_many and 32 < result.refits < 256


def sparse_covariates(seed):
    """Mostly zeros, as word counts are, so that the fit or its refits are separated in several directions."""
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=(200, 10)) * (rng.random((200, 10)) < np.linspace(0.1, 0.5, 10))
    frame = pd.DataFrame(x).add_prefix("x").assign(treat=1 * (rng.random(200) < 0.6))
    return frame.assign(y=1 * (rng.random(200) < 1 / (1 + np.exp(0.5 + x @ rng.normal(1, 2, 10)))))


@pytest.mark.parametrize(("seed", "options"), [(9, {"inference": "jackknife"}), (18, {"method": "pad"})])
def test_separation_gives_one_standard_error_in_any_order(seed, options):
    frame, covariates = sparse_covariates(seed), [f"x{at}" for at in range(10)]
    fits = [quick(frame.sample(frac=1, random_state=at), covariates, family="binomial", **options) for at in range(3)]
    assert len({fit.to_dict()["failed"] for fit in fits}) == 1
    assert [fit.se for fit in fits] == approx([fits[0].se] * 3, rel=1e-3)


def test_wide_refits_keep_the_limit_unless_they_lose_a_separated_level(people, monkeypatch):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(400, 21))).add_prefix("x")
    frame, covariates = people.join(noise), [*COVARIATES, *noise, "rare", "lone"]
    controls, treated = (frame.index[frame.treat == arm] for arm in (0, 1))
    frame["rare"] = frame.index.isin([*controls[:6], *treated[:6]])
    frame["lone"] = frame.index.isin([controls[6], treated[6]])
    frame["event"] *= ~(frame.rare | frame.lone)
    options, stages, solve = {"outcome": "event", "family": "binomial", "method": "or"}, [], statistic.Part.solve
    monkeypatch.setattr(statistic.Part, "solve", lambda *given: stages.append(given[1]) or solve(*given))
    fit = quick(frame, covariates, cluster="site", inference="jackknife", **options)
    assert fit._fitted.estimand.parts[0].replicate_stage == "wide"
    # Only the two sites of the level 'lone' start afresh, and without its one control there is no solution.
    assert stages == ["cold"] * 2 and fit.to_dict()["failed"] == 1

    # The same refits, each from scratch.
    monkeypatch.setattr(statistic, "_gains", lambda part: False)
    afresh = quick(frame, covariates, cluster="site", inference="jackknife", **options)
    assert afresh.to_dict()["failed"] == 1 and fit.se == approx(afresh.se, rel=1e-6)
