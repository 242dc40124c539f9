"""Which rows have no counterpart in the other group."""

from collections.abc import Sequence

import numpy as np

from padjax import _tuning
from padjax._search.canonical import Feature


def remoteness(features: Sequence[Feature], logit: np.ndarray, group: np.ndarray) -> np.ndarray:
    """How far each row's log density ratio is beyond all of the other group's. `logit` is group 1's over group 0's.

    It is infinite for a level that the other group lacks, and for a value far outside that group's range.
    """
    distance = np.zeros(len(group))
    for source in (0, 1):
        inside, outside = np.flatnonzero(group == source), np.flatnonzero(group != source)
        away = -logit if source else logit
        beyond = away[outside] - max(away[inside].max(), _tuning.ORDINARY_LOGIT)
        for feature in features:
            beyond[_out_of_range(feature, inside, outside)] = np.inf
        distance[outside] = beyond
    return distance


def _out_of_range(feature: Feature, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    seen, asked = feature.values[inside], feature.values[outside]
    if feature.levels is not None:
        return (np.bincount(seen, minlength=len(feature.levels)) == 0)[asked]
    margin = _tuning.RANGE_MARGIN * seen.std()
    return (asked < seen.min() - margin) | (asked > seen.max() + margin)
