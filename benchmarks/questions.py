"""Coverage and error of the default in `compare`, `local_effect` and `did`.

python -m benchmarks.questions [--replications 500] [--only arms instrument panel small lone]
"""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import padjax
from benchmarks.common import machine, print_table, verdict

ROWS = 1000
COVARIATES = ["x0", "x1", "x2"]
ARM_EFFECTS = np.array([0.0, 0.3, 0.6, 1.0])
_ARM_SLOPES = np.array([[0, 0, 0], [0.5, -0.3, 0], [-0.3, 0.4, 0.3], [0.3, 0.3, -0.4]])
PERIODS, COHORTS, NEVER = 6, {3: 15, 4: 100, 5: 100}, 400


def _covers(table: pd.DataFrame, truth: Any) -> bool:
    return bool(((table["ci_low"] <= truth) & (truth <= table["ci_high"])).all())


def _within(limits: Any, truth: float) -> bool:
    return bool(limits[0] <= truth <= limits[1])


def four_arms(random: np.random.Generator, wrong: str) -> pd.DataFrame:
    """A wrong model lacks a square and a product, which have mean 0. The effects vary with x0."""
    x = random.standard_normal((ROWS, 3))
    bend = 0.5 * (x[:, 0] ** 2 - 1) + 0.5 * x[:, 1] * x[:, 2]
    scores = x @ _ARM_SLOPES.T + (wrong != "outcome") * np.outer(np.clip(bend, -2, 2), [0, 0.5, -0.4, 0.3])
    arm = (random.random((ROWS, 1)) > softmax(scores, axis=1).cumsum(axis=1)).sum(axis=1)
    y = x @ [1, 0.5, -0.5] + ARM_EFFECTS[arm] * (1 + 0.5 * x[:, 0]) + (wrong != "propensity") * bend
    return pd.DataFrame(x, columns=COVARIATES).assign(arm=arm, y=y + random.standard_normal(ROWS))


def _arm_rows(replications: int) -> Iterator[list[Any]]:
    for wrong in ("propensity", "outcome", "both"):
        found = []
        for seed in range(replications):
            frame, row = four_arms(np.random.default_rng([1, seed]), wrong), []
            for method, pairs in (("auto", (False, True)), ("dr", (True,))):
                fit = padjax.compare(frame, "y", "arm", COVARIATES, method=method)
                for table in (fit.contrasts(every, simultaneous=True) for every in pairs):
                    arm, reference = (table.index.get_level_values(level) for level in (0, 1))
                    row.append(_covers(table, ARM_EFFECTS[arm] - ARM_EFFECTS[reference]))
            found.append(row)
        first, every, linear = np.mean(found, axis=0)
        met = verdict(min(first, every) >= 0.92 and max(first, every) <= 0.98)
        yield [wrong, f"{first:.3f}", f"{every:.3f}", met, f"{linear:.3f}"]


def instrumented(random: np.random.Generator, compliers: float) -> pd.DataFrame:
    """The effect is 1. Who takes the treatment depends strongly on the outcome's noise."""
    x, hidden = random.standard_normal((ROWS, 3)), random.standard_normal(ROWS)
    z = random.random(ROWS) < expit(x @ [0.5, -0.4, 0.2])
    reluctance = expit(-1.7 * (0.9 * hidden + 0.4 * x[:, 0]))
    d = reluctance < 0.25 + compliers * z
    y = d + x @ [1, 0.5, -0.5] + 0.5 * x[:, 1] ** 2 + hidden + 0.5 * random.standard_normal(ROWS)
    return pd.DataFrame(x, columns=COVARIATES).assign(z=z, d=d, y=y)


def _instrument_rows(replications: int) -> Iterator[list[Any]]:
    for name, compliers in (("Strong", 0.5), ("Weak", 0.035)):
        found = []
        for seed in range(replications):
            fit = padjax.local_effect(
                instrumented(np.random.default_rng([2, seed]), compliers), "y", "d", "z", COVARIATES
            )
            gap = fit.to_dict()["robust_gap"]
            in_set = _within(fit.robust_ci, 1) and not (gap and _within(gap, 1))
            found.append(
                [
                    fit.first_stage_f,
                    _within(fit.ci, 1),
                    _within(fit.robust_ci, 1),
                    in_set,
                    _within(fit.robust_ci, math.inf),
                ]
            )
        f, usual, robust, in_set, endless = np.mean(np.array(found, float), axis=0)
        met = verdict(robust >= 0.93 and (name == "Weak" or 0.93 <= usual <= 0.97))
        yield [name, f"{f:.1f}", f"{usual:.3f}", f"{robust:.3f}", met, f"{in_set:.3f}", f"{endless:.0%}"]


def _effect(since: Any) -> Any:
    return np.where(since >= 0, 1 + 0.25 * since, 0.0)


def staggered(random: np.random.Generator) -> pd.DataFrame:
    """Trends bend in x0, which is higher and less spread in the cohorts. So both linear models are wrong."""
    first = np.repeat([0, *COHORTS], [NEVER, *COHORTS.values()])
    x, times = random.standard_normal((len(first), 3)), np.arange(1, PERIODS + 1)
    x[:, 0] = np.where(first > 0, 0.4 + 0.7 * x[:, 0], x[:, 0])
    x[:, 1] += 0.3 * (first > 0)
    trend = 0.3 * x[:, 0] ** 2 + 0.2 * x[:, 0] + 0.2 * x[:, 1]
    levels = (x[:, 0] + (first > 0) + random.standard_normal(len(first)))[:, None] + trend[:, None] * times
    y = levels + (first > 0)[:, None] * _effect(times - first[:, None]) + random.standard_normal(levels.shape)
    units = pd.DataFrame(x, columns=COVARIATES).assign(id=range(len(first)), first=first)
    return units.loc[units.index.repeat(PERIODS)].assign(t=np.tile(times, len(first)), y=y.ravel())


