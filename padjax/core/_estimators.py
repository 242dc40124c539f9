"""The public estimators: pure functions from two samples to a `Fit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from padjax import _methods
from padjax._engine.estimator import Settings
from padjax._engine.families import Family, as_family
from padjax._engine.transfer import Evaluation, linear_transfer, prepare, row_weights_of
from padjax._engine.types import Both, Fit, Sample
from padjax._errors import InputError
from padjax._options import check_value
from padjax.core._precision import in_float64

_OFFSETS = ("offset", "propensity_offset")


def check_samples(source: Sample, target: Sample, needs_basis: bool) -> Both[Sample]:
    """The samples as float64 arrays with weights. Only shapes are checked, so this works on traced values."""
    if not (isinstance(source, Sample) and isinstance(target, Sample)):
        raise InputError("The source and the target must each be a padjax.core.Sample.")
    if source.y is None:
        raise InputError("The source sample needs its outcomes: Sample(x, y=...).")
    if needs_basis and (source.basis is None or target.basis is None):
        raise InputError("pad and oad need a basis on both samples: Sample(x, basis=...).")
    for field in _OFFSETS:
        if (getattr(source, field) is None) != (getattr(target, field) is None):
            has, lacks = ("source", "target") if getattr(target, field) is None else ("target", "source")
            raise InputError(f"The {has} has {field} and the {lacks} does not. Give it on both samples, or on neither.")

    def convert(name: str, sample: Sample, y: Any) -> Sample:
        rows = jnp.shape(sample.x)[:1]
        weights = jnp.ones(rows) if sample.weights is None else sample.weights
        fields = {"x": sample.x, "y": y, "weights": weights, "propensity_x": sample.propensity_x}
        fields |= {field: getattr(sample, field) for field in _OFFSETS}
        fields["basis"] = sample.basis if needs_basis else None
        arrays = {field: jnp.asarray(value, jnp.float64) for field, value in fields.items() if value is not None}
        for field, array in arrays.items():
            wanted = "(rows,)" if field in ("y", "weights", *_OFFSETS) else "(rows, columns)"
            if array.ndim != (1 if wanted == "(rows,)" else 2) or array.shape[:1] != rows or not len(array):
                raise InputError(f"The {name}'s {field} has shape {array.shape}. It must be {wanted}, with x's rows.")
        return Sample(**arrays)

    samples = Both(convert("source", source, source.y), convert("target", target, None))
    for field in ("x", "basis", "propensity_x"):
        widths = [getattr(getattr(sample, field), "shape", (0, "no"))[1] for sample in samples]
        if widths[0] != widths[1]:
            raise InputError(f"{field} has {widths[0]} columns in the source and {widths[1]} in the target.")
    return samples


def make_settings(
    method: str,
    family: str | Family = "gaussian",
    variance: str = "family",
    propensity: str = "balance",
    solver: Any = None,
) -> Settings:
    check_value("variance", variance)
    check_value("propensity", propensity)
    _methods.check_propensity(method, propensity)
    return Settings((_methods.find(method),), as_family(family), variance, propensity, solver)


def as_fit(source: Sample, evaluation: Evaluation) -> Fit:
    (estimate,), models = evaluation
    return Fit(
        mean=estimate.mean,
        weights=source.weights * estimate.multiplier,
        status=estimate.status,
        density_ratio=models.propensity.density_ratio.source,
        fitted=models.outcome.fitted.source,
        gate=jnp.asarray(estimate.gate, float),
    )


LINEAR = Partial(linear_transfer)
"""How the samples become a transfer, as a pytree, so that the sieve's own way can hold its penalties."""


@functools.partial(jax.jit, static_argnums=1)
@jax.default_matmul_precision("highest")
def fit_mean(samples: Both[Sample], settings: Settings, arrange: Partial) -> Fit:
    return as_fit(samples.source, prepare(samples, settings, arrange).evaluate(row_weights_of(samples)))


@in_float64
def _estimate(source: Sample, target: Sample, settings: Settings) -> Fit:
    return fit_mean(check_samples(source, target, settings.uses("basis")), settings, LINEAR)


def or_(source: Sample, target: Sample, *, family: str | Family = "gaussian", solver: Any = None) -> Fit:
    """Outcome regression: E_T[g], where E_S[X (Y − g)] = 0. The options are those of `pad`."""
    return _estimate(source, target, make_settings("or", family, solver=solver))


def ps(source: Sample, target: Sample, *, propensity: str = "balance", solver: Any = None) -> Fit:
    """Propensity weighting: E_S[r Y] / E_S[r]. The options are those of `pad`."""
    return _estimate(source, target, make_settings("ps", propensity=propensity, solver=solver))


def dr(
    source: Sample,
    target: Sample,
    *,
    family: str | Family = "gaussian",
    propensity: str = "balance",
    solver: Any = None,
) -> Fit:
    """The doubly robust estimate: E_S[(Y − g) r] + E_T[g]. The options are those of `pad`."""
    return _estimate(source, target, make_settings("dr", family, propensity=propensity, solver=solver))


def pad(
    source: Sample,
    target: Sample,
    *,
    family: str | Family = "gaussian",
    variance: str = "family",
    propensity: str = "balance",
    solver: Any = None,
) -> Fit:
    """The propensity-augmented estimate of Lyu and Liu (2023): E_S[(Y − g)(r + Ψ'β)] + E_T[g].

    Args:
        source: `x` (n, p), `y` (n,) and `basis` (n, q).
        target: `x` (N, p) and `basis` (N, q).
        family: "gaussian", "binomial", "poisson" or a `Family`.
        variance: "family", or "loglinear" to fit v = exp(X'θ) to the squared residuals.
        propensity: "balance", "logit" or "probit". The last two take both samples' weights on one scale.
        solver: a jaxopt root-finder to use in place of the built-in damped Newton.

    >>> import jax, jax.numpy as jnp
    >>> x = jnp.linspace(-2, 2, 41)[:, None]
    >>> source = Sample(x, y=1 + 2 * x[:, 0], basis=jnp.hstack([x, x**2, jnp.abs(x)]))
    >>> target = Sample(x / 2 + 0.5, basis=jnp.hstack([x / 2 + 0.5, (x / 2 + 0.5) ** 2, jnp.abs(x / 2 + 0.5)]))
    >>> round(float(pad(source, target).mean), 5)
    2.0
    """
    return _estimate(source, target, make_settings("pad", family, variance, propensity, solver))


def oad(source: Sample, target: Sample, *, family: str | Family = "gaussian", solver: Any = None) -> Fit:
    """The outcome-augmented estimate: E_S[(Y − g − Ψ'β) r] + E_T[g + Ψ'β], with balancing weights r.

    It can be far worse than `dr` when the propensity model is wrong. The options are those of `pad`.
    """
    return _estimate(source, target, make_settings("oad", family, solver=solver))


def gated(
    source: Sample,
    target: Sample,
    *,
    family: str | Family = "gaussian",
    variance: str = "family",
    propensity: str = "balance",
    solver: Any = None,
) -> Fit:
    """DR + gate · (PAD − DR), on a basis that it builds itself. The options are those of `pad`.

    The gate opens when a test rejects the propensity model and another does not reject the outcome model.
    Derivatives pass through the gate and the basis as well.
    """
    return _estimate(source, target, make_settings("gated", family, variance, propensity, solver))


auto = gated
