"""A pooled mean or effect."""

import math
import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.findings import pooled_follow_up, pooled_notes
from padjax._analysis.estimands.estimand import Entry
from padjax._errors import InputError
from padjax._inference import rubin
from padjax._report.view import CurveRows, View
from padjax._results import record
from padjax._results.pooled import parts
from padjax._results.result import Result
from padjax._text import for_console
from padjax._wording import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Pooled:
    """What `pool` returns for a mean or an effect. Print it for a summary.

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
        self.results, self._first = results, next(iter(results.values()))
        self._records = {label: result.to_dict() for label, result in results.items()}
        self._plan, self._level = self._first._study.plan, float(self._first._study.options["level"])
        self.method: str = self._first.method
        combined = self._combine(self._first._fitted.chosen)
        self._headline = headline = parts.full_row(combined, self._level, self._plan.is_logged)
        self.estimate: float = headline["estimate"]
        self.se: float = headline["se"]
        self.ci: tuple[float, float] = headline["ci_low"], headline["ci_high"]
        self.p_value: float = headline["p_value"]
        self.df: float = headline["df"]
        self.missing_information: float = headline["missing_information"]
        modifiers = [result._modifiers for result in results.values() if result._modifiers]
        self._terms = parts.PooledTerms(modifiers, self.method, self._level) if modifiers else None
        coefficients = self._terms.combined(self.method) if self._terms else {}
        self.notes: list[str] = pooled_notes({None: combined} | coefficients, self._records)

    def _combine(self, entry: Entry) -> rubin.Combined:
        each = self.results.values()
        return parts.combine((one._fitted.values[entry], one._uncertainty.spreads[entry]) for one in each)

    def _row(self, entry: Entry) -> parts.Row:
        return parts.row(self._combine(entry), self._level, self._plan.is_logged and entry.kind != "arm")

    def table(self) -> pd.DataFrame:
        """Each method that has an estimate in every imputation: estimate, se, ci_low and ci_high, indexed by method."""
        methods = parts.common_methods(self._records)
        return parts.frame([{"method": method, **self._row(Entry("method", method))} for method in methods], "method")

    def arms(self) -> pd.DataFrame:
        """Each arm's adjusted mean in the population of interest, with the columns of `table`."""
        rows = self._first.arms().reset_index().to_dict("records")
        for number, row in enumerate(rows):
            # A published figure owes nothing to the imputations, and keeps the interval that it came with.
            if self._plan.arms[number].kind != "published":
                row |= self._row(self._first._fitted.arm_entry(number))
        return parts.frame(rows, "arm")

    def coefficients(self) -> pd.DataFrame:
        """How the effect varies with its `modifiers`, with the columns of `table`. A ratio's are those of its log."""
        if self._terms is None:
            raise InputError("There are no coefficients, since there were no modifiers. Pass modifiers to `effect`.")
        return parts.frame(self._terms.rows(), "term")

    def _arm_dfs(self, name: str) -> list[float]:
        """As for its band in each imputation: an arm's degrees of freedom at the horizon serve its whole curve."""
        names = self._first._study.question.arms
        if name not in names:
            return [math.inf]
        entry = self._first._fitted.arm_entry(names.index(name))
        intervals = (result._uncertainty.spreads[entry].interval for result in self.results.values())
        return [interval.df for interval in intervals if interval]

    def curves(self, times: Sequence[float] | None = None) -> pd.DataFrame:
        """For a `Survival` outcome, the curves pooled at each time that every imputation reaches.

        The columns are those of `Result.curves`. The numbers at risk and the medians are the imputations' means.
        """
        times = self._first._curves.grid.tolist() if times is None else times
        each, rows = pd.concat([result.curves(times) for result in self.results.values()]), []
        for (arm, time), own in each.groupby(["arm", "time"], sort=False):
            if len(own) == len(self.results):
                row = parts.row(rubin.combine(own["estimate"], own["se"], self._arm_dfs(arm)), self._level)
                band = {side: np.clip(row[side], 0, 1) for side in ("ci_low", "ci_high")}
                means = own[["effective_at_risk", "median"]].mean(skipna=False)
                rows.append({"arm": arm, "time": time, **row, **band, "at_risk": round(own["at_risk"].mean()), **means})
        return pd.DataFrame(rows, columns=each.columns)

    def _modifiers_record(self) -> dict[str, Any]:
        if self._terms is None:
            return {}
        test = self._terms.slopes_test([one["heterogeneity"] for one in self._records.values()])
        coefficients = {"coefficients": self._terms.rows(), "covariance": self._terms.covariance()}
        return coefficients | {"heterogeneity": test and test._asdict()}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON types, in a versioned format. It holds each imputation's `to_dict()` too."""
        each = list(self._records.values())
        own = {
            "estimand": each[0]["estimand"],
            "scale": self._plan.scale,
            "ci": self.ci,
            **{key: value for key, value in self._headline.items() if key not in ("ci_low", "ci_high")},
            "table": self.table(),
            "arms": self.arms(),
            "trial_effect": self._row(Entry("trial")) if self._plan.anchored else None,
            "follow_up": each[0]["follow_up"] and pooled_follow_up([one["follow_up"] for one in each]),
            "notes": self.notes,
        }
        return record.to_json(parts.shared_record(self._records, "padjax.pooled") | own | self._modifiers_record())

    def _view(self, with_curves: bool = True) -> View:
        if self._first._study.times is None or not with_curves:
            return View(self.to_dict())
        own = self._first._curves
        return View(self.to_dict(), curves=CurveRows(self.curves(), own.measure, own.ticks, {}))

    def plot(self, kind: str = "imputations") -> "Figure":
        """A matplotlib figure: "imputations", "estimates" by method and, if it has them, "coefficients" or "curves"."""
        from padjax._report import figures

        has = {"coefficients": self._terms is not None, "curves": self._first._study.times is not None}
        parts.check_plot(kind, ["imputations", "estimates", *filter(has.get, has)])
        return figures.plot(self._view(kind == "curves"), kind)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file: the question, the answer, each imputation's estimate, and the notes."""
        from padjax._report import pages

        pages.write_page(path, self._view)

    def _repr_html_(self) -> str:
        from padjax._report import pages

        return pages.notebook_html(self.to_dict())

    def __repr__(self) -> str:
        return for_console(summary.describe(self.to_dict()))
