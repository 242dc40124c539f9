"""One multinomial logit for several arms, and functions of row weights whose propensities come from it."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from padjax._engine import secant
from padjax._engine.arrays import Array, constant, xp
from padjax._engine.columns import padded, sum_blocks
from padjax._engine.legs import Function, Widen
from padjax._engine.replicates import copies
from padjax._engine.roots import Root, Stage, find_root
from padjax._engine.transfer import Transfer, is_transfer
from padjax._engine.types import Both, static
from padjax._engine.working import OffsetPropensity

_FURTHEST = 100.0  # of an arm's log odds against the first, so that their exponentials can be added and divided
_LAST_STEP = 1e-5  # of a replicate's own deviation
_NO_RESIDUAL = 1e-12


def _chances(x: Array, coefficients: Array) -> Array:
    """Each row's chance of each arm. The first arm has no coefficients."""
    predictors = xp.clip(x @ coefficients.reshape(x.shape[1], -1), -_FURTHEST, _FURTHEST)
    odds = xp.concatenate([xp.ones((len(x), 1)), xp.exp(predictors)], axis=1)
    return odds / xp.sum(odds, axis=1)[:, None]


@dataclasses.dataclass(frozen=True)
class _Score:
    """Σ w x ⊗ (p − the arm's indicator), under weights that sum to 1."""

    x: Array
    arm: Array  # indicators, shape (rows, arms)
    weights: Array

    def residual(self, coefficients: Array) -> Array:
        gaps = (_chances(self.x, coefficients) - self.arm)[:, 1:]
        return (self.x.T @ (gaps * self.weights[:, None])).reshape(-1)

    def __call__(self, coefficients: Array) -> tuple[Array, Array]:
        width, arms = self.x.shape[1], self.arm.shape[1] - 1

        def information(x: Array, weights: Array) -> Array:
            spread = (x[:, :, None] * _chances(x, coefficients)[:, None, 1:]).reshape(len(x), -1)
            weighted = spread * weights[:, None]
            own = (weighted.T @ x).reshape(width, arms, width, 1) * np.eye(arms)[:, None]
            return own.reshape(len(coefficients), -1) - weighted.T @ spread

        return self.residual(coefficients), sum_blocks(information, self.x, self.weights)


class Assigned(NamedTuple):
    """What one leg takes from the model, on some rows."""

    log_odds: Array  # of the target's arms against the source's
    heights: Array  # the h of a tilted population, or None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Multinomial:
    """The model of every arm's rows, with its root in the full sample."""

    x: Array  # whitened, with an intercept
    arm: Array
    root: Root
    is_separated: bool = static()
    tilt: str | None = static()
    stage: Stage = static(default="solved")

    @classmethod
    def fitted(cls, x: np.ndarray, codes: np.ndarray, weights: np.ndarray, tilt: str | None) -> "Multinomial":
        """Call it inside `eagerly()`."""
        arm = np.eye(codes.max() + 1)[codes]
        guess = np.zeros(x.shape[1] * (arm.shape[1] - 1))
        root = find_root(_Score(x, arm, weights / weights.sum()), guess, "cold")
        return cls(x, arm, root, bool(root.at_infinity), tilt)

    def with_rows(self, change: Any) -> Self:
        return dataclasses.replace(self, x=change(self.x), arm=change(self.arm))

    def _coefficients(self, weights: Array) -> Array:
        """NaN where there is no root."""
        score, root = _Score(self.x, self.arm, weights / xp.sum(weights)), self.root
        if self.stage == "warm" and not self.is_separated:
            # A Jacobian costs the square of the arms. These steps build none.
            point, is_found = secant.settle(score.residual, root.coefficients, root.jacobian, root.inverse, _LAST_STEP)
            return point * xp.where(is_found | (xp.max(xp.abs(score.residual(point))) < _NO_RESIDUAL), 1.0, xp.nan)
        found = find_root(score, root, self.stage)
        return found.coefficients * xp.where(constant(found.converged), 1.0, xp.nan)

    def chances(self, weights: Array) -> Array:
        return _chances(self.x, self._coefficients(weights))

    def assigned(self, chances: Array, sides: Both[Array]) -> Assigned:
        """`sides` are 1 for each arm among the source's, and among the target's. A tilt's h is scaled as two arms'."""
        arms, heights = self.arm.shape[1], None
        if self.tilt == "overlap":
            heights = arms**2 / 4 / xp.sum(1 / chances, axis=1)
        elif self.tilt == "matching":
            least = np.arange(arms) == xp.argmin(constant(chances), axis=1)[:, None]
            heights = arms / 2 * xp.sum(xp.where(least, chances, 0.0), axis=1)
        return Assigned(xp.log(chances @ sides.target) - xp.log(chances @ sides.source), heights)


def reads_multinomial(transfer: Transfer) -> bool:
    return isinstance(transfer.propensity_model, OffsetPropensity) or transfer.heights.source is not None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class UnderMultinomial:
    """A function with one leg, whose log odds or tilt follow the model's refit. It takes every block's weights."""

    inner: Function
    model: Multinomial  # with its rows block by block
    sides: Both[Array]
    leg: Both[int] = static()
    taken: tuple[int, ...] = static()  # the blocks that are the inner function's inputs
    sizes: tuple[int, ...] = static()

    @property
    def width(self) -> int:
        return max(self.inner.width, len(self.model.root.guess) if self.model.is_separated else len(self.sides.source))

    @property
    def copies(self) -> int:
        return copies(self.inner)

    @property
    def runs_on_host(self) -> bool:
        return getattr(self.inner, "runs_on_host", False)

    @property
    def why_double(self) -> str:
        return "a multinomial logit has not been checked in single precision"

    @property
    def replicate_stage(self) -> Stage:
        return self.inner.replicate_stage

    def at_stage(self, stage: Stage) -> Self:
        model = dataclasses.replace(self.model, stage="warm" if stage == "wide" else stage)
        return dataclasses.replace(self, inner=self.inner.at_stage(stage), model=model)

    def padded(self, rows: Sequence[int], widen: Widen) -> Self:
        def pad(array: np.ndarray) -> np.ndarray:
            blocks = zip(np.split(array, np.cumsum(self.sizes)[:-1]), rows, strict=True)
            return np.concatenate([padded(block, size, block.shape[1]) for block, size in blocks])

        inner = self.inner.padded([rows[block] for block in self.taken], widen)
        return dataclasses.replace(self, inner=inner, model=self.model.with_rows(pad), sizes=tuple(rows))

    def batched(self) -> Self:
        return dataclasses.replace(self, inner=self.inner.batched())

    def __call__(self, *inputs: Array) -> Array:
        found, ends = self.model.assigned(self.model.chances(xp.concatenate(inputs)), self.sides), np.cumsum(self.sizes)

        def of_leg(values: Array) -> Both[Array]:
            return self.leg.map(lambda block: values[ends[block] - self.sizes[block] : ends[block]])

        def renewed(node: Any) -> Any:
            if is_transfer(node) and isinstance(node.propensity_model, OffsetPropensity):
                node = dataclasses.replace(node, propensity_offset=of_leg(found.log_odds))
            if is_transfer(node) and found.heights is not None:
                node = dataclasses.replace(node, heights=of_leg(found.heights))
            return node

        return jax.tree.map(renewed, self.inner, is_leaf=is_transfer)(*(inputs[block] for block in self.taken))


def unwrapped(function: Function) -> Function:
    return function.inner if isinstance(function, UnderMultinomial) else function
