"""The result of a search for rows whose removal changes a conclusion."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.diagnostics.fragility import Analysed, Found, Search
from padjax._inference.estimates import Estimated
from padjax._results import record
from padjax._results.sensitivity import checked_null
from padjax._text import for_console, paragraph
from padjax._wording.fragility import fragility_sentences


@dataclasses.dataclass(frozen=True, eq=False)
class Removal:
    """Rows or whole clusters to leave out, and what the same call gives without them.

    Attributes:
        size: how many rows, or clusters.
        rows: their rows' labels in the input's index.
        positions: those rows' places in the input, from 0, for an index that repeats.
        estimate, se, ci: as on a result. The last two are None if the rows that remain give no interval.
    """

    size: int
    rows: pd.Index
    positions: np.ndarray
    estimate: float
    se: float | None
    ci: tuple[float, float] | None


@dataclasses.dataclass(frozen=True, eq=False)
class Fragility:
    """The fewest rows or clusters that were found to change a conclusion. A smaller set may exist.

    Attributes:
        sign: the `Removal` that takes the estimate across `null`, or None if none was found.
        interval: the one that changes whether the interval excludes `null`, or None.
        unit: "row" or "cluster".
        units: how many of those the analysis has.
        null: the value that the conclusions are about.
        estimate, se, ci: with all of the rows.
        is_ratio: whether the estimate is a ratio, whose `se` is that of its log.
        term: the coefficient, if it is a regression's.
    """

    __module__ = "padjax"

    sign: Removal | None
    interval: Removal | None
    unit: str
    units: int
    null: float
    estimate: float
    se: float | None
    ci: tuple[float, float] | None
    is_ratio: bool
    term: str | None

    def to_dict(self) -> dict[str, Any]:
        """The same in plain JSON types."""
        sets = {"sign": self.sign, "interval": self.interval}
        own = {name: found and vars(found) | {"rows": found.rows.tolist()} for name, found in sets.items()}
        return record.to_json(
            {"format": "padjax.fragility", "format_version": record.FORMAT_VERSION} | vars(self) | own
        )

    def __repr__(self) -> str:
        return for_console("\n".join(map(paragraph, fragility_sentences(self.to_dict()))))


def _figures(estimated: Estimated) -> tuple[float, float | None, tuple[float, float] | None]:
    row = estimated.row()
    return row["estimate"], row["se"], estimated.interval and (row["ci_low"], row["ci_high"])


def search(tables: Sequence[Analysed], estimated: Estimated, null: float | None) -> Fragility:
    """`tables` are the one analysis, or each imputation's, behind the estimate."""
    (null, aim), index = checked_null(null, estimated.is_log), tables[0].fitted.study.question.index

    def removal(found: Found | None) -> Removal | None:
        return found and Removal(found.units, index[found.positions], found.positions, *_figures(found.estimated))

    own = Search(tables)
    sign, interval = removal(own.for_sign(aim)), removal(own.for_interval(aim))
    unit = "cluster" if own.is_clustered else "row"
    return Fragility(sign, interval, unit, own.units, null, *_figures(estimated), estimated.is_log, tables[0].term)
