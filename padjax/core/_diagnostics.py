"""What a full-sample fit says about each row."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from padjax.core._columns import Columns
from padjax.core._families import GAUSSIAN
from padjax.core._linalg import divide, invert
from padjax.core._models import DRIFTING
from padjax.core._transfer import Evaluation, Transfer
from padjax.core._types import Both


class RowFacts(NamedTuple):
    density_ratio: Both[Array]
    vanishing: Array  # source rows whose density ratio is 0 in the limit
    separated: Array  # source rows that the outcome model predicts perfectly in the limit


def leverage(transfer: Transfer, result: Evaluation) -> Both[Array]:
    """A guide to how far each row's removal is from linear: its hat value, under the weights of all the models.

    It only ranks the units that the jackknife refits, and the refits calibrate it, so it need not be exact.
    """
    slope, weights = jnp.abs(result.outcome.slope.source), result.weights
    ratio = jnp.nan_to_num(result.propensity.density_ratio.source)
    mixed = weights.source * (1 + ratio + jnp.nan_to_num(divide(slope, weights.source @ slope))) / 3

    def distances(columns: Both[Columns]) -> Both[Array]:
        inverse = invert(columns.source.gram(mixed), 1e-9)
        return columns.map(lambda rows: jnp.abs(jnp.sum((rows.values @ inverse) * rows.values, axis=1)))

    found = distances(transfer.basis or transfer.optimal or transfer.x)
    if transfer.propensity_x is not None:
        found = Both(*map(jnp.maximum, found, distances(transfer.propensity_x)))
    return Both(1.5 * mixed * found.source, weights.target * jnp.sqrt(found.target))


def row_facts(transfer: Transfer, result: Evaluation) -> RowFacts:
    vanishing = (transfer.propensity_x or transfer.x).source @ result.propensity.root.drift < -DRIFTING
    separated = jnp.abs(transfer.x.source @ result.outcome.root.drift) > DRIFTING
    separated &= transfer.settings.family != GAUSSIAN
    return RowFacts(result.propensity.density_ratio, vanishing, separated)
