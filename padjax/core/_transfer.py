"""Carrying one source sample's outcome to one target, as a function of the row weights.

`prepare` does what depends only on the full sample. `Transfer.evaluate` does the rest for any weights, so survey
weights, replicates, jackknife refits and padding all run the same code, and the sandwich is its derivative.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from padjax.core._augment import Augmentation, augment_outcome, augment_propensity
from padjax.core._columns import Columns, Extended, whiten
from padjax.core._gates import Gates, choose_augmentation
from padjax.core._models import Outcome, Propensity, Variance, Weights, fit_outcome, fit_propensity, fit_variance
from padjax.core._roots import Root, Stage
from padjax.core._settings import Settings
from padjax.core._types import Both, Sample, Status, failed_unless, first_failure, static


class Estimate(NamedTuple):
    """One method's result. `mean` is NaN unless `status` is 0."""

    mean: Array
    status: Array
    multiplier: Array  # of each source row's weight
    gate: Array


class Evaluation(NamedTuple):
    estimates: dict[str, Estimate]
    weights: Weights
    propensity: Propensity
    outcome: Outcome


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Transfer:
    """Two samples in well-conditioned coordinates, with the working models' roots at the full-sample weights."""

    x: Both[Columns]
    y: Array
    propensity_x: Both[Columns] | None
    basis: Both[Columns] | None  # [1, X, ...] for `pad` and `oad`
    counts: Both[Array]
    status: Array
    settings: Settings = static()
    stage: Stage = static(default="cold")
    roots: tuple[Root | None, Root | None, Root | None] = (None, None, None)
    gates: Gates | None = None
    optimal: Both[Columns] | None = None  # the same for `auto`

    @property
    def width(self) -> int:
        blocks = (self.x, self.propensity_x, self.basis, self.optimal)
        return max(block.source.width for block in blocks if block is not None)

    def with_methods(self, methods: tuple[str, ...]) -> "Transfer":
        """The same fit, evaluated for only some of its methods."""
        uses_variance = {"pad", "auto"} & set(methods)
        variance = self.settings.variance if uses_variance else "family"
        return dataclasses.replace(
            self, settings=dataclasses.replace(self.settings, methods=methods, variance=variance)
        )

    def linearised(self) -> "Transfer":
        """The same fit, for first derivatives in the row weights and nothing more."""
        return dataclasses.replace(self, stage="linearised")

    def for_replicates(self) -> "Transfer":
        """The same problem, arranged for batches of weights near the full sample's."""

        def ready(columns: Both[Columns] | None) -> Both[Columns] | None:
            return columns and columns.map(Columns.with_products)

        changes = {name: ready(getattr(self, name)) for name in ("x", "propensity_x", "basis", "optimal")}
        return dataclasses.replace(self, stage="warm", **changes)  # type: ignore[arg-type]

    def fit_models(self, weights: Weights) -> tuple[Propensity, Outcome, Variance]:
        settings, stage = self.settings, self.stage
        propensity_x = self.propensity_x or self.x
        propensity = fit_propensity(propensity_x, weights, settings.propensity, self.roots[0], stage, settings.solver)
        wide = self.basis if stage == "warm" and "pad" in settings.methods else None
        outcome = fit_outcome(self.x, self.y, weights, settings, self.roots[1], stage, wide)
        return propensity, outcome, fit_variance(self.x, outcome, weights, settings, self.roots[2], stage)

    def evaluate(self, row_weights: Both[Array]) -> Evaluation:
        weights = Weights.of(row_weights)
        propensity, outcome, variance = self.fit_models(weights)
        ratio = propensity.density_ratio.source
        tilted = weights.source * ratio
        regression = jnp.sum(weights.target * outcome.fitted.target)
        robust = jnp.sum(tilted * outcome.residual) + regression
        both = first_failure(propensity.status, outcome.status)
        first = 1 if self.settings.basis_adds_x else self.x.source.width
        zero = jnp.zeros(())

        def augmented(extra: Augmentation, status: Array, gate: Array | float = 1.0) -> Estimate:
            # A shut gate must give DR even where the augmentation failed.
            used = jnp.asarray(gate) > 0
            mean = robust + gate * jnp.where(used, extra.shift, 0.0)
            multiplier = ratio + gate * jnp.where(used, extra.multiplier, 0.0)
            return Estimate(mean, first_failure(both, status * used), multiplier, jnp.where(extra.free, gate, 0.0))

        def estimate(method: str) -> Estimate:
            if method == "or":
                implied = self.x.source @ (outcome.inverse_information @ outcome.gradient)
                return Estimate(regression, outcome.status, implied, zero)
            if method == "ps":
                return Estimate(tilted @ self.y / jnp.sum(tilted), propensity.status, ratio, zero)
            if method == "dr":
                return Estimate(robust, both, ratio, zero)
            if method == "auto":
                assert self.optimal is not None and self.gates is not None
                # r joins the basis afresh in each replicate, so that the augmentation can still cancel it.
                z = Both(*map(Extended, self.optimal, propensity.density_ratio))
                extra = augment_propensity(z, 1, weights, propensity, outcome, variance)
                return augmented(extra, variance.status, self.gates.gate)
            assert self.basis is not None
            if method == "pad":
                extra = augment_propensity(self.basis, first, weights, propensity, outcome, variance)
                return augmented(extra, variance.status)
            extra = augment_outcome(self.basis, first, self.propensity_x, weights, self.counts, propensity, outcome)
            return augmented(extra, jnp.int32(0))

        def checked(result: Estimate) -> Estimate:
            finite = failed_unless(jnp.isfinite(result.mean), Status.NOT_FINITE)
            status = first_failure(self.status, result.status, finite)
            # A product, not a `where`, so that the derivative of a failed fit is NaN too, never a silent 0.
            return result._replace(mean=result.mean * jnp.where(status == 0, 1.0, jnp.nan), status=status)

        estimates = {method: checked(estimate(method)) for method in self.settings.methods}
        return Evaluation(estimates, weights, propensity, outcome)


