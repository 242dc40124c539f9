"""`compare`: any number of arms in one population."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Unpack, overload

import numpy as np
import pandas as pd

from padjax._analysis.estimands.estimand import Entry
from padjax._analysis.estimands.fitted import check_means_suit
from padjax._analysis.planning.arms import ESTIMANDS, ArmStudy, Compared, arm_studies
from padjax._analysis.planning.study import Formulas
from padjax._api.running import in_each_subgroup, run_pieces
from padjax._data.frames import as_frame, get_column
from padjax._data.limits import MOST_ARMS
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles, Rows, gather
from padjax._data.survey import DesignColumns
from padjax._data.treatment import find_level, read_arms
from padjax._engine.plans import SCALES
from padjax._errors import InputError
from padjax._options import Options, Terms, lists_options, resolve
from padjax._results.comparison import Comparison
from padjax._results.composed import Assembled, Piece
from padjax._results.subgroups import Subgroups
from padjax._text import check_choice, count, listing, quote


def _chosen_arms(column: pd.Series, levels: list[Any], estimand: str, focal: Any, reference: Any) -> tuple[Any, int]:
    if not 2 <= len(levels) <= MOST_ARMS:
        raise InputError(
            f"The treatment {quote(column.name)} has {count(len(levels), 'level')}. It needs from 2 to the limit of "
            f"{MOST_ARMS}; cut a continuous column into bands first."
        )
    if estimand == "att" and focal is None:
        raise InputError(
            f"The estimand 'att' is for one arm's rows. Say which with focal=, from {listing(levels, 20)}."
        )
    if estimand != "att" and focal is not None:
        raise InputError(
            f"focal does not apply with the estimand {quote(estimand)}. Set estimand to 'att', or leave focal out."
        )
    first = 0 if reference is None else find_level(column, levels, reference, "reference")
    return None if focal is None else find_level(column, levels, focal, "focal"), first


def _assembled(asked: Compared, studies: list[ArmStudy], notes: list[str]) -> Comparison:
    pieces, rows = [], dict[int, int]()
    for (study, arms), result in zip(studies, run_pieces([one.study for one in studies], "arms"), strict=True):
        means = {arm: result._fitted.arm_entry(at) for at, arm in enumerate(arms)}
        # Every study of an ATT has the focal arm's mean, and the first gives it.
        entries: dict[Hashable, Entry] = {arm: entry for arm, entry in means.items() if arm not in rows}
        rows |= {arm: int(np.sum(study.block == block)) for arm, block in zip(arms, study.plan.sources, strict=True)}
        if len(asked.levels) == 2:  # whose study has their contrast too
            entries[arms] = result._entry
        check_means_suit(study, asked.scale, [result._fitted.values[entry] for entry in means.values()])
        pieces.append(Piece(asked.group(arms[-1]), result, entries))
    return Comparison(Assembled(asked, pieces, [], {asked.group(arm): rows[arm] for arm in sorted(rows)}, notes))


@overload
def compare(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms = ...,
    *,
    estimand: str = ...,
    focal: Any = ...,
    reference: Any = ...,
    scale: str = ...,
    by: None = None,
    **options: Unpack[Options],
) -> Comparison: ...
@overload
def compare(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms = ...,
    *,
    estimand: str = ...,
    focal: Any = ...,
    reference: Any = ...,
    scale: str = ...,
    by: str | int,
    **options: Unpack[Options],
) -> Subgroups: ...
@lists_options()
def compare(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    covariates: Terms = (),
    *,
    estimand: str = "ate",
    focal: Any = None,
    reference: Any = None,
    scale: str = "difference",
    by: Hashable = None,
    **options: Unpack[Options],
) -> Comparison | Subgroups:
    """Compare up to 20 arms, by transporting each one's outcome to the same population. With two it is `effect`.

    >>> data = {"x": [0, 1, 2, 3] * 3, "dose": [*"aaaabbbbcccc"], "y": [0, 2, 4, 6, 1, 3, 5, 7, 3, 5, 7, 9]}
    >>> compare(data, "y", "dose", ["x"], method="dr", inference="none").contrasts()["estimate"].round(6).tolist()
    [1.0, 3.0]

    Raises:
        InputError: the data or options cannot be used as given.
        EstimationError: an arm's mean does not exist, most often for lack of overlap.

    Args:
        data: a pandas, Polars or Arrow table, or a file's path.
        outcome: a column's name, or a `Survival` with a horizon.
        treatment: the column whose levels are the arms. They keep a categorical's order, and are otherwise sorted.
        covariates: a list of column names, or a formula's right-hand side. It may be empty, as in a randomised trial.
        estimand: the population. "ate" is all rows, "att" the `focal` arm's, and "ato" and "atm" are those of overlap
            and matching weights, which favour the rows that could have been in any arm.
        focal: for "att", the level whose rows are the population.
        reference: the level that the others are compared with; the first by default.
        scale: "difference", "ratio" or "odds_ratio".
        by: a column whose levels each get their own analysis.
    """
    chosen, measured = resolve(options, "estimand", "focal", "reference", "scale", "by"), as_outcome(outcome)
    check_choice("estimand", estimand, ESTIMANDS)
    if scale == "hazard_ratio":
        raise InputError(
            "A hazard ratio is no contrast of the arms' means. Compare survival, the risk or the restricted mean at a "
            "horizon, or give two arms to `effect`."
        )
    check_choice("scale", scale, SCALES[:-1])
    frame, notes = as_frame(data, "data"), list[str]()
    column = get_column(frame, treatment, "treatment", "data")
    formulas = Formulas.or_none(covariates, chosen, frame, [*measured.columns.values(), treatment, by])
    roles = Roles(formulas.all, measured, design=DesignColumns.of(chosen), by=by, further={"treatment": treatment})
    gathered = gather(frame, roles, chosen["missing"], "data", notes)
    codes, levels = read_arms(column, gathered.rows.position, notes)
    focal, reference = _chosen_arms(column, levels, estimand, focal, reference)
    given = {"estimand": estimand, "focal": None if focal is None else levels[focal], "reference": levels[reference]}
    arguments = {"treatment": treatment, **given, "scale": scale}
    asked = Compared(measured, levels, estimand, focal, reference, scale, arguments, frame.index)

    def prepare(rows: Rows) -> list[ArmStudy]:
        return arm_studies(asked, rows, formulas, chosen)

    gathered = dataclasses.replace(gathered, rows=dataclasses.replace(gathered.rows, group=codes))
    return in_each_subgroup(gathered, by, prepare, lambda studies: _assembled(asked, studies, notes), chosen)
