"""From a frame's covariates to the working models' columns and the built-in bases."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import interpolate, linalg

_KNOTS = np.array([0.05, 0.275, 0.5, 0.725, 0.95])


def standardised(covariates: pd.DataFrame, weights: np.ndarray) -> np.ndarray:
    """Text becomes indicators. No estimate depends on a column's origin or scale."""
    values = pd.get_dummies(covariates, drop_first=True).to_numpy(float)
    values = values[:, np.ptp(values, axis=0) > 0]  # trimming can leave an indicator with one value
    centred = values - np.average(values, axis=0, weights=weights)
    return centred / np.sqrt(np.average(centred**2, axis=0, weights=weights))


def with_intercept(columns: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(columns)), columns])


def _many_valued(columns: np.ndarray) -> list[np.ndarray]:
    return [z for z in columns.T if len(np.unique(z)) > 2]


def _standard(columns: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    return [term for z in _many_valued(columns) for term in (np.exp(-0.3 * z), np.abs(z), z**2)]


def _quadratic(columns: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    return [one * other for one, other in itertools.combinations_with_replacement(columns.T, 2)]


def _natural_splines(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The natural cubic splines that are 1 at one knot and 0 at the others, continued as lines beyond the ends."""
    order = np.argsort(z)
    share_below = np.cumsum(weights[order]) / weights.sum()
    knots = np.unique(z[order][np.searchsorted(share_below + 1e-9, _KNOTS)])
    splines = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(z, knots[0], knots[-1])
    return splines(inside) + splines(inside, 1) * (z - inside)[:, None]


def _spline(columns: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    return [_natural_splines(z, weights) for z in _many_valued(columns)]


BASES: dict[str, Callable[[np.ndarray, np.ndarray], list[np.ndarray]]] = {
    "standard": _standard,
    "quadratic": _quadratic,
    "spline": _spline,
}


def basis(kind: str, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Φ in orthonormal coordinates. Only its span, up to a constant, matters to an estimate."""
    terms = np.column_stack([columns, *BASES[kind](columns, weights)])
    return linalg.orth(terms - terms.mean(axis=0), rcond=1e-9) * np.sqrt(len(terms))
