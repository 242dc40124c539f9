"""What a study does with each data set, and what it keeps of the answers."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from padjax._engine.arrays import Array
from padjax._engine.columns import pooled_moments
from padjax._engine.estimator import Estimator, Settings
from padjax._engine.models import Weights
from padjax._engine.resampling import make_key
from padjax._engine.types import Both, Sample
from padjax._simulation.designs import Design, takes_size
from padjax.core._estimators import check_samples


class Procedure(NamedTuple):
    """Designs that share this and their shapes share one compiled program."""

    settings: Settings
    inference: str
    replicates: int
    resample: str
    interval: str
    level: float
    precision: str
    checks_sieve: bool = True  # whether `auto` does, where it moves to the sieve

    def only(self, methods: list[Estimator]) -> "Procedure":
        return self._replace(settings=self.settings.only(methods))


class Recipe(NamedTuple):
    """All that decides a replication's result, besides the seed and its number."""

    design: Design
    n: int
    analysis: Procedure
    names: tuple[str, ...]  # of the methods, as they were asked for


class Answers(NamedTuple):
    """One entry per method. What does not apply, or failed, is NaN."""

    estimate: Array
    se: Array
    df: Array
    low: Array  # of a percentile interval
    high: Array
    failed_replicates: Array


def replication_keys(seed: Array | int, number: Array | int) -> Array:
    """The keys for a replication's data and for its bootstrap."""
    return jax.random.split(jax.random.fold_in(make_key(seed), number))


def draw_samples(recipe: Recipe, key: Array) -> Both[Sample]:
    design, needs_basis = recipe.design, recipe.analysis.settings.uses("basis")
    source, target = design.draw(key, recipe.n) if takes_size(design) else design.draw(key)
    has_basis = getattr(source, "basis", None) is not None or getattr(target, "basis", None) is not None
    samples = check_samples(source, target, needs_basis and has_basis)
    if needs_basis and not has_basis:
        samples = _with_standard_basis(samples)
    # Having no weights at all lets the bootstrap skip its search for rows of weight 0.
    unweighted = source.weights is None and target.weights is None
    return samples.map(lambda sample: dataclasses.replace(sample, weights=None)) if unweighted else samples


def _with_standard_basis(samples: Both[Sample]) -> Both[Sample]:
    """A binary column's terms are spanned by the column itself, and so drop out."""
    x = samples.map(lambda sample: jnp.hstack([part for part in (sample.x, sample.propensity_x) if part is not None]))
    mean, scale = pooled_moments(x, Weights.of(samples.map(lambda sample: sample.weights)).pooled)
    standard = x.map(lambda values: (values - mean) * scale)
    bases = standard.map(lambda z: jnp.hstack([z, jnp.exp(-0.3 * z), jnp.abs(z), z**2]))
    return Both(*(dataclasses.replace(sample, basis=basis) for sample, basis in zip(samples, bases, strict=True)))
