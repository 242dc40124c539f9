"""Tracing a user's function, with an error that says what JAX could not follow."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from padjax._errors import InputError, PadjaxError
from padjax._text import quote

T = TypeVar("T")

_NEEDS_VALUES = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def compiled_whole(compute: Callable[[], T]) -> T:
    """The result of one program, whose arguments are the arrays that `compute` closes over.

    Outside `jit`, each operation would be compiled by itself. A plain `jit` would copy the data into the program.
    """
    whole, shapes = jax.make_jaxpr(compute, return_shape=True)()
    outputs = jax.jit(lambda arrays: jaxpr_as_fun(ClosedJaxpr(whole.jaxpr, arrays))())(whole.consts)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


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
        raise InputError(
            f"The {role} failed when it was given {argument}: {_first_line(error)} Check the shapes, and take columns "
            "out of a frame with to_numpy()."
        ) from error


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
