"""Transporting one source sample's outcome to one target, as a function of the row weights.

`prepare` does what depends only on the full sample. `Transfer.evaluate` does the rest for any weights, so survey
weights, replicates, jackknife refits and padding all run the same code, and the sandwich is its derivative.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine import models, separation
from padjax._engine.arrays import Array, constant, eagerly, xp
from padjax._engine.columns import Columns, padded_rows, whiten
from padjax._engine.estimator import Estimate, Estimator, Evidence, Models, Prepared, Settings
from padjax._engine.linalg import orthonormalise
from padjax._engine.models import Outcome, Start, Variance, Weights
from padjax._engine.roots import Root, Stage
from padjax._engine.types import NO_OFFSETS, Both, Sample, Status, failed_unless, first_failure, static
from padjax._engine.working import LinearOutcome, LinearPropensity, OutcomeModel, PropensityModel, WorkingModel

_RIDGE = 1e-10


class Roots(NamedTuple):
    """Each model's root in the full sample, if it has one."""

    propensity: Root | None = None
    outcome: Root | None = None
    variance: Root | None = None
    tilt: Root | None = None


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
    offset: Both[Array] = NO_OFFSETS
    propensity_offset: Both[Array] = NO_OFFSETS
    heights: Both[Array] = NO_OFFSETS  # the h of a tilt that more than these two groups set
    propensity_model: PropensityModel = dataclasses.field(default_factory=LinearPropensity)
    outcome_model: OutcomeModel = dataclasses.field(default_factory=LinearOutcome)
    roots: Roots = dataclasses.field(default_factory=Roots)
    prepared: tuple[Prepared, ...] = ()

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
            roots=self.roots._replace(variance=None) if settings.variance == "family" else self.roots,
            prepared=tuple(prepared[method]._replace(tests=None, flexible_ratio=None) for method in methods),
        )

    def at_stage(self, stage: Stage) -> "Transfer":
        """The wide stage is set up on the host."""
        if stage != "wide" or self.stage == "wide":
            return dataclasses.replace(self, stage=stage)
        with eagerly():
            roots = Roots(*(root and separation.held(root) for root in self.roots))
            outcome_model = self.outcome_model.for_wide_stage(self)
        return dataclasses.replace(self, stage=stage, roots=roots, outcome_model=outcome_model)

    @property
    def replicate_stage(self) -> Stage:
        """How replicates are best solved. It reads the roots, so call it inside `eagerly()`."""
        return self.outcome_model.replicate_stage(self)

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

    def conditioned(self) -> "Transfer":
        """The same problem with Φ orthonormal in the source alone, whose Gram matrix then needs the fewest digits."""
        if self.basis is None or self.stage == "wide":  # where the preconditioner does that
            return self
        p, width = self.x.source.width, self.basis.source.width
        gram, at = self.basis.source.gram(xp.ones(len(self.y.source))), np.arange(width)
        # X stays, and Φ may take in only what the basis spans. The ridge keeps what varies in the target alone.
        is_spanned = (at == 0) | (at >= p) | self.settings.basis_adds_x
        rotation = orthonormalise(gram / gram[0, 0] * np.outer(is_spanned, is_spanned) + _RIDGE * np.eye(width))
        rotation = xp.where(at < p, np.eye(width), rotation)
        return dataclasses.replace(self, basis=self.basis.map(lambda columns: Columns(columns.values @ rotation)))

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

        def pad_preconditioner(own: Prepared, basis: Both[Columns] | None) -> Prepared:
            if own.preconditioner is None or basis is None or self.stage != "wide":
                return own._replace(preconditioner=None)
            width = basis.source.width
            places = np.concatenate([gap, np.full(widen(width - p) - (width - p), width)])
            return own._replace(preconditioner=np.insert(np.insert(own.preconditioner, places, 0, 0), places, 0, 1))

        return dataclasses.replace(
            self,
            y=padded_rows(self.y, rows),
            offset=padded_rows(self.offset, rows),
            propensity_offset=padded_rows(self.propensity_offset, rows),
            heights=padded_rows(self.heights, rows),
            propensity_model=self.propensity_model.padded(rows, widen(p)),
            outcome_model=self.outcome_model.padded(rows, widen(p)),
            roots=Roots(*(root and root.padded(widen(len(root.guess))) for root in self.roots)),
            prepared=tuple(pad_preconditioner(own, own.basis or self.basis) for own in self.prepared),
        )._map_columns(pad_columns)

    def start(self, root: Root | None) -> Start:
        """How to solve the model that has this one of the `roots`."""
        return Start(root, self.stage, self.settings.solver)

    def _fit_variance(self, outcome: Outcome, weights: Weights) -> Variance:
        if self.settings.canonical or not self.settings.uses("variance"):
            return Variance(outcome.slope, xp.int32(0))
        if self.settings.variance == "family":
            return models.fit_family_variance(outcome, weights, self.settings.family)
        return models.fit_loglinear_variance(self.x, outcome, weights, self.start(self.roots.variance))

    def fit_models(self, row_weights: Both[Array]) -> Models:
        weights, tilted = Weights.of(row_weights), None
        if self.settings.tilt is None:
            propensity = self.propensity_model.fit(self, weights)
        else:
            tilted, propensity = self.propensity_model.fit_tilted(self, self.settings.tilt, weights)
            weights = tilted.weights
        outcome = self.outcome_model.fit(self, weights)
        data = (self.x, self.y, self.propensity_x, self.basis, self.counts, self.offset, self.propensity_offset)
        choices = (self.propensity_model, self.outcome_model, self.settings, self.stage)
        return Models(weights, propensity, outcome, self._fit_variance(outcome, weights), *data, *choices, tilted)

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
        roots = constant(Roots(fitted.propensity.root, fitted.outcome.root, fitted.variance.root, tilt_root))
        prepared = tuple(one.prepare(fitted, evidence) if one.prepare else Prepared() for one in self.settings.methods)
        return dataclasses.replace(self, stage="solved", status=status, roots=roots, prepared=prepared), fitted


