"""Atoms, which are simple functions of one covariate, and terms, which are products of atoms."""

import enum
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from padjax import _tuning
from padjax._search.canonical import Feature


class Kind(enum.IntEnum):
    LINE = 0  # z
    SQUARE = 1  # z²
    RISE = 2  # (z − knot)₊
    FALL = 3  # (knot − z)₊
    ABOVE = 4  # z > knot
    BELOW = 5  # z ≤ knot
    IS = 6  # the level is this one
    NOT = 7  # the level is another
    RAMP = 8  # z − knot, clipped to ± RAMP_REACH: a smooth step, which is flat in both tails


class Atom(NamedTuple):
    feature: int
    kind: Kind
    place: int = 0  # of the knot or the level


Term = tuple[Atom, ...]
"""Sorted, so that an arm's atom comes first."""

ARM = -1
"""The arm's number as a feature."""

_OPPOSITE = {Kind.ABOVE: Kind.BELOW, Kind.BELOW: Kind.ABOVE, Kind.IS: Kind.NOT, Kind.NOT: Kind.IS}
_DEGREES = {Kind.LINE: 1, Kind.SQUARE: 2, Kind.RISE: 1, Kind.FALL: 1}
_BENDS = (Kind.RISE, Kind.FALL, Kind.RAMP)
_STEPS = (Kind.ABOVE, Kind.BELOW)


def split_arm(term: Term) -> tuple[int | None, Term]:
    """The arm to which a term is confined, if any, and its other factors."""
    return (term[0].place, term[1:]) if term and term[0].feature == ARM else (None, term)


def has_room(term: Term) -> bool:
    return len(split_arm(term)[1]) < _tuning.MOST_FACTORS


def is_line(term: Term) -> bool:
    """Whether a linear model would have it."""
    return len(term) == 1 and term[0].kind in (Kind.LINE, Kind.IS)


def is_tame(term: Term) -> bool:
    """Whether it grows no faster than a cubic."""
    return sum(_DEGREES.get(atom.kind, 0) for atom in term) <= _tuning.MOST_DEGREE


def product(term: Term, atom: Atom) -> Term:
    if atom in term and atom.kind in _OPPOSITE:
        return term
    if atom in term and atom.kind == Kind.LINE:
        return product(tuple(other for other in term if other != atom), atom._replace(kind=Kind.SQUARE))
    return tuple(sorted((*term, atom)))


def sub_products(term: Term) -> Iterator[Term]:
    """The term itself, and every product of some of its factors."""
    for size in range(len(term), 0, -1):
        yield from itertools.combinations(term, size)


