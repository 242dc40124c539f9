"""Plots, the HTML report and the notebook display."""

from typing import TYPE_CHECKING

from padjax._report.pages import notebook_html, write_report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from padjax._result import Result
    from padjax._subgroups import Subgroups

__all__ = ["notebook_html", "plot", "write_report"]


def plot(result: "Result | Subgroups", kind: str | None = None) -> "Figure":
    """One plot of a result, or by default all of them, as a pyplot figure."""
    from padjax._report import figures  # here, so that showing a result in a notebook does not wait for matplotlib

    return figures.plot(result, kind)
