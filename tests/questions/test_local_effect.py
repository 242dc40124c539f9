import numpy as np
import pandas as pd
import pytest
from helpers import COVARIATES, mentions, quick
from pytest import approx
from scipy import stats
from sklearn.linear_model import LogisticRegression
from statsmodels.sandbox.regression.gmm import IV2SLS

import padjax


def local(frame, covariates=COVARIATES, **options):
    options = {"treatment": "took", "instrument": "treat", "method": "dr", "inference": "sandwich", **options}
    return padjax.local_effect(frame, options.pop("outcome", "y"), covariates=covariates, **options)


@pytest.mark.parametrize(("estimand", "of_effect"), [("late", "ate"), ("latt", "att")])
def test_it_is_the_ratio_of_two_effects(trial, estimand, of_effect):
    options = {"weights": "w", "cluster": "site"}
    forms = {
        "a": quick(trial, estimand=of_effect, **options),
        "b": quick(trial, outcome="took", family="binomial", estimand=of_effect, **options),
    }
    ratio = padjax.joint(forms).transform(lambda e: {"r": e["a"] / e["b"]})
    fit = local(trial, estimand=estimand, **options)
    assert [fit.estimate, fit.se, *fit.ci, fit.p_value] == approx(ratio.table().iloc[0].tolist())
    assert fit.first_stage_f == approx((forms["b"].estimate / forms["b"].se) ** 2) and not mentions(fit, "weak")
    assert fit.weights.equals(forms["a"].weights) and fit.balance().after.abs().max() < 1e-8


def test_with_no_covariates_it_is_two_stage_least_squares(trial):
    fit, (x, z) = local(trial, []), (np.column_stack([np.ones(400), trial[name]]) for name in ("took", "treat"))
    peer = IV2SLS(trial.y.to_numpy(), x, z).fit()
    influence = np.linalg.solve(z.T @ x, z.T * peer.resid)[1]
    assert (fit.estimate, fit.se) == approx((peer.params[1], np.linalg.norm(influence)))


def test_learners_as_in_doubleml(trial):
    import doubleml

    learner, folds = LogisticRegression(solver="newton-cholesky"), np.arange(400) % 4
    data = doubleml.DoubleMLData(trial.drop(columns=["region", "dose"]), "event", "took", ["age", "income"], "treat")
    peer = doubleml.DoubleMLIIVM(data, learner, learner, learner, draw_sample_splitting=False)
    peer.set_sample_splitting([(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(4)]).fit()
    learners = {"outcome_learner": learner, "propensity_learner": learner, "folds": folds}
    fit = local(trial, ["age", "income"], outcome="event", **learners)
    assert (fit.estimate, fit.se) == approx((peer.coef[0], peer.se[0]), rel=1e-6)


@pytest.mark.parametrize(("strength", "shape"), [(1.0, "bounded"), (0.0, "two rays")])
def test_the_robust_limits_are_where_the_test_of_an_effect_just_rejects(trial, strength, shape):
    took = trial.took if strength else np.random.default_rng(0).integers(0, 2, 400)
    frame = trial.assign(took=took)
    fit = local(frame, method="ps")
    limits = fit.robust_ci if strength else fit.to_dict()["robust_gap"]
    for limit in limits:
        assert quick(frame.assign(y=frame.y - limit * frame.took), estimand="ate", method="ps").p_value == approx(0.05)
    if shape == "two rays":
        assert fit.robust_ci == (-np.inf, np.inf) and mentions(fit, "weak", "robust_ci") and "excludes only" in str(fit)
        nothing = local(frame.assign(y=frame.y - 2 * frame.treat))
        assert nothing.robust_ci == (-np.inf, np.inf) and nothing.to_dict()["robust_gap"] is None


@pytest.mark.parametrize("method", ["auto", "sieve"])
def test_one_sided_noncompliance_either_way(trial, method):
    offered = trial.assign(took=trial.took * trial.treat)
    fit = local(offered, method=method)
    assert mentions(fit, "one-sided", "no row with 'treat = 0'") and fit.compliers().always_takers["share"] == 0
    mirrored = local(offered.assign(treat=1 - offered.treat, took=1 - offered.took), method=method)
    assert mirrored.estimate == approx(-fit.estimate, rel=1e-5) and mentions(mirrored, "every row with 'treat = 1'")
    treated, takers = local(offered, estimand="latt", method=method), offered[offered.took == 1]
    share = len(takers) / offered.treat.sum()
    assert treated.reduced_forms().loc["treatment"][:2].tolist() == approx(
        [share, np.sqrt(share * (1 - share) / offered.treat.sum())]
    )
    assert treated.compliers().compliers["age"] == approx(takers.age.mean())


def test_perfect_and_reversed_compliance(trial):
    effect, fit = quick(trial, estimand="ate"), local(trial.assign(took=trial.treat))
    assert (fit.estimate, *fit.robust_ci) == approx((effect.estimate, *effect.ci)) and fit.first_stage_f == np.inf
    usual, flipped = local(trial), local(trial.assign(treat=np.where(trial.treat, "no", "yes")))
    assert (flipped.estimate, flipped.se) == approx((usual.estimate, usual.se)) and mentions(
        flipped, "lowers the share"
    )
    assert flipped.compliers().to_numpy() == approx(usual.compliers().to_numpy())


@pytest.mark.parametrize("method", ["dr", "ps", "auto"])
def test_compliers_are_described_as_they_were_made(method):
    rng = np.random.default_rng(0)
    x, hidden = rng.normal(size=(2, 20_000))
    z, score = rng.random(20_000) < stats.logistic.cdf(x), x + hidden
    kinds = {"compliers": (score > -0.5) & (score < 1.5), "always_takers": score >= 1.5, "never_takers": score <= -0.5}
    frame = {"x": x, "treat": z, "took": kinds["always_takers"] | (kinds["compliers"] & z), "y": hidden}
    found = local(frame, ["x"], method=method, inference="none").compliers()
    for kind, members in kinds.items():
        assert found[kind].tolist() == [approx(members.mean(), abs=0.02), approx(x[members].mean(), abs=0.06)]


def test_a_lone_always_taker_gets_a_linear_model_where_a_logit_fails(trial):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 6)), columns=list("abcdef"))
    frame, models = trial.join(noise), set()
    one_sided = local(frame.assign(took=frame.took * frame.treat), list(noise))
    for row in frame.index[frame.treat == 0][:12]:
        fit = local(frame.assign(took=frame.took * frame.treat | (frame.index == row)), list(noise))
        models.add((fit.to_dict()["treatment_model"], mentions(fit, "Its model is linear")))
        assert fit.estimate == approx(one_sided.estimate, rel=0.05)
    assert models == {("logistic", False), ("linear", True)}


def test_refusals_name_the_instrument(trial):
    for options, message in (
        ({"instrument": "dose"}, "The instrument 'dose' must be 0/1.*3 values.*Keep the rows of two"),
        ({"treatment": "site"}, "The treatment 'site' must be 0/1.*40 values"),
        ({"instrument": "took"}, "both the treatment and the instrument"),
        ({"estimand": "ate"}, "Did you mean 'late'"),
        ({"conditional": True}, "conditional does not apply"),
    ):
        with pytest.raises(padjax.InputError, match=message):
            local(trial, **options)
    with pytest.raises(padjax.EstimationError, match="moves nobody"):
        local(trial.assign(took=1))
    with pytest.raises(padjax.EstimationError, match="never in the instrument's group 'treat = 0'.*set trim") as error:
        local(trial[(trial.treat == 1) | (trial.region != "west")])
    assert "took" not in str(error.value) and "'ato'" not in str(error.value)
