"""Coverage of the default interval, the size of `auto`'s tests, and the sensitivity bound, through the front end."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import padjax
from benchmarks.common import machine, print_table, verdict

REPLICATIONS = 1000
COVARIATES = ["a", "b", "c"]
Trial = Callable[[Generator], tuple[padjax.Result, float]]
"""From a generator to a fit on fresh data and the truth that it aims at."""


def _people(rng: Generator, n: int, shift: float = 0.0) -> pd.DataFrame:
    """With any `shift`, the density ratio against shift 0 is log-linear."""
    a, b = rng.normal(shift, 1, (2, n))
    return pd.DataFrame({"a": a, "b": b, "c": (rng.random(n) < 0.4 + 0.3 * shift).astype(float)})


def _treat(rng: Generator, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(t=rng.random(len(frame)) < expit(0.6 * frame.a - 0.4 * frame.b + 0.5 * frame.c - 0.2))


def ate(rng: Generator) -> tuple[padjax.Result, float]:
    frame = _treat(rng, _people(rng, 800))
    frame["y"] = frame.a + frame.b + frame.t * (1 + frame.a) + rng.normal(size=800)
    return padjax.effect(frame, "y", "t", COVARIATES, estimand="ate"), 1.0


def ratio(rng: Generator) -> tuple[padjax.Result, float]:
    frame = _treat(rng, _people(rng, 800))
    frame["y"] = rng.poisson(np.exp(0.4 * frame.a + 0.2 * frame.b - 0.3 * frame.c) * 1.5**frame.t)
    return padjax.effect(frame, "y", "t", COVARIATES, family="poisson", scale="ratio"), 1.5


def clusters(rng: Generator) -> tuple[padjax.Result, float]:
    """30 clusters of unequal size. The effect, the outcome and a covariate all vary between them."""
    site = rng.choice(30, 800, p=rng.dirichlet(np.full(30, 8.0)))
    frame = _people(rng, 800).assign(site=site)
    frame["a"] = 0.8 * frame.a + 0.6 * rng.normal(size=30)[site]
    frame = _treat(rng, frame)
    level, gain = rng.normal(0, 0.7, (2, 30))[:, site]
    frame["y"] = frame.a + frame.b + level + frame.t * (1 + gain) + rng.normal(size=800)
    return padjax.effect(frame, "y", "t", COVARIATES, cluster="site"), 1.0


def randomised_clusters(rng: Generator) -> tuple[padjax.Result, float]:
    """30 clusters, half of them treated whole."""
    site = np.concatenate([np.arange(30), rng.choice(30, 770)])
    frame = _people(rng, 800).assign(site=site, t=site % 2)
    frame["a"] = 0.8 * frame.a + 0.6 * rng.normal(size=30)[site]
    frame["y"] = frame.a + frame.b + frame.t + rng.normal(0, 0.7, 30)[site] + rng.normal(size=800)
    return padjax.effect(frame, "y", "t", COVARIATES, cluster="site"), 1.0


def survey(rng: Generator) -> tuple[padjax.Result, float]:
    """Inclusion depends on the outcome's error and on the treatment, so an unweighted analysis is biased."""
    frame = _treat(rng, _people(rng, 2700))
    error = rng.normal(size=len(frame))
    chance = 0.08 + 0.45 * expit(1.5 * error * (2 * frame.t - 1) + frame.b)
    frame = frame.assign(y=frame.a + frame.b + frame.t + error, w=1 / chance)[rng.random(len(frame)) < chance]
    return padjax.effect(frame, "y", "t", COVARIATES, weights="w"), 1.0


def aggregate(rng: Generator) -> tuple[padjax.Result, float]:
    source, target = _people(rng, 400), _people(rng, 150, shift=0.4)
    source["y"] = source.a + source.b + source.c + 0.3 * source.a**2 + rng.normal(size=400)
    table = padjax.Aggregate(n=150, means=target.mean().to_dict(), sds={"a": target.a.std(ddof=0)})
    return padjax.transport(source, table, "y", COVARIATES), 0.4 + 0.4 + 0.52 + 0.3 * 1.16


TRIALS: dict[str, Trial] = {
    "ATE": ate,
    "Ratio of counts": ratio,
    "30 clusters": clusters,
    "30 clusters, treated whole": randomised_clusters,
    "Informative survey weights": survey,
    "An `Aggregate` target's mean": aggregate,
}


def _coverage_row(name: str, trial: Trial) -> list[str]:
    covered, rejected = [], []
    for number in range(REPLICATIONS):
        fit, truth = trial(np.random.default_rng([0, number]))
        assert fit.ci is not None
        covered.append(fit.ci[0] <= truth <= fit.ci[1])
        if attempt := fit._fitted.legs[0].linear.get("auto"):
            tests = attempt.tests
            rejected.append([test.log_p < math.log(0.05) for test in (tests.propensity, tests.outcome)])
    sizes = np.mean(rejected, axis=0) if rejected else []
    met = 0.92 <= np.mean(covered) <= 0.98 and all(size <= 0.08 for size in sizes)
    return [name, f"{np.mean(covered):.3f}", *([f"{size:.3f}" for size in sizes] or ["", ""]), verdict(bool(met))]


def _sensitivity_row(shift: float, slope: float, aligned: bool) -> list[str]:
    """A standard normal confounder, `shift` higher in the target, adds `slope` times itself to the outcome."""
    cf_y, cf_d = slope**2 / (slope**2 + 1), 1 - math.exp(-(shift**2))
    inside = []
    for number in range(REPLICATIONS):
        rng = np.random.default_rng([1, number])
        gap = 0.05 if aligned else 0.4
        source, target = _people(rng, 1000), _people(rng, 1000, shift=gap)
        source["y"] = source.a + source.b + slope * rng.normal(size=1000) + rng.normal(size=1000)
        fit, truth = padjax.transport(source, target, "y", COVARIATES), 2 * gap + slope * shift
        found = fit.sensitivity(cf_y, cf_d)
        inside.append([pair is not None and pair[0] <= truth <= pair[1] for pair in (fit.ci, found.bounds, found.ci)])
    name = f"cf_y = {cf_y:.2f}, cf_d = {cf_d:.2f}, {'slight' if aligned else 'clear'} observed shift"
    shares = np.mean(inside, axis=0)
    return [name, *(f"{share:.3f}" for share in shares), verdict(shares[2] >= 0.95)]


def main() -> None:
    print(f"{machine()}\n\n{REPLICATIONS:,} replications each, all defaults. Both working models are right.\n")
    rows = [_coverage_row(name, trial) for name, trial in TRIALS.items()]
    print_table(["Design", "Coverage", "PS test rejects at 5%", "OR test rejects at 5%", "Target"], rows)
    print("With a known omitted confounder, how often each range holds the truth:\n")
    rows = [_sensitivity_row(0.4, 0.6, aligned) for aligned in (False, True)]
    print_table(["Confounder", "Usual interval", "Bounds", "Bounds with sampling error", "Target"], rows)


if __name__ == "__main__":
    main()
