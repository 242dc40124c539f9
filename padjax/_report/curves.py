"""Adjusted curves with their bands, above the numbers at risk."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import FuncFormatter

from padjax._report.style import BLUE, GREY, INK, LINE, RED, Panel, legend_below, percent_ticks, tick_text, wrapped
from padjax._report.view import CurveRows, View
from padjax._text import number

_LOOKS = ((BLUE, "-"), (RED, "--"), (INK, "-."), (GREY, ":"))
_PLOT_HEIGHT = 3.0  # inches


def _draw_arm(axes: Axes, curves: CurveRows, name: str, colour: str, style: str) -> Any:
    rows = curves.table[curves.table["arm"] == name]
    if rows["se"].notna().all():
        low, high = (rows[side].to_numpy(float) for side in ("ci_low", "ci_high"))
        axes.fill_between(rows["time"], low, high, color=colour, alpha=0.15, linewidth=0, gid="band")
    look: dict[str, Any] = {"color": colour, "linestyle": style, "linewidth": 1.6, "gid": "curve"}
    if name not in curves.steps:
        return axes.plot(rows["time"], rows["estimate"], **look)[0]
    return axes.step(*curves.steps[name], where="post", **look)[0]


def _draw_at_risk(axes: Axes, curves: CurveRows, names: list[str]) -> None:
    at_risk = curves.table.set_index(["arm", "time"])["at_risk"]
    for place, (name, (colour, _)) in enumerate(zip(names, _LOOKS, strict=False)):
        for time in curves.ticks:
            axes.text(time, place, f"{at_risk.get((name, time), 0):,}", ha="center", va="center", color=colour)
    axes.set_yticks(range(len(names)), [wrapped(name, 1.5, 1) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_title("Rows at risk")
    axes.tick_params(length=0, labelbottom=False, pad=12)
    axes.spines[:].set_visible(False)


def curves_panel(view: View) -> Panel:
    curves, result = view.curves, view.record
    assert curves is not None
    medians = curves.table.groupby("arm", sort=False)["median"].first()
    names, table_height = list(medians.index), (LINE + 0.04) * len(medians)

    def draw(figure: SubFigure) -> None:
        axes, below = figure.subplots(2, sharex=True, height_ratios=[_PLOT_HEIGHT, table_height])
        entries = {}
        for name, look in zip(names, _LOOKS, strict=False):
            median = "not reached" if np.isnan(medians[name]) else number(medians[name])
            entries[f"{wrapped(name, 1.6, 1)} (median {median})"] = _draw_arm(axes, curves, name, *look)
        end = curves.table["time"].max()
        if (horizon := result["settings"]["outcome"].get("horizon")) is not None:
            axes.axvline(horizon, color=GREY, linewidth=0.8, gid="horizon")
            end = max(end, horizon)
        axes.set_xlim(-0.03 * end, 1.03 * end)
        axes.set_xticks(curves.ticks)
        axes.xaxis.set_major_formatter(FuncFormatter(tick_text))
        axes.tick_params(labelbottom=True)
        axes.set_xlabel(wrapped(result["settings"]["outcome"]["time"], 4, 1))
        axes.set_ylim((None, 1.0) if curves.measure == "survival" else (0.0, None))
        axes.set_ylim(max(axes.get_ylim()[0], 0.0), min(axes.get_ylim()[1], 1.0) * 1.01)
        percent_ticks(axes.yaxis)
        axes.grid(axis="y")
        kind = "simultaneous bands" if curves.is_simultaneous else "intervals"
        band = "" if result["se"] is None else f"\nwith {100 * result['level']:g}% {kind}"
        axes.set_ylabel(("Survival" if curves.measure == "survival" else "Cumulative incidence") + band)
        _draw_at_risk(below, curves, names)
        legend_below(figure, entries, 2)

    return Panel("Adjusted curves", _PLOT_HEIGHT + table_height + 1.3 + 0.1 * len(names), draw)
