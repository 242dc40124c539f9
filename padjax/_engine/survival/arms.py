"""Each arm's survival, risk or restricted mean in the population, and their hazard ratio, from all the row weights.

An arm has Cox models of its own. They give each row a prediction, and each of the arm's rows a residual: its
pseudo-outcome less its prediction. A method that models the outcome adds the population's mean prediction to the
residuals' mean, which it transports as it would any outcome's. It is linear in them, so one set of its weights serves
every horizon. A method that only weights gives the weighted Kaplan-Meier or Aalen-Johansen estimate.
"""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, each_of, xp
from padjax._engine.columns import padded
from padjax._engine.estimator import Estimate, Estimator, Models
from padjax._engine.legs import SampledRows, TableRows, Widen
from padjax._engine.mixing import Arm, Piece, counted, mix
from padjax._engine.replicates import NOISE
from padjax._engine.roots import Stage
from padjax._engine.survival.follow_up import FollowUp
from padjax._engine.survival.hazard_ratio import log_hazard_ratio, log_hazard_ratio_of_curves
from padjax._engine.survival.own_rows import OwnRows
from padjax._engine.survival.timeline import Timeline
from padjax._engine.transfer import Transfer
from padjax._engine.types import static

WHY_DOUBLE = "the running sums of a time to an event need all their digits"


class Measures(NamedTuple):
    """One method's outputs."""

    arms: list[Array]  # at the last horizon
    log_ratio: Array  # None unless a hazard ratio is wanted


class Weighing(NamedTuple):
    """One method's weights for one arm, over the rows of every block."""

    population: Array  # for the predictions; they sum to 1
    final: Array  # for the residuals
    plain: Array  # the propensity weights alone, on the scale that a weighted Cox regression takes


