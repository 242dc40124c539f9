"""The inverse of a small matrix that need not be symmetric, with no call to LAPACK."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from padjax._engine.arrays import Array, is_single

_SMALLEST_PIVOT = 1e-12  # once the entries have size 1; a sum over a million rows is rounded to a tenth of this
_SMALLEST_SINGLE_PIVOT = 1e-5
_BALANCING_TURNS = 8


class Inverse(NamedTuple):
    """Of a singular matrix, it solves the equations that are independent and leaves the other unknowns at 0."""

    matrix: Array
    is_regular: Array


def _balanced(matrix: Array) -> tuple[Array, Array]:
    """Ruiz's factors for the rows and the columns, which bring each one's largest entry near 1 whatever its units."""

    def turn(_: Array, factors: tuple[Array, Array]) -> tuple[Array, Array]:
        sizes = jnp.abs(factors[0][:, None] * matrix * factors[1])
        rows, columns = (jnp.where(largest > 0, largest, 1.0) ** -0.5 for largest in (sizes.max(1), sizes.max(0)))
        return factors[0] * rows, factors[1] * columns

    return lax.fori_loop(0, _BALANCING_TURNS, turn, (jnp.ones(len(matrix)),) * 2)


@jax.custom_jvp
def _eliminate(matrix: Array) -> tuple[Array, Array]:
    """Gauss-Jordan steps with complete pivoting. Returns the inverse and the rank."""
    size, (rows, columns) = len(matrix), _balanced(matrix)
    index = jnp.arange(size)

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, pivots = state
        free = jnp.abs(table[:, :size]) * (1 - pivots.sum(1))[:, None] * (1 - pivots.sum(0))
        row, column = jnp.divmod(jnp.argmax(free), size)
        is_used = free.max() > (_SMALLEST_SINGLE_PIVOT if is_single(matrix) else _SMALLEST_PIVOT)
        scaled = jnp.where(is_used, table[row] / table[row, column], 0.0)
        is_row = is_used & (index == row)[:, None]
        return jnp.where(is_row, scaled, table - table[:, column, None] * scaled), pivots + is_row * (index == column)

    start = jnp.hstack([rows[:, None] * matrix * columns, jnp.eye(size)]), jnp.zeros((size, size))
    table, pivots = lax.fori_loop(0, size, step, start)
    return columns[:, None] * (pivots.T @ table[:, size:]) * rows, pivots.sum()


@_eliminate.defjvp
def _eliminate_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverse, rank = _eliminate(*primals)
    return (inverse, rank), (-inverse @ tangents[0] @ inverse, jnp.zeros_like(rank))


@jax.jit
def invert_any(matrix: Array) -> Inverse:
    inverse, rank = _eliminate(matrix)
    return Inverse(inverse, rank == len(matrix))