def evaluate(atom: Atom, values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    match atom.kind:
        case Kind.LINE:
            return values
        case Kind.SQUARE:
            return values * values
        case Kind.RISE:
            return np.maximum(values - knots[atom.place], 0)
        case Kind.FALL:
            return np.maximum(knots[atom.place] - values, 0)
        case Kind.RAMP:
            return np.clip(values - knots[atom.place], -_tuning.RAMP_REACH, _tuning.RAMP_REACH)
        case Kind.ABOVE:
            return values > knots[atom.place]
        case Kind.BELOW:
            return values <= knots[atom.place]
        case Kind.IS:
            return values == atom.place
        case Kind.NOT:
            return values != atom.place


def find_knots(values: np.ndarray) -> np.ndarray:
    """Distinct quantiles that are values of the data and leave some rows above them."""
    ordered = np.sort(values)
    knots = np.unique(ordered[np.arange(1, _tuning.KNOTS) * len(ordered) // _tuning.KNOTS])
    return knots[knots < ordered[-1]]


class AtomDictionary:
    """The atoms of some features on some rows."""

    def __init__(
        self, features: Sequence[Feature], knots: Sequence[np.ndarray], rows: np.ndarray, arm: np.ndarray | None = None
    ) -> None:
        self.features, self.knots, self.rows = list(features), list(knots), rows
        self.has_arms = arm is not None
        self.values = {number: feature.values[rows] for number, feature in enumerate(features)}
        if arm is not None:
            self.values[ARM] = arm[rows]
        self.lines: list[Term] = [(atom,) for number in range(len(features)) for atom in self.lines_of(number)]
        self._cache: dict[Atom, np.ndarray] = {}

    def add(self, index: Feature) -> None:
        self.values[len(self.features)] = index.values[self.rows]
        self.knots.append(find_knots(index.values[self.rows]))
        self.features.append(index)

    def lines_of(self, number: int) -> list[Atom]:
        """What a linear model would hold for this feature. An index adds nothing to such a model."""
        feature = self.features[number]
        if feature.levels is None:
            return [] if feature.parts else [Atom(number, Kind.LINE)]
        levels = [1] if len(feature.levels) == 2 else range(len(feature.levels))
        return [Atom(number, Kind.IS, level) for level in levels]

    def blocks(self, steps: int) -> list[list[Atom]]:
        """The atoms to screen, in blocks of near substitutes, with up to `steps` steps for each feature."""
        blocks = []
        for number, feature in enumerate(self.features):
            if feature.levels is not None:
                blocks += [[atom] for atom in self.lines_of(number)[: _tuning.MOST_SCREENED_LEVELS]]
                continue
            count = len(self.knots[number])
            blocks.append([Atom(number, Kind.LINE), Atom(number, Kind.SQUARE)])
            blocks.append([Atom(number, Kind.ABOVE, place) for place in _spread(0, count, steps)])
            blocks.append([Atom(number, kind, place) for place in _spread(1, count, steps // 3) for kind in _BENDS])
        return [block for block in blocks if block]

    def atom(self, atom: Atom) -> np.ndarray:
        if atom not in self._cache:
            found = evaluate(atom, self.values[atom.feature], self.knots[atom.feature])
            self._cache[atom] = found if found.dtype == bool else found.astype(np.float32)
        return self._cache[atom]

    def columns(self, terms: Sequence[Term], dtype: type = np.float64) -> np.ndarray:
        """One row for each term."""
        out: np.ndarray = np.empty((len(terms), len(self.rows)), dtype)
        for row, term in zip(out, terms, strict=True):
            values = self.atom(term[0]) if term else 1
            for atom in term[1:]:
                values = values * self.atom(atom)
            row[:] = values
        return out

    def everywhere(self, term: Term, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A term without an arm, on any rows of the data."""
        factors = (evaluate(atom, self.features[atom.feature].values[rows], self.knots[atom.feature]) for atom in term)
        return functools.reduce(np.multiply, factors)

    def opposite(self, atom: Atom) -> Atom | None:
        """The indicator of the other rows, if the atom is an indicator."""
        if atom.feature == ARM or len(self.features[atom.feature].levels or ()) == 2:
            return atom._replace(place=1 - atom.place)
        return atom._replace(kind=_OPPOSITE[atom.kind]) if atom.kind in _OPPOSITE else None

    def variants(self, term: Term) -> Iterator[Term]:
        """Terms that might replace this one: a factor dropped, moved to a nearby knot or made smooth."""
        for place, atom in enumerate(term):
            rest = term[:place] + term[place + 1 :]
            yield rest
            if atom.kind in _STEPS + _BENDS:
                for move in (-2, -1, 1, 2) if atom.kind in _STEPS else (-4, 4):
                    if 0 <= atom.place + move < len(self.knots[atom.feature]):
                        yield product(rest, atom._replace(place=atom.place + move))
                yield product(rest, Atom(atom.feature, Kind.LINE))
                yield product(rest, Atom(atom.feature, Kind.SQUARE))
                yield product(rest, atom._replace(kind=Kind.RAMP))

    def log_choices(self, atom: Atom) -> float:
        """The log of the number of atoms like this one, among which the search was free to pick."""
        choices = 2 * (len(self.features) + _tuning.SPARE_COVARIATES)
        if self.features[atom.feature].parts:
            choices *= len(self.features)
        if atom.kind in _STEPS + _BENDS:
            most = _tuning.STEP_CHOICES if atom.kind in _STEPS else _tuning.BEND_CHOICES
            choices *= min(len(self.knots[atom.feature]), most) + 1
        return math.log(choices)


def _spread(start: int, stop: int, most: int) -> list[int]:
    """Up to `most` evenly spaced whole numbers from `start` to before `stop`."""
    count = min(most, stop - start)
    return [start + int((step + 0.5) * (stop - start) / count) for step in range(count)]
