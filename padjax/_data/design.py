"""Design matrices, built once on all the rows so that every group gets the same columns."""

import contextlib
import dataclasses
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._data import formulas
from padjax._data.formulas import TermList, as_written, disguise, disguised, factor_names
from padjax._data.limits import MOST_COLUMNS, check_size
from padjax._errors import InputError
from padjax._quiet import ignoring
from padjax._search.text import quoted_name
from padjax._text import count, join, listing, printable, quote
from padjax._tuning import DEPENDENT_COLUMN
from padjax._values import LARGEST_VALUE, plain

_FRAGILE = 1e-8  # with less of its variance left, a column could pass for collinear in some of the rows
_ROUNDING = 1e-14
_BLOCK_ROWS = 2**11


class Factor(NamedTuple):
    """Categories that a formula made, as C(...) does."""

    name: Hashable
    levels: pd.Series
    sources: frozenset[Hashable]


class Covariate(NamedTuple):
    """One of the user's columns, or what a formula computes from them before it makes any indicator or spline."""

    text: str  # in a formula
    values: pd.Series
    sources: frozenset[Hashable]
    has_levels: bool = False
    is_column: bool = False
    is_expanded: bool = False  # into a spline or a polynomial

    @classmethod
    def of_column(cls, frame: pd.DataFrame, name: Hashable) -> "Covariate":
        return cls(quoted_name(str(name)), frame[name], frozenset([name]), is_categorical(frame[name]), is_column=True)


@dataclasses.dataclass(frozen=True)
class DesignMatrix:
    """Columns with no intercept, their names, and the user's columns that each was made from."""

    values: np.ndarray
    names: tuple[str, ...]
    sources: tuple[frozenset[Hashable], ...]
    factors: tuple[Factor, ...] = ()
    # For each column that `drop_dependent` has reduced, the size of the numbers that cancelled, which sets its error.
    cancelled: Mapping[str, float] = dataclasses.field(default_factory=dict)
    made_of: Mapping[str, Sequence[Covariate]] = dataclasses.field(default_factory=dict)  # for a formula's columns

    @property
    def width(self) -> int:
        return len(self.names)

    @classmethod
    def of(cls, columns: Sequence[tuple[np.ndarray, str, frozenset[Hashable]]], rows: int) -> "DesignMatrix":
        # Filled column by column, which is quick only in column order.
        values = np.empty((rows, len(columns)), order="F")
        for at, column in enumerate(columns):
            values[:, at] = column[0]
        return cls(values, tuple(column[1] for column in columns), tuple(column[2] for column in columns))

    def columns(self) -> list[tuple[np.ndarray, str, frozenset[Hashable]]]:
        return list(zip(self.values.T, self.names, self.sources, strict=True))

    def take(self, places: Sequence[int]) -> "DesignMatrix":
        if list(places) == list(range(self.width)):
            return self
        columns = self.columns()
        taken = DesignMatrix.of([columns[at] for at in places], len(self.values))
        return dataclasses.replace(taken, factors=self.factors, cancelled=self.cancelled, made_of=self.made_of)

    def beside(self, other: "DesignMatrix") -> "DesignMatrix":
        both = DesignMatrix.of(self.columns() + other.columns(), len(self.values))
        cancelled, made_of = {**self.cancelled, **other.cancelled}, {**self.made_of, **other.made_of}
        return dataclasses.replace(both, factors=self.factors + other.factors, cancelled=cancelled, made_of=made_of)


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def expand(frame: pd.DataFrame, names: Sequence[Hashable], first_level: int = 1) -> DesignMatrix:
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
    return DesignMatrix.of(columns, len(frame))


@contextlib.contextmanager
def _evaluating(terms: TermList, role: str) -> Iterator[None]:
    try:
        with ignoring(), np.errstate(all="ignore"):
            yield
    except Exception as error:  # a formula can run any function, and so raise anything
        reason = as_written(str(error).split("\n")[0]) or type(error).__name__
        raise InputError(f"The {role} {quote(terms.formula)} cannot be evaluated: {reason}") from error


def _variables_of(factor: Any, frame: pd.DataFrame, known: Mapping[str, Hashable], context: Any) -> list[Covariate]:
    from formulaic import ModelSpec
    from formulaic.utils.stateful_transforms import stateful_eval

    subject = formulas.subject_of(factor)
    columns = [Covariate.of_column(frame, known[name]) for name in dict.fromkeys(factor_names(factor))]
    if not columns or (subject.is_crossed and len(columns) > 1):
        return columns
    variable = columns[0]
    if subject.column is None:
        values = stateful_eval(subject.code, context, None, None, ModelSpec(formula=[]))
        values = getattr(values, "__wrapped__", values)
        if np.shape(values) != (len(frame),):  # a function that makes its own columns
            return [column._replace(is_expanded=True) for column in columns]
        values, text = pd.Series(values), subject.code if subject.is_call else f"I({subject.code})"
        sources = frozenset().union(*(column.sources for column in columns))
        variable = Covariate(formulas.pasteable(text), values, sources, not pd.api.types.is_numeric_dtype(values))
    return [variable._replace(has_levels=variable.has_levels or subject.is_declared, is_expanded=subject.is_expanded)]


