"""Means, effects and their scales, put together from legs' means and blocks' totals.

This is NumPy on a few numbers for each replicate, so a new estimand or scale compiles nothing.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from padjax._analysis.planning.plan import Arm, Plan
from padjax._analysis.planning.published import Published
from padjax._engine.estimator import Estimator
from padjax._inference.statistic import Part

Outputs = Sequence[np.ndarray]

_WEIGHT, _OUTCOME, _EXPECTED = 0, 1, 2  # the columns of a block's totals; the last is repeated for each arm
_VANISHED = 1e-6


class Entry(NamedTuple):
    """One of a result's figures: a method's estimate, an arm's mean, or an anchored trial's own effect."""

    kind: Literal["method", "arm", "trial"]
    label: str | int = 0


class Place(NamedTuple):
    """Where a method's figures are in a leg's outputs."""

    mean: int
    ratio_mean: int | None

    @classmethod
    def of(cls, method: Estimator, computed: Sequence[Estimator]) -> "Place":
        return cls(computed.index(method), len(computed) if method.normalised else None)


def totals_columns(y: np.ndarray, expected: Sequence[np.ndarray | None]) -> np.ndarray:
    columns = [np.ones(len(y)), np.nan_to_num(y), *(np.zeros(len(y)) if part is None else part for part in expected)]
    return np.column_stack(columns)


def link_scale(mean: np.ndarray, scale: str) -> np.ndarray:
    """A mean on the scale where the contrast is a difference."""
    if scale == "difference":
        return mean
    return np.log(mean) if scale == "ratio" else np.log(mean) - np.log(1 - mean)


@dataclasses.dataclass(frozen=True)
class Estimand:
    """The statistic behind some of a result's figures. Its parts are the legs, and then each block's totals.

    Its noise is the target's, whose last is the published figure's, and then one for each leg with a doubt.
    """

    plan: Plan
    parts: tuple[Part, ...]
    outputs: tuple[np.ndarray, ...]
    places: dict[str, tuple[Place, ...]]  # for each method, in each leg
    is_main: bool  # whether the first method is the chosen one, which has arms and doubts
    published: Published
    target_noise: int
    doubts: tuple[float, ...]  # standard deviations
    conditional: bool = False
    # With only a few rows to carry a mean to, a replicate may have none, or none that weights can reach. They hardly
    # move the estimate, so the full sample's mean stands in.
    has_tiny_target: bool = False
    totals_at: int | None = None  # where the first leg's outputs hold the blocks' totals, if those have no parts

    @property
    def allowance_size(self) -> int:
        return len(self.doubts) if any(self.doubts) else 0

    @property
    def noise_size(self) -> int:
        return self.target_noise + self.allowance_size

    @property
    def entries(self) -> list[Entry]:
        entries = [Entry("method", name) for name in self.places]
        if self.is_main and len(self.plan.arms) > 1:
            entries += [Entry("arm", 0), Entry("arm", 1), *[Entry("trial")] * self.plan.anchored]
        return entries

    def total(self, outputs: Outputs, block: int, column: int = _WEIGHT) -> np.ndarray:
        if self.totals_at is None:
            return outputs[len(self.plan.legs) + block][..., column]
        return outputs[0][..., self.totals_at + 2 * self.plan.legs[0].index(block) + column]

    def published_figure(self, noise: np.ndarray) -> np.ndarray:
        return self.published.value + self.published.se * noise[..., self.target_noise - 1]

    def _carried(self, method: str, leg: int, outputs: Outputs, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A leg's mean, and the factor on its target's weight in a mean over both groups."""
        place = self.places[method][leg]
        mean = outputs[leg][..., place.mean]
        mass = np.ones_like(mean) if place.ratio_mean is None else outputs[leg][..., place.ratio_mean]
        if self.has_tiny_target:
            mean, mass = (
                np.where(np.isnan(mean), self.outputs[leg][place.mean], mean),
                np.where(np.isnan(mean), 1, mass),
            )
        if self.doubts[leg] and method == next(iter(self.places)):
            mean = mean + self.doubts[leg] * noise[..., self.target_noise + leg]
        return mean, mass

    def _arm_mean(self, method: str, arm: Arm, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        if arm.kind == "published":
            return self.published_figure(noise)
        if arm.kind == "observed":
            return self.total(outputs, arm.at, _OUTCOME) / self.total(outputs, arm.at)
        carried, mass = self._carried(method, arm.at, outputs, noise)
        if arm.kind == "transported":
            return carried
        source, target = self.plan.legs[arm.at]
        mass = mass * self.total(outputs, target)
        return (self.total(outputs, source, _OUTCOME) + mass * carried) / (self.total(outputs, source) + mass)

    def _expected(self, number: int, outputs: Outputs) -> np.ndarray:
        """The mean of an arm's expected outcomes over its population."""
        blocks = self.plan.population(self.plan.arms[number])
        total = np.sum([self.total(outputs, block, _EXPECTED + number) for block in blocks], axis=0)
        return total / np.sum([self.total(outputs, block) for block in blocks], axis=0)

    def arm_means(self, method: str, outputs: Outputs, noise: np.ndarray) -> list[np.ndarray]:
        means = [self._arm_mean(method, arm, outputs, noise) for arm in self.plan.arms]
        if not self.conditional:
            return means
        return [
            mean - (self._expected(at, outputs) - self._expected(at, self.outputs)) for at, mean in enumerate(means)
        ]

    @functools.cached_property
    def full_means(self) -> dict[str, list[np.ndarray]]:
        return {method: self.arm_means(method, self.outputs, np.zeros(self.noise_size)) for method in self.places}

    @functools.cached_property
    def values(self) -> dict[Entry, float]:
        """In the full sample."""
        return dict(zip(self.entries, self.combine(self.outputs, np.zeros(self.noise_size)).tolist(), strict=True))

    def _linked(self, mean: np.ndarray, full: np.ndarray) -> np.ndarray:
        """A mean that is 0 or 1 in the limit arrives within rounding error of it, and has no log."""
        scale = self.plan.scale
        vanished = self.plan.is_logged & (mean.real <= _VANISHED * full)
        vanished |= (scale == "odds_ratio") & (1 - mean.real <= _VANISHED * (1 - full))
        return np.where(vanished, np.nan, link_scale(mean, scale))

    def _contrast(self, method: str, means: list[np.ndarray], outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        return np.subtract(*map(self._linked, means, self.full_means[method]))

    @np.errstate(all="ignore")
    def combine(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        """The entries, with ratios as logs."""
        arms = {method: self.arm_means(method, outputs, noise) for method in self.places}
        if len(self.plan.arms) == 1:
            return np.stack([means[0] for means in arms.values()], axis=-1)
        contrasts = [self._contrast(method, means, outputs, noise) for method, means in arms.items()]
        figures = (
            [contrast - self.published_figure(noise) for contrast in contrasts] if self.plan.anchored else contrasts
        )
        if self.is_main:
            figures = [*figures, *next(iter(arms.values())), *contrasts[: self.plan.anchored]]
        return np.stack(figures, axis=-1)
