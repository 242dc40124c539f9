"""Means, effects and their scales, built from transported means as functions of the row weights."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from padjax.core._transfer import Evaluation, Transfer
from padjax.core._types import Both, static

SCALES = ("difference", "ratio", "odds_ratio")


class Arm(NamedTuple):
    """One of the means in an estimand.

    It is a block's own mean, a leg's transported mean, the two mixed over the leg's source and target, or a figure
    from a publication.
    """

    kind: Literal["observed", "transported", "mixed", "published"]
    at: int = 0  # the block if observed, otherwise the leg


class Plan(NamedTuple):
    """How blocks of rows make an estimand: one arm's mean, or the first arm against the second."""

    legs: tuple[Both[int], ...]  # the source and target block of each transported mean
    arms: tuple[Arm, ...]
    samples: tuple[int, ...]  # the independent sample that each block comes from
    scale: str = "difference"
    anchored: bool = False  # subtract a published effect


class Published(NamedTuple):
    """Figures from a table in place of target rows.

    The last block is then one row of means, followed by one row per column that steps that column alone. Moving
    weight from the first row to the others moves the means, so their sampling error is one more change of weights.
    """

    mean_errors: Array  # from standard normal noise to the weights of the stepped rows
    value: Array  # an outcome's mean, or an effect on the contrast's scale
    se: Array


class Carried(NamedTuple):
    """What an estimand needs from one leg."""

    means: dict[str, Array]
    ratio_mean: Array  # E_S[r]

    @classmethod
    def of(cls, result: Evaluation) -> "Carried":
        means = {method: estimate.mean for method, estimate in result.estimates.items()}
        return cls(means, jnp.sum(result.weights.source * result.propensity.density_ratio.source))


def link_scale(mean: Array, scale: str) -> Array:
    """A mean on the scale where the contrast is a difference."""
    if scale == "difference":
        return mean
    return jnp.log(mean) if scale == "ratio" else jnp.log(mean) - jnp.log1p(-mean)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Estimand:
    """The statistic behind a result.

    Its vector holds each method's estimate, the chosen method first and ratios as logs. A contrast adds the chosen
    method's two arm means, and an anchored one then adds the contrast before the published effect is subtracted.
    """

    transfers: tuple[Transfer, ...]
    outcomes: tuple[Array | None, ...]
    totals: Array  # the sum of each sample's weights
    published: Published | None
    plan: Plan = static()

    @property
    def methods(self) -> tuple[str, ...]:
        return self.transfers[0].settings.methods

    @property
    def noise_size(self) -> int:
        return 0 if self.published is None else len(self.published.mean_errors) + 1

    @property
    def width(self) -> int:
        return max(transfer.width for transfer in self.transfers)

    def for_replicates(self) -> "Estimand":
        return dataclasses.replace(self, transfers=tuple(transfer.for_replicates() for transfer in self.transfers))

    def with_methods(self, methods: tuple[str, ...]) -> "Estimand":
        return dataclasses.replace(self, transfers=tuple(one.with_methods(methods) for one in self.transfers))

    def evaluate_legs(self, weights: Sequence[Array], noise: Array) -> list[Evaluation]:
        weights = list(weights)
        if self.published is not None:
            steps = self.published.mean_errors @ noise[:-1]
            weights[-1] = jnp.concatenate([1 - jnp.sum(steps, keepdims=True), steps])
        elif len(self.totals) > 1 and self.transfers[0].settings.propensity != "balance":
            # Independent samples have no common scale, so the binary regression sees each at its row count.
            sums = jax.ops.segment_sum(jnp.stack([jnp.sum(w) for w in weights]), jnp.array(self.plan.samples), 2)
            weights = [w * (self.totals / sums)[sample] for w, sample in zip(weights, self.plan.samples, strict=True)]
        legs = zip(self.transfers, self.plan.legs, strict=True)
        return [transfer.evaluate(leg.map(weights.__getitem__)) for transfer, leg in legs]

    def arm_means(self, method: str, carried: Sequence[Carried], weights: Sequence[Array], noise: Array) -> list[Array]:
        def total(block: int) -> Array:
            outcome = self.outcomes[block]
            assert outcome is not None
            return weights[block] @ outcome

        def mean(arm: Arm) -> Array:
            if arm.kind == "published":
                assert self.published is not None
                return self.published.value + self.published.se * noise[-1]
            if arm.kind == "observed":
                return total(arm.at) / jnp.sum(weights[arm.at])
            leg, transported = self.plan.legs[arm.at], carried[arm.at].means[method]
            if arm.kind == "transported":
                return transported
            # Weighting normalises the arm's total weights, 1 + odds, as Stata's `teffects ipw` does.
            mass = jnp.sum(weights[leg.target]) * (carried[arm.at].ratio_mean if method == "ps" else 1.0)
            return (total(leg.source) + mass * transported) / (jnp.sum(weights[leg.source]) + mass)

        return [mean(arm) for arm in self.plan.arms]

    def anchor(self, noise: Array) -> Array:
        if not self.plan.anchored:
            return jnp.zeros(())
        assert self.published is not None
        return self.published.value + self.published.se * noise[-1]

    def combine(self, carried: Sequence[Carried], weights: Sequence[Array], noise: Array) -> Array:
        arms = [self.arm_means(method, carried, weights, noise) for method in self.methods]
        if len(self.plan.arms) == 1:
            return jnp.stack([means[0] for means in arms])
        contrasts = [link_scale(one, self.plan.scale) - link_scale(other, self.plan.scale) for one, other in arms]
        before_anchor = contrasts[:1] if self.plan.anchored else []
        return jnp.stack([*(contrast - self.anchor(noise) for contrast in contrasts), *arms[0], *before_anchor])

    def __call__(self, weights: tuple[Array, ...], noise: Array) -> Array:
        return self.combine([Carried.of(result) for result in self.evaluate_legs(weights, noise)], weights, noise)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Exposure:
    """The statistic behind a sensitivity analysis.

    Its vector holds, for each arm, the mean, the residual variance σ² and the mean square ν² of the weights; then
    the published effect, or 0. An arm that no model touches has σ² = 0.
    """

    estimand: Estimand

    @property
    def noise_size(self) -> int:
        return self.estimand.noise_size

    @property
    def width(self) -> int:
        return self.estimand.width

    def for_replicates(self) -> "Exposure":
        return Exposure(self.estimand.for_replicates())

    def __call__(self, weights: tuple[Array, ...], noise: Array) -> Array:
        estimand = self.estimand
        legs = estimand.evaluate_legs(weights, noise)
        means = estimand.arm_means(estimand.methods[0], [Carried.of(leg) for leg in legs], weights, noise)
        values = []
        for arm, mean in zip(estimand.plan.arms, means, strict=True):
            if arm.kind in ("observed", "published"):
                values += [mean, jnp.zeros(()), jnp.ones(())]
                continue
            leg = legs[arm.at]
            share = leg.weights.target_share if arm.kind == "mixed" else 1.0
            multiplier = 1 - share + share * leg.propensity.density_ratio.source
            fitted = jnp.where(leg.outcome.root.converged & (leg.propensity.status == 0), 1.0, jnp.nan)
            values += [
                mean,
                fitted * (leg.weights.source @ leg.outcome.residual**2),
                leg.weights.source @ multiplier**2,
            ]
        return jnp.stack([*values, estimand.anchor(noise)])
