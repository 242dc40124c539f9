"""Forests of extremely randomised trees, which predict each row without having seen it or its cluster.

They are grown on the rows in canonical form and on rounded values, so order, units and names change nothing.
"""

import concurrent.futures
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from padjax import _tuning
from padjax._search import canonical
from padjax._search.rows import SearchRows

_RANKS = 1024  # that a covariate's values are sorted into
_STEPS_PER_SD = 32 * np.pi  # of a rounded outcome; irrational, so that no round number falls on a boundary
_STEPS_PER_LOG = 20 * np.pi  # of a rounded weight
_THREADED_ROWS = range(4000, _tuning.MANY_ROWS)  # with fewer, threads wait for each other; with more, memory is scarce
_BLOCK_ROWS = 2**14


def _inputs(rows: SearchRows) -> np.ndarray:
    """Ranks, so that random cuts fall where the rows are, and indicators of levels."""
    columns: list[np.ndarray] = []
    for feature in rows.features:
        if feature.levels is None:
            ordered = np.sort(feature.values[rows.sample])
            knots, counts = np.unique(ordered[:: -(-len(ordered) // _RANKS)], return_counts=True)
            ranks = (2 * np.cumsum(counts) - counts).astype(np.uint16)
            columns.append(ranks[np.searchsorted(knots[:-1], feature.values)])
        else:
            levels = [1] if len(feature.levels) == 2 else range(len(feature.levels))[: _tuning.MOST_SCREENED_LEVELS]
            columns += [feature.values == level for level in levels]
    return np.stack(columns, axis=1, dtype=np.uint16)


def _units(rows: SearchRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows in an order that follows from their content, each one's unit in that order, and each one's content.

    A row's content takes in that of its whole cluster.
    """
    if rows.cluster is None:
        order = np.argsort(rows.hashes)
        return order, np.arange(len(order)), rows.hashes[order]
    totals = np.zeros(rows.cluster.max() + 1, np.uint64)
    np.add.at(totals, rows.cluster, rows.hashes)
    order = np.lexsort((rows.hashes, rows.cluster, totals[rows.cluster]))
    unit = np.cumsum(np.diff(rows.cluster[order], prepend=rows.cluster[order[0]]) != 0)
    return order, unit, (rows.hashes + totals[rows.cluster])[order]


def _rounded(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Standardised, and without the last digits, which would decide between splits that are equally good."""
    seen, rounded = ~np.isnan(values), values.copy()
    rounded[seen] = np.round(_STEPS_PER_SD * canonical.standardised(values[seen], weights[seen])[0])
    return rounded


class _Forests:
    """One forest for each outcome. Every array has the rows in canonical order."""

    def __init__(self, rows: SearchRows, outcomes: Sequence[np.ndarray], order: np.ndarray, unit: np.ndarray) -> None:
        self._inputs, self._group, self._unit = _inputs(rows)[order], rows.group[order], unit
        self._outcomes = [_rounded(values, rows.weights)[order] for values in outcomes]
        self._weights = np.exp(np.round(_STEPS_PER_LOG * np.log(rows.weights[order])) / _STEPS_PER_LOG)
        self._tried = min(self._inputs.shape[1], _tuning.MOST_TRIED_INPUTS)

    def _folds(self, random: np.random.RandomState) -> np.ndarray:
        """Each row's. Whole units are dealt out in turn, so that every fold has its share of each group."""
        shares = np.bincount(self._unit, self._group) / np.bincount(self._unit)
        shuffled = random.permutation(len(shares))
        fold = np.empty(len(shares), np.int8)
        fold[shuffled[np.argsort(shares[shuffled], kind="stable")]] = np.arange(len(shares)) % _tuning.FOLDS
        return fold[self._unit]

    def _grown(self, others: np.ndarray, random: np.random.RandomState) -> Iterator[tuple[int, Any]]:
        """A tree for each outcome that some of these rows have, with that outcome's place."""
        from sklearn import config_context
        from sklearn.tree import ExtraTreeRegressor

        rows, stands_for = canonical.subsample(random.permutation(others), self._group, _tuning.MOST_TREE_ROWS)
        inputs, weights = np.asfortranarray(self._inputs[rows], np.float32), self._weights[rows] * stands_for
        for place, outcome in enumerate(self._outcomes):
            if (is_known := ~np.isnan(outcome[rows])).any():
                tree = ExtraTreeRegressor(
                    min_samples_leaf=_tuning.LEAF_ROWS, max_features=self._tried, random_state=random
                )
                with config_context(skip_parameter_validation=True):  # the checks would take as long as the growing
                    tree.fit(inputs, np.nan_to_num(outcome[rows]), weights * is_known, check_input=False)
                yield place, tree

    def round(self, number: int) -> np.ndarray:
        """Each row's prediction of each outcome, by a tree that was grown on the other folds."""
        random = np.random.RandomState(number)  # whose stream NumPy has frozen
        fold, predictions = self._folds(random), np.zeros((len(self._outcomes), len(self._unit)), np.float32)
        for held in range(_tuning.FOLDS):
            trees, asked = list(self._grown(np.flatnonzero(fold != held), random)), np.flatnonzero(fold == held)
            for start in range(0, len(asked), _BLOCK_ROWS):
                rows = asked[start : start + _BLOCK_ROWS]
                inputs = self._inputs[rows].astype(np.float32)
                for place, tree in trees:
                    predictions[place, rows] = tree.predict(inputs, check_input=False)
        return predictions


def cross_fitted(rows: SearchRows, outcomes: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each outcome, with its predictions up to shift and scale. An outcome is NaN where it is not known."""
    if not rows.features:
        return np.zeros((len(outcomes), len(rows.y)))
    order, unit, content = _units(rows)
    forests = _Forests(rows, outcomes, order, unit)
    is_whole = len(order) * (1 - 1 / _tuning.FOLDS) <= _tuning.MOST_TREE_ROWS
    rounds = range(_tuning.ROUNDS if is_whole else _tuning.ROUNDS_ON_MANY_ROWS)
    with concurrent.futures.ThreadPoolExecutor(2) as threads:
        each = threads.map(forests.round, rounds) if len(order) in _THREADED_ROWS else map(forests.round, rounds)
        totals = sum(each, np.zeros((len(outcomes), len(order))))
    # Equal rows have no order among themselves, so they must get equal predictions.
    _, kind, copies = np.unique(content, return_inverse=True, return_counts=True)
    predictions = np.empty_like(totals)
    predictions[:, order] = [(np.bincount(kind, total) / copies)[kind] for total in totals]
    return predictions
