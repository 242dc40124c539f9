"""Learn a basis for PAD by gradient descent through `core.pad`, and judge it on fresh draws.

The target is more spread out than the source, so no log-linear density ratio is right and a good basis can cut the
error. The basis is the covariates and a small layer of softplus units, whose weights are what is learnt.
"""

import argparse

import jax
import jax.numpy as jnp
from jax import Array

from padjax import core

jax.config.update("jax_enable_x64", True)

ROWS, UNITS, BATCH = 300, 2, 16
SLOPES, SHIFT = jnp.array([1.0, 0.5]), jnp.array([1.1, -0.7])
TRUTH = SLOPES @ SHIFT


def draw(key: Array, layer: Array) -> tuple[core.Sample, core.Sample]:
    def basis(x: Array) -> Array:
        return jnp.hstack([x, jax.nn.softplus(x @ layer[1:] + layer[0])])

    normals = jax.random.normal(key, (ROWS, 5))
    x, x_target = normals[:, :2], SHIFT + 1.8 * normals[:, 2:4]
    return core.Sample(x, y=x @ SLOPES + 3 * normals[:, 4], basis=basis(x)), core.Sample(
        x_target, basis=basis(x_target)
    )


def squared_error(layer: Array, key: Array) -> Array:
    return (core.pad(*draw(key, layer)).mean - TRUTH) ** 2


def weight_variance(layer: Array, key: Array) -> Array:
    """With a right linear outcome model, the error's variance is proportional to this. It is a far steadier loss."""
    return jnp.mean(core.pad(*draw(key, layer)).weights ** 2)


@jax.jit
def step(layer: Array, momentum: Array, key: Array) -> tuple[Array, Array]:
    gradients = jax.vmap(jax.grad(weight_variance), (None, 0))(layer, jax.random.split(key, BATCH))
    momentum = 0.9 * momentum + gradients.mean(axis=0)
    return layer - 0.1 * momentum / jnp.linalg.norm(momentum), momentum


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    for_start, for_training, for_judging = jax.random.split(jax.random.key(0), 3)
    start = jax.random.normal(for_start, (3, UNITS))
    layer, momentum = start, jnp.zeros_like(start)
    for key in jax.random.split(for_training, parser.parse_args().steps):
        layer, momentum = step(layer, momentum, key)

    fresh = jax.random.split(for_judging, 2000)
    judge = jax.jit(jax.vmap(squared_error, (None, 0)))
    errors = {
        "DR": jax.vmap(lambda key: (core.dr(*draw(key, start)).mean - TRUTH) ** 2)(fresh),
        "PAD, starting basis": judge(start, fresh),
        "PAD, learnt basis": judge(layer, fresh),
    }
    print(f"Mean squared error on {len(fresh):,} fresh draws")
    for name, squares in errors.items():
        spread = jnp.nanstd(squares) / jnp.sqrt(len(fresh))
        print(f"  {name:<20} {jnp.nanmean(squares):.4f} ± {spread:.4f}   ({jnp.isnan(squares).sum()} failed)")


if __name__ == "__main__":
    main()
