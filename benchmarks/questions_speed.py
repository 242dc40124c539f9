"""Time and memory of `did` beside moderndid and DoubleML, each in its own process, and the time of `compare` by arms.

python -m benchmarks.questions_speed [--units 100000] [--runs 3]
"""

import argparse
import functools
import json
import os
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import machine, medians, print_table, timed, verdict
from benchmarks.scale import peak_bytes

PERIODS, COVARIATES = 10, ["x0", "x1", "x2", "x3"]
ARM_ROWS = 20_000
Answer = tuple[float, float]


def panel(units: int) -> pd.DataFrame:
    """Four cohorts of unequal sizes, and so 36 cells."""
    random = np.random.default_rng(0)
    x = random.standard_normal((units, len(COVARIATES)))
    first = np.array([0, 3, 5, 7, 9])[np.digitize(0.3 * x[:, 0] + random.standard_normal(units), [-0.3, 0, 0.4, 0.9])]
    frame = pd.DataFrame(x, columns=COVARIATES).assign(id=range(units), first=first)
    frame = (
        frame.loc[frame.index.repeat(PERIODS)].reset_index(drop=True).assign(t=np.tile(range(1, PERIODS + 1), units))
    )
    is_treated = (frame["first"] > 0) & (frame["t"] >= frame["first"])
    return frame.assign(y=0.1 * frame["x0"] * frame["t"] + is_treated + random.standard_normal(len(frame)))


def _padjax(frame: pd.DataFrame) -> Answer:
    import padjax

    options: dict[str, Any] = {"method": "dr", "propensity": "logit", "inference": "sandwich"}
    fit = padjax.did(frame, "y", COVARIATES, unit="id", time="t", first_treated="first", **options)
    return fit.estimate, fit.se or 0.0


def _moderndid(frame: pd.DataFrame) -> Answer:
    import moderndid

    columns = {"yname": "y", "tname": "t", "idname": "id", "gname": "first", "xformla": "~" + "+".join(COVARIATES)}
    cells = moderndid.att_gt(frame, **columns, base_period="universal", boot=False, cband=False, n_jobs=os.cpu_count())
    simple = moderndid.aggte(cells, type="simple")
    return simple.overall_att, simple.overall_se


def _doubleml(frame: pd.DataFrame) -> Answer:
    """Its least work: two folds. Its cohort average is another estimate than the others' simple one."""
    from doubleml.data import DoubleMLPanelData
    from doubleml.did import DoubleMLDIDMulti
    from sklearn.linear_model import LinearRegression, LogisticRegression

    coded = frame.assign(first=frame["first"].replace(0, np.inf))
    data = DoubleMLPanelData(coded, y_col="y", d_cols="first", t_col="t", id_col="id", x_cols=COVARIATES)
    model = DoubleMLDIDMulti(data, LinearRegression(), LogisticRegression(), gt_combinations="universal", n_folds=2)
    overall = model.fit().aggregate("group").overall_aggregated_framework
    return overall.thetas[0], overall.ses[0]


TOOLS: dict[str, Callable[[pd.DataFrame], Answer]] = {"padjax": _padjax, "moderndid": _moderndid, "DoubleML": _doubleml}


def _measure(tool: str, units: int, runs: int) -> dict[str, Any]:
    from padjax._inference import sandwich

    frame = panel(units)
    times, answers = zip(*(timed(lambda: TOOLS[tool](frame)) for _ in range(1 + runs)), strict=True)
    measured = {"first": times[0], "again": statistics.median(times[1:]), "gigabytes": peak_bytes() / 1e9}
    return measured | {"answer": list(map(float, answers[0])), "programs": len(sandwich._jacobians._started)}


def _arm_rows(runs: int) -> Iterator[list[Any]]:
    import doubleml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    import padjax

    warnings.filterwarnings("ignore", "The proportion of observations")  # DoubleML's, of any arm under 5%
    for arms in (5, 10, 20):
        random = np.random.default_rng(0)
        x = random.standard_normal((ARM_ROWS, len(COVARIATES)))
        arm = np.argmax(0.1 * x @ random.standard_normal((x.shape[1], arms)) + random.gumbel(size=(len(x), arms)), 1)
        frame = pd.DataFrame(x, columns=COVARIATES).assign(arm=arm, y=x.sum(axis=1) + random.standard_normal(len(x)))
        ours = functools.partial(padjax.compare, frame, "y", "arm", COVARIATES)
        data = doubleml.DoubleMLData(frame, "y", "arm", COVARIATES)
        peer = doubleml.DoubleMLAPOS(data, LinearRegression(), LogisticRegression(), list(range(arms)), n_folds=2)
        contenders: dict[str, Callable[[], Any]] = {
            "default": ours,
            "dr": functools.partial(ours, method="dr", inference="sandwich"),
            "logit": functools.partial(ours, method="dr", propensity="logit", inference="sandwich"),
            "refitted": functools.partial(ours, method="dr", propensity="logit"),
            "peer": peer.fit,
        }
        medians(contenders, 1)  # which compiles
        yield [arms, *(f"{seconds:.1f}" for seconds in medians(contenders, runs).values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--tool", choices=TOOLS, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.tool:
        print(json.dumps(_measure(given.tool, given.units, given.runs)))
        return
    found, cold = {}, os.environ | {"PADJAX_CACHE_DIR": ""}
    for tool in TOOLS:
        command = [sys.executable, "-m", __spec__.name, *sys.argv[1:], "--tool", tool]
        found[tool] = json.loads(
            subprocess.run(command, env=cold, capture_output=True, check=True).stdout.splitlines()[-1]
        )
    print(f"{machine()}\n\n{given.units:,} units over {PERIODS} periods.\n")
    rows = (
        [
            tool,
            f"{one['first']:.1f}",
            f"{one['again']:.1f}",
            f"{one['gigabytes']:.1f}",
            "{:.5f} ({:.5f})".format(*one["answer"]),
        ]
        for tool, one in found.items()
    )
    print_table(["Tool", "First call, s", "Again, s", "Peak GB", "Estimate (SE)"], rows)
    ours = found.pop("padjax")
    print(f"No slower than either peer: {verdict(ours['again'] <= min(one['again'] for one in found.values()))}.")
    print(f"Under 4 GB: {verdict(ours['gigabytes'] < 4)}. Programs compiled for its 36 cells: {ours['programs']}.")
    print(f"\nSeconds for `compare` on {ARM_ROWS:,} rows, once compiled.\n")
    header = ["Arms", "Default", "`dr`, sandwich", "With a multinomial logit", "That with the jackknife", "DoubleML"]
    print_table(header, _arm_rows(given.runs))


if __name__ == "__main__":
    main()
