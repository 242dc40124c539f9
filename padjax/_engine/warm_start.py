"""Starting each replicate of a user's function from the roots that it found in the full sample.

The solver labels its start and its root. The traced function is run once to read the roots, and then with those in
place of the starts. A solve inside a loop, a branch or another solve is not reached, and starts where the user said.
"""

from collections.abc import Callable, Iterator, Sequence

import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from padjax._engine.arrays import Array

_START, _ROOT = "padjax_start", "padjax_root"


def labelled(find: Callable[[Array], Array], size: int) -> Array:
    """The root that `find` gives. Its argument is the full sample's root in a replicate, and otherwise NaN."""
    return checkpoint_name(find(checkpoint_name(jnp.full(size, jnp.nan), _START)), _ROOT)


def _label(step: JaxprEqn) -> str | None:
    return step.params["name"] if step.primitive.name == "name" else None


def _has_solve(step: JaxprEqn) -> bool:
    inner = step.params["jaxpr"].jaxpr.eqns if step.primitive.name == "jit" else ()
    return any(_label(one) == _START or _has_solve(one) for one in inner)


def _interpret(jaxpr: Jaxpr, inputs: Sequence[Array], earlier: Iterator[Array], roots: list[Array]) -> list[Array]:
    values: dict[Var, Array] = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))
    is_solving = False

    def read(names: Sequence[Var | Literal]) -> list[Array]:
        return [name.val if isinstance(name, Literal) else values[name] for name in names]

    for step in jaxpr.eqns:
        outputs, kind = read(step.invars), step.primitive
        if _label(step) == _START:
            is_solving, (unknown,) = True, outputs
            roots.append(unknown)
            outputs = [next(earlier, unknown)]
        elif _label(step) == _ROOT and is_solving:
            is_solving, (root,) = False, outputs
            if root.shape == roots[-1].shape:  # under the function's own `vmap`, one start leads to many roots
                roots[-1] = root
        elif not is_solving and _has_solve(step):
            inner = step.params["jaxpr"]
            outputs = _interpret(inner.jaxpr, [*inner.consts, *outputs], earlier, roots)
        else:
            with step.ctx.manager:
                found = kind.bind(*outputs, **kind.get_bind_params(step.params))
            outputs = found if kind.multiple_results else [found]
        values.update(zip(step.outvars, outputs, strict=True))
    return read(jaxpr.outvars)


def run(jaxpr: Jaxpr, inputs: Sequence[Array], earlier: Sequence[Array] = ()) -> tuple[list[Array], list[Array]]:
    """The outputs and the roots, starting from any `earlier` roots. `inputs` begin with the constants."""
    roots: list[Array] = []
    return _interpret(jaxpr, inputs, iter(earlier), roots), roots
