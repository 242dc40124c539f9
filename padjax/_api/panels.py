"""`did`: difference in differences on a panel, with staggered adoption."""

from collections.abc import Hashable
from typing import Any, Unpack, overload

from padjax._analysis.estimands.cells import cohort_sizes, fewest_units, is_lone, lone_shocks, unit_counts
from padjax._analysis.estimands.fitted import fit_study
from padjax._analysis.estimands.uncertainty import quantify
from padjax._analysis.planning.cells import Cell, Layout, Staggered
from padjax._analysis.planning.study import Formulas
from padjax._api.running import in_each_subgroup, quietly, with_remedy
from padjax._data import panel as long
from padjax._data.frames import as_frame
from padjax._data.outcomes import Change, as_outcome
from padjax._data.periods import MOST_PERIODS, time_text
from padjax._data.rows import Roles, Rows
from padjax._data.survey import DesignColumns
from padjax._data.survival import Survival
from padjax._errors import EstimationError, InputError, PadjaxError
from padjax._inference.progress import progress_bar
from padjax._options import NOT_FOR_PANELS, Options, Terms, lists_options, refuse, resolve
from padjax._results.composed import Assembled, Piece
from padjax._results.did import Cells, DifferenceInDifferences
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import check_choice, check_whole
from padjax._wording import did as wording


def _cell(layout: Layout, cell: Cell, formulas: Formulas, options: Options) -> Result | PadjaxError:
    """Its result, or why it has none. Failed inference is an error, or it would decide what is averaged."""
    fitted = None
    try:
        with with_remedy(""):
            fitted = fit_study(layout.study(cell, formulas, options))
            return Result(fitted, quantify(fitted))
    except (InputError, EstimationError) as error:
        if fitted is not None:
            raise type(error)(f"In the cell {cell.name}: {error}") from None
        return error


def _each_cell(layout: Layout, formulas: Formulas, options: Options) -> tuple[dict[Cell, Result], dict[Cell, str]]:
    """The cells' results, and the reasons that the others have none."""
    each = {}
    with progress_bar(options["progress"], len(layout.cells), "Cells", "cells") as bar:
        for cell in layout.cells:
            each[cell] = _cell(layout, cell, formulas, quietly(options))
            bar.update()
    found = {cell: one for cell, one in each.items() if isinstance(one, Result)}
    failed = {cell: one for cell, one in each.items() if isinstance(one, PadjaxError)}
    if not any(cell.event_time >= 0 for cell in found):
        cell, error = next(item for item in failed.items() if item[0].event_time >= 0)
        raise type(error)(f"No treated cell can be estimated. In the cell {cell.name}: {error}")
    return found, {cell: str(error) for cell, error in failed.items()}


def _assembled(layout: Layout, formulas: Formulas, options: Options) -> DifferenceInDifferences:
    found, left_out = _each_cell(layout, formulas, options)
    fits = {cell: result._fitted for cell, result in found.items()}
    others = [cohort_sizes(layout, list(found), quietly(options))]
    notes = [*wording.left_out_notes({cell.name: reason for cell, reason in left_out.items()}), *layout.notes]
    notes += wording.small_cohorts(fewest_units(fits), options["inference"])
    lone = {cell: fit for cell, fit in fits.items() if is_lone(fit) and options["inference"] != "none"}
    if cohorts := list(dict.fromkeys(time_text(cell.cohort) for cell in lone)):
        others.append(lone_shocks(lone, float(options["level"])))
        notes.append(wording.lone_cohorts(cohorts, options["cluster"]))
    pieces = [Piece(f"the cell {cell.name}", result, {cell: result._entry}) for cell, result in found.items()]
    cells = Cells(list(found), left_out, cohorts, layout.step)
    return DifferenceInDifferences(Assembled(cells, pieces, others, layout.sizes(), notes, unit_counts(fits)))


def _columns(unit: Hashable, time: Hashable, first_treated: Hashable, treatment: Hashable) -> dict[str, Hashable]:
    if unit is None:
        raise InputError(
            "`did` needs a panel, with a column that names each unit. It does not take repeated cross-sections."
        )
    if (first_treated is None) == (treatment is None):
        raise InputError(
            "Say when each unit is treated with one of first_treated=, a column of times, and treatment=, a 0/1 column "
            "that switches on."
        )
    timing = {long.FIRST_TREATED: first_treated} if treatment is None else {long.SWITCH: treatment}
    return {long.UNIT: unit, long.TIME: time, **timing}


