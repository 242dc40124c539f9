"""How far the jackknife with bounded refits is from one that refits every row."""

import jax
import numpy as np
import pandas as pd

import padjax
from benchmarks.common import machine, print_table, verdict
from padjax._inference.jackknife import jackknife
from padjax._inference.programs import Program
from padjax._inference.sandwich import compiled_influence

DATA_SETS = 10
CASES = [("auto", 1500, 3), ("pad", 1500, 3), ("oad", 1500, 3), ("dr", 3000, 60)]
_jackknife = Program(jackknife)


def _data(seed: int, rows: int, columns: int) -> pd.DataFrame:
    """Heavy tails, and a propensity that is not linear."""
    rng = np.random.default_rng(seed)
    x = rng.standard_t(5, size=(rows, columns))
    treated = rng.random(rows) < 1 / (1 + np.exp(1.2 - 0.7 * x[:, 0] - np.abs(x[:, 1])))
    return pd.DataFrame(x).assign(t=treated, y=x[:, 0] + x[:, 1] + rng.standard_t(5, size=rows))


def main() -> None:
    print(f"{machine()}\n\n{DATA_SETS} data sets each.\n")
    table = []
    for method, rows, columns in CASES:
        gaps, refits = [], []
        for seed in range(DATA_SETS):
            fit = padjax.effect(_data(seed, rows, columns), "y", "t", list(range(columns)), method=method)
            fitted = fit._fitted
            with jax.enable_x64():
                linear = compiled_influence(fitted.estimand, fitted.units)
                full = jax.device_get(_jackknife(fitted.estimand, fitted.units, linear, fitted.leverage, in_full=True))
            gaps.append(abs(fit.se / np.sqrt(full.influence.variance[0]) - 1))
            refits.append(fit._uncertainty.refits)
        table.append(
            [f"`{method}`", rows, columns, f"{np.mean(refits):.0f}", f"{max(gaps):.2%}", verdict(max(gaps) <= 0.02)]
        )
    print_table(["Method", "Rows", "Covariates", "Mean refits", "Largest gap in the SE", "Within 2%"], table)


if __name__ == "__main__":
    main()
