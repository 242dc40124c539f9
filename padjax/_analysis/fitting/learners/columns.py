"""Which columns a learner is given.

A plain learner gets the design matrix, in which text is indicators and a constant or repeated column is gone. That
moves and renames columns, so a learner that picks its own gets the covariates as the user listed them.
"""

import contextlib
import itertools
import numbers
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.fitting.learners import parts
from padjax._data.design import DesignMatrix, build_design, is_categorical
from padjax._data.formulas import TermList
from padjax._data.rows import Rows
from padjax._errors import InputError
from padjax._text import listing

# The settings that refer to columns in scikit-learn, LightGBM, XGBoost and CatBoost.
_COLUMN_SETTINGS = (
    *("categorical_features", "monotonic_cst", "interaction_cst"),
    *("categorical_feature", "categorical_column", "cat_feature", "cat_column", "cat_features", "feature_types"),
    *("monotone_constraints", "interaction_constraints"),
)
_NO_COLUMNS = ("", "auto", "from_dtype", "warn", "pairwise", "no_interactions")
_PROBED_ROWS = 200
_MOST_LISTED = 30


class LearnerInput(NamedTuple):
    """Covariates in one form that a learner may take."""

    values: np.ndarray | pd.DataFrame
    names: tuple[Hashable, ...]
    is_surprising: bool = False  # whether the learner may look for a column elsewhere than it is
    dropped: tuple[Hashable, ...] = ()  # by the learner

    def rows(self, mask: np.ndarray) -> Any:
        return self.values[mask].reset_index(drop=True) if isinstance(self.values, pd.DataFrame) else self.values[mask]

    @property
    def description(self) -> str:
        form = "a data frame" if isinstance(self.values, pd.DataFrame) else "an array"
        return f"{form} with the columns {listing(self.names, _MOST_LISTED)}, in that order"

    def note(self, option: str) -> str:
        unused = f" Its ColumnTransformer leaves out {listing(self.dropped)}." if self.dropped else ""
        return f"The {option} was given {self.description}.{unused}"


def _selections(learner: Any) -> Iterator[Any]:
    """Each setting that picks columns, anywhere in the learner or among a search's candidates."""
    for part in parts.estimators(learner):
        grids = (item for item in parts.held(part) if isinstance(item, dict))
        candidates = [
            (str(name).split("__")[-1], value)
            for grid in grids
            for name, values in grid.items()
            for value in (values if isinstance(values, list | tuple) else [values])
        ]
        for name, value in [*parts.settings(part).items(), *candidates]:
            if name == "transformers" and isinstance(value, list | tuple):
                yield from (step[2] for step in value if isinstance(step, list | tuple) and len(step) == 3)
            elif name in _COLUMN_SETTINGS and value is not None:
                yield from [] if isinstance(value, str) and value in _NO_COLUMNS else [value]


def _is_positional(selection: Any) -> bool:
    if isinstance(selection, Iterable) and not isinstance(selection, str):
        return any(map(_is_positional, selection))
    if isinstance(selection, slice):
        return _is_positional([selection.start, selection.stop])
    return isinstance(selection, numbers.Integral | np.bool_)


def _suits_design(selection: Any, names: list[Hashable], design: DesignMatrix) -> bool:
    """Whether positions pick the same columns of the design as of the user's, or can only be meant for the design."""
    try:
        in_design = np.array(design.names, object)[selection]
    except (IndexError, TypeError, ValueError):
        return False
    try:
        own = np.array(list(map(str, names)), object)[selection]
    except IndexError:
        return True
    return bool(np.array_equal(own, in_design)) or np.size(selection) == design.width > len(names)


def _first_steps(part: Any) -> Iterator[Any]:
    """The estimators that get the learner's columns before any other has changed them."""
    yield part
    members = parts.members(part)
    for member in members[:1] if hasattr(part, "steps") else members:
        yield from _first_steps(member)


def _dropped(learner: Any, frame: pd.DataFrame) -> tuple[Hashable, ...]:
    """The columns that no `ColumnTransformer` at the learner's start picks, perhaps by an oversight."""
    transformers = [step for step in _first_steps(learner) if "transformers" in parts.settings(step)]
    if not transformers or any(getattr(step, "remainder", None) != "drop" for step in transformers):
        return ()
    picked = set()
    try:
        for _, _, selection in (entry for step in transformers for entry in step.transformers):
            chosen = selection(frame) if callable(selection) else selection
            chosen = [chosen] if np.isscalar(chosen) else chosen
            picked |= set((frame.iloc if _is_positional(chosen) else frame.loc)[:0, chosen].columns)
    except (LookupError, TypeError, ValueError):  # the fit will say what is wrong
        return ()
    return tuple(name for name in frame.columns if name not in picked)


def _columns_read(transformer: Any, x: np.ndarray, y: np.ndarray) -> list[int]:
    """The places of the columns that a transformer's output depends on."""
    from sklearn.base import clone

    fitted = clone(transformer).fit(x.copy(), y)

    def output(values: np.ndarray) -> np.ndarray:
        transformed = fitted.transform(values)
        return transformed.toarray() if hasattr(transformed, "toarray") else np.asarray(transformed)

    def reversed_in(place: int) -> np.ndarray:
        values = x.copy()
        values[:, place] = x[::-1, place]
        return values

    usual = output(x.copy())
    return [at for at in range(x.shape[1]) if not np.array_equal(output(reversed_in(at)), usual, equal_nan=True)]


