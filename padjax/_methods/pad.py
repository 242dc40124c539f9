"""`pad`: E_S[(Y − g)(r + Ψ'β)] + E_T[g], the propensity-augmented estimate of Lyu and Liu (2023).

The functions here take columns Z = [1, X, ...] whose tail from `first` on is the basis Φ. Ψ is linear in Z, so its
moments follow from those of Z, and Ψ itself is never formed.
"""

from padjax._engine import conjugate
from padjax._engine.arrays import Array, constant, is_eager, xp
from padjax._engine.columns import Columns, Extended
from padjax._engine.estimator import Estimate, Estimator, Evidence, Models, Prepared
from padjax._engine.linalg import divide, invert
from padjax._engine.rwls import solve_rwls
from padjax._engine.types import Both
from padjax._methods import dr, moments

Basis = Both[Columns] | Both[Extended]


def _coefficients(z: Basis, first: int, models: Models) -> tuple[Array, Array]:
    """Ψ'β as coefficients of Z, with Ψ = Φ − E_T[Φ v] / E_T[v] and the β that minimises the variance if g is right.

    Also returns whether the constraints left β any freedom.
    """
    weights, outcome, p = models.weights, models.outcome, models.x.source.width
    ratio, slope, v = models.propensity.density_ratio.source, outcome.slope.source, models.variance.values

    def basis_rows(moment: Array) -> Array:
        return xp.concatenate([moment[:1], moment[first:]])

    # Ψ'β is any mix of 1 and Φ with E_T[· v] = 0, so centring is one more constraint. Subtracting the means instead
    # would lose the source's variation in a column whose mean in the target is millions, as r's can be.
    centring = basis_rows(z.target.total(weights.target * v.target))
    gram = slope_gram = z.source.gram(weights.source * v.source)
    linear = z.source.total(weights.source * v.source * ratio)
    if not models.settings.canonical:  # where v = ġ, the paper's L adds a term that the constraint makes 0
        slope_gram = z.source.gram(weights.source * slope)
        correction = -outcome.solve(models.x.source.total(weights.source * slope * ratio) - outcome.gradient)
        linear = linear + gram[:, :p] @ correction
    centring = centring * constant(divide(slope_gram[0, 0], xp.max(xp.abs(centring))))
    constraints = xp.column_stack([basis_rows(slope_gram[:, :p]), centring])
    beta, free = solve_rwls(basis_rows(basis_rows(gram).T), basis_rows(linear), constraints)
    return xp.concatenate([beta[:1], xp.zeros(first - 1), beta[1:]]), free


def _wide_shift(z: Basis, models: Models, inverse: Array) -> Array:
    """E_S[(Y − g) Ψ'β] with no Gram matrix, where v = ġ and Φ includes X.

    Let P project, under the weights v, on the part of Z's span that is orthogonal to X. Then Ψ'β = λ·Pc − Pr, where
    c represents the centring constraint and λ meets it. Each inner product needs only G⁻¹ of two vectors.
    """
    weights, outcome, p = models.weights, models.outcome, models.x.source.width
    information = weights.source * outcome.slope.source
    residual = z.source.total(weights.source * outcome.residual)
    centring = z.target.total(weights.target * outcome.slope.target)
    ratio = z.source.total(information * models.propensity.density_ratio.source)

    def solve(right: Array) -> Array:
        return conjugate.solve(lambda direction: z.source.total(information * (z.source @ direction)), right, inverse)

    # Taking X's own part out before the solve spares a difference of nearly equal numbers after it.
    beyond_x = centring - z.source.total(information * (models.x.source @ outcome.reach))
    by_residual, by_centring = solve(residual), solve(beyond_x.at[:p].set(0.0))
    return divide(ratio @ by_centring, beyond_x @ by_centring) * (beyond_x @ by_residual) - ratio @ by_residual


def preconditioner(z: Basis, models: Models) -> Array:
    """What `_wide_shift` needs from the full sample, or None where it does not apply."""
    if not (is_eager() and models.settings.canonical):
        return None
    return invert(z.source.gram(models.weights.source * models.outcome.slope.source), 1e-10)


def augmented(z: Basis, first: int, models: Models, prepared: Prepared) -> Estimate:
    ratio, robust, gate = models.propensity.density_ratio.source, dr.robust_mean(models), prepared.gate
    if models.stage == "wide" and prepared.preconditioner is not None:
        return Estimate(robust + gate * _wide_shift(z, models, prepared.preconditioner), None)
    coefficients, free = _coefficients(z, first, models)
    shift = z.source.total(models.weights.source * models.outcome.residual) @ coefficients
    # A shut gate must give DR even where the augmentation failed.
    used = xp.asarray(gate) > 0
    return Estimate(
        robust + gate * xp.where(used, shift, 0.0),
        ratio + gate * xp.where(used, z.source @ coefficients, 0.0),
        models.variance.status * used,
        xp.where(free, gate, 0.0),
    )


def prepare(models: Models, _: Evidence) -> Prepared:
    assert models.basis is not None
    return Prepared(preconditioner=preconditioner(models.basis, models) if models.settings.basis_adds_x else None)


def estimate(models: Models, prepared: Prepared) -> Estimate:
    assert models.basis is not None
    return augmented(models.basis, models.first_basis_column, models, prepared)


def for_regression(models: Models, prepared: Prepared, predictors: Both[Columns]) -> moments.Moments:
    assert models.basis is not None
    return moments.augmented(models, prepared, predictors, models.basis, models.first_basis_column, with_ratio=False)


ESTIMATOR = Estimator(
    "pad",
    "propensity-augmented doubly robust",
    dr.EITHER_MODEL,
    estimate,
    options=("basis", "variance"),
    prepare=prepare,
    moments=for_regression,
    when_shut=dr.ESTIMATOR,
)
