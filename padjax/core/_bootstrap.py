"""The bootstrap of any function of row weights, and of the public estimators."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from padjax._errors import InputError
from padjax.core import _estimators
from padjax.core._batching import batch_size, map_batches, map_devices
from padjax.core._resampling import RESAMPLES, Units, draw_multipliers, draw_normals, independent_rows, replicate_seeds
from padjax.core._settings import Settings, check_choice
from padjax.core._transfer import Transfer, prepare
from padjax.core._types import Both, Fit, Sample, static


class Statistic(Protocol):
    """A pytree that maps row weights to a vector of estimates. This is all that inference knows of an estimator.

    `noise` holds standard normal errors in figures that were published rather than observed; it is usually empty.
    """

    @property
    def noise_size(self) -> int: ...

    @property
    def width(self) -> int:
        """The most columns in any matrix that a fit handles, from which batches are sized."""

    def for_replicates(self) -> "Statistic": ...

    def __call__(self, weights: tuple[Array, ...], noise: Array) -> Array: ...


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Means:
    """Each method's estimate of one transported mean."""

    transfer: Transfer
    noise_size: int = static(default=0)

    @property
    def width(self) -> int:
        return self.transfer.width

    def for_replicates(self) -> "Means":
        return Means(self.transfer.for_replicates())

    def __call__(self, weights: tuple[Array, ...], noise: Array) -> Array:
        return jnp.stack([estimate.mean for estimate in self.transfer.evaluate(Both(*weights)).estimates.values()])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Refit:
    """A user's own estimator, run from scratch on each replicate."""

    samples: Both[Sample]
    estimator: Callable[[Sample, Sample], Fit] = static()
    noise_size: int = static(default=0)

    @property
    def width(self) -> int:
        return sum(array.shape[1] for array in jax.tree.leaves(self.samples.source) if array.ndim == 2)

    def for_replicates(self) -> "_Refit":
        return self

    def __call__(self, weights: tuple[Array, ...], noise: Array) -> Array:
        samples = (dataclasses.replace(sample, weights=w) for sample, w in zip(self.samples, weights, strict=True))
        return self.estimator(*samples).mean[None]


def default_batch(statistic: Statistic, units: Units) -> int:
    return batch_size(sum(len(weights) for weights in units.weights), statistic.width)


def run_replicates(statistic: Statistic, units: Units, seeds: Array, resample: str, batch: int) -> Array:
    """The statistic on one replicate per seed, on one device. Shape (seeds, estimates)."""
    statistic = statistic.for_replicates()

    def replicate(seed: Array) -> Array:
        noise = draw_normals(seed, statistic.noise_size) if statistic.noise_size else jnp.zeros(0)
        return statistic(units.reweight(draw_multipliers(seed, units, resample)), noise)

    return map_batches(replicate, seeds, batch)


def shard_replicates(
    statistic: Statistic, units: Units, key: Array, numbers: Array, resample: str, batch: int
) -> Array:
    """The statistic on the replicates with these numbers, shared among the local devices."""
    seeds = replicate_seeds(key, numbers)
    return map_devices(
        lambda shared, part: run_replicates(shared[0], shared[1], part, resample, batch), (statistic, units), seeds
    )


@functools.partial(jax.jit, static_argnums=(2, 3, 4, 5, 6))
def _bootstrap(
    samples: Both[Sample],
    key: Array,
    how: Settings | Callable[..., Fit],
    count: int,
    resample: str,
    batch: int | None,
    unweighted: bool,
) -> Array:
    statistic: Statistic = Means(prepare(*samples, how)) if isinstance(how, Settings) else _Refit(samples, how)
    units = independent_rows(samples.source.weights, samples.target.weights, unweighted)
    batch = batch or default_batch(statistic, units)
    return shard_replicates(statistic, units, key, jnp.arange(count), resample, batch)[:, 0]


_METHOD_OF: dict[Any, str] = {
    _estimators.or_: "or",
    _estimators.ps: "ps",
    _estimators.dr: "dr",
    _estimators.pad: "pad",
    _estimators.oad: "oad",
    _estimators.auto: "auto",
}


def bootstrap(
    estimator: Callable[..., Fit],
    source: Sample,
    target: Sample,
    *,
    key: Array,
    replicates: int = 1000,
    resample: str = "rows",
    batch_size: int | None = None,
    **options: Any,
) -> Array:
    """The estimator's mean on each bootstrap replicate, shape (replicates,), with NaN where a replicate failed.

    Replicate i follows from `fold_in(key, i)`, so the batch size and the number of devices do not change it.

    Args:
        estimator: `pad`, `dr` and the rest, which start each replicate from the full sample's fit (`auto` also keeps
            its gate and r̃); or any function from two samples to a `Fit`, which is run from scratch.
        resample: "rows" draws rows with replacement within each sample; "smooth" draws exponential weights.
        batch_size: replicates held in memory at once on each device. By default it follows from the device.
        options: passed to the estimator.

    >>> x = jax.random.normal(jax.random.key(0), (200, 2))
    >>> with jax.enable_x64():
    ...     source, target = Sample(x[:100], y=x[:100, 0] ** 2), Sample(x[100:])
    ...     bootstrap(_estimators.dr, source, target, key=jax.random.key(1), replicates=50).shape
    (50,)
    """
    check_choice("resample", resample, RESAMPLES)
    for name, value in {"replicates": replicates, "batch_size": 1 if batch_size is None else batch_size}.items():
        if not hasattr(value, "__index__") or value < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    how: Settings | Callable[..., Fit]
    if estimator in _METHOD_OF:
        inspect.signature(estimator).bind(source, target, **options)
        how = _estimators.make_settings(_METHOD_OF[estimator], **options)
        samples = _estimators.check_samples(source, target, how.needs_basis)
    else:
        how = functools.partial(estimator, **options) if options else estimator
        samples = _estimators.check_samples(source, target, getattr(source, "basis", None) is not None)
    return _bootstrap(
        samples, key, how, int(replicates), resample, batch_size, source.weights is None and target.weights is None
    )
