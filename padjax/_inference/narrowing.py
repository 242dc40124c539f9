"""A user's traced function in single precision: the same operations, with 32 bits wherever it had 64."""

from collections.abc import Sequence

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

from padjax._engine import warm_start
from padjax._engine.arrays import Array, narrow_dtype, narrowed
from padjax._engine.stacked import Stack, warm_root
from padjax._inference.reading import SMOOTH, has_steps, operations

_BESIDE_CONSTANTS = 3  # the operands of a solve: its start, its weights and the earlier root


def _is_plain(jaxpr: Jaxpr, may_solve: bool) -> bool:
    """Whether it has only operations of one step, jitted calls, and solves that no transformation has rewritten."""
    equation = None
    for step in jaxpr.eqns:
        equation = warm_start.equation_of(step) or equation
        if step.params.get("name") == SMOOTH:
            if not (may_solve and equation and _is_plain(equation, False)):
                return False
            is_whole = len(step.invars) == len(equation.constvars) + _BESIDE_CONSTANTS
            if not is_whole or [getattr(root.aval, "ndim", 0) for root in step.outvars] != [1]:
                return False
            equation = None
        elif any(
            step.primitive.name != "jit" or not _is_plain(one, may_solve) for one in jaxprs_in_params(step.params)
        ):
            return False
    return True


def why_double(jaxpr: Jaxpr) -> str | None:
    """What keeps this function from single precision, if anything."""
    if has_steps(jaxpr):
        return "the function has a comparison, a while loop or another step, which rounding could tip the other way"
    if any(step.effects for step in operations(jaxpr)) or not _is_plain(jaxpr, True):
        return "the function has a scan, a callback, or a solve within a vmap, a derivative or another solve"
    return None


class _Run:
    def __init__(self, roots: Sequence[Array]) -> None:
        self._roots, self._equations = iter(roots), list[Jaxpr]()

    def __call__(self, jaxpr: Jaxpr, inputs: Sequence[Array]) -> list[Array]:
        return narrowed(warm_start.interpret(jaxpr, inputs, self._apply))

    def _apply(self, step: JaxprEqn, operands: list[Array]) -> list[Array]:
        operands = narrowed(operands)
        if equation := warm_start.equation_of(step):
            self._equations.append(equation)
            return [next(self._roots)]
        if step.params.get("name") == SMOOTH:
            rows, (*constants, _, weights, earlier) = self._equations.pop(), operands
            return [warm_root(Stack(lambda point: self(rows, [*constants, point]), weights), earlier)]
        if step.primitive.name == "jit":
            return self(step.params["jaxpr"].jaxpr, [*step.params["jaxpr"].consts, *operands])
        dtypes = {name: narrow_dtype(value) for name, value in step.params.items() if isinstance(value, np.dtype)}
        return warm_start.bind(step.replace(params=step.params | dtypes), operands)


def run_single(jaxpr: Jaxpr, inputs: Sequence[Array], roots: Sequence[Array]) -> list[Array]:
    """Its outputs, inside `float32()`. `inputs` begin with the constants, and `roots` are the full sample's."""
    return _Run(roots)(jaxpr, inputs)
