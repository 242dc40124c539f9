"""Letting one NumPy array serve a float32 program and a float64 one.

jax 0.10.2 remembers how it converted an array, but not whether x64 was on. While a traced program holds that
conversion, a program of the other kind gets it too, and then rounds the data or fails. A user's function may close over
an array that their own programs also read, and there is no way to hand it a copy. So where JAX has this fault, its
conversion is replaced by the same one, remembered separately for each precision.
"""

import contextlib
import functools

import jax
import numpy as np


def _has_fault() -> bool:
    from jax._src.dtypes import canonicalize_value

    array = np.zeros(2)
    with jax.enable_x64(False):
        narrow = canonicalize_value(array)
    with jax.enable_x64(True):
        return bool(canonicalize_value(array).dtype == narrow.dtype)


@functools.cache
def keep_precisions_apart() -> None:
    with contextlib.suppress(ImportError, AttributeError):  # these names are JAX's private ones
        from jax._src.dtypes import register_canonicalize_value_handler
        from jax._src.lib import weakref_lru_cache
        from jax._src.literals import TypedNdArray

        def convert(array: np.ndarray) -> TypedNdArray:
            return TypedNdArray(np.asarray(array, jax.dtypes.canonicalize_dtype(array.dtype)))

        if _has_fault():
            caches = [weakref_lru_cache.weak_key_weak_value_cache(convert) for _ in range(2)]
            register_canonicalize_value_handler(np.ndarray, lambda array: caches[jax.enable_x64.value](array))
