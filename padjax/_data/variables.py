"""What a design's terms are functions of: the variables that a search for further terms may use.

A formula says what to adjust for. `I(age > 50)` or `I(weight / height**2)` alone is one variable, and the columns
behind it are no more covariates than if the user had computed it beforehand. Beside `age`, the first is only a term.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from padjax._data.design import Covariate, DesignMatrix

_ROUNDING = 1e-9  # in SDs


class Parted(NamedTuple):
    variables: list[Covariate]
    terms: list[int]  # the design's columns that are more than a variable or one of its levels


def _own_column(variable: Covariate, frame: pd.DataFrame) -> Covariate | None:
    """The user's column, if the variable is made from it alone and it holds numbers, as the variable does."""
    if len(variable.sources) > 1 or variable.has_levels:
        return None
    column = Covariate.of_column(frame, *variable.sources)
    return None if column.has_levels else column


def _in_plain_units(variable: Covariate, frame: pd.DataFrame) -> Covariate:
    """The user's column in place of a variable that only shifts and scales it."""
    column = _own_column(variable, frame)
    if column is None or variable.text == column.text:
        return variable
    given, own = (one.values.to_numpy(float) for one in (variable, column))
    given, own = ((values - values.mean()) / (values.std() or 1.0) for values in (given, own))
    is_same = min(np.abs(given - own).max(), np.abs(given + own).max()) < _ROUNDING
    return column._replace(is_expanded=variable.is_expanded) if is_same else variable


def _is_monotone(variable: Covariate, frame: pd.DataFrame) -> bool:
    """Whether it keeps the order of its one column, as a log does, and so loses nothing of it."""
    column = _own_column(variable, frame)
    if column is None:
        return False
    first = np.unique(column.values.to_numpy(), return_index=True)[1]
    steps = np.diff(variable.values.to_numpy(float)[first])
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _plainness(variable: Covariate) -> tuple[bool, bool, int, str]:
    """C(name) comes before the name alone, and that before any function of it."""
    return not variable.is_column, not variable.has_levels, len(variable.text), variable.text


def _whole_columns(candidates: Sequence[Covariate], frame: pd.DataFrame) -> dict[Hashable, Covariate]:
    """For each column that some variable keeps all of, the plainest such variable."""
    whole: dict[Hashable, Covariate] = {}
    for variable in sorted(candidates, key=_plainness):
        source = next(iter(variable.sources))
        if source not in whole and (variable.is_column or _is_monotone(variable, frame)):
            whole[source] = variable
    return whole


def part_design(design: DesignMatrix, frame: pd.DataFrame) -> Parted:
    """The design's variables, and the terms that the user built on them."""
    made_of = [
        [_in_plain_units(one, frame) for one in design.made_of.get(name) or [Covariate.of_column(frame, *sources)]]
        for name, sources in zip(design.names, design.sources, strict=True)
    ]
    distinct = {(one.text, one.has_levels): one for factors in made_of for one in factors}
    whole = _whole_columns(list(distinct.values()), frame)
    variables = {one.text: one for one in whole.values()}
    variables |= {one.text: one for one in distinct.values() if not one.sources <= whole.keys()}

    def is_plain(factor: Covariate) -> bool:
        """Any function of one categorical column is a sum of its levels."""
        source, *others = factor.sources
        has_levels = not others and source in whole and whole[source].has_levels
        return has_levels or (factor.text in variables and not factor.is_expanded)

    terms = [at for at, factors in enumerate(made_of) if len(factors) > 1 or not is_plain(factors[0])]
    return Parted(list(variables.values()), terms)