def is_transfer(node: Any) -> bool:
    return isinstance(node, Transfer)


def row_weights_of(samples: Both[Sample]) -> Both[Array]:
    return samples.map(lambda sample: sample.weights)


def _equal_shares(samples: Both[Sample]) -> Both[Array]:
    """Each sample counts equally in the coordinates, so a small one is as well scaled as a large one."""
    weights = Weights.of(row_weights_of(samples))
    return Both(weights.source / 2, weights.target / 2)


def _transfer(samples: Both[Sample], x: Both[Columns], y: Both[Array], settings: Settings, **fields: Any) -> Transfer:
    weights = row_weights_of(samples)
    fields["offset"] = samples.map(lambda sample: sample.offset)
    fields.setdefault("propensity_offset", samples.map(lambda sample: sample.propensity_offset))
    if samples.source.propensity_x is not None:
        fields["propensity_x"] = whiten([samples.map(lambda sample: sample.propensity_x)], _equal_shares(samples))
    sound = xp.isfinite(sum(xp.sum(array) for array in jax.tree.leaves((samples, Weights.of(weights)))))
    # Not `all`: where XLA can tell that no weight is negative, it spends seconds folding a whole batch of `True`.
    sound &= (xp.min(weights.source, initial=0.0) >= 0) & (xp.min(weights.target, initial=0.0) >= 0)
    counts, status = weights.map(lambda w: xp.sum(w > 0)), failed_unless(sound, Status.BAD_VALUES)
    return Transfer(x, y, counts, settings, status=status, **fields)


def linear_transfer(samples: Both[Sample], settings: Settings, **given: Any) -> Transfer:
    """Two float64 samples that both have weights, with whitened columns. The working models are linear unless given."""
    if sum(isinstance(model, WorkingModel) and not model.uses_columns for model in given.values()) == 2:
        samples = samples.map(lambda rows: dataclasses.replace(rows, x=rows.x[:, :0], propensity_x=None))
    raw, basis, shares = samples.map(lambda sample: sample.x), None, _equal_shares(samples)
    if settings.uses("basis"):
        phi = samples.map(lambda sample: sample.basis)
        blocks = [Both(*map(xp.hstack, zip(raw, phi, strict=True)))] if settings.basis_adds_x else [raw, phi]
        basis = whiten(blocks, shares)
        x = basis.map(lambda columns: Columns(columns.values[:, : 1 + raw.source.shape[1]]))
    else:
        x = whiten([raw], shares)
    return _transfer(samples, x, Both(samples.source.y, None), settings, basis=basis, **given)


def unwhitened_transfer(samples: Both[Sample], settings: Settings, **given: Any) -> Transfer:
    """The same for models that penalise each column. Each `x` is taken as it is, and must begin with the intercept."""
    x, y = samples.map(lambda sample: Columns(sample.x)), samples.map(lambda sample: sample.y)
    return _transfer(samples, x, y, dataclasses.replace(settings, propensity="balance"), **given)


def covariates_of(samples: Both[Sample]) -> Both[Array]:
    return samples.map(lambda s: s.x if s.propensity_x is None else xp.hstack([s.x, s.propensity_x]))


def prepare(
    samples: Both[Sample],
    settings: Settings,
    arrange: Callable[..., Transfer] = linear_transfer,
    evidence: Evidence | None = None,
) -> Transfer:
    """The fit of the working models to two samples of independent rows."""
    return arrange(samples, settings).solved(row_weights_of(samples), evidence or Evidence(covariates_of(samples)))[0]
