"""Rank-revealing linear algebra on small symmetric matrices.

Nothing here calls LAPACK: jax 0.10.2 can deadlock on CPU when one program holds two batched LAPACK calls, and the
derivatives of `eigh`, `svd` and `lstsq` are NaN at repeated values.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

# A column this small beside the largest may be rounding error, so scaling must not blow it up to size 1.
_SMALLEST_SCALED = 1e-4
_ROUNDING = 1e-14  # in an entry of size 1 that was summed over many rows


def divide(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and 0 with a finite derivative where bottom is 0."""
    return jnp.where(bottom != 0, top / jnp.where(bottom != 0, bottom, 1.0), 0.0)


def column_scales(squares: Array) -> Array:
    """Factors that bring columns with these squared sizes to size 1. They cancel, so they carry no derivative."""
    squares = jnp.abs(lax.stop_gradient(squares))
    squares = jnp.maximum(squares, _SMALLEST_SCALED * jnp.max(squares, initial=0.0))
    return jnp.where(squares > 0, lax.rsqrt(squares), 0.0)


def _entry(array: Array, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _stands_out(pivot: Array, row: Array, tolerance: float) -> Array:
    """Whether a column is independent of those before it. `row` holds its coefficients on them.

    Rounding error in a pivot grows with the square of those coefficients, so no fixed tolerance can tell alone.
    """
    return ~(jnp.abs(pivot) <= jnp.maximum(tolerance, _ROUNDING * jnp.sum(row**2)))


class _Sweep(NamedTuple):
    swept: Array
    kept: Array
    sizes: Array  # the diagonal, and 0 where a column has had its turn
    row: Array  # with `scaled`, the next rank-one update
    scaled: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def sweep(matrix: Array, tolerance: float, largest_first: bool) -> Array:
    """Invert a symmetric matrix with entries of size 1 by Gauss-Jordan steps, skipping pivots below `tolerance`.

    A skipped column depends on those taken before it. Its row and column of the result are 0, which makes the result
    a generalised inverse. Columns are taken in order, or `largest_first`, which is slower but never keeps a nearly
    dependent column in place of a sound one.
    """
    index = jnp.arange(matrix.shape[0])

    def choose(swept: Array, kept: Array, sizes: Array, turn: Array | int) -> _Sweep:
        at = jnp.argmax(jnp.where(kept, -1.0, jnp.abs(sizes))) if largest_first else turn
        row = _entry(swept, at)
        pivot = _entry(row, at)
        used = _stands_out(pivot, row, tolerance) & (turn < len(index))
        # Taking 1 from the pivot turns the whole step into one rank-one update, and leaves 2 on the diagonal.
        row = row - (index == at)
        scaled = row * jnp.where(used, 1 / pivot, 0.0)
        if largest_first:
            sizes = jnp.where(index == at, 0.0, sizes - row * scaled)
        return _Sweep(swept, kept | (used & (index == at)), sizes, row, scaled)

    def step(turn: Array, last: _Sweep) -> _Sweep:
        # Carrying the next pivot lets XLA update the matrix in place, which is five times faster.
        return choose(last.swept - last.row[:, None] * last.scaled, last.kept, last.sizes, turn + 1)

    swept, kept, *_ = lax.fori_loop(0, len(index), step, choose(matrix, index < 0, jnp.diagonal(matrix), 0))
    return jnp.where(kept[:, None] & kept, 2.0 * (index[:, None] == index) - swept, 0.0)


@sweep.defjvp
def _sweep_jvp(
    tolerance: float, largest_first: bool, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    result = sweep(primals[0], tolerance, largest_first)
    return result, -result @ tangents[0] @ result


@functools.partial(jax.jit, static_argnums=1)
def invert(matrix: Array, tolerance: float = 1e-13) -> Array:
    """A generalised inverse of a semidefinite matrix of either sign. Its diagonal is 0 at dependent columns."""
    scales = column_scales(jnp.diagonal(matrix))
    scales = scales[:, None] * scales
    return sweep(matrix * scales, tolerance, False) * scales


def orthonormalise(correlation: Array, tolerance: float = 1e-12) -> Array:
    """The upper triangular T with T' · correlation · T = I, by Gram-Schmidt. Dependent columns of T are 0."""
    index = jnp.arange(correlation.shape[0])

    def step(at: Array, rows: Array) -> Array:
        row = _entry(rows, at)
        overlaps = rows @ (correlation @ row)
        size = _entry(overlaps, at)
        scale = jnp.where((size > 0) & _stands_out(size, row, tolerance), lax.rsqrt(size), 0.0)
        later = jnp.where(index > at, overlaps * scale**2, 0.0)
        return jnp.where((index == at)[:, None], row * scale, rows - later[:, None] * row)

    identity = jnp.eye(len(index))
    return lax.fori_loop(0, len(index), step, identity).T if len(index) else identity
