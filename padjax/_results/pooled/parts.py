"""The parts that every kind of pooled result is made of."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.uncertainty import Spread
from padjax._errors import InputError
from padjax._inference import rubin
from padjax._inference.heterogeneity import Heterogeneity
from padjax._inference.intervals import symmetric
from padjax._results import record
from padjax._results.result import COLUMNS, estimates_frame
from padjax._text import quote, suggest
from padjax._wording import pooled as wording

Row = dict[str, Any]
Records = Mapping[Hashable, dict[str, Any]]  # each imputation's `to_dict()`

_LARGEST_LOG = 700


def combine(figures: Iterable[tuple[float, Spread]]) -> rubin.Combined:
    """One figure, from each imputation's value and spread on the scale of inference."""
    each = [(value, spread.interval.se, spread.interval.df) for value, spread in figures if spread.interval]
    return rubin.combine(*zip(*each, strict=True))


def row(combined: rubin.Combined, level: float, is_logged: bool = False) -> Row:
    def shown(value: float) -> float:
        return math.exp(min(value, _LARGEST_LOG)) if is_logged else value

    interval = symmetric(combined.estimate, combined.se, level, combined.df)
    figures = (shown(combined.estimate), combined.se, shown(interval.low), shown(interval.high))
    return dict(zip(COLUMNS, figures, strict=True))


def full_row(combined: rubin.Combined, level: float, is_logged: bool = False) -> Row:
    return row(combined, level, is_logged) | {
        "p_value": symmetric(combined.estimate, combined.se, level, combined.df).p_value,
        "p_value_is_bound": False,
        "df": combined.df,
        "missing_information": combined.missing_information,
        "within_variance": combined.within,
        "between_variance": combined.between,
    }


def frame(rows: Sequence[Row], *labels: str) -> pd.DataFrame:
    index = pd.DataFrame(rows).set_index(list(labels)).index
    return estimates_frame([[one[name] for name in COLUMNS] for one in rows], index)


def common_methods(records: Records) -> list[str]:
    tables = [[entry["method"] for entry in one["table"]] for one in records.values()]
    return [method for method in dict.fromkeys(tables[0]) if all(method in table for table in tables)]


def shared_record(records: Records, form: str) -> dict[str, Any]:
    """The start of a `to_dict()`. Sizes and diagnostics are means over the imputations."""
    each = list(records.values())
    rows = pd.DataFrame([one["rows"] for one in each]).fillna(0).mean()
    groups = pd.DataFrame([group for one in each for group in one["diagnostics"]]).groupby("group", sort=False).mean()
    return {
        "format": form,
        "format_version": record.FORMAT_VERSION,
        **{key: each[0][key] for key in ("function", "outcome", "method", "level", "settings")},
        "question": wording.question(records),
        "ess": np.mean([one["ess"] for one in each]),
        "rows": rows.round().astype(int).to_dict(),
        "diagnostics": groups.round({"rows": 0}).astype({"rows": int}),
        "terms": [],  # each imputation learns its own
        "assumptions": wording.assumptions(each),
        "imputations": [{"imputation": label, "result": one} for label, one in records.items()],
        "versions": record.versions(),
    }


class PooledTerms:
    """Coefficients, of a regression or of an effect's modifiers. Each imputation has the same terms, in any order."""

    def __init__(self, each: Sequence[Coefficients], method: str, level: float) -> None:
        self._each, self._method, self._level = each, method, level
        self.names = each[0].predictors.names
        self._places = [[found.predictors.names.index(name) for name in self.names] for found in each]
        pairs = list(zip(each, self._places, strict=True))
        self._estimates = np.array([found.estimates[method][places] for found, places in pairs])
        self._covariances = np.array([np.asarray(found.covariance)[np.ix_(places, places)] for found, places in pairs])

    def combined(self, method: str) -> dict[str, rubin.Combined]:
        return {
            name: combine(
                (found.estimates[method][places[at]], found.spreads[method][places[at]])
                for found, places in zip(self._each, self._places, strict=True)
            )
            for at, name in enumerate(self.names)
        }

    def rows(self) -> list[Row]:
        return [{"term": name, **full_row(one, self._level)} for name, one in self.combined(self._method).items()]

    def covariance(self) -> np.ndarray:
        return rubin.total_covariance(self._estimates, self._covariances)

    def slopes_test(self, own_tests: Sequence[dict[str, Any] | None]) -> Heterogeneity | None:
        """That every slope is 0. None if some imputation has no such test."""
        if not all(own_tests):
            return None
        dfs = np.array([test["denominator_df"] or math.inf for test in own_tests if test])
        # Hotelling's allowance for a covariance that rests on few units, as in each imputation's own test.
        widened = self._covariances[:, 1:, 1:] * (1 + (len(self.names) - 2) / dfs)[:, None, None]
        return rubin.joint_test(self._estimates[:, 1:], widened, dfs)


def check_plot(kind: Any, kinds: Sequence[str]) -> None:
    if not (isinstance(kind, str) and kind in kinds):
        raise InputError(
            f"This pooled result has no plot {quote(kind)}. {suggest(kind, kinds)} Each imputation's own result, in "
            "`results`, has more."
        )
