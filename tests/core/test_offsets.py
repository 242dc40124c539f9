"""Working models on top of another model's predictions. Most fits run in NumPy, so that they compile nothing."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
import statsmodels.api as sm
from helpers import samples
from numpy.testing import assert_allclose

import padjax
from benchmarks.replicates import replicate_weights
from padjax import core
from padjax._engine.arrays import eagerly
from padjax._engine.legs import Leg
from padjax._engine.tilting import Tilt
from padjax._engine.transfer import linear_transfer, prepare, row_weights_of, unwhitened_transfer
from padjax._engine.types import Both
from padjax._engine.working import RidgeOutcome, RidgePropensity
from padjax.core._estimators import make_settings

pytestmark = pytest.mark.usefixtures("x64")

GLMS = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def curved(seed=0, spread=1.3):
    """Two samples with offsets that no linear model can absorb."""
    pair = samples(seed, spread=spread)
    return Both(*(replace(s, offset=np.sin(2 * s.x[:, 0]), propensity_offset=np.cos(s.x[:, 1]) / 4) for s in pair))


def in_numpy(pair, method, arrange=linear_transfer, tilt=None, **options):
    settings = replace(make_settings(method, **options), tilt=tilt)
    with eagerly():
        (estimate,), models = prepare(Both(*pair), settings, arrange).evaluate(row_weights_of(Both(*pair)))
    assert estimate.status == 0
    return estimate, models


def stacked(pair, field):
    return np.concatenate([getattr(sample, field) for sample in pair])


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_working_models_match_statsmodels(family, link):
    pair = curved()
    x, offset, group = sm.add_constant(stacked(pair, "x")), stacked(pair, "offset"), np.arange(300) >= 150
    outcome = sm.GLM(pair.source.y, x[:150], GLMS[family], offset=offset[:150]).fit(tol=1e-13)
    binary = sm.families.Binomial(getattr(sm.families.links, link.title())())
    chance = sm.GLM(group, x, binary, offset=stacked(pair, "propensity_offset")).fit(method="newton", tol=1e-13).mu
    fitted, odds = outcome.predict(x, offset=offset), chance / (1 - chance)
    estimate, _ = in_numpy(pair, "dr", family=family, propensity=link)
    assert_allclose(estimate.mean, np.mean(odds[:150] * outcome.resid_response) + fitted[150:].mean(), rtol=1e-8)
    tilted = in_numpy(pair, "dr", tilt=Tilt("overlap", link), propensity=link)[1].tilted
    assert_allclose(np.concatenate(tilted.h), chance * (1 - chance), rtol=1e-7)


def test_balancing_weights_tilt_the_offset():
    source, target = pair = curved()
    ratio = in_numpy(pair, "ps")[0].multiplier
    x = sm.add_constant(source.x)
    assert_allclose(ratio @ x / 150, [1, *target.x.mean(axis=0)], atol=1e-9)
    assert_allclose(sm.OLS(np.log(ratio) - source.propensity_offset, x).fit().resid, 0, atol=1e-9)


@pytest.mark.parametrize("family", GLMS)
@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in ("or", "ps", "dr", "pad", "oad", "gated")),
        ("pad", {"variance": "loglinear", "propensity": "logit"}),
        ("gated", {"variance": "loglinear", "propensity": "probit"}),
        ("gated", {"propensity": "logit", "tilt": Tilt("matching", "logit")}),
    ],
)
def test_a_vast_linear_offset_changes_nothing(family, method, options):
    def moved(sample):
        line = 1e4 + sample.x @ [300.0, -50.0]
        offset, propensity_offset = (0 if own is None else own for own in (sample.offset, sample.propensity_offset))
        return replace(sample, offset=offset + line, propensity_offset=propensity_offset - line)

    for pair in (samples(spread=1.6), curved(spread=1.6)):
        before, after = (in_numpy(own, method, family=family, **options)[0] for own in (pair, [*map(moved, pair)]))
        assert_allclose([after.mean, after.gate], [before.mean, before.gate], rtol=1e-7)
        assert before.gate > 0 or method in ("or", "ps", "dr")


@pytest.mark.parametrize("method", ["or", "dr", "pad", "gated"])
def test_a_gaussian_offset_shifts_the_outcome(method):
    source, target = curved(spread=1.6)
    shifted = in_numpy([replace(source, y=source.y + source.offset), target], method)[0]
    plain = in_numpy([replace(source, offset=None), replace(target, offset=None)], method)[0]
    assert_allclose(shifted.mean, plain.mean + target.offset.mean(), rtol=1e-9)


def test_the_gate_tests_the_models_with_their_offsets():
    """The true log density ratio is quadratic. As an offset, it leaves the test nothing to find."""
    pair = samples(n=1000)
    true = [replace(s, propensity_offset=(s.x**2 - (s.x - 0.4) ** 2 / 1.5**2).sum(axis=1) / 2) for s in pair]
    without, given = (in_numpy(own, "gated", family="binomial")[0].gate for own in (pair, true))
    assert without > 0.5 and given == 0


@pytest.mark.parametrize("seed", range(5))
def test_counts_with_exposures_of_any_size(seed):
    rng = np.random.default_rng(seed)
    source, target = (replace(sample, offset=rng.uniform(-10, 25, 150)) for sample in samples(seed))
    y = rng.poisson(np.exp(source.offset + source.x[:, 0] / 2 - 3)).astype(float)
    x = sm.add_constant(source.x)
    expected = sm.GLM(y, x, GLMS["poisson"], offset=source.offset).fit(start_params=[-3, 0.5, 0]).mu
    fitted = in_numpy([replace(source, y=y), target], "or", family="poisson")[1].outcome.fitted
    assert_allclose(fitted.source, expected, rtol=1e-7)


def test_ridge_models_shrink_towards_their_offsets():
    source, target = pair = curved().map(lambda sample: replace(sample, x=sm.add_constant(sample.x)))
    penalty, used = np.array([0, 0.1, 0.3]), np.ones(3)
    models = {"outcome_model": RidgeOutcome(penalty, used, used), "propensity_model": RidgePropensity(penalty, used)}
    found = in_numpy(pair, "sieve", lambda *given: unwhitened_transfer(*given, **models), family="binomial")[1]
    g, r = found.outcome.fitted, found.propensity.density_ratio.source
    x = stacked(pair, "x")
    outcome = sm.OLS(scipy.special.logit(np.concatenate(g)) - stacked(pair, "offset"), x).fit()
    balance = sm.OLS(np.log(r) - source.propensity_offset, source.x).fit()
    assert_allclose([outcome.ssr, balance.ssr], 0, atol=1e-18)
    assert_allclose((source.y - g.source) @ source.x / 150, penalty * outcome.params, atol=1e-9)
    assert_allclose(target.x.mean(axis=0) - r @ source.x / 150, penalty * balance.params, atol=1e-9)


def test_wide_padded_replicates_keep_the_offsets():
    pair, weights = curved(), np.random.default_rng(0).exponential(size=(2, 150))
    with eagerly():
        leg = Leg(prepare(pair, make_settings("dr", "binomial"))).at_stage("wide").padded((160, 160), lambda p: p + 1)
    refit = in_numpy([replace(s, weights=w) for s, w in zip(pair, weights, strict=True)], "dr", family="binomial")[0]
    assert_allclose(jax.jit(Leg.__call__)(leg, *np.pad(weights, ((0, 0), (0, 10))))[0], refit.mean, rtol=1e-5)


def test_bootstrap_equals_refits():
    pair, key = curved(), jax.random.key(3)
    refits = [
        in_numpy([replace(s, weights=w * 1.0) for s, w in zip(pair, weights, strict=True)], "dr")[0].mean
        for weights in zip(*replicate_weights(key, 150, 150, 8), strict=True)
    ]
    assert_allclose(core.bootstrap(core.dr, *pair, key=key, replicates=8), refits, rtol=1e-7)


def test_a_regression_and_its_derivative_in_the_offsets():
    source, target = pair = curved()

    def coefficients(scale):
        moved = (replace(s, offset=scale[0] * s.offset, propensity_offset=scale[1] * s.propensity_offset) for s in pair)
        return core.regression(*moved, (source.x[:, :1], target.x[:, :1])).coefficients

    def by_hand(scale):
        moved = [replace(s, offset=scale[0] * s.offset, propensity_offset=scale[1] * s.propensity_offset) for s in pair]
        estimate, models = in_numpy(moved, "dr")
        a, b = (sm.add_constant(sample.x[:, 0]) for sample in pair)
        total = (estimate.multiplier * models.outcome.residual) @ a + models.outcome.fitted.target @ b
        return np.linalg.solve(b.T @ b, total)

    slopes, found = jax.jacfwd(lambda scale: (coefficients(scale),) * 2, has_aux=True)(jnp.ones(2))
    assert_allclose(found, by_hand(np.ones(2)), rtol=1e-8)
    assert_allclose(slopes.T, [(by_hand(1 + step) - by_hand(1 - step)) / 2e-4 for step in 1e-4 * np.eye(2)], rtol=1e-5)


@pytest.mark.parametrize("field", ["offset", "propensity_offset"])
def test_bad_offsets(field):
    source, target = curved()
    with pytest.raises(padjax.InputError, match=f"source has {field} and the target does not"):
        core.dr(source, replace(target, **{field: None}))
    with pytest.raises(padjax.InputError, match=rf"target's {field} has shape \(150, 1\)"):
        core.dr(source, replace(target, **{field: np.zeros((150, 1))}))
    fit = core.dr(source, replace(target, **{field: np.r_[-np.inf, np.zeros(149)]}))
    assert fit.status == core.Status.BAD_VALUES and np.isnan(fit.mean)
