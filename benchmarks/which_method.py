"""Each method's error, and the default interval's coverage, on every built-in design."""

import argparse

import pandas as pd
from matplotlib.figure import Figure

import padjax
from benchmarks.common import machine, print_table, verdict

DESIGNS = ("G3", "L3", "G1", "G2", "L1", "L2", "H1", "H2", "B(0.03)", "B(0.1)", "B(0.3)", "KS")
SIZES = (500, 2000)
STYLES = {"auto": ("#0072B2", "o"), "pad": ("#E69F00", "s"), "oad": ("#CC79A7", "D"), "or": ("#777777", "x")}
ERROR_REPLICATIONS, COVERAGE_REPLICATIONS = 5000, 2000


def _target(design: str, gain: float, coverage: pd.Series, width: float) -> str:
    if design in ("G3", "L3"):
        return verdict(gain >= 2.2 and 0.93 <= coverage["auto"] <= 0.98 and width <= 0.75)
    if design[0] in "GL":
        return verdict(gain >= 0.97 and 0.92 <= coverage["auto"] <= 0.98)
    return verdict(gain >= 0.97 and coverage["auto"] >= coverage["dr"]) if design[0] == "H" else ""


def draw(errors: dict[tuple[str, int], pd.DataFrame], path: str) -> None:
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    for axes, n in zip(figure.subplots(1, 2, sharex=True, sharey=True), SIZES, strict=True):
        for place, (method, (colour, marker)) in enumerate(STYLES.items()):
            gains = [errors[design, n].mse_ratio[method] for design in DESIGNS]
            heights = [row + 0.16 * (place - 1.5) for row in range(len(DESIGNS))]
            axes.plot(gains, heights, marker, color=colour, label=method, markersize=7 if method == "auto" else 5)
        for row in range(0, len(DESIGNS), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set(xscale="log", title=f"n = N = {n:,}", ylim=(len(DESIGNS) - 0.5, -0.5))
        axes.set_yticks(range(len(DESIGNS)), DESIGNS)
        axes.set_xticks([0.03, 0.1, 0.3, 1, 3], ["0.03", "0.1", "0.3", "1", "3"])
    figure.supxlabel("Mean squared error of DR ÷ the method's (right of the line beats DR)", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="where to save the figure")
    plot = parser.parse_args().plot
    print(f"{machine()}\n\n{ERROR_REPLICATIONS:,} replications for errors, {COVERAGE_REPLICATIONS:,} for coverage.\n")
    errors, rows = {}, []
    for design in DESIGNS:
        for n in SIZES:
            error = padjax.simulate(
                design, n=n, replications=ERROR_REPLICATIONS, methods=list(STYLES), inference="none"
            )
            found = padjax.simulate(
                design, n=n, replications=COVERAGE_REPLICATIONS, methods=("auto", "dr"), inference="jackknife"
            )
            errors[design, n], gain, width = error, error.mse_ratio, found.width["auto"] / found.width["dr"]
            gains = [f"{gain['auto']:.2f} ± {error.mse_ratio_mcse['auto']:.2f}", *(f"{g:.2f}" for g in gain.iloc[1:])]
            intervals = [f"{found.coverage['auto']:.3f}", f"{found.coverage['dr']:.3f}", f"{width:.2f}"]
            failed = max(error.failed.max(), found.failed.max())
            rows.append([design, n, *gains, *intervals, failed, _target(design, gain["auto"], found.coverage, width)])
    intervals = ["`auto` coverage", "`dr` coverage", "Width ÷ DR's"]
    print_table(["Design", "n", *(f"`{method}`" for method in STYLES), *intervals, "Failed", "Target"], rows)
    if plot:
        draw(errors, plot)


if __name__ == "__main__":
    main()
