"""The core estimators: against other implementations, and under changes that must not matter."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import statsmodels.api as sm
from helpers import basis_of, samples
from numpy.testing import assert_allclose

import padjax
from benchmarks import numpy_loop
from benchmarks.replicates import replicate_weights
from padjax import core
from padjax._data.design import centred_gram, dependencies
from padjax._engine.columns import Columns
from padjax._engine.linalg import invert
from padjax._engine.rwls import solve_rwls

pytestmark = pytest.mark.usefixtures("x64")

PAD = functools.partial(core.pad, family="binomial")
OAD = functools.partial(core.oad, family="binomial")
AUTO = functools.partial(core.auto, family="binomial")
SEEDS = range(5)


@jax.jit
@jax.grad
def oad_gradient(source, target):
    return core.oad(source, target).mean


def in_numpy(source, target):
    return numpy_loop.arrange(source.x, target.x, source.basis, target.basis, source.y)


@pytest.mark.parametrize("seed", SEEDS)
def test_pad_matches_plain_numpy(seed):
    source, target = samples(seed)
    w, w_target = np.random.default_rng(seed).exponential(size=(2, 150))
    fit = PAD(replace(source, weights=w), replace(target, weights=w_target))
    assert fit.status == 0
    assert_allclose(fit.mean, numpy_loop.pad(in_numpy(source, target), w, w_target).mean, rtol=1e-8)


@pytest.mark.parametrize("estimator", [PAD, OAD, AUTO], ids=["pad", "oad", "auto"])
@pytest.mark.parametrize("seed", SEEDS)
def test_row_order_and_units_do_not_matter(estimator, seed):
    rng = np.random.default_rng(seed)
    order, scale, shift = rng.permutation(150), 10.0 ** rng.integers(-9, 10, 2), rng.normal(size=2) * 1e4

    def changed(sample):
        sample = jax.tree.map(lambda values: values[order], sample)
        return replace(sample, x=(sample.x + shift) * scale, basis=1e6 * sample.basis + 3e7)

    pair = samples(seed)
    assert_allclose(estimator(*map(changed, pair)).mean, estimator(*pair).mean, rtol=1e-7)


@pytest.mark.parametrize("estimator", [PAD, OAD], ids=["pad", "oad"])
def test_repeated_basis_columns_do_not_matter(estimator):
    for seed in SEEDS:
        pair, mix = samples(seed), np.random.default_rng(seed).normal(size=(6, 2))
        wider = [
            replace(s, basis=np.hstack([s.basis[:, 2:4], s.basis, s.basis @ mix, s.x[:, :1] * 0 + 7])) for s in pair
        ]
        assert_allclose(estimator(*wider).mean, estimator(*pair).mean, rtol=1e-8)


@pytest.mark.parametrize("propensity", ["balance", "probit"])
def test_integer_weights_equal_repeated_rows(propensity):
    for seed in SEEDS:
        pair, counts = samples(seed), np.random.default_rng(seed).multinomial(150, np.full(150, 1 / 150), size=2)
        weighted = [replace(sample, weights=k * 1.0) for sample, k in zip(pair, counts, strict=True)]
        repeated = [jax.tree.map(lambda v, k=k: np.repeat(v, k, axis=0), s) for s, k in zip(pair, counts, strict=True)]
        assert_allclose(
            PAD(*weighted, propensity=propensity).mean, PAD(*repeated, propensity=propensity).mean, rtol=1e-8
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_pad_meets_its_constraint_and_lowers_its_objective(seed):
    source, target = samples(seed)
    fit = PAD(source, target)
    x, x_target = sm.add_constant(source.x), sm.add_constant(target.x)
    model = sm.Logit(source.y, x).fit(disp=False, tol=1e-12)
    v, v_target = (g * (1 - g) for g in (model.predict(x), model.predict(x_target)))
    added = np.asarray(fit.weights - fit.density_ratio)
    assert fit.gate == 1
    assert_allclose(x.T @ (v * added) / 150, 0, atol=1e-9)
    correction = -np.linalg.solve((x.T * v) @ x, x.T @ (v * fit.density_ratio) - x_target.T @ v_target)
    objective = [np.mean(w * (w + 2 * x @ correction) * v) for w in (fit.weights, fit.density_ratio)]
    assert objective[0] < objective[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_singular_rwls_matches_the_null_space_method(seed):
    rng = np.random.default_rng(seed)
    psi = rng.normal(size=(50, 6)) @ rng.normal(size=(6, 9))
    quadratic, linear = psi.T @ psi, psi.T @ rng.normal(size=50)
    constraints = psi.T @ rng.normal(size=(50, 2)) @ rng.normal(size=(2, 3))
    beta, free = solve_rwls(quadratic, linear, constraints)
    null = scipy.linalg.null_space(constraints.T, rcond=1e-10)
    expected = -null @ np.linalg.pinv(null.T @ quadratic @ null, rcond=1e-10) @ null.T @ linear
    assert free
    assert_allclose(psi @ beta, psi @ expected, atol=1e-7)
    assert_allclose(constraints.T @ beta, 0, atol=1e-7)
    assert beta @ quadratic @ beta + 2 * linear @ beta <= 0


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4, 1e-5])
def test_a_dependent_column_is_found_after_a_nearly_dependent_one(gap):
    for seed in range(20):
        pair = samples(seed)
        wider = [replace(s, x=np.c_[s.x[:, 0], s.x[:, 0] + gap * s.x[:, 1], s.x[:, 1]]) for s in pair]
        x = wider[0].x
        assert_allclose(PAD(*wider).mean, PAD(*pair).mean, rtol=1e-7)
        assert np.count_nonzero(np.diagonal(invert(x.T @ x))) == 2
        assert len(dependencies(centred_gram(x))) == 1


@pytest.mark.parametrize("slope", [1e-3, 1e-4, 1e-5, 0])
def test_oad_has_the_same_gradient_when_a_tiny_slope_comes_last_or_first(slope):
    for seed in range(10):
        source, target = samples(seed)
        y = source.y + source.x[:, 0] ** 2
        source = replace(source, y=y - (sm.OLS(y, sm.add_constant(source.x)).fit().params[-1] - slope) * source.x[:, 1])
        swapped = [replace(sample, x=sample.x[:, ::-1]) for sample in (source, target)]
        assert_allclose(oad_gradient(source, target).weights, oad_gradient(*swapped).weights, atol=1e-10)


def test_a_basis_with_no_free_direction_gives_dr():
    source, target = (replace(sample, basis=np.tile(sample.x, 3)) for sample in samples())
    fit = PAD(source, target)
    assert fit.gate == 0
    assert_allclose(fit.weights, fit.density_ratio, rtol=0)


def test_poisson_and_logit_match_statsmodels():
    source, target = samples()
    source = replace(source, y=np.random.default_rng(0).poisson(np.exp(0.5 * source.x[:, 0])) * 1e9)
    fit = core.dr(source, target, family="poisson", propensity="logit")
    x = sm.add_constant(np.vstack([source.x, target.x]))
    fitted = 1e9 * sm.GLM(source.y / 1e9, x[:150], sm.families.Poisson()).fit(tol=1e-12).predict(x)
    chance = sm.Logit(np.arange(300) >= 150, x).fit(disp=False, tol=1e-12).predict(x[:150])
    expected = np.mean((source.y - fitted[:150]) * chance / (1 - chance)) + fitted[150:].mean()
    assert_allclose(fit.mean, expected, rtol=1e-8)


def pad_from_the_formulas(source, target, fit, slope, v):
    """PAD's weights, given ġ and v on the stacked rows."""
    x, basis = sm.add_constant(np.vstack([source.x, target.x])), np.vstack([source.basis, target.basis])
    s, t, r = slice(150), slice(150, None), np.asarray(fit.density_ratio)
    psi = (basis - v[t] @ basis[t] / v[t].sum())[s]
    correction = -np.linalg.solve((x[s].T * slope[s]) @ x[s], x[s].T @ (slope[s] * r) - x[t].T @ slope[t])
    free = psi @ scipy.linalg.null_space((x[s].T * slope[s]) @ psi)
    return r - free @ np.linalg.solve((free.T * v[s]) @ free, free.T @ (v[s] * (r + x[s] @ correction)))


