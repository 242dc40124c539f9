"""The result of one analysis."""

import functools
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

from padjax._analysis.diagnostics import e_values, weighting
from padjax._analysis.diagnostics.curves import Curves
from padjax._analysis.diagnostics.findings import result_notes
from padjax._analysis.diagnostics.fragility import Analysed
from padjax._analysis.diagnostics.sensitivity import Bounds, why_no_bounds
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.joining import joinable_average, joinable_coefficients
from padjax._analysis.estimands.modifiers import profiles
from padjax._analysis.estimands.uncertainty import Uncertainty
from padjax._errors import EstimationError
from padjax._inference.estimates import EstimateVector, stack
from padjax._report.view import Contours, View
from padjax._results import record
from padjax._results.answers import Average
from padjax._results.base import check_band, check_plot, draw
from padjax._results.diagnosed import Diagnosed
from padjax._results.sensitivity import Sensitivity, analyse, contours, with_e_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = ("estimates", "balance", "overlap", "weights", "sensitivity", "curves")


class Result(Average, Diagnosed):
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

    __module__, _format = "padjax", "padjax.result"

    def __init__(self, fitted: Fitted, uncertainty: Uncertainty, modifiers: Coefficients | None = None) -> None:
        Average.__init__(self, fitted.study, uncertainty, modifiers)
        Diagnosed.__init__(self, fitted)
        self.notes = result_notes(fitted, self._groups, uncertainty.estimates, modifiers)

    def _joinable(self) -> EstimateVector:
        return joinable_average(self._study, self._uncertainty.vector, lambda: self._fitted)

    def _headline(self) -> EstimateVector:
        return self._joinable().mapped({self._study.question.estimand: self._entry})

    def _vector(self) -> EstimateVector:
        more = (
            [joinable_coefficients(self._study, self._coefficients, lambda: self._fitted)] if self._coefficients else []
        )
        return stack([self._joinable(), *more]).mapped(self._terms)

    def _tables(self, term: str | None) -> Sequence[Analysed]:
        return [Analysed(self._fitted, self._chosen)]

    @functools.cached_property
    def _curves(self) -> Curves:
        return Curves(self._fitted, self._uncertainty, weighting.study_weights(self._fitted, self._groups))

    @functools.cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._fitted, self._chosen.interval)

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
        """Bounds on the estimate if a confounder is missing, the robustness value, and for a ratio the E-value.

        Args:
            cf_y: the share of the outcome's residual variance that the confounder explains; 0.03 by default.
            cf_d: the share of the true weights' mean square that it accounts for; 0.03 by default.
            rho: how well those two errors line up, from 0 to the worst case, 1.
            benchmark: a covariate, or several, whose own strength sets `cf_y` and `cf_d`.
            strength: how many times as strong as the benchmark the confounder is.
            null: the value that the robustness value and the E-value aim at; no effect by default.
        """
        has_e_values = e_values.applies(self._fitted)
        asks_for_bounds = any(given is not None for given in (cf_y, cf_d, benchmark)) or (rho, strength) != (1, 1)
        if has_e_values and why_no_bounds(self._study) and not asks_for_bounds:
            return with_e_values(None, self._fitted, self._chosen, null)
        found = analyse(self._bounds, cf_y, cf_d, rho, benchmark, strength, null)
        return with_e_values(found, self._fitted, self._chosen, null) if has_e_values else found

    def to_dict(self) -> dict[str, Any]:
        own: dict[str, Any] = {"failed": self._chosen.failed, "notes": self.notes}
        if self._coefficients is not None:
            own["profiles"] = [
                profile._asdict() | {"points": [point._asdict() for point in profile.points]}
                for profile in profiles(self._study, self._coefficients)
            ]
        return record.to_json(self._fit_record | self._answer_record() | own)

    def _contours(self) -> Contours | str:
        if not self._study.plan.is_modelled:
            return "No outcome is missing, so a hidden confounder cannot move the estimate."
        try:
            found = self.sensitivity()
            return " ".join(str(found).split()) if found.bounds is None else contours(self._bounds, found)
        except EstimationError as error:
            return f"Sensitivity could not be computed. {error}"

    def _view(self, kinds: Sequence[str] = _PLOTS, simultaneous: bool = False) -> View:
        view = self._weights_view(self.to_dict(), kinds)
        if "curves" in kinds and (self._study.times is not None or len(kinds) == 1):
            view = view._replace(curves=self._curve_rows(simultaneous))
        return view._replace(sensitivity=self._contours()) if "sensitivity" in kinds else view

    def plot(self, kind: str | None = None, *, simultaneous: bool = False) -> "Figure":
        """A matplotlib figure: "estimates", "balance", "overlap", "weights", "sensitivity", "curves" or "modifiers".

        By default it is an overview of them. With `simultaneous`, "curves" has bands that cover at all times at once.
        """
        check_band(kind, simultaneous)
        if kind is None:
            return draw(self._view(), "overview")
        check_plot(kind, [*_PLOTS, "modifiers"])
        if kind == "modifiers":
            self._found()  # which says so if there are none
        return draw(self._view([kind], simultaneous), kind)
