"""A published baseline table as a target."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from padjax._data.bases import has_many_values
from padjax._data.design import Design, is_categorical
from padjax._data.limits import check_size
from padjax._data.values import as_number, as_numbers, meaning
from padjax._errors import EstimationError, InputError
from padjax._text import listing, quote, suggest

_ROUNDING = 0.025  # how far printed shares may sum from 1


def _check_number(value: Any, what: str, least: float = -math.inf) -> float:
    number = None if isinstance(value, str) else as_number(value)
    if number is None or not math.isfinite(number) or number < least:
        bound = "" if math.isinf(least) else f" of at least {least:g}"
        raise InputError(f"In the Aggregate, {what} must be a finite number{bound}, not {quote(value)}.")
    return number


@dataclasses.dataclass(frozen=True, kw_only=True)
class Aggregate:
    """A target known only from a published table, for matching-adjusted indirect comparison.

    Attributes:
        n: the number of people behind the table.
        means: each covariate's mean. A 0/1 or yes/no covariate takes a share, and one with levels takes a mapping
            from level to share; levels that it omits are pooled.
        sds: standard deviations to match as well, as the second moment mean² + SD².
        outcome_mean: the published arm's mean outcome, for an unanchored comparison.
        outcome_sd: the outcome's standard deviation there. A 0/1 outcome does not need it.
        effect: the published treatment's effect against the shared control, for an anchored comparison. Give a
            ratio as the ratio itself.
        effect_se: that effect's standard error; for a ratio, that of its log.

    >>> Aggregate(n=300, means={"age": 50.1, "stage": {"II": 0.4, "III": 0.6}}, sds={"age": 3.2}).n
    300
    """

    __module__ = "padjax"

    n: int
    means: Mapping[Any, Any]
    sds: Mapping[Any, float] = dataclasses.field(default_factory=dict)
    outcome_mean: float | None = None
    outcome_sd: float | None = None
    effect: float | None = None
    effect_se: float | None = None

    def __post_init__(self) -> None:
        _check_number(self.n, "n", 2)
        for field in ("means", "sds"):
            if not hasattr(getattr(self, field), "items"):
                raise InputError(f"In the Aggregate, {field} must map column names to numbers.")
            object.__setattr__(self, field, dict(getattr(self, field).items()))
        for name, mean in self.means.items():
            for share in mean.values() if isinstance(mean, Mapping) else [mean]:
                _check_number(share, f"the mean of {quote(name)}")
        for name, sd in self.sds.items():
            _check_number(sd, f"the SD of {quote(name)}", 0)
            if name not in self.means:
                raise InputError(f"The Aggregate has an SD for {quote(name)} but no mean. {suggest(name, self.means)}")
        for field, least in (("outcome_mean", -math.inf), ("outcome_sd", 0), ("effect", -math.inf), ("effect_se", 0)):
            if getattr(self, field) is not None:
                _check_number(getattr(self, field), field, least)
        if self.outcome_sd is not None and self.outcome_mean is None:
            raise InputError("The Aggregate has outcome_sd but no outcome_mean.")
        if (self.effect is None) != (self.effect_se is None):
            raise InputError("The Aggregate needs effect and effect_se together.")
        if self.effect is not None and self.outcome_mean is not None:
            raise InputError("Give the Aggregate an effect (anchored) or an outcome_mean (unanchored), not both.")


def _level_shares(name: Hashable, column: pd.Series, shares: Mapping[Any, float]) -> list[tuple[np.ndarray, str]]:
    codes, levels = pd.factorize(column)
    meanings = [meaning(level) for level in levels]
    for level, share in shares.items():
        if not 0 <= share <= 1:
            raise InputError(f"The share of {quote(f'{name} = {level}')} is {share:g}. Give shares from 0 to 1.")
        if share > 0 and meaning(level) not in meanings:
            raise EstimationError(
                f"No overlap: the table has {quote(f'{name} = {level}')}, which never occurs in the source. "
                + suggest(level, levels)
            )
    present = {level: share for level, share in shares.items() if meaning(level) in meanings}
    total, complete = sum(present.values()), set(meanings) <= {meaning(level) for level in present}
    if total > 1 + _ROUNDING or (complete and total < 1 - _ROUNDING):
        raise InputError(f"The shares of {quote(name)} sum to {total:g}, and they must sum to 1.")
    scale = total if complete or total > 1 else 1.0
    columns = [
        (np.append(np.array([m == meaning(level) for m in meanings])[codes], share / scale), f"{name} = {level}")
        for level, share in present.items()
    ]
    return columns[1:] if complete else columns


def table_design(table: Aggregate, frame: pd.DataFrame, notes: list[str]) -> Design:
    """The columns to match on the source's rows, then one last row that holds the table's figures for them."""
    columns = []
    for name, column in frame.items():
        if name not in table.means:
            raise InputError(f"The Aggregate has no mean for the covariate {quote(name)}. {suggest(name, table.means)}")
        mean, source = table.means[name], frozenset([name])
        if isinstance(mean, Mapping):
            if name in table.sds:
                raise InputError(f"The Aggregate gives {quote(name)} shares by level, so it cannot have an SD.")
            columns += [(values, label, source) for values, label in _level_shares(name, column, mean)]
            continue
        try:
            values = as_numbers(column, "covariate", [])
        except InputError:
            levels = listing(column.cat.categories) if is_categorical(column) else ""
            raise InputError(
                f"The covariate {quote(name)} has the levels {levels}, so the Aggregate needs a share for each level."
            ) from None
        columns.append((np.append(values, mean), str(name), source))
        if name in table.sds and has_many_values(values):
            # Centring spans the same columns as the plain second moment, and survives a large offset.
            columns.append((np.append((values - mean) ** 2, table.sds[name] ** 2), f"variance of {name}", source))
        elif name in table.sds:
            notes.append(f"The covariate {quote(name)} has two values, so its mean already fixes its SD.")
    if unmatched := [name for name in table.means if name not in frame.columns]:
        notes.append(f"The table's {listing(unmatched)} was not matched, because it is not among the covariates.")
    check_size("covariates", len(frame), len(columns))
    return Design.of(columns, len(frame) + 1)
