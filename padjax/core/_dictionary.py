"""The terms that the working models leave out, which `auto` tests and then uses."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from padjax.core._columns import Columns, pooled_moments
from padjax.core._linalg import divide
from padjax.core._models import Weights
from padjax.core._types import Both

ABSOLUTE, LINEAR = -1, -2
"""In a term's `second` place, in place of a column: the term is |z|, or z itself."""

_USUAL_TERMS, _MOST_TERMS, _ROWS_PER_TERM = 64, 128, 8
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

        def extend(rows: tuple[Array, Array]) -> Array:
            z = (rows[1] - self.mean) * self.scale
            one, other = z[..., self.first], z[..., jnp.maximum(self.second, 0)]
            product = jnp.where(self.second == LINEAR, one, jnp.clip(one, -3, 3) * jnp.clip(other, -3, 3))
            terms = jnp.where(self.second == ABSOLUTE, jnp.abs(one), product)
            return jnp.concatenate([rows[0], jnp.where(self.active, terms, 0.0)], axis=-1)

        rows = (columns.values, covariates)
        # This is the largest array in a fit, so on many rows it is filled in blocks, with no temporaries of its size.
        return Columns(
            extend(rows) if len(covariates) <= 8 * _BLOCK_ROWS else lax.map(extend, rows, batch_size=_BLOCK_ROWS)
        )


def _has_many_values(covariates: Both[Array], used: Both[Array]) -> Array:
    parts = [(values, rows[:, None]) for values, rows in zip(covariates, used, strict=True)]
    low = jnp.minimum(*(jnp.min(values, axis=0, where=rows, initial=jnp.inf) for values, rows in parts))
    high = jnp.maximum(*(jnp.max(values, axis=0, where=rows, initial=-jnp.inf) for values, rows in parts))
    # The margin keeps a binary column binary under the small nudges of a finite difference.
    margin = 1e-4 * (high - low)
    inside = [jnp.any(rows & (values > low + margin) & (values < high - margin), axis=0) for values, rows in parts]
    return inside[0] | inside[1]


def _importance(x: Both[Array], y: Array, weights: Weights) -> Array:
    """Each covariate's imbalance plus its association with the outcome, in its own units.

    These are linear facts that both working models already fit, so choosing terms by them hardly disturbs a test of
    what the models leave out.
    """
    centred = y - weights.source @ y
    association = divide((weights.source * centred) @ x.source, jnp.sqrt(weights.source @ centred**2))
    return jnp.abs(weights.target @ x.target - weights.source @ x.source) + jnp.abs(association)


def build_dictionary(covariates: Both[Array], y: Array, weights: Weights, with_linear: bool) -> Dictionary:
    """|z| and c² for each many-valued covariate, then products of pairs, as far as the rows and a cap allow.

    `with_linear` adds every z, for working models that each use only some of the covariates.
    """
    p = covariates.source.shape[1]
    mean, scale = pooled_moments(covariates, weights.pooled)
    used = Both(weights.source > 0, weights.target > 0)
    many, varies = _has_many_values(covariates, used), scale > 0
    importance = lax.stop_gradient(scale) * _importance(*lax.stop_gradient((covariates, y, weights)))
    importance = importance / (1 + importance)

    columns, (left, right) = np.arange(p), np.triu_indices(p, 1)
    first = np.concatenate([columns, columns, left])
    second = np.concatenate([columns, np.full(p, ABSOLUTE), right])
    room = jnp.minimum(*used.map(jnp.sum)) // _ROWS_PER_TERM
    room = jnp.clip(room, 2, jnp.clip(2 * jnp.sum(many), _USUAL_TERMS, _MOST_TERMS))
    # Products with binary columns come all together or not at all, so the choice of a reference level cannot matter.
    everything_fits = 2 * jnp.sum(many) + jnp.sum(varies[left] & varies[right]) <= room
    pairs = jnp.where(everything_fits, varies[left] & varies[right], many[left] & many[right])
    priority = jnp.concatenate(
        [
            jnp.where(many, 2 + importance, -1.0),
            jnp.where(many, 1 + importance, -1.0),
            jnp.where(pairs, importance[left] * importance[right], -1.0),
        ]
    )
    slots = min(len(first), max(_USUAL_TERMS, min(2 * p, _MOST_TERMS)))
    priority, chosen = lax.top_k(priority, slots)
    active = (priority >= 0) & (jnp.arange(slots) < room)
    firsts, seconds = jnp.asarray(first)[chosen], jnp.asarray(second)[chosen]
    if with_linear:
        firsts, seconds = jnp.append(columns, firsts), jnp.append(np.full(p, LINEAR), seconds)
        active = jnp.append(varies, active)
    return Dictionary(mean, scale, firsts, seconds, active)