def test_own_link_and_variance():
    source, target = samples()
    source = replace(source, y=np.random.default_rng(0).gamma(3, np.exp(0.4 * source.x[:, 0])))
    fit = core.pad(source, target, family=padjax.Family(jnp.exp, lambda mean: mean**2))
    x = sm.add_constant(np.vstack([source.x, target.x]))
    fitted = sm.GLM(source.y, x[:150], sm.families.Poisson()).fit(tol=1e-12).predict(x)
    assert_allclose(fit.weights, pad_from_the_formulas(source, target, fit, fitted, fitted**2), atol=1e-7)


def test_loglinear_variance():
    source, target = samples()
    source = replace(source, y=source.x[:, 1] + np.random.default_rng(0).normal(0, np.exp(0.4 * source.x[:, 0])))
    fit = core.pad(source, target, variance="loglinear")
    x = sm.add_constant(np.vstack([source.x, target.x]))
    v = sm.GLM(sm.OLS(source.y, x[:150]).fit().resid ** 2, x[:150], sm.families.Poisson()).fit(tol=1e-12).predict(x)
    assert_allclose(fit.weights, pad_from_the_formulas(source, target, fit, np.ones(300), v), atol=1e-7)


@pytest.mark.filterwarnings("ignore:JAXopt is no longer maintained")
@pytest.mark.parametrize("name", ["Broyden", "LevenbergMarquardt"])
def test_other_solvers_agree_and_cannot_fake_success(name):
    import jaxopt

    source, target = samples()
    dr = functools.partial(core.dr, family="binomial", solver=getattr(jaxopt, name))
    fit = PAD(source, target)
    assert_allclose(dr(source, target).density_ratio, fit.density_ratio, rtol=1e-6)
    assert_allclose(dr(source, target).fitted, fit.fitted, rtol=1e-6)
    assert dr(source, replace(target, x=target.x + 50)).status == core.Status.PROPENSITY_FAILED


