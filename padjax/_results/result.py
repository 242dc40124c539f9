"""The result of one analysis."""

import functools
import math
import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics import findings, study_findings, weighting
from padjax._analysis.diagnostics.balance import balance_table
from padjax._analysis.diagnostics.curves import Curves
from padjax._analysis.diagnostics.overlap import overlap_ratio
from padjax._analysis.diagnostics.sensitivity import Bounds
from padjax._analysis.estimands.allowance import shares_by_entry
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.uncertainty import Uncertainty
from padjax._analysis.fitting.learning import terms_table
from padjax._errors import EstimationError, InputError
from padjax._report.view import Contours, CurveRows, View, WeightedRows
from padjax._results import coefficients, record
from padjax._results.sensitivity import Sensitivity, analyse, contours
from padjax._text import for_console, quote, suggest
from padjax._wording import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["estimate", "se", "ci_low", "ci_high"]
_PLOTS = ("estimates", "balance", "overlap", "weights", "sensitivity", "curves")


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
        df: the interval's degrees of freedom; infinite for a normal or percentile interval.
        method: the method behind `estimate`.
        ess: Kish's effective size of the group that is weighted to stand for another; with two, the smaller one's. It
            is that of the propensity weights, or of the sieve's final ones. `diagnostics()` has both sizes.
        notes: all that you should know before you trust the number.
    """

    __module__ = "padjax"

    def __init__(self, fitted: Fitted, uncertainty: Uncertainty, modifiers: Coefficients | None = None) -> None:
        self._modifiers = modifiers
        self._fitted, self._uncertainty, self._study = fitted, uncertainty, fitted.study
        self._groups = weighting.weighted_groups(fitted)
        self._interval = interval = uncertainty.spreads[fitted.chosen].interval
        self._failed = uncertainty.spreads[fitted.chosen].failed
        estimate, self.se, low, high = self._row(fitted.chosen)
        self.estimate: float = estimate
        self.ci: tuple[float, float] | None = None if interval is None else (low, high)
        self.p_value: float | None = None if interval is None else interval.p_value
        self.df: float | None = None if interval is None else interval.df
        self.method: str = fitted.study.method.name
        self.ess: float = min(group.ess for group in self._groups if group.is_transported)
        self._allowances = shares_by_entry(fitted, uncertainty)
        self.notes: list[str] = findings.result_notes(fitted, self._groups, uncertainty, self._allowances)
        if modifiers is not None:
            self.notes += coefficients.modifiers_notes(fitted, modifiers)

    def _row(self, entry: Entry) -> tuple[Any, Any, Any, Any]:
        def shown(value: float) -> float:
            return math.exp(min(value, 700)) if self._study.plan.is_logged and entry.kind != "arm" else value

        value, interval = shown(self._fitted.values[entry]), self._uncertainty.spreads[entry].interval
        if interval is None:
            return value, None, None, None
        return value, interval.se, shown(interval.low), shown(interval.high)

    def table(self) -> pd.DataFrame:
        """The chosen method beside `or`, `ps` and `dr`: estimate, se, ci_low and ci_high, indexed by method."""
        rows = {entry.label: self._row(entry) for entry in self._fitted.values if entry.kind == "method"}
        rows = {method: row for method, row in rows.items() if row[1] is not None or self.se is None}
        return estimates_frame(list(rows.values()), pd.Index(list(rows), name="method"))

    def arms(self) -> pd.DataFrame:
        """Each arm's adjusted mean in the population of interest, with the columns of `table`."""
        names = self._study.question.arms
        rows = [self._row(self._fitted.arm_entry(number)) for number in range(len(names))]
        arms = estimates_frame(rows, pd.Index(names, name="arm"))
        if self._study.question.target.published.exact_limit is not None:
            arms.iloc[1:, 2:] = arms.iloc[1:, 2:].clip(0, 1)
        return arms

    def coefficients(self) -> pd.DataFrame:
        """How the effect varies with its `modifiers`, with the columns of `table`. A ratio's are those of its log."""
        if self._modifiers is None:
            raise InputError("There are no coefficients, since there were no modifiers. Pass modifiers to `effect`.")
        terms = pd.Index(self._modifiers.predictors.names, name="term")
        return estimates_frame(coefficients.rows(self._modifiers, self.method), terms)

    def terms(self) -> pd.DataFrame:
        """The terms that the sieve learnt, as formula text: each one's importance, and the group that it acts in."""
        return terms_table(self._study, [leg.learnt for leg in self._fitted.legs])

    @functools.cached_property
    def _curves(self) -> Curves:
        return Curves(self._fitted, self._uncertainty, weighting.study_weights(self._fitted, self._groups))

    def curves(self, times: Sequence[float] | None = None) -> pd.DataFrame:
        """For a `Survival` outcome, each arm's adjusted curve at these times, or at round ones and the horizon.

        The curve is survival, or the cumulative incidence if the measure is "risk" or there is a cause. The columns
        are arm, time, those of `table`, at_risk (rows), effective_at_risk (Kish's size under `weights`) and the arm's
        median time, which is NaN if it is not reached. An arm has no rows past its follow-up.
        """
        return (self._curves.on_grid if times is None else self._curves.at(times)).copy()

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
        """Each weighted group's means, and their standardised gaps from the target's, before and after weighting."""
        return balance_table(self._fitted, self._groups)

    @functools.cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._fitted, self._interval)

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
        return dict(zip(COLUMNS, self._row(Entry("trial")), strict=True)) if self._study.plan.anchored else None

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON types, in a versioned format."""
        study, table = self._study, self._study.question.target.table
        sizes = np.bincount(study.rows.group).tolist() + ([] if table is None else [table.n])
        return record.to_json(
            {
                "format": "padjax.result",
                "format_version": record.FORMAT_VERSION,
                "function": study.question.function,
                "question": study_findings.describe(study),
                "outcome": study.question.outcome.label,
                "estimand": study.question.estimand,
                "scale": study.plan.scale,
                "method": self.method,
                "estimate": self.estimate,
                "se": self.se,
                "ci": self.ci,
                "level": float(study.options["level"]),
                "p_value": self.p_value,
                "p_value_is_bound": bool(self._interval and self._interval.p_is_bound),
                "df": self.df,
                "allowance_share": self._interval and self._allowances.get(self._fitted.chosen, 0.0),
                "ess": self.ess,
                "rows": dict(zip(study.question.groups, sizes, strict=True)),
                "failed": self._failed,
                "gates": [leg.answer.gate for leg in self._fitted.legs],
                "table": self.table(),
                "arms": self.arms(),
                "trial_effect": self._trial_effect(),
                "follow_up": study.times and study_findings.event_counts(study, study.times),
                "trimmed": study.question.trimmed and study.question.trimmed.record(study.question.groups),
                "diagnostics": self.diagnostics(),
                "terms": self.terms(),
                **(coefficients.modifiers_record(self._fitted, self._modifiers) if self._modifiers else {}),
                "assumptions": study_findings.assumptions(self._fitted),
                "notes": self.notes,
                "settings": record.settings(study),
                "versions": record.versions(),
            }
        )

    def _contours(self) -> Contours | str:
        if not self._study.plan.is_modelled:
            return "No outcome is missing, so a hidden confounder cannot move the estimate."
        try:
            return contours(self._bounds, self.sensitivity())
        except EstimationError as error:
            return f"Sensitivity could not be computed. {error}"

    def _weighted_rows(self, group: weighting.Weighted, with_overlap: bool) -> WeightedRows:
        if not (with_overlap and group.is_transported):
            return WeightedRows(group.name, group.final, group.final_ess, [])
        overlap, ratio = group.overlap, overlap_ratio(self._study, group)
        sides = [(overlap.source_name, ratio.logs.source, overlap.weights[overlap.source])]
        if self._study.question.target.table is None and overlap.target_name != overlap.source_name:
            sides.append((overlap.target_name, ratio.logs.target, overlap.weights[overlap.target]))
        return WeightedRows(group.name, group.final, group.final_ess, sides, ratio.model)

    def _view(self, kinds: Sequence[str] = _PLOTS) -> View:
        balance = self.balance() if "balance" in kinds else None
        groups = [self._weighted_rows(group, "overlap" in kinds) for group in self._groups]
        curves = None
        if "curves" in kinds and (self._study.times is not None or len(kinds) == 1):
            curves = CurveRows(self._curves.on_grid, self._curves.measure, self._curves.ticks, self._curves.steps())
        return View(self.to_dict(), groups, balance, self._contours() if "sensitivity" in kinds else "", curves)

    def plot(self, kind: str | None = None) -> "Figure":
        """A matplotlib figure: "estimates", "balance", "overlap", "weights", "sensitivity" or "curves".

        By default it is an overview of them.
        """
        from padjax._report import figures  # here, so that a result without a plot does not wait for matplotlib

        if isinstance(kind, str) and kind == "modifiers":
            self.coefficients()  # which says so if there are none
            return figures.plot(View(self.to_dict()), kind)
        if kind is None:
            return figures.plot(self._view(), "overview")
        if not (isinstance(kind, str) and kind in _PLOTS):
            raise InputError(f"There is no plot {quote(kind)}. {suggest(kind, [*_PLOTS, 'modifiers'])}")
        return figures.plot(self._view([kind]), kind)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file: the question, the answer, assumptions, plots, notes and settings."""
        from padjax._report import pages

        pages.write_page(path, self._view)

    def _repr_html_(self) -> str:
        from padjax._report import pages

        return pages.notebook_html(self.to_dict())

    def __repr__(self) -> str:
        return for_console(summary.describe(self.to_dict()))
