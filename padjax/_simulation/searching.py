"""Replications of the methods that search for terms. No JAX program can hold a search, so each calls `transport`."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
import pandas as pd

from padjax._api import transport
from padjax._engine.estimator import Estimator
from padjax._engine.families import FAMILIES
from padjax._engine.types import Both, Sample
from padjax._errors import PadjaxError
from padjax._methods import auto, sieve
from padjax._options import DECLARED, with_defaults
from padjax._results.result import Result
from padjax._simulation import processes, shortcut
from padjax._simulation.recipe import Answers, Procedure
from padjax._simulation.shortcut import Gated

_MANY_SEARCHES = 300
_FAILED = Answers(math.nan, math.nan, math.nan, math.nan, math.nan, 0)


def _frame(sample: Sample) -> pd.DataFrame:
    columns = {"y": sample.y, "w": sample.weights}
    for prefix, values in (("x", sample.x), ("p", sample.propensity_x)):
        columns |= {} if values is None else {f"{prefix}{at}": column for at, column in enumerate(values.T)}
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def _fit(analysis: Procedure, method: Estimator, frames: Both[pd.DataFrame], seed: int) -> Result:
    settings, names = analysis.settings, list(frames.target.columns)
    options: dict[str, Any] = analysis._asdict() | {
        "method": method.name,
        "family": next((name for name, family in FAMILIES.items() if family == settings.family), settings.family),
        "variance": settings.variance,
        "propensity": settings.propensity,
        "propensity_covariates": [name for name in names if name[0] == "p"] or None,
        "weights": "w" if "w" in names else None,
        "seed": seed,
        "progress": False,
    }
    filled = with_defaults(options)
    options = {name: value for name, value in options.items() if name in DECLARED and DECLARED[name].applies(filled)}
    return transport(*frames, "y", [name for name in names if name[0] == "x"], **options)


def _answer(analysis: Procedure, method: Estimator, frames: Both[pd.DataFrame], seed: int) -> Answers:
    try:
        if not analysis.checks_sieve and _fit(analysis._replace(inference="none"), method, frames, seed)._fitted.check:
            method = sieve.ESTIMATOR
        fit = _fit(analysis, method, frames, seed)
    except PadjaxError:
        if analysis.inference == "none":
            return _FAILED
        return _FAILED._replace(estimate=_answer(analysis._replace(inference="none"), method, frames, seed).estimate)
    if fit.ci is None:
        return _FAILED._replace(estimate=fit.estimate)
    return Answers(fit.estimate, fit.se, fit.df, *fit.ci, fit._chosen.failed)


def _analyse(analysis: Procedure, samples: Both[Sample], seeds: list[int], gated: Gated | None) -> Answers:
    def one(at: int, method: Estimator) -> Answers:
        own, found = jax.tree.map(lambda values: values[at], (samples, gated))
        quick = shortcut.answer(analysis, own, found) if found and method == auto.ESTIMATOR else None
        return quick or _answer(analysis, method, own.map(_frame), seeds[at])

    rows = [[one(at, method) for method in analysis.settings.methods] for at in range(len(seeds))]
    return Answers(*np.moveaxis(np.array(rows, float), -1, 0))


def is_long(analysis: Procedure, replications: int) -> bool:
    """Whether the searches repay starting processes, and compiling `gated` for the shortcut."""
    return sum(method.may_search for method in analysis.settings.methods) * replications >= _MANY_SEARCHES


def analyse_each(
    analysis: Procedure, samples: Both[Sample], keys: jax.Array, gated: Gated | None, in_process: bool
) -> Answers:
    """`samples`, `keys` and `gated` have a leading axis of replications."""
    samples = samples.map(lambda sample: dataclasses.replace(sample, basis=None))
    samples, seeds, gated = jax.device_get((samples, jax.random.key_data(keys)[:, 0], gated))
    # A user's `Family` would arrive with each chunk as a new object, and so would compile again.
    if in_process and analysis.settings.family in FAMILIES.values() and processes.can_start():
        return processes.elsewhere(_analyse, analysis, samples, seeds.tolist(), gated)
    return _analyse(analysis, samples, seeds.tolist(), gated)
