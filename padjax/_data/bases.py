"""The built-in bases Φ. Each is the covariates and the further columns made here."""

import itertools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from padjax._data.design import DesignMatrix, checked_finite
from padjax._data.limits import MOST_BASIS_COLUMNS, check_size
from padjax._errors import InputError

# Harrell's choice for five knots, from Regression Modeling Strategies.
_KNOT_QUANTILES = (0.05, 0.275, 0.5, 0.725, 0.95)


def is_zero_one(y: np.ndarray) -> bool:
    return bool(np.all((y == 0) | (y == 1)))


def has_many_values(column: np.ndarray) -> bool:
    return bool(np.any((column > column.min()) & (column < column.max())))


def standardise(column: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = column - np.average(column, weights=weights)
    return centred / np.sqrt(np.average(centred**2, weights=weights))


def _natural_spline(z: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """The truncated-power columns of a natural cubic spline, beyond its linear term."""
    # The nudge keeps rounding in the weights' scale from moving a knot that falls exactly on a row.
    quantiles = np.array(_KNOT_QUANTILES) - 1e-9
    knots = np.unique(np.quantile(z, quantiles, weights=weights, method="inverted_cdf"))
    if len(knots) < 3:  # most rows share one value
        knots = np.unique(np.quantile(np.unique(z), quantiles, method="inverted_cdf"))
    last = np.maximum(z - knots[-1], 0) ** 3
    pieces = [(np.maximum(z - knot, 0) ** 3 - last) / (knots[-1] - knot) for knot in knots[:-1]]
    return [piece - pieces[-1] for piece in pieces[:-1]]


def extra_columns(kind: str, design: DesignMatrix, weights: np.ndarray) -> DesignMatrix:
    """The columns that the basis `kind` adds to the covariates."""
    rows, p = len(weights), design.width
    many = [at for at in range(p) if has_many_values(design.values[:, at])]
    added = len(many) + p * (p - 1) // 2 if kind == "quadratic" else 3 * len(many)
    check_size("basis", rows, p + added, MOST_BASIS_COLUMNS)
    z = [standardise(column, weights) for column in design.values.T]
    columns = []
    for at in many:
        name, source = design.names[at], design.sources[at]
        if kind == "standard":
            columns += [(np.exp(-0.3 * z[at]), f"exp(-0.3 {name})", source), (np.abs(z[at]), f"|{name}|", source)]
        if kind == "spline":
            pieces = enumerate(_natural_spline(z[at], weights), 1)
            columns += [(piece, f"{name} spline {number}", source) for number, piece in pieces]
        else:
            columns.append((z[at] ** 2, f"{name}²", source))
    if kind == "quadratic":
        for one, other in itertools.combinations(range(p), 2):
            name = f"{design.names[one]} × {design.names[other]}"
            columns.append((z[one] * z[other], name, design.sources[one] | design.sources[other]))
    return checked_finite(DesignMatrix.of(columns, rows), "basis")


def from_function(function: Callable[[pd.DataFrame], Any], frame: pd.DataFrame) -> DesignMatrix:
    """A user's basis, called once on the covariates of every row in use."""
    result = function(frame.copy())
    try:
        values = np.asarray(result, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The basis function must return numbers: {error}") from error
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != len(frame) or not values.shape[1]:
        raise InputError(f"The basis function returned shape {values.shape}. It must be ({len(frame)}, columns).")
    check_size("basis", len(values), values.shape[1], MOST_BASIS_COLUMNS)
    names = getattr(result, "columns", [f"basis {number + 1}" for number in range(values.shape[1])])
    source: frozenset[Hashable] = frozenset(frame.columns)
    return checked_finite(DesignMatrix(values, tuple(map(str, names)), (source,) * values.shape[1]), "basis")
