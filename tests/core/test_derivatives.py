"""JAX's transformations through every estimator, against finite differences."""

import functools

import jax
import numpy as np
import pytest
from helpers import samples
from numpy.testing import assert_allclose

from padjax import core

ESTIMATORS = {
    "or": functools.partial(core.or_, family="binomial"),
    "ps": functools.partial(core.ps, propensity="probit"),
    "dr": functools.partial(core.dr, family="binomial"),
    "pad": functools.partial(core.pad, family="binomial"),
    "oad": functools.partial(core.oad, family="binomial"),
    "auto": functools.partial(core.auto, family="binomial"),
}


def looped(function):
    return lambda *arrays: jax.tree.map(lambda *rows: np.stack(rows), *map(function, *arrays))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_grad_jvp_hessian_and_vmap(name, x64):
    source, target = samples(spread=1.3)
    rng = np.random.default_rng(1)
    ways = [jax.tree.map(lambda values: 0.3 * rng.normal(size=values.shape), sample) for sample in (source, target)]

    def fit(t):
        """The four entries of t move the covariates, the outcomes, the basis and the weights."""
        moved = [
            core.Sample(s.x + t[0] * d.x, source.y + t[1] * ways[0].y, s.basis + t[2] * d.basis, 1 + t[3] * d.weights)
            for s, d in zip((source, target), ways, strict=True)
        ]
        found = ESTIMATORS[name](*moved)
        return found.mean, found.gate

    @jax.jit
    def derivatives(t, way):
        """Forward mode over reverse mode, which is what jax.hessian does. One program gives all the derivatives."""
        ((mean, gate), gradient), ((slope, _), bend) = jax.jvp(jax.value_and_grad(fit, has_aux=True), (t,), (way,))
        return mean, gate, gradient, slope, bend

    # A batch of second derivatives takes half as long again to compile, so the two longest programs loop instead.
    along = looped(derivatives) if name in ("oad", "auto") else jax.vmap(derivatives)
    step, axes = 1e-5, np.eye(4)
    _, gates, gradients, slopes, hessian = jax.device_get(along(0 * axes, axes))
    gate, gradient = gates[0], gradients[0]
    ahead, behind = (jax.device_get(along(sign * step * axes, axes)) for sign in (1, -1))
    mean_changes, _, gradient_changes, *_ = (above - below for above, below in zip(ahead, behind, strict=True))

    assert_allclose(gradient, mean_changes / (2 * step), rtol=1e-4, atol=1e-7)
    assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-8)
    assert_allclose(hessian, gradient_changes / (2 * step), rtol=1e-3, atol=1e-6)
    assert np.all(np.abs(np.delete(gradient, 2)) > 1e-5) and (abs(gradient[2]) > 1e-5) == (name in ("pad", "oad"))
    if name == "auto":
        assert 0 < gate < 1, "the gate must be on its slope, or its derivative goes untested"


def test_a_failed_fit_has_no_silent_gradient(x64):
    source, target = samples()
    gradient = jax.grad(lambda shift: core.ps(source, core.Sample(target.x + shift)).mean)
    assert np.isfinite(gradient(0.0)) and np.isnan(gradient(50.0))
