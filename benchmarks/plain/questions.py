"""Each question's estimate, as a function of the row weights."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.plain import columns
from benchmarks.plain.analysis import CONTROL, PREDICTORS, TARGET, TREATED, Analysis, NoAnswer, Rows, Table
from benchmarks.plain.estimators import ESTIMATORS, Models, coefficients, pseudo_outcomes
from benchmarks.plain.models import FAMILIES, LINK_LOSSES, balance, chance_of, free_directions, regress

_ROUNDING = 1e-8  # a mean this near to 0 or 1 is there in the limit


@dataclass(frozen=True)
class Study:
    rows: Rows
    analysis: Analysis
    table: Table | None

    @classmethod
    def of(cls, frame: pd.DataFrame, covariates: Sequence[str], analysis: Analysis, table: Table | None) -> "Study":
        group = frame["group"].to_numpy()
        weights = (frame["w"] / frame["w"].groupby(group == TARGET).transform("mean")).to_numpy()
        x = columns.standardised(frame[list(covariates)], weights)
        propensity_x = columns.standardised(frame[list(analysis.propensity_covariates or covariates)], weights)
        basis = columns.basis(analysis.basis, np.hstack([x, propensity_x]), weights)
        predictors = columns.with_intercept(frame[PREDICTORS].to_numpy(float))
        designs = columns.with_intercept(x), columns.with_intercept(propensity_x), basis, predictors
        return cls(Rows(*designs, frame["y"].to_numpy(float), group, weights), analysis, table)

    def reweighted(self, multipliers: np.ndarray) -> "Study":
        """Each sample's weights are scaled back to its row count, which a binary regression of two samples needs."""
        weights, in_target = self.rows.weights * multipliers, self.rows.group == TARGET
        for sample in (in_target, ~in_target):
            if sample.any():
                weights[sample] /= weights[sample].mean()
        return dataclasses.replace(self, rows=dataclasses.replace(self.rows, weights=weights))

    def group(self, number: int) -> Rows:
        present = (self.rows.group == number) & (self.rows.weights > 0)
        if not present.any():
            raise NoAnswer("a group is empty")
        rows = self.rows.take(present)
        if self.analysis.missing_outcome == "model":
            return dataclasses.replace(rows, y=pseudo_outcomes(rows, self.analysis))
        return rows

    def models(self, source: int, target: int) -> Models:
        counts = np.bincount(self.rows.group)
        return Models(self.group(source), self.group(target), self.analysis, (counts[source], counts[target]))

    def observed(self, group: int) -> float:
        rows = self.group(group)
        return float(rows.mean(rows.y))

    def transported(self, source: int, target: int) -> float:
        return ESTIMATORS[self.analysis.method](self.models(source, target))

    def mixed(self, source: int, target: int) -> float:
        """The mean over both groups."""
        fit = self.models(source, target)
        own, other = fit.source.weights.sum(), fit.target.weights.sum()
        if self.analysis.method == "ps":
            odds = fit.r * other / own
            return float(np.average(fit.source.y, weights=fit.source.weights * (1 + odds)))
        return (own * self.observed(source) + other * ESTIMATORS[self.analysis.method](fit)) / (own + other)

    def chance_of_treatment(self) -> np.ndarray:
        link = "probit" if self.analysis.propensity == "probit" else "logit"
        return chance_of(self.rows.group == TREATED, self.rows, LINK_LOSSES[link])

    def tilted(self, arm: int, tilt: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        """An arm's mean where each row counts by a function of its two chances, as PSweight defines it."""
        treated, rows, family = self.chance_of_treatment(), self.group(arm), FAMILIES[self.analysis.family]
        own, population = treated if arm == TREATED else 1 - treated, self.rows.weights * tilt(treated, 1 - treated)
        members = (self.rows.group == arm) & (self.rows.weights > 0)
        g = np.zeros(len(own))
        if self.analysis.method != "ps":
            g = family.mean(self.rows.x @ regress(rows, self.rows.take(population > _ROUNDING), rows.y, family))
        if self.analysis.method == "or":  # as in the ATE, the arm's own rows keep their outcomes
            g[members] = rows.y
        correction = np.average(rows.y - g[members], weights=population[members] / own[members])
        return float(np.average(g, weights=population) + correction)

    def published(self) -> float:
        assert self.table is not None
        return self.table.value

    def contrast(self, one: float, other: float) -> float:
        """A ratio is given as its log."""
        if self.analysis.scale == "difference":
            return one - other
        if self.analysis.scale == "odds_ratio":
            if max(one, other) > 1 - _ROUNDING:
                raise NoAnswer("an odds ratio needs means below 1")
            one, other = one / (1 - one), other / (1 - other)
        if min(one, other) < _ROUNDING:
            raise NoAnswer("a ratio needs means above 0")
        return float(np.log(one / other))

    def estimate(self) -> float:
        return QUESTIONS[self.analysis.question].estimate(self)

    def require_overlap(self) -> None:
        """Every method needs the target to have no direction of its own, and its mean to be in the source's hull."""
        for source, target in QUESTIONS[self.analysis.question].legs:
            if np.any(np.abs(self.group(target).x @ free_directions(self.group(source).x)) > 1e-6):
                raise NoAnswer("the target has a direction that the source lacks")
            balance(self.group(source), self.group(target))


@dataclass(frozen=True)
class Question:
    estimate: Callable[[Study], float]
    legs: tuple[tuple[int, int], ...]  # each source that is carried, and its target
    group_sizes_matter: bool = False


def _att(study: Study) -> float:
    return study.contrast(study.observed(TREATED), study.transported(CONTROL, TREATED))


def _atc(study: Study) -> float:
    return study.contrast(study.transported(TREATED, CONTROL), study.observed(CONTROL))


def _ate(study: Study) -> float:
    return study.contrast(study.mixed(TREATED, CONTROL), study.mixed(CONTROL, TREATED))


def _tilted(tilt: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Question:
    """It needs no overlap, since rows with no counterpart leave the population."""
    return Question(lambda study: study.contrast(study.tilted(TREATED, tilt), study.tilted(CONTROL, tilt)), (), True)


def _regression(study: Study) -> float:
    return float(coefficients(study.models(CONTROL, TARGET))[study.analysis.coefficient])


def _trial(study: Study) -> float:
    return study.contrast(study.transported(TREATED, TARGET), study.transported(CONTROL, TARGET))


def _unanchored(study: Study) -> float:
    return study.contrast(study.transported(CONTROL, TARGET), study.published())


_ONE_ARM, _BOTH_ARMS = ((CONTROL, TARGET),), ((CONTROL, TARGET), (TREATED, TARGET))
QUESTIONS = {
    "att": Question(_att, ((CONTROL, TREATED),)),
    "atc": Question(_atc, ((TREATED, CONTROL),)),
    "ate": Question(_ate, ((CONTROL, TREATED), (TREATED, CONTROL)), group_sizes_matter=True),
    "ato": _tilted(np.multiply),
    "atm": _tilted(np.minimum),
    "regression": Question(_regression, _ONE_ARM),
    "mean": Question(lambda study: study.mixed(CONTROL, TREATED), ((CONTROL, TREATED),), group_sizes_matter=True),
    "transport": Question(lambda study: study.transported(CONTROL, TARGET), _ONE_ARM),
    "trial": Question(_trial, _BOTH_ARMS),
    "unanchored": Question(_unanchored, _ONE_ARM),
    "anchored": Question(lambda study: _trial(study) - study.published(), _BOTH_ARMS),
}
