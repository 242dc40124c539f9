"""One replication of a study, entirely inside JAX: draw, fit, and measure the spread."""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from padjax._inference.intervals import MOST_FAILED
from padjax._inference.jackknife import jackknife
from padjax._inference.programs import Program
from padjax._inference.sandwich import influence
from padjax._inference.scope import make_key
from padjax._simulation.designs import Design, takes_size
from padjax.core._batching import batch_size, map_batches, map_devices
from padjax.core._bootstrap import Means, default_batch, run_replicates
from padjax.core._columns import pooled_moments
from padjax.core._diagnostics import leverage
from padjax.core._estimators import check_samples
from padjax.core._models import Weights
from padjax.core._resampling import independent_rows, replicate_seeds
from padjax.core._settings import Settings
from padjax.core._transfer import prepare
from padjax.core._types import Both, Sample

_JACKKNIFE_ROUND = 32


class Analysis(NamedTuple):
    """What is done with each data set. Designs that share this and their shapes share one compiled program."""

    settings: Settings
    inference: str
    replicates: int
    resample: str
    interval: str
    level: float


class Recipe(NamedTuple):
    """All that decides a replication's result, besides the seed and its number."""

    design: Design
    n: int
    analysis: Analysis


class Outcomes(NamedTuple):
    """One entry per method. What does not apply, or failed, is NaN."""

    estimate: Array
    se: Array
    df: Array
    low: Array  # of a percentile interval
    high: Array
    failed_replicates: Array


def draw_samples(recipe: Recipe, key: Array) -> Both[Sample]:
    design = recipe.design
    source, target = design.draw(key, recipe.n) if takes_size(design) else design.draw(key)
    has_basis = getattr(source, "basis", None) is not None or getattr(target, "basis", None) is not None
    samples = check_samples(source, target, recipe.analysis.settings.needs_basis and has_basis)
    if recipe.analysis.settings.needs_basis and not has_basis:
        samples = _with_standard_basis(samples)
    # Having no weights at all lets the bootstrap skip its search for rows of weight 0.
    unweighted = source.weights is None and target.weights is None
    return samples.map(lambda sample: dataclasses.replace(sample, weights=None)) if unweighted else samples


def _with_standard_basis(samples: Both[Sample]) -> Both[Sample]:
    """A binary column's terms are spanned by the column itself, and so drop out."""
    x = samples.map(lambda sample: jnp.hstack([part for part in (sample.x, sample.propensity_x) if part is not None]))
    mean, scale = pooled_moments(x, Weights.of(samples.map(lambda sample: sample.weights)).pooled)
    bases = x.map(lambda values: (values - mean) * scale).map(
        lambda z: jnp.hstack([z, jnp.exp(-0.3 * z), jnp.abs(z), z**2])
    )
    return Both(*(dataclasses.replace(sample, basis=basis) for sample, basis in zip(samples, bases, strict=True)))


def replication_keys(seed: Array | int, number: Array | int) -> Array:
    """The keys for a replication's data and for its bootstrap."""
    return jax.random.split(jax.random.fold_in(make_key(seed), number))


