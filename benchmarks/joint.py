"""Coverage of simultaneous intervals for ten correlated outcomes, of bands for curves, and of a median's interval.

python -m benchmarks.joint [--replications 1000] [--only outcomes curves]
"""

import argparse
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import padjax
from benchmarks.common import machine, print_table, verdict

ROWS, OUTCOMES, SITES = 800, 10, 40
EFFECTS = np.linspace(0, 1, OUTCOMES)
_LAGS = np.abs(np.subtract.outer(np.arange(OUTCOMES), np.arange(OUTCOMES)))
_NOISE = np.linalg.cholesky(0.3 + 0.7 * 0.8**_LAGS)  # correlations from 0.86 down to 0.39


class Case(NamedTuple):
    name: str
    options: dict[str, Any]
    shared: float = 1.0  # each outcome is analysed in its own shuffled sample of this share of the rows


CASES = [
    Case("The default", {}),
    Case("`dr`, sandwich", {"method": "dr", "inference": "sandwich"}),
    Case("`dr`, sandwich, each on its own 70% of the rows", {"method": "dr", "inference": "sandwich"}, 0.7),
    Case("`dr`, jackknife, 40 clusters", {"method": "dr", "cluster": "site"}),
    Case("`dr`, bootstrap of 200", {"method": "dr", "inference": "bootstrap", "replicates": 200}),
]


def _outcomes(rng: np.random.Generator, is_clustered: bool) -> pd.DataFrame:
    x, site = rng.normal(size=(ROWS, 3)), np.arange(ROWS) % SITES
    treat = (rng.random(ROWS) < expit(x @ [0.5, -0.4, 0.2])).astype(int)
    y = x @ np.cos(np.arange(3 * OUTCOMES)).reshape(3, -1) + rng.normal(size=(ROWS, OUTCOMES)) @ _NOISE.T
    by_site = is_clustered * 0.5 * rng.normal(size=(SITES, OUTCOMES)) @ _NOISE.T  # each site has its own effects
    y += treat[:, None] * (EFFECTS + by_site[site])
    return pd.DataFrame(y).add_prefix("y").assign(a=x[:, 0], b=x[:, 1], c=x[:, 2], treat=treat, site=site)


def _covers(table: pd.DataFrame, truth: Any) -> np.ndarray:
    return ((table["ci_low"] <= truth) & ~(table["ci_high"] < truth)).to_numpy()


def _outcome_row(case: Case, replications: int) -> list[str]:
    found = []
    for rng in map(np.random.default_rng, range(replications)):
        frame, fits = _outcomes(rng, "cluster" in case.options), {}
        for name in frame.columns[:OUTCOMES]:
            own = frame if case.shared == 1 else frame.sample(frac=case.shared, random_state=rng)
            fits[name] = padjax.effect(own, name, "treat", ["a", "b", "c"], **case.options)
        both = padjax.joint(fits)
        gaps = both.transform(lambda e: {name: e[name] - truth for name, truth in zip(e, EFFECTS, strict=True)})
        pointwise, simultaneous = (_covers(both.table(wanted), EFFECTS).all() for wanted in (False, True))
        found.append((pointwise, simultaneous, gaps.test().p_value < 0.05))
    pointwise, simultaneous, size = np.array(found).mean(axis=0)
    return [case.name, f"{pointwise:.3f}", f"{simultaneous:.3f}", verdict(0.93 <= simultaneous <= 0.97), f"{size:.3f}"]


def _hazard(a: np.ndarray, treat: Any) -> np.ndarray:
    return 0.2 * np.exp(0.6 * a - 0.4 * treat)


def _true_survival(times: Any, treat: int) -> np.ndarray:
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    return np.exp(-np.outer(times, _hazard(nodes, treat))) @ weights / weights.sum()


def _follow_up(rng: np.random.Generator) -> pd.DataFrame:
    a = rng.normal(size=ROWS)
    treat = (rng.random(ROWS) < expit(0.6 * a)).astype(int)
    event, censoring = rng.exponential(1 / _hazard(a, treat)), np.minimum(rng.exponential(14 / np.exp(0.3 * a)), 10)
    return pd.DataFrame({"a": a, "treat": treat, "time": np.minimum(event, censoring), "event": event <= censoring})


def _curve_rows(replications: int) -> Iterator[list[str]]:
    """Each figure is the mean over both arms."""
    medians = [brentq(lambda time, arm=arm: _true_survival(time, arm)[0] - 0.5, 0, 50) for arm in (1, 0)]
    outcome, found = padjax.Survival("time", "event", horizon=5), []
    for rng in map(np.random.default_rng, range(replications)):
        fit = padjax.effect(_follow_up(rng), outcome, "treat", ["a"], estimand="ate", method="dr", inference="sandwich")
        tables = fit.curves(simultaneous=True), fit.curves()
        for arm, held in zip((1, 0), _covers(fit.medians(), medians), strict=True):
            rows = [table[(table["arm"] == f"treat = {arm}") & (table["time"] > 0)] for table in tables]
            found.append([*(_covers(own, _true_survival(own["time"], arm)).all() for own in rows), held])
    names = ("The whole curve, by its simultaneous band", "The whole curve, by its pointwise band", "The median")
    for name, share in zip(names, np.mean(found, axis=0), strict=True):
        yield [name, f"{share:.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=["outcomes", "curves"], default=["outcomes", "curves"])
    parser.add_argument("--cases", nargs="+", type=int, default=range(len(CASES)), help="Their places, from 0")
    given = parser.parse_args()
    error = math.sqrt(0.95 * 0.05 / given.replications)
    print(f"{machine()}\n\n{given.replications:,} replications of {ROWS} rows; Monte Carlo error {error:.3f}.\n")
    if "outcomes" in given.only:
        header = ["Analysis", "Ten 95% intervals all cover", "Simultaneous ones do", "0.93 to 0.97", "Size of `test()`"]
        print_table(header, (_outcome_row(CASES[at], given.replications) for at in given.cases))
    if "curves" in given.only:
        print_table(["Covered", "Share"], _curve_rows(given.replications))


if __name__ == "__main__":
    main()
