"""Sampling units, and the bootstrap's draws of them."""

from dataclasses import dataclass

import jax
import numpy as np

from benchmarks.plain.analysis import TARGET
from benchmarks.plain.questions import QUESTIONS, Study

NO_CLUSTER = -1


@dataclass(frozen=True)
class Units:
    members: list[np.ndarray]  # each unit's rows
    stratum: np.ndarray  # what the bootstrap draws it within
    in_target: np.ndarray  # which of two independent samples it is in

    @classmethod
    def of(cls, study: Study, cluster: np.ndarray, surveyed: np.ndarray) -> "Units":
        """In the order of the random stream: by stratum, then clusters by label, then lone rows by group and place."""
        group = study.rows.group
        members = [np.flatnonzero(cluster == label) for label in np.unique(cluster[cluster != NO_CLUSTER])]
        members += [np.array([row]) for row in np.argsort(group, kind="stable") if cluster[row] == NO_CLUSTER]
        members = [rows for rows in members if not surveyed[rows[0]]]
        if study.table is not None:
            members = [rows for rows in members if group[rows[0]] != TARGET]
        spanning = any(len(set(group[rows])) > 1 for rows in members)
        pooled = spanning or QUESTIONS[study.analysis.question].group_sizes_matter
        stratum = group == TARGET if pooled else group
        members.sort(key=lambda rows: int(stratum[rows[0]]))
        first = np.array([rows[0] for rows in members], int)
        return cls(members, stratum[first], group[first] == TARGET)


def _splitmix64(seed: int, count: int) -> np.ndarray:
    """The generator of Steele, Lea and Flood (2014). Unsigned arrays wrap around, as it needs."""
    state = np.uint64(seed) + np.uint64(0x9E3779B97F4A7C15) * np.arange(1, count + 1, dtype=np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state


def draw(units: Units, seed: int, replicate: int, resample: str) -> np.ndarray:
    """Each unit's multiplier in one replicate."""
    with jax.enable_x64():
        key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), replicate)
        bits = _splitmix64(int(jax.random.bits(key, dtype=np.uint64)), len(units.members))
    if resample == "smooth":
        return -np.log(((bits >> np.uint64(12)) + 0.5) / 2**52)
    uniform = (bits >> np.uint64(28)) / 2**36
    times_drawn = np.zeros(len(bits))
    for stratum in np.unique(units.stratum):
        pool = np.flatnonzero(units.stratum == stratum)
        np.add.at(times_drawn, pool[(uniform[pool] * len(pool)).astype(int)], 1)
    return times_drawn
