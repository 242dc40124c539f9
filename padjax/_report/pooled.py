"""The plots and the HTML report of a pooled mean or effect."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from padjax._report import figures, pages, tables
from padjax._report.view import View
from padjax._text import printable
from padjax._wording import pooled, report, summary


def _for_plot(view: View, kind: str) -> View:
    """The modifiers' coefficients are drawn as a regression's are, though by one method only."""
    if kind != "coefficients":
        return view
    rows = [row | {"method": view.record["method"]} for row in view.record["coefficients"]]
    return View(view.record | {"table": rows})


def plot(view: View, kind: str) -> Figure:
    return figures.plot(_for_plot(view, kind), kind)


def _imputations(record: dict[str, Any]) -> tables.Table:
    logged = record["scale"] != "difference"
    rows = [
        [printable(entry["imputation"]), *summary.cells(entry["result"]["table"][0], logged)]
        for entry in record["imputations"]
    ]
    return tables.Table(["imputation", *summary.headings(record, logged)], rows)


def _analysis(view: View, with_plots: bool = True) -> dict[str, Any]:
    record, kinds = view.record, ["estimates", "imputations", *["curves"] * (view.curves is not None)]
    return pages.headline(record) | {
        "meaning": report.meaning(record),
        "imputations": _imputations(record),
        "diagnostics": tables.diagnostics(record),
        "images": {kind: figures.images(view, kind) for kind in kinds if with_plots},
        "captions": report.how_to_read(record) | {"imputations": pooled.CAPTION},
    }


def result_page(view: View) -> str:
    return pages.analysis_page(view.record, _analysis(view))


def subgroups_page(record: dict[str, Any], views: Sequence[View]) -> str:
    each = [_analysis(view, len(views) <= pages.MOST_PLOTTED_SUBGROUPS) for view in views]
    return pages.comparison_page(record, each)
