"""`infer`: standard errors for a user's own estimator."""

import dataclasses
from collections.abc import Callable
from typing import Any, Unpack

from padjax._analysis.diagnostics.user_findings import user_notes
from padjax._analysis.estimands.user import estimate
from padjax._data.frames import as_frame
from padjax._data.rows import Roles, gather
from padjax._data.survey import DesignColumns
from padjax._errors import InputError
from padjax._options import DECLARED, Options, lists_options, resolve
from padjax._results.estimates import Estimates
from padjax._text import check_choice, quote, suggest

_OPTIONS = [
    name for name, option in DECLARED.items() if option.section != "Models" and name not in ("trim", "conditional")
]


@lists_options(but=DECLARED.keys() - _OPTIONS)
def infer(function: Callable[[Any], Any], data: Any, **options: Unpack[Options]) -> Estimates:
    """Estimates and standard errors for any JAX function of row weights, under any of padjax's sampling designs.

    The function must use the weights wherever it sums over rows, since that is how rows are left out and resampled.
    It runs in float64. `core.solve` gives it the root of any estimating equations.

    >>> import numpy as np
    >>> y, x = np.array([2.0, 4.0, 9.0, 5.0]), np.array([1.0, 2.0, 2.0, 3.0])
    >>> infer(lambda w: {"ratio": (w @ y) / (w @ x)}, {"y": y, "x": x}).table()["estimate"].to_dict()
    {'ratio': 2.5}

    Args:
        function: from an array with one weight for each row of `data`, in its order, to a number, an array, or a
            mapping of labels to those. The weights are the `weights` column as it stands, or ones.
        data: the table, for its design's columns and so that `joint` can know its rows. `missing` concerns those
            columns alone, and a row that it drops has weight 0.

    Raises:
        InputError: JAX cannot trace or differentiate the function, or the design is faulty.
        EstimationError: an estimate is not finite, or too many replicates have none.
    """
    for name in options:
        if name not in _OPTIONS:
            raise InputError(f"infer has no option {quote(name)}. {suggest(name, _OPTIONS)}")
    check_choice("missing", options.get("missing", "raise"), ("raise", "drop"))
    chosen, frame, notes = resolve(options), as_frame(data, "data"), list[str]()
    rows = gather(frame, Roles([], design=DesignColumns.of(chosen)), chosen["missing"], "data", notes).rows
    # The function may read any column, so rows that agree in some cannot stand for each other.
    rows = dataclasses.replace(rows, tables=(dataclasses.replace(rows.tables[0], used=frozenset(frame.columns)),))
    found = estimate(function, rows, chosen)
    return Estimates(found.vector, [*user_notes(found), *notes])
