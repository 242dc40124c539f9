"""What a result from one table can say of its own weights and models."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics import statement, study_findings, weighting
from padjax._analysis.diagnostics.balance import balance_table
from padjax._analysis.diagnostics.overlap import overlap_ratio
from padjax._analysis.diagnostics.terms import TermNames
from padjax._analysis.estimands.fitted import Fitted, fit_study
from padjax._analysis.planning.study import Study
from padjax._errors import EstimationError
from padjax._report.view import View, WeightedRows
from padjax._results import record
from padjax._wording import summary


class Diagnosed:
    """A regression's weights are those of the outcome's mean, as `transport` gives them."""

    _study: Study
    _format: str

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._values = fitted, fitted.values
        self.ess: float = min(group.ess for group in self._groups if group.is_transported)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the working models' matrices, which are most of a result and follow from its rows.

        A copy fits them again if a diagnostic needs them. A learner might then answer otherwise, so its fit stays.
        """
        kept = {"_fit_record": self._fit_record} | ({} if self._study.question.is_piece else {"weights": self.weights})
        left = ["_groups", "_curves", "_bounds", *([] if self._study.learners else ["_fitted"])]
        return {name: value for name, value in vars(self).items() if name not in left} | kept

    @functools.cached_property
    def _fitted(self) -> Fitted:
        fitted = fit_study(self._study)
        again, before = np.array([(fitted.values.get(entry, np.nan), one) for entry, one in self._values.items()]).T
        if not np.allclose(again, before, rtol=1e-6, atol=1e-6 * np.nanstd(self._study.rows.outcome)):
            raise EstimationError(
                "This result was copied from a process whose fit this one does not reproduce, so its diagnostics "
                "would describe another estimate. Run the analysis again here."
            )
        return fitted

    @functools.cached_property
    def _groups(self) -> list[weighting.Weighted]:
        return weighting.weighted_groups(self._fitted)

    def terms(self) -> pd.DataFrame:
        """The terms that the sieve learnt, as formula text: importance, the group that each acts in, and a label."""
        return TermNames(self._fitted).table()

    @functools.cached_property
    def weights(self) -> pd.Series:
        """The final row weights on the input's index, with sampling weights scaled to mean 1. PAD's can be negative."""
        return weighting.row_weights(self._fitted, self._groups)

    def diagnostics(self) -> pd.DataFrame:
        """For each weighted group: rows, `ess`, and then three figures of its final `weights`.

        Those are the heaviest row's share of their absolute sum, the share of rows below 0, and their effective size.
        """
        return weighting.diagnostics_table(self._groups)

    def balance(self) -> pd.DataFrame:
        """Each weighted group against its target, before and after weighting.

        It has their means, standardised differences, variance ratios and Kolmogorov-Smirnov distances.
        """
        return balance_table(self._fitted, self._groups)

    @functools.cached_property
    def _fit_record(self) -> dict[str, Any]:
        study, table = self._study, self._study.question.target.table
        sizes = np.bincount(study.rows.group).tolist() + ([] if table is None else [table.n])
        return {
            "format": self._format,
            "format_version": record.FORMAT_VERSION,
            "function": study.question.function,
            "question": statement.describe(study),
            "outcome": study.question.outcome.label,
            "method": study.method.name,
            "level": float(study.options["level"]),
            "ess": self.ess,
            "rows": dict(zip(study.question.groups, sizes, strict=True)),
            "gates": [leg.answer.gate for leg in self._fitted.legs],
            "follow_up": study.times and study_findings.event_counts(study, study.times),
            "trimmed": study.question.trimmed and study.question.trimmed.record(study.question.groups),
            "diagnostics": self.diagnostics(),
            "terms": self.terms(),
            "indices": TermNames(self._fitted).indices,
            "procedure": statement.procedure(self._fitted),
            "assumptions": statement.assumptions(self._fitted),
            "settings": record.settings(study),
            "versions": record.versions(),
        }

    def _weighted_rows(self, group: weighting.Weighted, with_overlap: bool) -> WeightedRows:
        if not (with_overlap and group.is_transported):
            return WeightedRows(group.name, group.final, group.final_ess, [])
        overlap, ratio = group.overlap, overlap_ratio(self._study, group)
        sides = [(overlap.source_name, ratio.logs.source, overlap.weights[overlap.source])]
        if self._study.question.target.table is None and overlap.target_name != overlap.source_name:
            sides.append((overlap.target_name, ratio.logs.target, overlap.weights[overlap.target]))
        return WeightedRows(group.name, group.final, group.final_ess, sides, ratio.model)

    def _weights_view(self, own: dict[str, Any], kinds: Sequence[str]) -> View:
        """`own` is the result's record, and `kinds` are the plots that are wanted."""
        groups = [self._weighted_rows(group, "overlap" in kinds) for group in self._groups]
        balance = summary.labelled(self.balance(), own) if "balance" in kinds else None
        return View(own, groups, balance)
