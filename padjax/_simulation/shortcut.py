"""The default in a long study. Where it stays with `gated`, a batch's answer lacks only its allowance for bias.

Every other replication goes through `transport`, as do all of a study with anything that this leaves out.
"""

import math
from typing import NamedTuple

import numpy as np

from padjax import _search, _tuning
from padjax._analysis.fitting.legs import solve
from padjax._engine.arrays import Array, eagerly
from padjax._engine.estimator import Settings
from padjax._engine.families import BINOMIAL, GAUSSIAN, POISSON
from padjax._engine.transfer import unwhitened_transfer
from padjax._engine.types import Both, Sample
from padjax._methods import auto, sieve
from padjax._methods.learnt import links_of, ridge_columns, ridge_of
from padjax._simulation.recipe import Answers, Procedure

_OUTCOME_RANGE = {GAUSSIAN: (-math.inf, math.inf), BINOMIAL: (0, 1), POISSON: (0, math.inf)}
_LEAST_EIGENVALUE = 1e-4  # of the covariates' correlations; near 0, `transport` would drop a column


class Gated(NamedTuple):
    """What `gated` found. The estimate is NaN unless the default would accept it."""

    estimate: Array
    se: Array
    gate: Array
    regression_mean: Array


def applies(analysis: Procedure, samples: Both[Sample]) -> bool:
    """`samples` have a leading axis of replications."""
    settings, (_, rows, width) = analysis.settings, samples.source.x.shape
    others = [(one.weights, one.propensity_x, one.offset, one.propensity_offset) for one in samples]
    return (
        auto.ESTIMATOR in settings.methods
        and analysis.inference in ("sandwich", "none")
        and settings.propensity == "balance"
        and settings.family in _OUTCOME_RANGE
        and all(part is None for own in others for part in own)
        and min(rows, samples.target.x.shape[1]) >= max(_tuning.LEAST_ROWS, 4 * width)
        and width > 0
    )


def _allowance(settings: Settings, samples: Both[Sample], gated: Gated) -> float:
    weights = samples.map(lambda sample: np.ones(len(sample.x)))
    group, x = np.repeat([0, 1], weights.map(len)), np.vstack([samples.source.x, samples.target.x])
    variables = [_search.Variable(f"x{at}", column) for at, column in enumerate(x.T)]
    y = np.concatenate([samples.source.y, np.nan * weights.target])
    found = _search.search(variables, y, np.ones(len(y)), group, links_of(settings.family))
    source = Sample(ridge_columns(found, group == 0), samples.source.y, weights=weights.source)
    learnt = Both(source, Sample(ridge_columns(found, group == 1), weights=weights.target))
    with eagerly():
        models = ridge_of(found, 0, len(weights.source)).models
        transfer = unwhitened_transfer(learnt, settings.only([sieve.ESTIMATOR]), **models)
    reference = solve(transfer, weights)[sieve.ESTIMATOR.name].estimate.mean
    return auto.bias_allowance(gated.gate, gated.regression_mean - reference, found.linear_bias(0))


def answer(analysis: Procedure, samples: Both[Sample], gated: Gated) -> Answers | None:
    """The default's for one replication, or None if `transport` must say."""
    x, y, (low, high) = samples.source.x, samples.source.y, _OUTCOME_RANGE[analysis.settings.family]
    if not (np.isfinite(gated.estimate) and low <= y.min() < y.max() <= high and np.ptp(x, axis=0).all()):
        return None
    if not np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(x.T)))[0] > _LEAST_EIGENVALUE:
        return None
    if analysis.inference == "none":
        return Answers(gated.estimate, math.nan, math.nan, math.nan, math.nan, 0)
    se = math.sqrt(gated.se**2 + (_allowance(analysis.settings, samples, gated) if gated.gate else 0.0))
    return Answers(gated.estimate, se, math.inf, math.nan, math.nan, 0) if math.isfinite(se) else None
