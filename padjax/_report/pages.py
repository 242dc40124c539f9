"""The HTML report and the notebook display."""

import functools
import os
from typing import Any

import jinja2

from padjax._analysis import record, summary
from padjax._errors import InputError
from padjax._output import write_whole
from padjax._report import tables, wording
from padjax._result import Result
from padjax._subgroups import Subgroups
from padjax._text import printable, quote

MOST_PLOTTED_SUBGROUPS = 20


@functools.cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("padjax._report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Control characters in a user's names are spelt out. Markup comes only from the templates' own macros.
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )


def _summary(result: dict[str, Any]) -> dict[str, Any]:
    return {
        "question": result["question"],
        "answer": summary.answer(result),
        "facts": summary.facts(result),
        "methods": tables.methods(result),
        "arms": tables.arms(result),
        "notes": result["notes"],
    }


def _comparison(results: dict[str, Any]) -> dict[str, Any]:
    return {
        "question": f"{results['subgroups'][0]['result']['question']}, by {quote(results['by'])}",
        "table": tables.subgroups(results),
        "test": summary.heterogeneity_sentence(results),
        "notes": summary.subgroup_notes(results),
    }


def notebook_html(result: Result | Subgroups) -> str:
    """A summary with inline styles alone, in the notebook's own colours."""
    plain = result.to_dict()
    if isinstance(result, Subgroups):
        return _templates().get_template("notebook.html").render(_comparison(plain), by_subgroup=True)
    return _templates().get_template("notebook.html").render(_summary(plain), by_subgroup=False)


def _analysis(result: Result, with_plots: bool = True) -> dict[str, Any]:
    from padjax._report.figures import images

    plain, found = result.to_dict(), wording.sensitivity(result)
    kinds = ["estimates", "balance", "overlap", "weights"]
    if isinstance(found, str):
        sensitivity = [found]
    else:
        sensitivity = wording.sensitivity_paragraphs(found, plain["estimand"] == "mean")
        kinds.append("sensitivity")
    return _summary(plain) | {
        "meaning": wording.meaning(plain),
        "diagnostics": tables.diagnostics(plain),
        "sensitivity": sensitivity,
        "images": {kind: images(result, kind) for kind in kinds if with_plots},
        "captions": wording.how_to_read(plain),
    }


def _shared(result: Result, **more_settings: Any) -> dict[str, Any]:
    plain = result.to_dict()
    return {
        "assumptions": record.assumptions(result._study),
        "settings": tables.settings(plain, **more_settings),
        "versions": plain["versions"],
    }


def _subgroups_page(results: Subgroups) -> str:
    from padjax._report.figures import images

    plain, with_plots = results.to_dict(), len(results) <= MOST_PLOTTED_SUBGROUPS
    parts = [(f"{plain['by']} = {level}", _analysis(result, with_plots)) for level, result in results.items()]
    content = _comparison(plain) | _shared(next(iter(results.values())), by=plain["by"])
    content |= {"images": {"subgroups": images(results, "estimates")}, "captions": parts[0][1]["captions"]}
    return _templates().get_template("subgroups.html").render(content, parts=parts, most=MOST_PLOTTED_SUBGROUPS)


def write_report(result: Result | Subgroups, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The report needs a file's path, such as 'report.html', not {quote(path)}.")
    path = os.path.expanduser(path)
    # The ending keeps a report from replacing a data file. A link is written through, so its target counts too.
    for name in (path, os.path.realpath(path)):
        if not str(name).lower().endswith((".html", ".htm")):
            raise InputError(f"A report's file name must end in .html or .htm, and {quote(name)} does not.")
    if isinstance(result, Subgroups):
        page = _subgroups_page(result)
    else:
        analysis = _analysis(result)
        page = _templates().get_template("result.html").render(analysis | _shared(result), analysis=analysis)
    write_whole(path, page.encode())
