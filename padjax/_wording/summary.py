"""A result in words, from its `to_dict()` form."""

from collections.abc import Sequence
from typing import Any

from padjax import _methods
from padjax._text import join, listing, number, paragraph, printable, quote

_PRINTED_TERMS = 5
_MODIFIED = {"difference": "effect", "ratio": "log ratio", "odds_ratio": "log odds ratio"}


def method_label(name: str) -> str:
    return _methods.find(name).label


def p_text(p_value: float, is_bound: bool = False) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p {'<' if is_bound else '='} {p_value:.2g}"


def share_text(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def effective_size(group: dict[str, Any]) -> str:
    """That of the final weights, beside that of the propensity weights where it is another."""
    final, before = (f"{group[key]:,.1f}" for key in ("final_ess", "ess"))
    return f"{final} in {group['group']}" + f" ({before} under the propensity weights alone)" * (before != final)


def cells(row: dict[str, Any], logged: bool) -> list[str]:
    """An estimate, its standard error and its interval, to the digits that the standard error supports."""
    if row["se"] is None:
        return [number(row["estimate"])]
    spread = row["se"] * row["estimate"] if logged else row["se"]
    estimate, low, high = (number(row[name], spread) for name in ("estimate", "ci_low", "ci_high"))
    return [estimate, number(row["se"], row["se"]), f"{low} to {high}"]


def headings(result: dict[str, Any], logged: bool) -> list[str]:
    spread = ["se of log" if logged else "se", f"{100 * result['level']:g}% interval"]
    return ["estimate", *([] if result["se"] is None else spread)]


def answer(result: dict[str, Any]) -> str:
    logged = result["scale"] != "difference"
    estimate, *rest = cells(result["table"][0], logged)
    if not rest:
        return estimate
    test = "" if result["estimand"] == "mean" else f", {p_text(result['p_value'], result['p_value_is_bound'])}"
    return f"{estimate} ({headings(result, logged)[2]} {rest[1]}{test})"


def _inference(result: dict[str, Any]) -> str:
    settings = result["settings"]
    clusters = "" if settings["cluster"] is None else f", clustered by {quote(settings['cluster'])}"
    details = [settings["inference"] + clusters]
    if settings.get("strata") is not None:
        details.append(f"stratified by {quote(settings['strata'])}")
    if settings.get("fpc") is not None:
        details.append("finite population")
    if settings.get("replicate_weights") is not None:
        details.append("on replicate weights")
    if settings["inference"] == "bootstrap":
        details.append(f"{settings['replicates']:,} replicates")
        details += [] if "imputations" in result else [f"{settings['interval']} interval"]
    if result["df"] is not None:
        details.append(f"t with {result['df']:,.1f} degrees of freedom")
    if settings["conditional"]:
        details.append("covariates held fixed")
    return "none" if result["se"] is None else ", ".join(details)


def facts(result: dict[str, Any]) -> dict[str, str]:
    """The labelled lines under the answer."""
    weights = result["settings"]["weights"]
    rows = join(f"{size:,.0f} in {name}" for name, size in result["rows"].items())
    found = {
        "Method": f"{result['method']} ({method_label(result['method'])})",
        "Inference": _inference(result),
        "Rows": rows + ("" if weights is None else f", weighted by {quote(weights)}"),
        "Effective size": join(map(effective_size, result["diagnostics"])),
    }
    if follow_up := result.get("follow_up"):
        counts = (f"{arm['events']:,} of {arm['rows']:,} for {printable(arm['arm'])}" for arm in follow_up["arms"])
        found["Events"] = join(counts) + (" by the horizon" if "horizon" in result["settings"]["outcome"] else "")
    if "imputations" in result:
        share = f"{'' if 'estimate' in result else 'up to '}{result['missing_information']:.1%}"
        found["Imputations"] = (
            f"{len(result['imputations']):,}, pooled by Rubin's rules; {share} of the information is missing"
        )
    if result["trial_effect"] is not None:
        estimate, *rest = cells(result["trial_effect"], result["scale"] != "difference")
        found["Trial's effect"] = f"{estimate}{f' ({rest[1]})' if rest else ''} against its own control, in the target"
    return found


def arms_title(result: dict[str, Any]) -> str:
    return f"adjusted {result['follow_up']['measure'] if result.get('follow_up') else 'mean'}"


def grid(rows: Sequence[Sequence[str]]) -> str:
    """Labels to the left and figures to the right."""
    widths = [max(len(row[at]) for row in rows if at < len(row)) for at in range(len(rows[0]))]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  " + "   ".join(line) for line in lines)


def _table(result: dict[str, Any], key: str, label: str, title: str, logged: bool) -> str:
    rows = [[printable(row[label]), *cells(row, logged)] for row in result[key]]
    return grid([[title, *headings(result, logged)], *rows])


def _notes(notes: Sequence[str]) -> list[str]:
    return ["\n".join(["Notes", *(paragraph(printable(note), "  - ") for note in notes)])] if notes else []


def coefficient_rows(result: dict[str, Any]) -> list[list[str]]:
    """A heading and a row for each term, of a regression or of an effect's modifiers."""
    terms = result["coefficients"]
    title = f"{_MODIFIED[result['scale']]}'s coefficient" if "scale" in result else "coefficient"
    rows = [
        [title, *headings(result | terms[0], False)],
        *([printable(row["term"]), *cells(row, False)] for row in terms),
    ]
    if terms[0]["se"] is None:
        return rows
    tests = (p_text(row["p_value"], row["p_value_is_bound"]).removeprefix("p ").removeprefix("= ") for row in terms)
    return [[*row, test] for row, test in zip(rows, ["p", *tests], strict=True)]


def variation_sentence(result: dict[str, Any]) -> str | None:
    test = result.get("heterogeneity")
    return test and (
        f"Test that the effect does not vary with these terms: Wald statistic {test['statistic']:.2f} on {test['df']} "
        f"df, {p_text(test['p_value'])}."
    )


def describe(result: dict[str, Any], with_notes: bool = True) -> str:
    lines = {"Estimate": answer(result), **facts(result)}
    parts = [
        paragraph(result["question"]),
        "\n".join(paragraph(text, f"  {label:<16}") for label, text in lines.items()),
        _table(result, "table", "method", "method", result["scale"] != "difference"),
    ]
    if len(result["arms"]) > 1:
        parts.append(_table(result, "arms", "arm", arms_title(result), False))
    if "coefficients" in result:
        parts.append(grid(coefficient_rows(result)))
        parts += [paragraph(sentence)] if (sentence := variation_sentence(result)) else []
    return "\n\n".join(parts + closing(result, with_notes))


def closing(result: dict[str, Any], with_notes: bool) -> list[str]:
    """The learnt terms and the notes."""
    parts = []
    if terms := result["terms"]:
        title = "learnt term" if len(terms) <= _PRINTED_TERMS else f"learnt term ({_PRINTED_TERMS} of {len(terms)})"
        leading = sorted(terms, key=lambda row: -row["importance"])[:_PRINTED_TERMS]
        rows = [[printable(row["term"]), f"{row['importance']:.0%}", row["group"]] for row in leading]
        parts.append(grid([[title, "importance", "acts in"], *rows]))
    return parts + _notes(result["notes"] if with_notes else [])


def sensitivity_sentences(figures: dict[str, Any]) -> list[str]:
    """The bounds, and the robustness value."""
    like = f", as set by {listing(figures['benchmark'])}" if figures["benchmark"] else ""
    low, high = map(number, figures["bounds"])
    bounds = (
        f"A hidden confounder that explains {figures['cf_y']:.1%} of the outcome's residual variance and "
        f"{figures['cf_d']:.1%} of the weights' variation{like} (rho = {figures['rho']:g}), could move the estimate "
        f"from {number(figures['estimate'])} to between {low} and {high}"
    )
    robustness = (
        f"Robustness value: it would need to explain {figures['robustness_value']:.1%} of both to reach "
        f"{figures['null']:g}"
    )
    if figures["ci"] is not None:
        bounds += f", or {number(figures['ci'][0])} to {number(figures['ci'][1])} with sampling error"
        robustness += f", and {figures['robustness_value_ci']:.1%} for the interval to reach it"
    return [f"{bounds}.", f"{robustness}."]


def heterogeneity_sentence(results: dict[str, Any]) -> str | None:
    test = results["heterogeneity"]
    return test and (
        f"Test that the effects are equal: Wald statistic {test['statistic']:.2f} on {test['df']} df, "
        f"{p_text(test['p_value'])}."
    )


def subgroup_notes(results: dict[str, Any]) -> list[str]:
    """The shared notes, then each subgroup's own under its name."""
    own = [
        f"[{results['by']} = {entry['level']}] {note}"
        for entry in results["subgroups"]
        for note in entry["result"]["notes"]
        if note not in results["notes"]
    ]
    return results["notes"] + own


def describe_subgroups(results: dict[str, Any], with_notes: bool = True) -> str:
    first = results["subgroups"][0]["result"]
    logged = first["scale"] != "difference"
    rows = [[printable(results["by"]), *headings(first, logged), "rows"]]
    for entry in results["subgroups"]:
        result = entry["result"]
        rows.append(
            [printable(entry["level"]), *cells(result["table"][0], logged), f"{sum(result['rows'].values()):,}"]
        )
    how = f"Method: {first['method']}. Inference: {first['settings']['inference']}."
    how += f" Pooled over {len(first['imputations']):,} imputations." if "imputations" in first else ""
    parts = [paragraph(f"{first['question']}, by {quote(results['by'])}. {how}"), grid(rows)]
    parts += [paragraph(sentence)] if (sentence := heterogeneity_sentence(results)) else []
    return "\n\n".join(parts + _notes(subgroup_notes(results) if with_notes else []))
