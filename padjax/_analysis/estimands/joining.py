"""Setting the estimates of several analyses side by side, so that those which share units covary."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.projection import project
from padjax._analysis.estimands.uncertainty import errors_of
from padjax._analysis.planning.study import Study
from padjax._data.identity import Comparison, Fingerprint, compare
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
    is_target: bool
    labels: np.ndarray  # each unit's row in the table, its cluster's bits, or its number among replicate weights
    keys: np.ndarray


def _origins(study: Study) -> Iterator[Origin]:
    rows, sampling, keys = study.rows, study.sampling, study.unit_keys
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
        yield Origin(table, sample > 0, labels, keys[units[chosen]])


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


class _Known(NamedTuple):
    name: Hashable  # of the result
    origin: Origin


class _Pairing:
    """Gives each vector in turn keys that agree with the earlier ones' wherever a unit is the same."""

    def __init__(self, notes: list[str]) -> None:
        self._notes, self._known, self._count = notes, list[_Known](), 0
        self._compare: Callable[[Fingerprint, Fingerprint], Comparison] = functools.cache(compare)

    def _shares_design(self, origin: Origin, other: Origin) -> bool:
        """Whether units that are not rows can be the same, though the tables share no row."""
        design = origin.table.design
        has_groups = design["cluster"] is not None or design["replicate_weights"]
        return bool(has_groups) and design == other.table.design and origin.is_target == other.is_target

    def _their_keys(self, origin: Origin, other: Origin) -> np.ndarray:
        """The other's key for each of these units, or -1."""
        found, labels = self._compare(origin.table, other.table), origin.labels
        if found.rows is None and (found.is_unclear or not self._shares_design(origin, other)):
            return np.full(len(labels), -1)
        if found.rows is not None and origin.table.clusters is None and not origin.table.design["replicate_weights"]:
            labels = found.rows[labels]
        return np.append(other.keys, -1)[pd.Index(other.labels).get_indexer(labels)]

    def _check(self, name: Hashable, origins: Sequence[Origin]) -> None:
        pairs = [(one, known, self._compare(one.table, known.origin.table)) for one in origins for known in self._known]
        matched = [(one, known, found) for one, known, found in pairs if found.rows is not None]
        for one, (other, origin), found in matched:
            for option, own in one.table.design.items():
                if own != origin.table.design[option]:
                    raise InputError(wording.other_design(other, name, option))
            if found.differing:
                self._notes.append(wording.paired_despite(other, name, found.differing))
        settled = {id(one.table) for one, _, _ in matched}
        for one, (other, origin), found in pairs:
            if found.is_unclear and not matched:
                raise InputError(wording.unclear_rows(other, name, found.differing))
            if id(one.table) in settled or one.is_target != origin.is_target:
                continue
            if found.is_unclear:  # the results share their other table, so `independent` would be no remedy
                self._notes.append(wording.other_people(other, name, "target" if one.is_target else "source"))
            else:
                self._notes.append(wording.no_shared_rows(self._shares_design(one, origin)))

    def _rekeyed(self, errors: Errors, taken: list[np.ndarray]) -> Errors:
        """`taken` gathers the keys of one result, whose own units stay distinct: its two tables are two samples."""
        keys, column_of = np.where(errors.keys < 0, errors.keys, -1), pd.Index(errors.keys).get_indexer
        is_open = errors.keys >= 0
        for origin in errors.origins:
            columns = column_of(origin.keys)
            for _, other in sorted(self._known, key=lambda known: known.origin.is_target != origin.is_target):
                if not is_open[columns].any():
                    break
                theirs = self._their_keys(origin, other)
                found = is_open[columns] & (theirs >= 0)
                found[found] = ~np.isin(theirs[found], np.concatenate(taken))
                keys[columns[found]], is_open[columns[found]] = theirs[found], False
                taken.append(theirs[found])
        keys[is_open] = self._count + np.arange(is_open.sum())
        self._count += int(is_open.sum())
        origins = tuple(origin._replace(keys=keys[column_of(origin.keys)]) for origin in errors.origins)
        return dataclasses.replace(errors, keys=keys, origins=origins)

    def add(self, name: Hashable, vector: EstimateVector) -> EstimateVector:
        parts = [(rows, errors) for rows, errors in vector.parts if isinstance(errors, Errors)]
        if len(parts) < len(vector.parts):
            raise InputError(wording.partly_pooled(name))
        self._check(name, [origin for _, errors in parts for origin in errors.origins])
        taken = [np.zeros(0, int)]
        parts = [(rows, self._rekeyed(errors, taken)) for rows, errors in parts]
        self._known += [_Known(name, origin) for _, errors in parts for origin in errors.origins]
        return dataclasses.replace(vector, parts=tuple(ErrorPart(*part) for part in parts))


def joined(vectors: dict[Hashable, EstimateVector], notes: list[str]) -> EstimateVector:
    """One vector of these results' own, whose labels must differ."""
    counts = {name: len(vector.imputations) for name, vector in vectors.items() if vector.imputations}
    if len(set(counts.values())) > 1:
        raise InputError(wording.other_imputations(counts))

    def pair(each: Sequence[EstimateVector]) -> list[EstimateVector]:
        return list(map(_Pairing(notes).add, vectors, each))

    return stack(list(vectors.values()), pair)
