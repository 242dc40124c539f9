"""A batch of replications inside JAX: draw, fit, and measure the spread."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from padjax._engine.arrays import Array
from padjax._engine.batching import batch_size, map_batches, map_devices
from padjax._engine.estimator import Evidence, Models, Settings
from padjax._engine.legs import Leg
from padjax._engine.replicates import leg_replicates
from padjax._engine.resampling import Units, independent_rows, make_key, replicate_seeds
from padjax._engine.transfer import Transfer, covariates_of, linear_transfer, row_weights_of
from padjax._engine.types import Both, Sample
from padjax._inference.intervals import MOST_FAILED
from padjax._inference.jackknife import jackknife
from padjax._inference.programs import Program
from padjax._inference.sandwich import Influence, jacobians
from padjax._methods import gated
from padjax._simulation import shortcut
from padjax._simulation.recipe import Answers, Procedure, Recipe, draw_samples, replication_keys
from padjax._simulation.searching import analyse_each
from padjax._simulation.shortcut import Gated
from padjax.core._estimators import check_samples

_JACKKNIFE_ROUND = 32


def _by_unit(units: Units, values: Both[Array]) -> Array:
    return jax.ops.segment_sum(jnp.concatenate(values), jnp.concatenate(units.of_row), len(units.size))


def _influence(transfer: Transfer, units: Units, estimate: Array) -> Influence:
    """Each method gets its own derivative, so that one that failed cannot spread its NaN to the others."""
    rows = []
    for method in transfer.settings.methods:
        slopes = jacobians(Leg(transfer.only([method]).at_stage("linearised")), units.weights)
        rows.append(_by_unit(units, Both(*(slope[0] * w for slope, w in zip(slopes, units.weights, strict=True)))))
    return Influence(estimate, jnp.stack(rows), jnp.zeros((len(rows), 0)))


def _with_bootstrap(bare: Answers, leg: Leg, units: Units, analysis: Procedure, key: Array) -> tuple[Answers, Array]:
    seeds = replicate_seeds(key, jnp.arange(analysis.replicates))
    draws = leg_replicates(leg, units, seeds, analysis.resample, analysis.precision, len(bare.estimate))
    outcomes = bare._replace(se=jnp.nanstd(draws, axis=0, ddof=1), failed_replicates=jnp.sum(jnp.isnan(draws), axis=0))
    if analysis.interval == "percentile":
        low, high = jnp.nanquantile(draws, (1 + analysis.level * jnp.array([-1.0, 1.0])) / 2, axis=0)
        outcomes = outcomes._replace(low=low, high=high)
    return outcomes, analysis.replicates


def _with_jackknife(bare: Answers, leg: Leg, units: Units, models: Models) -> tuple[Answers, Array]:
    ready, slots = leg.batched(), jnp.arange(len(units.size))

    def leave_out(unit: Array) -> Array:
        return ready(*units.reweight(slots != unit))[: len(bare.estimate)]

    hat = jnp.nan_to_num(_by_unit(units, models.outcome_model.leverage(leg.transfer, models)))
    stratum = jnp.where(units.size > 0, units.first > 0, -1)
    linear = _influence(leg.transfer, units, bare.estimate)
    result = jackknife(linear, jax.vmap(leave_out), _JACKKNIFE_ROUND, hat, stratum, 2)
    se = jnp.sqrt(result.influence.variance)
    return bare._replace(se=se, df=result.df, failed_replicates=result.failed), result.refits


def _fit(settings: Settings, samples: Both[Sample]) -> tuple[Transfer, Models, Units]:
    unweighted = samples.source.weights is None
    samples = check_samples(*samples, settings.uses("basis"))
    if settings.basis_adds_x:
        samples = samples.map(lambda sample: dataclasses.replace(sample, basis=sample.basis[:, sample.x.shape[1] :]))
    weights = row_weights_of(samples)
    transfer, models = linear_transfer(samples, settings).solved(weights, Evidence(covariates_of(samples)))
    return transfer, models, independent_rows(*weights, unweighted)


def _gated(analysis: Procedure, samples: Both[Sample], _: Array) -> Gated:
    transfer, models, units = _fit(analysis.settings, samples)
    (estimate,), tests = transfer.estimates(models), transfer.prepared[0].tests
    mean = se = jnp.where(tests.outcome_rejected, jnp.nan, estimate.mean)
    if analysis.inference == "sandwich":
        se = jnp.sqrt(_influence(transfer, units, mean[None]).variance[0])
    return Gated(mean, se, estimate.gate, models.weights.target @ models.outcome.fitted.target)


def _analyse(analysis: Procedure, samples: Both[Sample], key: Array) -> Answers:
    transfer, models, units = _fit(analysis.settings, samples)
    leg = Leg(transfer.at_stage("warm"))
    estimate = jnp.stack([estimate.mean for estimate in transfer.estimates(models)])
    nothing = jnp.full_like(estimate, jnp.nan)
    bare = Answers(estimate, nothing, nothing, nothing, nothing, jnp.zeros_like(estimate))
    if analysis.inference == "none":
        return bare
    if analysis.inference == "sandwich":
        return bare._replace(se=jnp.sqrt(_influence(transfer, units, estimate).variance))
    if analysis.inference == "bootstrap":
        outcomes, tried = _with_bootstrap(bare, leg, units, analysis, key)
    else:
        outcomes, tried = _with_jackknife(bare, leg, units, models)
    # As in the front end, too many failed replicates leave the variance unknown.
    failed = outcomes.failed_replicates
    se = jnp.where(failed > MOST_FAILED * tried, jnp.nan, outcomes.se)
    return outcomes._replace(se=se, failed_replicates=jnp.where(jnp.isnan(estimate), 0.0, failed))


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
def _analyse_all(drawn: tuple[Both[Sample], Array], analysis: Procedure, batch: int) -> Answers:
    return map_devices(lambda _, part: map_batches(lambda one: _analyse(analysis, *one), part, batch), (), drawn)


@functools.partial(Program, hot=True)
def _gate_all(drawn: tuple[Both[Sample], Array], analysis: Procedure, batch: int) -> Gated:
    return map_devices(lambda _, part: map_batches(lambda one: _gated(analysis, *one), part, batch), (), drawn)


def run_replications(
    recipe: Recipe, seed: Array, numbers: np.ndarray, is_long: bool = False, is_local: bool = True
) -> Answers:
    samples, keys, starts_with_x = _draw(recipe, seed, numbers)
    settings = dataclasses.replace(recipe.analysis.settings, basis_adds_x=bool(starts_with_x))
    analysis, methods = recipe.analysis._replace(settings=settings), settings.methods
    searching = [method for method in methods if method.may_search]
    fixed = [method for method in methods if not method.may_search]
    batch, found = replications_per_batch(recipe), None
    parts = [_analyse_all((samples, keys), analysis=analysis.only(fixed), batch=batch)]
    if is_long and shortcut.applies(analysis, samples):
        found = _gate_all((samples, keys), analysis=analysis.only([gated.ESTIMATOR]), batch=batch)
    if searching:
        parts.append(analyse_each(analysis.only(searching), samples, keys, found, is_long and is_local))
    order = [[*fixed, *searching].index(method) for method in methods]
    return Answers(*(np.hstack(columns)[:, order] for columns in zip(*parts, strict=True)))
