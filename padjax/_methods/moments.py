"""The estimators' forms for a regression: how each estimates E_T[A Y], for predictors A that begin with 1."""

from padjax._engine.arrays import Array, constant, xp
from padjax._engine.columns import Columns
from padjax._engine.estimator import Models, Prepared
from padjax._engine.linalg import divide, invert, solve_by_inverse
from padjax._engine.projection import Moments
from padjax._engine.rwls import solve_rwls
from padjax._engine.types import Both


def predicted(models: Models, _: Prepared, predictors: Both[Columns]) -> Moments:
    """E_T[A g]."""
    return Moments(predictors.target.total(models.weights.target * models.outcome.fitted.target))


def weighted(models: Models, _: Prepared, predictors: Both[Columns]) -> Moments:
    """E_S[r A Y], in a weighted regression on the source's rows."""
    ratio = models.propensity.density_ratio.source
    return Moments(predictors.source.total(models.weights.source * ratio * models.y.source), ratio)


def robust(models: Models, prepared: Prepared, predictors: Both[Columns]) -> Moments:
    """E_S[r A (Y − g)] + E_T[A g]."""
    tilted = models.weights.source * models.propensity.density_ratio.source
    correction = predictors.source.total(tilted * models.outcome.residual)
    return Moments(correction + predicted(models, prepared, predictors).total)


def _products(left: Columns, weights: Array, right: Columns) -> Array:
    """Σ w left right'."""
    return ((right.values * weights[:, None]).T @ left.values).T


def _shift(models: Models, predictors: Both[Columns], z: Both[Columns], first: int, with_ratio: bool) -> Moments:
    """E_S[(Y − g) B'Ψ], with the B that minimises every coefficient's variance if g is right.

    Ψ is any mix of 1 and of Z's columns from `first` on, where Z = [1, X, ...]. `with_ratio` adds r A to them.
    """
    weights, outcome, p = models.weights, models.outcome, models.x.source.width
    ratio, v, (source, target) = models.propensity.density_ratio, models.variance.values, predictors
    by_variance, by_slope = weights.source * v.source, weights.source * outcome.slope.source

    def basis_rows(of_z: Array, of_ratio: Array) -> Array:
        return xp.concatenate([of_z[:1], of_z[first:], of_ratio] if with_ratio else [of_z[:1], of_z[first:]])

    gram = z.source.gram(by_variance)
    cross, corner = _products(z.source, by_variance * ratio.source, source), source.gram(by_variance * ratio.source**2)
    linear = basis_rows(cross, corner)
    quadratic = basis_rows(basis_rows(gram, cross.T).T, linear.T)
    slope_gram, slope_cross = gram[:, :p], cross[:p]
    if not models.settings.canonical:  # where v = ġ, L adds a term that the constraint makes 0
        slope_gram = z.source.gram(by_slope)[:, :p]
        slope_cross = _products(models.x.source, by_slope * ratio.source, source)
        gradient = _products(models.x.target, weights.target * outcome.slope.target, target)
        correction = solve_by_inverse(slope_gram[:p], invert(slope_gram[:p]), gradient - slope_cross)
        linear += basis_rows(gram[:, :p], cross[:p].T) @ correction

    in_target = weights.target * v.target
    centring = basis_rows(_products(z.target, in_target, target), target.gram(in_target * ratio.target))
    centring = centring * constant(divide(slope_gram[0, 0], xp.max(xp.abs(centring), axis=0)))
    constraints = xp.hstack([basis_rows(slope_gram, slope_cross.T), centring])
    errors = weights.source * outcome.residual
    # The map from b to β is symmetric, so one solve for the residuals serves every column of b.
    beta, free = solve_rwls(
        quadratic, basis_rows(z.source.total(errors), source.total(errors * ratio.source)), constraints
    )
    return Moments(beta @ linear, gate=xp.where(free, 1.0, 0.0))


def augmented(
    models: Models, prepared: Prepared, predictors: Both[Columns], z: Both[Columns], first: int, with_ratio: bool
) -> Moments:
    """E_S[(Y − g)(r A + B'Ψ)] + E_T[A g], as far as the gate is open."""
    shift, gate = _shift(models, predictors, z, first, with_ratio), prepared.gate
    # A shut gate must give DR even where the augmentation failed.
    used = xp.asarray(gate) > 0
    total = robust(models, prepared, predictors).total + gate * xp.where(used, shift.total, 0.0)
    return Moments(total, status=models.variance.status * used, gate=gate * shift.gate)