def _from_formula(frame: pd.DataFrame, terms: TermList, role: str, most: int) -> DesignMatrix:
    from formulaic import Formula
    from formulaic.materializers import PandasMaterializer

    assert terms.formula is not None
    formula, known = Formula(disguised(terms.formula)), {str(name): name for name in terms.columns}
    data = {disguise(text, kind): frame[name] for text, name in known.items() for kind in ("quoted", "called", "plain")}
    data |= {text: frame[name] for text, name in known.items() if not formulas.is_reserved(text)}
    engine = PandasMaterializer(pd.DataFrame(data, copy=False), formulas.EXTRA_FUNCTIONS)

    distinct = dict.fromkeys(factor for term in formula for factor in term.factors)
    widths = {factor: formulas.expansion_width(factor) for factor in distinct}
    with _evaluating(terms, role):
        variables = {factor: _variables_of(factor, frame, known, engine.layered_context) for factor in distinct}
    for factor, own in variables.items():
        widths[factor] = max([widths[factor], *(one.values.nunique() - 1 for one in own if one.has_levels)])
    check_size(role, len(frame), sum(math.prod(map(widths.__getitem__, term.factors)) for term in formula) - 1, most)
    with _evaluating(terms, role):
        matrix = engine.get_model_matrix(formula, output="numpy", na_action="ignore")
        values = np.asarray(matrix, dtype=float)
    columns, made_of = [], {}
    for term, places in matrix.model_spec.term_indices.items():
        source = frozenset(known[name] for factor in term.factors for name in factor_names(factor))
        for at in places if source else ():
            name = as_written(matrix.model_spec.column_names[at])
            columns.append((values[:, at], name, source))
            made_of[name] = [one for factor in term.factors for one in variables[factor]]
    check_size(role, len(frame), len(columns), most)
    factors = []
    for code, made in sorted(engine.factor_cache.items()):
        if made.metadata.kind.value == "categorical":
            names = [known[name] for name in factor_names(made.factor)]
            levels = _checked_levels(made, matrix.model_spec.encoder_state.get(code), role)
            is_column = len(names) == 1 and np.array_equal(levels, frame[names[0]])
            factors.append(Factor(names[0] if is_column else as_written(code), levels, frozenset(names)))
        elif code in terms.self_crossed:
            code = as_written(code)
            name = printable(f"`{code}`" if code in known and not code.isidentifier() else code)
            raise InputError(
                f"The {role} {quote(terms.formula)} crosses {quote(code)} with itself, which in a formula gives no "
                f"square. Write I({name}**2) for the square, and cross {quote(code)} only with other terms."
            )
    design = dataclasses.replace(DesignMatrix.of(columns, len(frame)), factors=tuple(factors), made_of=made_of)
    return checked_finite(design, role)


def _not_finite(role: str, gaps: Iterable[tuple[str, int]]) -> InputError:
    found = join(f"{quote(name)} in {count(rows, 'row')}" for name, rows in gaps if rows)
    return InputError(f"The {role} gives missing or infinite values: {found}. Change the term, or drop those rows.")


def _checked_levels(made: Any, encoding: Any, role: str) -> pd.Series:
    """A categorical factor's value in each row. formulaic would give the reference level to a row that has none."""
    levels, name = pd.Series(np.asarray(made.values.__wrapped__).ravel()), as_written(made.expr)
    if gaps := int((levels.isna() | levels.isin([np.inf, -np.inf])).sum()):
        raise _not_finite(role, [(name, gaps)])
    listed = encoding[1].get("categories") if encoding else None
    if listed is not None and len(unlisted := levels[~levels.isin(listed)]):
        raise InputError(
            f"In the {role}, the levels of {quote(name)} leave out {listing(map(plain, unlisted.unique()))} "
            f"({count(len(unlisted), 'row')}). List every level, or drop those rows."
        )
    return levels


def checked_finite(design: DesignMatrix, role: str) -> DesignMatrix:
    bad = np.sum(~(np.abs(design.values) <= LARGEST_VALUE), axis=0)
    if bad.any():
        raise _not_finite(role, zip(design.names, bad, strict=True))
    return design


def build_design(frame: pd.DataFrame, terms: TermList, role: str, most: int = MOST_COLUMNS) -> DesignMatrix:
    if terms.formula is not None:
        return _from_formula(frame, terms, role, most)
    widths = (len(frame[name].cat.categories) - 1 if is_categorical(frame[name]) else 1 for name in terms.columns)
    check_size(role, len(frame), sum(widths), most)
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


