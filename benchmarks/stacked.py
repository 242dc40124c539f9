"""A user's stacked estimator beside Delicatessen's `ee_aipw`, in the same run and on the same replicates."""

import argparse
import functools
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from delicatessen import MEstimator
from delicatessen.estimating_equations import ee_aipw
from numpy.testing import assert_allclose
from scipy import optimize
from threadpoolctl import threadpool_limits

import padjax
from benchmarks import pension
from benchmarks.common import machine, medians, print_table, timed
from padjax import core

COVARIATES, REPLICATES, REFITS, RUNS = 7, 1000, 20, 3


class Aipw:
    """The effect, both arms' means, a logit for the treatment and one for the outcome."""

    def __init__(self, data: pd.DataFrame) -> None:
        covariates = data[pension.covariates_of(data)[:COVARIATES]]
        self.y, self.treated = data.saves.to_numpy(float), data.eligible.to_numpy(float)
        self.x = np.column_stack([np.ones(len(data)), (covariates - covariates.mean()) / covariates.std()])
        arms = (self.treated, np.ones(len(data)), np.zeros(len(data)))
        self.designs = [np.column_stack([self.x, arm]) for arm in arms]
        self.start = np.r_[0.0, 0.5, 0.5, np.zeros(2 * self.x.shape[1] + 1)]

    def equation(self, theta: jax.Array) -> jax.Array:
        (effect, mean1, mean0), alpha, beta = jnp.split(theta, [3, 3 + self.x.shape[1]])
        y, t, p = self.y, self.treated, jax.nn.sigmoid(self.x @ alpha)
        g, g1, g0 = (jax.nn.sigmoid(design @ beta) for design in self.designs)
        return jnp.column_stack(
            [
                jnp.full(len(y), mean1 - mean0 - effect),
                g1 + t * (y - g1) / p - mean1,
                g0 + (1 - t) * (y - g0) / (1 - p) - mean0,
                self.x * (t - p)[:, None],
                self.designs[0] * (y - g)[:, None],
            ]
        )

    def ours(self, weights: jax.Array) -> jax.Array:
        return core.solve(self.equation, self.start, weights)

    def _rows(self, weights: np.ndarray, theta: np.ndarray) -> np.ndarray:
        return ee_aipw(theta, self.y, self.treated, self.x, *self.designs) * weights

    def theirs(self, weights: np.ndarray, start: np.ndarray, solver: str) -> MEstimator:
        model = MEstimator(lambda theta: self._rows(weights, theta), list(start))
        model.estimate(solver=solver)
        return model

    def root_alone(self, weights: np.ndarray, start: np.ndarray, solver: str) -> np.ndarray:
        """Delicatessen's call of SciPy, without the sandwich that `estimate` always adds."""
        return optimize.root(lambda theta: self._rows(weights, theta).sum(axis=1), start, method=solver, tol=1e-9).x


def best_of_peer(work: functools.partial, runs: int) -> float:
    """The peer is credited with its better solver, and its better number of BLAS threads."""

    def run(solver: str, threads: int) -> None:
        with threadpool_limits(threads):
            work(solver)

    choices = [(solver, threads) for solver in ("lm", "hybr") for threads in {1, os.cpu_count() or 1}]
    return min(medians({str(choice): functools.partial(run, *choice) for choice in choices}, runs).values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sipp", nargs="?", type=Path, help="sipp1991.dta; without it, wooldridge's five covariates")
    data = pension.load(parser.parse_args().sipp)
    jax.config.update("jax_enable_x64", True)
    model, ones, key = Aipw(data), np.ones(len(data)), jax.random.key(0)
    print(f"{machine()}; {len(data):,} rows and {len(model.start)} parameters\n")

    sandwich = jax.jit(lambda weights: (model.ours(weights), core.covariance(model.ours, weights)))
    bootstrap = jax.jit(lambda weights: core.replicate(model.ours, weights, key=key, replicates=REPLICATES))
    ours = {
        "`core.solve` and `core.covariance` under `jit`": lambda: jax.device_get(sandwich(ones)),
        "`infer` with the sandwich": lambda: padjax.infer(model.ours, data, inference="sandwich"),
        "`core.replicate` under `jit`": lambda: jax.device_get(bootstrap(ones)),
        "`infer` with the bootstrap": lambda: padjax.infer(model.ours, data, inference="bootstrap"),
    }
    firsts, ((theta, covariance), by_sandwich, draws, by_bootstrap) = zip(*map(timed, ours.values()), strict=True)

    full, drawn = model.theirs(ones, model.start, "lm"), core.replicate(lambda w: w, ones, key=key, replicates=REFITS)

    def refit(fit: object, solver: str) -> list:
        return [fit(weights, full.theta, solver) for weights in np.asarray(drawn)]  # type: ignore[operator]

    assert_allclose(theta, full.theta, atol=1e-7)
    assert_allclose([np.diag(covariance), np.diag(by_sandwich.covariance())], [np.diag(full.variance)] * 2, 1e-4)
    assert_allclose(draws[:REFITS], [one.theta for one in refit(model.theirs, "lm")], atol=1e-7)
    assert_allclose(by_bootstrap.table().se, draws.std(axis=0, ddof=1), 1e-7)

    times, one_fit = medians(ours, RUNS), best_of_peer(functools.partial(model.theirs, ones, model.start), RUNS)
    refits, roots = (
        best_of_peer(functools.partial(refit, fit), RUNS) * REPLICATES / REFITS
        for fit in (model.theirs, model.root_alone)
    )
    rows = zip(ours, firsts, times.values(), (one_fit, one_fit, refits, refits), strict=True)
    print_table(
        ["Work", "First call", "Once compiled", "Delicatessen", "Times as fast"],
        ([name, *(f"{value:.3g} s" for value in own), f"{own[2] / own[1]:.1f}"] for name, *own in rows),
    )
    print(f"Delicatessen's {REPLICATES:,} refits are scaled from {REFITS}. Its root-finder alone takes {roots:.3g} s.")


if __name__ == "__main__":
    main()
