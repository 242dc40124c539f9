"""The search from start to end."""

from collections.abc import Sequence

import numpy as np

from padjax import _tuning
from padjax._search import canonical, guards, overlap
from padjax._search.directions import find_index, linear_index
from padjax._search.glm import standardise_rows
from padjax._search.guards import ColumnRole, PoolColumn
from padjax._search.phrases import term_phrases
from padjax._search.recipe import Scaled, write_recipe
from padjax._search.rows import SearchRows
from padjax._search.shrinkage import PoolModel
from padjax._search.stepwise import Effort, Stepwise
from padjax._search.text import term_text
from padjax._search.types import NO_OFFSETS, SHARED, LearntTerm, Link, Links, Offsets, Sieve, Variable


def search(
    variables: Sequence[Variable],
    y: np.ndarray,
    weights: np.ndarray,
    group: np.ndarray,
    links: Links,
    *,
    cluster: np.ndarray | None = None,
    lines: tuple[np.ndarray, Sequence[str]] | None = None,
    offsets: Offsets = NO_OFFSETS,
    with_recipe: bool = False,
) -> Sieve:
    """Learn the columns and ridges of the sieve's fit.

    Args:
        y: the outcome. If group 1 has only NaN, group 0 is the one source. Otherwise the groups are two arms.
        group: 0 or 1 for each row.
        lines: columns that the outcome model must have, and their names.
        offsets: the search learns what they leave. They are no part of any column.
        with_recipe: whether to say how to make the columns for other rows. It needs numeric variables and no `lines`.
    """
    labels = np.asarray(group).astype(np.intp)
    y, weights = np.asarray(y, float), np.asarray(weights, float)
    rows = SearchRows.of(variables, y, weights, labels, cluster, offsets, links.outcome)
    given = [] if lines is None else list(np.asarray(lines[0], float).T)
    selection, index = _search_group(rows, links.group)
    explanation = _search_outcome(rows, links.outcome, given, index)

    learnt_logit, summands = _log_density_ratio(selection, len(labels))
    logit = learnt_logit if rows.offsets.group is None else learnt_logit + rows.offsets.group
    pool = guards.pool(explanation, selection, learnt_logit, given)
    model = PoolModel(pool, rows, explanation)
    kept = model.keep(_width(rows, explanation.dictionary.lines) + len(given))
    arm = np.where(model.arm[kept] == SHARED, SHARED, rows.label(model.arm[kept]))

    remoteness = overlap.remoteness(rows.features, logit, rows.group)
    sources, far = (0, 1) if rows.has_arms else (0,), remoteness > _tuning.FAR
    smaller = np.bincount(rows.group[~np.isnan(rows.y)]).min()
    columns = [pool[place] for place in kept]
    values, scaled = _standardised(columns, rows.weights)
    return Sieve(
        columns=values,
        arm=arm,
        outcome_ridge=model.ridge[kept],
        balance_ridge=(_tuning.BALANCE_RIDGE + model.ridge[kept] / explanation.fit.curvature.mean()) / smaller,
        terms=_learnt_terms(columns, arm, model.gains[kept], explanation),
        _extra_variance={rows.label(source): model.extra_variance(source, kept, far) for source in sources},
        _linear_bias={rows.label(source): model.linear_bias(source) for source in sources},
        _unmatched=remoteness > _tuning.UNMATCHED,
        _group=labels,
        _log_density_ratio=-logit if rows.reversed else logit,
        recipe=write_recipe(variables, explanation.dictionary, summands, scaled) if with_recipe else None,
    )


def most_columns(covariates: int) -> int:
    """The most that a search finds with so many numeric covariates, on any rows."""
    return max(_tuning.WIDTH, _tuning.WIDTH_ON_MANY_ROWS, covariates + _tuning.LEAST_GUARDS)


def _breadth(rows: SearchRows) -> int:
    return min(_tuning.LEAST_BREADTH + _tuning.BREADTH_PER_COVARIATE * len(rows.features), _tuning.MOST_BREADTH)


