"""Which rows have no counterpart in the other group."""

from collections.abc import Sequence

import numpy as np

from padjax._search.canonical import Feature

FAR, UNMATCHED = 1.0, 3.5
"""The remoteness past which a row's prediction is in doubt, and past which it has no counterpart."""

_RANGE_MARGIN = 1.0  # in SDs of the other group
_ORDINARY_LOGIT = 3.0  # a row with a lower one is not remote, however even the other group's are


def remoteness(features: Sequence[Feature], logit: np.ndarray, group: np.ndarray) -> np.ndarray:
    """How far each row's log density ratio is beyond all of the other group's. `logit` is group 1's over group 0's.

    It is infinite for a level that the other group lacks, and for a value far outside that group's range.
    """
    distance = np.zeros(len(group))
    for source in (0, 1):
        inside, outside = np.flatnonzero(group == source), np.flatnonzero(group != source)
        away = -logit if source else logit
        beyond = away[outside] - max(away[inside].max(), _ORDINARY_LOGIT)
        for feature in features:
            beyond[_out_of_range(feature, inside, outside)] = np.inf
        distance[outside] = beyond
    return distance


def _out_of_range(feature: Feature, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    seen, asked = feature.values[inside], feature.values[outside]
    if feature.levels is not None:
        return (np.bincount(seen, minlength=len(feature.levels)) == 0)[asked]
    margin = _RANGE_MARGIN * seen.std()
    return (asked < seen.min() - margin) | (asked > seen.max() + margin)
