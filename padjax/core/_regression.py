"""A regression in the target population, as a differentiable function."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from padjax import _methods
from padjax._engine.arrays import Array
from padjax._engine.estimator import Settings
from padjax._engine.families import Family
from padjax._engine.projection import Coordinates, Projection, for_predictors
from padjax._engine.transfer import prepare, row_weights_of
from padjax._engine.types import Both, Sample, Status, failed_unless, first_failure
from padjax._errors import InputError
from padjax._options import check_value, refuse
from padjax._text import quote
from padjax.core._estimators import LINEAR, check_samples, make_settings
from padjax.core._precision import in_float64
from padjax.core._sieve import terms_for, traced_search
from padjax.core._terms import Terms, on_terms


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RegressionFit:
    """The coefficients of a regression in the target population.

    Attributes:
        coefficients: the intercept and then each predictor's, shape (1 + k,). NaN if `status` is not 0.
        status: 0 on success, otherwise a `Status`.
        gate: the share of the augmentation that was used, as in a `Fit`.
    """

    __module__ = "padjax.core"

    coefficients: Array
    status: Array
    gate: Array


def _check_predictors(predictors: Any, samples: Both[Sample]) -> Both[Array]:
    if not isinstance(predictors, tuple | list) or len(predictors) != 2:
        raise InputError("predictors must be a pair of arrays: the source's and the target's.")
    arrays = Both(*(jnp.asarray(values, jnp.float64) for values in predictors))
    for name, values, sample in zip(Both._fields, arrays, samples, strict=True):
        if values.ndim != 2 or len(values) != len(sample.x) or values.shape[1:] != arrays.source.shape[1:]:
            raise InputError(
                f"The {name}'s predictors have shape {values.shape}. It must be (rows, columns), with x's rows and "
                "the same columns in both samples."
            )
    return arrays


@functools.partial(jax.jit, static_argnums=3)
@jax.default_matmul_precision("highest")
def _fit(samples: Both[Sample], predictors: Both[Array], arrange: Partial, settings: Settings) -> RegressionFit:
    weights, transfer = row_weights_of(samples), prepare(samples, settings, arrange)
    coordinates = Coordinates.of(predictors.target, weights.target)
    columns = predictors.map(coordinates.columns)
    widened = for_predictors(transfer, columns, weights.source)
    projection = Projection(widened, predictors=columns, family=settings.family)
    (solution,) = projection.solutions(transfer.fit_models(weights))
    sound = failed_unless(jnp.isfinite(predictors.source.sum() + predictors.target.sum()), Status.BAD_VALUES)
    status = first_failure(sound, solution.status)
    return RegressionFit(coordinates.original(solution.coefficients), status, jnp.asarray(solution.gate, float))


@in_float64
def _regression(
    source: Sample, target: Sample, predictors: Any, terms: Terms | None, settings: Settings
) -> RegressionFit:
    samples, arrange = check_samples(source, target, settings.uses("basis")), LINEAR
    columns = _check_predictors(predictors, samples)
    if settings.methods[0].learnt:
        samples, arrange = on_terms(samples, terms or traced_search(source, target, settings.family))
    return _fit(samples, columns, arrange, settings)


def regression(
    source: Sample,
    target: Sample,
    predictors: tuple[Any, Any],
    *,
    method: str = "dr",
    family: str | Family = "gaussian",
    variance: str = "family",
    propensity: str = "balance",
    solver: Any = None,
    terms: Terms | None = None,
) -> RegressionFit:
    """The θ that solves E_T[A (Y − h(A'θ))] = 0, where A is 1 and the predictors, and h is the family's link.

    Args:
        predictors: the source's (n, k) and the target's (N, k), with no intercept column. They should be among the
            columns of `x`, which are used as they are.
        method: "dr", "pad", "gated", "sieve", "or" or "ps". "pad" needs a basis on both samples.
        terms: for "sieve", what `search` found. They are used as `sieve` uses them, and without them it searches.

    The other options are those of `pad`.

    >>> x = jnp.linspace(-2, 2, 41)[:, None]
    >>> fit = regression(Sample(x, y=1 + 2 * x[:, 0]), Sample(x / 2 + 0.5), (x, x / 2 + 0.5))
    >>> [round(float(value), 5) for value in fit.coefficients]
    [1.0, 2.0]
    """
    check_value("method", method)
    estimator = _methods.find(method)
    if estimator.moments is None or estimator.procedure is not None:
        raise InputError(
            f"core.regression has no method {quote(method)}. Use 'dr', 'pad', 'gated', 'sieve', 'or' or 'ps'."
        )
    settings = make_settings(method, family, variance, propensity, solver)
    if not settings.uses("variance"):
        refuse({"variance": variance}, ["variance"], f"the method {quote(method)}", "Use 'pad' or 'gated'")
    if estimator.learnt:
        if propensity != "balance" or solver is not None:
            raise InputError("propensity and solver do not apply with the method 'sieve'.")
        terms = terms_for(source, target, terms, settings.family)
    elif terms is not None:
        raise InputError("terms applies only with the method 'sieve'.")
    return _regression(source, target, predictors, terms, settings)
