"""The HTML report and the notebook display."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jinja2

from padjax._errors import InputError
from padjax._output import write_whole
from padjax._report import tables
from padjax._report.view import View
from padjax._text import printable, quote
from padjax._wording import report, summary

MOST_PLOTTED_SUBGROUPS = 20


@functools.cache
def templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("padjax._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Control characters in a user's names are spelt out. Markup comes only from the templates' own macros.
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )


def headline(result: dict[str, Any]) -> dict[str, Any]:
    return {
        "question": result["question"],
        "answer": summary.answer(result),
        "facts": summary.facts(result),
        "methods": tables.methods(result),
        "arms": tables.arms(result),
        "coefficients": tables.coefficients(result),
        "variation": summary.variation_sentence(result),
        "notes": result["notes"],
    }


def _comparison(results: dict[str, Any]) -> dict[str, Any]:
    return {
        "question": f"{results['subgroups'][0]['result']['question']}, by {quote(results['by'])}",
        "table": tables.subgroups(results),
        "test": summary.heterogeneity_sentence(results),
        "notes": summary.subgroup_notes(results),
    }


def notebook_html(record: dict[str, Any]) -> str:
    """A summary with inline styles alone, in the notebook's own colours."""
    by_subgroup = "subgroups" in record
    content = _comparison(record) if by_subgroup else headline(record)
    return templates().get_template("notebook.html").render(content, by_subgroup=by_subgroup)


def _analysis(view: View, with_plots: bool = True) -> dict[str, Any]:
    from padjax._report.figures import images

    record, kinds = view.record, ["estimates", "balance", "overlap", "weights"]
    kinds += ["curves"] if view.curves else []
    kinds += ["modifiers"] * ("profiles" in record)
    if isinstance(view.sensitivity, str):
        sensitivity = [view.sensitivity]
    else:
        # Whether a mean could be 0 is seldom the question, so it gets no robustness value.
        sensitivity = summary.sensitivity_sentences(view.sensitivity.figures)[
            : 1 if record["estimand"] == "mean" else 2
        ]
        kinds.append("sensitivity")
    return headline(record) | {
        "meaning": report.meaning(record),
        "terms": tables.terms(record),
        "diagnostics": tables.diagnostics(record),
        "sensitivity": sensitivity,
        "images": {kind: images(view, kind) for kind in kinds if with_plots},
        "captions": report.how_to_read(record),
    }


def _shared(record: dict[str, Any], **more_settings: Any) -> dict[str, Any]:
    settings = tables.settings(record, **more_settings)
    return {"assumptions": record["assumptions"], "settings": settings, "versions": record["versions"]}


def analysis_page(record: dict[str, Any], analysis: dict[str, Any]) -> str:
    return templates().get_template("result.html").render(analysis | _shared(record), analysis=analysis)


def result_page(view: View) -> str:
    return analysis_page(view.record, _analysis(view))


def subgroups_page(record: dict[str, Any], views: Sequence[View]) -> str:
    return comparison_page(record, [_analysis(view, len(views) <= MOST_PLOTTED_SUBGROUPS) for view in views])


def comparison_page(record: dict[str, Any], analyses: Sequence[dict[str, Any]]) -> str:
    from padjax._report.figures import images

    names = [f"{record['by']} = {entry['level']}" for entry in record["subgroups"]]
    parts, each = list(zip(names, analyses, strict=True)), [entry["result"] for entry in record["subgroups"]]
    content = _comparison(record) | _shared(each[0], by=record["by"])
    content["assumptions"] = list(dict.fromkeys(line for one in each for line in one["assumptions"]))
    content |= {"images": {"subgroups": images(View(record), "subgroups")}, "captions": parts[0][1]["captions"]}
    return templates().get_template("subgroups.html").render(content, parts=parts, most=MOST_PLOTTED_SUBGROUPS)


def write_page(path: str | os.PathLike[str], page: Callable[[], str]) -> None:
    """Check the path, and then make the page and write it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The report needs a file's path, such as 'report.html', not {quote(path)}.")
    path = os.path.expanduser(path)
    # The ending keeps a report from replacing a data file. A link is written through, so its target counts too.
    for name in (path, os.path.realpath(path)):
        if not str(name).lower().endswith((".html", ".htm")):
            raise InputError(f"A report's file name must end in .html or .htm, and {quote(name)} does not.")
    write_whole(path, page().encode())
