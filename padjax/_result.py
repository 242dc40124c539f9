"""The result of one analysis."""

import functools
import math
import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from padjax._analysis import record, summary, weighting
from padjax._analysis.fitting import Fitted
from padjax._analysis.notes import result_notes
from padjax._analysis.sensitivity import Bounds, Sensitivity, analyse
from padjax._analysis.uncertainty import Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["estimate", "se", "ci_low", "ci_high"]


def estimates_frame(rows: Sequence[Sequence[float | None]], index: pd.Index) -> pd.DataFrame:
    """Without inference the last three columns are empty: NA, since NaN would suggest a failure."""
    frame = pd.DataFrame(rows, index=index, columns=COLUMNS)
    return frame.astype({name: "Float64" if frame[name].isna().any() else float for name in COLUMNS})


class Result:
    """What `effect`, `transport` and `mean` return. Print it for a summary.

    Attributes:
        estimate: the estimate. A ratio is given as the ratio itself.
        se: its standard error; for a ratio, that of its log. None with `inference="none"`, as are the next three.
        ci: the (low, high) interval.
        p_value: two-sided, against 0, or against 1 for a ratio.
        df: the interval's degrees of freedom; infinite unless it is the jackknife's.
        method: the method behind `estimate`.
        ess: Kish's effective size of the weighted group; with two such groups, the smaller one's.
        notes: all that you should know before you trust the number.
    """

    __module__ = "padjax"

    def __init__(self, fitted: Fitted, uncertainty: Uncertainty) -> None:
        self._fitted, self._uncertainty, self._study = fitted, uncertainty, fitted.study
        self._groups = weighting.weighted_groups(fitted)
        interval = uncertainty.intervals[0]
        estimate, self.se, low, high = self._row(0)
        self.estimate: float = estimate
        self.ci: tuple[float, float] | None = None if interval is None else (low, high)
        self.p_value: float | None = None if interval is None else interval.p_value
        self.df: float | None = None if interval is None else interval.df
        self.method: str = fitted.estimand.methods[0]
        self.ess: float = min(group.ess for group in self._groups)
        self.notes: list[str] = result_notes(fitted, self._groups, uncertainty)

    def _row(self, at: int, contrast: bool = True) -> tuple[Any, Any, Any, Any]:
        def shown(value: float) -> float:
            logged = contrast and self._study.plan.scale != "difference"
            return math.exp(min(value, 700)) if logged else float(value)

        value, interval = shown(self._fitted.values[at]), self._uncertainty.intervals[at]
        if interval is None:
            return value, None, None, None
        return value, interval.se, shown(interval.low), shown(interval.high)

    def table(self) -> pd.DataFrame:
        """The chosen method beside `or`, `ps` and `dr`: estimate, se, ci_low and ci_high, indexed by method."""
        rows = {method: self._row(at) for at, method in enumerate(self._fitted.estimand.methods)}
        rows = {method: row for method, row in rows.items() if row[1] is not None or self.se is None}
        return estimates_frame(list(rows.values()), pd.Index(list(rows), name="method"))

    def arms(self) -> pd.DataFrame:
        """Each arm's adjusted mean in the population of interest, with the columns of `table`."""
        names = self._study.question.arms
        first = len(self._fitted.estimand.methods) if len(names) > 1 else 0
        rows = [self._row(first + at, contrast=False) for at in range(len(names))]
        return estimates_frame(rows, pd.Index(names, name="arm"))

    @functools.cached_property
    def weights(self) -> pd.Series:
        """The final row weights on the input's index, with sampling weights scaled to mean 1. PAD's can be negative."""
        return weighting.row_weights(self._fitted, self._groups)

    def diagnostics(self) -> pd.DataFrame:
        """For each weighted group: rows, ess, the heaviest row's share of the weight, and the share of rows below 0."""
        return weighting.diagnostics_table(self._groups)

    def balance(self) -> pd.DataFrame:
        """Standardised mean differences `before` and `after` weighting, for each covariate and basis term."""
        return weighting.balance_table(self._fitted, self._groups)

    @functools.cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._fitted, self._uncertainty.intervals[0])

    def sensitivity(
        self,
        cf_y: float | None = None,
        cf_d: float | None = None,
        *,
        rho: float = 1.0,
        benchmark: Hashable | list[Hashable] = None,
        strength: float = 1.0,
        null: float | None = None,
    ) -> Sensitivity:
        """Bounds on the estimate if a confounder is missing, and the robustness value.

        Args:
            cf_y: the share of the outcome's residual variance that the confounder explains; 0.03 by default.
            cf_d: the share of the true weights' mean square that it accounts for; 0.03 by default.
            rho: how well those two errors line up, from 0 to the worst case, 1.
            benchmark: a covariate, or several, whose own strength sets `cf_y` and `cf_d`.
            strength: how many times as strong as the benchmark the confounder is.
            null: the value that the robustness value aims at; no effect by default.
        """
        return analyse(self._bounds, cf_y, cf_d, rho, benchmark, strength, null)

    def _trial_effect(self) -> dict[str, Any] | None:
        """In an anchored comparison, the source trial's own effect in the target."""
        return dict(zip(COLUMNS, self._row(-1), strict=True)) if self._study.plan.anchored else None

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON types, in a versioned format."""
        study = self._study
        return record.to_json(
            {
                "format": "padjax.result",
                "format_version": record.FORMAT_VERSION,
                "function": study.question.function,
                "question": study.question.text,
                "estimand": study.question.estimand,
                "scale": study.plan.scale,
                "method": self.method,
                "estimate": self.estimate,
                "se": self.se,
                "ci": self.ci,
                "level": float(study.options.level),
                "p_value": self.p_value,
                "df": self.df,
                "ess": self.ess,
                "rows": summary.group_sizes(study),
                "failed": self._uncertainty.failed,
                "gates": [leg.gate.item() for leg in self._fitted.legs],
                "table": self.table(),
                "arms": self.arms(),
                "trial_effect": self._trial_effect(),
                "diagnostics": self.diagnostics(),
                "notes": self.notes,
                "settings": record.settings(study),
                "versions": record.versions(),
            }
        )

    def plot(self, kind: str | None = None) -> "Figure":
        """A matplotlib figure: "estimates", "balance", "overlap", "weights" or "sensitivity"; by default all five."""
        from padjax._report import plot

        return plot(self, kind)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file: the question, the answer, assumptions, plots, notes and settings."""
        from padjax._report import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        from padjax._report import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        return summary.describe(self.to_dict())
