"""How time and memory grow. `python -m benchmarks.scale ROWS COLUMNS BEND` measures one case, as JSON."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import padjax
from benchmarks.common import timed


def made_up(rows: int, columns: int, bend: float = 0.0) -> pd.DataFrame:
    """A propensity that is not linear, so that `auto` has all of its work to do. Nor is the outcome, if it bends."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    treated = rng.random(rows) < 1 / (1 + np.exp(0.6 - 0.5 * x[:, 0] - 0.6 * np.abs(x[:, 1])))
    mean = x[:, :5].sum(axis=1) + treated + bend * (np.sin(2 * x[:, 0]) + x[:, 1] * x[:, 2])
    return pd.DataFrame(x, copy=False).assign(t=treated, y=mean + rng.normal(size=rows))


def peak_bytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage starts from the peak of the parent process
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(rows: int, columns: int, bend: float) -> dict[str, float]:
    """With all defaults. Peak memory is the process's, the data included."""
    data = made_up(rows, columns, bend)
    times = [timed(lambda: padjax.effect(data, "y", "t", list(range(columns))))[0] for _ in range(3)]
    return {"first": times[0], "later": float(np.median(times[1:])), "gigabytes": peak_bytes() / 1e9}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
