"""The result of `did`."""

import contextlib
import functools
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.estimands.cells import KINDS, OVERALL, Window, aggregated, effect_in, simple_average, term_of
from padjax._analysis.planning.cells import Cell
from padjax._data.periods import time_text
from padjax._errors import EstimationError, InputError
from padjax._inference.estimates import Estimated, EstimateVector
from padjax._inference.simultaneous import simultaneous as widened
from padjax._inference.wald import WaldTest
from padjax._results import record
from padjax._results.composed import Headed, Piece
from padjax._results.estimates import Estimates, labelled_frame
from padjax._text import check_choice, quote
from padjax._wording import did as wording

_SIMPLE = "att"


class Cells(NamedTuple):
    """What a result keeps of its panel."""

    estimated: list[Cell]  # in the order of the pieces
    left_out: dict[Cell, str]  # with the reasons
    lone: list[Any]  # the cohorts that are one unit or cluster
    step: str | None  # what an event time counts, if the times are dates


def _term(cell: Cell) -> str:
    return f"cell: {time_text(cell.cohort)}, {time_text(cell.time)}"


def _bands(averages: EstimateVector) -> dict[Any, Estimated]:
    """All but the last, overall one, with intervals that cover at once."""
    if not averages.parts:
        raise InputError("There is no simultaneous interval with inference 'none'. Choose another.")
    return widened(averages.select(list(averages.estimates)[:-1]))


