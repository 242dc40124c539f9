"""What leaving rows out would do, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from padjax._text import count, number, quote
from padjax._wording.summary import Record, cells, share_text


def _figure(row: Record, is_ratio: bool) -> str:
    low, high = row["ci"] or (None, None)
    estimate, *rest = cells(row | {"ci_low": low, "ci_high": high}, is_ratio)
    return f"{estimate} ({rest[1]})" if rest else estimate


def fragility_sentences(record: Record) -> list[str]:
    """From a `Fragility`'s `to_dict()`."""
    unit, null = record["unit"], f"{record['null']:g}"
    what = "the estimate" if record["term"] is None else f"the coefficient of {quote(record['term'])}"

    def sentence(found: Record | None, change: str) -> str:
        if found is None:
            return f"No set of up to half of the {unit}s was found whose removal {change}."
        size = (
            f"{found['size']:,} of the {count(record['units'], unit)} ({share_text(found['size'] / record['units'])})"
        )
        return f"Leaving out {size} {change}: the result is then {_figure(found, record['is_ratio'])}."

    sentences = [sentence(record["sign"], f"takes {what} across {null}")]
    if record["ci"] is not None:
        change = "exclude" if record["ci"][0] <= record["null"] <= record["ci"][1] else "include"
        whose = "" if record["term"] is None else f" of {what}"
        sentences.append(sentence(record["interval"], f"makes the interval{whose} {change} {null}"))
    if record["sign"] or record["interval"]:
        sentences.append(
            f"With all of the {unit}s it is {_figure(record, record['is_ratio'])}. Each set was confirmed by running "
            "the whole analysis without it, and a smaller one may exist."
        )
    return sentences


def influence_sentences(unit: str, largest: Mapping[Any, tuple[float, float, bool]]) -> Iterator[str]:
    """`largest` has each estimate's least and greatest change, and whether some unit leaves it no value."""
    for term, (low, high, is_lost) in largest.items():
        what = "the estimate" if term is None else f"the coefficient of {quote(term)}"
        least, most = (number(change, max(-low, high) * 10) for change in (low, high))
        lost = f" Without some {unit}, it has no solution." * is_lost
        yield f"Leaving out any one {unit} changes {what} by between {least} and {most}.{lost}"
