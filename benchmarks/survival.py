"""Coverage and precision for times to an event, with informative censoring, heavy ties and one wrong model.

python -m benchmarks.survival [--rows 1000] [--replications 400] [--inference jackknife] [--scale]
"""

import argparse
import time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import padjax
from benchmarks.common import print_table

HORIZON, _END = 6, 10


class Setting(NamedTuple):
    """How much of a term that the working model lacks is in each true model."""

    propensity: float = 0.0
    outcome: float = 0.0
    censoring: float = 0.0


SETTINGS = {
    "both right": Setting(),
    "wrong propensity": Setting(propensity=0.7),
    "wrong outcome": Setting(outcome=0.6),
    "wrong censoring": Setting(censoring=0.6),
}


def _bend(a: np.ndarray) -> np.ndarray:
    return np.minimum(a**2, 4) - 1


def _hazard(a: np.ndarray, b: np.ndarray, treat: Any, setting: Setting) -> np.ndarray:
    return 0.11 * np.exp(0.6 * a + 0.5 * b - 0.5 * treat + setting.outcome * _bend(a))


def draw(rng: np.random.Generator, rows: int, setting: Setting) -> pd.DataFrame:
    """Times are whole months, up to 10. The sicker controls and the healthier treated drop out sooner."""
    a, b = rng.normal(size=(2, rows))
    treat = (rng.random(rows) < expit(0.5 * a - 0.4 * b + setting.propensity * _bend(a))).astype(int)
    event = np.ceil(rng.exponential(1 / _hazard(a, b, treat, setting)))
    dropout = 0.08 * np.exp((1 - 2 * treat) * (0.4 * a + 0.5 * b) + setting.censoring * _bend(a))
    censoring = np.minimum(np.ceil(rng.exponential(1 / dropout)), _END)
    observed = {"time": np.minimum(event, censoring), "event": (event <= censoring).astype(int)}
    return pd.DataFrame({"a": a, "b": b, "treat": treat, **observed})


def _true_curves(setting: Setting, horizon: int) -> np.ndarray:
    """The treated's and the controls' survival to each month from 0, by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    a, b = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    shares, months = np.outer(weights, weights).ravel() / weights.sum() ** 2, np.arange(horizon + 1)
    return np.array([shares @ np.exp(-np.outer(_hazard(a, b, treat, setting), months)) for treat in (1, 0)])


def true_effect(setting: Setting, measure: str, horizon: int) -> float:
    gap = np.subtract(*_true_curves(setting, horizon))
    return float(gap[:-1].sum() if measure == "rmst" else -gap[-1])


def _fit(frame: pd.DataFrame, measure: str, **options: Any) -> padjax.Result:
    outcome = padjax.Survival("time", "event", horizon=HORIZON, measure="risk" if measure == "ratio" else measure)
    scale = "hazard_ratio" if measure == "ratio" else "difference"
    return padjax.effect(frame, outcome, "treat", ["a", "b"], estimand="ate", scale=scale, **options)


def _true_log_ratio(setting: Setting) -> float:
    """The marginal hazards are not quite proportional, so the truth is taken as the estimate from a million rows."""
    rng = np.random.default_rng(2**32)
    frame = draw(rng, 1_000_000, setting)
    return float(np.log(_fit(frame, "ratio", method="dr", propensity="logit", inference="none").estimate))


def study(name: str, measure: str, rows: int, replications: int, inference: str) -> list[str]:
    setting, records = SETTINGS[name], []
    truth = _true_log_ratio(setting) if measure == "ratio" else true_effect(setting, measure, HORIZON)
    shown = np.log if measure == "ratio" else np.asarray
    for replication in range(replications):
        frame = draw(np.random.default_rng([replication, rows]), rows, setting)
        fit = _fit(frame, measure, inference=inference)
        errors = shown(fit.table()["estimate"].reindex(["auto", "dr", "ps"]).to_numpy()) - truth
        pad = shown(_fit(frame, measure, method="pad", inference="none").estimate) - truth
        assert fit.ci is not None
        records.append([*errors, pad, shown(fit.ci[0]) <= truth <= shown(fit.ci[1])])
    auto, dr, ps, pad, covered = np.array(records, float).T
    figures = [f"{figure:.3f}" for figure in (auto.mean(), auto.std(), covered.mean(), np.nanmean(ps))]
    gains = [f"{np.nanmean(dr**2) / np.mean(errors**2):.2f}" for errors in (auto, pad)]
    return ["log hazard ratio" if measure == "ratio" else measure, name, *figures, *gains]


def scaling() -> None:
    """Times with no ties, so that there are as many steps as rows."""
    for rows in (10_000, 100_000):
        rng = np.random.default_rng(0)
        frame = draw(rng, rows, SETTINGS["both right"])
        frame["time"] -= rng.random(rows) * (frame["time"] < _END)
        for measure in ("risk", "ratio"):
            start = time.perf_counter()
            _fit(frame, measure)
            print(f"{rows:>9,} rows, {measure}: {time.perf_counter() - start:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--inference", default="jackknife")
    parser.add_argument("--measures", default="risk,rmst", help="of risk, rmst and ratio")
    parser.add_argument("--scale", action="store_true", help="time 10,000 and 100,000 rows instead")
    arguments = parser.parse_args()
    if arguments.scale:
        return scaling()
    size = (arguments.rows, arguments.replications, arguments.inference)
    rows = (study(name, measure, *size) for measure in arguments.measures.split(",") for name in SETTINGS)
    header = ["Measure", "Setting", "Bias", "SD", "Coverage", "Bias of ps", "MSE of DR ÷ auto's", "MSE of DR ÷ PAD's"]
    return print_table(header, rows)


if __name__ == "__main__":
    main()
