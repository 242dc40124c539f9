"""What a full-sample fit says about each row."""

from typing import NamedTuple

from padjax._engine.arrays import Array, xp
from padjax._engine.columns import Columns, Masked
from padjax._engine.estimator import Models
from padjax._engine.families import GAUSSIAN
from padjax._engine.linalg import divide, invert
from padjax._engine.roots import DRIFTING
from padjax._engine.transfer import Transfer
from padjax._engine.types import Both


class Limits(NamedTuple):
    """Masks over the source's rows."""

    vanishing: Array  # the density ratio is 0 in the limit
    separated: Array  # the outcome model predicts perfectly in the limit


def limits(models: Models) -> Limits:
    vanishing = separated = xp.zeros(len(models.y.source), bool)
    if models.ridge is None and models.propensity.root is not None:
        vanishing = (models.propensity_x or models.x).source @ models.propensity.root.drift < -DRIFTING
    if models.ridge is None and models.outcome.root is not None and models.settings.family != GAUSSIAN:
        separated = xp.abs(models.x.source @ models.outcome.root.drift) > DRIFTING
    return Limits(vanishing, separated)


def inverse_information(models: Models) -> Array:
    return models.outcome.solve(xp.eye(models.x.source.width))


def leverage(transfer: Transfer, models: Models) -> Both[Array]:
    """A guide to how far each row's removal is from linear: its hat value, under the weights of all the models.

    It only ranks the units that the jackknife refits, and the refits calibrate it, so it need not be exact.
    """
    weights, ratio = models.weights, xp.nan_to_num(models.propensity.density_ratio.source)
    if models.outcome.root is None:
        return Both(weights.source * (1 + ratio) / 2, weights.target)
    slope = xp.abs(models.outcome.slope.source)
    if models.ridge is not None:
        inverse, other = inverse_information(models), Masked(models.x.target, models.ridge.other)
        source = slope * Masked(models.x.source, models.ridge.own).squares(inverse) + ratio
        pooled = 0.0 if models.y.target is None else weights.odds * models.outcome.slope.target * other.squares(inverse)
        return Both(weights.source * source, weights.target * (1 + xp.abs(pooled)))
    mixed = weights.source * (1 + ratio + xp.nan_to_num(divide(slope, weights.source @ slope))) / 3

    def distances(columns: Both[Columns]) -> Both[Array]:
        inverse = invert(columns.source.gram(mixed), 1e-9)
        return columns.map(lambda rows: xp.abs(rows.squares(inverse)))

    own_bases = [own.basis for own in transfer.prepared if own.basis is not None]
    furthest = distances(transfer.basis or (own_bases[0] if own_bases else transfer.x))
    if transfer.propensity_x is not None:
        furthest = Both(*map(xp.maximum, furthest, distances(transfer.propensity_x)))
    return Both(1.5 * mixed * furthest.source, weights.target * xp.sqrt(furthest.target))
