"""A regression's coefficients by each method, with their uncertainty."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from padjax._analysis.estimands.allowance import allowance_shares
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.projection import project
from padjax._analysis.estimands.uncertainty import Spread, infer, remedy, replicate_name
from padjax._analysis.planning.predictors import Predictors
from padjax._analysis.planning.study import Study
from padjax._engine.types import Status
from padjax._errors import EstimationError
from padjax._inference.intervals import MOST_FAILED


@dataclasses.dataclass(frozen=True)
class Coefficients:
    """What was found of a regression. The chosen method comes first."""

    predictors: Predictors
    estimates: dict[str, np.ndarray]
    spreads: dict[str, list[Spread]]
    covariance: np.ndarray | None  # the chosen method's, like the rest
    gates: list[float]  # in each leg
    omitted: dict[str, Status]
    allowances: Sequence[float] = ()  # the share of each one's variance that allows for bias


def _check_failures(study: Study, spreads: Sequence[Spread], role: str) -> None:
    worst = max(spreads, key=lambda spread: spread.failed)
    if worst.failed and worst.interval is None:
        raise EstimationError(
            f"{worst.failed:,} of {worst.tried:,} {replicate_name(study)} had no coefficients, which is more than "
            f"{MOST_FAILED:.0%}. A rare level or thin overlap is the usual cause. Merge rare levels, use fewer "
            f"{role} or covariates, or {remedy(study)}."
        )


def fit_coefficients(fitted: Fitted, predictors: Predictors, with_companions: bool) -> Coefficients:
    study, chosen, size = fitted.study, fitted.study.method.name, len(predictors.names)
    found = Coefficients(predictors, {}, {}, None, [], {})
    for group in fitted.groups if with_companions else fitted.groups[:1]:
        solved = project(fitted, group, list(group.estimand.places) if with_companions else [chosen], predictors)
        if chosen in solved.failures:
            raise EstimationError(f"No coefficients. {solved.failures[chosen].advice}")
        found.omitted.update(solved.failures)
        if (statistic := solved.statistic) is None:
            continue
        names = list(statistic.places)
        values = statistic.combine(statistic.outputs, np.zeros(statistic.noise_size)).reshape(len(names), size)
        inferred = infer(study, statistic, group.answers, solved.leverage)
        found.estimates.update(zip(names, values, strict=True))
        found.spreads.update({name: inferred.spreads[at * size : (at + 1) * size] for at, name in enumerate(names)})
        if chosen in names:
            _check_failures(study, found.spreads[chosen], predictors.terms.role)
            covariance = None if inferred.covariance is None else inferred.covariance[:size, :size]
            allowances = allowance_shares(statistic, found.spreads[chosen])
            found = dataclasses.replace(found, covariance=covariance, gates=list(solved.gates), allowances=allowances)
    return found
