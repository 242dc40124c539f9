"""Design matrices, and their weighted sums and Gram matrices."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from padjax._engine.arrays import Array, constant, is_eager, xp
from padjax._engine.linalg import orthonormalise
from padjax._engine.types import Both

_BLOCK_ENTRIES = 2**17  # one megabyte, which stays in a core's cache
_MOST_PRODUCTS = 2**25  # 256 MB
_MOST_TRANSPOSED = 2**23  # entries; XLA keeps a transposed copy, which is quicker but doubles the memory
_ALIGNMENT = 64  # bytes; on a CPU, JAX uses an array that starts on such a boundary without copying it
_TILE = 16


def sum_blocks(function: Callable[..., Any], values: Array, *others: Array) -> Any:
    """The sum of `function` over blocks of rows, so that its temporaries do not grow with the data."""
    rows, width = values.shape
    size = max(256, _BLOCK_ENTRIES // max(width, 1))
    arrays = (values, *others)
    if rows <= 4 * size:
        return function(*arrays)
    if is_eager():
        sums = (function(*(array[start : start + size] for array in arrays)) for start in range(0, rows, size))
        return functools.reduce(lambda total, part: jax.tree.map(np.add, total, part), sums)

    @jax.checkpoint
    def block(start: Array) -> Any:
        return function(*(lax.dynamic_slice_in_dim(array, start, size) for array in arrays))

    def add(total: Any, start: Array) -> tuple[Any, None]:
        return jax.tree.map(xp.add, total, block(start)), None

    whole = rows - rows % size
    return lax.scan(add, function(*(array[whole:] for array in arrays)), xp.arange(0, whole, size))[0]


def padded(array: np.ndarray, *shape: int) -> np.ndarray:
    """The array with zeros added to reach `shape`. A row of weight 0 and a column of zeros change no estimate."""
    if array.shape == shape:
        return array
    size = math.prod(shape) * array.itemsize
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    result = memory[start : start + size].view(array.dtype).reshape(shape)
    result[tuple(map(slice, array.shape))] = array
    return result


def padded_rows(pair: Both[Array], rows: Both[int]) -> Both[Array]:
    return Both(*(values if values is None else padded(values, n) for values, n in zip(pair, rows, strict=True)))


def _gram(values: Array, weights: Array) -> Array:
    return sum_blocks(lambda block, weight: (block * weight[:, None]).T @ block, values, weights)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Columns:
    """A matrix of shape (rows, k), and optionally the product of each pair of its columns."""

    values: Array
    products: Array | None = None

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def __matmul__(self, coefficients: Array) -> Array:
        if self.values.size > _MOST_TRANSPOSED and not is_eager():
            return xp.tensordot(coefficients, self.values, (-1, 1))
        # In this order `vmap` puts the batch first, as it is in the weights, so nothing needs transposing.
        return coefficients @ self.values.T

    def total(self, weights: Array) -> Array:
        """Σ w x, shape (k,)."""
        return weights @ self.values

    def gram(self, weights: Array) -> Array:
        """Σ w x x', shape (k, k)."""
        if self.products is None:
            return _gram(self.values, weights)
        upper = np.triu_indices(self.width)
        place = np.zeros((self.width, self.width), np.int32)
        place[upper] = place.T[upper] = np.arange(len(upper[0]))
        return (self.products @ weights)[place]

    def squares(self, matrix: Array) -> Array:
        """x' · matrix · x for each row."""
        if not is_eager():
            return xp.sum((self.values @ matrix) * self.values, axis=1)
        blocks = np.array_split(self.values, 1 + self.values.size // _BLOCK_ENTRIES)
        return np.concatenate([np.einsum("ij,ij->i", block @ matrix, block) for block in blocks])

    def padded(self, rows: int, width: int) -> "Columns":
        return Columns(padded(self.values, rows, width))

    def with_products(self) -> "Columns":
        """The same columns, ready for many sets of weights: a batch's Gram matrices become one matrix product."""
        left, right = np.triu_indices(self.width)
        if self.products is not None or len(left) * len(self.values) > _MOST_PRODUCTS:
            return self
        # A CPU multiplies by 16 columns sooner than by 10, so repeat some to fill its last tile.
        left, right = (np.resize(side, len(side) + -len(side) % _TILE) for side in (left, right))
        return Columns(self.values, self.values.T[left] * self.values.T[right])


@dataclasses.dataclass(frozen=True)
class Leading:
    """The first columns of a wider matrix. Where the wider one's sums are needed anyway, XLA computes them once."""

    own: Columns
    wide: Columns

    def __matmul__(self, coefficients: Array) -> Array:
        return self.own @ coefficients

    def total(self, weights: Array) -> Array:
        return self.wide.total(weights)[: self.own.width]

    def gram(self, weights: Array) -> Array:
        return self.wide.gram(weights)[: self.own.width, : self.own.width]


@dataclasses.dataclass(frozen=True)
class Masked:
    """A matrix with some of its columns switched off."""

    columns: Columns
    mask: Array  # 1 or 0 for each column

    @property
    def width(self) -> int:
        return self.columns.width

    def __matmul__(self, coefficients: Array) -> Array:
        return self.columns @ (coefficients * self.mask)

    def total(self, weights: Array) -> Array:
        return self.columns.total(weights) * self.mask

    def gram(self, weights: Array) -> Array:
        return self.columns.gram(weights) * self.mask * self.mask[:, None]

    def squares(self, matrix: Array) -> Array:
        return self.columns.squares(matrix * self.mask * self.mask[:, None])


@dataclasses.dataclass(frozen=True)
class Extended:
    """Fixed columns, then one more that changes from replicate to replicate."""

    fixed: Columns
    last: Array

    def __matmul__(self, coefficients: Array) -> Array:
        return self.fixed @ coefficients[:-1] + self.last * coefficients[-1]

    def total(self, weights: Array) -> Array:
        return xp.append(self.fixed.total(weights), xp.sum(weights * self.last))

    def gram(self, weights: Array) -> Array:
        border = self.total(weights * self.last)
        return xp.vstack([xp.hstack([self.fixed.gram(weights), border[:-1, None]]), border])


def pooled_moments(values: Both[Array], shares: Both[Array]) -> tuple[Array, Array]:
    """Each column's mean and reciprocal SD under row shares that sum to 1 over both samples. Constants get 0."""
    mean = shares.source @ values.source + shares.target @ values.target
    variance = sum(
        sum_blocks(lambda block, share: share @ (block - mean) ** 2, rows, weights)
        for rows, weights in zip(values, shares, strict=True)
    )
    varies = variance > (1e-13 * mean) ** 2
    return mean, xp.where(varies, 1 / xp.sqrt(xp.where(varies, variance, 1.0)), 0.0)


def whiten(blocks: Sequence[Both[Array]], shares: Both[Array]) -> Both[Columns]:
    """An intercept, then each block's columns made orthonormal within the block. Dependent columns become 0.

    Every estimator depends on a block only through its span. So the change of coordinates needs no derivative, and
    it frees every later tolerance from the covariates' units.
    """
    values = Both(*(xp.hstack(parts) for parts in zip(*blocks, strict=True)))
    shares = constant(shares)
    mean, scale = pooled_moments(constant(values), shares)
    standard = values.map(lambda rows: (rows - mean) * scale)
    correlation = sum(_gram(constant(rows), weights) for rows, weights in zip(standard, shares, strict=True))
    block = np.repeat(np.arange(len(blocks)), [part.source.shape[1] for part in blocks])
    rotation = orthonormalise(xp.where(block[:, None] == block, correlation, 0.0))
    return standard.map(lambda rows: Columns(xp.hstack([xp.ones((len(rows), 1)), rows @ rotation])))
