"""Carrying one source sample's outcome to one target, as a function of the row weights.

`prepare` does what depends only on the full sample. `Transfer.evaluate` does the rest for any weights, so survey
weights, replicates, jackknife refits and padding all run the same code, and the sandwich is its derivative.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine import models, separation
from padjax._engine.arrays import Array, constant, eagerly, sum_by, xp
from padjax._engine.columns import Columns, padded, whiten
from padjax._engine.estimator import Estimate, Estimator, Evidence, Models, Prepared, Settings
from padjax._engine.models import Outcome, Propensity, Ridge, Start, Variance, Weights
from padjax._engine.roots import Root, Stage
from padjax._engine.tilting import Tilt, Tilted
from padjax._engine.types import Both, Sample, Status, failed_unless, first_failure, static

_NARROW = 24  # columns; up to here a batch's Gram matrices cost less than conjugate gradients


class Evaluation(NamedTuple):
    estimates: list[Estimate]  # in the order of the settings' methods; a mean is NaN unless its status is 0
    models: Models


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Transfer:
    """Two samples in well-conditioned coordinates, with the working models' roots at the full-sample weights."""

    x: Both[Columns]
    y: Both[Array]
    counts: Both[Array]
    settings: Settings = static()
    stage: Stage = static(default="cold")
    status: Array = 0
    propensity_x: Both[Columns] | None = None
    basis: Both[Columns] | None = None  # [1, X, Φ]
    ridge: Ridge | None = None
    odds: Both[Array] | None = None  # a learner's odds of being a target row, in place of the propensity model
    predictions: Both[Array] | None = None  # a learner's, in place of the outcome model
    roots: tuple[Root | None, ...] = (None,) * 4  # of the propensity, outcome and variance models, and of a tilt
    prepared: tuple[Prepared, ...] = ()
    patterns: Array = None  # of the source's separated rows, where wide replicates hold the outcome model's limit

    @property
    def width(self) -> int:
        """The most columns in any matrix that a fit handles."""
        blocks = (self.x, self.propensity_x, self.basis, *(own.basis for own in self.prepared))
        return max(block.source.width for block in blocks if block is not None)

    def only(self, methods: Sequence[Estimator]) -> "Transfer":
        """The same fit for some of its methods, without what only the others or the notes need."""
        settings, prepared = self.settings.only(methods), dict(zip(self.settings.methods, self.prepared, strict=True))
        return dataclasses.replace(
            self,
            settings=settings,
            basis=self.basis if settings.uses("basis") else None,
            roots=(*self.roots[:2], None if settings.variance == "family" else self.roots[2], self.roots[3]),
            prepared=tuple(prepared[method]._replace(tests=None, flexible_ratio=None) for method in methods),
        )

    def at_stage(self, stage: Stage) -> "Transfer":
        """The wide stage is set up on the host."""
        if stage != "wide" or self.stage == "wide" or self.ridge is not None:
            return dataclasses.replace(self, stage=stage)
        with eagerly():
            outcome, patterns = self.roots[1], None
            if outcome is not None and outcome.at_infinity:
                patterns = separation.separated_patterns(self.x.source.values, outcome)
            roots = tuple(root and separation.held(root) for root in self.roots)
        return dataclasses.replace(self, stage=stage, roots=roots, patterns=patterns)

    @property
    def replicate_stage(self) -> Stage:
        """How replicates are best solved. It reads the roots, so call it inside `eagerly()`."""
        drifting = [root is not None and root.at_infinity for root in self.roots]
        if self.ridge is not None:
            return "warm" if any(drifting) else "wide"
        # The variance model's outcomes are the residuals, so the rows that it sets apart need not stay so.
        return "wide" if self.x.source.width > _NARROW and not drifting[2] else "warm"

    def _map_columns(self, change: Callable[[Both[Columns], bool], Both[Columns]]) -> "Transfer":
        """`change` is told whether the columns are a basis, which begins with X."""
        return dataclasses.replace(
            self,
            x=change(self.x, False),
            propensity_x=self.propensity_x and change(self.propensity_x, False),
            basis=self.basis and change(self.basis, True),
            prepared=tuple(own._replace(basis=own.basis and change(own.basis, True)) for own in self.prepared),
        )

    def batched(self) -> "Transfer":
        """The same problem, arranged for batches of weights."""
        return self._map_columns(lambda pair, _: pair.map(Columns.with_products)) if self.stage == "warm" else self

    def padded(self, rows: Both[int], widen: Callable[[int], int]) -> "Transfer":
        """The same fit in larger arrays, so that data of other sizes can share its compiled programs."""
        p = self.x.source.width
        gap = np.full(widen(p) - p, p)  # a basis gets its zeros after X, to keep in step with x

        def pad_columns(pair: Both[Columns], is_basis: bool) -> Both[Columns]:
            width = pair.source.width
            if is_basis and len(gap):
                pair = pair.map(lambda columns: Columns(np.insert(columns.values, gap, 0.0, axis=1)))
            wider = widen(p) + widen(width - p) if is_basis else widen(width)
            return Both(*(columns.padded(size, wider) for columns, size in zip(pair, rows, strict=True)))

        def pad_rows(pair: Both[Array] | None) -> Any:
            return pair and Both(*(v if v is None else padded(v, size) for v, size in zip(pair, rows, strict=True)))

        def pad_preconditioner(own: Prepared, basis: Both[Columns] | None) -> Prepared:
            if own.preconditioner is None or basis is None or self.stage != "wide":
                return own._replace(preconditioner=None)
            width = basis.source.width
            places = np.concatenate([gap, np.full(widen(width - p) - (width - p), width)])
            return own._replace(preconditioner=np.insert(np.insert(own.preconditioner, places, 0, 0), places, 0, 1))

        return dataclasses.replace(
            self,
            y=pad_rows(self.y),
            odds=pad_rows(self.odds),
            predictions=pad_rows(self.predictions),
            patterns=None if self.patterns is None else padded(self.patterns, rows.source),
            ridge=self.ridge and Ridge(*(padded(array, widen(p)) for array in self.ridge)),
            roots=tuple(root and root.padded(widen(len(root.guess))) for root in self.roots),
            prepared=tuple(pad_preconditioner(own, own.basis or self.basis) for own in self.prepared),
        )._map_columns(pad_columns)

    def _start(self, model: int) -> Start:
        return Start(self.roots[model], self.stage, self.settings.solver)

    def _given_propensity(self, weights: Weights) -> Propensity | None:
        return self.odds and Propensity(self.odds.map(lambda odds: odds / weights.odds), xp.int32(0))

    def _fit_tilt(self, tilt: Tilt, weights: Weights) -> Tilted:
        score = self._given_propensity(weights)
        if score is None:
            start = Start(self.roots[3], "warm" if self.stage == "wide" and self.ridge else self.stage)
            score = models.fit_binary(self.propensity_x or self.x, weights, tilt.link, start)
            assert score.root is not None
            # Rows with no counterpart do no harm here: they are no part of the population.
            score = score._replace(status=failed_unless(score.root.converged, Status.PROPENSITY_FAILED))
        return Tilted.of(tilt, score, weights)

    def _fit_propensity(self, weights: Weights, tilted: Tilted | None) -> Propensity:
        if tilted is not None and (self.ridge is None or self.odds is not None):
            return tilted.propensity
        if given := self._given_propensity(weights):
            return given
        if self.ridge is not None:
            fit = models.fit_balance(self.x, weights, self._start(0), self.ridge)
            return fit if tilted is None else fit._replace(status=first_failure(tilted.score.status, fit.status))
        x, link = self.propensity_x or self.x, self.settings.propensity
        if link == "balance":
            return models.fit_balance(x, weights, self._start(0))
        return models.fit_binary(x, weights, link, self._start(0))

    def _fit_outcome(self, weights: Weights) -> Outcome:
        family = self.settings.family
        if self.predictions is not None:
            return Outcome(self.predictions, self.y.source - self.predictions.source, xp.int32(0))
        if self.ridge is not None:
            return models.fit_pooled_outcome(self.x, self.y, weights, family, self._start(1), self.ridge)
        # An estimator with both a basis and a variance model sums that basis under ġ.
        shares_sums = any({"basis", "variance"} <= {*method.options} for method in self.settings.methods)
        wide = self.basis if self.stage == "warm" and shares_sums else None
        outcome = models.fit_outcome(self.x, self.y.source, weights, family, self._start(1), wide)
        if self.patterns is None:
            return outcome
        # A replicate that loses a pattern has another limit. It fails here, and is then solved from scratch.
        totals = sum_by(weights.source, self.patterns, len(self.patterns))[self.patterns]
        is_held = failed_unless(xp.all((self.patterns == 0) | (totals > 0)), Status.OUTCOME_FAILED)
        return outcome._replace(status=first_failure(is_held, outcome.status))

    def _fit_variance(self, outcome: Outcome, weights: Weights) -> Variance:
        if self.settings.canonical or not self.settings.uses("variance"):
            return Variance(outcome.slope, xp.int32(0))
        if self.settings.variance == "family":
            return models.fit_family_variance(outcome, weights, self.settings.family)
        return models.fit_loglinear_variance(self.x, outcome, weights, self._start(2))

    def fit_models(self, row_weights: Both[Array]) -> Models:
        weights = Weights.of(row_weights)
        tilted = self.settings.tilt and self._fit_tilt(self.settings.tilt, weights)
        weights = weights if tilted is None else tilted.weights
        propensity, outcome = self._fit_propensity(weights, tilted), self._fit_outcome(weights)
        data = (self.x, self.y, self.propensity_x, self.basis, self.counts, self.ridge, self.settings, self.stage)
        return Models(weights, propensity, outcome, self._fit_variance(outcome, weights), *data, tilted)

    def estimates(self, fitted: Models) -> list[Estimate]:
        estimates = []
        for method, prepared in zip(self.settings.methods, self.prepared, strict=True):
            estimate = method.estimate(fitted, prepared)
            used = [getattr(fitted, model).status for model in method.models]
            finite = failed_unless(xp.isfinite(estimate.mean), Status.NOT_FINITE)
            status = first_failure(self.status, *used, estimate.status, finite)
            # A product, not a `where`, so that the derivative of a failed fit is NaN too, never a silent 0.
            estimates.append(estimate._replace(mean=estimate.mean * xp.where(status == 0, 1.0, xp.nan), status=status))
        return estimates

    def evaluate(self, row_weights: Both[Array]) -> Evaluation:
        fitted = self.fit_models(row_weights)
        return Evaluation(self.estimates(fitted), fitted)

    def solved(self, row_weights: Both[Array], evidence: Evidence) -> tuple["Transfer", Models]:
        """Fit the working models to the full sample, and let each estimator prepare."""
        fitted, status = self.fit_models(row_weights), self.status
        if self.settings.solver is not None:
            plain = dataclasses.replace(self, settings=dataclasses.replace(self.settings, solver=None))
            ours, theirs = plain.fit_models(row_weights), fitted
            names = {model for method in self.settings.methods for model in method.models}
            lost = sum(
                (getattr(ours, name).status == 0) & (getattr(theirs, name).status != 0) for name in sorted(names)
            )
            status = first_failure(status, failed_unless(lost == 0, Status.SOLVER_FAILED))
        tilt_root = fitted.tilted and fitted.tilted.score.root
        roots = constant((fitted.propensity.root, fitted.outcome.root, fitted.variance.root, tilt_root))
        prepared = tuple(one.prepare(fitted, evidence) if one.prepare else Prepared() for one in self.settings.methods)
        return dataclasses.replace(self, stage="solved", status=status, roots=roots, prepared=prepared), fitted


