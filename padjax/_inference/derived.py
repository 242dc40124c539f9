"""Functions of several analyses' estimates, where those analyses share their units and their replicates."""

import dataclasses
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from padjax._errors import EstimationError
from padjax._inference.errors import Errors, Groups, merge, square_root
from padjax._inference.estimates import Estimated, EstimateVector, Linear, share, side_by_side
from padjax._inference.intervals import MOST_FAILED
from padjax._inference.procedures import FEW_DF, deviations, from_replicates, remedy
from padjax._inference.statistic import ABSENT
from padjax._text import quote

Figures = Callable[[Mapping[Any, Any]], dict[Any, Any]]
"""From labelled arrays to labelled arrays, entry by entry. It takes complex numbers, for its derivative."""

_STEP = 1e-100


def errors_in(vector: EstimateVector) -> Errors:
    """Those of one analysis's own vector."""
    ((_, errors),) = vector.parts
    assert isinstance(errors, Errors)
    return errors


def merged(each: Sequence[Errors]) -> Errors:
    """The errors of these parts' estimates, one part after another."""
    ends = np.cumsum([len(errors.most_df) for errors in each])
    return merge(each, np.split(np.arange(ends[-1]), ends[:-1]), ends[-1])


def _with_noise(values: np.ndarray, root: np.ndarray, random: np.random.Generator, replicates: int) -> np.ndarray:
    return values + root @ random.standard_normal((len(root), replicates))


def _paired_replicates(vectors: Sequence[EstimateVector], options: Mapping[str, Any]) -> tuple[np.ndarray, Errors]:
    """Every estimate in each replicate. Errors that were not resampled, such as allowances, are drawn here."""
    random, count, each, parts = np.random.default_rng(options["seed"]), options["replicates"], [], []
    for vector in vectors:
        errors = errors_in(vector)
        sampled = errors.sampled
        if sampled is None:
            sampled = _with_noise(vector.values[:, None], square_root(errors.covariance), random, count)
        each.append(sampled)
        parts.append(Errors(deviations(sampled), np.arange(count), errors.allowance, errors.most_df))
    whole = merged(parts)
    draws = _with_noise(np.vstack(each), whole.allowance, random, count)
    none = np.zeros((len(draws), 0))
    return draws, Errors(none, errors_in(vectors[0]).keys, whole.allowance, whole.most_df, replicates=deviations(draws))


def _resampled(one: Estimated, draws: np.ndarray, options: Mapping[str, Any], df: float, allowed: float) -> Estimated:
    found = from_replicates(one.value, draws, options, df)
    return found._replace(is_log=one.is_log, allowance_share=share(allowed, found.interval))


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The estimates that a question is a function of."""

    vector: EstimateVector
    options: Mapping[str, Any]
    draws: np.ndarray | None = None  # a row for each, if they were bootstrapped

    @classmethod
    def of(cls, vectors: Sequence[EstimateVector], options: Mapping[str, Any]) -> "Inputs":
        options = {**options, "client": None}  # which would not pickle
        whole = side_by_side(vectors)
        if len(whole.parts) <= 1:
            return cls(whole, options)
        if options["inference"] != "bootstrap":
            return cls(EstimateVector.of(whole.estimates, whole.level, merged(list(map(errors_in, vectors)))), options)
        draws, errors = _paired_replicates(vectors, options)
        each = zip(whole.estimates.items(), draws, errors.most_df, errors.allowance_variance, strict=True)
        estimates = {label: _resampled(one, own, options, *rest) for (label, one), own, *rest in each}
        return cls(EstimateVector.of(estimates, whole.level, errors), options, draws)

    def in_groups(self, counts: Mapping[Hashable, Mapping[Hashable, int]], most_df: float) -> "Inputs":
        """With degrees of freedom from the numbers of units that these inputs have in each group.

        An input's variance is shared among its groups as it would be if all their units varied alike.
        """
        names = list(dict.fromkeys(group for own in counts.values() for group in own))
        sizes = np.array(
            [[counts.get(label, {}).get(name, np.inf) for name in names] for label in self.vector.estimates]
        )
        shares = 1 / sizes / np.maximum(np.sum(1 / sizes, axis=1, keepdims=True), np.finfo(float).tiny)
        sds = np.sqrt(shares * np.diag(self.vector.covariance)[:, None])
        # An input with one group borrows its variance, which no kind of inference may then take as known.
        is_borrowed = np.any(np.sum(np.isfinite(sizes), axis=1) == 1)
        normal_above = np.inf if is_borrowed or self.options["inference"] == "jackknife" else FEW_DF
        groups = Groups(sds, sds / np.sqrt(sizes - 1), most_df, normal_above)
        return dataclasses.replace(self, vector=self.vector.with_errors(groups=groups))

    @np.errstate(all="ignore")
    def _evaluated(self, figures: Figures, values: np.ndarray) -> dict[Any, Any]:
        """Each figure, or the label of the input that it merely is."""
        given = dict(zip(self.vector.estimates, values, strict=True))
        labels = {id(row): [label] for label, row in given.items()}
        return {to: labels.get(id(row), row + 0 * values[0]) for to, row in figures(given).items()}

    def derived(self, figures: Figures, logs: Collection[Hashable] = ()) -> EstimateVector:
        """By the delta method, or in each bootstrap replicate. `logs` are the figures that are logs of ratios."""
        stepped = self.vector.values[:, None] + 1j * _STEP * np.eye(len(self.vector))
        outputs = {
            to: row[0] if isinstance(row, list) else Linear(row.real[0], row.imag / _STEP, to in logs)
            for to, row in self._evaluated(figures, stepped).items()
        }
        linear = self.vector.mapped(outputs)
        return linear if self.draws is None else self._bootstrapped(figures, outputs, linear)

    def _bootstrapped(self, figures: Figures, outputs: Mapping[Any, Any], linear: EstimateVector) -> EstimateVector:
        """A figure fails in a replicate if an input that it rests on does, and is absent if they all are."""
        assert self.draws is not None
        errors, labels = errors_in(linear), list(self.vector.estimates)
        found = self._evaluated(figures, np.where(np.isfinite(self.draws), self.draws, self.vector.values[:, None]))
        draws, estimates = np.zeros((len(outputs), self.draws.shape[1])), {}
        for at, (to, output) in enumerate(outputs.items()):
            if isinstance(output, Linear):
                inputs = self.draws[output.slopes != 0]
                draws[at] = np.where(np.isnan(inputs).any(axis=0) | ~np.isfinite(found[to]), np.nan, found[to])
                draws[at, (inputs == ABSENT).all(axis=0) & bool(len(inputs))] = ABSENT
            else:
                draws[at] = self.draws[labels.index(output)]
            own = _resampled(linear[to], draws[at], self.options, errors.most_df[at], errors.allowance_variance[at])
            if own.interval is None:
                raise EstimationError(
                    f"{own.failed:,} of {own.tried:,} bootstrap replicates had no value for {quote(to)}, which is more "
                    f"than {MOST_FAILED:.0%}. A small group or a rare event is the usual cause. Merge groups, or "
                    f"{remedy(self.options)}."
                )
            estimates[to] = own
        return EstimateVector.of(estimates, linear.level, dataclasses.replace(errors, replicates=deviations(draws)))
