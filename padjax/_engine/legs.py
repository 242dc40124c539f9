"""The functions of row weights that an estimand is built from. Each is a pytree, and compiles on its own.

They know nothing of estimands or scales, so one compiled leg serves the ATT, the ATC, both halves of the ATE and
every scale.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Protocol, Self

import jax
import numpy as np

from padjax._engine.arrays import Array, xp
from padjax._engine.columns import padded
from padjax._engine.estimator import Estimate, Models
from padjax._engine.imputing import Complete, Imputer
from padjax._engine.mixing import counted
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


class Sums(NamedTuple):
    """A block's weighted totals in the population."""

    weight: Array
    outcome: Array
    expected: Sequence[Array] = ()  # of each arm's expected outcome, for an interval that holds the covariates fixed


class Exposed(NamedTuple):
    """What a sensitivity analysis needs of a leg."""

    residual_square: Array
    ratio_mean: Array
    ratio_square: Array

    @classmethod
    def of(cls, models: Models, estimate: Estimate) -> "Exposed":
        weights, is_completed = models.weights.source, models.outcome_model.completes_weights
        ratio = estimate.multiplier if is_completed else models.propensity.density_ratio.source
        solved = (models.propensity.status == 0) & models.outcome.converged
        residual_square = xp.where(solved, 1.0, xp.nan) * (weights @ models.outcome.residual**2)
        return cls(residual_square, weights @ ratio, weights @ ratio**2)


class LegOutputs(NamedTuple):
    """A leg's outputs by name. Its vector holds those that are not None, in this order."""

    means: list[Array]  # each method's
    ratio_mean: Array  # E_S[r], if a method is normalised by it
    sums: Both[Sums] | None
    exposed: Exposed | None  # by the last method


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Leg:
    """The source's outcome transported to the target.

    Where the population or the outcomes themselves depend on the weights, it has both sides' `outcomes`, and gives
    their `Sums` too.
    """

    transfer: Transfer
    target: SampledRows | TableRows = dataclasses.field(default_factory=SampledRows)
    outcomes: Both[Complete | Imputer] | None = None
    with_exposure: bool = static(default=False)

    @property
    def width(self) -> int:
        return self.transfer.width

    @property
    def replicate_stage(self) -> Stage:
        return self.transfer.replicate_stage

    def at_stage(self, stage: Stage) -> Self:
        outcomes = self.outcomes and self.outcomes.map(lambda side: side.at_stage(stage))
        return dataclasses.replace(self, transfer=self.transfer.at_stage(stage), outcomes=outcomes)

    def padded(self, rows: Sequence[int], widen: Widen) -> Self:
        sizes = self.target.rows(rows)
        outcomes = self.outcomes and Both(*(own.padded(n, widen) for own, n in zip(self.outcomes, sizes, strict=True)))
        return dataclasses.replace(self, transfer=self.transfer.padded(sizes, widen), outcomes=outcomes)

    def batched(self) -> Self:
        return dataclasses.replace(self, transfer=self.transfer.batched())

    @property
    def _is_normalised(self) -> bool:
        return any(method.normalised for method in self.transfer.settings.methods)

    def write(self, estimates: Sequence[Estimate], models: Models, weights: Both[Array], y: Both[Array]) -> Array:
        """The vector of outputs."""
        ratio_mean = sums = None
        if self._is_normalised:
            ratio_mean = xp.sum(models.weights.source * models.propensity.density_ratio.source)
        if self.outcomes is not None:
            sums = Both(*(Sums(xp.sum(w), w @ own) for w, own in zip(counted(weights, models), y, strict=True)))
        exposed = Exposed.of(models, estimates[-1]) if self.with_exposure else None
        return xp.stack(jax.tree.leaves(LegOutputs([one.mean for one in estimates], ratio_mean, sums, exposed)))

    def read(self, outputs: np.ndarray) -> LegOutputs:
        """The same by name, for one set of weights or with a row for each of several."""
        values = iter(outputs.T)
        means = [next(values) for _ in self.transfer.settings.methods]
        ratio_mean = next(values) if self._is_normalised else None
        sums = self.outcomes and self.outcomes.map(lambda _: Sums(next(values), next(values)))
        return LegOutputs(means, ratio_mean, sums, Exposed(*values) if self.with_exposure else None)

    def outcomes_under(self, weights: Both[Array]) -> Both[Array]:
        if self.outcomes is None:
            return self.transfer.y
        return Both(*(side(w) for side, w in zip(self.outcomes, weights, strict=True)))

    def transfer_of(self, y: Both[Array]) -> Transfer:
        """The transfer of these outcomes. It takes the target's only if its outcome model is fitted to both sides."""
        return dataclasses.replace(self.transfer, y=y._replace(target=None) if self.transfer.y.target is None else y)

    def __call__(self, *inputs: Array) -> Array:
        weights = self.target(*inputs)
        y = self.outcomes_under(weights)
        return self.write(*self.transfer_of(y).evaluate(weights), weights, y)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Totals:
    """Weighted sums of one block's columns. It is linear, so only the bootstrap compiles it."""

    columns: Array
    width = 1
    replicate_stage: ClassVar[Stage] = "warm"

    def at_stage(self, stage: Stage) -> "Totals":
        return self

    def padded(self, rows: Sequence[int], widen: Widen) -> "Totals":
        return Totals(padded(self.columns, rows[0], self.columns.shape[1]))

    def batched(self) -> "Totals":
        return self

    def __call__(self, *inputs: Array) -> Array:
        return inputs[0] @ self.columns
