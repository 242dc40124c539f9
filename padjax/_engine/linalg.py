"""Rank-revealing linear algebra on small symmetric matrices.

No JAX program here calls LAPACK: jax 0.10.2 can deadlock on CPU when one program holds two batched LAPACK calls, and
the derivatives of `eigh`, `svd` and `lstsq` are NaN at repeated values.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, change, constant, entry, is_eager, is_single, jitted, repeat, with_entries, xp
from padjax._engine.tape import is_recording

# A column this small beside the largest may be rounding error, so scaling must not blow it up to size 1.
_SMALLEST_SCALED = 1e-4
_ROUNDING = 1e-14  # in an entry of size 1 that was summed over many rows
_SOUND_PIVOT = 1e-6
_SINGLE_ROUNDING, _SINGLE_MARGIN = 1e-6, 30


def divide(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and 0 with a finite derivative where bottom is 0."""
    is_some = bottom != 0
    return xp.where(is_some, top / xp.where(is_some, bottom, 1.0), 0.0)


def column_scales(squares: Array) -> Array:
    """Factors that bring columns with these squared sizes to size 1. They cancel, so they carry no derivative."""
    squares = xp.abs(constant(squares))
    squares = xp.maximum(squares, _SMALLEST_SCALED * xp.max(squares, initial=0.0))
    return divide(1.0, xp.sqrt(squares))


def _stands_out(pivot: Array, row: Array, tolerance: float) -> Array:
    """Whether a column is independent of those before it. `row` holds its coefficients on them.

    Rounding error in a pivot grows with the square of those coefficients, so no fixed tolerance can tell alone.
    """
    return ~(xp.abs(pivot) <= xp.maximum(tolerance, _ROUNDING * xp.sum(row**2)))


def _sure_pivot(pivot: Array, row: Array, tolerance: float) -> Array:
    """In single precision: 0 if it is round-off, and NaN if it is too near that to tell."""
    rounding = _SINGLE_ROUNDING * xp.maximum(xp.sum(row**2), 1.0)
    is_zero = xp.abs(pivot) <= xp.maximum(rounding, tolerance)
    return xp.where(is_zero, 0.0, xp.where(xp.abs(pivot) > _SINGLE_MARGIN * rounding, pivot, xp.nan))


class _Sweep(NamedTuple):
    swept: Array
    kept: Array
    sizes: Array  # the diagonal, and 0 where a column has had its turn
    row: Array  # with `scaled`, the next rank-one update
    scaled: Array


def sweep(matrix: Array, tolerance: float, largest_first: bool) -> Array:
    """Invert a symmetric matrix with entries of size 1 by Gauss-Jordan steps, skipping pivots below `tolerance`.

    A skipped column depends on those taken before it. Its row and column of the result are 0, which makes the result
    a generalised inverse. Columns are taken in order, or `largest_first`, which is slower but never keeps a nearly
    dependent column in place of a sound one.
    """
    if not is_eager():
        return _differentiable_sweep(matrix, tolerance, largest_first)
    return _inverse_of(matrix, _eliminate(constant(matrix), tolerance, largest_first))


def _inverse_of(matrix: Array, inverse: np.ndarray) -> Array:
    """The inverse, with its derivative if a tape is recording."""
    return inverse - inverse @ change(matrix) @ inverse if is_recording() else inverse


