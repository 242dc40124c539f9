"""A time to an event on the command line: the flags as a `Survival`, and the curves as text or as a file."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from padjax._cli import flags
from padjax._cli.outputs import as_cell
from padjax._cli.terms import split_list
from padjax._data.survival import Survival
from padjax._errors import InputError
from padjax._files.request import tidy
from padjax._text import number, printable, quote
from padjax._wording import summary

_COLUMNS, _CODES = ("time", "event", "censored"), ("event_value", "cause", "censored_value")


def outcome(name: str | None, timed: flags.SurvivalFlags) -> str | Survival:
    given = flags.given(timed)
    if name is not None:
        flags.refuse_idle(given, False, tuple(given), "a time to an event, given by --time in place of --outcome")
        return tidy(name)
    if timed.time is None:
        raise InputError("Name the outcome with --outcome or, for a time to an event, with --time and --event.")
    if (timed.event is None) == (timed.censored is None):
        raise InputError(
            "--time needs one more column, and only one: --event, which is 1 for an event, or --censored, which is 1 "
            "for a censored row."
        )
    given |= {key: tidy(given[key]) for key in _COLUMNS if key in given}
    given |= {key: flags.number_or_word(tidy(given[key])) for key in _CODES if key in given}
    return Survival(**given)


def curve_times(checks: flags.Checks, timed: flags.SurvivalFlags) -> list[float] | None:
    wanted = [name for name in ("curves", "save_curves", "times") if getattr(checks, name)]
    flags.refuse_idle(wanted, timed.time is not None, tuple(wanted), "--time")
    flags.refuse_idle(wanted, len(wanted) > 1, ("times",), "--curves or --save-curves")
    if checks.times is None:
        return None
    times = [flags.number_or_word(item) for item in split_list(checks.times, "--times")]
    if any(isinstance(time, str) or not 0 <= time < math.inf for time in times):
        raise InputError(f"--times takes numbers of 0 or more, such as 0,180,365, not {quote(checks.times)}.")
    return list(map(float, times))


def _median_text(figures: pd.Series, record: dict[str, Any]) -> str:
    median, low, high = ("not reached" if pd.isna(time) else number(time) for time in figures)
    if pd.isna(figures["ci_low"]):
        return median
    return f"{median}; {100 * record['level']:g}% interval {low} to {high}"


def curves_text(curves: pd.DataFrame, record: dict[str, Any], where: str) -> str:
    asked, parts = record["settings"]["outcome"], []
    what = "Cumulative incidence" if asked["measure"] == "risk" or "cause" in asked else "Survival"
    for arm, rows in curves.groupby("arm", sort=False):
        cells = [["time", *summary.headings(record, False), "at risk"]]
        for row in rows.to_dict("records"):
            figures = [f"{row['estimate']:.3f}"]
            if record["se"] is not None:
                figures += [f"{row['se']:.3f}", f"{row['ci_low']:.3f} to {row['ci_high']:.3f}"]
            cells.append([f"{row['time']:,.6g}", *figures, f"{row['at_risk']:,}"])
        median = _median_text(record["medians"].loc[arm], record)
        parts.append(f"{what} for {printable(arm)}{where} (median {median})\n\n{summary.grid(cells)}")
    return "\n\n".join(parts) or f"Curves{where}: the follow-up ends before these times."


def curves_csv(tables: Sequence[pd.DataFrame]) -> str:
    table = pd.concat(tables)
    for name in table.columns.intersection(["subgroup", "arm"]):
        table[name] = table[name].map(as_cell)
    return table.to_csv(index=False, lineterminator="\n")
