"""What a result prints, from its `to_dict()` form."""

from collections.abc import Iterator

from padjax._text import paragraph, printable
from padjax._wording import composed, summary
from padjax._wording.summary import Record

_PRINTED_TERMS = 5


def _labelled(lines: dict[str, str]) -> str:
    return "\n".join(paragraph(text, f"  {label:<16}") for label, text in lines.items())


def _result_parts(result: Record) -> Iterator[str]:
    yield paragraph(result["question"])
    yield _labelled({"Estimate": summary.answer(result), **summary.facts(result)})
    methods = ((row["method"], row) for row in result["table"])
    yield summary.grid(summary.estimate_rows(result, "method", methods, result["scale"] != "difference"))
    if arms := summary.arm_rows(result):
        yield summary.grid(arms)
    if coefficients := summary.coefficient_rows(result):
        yield summary.grid(coefficients)


def _regression_parts(regression: Record) -> Iterator[str]:
    yield paragraph(f"{regression['question']}. {summary.scale_sentence(regression)}".strip())
    yield summary.grid(summary.coefficient_rows(regression) or [])
    yield _labelled(summary.facts(regression))
    yield summary.grid(summary.method_rows(regression))


def _subgroups_parts(results: Record) -> Iterator[str]:
    first = results["subgroups"][0]["result"]
    how = f"Method: {first['method']}. Inference: {first['settings']['inference']}."
    how += f" Pooled over {len(first['imputations']):,} imputations." if "imputations" in first else ""
    yield paragraph(f"{summary.question(results)}. {how} {summary.scale_sentence(first)}".strip())
    yield from map(summary.grid, filter(None, (summary.subgroup_rows(results), summary.coefficient_rows(results))))


def _estimates_parts(estimates: Record) -> Iterator[str]:
    yield summary.grid(summary.term_rows(estimates))


def _composed_parts(record: Record) -> Iterator[str]:
    opening = composed.words(record).opening(record)
    yield paragraph(record["question"])
    yield _labelled(({"Estimate": opening.answer} if opening.answer else {}) | opening.facts)
    yield from map(summary.grid, opening.tables)
    yield from map(paragraph, opening.sentences)


def describe(record: Record, with_notes: bool = True) -> str:
    """The printout of any kind of result."""
    opening = {"result": _result_parts, "regression": _regression_parts, "subgroups": _subgroups_parts}
    parts = list((opening | {"estimates": _estimates_parts}).get(summary.layout(record), _composed_parts)(record))
    if sentence := summary.heterogeneity_sentence(record):
        parts.append(paragraph(sentence))
    if terms := record.get("terms"):
        title = "learnt term" if len(terms) <= _PRINTED_TERMS else f"learnt term ({_PRINTED_TERMS} of {len(terms)})"
        leading = sorted(terms, key=lambda row: -row["importance"])[:_PRINTED_TERMS]
        rows = [[printable(row["label"]), f"{row['importance']:.0%}", row["group"]] for row in leading]
        parts.append(summary.grid([[title, "importance", "acts in"], *rows]))
    if with_notes and (lines := summary.note_lines(summary.notes(record))):
        parts.append("\n".join(lines))
    return "\n\n".join(parts)
