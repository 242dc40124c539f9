"""A result in words, from its `to_dict()` form."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from padjax import _methods
from padjax._text import count, join, listing, number, paragraph, printable, quote

Record = dict[str, Any]  # a result's `to_dict()`
Grid = list[list[str]]  # a table as text: its headings, and then rows that their first cells name

SCALES = {
    "difference": "difference in means",
    "ratio": "ratio of means",
    "odds_ratio": "odds ratio",
    "hazard_ratio": "hazard ratio",
}
_PRINTED_TERMS = 5
_LINK_SCALES = {
    "binomial": "The coefficients are on the log-odds scale, so exp of a slope is an odds ratio.",
    "poisson": "The coefficients are on the log scale, so exp of a slope is a ratio of means.",
}
_MODIFIED = {"difference": "effect", "ratio": "log ratio", "odds_ratio": "log odds ratio"}


def layout(record: Record) -> str:
    """Which of "result", "regression", "subgroups" and "estimates" a record is shown as, pooled or not."""
    return record["format"].removeprefix("padjax.").removeprefix("pooled").removeprefix("_") or "result"


def method_label(name: str) -> str:
    return _methods.find(name).label


def p_text(p_value: float, is_bound: bool = False) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p {'<' if is_bound else '='} {p_value:.2g}"


def share_text(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def rough(size: float) -> str:
    """Degrees of freedom or an effective size, whose decimals matter only when it is small."""
    return f"{size:,.0f}" if size >= 9.95 else f"{size:.1f}".removesuffix(".0")


def labelled(balance: Any, record: Record) -> Any:
    """A `balance()` table with its learnt terms as people read them. A label has no scale, and so gets no means."""
    labels = {row["term"]: row["label"] for row in record["terms"]}
    is_learnt = (balance["kind"] == "basis") & balance.index.isin(labels)
    means = {name: balance[name].mask(is_learnt) for name in balance.filter(like="mean")}
    names = [labels[term] if learnt else term for term, learnt in is_learnt.items()]
    return balance.assign(**means).set_axis(names).rename_axis("term")


def effective_size(group: dict[str, Any]) -> str:
    """That of the final weights, beside that of the propensity weights where it is another."""
    final, before = (rough(group[key]) for key in ("final_ess", "ess"))
    return f"{final} in {group['group']}" + f" ({before} under the propensity weights alone)" * (before != final)


def cells(row: dict[str, Any], logged: bool) -> list[str]:
    """An estimate, its standard error and its interval, to the digits that the standard error supports."""
    if row["se"] is None:
        return [number(row["estimate"])]
    spread = row["se"] * row["estimate"] if logged else row["se"]
    estimate, low, high = (number(row[name], spread) for name in ("estimate", "ci_low", "ci_high"))
    return [estimate, number(row["se"], row["se"]), f"{low} to {high}"]


def has_errors(result: Record) -> bool:
    return result["table"][0]["se"] is not None


def interval_name(result: Record) -> str:
    return f"{100 * result['level']:g}% {'simultaneous ' * result.get('simultaneous', False)}interval"


def headings(result: Record, logged: bool) -> list[str]:
    return ["estimate", "se of log" if logged else "se", interval_name(result)] if has_errors(result) else ["estimate"]


def answer(result: Record) -> str:
    estimate, *rest = cells(result["table"][0], result["scale"] != "difference")
    if not rest:
        return estimate
    test = "" if result["estimand"] == "mean" else f", {p_text(result['p_value'], result['p_value_is_bound'])}"
    return f"{estimate} ({interval_name(result)} {rest[1]}{test})"


def _inference(result: Record) -> str:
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
    figures = result["coefficients"] if layout(result) == "regression" else [result]
    if dfs := [figure["df"] for figure in figures if figure["df"] is not None]:
        span = " to ".join(dict.fromkeys(rough(df) for df in (min(dfs), max(dfs))))
        details.append(f"t with {span} degrees of freedom")
    if settings["conditional"]:
        details.append("covariates held fixed")
    return ", ".join(details) if has_errors(result) else "none"


def facts(result: Record) -> dict[str, str]:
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
    if result.get("trial_effect"):
        estimate, *rest = cells(result["trial_effect"], result["scale"] != "difference")
        found["Trial's effect"] = f"{estimate}{f' ({rest[1]})' if rest else ''} against its own control, in the target"
    return found


def grid(rows: Sequence[Sequence[str]]) -> str:
    """Labels to the left and figures to the right."""
    widths = [max(len(row[at]) for row in rows if at < len(row)) for at in range(len(rows[0]))]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("  " + "   ".join(line) for line in lines)


def estimate_rows(result: Record, title: str, figures: Iterable[tuple[Any, Record]], logged: bool) -> Grid:
    """`figures` are the labels, each with its estimate, standard error and limits."""
    return [[title, *headings(result, logged)], *([printable(label), *cells(row, logged)] for label, row in figures)]


def arm_rows(result: Record) -> Grid | None:
    title = f"adjusted {result['follow_up']['measure'] if result.get('follow_up') else 'mean'}"
    arms = [(row["arm"], row) for row in result["arms"]]
    return estimate_rows(result, title, arms, False) if len(arms) > 1 else None


def tested_rows(result: Record, title: str, figures: Sequence[tuple[Any, Record]], logged: bool = False) -> Grid:
    """With p-values. A figure may say for itself whether it is a ratio."""
    rows = [[title, *headings(result, logged)]]
    rows += [[printable(label), *cells(row, row.get("is_ratio", logged))] for label, row in figures]
    if not has_errors(result):
        return rows
    tests = (p_text(row["p_value"], row.get("p_value_is_bound", False)) for _, row in figures)
    return [[*row, test.removeprefix("p ").removeprefix("= ")] for row, test in zip(rows, ["p", *tests], strict=True)]


def coefficient_rows(record: Record) -> Grid | None:
    """Of a regression or of an effect's modifiers, alone or in each subgroup."""
    each = [(f"{entry['level']}: ", entry["result"]) for entry in record.get("subgroups", ())] or [("", record)]
    if "coefficients" not in (first := each[0][1]):
        return None
    title = f"{_MODIFIED[first['scale']]}'s coefficient" if "scale" in first else "coefficient"
    return tested_rows(first, title, [(lead + row["term"], row) for lead, one in each for row in one["coefficients"]])


