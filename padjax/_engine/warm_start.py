"""Starting each replicate of a user's function from the roots that it found in the full sample.

The solver labels its start and its root. The traced function is run once to read the roots, and then with those in
place of the starts. A solve inside a loop, a branch or another solve is not reached, and starts where the user said.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from padjax._engine.arrays import Array

_ROOT = "padjax_root"


class _Start(NamedTuple):
    equation: Any  # hashable, with the `jaxpr` of the equation's rows


def labelled(find: Callable[[Array], Array], size: int, equation: Any) -> Array:
    """The root that `find` gives. Its argument is the full sample's root in a replicate, and otherwise NaN."""
    return checkpoint_name(find(checkpoint_name(jnp.full(size, jnp.nan), _Start(equation))), _ROOT)


def _label(step: JaxprEqn) -> Any:
    return step.params["name"] if step.primitive.name == "name" else None


def equation_of(step: JaxprEqn) -> Jaxpr | None:
    """That of the solve which this step starts, if it starts one."""
    return label.equation.jaxpr if isinstance(label := _label(step), _Start) else None


def _has_solve(step: JaxprEqn) -> bool:
    inner = step.params["jaxpr"].jaxpr.eqns if step.primitive.name == "jit" else ()
    return any(equation_of(one) or _has_solve(one) for one in inner)


def bind(step: JaxprEqn, operands: Sequence[Array]) -> list[Array]:
    kind = step.primitive
    with step.ctx.manager:
        found = kind.bind(*operands, **kind.get_bind_params(step.params))
    return found if kind.multiple_results else [found]


def interpret(
    jaxpr: Jaxpr, inputs: Sequence[Array], apply: Callable[[JaxprEqn, list[Array]], list[Array]]
) -> list[Array]:
    """The outputs, where `apply` gives each step's from its operands. `inputs` begin with the constants."""
    values: dict[Var, Array] = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def read(names: Sequence[Var | Literal]) -> list[Array]:
        return [name.val if isinstance(name, Literal) else values[name] for name in names]

    for step in jaxpr.eqns:
        values.update(zip(step.outvars, apply(step, read(step.invars)), strict=True))
    return read(jaxpr.outvars)


def run(jaxpr: Jaxpr, inputs: Sequence[Array], earlier: Sequence[Array] = ()) -> tuple[list[Array], list[Array]]:
    """The outputs and the roots, starting from any `earlier` roots. `inputs` begin with the constants."""
    starts, roots, is_solving = iter(earlier), list[Array](), False

    def apply(step: JaxprEqn, operands: list[Array]) -> list[Array]:
        nonlocal is_solving
        if equation_of(step):
            is_solving, (unknown,) = True, operands
            roots.append(unknown)
            return [next(starts, unknown)]
        if _label(step) == _ROOT and is_solving:
            is_solving, (root,) = False, operands
            if root.shape == roots[-1].shape:  # under the function's own `vmap`, one start leads to many roots
                roots[-1] = root
            return operands
        if not is_solving and _has_solve(step):
            inner = step.params["jaxpr"]
            return interpret(inner.jaxpr, [*inner.consts, *operands], apply)
        return bind(step, operands)

    return interpret(jaxpr, inputs, apply), roots
