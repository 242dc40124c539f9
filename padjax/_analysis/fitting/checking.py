"""Running the default's check on the sieve's fits, and refitting those that it moves."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from padjax._analysis.fitting.learning import Learnt, search_rows
from padjax._analysis.fitting.legs import Answer, solve
from padjax._analysis.planning.study import Study
from padjax._engine.arrays import eagerly
from padjax._engine.columns import Columns
from padjax._engine.transfer import Roots, Transfer
from padjax._engine.types import Both
from padjax._engine.working import RidgeOutcome, RidgePropensity
from padjax._methods import tree_check
from padjax._methods.tree_check import COLUMNS, Verdict


class Check(NamedTuple):
    """What the check did to one leg."""

    sieve: Answer  # the fit that was checked
    answer: Answer  # the fit that stands
    verdict: Verdict
    failed: bool = False  # the refit that it asked for had no solution

    @property
    def moved(self) -> bool:
        return bool(self.verdict.used.any()) and not self.failed

    @property
    def shift(self) -> float:
        return float(self.answer.estimate.mean - self.sieve.estimate.mean)

    @property
    def allowance(self) -> float:
        return 0.0 if self.failed else self.verdict.allowance


def _widened(transfer: Transfer, x: Both[Columns], verdict: Verdict) -> Transfer:
    """The sieve's models on its own columns and then the check's, which the propensity does not use."""
    outcome, propensity, zeros = transfer.outcome_model, transfer.propensity_model, np.zeros(COLUMNS)
    assert isinstance(outcome, RidgeOutcome) and isinstance(propensity, RidgePropensity)
    own, other = (np.append(mask, verdict.used) for mask in (outcome.own, outcome.other))
    return dataclasses.replace(
        transfer,
        x=x,
        stage="cold",
        roots=Roots(),
        outcome_model=RidgeOutcome(np.append(outcome.penalty, verdict.ridge * verdict.used), own, other),
        propensity_model=RidgePropensity(np.append(propensity.penalty, zeros), np.append(propensity.own, zeros)),
    )


def _refitted(learnt: Learnt, check: Check) -> Check:
    transfer = _widened(check.sieve.transfer, learnt.with_room.map(Columns), check.verdict)
    (answer,) = solve(transfer, learnt.weights).values()
    return check._replace(failed=True) if answer.status else check._replace(answer=answer)


def _verdicts(study: Study, legs: Sequence[tuple[Learnt, Answer]]) -> tuple[np.ndarray, list[Verdict]]:
    """The check's columns on one search's rows, and what it asks of each of that search's legs."""
    rows, verdicts = search_rows(study, legs[0][0]), []
    residuals = [tree_check.left_out_residuals(answer.models) for _, answer in legs]
    first = min(range(len(legs)), key=lambda at: rows.label(legs[at][0].source))  # whichever arm is called treated
    added = tree_check.columns(rows, legs[first][1].models, residuals[first], legs[first][0].masks)
    for (learnt, answer), own in zip(legs, residuals, strict=True):
        units = learnt.blocks.map(study.sampling.unit.__getitem__)
        se = tree_check.noise_se(answer.models, answer.estimate, own, units)
        by_side = learnt.masks.map(lambda mask: added[:, mask])
        verdicts.append(tree_check.verdict(answer.models, by_side, se, -1 if learnt.source else 1))
    return added, verdicts


def check(study: Study, legs: Sequence[tuple[Learnt, Answer]]) -> list[Check]:
    """`legs` share one search. If one of them moves they all get the wider columns, and so share compiled programs."""
    with eagerly():
        added, verdicts = _verdicts(study, legs)
    checks = [Check(answer, answer, verdict) for (_, answer), verdict in zip(legs, verdicts, strict=True)]
    if not any(verdict.used.any() for verdict in verdicts):
        return checks
    for columns, mask in zip(legs[0][0].with_room, legs[0][0].masks, strict=True):
        columns[:, -COLUMNS:] = added[:, mask].T
    return [_refitted(learnt, one) for (learnt, _), one in zip(legs, checks, strict=True)]
