"""Each arm's survival, risk or restricted mean in the population, and their hazard ratio, from all the row weights.

An arm has Cox models of its own. They give each row a prediction, and each of the arm's rows a residual: its
pseudo-outcome less its prediction. A method that models the outcome adds the population's mean prediction to the
residuals' mean, which it carries over as it would any outcome's. It is linear in them, so one set of its weights serves
every horizon. A method that only weights gives the weighted Kaplan-Meier or Aalen-Johansen estimate.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, for_each, stacked, xp
from padjax._engine.columns import padded
from padjax._engine.estimator import Estimate, Estimator, Models
from padjax._engine.legs import SampledRows, TableRows, Widen
from padjax._engine.replicates import NOISE
from padjax._engine.roots import Stage
from padjax._engine.survival.cox import CoxModels
from padjax._engine.survival.curves import product_limit
from padjax._engine.survival.hazard_ratio import log_hazard_ratio, log_hazard_ratio_of_curves
from padjax._engine.survival.pseudo import Outcomes, Window, outcomes
from padjax._engine.survival.timeline import Timeline
from padjax._engine.transfer import Transfer
from padjax._engine.types import Both, static


class FollowUp(NamedTuple):
    """One arm's models, over the rows of every block."""

    cox: CoxModels
    windows: Window  # one for each horizon

    def outcomes(self, weights: Array) -> Outcomes:
        hazards = self.cox.fit(weights)
        return for_each(lambda window: outcomes(self.cox.timeline, hazards, window), self.windows)

    def product_limit(self, weights: Array) -> Array:
        return for_each(product_limit(self.cox.timeline, weights).mean, self.windows.measure)[:, 0]

    def at_stage(self, stage: Stage) -> "FollowUp":
        return self._replace(cox=dataclasses.replace(self.cox, stage=stage))

    def padded(self, pad: Callable[[np.ndarray], np.ndarray], widen: Widen) -> "FollowUp":
        cox = self.cox.padded(pad, widen(self.cox.x.width))
        return FollowUp(cox, self.windows.padded(len(cox.timeline.times)))


