"""Who the compliers are, and the interval for their effect that holds however weak the instrument."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.balance import covariate_columns
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.planning.instrument import ReducedForms
from padjax._engine.types import Both
from padjax._inference.estimates import EstimateVector
from padjax._inference.intervals import critical_value


class RobustSet(NamedTuple):
    """The effects that Anderson and Rubin's test does not reject."""

    low: float
    high: float
    gap: tuple[float, float] | None = None  # what it leaves out, where it is two rays


def robust_set(forms: EstimateVector) -> RobustSet:
    """From the effects on the outcome and on the treatment, a and b: each β with |a − βb| within its interval."""
    covariance = forms.covariance
    dfs = forms.dfs[np.diag(covariance) > 0]
    bound = float(critical_value(forms.level, dfs.min(initial=math.inf))) ** 2
    # The set is where square · β² − 2 · cross · β + constant is at most 0.
    (constant, cross), (_, square) = np.outer(forms.values, forms.values) - bound * covariance
    discriminant = cross**2 - square * constant
    if square <= 0 and (discriminant <= 0 or not square):
        return RobustSet(-math.inf, math.inf)
    low, high = sorted(float(cross + sign * math.sqrt(max(discriminant, 0.0))) / float(square) for sign in (-1, 1))
    return RobustSet(low, high) if square > 0 else RobustSet(-math.inf, math.inf, (low, high))


def _taking(forms: ReducedForms, fitted: Fitted | None, level: int, population: np.ndarray) -> np.ndarray:
    """Row weights that give the population's mean of anything times the treatment, at this level of the instrument.

    Where that level's rows stand for the other's, they are the doubly robust estimate's.
    """
    if level in forms.certain:
        return population * forms.certain[level]
    taking, block = population * forms.taken, forms.outcome.block
    for leg, (source, target) in zip(fitted.legs, fitted.study.plan.legs, strict=True) if fitted else ():
        if source == level:
            models, has_predictions = leg.answer.models, "outcome" in leg.answer.method.models
            predicted = models.outcome.fitted if has_predictions else Both(0.0, 0.0)
            final, others = models.weights.source * leg.answer.estimate.multiplier, population[block == target]
            taking[block == target] = others * predicted.target
            taking[block == source] += others.sum() * final / final.sum() * (models.y.source - predicted.source)
    return taking


def describe_compliers(forms: ReducedForms, fitted: Fitted | None, shares: tuple[float, float]) -> pd.DataFrame:
    """`fitted` is the treatment's study, and `shares` are those who would take it at each level of the instrument."""
    study = forms.outcome
    population = study.weights * np.isin(study.block, study.plan.population(study.plan.arms[0]))
    low, high = sorted((0, 1), key=shares.__getitem__)
    always, ever = (_taking(forms, fitted, level, population) for level in (low, high))
    kinds = {"compliers": ever - always, "always_takers": always, "never_takers": population - ever, "all": population}
    sizes = np.array([shares[high] - shares[low], shares[low], 1 - shares[high], 1.0])
    weights = np.array(
        [own / (own.sum() if size > 0 else np.nan) for own, size in zip(kinds.values(), sizes, strict=True)]
    )
    names, means = ["share"], [sizes]
    for values, name in covariate_columns(study):
        names.append(f"{name} (covariate)" if name == "share" else name)
        means.append(weights @ values)
    return pd.DataFrame(means, pd.Index(names, name="term"), list(kinds))
