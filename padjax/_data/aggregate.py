"""A published baseline table as a target."""

import dataclasses
import math
import os
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from padjax._data.bases import has_many_values
from padjax._data.design import DesignMatrix, is_categorical
from padjax._data.frames import as_frame, get_column, has_column
from padjax._data.limits import check_size
from padjax._errors import EstimationError, InputError
from padjax._text import count, listing, quote, suggest
from padjax._values import SHARE_ROUNDING, as_number, as_numbers, meaning

# The parser loads on first use, since most analyses read no table.
if TYPE_CHECKING:
    from padjax._baseline.choices import InUse
    from padjax._baseline.long import LongTable
    from padjax._baseline.matching import PrintedTable

_COARSEST = 0.05  # the rounding error of a figure printed to one decimal


def _check_number(value: Any, what: str, least: float = -math.inf) -> float:
    number = None if isinstance(value, str) else as_number(value)
    if number is None or not math.isfinite(number) or number < least:
        bound = "" if math.isinf(least) else f" of at least {least:g}"
        raise InputError(f"In the Aggregate, {what} must be a finite number{bound}, not {quote(value)}.")
    return number


def _rounding(figure: float) -> float:
    """The most that printing can have moved a figure, going by its last digit."""
    return 0.5 if float(figure).is_integer() else _COARSEST


@dataclasses.dataclass(frozen=True, kw_only=True)
class Aggregate:
    """A target known only from a published table, for matching-adjusted indirect comparison.

    Attributes:
        n: the number of people behind the table.
        means: each covariate's mean. A 0/1 or yes/no covariate takes a share, and one with levels takes a mapping
            from level to share; levels that it omits are pooled.
        sds: standard deviations to match as well, as the second moment mean² + SD².
        medians: medians to match. A median m is matched by making the share strictly above m one half.
        outcome_mean: the published arm's mean outcome, for an unanchored comparison.
        outcome_sd: the outcome's standard deviation there. A 0/1 outcome does not need it.
        effect: the published treatment's effect against the shared control, for an anchored comparison. Give a
            ratio as the ratio itself.
        effect_se: that effect's standard error; for a ratio, that of its log.
        outcomes: the published trial's reconstructed rows, as any table or a file's path, with the source's names
            for the outcome and the treatment. They take the place of `outcome_mean` and `effect`.

    >>> Aggregate(n=300, means={"age": 50.1, "stage": {"II": 0.4, "III": 0.6}}, sds={"age": 3.2}).n
    300
    """

    __module__ = "padjax"

    n: int
    means: Mapping[Any, Any] = dataclasses.field(default_factory=dict)
    sds: Mapping[Any, float] = dataclasses.field(default_factory=dict)
    medians: Mapping[Any, float] = dataclasses.field(default_factory=dict)
    outcome_mean: float | None = None
    outcome_sd: float | None = None
    effect: float | None = None
    effect_se: float | None = None
    outcomes: Any = dataclasses.field(default=None, compare=False, repr=False)
    _unmatched: "LongTable | PrintedTable | None" = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        _check_number(self.n, "n", 2)
        for field in ("means", "sds", "medians"):
            if not hasattr(getattr(self, field), "items"):
                raise InputError(f"In the Aggregate, {field} must map column names to numbers.")
            object.__setattr__(self, field, dict(getattr(self, field).items()))
        self._check_covariates()
        self._check_results()
        if self.outcomes is not None:
            object.__setattr__(self, "outcomes", as_frame(self.outcomes, "published outcomes"))

    def _check_covariates(self) -> None:
        for name, mean in self.means.items():
            for share in mean.values() if isinstance(mean, Mapping) else [mean]:
                _check_number(share, f"the mean of {quote(name)}")
        for name, sd in self.sds.items():
            _check_number(sd, f"the SD of {quote(name)}", 0)
            if name not in self.means:
                raise InputError(f"The Aggregate has an SD for {quote(name)} but no mean. {suggest(name, self.means)}")
        for name, median in self.medians.items():
            _check_number(median, f"the median of {quote(name)}")
            mean, sd = self.means.get(name, median), self.sds.get(name, math.inf)
            if isinstance(mean, Mapping):
                raise InputError(f"The Aggregate gives {quote(name)} shares by level, so it cannot have a median.")
            if name in self.sds and abs(mean - median) > sd + sum(map(_rounding, (mean, median, sd))):
                raise InputError(
                    f"The Aggregate gives {quote(name)} a mean of {mean:g}, a median of {median:g} and an SD of "
                    f"{sd:g}, but a median is always within one SD of the mean. Is that SD a standard error?"
                )

    def _check_results(self) -> None:
        for field, least in (("outcome_mean", -math.inf), ("outcome_sd", 0), ("effect", -math.inf), ("effect_se", 0)):
            if getattr(self, field) is not None:
                _check_number(getattr(self, field), field, least)
        if self.outcome_sd is not None and self.outcome_mean is None:
            raise InputError("The Aggregate has outcome_sd but no outcome_mean.")
        if (self.effect is None) != (self.effect_se is None):
            raise InputError("The Aggregate needs effect and effect_se together.")
        if self.effect is not None and self.outcome_mean is not None:
            raise InputError("Give the Aggregate an effect (anchored) or an outcome_mean (unanchored), not both.")
        if self.outcomes is not None and (self.effect is not None or self.outcome_mean is not None):
            raise InputError("Give the Aggregate the published outcomes, or an effect or outcome_mean, not both.")

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        column: str | int | None = None,
        rows: Mapping[Any, str] | None = None,
        summary: str | Mapping[Any, str] | None = None,
        n: int | None = None,
        outcome_mean: float | None = None,
        outcome_sd: float | None = None,
        effect: float | None = None,
        effect_se: float | None = None,
        outcomes: Any = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "Aggregate":
        """Read a baseline table from a text file, a workbook or JSON, as the command line does.

        A table as a paper prints it is matched with the source's columns by `transport`, whose notes say what was
        understood. Until then its `means` are empty. Where it is ambiguous, the error names one of the first four
        options.

        Args:
            column: the arm to use: words from its heading, or its place among the arms, counted from 1.
            rows: the label of a covariate's row, as `{"smoker": "Current smoker"}`, or of one of its levels, as
                `{"race[W]": "White"}`.
            summary: what a cell holds where the table does not say, or gives both: "mean", "median", "count" or
                "percent". A mapping gives one for each covariate.
            n: the number of people, if the table does not give it.

        The published results are as in `Aggregate`, and the last four options as in `padjax.read`.
        """
        from padjax._baseline.choices import Choices
        from padjax._baseline.reader import read_fields

        reading = {"encoding": encoding, "separator": separator, "decimal": decimal, "sheet": sheet}
        results = {"outcome_mean": outcome_mean, "outcome_sd": outcome_sd, "effect": effect, "effect_se": effect_se}
        fields = read_fields(path, reading, Choices(column, rows, summary, n), results | {"outcomes": outcomes})
        assert fields is not None  # only a caller who names the covariates is told that a file holds rows
        return cls(**fields)


