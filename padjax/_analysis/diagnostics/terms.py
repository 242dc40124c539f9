"""The learnt terms, as formula text and as people read them."""

from collections.abc import Iterator

import pandas as pd

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.fitting.learning import Learnt
from padjax._search import LearntTerm


class TermNames:
    """Labels for a fit's terms. Indices are numbered in the order of their most important terms."""

    def __init__(self, fitted: Fitted) -> None:
        self._groups = fitted.study.question.groups
        self._searches = list({id(leg.learnt.sieve): leg.learnt for leg in fitted.legs if leg.learnt}.values())
        phrases = (phrase for _, term in self._terms() for phrase in term.phrases)
        sums = dict.fromkeys(phrase.subject for phrase in phrases if phrase.is_index)
        self._numbered = {text: f"index {number}" for number, text in enumerate(sums, 1)}

    def _terms(self) -> Iterator[tuple[Learnt, LearntTerm]]:
        return ((learnt, term) for learnt in self._searches for term in learnt.sieve.terms)

    @property
    def indices(self) -> dict[str, str]:
        """Each index's name, and the sum that it stands for."""
        return {name: text for text, name in self._numbered.items()}

    def label(self, term: LearntTerm) -> str:
        factors = []
        for subject, rest, is_index in term.phrases:
            subject = self._numbered[subject] if is_index else subject
            factor = f"({subject})²" if rest == "²" and " " in subject else subject + rest
            factors.append(f"({factor})" if len(term.phrases) > 1 and " " in rest else factor)
        return " × ".join(factors)

    def table(self) -> pd.DataFrame:
        """The most important first within each search, with the rows that each acts in."""
        records = []
        for learnt, term in self._terms():
            groups = {arm: self._groups[arm] for arm in learnt.blocks} if learnt.pooled else {}
            otherwise = "both groups" if learnt.pooled else self._groups[learnt.blocks.source]
            records.append((term.text, term.importance, groups.get(term.arm, otherwise), self.label(term)))
        return pd.DataFrame(records, columns=["term", "importance", "group", "label"]).set_index("term")
