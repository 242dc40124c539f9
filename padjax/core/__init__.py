"""The estimators as pure JAX functions, safe under `jit`, `vmap`, `grad`, `jvp` and `hessian`.

They work in float64, and return float32 unless `jax_enable_x64` is on. They never raise on a value: a failure is NaN.
"""

from padjax._engine.families import Family
from padjax._engine.types import Fit, Sample, Status
from padjax.core._bootstrap import bootstrap
from padjax.core._effect import EffectFit, effect
from padjax.core._estimators import auto, dr, gated, oad, or_, pad, ps
from padjax.core._inference import covariance, replicate
from padjax.core._regression import RegressionFit, regression
from padjax.core._sieve import search, sieve
from padjax.core._solve import solve

__all__ = [
    "EffectFit",
    "Family",
    "Fit",
    "RegressionFit",
    "Sample",
    "Status",
    "auto",
    "bootstrap",
    "covariance",
    "dr",
    "effect",
    "gated",
    "oad",
    "or_",
    "pad",
    "ps",
    "regression",
    "replicate",
    "search",
    "sieve",
    "solve",
]
