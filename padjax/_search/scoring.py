"""Adding and dropping columns of a fitted model by their χ² statistics, without fitting it again."""

import numpy as np

from padjax import _tuning
from padjax._search.glm import Response, TrialFit


def forward(
    outcome: Response,
    fit: TrialFit,
    columns: np.ndarray,
    ridge: np.ndarray,
    penalties: np.ndarray,
    extrapolates: np.ndarray,
    most: int,
) -> tuple[list[int], list[int]]:
    """The places of up to `most` of `columns` to add, and of the near misses, each with the best first."""
    weighted = columns * fit.curvature
    cross = weighted @ fit.design.T
    loadings = cross @ fit.inverse
    # What a column adds to the Hessian and to the score, given the model.
    spreads = np.maximum(np.einsum("ij,ij->i", weighted, columns) - np.einsum("ij,ij->i", loadings, cross), 0) + ridge
    scores = columns @ fit.score - loadings @ fit.gradient
    merits = scores**2 / (spreads * penalties * fit.noise)
    places = _ranked(merits)[: 3 * most]
    columns, weighted, ridge = columns[places], weighted[places], ridge[places]
    spreads, scores = spreads[places], scores[places]

    apart = columns - loadings[places] @ fit.design
    weighted = apart * fit.curvature
    residuals = fit.score - weighted * (scores / spreads)[:, None]
    risky = extrapolates[places]
    left = 1 - fit.leverage - weighted[risky] * apart[risky] / spreads[risky, None]
    residuals[risky] /= np.maximum(left, _tuning.LEAST_LEFT)
    thresholds = penalties[places] * np.maximum(outcome.sandwich(apart * residuals) / spreads, fit.noise)

    added: list[int] = []
    overlaps = weighted @ columns.T
    while (merits := scores**2 / (spreads * thresholds)).max(initial=0) > _tuning.ENTRY_SHARE and len(added) < most:
        best = int(np.argmax(merits >= merits.max() * (1 - 1e-6)))
        pivot = overlaps[best] / np.sqrt(spreads[best])
        scores = scores - pivot * scores[best] / np.sqrt(spreads[best])
        spreads = np.maximum(spreads - pivot**2, ridge)
        overlaps -= np.outer(pivot, pivot)
        thresholds[best] = np.inf
        added.append(best)
    return places[added].tolist(), places[_ranked(merits)].tolist()


def backward(
    outcome: Response, fit: TrialFit, penalties: np.ndarray, extrapolates: np.ndarray, is_line: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drop the column with the least gain for its penalty, until all reach theirs and at most `most` are left.

    Lines go last, or a term that resembles one could push it out without reaching its own penalty.

    Only the last columns have penalties. Returns the places among them of those kept, their gains over their
    penalties, and all the coefficients.
    """
    fixed = len(fit.design) - len(penalties)
    inverse, coefficients = fit.inverse, fit.coefficients
    contributions = fit.influence[fixed:] * fit.score
    contributions[extrapolates] /= np.maximum(1 - fit.leverage, _tuning.LEAST_LEFT)
    thresholds = penalties * np.maximum(outcome.sandwich(contributions) / inverse.diagonal()[fixed:], fit.noise)
    kept = np.arange(len(penalties))
    while True:
        worth = coefficients[fixed + kept] ** 2 / (inverse.diagonal()[fixed + kept] * thresholds[kept])
        if worth.min(initial=1) >= 1 and len(kept) <= most:
            return kept, worth, coefficients
        if np.any((worth < 1) & ~is_line[kept]):
            worth[is_line[kept]] = np.inf
        worst = fixed + kept[worth <= worth.min() * (1 + 1e-6)][-1]
        pivot = inverse[worst] / inverse[worst, worst]
        coefficients = coefficients - pivot * coefficients[worst]
        inverse = inverse - np.outer(pivot, inverse[worst])
        kept = kept[kept != worst - fixed]


def _ranked(merits: np.ndarray) -> np.ndarray:
    """The places of those that come near their penalty, the best first. Rounding lets position settle exact ties."""
    places = np.flatnonzero(merits > _tuning.NEAR_MISS)
    return places[np.argsort(-np.log(merits[places]).round(5), kind="stable")]
