"""A regression's coefficients by each method, with their uncertainty."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.projection import project
from padjax._analysis.estimands.uncertainty import infer
from padjax._analysis.planning.predictors import Predictors
from padjax._analysis.planning.study import Study
from padjax._engine.types import Status
from padjax._errors import EstimationError
from padjax._inference.estimates import Estimated, EstimateVector
from padjax._inference.intervals import MOST_FAILED
from padjax._inference.procedures import remedy, replicate_name


class Coefficients(NamedTuple):
    """What was found of a regression."""

    predictors: Predictors
    estimates: dict[tuple[str, str], Estimated]  # by method and term, with the chosen method's first
    vector: EstimateVector  # the chosen method's, by term
    gates: Sequence[float]  # in each leg
    omitted: dict[str, Status]


def _check_failures(study: Study, vector: EstimateVector, role: str) -> None:
    worst = max(vector.estimates.values(), key=lambda one: one.failed)
    if worst.failed and worst.interval is None:
        raise EstimationError(
            f"{worst.failed:,} of {worst.tried:,} {replicate_name(study.options)} had no coefficients, which is more "
            f"than {MOST_FAILED:.0%}. A rare level or thin overlap is the usual cause. Merge rare levels, use fewer "
            f"{role} or covariates, or {remedy(study.options)}."
        )


def fit_coefficients(fitted: Fitted, predictors: Predictors, with_companions: bool) -> Coefficients:
    study, chosen = fitted.study, fitted.study.method.name
    estimates, omitted = dict[Any, Estimated](), dict[str, Status]()
    if (tilt := fitted.tilt) is not None:
        predictors = predictors.tilted(tilt, study.weights)
    for group in fitted.groups if with_companions else fitted.groups[:1]:
        solved = project(fitted, group, list(group.estimand.places) if with_companions else [chosen], predictors)
        if chosen in solved.failures:
            raise EstimationError(f"No coefficients. {solved.failures[chosen].advice}")
        omitted |= solved.failures
        if solved.statistic is None:
            continue
        labels = dict.fromkeys(itertools.product(solved.statistic.places, predictors.names), False)
        vector = infer(study, solved.statistic, group.answers, labels, solved.leverage)
        estimates |= vector.estimates
        if group is fitted.groups[0]:
            own, gates = vector.mapped({term: (chosen, term) for term in predictors.names}), solved.gates
            _check_failures(study, own, predictors.terms.role)
    return Coefficients(predictors, estimates, own, gates, omitted)
