"""The sieve in two steps: a search in NumPy, and a differentiable fit on what it found."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from padjax import _search
from padjax._engine.estimator import Evidence, Settings
from padjax._engine.families import Family, as_family
from padjax._engine.models import Ridge
from padjax._engine.transfer import covariates_of, ridge_transfer, row_weights_of
from padjax._engine.types import Both, Fit, Sample
from padjax._errors import InputError
from padjax._methods.learnt import link_of, ridge_columns, ridge_of
from padjax.core._estimators import as_fit, check_samples, make_settings


class Terms(NamedTuple):
    """The learnt columns on the source's rows and on the target's, and their penalties."""

    source: Any
    target: Any
    ridge: Ridge


def search(source: Sample, target: Sample, *, family: str | Family = "gaussian") -> Terms:
    """Learn the sieve's terms for these rows. It reads the values, so call it outside `jit` and `vmap`."""
    samples = check_samples(source, target, False)
    try:
        samples = jax.tree.map(np.asarray, jax.lax.stop_gradient(samples))
    except jax.errors.TracerArrayConversionError:
        raise InputError(
            "The sieve's search cannot run under jit or vmap. Call terms = core.search(source, target) outside, and "
            "pass terms to core.sieve."
        ) from None
    x = np.vstack(covariates_of(samples))
    weights, group = np.concatenate(row_weights_of(samples)), np.repeat([0, 1], [len(s.x) for s in samples])
    y = np.concatenate([samples.source.y, np.full(len(samples.target.x), np.nan)])
    if not (np.isfinite(x.sum() + samples.source.y.sum()) and np.all(weights > 0)):
        raise InputError("The sieve's search needs finite values and positive weights. Leave out the other rows.")
    variables = [_search.Variable(f"x{at}", column) for at, column in enumerate(x.T)]
    weights = weights / (np.bincount(group, weights) / np.bincount(group))[group]
    learnt = _search.search(variables, y, weights, group, link_of(as_family(family)))
    columns = (ridge_columns(learnt, group == side) for side in (0, 1))
    return Terms(next(columns), next(columns), ridge_of(learnt, 0, len(samples.source.x)))


@functools.partial(jax.jit, static_argnums=2)
@jax.default_matmul_precision("highest")
def _fit(samples: Both[Sample], ridge: Ridge, settings: Settings) -> Fit:
    weights = row_weights_of(samples)
    transfer = ridge_transfer(samples, settings, ridge).solved(weights, Evidence(samples.map(lambda s: s.x)))[0]
    return as_fit(samples.source, transfer.evaluate(weights))


def sieve(source: Sample, target: Sample, *, terms: Terms | None = None, family: str | Family = "gaussian") -> Fit:
    """The doubly robust estimate with ridge models on learnt terms, which `search` finds if they are not given.

    It is differentiable in the outcomes, the weights and the terms' columns. The search is not, so `x` has no
    derivative.
    """
    terms = search(source, target, family=family) if terms is None else terms
    samples = check_samples(source, target, False)
    if any(len(columns) != len(sample.x) for columns, sample in zip(terms, samples, strict=False)):
        raise InputError("The terms were learnt on other rows. Call core.search on these samples.")
    pair = (dataclasses.replace(s, x=jnp.asarray(z), propensity_x=None) for s, z in zip(samples, terms, strict=False))
    return _fit(Both(*pair), terms.ridge, make_settings("sieve", family))
