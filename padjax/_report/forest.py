"""Estimates and their intervals, by method or by subgroup."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from padjax._report.style import BLUE, GREY, INK, Panel, label_rows, plain_ticks, ratio_axis, row_positions, wrapped
from padjax._text import count
from padjax._wording import summary

_LONGEST_NUMBERS = 32  # characters; longer ones take a third line, to leave the axis its room
_MOST_IMPUTATIONS, _MOST_ESTIMATES, _MOST_SUBGROUP_ROWS = 20, 100, 200
_WIDEST_RATIO = 1e12  # an interval past this runs off the axis, which would otherwise overflow


class Axis(NamedTuple):
    label: str
    logged: bool
    has_null: bool = True


def axis_of(result: dict[str, Any]) -> Axis:
    logged, is_mean = result["scale"] != "difference", result["estimand"] == "mean"
    quantity = "Mean" if is_mean else summary.SCALES[result["scale"]].capitalize() + (" (log scale)" if logged else "")
    if result.get("follow_up") and result["scale"] != "hazard_ratio":
        measure = result["follow_up"]["measure"]
        quantity = measure.capitalize() if is_mean else quantity.replace("means", measure)
    return Axis(quantity, logged, not is_mean)


def _draw_axis(axes: Axes, axis: Axis, values: list[float]) -> None:
    if axis.has_null:
        values = [*values, float(axis.logged)]
        axes.axvline(float(axis.logged), color=INK, linewidth=0.8, linestyle="--", gid="null")
    spread = np.log(np.clip(values, 1 / _WIDEST_RATIO, _WIDEST_RATIO)) if axis.logged else np.array(values)
    size = np.abs(spread).max() or 1.0
    margin = 0.08 * (np.ptp(spread) if np.ptp(spread) > 1e-8 * size else size)
    low, high = spread.min() - margin, spread.max() + margin
    if axis.logged:
        ratio_axis(axes, np.exp(low), np.exp(high))
    else:
        axes.set_xlim(low, high)
        plain_ticks(axes, 5)


def forest(
    title: str,
    result: dict[str, Any],
    labels: list[str],
    rows: Sequence[dict[str, Any]],
    highlighted: int,
    given: Axis | None = None,
) -> Panel:
    """The first `highlighted` rows stand out. `result` gives the level and, unless one is given, the axis."""
    axis = given or axis_of(result)
    printed = ["\n".join(summary.cells(row, axis.logged)[::2]) for row in rows]
    if max(map(len, printed)) > _LONGEST_NUMBERS:
        printed = [text.replace(" to ", " to\n") for text in printed]
    taller = [max(pair, key=lambda text: text.count("\n")) for pair in zip(labels, printed, strict=True)]
    positions, height = row_positions(taller, 0.14)

    def draw(figure: SubFigure) -> None:
        axes = figure.subplots()
        for at, (row, position) in enumerate(zip(rows, positions, strict=True)):
            colour, marker = (BLUE, "s") if at < highlighted else (GREY, "o")
            if row["se"] is not None:
                axes.plot([row["ci_low"], row["ci_high"]], [position] * 2, color=colour, linewidth=1.8, gid="interval")
            axes.plot(row["estimate"], position, marker, color=colour, markersize=7, gid="estimate")
        label_rows(axes, labels, positions, height)
        values = [row[name] for row in rows for name in ("estimate", "ci_low", "ci_high") if row[name] is not None]
        _draw_axis(axes, axis, values)
        axes.set_xlabel(axis.label + f"\nwith {summary.interval_name(result)}" * summary.has_errors(result))
        numbers = axes.secondary_yaxis("right")
        numbers.set_yticks(positions, printed)
        numbers.tick_params(length=0, pad=6)
        numbers.spines["right"].set_visible(False)

    return Panel(title, height + 1.05, draw)


def methods_panel(result: dict[str, Any]) -> Panel:
    rows = result["table"]
    labels = [wrapped(f"{row['method']}: {summary.method_label(row['method'])}", 1.5) for row in rows]
    return forest("Estimates by method", result, labels, rows, 1)


def imputations_panel(pooled: dict[str, Any]) -> Panel:
    every, shown = pooled["imputations"], pooled["imputations"][:_MOST_IMPUTATIONS]
    labels = ["pooled", *(wrapped(f"imputation {entry['imputation']}", 2) for entry in shown)]
    rows = [pooled["table"][0], *(entry["result"]["table"][0] for entry in shown)]
    part = f" (the first {len(shown)} of {len(every):,})" if len(shown) < len(every) else ""
    return forest(f"Estimates by imputation{part}", pooled, labels, rows, 1)


def subgroups_panel(results: dict[str, Any]) -> Panel:
    each = [(entry["level"], entry["result"]) for entry in results["subgroups"]]
    first = each[0][1]
    title = f"{summary.quantity(first).capitalize()} by {results['by']}"
    if summary.layout(first) == "comparison":
        rows = [(wrapped(f"{level}: {row['term']}", 2), row) for level, one in each for row in one["table"]]
    else:
        sizes = (count(summary.rows_used(one), summary.row_name(one)) for _, one in each)
        rows = [
            (f"{wrapped(level, 2)}\n({size})", one["table"][0]) for (level, one), size in zip(each, sizes, strict=True)
        ]
    part = f" (the first {_MOST_SUBGROUP_ROWS} of {len(rows):,})" if len(rows) > _MOST_SUBGROUP_ROWS else ""
    labels, figures = zip(*rows[:_MOST_SUBGROUP_ROWS], strict=True)
    return forest(title + part, first, list(labels), figures, len(rows))


def estimates_panels(estimates: dict[str, Any]) -> list[Panel]:
    """One for the ratios, and one for the rest."""
    panels = []
    for is_ratio in dict.fromkeys(row["is_ratio"] for row in estimates["table"]):
        every = [row for row in estimates["table"] if row["is_ratio"] == is_ratio]
        rows, axis = every[:_MOST_ESTIMATES], Axis("Ratio (log scale)" if is_ratio else "Estimate", is_ratio)
        part = f" (the first {len(rows)} of {len(every):,})" if len(rows) < len(every) else ""
        labels = [wrapped(row["term"], 2) for row in rows]
        panels.append(forest(("Ratios" if is_ratio else "Estimates") + part, estimates, labels, rows, len(rows), axis))
    return panels
