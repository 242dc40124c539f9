"""A fitted study's regression coefficients, as a statistic that inference can work on.

Each arm's outcome is regressed on the predictors over the population. With two arms, the coefficients are the
difference of those two regressions.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from padjax import _methods
from padjax._analysis.estimands.estimand import Places
from padjax._analysis.estimands.fitted import Fitted, Group, leg_links
from padjax._analysis.fitting.legs import Answer, replicate_methods
from padjax._analysis.fitting.routes import LegFit
from padjax._analysis.planning.predictors import Predictors
from padjax._analysis.planning.study import Study
from padjax._analysis.planning.targets import LegInputs
from padjax._engine.arrays import eagerly
from padjax._engine.columns import Columns
from padjax._engine.estimator import Prepared
from padjax._engine.families import BINOMIAL, GAUSSIAN, POISSON, Family
from padjax._engine.imputing import Complete
from padjax._engine.mixing import counted
from padjax._engine.plans import Plan
from padjax._engine.projection import Coordinates, Projection, Solution, for_predictors, solve
from padjax._engine.types import Both, Status
from padjax._errors import EstimationError, InputError
from padjax._inference.statistic import Loading, Outputs, Part, Statistic
from padjax._methods import moments
from padjax._text import listing, quote

# The link on which two arms' regressions differ by the contrast.
_LINKS = {"difference": GAUSSIAN, "ratio": POISSON, "odds_ratio": BINOMIAL}


def _arm_places(plan: Plan, places: Sequence[int]) -> list[tuple[int, int]]:
    """Each arm's leg, and its place among that leg's solutions. An observed arm is the only leg's target."""
    return [(arm.legs[0], places[arm.legs[0]]) if arm.legs else (0, -1) for arm in plan.arms]


