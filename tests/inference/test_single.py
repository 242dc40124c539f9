"""The bootstrap in single precision, against the same replicates in double."""

import dataclasses
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import COVARIATES, mentions, normal_design, quick, samples
from numpy.testing import assert_allclose, assert_array_equal

import padjax
from padjax import InputError, core
from padjax._engine import secant, single
from padjax._engine.arrays import float64
from padjax._inference import bootstrap

SINGLE = {"inference": "bootstrap", "precision": "single"}


def hard(people, kind):
    rng, treated = np.random.default_rng(1), people.treat.to_numpy() == 1
    if kind == "thin overlap":
        return people.assign(age=people.age + 13 * treated)
    if kind == "separation":
        return people.assign(event=np.where(people.region == "west", 0, people.event))
    if kind == "rare level":
        is_rare = np.isin(people.index, [*rng.choice(people.index[~treated], 4, False), *people.index[treated][:2]])
        return people.assign(region=np.where(is_rare, "west", people.region.replace("west", "north")))
    if kind == "bad scales":
        return people.assign(age=1e9 + people.age, income=people.income * 1e-12, y=1e6 * people.y)
    return people


def assert_close(rough, exact):
    """The same replicates fail, each is within a hundredth of a standard error, and so that is within 0.1%."""
    assert_array_equal(np.isnan(rough), np.isnan(exact))
    se = np.nanstd(exact, axis=0)
    assert np.all(np.nan_to_num(np.abs(rough - exact)) <= 0.01 * se)
    assert_allclose(np.nanstd(rough, axis=0), se, 1e-3)


@pytest.mark.parametrize("method", ["pad", "oad", "gated", "sieve"])
def test_every_method_on_hard_data(people, method):
    """`or`, `ps` and `dr` stand beside each of these, and the default is `gated` or the sieve."""
    in_single, failures = set(), 0
    for kind in ("plain", "thin overlap", "separation", "rare level", "bad scales"):
        outcome = {"outcome": "event", "family": "binomial"} if kind == "separation" else {}
        fitted = quick(hard(people, kind), method=method, inference="none", **outcome)._fitted
        for group in fitted.groups:
            draw = functools.partial(bootstrap.draw_replicates, group.estimand, fitted.study.sampling)
            options = {**fitted.study.options, "replicates": 200}
            (rough, _, reason), (exact, *_) = (draw(options | {"precision": one}) for one in ("single", "double"))
            assert_close(rough, exact)
            failures += np.isnan(exact).sum()
            if reason is None and np.mean(rough != exact) > 0.5:
                in_single.add(kind)
    assert failures > 0 and in_single >= {"plain", "bad scales", "rare level"}


@pytest.mark.parametrize("design", [{"cluster": "site"}, {"weights": "w", "strata": "region"}])
def test_clusters_and_surveys_keep_the_estimate_and_its_error(people, design):
    rough, exact = quick(people, **SINGLE, **design), quick(people, inference="bootstrap", **design)
    assert rough.estimate == exact.estimate and rough.se != exact.se and not mentions(rough, "double precision")
    assert_allclose(rough.table().se, exact.table().se, 1e-3)
    assert "single precision" in rough.methods() and "single precision" not in exact.methods()


def test_it_says_where_it_cannot_serve(people):
    high = people.assign(y=people.y + 1e7)
    fit = quick(high, **SINGLE)
    assert mentions(fit, "double precision") and fit.se == quick(high, inference="bootstrap").se
    with pytest.raises(InputError, match="precision"):
        quick(people, precision="single")


def test_an_error_that_no_solve_reports_is_caught_by_the_audit(people, monkeypatch):
    def with_other_outcomes(shared):
        (leg, *others), units = narrow(shared)
        y = leg.transfer.y._replace(source=leg.transfer.y.source + np.float32(0.002))
        return [dataclasses.replace(leg, transfer=dataclasses.replace(leg.transfer, y=y)), *others], units

    narrow = bootstrap.in_single
    monkeypatch.setattr(bootstrap, "in_single", with_other_outcomes)
    fit = quick(people, **SINGLE)
    assert mentions(fit, "computed both ways") and fit.se == quick(people, inference="bootstrap").se


