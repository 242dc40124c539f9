"""A regression in the target population, as a function of the row weights.

The coefficients solve E_T[A (Y − h(A'θ))] = 0. Only E_T[A Y] needs outcomes, and each estimator has its own `Moments`
for that. The rest is the same for all of them. Under overlap weights the target is tilted, and where outcomes are
missing or censored Y is a pseudo-outcome. Both are functions of the row weights too.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax

from padjax._engine.arrays import Array, constant, xp
from padjax._engine.columns import Columns, pooled_moments
from padjax._engine.equations import Equation, Term
from padjax._engine.estimator import Estimator, Models, Prepared
from padjax._engine.families import GAUSSIAN, Family, flat_predictor, mean_and_slope
from padjax._engine.legs import Leg, Widen
from padjax._engine.linalg import divide, orthonormalise
from padjax._engine.mixing import Piece, counted, mix
from padjax._engine.roots import Root, Stage, find_root
from padjax._engine.survival.arms import WHY_DOUBLE
from padjax._engine.survival.censored import Censored, Responses
from padjax._engine.transfer import Transfer
from padjax._engine.types import Both, Status, failed_unless, first_failure, static

# In orthonormal predictors. Past it, some combination of the coefficients rests on rounding error.
_WORST_CONDITION = 1e6


class Moments(NamedTuple):
    """One estimator's part in the equation."""

    total: Array  # its estimate of E_T[A Y]
    ratio: Array = None  # if given, the source's rows with these multipliers stand for the target in E_T[A h] too
    status: Array = 0
    gate: Array = 0.0  # the share of an augmentation that was used


class _Sides(NamedTuple):
    """Both sides of the equation in one piece of the population."""

    total: Array  # E[A Y]
    rows: Both[Array]  # the weights that give E[A h]
    by_moments: Array = None  # the total's derivative in the `Moments`'


class Solution(NamedTuple):
    coefficients: Array  # NaN unless the status is 0
    status: Array
    root: Root
    by_moments: Array  # the coefficients' derivative in the `Moments`' total
    gate: Array = 0.0


class Coordinates(NamedTuple):
    """An intercept and predictors that are orthonormal in the population. Dependent ones become 0."""

    mean: Array
    rotation: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Coordinates":
        values, shares = constant((values, weights / xp.sum(weights)))
        mean, scale = pooled_moments(Both(values[:0], values), Both(shares[:0], shares))
        return cls(mean, scale[:, None] * orthonormalise(Columns((values - mean) * scale).gram(shares)))

    def columns(self, values: Array) -> Columns:
        return Columns(xp.hstack([xp.ones((len(values), 1)), (values - self.mean) @ self.rotation]))

    def original(self, coefficients: Array) -> Array:
        """The coefficients of the predictors as they were given, on the last axis."""
        slopes = coefficients[..., 1:] @ self.rotation.T
        return xp.concatenate([coefficients[..., :1] - (slopes @ self.mean)[..., None], slopes], axis=-1)


def solve(
    rows: Sequence[tuple[Columns, Array]], total: Array, size: Array, family: Family, earlier: Root | None, stage: Stage
) -> Solution:
    """The θ with Σ w A h(A'θ) = total, over these columns and weights. `size` is that of a typical outcome."""
    size, linear = constant(xp.where(size > 0, size, 1.0)), family == GAUSSIAN

    def term(columns: Columns, weights: Array) -> Term:
        def score(predictor: Array) -> tuple[Array, Array]:
            fitted, slope = mean_and_slope(family, predictor)
            return weights * fitted, weights * slope

        return Term(columns, score)

    equation = Equation([term(*part) for part in rows], goal=total / size, size=size)
    if earlier is None:
        mean = constant(total[0] / sum(xp.sum(weights) for _, weights in rows))
        guess = xp.where(xp.arange(len(total)) == 0, mean if linear else flat_predictor(family, mean), 0.0)
        root = find_root(equation, guess, "cold", linear=linear)
    else:  # the predictors are few, however wide the working models are
        root = find_root(equation, earlier, "warm" if stage == "wide" else stage, linear=linear)
    # A working model may run off to infinity, since only its predictions matter. Here the coefficients do.
    spreads = xp.abs(xp.diagonal(root.inverse) * root.jacobian[0, 0])
    is_finite = root.converged & xp.all((spreads > 0) & (spreads < _WORST_CONDITION)) & (linear | ~root.at_infinity)
    status = failed_unless(is_finite, Status.NO_COEFFICIENTS)
    return Solution(root.coefficients * xp.where(is_finite, 1.0, xp.nan), status, root, root.inverse / size)


