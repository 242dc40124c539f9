"""What an effect's coefficients say together: whether it varies at all, and how it runs along each modifier."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.planning.predictors import Predictors
from padjax._analysis.planning.study import Study
from padjax._data.design import is_categorical
from padjax._inference.intervals import symmetric
from padjax._inference.wald import WaldTest, typical_df
from padjax._text import listing
from padjax._values import plain
from padjax._wording.pooled import FITTED_TRANSFORM

_MOST_POINTS = 20


class Point(NamedTuple):
    value: Any  # a level, or the mean of a band of numbers
    share: float  # of the population
    estimate: float
    ci_low: float | None
    ci_high: float | None


class Profile(NamedTuple):
    """The fitted effect along one modifier."""

    modifier: Hashable
    is_categorical: bool
    points: list[Point]


def joint_test(found: Coefficients) -> WaldTest | None:
    """That every slope is 0. None if there is no covariance, or too few units for it to have full rank."""
    slopes = found.predictors.names[1:]
    if not (found.vector.parts and slopes):
        return None
    # In orthonormal predictors, so that the rank does not depend on their units or on how nearly collinear they are.
    return found.vector.select(slopes).test(np.linalg.inv(found.predictors.coordinates.rotation))


def unlike_terms(subgroups: Sequence[Coefficients | None]) -> str | None:
    """Why the subgroups' coefficients cannot be compared, if they have some and cannot."""
    each, lead = [found.predictors for found in subgroups if found], "The subgroups' coefficients cannot be compared"
    if odd := [name for one in each for name in one.names if not all(name in other.names for other in each)]:
        return f"{lead}, since not all of them have {listing(dict.fromkeys(odd))}. Merge rare levels."
    if each and (fitted := FITTED_TRANSFORM.search(each[0].terms.formula or "")):
        return (
            f"{lead}, since {fitted[1]}() takes its scale or knots from each one's own rows. Write the terms with "
            "fixed numbers, as in I(age - 50)."
        )
    return None


def _tied_columns(predictors: Predictors, modifier: Hashable) -> np.ndarray:
    """A mask of the design's columns that are made from this modifier, or from others that interact with it."""
    tied = {modifier}
    for _ in predictors.terms.columns:
        tied = tied.union(*(sources for sources in predictors.design.sources if sources & tied))
    return np.array([bool(sources & tied) for sources in predictors.design.sources], bool)


def _bands(column: pd.Series, counts: np.ndarray) -> np.ndarray:
    """Numbers for runs of values whose rows count for about as much as each other's. Ties stay together."""
    codes = pd.factorize(column, sort=True)[0]
    totals = np.bincount(codes, counts)
    below = np.cumsum(totals) - totals
    return np.minimum(np.floor(_MOST_POINTS * below / totals.sum()), _MOST_POINTS - 1)[codes]


def _profile(study: Study, found: Coefficients, modifier: Hashable) -> Profile:
    predictors, vector = found.predictors, found.vector
    column = study.rows.covariates[modifier][predictors.population]
    values = predictors.design.values[predictors.population]
    weights = study.weights[predictors.population] * predictors.tilt
    has_levels = is_categorical(column) or modifier in predictors.terms.categorical or column.nunique() == 2
    is_banded = not has_levels and column.nunique() > _MOST_POINTS
    bands = _bands(column, predictors.tilt) if is_banded else column
    codes, levels = pd.factorize(bands, sort=True)
    tied, points = _tied_columns(predictors, modifier), []
    for code, level in enumerate(levels):
        rows = codes == code
        means = np.r_[1.0, np.where(tied, np.average(values[rows], 0, weights[rows]), predictors.coordinates.mean)]
        estimate = float(means @ vector.values)
        limits: tuple[Any, Any] = (None, None)
        if vector.parts:
            se = math.sqrt(max(means @ vector.covariance @ means, 0.0))
            limits = symmetric(
                estimate, se, vector.level, typical_df(vector.dfs[1:] if len(vector) > 1 else vector.dfs)
            )[1:3]
        value = np.average(column[rows], weights=weights[rows]) if is_banded else plain(level)
        points.append(Point(value, weights[rows].sum() / weights.sum(), estimate, *limits))
    return Profile(modifier, has_levels, points)


def profiles(study: Study, found: Coefficients) -> list[Profile]:
    """The other modifiers are held at their means, except that those which interact with this one go along with it."""
    used = set().union(*found.predictors.design.sources)
    return [_profile(study, found, modifier) for modifier in found.predictors.terms.columns if modifier in used]
