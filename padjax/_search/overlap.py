"""Which rows have no counterpart in the other group."""

from collections.abc import Sequence

import numpy as np

from padjax._search.canonical import Feature

_RANGE_MARGIN = 1.0  # in SDs of the source
_LOGIT_MARGIN = 1.0
_SURE_LOGIT = np.log(50)


def unmatched_rows(features: Sequence[Feature], logit: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Rows with a level that the other group lacks, a value far outside its range, or a propensity beyond all of its.

    `logit` is the log of group 1's density over group 0's.
    """
    unmatched = np.zeros(len(group), bool)
    for source in (0, 1):
        inside, outside = np.flatnonzero(group == source), np.flatnonzero(group != source)
        away = -logit if source else logit
        found = away[outside] > max(away[inside].max() + _LOGIT_MARGIN, _SURE_LOGIT)
        for feature in features:
            seen, asked = feature.values[inside], feature.values[outside]
            if feature.levels is not None:
                found |= (np.bincount(seen, minlength=len(feature.levels)) == 0)[asked]
            elif not feature.parts:
                margin = _RANGE_MARGIN * seen.std()
                found |= (asked < seen.min() - margin) | (asked > seen.max() + margin)
        unmatched[outside] = found
    return unmatched
