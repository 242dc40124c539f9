"""Variances under a survey's design, as R's `survey` defines them with mse=TRUE."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.plain.analysis import TARGET
from benchmarks.plain.questions import Study
from benchmarks.plain.refits import count_failures, derivative, estimate_or_nan, influence, scaled
from benchmarks.plain.units import NO_CLUSTER

_BOOTSTRAP_DRAWS = 400


class Stratum(NamedTuple):
    members: list[np.ndarray]  # each unit's rows in the study. A unit outside the subgroup has none, and still counts
    unsampled: float  # 1 − n/N

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate(self.members)


def surveyed(frame: pd.DataFrame) -> np.ndarray:
    """The rows of the samples that have a design."""
    return frame.filter(regex=r"^(stratum|fpc|rw\d+)$").notna().any(axis=1).to_numpy()


def _samples(whole: pd.DataFrame) -> Iterator[pd.DataFrame]:
    rows = whole[surveyed(whole)]
    return (sample for _, sample in rows.groupby(rows["group"] == TARGET))


def _strata(whole: pd.DataFrame, used: pd.Index) -> Iterator[Stratum]:
    for sample in _samples(whole):
        for _, rows in sample.groupby(sample.get("stratum", np.zeros(len(sample)))):
            unit = np.where(rows["cluster"] == NO_CLUSTER, rows.index, rows["cluster"])
            places = used.get_indexer(rows.index)
            members = [places[(unit == label) & (places >= 0)] for label in np.unique(unit)]
            yield Stratum(members, 1 - len(members) / rows["fpc"].iloc[0] if "fpc" in rows else 1.0)


def _linearised(study: Study, strata: list[Stratum]) -> tuple[float, int]:
    variance = 0.0
    for stratum in strata:
        totals = np.array([influence(study, rows) if len(rows) else 0.0 for rows in stratum.members])
        variance += stratum.unsampled * len(totals) * totals.var(ddof=1)
    return variance, 0


def _jackknife(study: Study, strata: list[Stratum]) -> tuple[float, int]:
    """The rest of a stratum makes up for the unit that is left out. Where that fails, the derivative stands in."""
    variance, estimate, refits = 0.0, study.estimate(), []
    for stratum in strata:
        n = len(stratum.members)
        inflated = scaled(study, stratum.rows, n / (n - 1))
        for rows in stratum.members:
            refits.append(estimate_or_nan(scaled(inflated, rows, 0.0)))
            change = refits[-1] - estimate
            if np.isnan(change):
                change = (influence(study, stratum.rows) - n * influence(study, rows)) / (n - 1)
            variance += stratum.unsampled * (n - 1) / n * change**2
    return variance, count_failures(np.array(refits))


def _bootstrap(study: Study, strata: list[Stratum]) -> tuple[float, int]:
    """Rao and Wu's, with n − 1 draws. Its random stream is not padjax's."""
    rng, estimates = np.random.default_rng(study.analysis.seed), np.empty(_BOOTSTRAP_DRAWS)
    for replicate in range(_BOOTSTRAP_DRAWS):
        multipliers = np.ones(len(study.rows.y))
        for stratum in strata:
            n = len(stratum.members)
            drawn = rng.multinomial(n - 1, np.full(n, 1 / n)) * n / (n - 1)
            shrunk = 1 + np.sqrt(stratum.unsampled) * (drawn - 1)
            multipliers[stratum.rows] = np.repeat(shrunk, [len(rows) for rows in stratum.members])
        estimates[replicate] = estimate_or_nan(study.reweighted(multipliers))
    failed = count_failures(estimates)
    return float(np.nanvar(estimates, ddof=1)), failed


_VARIANCES: dict[str, Callable[[Study, list[Stratum]], tuple[float, int]]] = {
    "sandwich": _linearised,
    "jackknife": _jackknife,
    "bootstrap": _bootstrap,
}


def _linear_change(study: Study, factors: np.ndarray) -> float:
    return derivative(lambda step: study.reweighted(1 + step * (factors - 1)))


def _replicate_change(study: Study, factors: np.ndarray) -> float:
    if study.analysis.inference == "sandwich":
        return _linear_change(study, factors)
    return estimate_or_nan(study.reweighted(factors)) - study.estimate()


def _from_replicates(study: Study, frame: pd.DataFrame) -> tuple[float, int, int]:
    """The columns are complete weights from a bootstrap. Two samples are independent, so each varies alone."""
    variance, failed, df = 0.0, 0, 0
    for sample in _samples(frame):
        columns = sample.filter(regex=r"^rw\d+$")
        factors = columns.div(sample["w"], axis=0).reindex(frame.index, fill_value=1.0).to_numpy()
        changes = np.array([_replicate_change(study, column) for column in factors.T])
        failed += count_failures(changes)
        for number in np.flatnonzero(np.isnan(changes)):
            changes[number] = _linear_change(study, factors[:, number])
        variance += np.sum(changes**2) / (len(changes) - 1)
        df += len(changes) - 1
    return variance, failed, df


def design_variance(study: Study, frame: pd.DataFrame, whole: pd.DataFrame) -> tuple[float, int, int]:
    """The variance, the refits that failed, and the degrees of freedom. `frame` has the study's rows of `whole`."""
    if "rw0" in whole:
        return _from_replicates(study, frame)
    strata = list(_strata(whole, frame.index))
    return *_VARIANCES[study.analysis.inference](study, strata), sum(len(one.members) - 1 for one in strata)
