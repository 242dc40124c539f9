"""How far a hidden confounder could move the estimate, as contours over its two strengths.

A bound depends on cf_y and cf_d only through the bias factor. So each contour is a known curve, fixed by the point at
which it crosses the diagonal, and no grid is needed.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from padjax._analysis.sensitivity import Bounds, Sensitivity, bias_factor
from padjax._report import wording
from padjax._report.style import BLUE, GREY, INK, PALE, RED, Panel, legend_below, message, percent_ticks, tick_text

if TYPE_CHECKING:
    from padjax._result import Result

_TITLE = "Sensitivity to hidden confounding"
_CONTOURS = 7
_LOG_OF_ENDLESS = 700.0


def _curve(share: float, top: float) -> tuple[np.ndarray, np.ndarray]:
    """The (cf_d, cf_y) in the plot's square that are as strong as cf_d = cf_y = `share`."""
    square = bias_factor(share, share) ** 2
    cf_d = np.geomspace(square / (top + square), top, 120)
    return cf_d, square * (1 - cf_d) / cf_d


def _levels(bounds: Bounds, side: int, top: float, logged: bool, origin: float) -> Iterator[tuple[float, str]]:
    """Round values of the bound less `origin`, about evenly spaced along the diagonal, and where each crosses it."""
    shares = np.linspace(0, top, _CONTOURS + 1)
    values = np.array([bounds.limit(bias_factor(share, share), side) for share in shares]) - origin
    values = np.exp(values[np.abs(values) < _LOG_OF_ENDLESS]) if logged else values
    for value, step in zip(values[1:], np.abs(np.diff(values)), strict=True):
        if step > 0:
            level = round(float(value), -math.floor(math.log10((min(step, value) if logged else step) / 3)))
            share = bounds.robustness_value(math.log(level) if logged else level + origin, 1.0, False)
            if 0 < share < 0.95 * top:
                yield share, tick_text(level)


def _mark_null(axes: Axes, found: Sensitivity, top: float) -> dict[str, Artist]:
    key: dict[str, Artist] = {}
    value, for_interval = found.robustness_value, found.robustness_value_ci
    if 0 < value < top:
        key[f"The bound reaches {found.null:g}"] = axes.plot(*_curve(value, top), color=RED, lw=2.2, gid="null")[0]
        marker = axes.plot(value, value, "D", color=RED, markeredgecolor="white", ms=8, zorder=5, gid="robustness")
        key[f"Robustness value, {value:.1%}"] = marker[0]
    if for_interval is not None and 0 < for_interval < top:
        dashed = axes.plot(*_curve(for_interval, top), color=BLUE, linestyle="--", gid="interval")
        key[f"Its interval reaches {found.null:g} ({for_interval:.1%})"] = dashed[0]
    return key


def sensitivity_panel(result: "Result") -> Panel:
    found = wording.sensitivity(result)
    if isinstance(found, str):
        return message(_TITLE, found)
    bounds, logged = result._bounds, result._study.plan.scale != "difference"
    # A mean has no null to aim at, and its bounds are symmetric, so its contours give their distance from it.
    is_mean = result._study.question.estimand == "mean"
    side = -1 if found.estimate > found.null and not is_mean else 1
    top = 0.2 if is_mean else min(max(2.2 * found.robustness_value, 0.01), 0.5 + found.robustness_value / 2, 0.99)

    def draw(figure: SubFigure) -> None:
        axes = figure.subplots()
        key = {} if is_mean else _mark_null(axes, found, top)
        taken = [] if is_mean else [found.robustness_value, found.robustness_value_ci or 0.0]
        for share, label in _levels(bounds, side, top, logged, found.estimate if is_mean else 0.0):
            if all(abs(share - other) > 0.05 * top for other in taken):
                taken.append(share)
                axes.plot(*_curve(share, top), color=GREY, linewidth=0.7, gid="contour")
                box = {"facecolor": "white", "linewidth": 0, "pad": 1}
                axes.text(share, share, "±" * is_mean + label, ha="center", va="center", color=INK, bbox=box)
        if logged and (endless := bounds.robustness_value(side * _LOG_OF_ENDLESS, 1.0, False)) < top:
            key["No bound"] = axes.fill_between(*_curve(endless, top), top, color=PALE, linewidth=0)
        what = "Largest shift in" if is_mean else f"{'Lower' if side < 0 else 'Upper'} bound on"
        axes.set(xlim=(0, top), ylim=(0, top), title=f"{what} the estimate of {wording.estimate(result.to_dict())}")
        axes.set_xlabel("Share of the weights' variation explained (cf_d)")
        axes.set_ylabel("Share of the outcome's residual\nvariance explained (cf_y)")
        percent_ticks(axes.xaxis)
        percent_ticks(axes.yaxis)
        if key:
            legend_below(figure, key, 2)

    return Panel(_TITLE, 4.2, draw)
