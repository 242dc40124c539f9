"""The sandwich variance, as a derivative."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from padjax._engine import tape
from padjax._engine.arrays import Array, eagerly, float64
from padjax._engine.batching import map_batches
from padjax._engine.legs import Function, Totals
from padjax._engine.replicates import NOISE
from padjax._inference.programs import Program
from padjax._inference.sampling import Sampling
from padjax._inference.statistic import Compiled, Part, Statistic

_STEP = 1e-100
_PULLED_AT_ONCE = 8


class Influence(NamedTuple):
    """Contributions U to each estimate, whose variance is ΣU²."""

    values: Array  # the estimates, shape (estimates,)
    units: Array  # shape (estimates, units)
    noise: Array  # shape (estimates, noise)

    @property
    def variance(self) -> Array:
        return (self.units**2).sum(axis=1) + (self.noise**2).sum(axis=1)

    @property
    def covariance(self) -> Array:
        return self.units @ self.units.T + self.noise @ self.noise.T


def values_and_jacobians(function: Callable[..., Array], inputs: Sequence[Array]) -> tuple[Array, tuple[Array, ...]]:
    values, pull_back = jax.vjp(function, *inputs)
    return values, map_batches(pull_back, jnp.eye(len(values)), _PULLED_AT_ONCE)


def jacobians(function: Function, inputs: Sequence[Array]) -> tuple[Array, ...]:
    """The function's derivatives in each input, through every fitting step. Each has shape (outputs, rows)."""
    return values_and_jacobians(function.__call__, inputs)[1]


_jacobians = Program(jacobians, once=True)


def combination_slopes(statistic: Statistic) -> list[np.ndarray]:
    """The estimates' derivatives in each part's outputs and then in the noise, by the exact complex-step method."""
    arguments = [*statistic.outputs, np.zeros(statistic.noise_size)]
    point, cuts = np.concatenate(arguments), np.cumsum([len(values) for values in arguments])[:-1]
    *outputs, noise = np.split(point + 1j * _STEP * np.eye(len(point)), cuts, axis=1)
    return np.split(statistic.combine(outputs, noise).imag.T / _STEP, cuts, axis=1)


def _is_taped(part: Part) -> bool:
    return getattr(part.function, "runs_on_host", False)


def prepare_influence(statistic: Statistic, sampling: Sampling) -> None:
    """Begin compiling what `influence` will need."""
    for part in (part for part in statistic.parts if not (isinstance(part.function, Totals) or _is_taped(part))):
        inputs = part.inputs(sampling.weights, np.zeros(statistic.noise_size))
        compiled = Compiled(part, "linearised", inputs)
        _jacobians.prepare(compiled.function, compiled.pad(inputs))


def row_derivatives(statistic: Statistic, sampling: Sampling) -> list[np.ndarray]:
    """The estimates' derivatives in each block's log weights, and then in the noise."""
    noise = np.zeros(statistic.noise_size)
    *slopes, by_noise = combination_slopes(statistic)
    by_row = [np.zeros((len(by_noise), len(weights))) for weights in sampling.weights]
    for part, slope in zip(statistic.parts, slopes, strict=True):
        inputs = part.inputs(sampling.weights, noise)
        if isinstance(part.function, Totals):
            derivatives = [part.function.columns.T]
        elif _is_taped(part):
            with eagerly():
                derivatives = tape.jacobians(part.function.at_stage("linearised"), inputs)
        else:
            compiled = Compiled(part, "linearised", inputs)
            with float64():
                derivatives = jax.device_get(_jacobians(compiled.function, compiled.pad(inputs)))
        for block, derivative, values in zip(part.blocks, derivatives, inputs, strict=True):
            total = by_noise if block == NOISE else by_row[block]
            total += slope @ derivative[:, : len(values)]
    return [*map(np.multiply, by_row, sampling.weights), by_noise]


def influence(statistic: Statistic, sampling: Sampling, derivatives: Sequence[np.ndarray] = ()) -> Influence:
    """Each estimate's derivative in each unit's log weight. Give the `row_derivatives` if they are known already."""
    *by_row, by_noise = derivatives or row_derivatives(statistic, sampling)
    by_unit = [sampling.contributions(blocks) for blocks in zip(*by_row, strict=True)]
    return Influence(statistic.combine(statistic.outputs, np.zeros(statistic.noise_size)), np.array(by_unit), by_noise)
