"""Panels laid out as figures: for pyplot, or as images for the report."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from padjax._quiet import ignoring
from padjax._report import composed
from padjax._report.balance import balance_panels
from padjax._report.coefficients import coefficients_panel, modifiers_panel, subgroup_coefficients_panel
from padjax._report.contours import sensitivity_panel
from padjax._report.curves import curves_panel
from padjax._report.forest import estimates_panels, imputations_panel, methods_panel, subgroups_panel
from padjax._report.histograms import overlap_panel, weights_panel
from padjax._report.style import HEADING_SIZE, Chart, Panel, look, wrapped
from padjax._report.view import View
from padjax._wording.summary import layout


def _subgroups_panel(view: View) -> Panel:
    is_regression = layout(view.record["subgroups"][0]["result"]) == "regression"
    return (subgroup_coefficients_panel if is_regression else subgroups_panel)(view.record)


_PANELS = {
    "estimates": lambda view: methods_panel(view.record),
    "imputations": lambda view: imputations_panel(view.record),
    "curves": curves_panel,
    "overlap": overlap_panel,
    "weights": weights_panel,
    "sensitivity": sensitivity_panel,
    "coefficients": lambda view: coefficients_panel(view.record),
    "modifiers": lambda view: modifiers_panel(view.record),
    "subgroups": _subgroups_panel,
    "did event": lambda view: composed.event_panel(view.record),
    "did cohort": lambda view: composed.averages_panel(view.record, "cohort"),
    "did calendar": lambda view: composed.averages_panel(view.record, "calendar"),
}
_SEVERAL_PANELS = {
    "forest": lambda view: estimates_panels(view.record),
    "balance": lambda view: balance_panels(view.balance),
    "comparison estimates": lambda view: composed.comparison_panels(view.record),
    "local_effect estimates": lambda view: composed.local_effect_panels(view.record),
}
_WIDTH, _OVERVIEW_WIDTH = 7.0, 11.0  # inches
_OVERVIEW_COVARIATES, _PAGE_ROWS, _PAGE_GROUPS = 40, 36, 4


def _panels(view: View, kind: str) -> list[Panel]:
    return _SEVERAL_PANELS[kind](view) if kind in _SEVERAL_PANELS else [_PANELS[kind](view)]


def _new_figure(size: tuple[float, float], in_pyplot: bool) -> Figure:
    options: dict[str, Any] = {"figsize": size, "layout": "constrained", "facecolor": "white"}
    if not in_pyplot:
        return Chart(**options)
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=Chart, **options)


def lay_out(rows: Sequence[Sequence[Panel]], width: float, in_pyplot: bool, question: str = "") -> Figure:
    with look():
        heading = wrapped(question, width - 0.6, size=HEADING_SIZE + 1)
        titles = [[wrapped(panel.title, 0.8 * width / len(row), 2, HEADING_SIZE) for panel in row] for row in rows]
    heights = [max(panel.height for panel in row) for row in rows]
    extra_lines = len(heading.splitlines()) + sum(title.count("\n") for row in titles for title in row)
    # Outside `look`, which on leaving would undo the settings that a notebook's backend makes when it first loads.
    figure = _new_figure((width, sum(heights) + 0.25 * extra_lines), in_pyplot)
    with look():
        figure.get_layout_engine().set(w_pad=0.1, h_pad=0.07, hspace=0, wspace=0)  # type: ignore[union-attr, call-arg]
        if heading:
            figure.suptitle(heading, fontsize=HEADING_SIZE + 1, fontweight="normal")
        grid = figure.add_gridspec(len(rows), 2, height_ratios=heights)
        for at, row in enumerate(rows):
            for column, (panel, title) in enumerate(zip(row, titles[at], strict=True)):
                part = figure.add_subfigure(grid[at, column] if len(row) > 1 else grid[at, :], facecolor="none")
                part.suptitle(title, fontsize=HEADING_SIZE, fontweight="bold")
                panel.draw(part)
    return figure


def _overview(view: View) -> Figure:
    with look():
        rows = [
            [methods_panel(view.record), curves_panel(view) if view.curves else sensitivity_panel(view)],
            [overlap_panel(view), weights_panel(view)],
            balance_panels(view.balance, 3.2, _OVERVIEW_COVARIATES),
        ]
        if "profiles" in view.record:
            rows.insert(1, [modifiers_panel(view.record)])
    return lay_out(rows, _OVERVIEW_WIDTH, True, view.record["question"])


def plot(view: View, kind: str) -> Figure:
    """One plot of any kind of result, or the "overview" of a single mean or effect."""
    if kind == "overview":
        return _overview(view)
    with look():
        panels = _panels(view, kind)
    return lay_out([[panel] for panel in panels], _WIDTH, True)


def data_uri(panel: Panel) -> str:
    # Text stays text, so the browser can set any script in its own fonts. The salt makes the bytes repeatable.
    content = io.BytesIO()
    with look({"svg.fonttype": "none", "svg.hashsalt": "padjax"}):
        lay_out([[panel]], _WIDTH, False).savefig(content, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}"


def images(view: View, kind: str) -> list[str]:
    """One plot as data URIs, a printed page or less each. The user's settings play no part, and pyplot none."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key.startswith(("font.", "savefig."))}
    with look(defaults), ignoring(r"Glyph \d+ .*missing from"):
        if kind == "balance":
            panels = balance_panels(view.balance, page_rows=_PAGE_ROWS)
        elif kind in ("overlap", "weights"):
            groups = [group for group in view.groups if group.sides or kind == "weights"]
            pages = (groups[start : start + _PAGE_GROUPS] for start in range(0, len(groups), _PAGE_GROUPS))
            panels = [_PANELS[kind](view._replace(groups=page)) for page in pages]
        else:
            panels = _panels(view, kind)
        return [data_uri(panel) for panel in panels]
