"""Calls and data that several test files share."""

import functools
import os

import jax
import numpy as np
import pytest

import padjax
from padjax import core

COVARIATES = ["age", "income", "region"]


def quick(frame, covariates=COVARIATES, outcome="y", treatment="treat", **options):
    """The cheapest full analysis. On data shaped like `people`, it always reuses one compiled program."""
    return padjax.effect(frame, outcome, treatment, covariates, **{"method": "dr", "inference": "sandwich", **options})


def assert_same(one, other, scale=1.0, rtol=1e-7):
    np.testing.assert_allclose(one.table().to_numpy(), scale * other.table().to_numpy(), rtol=rtol)


def mentions(result, *words):
    return any(all(word in note for word in words) for note in result.notes)


def symlink_or_skip(link, target):
    try:
        os.symlink(target, link)
    except (OSError, NotImplementedError):
        pytest.skip("this user cannot make symbolic links")


def basis_of(x):
    return np.hstack([x, x**2, np.abs(x)])


def samples(seed=0, n=150, spread=1.5):
    """A binary outcome, and a target that no log-linear density ratio fits."""
    rng = np.random.default_rng(seed)
    x, target = rng.normal(size=(n, 2)), 0.4 + spread * rng.normal(size=(n, 2))
    y = (rng.random(n) < 1 / (1 + np.exp(0.5 * x[:, 1] - x[:, 0]))).astype(float)
    return core.Sample(x, y, basis_of(x), np.ones(n)), core.Sample(target, None, basis_of(target), np.ones(n))


@functools.cache
def normal_design(noise=1.0):
    def draw(key, n):
        x, target, error = jax.random.normal(key, (3, n, 1))
        return core.Sample(x, y=(x + noise * error)[:, 0]), core.Sample(target + 0.5)

    return padjax.Design(draw, truth=0.5)
