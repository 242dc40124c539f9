"""A panel's cells and their averages, as functions of the cells' estimates and the cohorts' sizes."""

import collections
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.totals import weighted_totals
from padjax._analysis.planning.cells import Cell, Layout
from padjax._data.identity import keys_of_pairs
from padjax._data.periods import time_text
from padjax._engine.arrays import eagerly
from padjax._errors import InputError
from padjax._inference.derived import merged
from padjax._inference.errors import Errors
from padjax._inference.estimates import Estimated, EstimateVector
from padjax._inference.intervals import symmetric

OVERALL = "overall"
KINDS = ("event", "cohort", "calendar")
_NO_SIZE = 1e-12  # so that cohorts which a replicate has all lost still have an average

Values = Mapping[Any, Any]


def _size(cell: Cell) -> Hashable:
    return "size", cell.start


def _shock(cell: Cell) -> Hashable:
    return "shock", cell


def cohort_sizes(layout: Layout, cells: Sequence[Cell], options: Mapping[str, Any]) -> EstimateVector:
    members = {_size(cell): layout.start == cell.start for cell in {cell.start: cell for cell in cells}.values()}
    return weighted_totals(layout.units, layout.units.rows, members, options)


def is_lone(fitted: Fitted) -> bool:
    """Whether a cell's cohort is one unit or cluster, which its own inference has held fixed."""
    return fitted.study.sampling.units_by_block[1] == 1


def _like_controls(fitted: Fitted) -> Errors:
    """A lone cohort's own noise, judged from how each control cluster's mean residual differs from 0.

    A mean over n rows has a variance of a + b / n. Weighting the squares as here gives at least that for the cohort's
    n, whichever part is the larger. Cells, and other results, share the errors of the clusters that they share.
    """
    study, models = fitted.study, fitted.legs[0].answer.models
    (weights, own), (unit, _), y = study.sampling.weights, study.sampling.unit, study.outcomes(0)
    with eagerly():
        # A fit hides some of a row's noise, and a fit without the row adds its own. Their geometric mean does neither.
        fitted_to, left_out = models.outcome.residual, y - models.outcome_model.left_out(models)
        residuals = np.sign(fitted_to) * np.sqrt(np.abs(fitted_to * left_out))
    residuals = residuals if np.isfinite(residuals).all() else y
    _, first, cluster = np.unique(unit, return_index=True, return_inverse=True)
    totals = np.bincount(cluster, weights)
    means = np.bincount(cluster, weights * (residuals - np.average(residuals, weights=weights))) / totals
    sizes, size, count = totals**2 / np.bincount(cluster, weights**2), own.sum() ** 2 / (own @ own), len(first)
    centring = count / (count - 1) * (len(y) - 1) / len(y)  # which is 1 if each row is a cluster
    scaled = means * np.sqrt(sizes / np.minimum(sizes, size).sum() * centring)
    labels = study.rows.tables[0].unit_bits[study.rows.origin]
    cohort, controls = labels[study.block == 1][0], labels[study.block == 0][first]
    return Errors(scaled[None], keys_of_pairs(cohort, controls), np.zeros((1, 0)), np.array([count - 1.0]))


def lone_shocks(lone: Mapping[Cell, Fitted], level: float) -> EstimateVector:
    """An estimate of 0 for each of these cells, whose error is added to the cell's."""
    errors = merged([_like_controls(fitted) for fitted in lone.values()])
    each = zip(lone, np.sqrt(np.diag(errors.covariance)).tolist(), errors.most_df.tolist(), strict=True)
    estimates = {_shock(cell): Estimated(0.0, symmetric(0.0, se, level, df)) for cell, se, df in each}
    return EstimateVector.of(estimates, level, errors)


