"""`core.effect` against the front end, which fits each arm's own rows. The wide grids run in NumPy."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import basis_of
from numpy.testing import assert_allclose

import padjax
from padjax import core
from padjax._engine.arrays import eagerly
from padjax.core import Status

pytestmark = pytest.mark.usefixtures("x64")

METHODS, ESTIMANDS = ("or", "ps", "dr", "pad", "oad", "gated"), ("att", "atc", "ate", "ato", "atm")
GRID = [pair for pair in itertools.product(METHODS, ESTIMANDS) if pair not in [("oad", "ato"), ("oad", "atm")]]
ROWS = 400


def study(seed=0):
    """The treated are more spread out, so no linear propensity model is right and the gate opens."""
    rng = np.random.default_rng(seed)
    treated = rng.random(ROWS) < 0.45
    x = np.c_[rng.normal(0.3 * treated, 1 + 0.6 * treated, (2, ROWS)).T, rng.random(ROWS) < 0.4]
    y = (rng.random(ROWS) < 1 / (1 + np.exp(x @ [-0.5, 0.3, 0.4] - treated / 2))).astype(float)
    return {"x": x, "y": y, "treated": treated}


DATA, WEIGHTS = study(), np.random.default_rng(1).uniform(0.3, 3, ROWS)
X, Y, TREATED = DATA.values()


def front_end(x, y, treated, weights=None, basis=None, propensity_x=None, inference="none", **options):
    frame = pd.DataFrame(x).add_prefix("x")
    covariates = list(frame)
    if propensity_x is not None:
        options["propensity_covariates"] = list(others := pd.DataFrame(propensity_x).add_prefix("p"))
        frame = frame.join(others)
    if weights is not None:
        frame["w"], options["weights"] = weights, "w"
    if basis is not None:
        options["basis"] = lambda _: basis
    options = {"method": "dr", "inference": inference} | options
    return padjax.effect(frame.assign(y=y, t=treated), "y", "t", covariates, **options)


def in_numpy(**given):
    with eagerly():
        return core.effect(**DATA | given)


def variants(method):
    yield {}
    yield {"weights": WEIGHTS, "family": "binomial", "scale": "odds_ratio"}
    balance = method == "oad"
    own = {"propensity_x": np.c_[X[:, 1:], np.tanh(X[:, 0])], "propensity": "balance" if balance else "probit"}
    yield {"weights": WEIGHTS * (np.arange(ROWS) % 9 > 0), "family": "poisson", "scale": "ratio", **own}
    last = {"x": np.c_[X, X[:, 0] - X[:, 1], np.ones(ROWS)], "propensity": "balance" if balance else "logit"}
    last |= {"basis": basis_of(X)} if method in ("pad", "oad") else {}
    yield last | ({"variance": "loglinear"} if method in ("pad", "gated") else {})


@pytest.mark.parametrize(("method", "estimand"), GRID)
def test_it_equals_the_front_end(method, estimand):
    for variant in variants(method):
        given = DATA | variant | {"method": method, "estimand": estimand}
        fit, expected = in_numpy(**given), front_end(**given)
        assert_allclose([fit.estimate, *fit.arms], [expected.estimate, *expected.arms().estimate], rtol=1e-8)


def test_the_gate_is_open_in_these_data():
    assert abs(in_numpy(method="gated").estimate - in_numpy().estimate) > 1e-3


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
@pytest.mark.parametrize("columns", [1, 2])
def test_offsets_give_the_textbook_estimate(estimand, columns):
    offset, log_odds = np.sin(X[:, :columns] * 2), (X[:, :2] ** 2).sum(axis=1) / 5
    x, binomial = sm.add_constant(X), sm.families.Binomial()
    p = sm.GLM(TREATED, x, binomial, offset=log_odds).fit(tol=1e-13).mu
    h = {"att": p, "atc": 1 - p, "ate": 1}[estimand]
    population = {"att": TREATED, "atc": ~TREATED, "ate": np.ones(ROWS)}[estimand]
    means = []
    for arm, chance, own in [(TREATED, p, offset[:, -1]), (~TREATED, 1 - p, offset[:, 0])]:
        g = sm.GLM(Y[arm], x[arm], binomial, offset=own[arm]).fit(tol=1e-13).predict(x, offset=own)
        means.append(np.sum(population * g + arm * h / chance * (Y - g)) / population.sum())
    given = {"offset": offset.squeeze(), "propensity_offset": log_odds, "family": "binomial", "propensity": "logit"}
    assert_allclose(in_numpy(estimand=estimand, **given).arms, means, rtol=1e-8)


FEW = np.arange(ROWS) >= 4
REFUSED = {
    "a third arm": ({"treated": TREATED + (np.arange(ROWS) == 0) / 2}, Status.BAD_VALUES),
    "an empty arm": ({"treated": np.ones(ROWS)}, Status.BAD_VALUES),
    "a treated outcome missing": ({"y": np.where(TREATED, np.nan, Y)}, Status.BAD_VALUES),
    "a negative weight": ({"weights": WEIGHTS - 0.4}, Status.BAD_VALUES),
    "a constant outcome": ({"y": np.ones(ROWS)}, Status.BAD_VALUES),
    "a share above 1": ({"y": Y + TREATED, "family": "binomial"}, Status.BAD_VALUES),
    "a negative count": ({"y": Y - 0.1, "family": "poisson"}, Status.BAD_VALUES),
    "one treated row": ({"treated": np.arange(ROWS) == 0}, Status.TOO_FEW_ROWS),
    "four controls": ({"treated": FEW}, Status.TOO_FEW_ROWS),
    "a wide basis": ({"method": "pad", "basis": np.eye(ROWS, 300)}, Status.TOO_FEW_ROWS),
    "a negative mean": ({"y": Y - 1, "scale": "ratio"}, Status.NO_RATIO),
    "no events in an arm": ({"y": Y * TREATED, "scale": "odds_ratio"}, Status.NO_RATIO),
    "regression with no overlap": ({"x": X + 9 * TREATED[:, None], "method": "or"}, Status.PROPENSITY_FAILED),
    "a tilt with no overlap": ({"x": X + 9 * TREATED[:, None], "estimand": "ato"}, Status.PROPENSITY_FAILED),
    "out of the outcome's range": ({"x": X + 9 * TREATED[:, None], "propensity_x": X}, Status.PROPENSITY_FAILED),
    "out of the hull": (
        {"x": X[:, :1] ** 4 * TREATED[:, None] + X[:, 1:2], "propensity": "logit"},
        Status.PROPENSITY_FAILED,
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_values_that_the_front_end_refuses_give_a_status(case):
    given, status = REFUSED[case]
    with pytest.raises(padjax.PadjaxError):
        front_end(**DATA | given)
    fit = in_numpy(**given)
    assert fit.status == status and np.isnan([fit.estimate, *fit.arms]).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"method": "sieve"}, "Use 'gated', or padjax.effect"),
        ({"method": "auto"}, "Use 'gated', or padjax.effect"),
        ({"method": "oad", "estimand": "ato"}, "needs balancing weights"),
        ({"method": "oad", "propensity": "logit"}, "needs propensity 'balance'"),
        ({"estimand": "late"}, "estimand"),
        ({"scale": "hazard_ratio"}, "scale"),
        ({"basis": X}, "basis does not apply"),
        ({"variance": "loglinear"}, "variance does not apply"),
        ({"method": "pad", "basis": "spline"}, "basis must be an array of numbers"),
        ({"x": X[:, 0]}, r"x has shape \(400,\)"),
        ({"y": None}, "y must be an array"),
        ({"treated": TREATED[1:]}, r"treated has shape \(399,\)"),
        ({"offset": X}, r"\(rows,\) or \(rows, 2\)"),
        ({"propensity_offset": X[:, :2]}, r"propensity_offset has shape \(400, 2\)"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(padjax.InputError, match=message):
        core.effect(**DATA | given)


def test_one_program_serves_every_assignment():
    assignments = np.stack([TREATED, ~TREATED, np.roll(TREATED, 1), 2 * TREATED, 0 * TREATED])
    with jax.enable_x64(False):
        fits = jax.vmap(lambda treated: core.effect(X, Y, treated, method="gated"))(assignments)
    expected = [front_end(X, Y, treated, method="gated").estimate for treated in assignments[:3]]
    assert_allclose(fits.estimate, [*expected, np.nan, np.nan], rtol=1e-6)
    assert fits.status.tolist() == [0, 0, 0, Status.BAD_VALUES, Status.BAD_VALUES]


def test_derivatives():
    """Against differences of the fit in NumPy, and in the weights against the front end's sandwich."""
    inputs = {"x": X, "y": Y, "weights": WEIGHTS, "basis": basis_of(X[:, :2])}
    inputs |= {"offset": np.zeros((ROWS, 2)), "propensity_offset": np.zeros(ROWS)}
    rng, options = np.random.default_rng(2), {"method": "pad", "estimand": "ate"}
    ways = {name: rng.normal(size=values.shape) for name, values in inputs.items()}

    @jax.jit
    def gradient_and_its_change(inputs, treated):
        gradient = jax.grad(lambda given: core.effect(**given, treated=treated, **options).estimate)
        return jax.jvp(gradient, (inputs,), (ways,))

    def moved(step, names=ways):
        return inputs | {name: inputs[name] + step * ways[name] for name in names}

    gradient, change = gradient_and_its_change(inputs, TREATED)
    up, down = (gradient_and_its_change(moved(step), TREATED)[0] for step in (1e-5, -1e-5))
    for name, way in ways.items():
        above, below = (in_numpy(**moved(step, [name]), **options).estimate for step in (1e-5, -1e-5))
        assert_allclose(np.sum(gradient[name] * way), (above - below) / 2e-5, rtol=1e-5)
        assert_allclose(change[name], (up[name] - down[name]) / 2e-5, rtol=1e-4, atol=1e-8)
    sandwich = front_end(**DATA, weights=WEIGHTS, basis=inputs["basis"], inference="sandwich", **options).se
    assert_allclose(np.linalg.norm(gradient["weights"] * WEIGHTS), sandwich, rtol=1e-8)
    assert all(np.isnan(part).all() for part in jax.tree.leaves(gradient_and_its_change(inputs, FEW)))
