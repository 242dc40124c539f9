"""The restricted weighted least squares problem that PAD and OAD share."""

from padjax._engine.arrays import Array, jitted, xp
from padjax._engine.linalg import column_scales, solve_by_inverse, sweep

_SMALLEST_PIVOT = 1e-10


@jitted
def solve_rwls(quadratic: Array, linear: Array, constraints: Array) -> tuple[Array, Array]:
    """Minimise β'Σβ + 2b'β subject to A'β = 0, through the KKT system [[Σ, A], [A', 0]] [β; λ] = [−b; 0].

    Σ (q, q) may be singular and A (q, p) may have dependent columns; β is then one of the minimisers. Returns β and
    whether the constraints left it any freedom. If they left none, β is exactly 0.
    """
    size, limits = constraints.shape
    scales = column_scales(xp.diagonal(quadratic))
    constraints = constraints * scales[:, None]
    constraints = constraints * column_scales(xp.sum(constraints**2, axis=0))
    # AA' is 0 on the feasible set. With it, a pivot vanishes only where neither Σ nor A sees the direction.
    top = quadratic * scales[:, None] * scales + constraints @ constraints.T
    system = xp.block([[top, constraints], [constraints.T, xp.zeros((limits, limits))]])
    # Largest first: with a linear link OAD's null direction is g's coefficients, and the last of them may be near 0.
    inverse = sweep(system, _SMALLEST_PIVOT, True)
    # The top block of the inverse times `top` projects onto the free directions, so its trace counts them.
    free = ~(xp.sum(inverse[:size, :size] * top) < 0.5)
    solution = solve_by_inverse(system, inverse, xp.pad(-scales * linear, (0, limits)))
    return xp.where(free, scales * solution[:size], 0.0), free
