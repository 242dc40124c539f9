"""What an answer can say of its own rows: how much each one matters, and how few could overturn it."""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics import influence
from padjax._analysis.diagnostics.fragility import Analysed
from padjax._analysis.planning.study import Study
from padjax._errors import EstimationError, InputError
from padjax._inference.estimates import Estimated
from padjax._report.view import LeftOut
from padjax._results import fragility
from padjax._results.fragility import Fragility
from padjax._text import quote, suggest

_MOST_ROWS_UNASKED = 20_000


class LeavesOut(abc.ABC):
    """The rows are those of the input that `weights` is on, so a target's are never left out."""

    _study: Study

    @abc.abstractmethod
    def _tables(self, term: str | None) -> Sequence[Analysed]:
        """The analysis, or each imputation's, with the estimate or with this coefficient."""

    @property
    @abc.abstractmethod
    def _main(self) -> dict[str | None, Estimated]:
        """Its estimate under None, or a regression's coefficients by their terms."""

    def _paired_tables(self, term: str | None) -> Sequence[Analysed]:
        tables = self._tables(term)
        if not all(table.fitted.study.question.index.equals(self._study.question.index) for table in tables):
            raise InputError(
                "The imputed tables have different indexes, so their rows cannot be paired. Give each person one "
                "label and one place in all of them, or ask each imputation's own result, in `results`."
            )
        return tables

    @functools.cached_property
    def _changes(self) -> np.ndarray:
        """A row for each of the main estimates, with a ratio's as changes in its log."""
        each = []
        for fitted, _, predictors, _ in self._paired_tables(next(iter(self._main))):
            terms: Sequence[str | None] = predictors.names if predictors else [None]
            by_term = dict(zip(terms, influence.changes(fitted, predictors), strict=True))
            each.append([by_term[term] for term in self._main])
        return np.mean(each, axis=0)

    @property
    def _clusters(self) -> np.ndarray:
        """A code for the cluster of each of the input's rows, or -1."""
        rows, codes = self._study.rows, np.full(len(self._study.question.index), -1)
        codes[rows.position[rows.position >= 0]] = rows.cluster[rows.position >= 0]
        return codes

    def _influence(self) -> pd.DataFrame:
        each = zip(self._main.items(), self._changes, strict=True)
        columns = {term: np.exp(one.value) * np.expm1(own) if one.is_log else own for (term, one), own in each}
        return pd.DataFrame(columns, self._study.question.index)

    @functools.cached_property
    def _fragilities(self) -> dict[tuple[str | None, Any], Fragility]:
        return {}

    def _fragility(self, term: str | None, null: float | None) -> Fragility:
        if not isinstance(term, str | None) or term not in self._main:
            raise InputError(f"There is no coefficient {quote(term)}. {suggest(term, self._main)}")
        key = term, repr(null)
        if key not in self._fragilities:
            self._fragilities[key] = fragility.search(self._paired_tables(term), self._main[term], null)
        return self._fragilities[key]

    @property
    def _refits_are_quick(self) -> bool:
        study = self._study
        is_plain = study.times is None and not study.learners and study.options["inference"] != "bootstrap"
        return is_plain and len(study.rows) <= _MOST_ROWS_UNASKED and len(self._tables(None)) == 1

    def _left_out(self, may_search: bool) -> LeftOut:
        """For a report, which searches for a fragile set only where that is quick. It shows any found already."""
        unit = "cluster" if self._clusters.max() >= 0 else "row"
        try:
            changes = self._influence()
        except (EstimationError, InputError) as error:
            return LeftOut(unit, str(error), [])
        if may_search and self._study.question.estimand != "mean" and self._refits_are_quick:
            self._fragility(None, None)
        largest = {term: (own.min(), own.max(), bool(own.isna().any())) for term, own in changes.items()}
        return LeftOut(unit, largest, [found.to_dict() for found in self._fragilities.values()])
