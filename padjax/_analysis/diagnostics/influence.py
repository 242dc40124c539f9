"""How far a fit's estimates move without each row or cluster, with all that its method has chosen held fixed."""

import dataclasses
from typing import NamedTuple

import numpy as np

from padjax._analysis.estimands.fitted import Fitted, unit_leverage
from padjax._analysis.estimands.projection import project
from padjax._analysis.estimands.uncertainty import refit_budget
from padjax._analysis.planning.predictors import Predictors
from padjax._analysis.planning.study import Study
from padjax._engine.arrays import eagerly
from padjax._inference.jackknife import MOST_REFITS, jackknife, round_size
from padjax._inference.sandwich import Influence, influence
from padjax._inference.statistic import Refitter, Statistic


class _Asked(NamedTuple):
    study: Study
    statistic: Statistic
    wanted: int  # how many of the statistic's estimates, from the first
    leverage: np.ndarray | float = 0.0  # beyond the working models'

    @classmethod
    def of(cls, fitted: Fitted, predictors: Predictors | None) -> "_Asked":
        """A unit is left out and nothing else changes, so a survey's design plays no part."""
        rows = fitted.study.rows
        study = dataclasses.replace(fitted.study, rows=dataclasses.replace(rows, surveys=(None,) * len(rows.surveys)))
        if predictors is None:
            return cls(study, dataclasses.replace(fitted.estimand, conditional=False), 1)
        solved = project(dataclasses.replace(fitted, study=study), fitted.groups[0], [study.method.name], predictors)
        assert solved.statistic is not None
        return cls(study, solved.statistic, len(predictors.names), solved.leverage)

    @property
    def units(self) -> np.ndarray:
        """The unit of each of the input's rows, or -1 for one that was not used."""
        study, rows = self.study, self.study.rows
        units = np.full(len(study.question.index), -1)
        for block, own in enumerate(study.sampling.unit):
            if (positions := rows.position[rows.group == block])[0] >= 0:
                units[positions] = own
        return units

    def on_rows(self, by_unit: np.ndarray) -> np.ndarray:
        return np.where((units := self.units) >= 0, by_unit[: self.wanted, units], 0.0)


def first_order_changes(fitted: Fitted, predictors: Predictors | None) -> np.ndarray:
    """As `changes`, from the derivatives alone."""
    asked = _Asked.of(fitted, predictors)
    return asked.on_rows(-influence(asked.statistic, asked.study.sampling).units)


def changes(fitted: Fitted, predictors: Predictors | None) -> np.ndarray:
    """The estimate, or each coefficient, without each of the input's rows or its cluster, less the value with it.

    It has a row for each estimate, with a ratio as its log, and is NaN where no solution is left. As in the jackknife,
    the units that matter most are refitted, and the others keep their derivative with a correction for leverage.
    """
    asked = _Asked.of(fitted, predictors)
    study, sampling, answers = asked.study, asked.study.sampling, fitted.groups[0].answers
    linear, per_round = influence(asked.statistic, sampling), round_size(sampling.rows)
    linear = Influence(*(array[: asked.wanted] for array in linear))
    refit, failed = Refitter(asked.statistic, sampling.weights, per_round), np.zeros(linear.units.shape, bool)

    def leave_out(units: np.ndarray) -> np.ndarray:
        values = refit(sampling.without(units))[:, : asked.wanted]
        failed[:, units] = ~np.isfinite(values.T)
        return values

    is_input, leverage = np.isin(np.arange(len(sampling)), asked.units), unit_leverage(study, answers) + asked.leverage
    sizes = np.max(linear.units**2 / np.maximum(linear.variance, 1e-300)[:, None], axis=0) * is_input
    largest = np.isin(np.arange(len(sampling)), np.argsort(-sizes)[:per_round]) & is_input
    in_full = is_input.sum() <= MOST_REFITS and study.times is None
    with eagerly():
        budget = refit_budget(study, answers, leverage)
        found = jackknife(linear, leave_out, per_round, leverage, is_input - 1, 1, in_full, budget, largest, False)
    return asked.on_rows(np.where(failed, np.nan, -found.influence.units))