def for_columns(fields: dict[str, Any], file: str, in_use: "InUse", notes: list[str]) -> Aggregate:
    """The table in a file, as far as the names in use settle it. A printed table still waits for the source's rows."""
    from padjax._baseline.long import LongTable

    table = Aggregate(**fields)
    if isinstance(table._unmatched, LongTable):
        return dataclasses.replace(table, **table._unmatched.match(vars(table), in_use, notes), _unmatched=None)
    if in_use.outcome in table.means:
        raise InputError(
            f"The table {quote(file)} has the outcome {quote(in_use.outcome)} among its means. Give it as outcome_mean."
        )
    return table


def understand(
    table: Aggregate,
    source: pd.DataFrame,
    covariates: list[Any],
    outcome: Hashable | None,
    has_treatment: bool,
    notes: list[str],
) -> Aggregate:
    """A table from a file, keyed by the source's names and levels. Any other table is returned as it is."""
    if table._unmatched is None:
        return table
    from padjax._baseline.choices import InUse

    columns = {name: get_column(source, name, "covariate", "source") for name in covariates}
    if outcome is not None and has_column(source, outcome):
        columns[outcome] = get_column(source, outcome, "outcome", "source")
    changes = table._unmatched.match(vars(table), InUse(outcome, covariates, columns, has_treatment), notes)
    return dataclasses.replace(table, **changes, _unmatched=None)


