"""Setting the estimates of several analyses side by side, so that those which share units covary."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.projection import project
from padjax._analysis.estimands.uncertainty import asked_of
from padjax._analysis.planning.study import Study
from padjax._data.pairing import Units, pair_tables
from padjax._data.units import Origin, origins
from padjax._errors import InputError
from padjax._inference.errors import Errors
from padjax._inference.estimates import ErrorPart, EstimateVector, stack
from padjax._inference.procedures import errors_of
from padjax._inference.sandwich import influence
from padjax._inference.statistic import Statistic
from padjax._wording import joint as wording


def _origins(study: Study) -> Iterator[Origin]:
    target, published = study.question.target, None
    if study.question.units is not None:
        return iter(study.question.units.origins)
    if target.table is not None and (target.published.se or target.published.arms):
        published = float(target.table.n), target.noise_keys(study.x, study.question.outcome.label)[-1]
    return origins(study.rows, study.sampling, study.plan.samples, published)


def _joinable(
    study: Study, vector: EstimateVector, derive: Callable[[], tuple[Statistic, list[int]]]
) -> EstimateVector:
    """One analysis's vector, with all that is needed to set it beside another's.

    A bootstrap has no influence yet. `derive` gives its statistic, and the vector's places among that one's estimates.
    """
    if not vector.parts:
        return vector
    errors = vector.parts[0].errors
    assert isinstance(errors, Errors)
    if errors.replicates is not None:
        (statistic, places), asked = derive(), asked_of(study)
        linear = errors_of(asked, statistic, influence(statistic, study.sampling))
        vector = vector.with_errors(influence=linear.influence[places], draws=asked.draws)
    return vector.with_errors(origins=(*_origins(study),))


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
    rekeyed = tuple(origin._replace(keys=keys[column_of(origin.keys)]) for origin in errors.origins)
    return dataclasses.replace(errors, origins=rekeyed).rekeyed(keys)


def _paired(names: Sequence[Hashable], notes: list[str], vectors: Sequence[EstimateVector]) -> list[EstimateVector]:
    """The vectors, with one key for each unit."""
    each: dict[Hashable, list[Any]] = dict(zip(names, (list(vector.parts) for vector in vectors), strict=True))
    for name, parts in each.items():
        if not all(isinstance(errors, Errors) for _, errors in parts):
            raise InputError(wording.partly_pooled(name))
    tables = {name: [origin for _, errors in parts for origin in errors.origins] for name, parts in each.items()}
    published = {origin.published for own in tables.values() for origin in own if origin.published}
    if len({size for size, _ in published}) < len(published):
        notes.append(wording.TWO_PUBLISHED)
    units = pair_tables({name: [origin.tables for origin in own] for name, own in tables.items()}, notes)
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