class DifferenceInDifferences(Headed[Cells]):
    """What `did` returns: the effect in each cohort and period, and its averages. Print it for a summary.

    Attributes:
        estimate: the mean over the treated cells, weighted by their cohorts' sizes.
        se: its standard error. None with `inference="none"`, as are the next three.
        ci: the (low, high) interval.
        p_value: two-sided, against 0.
        df: the interval's degrees of freedom.
        method: the method behind every cell.
        notes: all that you should know before you trust the numbers.
        results: after `pool`, each imputation's own result, by its label. Otherwise None.
    """

    __module__, _function, _format = "padjax", "did", "did"

    def _figures(self, joinable: bool = False) -> EstimateVector:
        cells = self._design.estimated

        def figures(values: Mapping[Any, Any]) -> dict[Any, Any]:
            each = {term_of(kind, at): one for kind in KINDS for at, one in aggregated(values, cells, kind).items()}
            own = {_term(cell): effect_in(values, cell) for cell in cells}
            return {_SIMPLE: simple_average(values, cells)} | each | own

        return self._derived(lambda _: figures, (), joinable)

    @property
    def _headlines(self) -> dict[str | None, Hashable]:
        return {None: _SIMPLE}

    def _index(self, cells: Sequence[Cell]) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples([cell[:2] for cell in cells], names=["cohort", "time"])

    def _sizes(self) -> np.ndarray:
        """Each cell's controls and treated units."""
        each = [[np.bincount(piece.result._study.block) for piece in one._table.pieces] for one in self._each]
        return np.mean(each, axis=0).round().astype(int)

    def cells(self, *, simultaneous: bool = False) -> pd.DataFrame:
        """Each cohort's effect in each period, indexed by cohort and time.

        It has the columns of `Estimates.table`, the `base` period, the `event_time` since the cohort was first treated,
        and the numbers of `treated` units and `controls`. A cell that could not be estimated is in the notes instead.

        Args:
            simultaneous: widen the intervals so that they all cover at once, and adjust the p-values to match.
        """
        cells, (controls, treated) = self._design.estimated, self._sizes().T
        table = Estimates(self._own.select(map(_term, cells))).table(simultaneous).set_axis(self._index(cells))
        times = {"base": [cell.base for cell in cells], "event_time": [cell.event_time for cell in cells]}
        return table.assign(**times, treated=treated, controls=controls)

    def _averages(self, kind: str, window: Window) -> EstimateVector:
        cells = window.of(self._design.estimated)
        return self._derived(lambda _: lambda values: aggregated(values, cells, kind))

    def _bases(self, window: Window) -> list[float]:
        """The event times that are 0 by construction."""
        if self._study.question.arguments["base"] != "universal":
            return []
        bases = {cell.base_event_time for cell in window.of(self._design.estimated)}
        seen = {cell.event_time for cell in self._design.estimated}
        return sorted(base for base in bases - seen if window.first is None or base >= window.first)

    def aggregate(
        self,
        kind: str = "event",
        *,
        simultaneous: bool = False,
        first: float | None = None,
        last: float | None = None,
        balanced: bool = False,
    ) -> pd.DataFrame:
        """The cells' averages, with the columns of `Estimates.table`. The last row, "overall", is their own average.

        Args:
            kind: "event" for each time since treatment began, "cohort" for each cohort, or "calendar" for each period.
                With a universal base, the base's event time is 0 by construction, and its other columns are NaN.
            simultaneous: widen the intervals, but for the overall one, so that they all cover at once.
            first, last: keep only the cells from this event time, and up to this one.
            balanced: keep only the cohorts that are seen at every one of those event times from 0, or from `first`.
        """
        check_choice("kind", kind, KINDS)
        for name, limit in (("first", first), ("last", last)):
            if not isinstance(limit, numbers.Real | None):
                raise InputError(f"{name} must be an event time, which is a number, not {quote(limit)}.")
        window = Window(first, last, bool(balanced))
        averages = self._averages(kind, window)
        table = labelled_frame(averages.estimates | (_bands(averages) if simultaneous else {}))
        if kind == "event" and (bases := self._bases(window)):
            table = table.reindex(pd.Index([*sorted([*table.index[:-1], *bases]), OVERALL], dtype=object))
            table.loc[bases, "estimate"] = 0.0
        return table.rename_axis({"event": "event_time", "cohort": "cohort", "calendar": "time"}[kind])

    @functools.cached_property
    def _placebos(self) -> list[str]:
        """A cell in which no outcome changes has no error, and so nothing to test."""
        terms = (_term(cell) for cell in self._design.estimated if cell.is_placebo)
        return [term for term in terms if (interval := self._own[term].interval) and interval.se]

    @functools.cached_property
    def pretest(self) -> WaldTest | None:
        """Wald's test that every cell before treatment, and before any anticipation, is 0.

        It has `statistic`, `df`, `denominator_df` and `p_value`. None if there are no such cells, or too few units.
        """
        with contextlib.suppress(EstimationError):
            return Estimates(self._own.select(self._placebos)).test() if self._placebos else None
        return None

    def _side_by_side(self, what: str) -> pd.DataFrame:
        tables = [getattr(piece.result, what)() for piece in self._pieces(what)]
        return pd.concat(tables, keys=[cell[:2] for cell in self._design.estimated], names=["cohort", "time"])

    def _drawn(self, what: str) -> Sequence[tuple[Piece, str]]:
        """Each cohort's first treated cell."""
        each = zip(self._design.estimated, self._pieces(what), strict=True)
        first = {cell.start: piece for cell, piece in reversed(list(each)) if cell.event_time >= 0}
        return [(first[start], f" in {first[start].name}") for start in sorted(first)]

    def _own_notes(self) -> list[str]:
        interval = self._main[None].interval
        return list(wording.notes(len(self._placebos), self.pretest and self.pretest.p_value, interval and interval.df))

    def _aggregate_record(self, kind: str) -> list[dict[str, Any]]:
        averages = self._averages(kind, Window())
        rows = [{"term": time_text(label), **record.tested(one)} for label, one in averages.estimates.items()]
        if kind == "event" and averages.parts:
            for row, band in zip(rows[:-1], _bands(averages).values(), strict=True):
                row["band"] = band.interval and (band.interval.low, band.interval.high)
        return rows

    @functools.cached_property
    def _tables(self) -> dict[str, Any]:
        def times(cell: Cell) -> dict[str, Any]:
            return {name: time_text(getattr(cell, name)) for name in ("cohort", "time", "base", "event_time")}

        each = zip(self._design.estimated, self._sizes(), strict=True)
        return {
            "cells": [
                times(cell) | record.tested(self._own[_term(cell)]) | {"treated": treated, "controls": controls}
                for cell, (controls, treated) in each
            ],
            "left_out": [times(cell) | {"reason": reason} for cell, reason in self._design.left_out.items()],
            "aggregates": {kind: self._aggregate_record(kind) for kind in KINDS},
        }

    def _own_record(self) -> dict[str, Any]:
        own = {"base_event_times": self._bases(Window()), "event_step": self._design.step}
        own["lone_cohorts"] = self._design.lone
        return self._headed_record() | self._tables | own | {"pretest": self.pretest and self.pretest._asdict()}
