"""Plots of several arms, of an instrument's effects, and of an event study."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import SubFigure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from padjax._report.forest import Axis, axis_of, forest
from padjax._report.style import BLUE, GREY, INK, Panel, legend_below, tick_text, wrapped
from padjax._text import sentence_case
from padjax._wording import comparison, did, local_effect, summary

Record = dict[str, Any]
_MOST_ROWS = 60
_WIDEST_BAND = 2  # times the range of all the intervals


def _rows_panel(
    title: str, record: Record, rows: list[Record], key: str, axis: Axis, highlighted: int | None = None
) -> Panel:
    part = f" (the first {_MOST_ROWS} of {len(rows):,})" if len(rows) > _MOST_ROWS else ""
    labels = [wrapped(row[key], 2) for row in rows[:_MOST_ROWS]]
    return forest(
        title + part, record, labels, rows[:_MOST_ROWS], len(rows) if highlighted is None else highlighted, axis
    )


def comparison_panels(record: Record) -> list[Panel]:
    means = axis_of(record | {"estimand": "mean", "scale": "difference"})
    title = f"Each arm's {comparison.scale_name(record)} against the reference"
    return [
        _rows_panel("Each arm in the population", record, record["arms"], "arm", means),
        _rows_panel(title, record, record["table"], "term", axis_of(record)),
    ]


def local_effect_panels(record: Record) -> list[Panel]:
    (main,), (on_outcome, on_treatment), title = record["table"], record["reduced_forms"], "Effects on the outcome"
    rows = [main | {"term": "The treatment's, among compliers"}]
    if (robust := record["robust_ci"]) and robust[0] is not None:
        rows.append(main | {"term": "The same, with the robust interval", "ci_low": robust[0], "ci_high": robust[1]})
    elif robust:
        title += f" (the robust interval is {local_effect.robust_text(record)})"
    own = [*rows, on_outcome | {"term": "The instrument's"}]
    moved = [on_treatment | {"term": "The instrument's"}]
    return [
        _rows_panel(title, record, own, "term", axis_of(record), len(rows)),
        _rows_panel(
            "Effect on the treatment", record, moved, "term", Axis("Difference in the share treated", False), 0
        ),
    ]


def averages_panel(record: Record, kind: str) -> Panel:
    *rows, overall = record["aggregates"][kind]
    title = "Effect by cohort" if kind == "cohort" else "Effect by period"
    return _rows_panel(title, record, [overall, *rows], "term", axis_of(record), 1)


def _limits(rows: list[Record]) -> tuple[float, float] | None:
    """An axis that holds every interval, where the bands would flatten those."""
    low, high = min(0, *(row["ci_low"] for row in rows)), max(0, *(row["ci_high"] for row in rows))
    if np.ptp([row["band"] for row in rows]) <= _WIDEST_BAND * (high - low):
        return None
    return low - 0.15 * (high - low), high + 0.15 * (high - low)


def event_panel(record: Record) -> Panel:
    rows, bases, has_errors = record["aggregates"]["event"][:-1], record["base_event_times"], summary.has_errors(record)
    times = np.array(sorted([*(row["term"] for row in rows), *bases]), float)
    width = 0.45 * np.diff(times).min(initial=np.ptp(times) or 1.0)
    is_varying = record["settings"]["base"] == "varying"

    def draw(figure: SubFigure) -> None:
        axes, key = figure.subplots(), dict[str, Artist]()
        axes.axhline(0, color=INK, linewidth=0.8, linestyle="--", gid="null")
        before = "Before treatment" + ", against the period before" * is_varying
        for name, colour, marker, is_treated in ((before, GREY, "o", False), ("Treated", BLUE, "s", True)):
            if not (own := [row for row in rows if (row["term"] >= 0) == is_treated]):
                continue
            at = [row["term"] for row in own]
            if has_errors:
                low, high = np.array([row["band"] for row in own]).T
                band = axes.bar(at, high - low, width, low, color=colour, alpha=0.22, linewidth=0, gid="band")
                limits = np.array([(row["ci_low"], row["ci_high"]) for row in own]).T
                line = axes.vlines(at, *limits, color=colour, linewidth=1.8, gid="interval")
            (key[name],) = axes.plot(at, [row["estimate"] for row in own], marker, color=colour, gid="estimate")
        if bases:
            (key["Base, 0 by construction"],) = axes.plot(bases, [0] * len(bases), "o", color=GREY, mfc="white")
        if has_errors:
            key |= {summary.interval_name(record): line, f"{100 * record['level']:g}% simultaneous band": band[0]}
            if (cut := _limits(rows)) is not None:
                axes.set(ylim=cut, title="The widest bands, which rest on few units, run off the axis")
        axes.use_sticky_edges = False
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=not np.any(times % 1), min_n_ticks=1))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(tick_text))
        axes.set(xlabel=sentence_case(did.time_name(record)), ylabel=wrapped(f"Effect on {record['outcome']}", 2.8))
        legend_below(figure, key, 3)

    return Panel("Event study", 4.4, draw)