def unit_counts(fits: Mapping[Cell, Fitted]) -> dict[Hashable, dict[Hashable, int]]:
    """The controls' and the cohort's units behind each input. A lone cohort's variance comes from the controls'."""
    counts: dict[Hashable, dict[Hashable, int]] = {}
    for cell, fitted in fits.items():
        controls, cohort = fitted.study.sampling.units_by_block
        counts[cell] = {"controls": controls} | ({} if is_lone(fitted) else {cell.start: cohort})
        counts[_shock(cell)] = {"controls": controls}
    return counts


def fewest_units(fits: Mapping[Cell, Fitted]) -> dict[Any, int]:
    """Each cohort's, in any of its cells."""
    cohorts = _grouped(list(fits), lambda cell: cell.start)
    return {
        time_text(own[0].cohort): min(fits[cell].study.sampling.units_by_block[1] for cell in own) for own in cohorts
    }


def effect_in(values: Values, cell: Cell) -> Any:
    return values[cell] + values[_shock(cell)] if _shock(cell) in values else values[cell]


def _mean(figures: Sequence[Any]) -> Any:
    return figures[0] if len(figures) == 1 else sum(figures) / len(figures)


def _by_size(values: Values, cells: Sequence[Cell], figures: Sequence[Any] | None = None) -> Any:
    """The mean of the cells' effects, or of these figures in their place, weighted by their cohorts' sizes."""
    figures = [effect_in(values, cell) for cell in cells] if figures is None else figures
    if len({cell.start for cell in cells}) == 1:
        return _mean(figures)
    sizes = [values[_size(cell)] + _NO_SIZE for cell in cells]
    return sum(size * figure for size, figure in zip(sizes, figures, strict=True)) / sum(sizes)


def _treated(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.event_time >= 0]


def simple_average(values: Values, cells: Sequence[Cell]) -> Any:
    return _by_size(values, _treated(cells))


def _grouped(cells: Sequence[Cell], key: Callable[[Cell], Any]) -> list[list[Cell]]:
    groups = collections.defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return [groups[one] for one in sorted(groups)]


class Window(NamedTuple):
    """The event times that an aggregate keeps."""

    first: float | None = None
    last: float | None = None
    balanced: bool = False

    def of(self, cells: Sequence[Cell]) -> list[Cell]:
        low, high = -np.inf if self.first is None else self.first, np.inf if self.last is None else self.last
        kept = [cell for cell in cells if low <= cell.event_time <= high]
        if self.balanced:
            wanted = {cell.event_time for cell in kept if cell.event_time >= 0 or self.first is not None}
            cohorts = _grouped(kept, lambda cell: cell.start)
            kept = [cell for own in cohorts if wanted <= {cell.event_time for cell in own} for cell in own]
        if not _treated(kept):
            seen = sorted({cell.event_time for cell in cells})
            raise InputError(
                f"No cohort is seen at {'all' if self.balanced else 'any'} of those event times from 0 on. The cells' "
                f"event times run from {seen[0]} to {seen[-1]}."
            )
        return kept


def aggregated(values: Values, cells: Sequence[Cell], kind: str) -> dict[Any, Any]:
    """Each event time's, cohort's or period's average, and then their own."""
    if kind == "cohort":
        cohorts = _grouped(_treated(cells), lambda cell: cell.start)
        each = {own[0].cohort: _by_size(values, own) for own in cohorts}
        return each | {OVERALL: _by_size(values, [own[0] for own in cohorts], list(each.values()))}
    if kind == "calendar":
        each = {own[0].time: _by_size(values, own) for own in _grouped(_treated(cells), lambda cell: cell.period)}
        return each | {OVERALL: _mean(list(each.values()))}
    each = {own[0].event_time: _by_size(values, own) for own in _grouped(cells, lambda cell: cell.event_time)}
    return each | {OVERALL: _mean([figure for time, figure in each.items() if time >= 0])}


def term_of(kind: str, label: Any) -> str:
    """An average's label among all of a panel's estimates."""
    return f"{kind}: {time_text(label)}"
