"""How far the jackknife with bounded refits is from one that refits every row."""

import numpy as np
import pandas as pd

import padjax
from benchmarks.common import machine, print_table, verdict
from padjax._analysis.estimands.uncertainty import entry_labels, infer

DATA_SETS = 10
CASES = [("gated", 1500, 3), ("sieve", 1500, 3), ("pad", 1500, 3), ("oad", 1500, 3), ("dr", 3000, 60)]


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
            full = infer(fitted.study, *fitted.groups[0], entry_labels(fitted.estimand), in_full=True)[
                fitted.chosen
            ].interval
            assert full is not None and fit.se is not None
            gaps.append(abs(fit.se / full.se - 1))
            refits.append(fit._chosen.tried)
        table.append(
            [f"`{method}`", rows, columns, f"{np.mean(refits):.0f}", f"{max(gaps):.2%}", verdict(max(gaps) <= 0.02)]
        )
    print_table(["Method", "Rows", "Covariates", "Mean refits", "Largest gap in the SE", "Within 2%"], table)


if __name__ == "__main__":
    main()
