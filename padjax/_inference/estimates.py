"""A vector of estimates with all that is known of its errors. Stacking, tests and Rubin's rules are written on it."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from padjax._inference import rubin
from padjax._inference.errors import Errors, combined_df, merge, related
from padjax._inference.intervals import Interval, symmetric
from padjax._inference.wald import WaldTest, hotelling_test, typical_df

_LARGEST_LOG = 700
_ROUNDING = 1e-11
_OWN_SHARE = 1e-8  # of an estimate's variance; with less that the others do not explain, it is no further estimate


class Estimated(NamedTuple):
    """One estimate on the scale of inference, which is the log for a ratio."""

    value: float
    interval: Interval | None = None  # None with no inference, and where too many replicates failed
    is_log: bool = False
    allowance_share: float = 0.0  # of its variance, which allows for bias and is no sampling error
    failed: int = 0  # replicates or refits
    tried: int = 0
    pooling: rubin.Combined | None = None
    why_double: str | None = None  # what kept its bootstrap from the single precision that was asked for

    def row(self) -> dict[str, Any]:
        """As users see it: a ratio is the ratio itself, with the standard error of its log."""
        se, *limits = self.interval[:3] if self.interval else (None,) * 3
        estimate, low, high = (
            math.exp(min(value, _LARGEST_LOG)) if self.is_log and value is not None else value
            for value in (self.value, *limits)
        )
        return {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}


class Linear(NamedTuple):
    """A function of a vector's estimates: its value, and its slope in each."""

    value: float
    slopes: np.ndarray
    is_log: bool = False


Outputs = Mapping[Any, Hashable | Linear]


@dataclasses.dataclass(frozen=True)
class Imputations:
    """The errors of pooled estimates: each imputation's own, and how far the imputations disagree."""

    each: tuple["EstimateVector", ...]

    @property
    def values(self) -> np.ndarray:
        return np.array([own.values for own in self.each])

    @property
    def covariance(self) -> np.ndarray:
        return rubin.total_covariance(self.values, np.array([own.covariance for own in self.each]))

    @property
    def allowance_variance(self) -> np.ndarray:
        return np.mean([sum(part.spreads(len(own))[2] for part in own.parts) for own in self.each], axis=0)

    @property
    def df(self) -> np.ndarray:
        level = self.each[0].level
        return EstimateVector(pool_each([own.estimates for own in self.each], level), level).dfs

    def mapped(self, outputs: Outputs) -> "Imputations":
        """A function's value in each imputation is its pooled value, moved as far as its slopes say."""
        return Imputations(
            tuple(
                own.mapped({to: _moved(one, gaps) for to, one in outputs.items()})
                for own, gaps in zip(self.each, self.values - self.values.mean(axis=0), strict=True)
            )
        )


def _moved(output: Hashable | Linear, gaps: np.ndarray) -> Hashable | Linear:
    return output._replace(value=output.value + output.slopes @ gaps) if isinstance(output, Linear) else output


class ErrorPart(NamedTuple):
    """Errors that are independent of a vector's others, and the places of the estimates that they touch."""

    rows: np.ndarray
    errors: Errors | Imputations

    def spreads(self, size: int) -> np.ndarray:
        """Three rows: each estimate's variance from here, its degrees of freedom, and what allows for bias."""
        spreads = np.tile([[0.0], [np.inf], [0.0]], size)
        spreads[:, self.rows] = np.diag(self.errors.covariance), self.errors.df, self.errors.allowance_variance
        return spreads


