"""A result on the two streams, in words or as JSON, with the checks that were asked for."""

import json
from typing import Any, NamedTuple

import pandas as pd

from padjax._cli import flags, outputs, terminal
from padjax._results import record
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import number, printable
from padjax._wording import summary


class Presentation(NamedTuple):
    text: str
    notes: list[str]
    written: list[str]

    def deliver(self) -> None:
        try:
            terminal.show(self.text)
        finally:
            # A reader such as `head` may have taken the estimate and left, and the notes still matter.
            terminal.tell_notes(self.notes)
            if self.written:
                terminal.tell("\n".join(["", *self.written]))


def as_json(content: Any) -> str:
    return json.dumps(record.to_json(content), indent=2, allow_nan=False)


def _balance_text(table: pd.DataFrame, where: str) -> str:
    parts = []
    for group, rows in table.groupby("group", sort=False):
        cells = [["term", "target mean", "mean before", "mean after", "SMD before", "SMD after"]]
        for term, row in rows.iterrows():
            means = (number(row[name]) for name in ("target_mean", "mean_before", "mean_after"))
            cells.append([printable(term), *means, *(f"{row[name]:z.3f}" for name in ("before", "after"))])
        parts.append(f"Balance of {group}{where} (SMD: standardised mean difference)\n\n{summary.grid(cells)}")
    return "\n\n".join(parts) or f"Balance{where}: no covariate varies."


def _add_checks(
    result: Result, content: dict[str, Any], checks: flags.Checks, benchmark: list[Any] | None, where: str
) -> list[str]:
    """Add each check to the result's `content`, and return it in words."""
    parts = []
    if checks.balance:
        content["balance"] = result.balance()
        parts.append(_balance_text(content["balance"], where))
    if checks.sensitivity or benchmark:
        content["sensitivity"] = result.sensitivity(benchmark=benchmark)
        parts.append(f"Sensitivity{where}\n\n{content['sensitivity']}")
    return parts


def present(
    result: Result | Subgroups, output: flags.Output, checks: flags.Checks, benchmark: list[str] | None = None
) -> Presentation:
    """Do all that can fail, so that a command which fails prints no number."""
    content = result.to_dict()
    if isinstance(result, Subgroups):
        parts, notes = [summary.describe_subgroups(content, with_notes=False)], summary.subgroup_notes(content)
        for entry, one in zip(content["subgroups"], result.values(), strict=True):
            where = printable(f" where {content['by']} = {entry['level']}")
            parts += _add_checks(one, entry["result"], checks, benchmark, where)
    else:
        parts, notes = [summary.describe(content, with_notes=False)], content["notes"]
        parts += _add_checks(result, content, checks, benchmark, "")
    text = as_json(content) if output.json else "\n\n".join(parts)
    return Presentation(text, notes, outputs.write(output, result))