def _reads_moved_columns(transformer: Any, design: DesignMatrix, names: list[Hashable]) -> bool:
    """Whether a user's own transformer reads fixed places, at which the design has other columns than the user's.

    Its code cannot be read, so it is tried on made-up numbers. One that chooses columns by what they hold, as a screen
    does, reads other places once they are moved along, and one that takes them all has picked none.
    """
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(_PROBED_ROWS, design.width)) * np.arange(1, design.width + 1)
    y = (x.sum(axis=1) > np.median(x.sum(axis=1))).astype(int)
    try:
        with np.errstate(all="ignore"):
            read, read_after_move = (_columns_read(transformer, values, y) for values in (x, np.roll(x, 1, axis=1)))
    except Exception:  # the real fit will show whether it can take an array
        return False
    is_moved = any(at >= len(names) or design.names[at] != str(names[at]) for at in read)
    return is_moved and read == read_after_move and len(read) < design.width


def _own_columns(rows: Rows, terms: TermList) -> tuple[pd.DataFrame, bool]:
    """The covariates or a formula's terms, with each factor whole. Also whether there is one for each covariate."""
    frame = rows.covariates
    if terms.formula is None:
        return frame[list(dict.fromkeys(terms.columns))], True
    columns: dict[Hashable, Any] = {}
    made_from = []
    for sources, group in itertools.groupby(build_design(frame, terms, terms.role).columns(), lambda column: column[2]):
        made, (source, *others) = {name: values for values, name, _ in group}, sources
        has_levels = not others and (is_categorical(frame[source]) or source in terms.categorical)
        is_whole = len(made) >= frame[source].nunique() - 1 if has_levels else list(made) == [str(source)]
        columns.update([(source, frame[source])] if is_whole else made.items())
        made_from += [sources] * (1 if is_whole else len(made))
    return pd.DataFrame(columns), made_from == [frozenset([name]) for name in terms.columns]


def _in_users_type(column: pd.Series, dtype: Any) -> pd.Series:
    """The column in the type that it came in, unless that would change a value, as it may for a target's rows."""
    if dtype is not None and not isinstance(dtype, pd.CategoricalDtype):
        with contextlib.suppress(TypeError, ValueError):
            restored = column.astype(dtype)
            if np.array_equal(restored.to_numpy(object), column.to_numpy(object)):
                return restored
    return column


def _as_frame(own: pd.DataFrame, dtypes: dict[Hashable, Any]) -> pd.DataFrame:
    frame = pd.DataFrame({at: _in_users_type(own[name], dtypes.get(name)) for at, name in enumerate(own.columns)})
    for at, column in frame.items():
        if is_categorical(column):  # whose levels are held as objects, even if they are numbers
            frame[at] = column.cat.rename_categories(column.cat.categories.tolist())
    has_text_names = any(isinstance(name, str) for name in own.columns)  # scikit-learn refuses a mixture
    return frame.set_axis([str(name) if has_text_names else name for name in own.columns], axis="columns")


def _as_array(own: pd.DataFrame) -> np.ndarray:
    """A factor with two levels is one indicator, as in the design, which moves nothing."""
    columns = [
        column.cat.codes.astype(float) if is_categorical(column) and len(column.cat.categories) <= 2 else column
        for _, column in own.items()
    ]
    return np.column_stack([column.to_numpy() for column in columns])


def tables_for(learner: Any, option: str, rows: Rows, terms: TermList, design: DesignMatrix) -> list[LearnerInput]:
    """The forms of the covariates to offer the learner, in turn, until it takes one."""
    selections, foreign = list(_selections(learner)), parts.foreign_parts(learner)
    if not selections and not foreign:
        return [LearnerInput(design.values, design.names)]

    own, is_one_each = _own_columns(rows, terms)
    names = list(own.columns)
    is_moved = list(design.names) != list(map(str, names))
    own_transformers = [
        step
        for step in _first_steps(learner)
        if hasattr(step, "transform") and (parts.is_foreign(step) or parts.is_foreign(getattr(step, "func", None)))
    ]
    reads_places = is_moved and any(_reads_moved_columns(step, design, names) for step in own_transformers)
    if not selections and not reads_places:  # its code may still want names or types, and then an array fails
        by_name = LearnerInput(_as_frame(own, rows.dtypes), tuple(names), is_surprising=not is_one_each)
        return [LearnerInput(design.values, design.names, is_surprising=is_moved), by_name]

    if not is_one_each and (reads_places or _is_positional(selections)):
        raise InputError(
            f"{option} picks columns by position, and the formula gives the columns {listing(names, _MOST_LISTED)}, "
            "which are not one for each covariate. Pick them by name, or give the covariates as a list."
        )
    # Floats and categories suit more estimators than small integers and text do, so types are restored only on demand.
    frame = _as_frame(own, rows.dtypes if any(map(callable, selections)) else {})
    dropped = _dropped(learner, frame)
    forms = (frame, _as_array(own))
    tables = [LearnerInput(values, tuple(names), is_surprising=True, dropped=dropped) for values in forms]
    if is_moved and not reads_places and all(_suits_design(selection, names, design) for selection in selections):
        tables.append(LearnerInput(design.values, design.names, is_surprising=True))  # for one that passes text through
    return tables