@dataclasses.dataclass(frozen=True)
class Projected(Statistic):
    """The statistic behind some methods' coefficients. It has a part for each leg."""

    plan: Plan
    places: Places
    coordinates: Coordinates

    def figures(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        """Each method's coefficients, one after another."""
        size, figures = len(self.coordinates.mean) + 1, []
        solutions = [np.split(values, values.shape[-1] // size, axis=-1) for values in outputs]
        with eagerly():
            for places in self.places.values():
                first, *others = (solutions[leg][place] for leg, place in _arm_places(self.plan, places))
                figures.append(self.coordinates.original(first - sum(others)))
        return np.concatenate(figures, axis=-1)


class _LegSolution(NamedTuple):
    part: Part
    solutions: list[Solution]
    places: dict[str, int]


def check_method(name: str, purpose: str) -> None:
    if _methods.find(name).moments is None:
        others = [other for other in _methods.HOMES if _methods.find(other).moments is not None]
        raise InputError(f"The method {quote(name)} has no form for {purpose}. Choose from {listing(others)}.")


def _link(study: Study) -> Family:
    return _LINKS[study.plan.scale] if len(study.plan.arms) > 1 else study.settings.family


def _columns(study: Study, predictors: Predictors) -> list[Columns]:
    """Each block's predictors."""
    with eagerly():
        blocks = (study.block == block for block in range(len(study.sampling.weights)))
        return [predictors.coordinates.columns(predictors.design.values[rows]) for rows in blocks]


def _as_seen(study: Study, block: int) -> np.ndarray:
    """A block's outcomes with no model in them, and NaN where they are missing."""
    if study.times is not None:
        return study.times.as_seen(block)
    return study.imputed[block].observed if study.imputed else study.outcomes(block)


def _check_separation(study: Study, predictors: Predictors, columns: list[Columns]) -> None:
    """A ridge, a learner or a pseudo-outcome would blur an infinite coefficient, so look at the plain regression."""
    family = _link(study)
    for block, name in enumerate(study.question.groups[: len(study.plan.arms)] if family != GAUSSIAN else ()):
        seen = _as_seen(study, block)
        y, weights = np.nan_to_num(seen), study.sampling.weights[block] * ~np.isnan(seen)
        weights = weights / weights.sum()
        with eagerly():
            rows, total = [(columns[block], weights)], columns[block].total(weights * y)
            root = solve(rows, total, weights @ np.abs(y), family, None, "cold").root
            if not (root.converged and root.at_infinity):
                continue
            drift = predictors.coordinates.original(root.drift)[1:]
        moves = np.abs(drift) * predictors.design.values[predictors.population].std(axis=0)
        terms = [term for term, move in zip(predictors.design.names, moves, strict=True) if move > 0.01 * moves.max()]
        role = predictors.terms.role
        raise EstimationError(
            f"Separation: in {name}, the outcome never varies for some values of {listing(terms) or f'the {role}'}, "
            f"so a coefficient is infinite. Merge rare levels, or use fewer {role}."
        )


def _solve_leg(fitted: Fitted, at: int, link: LegInputs, names: Sequence[str], columns: list[Columns]) -> _LegSolution:
    study, fit, leg = fitted.study, fitted.legs[at], fitted.study.plan.legs[at]
    answers = {name: fit.answer if name == study.method.name else fit.linear[name] for name in names}
    first, predictors = next(iter(answers.values())), leg.map(columns.__getitem__)
    methods = replicate_methods(answer.in_replicates for answer in answers.values())
    is_observed, outcomes, censored = any(not arm.legs for arm in study.plan.arms), None, None
    if study.times is not None:
        censored = study.times.for_leg(leg, with_target=is_observed or first.transfer.y.target is not None)
    elif study.imputed:
        outcomes = leg.map(lambda block: study.imputed[block].function)
    elif is_observed:
        outcomes = leg.map(study.outcomes).map(Complete)
    with eagerly():
        function = Projection(
            for_predictors(first.transfer, predictors, first.models.weights.source).only(methods),
            link.weights,
            outcomes,
            predictors=predictors,
            family=_link(study),
            is_mixed=study.plan.is_mixed,
            observes_target=is_observed,
            censored=censored,
        )
        solutions = function.solutions(first.models)
    function = dataclasses.replace(function, roots=tuple(solution.root for solution in solutions))
    places = {name: methods.index(answer.in_replicates) for name, answer in answers.items()}
    return _LegSolution(Part(function, link.blocks), solutions, places)


def _biases(leg: LegFit, predictors: Both[Columns], solution: Solution) -> np.ndarray:
    """Independent errors in a leg's coefficients that refitting cannot see, one to a row."""
    size = len(solution.coefficients)
    errors, left = np.zeros((0, size)), leg.allowance
    if leg.reference is not None:
        with eagerly():
            ours = moments.predicted(leg.answer.models, Prepared(), predictors).total
            theirs = moments.robust(leg.reference.models, Prepared(), predictors).total
        errors = leg.answer.gate * (ours - theirs)[None]
        left -= errors[0, 0] ** 2
    # The rest is known only for the mean. Each orthonormal predictor's moment is given the same allowance.
    if left > 1e-6 * leg.allowance:
        errors = np.vstack([errors, np.sqrt(left) * np.eye(size)])
    return errors @ solution.by_moments.T


def _allowance(fitted: Fitted, columns: list[Columns], legs: Sequence[_LegSolution]) -> Iterator[Loading]:
    for number, (fit, blocks, leg) in enumerate(zip(fitted.legs, fitted.study.plan.legs, legs, strict=True)):
        place = leg.places[fitted.study.method.name]
        for bias in _biases(fit, blocks.map(columns.__getitem__), leg.solutions[place]):
            yield Loading(number, range(place * len(bias), (place + 1) * len(bias)), bias)


def _more_leverage(study: Study, predictors: Predictors, columns: list[Columns], answers: list[Answer]) -> np.ndarray:
    """What the predictors add to each unit's hat value. A row of a rare level in the target matters only here."""
    shares = [np.zeros(len(weights)) for weights in study.sampling.weights]
    for leg, answer in zip(study.plan.legs, answers, strict=True):
        models = answer.models
        masses = counted(models.sampled.pooled, models).map(np.sum)
        source = models.weights.source * np.nan_to_num(models.propensity.density_ratio.source)
        for block, values in zip(leg, (source, models.weights.target), strict=True):
            shares[block] += values * (masses.target / sum(masses) if study.plan.is_mixed else 1.0)
    distances = [np.sum(own.values[:, 1:] ** 2, axis=1) for own in columns]
    return study.sampling.unit_totals(list(map(np.multiply, shares, distances)))


def _status(plan: Plan, legs: Sequence[_LegSolution], name: str) -> Status:
    places = [leg.places[name] for leg in legs]
    statuses = (legs[leg].solutions[place].status for leg, place in _arm_places(plan, places))
    return Status(next((int(status) for status in statuses if status), 0))


class Solved(NamedTuple):
    """Some methods' coefficients in the full sample."""

    statistic: Projected | None  # of those that have coefficients, if any has
    failures: dict[str, Status]
    gates: Sequence[float] = ()  # the first method's, in each leg
    leverage: np.ndarray | float = 0.0  # what the predictors add to each unit's hat value


def project(fitted: Fitted, group: Group, names: Sequence[str], predictors: Predictors) -> Solved:
    """The regression by these methods of a group."""
    study, columns = fitted.study, _columns(fitted.study, predictors)
    if study.method.name in names:
        _check_separation(study, predictors, columns)
    legs = [_solve_leg(fitted, at, link, names, columns) for at, link in enumerate(leg_links(study, group.answers))]
    if failures := {name: status for name in names if (status := _status(study.plan, legs, name))}:
        others = [name for name in names if name not in failures]
        solved = project(fitted, group, others, predictors) if others else Solved(None, {})
        return solved._replace(failures=failures)
    statistic = Projected(
        parts=tuple(leg.part for leg in legs),
        outputs=tuple(np.concatenate([solution.coefficients for solution in leg.solutions]) for leg in legs),
        allowance=tuple(_allowance(fitted, columns, legs)) if study.method.name in names else (),
        target_noise=0,
        plan=study.plan,
        places={name: tuple(leg.places[name] for leg in legs) for name in names},
        coordinates=predictors.coordinates,
    )
    gates = [float(leg.solutions[leg.places[names[0]]].gate) for leg in legs]
    return Solved(statistic, {}, gates, _more_leverage(study, predictors, columns, group.answers))
