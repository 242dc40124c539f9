"""A term as formula text, in the user's own names and units."""

import collections
import keyword
import math
from collections.abc import Sequence

import numpy as np

from padjax import _tuning
from padjax._search.atoms import Atom, Kind, Term
from padjax._search.canonical import Feature

_PRECISION = 1e-6  # of a centre or a hinge's knot, in SDs


def term_text(term: Term, features: Sequence[Feature], knots: Sequence[np.ndarray]) -> str:
    """Text whose column is the term's, up to shift and scale."""
    first = features[term[0].feature]
    if term == (Atom(term[0].feature, Kind.LINE),) and not first.parts:
        return first.name
    factors = []
    # A formula would merge equal factors, so they are written as a power.
    for atom, power in collections.Counter(term).items():
        text = _atom_text(atom, features[atom.feature], knots[atom.feature])
        power *= 2 if atom.kind == Kind.SQUARE else 1
        factors.append(f"I({text})" if power == 1 else f"I(({text})**{power})")
    return ":".join(factors)


def _atom_text(atom: Atom, feature: Feature, knots: np.ndarray) -> str:
    subject = _subject(feature)
    if feature.levels is not None:
        return f"{subject} {'==' if atom.kind == Kind.IS else '!='} {literal(feature.levels[atom.place])}"
    slack = _PRECISION * abs(feature.scale)
    if atom.kind in (Kind.LINE, Kind.SQUARE):
        return _minus(subject, shortest(feature.centre - slack, feature.centre + slack))
    if atom.kind == Kind.RAMP:
        ends = (feature.centre + feature.scale * (knots[atom.place] + side * _tuning.RAMP_REACH) for side in (-1, 1))
        return " - ".join(f"abs({_minus(subject, shortest(end - slack, end + slack))})" for end in sorted(ends))
    upward = (atom.kind in (Kind.RISE, Kind.ABOVE)) == (feature.scale > 0)
    if atom.kind in (Kind.RISE, Kind.FALL):
        knot = feature.centre + feature.scale * knots[atom.place]
        cut = shortest(knot - slack, knot + slack)
        return f"({_minus(subject, cut)}) * ({subject} {'>' if upward else '<'} {literal(cut)})"
    assert feature.raw is not None
    higher = (feature.values > knots[atom.place]) == (feature.scale > 0)
    below, above = float(feature.raw[~higher].max()), float(feature.raw[higher].min())
    # An index is written with rounded multipliers, so its cut keeps clear of the rows on both sides.
    cut = shortest(below + (above - below) * (0.4 if feature.parts else 0), below + (above - below) * 0.6)
    return f"{subject} {'>' if upward else '<='} {literal(cut)}"


def _subject(feature: Feature) -> str:
    if not feature.parts:
        return feature.name
    text = ""
    for multiplier, part, level in feature.parts:
        name = part.name if part.levels is None else f"({part.name} == {literal(part.levels[level])})"
        text += f" {'-' if multiplier < 0 else '+'} {abs(multiplier):.10g} * {name}"
    return text.removeprefix(" + ").strip()


def quoted_name(name: str) -> str:
    """A column's name as it is written in a formula."""
    if "`" in name or "\\" in name or not name.isprintable() or not name:
        return f"Q({literal(name)})"
    return name if name.isidentifier() and name.isascii() and not keyword.iskeyword(name) else f"`{name}`"


def _minus(subject: str, number: float) -> str:
    return f"{subject} {'-' if number > 0 else '+'} {literal(abs(number))}" if number else subject


def literal(value: object) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, int | float):
        return repr(value)
    # The formula's own parser would take these signs for the end of the text or of the factor.
    return (
        "'"
        + "".join(_escaped(sign) if sign in "`'\"\\" or not sign.isprintable() else sign for sign in str(value))
        + "'"
    )


def _escaped(sign: str) -> str:
    return f"\\x{ord(sign):02x}" if ord(sign) < 256 else f"\\U{ord(sign):08x}"


def shortest(low: float, high: float) -> float:
    """The number with the fewest digits from `low` to `high`."""
    if low <= 0 <= high:
        return 0.0
    first = -math.floor(math.log10(max(abs(low), abs(high))))
    for decimals in range(first, first + 17):
        if low <= (rounded := round(float(low + high) / 2, decimals)) <= high:
            return rounded
    return low
