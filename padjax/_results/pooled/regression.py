"""A pooled regression."""

import os
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import pandas as pd

from padjax._analysis.diagnostics.findings import pooled_notes
from padjax._report.view import View
from padjax._results import record
from padjax._results.pooled import parts
from padjax._results.regression import Regression
from padjax._text import for_console
from padjax._wording import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PooledRegression:
    """What `pool` returns for a regression. Print it for a summary.

    Attributes:
        missing_information: for each term, the fraction of the information that the missing values took away.
        method: the method behind `coefficients()`.
        results: each imputation's own `Regression`, by its label.
        notes: all that you should know before you trust the numbers.
    """

    __module__ = "padjax"

    def __init__(self, results: dict[Hashable, Regression]) -> None:
        self.results, first = results, next(iter(results.values()))
        self._records = {label: result.to_dict() for label, result in results.items()}
        self.method: str = first.method
        self._level = float(first._study.options["level"])
        self._terms = parts.PooledTerms([result._found for result in results.values()], self.method, self._level)
        self.missing_information: pd.Series = pd.DataFrame(self._terms.rows()).set_index("term")["missing_information"]
        self.notes: list[str] = pooled_notes(self._terms.combined(self.method), self._records)

    def coefficients(self) -> pd.DataFrame:
        """Each term's estimate, se, ci_low and ci_high, on the link's scale."""
        return parts.frame(self._terms.rows(), "term")

    def covariance(self) -> pd.DataFrame:
        """The coefficients' covariance matrix, within and between the imputations together."""
        terms = pd.Index(self._terms.names, name="term")
        return pd.DataFrame(self._terms.covariance(), terms, terms)

    def table(self) -> pd.DataFrame:
        """The coefficients by each method that has them in every imputation, indexed by method and term."""
        rows = [
            {"method": method, "term": term, **parts.row(combined, self._level)}
            for method in parts.common_methods(self._records)
            for term, combined in self._terms.combined(method).items()
        ]
        return parts.frame(rows, "method", "term")

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON types, in a versioned format. It holds each imputation's `to_dict()` too."""
        own = {
            "family": next(iter(self._records.values()))["family"],
            "missing_information": self.missing_information.max(),
            "coefficients": self._terms.rows(),
            "covariance": self._terms.covariance(),
            "table": self.table(),
            "notes": self.notes,
        }
        return record.to_json(parts.shared_record(self._records, "padjax.pooled_regression") | own)

    def plot(self) -> "Figure":
        """A matplotlib figure of each pooled coefficient by each method."""
        from padjax._report import figures

        return figures.plot(View(self.to_dict()), "coefficients")

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file: the coefficients, assumptions, notes and settings."""
        from padjax._report import pages

        pages.write_page(path, lambda: View(self.to_dict()))

    def _repr_html_(self) -> str:
        from padjax._report import pages

        return pages.notebook_html(self.to_dict())

    def __repr__(self) -> str:
        return for_console(summary.describe(self.to_dict()))