def row_weights_of(samples: Both[Sample]) -> Both[Array]:
    return samples.map(lambda sample: sample.weights)


def _counts_and_status(samples: Both[Sample]) -> dict[str, Any]:
    weights = row_weights_of(samples)
    sound = xp.isfinite(sum(xp.sum(array) for array in jax.tree.leaves((samples, Weights.of(weights)))))
    sound &= xp.all(weights.source >= 0) & xp.all(weights.target >= 0)
    return {"counts": weights.map(lambda w: xp.sum(w > 0)), "status": failed_unless(sound, Status.BAD_VALUES)}


def _equal_shares(samples: Both[Sample]) -> Both[Array]:
    """Each sample counts equally in the coordinates, so a small one is as well scaled as a large one."""
    weights = Weights.of(row_weights_of(samples))
    return Both(weights.source / 2, weights.target / 2)


def _propensity_columns(samples: Both[Sample]) -> Both[Columns] | None:
    if samples.source.propensity_x is None:
        return None
    return whiten([samples.map(lambda sample: sample.propensity_x)], _equal_shares(samples))


def linear_transfer(samples: Both[Sample], settings: Settings) -> Transfer:
    """Two float64 samples that both have weights, ready for linear working models."""
    raw, basis, shares = samples.map(lambda sample: sample.x), None, _equal_shares(samples)
    if settings.uses("basis"):
        given = samples.map(lambda sample: sample.basis)
        blocks = [Both(*map(xp.hstack, zip(raw, given, strict=True)))] if settings.basis_adds_x else [raw, given]
        basis = whiten(blocks, shares)
        x = basis.map(lambda columns: Columns(columns.values[:, : 1 + raw.source.shape[1]]))
    else:
        x = whiten([raw], shares)
    y, propensity_x = Both(samples.source.y, None), _propensity_columns(samples)
    return Transfer(x, y, settings=settings, propensity_x=propensity_x, basis=basis, **_counts_and_status(samples))


def ridge_transfer(samples: Both[Sample], settings: Settings, ridge: Ridge) -> Transfer:
    """The same for the sieve's. Each `x` is taken as it is, and must begin with the intercept."""
    x, y = samples.map(lambda sample: Columns(sample.x)), samples.map(lambda sample: sample.y)
    settings, for_tilt = dataclasses.replace(settings, propensity="balance"), _propensity_columns(samples)
    return Transfer(x, y, settings=settings, propensity_x=for_tilt, ridge=ridge, **_counts_and_status(samples))


def covariates_of(samples: Both[Sample]) -> Both[Array]:
    return samples.map(lambda s: s.x if s.propensity_x is None else xp.hstack([s.x, s.propensity_x]))


def prepare(samples: Both[Sample], settings: Settings) -> Transfer:
    """The fit of linear working models to two samples of independent rows."""
    return linear_transfer(samples, settings).solved(row_weights_of(samples), Evidence(covariates_of(samples)))[0]
