"""The results of one analysis in each of several subgroups."""

import abc
import functools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from padjax._analysis.estimands.uncertainty import by_sandwich
from padjax._inference.estimates import EstimateVector, side_by_side, stack
from padjax._inference.wald import WaldTest, equality_test
from padjax._report.view import View
from padjax._results import record
from padjax._results.answers import Average
from padjax._results.base import Reported, draw, estimates_frame
from padjax._results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Each = TypeVar("Each", bound=Average)


class BySubgroup(Reported, Mapping[Hashable, Each]):
    """A result for each level of a column, from one table or pooled."""

    _format: str

    def __init__(self, by: Hashable, results: dict[Hashable, Each]) -> None:
        self._by, self._results = by, results
        each = [result.notes for result in results.values()]
        self.notes = [note for note in each[0] if all(note in notes for notes in each)]

    def __getitem__(self, level: Hashable) -> Each:
        return self._results[level]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    @abc.abstractmethod
    def _test(self) -> WaldTest | None: ...

    @property
    def p_value(self) -> float | None:
        """Of the test that all the subgroups have the same effect. None with `inference="none"`."""
        return self._test and self._test.p_value

    def table(self) -> pd.DataFrame:
        """The chosen method in each subgroup: estimate, se, ci_low, ci_high and rows, indexed by level."""
        index = pd.Index(list(self), name=self._by, tupleize_cols=False)
        frame = estimates_frame((result._chosen for result in self.values()), index)
        return frame.assign(rows=[result._rows for result in self.values()])

    def to_dict(self) -> dict[str, Any]:
        return record.to_json(
            {
                "format": self._format,
                "format_version": record.FORMAT_VERSION,
                "by": self._by,
                "heterogeneity": self._test and self._test._asdict(),
                "notes": self.notes,
                "subgroups": [{"level": level, "result": result.to_dict()} for level, result in self.items()],
            }
        )

    def _view(self) -> View:
        return View(self.to_dict(), subgroups=[result._view() for result in self.values()])

    def plot(self) -> "Figure":
        """A matplotlib figure of each subgroup's estimate and interval."""
        return draw(View(self.to_dict()), "subgroups")


class Subgroups(BySubgroup[Result]):
    """What `effect(..., by=)` returns: a `Result` for each level, and a Wald test that their effects are equal.

    Attributes:
        notes: those that concern all the subgroups. Each result has its own as well.
    """

    __module__, _format = "padjax", "padjax.subgroups"

    @functools.cached_property
    def _compared(self) -> tuple[EstimateVector, float]:
        """The estimates as the test takes them, and its most degrees of freedom if subgroups share their units."""
        keys = np.concatenate([result._study.unit_keys for result in self.values()])
        if (units := len(np.unique(keys))) == len(keys):
            each = [result._uncertainty.vector.mapped({level: result._entry}) for level, result in self.items()]
            return side_by_side(each), math.inf
        each = [by_sandwich(result._fitted, result._chosen, level) for level, result in self.items()]
        design_df = next(iter(self.values()))._study.sampling.design_df
        return stack(each), max(min(units, design_df + 1) - len(self) + 1, 1)

    @functools.cached_property
    def _test(self) -> WaldTest | None:
        if next(iter(self.values())).se is None:
            return None
        vector, most_df = self._compared
        return equality_test(vector.values, vector.covariance, vector.dfs, most_df)

    @functools.cached_property
    def weights(self) -> pd.Series:
        """Every row's final weight within its own subgroup, on the input's index."""
        parts = [result.weights for result in self.values()]
        return pd.Series(np.sum([part.to_numpy() for part in parts], axis=0), index=parts[0].index, name="weight")
