"""The estimators as pure JAX functions, safe under `jit`, `vmap`, `grad`, `jvp` and `hessian`.

They need `jax_enable_x64`. They never raise on a value: a `Fit` carries a status, and its mean is NaN on failure.
"""

from padjax._engine.families import Family
from padjax._engine.types import Fit, Sample, Status
from padjax.core._bootstrap import bootstrap
from padjax.core._estimators import auto, dr, gated, oad, or_, pad, ps
from padjax.core._regression import RegressionFit, regression
from padjax.core._sieve import search, sieve

__all__ = [
    "Family",
    "Fit",
    "RegressionFit",
    "Sample",
    "Status",
    "auto",
    "bootstrap",
    "dr",
    "gated",
    "oad",
    "or_",
    "pad",
    "ps",
    "regression",
    "search",
    "sieve",
]
