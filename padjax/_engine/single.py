"""The checks that let replicates computed in single precision stand for those in double.

Each solve checks itself, and gives NaN unless its last step was short and its pivots stood clear of round-off. The rest
is checked here. A replicate is doubtful if rounding its own figures would matter. And the furthest few are computed
again in double precision, which shows any error that all of them share.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from padjax._engine.arrays import Array, largest, while_loop, with_entries, xp
from padjax._engine.batching import FULL_PRODUCT

ROUNDING = 4 * float(np.finfo(np.float32).eps)
"""Of a figure that is a sum over the rows, as a share of its size."""

AUDITED = 4
_MOST_ERROR = 0.003  # standard errors; with this much in a few replicates, the worst of thousands has about 0.01


def standard_errors(draws: Array) -> Array:
    """Of each column, from the replicates that are finite."""
    is_finite = xp.isfinite(draws)
    count = xp.maximum(xp.sum(is_finite, axis=0), 1)
    centred = xp.where(is_finite, draws - xp.sum(xp.where(is_finite, draws, 0.0), axis=0) / count, 0.0)
    return xp.sqrt(xp.sum(centred**2, axis=0) / count)


def are_small(errors: Array, draws: Array) -> Array:
    """For each row of errors, whether they are all negligible beside the standard errors of `draws`. NaN is not."""
    return xp.all(xp.abs(errors) <= _MOST_ERROR * standard_errors(draws), axis=1)


def remoteness(draws: Array, centre: Array) -> Array:
    """Each replicate's largest distance from the full sample's figures, in standard errors."""
    return xp.max(xp.nan_to_num(xp.abs(draws - centre) / standard_errors(draws)), axis=1)


def _mended(rough: Array, exact: Callable[[Array], Array]) -> Array:
    """`exact` gives the draws in double precision for a few replicates' numbers."""
    count, size = len(rough), min(max(len(rough) // 100, 2), FULL_PRODUCT)
    is_doubtful = ~are_small(ROUNDING * rough, rough)
    urgency = xp.where(is_doubtful, xp.inf, remoteness(rough, xp.nanmean(rough, axis=0)))
    queue = largest(urgency.astype(xp.float32), count)

    def redo(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        draws, done, due = state
        numbers = queue[xp.minimum(done + xp.arange(size), count - 1)]
        found = exact(numbers)
        agrees = xp.all(are_small(found - rough[numbers], rough) | is_doubtful[numbers])
        return with_entries(draws, numbers, found), done + size, xp.where(agrees, due, count)

    due = xp.minimum(xp.sum(is_doubtful) + size // 2, count)  # which leaves some room for those that are not
    return while_loop(lambda state: state[1] < state[2], redo, (rough, xp.zeros_like(due), due))[0]


def checked(exact: Callable[..., Array], rough: Callable[..., Array], shared: Sequence[Any], seeds: Array) -> Array:
    """Inside a JAX program: the `rough` draws, with those that fail a check replaced by the `exact` ones.

    Both functions take the `shared` arguments and then some seeds, and give shape (seeds, figures). The derivative is
    that of the exact draws.
    """

    @jax.custom_jvp
    def draws(shared: Sequence[Any], seeds: Array) -> Array:
        return _mended(rough(*shared, seeds), lambda numbers: exact(*shared, seeds[numbers]))

    draws.defjvp(lambda primals, tangents: jax.jvp(lambda own: exact(*own, primals[1]), primals[:1], tangents[:1]))
    return draws(shared, seeds)
