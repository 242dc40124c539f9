"""Means, effects and their scales, put together from legs' means and blocks' totals.

This is NumPy on a few numbers for each replicate, so a new estimand or scale compiles nothing.
"""

import dataclasses
import functools
from typing import Literal, NamedTuple

import numpy as np

from padjax._analysis.planning.published import Published
from padjax._analysis.planning.study import Study
from padjax._engine.legs import Leg, Sums
from padjax._engine.mixing import Arm, Piece, mix
from padjax._engine.multinomial import UnderMultinomial, reads_multinomial, unwrapped
from padjax._engine.plans import Plan
from padjax._engine.transfer import Transfer
from padjax._inference.statistic import Outputs, Part, Statistic

Places = dict[str, tuple[int, ...]]  # where each method is among each leg's
_VANISHED = 1e-6


class Entry(NamedTuple):
    """One of a result's figures: a method's estimate, an arm's mean, or an anchored trial's own effect."""

    kind: Literal["method", "arm", "trial"]
    label: str | int = 0


def under_assignment(study: Study, part: Part, transfer: Transfer) -> Part:
    """The same part, with any model of all the arms that its transfer reads refitted to each set of weights."""
    if study.question.assignment is None or not reads_multinomial(transfer):
        return part
    (leg,), sizes = study.plan.legs, tuple(np.bincount(study.block).tolist())
    model, sides = study.question.assignment
    by_block = model.with_rows(lambda values: values[np.argsort(study.block, kind="stable")])
    return Part(UnderMultinomial(part.function, by_block, sides, leg, part.blocks, sizes), tuple(range(len(sizes))))


@dataclasses.dataclass(frozen=True)
class Estimand(Statistic):
    """The statistic behind some of a result's figures.

    Its parts are the legs, and then each block's totals unless the legs give those.
    """

    plan: Plan
    places: Places
    is_main: bool  # whether the first method is the chosen one, which has arms and an allowance
    published: Published
    conditional: bool = False
    has_tiny_target: bool = False
    may_lack_target: bool = False  # in a replicate, as a panel's cell may lack its cohort

    @property
    def entries(self) -> list[Entry]:
        entries = [Entry("method", name) for name in self.places]
        if self.is_main and len(self.plan.arms) > 1:
            entries += [Entry("arm", number) for number in range(len(self.plan.arms))]
        return entries + [Entry("trial")] * (self.is_main and self.plan.anchored)

    def leg(self, number: int) -> Leg:
        function = unwrapped(self.parts[number].function)
        assert isinstance(function, Leg)
        return function

    def sums(self, outputs: Outputs, block: int) -> Sums:
        for leg, blocks in enumerate(self.plan.legs):
            if block in blocks and (sides := self.leg(leg).read(outputs[leg]).sums):
                return sides[blocks.index(block)]
        weight, outcome, *expected = outputs[len(self.plan.legs) + block].T
        return Sums(weight, outcome, expected)

    def is_absent(self, outputs: Outputs) -> np.ndarray | bool:
        return self.may_lack_target and self.sums(outputs, self.plan.legs[0].target).weight == 0

    def published_figure(self, noise: np.ndarray) -> np.ndarray:
        """Its error is the last of the table's."""
        return self.published.value + self.published.se * noise[..., -1]

    def _transported(self, method: str, leg: int, outputs: Outputs) -> Piece:
        function, place = self.leg(leg), self.places[method][leg]
        found = function.read(outputs[leg])
        # A table has no total weight, and is always the whole population.
        mass = 1.0 if self.target_noise else self.sums(outputs, self.plan.legs[leg].target).weight
        is_normalised = function.transfer.settings.methods[place].normalised
        return Piece(mass * found.ratio_mean if is_normalised else mass, found.means[place])

    def _arm_mean(self, method: str, arm: Arm, outputs: Outputs) -> np.ndarray:
        pieces = [self._transported(method, leg, outputs) for leg in arm.legs]
        if arm.own is not None:
            own = self.sums(outputs, arm.own)
            pieces.append(Piece(own.weight, own.outcome / own.weight))
        return mix(pieces)

    def _expected(self, number: int, outputs: Outputs) -> np.ndarray:
        """The mean of an arm's expected outcomes over its population."""
        blocks = [self.sums(outputs, block) for block in self.plan.population(self.plan.arms[number])]
        return np.sum([sums.expected[number] for sums in blocks], axis=0) / sum(sums.weight for sums in blocks)

    def arm_means(self, method: str, outputs: Outputs, noise: np.ndarray) -> list[np.ndarray]:
        means = [
            self.published_figure(noise) if arm.is_published else self._arm_mean(method, arm, outputs)
            for arm in self.plan.arms
        ]
        if not self.conditional:
            return means
        drifts = (self._expected(at, outputs) - self._expected(at, self.outputs) for at in range(len(means)))
        return list(map(np.subtract, means, drifts))

    @functools.cached_property
    def full_means(self) -> dict[str, list[np.ndarray]]:
        return {method: self.arm_means(method, self.outputs, np.zeros(self.target_noise)) for method in self.places}

    @functools.cached_property
    def values(self) -> dict[Entry, float]:
        """In the full sample."""
        return dict(zip(self.entries, self.combine(self.outputs, np.zeros(self.noise_size)).tolist(), strict=True))

    def _linked(self, mean: np.ndarray, full: np.ndarray) -> np.ndarray:
        """A mean on the scale of the contrast. One that tends to 0 or 1 arrives within rounding, and has no log."""
        scale = self.plan.scale
        vanished = self.plan.is_logged & (mean.real <= _VANISHED * full)
        vanished |= (scale == "odds_ratio") & (1 - mean.real <= _VANISHED * (1 - full))
        linked = mean if scale == "difference" else np.log(mean)
        return np.where(vanished, np.nan, linked - np.log(1 - mean) if scale == "odds_ratio" else linked)

    def _contrast(self, method: str, means: list[np.ndarray], outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        first, second = map(self._linked, means, self.full_means[method])
        return first - second

    def _with_stand_ins(self, outputs: np.ndarray) -> np.ndarray:
        """With only a few rows to transport a mean to, a replicate may have none, or none that weights can reach.

        They hardly move the estimate, so the full sample's mean stands in.
        """
        leg, mended = self.leg(0), outputs.copy()
        places = leg.read(np.arange(outputs.shape[-1]))
        for method, place in zip(leg.transfer.settings.methods, places.means, strict=True):
            failed = np.isnan(outputs[..., place])
            mended[failed, place] = self.outputs[0][place]
            if method.normalised:
                mended[failed, places.ratio_mean] = 1.0
        return mended

    def combine(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        if self.has_tiny_target:
            outputs = [self._with_stand_ins(outputs[0]), *outputs[1:]]
        return super().combine(outputs, noise)

    @np.errstate(all="ignore")
    def figures(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        """The entries, with ratios as logs."""
        arms = {method: self.arm_means(method, outputs, noise) for method in self.places}
        if len(self.plan.arms) == 1:
            return np.stack([means[0] for means in arms.values()], axis=-1)
        contrasts = [self._contrast(method, means, outputs, noise) for method, means in arms.items()]
        published = self.published_figure(noise) if self.plan.anchored else 0.0
        figures = [contrast - published for contrast in contrasts]
        if self.is_main:
            figures += [*next(iter(arms.values())), *contrasts[: self.plan.anchored]]
        return np.stack(figures, axis=-1)
