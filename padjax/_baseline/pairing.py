"""Which of the source's levels a row could be, where their spellings differ."""

import math
import re
from collections.abc import Hashable
from typing import Any

from padjax._baseline.cells import plain_text
from padjax._baseline.choices import setting
from padjax._baseline.printed import Row
from padjax._baseline.words import canonical, name_of
from padjax._text import listing, quote

_OTHERS = re.compile(r"(all )?others?\b.*|rest of .*", re.IGNORECASE)
_NUMBER = r"\d+(?:\.\d+)?"
_IN_SIGNS = {
    rf"({_NUMBER}) (?:\+|(?:or|and) (?:more|higher|greater|above|over|older|worse))": r">= \1",
    rf"({_NUMBER}) (?:or|and) (?:less|fewer|lower|below|under|younger)": r"<= \1",
    r"(?:more|greater) than|over|above": ">",
    r"(?:less|fewer) than|under|below": "<",
    "at least": ">=",
    "up to": "<=",
}

Span = tuple[float, float]


def _spans(label: str) -> list[Span]:
    """The numbers that a label such as "≥2", "0–1" or "Stage III or IV" takes in, as closed intervals."""
    ranged = re.sub(r"(?<=[\dIV]) ?(?:-|to) ?(?=[\dIV])", " through ", plain_text(label))
    text = " ".join(canonical(name_of(re.sub(r"(?<=\w) ?\([^()]*\)$", "", ranged)).words))
    for words, signs in _IN_SIGNS.items():
        text = re.sub(rf"\b(?:{words})(?!\w)", signs, text)
    if found := re.fullmatch(rf"[a-z ]*([<>]=?) ({_NUMBER})", text):
        sign, limit = found[1], float(found[2])
        far = math.inf if sign[0] == ">" else -math.inf
        near = limit if "=" in sign else math.nextafter(limit, far)
        return [(min(near, far), max(near, far))]
    if found := re.fullmatch(rf"[a-z ]*({_NUMBER}) through ({_NUMBER})", text):
        return [(float(found[1]), float(found[2]))]
    if re.fullmatch(rf"[a-z ]*{_NUMBER}(?: (?:or |and )?{_NUMBER})*", text):
        return [(float(value),) * 2 for value in re.findall(_NUMBER, text)]
    return []


def _is_band(spans: list[Span]) -> bool:
    return len(spans) > 1 or any(low < high for low, high in spans)


def is_pooled(label: str) -> bool:
    """Whether a row stands for several levels and names no variable, as "Other" and "≥2" do."""
    text = plain_text(label)
    return bool(
        _OTHERS.fullmatch(text) or re.match(r"[<>]=? ?\d", text) or (text[:1].isdigit() and _is_band(_spans(text)))
    )


def levels_in(label: str, levels: list[Any]) -> list[Any] | None:
    """The numbered levels that a band takes in. None if the label is no band, or the levels are not numbers."""
    spans, numbers = _spans(label), [_spans(str(level)) for level in levels]
    if not _is_band(spans) or any(len(own) != 1 or _is_band(own) for own in numbers):
        return None
    inside = [any(low <= own[0][0] <= high for low, high in spans) for own in numbers]
    return [level for level, is_inside in zip(levels, inside, strict=True) if is_inside]


def _candidates(row: Row, levels: list[Any]) -> list[Any]:
    """The levels that a row takes in, or that shorten its one word as `south` does "Southern"."""
    if (inside := levels_in(row.label, levels)) is not None:
        return inside
    word = row.name.words[0] if len(row.name.words) == 1 else ""
    return [level for level in levels if re.fullmatch(r"[^\W\d]{4,}", str(level)) and word.startswith(level.casefold())]


def advice(name: Hashable, levels: list[Any], rows: list[Row]) -> str:
    """How to pair levels with rows. A pair is proposed only where the labels themselves support it."""
    candidates = {row: _candidates(row, levels) for row in rows}
    claimed = [level for found in candidates.values() for level in found]
    pairs = [(found[0], row) for row, found in candidates.items() if len(found) == 1 and claimed.count(found[0]) == 1]
    if pairs:
        settings = " and ".join(setting("rows", f"{name}[{level}]", row.label) for level, row in pairs)
        return f"Say which is which, as in {settings} if those are the same."
    if pooled := [row for row, found in candidates.items() if len(found) > 1]:
        return (
            f"The row {quote(pooled[0].label)} pools {listing(candidates[pooled[0]])}, so recode the column to the "
            "table's groups."
        )
    return f"Say which is which with {setting('rows', f'{name}[LEVEL]', 'LABEL')}."
