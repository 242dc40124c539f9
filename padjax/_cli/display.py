"""A result on the two streams, in words or as JSON, with the checks that were asked for."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from padjax._analysis.estimands.cells import KINDS
from padjax._cli import flags, leaving_out, outputs, survival, terminal
from padjax._cli.terms import split_list
from padjax._results import record
from padjax._results.result import Result
from padjax._text import check_choice, number, paragraph, printable
from padjax._wording import did, printout, summary

_GAPS = ("before", "after", "variance_ratio_after", "ks_after")


class Presentation(NamedTuple):
    text: str
    notes: list[str]
    written: list[str]

    def deliver(self) -> None:
        try:
            terminal.show(self.text)
        finally:
            # A reader such as `head` may have taken the estimate and left, and the notes still matter.
            for lines in filter(None, (summary.note_lines(self.notes), self.written)):
                terminal.tell("\n".join(["", *lines]))


def as_json(content: Any) -> str:
    return json.dumps(record.to_json(content), indent=2, allow_nan=False)


def _balance_text(table: pd.DataFrame, where: str) -> str:
    parts = []
    for group, rows in table.groupby("group", sort=False):
        cells = [
            ["term", "target mean", "mean before", "mean after", "SMD before", "SMD after", "VR after", "KS after"]
        ]
        for term, row in rows.iterrows():
            means = (number(row[name]) for name in ("target_mean", "mean_before", "mean_after"))
            gaps = (f"{row[name]:z.3f}" for name in _GAPS)
            cells.append([printable(term), *(text.replace("nan", "-") for text in (*means, *gaps))])
        parts.append(f"Balance of {group}{where}\n\n{summary.grid(cells)}")
    parts += ["SMD: standardised mean difference. VR: variance ratio. KS: Kolmogorov-Smirnov distance."] * bool(parts)
    return "\n\n".join(parts) or f"Balance{where}: no covariate varies."


def _contrasts_text(table: pd.DataFrame, first: dict[str, Any], simultaneous: bool) -> str:
    """`first` is the result that they are of, or its first subgroup's."""
    logged = first.get("scale", "difference") != "difference"
    labels = (
        f"{level} {'/' if logged else '-'} {base}{''.join(f': {t}' for t in term)}"
        for level, base, *term in table.index
    )
    rows = list(zip(labels, record.to_json(table.to_dict("records")), strict=True))
    return summary.grid(summary.tested_rows(first | {"simultaneous": simultaneous}, "contrast", rows, logged))


def _add_checks(
    result: Any, content: dict[str, Any], checks: flags.Checks, benchmark: list[Any] | None, where: str
) -> list[str]:
    """Add each check to the result's `content`, and return it in words."""
    parts = []
    if checks.balance:
        content["balance"] = table = result.balance()
        shown = summary.labelled(table, content) if isinstance(result, Result) else result._view(["balance"]).balance
        parts.append(_balance_text(shown, where))
    if checks.sensitivity or benchmark:
        content["sensitivity"] = result.sensitivity(benchmark=benchmark)
        parts.append(f"Sensitivity{where}\n\n{content['sensitivity']}")
    return parts


class _Section(NamedTuple):
    result: Any
    content: dict[str, Any]  # its place in the JSON
    where: str
    labels: dict[str, Any]  # the columns that tell its rows apart in a file


def _subgroups(result: Any, content: dict[str, Any]) -> Iterator[_Section]:
    if "subgroups" not in content:
        yield _Section(result, content, "", {})
        return
    for entry, one in zip(content["subgroups"], result.values(), strict=True):
        where = printable(f" where {content['by']} = {entry['level']}")
        yield _Section(one, entry["result"], where, {"subgroup": entry["level"]})


def _imputations(part: _Section) -> list[_Section]:
    if "imputations" not in part.content:
        return [part]
    return [
        _Section(one, entry["result"], printable(f"{part.where} in imputation {entry['imputation']}"), part.labels)
        for entry, one in zip(part.content["imputations"], part.result.results.values(), strict=True)
    ]


def aggregates(tables: flags.Tables) -> list[str]:
    kinds = [] if tables.aggregate is None else split_list(tables.aggregate, "--aggregate")
    for kind in kinds:
        check_choice("--aggregate", kind, KINDS)
    return kinds


def _more_tables(part: _Section, tables: flags.Tables) -> Iterator[str]:
    """Of several arms or of a panel. A panel's are in its JSON already."""
    content = part.content
    if tables.pairs or tables.simultaneous:
        contrasts = part.result.contrasts(tables.pairs, simultaneous=tables.simultaneous)
        content |= {"contrasts": contrasts, "contrasts_are_simultaneous": tables.simultaneous}
        yield f"Contrasts{part.where}\n\n{_contrasts_text(contrasts, content, tables.simultaneous)}"
    for kind in aggregates(tables):
        yield f"Averages{part.where}\n\n{summary.grid(did.aggregate_rows(content, kind))}"
    if tables.cells:
        yield f"Cells{part.where}\n\n{summary.grid(did.cell_rows(content))}"


def present(
    result: Any,
    output: flags.Output,
    checks: flags.Checks,
    benchmark: list[str] | None = None,
    times: list[float] | None = None,
    by_row: outputs.ByRow = outputs.of_one_table,
    tables: flags.Tables | None = None,
) -> Presentation:
    """Do all that can fail, so that a command which fails prints no number."""
    content = result.to_dict()
    texts, curves = [printout.describe(content, with_notes=False)], []
    if checks.contrasts:
        contrasts = result.contrasts(simultaneous=checks.simultaneous)
        content["contrasts"] = contrasts.rename_axis(["level", "reference", "term"][: contrasts.index.nlevels])
        texts.append(_contrasts_text(contrasts, content["subgroups"][0]["result"], checks.simultaneous))
    if checks.simultaneous:
        content["simultaneous"] = True
    for part in _subgroups(result, content):
        if checks.curves or checks.save_curves:
            table = part.result.curves(times, simultaneous=checks.simultaneous)
            curves.append(table.assign(**part.labels)[[*part.labels, *table.columns]])
        if checks.curves:
            part.content["curves"] = table.to_dict("records")
            part.content["medians"] = part.result.medians()
            shown = part.content | {"simultaneous": checks.simultaneous}
            texts.append(survival.curves_text(table, shown, part.where))
        texts += _more_tables(part, tables or flags.Tables())
        for one in _imputations(part):
            texts += _add_checks(one.result, one.content, checks, benchmark, one.where)
            texts += [leaving_out.influence(*one[:3])] if output.influence else []
            texts += [leaving_out.fragility(*one[:3])] if output.fragility else []
    if output.methods:
        content["methods"] = result.methods()
        texts.append("Methods\n\n" + "\n".join(map(paragraph, content["methods"].split("\n"))))
    text = as_json(content) if output.json else "\n\n".join(texts)
    written = outputs.write(output, result, by_row)
    if checks.save_curves:
        written.append(outputs.write_text(checks.save_curves, "curves", survival.curves_csv(curves)))
    return Presentation(text, summary.notes(content), written)
