"""Derivatives in NumPy, against JAX's and against finite differences."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import padjax
from benchmarks.survival import SETTINGS, draw
from padjax import Survival
from padjax._engine import tape
from padjax._engine.arrays import eagerly, float64, sum_by, xp
from padjax._engine.arrays import special as specials
from padjax._engine.linalg import invert


def everything(a, b):
    square = xp.outer(a, a) + xp.diag(xp.ones(3)) * xp.sum(b**2)
    table = xp.block([[square, b.T], [b, xp.zeros((2, 2))]])
    return xp.concatenate(
        [
            xp.cumsum(table, axis=1)[np.array([0, 0, 4]), np.array([2, 2, 1])] / xp.max(xp.abs(a)),
            invert(square) @ xp.log1p(xp.exp(-a)) + xp.sum(xp.where(b > 0, xp.expm1(b), a), axis=0),
            xp.pad(xp.clip(a, -0.5, 0.5), (1, 0), constant_values=1.0),
            xp.moveaxis(xp.stack([b, b * a], 1), 0, 2).ravel(),
            xp.append(xp.diagonal(xp.vstack([b, a])), xp.vdot(a, xp.log(xp.sqrt(1 + a**2)))),
            sum_by(b.T, np.array([1, 5, 1]), 2).reshape(-1),
            specials().expit(a) * specials().ndtr(a) - xp.column_stack([a, a]) @ (b @ a),
        ]
    )


def test_each_rule_is_jaxs():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=3), rng.normal(size=(2, 3))
    with eagerly():
        ours = tape.jacobians(everything, inputs)
    with float64():
        theirs = jax.jit(jax.jacrev(everything, (0, 1)))(*inputs)
    for one, other in zip(ours, theirs, strict=True):
        assert_allclose(one, other, 1e-10, 1e-13)


@pytest.mark.parametrize("unknown", [np.tanh, np.asarray, np.sort, special.gammaln, np.add.accumulate, float])
def test_an_operation_without_a_rule_raises(unknown):
    with pytest.raises((KeyError, TypeError)):
        tape.jacobians(unknown, [np.ones(3)])


CASES = {
    "sieve, hazard ratio": ({}, {"method": "sieve", "scale": "hazard_ratio", "estimand": "ate"}),
    "competing hazard ratio": (
        {"cause": 1},
        {"method": "pad", "scale": "hazard_ratio", "propensity": "probit"},
    ),
    "restricted mean": ({"horizon": 6, "measure": "rmst"}, {"method": "pad", "variance": "loglinear"}),
    "overlap weights": ({"horizon": 6}, {"method": "gated", "estimand": "ato", "weights": "w"}),
    "matching weights": ({"horizon": 6, "cause": 1, "measure": "risk"}, {"method": "sieve", "estimand": "atm"}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_time_to_an_event(case, monkeypatch):
    """The host's function of the weights is the one that JAX compiles, and its tape gives that one's derivative."""
    rng, (outcome, options) = np.random.default_rng(0), CASES[case]
    frame = draw(rng, 400, SETTINGS["wrong propensity"]).assign(w=rng.uniform(0.5, 2, 400))
    frame["time"] -= rng.random(400) * (rng.random(400) < 0.7)
    frame["event"] *= rng.integers(1, 3, 400) if "cause" in outcome else 1
    fit = padjax.effect(frame, Survival("time", "event", **outcome), "treat", ["a", "b"], inference="none", **options)
    weights, function = fit._fitted.study.sampling.weights, fit._fitted.estimand.parts[0].function
    on_all_rows, moves = function.padded(list(map(len, weights)), int), [rng.normal(size=len(w)) for w in weights]

    def moved(step):
        return [w * (1 + step * move) for w, move in zip(weights, moves, strict=True)]

    with eagerly():
        assert_allclose(function.at_stage("warm")(*moved(0.1)), on_all_rows.at_stage("cold")(*moved(0.1)), 1e-7)
        up, down = (on_all_rows.at_stage("cold")(*moved(step)) for step in (1e-4, -1e-4))
        derivatives = tape.jacobians(function.at_stage("linearised"), weights)
        monkeypatch.setattr(tape, "_FEW_ROWS", 0)
        recomputed = tape.jacobians(function.at_stage("linearised"), weights)
    slope = sum(own @ (w * move) for own, w, move in zip(derivatives, weights, moves, strict=True))
    assert_allclose(slope, (up - down) / 2e-4, 1e-5, 1e-8)
    assert_allclose(np.hstack(recomputed), np.hstack(derivatives), 1e-9, 1e-13)
