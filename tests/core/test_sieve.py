"""The core's sieve: its terms on other rows, its derivatives, edited terms, and the search inside a program."""

import copy
import dataclasses
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import padjax
from padjax import core
from padjax._search.types import Shape
from padjax.core import Sample, Status

ROWS = 400


def draw(seed, rows=ROWS):
    """Covariates far from 0, tied, two-valued and constant, and an outcome with steps, hinges and an index."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(2, rows, 4))
    z[1] += [0.5, -0.4, 0.3, 0]
    a, b, c, d = np.moveaxis(z, -1, 0)
    x = np.stack([100 - 3 * a, b, 0.1 * c.round(), np.where(d > 0, 0.1, 0.7), np.ones_like(a)], axis=-1)
    y = np.sin(a + b) + (c > 0.5) * b**2 + (d > 0) * np.maximum(a, 0) + (a < 0.3) * (b > 0)
    return Sample(x[0], y[0] + 0.1 * rng.normal(size=rows)), Sample(x[1])


SOURCE, TARGET = draw(0)


def with_(sample, **fields):
    return dataclasses.replace(sample, **fields)


def rows_of(sample, rows):
    return jax.tree.map(lambda values: values[rows], sample)


def without_recipe(terms):
    """As the last release returned them, so that their columns are used whatever `x` is."""
    return terms._replace(ridge=terms.ridge._make(terms.ridge))


def mean(source, target, terms=None):
    value = core.sieve(source, target, terms=terms).mean
    return value if isinstance(value, jax.core.Tracer) else np.asarray(value)[()]


def assert_bad_values(fit):
    assert np.isnan(fit.mean) and fit.status == Status.BAD_VALUES


@pytest.fixture(scope="module")
def terms():
    return core.search(SOURCE, TARGET)


def test_it_gives_the_front_ends_estimate(x64, terms):
    frames = [pd.DataFrame(sample.x[:, :4]).add_prefix("x") for sample in (SOURCE, TARGET)]
    options = {"method": "sieve", "inference": "none"}
    fit = padjax.transport(frames[0].assign(y=SOURCE.y), frames[1], "y", list(frames[0]), **options)
    assert [mean(SOURCE, TARGET), mean(SOURCE, TARGET, terms)] == approx([fit.estimate] * 2, rel=1e-9)


def test_the_recipe_gives_the_searchs_columns_whichever_side_is_rounded(x64, terms):
    assert set(terms.ridge.origin.recipe.columns.shape.ravel()) == set(Shape)
    rounded = jax.tree.map(lambda values: values.astype(np.float32), terms)
    for sample, columns in zip((SOURCE, TARGET), terms[:2], strict=True):
        np.testing.assert_allclose(terms.columns(sample.x), columns, atol=1e-11)
        np.testing.assert_allclose(terms.columns(sample.x.astype(np.float32)), columns, atol=1e-4)
        np.testing.assert_allclose(rounded.columns(sample.x), columns, atol=1e-4)


@pytest.mark.parametrize("rows", [ROWS, 90])
def test_new_rows_get_their_own_columns(x64, terms, rows):
    source, target = draw(1, rows)
    made = without_recipe(terms)._replace(source=terms.columns(source.x), target=terms.columns(target.x))
    fit = core.sieve(source, target, terms=terms)
    assert fit.mean == approx(mean(source, target, made), rel=1e-10)
    assert np.std(source.y - fit.fitted) < 0.3 * np.std(source.y)


def test_terms_go_on_beyond_the_range_and_between_two_values(x64, terms):
    x = np.tile(SOURCE.x[0], (ROWS, 1))
    x[:3, 3], x[3, 0], x[4, 2] = [0.1, 0.7, 0.4], -1e3, 0.123
    columns = np.asarray(terms.columns(x))
    assert np.isfinite(columns).all() and np.abs(columns[3]).max() > 100
    line = 2 + np.abs(np.corrcoef(SOURCE.x[:, 3], terms.source[:, 2:].T)[0, 1:]).argmax()
    assert columns[2, line] == approx(columns[:2, line].mean()) and abs(columns[0, line] - columns[1, line]) > 1


@pytest.mark.parametrize(("column", "value"), [(2, np.nan), (2, np.inf), (4, np.nan), (3, -np.inf)])
def test_a_value_that_is_not_finite_is_never_swallowed(x64, terms, column, value):
    x = TARGET.x.copy()
    x[7, column] = value
    assert_bad_values(core.sieve(SOURCE, Sample(x), terms=terms))
    assert np.array_equal(np.flatnonzero(np.isnan(terms.columns(x)).all(axis=1)), [7])


def test_bad_input_is_named(terms):
    narrow = [with_(sample, x=sample.x[:, :4]) for sample in (SOURCE, TARGET)]
    calls = {
        "learnt on 5 columns .* have 4": lambda: core.sieve(*narrow, terms=terms),
        "learnt on 5 columns .* have 10": lambda: terms.columns(SOURCE.x, SOURCE.x),
        "shape": lambda: terms.columns(SOURCE.x[0]),
        "lost their recipe": lambda: without_recipe(terms).columns(SOURCE.x),
        "what core.search returned": lambda: core.sieve(SOURCE, TARGET, terms=tuple(terms)),
        "other rows": lambda: core.sieve(SOURCE, TARGET, terms=terms._replace(source=terms.source[:50])),
        "a column for each": lambda: core.sieve(SOURCE, TARGET, terms=terms._replace(source=terms.source[:, :5])),
        "finite values": lambda: core.sieve(with_(SOURCE, y=SOURCE.y * np.nan), TARGET),
        "positive weights": lambda: core.search(SOURCE, with_(TARGET, weights=np.arange(ROWS) - 1.0)),
        "some weight": lambda: core.search(SOURCE, with_(TARGET, weights=np.zeros(ROWS))),
    }
    for message, call in calls.items():
        with pytest.raises(padjax.InputError, match=message):
            call()


def test_the_searchs_rows_need_not_bring_its_covariates(x64, terms):
    expected = pytest.approx(mean(SOURCE, TARGET, terms))
    assert mean(with_(SOURCE, x=terms.source), with_(TARGET, x=terms.target), terms) == expected
    parted = [with_(sample, x=sample.x[:, :2], propensity_x=sample.x[:, 2:]) for sample in (SOURCE, TARGET)]
    assert mean(*(with_(sample, propensity_x=None) for sample in parted), core.search(*parted)) == expected


def test_propensity_x_is_more_covariates(x64, terms):
    parted = [with_(sample, x=sample.x[:, :2], propensity_x=sample.x[:, 2:]) for sample in draw(1)]
    assert mean(*parted, terms) == mean(*draw(1), terms)
    assert np.array_equal(terms.columns(parted[0].x, parted[0].propensity_x), terms.columns(draw(1)[0].x))


def test_the_recipe_survives_what_a_tuple_does(x64, terms):
    source, target, ridge = terms
    assert len(terms) == 3 and isinstance(ridge, tuple) and [np.ndim(array) for array in ridge] == [1] * 4
    copies = [
        type(terms)(source, target, terms[2]),
        terms._replace(ridge=ridge._replace(outcome=ridge[0].copy())),
        pickle.loads(pickle.dumps(terms)),
        copy.deepcopy(terms),
        jax.jit(lambda same: same)(terms),
    ]
    assert [mean(*draw(1), one) for one in copies] == [mean(*draw(1), terms)] * len(copies)


def test_edited_columns_are_used_as_they_are(x64, terms):
    drawn, in_place = np.random.default_rng(2).integers(0, ROWS, ROWS), copy.deepcopy(terms)
    in_place.source[3, 2] += 1e-7
    nudged = terms._replace(source=terms.source[drawn] * np.r_[1, 1, np.full(terms.source.shape[1] - 2, 1.1)])
    for source, edited in [
        (rows_of(SOURCE, drawn), nudged),
        (with_(SOURCE, y=SOURCE.y[drawn]), terms._replace(source=terms.source[drawn])),
        (with_(SOURCE, x=SOURCE.x[::-1]), in_place),
    ]:
        assert mean(source, TARGET, edited) == approx(mean(source, TARGET, without_recipe(edited)), rel=1e-11)
    fewer = terms._replace(source=terms.source[:90], target=terms.target[:90])
    source, target = (rows_of(sample, slice(90)) for sample in (SOURCE, TARGET))
    assert mean(source, target, fewer) == approx(mean(source, target, terms), rel=1e-10)
    # Traced columns cannot be refused.
    assert_bad_values(jax.jit(lambda edited: core.sieve(source, target, terms=edited))(nudged))


def moved_mean(terms, source, target):
    """The entries of t move each sample's x, the outcomes, the weights and the terms' columns."""
    rng = np.random.default_rng(3)
    ways, bend = rng.normal(size=(2, *source.x.shape)) * [3, 1, 0.1, 0.3, 1], rng.normal(size=terms.source.shape)
    other_ways, bend[:, :2] = 0.3 * rng.normal(size=(2, ROWS)), 0

    def function(t):
        moved = Sample(source.x + t[0] * ways[0], source.y + t[2] * other_ways[0], weights=1 + t[3] * other_ways[1])
        return mean(moved, Sample(target.x + t[1] * ways[1]), terms._replace(source=terms.source + t[4] * bend))

    return function


def differences(function, count=5):
    return np.array([(function(step) - function(-step)) / 2e-7 for step in 1e-7 * np.eye(5)[:count]])


def test_gradients_match_finite_differences_on_rows_that_lie_on_knots(x64, terms):
    function = moved_mean(terms, SOURCE, TARGET)
    expected = differences(function)
    assert np.asarray(jax.grad(function)(np.zeros(5))) == approx(expected, rel=1e-4)
    assert np.abs(expected).min() > 1e-4


def test_a_search_under_grad_leaves_the_derivative_in_x(x64, terms):
    searched, given = (
        jax.grad(lambda x, own: mean(with_(SOURCE, x=x), TARGET, own))(SOURCE.x, t) for t in (None, terms)
    )
    assert np.array_equal(searched, given) and np.abs(given).max() > 1e-3


def test_a_float32_caller_gets_second_derivatives_in_x_on_new_rows(terms):
    source, target = draw(1)
    way = np.random.default_rng(4).normal(size=source.x.shape) * [3, 1, 0, 0.3, 1]
    source, target, way = jax.tree.map(lambda values: values.astype(np.float32), (source, target, way))

    def along(x, terms):
        value, gradient = jax.value_and_grad(lambda x: mean(with_(source, x=x), target, terms))(x)
        return value, jnp.sum(gradient * way)

    found = jax.jit(lambda x, terms: jax.jvp(lambda x: along(x, terms), (x,), (way,)))(source.x, terms)
    with jax.enable_x64():
        steps = (-1e-4, 0, 1e-4)
        low, middle, high = (mean(with_(source, x=source.x + t * way.astype(float)), target, terms) for t in steps)
        slope, curvature = float(high - low) / 2e-4, float(high - 2 * middle + low) / 1e-8
    assert jax.tree.leaves(found) == approx([float(middle), slope, slope, curvature], rel=1e-3)
    assert found[0][0].dtype == np.float32


def test_a_float32_caller_keeps_the_digits_of_numpy_inputs(terms):
    far = [with_(sample, x=sample.x + 1e7 * np.eye(5)[0]) for sample in (SOURCE, TARGET)]
    with jax.enable_x64():
        expected = float(mean(SOURCE, TARGET, terms))
    assert mean(*far).dtype == np.float32 and mean(*far) == approx(expected, rel=1e-6)


def test_a_float32_caller_can_close_over_terms_and_then_pass_them(terms):
    program = jax.make_jaxpr(lambda x: (mean(with_(SOURCE, x=x), TARGET, terms), terms.columns(x)))(SOURCE.x)
    passed = jax.jit(lambda same: jax.tree.map(jnp.negative, same))(terms)
    assert {leaf.dtype.name for leaf in (*jax.tree.leaves(passed), *program.out_avals)} == {"float32"}


def test_the_search_runs_under_jit_and_vmap_and_leaves_out_absent_rows(x64, terms):
    is_present = np.arange(ROWS) % 4 > 0
    weights = np.stack([np.ones(ROWS), is_present, np.where(is_present, 1, -1), np.zeros(ROWS)])
    y = np.where(weights == 0, 1e3, SOURCE.y)

    def both(y, weights):
        source = with_(SOURCE, y=y, weights=weights)
        return core.sieve(source, TARGET), core.search(source, TARGET)

    fits, padded = jax.jit(jax.vmap(both))(y, weights)
    whole, masked, *bad = (rows_of(fits, at) for at in range(4))
    assert whole.mean == approx(mean(SOURCE, TARGET, terms), rel=1e-10)
    for fit in bad:
        assert_bad_values(fit)

    subset, width = core.search(rows_of(SOURCE, is_present), TARGET), terms.source.shape[1]
    eager = core.search(with_(SOURCE, y=y[1], weights=weights[1]), TARGET)
    assert np.array_equal(eager.source[is_present], subset.source) and all(
        map(np.array_equal, eager.ridge, subset.ridge)
    )
    assert masked.mean == approx(mean(with_(SOURCE, weights=weights[1]), TARGET, subset._replace(source=eager.source)))
    assert np.array_equal(padded.source[0, :, :width], terms.source) and not padded.source[0, :, width:].any()
    np.testing.assert_allclose(rows_of(padded, 1).columns(SOURCE.x), padded.source[1], atol=1e-11)


def test_only_a_search_calls_the_host(terms):
    def fit(x, terms):
        return core.regression(with_(SOURCE, x=x), TARGET, (x[:, :1], TARGET.x[:, :1]), method="sieve", terms=terms)

    for function in (fit, lambda x, terms: mean(with_(SOURCE, x=x), TARGET, terms)):
        programs = (str(jax.make_jaxpr(function)(SOURCE.x, given)) for given in (None, terms))
        assert ["callback" in program for program in programs] == [True, False]


_QUEUED = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np
from padjax import core

rng = np.random.default_rng(0)
x, others = rng.normal(size=(60, 1)), rng.normal(size=(14_000, 1))
y, family = rng.gamma(5, np.exp(x[:, 0] ** 2 / 3) / 5).astype("f"), core.Family(jax.numpy.exp, lambda mean: mean**2)
search = lambda y: core.search(core.Sample(x, y), core.Sample(others), family=family)
compiled, eager = jax.jit(lambda y: search(y).ridge.outcome), search(y).ridge.outcome
queued = [compiled(y) + 0 for _ in range(34)]
np.testing.assert_allclose(queued[-1][: len(eager)], eager, rtol=1e-6)
"""


