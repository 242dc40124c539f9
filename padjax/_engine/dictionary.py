"""Terms that the working models leave out: the standard basis, and those that `gated` tests and then uses."""

from typing import NamedTuple

import numpy as np
from jax import lax

from padjax import _tuning
from padjax._engine.arrays import Array, constant, is_eager, largest, xp
from padjax._engine.columns import Columns, pooled_moments
from padjax._engine.linalg import divide, orthonormalise
from padjax._engine.models import Weights, bounded_exp
from padjax._engine.types import Both

ABSOLUTE, LINEAR = -1, -2
"""In a term's `second` place, in place of a column: the term is |z|, or z itself."""

_BLOCK_ROWS = 1024


class Dictionary(NamedTuple):
    """Terms c[first] · c[second] of the standardised covariates z, where c is z clipped to ±3."""

    mean: Array
    scale: Array
    first: Array
    second: Array
    active: Array  # the other slots hold 0

    def after(self, columns: Columns, covariates: Array) -> Columns:
        """A model's columns, followed by the terms."""
        # Each term is the product of two of the factors [c, |z|, z, 1]. ABSOLUTE and LINEAR step past the first set.
        p = len(self.mean)
        left = self.first - p * xp.minimum(self.second, 0)
        right = xp.where(self.second < 0, 3 * p, self.second)

        def extend(rows: tuple[Array, Array]) -> Array:
            z = (rows[1] - self.mean) * self.scale
            factors = xp.concatenate([xp.clip(z, -3, 3), xp.abs(z), z, xp.ones_like(z[..., :1])], axis=-1)
            terms = xp.take(factors, left, axis=-1) * xp.take(factors, right, axis=-1) * self.active
            return xp.concatenate([rows[0], terms], axis=-1)

        # This is the largest array in a fit, so on many rows it is filled in blocks, with no temporaries of its size.
        rows = (columns.values, covariates)
        if not is_eager():
            few = len(covariates) <= 8 * _BLOCK_ROWS
            return Columns(extend(rows) if few else lax.map(extend, rows, batch_size=_BLOCK_ROWS))
        values = np.empty((len(covariates), columns.width + len(self.first)))
        for start in range(0, len(values), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            values[block] = extend((columns.values[block], covariates[block]))
        return Columns(values)


def _standardised(values: Array, weights: Array) -> Array:
    mean, scale = pooled_moments(Both(values[:0], values), Both(weights[:0], weights / xp.sum(weights)))
    return (values - mean) * scale


def independent_columns(values: Array, used: Array) -> Array:
    """A mask of the columns that a constant and the earlier columns do not explain, on the `used` rows."""
    z = Columns(_standardised(constant(values), used))
    return xp.diagonal(orthonormalise(z.gram(used / xp.sum(used)), _tuning.DEPENDENT_COLUMN)) != 0


def _has_many_values(covariates: Both[Array], used: Both[Array]) -> Array:
    parts = [(values, rows[:, None]) for values, rows in zip(covariates, used, strict=True)]
    low = xp.minimum(*(xp.min(values, axis=0, where=rows, initial=xp.inf) for values, rows in parts))
    high = xp.maximum(*(xp.max(values, axis=0, where=rows, initial=-xp.inf) for values, rows in parts))
    # The margin keeps a binary column binary under the small nudges of a finite difference.
    margin = 1e-4 * (high - low)
    inside = [xp.any(rows & (values > low + margin) & (values < high - margin), axis=0) for values, rows in parts]
    return inside[0] | inside[1]


def standard_terms(covariates: Array, weights: Array) -> Array:
    """What the standard basis adds: exp(−0.3 z), |z| and z². They are constant for a covariate with two values."""
    used = weights > 0
    z = _standardised(covariates, weights) * _has_many_values(Both(covariates, covariates), Both(used, used))
    return xp.hstack([bounded_exp(-0.3 * z), xp.abs(z), z**2])


def _importance(x: Both[Array], y: Array, weights: Weights) -> Array:
    """Each covariate's imbalance plus its association with the outcome, in its own units.

    These are linear facts that both working models already fit, so choosing terms by them hardly disturbs a test of
    what the models leave out.
    """
    centred = y - weights.source @ y
    association = divide((weights.source * centred) @ x.source, xp.sqrt(weights.source @ centred**2))
    return xp.abs(weights.target @ x.target - weights.source @ x.source) + xp.abs(association)


def build_dictionary(covariates: Both[Array], y: Array, weights: Weights, with_linear: bool) -> Dictionary:
    """|z| and c² for each many-valued covariate, then products of pairs, as far as the rows and a cap allow.

    `with_linear` adds every z, for working models that each use only some of the covariates.
    """
    p = covariates.source.shape[1]
    mean, scale = pooled_moments(covariates, weights.pooled)
    used = Both(weights.source > 0, weights.target > 0)
    many, varies = _has_many_values(covariates, used), scale > 0
    importance = constant(scale) * _importance(*constant((covariates, y, weights)))
    importance = importance / (1 + importance)

    columns, (left, right) = np.arange(p), np.triu_indices(p, 1)
    first = np.concatenate([columns, columns, left])
    second = np.concatenate([columns, np.full(p, ABSOLUTE), right])
    room = xp.minimum(*used.map(xp.sum)) // _tuning.ROWS_PER_TESTED_TERM
    room = xp.clip(room, 2, xp.clip(2 * xp.sum(many), _tuning.USUAL_TESTED_TERMS, _tuning.MOST_TESTED_TERMS))
    # Products with binary columns come all together or not at all, so the choice of a reference level cannot matter.
    everything_fits = 2 * xp.sum(many) + xp.sum(varies[left] & varies[right]) <= room
    pairs = xp.where(everything_fits, varies[left] & varies[right], many[left] & many[right])
    priority = xp.concatenate(
        [
            xp.where(many, 2 + importance, -1.0),
            xp.where(many, 1 + importance, -1.0),
            xp.where(pairs, importance[left] * importance[right], -1.0),
        ]
    )
    slots = min(len(first), max(_tuning.USUAL_TESTED_TERMS, min(2 * p, _tuning.MOST_TESTED_TERMS)))
    chosen = largest(priority, slots)
    active = (priority[chosen] >= 0) & (xp.arange(slots) < room)
    firsts, seconds = xp.asarray(first)[chosen], xp.asarray(second)[chosen]
    if with_linear:
        firsts, seconds = xp.append(columns, firsts), xp.append(np.full(p, LINEAR), seconds)
        active = xp.append(varies, active)
    if is_eager():  # shapes are free to follow the data
        firsts, seconds, active = firsts[active], seconds[active], active[active]
    return Dictionary(mean, scale, firsts, seconds, active)
