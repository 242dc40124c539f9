"""Estimates that combine, and the base of every result that has some."""

import abc
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._errors import EstimationError, InputError
from padjax._inference.delta import Transform, transformed
from padjax._inference.estimates import Estimated, EstimateVector
from padjax._inference.simultaneous import simultaneous as widened
from padjax._inference.wald import WaldTest
from padjax._report.view import View
from padjax._results import record
from padjax._results.base import Reported, draw, estimates_frame
from padjax._wording import joint as wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def labelled_frame(estimates: Mapping[Any, Estimated]) -> pd.DataFrame:
    """With their p-values, indexed by term."""
    frame = estimates_frame(estimates.values(), pd.Index(list(estimates), name="term", tupleize_cols=False))
    p_values = [one.interval and one.interval.p_value for one in estimates.values()]
    return frame.assign(p_value=pd.array(p_values, frame["se"].dtype))


def term_of(name: Hashable, label: Hashable) -> str:
    """The label of one of a named result's several estimates."""
    return f"{name}: {label}"


class Combinable(Reported):
    """A result with estimates."""

    @property
    @abc.abstractmethod
    def _estimates(self) -> dict[Any, Estimated]:
        """By their terms. A table of them needs no covariance, which a bootstrap would have to compile for."""

    @abc.abstractmethod
    def _vector(self) -> EstimateVector:
        """The same, ready to be set beside another result's."""

    def _headline(self) -> EstimateVector:
        """Those that stand for it in `joint`."""
        return self._vector()

    def estimates(self) -> "Estimates":
        """Its own estimates, with their covariance: the effect and its arms, the coefficients, or each subgroup's."""
        return Estimates(self._vector())

    def tidy(self) -> pd.DataFrame:
        """The same estimates as one long frame: term, estimate, se, ci_low, ci_high and p_value."""
        return labelled_frame(self._estimates).reset_index()


class Estimates(Combinable):
    """Labelled estimates that know how they covary, from `joint` or from a result's `estimates()`.

    A ratio is given as the ratio itself. Its standard error, covariances and tests are those of its log.

    Attributes:
        notes: what to know of how they were combined. The notes of the results behind them still apply.
    """

    __module__ = "padjax"

    def __init__(self, vector: EstimateVector, notes: Sequence[str] = ()) -> None:
        self._own, self._inherited = vector, list(dict.fromkeys(notes))
        shares = {label: one.allowance_share for label, one in vector.estimates.items() if one.allowance_share}
        self.notes = self._inherited + ([wording.allowance(shares)] if shares else [])
        if vector.parts and any(one.is_log for one in vector.estimates.values()):
            self.notes.append(wording.RATIOS)

    @property
    def _estimates(self) -> dict[Any, Estimated]:
        return self._own.estimates

    def _vector(self) -> EstimateVector:
        return self._own

    def estimates(self) -> "Estimates":
        """Itself."""
        return self

    def _with_errors(self, purpose: str) -> EstimateVector:
        if not self._own.parts:
            raise InputError(f"There is no {purpose} with inference 'none'. Choose another.")
        return self._own

    def _shown(self, simultaneous: bool) -> dict[Any, Estimated]:
        return widened(self._with_errors("simultaneous interval")) if simultaneous else self._estimates

    def table(self, simultaneous: bool = False) -> pd.DataFrame:
        """Indexed by label: estimate, se, ci_low, ci_high and p_value.

        Args:
            simultaneous: widen the intervals so that they all cover at once, and adjust the p-values to match.
        """
        return labelled_frame(self._shown(simultaneous))

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix, with the labels on both axes. Its diagonal is the square of `se`."""
        labels = pd.Index(list(self._estimates), name="term", tupleize_cols=False)
        return pd.DataFrame(self._with_errors("covariance").covariance, labels, labels, copy=True)

    def test(self) -> WaldTest:
        """Wald's test that all are 0, or 1 for a ratio. One that the others determine adds nothing to it.

        Returns:
            Its `statistic`, `df`, `denominator_df` and `p_value`. After `pool` it is the D1 test.
        """
        vector = self._with_errors("test")
        distinct = vector.distinct()
        if not distinct or (found := vector.select(distinct).test()) is None:
            raise EstimationError(
                "There is no joint test: the estimates are too many for the rows or clusters that their covariance "
                "rests on, or one has no error of its own. Choose fewer with `transform`."
            )
        if len(distinct) == 1 and (own := vector[distinct[0]].interval):
            return found._replace(denominator_df=own.df, p_value=own.p_value)
        return found

    def transform(self, function: Transform) -> "Estimates":
        """New estimates by the delta method, with derivatives from JAX.

        Args:
            function: from a mapping of these labels to numbers, to a mapping of new labels to numbers. It must use
                arithmetic and `jax.numpy`. An estimate that it passes on untouched keeps its own interval.

        Raises:
            InputError: the function asks for a label that is not there, or JAX cannot differentiate it.
            EstimationError: it is not finite at the estimates.
        """
        vector, curved, flat = transformed(self._own, function)
        own = [note(labels) for note, labels in ((wording.curved, curved), (wording.flat, flat)) if labels]
        return Estimates(vector, self._inherited + own)

    def _record(self, simultaneous: bool) -> dict[str, Any]:
        rows = [{"term": label, **record.tested(one)} for label, one in self._shown(simultaneous).items()]
        return record.to_json(
            {
                "format": "padjax.estimates",
                "format_version": record.FORMAT_VERSION,
                "level": self._own.level,
                "simultaneous": simultaneous,
                "table": rows,
                "covariance": np.array(self._own.covariance) if self._own.parts else None,
                "notes": self.notes,
                "versions": record.versions(),
            }
        )

    def to_dict(self) -> dict[str, Any]:
        return self._record(simultaneous=False)

    def plot(self, simultaneous: bool = False) -> "Figure":
        """A matplotlib forest plot of `table(simultaneous)`. Ratios get an axis of their own."""
        return draw(View(self._record(bool(simultaneous))), "forest")
