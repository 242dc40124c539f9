"""Forward and backward selection of terms, in rounds."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from padjax import _tuning
from padjax._search.atoms import (
    ARM,
    Atom,
    AtomDictionary,
    Kind,
    Term,
    has_room,
    is_line,
    is_tame,
    product,
    split_arm,
    sub_products,
)
from padjax._search.glm import Response, standardise_rows
from padjax._search.scoring import backward, forward
from padjax._search.screen import Screen


@dataclasses.dataclass(frozen=True)
class Effort:
    """How hard to look."""

    rounds: int
    steps: int  # screened for each covariate
    parents: int
    shortlist: int
    most_terms: int
    one_source: bool = False
    factor: float = 1.0  # on every penalty


class Stepwise:
    """Each round screens many products, adds the best of a shortlist one by one, and drops terms that fall short.

    A term's gain is its χ² statistic. It enters at a share of its penalty, and must then reach all of it to stay.
    """

    def __init__(self, dictionary: AtomDictionary, outcome: Response, fixed: np.ndarray, effort: Effort) -> None:
        self.dictionary, self.outcome, self._effort = dictionary, outcome, effort
        self.terms: list[Term] = []
        self.runners_up: list[Term] = []
        self._fixed = len(fixed)
        self._precision = outcome.weak_precision(np.append(0.0, np.ones(len(fixed) - 1)))
        start = np.append(outcome.start, np.zeros(len(fixed) - 1))
        self.fit = outcome.fit(fixed, outcome.null_noise * self._precision, start)
        self._penalties: dict[Term, float] = {}
        self.worth = np.zeros(0)  # each term's gain over its penalty

    def start(self) -> None:
        """Choose among the lines alone, so that a straight relation is not pieced together from steps."""
        if self.outcome.varies:
            self._round(self.dictionary.lines, len(self.dictionary.lines))

    def bend(self) -> None:
        """Choose among smooth functions of single covariates."""
        if self.outcome.varies:
            blocks = self.dictionary.blocks(_tuning.BEND_KNOTS)
            smooth = [(atom,) for block in blocks for atom in block if atom.kind not in (Kind.ABOVE, Kind.IS)]
            self._round(smooth, self._effort.shortlist)

    def run(self) -> None:
        if not self.outcome.varies or not self.dictionary.features:
            return
        screen = Screen(self.dictionary, self._effort.steps)
        seen: list[set[Term]] = []
        fresh: list[Term] = []
        for number in range(self._effort.rounds):
            before = set(self.terms)
            self._round(self._shortlist(screen, fresh, number), 6 + self._effort.shortlist // 6)
            fresh = [term for term in self.terms if term not in before]
            seen.append(before)
            if set(self.terms) in seen:
                break

    def _penalty(self, term: Term) -> float:
        """The χ² that a term must reach."""
        if term not in self._penalties:
            arm, atoms = split_arm(term)
            choices = sum(map(self.dictionary.log_choices, atoms))
            penalty = _tuning.PER_LOG_ROWS * math.log(len(self.outcome.y)) + _tuning.PER_LOG_CHOICES * choices
            if is_line(atoms):
                penalty *= _tuning.LINE_FACTOR
            self._penalties[term] = self._effort.factor * penalty * (1 if arm is None else _tuning.ARM_FACTOR)
        return self._penalties[term]

    def _parents(self, number: int) -> list[Term]:
        """Parts of the best terms so far. Lines take turns too, since a product may have no main effects."""
        arms: list[Term] = [(Atom(ARM, Kind.IS, arm),) for arm in (0, 1) if self.dictionary.has_arms]
        ranked = [self.terms[place] for place in np.argsort(-self.worth.round(6), kind="stable")]
        parts = [part for term in ranked for part in sub_products(term) if has_room(part)]
        parts += [product(part, arm[0]) for part in parts for arm in arms if split_arm(part)[0] is None]
        parts = list(dict.fromkeys(parts))
        half = self._effort.parents // 2
        lines = _turn(self.dictionary.lines, half // 2, number)
        return list(dict.fromkeys([(), *arms, *parts[:half], *_turn(parts[half:], half, number), *lines]))

    def _shortlist(self, screen: Screen, fresh: list[Term], number: int) -> list[Term]:
        score, curvature = self.fit.score / self.fit.noise, self.fit.curvature / self.fit.noise
        parents, size = self._parents(number), self._effort.shortlist
        penalties = np.array([self._penalty(parent) for parent in parents])
        pairs = screen.best(parents, penalties, score, curvature, size)
        found = [*self.runners_up[: size // 4]]
        for parent, atom in pairs:
            found += [parent, product(parent, atom)]
            if parent and (opposite := self.dictionary.opposite(atom)):
                found.append(product(parent, opposite))
        for term in fresh:
            found += self.dictionary.variants(term)
            if self.dictionary.has_arms and split_arm(term)[0] is None:
                found += [product(term, Atom(ARM, Kind.IS, arm)) for arm in (0, 1)]
        return found

    def _round(self, offered: Iterable[Term], most: int) -> None:
        known = set(self.terms)
        new = [term for term in dict.fromkeys(offered) if term not in known and split_arm(term)[1] and is_tame(term)]
        columns = self.dictionary.columns(new)
        penalties, extrapolates = self._hurdles(new)
        penalties[np.count_nonzero(columns, axis=1) < _tuning.LEAST_NONZERO_ROWS] = np.inf
        precision = self.outcome.weak_precision(standardise_rows(columns, self.outcome.weights))
        ridge = self.fit.noise * precision
        added, near = forward(self.outcome, self.fit, columns, ridge, penalties, extrapolates, most)
        self.runners_up = [new[place] for place in near]
        if not added:
            return
        self.terms += [new[place] for place in added]
        self._precision = np.append(self._precision, precision[added])
        start = np.append(self.fit.coefficients, np.zeros(len(added)))
        self.fit = self.outcome.fit(
            np.vstack([self.fit.design, columns[added]]), self.fit.noise * self._precision, start
        )
        self._prune()

    def _prune(self) -> None:
        lines = np.array([is_line(term) for term in self.terms], bool)
        penalties, extrapolates = self._hurdles(self.terms)
        most = self._effort.most_terms
        kept, self.worth, start = backward(self.outcome, self.fit, penalties, extrapolates, lines, most)
        if len(kept) < len(self.terms):
            self.runners_up[:0] = [term for place, term in enumerate(self.terms) if place not in kept]
            self.terms = [self.terms[place] for place in kept]
            rows = np.append(np.arange(self._fixed), self._fixed + kept)
            self._precision = self._precision[rows]
            self.fit = self.outcome.fit(self.fit.design[rows], self.fit.noise * self._precision, start[rows])

    def _hurdles(self, terms: list[Term]) -> tuple[np.ndarray, np.ndarray]:
        """The terms' penalties, and whether each will predict for rows to which it was not fitted.

        Those are judged by leave-one-out residuals, so that none rests on a row or two.
        """
        extrapolates = [self._effort.one_source or term[0].feature == ARM for term in terms]
        return np.array([self._penalty(term) for term in terms], float), np.array(extrapolates, bool)


def _turn(terms: list[Term], size: int, number: int) -> list[Term]:
    """The `number`th batch of `size` terms, going round and round."""
    return [terms[(number * size + step) % len(terms)] for step in range(min(size, len(terms)))]
