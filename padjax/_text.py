"""Small pieces of wording shared by errors, notes and summaries."""

import difflib
import math
import numbers
import sys
import textwrap
from collections.abc import Collection, Iterable
from typing import Any

from padjax._errors import InputError


def printable(value: object) -> str:
    """A user's name or label as one line of text, with control characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def quote(value: object) -> str:
    """A user's name or label, quoted and cut to a length that suits a message."""
    text = printable(value)
    return f"'{text if len(text) <= 80 else text[:77] + '...'}'"


def join(items: Iterable[str], most: int = 8, last: str = "and") -> str:
    """An English list: `a, b and c`, cut short after `most` items."""
    words = list(items)
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return "".join(words) if len(words) < 2 else f"{', '.join(words[:-1])} {last} {words[-1]}"


def sentence_case(text: str) -> str:
    """With a capital first letter. `capitalize` would lower the rest, which may be a user's label."""
    return text[:1].upper() + text[1:]


def listing(values: Iterable[object], most: int = 8) -> str:
    """An English list of quoted names."""
    return join((quote(value) for value in values), most)


def count(number: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggest(wrong: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them when none is near."""
    known = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(wrong).casefold(), known, n=1)
    return f"Did you mean {quote(known[near[0]])}?" if near else f"Choose from {listing(known.values(), 12)}."


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {quote(value)}. {suggest(value, choices)}")


def check_whole(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to the limit of {most:,}, not {quote(value)}.")


def for_console(text: str) -> str:
    """The text with each character that standard output cannot encode spelt out, so that `print` never fails."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def number(value: float, reference: float | None = None) -> str:
    """Four significant digits, or as many decimals as show `reference` (a standard error) to three."""
    size, digits = (abs(reference), 3) if reference else (abs(value), 4)
    if not math.isfinite(value) or not size:
        return f"{value:g}"
    decimals = max(digits - 1 - math.floor(math.log10(size)), 0)
    return f"{value:,.{decimals}f}" if decimals <= 8 and abs(value) < 1e12 else f"{value:.6g}"


def paragraph(text: str, bullet: str = "") -> str:
    """Text wrapped for a terminal."""
    indent = " " * len(bullet)
    return textwrap.fill(text, 100, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False)
