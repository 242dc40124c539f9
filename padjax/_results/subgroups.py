"""The results of one analysis in each of several subgroups."""

import functools
import math
import os
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._inference.heterogeneity import Heterogeneity, equality_test
from padjax._inference.sandwich import influence
from padjax._report.view import View
from padjax._results import record
from padjax._results.result import Result, estimates_frame
from padjax._text import for_console
from padjax._wording import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Subgroups(Mapping[Hashable, Result]):
    """What `effect(..., by=)` returns: a `Result` for each level, and a test that their effects are equal.

    Attributes:
        notes: those that concern all the subgroups. Each result has its own as well.
    """

    __module__ = "padjax"

    def __init__(self, by: Hashable, results: dict[Hashable, Result], notes: list[str]) -> None:
        self._by, self._results = by, results
        self.notes = notes

    def __getitem__(self, level: Hashable) -> Result:
        return self._results[level]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def table(self) -> pd.DataFrame:
        """The chosen method in each subgroup: estimate, se, ci_low, ci_high and rows, indexed by level."""
        index = pd.Index(list(self), name=self._by, tupleize_cols=False)
        frame = estimates_frame([result._row(result._fitted.chosen) for result in self.values()], index)
        return frame.assign(rows=[len(result._study.rows) for result in self.values()])

    def _correlation(self) -> tuple[np.ndarray, float]:
        """That of subgroups which share clusters or a survey's design, and the most degrees of freedom."""
        fits = [result._fitted for result in self.values()]
        own_labels = [fit.study.sampling.shared_labels for fit in fits]
        labels = np.concatenate([own[own >= 0] for own in own_labels])
        if len(np.unique(labels)) == len(labels):
            return np.eye(len(fits)), math.inf
        contributions = np.zeros((len(fits), labels.max() + 1))
        for row, fit, own in zip(contributions, fits, own_labels, strict=True):
            row[own[own >= 0]] = influence(fit.estimand, fit.study.sampling).units[0, own >= 0]
        contributions /= np.maximum(np.linalg.norm(contributions, axis=1, keepdims=True), np.finfo(float).tiny)
        units = min(len(np.unique(labels)), fits[0].study.sampling.design_df + 1)
        return contributions @ contributions.T, max(units - len(fits) + 1, 1)

    @functools.cached_property
    def _test(self) -> Heterogeneity | None:
        results = list(self.values())
        if results[0].se is None:
            return None
        correlation, most_df = self._correlation()
        estimates, errors, dfs = np.array(
            [(one._fitted.values[one._fitted.chosen], one.se, one.df) for one in results]
        ).T
        return equality_test(estimates, correlation * np.outer(errors, errors), dfs, most_df)

    @property
    def p_value(self) -> float | None:
        """Of the Wald test that all the subgroups have the same effect. None with `inference="none"`."""
        return None if self._test is None else self._test.p_value

    @functools.cached_property
    def weights(self) -> pd.Series:
        """Every row's final weight within its own subgroup, on the input's index."""
        parts = [result.weights for result in self.values()]
        return pd.Series(np.sum([part.to_numpy() for part in parts], axis=0), index=parts[0].index, name="weight")

    def to_dict(self) -> dict[str, Any]:
        """The results as plain JSON types, in a versioned format."""
        return record.to_json(
            {
                "format": "padjax.subgroups",
                "format_version": record.FORMAT_VERSION,
                "by": self._by,
                "heterogeneity": self._test and self._test._asdict(),
                "notes": self.notes,
                "subgroups": [{"level": level, "result": result.to_dict()} for level, result in self.items()],
            }
        )

    def plot(self) -> "Figure":
        """A matplotlib figure of each subgroup's estimate and interval."""
        from padjax._report import figures

        return figures.plot(View(self.to_dict()), "subgroups")

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file that compares the subgroups and then reports on each."""
        from padjax._report import pages

        pages.write_page(path, lambda: View(self.to_dict(), subgroups=[one._view() for one in self.values()]))

    def _repr_html_(self) -> str:
        from padjax._report import pages

        return pages.notebook_html(self.to_dict())

    def __repr__(self) -> str:
        return for_console(summary.describe(self.to_dict()))
