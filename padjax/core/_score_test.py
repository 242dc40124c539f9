"""A test that a fitted model needs no further terms, valid under weights, clusters and a wrong variance."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc

from padjax.core._columns import Columns, sum_blocks
from padjax.core._linalg import divide, invert

DEPENDENT_TERM = 1e-8
"""A term counts as spanned by earlier ones when less than this share of its square is left."""


class Rows(NamedTuple):
    """One sample's part in a regression: the model's columns followed by the terms under test."""

    columns: Columns
    score: Array  # weighted derivative of the log-likelihood in the linear predictor
    information: Array  # weighted second derivative
    cluster: Array | None  # integer codes shared between samples


class ScoreTest(NamedTuple):
    log_p: Array
    terms: Array  # how many independent terms were tested
    z: Array  # each term's own robust score statistic


def score_test(samples: Sequence[Rows], p: int, clusters: int) -> ScoreTest:
    """Test the columns after the first `p`. `clusters` bounds the cluster codes, if there are any.

    The statistic is Rao's, |Σu|² for the units' whitened scores u. Its reference is the scaled chi-square with the
    mean Σ|u|² and the variance 2Σ(u'u*)², over pairs of distinct units, that it would have if each u took a random
    sign. That is the second-order correction of Rao and Scott. Unlike a test that inverts a robust covariance, it
    keeps its power when there are few clusters.
    """
    gram = sum(rows.columns.gram(rows.information) for rows in samples)
    assert isinstance(gram, Array)
    model_inverse = jnp.pad(invert(gram[:p, :p]), (0, len(gram) - p))
    residualise = (jnp.eye(len(gram)) - model_inverse @ gram)[:, p:]
    scales = jax.lax.stop_gradient(jnp.sqrt(divide(1.0, jnp.abs(jnp.diagonal(gram)))))
    scales = scales[:, None] * scales
    metric = (invert(gram * scales, DEPENDENT_TERM) * scales)[p:, p:]

    def scores_and_leverage(values: Array, score: Array, information: Array) -> tuple[Array, Array]:
        leverage = information * jnp.sum((values[:, :p] @ model_inverse[:p, :p]) * values[:, :p], axis=1)
        return (values @ residualise) * score[:, None], leverage

    def summarise(scores: Array, leverage: Array) -> tuple[Array, Array, Array]:
        # Fitting shrinks each unit's score by its leverage; undo that, as HC2 does.
        inflated = scores / jnp.sqrt(1 - jnp.minimum(leverage, 0.5))[:, None]
        sizes = jnp.sum((inflated @ metric) * inflated, axis=1)
        return jnp.sum(scores, axis=0), inflated.T @ inflated, jnp.sum(sizes**2)

    def by_row(rows: Rows) -> tuple[Array, ...]:
        return sum_blocks(
            lambda *block: summarise(*scores_and_leverage(*block)), rows.columns.values, rows.score, rows.information
        )

    def by_cluster(rows: Rows) -> tuple[Array, ...]:
        assert rows.cluster is not None
        parts = scores_and_leverage(rows.columns.values, rows.score, rows.information)
        return tuple(jax.ops.segment_sum(part, rows.cluster, clusters) for part in parts)

    parts = [by_cluster(rows) if clusters else by_row(rows) for rows in samples]
    sums = jax.tree.map(lambda *values: sum(values), *parts)
    total, meat, fourth = summarise(*sums) if clusters else sums

    effects = metric @ meat
    mean, variance = jnp.trace(effects), 2 * (jnp.sum(effects * effects.T) - fourth)
    testable = (mean > 0) & (variance > 1e-9 * mean**2)
    mean, variance = jnp.where(testable, mean, 1.0), jnp.where(testable, variance, 1.0)
    statistic = jnp.where(testable, total @ metric @ total, 1.0)
    tail = _gamma_tail(mean**2 / variance, jnp.maximum(statistic * mean / variance, 1e-12))
    tested = jnp.diagonal(metric) != 0
    z = jnp.where(tested, total * jnp.sqrt(divide(1.0, jax.lax.stop_gradient(jnp.diagonal(meat)))), 0.0)
    return ScoreTest(jnp.where(testable, jnp.log(jnp.maximum(tail, 1e-100)), 0.0), jnp.sum(tested), z)


@jax.custom_jvp
def _gamma_tail(shape: Array, value: Array) -> Array:
    return gammaincc(shape, value)


@_gamma_tail.defjvp
def _gamma_tail_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # JAX cannot differentiate gammaincc twice in its shape, so a central difference stands in for that derivative.
    shape, value = primals
    step = 1e-4 * jnp.minimum(shape, jnp.sqrt(shape))
    by_shape = (_gamma_tail(shape + step, value) - _gamma_tail(shape - step, value)) / (2 * step)
    by_value = -jnp.exp((shape - 1) * jnp.log(value) - value - jax.lax.lgamma(shape))
    return _gamma_tail(shape, value), by_shape * tangents[0] + by_value * tangents[1]