@pytest.mark.parametrize(("spoilt", "shift"), [(slice(0, 0), 0.0), (slice(5, 30), np.nan), (slice(None), 0.02)])
def test_a_program_redoes_what_failed_and_everything_if_the_audit_fails(spoilt, shift, x64):
    exact = np.random.default_rng(0).normal(size=(200, 1))
    rough = exact + 1e-4
    rough[spoilt] += shift
    table = [lambda at, values=values: jnp.asarray(values)[at] for values in (exact, rough)]
    found = np.asarray(single.checked(*table, (), jnp.arange(200)))
    assert np.abs(found - exact).max() < 2e-4 and np.all(found[spoilt] == exact[spoilt])
    assert shift == 0.02 or np.mean(found != exact) > 0.8


def test_a_root_at_infinity_is_never_settled(x64):
    one = jnp.ones((1, 1))
    root, is_found = secant.settle(lambda at: jnp.exp(at) - 1.2, jnp.zeros(1), one, one)
    assert is_found and abs(root[0] - np.log(1.2)) < 1e-3
    assert not secant.settle(jnp.exp, jnp.zeros(1), one, one)[1]


def test_a_users_function(people):
    x, y = np.column_stack([np.ones(400), people.age / 10 - 4.5]), people.event.to_numpy()

    def slopes(weights):
        return core.solve(lambda beta: x * (y - jax.nn.sigmoid(x @ beta))[:, None], jnp.zeros(2), weights)

    rough, exact = (padjax.infer(slopes, people, **SINGLE | {"precision": one}) for one in ("single", "double"))
    assert not mentions(rough, "double precision") and np.all(rough.table().se != exact.table().se)
    assert_allclose(rough.table().se, exact.table().se, 1e-3)
    with jax.enable_x64():
        draw = functools.partial(core.replicate, weights=np.ones(400), key=jax.random.key(0))
        assert_allclose(np.std(draw(slopes, precision="single"), axis=0, ddof=1), exact.table().se, 1e-3)
        with pytest.raises(InputError, match="comparison"):
            draw(lambda w: jnp.sum(jnp.cumsum(w) < 200.0) * 1.0, precision="single")


def test_the_core_gives_doubles_draws_and_their_derivative(x64):
    source, target = samples()

    def draws(scale, precision):
        moved = dataclasses.replace(source, y=scale * source.y)
        return core.bootstrap(core.dr, moved, target, key=jax.random.key(1), replicates=200, precision=precision)

    rough, exact = np.asarray(draws(1.0, "single")), np.asarray(draws(1.0, "double"))
    assert_close(rough, exact)
    assert np.mean(np.abs(rough - exact) > 1e-10) > 0.8
    assert_allclose(jax.jvp(lambda scale: draws(scale, "single"), (1.0,), (1.0,))[1], exact, 1e-7)
    with pytest.raises(InputError, match="built-in"):
        core.bootstrap(lambda *both: core.dr(*both), source, target, key=jax.random.key(1), precision="single")


def test_a_simulation_and_its_checkpoint(tmp_path):
    run = functools.partial(padjax.simulate, normal_design(), n=100, replications=20, methods=["dr"], replicates=100)
    rough, exact = run(precision="single", checkpoint=tmp_path), run()
    assert rough.width["dr"] != exact.width["dr"]
    assert_allclose(rough[["bias", "sd"]], exact[["bias", "sd"]], 1e-9)
    assert_allclose(rough.width, exact.width, 1e-3)
    with pytest.raises(InputError, match="precision"):
        run(checkpoint=tmp_path)


@pytest.mark.parametrize("method", ["pad", "sieve"])
def test_its_replicates_lower_for_cuda_with_no_product_in_float64(people, method, x64):
    fitted = padjax.effect(people, "event", "treat", COVARIATES, method=method, family="binomial", inference="none")
    statistic = fitted._fitted.estimand
    functions, units = bootstrap._arrange(statistic, fitted._fitted.study.sampling)
    blocks = [part.blocks for part in statistic.parts]

    def products(functions, units):
        run = jax.jit(lambda *shared: bootstrap.run_replicates(shared[0], blocks, shared[1], seeds, "rows"))
        with float64():
            code = jax.export.export(run, platforms=["cuda"])(functions, units).mlir_module()
        assert not re.findall(r"custom_call @\w*(?:callback|lapack)", code)
        return [line for line in code.splitlines() if "dot_general" in line and "stablehlo" in line]

    seeds = bootstrap.replicate_seeds(jax.random.key(0), jnp.arange(64))
    found = products(*bootstrap.in_single((functions, units)))
    assert found and not any("f64" in line for line in found)
    assert all("HIGHEST" in line for line in found)  # or a GPU may multiply with three digits
