"""Missing values: refused, dropped, or filled in beside an indicator."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from padjax._data.design import is_categorical
from padjax._errors import InputError
from padjax._text import count, join, quote

Gaps = dict[Hashable, np.ndarray]
"""The rows in which each column is missing."""


def _listed(gaps: Gaps) -> str:
    return join((f"{quote(name)} ({count(int(gap.sum()), 'row')})" for name, gap in gaps.items() if gap.any()), 20)


def complete_rows(gaps: Gaps, missing: str, where: str, notes: list[str], other_way: str = "") -> np.ndarray:
    """A mask of the rows with no gap. `other_way` is a sentence on how else the gaps could be handled."""
    bad = np.logical_or.reduce(list(gaps.values()))
    if not bad.any():
        return ~bad
    found, size = _listed(gaps), int(bad.sum())
    if bad.all():
        raise InputError(f"Every row of the {where} has a missing or infinite value: {found}.")
    if missing == "indicator":
        raise InputError(
            f"The {where} has missing or infinite values in {found}, and indicators stand only for missing covariates. "
            f"Leave out {'that row' if size == 1 else f'those {size:,} rows'} first. {other_way}".strip()
        )
    if missing == "raise":
        raise InputError(
            f"The {where} has missing or infinite values in {found}. Fill them in, or pass missing='drop' "
            f"(--missing drop) to leave out {count(size, 'row')} of {len(bad):,}. {other_way}".strip()
        )
    notes.append(f"Dropped {size:,} of {count(len(bad), 'row')} of the {where} for missing values in {found}.")
    return ~bad


def _typical(column: pd.Series) -> object:
    """A value that occurs, so that a 0/1 column stays 0/1 and every term of a formula is defined."""
    if is_categorical(column):
        return column.mode().iloc[0]
    return column.quantile(0.5, interpolation="lower")


def fill_with_indicators(frame: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, dict[Hashable, str]]:
    """The covariates with their gaps filled and an indicator of each one's gaps, and those indicators' names."""
    gaps: Gaps = {name: gap for name, column in frame.items() if (gap := column.isna().to_numpy()).any()}
    if not gaps:
        return frame, {}
    filled, indicators = frame.copy(deep=False), {}
    for name, gap in gaps.items():
        if gap.all():
            raise InputError(f"The covariate {quote(name)} is missing in every row. Leave it out.")
        indicator = f"{name}_missing".replace("`", "'")
        while indicator in filled.columns:
            indicator += "_"
        filled[name] = frame[name].fillna(_typical(frame[name]))
        filled[indicator], indicators[name] = gap * 1.0, indicator
    notes.append(
        f"Missing values in {_listed(gaps)} were filled in, and each of those covariates got an indicator of them. "
        "That is unbiased in a randomised trial. Elsewhere it assumes that a value which was not recorded did not "
        "affect the treatment or the selection; if it did, impute several times and use `pool`."
    )
    return filled, indicators