def _width(rows: SearchRows, lines: Sequence[object]) -> int:
    """The most columns for the fit, which has room for every line."""
    usual = _tuning.WIDTH if len(rows.y) < _tuning.MANY_ROWS else _tuning.WIDTH_ON_MANY_ROWS
    return max(usual, len(lines) + _tuning.LEAST_GUARDS)


def _search_group(rows: SearchRows, link: Link) -> tuple[Stepwise, canonical.Feature | None]:
    """A short search for the propensity, and its linear part, along which the outcome may bend."""
    half = _breadth(rows) // 2
    rounds = _tuning.GROUP_ROUNDS // (2 if len(rows.features) < _tuning.FEW_COVARIATES else 1)
    effort = Effort(rounds, _tuning.GROUP_KNOTS, half, half, _tuning.MOST_GROUP_TERMS, factor=_tuning.GROUP_FACTOR)
    selection = Stepwise(*rows.for_group(link), np.ones((1, len(rows.sample))), effort)
    selection.start()
    index = linear_index(selection)
    selection.run()
    return selection, index


def _search_outcome(rows: SearchRows, link: Link, given: list[np.ndarray], index: canonical.Feature | None) -> Stepwise:
    """Lines first, then bends, and only then steps and products, so that a smooth surface is not built of steps."""
    dictionary, outcome = rows.for_outcome(link)
    always_in = [np.ones(len(rows.y)), *([rows.group] if rows.has_arms else []), *given]
    fixed = np.array([values[dictionary.rows] for values in always_in])
    standardise_rows(fixed[1:], outcome.weights)
    effort = Effort(
        rounds=_tuning.OUTCOME_ROUNDS,
        steps=_tuning.OUTCOME_KNOTS,
        parents=2 * _breadth(rows),
        shortlist=_breadth(rows),
        most_terms=min(_width(rows, dictionary.lines) - _tuning.LEAST_GUARDS, len(outcome.y) // _tuning.ROWS_PER_TERM),
        one_source=not rows.has_arms,
    )
    explanation = Stepwise(dictionary, outcome, fixed, effort)
    explanation.start()
    if index is not None:
        dictionary.add(index)
    explanation.bend()
    if pursued := find_index(explanation):
        dictionary.add(pursued)
    explanation.run()
    return explanation


def _log_density_ratio(selection: Stepwise, count: int) -> tuple[np.ndarray, list[Scaled]]:
    """Group 1's over group 0's, on all rows and without any offset, and the terms that it sums."""
    dictionary, outcome, coefficients = selection.dictionary, selection.outcome, selection.fit.coefficients
    intercept = coefficients[0] - np.log(outcome.y.mean() / (1 - outcome.y.mean()))
    total, summands = np.full(count, intercept), [Scaled((), 0.0, intercept)]
    for term, coefficient in zip(selection.terms, coefficients[1:], strict=True):
        values = dictionary.everywhere(term)
        _, centre, scale = canonical.standardised(values[dictionary.rows], outcome.weights)
        total += coefficient / scale * (values - centre)
        summands.append(Scaled(term, centre, coefficient / scale))
    return total, summands


def _standardised(columns: list[PoolColumn], weights: np.ndarray) -> tuple[np.ndarray, list[Scaled]]:
    """On all rows, in column order, and how each was scaled."""
    values, scaled = np.empty((len(columns), len(weights))), []
    for row, column in zip(values, columns, strict=True):
        row[:], centre, scale = canonical.standardised(column.make(slice(None)), weights)
        scaled.append(Scaled(column.term, centre, 1 / scale, column.curve))
    return values.T, scaled


def _learnt_terms(
    columns: list[PoolColumn], arm: np.ndarray, gains: np.ndarray, explanation: Stepwise
) -> tuple[LearntTerm, ...]:
    features, knots = explanation.dictionary.features, explanation.dictionary.knots
    chosen = [place for place, column in enumerate(columns) if column.role == ColumnRole.CHOSEN]
    shares = gains / (gains[chosen].sum() or 1.0)
    learnt = []
    for place in sorted(chosen, key=lambda place: -shares[place]):
        term = columns[place].term
        text, phrases = term_text(term, features, knots), term_phrases(term, features, knots)
        learnt.append(LearntTerm(text, int(arm[place]), float(shares[place]), place, phrases))
    return tuple(learnt)
