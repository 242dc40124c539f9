"""The result of a regression in another population."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from padjax._analysis.diagnostics.findings import regression_notes
from padjax._analysis.diagnostics.fragility import Analysed
from padjax._analysis.diagnostics.statement import describe_regression
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.joining import joinable_coefficients
from padjax._analysis.planning.predictors import INTERCEPT
from padjax._inference.estimates import EstimateVector
from padjax._report.view import View
from padjax._results import record
from padjax._results.answers import Regressed
from padjax._results.base import check_plot, draw
from padjax._results.diagnosed import Diagnosed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = ("coefficients", "balance", "overlap", "weights")


class Regression(Regressed, Diagnosed):
    """What `regression` returns. Print it for a summary.

    Its `weights`, `balance()` and `diagnostics()` are those of the outcome's mean. PAD has others for each slope.

    Attributes:
        method: the method behind `coefficients()`.
        ess: Kish's effective size of the weighted source.
        notes: all that you should know before you trust the numbers.
    """

    __module__, _format = "padjax", "padjax.regression"

    def __init__(self, fitted: Fitted, found: Coefficients) -> None:
        Regressed.__init__(self, fitted.study, found)
        Diagnosed.__init__(self, fitted)
        self.notes = regression_notes(fitted, self._groups, found)

    def _vector(self) -> EstimateVector:
        return joinable_coefficients(self._study, self._found(), lambda: self._fitted)

    def _tables(self, term: str | None) -> Sequence[Analysed]:
        return [Analysed(self._fitted, self._found().vector[term], self._found().predictors, term)]

    def to_dict(self) -> dict[str, Any]:
        shared, found = self._fit_record, self._found()
        own = {
            "question": describe_regression(shared["outcome"], shared["settings"]["predictors"], self._family),
            "failed": found.vector[INTERCEPT].failed,
            "gates": found.gates,
            "notes": self.notes,
        }
        return record.to_json(shared | self._answer_record() | own)

    def _view(self, kinds: Sequence[str] = _PLOTS) -> View:
        return self._weights_view(self.to_dict(), kinds)

    def plot(self, kind: str | None = None) -> "Figure":
        """A matplotlib figure: "coefficients" (the default), "balance", "overlap" or "weights"."""
        kind = "coefficients" if kind is None else kind
        check_plot(kind, _PLOTS)
        return draw(self._view([kind]), kind)
