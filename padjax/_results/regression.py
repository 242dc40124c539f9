"""The result of a regression in another population."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from padjax._analysis.diagnostics.findings import regression_notes
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.uncertainty import Spread, Uncertainty
from padjax._errors import InputError
from padjax._report.view import View
from padjax._results import coefficients, record
from padjax._results.result import Result, estimates_frame
from padjax._text import for_console, quote, suggest
from padjax._wording import questions, summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = ("coefficients", "balance", "overlap", "weights")
_OF_THE_MEAN = (
    "estimand",
    "scale",
    "estimate",
    "se",
    "ci",
    "p_value",
    "p_value_is_bound",
    "df",
    "allowance_share",
    "arms",
    "trial_effect",
)


def _shared_spread(spreads: list[Spread]) -> Spread:
    """What holds for all of a method's coefficients: they fail together, and none has more degrees of freedom."""
    return max(spreads, key=lambda spread: spread.interval.df if spread.interval else 0.0)


def _of_the_mean(fitted: Fitted, found: Coefficients) -> Result:
    """The outcome's mean by the same models. The regression shares its weights, balance and notes."""
    spreads = dict.fromkeys(fitted.values, Spread())
    spreads |= {Entry("method", method): _shared_spread(own) for method, own in found.spreads.items()}
    legs = [dataclasses.replace(leg, reference=None, allowance=0.0) for leg in fitted.legs]
    return Result(dataclasses.replace(fitted, legs=legs), Uncertainty(spreads))


class Regression:
    """What `regression` returns. Print it for a summary.

    Attributes:
        method: the method behind `coefficients()`.
        ess: Kish's effective size of the weighted source.
        notes: all that you should know before you trust the numbers.
    """

    __module__ = "padjax"

    def __init__(self, fitted: Fitted, found: Coefficients) -> None:
        self._study, self._found, self._mean = fitted.study, found, _of_the_mean(fitted, found)
        self._terms = pd.Index(found.predictors.names, name="term")
        self.method: str = self._mean.method
        self.ess: float = self._mean.ess
        self.notes: list[str] = regression_notes(fitted, self._mean._groups, found)

    def coefficients(self) -> pd.DataFrame:
        """Each term's estimate, se, ci_low and ci_high, on the link's scale."""
        return estimates_frame(coefficients.rows(self._found, self.method), self._terms)

    def covariance(self) -> pd.DataFrame:
        """The coefficients' covariance matrix, for contrasts and joint tests."""
        if self._found.covariance is None:
            raise InputError("There is no covariance with inference 'none'. Choose another.")
        return pd.DataFrame(self._found.covariance, self._terms, self._terms, copy=True)

    def table(self) -> pd.DataFrame:
        """The chosen method's coefficients beside those of `or`, `ps` and `dr`, indexed by method and term."""
        has_errors = self._found.covariance is not None
        methods = [name for name, own in self._found.spreads.items() if not has_errors or own[0].interval]
        rows = [row for method in methods for row in coefficients.rows(self._found, method)]
        return estimates_frame(rows, pd.MultiIndex.from_product([methods, self._terms], names=["method", "term"]))

    def terms(self) -> pd.DataFrame:
        """The terms that the sieve learnt for the outcome model, as in a `Result`."""
        return self._mean.terms()

    @property
    def weights(self) -> pd.Series:
        """The source's weights for the outcome's mean, as `transport` gives them. PAD has others for each slope."""
        return self._mean.weights

    def diagnostics(self) -> pd.DataFrame:
        """Of those weights: rows, ess, the heaviest row's share, and the share of rows below 0."""
        return self._mean.diagnostics()

    def balance(self) -> pd.DataFrame:
        """Standardised mean differences `before` and `after` those weights, for each covariate and basis term."""
        return self._mean.balance()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON types, in a versioned format."""
        shared = {key: value for key, value in self._mean.to_dict().items() if key not in _OF_THE_MEAN}
        given = self._study.options["family"]
        family = given if isinstance(given, str) else None
        own = {
            "format": "padjax.regression",
            "function": "regression",
            "question": questions.regression(shared["outcome"], shared["settings"]["predictors"], family),
            "family": family,
            "gates": self._found.gates,
            "table": self.table(),
            "notes": self.notes,
        }
        return record.to_json(shared | own | coefficients.record(self._found, self.method))

    def _view(self) -> View:
        return self._mean._view(["balance", "overlap"])._replace(record=self.to_dict())

    def plot(self, kind: str | None = None) -> "Figure":
        """A matplotlib figure: "coefficients" (the default), "balance", "overlap" or "weights"."""
        from padjax._report import figures  # here, so that a result without a plot does not wait for matplotlib

        if not (kind is None or (isinstance(kind, str) and kind in _PLOTS)):
            raise InputError(f"There is no plot {quote(kind)}. {suggest(kind, _PLOTS)}")
        if kind in (None, "coefficients"):
            return figures.plot(View(self.to_dict()), "coefficients")
        return self._mean.plot(kind)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file: the coefficients, assumptions, plots, notes and settings."""
        from padjax._report import pages

        pages.write_page(path, self._view)

    def _repr_html_(self) -> str:
        from padjax._report import pages

        return pages.notebook_html(self.to_dict())

    def __repr__(self) -> str:
        return for_console(summary.describe(self.to_dict()))
