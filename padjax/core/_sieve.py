"""The sieve in two steps: a search in NumPy, and a differentiable fit on what it found."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from padjax import _search
from padjax._engine.families import Family, as_family
from padjax._engine.transfer import covariates_of, row_weights_of, unwhitened_transfer
from padjax._engine.types import Both, Fit, Sample
from padjax._errors import InputError
from padjax._methods.learnt import Ridge, links_of, ridge_columns, ridge_of
from padjax.core._estimators import check_samples, fit_mean, make_settings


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
    learnt = _search.search(variables, y, weights, group, links_of(as_family(family)))
    columns = (ridge_columns(learnt, group == side) for side in (0, 1))
    return Terms(next(columns), next(columns), ridge_of(learnt, 0, len(samples.source.x)))


def on_terms(samples: Both[Sample], terms: Terms) -> tuple[Both[Sample], Partial]:
    """The samples with the learnt columns for `x`, and how they become a transfer."""
    columns = Both(terms.source, terms.target)
    if any(len(learnt) != len(sample.x) for learnt, sample in zip(columns, samples, strict=True)):
        raise InputError("The terms were learnt on other rows. Call core.search on these samples.")
    pair = (dataclasses.replace(s, x=jnp.asarray(z), propensity_x=None) for s, z in zip(samples, columns, strict=True))
    return Both(*pair), Partial(unwhitened_transfer, **terms.ridge.models)


def sieve(source: Sample, target: Sample, *, terms: Terms | None = None, family: str | Family = "gaussian") -> Fit:
    """The doubly robust estimate with ridge models on learnt terms, which `search` finds if they are not given.

    It is differentiable in the outcomes, the weights and the terms' columns. The search is not, so `x` has no
    derivative.
    """
    terms = search(source, target, family=family) if terms is None else terms
    samples, arrange = on_terms(check_samples(source, target, False), terms)
    return fit_mean(samples, make_settings("sieve", family), arrange)
