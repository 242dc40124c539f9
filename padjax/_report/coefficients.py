"""Plots of a regression's coefficients, and of an effect along its modifiers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from padjax._report.style import BLUE, GREY, INK, Panel, legend_below, message, plain_ticks, tick_text, wrapped
from padjax._wording import summary

_COLUMNS = 3
_MOST_TERMS, _MOST_MODIFIERS, _MOST_LABELS = 24, 12, 12
_EFFECTS = {"difference": "Difference in {}", "ratio": "Log ratio of {}", "odds_ratio": "Log odds ratio"}


def _shape(cells: int) -> tuple[int, int]:
    columns = 2 if cells == 4 else min(cells, _COLUMNS)
    return math.ceil(cells / columns), columns


def _cells(figure: SubFigure, count: int, **options: Any) -> Sequence[Axes]:
    cells = list(figure.subplots(*_shape(count), squeeze=False, **options).flat)
    for spare in cells[count:]:
        spare.remove()
    return cells[:count]


def _first(title: str, count: int, most: int) -> str:
    return title if count <= most else f"{title} (the first {most} of {count})"


def _draw_term(axes: Axes, rows: Sequence[dict[str, Any]], is_slope: bool, highlighted: int) -> None:
    for at, row in enumerate(rows):
        colour, marker = (BLUE, "s") if at < highlighted else (GREY, "o")
        if row["se"] is not None:
            axes.plot([row["ci_low"], row["ci_high"]], [at, at], color=colour, linewidth=1.8, gid="interval")
        axes.plot(row["estimate"], at, marker, color=colour, markersize=6, gid="estimate")
    if is_slope:
        axes.axvline(0.0, color=INK, linewidth=0.8, linestyle="--", gid="null")
    axes.margins(x=0.1)
    axes.set_yticks(range(len(rows)), [row["method"] for row in rows])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    plain_ticks(axes, 3)


def _terms_panel(title: str, result: dict[str, Any], table: Sequence[dict[str, Any]], highlighted: int) -> Panel:
    """Each term has its own axis, since each is in its own units. Its rows are labelled by their "method"."""
    names = list(dict.fromkeys(row["term"] for row in table))
    terms = names[:_MOST_TERMS]
    rows, columns = _shape(len(terms))
    titles = [wrapped(term, 5.4 / columns, 2) for term in terms]

    def draw(figure: SubFigure) -> None:
        for at, (axes, term) in enumerate(zip(_cells(figure, len(terms)), terms, strict=True)):
            _draw_term(axes, [row for row in table if row["term"] == term], at > 0, highlighted)
            axes.set_title(titles[at], fontweight="bold")
        if summary.has_errors(result):
            figure.supxlabel(f"Coefficient, with {summary.interval_name(result)}", fontsize="medium")

    return Panel(_first(title, len(names), _MOST_TERMS), 0.7 + rows * max(1.45, 0.6 + 0.2 * highlighted), draw)


def coefficients_panel(regression: dict[str, Any]) -> Panel:
    """An effect's modifiers have one method only."""
    table = regression["table"]
    if summary.layout(regression) != "regression":
        table = [row | {"method": regression["method"]} for row in regression["coefficients"]]
    return _terms_panel("Coefficients by method", regression, table, 1)


def subgroup_coefficients_panel(results: dict[str, Any]) -> Panel:
    each = [(wrapped(entry["level"], 0.9, 1), entry["result"]) for entry in results["subgroups"]]
    table = [row | {"method": level} for level, one in each for row in one["coefficients"]]
    return _terms_panel(f"Coefficients by {results['by']}", each[0][1], table, len(each))


def _draw_profile(axes: Axes, profile: dict[str, Any], inches: float) -> None:
    points = profile["points"]
    values, estimates, lows, highs = (
        [point[key] for point in points] for key in ("value", "estimate", "ci_low", "ci_high")
    )
    if profile["is_categorical"]:
        places, step = np.arange(len(points)), math.ceil(len(points) / _MOST_LABELS)
        if lows[0] is not None:
            axes.vlines(places, lows, highs, color=BLUE, linewidth=1.8, gid="interval")
        axes.plot(places, estimates, "s", color=BLUE, markersize=6, gid="estimate")
        labels = [tick_text(value) if isinstance(value, float) else str(value) for value in values]
        is_crowded = max(len(word) for label in labels for word in label.split() or [""]) * len(points) > 11 * inches
        labels = [wrapped(label, 1.0, 1) if is_crowded else wrapped(label, inches / len(points)) for label in labels]
        axes.set_xticks(places[::step], labels[::step], rotation=90 * is_crowded)
        axes.set_xlim(-0.6, len(points) - 0.4)
    else:
        if lows[0] is not None:
            axes.fill_between(values, lows, highs, color=BLUE, alpha=0.18, linewidth=0, gid="interval")
        axes.plot(values, estimates, ".-", color=BLUE, markersize=4, gid="estimate")
        plain_ticks(axes, 4)
    axes.set_xlabel(wrapped(profile["modifier"], inches, 2))


def modifiers_panel(result: dict[str, Any]) -> Panel:
    profiles, title = result["profiles"][:_MOST_MODIFIERS], "The effect along each modifier"
    if not profiles:
        return message(title, "No modifier varies in the population.")
    rows, columns = _shape(len(profiles))
    average = result["estimate"] if result["scale"] == "difference" else math.log(result["estimate"])
    label = _EFFECTS[result["scale"]].format("means")
    if follow_up := result.get("follow_up"):
        contrast = "Log odds ratio of {}" if result["scale"] == "odds_ratio" else _EFFECTS[result["scale"]]
        label = wrapped(contrast.format(follow_up["measure"]), 1.9, 2)

    def draw(figure: SubFigure) -> None:
        cells = _cells(figure, len(profiles), sharey=True)
        for axes, profile in zip(cells, profiles, strict=True):
            axes.axhline(0.0, color=INK, linewidth=0.8, linestyle="--", gid="null")
            axes.axhline(average, color=GREY, linewidth=1.2, linestyle=":", gid="average")
            _draw_profile(axes, profile, 5.6 / columns)
        for axes in cells[::columns]:
            axes.set_ylabel(label)
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(FuncFormatter(tick_text))
        interval = "" if result["se"] is None else f", with {summary.interval_name(result)}"
        entries = {
            f"Fitted effect{interval}": Line2D([], [], color=BLUE),
            "Average effect": Line2D([], [], color=GREY, linewidth=1.2, linestyle=":"),
            "No effect": Line2D([], [], color=INK, linewidth=0.8, linestyle="--"),
        }
        legend_below(figure, dict(entries))

    return Panel(_first(title, len(result["profiles"]), _MOST_MODIFIERS), 0.8 + 2.3 * rows, draw)
