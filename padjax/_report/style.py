"""The look that all the plots share, and a figure that keeps it whatever the user's matplotlib settings are."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from padjax._text import printable

# From Okabe and Ito's palette for colour-blind readers. A shape or a line style repeats each distinction.
BLUE, ORANGE, RED = "#0072B2", "#E69F00", "#D55E00"
INK, GREY, PALE = "#222222", "#6B6B6B", "#EDEDED"

TEXT_SIZE, HEADING_SIZE = 9, 11
LINE = 0.16  # inches to a line of text

# Fonts and the options for saving stay the user's own: a journal may prescribe them, and a script may need them.
_RESET = ("axes.", "xtick.", "ytick.", "text.", "lines.", "patch.", "hatch.", "legend.", "grid.", "markers.")
_LOOK = {key: value for key, value in mpl.rcParamsDefault.items() if key.startswith(_RESET)} | {
    "text.usetex": False,
    "text.parse_math": False,
    "text.color": INK,
    "font.size": TEXT_SIZE,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": TEXT_SIZE,
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "grid.color": PALE,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
}


_SETTINGS = threading.RLock()  # matplotlib has one set for the process, so threads take turns to change them


@contextlib.contextmanager
def look(others: dict[Any, Any] | None = None) -> Iterator[None]:
    with _SETTINGS, mpl.rc_context((others or {}) | _LOOK):  # type: ignore[arg-type]
        yield


class Chart(Figure):
    """A figure that is drawn in the package's look, since matplotlib makes most tick labels only when it draws."""

    def draw(self, renderer: RendererBase) -> None:
        with look():
            super().draw(renderer)

    def _repr_mimebundle_(self, **_: Any) -> None:
        # A notebook shows a cell's value and then every open figure, which would show this one twice.
        if "inline" in mpl.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


class Panel(NamedTuple):
    """One plot, ready to be drawn alone or beside others."""

    title: str
    height: float  # inches
    draw: Callable[[SubFigure], None]


def _inches(text: str, size: float) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), ismath=False)[0] / 72


def wrapped(value: object, inches: float, most_lines: int = 3, size: float = TEXT_SIZE) -> str:
    """Text in lines that fit a width. Too long a text loses its middle, because names often differ only at the end."""
    text = printable(value)
    letters = int(inches * 72 / (0.5 * size))
    while True:
        # Column names are often words joined by underscores, so those end a line as spaces do.
        lines = [line.rstrip() for line in re.findall(rf".{{1,{letters}}}(?:$| |(?<=_))|.{{{letters}}}", text)]
        if len(lines) > most_lines:
            lines = [*lines[: most_lines - 1], "…" + text[1 - letters :]]
        widest = max((_inches(line, size) for line in lines), default=0.0)
        if widest <= inches or letters <= 4:
            return "\n".join(lines)
        letters = max(min(letters - 1, int(letters * inches / widest)), 4)


def row_positions(labels: Sequence[str], padding: float) -> tuple[np.ndarray, float]:
    """The middle of each labelled row and the height of them all, in inches."""
    heights = np.array([LINE * (label.count("\n") + 1) + padding for label in labels])
    return np.cumsum(heights) - heights / 2, float(heights.sum())


def label_rows(axes: Axes, labels: Sequence[str], positions: np.ndarray, height: float) -> None:
    axes.set_yticks(positions, labels)
    axes.set_ylim(height, 0)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def tick_text(value: float, _: int | None = None) -> str:
    return f"{'−' if value < 0 else ''}{abs(value):,.10g}"


def plain_ticks(axes: Axes, most: int = 6) -> None:
    """Ticks that carry their whole value: an offset in the corner is easy to miss."""
    locator, (low, high) = MaxNLocator(most, steps=[1, 2, 5, 10]), axes.get_xlim()
    if (longest := max(len(tick_text(tick)) for tick in locator.tick_values(low, high))) > 5:
        locator.set_params(nbins=3 if longest < 9 else 2)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(FuncFormatter(tick_text))


def percent_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))


def ratio_axis(axes: Axes, low: float, high: float) -> None:
    """A log axis with a few plain numbers on it, whether it spans a tenth of a decade or many."""
    axes.set_xscale("log")
    axes.set_xlim(low, high)
    axes.xaxis.set_minor_locator(NullLocator())
    plain_ticks(axes, 5)
    decades = np.log10(high) - np.log10(low)
    if decades > 0.8:
        steps, stride = [1, 2, 5] if decades < 2.1 else [1], int(np.ceil(decades / 4.5))
        powers = [power for power in range(int(np.log10(low)) - 1, int(np.log10(high)) + 1) if power % stride == 0]
        axes.set_xticks([tick for power in powers for step in steps if low <= (tick := step * 10.0**power) <= high])


def legend_below(figure: SubFigure, entries: dict[str, Artist], columns: int = 4) -> None:
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def message(title: str, text: str) -> Panel:
    """A panel that says why there is nothing to draw."""

    def draw(figure: SubFigure) -> None:
        axes = figure.subplots()
        axes.set_axis_off()
        axes.text(0.5, 0.5, wrapped(text, 4, 6), ha="center", va="center", color=GREY)

    return Panel(title, 1.4, draw)
