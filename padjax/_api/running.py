"""From a study to its result, alone or in each subgroup."""

import contextlib
from collections.abc import Callable, Hashable, Iterator

import numpy as np

from padjax._analysis.fitting import fit_study
from padjax._analysis.study import Study
from padjax._analysis.uncertainty import quantify
from padjax._data.limits import MOST_SUBGROUPS
from padjax._data.rows import Rows
from padjax._data.values import Labels
from padjax._errors import InputError, PadjaxError
from padjax._inference.progress import progress_bar
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import count, quote


def run(study: Study) -> Result:
    with progress_bar(study.options["progress"], 2, "Fitting", "steps") as bar:
        fitted = fit_study(study)
        bar.set_description("Standard errors", refresh=False)
        bar.update()
        return Result(fitted, quantify(fitted))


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
    shared = [note for note in next(iter(results.values())).notes if all(note in r.notes for r in results.values())]
    return Subgroups(by, results, shared)
