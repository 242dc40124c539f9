"""The functions of row weights that an estimand is built from. Each is a pytree, and compiles on its own.

They know nothing of estimands or scales, so one compiled leg serves the ATT, the ATC, both halves of the ATE and
every scale.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Protocol

import jax

from padjax._engine.arrays import Array, xp
from padjax._engine.columns import padded
from padjax._engine.estimator import Estimate, Estimator, Models
from padjax._engine.imputing import Complete, Imputer
from padjax._engine.roots import Stage
from padjax._engine.transfer import Transfer
from padjax._engine.types import Both, static

Widen = Callable[[int], int]


class Function(Protocol):
    """A pytree that maps some blocks' row weights to a vector. This is all that inference knows of an estimator."""

    @property
    def width(self) -> int:
        """The most columns in any matrix that it handles, from which batches are sized."""

    @property
    def replicate_stage(self) -> Stage: ...

    def at_stage(self, stage: Stage) -> "Function": ...

    def padded(self, rows: Sequence[int], widen: Widen) -> "Function":
        """The same function of inputs with these lengths."""

    def batched(self) -> "Function":
        """The same function, ready for `vmap`. Called once in a program."""

    def __call__(self, *inputs: Array) -> Array: ...


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SampledRows:
    """A target of rows. The inputs are the source's weights and the target's."""

    def __call__(self, source: Array, target: Array) -> Both[Array]:
        return Both(source, target)

    def rows(self, inputs: Sequence[int]) -> Both[int]:
        return Both(inputs[0], inputs[1])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RescaledRows(SampledRows):
    """An independent sample. It has no scale in common with the source, so each is scaled to its row count.

    Further inputs are the other blocks of the source's sample.
    """

    counts: Array

    def __call__(self, source: Array, target: Array, *others: Array) -> Both[Array]:
        total = sum(xp.sum(weights) for weights in (source, *others))
        return Both(source * self.counts[0] / total, target * self.counts[1] / xp.sum(target))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TableRows:
    """A published table, as one row of means followed by one row per column that steps that column alone.

    Moving weight from the first row to the others moves the means, so their sampling error is one more change of
    weights. The second input is standard normal noise.
    """

    errors: Array  # from the noise to the weights of the stepped rows

    def __call__(self, source: Array, noise: Array) -> Both[Array]:
        steps = self.errors @ noise[: len(self.errors)]
        return Both(source, xp.concatenate([1 - xp.sum(steps, keepdims=True), steps]))

    def rows(self, inputs: Sequence[int]) -> Both[int]:
        return Both(inputs[0], 1 + len(self.errors))


def summarise(methods: Sequence[Estimator], estimates: Sequence[Estimate], models: Models) -> list[Array]:
    """Each method's mean; then E_S[r], if a method is normalised by it."""
    values = [estimate.mean for estimate in estimates]
    if any(method.normalised for method in methods):
        values.append(xp.sum(models.weights.source * models.propensity.density_ratio.source))
    return values


def side_totals(weights: Both[Array], models: Models, y: Both[Array]) -> list[Array]:
    """The source's total weight and total outcome in the population, and then the target's."""
    if models.tilted is not None:
        weights = Both(*map(xp.multiply, weights, models.tilted.h))
    return [total for w, values in zip(weights, y, strict=True) for total in (xp.sum(w), w @ values)]


def exposure(models: Models, estimate: Estimate) -> list[Array]:
    """What a sensitivity analysis needs: the residuals' mean square, and the weights' mean and mean square."""
    weights = models.weights.source
    ratio = estimate.multiplier if models.outcome_model.completes_weights else models.propensity.density_ratio.source
    solved = (models.propensity.status == 0) & models.outcome.converged
    return [xp.where(solved, 1.0, xp.nan) * (weights @ models.outcome.residual**2), weights @ ratio, weights @ ratio**2]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Leg:
    """The source's outcome carried to the target, as `summarise` lists it.

    Where the population or the outcomes themselves depend on the weights, it has both sides' `outcomes`, and goes on
    to list their `side_totals`.
    """

    transfer: Transfer
    target: SampledRows | TableRows = dataclasses.field(default_factory=SampledRows)
    outcomes: Both[Complete | Imputer] | None = None
    with_exposure: bool = static(default=False)  # end with the last method's `exposure`

    @property
    def width(self) -> int:
        return self.transfer.width

    @property
    def replicate_stage(self) -> Stage:
        return self.transfer.replicate_stage

    def at_stage(self, stage: Stage) -> "Leg":
        outcomes = self.outcomes and self.outcomes.map(lambda side: side.at_stage(stage))
        return dataclasses.replace(self, transfer=self.transfer.at_stage(stage), outcomes=outcomes)

    def padded(self, rows: Sequence[int], widen: Widen) -> "Leg":
        sizes = self.target.rows(rows)
        outcomes = self.outcomes and Both(
            *(side.padded(n, widen) for side, n in zip(self.outcomes, sizes, strict=True))
        )
        return dataclasses.replace(self, transfer=self.transfer.padded(sizes, widen), outcomes=outcomes)

    def batched(self) -> "Leg":
        return dataclasses.replace(self, transfer=self.transfer.batched())

    def __call__(self, *inputs: Array) -> Array:
        transfer, weights = self.transfer, self.target(*inputs)
        y = self.outcomes and Both(*(side(w) for side, w in zip(self.outcomes, weights, strict=True)))
        if y is not None:
            transfer = dataclasses.replace(transfer, y=Both(y.source, None) if transfer.y.target is None else y)
        estimates, models = transfer.evaluate(weights)
        values = summarise(transfer.settings.methods, estimates, models)
        values += [] if y is None else side_totals(weights, models, y)
        return xp.stack(values + (exposure(models, estimates[-1]) if self.with_exposure else []))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Totals:
    """Weighted sums of one block's columns. It is linear, so only the bootstrap compiles it."""

    columns: Array
    width = 1

    @property
    def replicate_stage(self) -> Stage:
        return "warm"

    def at_stage(self, stage: Stage) -> "Totals":
        return self

    def padded(self, rows: Sequence[int], widen: Widen) -> "Totals":
        return Totals(padded(self.columns, rows[0], self.columns.shape[1]))

    def batched(self) -> "Totals":
        return self

    def __call__(self, *inputs: Array) -> Array:
        return inputs[0] @ self.columns
