"""The columns that a regression has coefficients for: a user's predictors, or an effect's modifiers."""

import dataclasses
from collections.abc import Hashable, Iterator, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.planning.study import Formulas, Study
from padjax._data.design import DesignMatrix, build_design, centred_gram, dependencies, is_categorical
from padjax._data.formulas import TermList, as_written, disguised, parse_terms, sum_of
from padjax._data.frames import get_column
from padjax._data.rows import Rows
from padjax._data.survey import DesignColumns
from padjax._engine.arrays import eagerly
from padjax._engine.projection import Coordinates
from padjax._errors import EstimationError, InputError
from padjax._options import Options
from padjax._text import count, listing, quote
from padjax._values import plain

INTERCEPT = "Intercept"
MOST_COEFFICIENTS = 100
_FEW_ROWS = 10


def is_empty(spec: Any) -> bool:
    """Whether a list or a formula asks for no column."""
    if isinstance(spec, str):
        return spec.strip() == "1"
    return spec is None or (isinstance(spec, Sized) and not hasattr(spec, "columns") and len(spec) == 0)


def parse_predictors(
    spec: Any, role: str, frame: pd.DataFrame, where: str, named: dict[str, Hashable], options: Options
) -> TermList:
    """`named` are the question's own columns, by their roles."""
    if is_empty(spec):
        return TermList((), role=role)
    terms = parse_terms(spec, role, frame.columns, [*named.values(), *DesignColumns.of(options).names(frame.columns)])
    for name in terms.columns:
        get_column(frame, name, role.removesuffix("s"), where)
    for other, name in named.items():
        if name in terms.columns:
            raise InputError(f"The {other} {quote(name)} is also among the {role}. Take it out of them.")
    return dataclasses.replace(terms, columns=tuple(dict.fromkeys(terms.columns)))


def _factor_sets(terms: TermList) -> dict[frozenset[str], str]:
    """Each term's text, under its factors, whose order does not matter."""
    if terms.formula is None:
        return {frozenset([str(name)]): str(name) for name in terms.columns}
    from formulaic import Formula

    parsed = (term for term in Formula(disguised(terms.formula)) if str(term) != "1")
    return {frozenset(as_written(one.expr, "") for one in term.factors): as_written(str(term)) for term in parsed}


def add_to_covariates(formulas: Formulas, predictors: TermList, notes: list[str]) -> Formulas:
    """The working models must hold every predictor, or they would take it to be unrelated to the outcome."""
    covariates, known, wanted = formulas.outcome, _factor_sets(formulas.outcome), _factor_sets(predictors)
    added = [text for factors, text in wanted.items() if factors not in known]
    if not added:
        return formulas
    notes.append(f"Added to the covariates from the {predictors.role}: {listing(added)}.")
    is_list = covariates.formula is None and set(wanted) == {frozenset([str(name)]) for name in predictors.columns}
    both = TermList(
        tuple(dict.fromkeys(covariates.columns + predictors.columns)),
        None if is_list else " + ".join(f"({one.formula or sum_of(one.columns)})" for one in (covariates, predictors)),
        covariates.categorical | predictors.categorical,
        (covariates.computed_on | predictors.computed_on) - {*covariates.bare_columns, *predictors.bare_columns},
        self_crossed=covariates.self_crossed,
    )
    return formulas._replace(outcome=both)


def refuse_gaps(terms: TermList, rows: Rows) -> None:
    """Filling a covariate leaves the question as it was. Filling a predictor would change its coefficient's meaning."""
    for name in terms.columns:
        if gaps := int(rows.covariates[name].isna().sum()):
            raise InputError(
                f"{quote(name)} is missing in {count(gaps, 'row')}, and an indicator cannot stand in for one of the "
                f"{terms.role}. Leave out those rows, or impute several times and use `pool`."
            )


def with_level_order(terms: TermList, rows: Rows, source: pd.DataFrame) -> Rows:
    """Stacking two samples sorts their levels. But the user's first level is the reference, so restore their order."""
    frame = rows.covariates.copy(deep=False)
    for name in terms.columns:
        if is_categorical(source[name]) and is_categorical(frame[name]):
            places = {level: at for at, level in enumerate(source[name].cat.categories)}
            order = np.argsort([places.get(level, len(places)) for level in frame[name].cat.categories], kind="stable")
            frame[name] = frame[name].cat.reorder_categories(frame[name].cat.categories[order])
    return dataclasses.replace(rows, covariates=frame)


