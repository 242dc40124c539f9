"""From a study to its result, alone or in each subgroup."""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from padjax._analysis.estimands.coefficients import fit_coefficients
from padjax._analysis.estimands.fitted import fit_study
from padjax._analysis.estimands.uncertainty import quantify
from padjax._analysis.planning.predictors import Predictors, build_predictors, refuse_gaps
from padjax._analysis.planning.study import Study
from padjax._data.formulas import TermList
from padjax._data.frames import column_names, has_column
from padjax._data.limits import MOST_SUBGROUPS
from padjax._data.rows import Gathered, Roles, Rows, gather, join_columns, stack
from padjax._data.survey import DesignColumns
from padjax._engine.types import THIN_OVERLAP
from padjax._errors import EstimationError, InputError, PadjaxError
from padjax._inference.progress import progress_bar
from padjax._options import Options
from padjax._results.regression import Regression
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import count, quote, suggest
from padjax._values import Labels, as_labels

P = TypeVar("P")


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


def _subgroups_in_both(by: Hashable, samples: dict[str, Gathered], notes: list[str]) -> Labels:
    """A sample without the column belongs whole to every subgroup, which a code of -1 says."""
    having = {where: one.subgroups for where, one in samples.items() if one.subgroups is not None}
    if len(having) == 2:
        columns = (
            pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object)) for codes, levels in having.values()
        )
        return as_labels(pd.Series(join_columns(by, *map(pd.Series, columns))))
    if "target" in having:
        notes.append(
            f"Only the target has the column {quote(by)}, so the whole source is transported to each of its subgroups."
        )
        labels, padding = having["target"], (len(samples["source"].rows), 0)
    else:
        notes.append(
            f"The target has no column {quote(by)}, so each of the source's subgroups is transported to all of it."
        )
        labels, padding = having["source"], (0, len(samples["target"].rows) if "target" in samples else 0)
    return labels._replace(codes=np.pad(labels.codes, padding, constant_values=-1))


def two_samples(frames: dict[str, pd.DataFrame], roles: Roles, options: Options, notes: list[str]) -> Gathered:
    """The source's rows and then, as one more group, those of any target that has rows. `roles` are the source's."""
    designs, samples = _sample_designs(frames, options, notes), {}
    having = [where for where, frame in frames.items() if has_column(frame, roles.by)] or ["source"]
    for where, frame in frames.items():
        own = roles if where == "source" else Roles(roles.terms)
        own = dataclasses.replace(own, design=designs[where], by=roles.by if where in having else None)
        samples[where] = gather(frame, own, options["missing"], where, notes)
    rows, arms = samples["source"].rows, samples["source"].arms
    if "target" in samples:
        rows = stack(rows, samples["target"].rows, 1 if arms is None else 2)
    return Gathered(rows, arms, None if roles.by is None else _subgroups_in_both(roles.by, samples, notes))


def run(study: Study, predictors: Predictors | None = None) -> Result | Regression:
    """`predictors` are a regression's, or an effect's modifiers."""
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


def quietly(options: Options) -> Options:
    """For one of many analyses, which share a progress bar."""
    return {**options, "progress": False}


def run_pieces(studies: Sequence[Study], what: str) -> list[Result]:
    results = []
    with progress_bar(studies[0].options["progress"], len(studies), what.capitalize(), what) as bar:
        for study in studies:
            fitted = fit_study(
                dataclasses.replace(study, options=quietly(study.options)) if len(studies) > 1 else study
            )
            results.append(Result(fitted, quantify(fitted)))
            bar.update()
    return results


@contextlib.contextmanager
def with_remedy(remedy: str) -> Iterator[None]:
    """For a question that lacks some of the usual remedies for thin overlap."""
    try:
        yield
    except EstimationError as error:
        raise EstimationError(" ".join(str(error).replace(THIN_OVERLAP, remedy).split())) from None


@contextlib.contextmanager
def _in_subgroup(by: Hashable, level: Hashable) -> Iterator[None]:
    try:
        yield
    except PadjaxError as error:
        raise type(error)(
            f"In the subgroup {quote(f'{by} = {level}')}: {error} To analyse the other subgroups, leave out its rows, "
            f"or blank that level of {quote(by)} and set missing='drop' (--missing drop), or merge it with another."
        ) from None


def answer(
    gathered: Gathered, by: Hashable, build: Callable[[Rows], Study], options: Options, terms: TermList | None = None
) -> Any:
    """The result of the study that `build` makes, or one for each subgroup. `terms` are any predictors or modifiers."""
    if terms is not None:
        refuse_gaps(terms, gathered.rows)

    def prepare(rows: Rows) -> tuple[Study, Predictors | None]:
        study = build(rows)
        return study, None if terms is None else build_predictors(study, terms)

    return in_each_subgroup(gathered, by, prepare, lambda own: run(*own), options)


def in_each_subgroup(
    gathered: Gathered, by: Hashable, prepare: Callable[[Rows], P], finish: Callable[[P], Any], options: Options
) -> Any:
    """The result of the whole table, or of each subgroup. `prepare` makes every check that needs no fit."""
    if (labels := gathered.subgroups) is None:
        return finish(prepare(gathered.rows))
    present = np.unique(labels.codes[labels.codes >= 0])
    if not 2 <= len(present) <= MOST_SUBGROUPS:
        raise InputError(
            f"The by column {quote(by)} has {count(len(present), 'level')}. It needs from 2 to the limit of "
            f"{MOST_SUBGROUPS}; cut a continuous column into bands first."
        )
    prepared, results = {}, {}
    for code in present:  # all are checked before any is fitted
        with _in_subgroup(by, labels.levels[code]):
            prepared[labels.levels[code]] = prepare(gathered.rows.take(np.isin(labels.codes, [code, -1])))
    with progress_bar(options["progress"], len(prepared), "Subgroups", "subgroups") as bar:
        for level, own in prepared.items():
            with _in_subgroup(by, level):
                results[level] = finish(own)
            bar.update()
    return Subgroups(by, results)
