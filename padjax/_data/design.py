"""Design matrices, built once on all the rows so that every group gets the same columns."""

import dataclasses
import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._data.formulas import EXTRA_FUNCTIONS, Terms, expansion_width, factor_names
from padjax._data.limits import LARGEST_VALUE, MOST_COLUMNS, check_size
from padjax._errors import InputError
from padjax._text import count, join, listing, quote

DEPENDENT = 1e-10
"""A column is collinear with earlier ones when they leave less than this share of its variance."""

_ROUNDING = 1e-14
_BLOCK_ROWS = 2**11


@dataclasses.dataclass(frozen=True)
class Design:
    """Columns with no intercept, their names, and the user's columns that each was made from."""

    values: np.ndarray
    names: tuple[str, ...]
    sources: tuple[frozenset[Hashable], ...]

    @property
    def width(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, columns: Sequence[tuple[np.ndarray, str, frozenset[Hashable]]], rows: int) -> "Design":
        # Filled column by column, which is quick only in column order.
        values = np.empty((rows, len(columns)), order="F")
        for at, column in enumerate(columns):
            values[:, at] = column[0]
        return cls(values, tuple(column[1] for column in columns), tuple(column[2] for column in columns))

    def columns(self) -> list[tuple[np.ndarray, str, frozenset[Hashable]]]:
        return list(zip(self.values.T, self.names, self.sources, strict=True))

    def take(self, places: Sequence[int]) -> "Design":
        if list(places) == list(range(self.width)):
            return self
        columns = self.columns()
        return Design.of([columns[at] for at in places], len(self.values))

    def beside(self, other: "Design") -> "Design":
        return Design.of(self.columns() + other.columns(), len(self.values))


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _width(column: pd.Series) -> int:
    return len(column.cat.categories) - 1 if is_categorical(column) else 1


def expand(frame: pd.DataFrame, names: Sequence[Hashable], first_level: int = 1) -> Design:
    """Numbers as they are, and an indicator for each level from `first_level` on."""
    columns = []
    for name in names:
        column, source = frame[name], frozenset([name])
        if is_categorical(column):
            codes, levels = column.cat.codes.to_numpy(), list(enumerate(column.cat.categories))
            # A lone level keeps its column, so that it is reported as a constant.
            columns += [(codes == at, f"{name} = {level}", source) for at, level in levels[first_level:] or levels]
        else:
            columns.append((column.to_numpy(), str(name), source))
    return Design.of(columns, len(frame))


def _from_formula(frame: pd.DataFrame, terms: Terms, role: str, most: int) -> Design:
    from formulaic import Formula

    assert terms.formula is not None
    formula, known = Formula(terms.formula), {str(name): name for name in terms.columns}

    def factor_width(factor: Any) -> int:
        names, declared = factor_names(factor)
        # Other functions of a categorical column, such as a comparison, give one column.
        plain = names if factor.eval_method.value == "lookup" else []
        widths = [frame[known[name]].nunique() - 1 for name in declared] + [
            _width(frame[known[name]]) for name in plain
        ]
        return max([expansion_width(factor), *widths])

    check_size(role, len(frame), sum(math.prod(map(factor_width, term.factors)) for term in formula) - 1, most)
    data = pd.DataFrame({text: frame[name] for text, name in known.items()})
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            matrix = formula.get_model_matrix(data, output="numpy", na_action="ignore", context=EXTRA_FUNCTIONS)
        values = np.asarray(matrix, dtype=float)
    except Exception as error:  # a formula can run any function, and so raise anything
        reason = str(error).split("\n")[0] or type(error).__name__
        raise InputError(f"The {role} {quote(terms.formula)} cannot be evaluated: {reason}") from error
    columns = []
    for term, places in matrix.model_spec.term_indices.items():
        source = frozenset(known[name] for factor in term.factors for name in factor_names(factor)[0])
        columns += [(values[:, at], matrix.model_spec.column_names[at], source) for at in places if source]
    check_size(role, len(frame), len(columns), most)
    return checked_finite(Design.of(columns, len(frame)), role)


def checked_finite(design: Design, role: str) -> Design:
    bad = np.sum(~(np.abs(design.values) <= LARGEST_VALUE), axis=0)
    if bad.any():
        found = join(
            f"{quote(name)} in {count(rows, 'row')}" for name, rows in zip(design.names, bad, strict=True) if rows
        )
        raise InputError(f"The {role} gives missing or infinite values: {found}. Change the term, or drop those rows.")
    return design


def build_design(frame: pd.DataFrame, terms: Terms, role: str, most: int = MOST_COLUMNS) -> Design:
    if terms.formula is not None:
        return _from_formula(frame, terms, role, most)
    check_size(role, len(frame), sum(_width(frame[name]) for name in terms.columns), most)
    return expand(frame, terms.columns)


def centred_gram(values: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """Sums of squares and products about the means, over the masked rows. A constant column gives exact zeros."""
    used = np.ones(len(values)) if rows is None else rows.astype(float)
    # Offsets from a row in use make a constant column exactly 0, whatever its size.
    origin, gram = values[np.argmax(used)], np.zeros((values.shape[1],) * 2)
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, len(values), _BLOCK_ROWS)]
    mean = origin + sum(used[block] @ (values[block] - origin) for block in blocks) / used.sum()
    for block in blocks:
        centred = (values[block] - mean) * used[block, None]
        gram += centred.T @ centred
    varies = np.diag(gram) > used.sum() * (1e-12 * mean) ** 2
    return gram * np.outer(varies, varies)


def dependencies(gram: np.ndarray) -> dict[int, list[int]]:
    """For each column that earlier ones explain, those earlier columns. A constant has none."""
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    correlation = gram / np.outer(sizes, sizes)
    basis, found = np.zeros_like(gram), {}  # the rows of `basis` are orthonormal combinations of the kept columns
    for at in range(len(gram)):
        overlaps = basis @ correlation[at]
        explained, left = overlaps @ basis, correlation[at, at] - overlaps @ overlaps
        # Rounding error in what is left grows with the square of the coefficients that explain the rest.
        if left <= max(DEPENDENT, _ROUNDING * (explained @ explained)):
            found[at] = np.flatnonzero(np.abs(explained) > 1e-4).tolist()
        else:
            basis[at] = (np.eye(1, len(gram), at)[0] - explained) / math.sqrt(left)
    return found


def drop_dependent(design: Design, notes: list[str]) -> Design:
    """The design without its constant, repeated and collinear columns, which change no estimate."""
    found = dependencies(centred_gram(design.values))
    if constant := [design.names[at] for at, causes in found.items() if not causes]:
        notes.append(f"Left out as constant: {listing(constant)}.")
    if collinear := [
        f"{quote(design.names[at])} (with {listing((design.names[cause] for cause in causes), 4)})"
        for at, causes in found.items()
        if causes
    ]:
        notes.append(f"Left out as repeated or collinear, which changes no estimate: {join(collinear)}.")
    return design.take([at for at in range(design.width) if at not in found])
