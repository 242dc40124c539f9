"""The JAX settings that padjax computes under, without changing the caller's."""

import contextlib
from collections.abc import Iterator

import jax
from jax import Array


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """Compute in float64 on this thread. Convert results to NumPy before leaving."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
    ):
        yield


def make_key(seed: Array | int) -> Array:
    """A key that does not depend on the caller's default generator."""
    return jax.random.key(seed, impl="threefry2x32")
