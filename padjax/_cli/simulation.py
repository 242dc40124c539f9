"""`simulate`."""

import math
import os
from typing import Any

import pandas as pd

from padjax import _methods
from padjax._cli import display, flags, resources
from padjax._cli.terms import split_list
from padjax._inference import cache
from padjax._options import DECLARED, check_value
from padjax._results import record
from padjax._simulation.study import OPTIONS, simulate
from padjax._text import count, number, paragraph
from padjax._wording.summary import grid

FORMAT, FORMAT_VERSION = "padjax.simulation", 1
_SHOWN = ("bias", "sd", "rmse", "coverage", "width", "efficiency")


def _settings(chosen: dict[str, Any]) -> dict[str, Any]:
    """All that decides the table, with the defaults filled in."""
    shared = {name: DECLARED[name].default for name in OPTIONS if DECLARED[name].recorded}
    settings = (simulate.__kwdefaults__ or {}) | shared | chosen
    return {name: value for name, value in settings.items() if name not in ("client", "checkpoint")}


def _cell(value: float, error: float) -> str:
    if not math.isfinite(value):
        return "-"
    if not error > 1e-12 * abs(value):
        return number(value)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z.{decimals}f} ({error:.{decimals}f})"


def _describe(table: pd.DataFrame, settings: dict[str, Any]) -> str:
    intervals = {
        "none": "No intervals.",
        "bootstrap": f"{100 * settings['level']:g}% intervals from {settings['replicates']:,} bootstrap replicates.",
    }.get(settings["inference"], f"{100 * settings['level']:g}% {settings['inference']} intervals.")
    title = (
        f"Design {table.attrs['design']}: {count(settings['replications'], 'replication')} with "
        f"{settings['n']:,} rows in each sample. The true mean is {number(table.attrs['truth'])}. {intervals}"
    )
    # Methods run across, so that the table fits a terminal.
    rows = [["", *table.index]]
    rows += [[name, *map(_cell, table[name], table[f"{name}_mcse"])] for name in _SHOWN if table[name].notna().any()]
    rows.append(["failed", *(f"{failed:,}" for failed in table["failed"])])
    key = "Monte Carlo errors are in brackets. Efficiency is DR's variance over the method's."
    return "\n\n".join([paragraph(title), grid(rows), key])


def _notes(table: pd.DataFrame) -> list[str]:
    lost = "A failed replication has no estimate or no interval, and is left out of the figures that need one."
    return [lost] * bool(table["failed"].any()) + [
        f"For '{method}', {count(int(failed), 'replicate')} within the replications had no solution."
        for method, failed in table["failed_replicates"].items()
        if failed
    ]


def run(design: str, study: flags.Simulation, as_json: bool, progress: bool | None) -> None:
    chosen = flags.given(study)
    if study.methods is not None:
        chosen["methods"] = split_list(study.methods, "--methods")
    if study.checkpoint is not None:
        chosen["checkpoint"] = os.path.expanduser(study.checkpoint)
    settings = _settings(chosen)
    check_value("inference", settings["inference"])
    for method in settings["methods"]:
        check_value("method", method)
    # The study's seed draws the data too, so it always applies.
    shared = {name: value for name, value in chosen.items() if name not in ("seed", "client")}
    flags.refuse_unneeded(shared | {"inference": settings["inference"]})
    has_variance = any("variance" in _methods.find(method).options for method in settings["methods"])
    flags.refuse_idle(chosen, has_variance, ("variance",), "auto, gated or pad in --methods")
    with resources.dask_client(chosen.get("client")) as client, resources.working(progress), cache.for_jit():
        chosen.update(client=client, progress=progress)
        table = simulate(design, **chosen)
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": {"design": table.attrs["design"], **settings},
        "truth": table.attrs["truth"],
        "table": table,
        "versions": record.versions(),
    }
    text = display.as_json(content) if as_json else _describe(table, settings)
    display.Presentation(text, _notes(table), []).deliver()
