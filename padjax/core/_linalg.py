"""Rank-revealing linear algebra on small symmetric matrices.

Nothing here calls LAPACK: jax 0.10.2 can deadlock on CPU when one program holds two batched LAPACK calls, and the
derivatives of `eigh`, `svd` and `lstsq` are NaN at repeated values.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

# A column this small beside the largest may be rounding error, so scaling must not blow it up to size 1.
_SMALLEST_SCALED = 1e-4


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


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def sweep(matrix: Array, tolerance: float) -> Array:
    """Invert a symmetric matrix with entries of size 1 by Gauss-Jordan steps, skipping pivots below `tolerance`.

    A skipped column depends on earlier ones. Its row and column of the result are 0, which makes the result a
    generalised inverse.
    """
    index = jnp.arange(matrix.shape[0])

    def pivot(swept: Array, at: Array | int) -> tuple[Array, Array]:
        row = _entry(swept, at)
        size = _entry(row, at)
        # Taking 1 from the pivot turns the whole step into one rank-one update, and leaves 2 on the diagonal.
        row = row - (index == at)
        return row, row * jnp.where(jnp.abs(size) <= tolerance, 0.0, 1 / size)

    def step(at: Array, carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        swept, kept, row, scaled = carry
        kept = jnp.where(index == at, jnp.abs(row + 1) > tolerance, kept)
        swept = swept - row[:, None] * scaled
        # Carrying the next pivot lets XLA update the matrix in place, which is five times faster.
        return swept, kept, *pivot(swept, at + 1)

    swept, kept, _, _ = lax.fori_loop(0, len(index), step, (matrix, index < 0, *pivot(matrix, 0)))
    return jnp.where(kept[:, None] & kept, 2.0 * (index[:, None] == index) - swept, 0.0)


@sweep.defjvp
def _sweep_jvp(tolerance: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = sweep(primals[0], tolerance)
    return result, -result @ tangents[0] @ result


@functools.partial(jax.jit, static_argnums=1)
def invert(matrix: Array, tolerance: float = 1e-13) -> Array:
    """A generalised inverse of a semidefinite matrix of either sign. Its diagonal is 0 at dependent columns."""
    scales = column_scales(jnp.diagonal(matrix))
    scales = scales[:, None] * scales
    return sweep(matrix * scales, tolerance) * scales


def orthonormalise(correlation: Array, tolerance: float = 1e-12) -> Array:
    """The upper triangular T with T' · correlation · T = I, by Gram-Schmidt. Dependent columns of T are 0."""
    index = jnp.arange(correlation.shape[0])

    def step(at: Array, rows: Array) -> Array:
        row = _entry(rows, at)
        overlaps = rows @ (correlation @ row)
        size = _entry(overlaps, at)
        scale = jnp.where(size > tolerance, lax.rsqrt(size), 0.0)
        later = jnp.where(index > at, overlaps * scale**2, 0.0)
        return jnp.where((index == at)[:, None], row * scale, rows - later[:, None] * row)

    identity = jnp.eye(len(index))
    return lax.fori_loop(0, len(index), step, identity).T if len(index) else identity