class Route(NamedTuple):
    """How an arm's mean is made. `kind` and `at` are a plan's, and `blocks` are those that its leg takes."""

    kind: str
    at: int
    blocks: tuple[int, ...] = ()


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
    """For each method: each arm's measure at the last horizon and then, if there is a `pair`, the log hazard ratio.

    The inputs are each block's weights, and then the noise if the target is a table.
    """

    follow_ups: tuple[FollowUp, ...]  # each arm's; a published arm's rows are a last block
    any_event: tuple[FollowUp, ...]  # the same for all events together, where a hazard ratio has competing ones
    transfers: tuple[Transfer, ...]
    links: tuple[SampledRows | TableRows, ...]
    pair: Timeline | None  # the first arm as arm 1, and the second as arm 0
    published: Array  # the weights of the published rows, or None
    routes: tuple[Route, ...] = static()
    sizes: tuple[int, ...] = static()  # each block's rows
    same_sample: bool = static()  # whether the target is of the source's own table

    @property
    def width(self) -> int:
        return max([self.follow_ups[0].cox.x.width, *(transfer.width for transfer in self.transfers)])

    @property
    def copies(self) -> int:
        """A Cox regression holds each replicate's own running sums of every column."""
        return 2 + self.follow_ups[0].cox.x.width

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

        legs = {route.at: [rows[block] for block in route.blocks] for route in self.routes if route.blocks}
        return dataclasses.replace(
            self,
            follow_ups=tuple(arm.padded(pad, widen) for arm in self.follow_ups),
            any_event=tuple(arm.padded(pad, widen) for arm in self.any_event),
            transfers=tuple(
                transfer.padded(link.rows(legs.get(at, [rows[0]] * 2)), widen)
                for at, (transfer, link) in enumerate(zip(self.transfers, self.links, strict=True))
            ),
            pair=self.pair and self.pair.padded(pad),
            sizes=sizes,
        )

    def batched(self) -> "SurvivalArms":
        return dataclasses.replace(self, transfers=tuple(transfer.batched() for transfer in self.transfers))

    def _spread(self, by_block: dict[int, Array]) -> Array:
        """Some blocks' values as one array over all the rows."""
        return xp.concatenate([by_block.get(block, xp.zeros(size)) for block, size in enumerate(self.sizes)])

    def _own_weighing(self, block: int, weights: Array) -> Weighing:
        shares = self._spread({block: weights / xp.sum(weights)})
        return Weighing(shares, shares, self._spread({block: weights}))

    def _carried_weighings(self, route: Route, inputs: Sequence[Array]) -> list[Weighing]:
        transfer, (source, target) = self.transfers[route.at], route.blocks[:2]
        given = self.links[route.at](*(inputs[block] for block in route.blocks))
        estimates, models = transfer.evaluate(given)
        counted = given if models.tilted is None else Both(*map(xp.multiply, given, models.tilted.h))
        own = counted.source * (route.kind == "mixed")
        mass, shares, ratio = xp.sum(counted.target), models.weights, models.propensity.density_ratio.source
        total = xp.sum(own) + mass

        tilted = shares.source * ratio
        plain = own + mass * tilted if self.same_sample else tilted * xp.sum(inputs[source]) / xp.sum(tilted)
        if self.published is not None:  # as in maicplus: exp(α'(x − the table's means)), with no intercept
            plain = plain / xp.exp(tilted @ xp.log(xp.where(tilted != 0, ratio, 1.0)))
        population = self._spread({source: own} | ({} if target == NOISE else {target: counted.target})) / total

        weighings = []
        for method, estimate in zip(transfer.settings.methods, estimates, strict=True):
            final = {source: own + mass * shares.source * _slopes_in_outcome(method, estimate, models)}
            if estimate.target_multiplier is not None:
                final[target] = mass * shares.target * estimate.target_multiplier
            solved = 1 + 0 * estimate.mean  # NaN if it failed
            weighings.append(Weighing(population, self._spread(final) * solved / total, self._spread({source: plain})))
        return weighings

    def weighings(self, *inputs: Array) -> list[list[Weighing]]:
        """For each arm, each method's."""
        methods, arms = self.transfers[0].settings.methods, []
        for route in self.routes:
            if route.kind == "published":
                arms.append([self._own_weighing(len(self.sizes) - 1, self.published)] * len(methods))
            elif route.kind == "observed":
                arms.append([self._own_weighing(route.at, inputs[route.at])] * len(methods))
            else:
                arms.append(self._carried_weighings(route, inputs))
        return arms

    def _measures(self, follow_ups: Sequence[FollowUp], weights: Array, arms: list[list[Weighing]]) -> list[Array]:
        """For each method, an array of shape (arms, horizons)."""
        methods = self.transfers[0].settings.methods
        modelled = [arm for arm, route in zip(follow_ups, self.routes, strict=True) if route.kind != "published"]
        if any("outcome" in method.models for method in methods):
            fitted = for_each(lambda arm: arm.outcomes(weights), stacked(modelled))
            # A table has no rows to predict for, so there the whole pseudo-outcome is carried over.
            predicted = fitted.predicted[:, :, 0] * (not self.has_table)
            known = xp.stack([arm.cox.timeline.known for arm in modelled])[:, None]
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
        arms, methods = self.weighings(*inputs), self.transfers[0].settings.methods
        weights = self._spread(dict(enumerate(inputs[: len(inputs) - self.has_table])))
        measures = self._measures(self.follow_ups, weights, arms)
        if self.pair is None:
            return xp.concatenate([measure[:, -1] for measure in measures])
        any_event = self._measures(self.any_event, weights, arms) if self.any_event else measures
        measure, values = self.follow_ups[0].windows.measure, []
        for number, method in enumerate(methods):
            plain = arms[0][number].plain + arms[1][number].plain
            if "outcome" in method.models:
                # Each measure is a risk or 1 less a risk, so taking it as a loss once more gives the risk.
                risk, all_risks = (measure.from_loss(values[number][::-1]) for values in (measures, any_event))
                log_ratio = log_hazard_ratio_of_curves(self.pair, plain, measure.horizon, risk, 1 - all_risks)
            else:
                log_ratio = log_hazard_ratio(self.pair, plain) + 0 * measures[number][0, -1]
            values.append(xp.append(measures[number][:, -1], log_ratio))
        return xp.concatenate(values)
