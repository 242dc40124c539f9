"""The two augmentations of the doubly robust estimate.

Both take columns Z = [1, X, ...] whose tail from `first` on is the basis Φ. Ψ is linear in Z, so its moments
follow from those of Z, and Ψ itself is never formed.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from padjax.core._columns import Columns, Extended
from padjax.core._linalg import divide
from padjax.core._models import Outcome, Propensity, Variance, Weights
from padjax.core._rwls import solve_rwls
from padjax.core._types import Both


class Augmentation(NamedTuple):
    shift: Array  # what it adds to the DR estimate
    multiplier: Array  # what it adds to each source row's density ratio
    free: Array  # whether the constraints left β any freedom


def augment_propensity(
    z: Both[Columns] | Both[Extended],
    first: int,
    weights: Weights,
    propensity: Propensity,
    outcome: Outcome,
    variance: Variance,
) -> Augmentation:
    """PAD: add Ψ'β to r, with Ψ = Φ − E_T[Φ v] / E_T[v] and the β that minimises the variance if g is right."""
    p = len(outcome.gradient)
    ratio, slope, v = propensity.density_ratio.source, outcome.slope.source, variance.values

    def basis_rows(moment: Array) -> Array:
        return jnp.concatenate([moment[:1], moment[first:]])

    # Ψ'β is any mix of 1 and Φ with E_T[· v] = 0, so centring is one more constraint. Subtracting the means instead
    # would lose the source's variation in a column whose mean in the target is millions, as r's can be.
    centring = basis_rows(z.target.total(weights.target * v.target))
    gram = z.source.gram(weights.source * v.source)
    tilted = z.source.total(weights.source * v.source * ratio)
    slope_gram = gram if slope is v.source else z.source.gram(weights.source * slope)
    slope_tilted = tilted if slope is v.source else z.source.total(weights.source * slope * ratio)
    correction = -outcome.inverse_information @ (slope_tilted[:p] - outcome.gradient)  # the paper's L
    centring *= lax.stop_gradient(divide(slope_gram[0, 0], jnp.max(jnp.abs(centring))))
    beta, free = solve_rwls(
        basis_rows(basis_rows(gram).T),
        basis_rows(tilted + gram[:, :p] @ correction),
        jnp.column_stack([basis_rows(slope_gram[:, :p]), centring]),
    )
    coefficients = jnp.concatenate([beta[:1], jnp.zeros(first - 1), beta[1:]])
    return Augmentation(z.source.total(weights.source * outcome.residual) @ coefficients, z.source @ coefficients, free)


def augment_outcome(
    z: Both[Columns],
    first: int,
    balanced: Both[Columns] | None,
    weights: Weights,
    counts: Both[Array],
    propensity: Propensity,
    outcome: Outcome,
) -> Augmentation:
    """OAD: add Ψ'β to g, with Ψ = Φ − g̃ E_T[Φ g̃] / E_T[g̃²] and the β that minimises the variance if r is right.

    `balanced` holds the propensity model's columns when they are not X. They, not X, enter L* and the constraint,
    because both come from differentiating the estimate in the propensity model's coefficients.
    """
    p = len(propensity.root.coefficients)
    ratio = propensity.density_ratio.source
    level = weights.target @ outcome.fitted.target
    centred = outcome.fitted.map(lambda fitted: fitted - level)
    source, target = Extended(z.source, centred.source), Extended(z.target, centred.target)
    target_gram = target.gram(weights.target)

    def basis_rows(moment: Array) -> Array:
        return jnp.concatenate([moment[:1], moment[first:-1]])

    # A prediction that is flat up to rounding error gives nothing to project on.
    spread = jnp.where(target_gram[-1, -1] > (1e-12 * level) ** 2, target_gram[-1, -1], 0.0)
    projection = divide(basis_rows(target_gram[-1]), spread)

    def to_psi(moment: Array) -> Array:
        return basis_rows(moment) - jnp.multiply.outer(projection, moment[-1])

    tilted = weights.source * ratio
    columns = balanced or z.map(lambda rows: Columns(rows.values[:, :p]))
    correction = propensity.root.inverse @ columns.source.total(tilted * outcome.residual)  # the paper's L*
    source_part = (columns.source @ correction - outcome.residual) * ratio
    target_part = centred.target + columns.target @ correction
    source_mean, target_mean = source.total(tilted), target_gram[0]
    quadratic = (source.gram(tilted * ratio) - jnp.outer(source_mean, source_mean)) / counts.source
    quadratic += (target_gram - jnp.outer(target_mean, target_mean)) / counts.target
    linear = source.total(tilted * (source_part - weights.source @ source_part)) / counts.source
    linear += target.total(weights.target * (target_part - weights.target @ target_part)) / counts.target
    if balanced is None:
        constraints = source.gram(tilted)[:, :p]
    else:
        weighted = balanced.source.values * tilted[:, None]
        constraints = jnp.vstack([z.source.values.T @ weighted, centred.source @ weighted])
    beta, free = solve_rwls(to_psi(to_psi(quadratic).T), to_psi(linear), to_psi(constraints))
    return Augmentation(to_psi(target_mean - source_mean) @ beta, jnp.zeros_like(ratio), free)
