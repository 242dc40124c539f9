"""Whether a source's rows can stand for a target's, as a status. The front end makes the same checks in words."""

from padjax._engine.arrays import Array, constant, xp
from padjax._engine.columns import Columns
from padjax._engine.dictionary import independent_columns
from padjax._engine.estimator import Models
from padjax._engine.models import Start, fit_balance
from padjax._engine.types import NO_OFFSETS, Both, Status, failed_unless, first_failure


def _rank(whitened: Array) -> Array:
    return xp.sum(xp.any(whitened != 0, axis=0))


def _has_enough_rows(models: Models) -> Array:
    """The source needs more rows than any model or the basis has parameters."""
    ranks = [_rank(x.source.values) for x in (models.x, models.propensity_x) if x is not None]
    if models.basis is not None:
        ranks.append(1 + _rank(models.basis.source.values[:, models.first_basis_column :]))
    return (models.counts.source > xp.max(xp.stack(ranks))) & (models.counts.target > 1)


def _is_spanned(x: Both[Columns], models: Models) -> Array:
    """Whether the source varies in every direction that the target does."""
    values = x.source.values[:, 1:]
    return xp.sum(independent_columns(values, models.weights.source > 0)) >= _rank(values)


def _is_in_range(x: Both[Array], models: Models) -> Array:
    """Whether each covariate's mean in the target lies within its range in the source."""
    used, mean = models.weights.source[:, None] > 0, models.weights.target @ x.target
    low, high = (
        xp.min(x.source, axis=0, where=used, initial=xp.inf),
        xp.max(x.source, axis=0, where=used, initial=-xp.inf),
    )
    slack = 1e-9 * (high - low) + 1e-12 * xp.abs(mean)
    return xp.all((low - slack <= mean) & (mean <= high + slack))


def _overlaps(models: Models, covariates: Both[Array]) -> Array:
    overlaps = models.propensity.status == 0
    if models.tilted is not None:  # rows with no counterpart are no part of the population
        return overlaps & ~models.tilted.is_empty
    overlaps &= _is_spanned(models.x, models)
    if models.propensity_x is not None:
        overlaps &= _is_spanned(models.propensity_x, models) & _is_in_range(covariates, models)
    if not models.propensity_model.balances(models.settings):
        # Balancing weights prove by existing that the target is in the hull. Other models converge either way.
        x, weights = constant((models.propensity_x or models.x, models.weights))
        overlaps &= fit_balance(x, weights, Start(), NO_OFFSETS).status == 0
    return overlaps


def support_status(models: Models, covariates: Both[Array]) -> Array:
    """For linear working models. Even an estimator with no propensity model needs the groups to overlap."""
    return first_failure(
        failed_unless(_has_enough_rows(models), Status.TOO_FEW_ROWS),
        failed_unless(_overlaps(models, covariates), Status.PROPENSITY_FAILED),
    )
