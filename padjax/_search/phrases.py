"""A term as people read it: in plain names and round numbers. `text.py` has the exact formula."""

from collections.abc import Sequence

import numpy as np

from padjax import _tuning
from padjax._search.atoms import Atom, Kind, Term
from padjax._search.canonical import Feature
from padjax._search.text import literal, shortest
from padjax._search.types import Phrase

_ROUNDING, _ROUND_OFF = 0.005, 1e-6  # of a number or of its covariate's SD, whichever is less; and of that SD


def term_phrases(term: Term, features: Sequence[Feature], knots: Sequence[np.ndarray]) -> tuple[Phrase, ...]:
    """One for each factor."""
    own = [(atom, features[atom.feature]) for atom in term]
    return tuple(Phrase(_subject(one), _rest(atom, one, knots[atom.feature]), bool(one.parts)) for atom, one in own)


def _plain(level: object) -> str:
    return level if isinstance(level, str) else literal(level)


def _subject(feature: Feature) -> str:
    """An index is written with the multipliers that give it an SD of 1."""
    text = ""
    for multiplier, part, level in feature.parts:
        name = part.label if part.levels is None else f"({part.label} = {_plain(part.levels[level])})"
        size = float(f"{abs(multiplier / feature.scale):.2g}")
        text += f" {'-' if multiplier < 0 else '+'} {literal(size)} × {name}"
    return text.removeprefix(" + ").strip() or feature.label


def _rest(atom: Atom, feature: Feature, knots: np.ndarray) -> str:
    if feature.levels is not None:
        return f" {'=' if atom.kind == Kind.IS else '!='} {_plain(feature.levels[atom.place])}"
    if atom.kind in (Kind.LINE, Kind.SQUARE):
        return "²" * (atom.kind == Kind.SQUARE)
    centre, scale = (0.0, 1.0) if feature.parts else (feature.centre, feature.scale)

    def rounded(standard: float) -> str:
        value = centre + scale * standard
        size = 1.0 if feature.parts else min(abs(value), abs(scale))
        slack = max(_ROUNDING * size, _ROUND_OFF * abs(scale))
        return literal(shortest(value - slack, value + slack))

    knot = knots[atom.place]
    if atom.kind == Kind.RAMP:
        reach = np.sign(scale) * _tuning.RAMP_REACH
        return f", from {rounded(knot - reach)} to {rounded(knot + reach)}"
    upward = (atom.kind in (Kind.RISE, Kind.ABOVE)) == (scale > 0)
    if atom.kind in (Kind.RISE, Kind.FALL):
        return f", {'above' if upward else 'below'} {rounded(knot)}"
    # The knot's own rows are on the lower side of the step, unless the covariate was turned round.
    return f" {('>' if upward else '<=') if scale > 0 else ('>=' if upward else '<')} {rounded(knot)}"
