"""The love plot: standardised mean differences before and after weighting."""

import math

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from padjax._report import style
from padjax._report.style import BLUE, GREY, LINE, ORANGE, PALE, Panel
from padjax._text import sentence_case

MOST_BASIS_TERMS = 12
_MOST_GROUPS = 3  # side by side
_CLOSE = 0.1  # the customary bound on a standardised difference
_MARKERS = {"covariate": "o", "basis": "D"}
_BEFORE = {"markerfacecolor": "white", "markeredgecolor": ORANGE, "markeredgewidth": 1.4, "markersize": 6.5}
_AFTER = {"markerfacecolor": BLUE, "markeredgecolor": BLUE, "markersize": 4.5}
_TERM = ["kind", "term", "repeat"]


def _worst_first(table: pd.DataFrame, most_covariates: int | None) -> tuple[list[tuple], str]:
    """The terms to show, and a sentence on those left out."""
    gaps = table[["before", "after"]].abs().max(axis=1).groupby(level=_TERM, sort=False).max()
    order = list(gaps.sort_values(ascending=False, kind="stable").index)
    terms, capped = [], []
    for kind, noun, most in (("covariate", "covariates", most_covariates), ("basis", "basis terms", MOST_BASIS_TERMS)):
        found = [term for term in order if term[0] == kind]
        terms += found[:most]
        if most is not None and len(found) > most:
            capped.append(f"the {most} least balanced of {len(found):,} {noun}")
    return terms, f"Showing {' and '.join(capped)}." if capped else ""


def _draw_group(axes: Axes, rows: pd.DataFrame) -> None:
    axes.axvspan(-_CLOSE, _CLOSE, color=PALE, linewidth=0, zorder=0)
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.hlines(rows["position"], rows["before"], rows["after"], color="#BBBBBB", linewidth=0.8, zorder=1)
    for kind, part in rows.groupby(level="kind", sort=False):
        for when, look in (("before", _BEFORE), ("after", _AFTER)):
            axes.add_line(Line2D(part[when], part["position"], ls="", marker=_MARKERS[kind], gid=when, **look))  # type: ignore[arg-type]
    axes.grid(axis="y", linewidth=0.5)


def _key(with_basis: bool, band: Artist) -> dict[str, Artist]:
    entries = {"Before": ("o", _BEFORE), "After": ("o", _AFTER)}
    if with_basis:
        entries["Basis term"] = ("D", _AFTER | {"markerfacecolor": "white", "markeredgecolor": GREY})
    marks = {name: Line2D([], [], ls="", marker=marker, **look) for name, (marker, look) in entries.items()}  # type: ignore[arg-type]
    return {**marks, f"Within ±{_CLOSE}": band}


def _page(title: str, table: pd.DataFrame, terms: list[tuple], capped: str, label_width: float) -> Panel:
    labels = [style.wrapped(name, label_width) for _, name, _ in terms]
    positions, height = style.row_positions(labels, 0.04)
    placed = table.join(pd.Series(positions, pd.MultiIndex.from_tuples(terms, names=_TERM), name="position"))
    groups = list(dict.fromkeys(table["group"]))
    titles = {group: style.wrapped(sentence_case(group), 4.2 / len(groups)) for group in groups}
    gaps = table[["before", "after"]].to_numpy()
    low, high = min(gaps.min(), -1.5 * _CLOSE), max(gaps.max(), 1.5 * _CLOSE)
    is_basis = [kind == "basis" for kind, _, _ in terms]

    def draw(figure: SubFigure) -> None:
        every = figure.subplots(1, len(groups), squeeze=False)[0]
        for axes, group in zip(every, groups, strict=True):
            _draw_group(axes, placed[placed["group"] == group].dropna(subset="position"))
            style.label_rows(axes, labels if axes is every[0] else [""] * len(labels), positions, height)
            axes.set(xlim=(low - 0.06 * (high - low), high + 0.06 * (high - low)), title=titles[group])
            axes.set_xlabel("Standardised mean difference" if len(groups) == 1 else "Standardised\nmean difference")
            style.plain_ticks(axes, 8 if len(groups) == 1 else 4)
            axes.tick_params(top=height > 6, labeltop=height > 6)
            if any(is_basis) and (first := is_basis.index(True)):
                top = style.row_positions(labels[:first], 0.04)[1]
                axes.axhline(top, color=GREY, linewidth=0.8, linestyle=":")
        for label, basis in zip(every[0].get_yticklabels(), is_basis, strict=True):
            label.set_fontstyle("italic" if basis else "normal")
        style.legend_below(figure, _key(any(is_basis), every[0].patches[0]))
        figure.legends[0].set_title(capped)

    lines = bool(capped) + (height > 6) + (len(groups) > 1) + max(text.count("\n") for text in titles.values())
    return Panel(title, height + 1.45 + LINE * lines, draw)


def balance_panels(
    table: pd.DataFrame, label_width: float = 2.7, most_covariates: int | None = None, page_rows: int | None = None
) -> list[Panel]:
    """The plot of a `balance()` table: a panel for each few groups, split by `page_rows` into printed pages."""
    if table.empty:
        return [style.message("Balance", "There are no covariates to balance.")]
    if len(groups := list(dict.fromkeys(table["group"]))) > _MOST_GROUPS:
        rows = (groups[start : start + _MOST_GROUPS] for start in range(0, len(groups), _MOST_GROUPS))
        each = (
            balance_panels(table[table["group"].isin(row)], label_width, most_covariates, page_rows) for row in rows
        )
        return [panel for panels in each for panel in panels]
    table = table.reset_index()
    # A column named like one of another's levels gives two terms one name.
    table = table.assign(repeat=table.groupby(["group", "kind", "term"]).cumcount()).set_index(_TERM)
    terms, capped = _worst_first(table, most_covariates)
    lines = sum(style.wrapped(name, label_width).count("\n") + 1 for _, name, _ in terms) if page_rows else 1
    size = math.ceil(len(terms) / math.ceil(lines / (page_rows or 1)))
    pages = [terms[start : start + size] for start in range(0, len(terms), size)]
    shown = table[table.index.isin(terms)]
    return [
        _page(
            "Balance before and after weighting" + (f" ({at} of {len(pages)})" if len(pages) > 1 else ""),
            shown,
            page,
            capped if at == len(pages) else "",
            label_width,
        )
        for at, page in enumerate(pages, 1)
    ]
