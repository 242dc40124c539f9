"""A test that a fitted model needs no further terms, valid under weights, clusters and a wrong variance."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
from jax.scipy.special import gammaincc

from padjax import _tuning
from padjax._engine.arrays import Array, constant, is_eager, special, sum_by, xp
from padjax._engine.columns import Columns, sum_blocks
from padjax._engine.linalg import divide, invert


class ScoreRows(NamedTuple):
    """One sample's part in a regression: the model's columns followed by the terms under test."""

    columns: Columns
    score: Array  # weighted derivative of the log-likelihood in the linear predictor
    information: Array  # weighted second derivative
    cluster: Array | None  # integer codes shared between samples


class ScoreTest(NamedTuple):
    log_p: Array
    terms: Array  # how many independent terms were tested
    z: Array  # each term's own robust score statistic


def score_test(samples: Sequence[ScoreRows], p: int, clusters: int) -> ScoreTest:
    """Test the columns after the first `p`. `clusters` bounds the cluster codes, if there are any.

    The statistic is Rao's, |Σu|² for the units' whitened scores u. Its reference is the scaled chi-square with the
    mean Σ|u|² and the variance 2Σ(u'u*)², over pairs of distinct units, that it would have if each u took a random
    sign. That is the second-order correction of Rao and Scott. Unlike a test that inverts a robust covariance, it
    keeps its power when there are few clusters.
    """
    gram: Array = sum(rows.columns.gram(rows.information) for rows in samples)
    model_inverse = xp.pad(invert(gram[:p, :p]), (0, len(gram) - p))
    residualise = (xp.eye(len(gram)) - model_inverse @ gram)[:, p:]
    scales = constant(xp.sqrt(divide(1.0, xp.abs(xp.diagonal(gram)))))
    scales = scales[:, None] * scales
    metric = (invert(gram * scales, _tuning.DEPENDENT_TERM) * scales)[p:, p:]

    def scores_and_leverage(values: Array, score: Array, information: Array) -> tuple[Array, Array]:
        leverage = information * xp.sum((values[:, :p] @ model_inverse[:p, :p]) * values[:, :p], axis=1)
        return (values @ residualise) * score[:, None], leverage

    def summarise(scores: Array, leverage: Array) -> tuple[Array, Array, Array]:
        # Fitting shrinks each unit's score by its leverage; undo that, as HC2 does.
        inflated = scores / xp.sqrt(1 - xp.minimum(leverage, _tuning.MOST_TESTED_LEVERAGE))[:, None]
        sizes = xp.sum((inflated @ metric) * inflated, axis=1)
        return xp.sum(scores, axis=0), inflated.T @ inflated, xp.sum(sizes**2)

    def by_row(rows: ScoreRows) -> tuple[Array, ...]:
        return sum_blocks(
            lambda *block: summarise(*scores_and_leverage(*block)), rows.columns.values, rows.score, rows.information
        )

    def by_cluster(rows: ScoreRows) -> tuple[Array, ...]:
        assert rows.cluster is not None
        parts = scores_and_leverage(rows.columns.values, rows.score, rows.information)
        return tuple(sum_by(part, rows.cluster, clusters) for part in parts)

    parts = [by_cluster(rows) if clusters else by_row(rows) for rows in samples]
    sums = jax.tree.map(lambda *values: sum(values), *parts)
    total, meat, fourth = summarise(*sums) if clusters else sums

    effects = metric @ meat
    mean, variance = xp.trace(effects), 2 * (xp.sum(effects * effects.T) - fourth)
    testable = (mean > 0) & (variance > 1e-9 * mean**2)
    mean, variance = xp.where(testable, mean, 1.0), xp.where(testable, variance, 1.0)
    statistic = xp.where(testable, total @ metric @ total, 1.0)
    tail = (special().gammaincc if is_eager() else _gamma_tail)(
        mean**2 / variance, xp.maximum(statistic * mean / variance, 1e-12)
    )
    tested = xp.diagonal(metric) != 0
    z = xp.where(tested, total * xp.sqrt(divide(1.0, constant(xp.diagonal(meat)))), 0.0)
    return ScoreTest(xp.where(testable, xp.log(xp.maximum(tail, 1e-100)), 0.0), xp.sum(tested), z)


@jax.custom_jvp
def _gamma_tail(shape: Array, value: Array) -> Array:
    return gammaincc(shape, value)


@_gamma_tail.defjvp
def _gamma_tail_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # JAX cannot differentiate gammaincc twice in its shape, so a central difference stands in for that derivative.
    shape, value = primals
    step = 1e-4 * xp.minimum(shape, xp.sqrt(shape))
    by_shape = (_gamma_tail(shape + step, value) - _gamma_tail(shape - step, value)) / (2 * step)
    by_value = -xp.exp((shape - 1) * xp.log(value) - value - jax.lax.lgamma(shape))
    return _gamma_tail(shape, value), by_shape * tangents[0] + by_value * tangents[1]