def _slopes_in_outcome(method: Estimator, estimate: Estimate, models: Models) -> Array:
    """The estimate's derivative in each source row's outcome, over that row's weight."""
    outcome, multiplier = models.outcome, estimate.multiplier
    if "outcome" not in method.models or models.outcome_model.completes_weights:  # the multiplier is that already
        return multiplier
    x = models.x.source
    return multiplier + x @ outcome.solve(outcome.gradient - x.total(models.weights.source * multiplier))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SurvivalArms:
    """Each method's `Measures`, one after another.

    The inputs are each block's weights, and then the noise if the target is a table.
    """

    follow_ups: tuple[FollowUp | OwnRows, ...]  # each arm's; a published arm's rows are a last block
    any_event: tuple[
        FollowUp | OwnRows, ...
    ]  # the same for all events together, where a hazard ratio has competing ones
    transfers: tuple[Transfer, ...]
    links: tuple[SampledRows | TableRows, ...]
    pair: Timeline | None  # the first arm as arm 1, and the second as arm 0
    published: Array  # the weights of the published rows, or None
    arms: tuple[Arm, ...] = static()
    leg_blocks: tuple[tuple[int, ...], ...] = static()  # those whose weights each link takes
    sizes: tuple[int, ...] = static()  # each block's rows
    same_sample: bool = static()  # whether the target is of the source's own table
    why_double: ClassVar[str] = WHY_DOUBLE
    runs_on_host: ClassVar[bool] = True

    @property
    def width(self) -> int:
        return max([self.follow_ups[0].width, *(transfer.width for transfer in self.transfers)])

    @property
    def copies(self) -> int:
        return self.follow_ups[0].copies

    @property
    def replicate_stage(self) -> Stage:
        return "wide" if all(transfer.replicate_stage == "wide" for transfer in self.transfers) else "warm"

    @property
    def has_table(self) -> bool:
        return isinstance(self.links[0], TableRows)

    def at_stage(self, stage: Stage) -> "SurvivalArms":
        return dataclasses.replace(
            self,
            follow_ups=tuple(arm.at_stage(stage) for arm in self.follow_ups),
            any_event=tuple(arm.at_stage(stage) for arm in self.any_event),
            transfers=tuple(transfer.at_stage(stage) for transfer in self.transfers),
        )

    def padded(self, rows: Sequence[int], widen: Widen) -> "SurvivalArms":
        weighted = len(self.sizes) - (self.published is not None)
        sizes = (*rows[:weighted], *self.sizes[weighted:])

        def pad(array: np.ndarray) -> np.ndarray:
            blocks = np.split(array, np.cumsum(self.sizes)[:-1])
            return np.concatenate([padded(part, n, *part.shape[1:]) for part, n in zip(blocks, sizes, strict=True)])

        return dataclasses.replace(
            self,
            follow_ups=tuple(arm.padded(pad, widen) for arm in self.follow_ups),
            any_event=tuple(arm.padded(pad, widen) for arm in self.any_event),
            transfers=tuple(
                transfer.padded(link.rows([rows[block] for block in blocks]), widen)
                for transfer, link, blocks in zip(self.transfers, self.links, self.leg_blocks, strict=True)
            ),
            pair=self.pair and self.pair.padded(pad),
            sizes=sizes,
        )

    def batched(self) -> "SurvivalArms":
        return dataclasses.replace(self, transfers=tuple(transfer.batched() for transfer in self.transfers))

    def _spread(self, by_block: dict[int, Array]) -> Array:
        """Some blocks' values as one array over all the rows."""
        return xp.concatenate([by_block.get(block, xp.zeros(size)) for block, size in enumerate(self.sizes)])

    def _own(self, block: int, weights: Array) -> Piece:
        shares = self._spread({block: weights / xp.sum(weights)})
        return Piece(xp.sum(weights), [Weighing(shares, shares, shares)] * len(self.transfers[0].settings.methods))

    def _transported(self, leg: int, inputs: Sequence[Array]) -> tuple[Piece, Array]:
        """A leg's target with each method's weighing, and what the source's own rows count for beside it."""
        transfer, (source, target, *_) = self.transfers[leg], self.leg_blocks[leg]
        given = self.links[leg](*(inputs[block] for block in self.leg_blocks[leg]))
        estimates, models = transfer.evaluate(given)
        weights, shares, ratio = counted(given, models), models.weights, models.propensity.density_ratio.source
        tilted = shares.source * ratio
        mass, plain = xp.sum(weights.target), tilted
        if not self.same_sample:  # the samples have no scale in common, so the source keeps its own
            mass, plain = xp.sum(inputs[source]), tilted / xp.sum(tilted)
        if self.published is not None:  # as in maicplus: exp(α'(x − the table's means)), with no intercept
            plain = plain / xp.exp(tilted @ xp.log(xp.where(tilted != 0, ratio, 1.0)))
        population, weighings = self._spread({} if target == NOISE else {target: shares.target}), []
        for method, estimate in zip(transfer.settings.methods, estimates, strict=True):
            final = {source: shares.source * _slopes_in_outcome(method, estimate, models)}
            if estimate.target_multiplier is not None:
                final[target] = shares.target * estimate.target_multiplier
            solved = 1 + 0 * estimate.mean  # NaN if it failed
            weighings.append(Weighing(population, self._spread(final) * solved, self._spread({source: plain})))
        return Piece(mass, weighings), weights.source

    def weighings(self, arm: Arm, inputs: Sequence[Array]) -> list[Weighing]:
        """Each method's."""
        legs = [self._transported(leg, inputs) for leg in arm.legs]
        pieces = [piece for piece, _ in legs]
        if arm.own is not None:
            pieces.append(self._own(arm.own, legs[0][1] if legs else inputs[arm.own]))
        if arm.is_published:
            pieces.append(self._own(len(self.sizes) - 1, self.published))
        mass = sum(piece.mass for piece in pieces)
        return [weighing._replace(plain=mass * weighing.plain) for weighing in mix(pieces)]

    def read(self, outputs: np.ndarray, method: int) -> Measures:
        """One method's outputs by name, from the last axis."""
        own = np.split(np.moveaxis(outputs, -1, 0), len(self.transfers[0].settings.methods))[method]
        return Measures(list(own[: len(self.arms)]), None if self.pair is None else own[-1])

    def _measures(
        self, follow_ups: Sequence[FollowUp | OwnRows], weights: Array, arms: list[list[Weighing]]
    ) -> list[Array]:
        """For each method, an array of shape (arms, horizons)."""
        methods = self.transfers[0].settings.methods
        modelled = [own for own, arm in zip(follow_ups, self.arms, strict=True) if not arm.is_published]
        if any("outcome" in method.models for method in methods):
            fitted = each_of(lambda arm: arm.outcomes(weights), modelled)
            # A table has no rows to predict for, so there the whole pseudo-outcome is transported.
            predicted = fitted.predicted[:, :, 0] * (not self.has_table)
            known = xp.stack([arm.known for arm in modelled])[:, None]
            residuals = xp.sum(xp.where(known, fitted.pseudo - predicted, 0.0), axis=0)

        def measure(method: Estimator, at: int, weighing: Weighing) -> Array:
            if "outcome" not in method.models or at >= len(modelled):
                return follow_ups[at].product_limit(weighing.final) + 0 * xp.sum(weighing.final)
            return predicted[at] @ weighing.population + residuals @ weighing.final

        return [
            xp.stack([measure(method, at, arm[number]) for at, arm in enumerate(arms)])
            for number, method in enumerate(methods)
        ]

    def __call__(self, *inputs: Array) -> Array:
        arms, methods = [self.weighings(arm, inputs) for arm in self.arms], self.transfers[0].settings.methods
        weights = self._spread(dict(enumerate(inputs[: len(inputs) - self.has_table])))
        measures = self._measures(self.follow_ups, weights, arms)
        if self.pair is None:
            return xp.concatenate([measure[:, -1] for measure in measures])
        any_event = self._measures(self.any_event, weights, arms) if self.any_event else measures
        measure, values = self.follow_ups[0].windows.measure, []
        for number, method in enumerate(methods):
            plain = sum(arm[number].plain for arm in arms)
            if "outcome" in method.models:
                # Each measure is a risk or 1 less a risk, so taking it as a loss once more gives the risk.
                risk, all_risks = (measure.from_loss(values[number][::-1]) for values in (measures, any_event))
                log_ratio = log_hazard_ratio_of_curves(self.pair, plain, measure.horizon, risk, 1 - all_risks)
            else:
                log_ratio = log_hazard_ratio(self.pair, plain) + 0 * measures[number][0, -1]
            values.append(xp.append(measures[number][:, -1], log_ratio))
        return xp.concatenate(values)
