"""The core with `jax_enable_x64` off, against finite differences in float64."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import samples
from jax import lax
from numpy.testing import assert_allclose

from padjax import core
from padjax.core._precision import in_float64

pytestmark = pytest.mark.filterwarnings("error")

SOURCE, TARGET = samples(spread=1.3)
WAY = np.random.default_rng(1).uniform(-0.5, 0.5, (150, 3))
KEY = jax.random.key(0)


def moved(t):
    """t moves the covariates and the weights."""
    x = SOURCE.x + t[0] * WAY[:, :2]
    return core.Sample(x, SOURCE.y, SOURCE.basis, 1 + t[1] * WAY[:, 2]), TARGET


def slope(t):
    x = moved(t)[0].x[:, 0]
    return lambda weights: core.solve(lambda beta: x * (SOURCE.y - jax.nn.sigmoid(x * beta)), 0.0, weights)


FUNCTIONS = {
    "pad": lambda t: core.pad(*moved(t)).mean,
    "bootstrap": lambda t: core.bootstrap(core.or_, *moved(t), key=KEY, replicates=2).sum(),
    "regression": lambda t: core.regression(*moved(t), [s.x for s in moved(t)], method="or").coefficients[1],
    "covariance": lambda t: core.covariance(slope(t), moved(t)[0].weights, cluster=np.arange(150) // 2),
    "replicate": lambda t: core.replicate(slope(t), moved(t)[0].weights, key=KEY, replicates=2).sum(),
}


def check_derivatives(function):
    """One program is jit of vmap of jvp of grad, which is what `jax.hessian` does."""

    def along(way):
        return jax.jvp(jax.value_and_grad(function), (jnp.zeros(2),), (way,))

    (values, gradients), (slopes, hessian) = jax.jit(jax.vmap(along))(jnp.eye(2))
    assert not jax.config.jax_enable_x64 and {values.dtype, gradients.dtype, hessian.dtype} == {np.dtype("float32")}
    step, grid = 1e-3, np.stack(np.meshgrid(*[np.arange(-2.0, 3)] * 2, indexing="ij"), axis=-1)
    with jax.enable_x64():
        exact = np.reshape(jax.jit(jax.vmap(function))(step * grid.reshape(-1, 2)), (5, 5))
    first = np.gradient(exact, step)
    second = np.array([np.gradient(one, step) for one in first])[..., 2, 2]
    assert_allclose(values, exact[2, 2], 1e-5)
    assert_allclose([gradients[0], slopes], [np.array(first)[:, 2, 2]] * 2, 1e-4)
    assert_allclose(hessian, second, atol=1e-4 * np.abs(second).max())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_derivatives(name):
    check_derivatives(FUNCTIONS[name])


@jax.custom_vjp
def sine(x):
    return jnp.sin(x)


sine.defvjp(lambda x: (jnp.sin(x), x), lambda x, back: (back * jnp.cos(x),))


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        (lambda f: f, np.sin),
        (lambda f: lambda x: jax.jit(lambda: f(x))(), np.sin),
        (lambda f: lambda x: jax.jvp(f, (float(x),), (1.0,))[1], np.cos),
        (lambda f: lambda x: jax.vjp(f, x)[1](1.0)[0], np.cos),
        (lambda f: lambda x: jax.vmap(jax.grad(f))(x[None])[0], np.cos),
        (jax.hessian, lambda x: -np.sin(x)),
        (lambda f: jax.grad(jax.jit(f)), np.cos),
        (lambda f: jax.grad(jax.checkpoint(f)), np.cos),
        (lambda f: jax.grad(lambda x: lax.map(f, x[None]).sum()), np.cos),
        (lambda f: jax.grad(lambda x: lax.cond(x > 0, jax.vmap(f), jnp.sin, x[None])[0]), np.cos),
        (lambda f: jax.jit(jax.grad(jax.grad(f))), lambda x: -np.sin(x)),
        (lambda f: jax.jacrev(jax.hessian(f)), lambda x: -np.cos(x)),
    ],
)
def test_every_pass_keeps_digits_that_float32_would_lose(transform, expected):
    @in_float64
    def shifted(x):
        return jnp.sin(jnp.asarray(x, float) + np.array([1e9 + 0.25]))[0]

    for x in (jnp.float32(0.5), np.array(0.5)):
        assert_allclose(transform(shifted)(x), expected(1e9 + 0.75), 1e-6)


def test_a_function_with_only_a_reverse_derivative():
    gradient = jax.jit(jax.grad(in_float64(lambda x: sine(jnp.asarray(x, float) + 1e9))))
    assert_allclose(gradient(0.5), np.cos(1e9 + 0.5), 1e-6)


def test_float64_arrays_keep_their_digits():
    far = [core.Sample(sample.x + 1e6, sample.y) for sample in (SOURCE, TARGET)]
    near = core.or_(core.Sample(SOURCE.x, SOURCE.y), core.Sample(TARGET.x))
    assert_allclose(core.or_(*far).mean, near.mean, 1e-6)
    assert (near.mean.dtype, near.status.dtype) == (np.float32, np.int32)


def test_one_array_serves_a_float32_program_and_the_core():
    y = 1e9 + np.arange(10.0)
    before, after = (jax.jit(lambda scale: jnp.subtract(y, scale)) for _ in range(2))
    variance = jax.jit(lambda weights: core.covariance(lambda w: jnp.average(y, weights=w), weights))
    assert before(0.0).dtype == np.float32
    assert_allclose(variance(jnp.ones(10)), np.var(y) / 10, 1e-6)
    assert after(0.0).dtype == np.float32


def test_gradients_lower_for_cuda_in_float64_with_no_host_callback():
    def work(t):
        source, treated = moved(t)[0], np.arange(150) % 2
        effect = core.effect(source.x, source.y, treated, estimand="ate", method="or", offset=source.weights)
        return FUNCTIONS["covariance"](t) + FUNCTIONS["replicate"](t) + effect.estimate

    code = jax.export.export(jax.jit(jax.value_and_grad(work)), platforms=["cuda"])(jnp.zeros(2)).mlir_module()
    assert "f64" in code and not re.findall(r"custom_call @\w*(?:callback|lapack|solver)", code)
