"""The two kinds of answer, an average and a regression. Each is the same from one table as when it is pooled."""

import abc
from collections.abc import Sequence
from typing import Any

import pandas as pd

from padjax._analysis.diagnostics.bands import Banded
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.modifiers import joint_test
from padjax._analysis.estimands.uncertainty import Uncertainty
from padjax._analysis.planning.study import Study
from padjax._errors import InputError
from padjax._inference.estimates import Estimated
from padjax._report.view import CurveRows, View
from padjax._results import record
from padjax._results.base import Explained, estimates_frame, headline_figures
from padjax._results.estimates import Combinable, Estimates
from padjax._results.fragility import Fragility
from padjax._results.leaving_out import LeavesOut


class Answered(Combinable, Explained, LeavesOut):
    """The answer to one question."""

    def __init__(self, study: Study, coefficients: Coefficients | None) -> None:
        self._study, self._coefficients = study, coefficients
        self._rows: float = len(study.rows)
        self.method: str = study.method.name

    def _page_view(self, may_search: bool = True) -> View:
        return self._view()._replace(left_out=self._left_out(may_search))

    def _found(self) -> Coefficients:
        if self._coefficients is None:
            raise InputError("There are no coefficients, since there were no modifiers. Pass modifiers to `effect`.")
        return self._coefficients

    def coefficients(self) -> pd.DataFrame:
        """Each term's estimate, se, ci_low and ci_high, of a regression or of how an effect varies with `modifiers`.

        They are on the link's scale, so a ratio's are those of its log.
        """
        terms = self._found().vector.estimates
        return estimates_frame(terms.values(), pd.Index(list(terms), name="term"))

    def _coefficients_record(self) -> dict[str, Any]:
        vector = self._found().vector
        rows = [{"term": term, **one.row(), **record.inference(one)} for term, one in vector.estimates.items()]
        return {"coefficients": rows, "covariance": vector.covariance if vector.parts else None}

    def _shown(self, estimates: dict[Any, Estimated]) -> dict[Any, Estimated]:
        """A method beside the chosen one is left out if too many of its replicates failed."""
        has_errors = self._study.options["inference"] != "none"
        return {label: one for label, one in estimates.items() if one.interval or not has_errors}


