"""Float64 arithmetic inside a program that has `jax_enable_x64` off.

A scope alone is not enough, because JAX differentiates, batches and lowers a function after the scope has closed, and
cuts it to float32 then. So the function becomes one primitive, with the caller's dtypes at both ends. Each of the
primitive's rules opens the scope again and gives another such primitive, so transformations compose to any depth.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from padjax._engine.arrays import Array, float64, narrowed
from padjax._inference.numpy_inputs import keep_precisions_apart

P = ParamSpec("P")
T = TypeVar("T")

_call = Primitive("padjax_float64")
_call.multiple_results = True


def _narrowed(value: Array) -> Array:
    return narrowed(jnp.asarray(value))


def _staged(compute: Callable[[], T]) -> T:
    """The traced values that `compute` closes over are the operands. Other arrays stay inside, with every digit."""
    keep_precisions_apart()
    with float64():
        whole, shapes = jax.make_jaxpr(lambda: jax.tree.map(_narrowed, compute()), return_shape=True)()
    is_traced = [isinstance(value, jax.core.Tracer) for value in whole.consts]
    pairs = list(zip(whole.jaxpr.constvars, whole.consts, strict=True))
    operands, fixed = ([pair for pair, own in zip(pairs, is_traced, strict=True) if own == on] for on in (True, False))
    jaxpr = whole.jaxpr.replace(constvars=[name for name, _ in fixed], invars=[name for name, _ in operands])
    program = ClosedJaxpr(jaxpr, [value for _, value in fixed])
    outputs = _call.bind(*(value for _, value in operands), program=program)
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """The same function, for callers with or without `jax_enable_x64`. Without it, no value is concrete inside."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        if jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            return function(*arguments, **keywords)
        return _staged(lambda: function(*arguments, **keywords))

    return call


def _cast(values: Sequence[Any], kinds: Sequence[Any]) -> list[Array]:
    """Outside `jit` an operand may be a Python number or a NumPy array, which the scope would take as 64 bits."""
    arrays = map(jnp.asarray, values)
    return [one if one.dtype == kind.dtype else one.astype(kind.dtype) for one, kind in zip(arrays, kinds, strict=True)]


def _evaluate(program: ClosedJaxpr, *operands: Any) -> list[Array]:
    return list(jaxpr_as_fun(program)(*_cast(operands, program.in_avals)))


def _restricted(
    program: ClosedJaxpr, operands: Sequence[Any], free: Sequence[int], wanted: Sequence[int]
) -> Callable[..., list[Array]]:
    """The `wanted` outputs as a function of the `free` operands."""

    def run(*values: Array) -> list[Array]:
        given = dict(zip(free, values, strict=True))
        outputs = _evaluate(program, *(given.get(at, operand) for at, operand in enumerate(operands)))
        return [outputs[at] for at in wanted]

    return run


def _chosen(values: Sequence[Any], kinds: Sequence[Any], places: Sequence[int]) -> list[Array]:
    return _cast([values[at] for at in places], [kinds[at] for at in places])


def _run(*operands: Array, program: ClosedJaxpr) -> list[Array]:
    with float64():
        return _evaluate(program, *operands)


def _lower(context: Any, *operands: Any, program: ClosedJaxpr) -> Any:
    with float64():
        return mlir.lower_fun(functools.partial(_evaluate, program))(context, *operands)


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, program: ClosedJaxpr) -> tuple[Any, list[int]]:
    outputs = _staged(lambda: jax.vmap(functools.partial(_evaluate, program), tuple(axes))(*operands))
    return outputs, [0] * len(outputs)


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], *, program: ClosedJaxpr) -> tuple[Any, list[Any]]:
    free = [at for at, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    wanted = [at for at, kind in enumerate(program.out_avals) if jnp.issubdtype(kind.dtype, jnp.inexact)]
    run, kinds = _restricted(program, operands, free, wanted), program.in_avals
    moves = _staged(lambda: jax.jvp(run, _chosen(operands, kinds, free), _chosen(tangents, kinds, free))[1])
    found = dict(zip(wanted, moves, strict=True))
    changes = [found.get(at, ad.Zero(kind.to_tangent_aval())) for at, kind in enumerate(program.out_avals)]
    return _call.bind(*operands, program=program), changes


def _transpose(cotangents: Sequence[Any], *operands: Any, program: ClosedJaxpr) -> list[Any]:
    free = [at for at, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    wanted = [at for at, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero)]
    run, kinds = _restricted(program, operands, free, wanted), [operands[at].aval for at in free]
    pulled = _staged(lambda: jax.linear_transpose(run, *kinds)(_chosen(cotangents, program.out_avals, wanted)))
    found = dict(zip(free, pulled, strict=True))
    return [found.get(at) for at in range(len(operands))]


_call.def_impl(_run)
_call.def_effectful_abstract_eval(lambda *_, program: (program.out_avals, program.effects))
mlir.register_lowering(_call, _lower)
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
