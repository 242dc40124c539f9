"""The restricted weighted least squares problem that PAD and OAD share."""

import functools

from padjax._engine.arrays import Array, is_single, jitted, xp
from padjax._engine.linalg import column_scales, solve_by_inverse, sweep

_SMALLEST_PIVOT = 1e-10
_SMALLEST_SINGLE_PIVOT, _MOST_LEFT = 1e-4, 3e-5


@functools.partial(jitted, static_argnums=(3,))
def solve_rwls(quadratic: Array, linear: Array, constraints: Array, is_singular: bool = False) -> tuple[Array, Array]:
    """Minimise β'Σβ + 2b'β subject to A'β = 0, through the KKT system [[Σ, A], [A', 0]] [β; λ] = [−b; 0].

    Σ (q, q) may be singular and A (q, p) may have dependent columns; β is then one of the minimisers. Returns β and
    whether the constraints left it any freedom. If they left none, β is exactly 0. `is_singular` says that the system
    is so by design, and not just by chance.
    """
    size, limits = constraints.shape
    scales = column_scales(xp.diagonal(quadratic))
    constraints = constraints * scales[:, None]
    constraints = constraints * column_scales(xp.sum(constraints**2, axis=0))
    # AA' is 0 on the feasible set. With it, a pivot vanishes only where neither Σ nor A sees the direction.
    top = quadratic * scales[:, None] * scales + constraints @ constraints.T
    system = xp.block([[top, constraints], [constraints.T, xp.zeros((limits, limits))]])
    # Largest first: with a linear link OAD's null direction is g's coefficients, and the last of them may be near 0.
    if is_single(system):  # which refuses a small pivot, and so can be quicker where none is expected
        inverse = sweep(system, _SMALLEST_SINGLE_PIVOT * is_singular, is_singular)
    else:
        inverse = sweep(system, _SMALLEST_PIVOT, True)
    # The top block of the inverse times `top` projects onto the free directions, so its trace counts them.
    free = ~(xp.vdot(inverse[:size, :size], top) < 0.5)
    right = xp.pad(-scales * linear, (0, limits))
    solution = solve_by_inverse(system, inverse, right)
    if is_single(system):  # a pivot that it took for round-off leaves about its square root here, if it was real
        left = xp.where(xp.any(inverse != 0, axis=0), 0.0, system @ solution - right)
        is_solved = xp.max(xp.abs(left)) <= _MOST_LEFT * xp.max(xp.abs(right))
        return xp.where(is_solved, free * scales * solution[:size], xp.nan), free
    return xp.where(free, scales * solution[:size], 0.0), free