class Average(Answered):
    """A mean or an effect."""

    def __init__(self, study: Study, uncertainty: Uncertainty, modifiers: Coefficients | None) -> None:
        super().__init__(study, modifiers)
        self._uncertainty, self._entry = uncertainty, Entry("method", self.method)
        self._chosen = uncertainty.estimates[self._entry]
        self.estimate, self.se, self.ci, self.p_value, self.df = headline_figures(self._chosen)

    @property
    def _terms(self) -> dict[str, Any]:
        """Each of its own estimates' term, with its entry, or with its term among the modifiers' coefficients."""
        question, entries = self._study.question, self._uncertainty.vector.estimates
        names = {self._entry: question.estimand, Entry("trial"): "trial effect"}
        terms = {names.get(entry) or question.arms[int(entry.label)]: entry for entry in entries}
        modifiers = self._coefficients.vector.estimates if self._coefficients else ()
        return terms | {f"{term} (coefficient)" if term in terms else term: term for term in modifiers}

    @property
    def _estimates(self) -> dict[Any, Estimated]:
        known = self._uncertainty.estimates | (self._coefficients.vector.estimates if self._coefficients else {})
        return {term: known[label] for term, label in self._terms.items()}

    def table(self) -> pd.DataFrame:
        """The chosen method beside `or`, `ps` and `dr`: estimate, se, ci_low and ci_high, indexed by method."""
        shown = self._shown(self._uncertainty.estimates)
        methods = {entry.label: one for entry, one in shown.items() if entry.kind == "method"}
        return estimates_frame(methods.values(), pd.Index(list(methods), name="method"))

    def arms(self) -> pd.DataFrame:
        """Each arm's adjusted mean in the population of interest, with the columns of `table`."""
        arms = [one for entry, one in self._uncertainty.estimates.items() if entry.kind == "arm"] or [self._chosen]
        return estimates_frame(arms, pd.Index(self._study.question.arms, name="arm"))

    @property
    def _main(self) -> dict[str | None, Estimated]:
        return {None: self._chosen}

    def influence(self) -> pd.Series:
        """On the input's index: the estimate without each row, or without its whole cluster, less the estimate.

        The working models are refitted, with any learnt terms, gate and learners' predictions held fixed. It is 0 for a
        row that was not used, and NaN for one without which there is no estimate. A ratio's is a change in the ratio.
        """
        return self._influence().iloc[:, 0].rename("influence")

    def fragility(self, *, null: float | None = None) -> Fragility:
        """The fewest rows or clusters found whose removal changes the sign, or whether the interval excludes the null.

        Each set is confirmed by running the whole analysis without it, and the search takes up to 21 such runs.

        Args:
            null: the value that those conclusions are about; 0, or 1 for a ratio, by default.
        """
        return self._fragility(None, null)

    @property
    @abc.abstractmethod
    def _curves(self) -> Banded: ...

    def curves(self, times: Sequence[float] | None = None, *, simultaneous: bool = False) -> pd.DataFrame:
        """For a `Survival` outcome, each arm's adjusted curve at these times, or at round ones and the horizon.

        The curve is survival, or the cumulative incidence if the measure is "risk" or there is a cause. The columns
        are arm, time, those of `table`, at_risk (rows), effective_at_risk (Kish's size under `weights`) and the arm's
        median time, which is NaN if it is not reached. An arm has no rows past its follow-up. After `pool`, the last
        three are the imputations' means, and the times are those that all of them reach.

        Args:
            times: in the time's units.
            simultaneous: widen each arm's limits so that they cover its curve at all of these times at once.
        """
        return self._curves.table(times, simultaneous)

    def medians(self) -> pd.DataFrame:
        """For a `Survival` outcome, each arm's median time: estimate, ci_low and ci_high, indexed by arm.

        The limits are the first times at which those of the curve reach one half. Any that is not reached is NaN.
        """
        return self._curves.medians()

    def _curve_rows(self, simultaneous: bool = False) -> CurveRows:
        curves = self._curves
        return CurveRows(curves.table(None, simultaneous), curves.measure, curves.ticks, curves.steps(), simultaneous)

    def _answer_record(self) -> dict[str, Any]:
        trial = self._uncertainty.estimates.get(Entry("trial"))  # an anchored trial's own effect in the target
        own = {
            "estimand": self._study.question.estimand,
            "scale": self._study.plan.scale,
            "estimate": self.estimate,
            "se": self.se,
            "ci": self.ci,
            **record.inference(self._chosen),
            "table": self.table(),
            "arms": self.arms(),
            "trial_effect": trial and trial.row(),
        }
        if self._coefficients is None:
            return own
        test = joint_test(self._coefficients)
        return own | self._coefficients_record() | {"heterogeneity": test and test._asdict()}


class Regressed(Answered):
    """A regression."""

    @property
    def _estimates(self) -> dict[Any, Estimated]:
        return self._found().vector.estimates

    @property
    def _main(self) -> dict[str | None, Estimated]:
        return self._estimates

    def influence(self) -> pd.DataFrame:
        """On the input's index, with a column for each term: its change without each row or its cluster.

        See `Result.influence`.
        """
        return self._influence().rename_axis(columns="term")

    def fragility(self, term: str, *, null: float | None = None) -> Fragility:
        """`Result.fragility`, for the coefficient of this term."""
        return self._fragility(term, null)

    def covariance(self) -> pd.DataFrame:
        """The coefficients' covariance matrix, for contrasts and joint tests."""
        return Estimates(self._found().vector).covariance()

    def table(self) -> pd.DataFrame:
        """The chosen method's coefficients beside those of `or`, `ps` and `dr`, indexed by method and term."""
        shown = self._shown(self._found().estimates)
        return estimates_frame(shown.values(), pd.MultiIndex.from_tuples(shown, names=["method", "term"]))

    @property
    def _family(self) -> str | None:
        """Its name, unless it is a user's own."""
        return given if isinstance(given := self._study.options["family"], str) else None

    def _answer_record(self) -> dict[str, Any]:
        return {"function": "regression", "family": self._family, "table": self.table(), **self._coefficients_record()}