def dependencies(gram: np.ndarray, share: float = DEPENDENT_COLUMN) -> dict[int, list[int]]:
    """For each column that earlier ones explain to within `share`, those earlier columns. A constant has none."""
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    correlation = gram / np.outer(sizes, sizes)
    basis, found = np.zeros_like(gram), {}  # the rows of `basis` are orthonormal combinations of the kept columns
    for at in range(len(gram)):
        overlaps = basis @ correlation[at]
        explained, left = overlaps @ basis, correlation[at, at] - overlaps @ overlaps
        # Rounding error in what is left grows with the square of the coefficients that explain the rest.
        if left <= max(share, _ROUNDING * (explained @ explained)):
            found[at] = np.flatnonzero(np.abs(explained) > 1e-4).tolist()
        else:
            basis[at] = (np.eye(1, len(gram), at)[0] - explained) / math.sqrt(left)
    return found


def _remainder(design: DesignMatrix, at: int, causes: list[int]) -> tuple[np.ndarray, float] | None:
    """What the `causes` leave of a column, and the size of the numbers that cancel. None if that is only rounding."""
    columns = design.values[:, [*causes, at]]
    sizes = np.maximum(np.abs(columns).max(axis=0), [design.cancelled.get(design.names[c], 0) for c in [*causes, at]])
    columns -= columns.mean(axis=0)
    spreads = columns[:, :-1].std(axis=0)
    # Working on the rows keeps twice the digits that their sums of squares have.
    slopes = np.linalg.lstsq(columns[:, :-1] / spreads, columns[:, -1])[0] / spreads
    left, size = columns[:, -1] - columns[:, :-1] @ slopes, float(sizes[-1] + np.abs(slopes) @ sizes[:-1])
    return (left - left.mean(), size) if left.std() > 100 * np.finfo(float).eps * size else None


def _is_exact(design: DesignMatrix, at: int, causes: list[int]) -> bool:
    """Whether a column is known to its last digit. A total saved to six digits also leaves a remainder, of noise."""
    if all(design.sources[cause] <= design.sources[at] for cause in causes):  # a formula computed it from them
        return True
    column, earlier = design.values[:200, at], design.values[:200, :at]
    if not np.any(column % 1) and not np.any(earlier[:, causes] % 1):
        return True
    products = (earlier * earlier[:, [cause]] for cause in causes)
    return any(np.isclose(product.T, column, 1e-15, 0).all(axis=1).any() for product in products)


def _reduce_fragile(design: DesignMatrix) -> tuple[DesignMatrix, np.ndarray]:
    """Replace each column that nearly repeats earlier ones, as the cube of a year does, by what it adds to them.

    The columns span the same space, so the models are the same. Also returns the new `centred_gram`.
    """
    given, gram, done = design, centred_gram(design.values), -1
    fragile = dependencies(gram, _FRAGILE)
    while (at := min((at for at in fragile if at > done), default=None)) is not None:
        done, causes = at, fragile[at]
        is_indicator = np.isin(design.values[:, at], (0, 1)).all()  # collinear exactly or not at all
        if not causes or is_indicator or not _is_exact(given, at, causes):
            continue
        if remainder := _remainder(design, at, causes):
            values = design.values.copy(order="F")
            values[:, at], size = remainder
            design = dataclasses.replace(design, values=values, cancelled={**design.cancelled, design.names[at]: size})
            gram = centred_gram(values)
            fragile = dependencies(gram, _FRAGILE)
    return design, gram


def drop_dependent(design: DesignMatrix, notes: list[str]) -> DesignMatrix:
    """The design without its constant, repeated and collinear columns."""
    design, gram = _reduce_fragile(design)
    found = dependencies(gram)
    if reduced := [name for at, name in enumerate(design.names) if name in design.cancelled and at not in found]:
        notes.append(
            f"Kept, though nearly collinear: {listing(reduced)}. Each was replaced by what it adds to the earlier "
            "terms, which gives the same working models. The balance table shows that remainder."
        )
    if constant := [design.names[at] for at, causes in found.items() if not causes]:
        notes.append(f"Left out as constant: {listing(constant)}.")
    if collinear := {at: causes for at, causes in found.items() if causes}:
        shown = (
            f"{quote(design.names[at])} (with {listing((design.names[cause] for cause in causes), 4)})"
            for at, causes in collinear.items()
        )
        notes.append(
            f"Left out as repeated or collinear, up to rounding: {join(shown)}. If one is a power or product of "
            "numbers far from 0, such as years, centre those first to keep it."
        )
    return design.take([at for at in range(design.width) if at not in found])
