"""Setting the estimates of several analyses side by side, so that those which share units covary."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.projection import project
from padjax._analysis.estimands.uncertainty import errors_of
from padjax._analysis.planning.study import Study
from padjax._data.identity import Fingerprint
from padjax._data.pairing import Units, pair_tables
from padjax._errors import InputError
from padjax._inference.errors import Errors, key_of
from padjax._inference.estimates import ErrorPart, EstimateVector, stack
from padjax._inference.sandwich import influence
from padjax._inference.statistic import Statistic
from padjax._inference.survey import Replicated, Stratified, SurveySampling
from padjax._wording import joint as wording


class Origin(NamedTuple):
    """The table that some errors' units come from."""

    table: Fingerprint
    tables: tuple[Fingerprint, ...]  # the analysis's source and any target
    labels: np.ndarray  # each unit's among its table's `units`
    keys: np.ndarray
    published: tuple[float, int] | None  # the size of any study whose result the analysis uses, and that figure's key


def _origins(study: Study) -> Iterator[Origin]:
    rows, sampling, keys = study.rows, study.sampling, study.unit_keys
    target, published = study.question.target, None
    if target.table is not None and (target.published.se or target.published.arms):
        published = float(target.table.n), target.noise_keys(study.x, study.question.outcome.label)[-1]
    for sample, (table, survey) in enumerate(zip(rows.tables, rows.surveys, strict=True)):
        blocks = [block for block in range(len(sampling.unit)) if study.plan.samples[block] == sample]
        units = np.concatenate([sampling.unit[block] for block in blocks])
        places = np.concatenate([rows.origin[rows.group == block] for block in blocks])
        if isinstance(survey, Stratified):  # a design's units count whether or not the analysis has their rows
            first, places = units[0] - survey.unit[places[0]], np.flatnonzero(survey.unit >= 0)
            units = first + survey.unit[places]
        elif isinstance(survey, Replicated) and isinstance(sampling, SurveySampling):
            places = np.arange(len(survey.scales))
            units = sampling.first_replicate(blocks[0]) + places
        labels, chosen = np.unique(places if table.clusters is None else table.clusters[places], return_index=True)
        yield Origin(table, rows.tables, labels, keys[units[chosen]], published)


def _joinable(
    study: Study, vector: EstimateVector, derive: Callable[[], tuple[Statistic, list[int]]]
) -> EstimateVector:
    """One analysis's vector, with all that is needed to set it beside another's.

    A bootstrap has no influence yet. `derive` gives its statistic, and the vector's places among that one's estimates.
    """
    if not vector.parts:
        return vector
    errors, options = vector.parts[0].errors, study.options
    assert isinstance(errors, Errors)
    if errors.replicates is not None:
        statistic, places = derive()
        linear = errors_of(study, statistic, influence(statistic, study.sampling))
        pools = np.bincount(study.sampling.pool).tolist()
        draws = key_of(int(options["seed"]), int(options["replicates"]), options["resample"], pools)
        errors = dataclasses.replace(errors, influence=linear.influence[places], draws=draws)
    return EstimateVector.of(vector.estimates, vector.level, dataclasses.replace(errors, origins=(*_origins(study),)))


def joinable_average(study: Study, vector: EstimateVector, fit: Callable[[], Fitted]) -> EstimateVector:
    return _joinable(study, vector, lambda: (fit().estimand, list(map(fit().estimand.entries.index, vector.estimates))))


def joinable_coefficients(study: Study, found: Coefficients, fit: Callable[[], Fitted]) -> EstimateVector:
    def derive() -> tuple[Statistic, list[int]]:
        statistic = project(fit(), fit().groups[0], [study.method.name], found.predictors).statistic
        assert statistic is not None
        return statistic, list(range(len(found.vector)))

    return _joinable(study, found.vector, derive)


def _with_keys(errors: Errors, units: Units) -> Errors:
    keys, column_of = errors.keys.copy(), pd.Index(errors.keys).get_indexer
    keys[keys >= 0] = units.fresh(int(np.sum(keys >= 0)))  # rows behind replicate weights are no units of a table
    for origin in errors.origins:
        keys[column_of(origin.keys)] = units.keys(origin.table, origin.labels)
    origins = tuple(origin._replace(keys=keys[column_of(origin.keys)]) for origin in errors.origins)
    return dataclasses.replace(errors, origins=origins).rekeyed(keys)


def _paired(names: Sequence[Hashable], notes: list[str], vectors: Sequence[EstimateVector]) -> list[EstimateVector]:
    """The vectors, with one key for each unit."""
    each: dict[Hashable, list[Any]] = dict(zip(names, (list(vector.parts) for vector in vectors), strict=True))
    for name, parts in each.items():
        if not all(isinstance(errors, Errors) for _, errors in parts):
            raise InputError(wording.partly_pooled(name))
    origins = {name: [origin for _, errors in parts for origin in errors.origins] for name, parts in each.items()}
    published = {origin.published for own in origins.values() for origin in own if origin.published}
    if len({size for size, _ in published}) < len(published):
        notes.append(wording.TWO_PUBLISHED)
    units = pair_tables({name: [origin.tables for origin in own] for name, own in origins.items()}, notes)
    return [
        dataclasses.replace(vector, parts=tuple(ErrorPart(rows, _with_keys(errors, units)) for rows, errors in parts))
        for vector, parts in zip(vectors, each.values(), strict=True)
    ]


def joined(vectors: dict[Hashable, EstimateVector], notes: list[str]) -> EstimateVector:
    """One vector of these results' own, whose labels must differ."""
    counts = {name: len(vector.imputations) for name, vector in vectors.items() if vector.imputations}
    if len(set(counts.values())) > 1:
        raise InputError(wording.other_imputations(counts))
    return stack(list(vectors.values()), functools.partial(_paired, list(vectors), notes))