@dataclasses.dataclass(frozen=True)
class EstimateVector:
    """Labelled estimates, whose errors are the sum of its parts. With no inference it has none."""

    estimates: dict[Any, Estimated]
    level: float
    parts: tuple[ErrorPart, ...] = ()

    @classmethod
    def of(cls, estimates: dict[Any, Estimated], level: float, errors: Errors | Imputations) -> "EstimateVector":
        return cls(estimates, level, (ErrorPart(np.arange(len(estimates)), errors),))

    def with_errors(self, **changes: Any) -> "EstimateVector":
        """One analysis's own vector, with these fields of its errors replaced."""
        ((_, errors),) = self.parts
        return EstimateVector.of(self.estimates, self.level, dataclasses.replace(errors, **changes))

    def __getitem__(self, label: Hashable) -> Estimated:
        return self.estimates[label]

    def __len__(self) -> int:
        return len(self.estimates)

    @functools.cached_property
    def values(self) -> np.ndarray:
        return np.array([one.value for one in self.estimates.values()])

    @property
    def dfs(self) -> np.ndarray:
        return np.array([one.interval.df for one in self.estimates.values() if one.interval])

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        covariance = np.zeros((len(self), len(self)))
        for rows, errors in self.parts:
            covariance[np.ix_(rows, rows)] += errors.covariance
        return covariance

    @property
    def imputations(self) -> Sequence["EstimateVector"]:
        """Each one's own vector, if all of this was pooled together."""
        errors = self.parts[0].errors if len(self.parts) == 1 else None
        return errors.each if isinstance(errors, Imputations) else ()

    def _slopes(self, outputs: Iterable[Hashable | Linear]) -> np.ndarray:
        alone = dict(zip(self.estimates, np.eye(len(self)), strict=True))
        return np.array([one.slopes if isinstance(one, Linear) else alone[one] for one in outputs], ndmin=2)

    def _mapped_parts(self, outputs: Outputs) -> Iterator[ErrorPart]:
        slopes, pairs = self._slopes(outputs.values()), list(outputs.items())
        is_constant = ~slopes.any(axis=1)  # those go in every part, so that each output is in some part
        for rows, errors in self.parts:
            touched = np.flatnonzero(slopes[:, rows].any(axis=1) | is_constant)
            if len(touched) and isinstance(errors, Errors):
                yield ErrorPart(touched, errors.mapped(slopes[np.ix_(touched, rows)]))
            elif len(touched) and isinstance(errors, Imputations):
                within = {
                    to: one._replace(slopes=one.slopes[rows]) if isinstance(one, Linear) else one
                    for to, one in map(pairs.__getitem__, touched)
                }
                yield ErrorPart(touched, errors.mapped(within))

    def rounding(self, function: Linear) -> float:
        """How far from 0 a function can be by round-off, where its inputs cancel."""
        return _ROUNDING * float(np.abs(function.slopes) @ np.abs(self.values) + abs(function.value))

    def _derived(self, function: Linear, spread: Sequence[float] | None) -> Estimated:
        if spread is None:
            return Estimated(float(function.value), None, function.is_log)
        variance, df, allowance = spread
        interval = symmetric(float(function.value), math.sqrt(max(variance, 0.0)), self.level, df)
        if max(interval.se, abs(function.value)) < self.rounding(function):  # their ratio would mean nothing
            interval = interval._replace(p_value=1.0)
        return Estimated(float(function.value), interval, function.is_log, share(allowance, interval))

    def mapped(self, outputs: Outputs) -> "EstimateVector":
        """New estimates, by the delta method. One that is given as a label is that estimate, with its own interval."""
        parts, spreads = tuple(self._mapped_parts(outputs)) if outputs else (), [None] * len(outputs)
        if self.parts and any(isinstance(one, Linear) for one in outputs.values()):
            spreads = _total_spreads(parts, len(outputs))
        estimates = {
            to: self._derived(one, spread) if isinstance(one, Linear) else self[one]
            for (to, one), spread in zip(outputs.items(), spreads, strict=True)
        }
        return EstimateVector(estimates, self.level, parts)

    def select(self, labels: Iterable[Hashable]) -> "EstimateVector":
        return self.mapped({label: label for label in labels})

    def contrasts(self, pairs: Mapping[Any, Sequence[Hashable]]) -> "EstimateVector":
        """The first of each pair less the second. For ratios, that is their ratio."""
        slopes = {to: np.subtract(*self._slopes(pair)) for to, pair in pairs.items()}
        return self.mapped(
            {to: Linear(row @ self.values, row, self[pairs[to][0]].is_log) for to, row in slopes.items()}
        )

    def distinct(self) -> list[Hashable] | None:
        """The labels of the estimates that do not follow from the others.

        None if an estimate's error follows from the others' and its value does not. That is so when the units are too
        few, and leaving it out would then leave out a hypothesis. A ratio may follow from its arms in any way.
        """
        if self.imputations:
            return self.imputations[0].distinct()
        left, values = np.zeros((len(self), len(self))), self.values
        for rows, errors in self.parts:
            linear = errors.linear @ errors.linear.T if isinstance(errors, Errors) and errors.linear.size else np.nan
            left[np.ix_(rows, rows)] += linear if np.isfinite(linear).all() else errors.covariance
        variances, is_log = np.diag(left).copy(), np.array([one.is_log for one in self.estimates.values()])
        kept = np.zeros(len(self), bool)
        for kind in (~is_log, is_log):
            is_ratio_of_others = is_log & (variances > 0) & (np.diag(left) <= _OWN_SHARE * variances)
            for at in np.flatnonzero(kind & ~is_ratio_of_others):
                if left[at, at] > _OWN_SHARE * variances[at]:
                    kept[at], slopes = True, left[at] / left[at, at]
                    left, values = left - np.outer(slopes, left[at]), values - slopes * values[at]
                elif abs(values[at]) > 0.01 * math.sqrt(variances[at]):
                    return None
        return list(itertools.compress(self.estimates, kept))

    def test(self, scaling: np.ndarray | None = None) -> WaldTest | None:
        """That all are 0, or None if the units are too few. `scaling` takes the estimates to like units."""
        if self.imputations:
            return self.pooled_test([own.test(scaling) for own in self.imputations])
        scaling = np.diag(np.diag(self.covariance) ** -0.5) if scaling is None else scaling
        return hotelling_test(scaling @ self.values, scaling @ self.covariance @ scaling.T, typical_df(self.dfs))

    def pooled_test(self, own_tests: Sequence[WaldTest | None], widening: float = 1.0) -> WaldTest | None:
        """The D1 test, with the allowance for a covariance that rests on few units which each imputation's test makes.

        Hotelling's is (k − 1) / df. `widening` is a multiple of that.
        """
        if not all(own_tests):
            return None
        dfs = np.array([test.denominator_df for test in own_tests if test])
        covariances = np.array([own.covariance for own in self.imputations])
        widened = covariances * (1 + widening * (len(self) - 1) / dfs)[:, None, None]
        return rubin.joint_test(np.array([own.values for own in self.imputations]), widened, dfs)