def test_a_users_family_and_a_large_sample_do_not_hang_the_host():
    """JAX's own callback hangs on one core with 100 kB, and any call to JAX hangs behind 32 queued programs."""
    subprocess.run([sys.executable, "-W", "error", "-c", _QUEUED], check=True, timeout=120)


def with_offsets(field, function):
    return [with_(sample, **{field: function(sample.x)}) for sample in (SOURCE, TARGET)]


def test_a_linear_offset_is_taken_from_the_outcome(x64):
    source, target = with_offsets("offset", lambda x: 50 + 3 * np.sin(x[:, 1]))
    expected = mean(SOURCE, TARGET) + target.offset.mean()
    assert mean(with_(source, y=source.y + source.offset), target) == approx(expected, rel=1e-8)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_search_learns_what_an_offset_leaves_on_the_links_scale(family):
    rng = np.random.default_rng(5)
    x, others = rng.normal(size=(2, 3000, 2))
    known, left = 1.5 * np.cos(2 * x[:, 0]), 0.8 * x[:, 1]
    y = rng.poisson(np.exp(known + left)) if family == "poisson" else rng.logistic(size=3000) < known + left

    def bends(offset):
        """How many of the columns that are all but free of a penalty are not lines."""
        terms = core.search(Sample(x, y, offset=offset), Sample(others, offset=offset), family=family)
        free = terms.source[:, terms.ridge.outcome < 1e-3]
        return np.sum(np.linalg.lstsq(np.c_[np.ones(3000), x], free)[1] > 1e-6)

    assert bends(None) >= 2 and bends(known - 7) == 0


def test_the_search_learns_what_an_offset_leaves_of_the_groups():
    rng = np.random.default_rng(6)
    x, y = rng.normal(size=(3000, 2)), rng.normal(size=3000)
    known = 1.5 * np.abs(x[:, 0])
    is_target = rng.logistic(size=3000) < known + x[:, 1] - 1

    def in_logit(offset):
        rows = Sample(x, y, propensity_offset=offset)
        logit = core.search(rows_of(rows, ~is_target), rows_of(rows, is_target)).ridge.origin.recipe.logit
        return set(logit.input[logit.shape != Shape.ONE])

    assert in_logit(None) == {0, 1} and in_logit(known) == {1}