def prepare(
    source: Sample,
    target: Sample,
    settings: Settings,
    covariates: Both[Array] | None = None,
    cluster: Both[Array] | None = None,
    clusters: int = 0,
) -> Transfer:
    """Fit the working models, and `auto`'s gates, to two float64 samples that both have weights.

    `covariates` are the distinct columns of both models, if those differ. `cluster` holds codes below `clusters`.
    """
    samples = Both(source, target)
    row_weights = samples.map(lambda sample: sample.weights)
    weights = Weights.of(row_weights)
    # Each sample counts equally in the coordinates, so a small one is as well scaled as a large one.
    shares = Both(weights.source / 2, weights.target / 2)
    raw = samples.map(lambda sample: sample.x)
    basis = None
    if settings.needs_basis:
        given = samples.map(lambda sample: sample.basis)
        joined = samples.map(lambda sample: jnp.hstack([sample.x, sample.basis]))
        basis = whiten([joined] if settings.basis_adds_x else [raw, given], shares)
        x = basis.map(lambda columns: Columns(columns.values[:, : 1 + source.x.shape[1]]))
    else:
        x = whiten([raw], shares)
    separate = source.propensity_x is not None
    propensity_x = whiten([samples.map(lambda sample: sample.propensity_x)], shares) if separate else None

    sound = jnp.isfinite(sum(jnp.sum(array) for array in jax.tree.leaves((samples, weights))))
    sound &= jnp.all(row_weights.source >= 0) & jnp.all(row_weights.target >= 0)
    counts = row_weights.map(lambda values: jnp.sum(values > 0))
    transfer = Transfer(x, source.y, propensity_x, basis, counts, failed_unless(sound, Status.BAD_VALUES), settings)
    models = transfer.fit_models(weights)
    roots = lax.stop_gradient((models[0].root, models[1].root, models[2].root))
    transfer = dataclasses.replace(transfer, stage="solved", roots=roots)
    if "auto" not in settings.methods:
        return transfer
    if covariates is None:
        covariates = samples.map(lambda sample: jnp.hstack([sample.x, sample.propensity_x])) if separate else raw
    gates, optimal = choose_augmentation(
        x, propensity_x, covariates, source.y, weights, models, settings, cluster, clusters
    )
    return dataclasses.replace(transfer, gates=gates, optimal=optimal)
