"""A quick, rough score for every product of a parent term and an atom."""

import itertools
from collections.abc import Sequence

import numpy as np

from padjax._search.atoms import Atom, AtomDictionary, Term


class Screen:
    """Scores all the products with a few float32 matrix products, and never builds one."""

    def __init__(self, dictionary: AtomDictionary, steps: int) -> None:
        self._dictionary = dictionary
        blocks = dictionary.blocks(steps)
        self._atoms = [atom for block in blocks for atom in block]
        self._edges = [0, *itertools.accumulate(map(len, blocks))]
        self._values = dictionary.columns([(atom,) for atom in self._atoms], np.float32)
        self._squares = self._values**2
        self._log_choices = np.array([dictionary.log_choices(atom) for atom in self._atoms], np.float32)
        self._moments: dict[Term, tuple[np.ndarray, np.ndarray]] = {}

    def best(
        self, parents: Sequence[Term], penalties: np.ndarray, score: np.ndarray, curvature: np.ndarray, count: int
    ) -> list[tuple[Term, Atom]]:
        """The `count` most promising products, at most one for each parent and block of atoms.

        The first parent is the empty term. `score` and `curvature` are divided by the noise. A product is scored with
        only its parent partialled out.
        """
        columns = self._dictionary.columns(parents, np.float32)
        self._measure(parents, columns, curvature)
        means, spreads = (np.stack(part) for part in zip(*(self._moments[parent] for parent in parents), strict=True))
        columns *= (score / np.sqrt(curvature.sum())).astype(np.float32)
        gains = (columns @ self._values.T - columns.sum(axis=1)[:, None] * means) ** 2 / spreads
        merits = gains / (penalties[:, None] + self._log_choices)
        by_block = np.maximum.reduceat(merits, self._edges[:-1], axis=1)
        found = []
        # Main effects get a list of their own, since the screen underrates those that overlap the model.
        for flat in _largest(by_block[0], count // 3) + _largest(by_block.ravel(), count):
            parent, block = divmod(flat, by_block.shape[1])
            start, stop = self._edges[block : block + 2]
            found.append((parents[parent], self._atoms[start + int(merits[parent, start:stop].argmax())]))
        return found

    def _measure(self, parents: Sequence[Term], columns: np.ndarray, curvature: np.ndarray) -> None:
        """Each atom's mean and sum of squares under a new parent. They are kept, though a GLM's curvature drifts."""
        new = [place for place, parent in enumerate(parents) if parent not in self._moments]
        weights = columns[new] ** 2 * (curvature / curvature.sum()).astype(np.float32)
        sums, squares = weights @ self._values.T, weights @ self._squares.T
        means = sums / (weights.sum(axis=1)[:, None] + 1e-30)
        spreads = squares - means * sums
        spreads[spreads <= 1e-4 * squares + 1e-20] = np.inf
        self._moments.update((parents[place], pair) for place, *pair in zip(new, means, spreads, strict=True))  # type: ignore[misc]


def _largest(merits: np.ndarray, count: int) -> list[int]:
    places = (
        np.flatnonzero(merits >= np.partition(merits, -count)[-count])
        if count < len(merits)
        else np.arange(len(merits))
    )
    return places[np.argsort(-merits[places], kind="stable")[:count]].tolist()