@overload
def did(
    data: Any,
    outcome: Hashable,
    covariates: Terms = ...,
    *,
    unit: Hashable,
    time: Hashable,
    first_treated: Hashable = ...,
    treatment: Hashable = ...,
    controls: str = ...,
    base: str = ...,
    anticipation: int = ...,
    by: None = None,
    **options: Unpack[Options],
) -> DifferenceInDifferences: ...
@overload
def did(
    data: Any,
    outcome: Hashable,
    covariates: Terms = ...,
    *,
    unit: Hashable,
    time: Hashable,
    first_treated: Hashable = ...,
    treatment: Hashable = ...,
    controls: str = ...,
    base: str = ...,
    anticipation: int = ...,
    by: str | int,
    **options: Unpack[Options],
) -> Subgroups: ...
@lists_options(but=NOT_FOR_PANELS)
def did(
    data: Any,
    outcome: Hashable,
    covariates: Terms = (),
    *,
    unit: Hashable,
    time: Hashable,
    first_treated: Hashable = None,
    treatment: Hashable = None,
    controls: str = "never",
    base: str = "universal",
    anticipation: int = 0,
    by: Hashable = None,
    **options: Unpack[Options],
) -> DifferenceInDifferences | Subgroups:
    """Estimate a treatment's effect on the treated by difference in differences, where cohorts may start at any time.

    Each cell of a cohort and a period is an `effect` on the outcome's change since a base period, against units that
    are not treated then. The estimate is the treated cells' mean, weighted by their cohorts' sizes.

    >>> data = {"id": [*"aabbccdd"], "t": [1, 2] * 4, "from": [0] * 4 + [2] * 4, "y": [1, 2, 3, 5, 2, 6, 4, 9]}
    >>> round(did(data, "y", unit="id", time="t", first_treated="from", inference="none").estimate, 6)
    3.0

    Raises:
        InputError: the data are no panel, the treatment switches off, or an option cannot be used as given.
        EstimationError: no treated cell can be estimated.

    Args:
        data: a pandas, Polars or Arrow table, or a file's path, with a row for each unit and period.
        outcome: a column's name.
        covariates: a list of column names, or a formula's right-hand side. A cell takes them from its base period.
        unit: the column that names each unit.
        time: the column of periods: numbers or dates, which may have gaps.
        first_treated: the column with the time at which each unit is first treated; 0 or missing if it never is.
        treatment: in its place, a 0/1 column that switches on and stays on.
        controls: "never" for the never treated, or "not_yet" to add the units that are treated after both periods.
        base: "universal" measures every change from the cohort's last untreated period. With "varying", a cell before
            treatment measures it from the period before its own.
        anticipation: how many periods before treatment may already feel it.
        by: a column whose levels each get their own analysis. It must not vary within a unit.
    """
    chosen = resolve(options, "unit", "time", "first_treated", "treatment", "controls", "base", "anticipation", "by")
    check_choice("controls", controls, ("never", "not_yet"))
    check_choice("base", base, ("universal", "varying"))
    check_whole("anticipation", anticipation, 0, MOST_PERIODS)
    for name, (clash, remedy) in NOT_FOR_PANELS.items():
        refuse(chosen, [name], clash, remedy)
    if isinstance(as_outcome(outcome), Survival):
        raise InputError("`did` needs an outcome that is measured in each period, and not a time to an event.")
    columns, frame, notes = _columns(unit, time, first_treated, treatment), as_frame(data, "data"), list[str]()
    formulas = Formulas.or_none(covariates, chosen, frame, [outcome, *columns.values(), by])
    roles = Roles(formulas.all, Change(outcome), design=DesignColumns.of(chosen), by=by, further=columns)
    panel, gathered = long.read_panel(frame, roles, chosen["missing"], notes)
    arguments = {"unit": unit, "time": time, "first_treated": first_treated, "treatment": treatment}
    arguments |= {"controls": controls, "base": base, "anticipation": anticipation}
    asked = Staggered(Change(outcome), controls, base, int(anticipation), arguments, frame.index)

    def prepare(units: Rows) -> Layout:
        return Layout(asked, panel, units, chosen["missing"], list(notes))

    return in_each_subgroup(gathered, by, prepare, lambda layout: _assembled(layout, formulas, chosen), chosen)