def _eliminate(matrix: Array, tolerance: float, largest_first: bool) -> Array:
    index = xp.arange(matrix.shape[0])

    def choose(swept: Array, kept: Array, sizes: Array, turn: Array | int) -> _Sweep:
        at = xp.argmax(xp.where(kept, -1.0, xp.abs(sizes))) if largest_first else xp.minimum(turn, len(index) - 1)
        row = entry(swept, at)
        pivot = _sure_pivot(entry(row, at), row, tolerance) if is_single(row) else entry(row, at)
        used = _stands_out(pivot, row, tolerance) & (turn < len(index))
        # Taking 1 from the pivot turns the whole step into one rank-one update, and leaves 2 on the diagonal.
        row = row - (index == at)
        scaled = row * xp.where(used, 1 / pivot, 0.0)
        if largest_first:
            sizes = xp.where(index == at, 0.0, sizes - row * scaled)
        return _Sweep(swept, kept | (used & (index == at)), sizes, row, scaled)

    def step(turn: Array, last: _Sweep) -> _Sweep:
        # Carrying the next pivot lets XLA update the matrix in place, which is five times faster.
        return choose(last.swept - last.row[:, None] * last.scaled, last.kept, last.sizes, turn + 1)

    swept, kept, *_ = repeat(len(index), step, choose(matrix, index < 0, xp.diagonal(matrix), 0))
    return xp.where(kept[:, None] & kept, 2.0 * (index[:, None] == index) - swept, 0.0)


_differentiable_sweep = jax.custom_jvp(_eliminate, nondiff_argnums=(1, 2))


@_differentiable_sweep.defjvp
def _sweep_jvp(
    tolerance: float, largest_first: bool, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    result = sweep(primals[0], tolerance, largest_first)
    return result, -result @ tangents[0] @ result


def _invert_by_lapack(matrix: np.ndarray) -> np.ndarray | None:
    """The inverse where no pivot is near vanishing, so that `sweep` would skip only the columns of zeros."""
    is_used = matrix.diagonal() != 0
    used: Any = ... if is_used.all() else np.ix_(is_used, is_used)
    try:
        pivots = np.linalg.cholesky(part := matrix[used]).diagonal() ** 2
    except np.linalg.LinAlgError:
        return None
    return with_entries(np.zeros(matrix.shape), used, np.linalg.inv(part)) if (pivots > _SOUND_PIVOT).all() else None


@functools.partial(jitted, static_argnums=(1,))
def invert(matrix: Array, tolerance: float = 1e-13) -> Array:
    """A generalised inverse of a semidefinite matrix of either sign. Its diagonal is 0 at dependent columns."""
    if is_eager() and matrix.shape == (1, 1):
        return divide(1.0, matrix)
    scales = column_scales(xp.diagonal(matrix))
    scales = scales[:, None] * scales
    matrix = matrix * scales
    inverse = _invert_by_lapack(constant(matrix)) if is_eager() else None
    return (sweep(matrix, tolerance, False) if inverse is None else _inverse_of(matrix, inverse)) * scales


def solve_by_inverse(matrix: Array, inverse: Array, right: Array) -> Array:
    """`inverse @ right`, with a derivative that goes through the solution and not through the inverse.

    The inverse's own derivative multiplies round-off by the condition number twice, which under separation is 10²⁰.
    """
    if not is_eager():
        return _differentiable_solve(matrix, inverse, right)
    if not is_recording():
        return inverse @ right
    return constant(inverse) @ (right - change(matrix) @ (constant(inverse) @ constant(right)))


@jax.custom_jvp
def _differentiable_solve(matrix: Array, inverse: Array, right: Array) -> Array:
    return inverse @ right


@_differentiable_solve.defjvp
def _solve_jvp(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    solution, (by_matrix, _, by_right) = _differentiable_solve(*primals), tangents
    return solution, primals[1] @ (by_right - by_matrix @ solution)


def orthonormalise(correlation: Array, tolerance: float = 1e-12) -> Array:
    """The upper triangular T with T' · correlation · T = I, by Gram-Schmidt. Dependent columns of T are 0."""
    index = xp.arange(correlation.shape[0])

    def step(at: Array, rows: Array) -> Array:
        row = entry(rows, at)
        overlaps = rows @ (correlation @ row)
        size = entry(overlaps, at)
        scale = xp.where((size > 0) & _stands_out(size, row, tolerance), 1 / xp.sqrt(size), 0.0)
        later = xp.where(index > at, overlaps * scale**2, 0.0)
        return xp.where((index == at)[:, None], row * scale, rows - later[:, None] * row)

    identity = xp.eye(len(index))
    return repeat(len(index), step, identity).T if len(index) else identity
