"""The derivatives of the NumPy functions that `tape.py` knows.

A rule takes plain arrays, and returns a function from the result's cotangent to an operand's. That function holds only
the arrays that it needs.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Pull = Callable[[np.ndarray], Any]


def summed_to(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Undo broadcasting."""
    extra = values.ndim - len(shape)
    axes = (*range(extra), *(extra + axis for axis, size in enumerate(shape) if size == 1))
    return np.add.reduce(values, axes).reshape(shape)


def _same(cotangent: np.ndarray) -> np.ndarray:
    return cotangent


def _times(slope: Any) -> Pull:
    return lambda cotangent: cotangent * slope


def _over(bottom: Any) -> Pull:
    return lambda cotangent: cotangent / bottom


def _only(chosen: Any) -> Pull:
    return lambda cotangent: np.where(chosen, cotangent, 0.0)


def _left_of_product(_: Any, left: np.ndarray, right: np.ndarray) -> Pull:
    return lambda cotangent: np.multiply.outer(cotangent, right) if right.ndim == 1 else cotangent @ right.T


def _right_of_product(_: Any, left: np.ndarray, right: np.ndarray) -> Pull:
    return lambda cotangent: np.multiply.outer(left, cotangent) if left.ndim == 1 else left.T @ cotangent


ELEMENTWISE: dict[str, tuple[Any, ...]] = {
    "add": (lambda *_: _same, lambda *_: _same),
    "subtract": (lambda *_: _same, lambda *_: np.negative),
    "negative": (lambda *_: np.negative,),
    "multiply": (lambda _, a, b: _times(b), lambda _, a, b: _times(a)),
    "divide": (lambda _, a, b: _over(b), lambda result, a, b: lambda cotangent: -cotangent * result / b),
    "power": (lambda _, a, b: _times(b * a ** (b - 1)), None),
    "sqrt": (lambda result, a: _over(2 * result),),
    "exp": (lambda result, a: _times(result),),
    "expm1": (lambda result, a: _times(result + 1),),
    "log": (lambda _, a: _over(a),),
    "log1p": (lambda _, a: _over(1 + a),),
    "absolute": (lambda _, a: _times(np.where(a < 0, -1.0, 1.0)),),
    "minimum": (lambda _, a, b: _only(a <= b), lambda _, a, b: _only(a > b)),
    "maximum": (lambda _, a, b: _only(a >= b), lambda _, a, b: _only(a < b)),
    "expit": (lambda result, a: _times(result * (1 - result)),),
    "ndtr": (lambda _, a: _times(np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi)),),
    "matmul": (_left_of_product, _right_of_product),
}
"""For each of NumPy's and SciPy's ufuncs, each operand's rule, which takes the result and then the operands."""


def _sum(values: np.ndarray, axis: int | None = None, keepdims: bool = False) -> list[Pull]:
    shape, is_aligned = values.shape, axis is None or keepdims
    return [lambda cotangent: np.broadcast_to(cotangent if is_aligned else np.expand_dims(cotangent, axis or 0), shape)]


def _cumsum(values: np.ndarray, axis: int) -> list[Pull]:
    return [lambda cotangent: np.flip(np.cumsum(np.flip(cotangent, axis), axis), axis)]


def _piece(place: int | slice, axis: int) -> Pull:
    """Most outputs depend on few of the pieces, and a None spares all the steps that made one."""

    def pull(cotangent: np.ndarray) -> np.ndarray | None:
        piece = cotangent[(*[slice(None)] * (axis % cotangent.ndim), place)]
        return piece if piece.any() else None

    return pull


def _concatenate(pieces: Sequence[np.ndarray], axis: int = 0) -> list[Pull]:
    ends = np.cumsum([np.shape(piece)[axis] for piece in pieces])
    return [_piece(slice(start, end), axis) for start, end in zip([0, *ends], ends, strict=False)]


BY_ARGUMENT: dict[Any, Callable[..., Sequence[Any]]] = {
    np.where: lambda chosen, *_: [None, _only(chosen), _only(np.logical_not(chosen))],
    np.sum: _sum,
    np.cumsum: _cumsum,
    np.stack: lambda pieces, axis=0: [_piece(place, axis) for place in range(len(pieces))],
    np.concatenate: _concatenate,
    np.moveaxis: lambda _, source, to: [lambda cotangent: np.moveaxis(cotangent, to, source)],
}
"""A rule that takes the function's own arguments, and gives a pull for each of them, or for each piece of the first."""

REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.clip: lambda values, low, high: np.minimum(np.maximum(values, low), high),
    np.outer: lambda left, right: left[:, None] * right,
    np.vdot: lambda left, right: np.sum(left * right),
    np.append: lambda first, second: np.concatenate([_flat(first), _flat(second)]),
    np.max: lambda values: values.ravel()[np.argmax(values.value)],
    np.split: lambda values, cuts: [values[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)],
}


def _flat(values: Any) -> Any:
    return values.ravel() if hasattr(values, "ravel") else np.ravel(values)


REARRANGING = {np.pad, np.block, np.hstack, np.vstack, np.column_stack, np.diagonal}
HAS_NO_SLOPE = {np.zeros_like, np.ones_like, np.ndim, np.shape}
