"""How far a linear outcome model may be off, when no term that it lacks is clear enough for a test to find."""

import numpy as np

from padjax import _tuning


def squared_bias(gram: np.ndarray, moment: np.ndarray, gradient: np.ndarray, is_linear: np.ndarray) -> float:
    """The square of the shift that each other column would make in the estimate, averaged by its chance of being real.

    The prior gives even odds that the linear columns are enough, and that they lack one of the others.

    Args:
        gram, moment: the source's normal equations, divided by the noise.
        gradient: how the target's mean prediction moves with each coefficient.
    """
    others, jitter = ~is_linear, 1e-8 * gram[0, 0]
    cross = gram[np.ix_(is_linear, others)]
    loadings = np.linalg.solve(gram[np.ix_(is_linear, is_linear)] + jitter * np.eye(len(cross)), cross)
    information = np.diag(gram)[others] - np.sum(loadings * cross, axis=0)
    is_new = information > 1e4 * jitter
    score, imbalance = ((values[others] - values[is_linear] @ loadings)[is_new] for values in (moment, gradient))
    coefficients = score / information[is_new]
    evidence = np.minimum(coefficients * score * _tuning.OMITTED_PRIOR / (1 + _tuning.OMITTED_PRIOR) / 2, 200)
    odds = np.exp(evidence) / np.sqrt(1 + _tuning.OMITTED_PRIOR) / max(len(score), 1)
    return float(_tuning.HEAVY_TAIL * odds @ (coefficients * imbalance) ** 2 / (1 + odds.sum()))
