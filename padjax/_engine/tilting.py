"""Overlap and matching weights (Li, Morgan and Zaslavsky, 2018): the population in which each row counts h(p) times."""

from typing import NamedTuple

from padjax._engine.arrays import Array, xp
from padjax._engine.models import Propensity, Weights
from padjax._engine.types import Both

_LEAST_MEAN_HEIGHT = 1e-6


def binary_link(propensity: str) -> str:
    """The link for what needs each row's chance of either group, which balancing weights do not give."""
    return "probit" if propensity == "probit" else "logit"


class Tilt(NamedTuple):
    kind: str  # "overlap" for p(1 − p), or "matching" for min(p, 1 − p)
    link: str


class Tilted(NamedTuple):
    """A tilt under one set of row weights."""

    h: Both[Array]
    score: Propensity  # the model that defines it
    sampled: Weights  # before the tilt

    @classmethod
    def of(cls, tilt: Tilt, score: Propensity, sampled: Weights, heights: Both[Array]) -> "Tilted":
        """`heights` are the h that a model of more than these two groups has set, if it has."""
        if heights.source is not None:
            return cls(heights, score, sampled)

        def height(ratio: Array) -> Array:
            odds = ratio * sampled.odds
            return (odds / (1 + odds) if tilt.kind == "overlap" else xp.minimum(odds, 1.0)) / (1 + odds)

        return cls(score.density_ratio.map(height), score, sampled)

    @property
    def is_empty(self) -> Array:
        """Where the groups are wholly separated, every h is 0 in the limit and there is no population."""
        source, target = self.sampled.source @ self.h.source, self.sampled.target @ self.h.target
        return (source < _LEAST_MEAN_HEIGHT) | (target < _LEAST_MEAN_HEIGHT)

    @property
    def weights(self) -> Weights:
        """Only the target is tilted. The source's outcome model is fitted to the rows as they were sampled."""
        target = self.sampled.target * self.h.target
        return self.sampled._replace(target=target / xp.sum(target))

    @property
    def propensity(self) -> Propensity:
        """The r that, with the source's own share h, gives weights h / p which sum to the whole population's."""
        pooled, h = self.sampled.pooled, self.h
        inverse = Both(*(h[side] * (1 + self.score.density_ratio[side] * self.sampled.odds) for side in (0, 1)))
        target_mass = pooled.target @ h.target
        scale = (pooled.source @ h.source + target_mass) / (pooled.source @ inverse.source)
        ratio = Both(*((scale * inverse[side] - h[side]) * xp.sum(pooled.source) / target_mass for side in (0, 1)))
        return self.score._replace(density_ratio=ratio)
