"""On the host: what lets replicates start from a root at infinity, where a solve from scratch takes 25 Newton steps.

Rows that a model has set apart stay apart under any other weights. So a replicate holds the coefficients' infinite part
where the full sample left it, and solves for the finite part alone.
"""

import numpy as np

from padjax._engine.roots import DRIFTING, Root

_FLAT = 1e-8  # of the largest eigenvalue; Newton stops when those of the drifting directions are under 1e-10
_DIGITS = 6  # to which two rows' directions must agree


def _spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues, the eigenvectors as columns, and which of them are flat."""
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors, np.abs(values) <= _FLAT * np.abs(values).max()


def held(root: Root) -> Root:
    """The root, with an inverse Jacobian that takes no step in the directions along which it drifts."""
    if not root.at_infinity:
        return root
    values, vectors, flat = _spectrum(root.jacobian)
    return root._replace(inverse=vectors[:, ~flat] / values[~flat] @ vectors[:, ~flat].T)


def separated_patterns(x: np.ndarray, root: Root) -> np.ndarray:
    """A code for each row: 0 unless it is separated, and the same for rows that are so in one way, as a level's are.

    Each pattern limits the directions in which the coefficients can run off. While every one keeps a row, the full
    sample's direction is as good as any. Once one is lost, the predictions for other rows may change or have no limit.
    """
    separated = np.abs(x @ root.drift) > DRIFTING
    _, vectors, free = _spectrum(x[~separated].T @ x[~separated])
    directions = x[separated] @ vectors[:, free]
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), _FLAT)
    patterns = np.zeros(len(x), np.int32)
    patterns[separated] = 1 + np.unique(directions.round(_DIGITS) + 0.0, axis=0, return_inverse=True)[1].ravel()
    return patterns
