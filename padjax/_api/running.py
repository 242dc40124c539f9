"""From a study to its result, alone or in each subgroup."""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.estimands.coefficients import fit_coefficients
from padjax._analysis.estimands.fitted import fit_study
from padjax._analysis.estimands.uncertainty import quantify
from padjax._analysis.planning.predictors import Predictors
from padjax._analysis.planning.study import Study
from padjax._data.frames import column_names, has_column
from padjax._data.limits import MOST_SUBGROUPS
from padjax._data.rows import Gathered, Roles, Rows, gather, stack
from padjax._data.survey import DesignColumns
from padjax._errors import InputError, PadjaxError
from padjax._inference.progress import progress_bar
from padjax._options import Options
from padjax._results.regression import Regression
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import count, quote, suggest
from padjax._values import Labels


def _sample_designs(frames: dict[str, pd.DataFrame], options: Options, notes: list[str]) -> dict[str, DesignColumns]:
    """Weights, clusters and a survey's design apply to each sample that has their columns."""
    asked, designs = (
        DesignColumns.of(options),
        dict.fromkeys(frames, DesignColumns(replicate_scale=options["replicate_scale"])),
    )
    for role, given in asked._asdict().items():
        if given is None or role == "replicate_scale":
            continue
        only = DesignColumns(**{role: given})
        having = [
            where
            for where, frame in frames.items()
            if any(has_column(frame, name) for name in only.names(frame.columns))
        ]
        label = "set of replicate weights" if role == "replicate_weights" else f"{role} column {quote(given)}"
        if not having:
            known = [column for frame in frames.values() for column in column_names(frame)]
            raise InputError(f"The {label} is not in the {' or the '.join(frames)}. {suggest(given, known)}")
        designs |= {where: designs[where]._replace(**{role: given}) for where in having}
        used = "both the source and the target, as independent samples" if len(having) > 1 else f"the {having[0]} only"
        if role != "replicate_weights":  # which get a note of their own
            notes.append(f"The {label} was used on {used}.")
    return designs


def two_samples(frames: dict[str, pd.DataFrame], roles: Roles, options: Options, notes: list[str]) -> Gathered:
    """The source's rows and then, as one more group, those of any target that has rows. `roles` are the source's."""
    designs, missing = _sample_designs(frames, options, notes), options["missing"]
    source = gather(frames["source"], dataclasses.replace(roles, design=designs["source"]), missing, "source", notes)
    if "target" not in frames:
        return source
    target = gather(frames["target"], Roles(roles.terms, design=designs["target"]), missing, "target", notes)
    return dataclasses.replace(source, rows=stack(source.rows, target.rows, 1 if source.arms is None else 2))


def run(study: Study, predictors: Predictors | None = None) -> Any:
    """Its result. `predictors` are a regression's, or an effect's modifiers."""
    with progress_bar(study.options["progress"], 2 + (predictors is not None), "Fitting", "steps") as bar:

        def begin(step: str) -> None:
            bar.set_description(step, refresh=False)
            bar.update()

        fitted, found = fit_study(study), None
        if predictors is not None:
            is_regression = predictors.terms.role == "predictors"
            begin("Coefficients")
            found = fit_coefficients(fitted, predictors, with_companions=is_regression)
            if is_regression:
                return Regression(fitted, found)
        begin("Standard errors")
        return Result(fitted, quantify(fitted), found)


@contextlib.contextmanager
def _in_subgroup(by: Hashable, level: Hashable) -> Iterator[None]:
    try:
        yield
    except PadjaxError as error:
        raise type(error)(
            f"In the subgroup {quote(f'{by} = {level}')}: {error} To analyse the other subgroups, leave out its rows, "
            f"or blank that level of {quote(by)} and set missing='drop' (--missing drop), or merge it with another."
        ) from None


def run_subgroups(by: Hashable, labels: Labels, rows: Rows, build: Callable[[Rows], Study]) -> Subgroups:
    present = np.unique(labels.codes)
    if not 2 <= len(present) <= MOST_SUBGROUPS:
        raise InputError(
            f"The by column {quote(by)} has {count(len(present), 'level')}. It needs from 2 to the limit of "
            f"{MOST_SUBGROUPS}; cut a continuous column into bands first."
        )
    studies, results = {}, {}
    for code in present:  # all are checked before any is fitted
        with _in_subgroup(by, labels.levels[code]):
            studies[labels.levels[code]] = build(rows.take(labels.codes == code))
    progress = next(iter(studies.values())).options["progress"]
    with progress_bar(progress, len(studies), "Subgroups", "subgroups") as bar:
        for level, study in studies.items():
            with _in_subgroup(by, level):
                results[level] = run(study)
            bar.update()
    return Subgroups(by, results)
