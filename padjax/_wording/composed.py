"""The words for each question that is a function of several analyses."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from padjax._text import join
from padjax._wording import comparison, did, local_effect, pooled, summary

_MOST_CELLS = 3
_WORDS = {"comparison": comparison, "local_effect": local_effect, "did": did}


def words(record: summary.Record) -> Any:
    """The module with its `question`, `opening`, `design`, `IDENTIFICATION` and `PLOTS`. None for any other result."""
    return _WORDS.get(summary.layout(record))


def piece_notes(notes: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """The analyses' notes, by their names. Of those that differ only in their figures, one is given."""

    def lead(first: str, *others: str) -> str:
        if first.startswith("the cell ") and len(others) > _MOST_CELLS:
            return f"For {first}, and likewise for {len(others):,} more of the {len(notes):,}"
        rest = join((name.removeprefix("the arm ").removeprefix("the cell ") for name in others), 20)
        return f"For {first}" + f", and likewise for {rest}" * bool(others)

    return pooled.merged_notes(notes, lead)
