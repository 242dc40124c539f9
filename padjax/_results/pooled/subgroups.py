"""Pooled effects in each of several subgroups."""

import os
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._inference import rubin
from padjax._report.view import View
from padjax._results import record
from padjax._results.pooled.result import Pooled
from padjax._results.result import estimates_frame
from padjax._results.subgroups import Subgroups
from padjax._text import for_console
from padjax._wording import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PooledSubgroups(Mapping[Hashable, Pooled]):
    """What `pool` returns for subgroups: a `Pooled` for each level, and a test that their effects are equal.

    Attributes:
        p_value: of Li, Raghunathan and Rubin's D1 test that all the subgroups have the same effect.
        results: each imputation's own `Subgroups`, by its label.
        notes: those that concern all the subgroups. Each pooled result has its own as well.
    """

    __module__ = "padjax"

    def __init__(self, results: dict[Hashable, Subgroups]) -> None:
        self.results, first = results, next(iter(results.values()))
        self._by = first._by
        self._levels = {level: Pooled({label: one[level] for label, one in results.items()}) for level in first}
        self._test = rubin.joint_test(*map(np.array, zip(*map(self._differences, results.values()), strict=True)))
        self.p_value: float = self._test.p_value
        each = [pooled.notes for pooled in self.values()]
        self.notes: list[str] = [note for note in each[0] if all(note in notes for notes in each)]

    def _differences(self, one: Subgroups) -> tuple[np.ndarray, np.ndarray, float]:
        """One imputation's gaps from the first level, their covariance, and its own test's degrees of freedom."""
        estimates, errors = np.array([(own._fitted.values[own._fitted.chosen], own.se) for own in one.values()]).T
        chosen = np.eye(len(one))[[list(one).index(level) for level in self]]
        contrasts, covariance = chosen[1:] - chosen[0], one._correlation()[0] * np.outer(errors, errors)
        assert one._test is not None
        df = one._test.denominator_df
        widening = 1 + 2 * (len(one) - 2) / (3 * df)  # Welch's, as in the imputation's own test
        return contrasts @ estimates, widening * contrasts @ covariance @ contrasts.T, df

    def __getitem__(self, level: Hashable) -> Pooled:
        return self._levels[level]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._levels)

    def __len__(self) -> int:
        return len(self._levels)

    def table(self) -> pd.DataFrame:
        """The chosen method in each subgroup: estimate, se, ci_low, ci_high and the mean of rows, indexed by level."""
        index = pd.Index(list(self), name=self._by, tupleize_cols=False)
        frame = estimates_frame([(pooled.estimate, pooled.se, *pooled.ci) for pooled in self.values()], index)
        return frame.assign(
            rows=[np.mean([len(one[level]._study.rows) for one in self.results.values()]) for level in self]
        )

    def to_dict(self) -> dict[str, Any]:
        """The results as plain JSON types, in a versioned format."""
        return record.to_json(
            {
                "format": "padjax.pooled_subgroups",
                "format_version": record.FORMAT_VERSION,
                "by": self._by,
                "heterogeneity": self._test._asdict(),
                "notes": self.notes,
                "subgroups": [{"level": level, "result": pooled.to_dict()} for level, pooled in self.items()],
            }
        )

    def plot(self) -> "Figure":
        """A matplotlib figure of each subgroup's pooled estimate and interval."""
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
