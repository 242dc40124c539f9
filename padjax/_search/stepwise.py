"""Forward and backward selection of terms, in rounds."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from padjax._search.atoms import (
    ARM,
    FEWEST_ROWS,
    Atom,
    Dictionary,
    Kind,
    Term,
    has_room,
    product,
    split_arm,
    sub_products,
)
from padjax._search.glm import Outcome, standardise_rows
from padjax._search.screen import Screen
from padjax._search.tune import T


@dataclasses.dataclass(frozen=True)
class Effort:
    """How hard to look."""

    rounds: int
    steps: int  # screened for each covariate
    parents: int
    shortlist: int
    most_terms: int
    markup: float = 1.0  # on every price


class Stepwise:
    """Each round screens many products, adds the best of a shortlist one by one, and drops terms that do not pay.

    A term's gain is its χ² statistic. It enters at a discount and must then earn its full price, which lets a better
    version of a term push the old one out.
    """

    def __init__(self, dictionary: Dictionary, outcome: Outcome, fixed: np.ndarray, effort: Effort) -> None:
        self.dictionary, self.outcome, self._effort = dictionary, outcome, effort
        self.terms: list[Term] = []
        self.runners_up: list[Term] = []
        self.design, self._fixed = fixed, len(fixed)
        self.precision = outcome.weak_precision(np.append(0.0, np.ones(len(fixed) - 1)))
        start = np.append(outcome.start, np.zeros(len(fixed) - 1))
        self.fit = outcome.fit(fixed, outcome.null_noise * self.precision, start)
        self._prices: dict[Term, float] = {}
        self._worth = np.zeros(0)  # each term's gain over its price

    def start(self) -> None:
        """Choose among the lines alone, so that a straight relation is not pieced together from steps."""
        if self.outcome.varies:
            self._round(self.dictionary.lines, len(self.dictionary.lines))

    def run(self) -> None:
        if not self.outcome.varies or not self.dictionary.features:
            return
        screen = Screen(self.dictionary, self._effort.steps)
        seen: list[set[Term]] = []
        fresh: list[Term] = []
        for number in range(self._effort.rounds):
            before = set(self.terms)
            self._round(self._shortlist(screen, fresh, number), 4 + self._effort.shortlist // 8)
            fresh = [term for term in self.terms if term not in before]
            seen.append(before)
            if set(self.terms) in seen:
                break

    def price(self, term: Term) -> float:
        """The χ² that a term must reach. It grows with the rows, and with the number of terms like it."""
        if term not in self._prices:
            arm, atoms = split_arm(term)
            price = T["pn"] * math.log(len(self.outcome.y)) + T["pc"] * sum(map(self.dictionary.log_choices, atoms))
            if len(atoms) == 1 and atoms[0].kind in (Kind.LINE, Kind.IS):
                price *= T["pl"]
            self._prices[term] = self._effort.markup * price * (1 if arm is None else T["pa"])
        return self._prices[term]

    def _parents(self, number: int) -> list[Term]:
        """Parts of the best terms so far. Lines take turns too, since a product may have no main effects."""
        arms: list[Term] = [(Atom(ARM, Kind.IS, arm),) for arm in (0, 1) if self.dictionary.has_arms]
        ranked = [self.terms[place] for place in np.argsort(-self._worth.round(6), kind="stable")]
        parts = [part for term in ranked for part in sub_products(term) if has_room(part)]
        parts += [product(part, arm[0]) for part in parts for arm in arms if split_arm(part)[0] is None]
        parts = list(dict.fromkeys(parts))
        half = self._effort.parents // 2
        lines = _turn(self.dictionary.lines, half // 2, number)
        return list(dict.fromkeys([(), *arms, *parts[:half], *_turn(parts[half:], half, number), *lines]))

    def _shortlist(self, screen: Screen, fresh: list[Term], number: int) -> list[Term]:
        score, curvature = self.fit.score / self.fit.noise, self.fit.curvature / self.fit.noise
        parents, size = self._parents(number), self._effort.shortlist
        prices = np.array([self.price(parent) for parent in parents])
        # Main effects get a list of their own, since the screen underrates those that overlap the model.
        pairs = screen.best([()], prices[:1], score, curvature, size // 3)
        pairs += screen.best(parents, prices, score, curvature, size)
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
        candidates = [term for term in dict.fromkeys(offered) if split_arm(term)[1] and term not in known]
        columns = self.dictionary.columns(candidates)
        usable = np.count_nonzero(columns, axis=1) >= FEWEST_ROWS
        precision = self.outcome.weak_precision(standardise_rows(columns, self.outcome.weights))
        added, merits = self._forward(candidates, columns, precision, usable, most)
        self.terms += [candidates[place] for place in added]
        self.design = np.concatenate([self.design, columns[added]])
        self.precision = np.append(self.precision, precision[added])
        self._refit(np.append(self.fit.coefficients, np.zeros(len(added))))
        dropped = self._backward()
        near = [candidates[place] for place in np.argsort(-merits.round(6), kind="stable") if merits[place] > 0.2]
        self.runners_up = dropped + near

    def _refit(self, start: np.ndarray) -> None:
        self.fit = self.outcome.fit(self.design, self.fit.noise * self.precision, start)

    def _forward(
        self, candidates: list[Term], columns: np.ndarray, precision: np.ndarray, usable: np.ndarray, most: int
    ) -> tuple[list[int], np.ndarray]:
        """The places of the candidates to add, and the others' gains over their prices after that."""
        fit = self.fit
        ridge = fit.noise * precision
        scores = columns @ fit.score
        cross = columns @ (self.design * fit.curvature).T
        loadings = cross @ np.linalg.inv(fit.gram)
        apart = loadings @ self.design
        np.subtract(columns, apart, out=apart)
        weighted = apart * fit.curvature
        # What a candidate adds to the Hessian, given the model: a Schur complement.
        spreads = np.maximum(np.einsum("ij,ij->i", weighted, columns), 0) + ridge
        scores -= loadings @ (self.design @ fit.score - fit.noise * self.precision * fit.coefficients)
        # Unequal weights, clusters and uneven noise can make a score vary more than the model says.
        contributions = weighted * (-scores / spreads)[:, None]
        contributions += fit.score
        contributions *= apart
        noise = np.maximum(self.outcome.sandwich(contributions) / spreads, fit.noise)
        costs = np.where(usable, noise * [self.price(term) for term in candidates], np.inf)

        added: list[int] = []
        pivots = np.zeros((0, len(candidates)))
        merits = scores**2 / (spreads * costs)
        while len(added) < most and merits.max(initial=0) > T["enter"]:
            best = int(np.argmax(merits >= merits.max() * (1 - 1e-6)))
            pivot = (weighted @ columns[best] - pivots[:, best] @ pivots) / np.sqrt(spreads[best])
            scores = scores - pivot * scores[best] / np.sqrt(spreads[best])
            spreads = np.maximum(spreads - pivot**2, ridge)
            pivots, costs[best] = np.vstack([pivots, pivot]), np.inf
            added.append(best)
            merits = scores**2 / (spreads * costs)
        return added, merits

    def _backward(self) -> list[Term]:
        """Drop the term that is least worth its price, until all pay and there are few enough."""
        fit, fixed = self.fit, self._fixed
        inverse, coefficients = np.linalg.inv(fit.gram), fit.coefficients
        influence = inverse[fixed:] @ self.design * fit.score
        noise = np.maximum(self.outcome.sandwich(influence) / np.diag(inverse)[fixed:], fit.noise)
        costs = noise * [self.price(term) for term in self.terms]
        kept = np.arange(len(self.terms))
        dropped: list[Term] = []
        while True:
            self._worth = coefficients[fixed + kept] ** 2 / (np.diag(inverse)[fixed + kept] * costs[kept])
            if self._worth.min(initial=1) >= 1 and len(kept) <= self._effort.most_terms:
                break
            worst = kept[self._worth <= self._worth.min() * (1 + 1e-6)][-1]
            pivot = inverse[fixed + worst] / inverse[fixed + worst, fixed + worst]
            coefficients = coefficients - pivot * coefficients[fixed + worst]
            inverse = inverse - np.outer(pivot, inverse[fixed + worst])
            kept = kept[kept != worst]
            dropped.insert(0, self.terms[worst])
        if dropped:
            rows = np.append(np.arange(fixed), fixed + kept)
            self.terms = [self.terms[place] for place in kept]
            self.design, self.precision = self.design[rows], self.precision[rows]
            self._refit(coefficients[rows])
        return dropped


def _turn(terms: list[Term], size: int, number: int) -> list[Term]:
    """The `number`th batch of `size` terms, going round and round."""
    return [terms[(number * size + step) % len(terms)] for step in range(min(size, len(terms)))]
