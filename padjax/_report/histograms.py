"""Overlap, and the distribution of the weights. Rows are binned first, so a million draw as fast as a hundred."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from padjax._report.style import BLUE, INK, ORANGE, RED, Panel, legend_below, percent_ticks, plain_ticks, ratio_axis
from padjax._report.view import View, WeightedRows
from padjax._text import count, sentence_case
from padjax._wording.summary import rough

_BINS = 40
_FARTHEST = 1e4  # a row with no counterpart has a ratio of 0, which no log axis reaches


def _draw_overlap(axes: Axes, sides: list[tuple[str, np.ndarray, np.ndarray]], model: str) -> None:
    """Each side is a name, its rows' log ratios and their sampling weights."""
    limit = math.log(_FARTHEST)
    clipped = [np.clip(values, -limit, limit) for _, values, _ in sides]
    low, high = min(-0.2, *map(np.min, clipped)), max(0.2, *map(np.max, clipped))
    edges, tallest = np.linspace(low, high, _BINS + 1), 0.0
    looks = ({"fill": True, "color": BLUE, "alpha": 0.55, "linewidth": 0}, {"color": RED, "linewidth": 1.6})
    for (name, _, weights), values, look in zip(sides, clipped, looks, strict=False):
        shares = np.histogram(values, _BINS, (low, high), weights=weights / weights.sum())[0]
        axes.stairs(shares, np.exp(edges), label=sentence_case(name), **look)  # type: ignore[arg-type]
        tallest = max(tallest, shares.max())
    axes.axvline(1, ymax=0.78, color=INK, linewidth=0.8, linestyle="--")
    ratio_axis(axes, math.exp(low - 0.03 * (high - low)), math.exp(high + 0.03 * (high - low)))
    axes.set(ylim=(0, 1.32 * tallest), ylabel="Share of the group")
    percent_ticks(axes.yaxis)
    axes.set_yticks([tick for tick in axes.get_yticks() if tick <= min(1.32 * tallest, 1.001)])
    axes.legend(loc="upper right", borderaxespad=0, borderpad=0, labelspacing=0.25)
    beyond = sum(int(np.sum(np.abs(values) > limit)) for _, values, _ in sides)
    ends = f"\nThe end bars include {count(beyond, 'row')} beyond the axis" if beyond else ""
    axes.set_xlabel(f"Density ratio from {model} (log scale){ends}")


def overlap_panel(view: View) -> Panel:
    groups = [group for group in view.groups if group.sides]

    def draw(figure: SubFigure) -> None:
        every = figure.subplots(len(groups), squeeze=False)[:, 0]
        for axes, group in zip(every, groups, strict=True):
            _draw_overlap(axes, group.sides, group.ratio_model)
            aside = " (the published table has no rows)" if "target" in view.record["settings"] else ""
            axes.set_title(f"Weighting {group.name}{aside}")

    return Panel("Overlap", 0.6 + 2.3 * len(groups), draw)


def _weight_edges(weights: np.ndarray) -> np.ndarray:
    """Bins with an edge at 0, so that none mixes signs."""
    low, high = min(weights.min(), 0.0), max(weights.max(), 0.0)
    step = (high - low) / (_BINS - 0.5)
    return step * np.arange(math.floor(low / step), math.floor(high / step) + 2)


def _draw_weights(axes: Axes, group: WeightedRows) -> dict[str, Artist]:
    edges = _weight_edges(group.final)
    counts, negative = np.histogram(group.final, edges)[0], edges[:-1] < 0
    key: dict[str, Artist] = {"Weights": axes.stairs(counts * ~negative, edges, fill=True, color=BLUE, alpha=0.75)}
    title = f"{sentence_case(group.name)}\nEffective size {rough(group.ess)} of {count(len(group.final), 'row')}"
    if np.any(group.final < 0):
        key["Negative weights"] = axes.stairs(
            counts * negative, edges, fill=True, facecolor=ORANGE, edgecolor=INK, linewidth=0, hatch="/////"
        )
        title += f"; {int(np.sum(group.final < 0)):,} negative"
    key["Mean weight"] = axes.axvline(group.final.mean(), color=INK, linewidth=0.8, linestyle="--")
    # On a linear axis the single heavy rows, which matter most, would be too short to see.
    axes.set(yscale="log", ylim=(0.6, 1.6 * counts.max()), title=title, xlabel="Final weight")
    axes.set_ylabel("Rows (log scale)")
    axes.set_yticks(10 ** np.arange(int(np.log10(1.6 * counts.max())) + 1))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_minor_locator(NullLocator())
    plain_ticks(axes, 8)
    return key


def weights_panel(view: View) -> Panel:
    def draw(figure: SubFigure) -> None:
        key: dict[str, Artist] = {}
        every = figure.subplots(len(view.groups), squeeze=False)[:, 0]
        for axes, group in zip(every, view.groups, strict=True):
            key |= _draw_weights(axes, group)
        legend_below(figure, key)

    return Panel("Weights", 0.8 + 2.3 * len(view.groups), draw)