def for_predictors(transfer: Transfer, predictors: Both[Columns], source_weights: Array) -> Transfer:
    """The optimal basis for a mean holds r̃. That for a regression holds r̃ times each predictor as well."""

    def widened(prepared: Prepared) -> Prepared:
        if prepared.basis is None or (ratio := prepared.flexible_ratio) is None:
            return prepared
        scale = constant(divide(1.0, xp.sqrt(source_weights @ ratio.source**2 / xp.sum(source_weights))))
        basis = (
            Columns(xp.hstack([own.values, columns.values[:, 1:] * (scale * values)[:, None]]))
            for own, columns, values in zip(prepared.basis, predictors, ratio, strict=True)
        )
        return prepared._replace(basis=Both(*basis), preconditioner=None)

    return dataclasses.replace(transfer, prepared=tuple(map(widened, transfer.prepared)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Projection(Leg):
    """The coefficients by each of the transfer's methods, one after another, and then by the target's own outcomes."""

    predictors: Both[Columns]  # in the `Coordinates`
    family: Family = static()  # h, which need not be the outcome model's link
    is_mixed: bool = static(default=False)  # whether the population is both samples
    observes_target: bool = static(default=False)  # whether the target's own outcomes are regressed too
    censored: Censored | None = None  # in place of `outcomes`
    roots: tuple[Root, ...] = ()  # the full sample's

    @property
    def width(self) -> int:
        return super().width + self.predictors.source.width

    @property
    def copies(self) -> int:
        return 1 if self.censored is None else self.censored.follow_ups[0].copies

    @property
    def why_double(self) -> str | None:
        return None if self.censored is None else WHY_DOUBLE

    def at_stage(self, stage: Stage) -> "Projection":
        return dataclasses.replace(super().at_stage(stage), censored=self.censored and self.censored.at_stage(stage))

    def padded(self, rows: Sequence[int], widen: Widen) -> "Projection":
        sizes = self.target.rows(rows)
        predictors = (own.padded(size, own.width) for own, size in zip(self.predictors, sizes, strict=True))
        censored = self.censored and self.censored.padded(len(self.transfer.y.source), sizes, widen)
        return dataclasses.replace(super().padded(rows, widen), predictors=Both(*predictors), censored=censored)

    def batched(self) -> "Projection":
        return dataclasses.replace(super().batched(), predictors=self.predictors.map(Columns.with_products))

    def _responses(self, weights: Both[Array]) -> Responses:
        if self.censored is not None:
            return self.censored(weights)
        y = self.outcomes_under(weights)
        return Responses(y, y.target)

    def _sides(self, moments: Moments, models: Models) -> _Sides:
        """Over the whole population."""
        weights, pooled = models.weights, counted(models.sampled.pooled, models)
        standing = Both(None, weights.target) if moments.ratio is None else Both(weights.source * moments.ratio, None)
        pieces = [Piece(xp.sum(pooled.target), _Sides(moments.total, standing, 1.0))]
        if self.is_mixed:
            mass = xp.sum(pooled.source)
            shares = pooled.source / mass
            pieces.append(
                Piece(mass, _Sides(self.predictors.source.total(shares * models.y.source), Both(shares, None)))
            )
        sides: _Sides = mix(pieces)
        return sides

    def _by_method(
        self, method: Estimator, prepared: Prepared, models: Models, offset: Both[Array] | None, earlier: Root | None
    ) -> Solution:
        assert method.moments is not None
        moments: Moments = method.moments(models, prepared, self.predictors)
        sides, y = self._sides(moments, models), models.y.source
        present = [side for side, weights in enumerate(sides.rows) if weights is not None]
        rows, total = [(self.predictors[side], sides.rows[side]) for side in present], sides.total
        if offset is not None:  # it is known on every row, so it is averaged as the fit is
            total = total + sum(self.predictors[side].total(sides.rows[side] * offset[side]) for side in present)
            y = y + offset.source
        found = solve(rows, total, models.weights.source @ xp.abs(y), self.family, earlier, self.transfer.stage)
        used = [getattr(models, model).status for model in method.models]
        status = first_failure(self.transfer.status, *used, moments.status, found.status)
        # A product, not a `where`, so that the derivative of a failed fit is NaN too, never a silent 0.
        coefficients = found.coefficients * xp.where(status == 0, 1.0, xp.nan)
        return Solution(coefficients, status, found.root, sides.by_moments * found.by_moments, moments.gate)

    def solutions(self, models: Models, responses: Responses | None = None) -> list[Solution]:
        """`responses` are those that the models were fitted to, if they are at hand."""
        methods, weights = self.transfer.settings.methods, models.sampled.target
        responses = responses or self._responses(Both(models.sampled.source, weights))
        roots = self.roots or (None,) * (len(methods) + 1)
        each = zip(methods, self.transfer.prepared, roots, strict=False)
        solutions = [self._by_method(method, own, models, responses.offset, root) for method, own, root in each]
        if self.observes_target:
            columns, y = self.predictors.target, responses.of_target
            total, size = columns.total(weights * y), weights @ xp.abs(y)
            solutions.append(solve([(columns, weights)], total, size, self.family, roots[-1], self.transfer.stage))
        return solutions

    def __call__(self, *inputs: Array) -> Array:
        weights = self.target(*inputs)
        responses = self._responses(weights)
        solutions = self.solutions(self.transfer_of(responses.y).fit_models(weights), responses)
        return xp.concatenate([solution.coefficients for solution in solutions])
