"""The rows of a search: all of them in canonical form, and the sample on which terms are chosen."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from padjax import _tuning
from padjax._search import canonical
from padjax._search.atoms import AtomDictionary, find_knots
from padjax._search.glm import Response
from padjax._search.types import Link, Offsets, Variable


@dataclasses.dataclass(frozen=True)
class SearchRows:
    features: list[canonical.Feature]
    knots: list[np.ndarray]
    y: np.ndarray  # NaN in a group that has no outcomes
    weights: np.ndarray
    group: np.ndarray
    reversed: bool  # whether `group` has the caller's labels swapped
    cluster: np.ndarray | None
    hashes: np.ndarray  # of each row's content
    sample: np.ndarray  # row numbers
    sample_weights: np.ndarray  # they stand for each group's rows, and have mean 1 in each group
    offsets: Offsets

    @classmethod
    def of(
        cls,
        variables: Sequence[Variable],
        y: np.ndarray,
        weights: np.ndarray,
        labels: np.ndarray,
        cluster: np.ndarray | None,
        offsets: Offsets,
        link: Link,
    ) -> "SearchRows":
        weights = weights / weights.mean()
        signature = canonical.outcome_signature(_unexplained(y, weights, link, offsets.outcome), weights)
        reverse = not np.isnan(y).any() and canonical.arms_are_reversed(labels, weights, signature)
        group = 1 - labels if reverse else labels
        features = canonical.features(variables, weights, signature + group * np.exp(-1))
        if reverse and offsets.group is not None:
            offsets = offsets._replace(group=-offsets.group)
        side = group if offsets.group is None else group + offsets.group - offsets.group.mean()
        hashes = canonical.row_hashes([signature, side, weights, *(feature.values for feature in features)])
        size = int(np.clip(_tuning.MOST_CELLS / (len(features) + 1), *_tuning.SAMPLE_SIZES))
        stratum = 2 * group + (signature > 0)  # each group's high outcomes and its low ones
        sample, stands_for = canonical.subsample(np.argsort(hashes), stratum, size)
        sampled, inside = weights[sample] * stands_for, group[sample]
        sampled *= (np.bincount(inside) / np.bincount(inside, sampled))[inside]
        knots = [find_knots(one.values[sample]) if one.levels is None else np.zeros(0) for one in features]
        return cls(features, knots, y, weights, group, reverse, cluster, hashes, sample, sampled, offsets)

    def label(self, group: Any) -> Any:
        """The caller's label for a group, or for each of an array of them."""
        return 1 - group if self.reversed else group

    @property
    def has_arms(self) -> bool:
        """Whether both groups have outcomes."""
        return not np.isnan(self.y).any()

    @property
    def observed(self) -> np.ndarray:
        """A mask over the sample, true where there is an outcome."""
        return ~np.isnan(self.y[self.sample])

    def for_group(self, link: Link) -> tuple[AtomDictionary, Response]:
        """What a search for the terms that tell the groups apart needs."""
        cluster, offset = on_rows(self.cluster, self.sample), on_rows(self.offsets.group, self.sample)
        outcome = Response(self.group[self.sample].astype(float), self.sample_weights, link, cluster, offset)
        return AtomDictionary(self.features, self.knots, self.sample), outcome

    def for_outcome(self, link: Link) -> tuple[AtomDictionary, Response]:
        rows = self.sample[self.observed]
        cluster, offset = on_rows(self.cluster, rows), on_rows(self.offsets.outcome, rows)
        outcome = Response(self.y[rows], self.sample_weights[self.observed], link, cluster, offset)
        return AtomDictionary(self.features, self.knots, rows, self.group if self.has_arms else None), outcome


def on_rows(values: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[rows]


def _unexplained(y: np.ndarray, weights: np.ndarray, link: Link, offset: np.ndarray | None) -> np.ndarray:
    """What an offset and an intercept leave of the outcome, with NaN where it is missing."""
    if offset is None:
        return y
    seen, left = ~np.isnan(y), y.copy()
    left[seen] = Response(y[seen], weights[seen], link, None, offset[seen]).null_residual
    return left
