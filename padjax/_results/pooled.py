"""What `pool` returns: the results of several imputations, combined by Rubin's rules."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.findings import pooled_follow_up, pooled_notes
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.uncertainty import Uncertainty
from padjax._inference.estimates import Estimated, pool, pool_each, pool_one
from padjax._inference.intervals import symmetric
from padjax._inference.wald import WaldTest
from padjax._report.view import CurveRows, View
from padjax._results import record
from padjax._results.answers import Answered, Average, Regressed
from padjax._results.base import check_plot, draw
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


class _Imputed:
    """What a pooled answer says of its imputations. Sizes and diagnostics are their means."""

    def __init__(self, results: Mapping[Hashable, Answered], estimates: dict[Any, Estimated]) -> None:
        """`estimates` are any coefficients by their terms, and any single estimate under None."""
        self._records = {label: result.to_dict() for label, result in results.items()}
        self._rows = float(np.mean([result._rows for result in results.values()]))
        self._poolings = {label: one.pooling for label, one in estimates.items() if one.pooling}
        self.notes: list[str] = pooled_notes(self._poolings, self._records)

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


class Pooled(Average, _Imputed):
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
        self.results, self._first, modifiers = results, each[0], _pooled_coefficients(each)
        Average.__init__(self, self._first._study, _pooled_uncertainty(each), modifiers)
        _Imputed.__init__(self, results, {None: self._chosen} | (modifiers.vector.estimates if modifiers else {}))
        self.missing_information: float = self._poolings[None].missing_information

    def _arm_dfs(self, name: str) -> list[float]:
        """As for its band in each imputation: an arm's degrees of freedom at the horizon serve its whole curve."""
        names = self._study.question.arms
        if name not in names:
            return [math.inf] * len(self.results)
        entry = self._first._fitted.arm_entry(names.index(name))
        intervals = (result._uncertainty.estimates[entry].interval for result in self.results.values())
        return [interval.df for interval in intervals if interval]

    def curves(self, times: Sequence[float] | None = None) -> pd.DataFrame:
        """For a `Survival` outcome, the curves pooled at each time that every imputation reaches.

        The columns are those of `Result.curves`. The numbers at risk and the medians are the imputations' means.
        """
        times, level = self._first._curves.grid.tolist() if times is None else times, self._uncertainty.vector.level
        each, rows = pd.concat([result.curves(times) for result in self.results.values()]), []
        for (arm, time), own in each.groupby(["arm", "time"], sort=False):
            if len(own) == len(self.results):
                spreads = zip(own["estimate"], own["se"], self._arm_dfs(arm), strict=True)
                row = pool_one([Estimated(v, symmetric(v, se, level, df)) for v, se, df in spreads], level).row()
                band = {side: np.clip(row[side], 0, 1) for side in ("ci_low", "ci_high")}
                means = own[["effective_at_risk", "median"]].mean(skipna=False)
                rows.append({"arm": arm, "time": time, **row, **band, "at_risk": round(own["at_risk"].mean()), **means})
        return pd.DataFrame(rows, columns=each.columns)

    def to_dict(self) -> dict[str, Any]:
        each = [one["follow_up"] for one in self._records.values()]
        own = {"follow_up": each[0] and pooled_follow_up(each)}
        return record.to_json(self._imputed_record("padjax.pooled") | self._answer_record() | own)

    def _view(self, with_curves: bool = True) -> View:
        if self._study.times is None or not with_curves:
            return View(self.to_dict())
        own = self._first._curves
        return View(self.to_dict(), curves=CurveRows(self.curves(), own.measure, own.ticks, {}))

    def plot(self, kind: str = "imputations") -> "Figure":
        """A matplotlib figure: "imputations", "estimates" by method and, if it has them, "coefficients" or "curves"."""
        has = {"coefficients": self._coefficients is not None, "curves": self._study.times is not None}
        advice = "Each imputation's own result, in `results`, has more."
        check_plot(kind, ["imputations", "estimates", *filter(has.get, has)], advice)
        return draw(self._view(kind == "curves"), kind)


class PooledRegression(Regressed, _Imputed):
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


class PooledSubgroups(BySubgroup[Pooled]):
    """What `pool` returns for subgroups: a `Pooled` for each level, and a test that their effects are equal.

    The test is Li, Raghunathan and Rubin's D1, and the rows in `table()` are the imputations' mean.

    Attributes:
        results: each imputation's own `Subgroups`, by its label.
        notes: those that concern all the subgroups. Each pooled result has its own as well.
    """

    __module__, _format = "padjax", "padjax.pooled_subgroups"

    def __init__(self, results: dict[Hashable, Subgroups]) -> None:
        self.results, first = results, next(iter(results.values()))
        levels = {level: Pooled({label: one[level] for label, one in results.items()}) for level in first}
        super().__init__(first._by, levels)

    @functools.cached_property
    def _test(self) -> WaldTest | None:
        first, *others = self
        gaps = [
            one._compared[0].contrasts({level: (level, first) for level in others}) for one in self.results.values()
        ]
        # Welch's allowance for few units is two thirds of Hotelling's.
        return pool(gaps).pooled_test([one._test for one in self.results.values()], widening=2 / 3)