def _analyse(analysis: Analysis, samples: Both[Sample], key: Array) -> Outcomes:
    unweighted, samples = samples.source.weights is None, check_samples(*samples, analysis.settings.needs_basis)
    if analysis.settings.basis_adds_x:
        samples = samples.map(lambda sample: dataclasses.replace(sample, basis=sample.basis[:, sample.x.shape[1] :]))
    weights = samples.map(lambda sample: sample.weights)
    transfer = prepare(samples.source, samples.target, analysis.settings).linearised()
    statistic, units = Means(transfer), independent_rows(*weights, unweighted)
    estimate = statistic(weights, jnp.zeros(0))
    nothing = jnp.full_like(estimate, jnp.nan)
    found = Outcomes(estimate, nothing, nothing, nothing, nothing, jnp.zeros_like(estimate))
    if analysis.inference == "none":
        return found
    if analysis.inference == "bootstrap":
        seeds = replicate_seeds(key, jnp.arange(analysis.replicates))
        draws = run_replicates(statistic, units, seeds, analysis.resample, default_batch(statistic, units))
        failed, total = jnp.sum(jnp.isnan(draws), axis=0), jnp.array(analysis.replicates)
        found = found._replace(se=jnp.nanstd(draws, axis=0, ddof=1))
        if analysis.interval == "percentile":
            low, high = jnp.nanquantile(draws, (1 + analysis.level * jnp.array([-1.0, 1.0])) / 2, axis=0)
            found = found._replace(low=low, high=high)
    else:
        # Each method gets its own derivative, so that one that failed cannot spread its NaN to the others.
        alone = [Means(transfer.with_methods((method,))) for method in analysis.settings.methods]
        linear = jax.tree.map(lambda *parts: jnp.concatenate(parts), *(influence(one, units) for one in alone))
        if analysis.inference == "sandwich":
            return found._replace(se=jnp.sqrt(linear.variance))
        refitted = jackknife(statistic, units, linear, leverage(transfer, transfer.evaluate(weights)))
        failed, total = refitted.failed, jnp.sum(units.size > 0)
        found = found._replace(se=jnp.sqrt(refitted.influence.variance), df=refitted.df)
    # As in the front end, too many failed replicates leave the variance unknown.
    se = jnp.where(failed > MOST_FAILED * total, jnp.nan, found.se)
    return found._replace(se=se, failed_replicates=jnp.where(jnp.isnan(estimate), 0.0, failed))


@functools.lru_cache(maxsize=64)
def sample_shapes(recipe: Recipe) -> tuple[int, int]:
    """The rows in both samples, and the columns of the covariates and the basis."""
    samples = jax.eval_shape(lambda: draw_samples(recipe, make_key(0)))
    width = sum(array.shape[1] for array in jax.tree.leaves(samples.source) if array.ndim == 2)
    return sum(sample.x.shape[0] for sample in samples), width


def replications_per_batch(recipe: Recipe) -> int:
    """As many as leave room in the device's memory for each one's own batch of replicates."""
    rows, width = sample_shapes(recipe)
    inner = {"bootstrap": recipe.analysis.replicates, "jackknife": _JACKKNIFE_ROUND}.get(recipe.analysis.inference, 1)
    # Unlike a replicate, a replication has its own design matrices and their products.
    return batch_size(rows * (inner + 4 * width), width * math.isqrt(inner), least=1)


def _starts_with_x(sample: Sample) -> Array | bool:
    return sample.basis is not None and jnp.array_equal(sample.basis[..., : sample.x.shape[-1]], sample.x)


@functools.partial(jax.jit, static_argnums=0)
def _draw(recipe: Recipe, seed: Array, numbers: Array) -> tuple[Both[Sample], Array, Array | bool]:
    """The data sets, their bootstrap keys, and whether every basis starts with x, so that the two can share columns."""

    def draw(seed: Array, number: Array) -> tuple[Both[Sample], Array]:
        for_data, for_bootstrap = replication_keys(seed, number)
        return draw_samples(recipe, for_data), for_bootstrap

    samples, keys = map_devices(jax.vmap(draw, (None, 0)), seed, numbers)
    return samples, keys, _starts_with_x(samples.source) & _starts_with_x(samples.target)


@functools.partial(Program, hot=True)
def _analyse_all(drawn: tuple[Both[Sample], Array], analysis: Analysis, batch: int) -> Outcomes:
    return map_devices(lambda _, part: map_batches(lambda one: _analyse(analysis, *one), part, batch), (), drawn)


def run_replications(recipe: Recipe, seed: Array, numbers: np.ndarray) -> Outcomes:
    samples, keys, starts_with_x = _draw(recipe, seed, numbers)
    settings = dataclasses.replace(recipe.analysis.settings, basis_adds_x=bool(starts_with_x))
    analysis = recipe.analysis._replace(settings=settings)
    return _analyse_all((samples, keys), analysis=analysis, batch=replications_per_batch(recipe))
