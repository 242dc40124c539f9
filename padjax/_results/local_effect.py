"""The result of `local_effect`."""

import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from padjax._analysis.diagnostics.compliers import RobustSet, describe_compliers, robust_set
from padjax._analysis.planning.instrument import ReducedForms
from padjax._errors import EstimationError
from padjax._inference.estimates import Estimated, EstimateVector
from padjax._results import record
from padjax._results.composed import Headed
from padjax._results.estimates import labelled_frame
from padjax._text import quote
from padjax._wording import local_effect as wording

ON_OUTCOME, ON_TREATMENT = "effect on the outcome", "effect on the treatment"
TAKERS, ROWS = "takers", "rows"
"""Labels of inputs. The share treated at each level of the instrument goes by that level, or is the ratio of these."""

_NO_EFFECT = 1e-9
_MODELS = {"binomial": "logistic", "gaussian": "linear"}


class LocalEffect(Headed[ReducedForms]):
    """What `local_effect` returns: the treatment's effect among compliers. Print it for a summary.

    Attributes:
        estimate: the instrument's effect on the outcome, over its effect on the treatment.
        se: its standard error. None with `inference="none"`, as are the next three.
        ci: the usual (low, high) interval, which needs a strong instrument.
        p_value: two-sided, against 0. It too needs a strong instrument; that of the effect on the outcome does not.
        df: the interval's degrees of freedom.
        method: the method behind both reduced forms.
        notes: all that you should know before you trust the number.
        results: after `pool`, each imputation's own `LocalEffect`, by its label. Otherwise None.
    """

    __module__, _function, _format = "padjax", "local_effect", "local_effect"

    def _taking(self, inputs: Mapping[Any, Any], level: int) -> Any:
        if level in self._design.certain:
            return self._design.certain[level]
        return inputs[level] if level in inputs else inputs[TAKERS] / inputs[ROWS]

    def _ratio(self, inputs: Mapping[Any, Any]) -> dict[Any, Any]:
        moved = self._taking(inputs, 1) - self._taking(inputs, 0)
        ratio = inputs[ON_OUTCOME] / moved if len(inputs) > 1 or moved != 1 else inputs[ON_OUTCOME]
        return {self._study.question.estimand: ratio, ON_OUTCOME: inputs[ON_OUTCOME], ON_TREATMENT: moved}

    @functools.cached_property
    def _shares(self) -> tuple[float, float]:
        """Of the population that would take the treatment, at each level of the instrument."""
        values = {label: one.value for label, one in self._table.inputs.vector.estimates.items()}
        return self._taking(values, 0), self._taking(values, 1)

    def _figures(self, joinable: bool = False) -> EstimateVector:
        if abs(self._shares[1] - self._shares[0]) < _NO_EFFECT:
            given = self._study.question.arguments
            raise EstimationError(
                f"The instrument {quote(given['instrument'])} has no effect at all on {quote(given['treatment'])}, so "
                "there are no compliers."
            )
        return self._derived(lambda one: one._ratio, (), joinable)

    @property
    def _headlines(self) -> dict[str | None, Hashable]:
        return {None: self._study.question.estimand}

    @functools.cached_property
    def _robust(self) -> RobustSet | None:
        return robust_set(self._own.select([ON_OUTCOME, ON_TREATMENT])) if self._own.parts else None

    @property
    def robust_ci(self) -> tuple[float, float] | None:
        """Anderson and Rubin's (low, high) interval, which holds however weak the instrument.

        It is (-inf, inf) if the data cannot rule out that the instrument does nothing. Any values that they still
        exclude are then in the printout, and in `to_dict()` as `robust_gap`.
        """
        return self._robust and (self._robust.low, self._robust.high)

    @property
    def first_stage_f(self) -> float | None:
        """The squared t statistic of the instrument's effect on the treatment. Below 10, the instrument is weak."""
        moved = self._own[ON_TREATMENT]
        return moved.interval and ((moved.value / moved.interval.se) ** 2 if moved.interval.se else math.inf)

    @property
    def _reduced_forms(self) -> dict[str, Estimated]:
        return {"outcome": self._own[ON_OUTCOME], "treatment": self._own[ON_TREATMENT]}

    def reduced_forms(self) -> pd.DataFrame:
        """The instrument's effects on the "outcome" and on the "treatment", with the columns of `Estimates.table`."""
        return labelled_frame(self._reduced_forms)

    @functools.cached_property
    def _compliers(self) -> pd.DataFrame:
        if self.results:
            return pd.concat([one._compliers for one in self._each]).groupby(level=0, sort=False).mean()
        _, *others = self._table.pieces
        return describe_compliers(self._design, others[0].result._fitted if others else None, self._shares)

    def compliers(self) -> pd.DataFrame:
        """The share and mean covariates of the `compliers`, `always_takers`, `never_takers` and `all`.

        The first row is "share". With "latt", the population is the rows whose instrument is 1. A kind that the data
        rule out has a share of 0 and no means.
        """
        return self._compliers.copy()

    def _side_by_side(self, what: str) -> pd.DataFrame:
        return getattr(self._pieces(what)[0].result, what)()

    def _drawn(self, what: str) -> Any:
        return super()._drawn(what)[:1]

    @property
    def weights(self) -> pd.Series:
        """The final row weights of the instrument's effect on the outcome, on the input's index."""
        return self._pieces("weights")[0].result.weights

    def _own_notes(self) -> list[str]:
        given, moved = self._study.question.arguments, self._own[ON_TREATMENT].value
        return list(wording.notes(given, moved, self.first_stage_f, self._robust))

    def _own_record(self) -> dict[str, Any]:
        return self._headed_record() | {
            "robust_ci": self.robust_ci,
            "robust_gap": self._robust and self._robust.gap,
            "first_stage_f": self.first_stage_f,
            "reduced_forms": [{"term": term, **record.tested(one)} for term, one in self._reduced_forms.items()],
            "compliers": self._compliers,
            "certain": self._design.certain,
            "treatment_model": next(
                (_MODELS[str(piece.result._study.options["family"])] for piece in self._table.pieces[1:]), None
            ),
        }
