"""Numbering the units of several analyses' tables, so that the same person or cluster has one number."""

import functools
import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from padjax._data.identity import Fingerprint, compare
from padjax._errors import InputError
from padjax._wording import joint as wording

Tables = tuple[Fingerprint, ...]  # one analysis's source, and any target


class Units:
    """A number for each unit of each table. They begin distinct."""

    def __init__(self, tables: Iterable[Fingerprint]) -> None:
        self._count, self._labels = 0, {table: table.units for table in dict.fromkeys(tables)}
        self._keys = {table: self.fresh(len(labels)) for table, labels in self._labels.items()}

    def fresh(self, count: int) -> np.ndarray:
        self._count += count
        return np.arange(self._count - count, self._count)

    def keys(self, table: Fingerprint, labels: np.ndarray) -> np.ndarray:
        return self._keys[table][self._labels[table].get_indexer(labels)]

    def share(self, one: Fingerprint, other: Fingerprint) -> bool:
        return bool(np.isin(self._keys[one], self._keys[other]).any())

    def unite(self, one: Fingerprint, other: Fingerprint, rows: np.ndarray | None) -> None:
        """`rows` are the first table's places in the other. Units that are not rows go by their labels."""
        from scipy import sparse

        places = rows if rows is not None and one.has_row_units else self._labels[other].get_indexer(self._labels[one])
        ours, theirs = self._keys[one][places >= 0], self._keys[other][places[places >= 0]]
        if np.array_equal(ours, theirs):
            return
        links = sparse.coo_array((np.ones(len(ours), bool), (ours, theirs)), shape=(self._count,) * 2)
        self._count, united = sparse.csgraph.connected_components(links, directed=False)
        self._keys = {table: united[keys] for table, keys in self._keys.items()}


class _Pairing:
    def __init__(self, tables: Sequence[Fingerprint], notes: list[str]) -> None:
        self.units, self._notes, self._compare = Units(tables), notes, functools.cache(compare)
        self._tables = list(dict.fromkeys(tables))

    def _matches(self, one: Fingerprint, other: Fingerprint) -> bool:
        return one is other or self._compare(one, other).rows is not None

    def _is_within(self, part: Fingerprint, whole: Fingerprint) -> bool:
        rows = self._compare(part, whole).rows
        return rows is not None and bool(np.all(rows >= 0))

    def _pair_rows(self, names: Sequence[Hashable], one: Fingerprint, other: Fingerprint) -> None:
        if one is other:
            return
        for option, own in one.design.items():
            if own != other.design[option]:
                raise InputError(wording.other_design(names[0], names[1], option))
        if differing := self._compare(one, other).differing:
            self._notes.append(wording.paired_despite(names[0], names[1], differing))
        self.units.unite(one, other, self._compare(one, other).rows)

    def add(self, names: Sequence[Hashable], first: Tables, second: Tables) -> None:
        """Two analyses, of the results with these names."""
        pairs = list(itertools.product(enumerate(first), enumerate(second)))
        matched = {(role, theirs) for (role, one), (theirs, other) in pairs if self._matches(one, other)}
        if {(0, 0), (1, 1)} <= matched:  # as in each analysis by itself, the two samples are then independent
            matched = {(0, 0), (1, 1)}
        for (role, one), (theirs, other) in pairs:
            has_match = any(role == own or theirs == their_own for own, their_own in matched)
            if (role, theirs) in matched:
                self._pair_rows(names, one, other)
            elif has_match and (role != theirs or len(pairs) < 4):
                continue  # one of them has its match, and an analysis's two tables are different samples
            elif any(self._is_within(one, whole) and self._is_within(other, whole) for whole in self._tables):
                continue  # a table that holds both says which rows they share
            elif self._compare(one, other).is_unclear:
                if not matched:
                    raise InputError(wording.unclear_rows(names[0], names[1], self._compare(one, other).differing))
                # They share their other table, so `independent` would be no remedy.
                self._notes.append(wording.other_people(names[0], names[1], "target" if role else "source"))
            elif role == theirs:
                shares_design = not one.has_row_units and one.design == other.design
                self._notes.append(wording.no_shared_rows(shares_design))
                if shares_design:
                    self.units.unite(one, other, None)


def pair_tables(analyses: Mapping[Hashable, Sequence[Tables]], notes: list[str]) -> Units:
    """`analyses` are those behind each result. One result's own were paired when it was made."""
    each = [(name, tables) for name, own in analyses.items() for tables in dict.fromkeys(own)]
    pairing = _Pairing([table for _, tables in each for table in tables], notes)
    for (name, first), (other, second) in itertools.combinations(each, 2):
        if name != other:
            pairing.add((name, other), first, second)
    notes += [
        wording.in_both_samples(name) for name, tables in each if len(tables) > 1 and pairing.units.share(*tables)
    ]
    return pairing.units
