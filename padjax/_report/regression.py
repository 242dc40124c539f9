"""A regression's HTML report and notebook display."""

from typing import Any

from padjax._report import pages, tables
from padjax._report.view import View
from padjax._wording import coefficients, report


def _summary(regression: dict[str, Any]) -> dict[str, Any]:
    headings, *rows = coefficients.method_rows(regression)
    return {
        "question": regression["question"],
        "scale": coefficients.scale_sentence(regression),
        "coefficients": tables.coefficients(regression),
        "facts": coefficients.facts(regression),
        "methods": tables.Table(headings, rows),
        "notes": regression["notes"],
    }


def notebook_html(regression: dict[str, Any]) -> str:
    content = _summary(regression)
    shown = {"question": content["question"], "table": content["coefficients"], "test": content["scale"]}
    # The layout of a comparison of subgroups: one table, and a sentence under it.
    return pages.templates().get_template("notebook.html").render(shown, notes=content["notes"], by_subgroup=True)


def page(view: View) -> str:
    from padjax._report.figures import images

    regression = view.record
    kinds = ["coefficients", *(["balance", "overlap", "weights"] if view.groups else [])]  # a pooled one has no rows
    captions = report.how_to_read(regression | {"se": None, "estimand": "mean"})
    content = _summary(regression) | {
        "meaning": coefficients.BEST_FIT,
        "terms": tables.terms(regression),
        "diagnostics": tables.diagnostics(regression),
        "images": {kind: images(view, kind) for kind in kinds},
        "captions": captions | {"coefficients": coefficients.how_to_read(regression)},
        "assumptions": regression["assumptions"],
        "settings": tables.settings(regression),
        "versions": regression["versions"],
    }
    return pages.templates().get_template("regression.html").render(content)
