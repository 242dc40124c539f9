"""How far a hidden confounder could move the estimate, as contours over its two strengths.

A bound depends on cf_y and cf_d only through the bias factor. So each contour is a known curve, fixed by the point at
which it crosses the diagonal, and no grid is needed.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from padjax._report.style import BLUE, GREY, INK, PALE, RED, Panel, legend_below, message, percent_ticks, tick_text
from padjax._report.view import View
from padjax._wording import report

_TITLE = "Sensitivity to hidden confounding"


def _curve(share: float, top: float) -> tuple[np.ndarray, np.ndarray]:
    """The (cf_d, cf_y) in the plot's square that are as strong as cf_d = cf_y = `share`."""
    square = share**2 / (1 - share)
    cf_d = np.geomspace(square / (top + square), top, 120)
    return cf_d, square * (1 - cf_d) / cf_d


def _mark_null(axes: Axes, figures: dict[str, Any], top: float) -> dict[str, Artist]:
    key: dict[str, Artist] = {}
    value, for_interval = figures["robustness_value"], figures["robustness_value_ci"]
    if 0 < value < top:
        key[f"The bound reaches {figures['null']:g}"] = axes.plot(*_curve(value, top), color=RED, lw=2.2, gid="null")[0]
        marker = axes.plot(value, value, "D", color=RED, markeredgecolor="white", ms=8, zorder=5, gid="robustness")
        key[f"Robustness value, {value:.1%}"] = marker[0]
    if for_interval is not None and 0 < for_interval < top:
        dashed = axes.plot(*_curve(for_interval, top), color=BLUE, linestyle="--", gid="interval")
        key[f"Its interval reaches {figures['null']:g} ({for_interval:.1%})"] = dashed[0]
    return key


def sensitivity_panel(view: View) -> Panel:
    if not isinstance(view.sensitivity, tuple):
        return message(_TITLE, view.sensitivity)
    figures, side, top, levels, endless = view.sensitivity
    is_mean = view.record["estimand"] == "mean"

    def draw(figure: SubFigure) -> None:
        axes = figure.subplots()
        key = {} if is_mean else _mark_null(axes, figures, top)
        taken = [] if is_mean else [figures["robustness_value"], figures["robustness_value_ci"] or 0.0]
        for share, level in levels:
            if all(abs(share - other) > 0.05 * top for other in taken):
                taken.append(share)
                axes.plot(*_curve(share, top), color=GREY, linewidth=0.7, gid="contour")
                box = {"facecolor": "white", "linewidth": 0, "pad": 1}
                axes.text(share, share, "±" * is_mean + tick_text(level), ha="center", va="center", color=INK, bbox=box)
        if endless < top:
            key["No bound"] = axes.fill_between(*_curve(endless, top), top, color=PALE, linewidth=0)
        what = "Largest shift in" if is_mean else f"{'Lower' if side < 0 else 'Upper'} bound on"
        axes.set(xlim=(0, top), ylim=(0, top), title=f"{what} the estimate of {report.estimate(view.record)}")
        axes.set_xlabel("Share of the weights' variation explained (cf_d)")
        axes.set_ylabel("Share of the outcome's residual\nvariance explained (cf_y)")
        percent_ticks(axes.xaxis)
        percent_ticks(axes.yaxis)
        if key:
            legend_below(figure, key, 2)

    return Panel(_TITLE, 4.2, draw)
