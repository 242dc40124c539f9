"""`mean`: a mean where some outcomes are missing."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Unpack, overload

import numpy as np

from padjax._analysis.planning import questions
from padjax._analysis.planning.building import build_study
from padjax._analysis.planning.study import Formulas, Study
from padjax._api.running import answer
from padjax._data.frames import as_frame
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles, Rows, gather
from padjax._data.survey import DesignColumns
from padjax._options import Options, Terms, lists_options, resolve
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups


@overload
def mean(data: Any, outcome: Hashable, covariates: Terms, *, by: None = None, **options: Unpack[Options]) -> Result: ...
@overload
def mean(
    data: Any, outcome: Hashable, covariates: Terms, *, by: str | int, **options: Unpack[Options]
) -> Subgroups: ...
@lists_options()
def mean(
    data: Any, outcome: Hashable, covariates: Terms, *, by: Hashable = None, **options: Unpack[Options]
) -> Result | Subgroups:
    """Estimate an outcome's mean over all rows, where some outcomes are missing at random given the covariates.

    The rows with outcomes are transported to the rest, and the two groups are mixed by their shares of the weight.
    The arguments are those of `effect`; `missing` concerns every column but the outcome.

    >>> data = {"x": [0, 1, 2, 3, 2, 2], "y": [0, 2, 4, 6, None, None]}
    >>> round(mean(data, "y", ["x"], method="dr", inference="none").estimate, 4)
    3.3333
    """
    chosen, measured = resolve(options, "by"), as_outcome(outcome)
    frame, notes = as_frame(data, "data"), list[str]()
    formulas = Formulas.parse(covariates, chosen, frame, [*measured.columns.values(), by])
    roles = Roles(formulas.all, measured, design=DesignColumns.of(chosen), by=by, outcome_may_be_missing=True)

    def build(rows: Rows) -> Study:
        absent = np.isnan(rows.outcome)
        own = [] if absent.any() else ["No outcome is missing, so the estimate is the plain mean."]
        question = questions.mean_question(measured, bool(absent.any()), frame.index)
        return build_study(question, dataclasses.replace(rows, group=absent.astype(int)), formulas, chosen, notes + own)

    return answer(gather(frame, roles, chosen["missing"], "data", notes), by, build, chosen)
