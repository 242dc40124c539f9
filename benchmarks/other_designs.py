"""Designs that `auto`'s recipe was not made on, and double robustness with separate covariates."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import padjax
from benchmarks.common import machine, print_table
from padjax.core import Sample

Covariates = Callable[[Array, int, bool], Array]
"""From a key, a number of rows and whether they are the target's, to covariates."""


def _mixed(key: Array, n: int, target: bool, spread: float = 1.0) -> Array:
    """Two normals, a binary and a count. With `spread` 1 the density ratio is log-linear, so the PS is right."""
    keys = jax.random.split(key, 3)
    normal = jax.random.normal(keys[0], (n, 2)) * (spread if target else 1.0) + 0.6 * target
    binary = jax.random.bernoulli(keys[1], 0.55 if target else 0.35, (n,))
    return jnp.column_stack([normal, binary, jax.random.poisson(keys[2], 2.4 if target else 2.0, (n,))])


def _binary(key: Array, n: int, target: bool) -> Array:
    """Five binaries that are independent in the source and correlated in the target."""
    latent = jax.random.normal(key, (n, 6))
    return ((latent[:, 1:] + (latent[:, :1] + 0.5) * target) > 0.3).astype(float)


def _normal(key: Array, n: int, target: bool, columns: int, spread: float) -> Array:
    shifted = (jnp.arange(columns) < 2) & target
    return jax.random.normal(key, (n, columns)) * jnp.where(shifted, spread, 1.0) + 0.6 * shifted


class Case(NamedTuple):
    covariates: Covariates
    family: str = "gaussian"
    target_rows: float = 1.0  # as a multiple of n
    bend: float = 0.0  # how wrong the outcome model is
    outcome_columns: slice | None = None  # with these, the two models get separate covariates
    propensity_columns: slice | None = None

    def mean(self, x: Array) -> Array:
        predictor = x[:, :4] @ jnp.array([0.4, -0.3, 0.5, 0.1])[: x.shape[1]] + self.bend * x[:, 0] ** 2
        return {"gaussian": predictor, "binomial": jax.nn.sigmoid(predictor), "poisson": jnp.exp(predictor)}[
            self.family
        ]

    def draw(self, key: Array, n: int) -> tuple[Sample, Sample]:
        keys = jax.random.split(key, 3)
        x, target = self.covariates(keys[0], n, False), self.covariates(keys[1], int(n * self.target_rows), True)
        if self.family == "gaussian":
            y = self.mean(x) + jax.random.normal(keys[2], (n,))
        else:
            y = (jax.random.poisson if self.family == "poisson" else jax.random.bernoulli)(keys[2], self.mean(x))
        if self.outcome_columns is None:
            return Sample(x, y), Sample(target)
        ours, theirs = self.outcome_columns, self.propensity_columns
        return Sample(x[:, ours], y, propensity_x=x[:, theirs]), Sample(target[:, ours], propensity_x=target[:, theirs])

    def design(self) -> padjax.Design:
        with jax.enable_x64():
            block = jax.jit(lambda key: self.mean(self.covariates(key, 200_000, True)).mean())
            truth = float(jnp.mean(jnp.stack([block(key) for key in jax.random.split(jax.random.key(1), 20)])))
        return padjax.Design(lambda key, n: self.draw(key, n), truth, self.family)


_WIDE = functools.partial(_mixed, spread=1.6)
CASES = {
    "Mixed covariates, PS wrong": Case(_WIDE),
    "The same, counts": Case(_WIDE, "poisson"),
    "The same, binary outcome, target a fifth the size": Case(_WIDE, "binomial", 0.2),
    "Mixed covariates, both right, counts": Case(_mixed, "poisson"),
    "Mixed covariates, OR wrong": Case(_mixed, bend=0.5),
    "Five binary covariates, PS wrong": Case(_binary),
    "One covariate, PS wrong": Case(functools.partial(_normal, columns=1, spread=2.0)),
    "One covariate, PS wrong, narrow target": Case(functools.partial(_normal, columns=1, spread=0.5)),
    "60 covariates, PS wrong": Case(functools.partial(_normal, columns=60, spread=1.8)),
}
SEPARATE = {
    "Both omit confounders": Case(_mixed, outcome_columns=slice(1, 4), propensity_columns=slice(1, 3)),
    "Only the PS has them all": Case(_mixed, outcome_columns=slice(1, 4), propensity_columns=slice(0, 4)),
    "Only the OR has them all": Case(_mixed, outcome_columns=slice(0, 4), propensity_columns=slice(1, 3)),
}


def main() -> None:
    print(f"{machine()}\n\nn = 1,000 source rows, 400 replications, jackknife intervals.\n")
    rows = []
    for name, case in CASES.items():
        table = padjax.simulate(case.design(), n=1000, replications=400, methods=("auto", "dr"), inference="jackknife")
        auto, dr = table.loc["auto"], table.loc["dr"]
        gain = f"{auto.mse_ratio:.2f} ± {auto.mse_ratio_mcse:.2f}"
        rows.append([name, gain, f"{auto.coverage:.3f}", f"{dr.coverage:.3f}", table.failed.max()])
    print_table(["Design", "MSE of DR ÷ `auto`'s", "`auto` coverage", "`dr` coverage", "Failed"], rows)

    print("Separate covariates: bias at n = 4,000 over 1,000 replications.\n")
    methods, rows = ("or", "ps", "dr", "pad", "oad", "gated"), []
    for name, case in SEPARATE.items():
        table = padjax.simulate(case.design(), n=4000, methods=methods, inference="none")
        rows.append([name, *(f"{bias:+.3f}" for bias in table.bias), f"{table.bias_mcse.max():.3f}"])
    print_table(["Design", *(f"`{method}`" for method in methods), "Monte Carlo error"], rows)


if __name__ == "__main__":
    main()
