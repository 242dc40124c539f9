"""Projection pursuit: a sum of covariates along which the outcome bends.

A function of such an index would take dozens of products of single covariates, and takes a few atoms of the index.
"""

import math

import numpy as np

from padjax import _tuning
from padjax._search.atoms import Kind, Term
from padjax._search.canonical import Feature, IndexPart, standardised
from padjax._search.stepwise import Stepwise

_BENDS = np.array(_tuning.INDEX_BENDS)[:, None]


def find_index(search: Stepwise) -> Feature | None:
    """The index whose curve best fits the search's residuals, if it gains much more than chance could."""
    dictionary, fit = search.dictionary, search.fit
    used = {atom.feature for term in search.terms for atom in term}
    chosen = set(search.terms)
    lines = [line for line in dictionary.lines if line[0].kind == Kind.LINE or line in chosen]
    lines = sorted(lines, key=lambda line: (line[0].feature not in used, line[0].kind))[: _tuning.MOST_INDEX_PARTS]
    if len(lines) < 2 or len(fit.score) < _tuning.LEAST_INDEX_ROWS:
        return None
    z = dictionary.columns(lines)
    scales = np.where(np.ptp(z, axis=1) > 0, z.std(axis=1), 1)
    z /= scales[:, None]
    z -= (z @ fit.curvature / fit.curvature.sum())[:, None]
    pursuit = _Pursuit(search, z)
    # Odd curves show in the outcome's slope, and even ones in the residuals' curvature.
    slope = np.linalg.lstsq((z * fit.curvature) @ z.T, z @ (fit.curvature * (fit.coefficients @ search.fit.design)))[0]
    clipped = np.clip(z, -3, 3)
    axes = np.linalg.eigh((clipped * fit.score) @ clipped.T)[1]
    starts = [start for start in (slope, axes[:, 0], axes[:, -1]) if np.ptp(start @ z) > 0]
    if not starts:
        return None
    gain, direction, _ = max((pursuit.step(start) for start in starts), key=lambda found: round(found[0], 4))
    if gain < 2 * len(_BENDS):
        return None
    for _ in range(_tuning.INDEX_STEPS):
        gain, direction, evidence = pursuit.step(direction)
    parts = np.flatnonzero(evidence > _tuning.INDEX_PART_PENALTY)
    if len(parts) < 2 or gain < 2 * len(_BENDS) + len(parts) * math.log(len(fit.score)) / 2 + len(lines):
        return None
    return _index(search, [lines[part] for part in parts], direction[parts] / scales[parts])


def linear_index(search: Stepwise) -> Feature | None:
    """The predictor of a search that has chosen lines only, cut down to its strongest ones."""
    strong = min(np.count_nonzero(search.worth > _tuning.LEAST_INDEX_WORTH), _tuning.MOST_INDEX_PARTS)
    parts = np.argsort(-search.worth.round(6), kind="stable")[:strong]
    if len(parts) < 2:
        return None
    lines = [search.terms[part] for part in parts]
    scales = [standardised(values, search.outcome.weights)[2] for values in search.dictionary.columns(lines)]
    return _index(search, lines, search.fit.coefficients[1 + parts] / scales)


def _index(search: Stepwise, lines: list[Term], multipliers: np.ndarray) -> Feature:
    dictionary = search.dictionary
    total, offset, parts = np.zeros(len(dictionary.features[0].values)), 0.0, []
    for (atom,), multiplier in zip(lines, multipliers * np.sign(multipliers[0]), strict=True):
        feature = dictionary.features[atom.feature]
        total += multiplier * dictionary.everywhere((atom,))
        offset += multiplier * feature.centre / feature.scale
        parts.append(IndexPart(multiplier / feature.scale, feature, atom.place))
    _, centre, scale = standardised(total[dictionary.rows], search.outcome.weights)
    return Feature("", (total - centre) / scale, None, total + offset, centre + offset, scale, tuple(parts))


class _Pursuit:
    """Gauss-Newton for a broken line of an index, beside the search's model and all of the index's own lines."""

    def __init__(self, search: Stepwise, z: np.ndarray) -> None:
        self._z, self._fit = z, search.fit
        self._root = np.sqrt(self._fit.curvature)
        self._base = np.concatenate([search.fit.design, z]) * self._root
        gram = self._base @ self._base.T
        self._inverse = np.linalg.inv(gram + 1e-7 * gram[0, 0] * np.eye(len(gram)))
        self._residual = self._fit.score / np.maximum(self._root, 1e-150)

    def _regress(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Coefficients, the diagonal of their Hessian, and the χ², all given the base."""
        apart = columns * self._root
        apart -= apart @ self._base.T @ self._inverse @ self._base
        gram, moment = apart @ apart.T, apart @ self._residual
        ridge = 1e-4 * np.trace(gram) / len(gram) + 1e-12 * self._root @ self._root
        inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
        coefficients = inverse @ moment
        return coefficients, np.diag(inverse), float(coefficients @ moment / self._fit.noise)

    def step(self, direction: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The χ² of the curve along `direction`, a better direction, and the χ² of each covariate's part in it."""
        direction = direction / np.std(direction @ self._z)
        hinges = np.maximum(direction @ self._z - _BENDS, 0)
        heights, _, gain = self._regress(hinges)
        # The largest part stays as it is, which fixes the index's scale.
        free = np.arange(len(direction)) != np.argmax(np.abs(direction).round(8))
        slope = heights @ (hinges > 0)
        size = float(np.std(slope)) or 1.0
        moves, spreads, _ = self._regress(np.concatenate([hinges, self._z[free] * (slope - slope.mean()) / size]))
        direction[free] += moves[len(hinges) :] / size
        evidence = np.full(len(direction), np.inf)
        evidence[free] = (direction[free] * size) ** 2 / (spreads[len(hinges) :] * self._fit.noise)
        return gain, direction, evidence