def share(variance: float, interval: Interval | None) -> float:
    return min(float(variance) / interval.se**2, 1.0) if interval and interval.se else 0.0


def _total_spreads(parts: Sequence[ErrorPart], size: int) -> list[Any]:
    """Each estimate's variance, degrees of freedom and allowance."""
    variances, dfs, allowances = np.reshape([part.spreads(size) for part in parts], (-1, 3, size)).swapaxes(0, 1)
    return np.column_stack([variances.sum(axis=0), combined_df(variances, dfs), allowances.sum(axis=0)]).tolist()


def pool_one(each: Sequence[Estimated], level: float) -> Estimated:
    """By Rubin's rules."""
    known = [(one.value, one.interval.se, one.interval.df) for one in each if one.interval]
    combined = rubin.combine(*zip(*known, strict=True))
    interval = symmetric(combined.estimate, combined.se, level, combined.df)
    allowed = sum(one.allowance_share * one.interval.se**2 for one in each if one.interval) / len(known)
    return Estimated(combined.estimate, interval, each[0].is_log, share(allowed, interval), pooling=combined)


def pool_each(each: Sequence[Mapping[Any, Estimated]], level: float) -> dict[Any, Estimated]:
    """Those that have an interval in every imputation."""
    labels = [label for label in each[0] if all(label in own and own[label].interval for own in each)]
    return {label: pool_one([own[label] for own in each], level) for label in labels}


def pool(vectors: Sequence[EstimateVector]) -> EstimateVector:
    """Each imputation's vector must have the same labels, in any order."""
    estimates = pool_each([own.estimates for own in vectors], vectors[0].level)
    return EstimateVector.of(estimates, vectors[0].level, Imputations(tuple(own.select(estimates) for own in vectors)))


def side_by_side(vectors: Sequence[EstimateVector]) -> EstimateVector:
    """One vector of independent ones, whose labels must differ. Each estimate keeps its interval."""
    starts = np.cumsum([0, *map(len, vectors)])
    parts = (
        ErrorPart(rows + at, errors) for one, at in zip(vectors, starts, strict=False) for rows, errors in one.parts
    )
    estimates = {label: one for vector in vectors for label, one in vector.estimates.items()}
    return EstimateVector(estimates, vectors[0].level, tuple(parts))


def _merged(parts: Sequence[Any]) -> ErrorPart:
    rows = np.unique(np.concatenate([part.rows for part in parts]))
    places = [np.searchsorted(rows, part.rows) for part in parts]
    return parts[0] if len(parts) == 1 else ErrorPart(rows, merge([part.errors for part in parts], places, len(rows)))


Pair = Callable[[Sequence[EstimateVector]], Sequence[EstimateVector]]


def stack(vectors: Sequence[EstimateVector], pair: Pair = list) -> EstimateVector:
    """The same, where their errors covary by their keys. Pooled ones are stacked in each imputation.

    `pair` gives the vectors keys in common, unless they have them already.
    """
    if imputations := max(len(vector.imputations) for vector in vectors):
        whole = side_by_side(vectors)
        each = zip(*(vector.imputations or [vector] * imputations for vector in vectors), strict=True)
        return EstimateVector.of(whole.estimates, whole.level, Imputations(tuple(stack(own, pair) for own in each)))
    whole = side_by_side(pair(vectors))
    groups = related([part.errors for part in whole.parts if isinstance(part.errors, Errors)]) if whole.parts else []
    return dataclasses.replace(whole, parts=tuple(_merged([whole.parts[at] for at in group]) for group in groups))
