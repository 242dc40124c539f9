"""Tracing a user's function, with an error that says what JAX could not follow."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

from padjax._errors import InputError, PadjaxError
from padjax._text import quote

_NEEDS_VALUES = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def _first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0]


@contextlib.contextmanager
def tracing(function: Any, role: str, argument: str) -> Iterator[None]:
    """Call the function inside this. `role` is what to call it, and `argument` describes what it is given."""
    if not callable(function):
        raise InputError(f"The {role} must be a function of {argument}, not {quote(function)}.")
    try:
        yield
    except PadjaxError:
        raise
    except _NEEDS_VALUES as error:
        raise InputError(
            f"JAX cannot trace the {role}. Use jax.numpy in place of NumPy, math or pandas, and jnp.where in place of "
            "`if` or a mask. Take columns out of a frame with to_numpy()."
        ) from error
    except (TypeError, ValueError) as error:
        advice = "Check the shapes, and take columns out of a frame with to_numpy()."
        if "dtype" in str(error):
            advice = "It runs in float64, so cast its float32 arrays to that, or run a network beforehand."
        raise InputError(f"The {role} failed when it was given {argument}: {_first_line(error)} {advice}") from error


@contextlib.contextmanager
def differentiating() -> Iterator[None]:
    try:
        yield
    except PadjaxError:
        raise
    except (ValueError, NotImplementedError) as error:
        raise InputError(
            f"JAX cannot differentiate the function: {_first_line(error)} Find roots with core.solve and not in a "
            "while_loop, or use the bootstrap."
        ) from error