def test_failures_are_statuses():
    source, target = samples()
    flat = source.x * [1, 0]
    cases = {
        core.Status.PROPENSITY_FAILED: (source, replace(target, x=target.x + 50)),
        core.Status.BAD_VALUES: (replace(source, basis=source.basis * np.nan), target),
        core.Status.OUTCOME_FAILED: (replace(source, y=source.y + 5), target),
    }
    for status, pair in cases.items():
        fit = PAD(*pair)
        assert fit.status == status and np.isnan(fit.mean)
    assert PAD(replace(source, weights=source.x[:, 0] + 1), target).status == core.Status.BAD_VALUES
    assert core.or_(replace(source, x=flat, basis=basis_of(flat)), target).status == core.Status.OUTCOME_UNIDENTIFIED


def test_wrong_shapes_and_precision_are_named():
    source, target = samples()
    with pytest.raises(padjax.InputError, match="2 columns in the source and 1 in the target"):
        core.dr(source, replace(target, x=target.x[:, :1]))
    with pytest.raises(padjax.InputError, match=r"source's y has shape \(150, 1\)"):
        core.dr(replace(source, y=source.y[:, None]), target)
    with pytest.raises(padjax.InputError, match="need a basis"):
        core.pad(source, replace(target, basis=None))


def test_blockwise_sums_on_many_rows():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(20_011, 40)), rng.random(20_011)
    assert_allclose(Columns(jnp.asarray(values)).gram(weights), (values.T * weights) @ values, atol=1e-9)


@pytest.mark.parametrize("resample", ["rows", "smooth"])
def test_bootstrap_equals_a_numpy_loop_on_the_same_weights(resample):
    source, target = samples()
    key = jax.random.key(3)
    draws = core.bootstrap(core.pad, source, target, key=key, replicates=40, resample=resample, family="binomial")
    weights = replicate_weights(key, 150, 150, 40, resample)
    assert_allclose(draws, numpy_loop.bootstrap(in_numpy(source, target), *weights), rtol=1e-7)


def test_bootstrap_ignores_batch_size_and_takes_any_estimator():
    pair, key = samples(), jax.random.key(3)
    whole = core.bootstrap(core.pad, *pair, key=key, replicates=40, family="binomial")
    assert_allclose(core.bootstrap(PAD, *pair, key=key, replicates=11, batch_size=3), whole[:11], rtol=1e-7)


def test_resampling_weights_have_the_right_law():
    source, target = replicate_weights(jax.random.key(0), 200, 50, 4000)
    assert (source.sum(axis=1) == 200).all() and (target.sum(axis=1) == 50).all()
    assert_allclose(source.mean(axis=0), 1, atol=0.07)
    frequencies = np.bincount(source.astype(int).ravel())[:5] / source.size
    assert_allclose(frequencies, scipy.stats.binom.pmf(range(5), 200, 1 / 200), atol=0.002)
    smooth = replicate_weights(jax.random.key(0), 200, 50, 500, "smooth")[0]
    assert scipy.stats.kstest(smooth.ravel(), "expon").pvalue > 0.001
