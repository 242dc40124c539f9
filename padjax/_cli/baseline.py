"""The flags for a published baseline table. They are the options of `Aggregate.read`."""

import dataclasses
from typing import Annotated, Any

from padjax._cli.flags import flag


def _flag(metavar: str, text: str) -> Any:
    return flag("Baseline table", metavar, text)


@dataclasses.dataclass(frozen=True)
class TableFlags:
    column: Annotated[str | None, _flag("ARM", "The arm to use: words from its heading, or its place.")] = None
    rows: Annotated[str | None, _flag("LIST", 'Rows whose labels differ: "smoke=Current smoker,race[W]=White".')] = None
    summary: Annotated[
        str | None, _flag("NAME", "What an unclear cell holds: mean, median, count or percent; or age=median.")
    ] = None
    n: Annotated[int | None, _flag("N", "The number of people, if the table does not give it.")] = None
    outcome_mean: Annotated[float | None, _flag("X", "The published arm's mean outcome (unanchored).")] = None
    outcome_sd: Annotated[float | None, _flag("X", "Its standard deviation, unless the outcome is 0/1.")] = None
    effect: Annotated[float | None, _flag("X", "The published effect (anchored); a ratio as the ratio itself.")] = None
    effect_se: Annotated[float | None, _flag("X", "Its standard error; for a ratio, that of its log.")] = None
    outcomes: Annotated[str | None, _flag("FILE", "The published trial's reconstructed rows.")] = None
