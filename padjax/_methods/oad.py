"""`oad`: E_S[(Y − g − Ψ'β) r] + E_T[g + Ψ'β], from the appendix of Lyu and Liu (2023)."""

from padjax._engine.arrays import Array, xp
from padjax._engine.columns import Columns, Extended
from padjax._engine.estimator import Estimate, Estimator, Models, Prepared
from padjax._engine.linalg import divide
from padjax._engine.rwls import solve_rwls
from padjax._methods import dr


def estimate(models: Models, _: Prepared) -> Estimate:
    """Add Ψ'β to g, with Ψ = Φ − g̃ E_T[Φ g̃] / E_T[g̃²] and the β that minimises the variance if r is right.

    The propensity model's columns, if they are not X, take X's place in L* and in the constraint, because both come
    from differentiating the estimate in that model's coefficients.
    """
    z, balanced, weights, counts = models.basis, models.propensity_x, models.weights, models.counts
    propensity, outcome, first, p = models.propensity, models.outcome, models.first_basis_column, models.x.source.width
    assert z is not None
    ratio = propensity.density_ratio.source
    level = weights.target @ outcome.fitted.target
    centred = outcome.fitted.map(lambda fitted: fitted - level)
    source, target = Extended(z.source, centred.source), Extended(z.target, centred.target)
    target_gram = target.gram(weights.target)

    def basis_rows(moment: Array) -> Array:
        return xp.concatenate([moment[:1], moment[first:-1]])

    # A prediction that is flat up to rounding error gives nothing to project on.
    spread = xp.where(target_gram[-1, -1] > (1e-12 * level) ** 2, target_gram[-1, -1], 0.0)
    projection = divide(basis_rows(target_gram[-1]), spread)

    def to_psi(moment: Array) -> Array:
        return basis_rows(moment) - xp.multiply.outer(projection, moment[-1])

    tilted = weights.source * ratio
    columns = balanced or z.map(lambda rows: Columns(rows.values[:, :p]))
    correction = propensity.solve(columns.source.total(tilted * outcome.residual))  # the paper's L*
    source_part = (columns.source @ correction - outcome.residual) * ratio
    target_part = centred.target + columns.target @ correction
    source_mean, target_mean = source.total(tilted), target_gram[0]
    quadratic = (source.gram(tilted * ratio) - xp.outer(source_mean, source_mean)) / counts.source
    quadratic += (target_gram - xp.outer(target_mean, target_mean)) / counts.target
    linear = source.total(tilted * (source_part - weights.source @ source_part)) / counts.source
    linear += target.total(weights.target * (target_part - weights.target @ target_part)) / counts.target
    if balanced is None:
        constraints = source.gram(tilted)[:, :p]
    else:
        weighted = balanced.source.values * tilted[:, None]
        constraints = xp.vstack([z.source.values.T @ weighted, centred.source @ weighted])
    beta, free = solve_rwls(to_psi(to_psi(quadratic).T), to_psi(linear), to_psi(constraints), True)
    return Estimate(
        dr.robust_mean(models) + to_psi(target_mean - source_mean) @ beta, ratio, gate=xp.where(free, 1.0, 0.0)
    )


ESTIMATOR = Estimator(
    "oad",
    "outcome-augmented doubly robust",
    dr.EITHER_MODEL,
    estimate,
    options=("basis", "exact balance"),
    when_shut=dr.ESTIMATOR,
    is_linear=False,
)