def term_rows(estimates: Record) -> Grid:
    rows = estimates["table"]
    return tested_rows(estimates, "term", [(row["term"], row) for row in rows], all(row["is_ratio"] for row in rows))


def method_rows(regression: Record) -> Grid:
    """Each term's estimate and standard error by each method."""
    by_term: dict[str, dict[str, str]] = {}
    for row in regression["table"]:
        error = "" if row["se"] is None else f" ({number(row['se'], row['se'])})"
        by_term.setdefault(row["term"], {})[row["method"]] = number(row["estimate"], row["se"]) + error
    title = "by method (se)" if has_errors(regression) else "by method"
    methods = list(next(iter(by_term.values())))
    return [[title, *methods], *([printable(term), *row.values()] for term, row in by_term.items())]


def rows_used(result: Record) -> int:
    """A published table's people are no rows."""
    sizes = list(result["rows"].values())
    return sum(sizes[:-1] if "target" in result["settings"] else sizes)


def subgroup_rows(results: Record) -> Grid:
    """Each one's average, or for regressions its rows alone."""
    each = [(entry["level"], entry["result"]) for entry in results["subgroups"]]
    first, title, sizes = each[0][1], printable(results["by"]), [f"{rows_used(one):,}" for _, one in each]
    if layout(first) == "regression":
        rows = [[title], *([printable(level)] for level, _ in each)]
    else:
        figures = [(level, one["table"][0]) for level, one in each]
        rows = estimate_rows(first, title, figures, first["scale"] != "difference")
    return [[*row, size] for row, size in zip(rows, ["rows", *sizes], strict=True)]


def quantity(result: Record) -> str:
    """What a result estimates, in a word."""
    return "coefficient" if layout(result) == "regression" else "mean" if result["estimand"] == "mean" else "effect"


def scale_sentence(regression: Record) -> str:
    return _LINK_SCALES.get(regression.get("family", ""), "")


