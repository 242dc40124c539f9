"""Missing outcomes in an effect: each arm's are modelled within that arm, and every method then applies unchanged."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from padjax._data.rows import Rows
from padjax._engine.arrays import eagerly
from padjax._engine.families import Family
from padjax._engine.imputing import Complete, Imputer
from padjax._engine.roots import DRIFTING
from padjax._engine.types import Status
from padjax._errors import EstimationError, InputError
from padjax._text import count


class Imputed(NamedTuple):
    """One arm."""

    function: Complete | Imputer
    values: np.ndarray
    observed: np.ndarray  # NaN where the outcome is missing
    missing: int = 0
    unmatched: int = 0  # rows with no outcome that resemble none with one
    least_chance: float = 1.0  # of having an outcome, among the rows that do


def _impute(x: np.ndarray, y: np.ndarray, weights: np.ndarray, family: Family, name: str) -> Imputed:
    absent = np.isnan(y)
    if not absent.any():
        return Imputed(Complete(y), y, y)
    if (seen := int(np.sum(~absent))) <= x.shape[1] + 1:
        raise InputError(
            f"Too few rows: {name} has {count(seen, 'row')} with an outcome, for the {x.shape[1] + 1} parameters that "
            "model the missing ones. Use fewer terms."
        )
    with eagerly():
        imputer = Imputer.of(x, y, weights, family)
        shares, missingness, outcome = imputer.fit(weights)
        imputer = dataclasses.replace(imputer, stage="solved", roots=(missingness.root, outcome.root))
        values = imputer(weights)
        assert missingness.root is not None
        unmatched = absent & (imputer.x @ missingness.root.drift > DRIFTING)
    if not np.isfinite(values).all():
        advice = Status(int(outcome.status)).advice if outcome.status else "Use fewer covariates."
        raise EstimationError(f"The missing outcomes of {name} cannot be modelled. {advice}")
    odds = missingness.density_ratio.source[~absent].max() * shares.odds
    return Imputed(imputer, values, y, int(absent.sum()), int(unmatched.sum()), float(1 / (1 + odds)))


def impute(
    rows: Rows, x: np.ndarray, weights: np.ndarray, family: Family, names: Sequence[str]
) -> tuple[Rows, tuple[Imputed, ...]]:
    """The rows with pseudo-outcomes in place of all their outcomes, and each block's model."""
    outcome, blocks = rows.outcome.copy(), []
    for block, name in enumerate(names):
        own = rows.group == block
        blocks.append(_impute(x[own], outcome[own], weights[own], family, name))
        outcome[own] = blocks[-1].values
    return dataclasses.replace(rows, outcome=outcome), tuple(blocks)
