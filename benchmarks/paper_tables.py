"""Tables 1 and 2 of Lyu and Liu (2023), reproduced in full and printed beside the paper's figures."""

import time

import padjax
from benchmarks.common import machine, print_table

# From the paper: DR's absolute bias, SD and coverage, the same for PAD, and the relative efficiency.
PAPER = {
    ("G1", 500): (0.006, 0.145, 0.94, 0.005, 0.142, 0.93, 1.04),
    ("G2", 500): (0.007, 0.152, 0.92, 0.005, 0.149, 0.92, 1.04),
    ("G3", 500): (0.010, 0.162, 0.93, 0.005, 0.136, 0.93, 1.42),
    ("L1", 500): (0.000, 0.055, 0.92, 0.001, 0.054, 0.93, 1.04),
    ("L2", 500): (0.001, 0.054, 0.92, 0.001, 0.053, 0.92, 1.04),
    ("L3", 500): (0.005, 0.057, 0.91, 0.005, 0.052, 0.93, 1.20),
    ("G1", 1000): (0.005, 0.106, 0.92, 0.004, 0.105, 0.92, 1.02),
    ("G2", 1000): (0.008, 0.111, 0.92, 0.007, 0.112, 0.92, 0.98),
    ("G3", 1000): (0.001, 0.121, 0.92, 0.001, 0.105, 0.93, 1.33),
    ("L1", 1000): (0.001, 0.040, 0.92, 0.001, 0.040, 0.93, 1.00),
    ("L2", 1000): (0.004, 0.040, 0.92, 0.004, 0.040, 0.92, 1.00),
    ("L3", 1000): (0.003, 0.038, 0.92, 0.002, 0.035, 0.93, 1.18),
}


def main() -> None:
    print(f"{machine()}\n\n1,000 replications of 200 bootstrap replicates. The paper's figures are in brackets.\n")
    start, rows, gaps = time.perf_counter(), [], []
    for (design, n), paper in PAPER.items():
        table = padjax.simulate(design, n=n)
        cells = []
        for method, (bias, sd, coverage) in (("dr", paper[:3]), ("pad", paper[3:6])):
            ours = table.loc[method]
            cells += [f"{abs(ours.bias):.3f} ({bias:.3f})", f"{ours.sd:.3f} ({sd:.3f})"]
            cells += [f"{ours.coverage:.2f} ({coverage:.2f})"]
            gaps.append(abs(ours.sd / sd - 1))
        efficiency = f"{ours.efficiency:.2f} ± {ours.efficiency_mcse:.2f} ({paper[6]:.2f})"
        rows.append([design, n, *cells, efficiency, table.failed.max()])
    measures = [f"{method} {measure}" for method in ("DR", "PAD") for measure in ("bias", "SD", "coverage")]
    print_table(["Design", "n", *measures, "Efficiency", "Failed"], rows)
    print(f"The largest gap between our SD and the paper's is {max(gaps):.1%}.")
    print(f"The whole study took {time.perf_counter() - start:.0f} s, compiling included.")


if __name__ == "__main__":
    main()