def heterogeneity_sentence(record: Record) -> str | None:
    test = record.get("heterogeneity")
    claim = "the effect does not vary with these terms"
    if "subgroups" in record:
        first = record["subgroups"][0]["result"]
        claim = f"the {'average ' * ('scale' in first and 'coefficients' in first)}{quantity(first)}s are equal"
    return test and (
        f"Test that {claim}: Wald statistic {test['statistic']:.2f} on {test['df']} df, {p_text(test['p_value'])}."
    )


def question(record: Record) -> str:
    if "subgroups" in record:
        return f"{record['subgroups'][0]['result']['question']}, by {quote(record['by'])}"
    return record.get("question") or count(len(record["table"]), "estimate")


def notes(record: Record) -> list[str]:
    """The record's notes, and then any subgroup's own under its name."""
    own = [
        f"[{record['by']} = {entry['level']}] {note}"
        for entry in record.get("subgroups", ())
        for note in entry["result"]["notes"]
        if note not in record["notes"]
    ]
    return record["notes"] + own


def note_lines(notes: Sequence[str]) -> list[str]:
    return ["Notes", *(paragraph(printable(note), "  - ") for note in notes)] if notes else []


def _labelled(lines: dict[str, str]) -> str:
    return "\n".join(paragraph(text, f"  {label:<16}") for label, text in lines.items())


def _result_parts(result: Record) -> Iterator[str]:
    yield paragraph(result["question"])
    yield _labelled({"Estimate": answer(result), **facts(result)})
    methods = ((row["method"], row) for row in result["table"])
    yield grid(estimate_rows(result, "method", methods, result["scale"] != "difference"))
    if arms := arm_rows(result):
        yield grid(arms)
    if coefficients := coefficient_rows(result):
        yield grid(coefficients)


def _regression_parts(regression: Record) -> Iterator[str]:
    yield paragraph(f"{regression['question']}. {scale_sentence(regression)}".strip())
    yield grid(coefficient_rows(regression) or [])
    yield _labelled(facts(regression))
    yield grid(method_rows(regression))


def _subgroups_parts(results: Record) -> Iterator[str]:
    first = results["subgroups"][0]["result"]
    how = f"Method: {first['method']}. Inference: {first['settings']['inference']}."
    how += f" Pooled over {len(first['imputations']):,} imputations." if "imputations" in first else ""
    yield paragraph(f"{question(results)}. {how} {scale_sentence(first)}".strip())
    yield from map(grid, filter(None, (subgroup_rows(results), coefficient_rows(results))))


def _estimates_parts(estimates: Record) -> Iterator[str]:
    yield grid(term_rows(estimates))


def describe(record: Record, with_notes: bool = True) -> str:
    """The printout of any kind of result."""
    opening = {"result": _result_parts, "regression": _regression_parts, "subgroups": _subgroups_parts}
    parts = list(opening.get(layout(record), _estimates_parts)(record))
    if sentence := heterogeneity_sentence(record):
        parts.append(paragraph(sentence))
    if terms := record.get("terms"):
        title = "learnt term" if len(terms) <= _PRINTED_TERMS else f"learnt term ({_PRINTED_TERMS} of {len(terms)})"
        leading = sorted(terms, key=lambda row: -row["importance"])[:_PRINTED_TERMS]
        rows = [[printable(row["label"]), f"{row['importance']:.0%}", row["group"]] for row in leading]
        parts.append(grid([[title, "importance", "acts in"], *rows]))
    if with_notes and (lines := note_lines(notes(record))):
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _e_value_sentences(figures: dict[str, Any]) -> list[str]:
    if figures["e_value"] is None:
        return []
    estimate, null = number(figures["estimate"]), f"{figures['null']:g}"
    sentence = (
        f"E-value: to move the estimate from {estimate} to {null}, a hidden confounder would need risk ratios of "
        f"{figures['e_value']:,.2f} with both the treatment and the outcome"
    )
    if figures["e_value_ci"] in (None, 1):
        return [f"{sentence}." + f" The interval includes {null} already." * (figures["e_value_ci"] == 1)]
    return [f"{sentence}, and of {figures['e_value_ci']:,.2f} for the interval to reach it."]


def sensitivity_sentences(figures: dict[str, Any]) -> list[str]:
    """The bounds and the robustness value if there are any, and a ratio's E-value."""
    if figures["bounds"] is None:
        return _e_value_sentences(figures)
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
    return [f"{bounds}.", f"{robustness}.", *_e_value_sentences(figures)]