def _panel_rows(replications: int) -> Iterator[list[Any]]:
    effects = {first: _effect(np.arange(PERIODS + 1 - first)) for first in COHORTS}
    truth = np.average(
        np.concatenate([*effects.values()]), weights=np.repeat([*COHORTS.values()], [*map(len, effects.values())])
    )
    errors = {}
    for method in ("dr", "auto"):
        found = []
        for seed in range(replications):
            frame = staggered(np.random.default_rng([3, seed]))
            fit = padjax.did(frame, "y", COVARIATES, unit="id", time="t", first_treated="first", method=method)
            event = fit.aggregate("event", simultaneous=True).drop("overall").dropna()
            small = _covers(fit.aggregate("cohort").loc[[3]], effects[3].mean())
            rejects = fit.pretest is not None and fit.pretest.p_value < 0.05
            band = _covers(event, _effect(event.index.to_numpy(float)))
            found.append([(fit.estimate - truth) ** 2, _within(fit.ci, truth), small, band, rejects])
        square, *shares = np.mean(found, axis=0)
        errors[method] = math.sqrt(square)
        met = verdict(shares[0] >= 0.92 and errors["auto"] < errors["dr"]) if method == "auto" else ""
        yield [f"`{method}`", f"{errors[method]:.3f}", *(f"{share:.3f}" for share in shares), met]


def lone_cluster(random: np.random.Generator, size: int, shock: float) -> pd.DataFrame:
    """One treated cluster of this size with no effect, beside 20 of 4 to 42 units."""
    cluster = np.repeat(np.arange(21), [size, *range(4, 44, 2)])
    x = random.standard_normal(len(cluster))
    y = np.outer(x, [0, 0.3, 0.6]) + shock * random.standard_normal((21, 3))[cluster]
    units = pd.DataFrame({"id": range(len(x)), "x": x, "cluster": cluster, "first": 2 * (cluster == 0)})
    frame = units.loc[units.index.repeat(3)].assign(t=np.tile([1, 2, 3], len(x)))
    return frame.assign(y=y.ravel() + random.standard_normal(y.size))


def _lone_rows(replications: int) -> Iterator[list[Any]]:
    for size, shock in ((1, 0.5), (20, 0.0), (20, 0.5)):
        fits = (
            padjax.did(frame, "y", ["x"], unit="id", time="t", first_treated="first", cluster="cluster")
            for frame in (lone_cluster(np.random.default_rng([4, seed]), size, shock) for seed in range(replications))
        )
        covered, square, variance = np.mean(
            [[_within(fit.ci, 0), fit.estimate**2, (fit.se or 0) ** 2] for fit in fits], axis=0
        )
        yield [size, shock, f"{covered:.3f}", f"{math.sqrt(variance / square):.2f}"]


def small_cohorts(random: np.random.Generator) -> pd.DataFrame:
    """Fifty units with no effect, whose noise lingers. Six cohorts have 1 to 8 of them."""
    first = np.repeat([0, 3, 4, 5, 6, 7, 8], [29, 1, 2, 8, 3, 5, 2])
    noise = random.standard_normal((len(first), 8))
    y = noise + 0.5 * noise.cumsum(axis=1)
    units = pd.DataFrame({"id": range(len(first)), "first": first})
    return units.loc[units.index.repeat(8)].assign(t=np.tile(range(1, 9), len(first)), y=y.ravel())


def _small_rows(replications: int) -> Iterator[list[Any]]:
    for inference in ("jackknife", "sandwich"):
        found = []
        for seed in range(replications):
            frame = small_cohorts(np.random.default_rng([5, seed]))
            fit = padjax.did(frame, "y", unit="id", time="t", first_treated="first", inference=inference)
            event = fit.aggregate("event", simultaneous=True).drop("overall").dropna()
            cohorts = fit.aggregate("cohort")
            each = [_covers(cohorts.loc[[first]], 0) for first in (3, 4)]
            found.append([_within(fit.ci, 0), _covers(fit.aggregate().loc[[0]], 0), _covers(event, 0), *each])
        yield [inference, *(f"{share:.3f}" for share in np.mean(found, axis=0))]


STUDIES = {
    "arms": (
        ["Wrong model", "Against the reference", "All six pairs", "0.92 to 0.98", "All pairs, by `dr`"],
        _arm_rows,
    ),
    "instrument": (
        ["Instrument", "Mean F", "`ci`", "`robust_ci`", "Targets", "Less its gap", "Unbounded"],
        _instrument_rows,
    ),
    "panel": (
        ["Method", "RMSE", "`ci`", "Cohort of 15", "Event band", "Pre-test rejects", "Targets"],
        _panel_rows,
    ),
    "small": (["Inference", "`ci`", "Event time 0", "Event band", "Cohort of 1", "Cohort of 2"], _small_rows),
    "lone": (["Units in the treated cluster", "SD of a cluster's shock", "`ci`", "SE over RMSE"], _lone_rows),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    given = parser.parse_args()
    error = math.sqrt(0.95 * 0.05 / given.replications)
    print(f"{machine()}\n\n{given.replications:,} replications; Monte Carlo error of a coverage {error:.3f}.\n")
    for header, rows in map(STUDIES.__getitem__, given.only):
        print_table(header, rows(given.replications))


if __name__ == "__main__":
    main()