def plain_fields(table: Aggregate) -> dict[str, Any]:
    """The public fields as JSON types, for a result's settings. Of the published rows, only the size is kept."""

    def as_json(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): as_json(item) for key, item in value.items()}
        if isinstance(value, pd.DataFrame):
            return f"<{count(len(value), 'row')}>"
        value = value.item() if isinstance(value, np.generic) else value
        return value if value is None or isinstance(value, int) else float(value)

    names = [field.name for field in dataclasses.fields(table) if not field.name.startswith("_")]
    return {name: as_json(getattr(table, name)) for name in names}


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
    if total > 1 + SHARE_ROUNDING or (complete and total < 1 - SHARE_ROUNDING):
        raise InputError(f"The shares of {quote(name)} sum to {total:g}, and they must sum to 1.")
    scale = total if complete or total > 1 else 1.0
    columns = [
        (np.append(np.array([m == meaning(level) for m in meanings])[codes], share / scale), f"{name} = {level}")
        for level, share in present.items()
    ]
    return columns[1:] if complete else columns


def _check_sd_of_share(name: Hashable, share: float, sd: float, n: float) -> None:
    """A share fixes its SD, so one that is far from it shows that the figures are not what they were taken for."""
    nearby = np.clip(share + np.array([-_COARSEST, 0, _COARSEST]), 0, 1)
    possible = np.sqrt(nearby * (1 - nearby))
    if 0 <= share <= 1 and not possible.min() - _COARSEST <= sd <= possible.max() * math.sqrt(n / (n - 1)) + _COARSEST:
        raise InputError(
            f"The covariate {quote(name)} is 0/1, so a share of {share:g} has an SD of {possible[1]:.2g}, not {sd:g}. "
            "Check both figures, and whether the table gives standard errors."
        )


def _above_median(name: Hashable, values: np.ndarray, median: float) -> tuple[np.ndarray, str]:
    if not has_many_values(values):
        raise InputError(f"The covariate {quote(name)} has two values, so give its share in place of a median.")
    if not values.min() <= median < values.max():
        raise EstimationError(
            f"No overlap: the table's median of {quote(name)} is {median:g}, so half the weight must lie above that, "
            f"but the source's values run from {values.min():g} to {values.max():g}. Check the units."
        )
    return np.append(values > median, 0.5), f"{name} > {median:g}"


def _moments(table: Aggregate, name: Hashable, column: pd.Series, notes: list[str]) -> list[tuple[np.ndarray, str]]:
    try:
        values = as_numbers(column, "covariate", [])
    except InputError:
        levels = listing(column.cat.categories) if is_categorical(column) else ""
        raise InputError(
            f"The covariate {quote(name)} has the levels {levels}, so the Aggregate needs a share for each level."
        ) from None
    columns = [(np.append(values, table.means[name]), str(name))] if name in table.means else []
    if name in table.sds and has_many_values(values):
        # Centring spans the same columns as the plain second moment, and survives a large offset.
        columns.append((np.append((values - table.means[name]) ** 2, table.sds[name] ** 2), f"variance of {name}"))
    elif name in table.sds:
        if set(np.unique(values)) == {0, 1}:
            _check_sd_of_share(name, table.means[name], table.sds[name], table.n)
        notes.append(f"The covariate {quote(name)} has two values, so its mean already fixes its SD.")
    if name in table.medians:
        columns.append(_above_median(name, values, table.medians[name]))
    return columns


def table_design(table: Aggregate, frame: pd.DataFrame, notes: list[str]) -> DesignMatrix:
    """The columns to match on the source's rows, then one last row that holds the table's figures for them."""
    known = list(dict.fromkeys([*table.means, *table.medians]))
    columns = []
    for name, column in frame.items():
        if name not in known:
            advice = suggest(name, known) if known else "Give it in means or medians."
            raise InputError(f"The Aggregate has no mean for the covariate {quote(name)}. {advice}")
        if not isinstance(table.means.get(name), Mapping):
            matched = _moments(table, name, column, notes)
        elif name in table.sds:
            raise InputError(f"The Aggregate gives {quote(name)} shares by level, so it cannot have an SD.")
        else:
            matched = _level_shares(name, column, table.means[name])
        columns += [(values, label, frozenset([name])) for values, label in matched]
    if unmatched := [name for name in known if name not in frame.columns]:
        notes.append(f"The table's {listing(unmatched)} was not matched, because it is not among the covariates.")
    check_size("covariates", len(frame), len(columns))
    return DesignMatrix.of(columns, len(frame) + 1)