class RareLevel(NamedTuple):
    name: str
    rows: int
    group: str


@dataclasses.dataclass(frozen=True)
class Predictors:
    """Their values on every row of a study."""

    terms: TermList
    design: DesignMatrix  # without the columns that the population leaves no coefficient for
    undefined: tuple[str, ...]  # those columns
    population: np.ndarray  # a mask over the rows
    tilt: np.ndarray  # what each of those rows counts for in it, besides its weight
    coordinates: Coordinates
    rare: list[RareLevel]

    @property
    def names(self) -> list[str]:
        return [INTERCEPT, *self.design.names]

    def tilted(self, tilt: np.ndarray, weights: np.ndarray) -> "Predictors":
        """The same in a tilted population. Both arrays are over all the study's rows."""
        own = self.population
        with eagerly():
            coordinates = Coordinates.of(self.design.values[own], (tilt * weights)[own])
        return dataclasses.replace(self, tilt=tilt[own], coordinates=coordinates)


def _absent_levels_last(column: pd.Series, population: np.ndarray) -> pd.Series:
    """So that the reference level is one that the population has."""
    if not is_categorical(column):
        return column
    levels = column.cat.categories
    is_absent = np.bincount(column.cat.codes[population], minlength=len(levels)) == 0
    return column.cat.reorder_categories(levels[np.argsort(is_absent, kind="stable")])


def _rare_levels(study: Study, terms: TermList, population: np.ndarray) -> Iterator[RareLevel]:
    """The population's levels that a group has few rows of."""
    for name in terms.columns:
        column = study.rows.covariates[name]
        if is_categorical(column) or name in terms.categorical or column.nunique() == 2:
            codes, levels = pd.factorize(column)
            for block, group in enumerate(study.question.groups):
                sizes = np.bincount(codes[study.block == block], minlength=len(levels))
                rare = (code for code in np.unique(codes[population]) if sizes[code] < _FEW_ROWS)
                yield from (RareLevel(f"{name} = {plain(levels[code])}", int(sizes[code]), group) for code in rare)


def _check_sources(study: Study, design: DesignMatrix, rare: list[RareLevel], role: str) -> None:
    """The sieve can give a mean where a few rows have no counterpart. Their own coefficient would be only its guess."""
    for leg in study.plan.legs:
        group = study.question.groups[leg.source]
        if dependent := dependencies(centred_gram(design.values, study.block == leg.source)):
            absent = [level.name for level in rare if level.group == group and not level.rows]
            names = listing(design.names[at] for at in dependent)
            finding = f"has no rows with {listing(absent)}" if absent else f"cannot tell {names} from the other terms"
            raise EstimationError(
                f"No overlap: {group} {finding}, so its outcomes say nothing about that coefficient. Merge levels, use "
                f"fewer {role}, or leave out the rows that it has no counterpart for."
            )


def build_predictors(study: Study, terms: TermList) -> Predictors:
    population = np.isin(study.block, study.plan.population(study.plan.arms[0]))
    frame = study.rows.covariates.copy(deep=False)
    for name in terms.columns:
        frame[name] = _absent_levels_last(frame[name], population)
    design = build_design(frame, terms, terms.role, MOST_COEFFICIENTS - 1)
    if INTERCEPT in design.names:
        raise InputError(f"Every regression has an intercept, so take {quote(INTERCEPT)} out of the {terms.role}.")
    if (rows := int(population.sum())) <= design.width + 1:
        raise InputError(
            f"Too few rows: the population has {count(rows, 'row')} for {count(design.width + 1, 'coefficient')}. "
            f"Use fewer {terms.role}."
        )
    dependent = dependencies(centred_gram(design.values, population))
    undefined = tuple(design.names[at] for at in dependent)
    design = design.take([at for at in range(design.width) if at not in dependent])
    rare = list(_rare_levels(study, terms, population))
    _check_sources(study, design, rare, terms.role)
    with eagerly():
        coordinates = Coordinates.of(design.values[population], study.weights[population])
    return Predictors(terms, design, undefined, population, np.ones(rows), coordinates, rare)
