"""What `pool` returns: the results of several imputations, combined by Rubin's rules."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.bands import PooledCurves
from padjax._analysis.diagnostics.findings import pooled_follow_up, pooled_notes
from padjax._analysis.diagnostics.fragility import Analysed
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.uncertainty import Uncertainty
from padjax._inference.estimates import Estimated, EstimateVector, pool, pool_each
from padjax._inference.wald import WaldTest
from padjax._report.view import View
from padjax._results import record
from padjax._results.answers import Answered, Average, Regressed
from padjax._results.base import check_band, check_plot, draw
from padjax._results.composed import Composed
from padjax._results.estimates import Combinable, Estimates
from padjax._results.regression import Regression
from padjax._results.result import Result
from padjax._results.subgroups import BySubgroup, Subgroups
from padjax._wording import pooled as wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _pooled_coefficients(results: Sequence[Answered]) -> Coefficients | None:
    if not (each := [result._coefficients for result in results if result._coefficients]):
        return None
    vector = pool([found.vector for found in each])
    return each[0]._replace(estimates=pool_each([found.estimates for found in each], vector.level), vector=vector)


def _pooled_uncertainty(results: Sequence[Result]) -> Uncertainty:
    each, arms = [result._uncertainty for result in results], results[0]._study.plan.arms
    vector = pool([own.vector for own in each])
    # A published figure owes nothing to the imputations, and keeps the interval that it came with.
    entries = [Entry("arm", number) for number, arm in enumerate(arms) if arm.is_published]
    published = {entry: each[0].estimates[entry] for entry in entries}
    estimates = pool_each([own.estimates for own in each], vector.level) | published
    return Uncertainty(estimates, dataclasses.replace(vector, estimates=vector.estimates | published))


class _Imputed(Combinable):
    """What a pooled answer says of its imputations. Sizes and diagnostics are their means."""

    def __init__(self, results: Mapping[Hashable, Answered], estimates: dict[Any, Estimated]) -> None:
        """`estimates` are any coefficients by their terms, and any single estimate under None."""
        self._each = list(results.values())
        self._records = {label: result.to_dict() for label, result in results.items()}
        self._rows = float(np.mean([result._rows for result in results.values()]))
        self._poolings = {label: one.pooling for label, one in estimates.items() if one.pooling}
        self.notes: list[str] = pooled_notes(self._poolings, self._records)

    def _vector(self) -> EstimateVector:
        return dataclasses.replace(pool([result._vector() for result in self._each]), estimates=self._estimates)

    def _tables(self, term: str | None) -> Sequence[Analysed]:
        return [table for result in self._each for table in result._tables(term)]

    def _imputed_record(self, form: str) -> dict[str, Any]:
        each = list(self._records.values())
        rows = pd.DataFrame([one["rows"] for one in each]).fillna(0).mean()
        groups = pd.DataFrame([group for one in each for group in one["diagnostics"]]).groupby("group", sort=False)
        return {
            "format": form,
            "format_version": record.FORMAT_VERSION,
            **{key: each[0][key] for key in ("function", "outcome", "method", "level", "settings")},
            "question": wording.question(self._records),
            "ess": np.mean([one["ess"] for one in each]),
            "rows": rows.round().astype(int).to_dict(),
            "diagnostics": groups.mean().round({"rows": 0}).astype({"rows": int}),
            "terms": [],  # each imputation learns its own
            "assumptions": wording.assumptions(each),
            "imputations": [{"imputation": label, "result": one} for label, one in self._records.items()],
            "notes": self.notes,
            "versions": record.versions(),
        }


class Pooled(_Imputed, Average):
    """What `pool` returns for a mean or an effect. Print it for a summary.

    Its `to_dict()` holds each imputation's too, and its `table()` has the methods with an estimate in all of them.

    Attributes:
        estimate: the mean of the imputations' estimates; for a ratio, their geometric mean.
        se: its standard error; for a ratio, that of its log.
        ci: the (low, high) interval, from Student's t.
        p_value: two-sided, against 0, or against 1 for a ratio.
        df: Barnard and Rubin's degrees of freedom.
        missing_information: the fraction of the information about the estimate that the missing values took away.
        method: the method behind `estimate`.
        results: each imputation's own result, by its label.
        notes: all that you should know before you trust the number.
    """

    __module__ = "padjax"

    def __init__(self, results: dict[Hashable, Result]) -> None:
        each = list(results.values())
        self.results, modifiers = results, _pooled_coefficients(each)
        Average.__init__(self, each[0]._study, _pooled_uncertainty(each), modifiers)
        _Imputed.__init__(self, results, {None: self._chosen} | (modifiers.vector.estimates if modifiers else {}))
        self.missing_information: float = self._poolings[None].missing_information

    def _headline(self) -> EstimateVector:
        return pool([result._headline() for result in self.results.values()])

    @functools.cached_property
    def _curves(self) -> PooledCurves:
        return PooledCurves([result._curves for result in self.results.values()])

    def to_dict(self) -> dict[str, Any]:
        each = [one["follow_up"] for one in self._records.values()]
        own = {"follow_up": each[0] and pooled_follow_up(each)}
        return record.to_json(self._imputed_record("padjax.pooled") | self._answer_record() | own)

    def _view(self, with_curves: bool = True, simultaneous: bool = False) -> View:
        has_curves = with_curves and self._study.times is not None
        return View(self.to_dict(), curves=self._curve_rows(simultaneous) if has_curves else None)

    def plot(self, kind: str = "imputations", *, simultaneous: bool = False) -> "Figure":
        """A matplotlib figure: "imputations", "estimates" by method and, if it has them, "coefficients" or "curves".

        With `simultaneous`, "curves" has bands that cover at all times at once.
        """
        has = {"coefficients": self._coefficients is not None, "curves": self._study.times is not None}
        advice = "Each imputation's own result, in `results`, has more."
        check_plot(kind, ["imputations", "estimates", *filter(has.get, has)], advice)
        check_band(kind, simultaneous)
        return draw(self._view(kind == "curves", simultaneous), kind)


class PooledRegression(_Imputed, Regressed):
    """What `pool` returns for a regression. Print it for a summary.

    Attributes:
        missing_information: for each term, the fraction of the information that the missing values took away.
        method: the method behind `coefficients()`.
        results: each imputation's own `Regression`, by its label.
        notes: all that you should know before you trust the numbers.
    """

    __module__ = "padjax"

    def __init__(self, results: dict[Hashable, Regression]) -> None:
        self.results, each = results, list(results.values())
        Regressed.__init__(self, each[0]._study, _pooled_coefficients(each))
        _Imputed.__init__(self, results, self._found().vector.estimates)
        shares = {term: pooling.missing_information for term, pooling in self._poolings.items()}
        self.missing_information: pd.Series = pd.Series(shares, name="missing_information").rename_axis("term")

    def to_dict(self) -> dict[str, Any]:
        own = {"missing_information": self.missing_information.max()}
        return record.to_json(self._imputed_record("padjax.pooled_regression") | self._answer_record() | own)

    def plot(self) -> "Figure":
        """A matplotlib figure of each pooled coefficient by each method."""
        return draw(self._view(), "coefficients")


class PooledSubgroups(BySubgroup[Any]):
    """What `pool` returns for subgroups: a pooled result for each level, and a test that they are equal.

    The test is Li, Raghunathan and Rubin's D1, and the rows in `table()` are the imputations' mean.

    Attributes:
        results: each imputation's own `Subgroups`, by its label.
        notes: those that concern all the subgroups. Each pooled result has its own as well.
    """

    __module__, _format = "padjax", "padjax.pooled_subgroups"

    def __init__(self, results: dict[Hashable, Subgroups]) -> None:
        self.results, first = results, next(iter(results.values()))
        kind: Any = PooledRegression if first._have_terms else Pooled
        kind = first._first._pooled if isinstance(first._first, Composed) else kind
        levels = {level: kind({label: one[level] for label, one in results.items()}) for level in first}
        super().__init__(first._by, levels)

    def _averages_test(self) -> WaldTest | None:
        first, *others = self
        gaps = [
            one._compared[0].contrasts({level: (level, first) for level in others}) for one in self.results.values()
        ]
        # Welch's allowance for few units is two thirds of Hotelling's.
        return pool(gaps).pooled_test([one._test for one in self.results.values()], widening=2 / 3)


def pooled_estimates(results: dict[Hashable, Estimates]) -> Estimates:
    notes = [note for result in results.values() for note in result._inherited]
    return Estimates(pool([result._vector() for result in results.values()]), notes)
