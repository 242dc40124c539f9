"""The kinds of working model: linear, ridge, or given by a learner.

Each is an immutable pytree that a `Transfer` holds, and answers all that depends on its kind. A new kind defines `fit`.
The other methods' defaults suit a model with no coefficients, and the `Models` that they take hold its own fit.
"""

import abc
import dataclasses
from typing import TYPE_CHECKING, ClassVar, Self, dataclass_transform

import jax

from padjax._engine import separation
from padjax._engine.arrays import Array, is_eager, sum_by, xp
from padjax._engine.columns import Columns, Masked, padded, padded_rows
from padjax._engine.equations import linear_predictor
from padjax._engine.families import GAUSSIAN, mean_and_slope
from padjax._engine.linalg import divide, invert
from padjax._engine.models import (
    Observed,
    Outcome,
    Propensity,
    Start,
    Weights,
    bounded_exp,
    describe_outcome,
    fit_balance,
    fit_binary,
    fit_outcome,
    regress,
)
from padjax._engine.roots import DRIFTING, Stage
from padjax._engine.tilting import Tilt, Tilted
from padjax._engine.types import Both, Status, failed_unless, first_failure

if TYPE_CHECKING:
    from padjax._engine.estimator import Models, Settings
    from padjax._engine.transfer import Transfer

_NARROW = 24  # columns; up to here a batch's Gram matrices cost less than conjugate gradients
_SEPARATED = 16.0  # log odds; a logit that has run this far is on its way to infinity


@dataclass_transform()
class WorkingModel:
    """Every subclass becomes a frozen dataclass, whose fields are its leaves."""

    uses_columns: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))

    def padded(self, rows: Both[int], width: int) -> Self:
        """The same model for a transfer whose `x` is padded with zeros to this size."""
        return self


class PropensityModel(WorkingModel, abc.ABC):
    """A model of the density ratio r."""

    shows_overlap: ClassVar[bool] = True  # whether r tells how far the groups differ

    @abc.abstractmethod
    def fit(self, transfer: "Transfer", weights: Weights) -> Propensity: ...

    def fit_tilted(self, transfer: "Transfer", tilt: Tilt, sampled: Weights) -> tuple[Tilted, Propensity]:
        """The population of overlap or matching weights, and the r that reaches it."""
        tilted = Tilted.of(tilt, self.fit(transfer, sampled), sampled, transfer.heights)
        return tilted, tilted.propensity

    def balances(self, settings: "Settings") -> bool:
        """Whether r comes from balancing equations, which need no common scale for the two samples' weights."""
        return False

    def vanishing(self, models: "Models") -> Array:
        """A mask of the source's rows where r is 0 in the limit."""
        return xp.zeros(len(models.y.source), bool)


class OutcomeModel(WorkingModel, abc.ABC):
    """A model of the outcome's mean g. For times to an event, its fit must have a `solve` and a `gradient`."""

    completes_weights: ClassVar[bool] = False  # whether r is only the start of its `final_weights`
    has_dear_refits: ClassVar[bool] = False

    @abc.abstractmethod
    def fit(self, transfer: "Transfer", weights: Weights) -> Outcome: ...

    def replicate_stage(self, transfer: "Transfer") -> Stage:
        """How replicates are best solved."""
        # The variance model's outcomes are the residuals, so the rows that it sets apart need not stay so.
        variance = transfer.roots.variance
        return "wide" if transfer.x.source.width > _NARROW and not (variance and variance.at_infinity) else "warm"

    def for_wide_stage(self, transfer: "Transfer") -> Self:
        """The same model, with what its wide replicates need from the full sample."""
        return self

    def final_weights(self, models: "Models") -> Both[Array]:
        """Each row's multiplier in the doubly robust estimate. The target's is None unless its outcomes enter."""
        return Both(models.propensity.density_ratio.source, None)

    def separated(self, models: "Models") -> Array:
        """A mask of the source's rows that it predicts perfectly in the limit."""
        return xp.zeros(len(models.y.source), bool)

    def leverage(self, transfer: "Transfer", models: "Models") -> Both[Array]:
        """A guide to how far each row's removal is from linear: its hat value, under the weights of all the models.

        It only ranks the units that the jackknife refits, and the refits calibrate it, so it need not be exact.
        """
        return Both(models.weights.source * (1 + _finite_ratio(models)) / 2, models.weights.target)

    def left_out(self, models: "Models") -> Array:
        """Each source row's prediction without that row, since a fit that has seen a row hides some of its noise."""
        return models.outcome.fitted.source

    def of_target(self, models: "Models", y: Array) -> Array | None:
        """The same for the target's own outcomes `y`, by the same kind of model. None if only a learner can say."""
        return models.outcome.fitted.target  # which allows for no varying effect


def _finite_ratio(models: "Models") -> Array:
    return xp.nan_to_num(models.propensity.density_ratio.source)


def _inverse_information(models: "Models") -> Array:
    return models.outcome.solve(xp.eye(models.x.source.width))


def _left_out(y: Array, fitted: Array, leverage: Array) -> Array:
    return y - (y - fitted) / (1 - xp.clip(leverage, 0.0, 0.8))


def _source_left_out(models: "Models", x: Columns | Masked) -> Array:
    leverage = models.weights.source * models.outcome.slope.source * x.squares(_inverse_information(models))
    return _left_out(models.y.source, models.outcome.fitted.source, leverage)


def _linear_tilt(transfer: "Transfer", tilt: Tilt, sampled: Weights, stage: Stage) -> Tilted:
    x, start = transfer.propensity_x or transfer.x, Start(transfer.roots.tilt, stage, transfer.settings.solver)
    score = fit_binary(x, sampled, tilt.link, start, transfer.propensity_offset)
    assert score.root is not None
    # Rows with no counterpart do no harm here: they are no part of the population.
    status = failed_unless(score.root.converged, Status.PROPENSITY_FAILED)
    return Tilted.of(tilt, score._replace(status=status), sampled, transfer.heights)


class LinearPropensity(PropensityModel):
    """Exact balance, a logit or a probit, as the settings say."""

    def fit(self, transfer: "Transfer", weights: Weights) -> Propensity:
        x, start = transfer.propensity_x or transfer.x, transfer.start(transfer.roots.propensity)
        if self.balances(transfer.settings):
            return fit_balance(x, weights, start, transfer.propensity_offset)
        return fit_binary(x, weights, transfer.settings.propensity, start, transfer.propensity_offset)

    def fit_tilted(self, transfer: "Transfer", tilt: Tilt, sampled: Weights) -> tuple[Tilted, Propensity]:
        tilted = _linear_tilt(transfer, tilt, sampled, transfer.stage)
        return tilted, tilted.propensity

    def balances(self, settings: "Settings") -> bool:
        return settings.propensity == "balance"

    def vanishing(self, models: "Models") -> Array:
        assert models.propensity.root is not None
        return (models.propensity_x or models.x).source @ models.propensity.root.drift < -DRIFTING


class LinearOutcome(OutcomeModel):
    """A GLM on the source's rows."""

    patterns: Array = None  # of the separated rows, where wide replicates hold the model's limit

    def fit(self, transfer: "Transfer", weights: Weights) -> Outcome:
        # An estimator with both a basis and a variance model sums that basis under ġ.
        shares_sums = any({"basis", "variance"} <= {*method.options} for method in transfer.settings.methods)
        wide = transfer.basis if transfer.stage == "warm" and shares_sums and not is_eager() else None
        start, family = transfer.start(transfer.roots.outcome), transfer.settings.family
        outcome = fit_outcome(transfer.x, transfer.y.source, weights, family, start, wide, transfer.offset)
        if self.patterns is None:
            return outcome
        # A replicate that loses a pattern has another limit. It fails here, and is then solved from scratch.
        totals = sum_by(weights.source, self.patterns, len(self.patterns))[self.patterns]
        is_held = failed_unless(xp.all((self.patterns == 0) | (totals > 0)), Status.OUTCOME_FAILED)
        return outcome._replace(status=first_failure(is_held, outcome.status))

    def padded(self, rows: Both[int], width: int) -> Self:
        return jax.tree.map(lambda values: padded(values, rows.source), self)

    def for_wide_stage(self, transfer: "Transfer") -> Self:
        root = transfer.roots.outcome
        if root is None or not root.at_infinity:
            return self
        return dataclasses.replace(self, patterns=separation.separated_patterns(transfer.x.source.values, root))

    def separated(self, models: "Models") -> Array:
        assert models.outcome.root is not None
        return (models.settings.family != GAUSSIAN) & (xp.abs(models.x.source @ models.outcome.root.drift) > DRIFTING)

    def leverage(self, transfer: "Transfer", models: "Models") -> Both[Array]:
        weights, slope = models.weights, xp.abs(models.outcome.slope.source)
        mixed = weights.source * (1 + _finite_ratio(models) + xp.nan_to_num(divide(slope, weights.source @ slope))) / 3

        def distances(columns: Both[Columns]) -> Both[Array]:
            inverse = invert(columns.source.gram(mixed), 1e-9)
            return columns.map(lambda rows: xp.abs(rows.squares(inverse)))

        own_bases = [own.basis for own in transfer.prepared if own.basis is not None]
        furthest = distances(transfer.basis or (own_bases[0] if own_bases else transfer.x))
        if transfer.propensity_x is not None:
            furthest = Both(*map(xp.maximum, furthest, distances(transfer.propensity_x)))
        return Both(1.5 * mixed * furthest.source, weights.target * xp.sqrt(furthest.target))

    def left_out(self, models: "Models") -> Array:
        return _source_left_out(models, models.x.source)

    def of_target(self, models: "Models", y: Array) -> Array:
        x, weights, family = models.x.target, models.weights.target, models.settings.family
        root, solve, _ = regress([Observed(x, y, weights, models.offset.target)], x.width, family, Start())
        if len(y) < 3 * x.width or not root.converged:  # too few rows for a model
            return super().of_target(models, y)
        fitted, slope = mean_and_slope(family, linear_predictor(x, root.coefficients, models.offset.target))
        return _left_out(y, fitted, weights * slope * x.squares(solve(xp.eye(x.width))))


class RidgePropensity(PropensityModel):
    """Rough balance on the sieve's columns. Each array has an entry for every column."""

    penalty: Array
    own: Array  # 1 where a column is in the model of the source's arm
    shows_overlap = False  # so heavy a ridge would show any two groups as alike

    def fit(self, transfer: "Transfer", weights: Weights) -> Propensity:
        x = transfer.x.map(lambda rows: Masked(rows, self.own))
        return fit_balance(
            x, weights, transfer.start(transfer.roots.propensity), transfer.propensity_offset, self.penalty
        )

    def fit_tilted(self, transfer: "Transfer", tilt: Tilt, sampled: Weights) -> tuple[Tilted, Propensity]:
        """The population comes from the linear model, and it is not that model's width that makes a stage wide."""
        tilted = _linear_tilt(transfer, tilt, sampled, "warm" if transfer.stage == "wide" else transfer.stage)
        fit = self.fit(transfer, tilted.weights)
        return tilted, fit._replace(status=first_failure(tilted.score.status, fit.status))

    def padded(self, rows: Both[int], width: int) -> Self:
        return jax.tree.map(lambda values: padded(values, width), self)

    def balances(self, settings: "Settings") -> bool:
        return True


class RidgeOutcome(OutcomeModel):
    """A ridge regression, on the target's rows too if they have outcomes. It predicts as in the source's arm."""

    penalty: Array  # against the source's mean log-likelihood
    own: Array  # 1 where a column is in the model of the source's arm
    other: Array  # the same for the target's arm
    completes_weights = True
    has_dear_refits = True

    def _as_observed(self, x: Both[Columns]) -> Both[Masked]:
        """Each sample's columns in its own arm."""
        return Both(Masked(x.source, self.own), Masked(x.target, self.other))

    def fit(self, transfer: "Transfer", weights: Weights) -> Outcome:
        x, y, family = self._as_observed(transfer.x), transfer.y, transfer.settings.family
        samples = [Observed(x.source, y.source, weights.source, transfer.offset.source)]
        if y.target is not None:
            samples.append(Observed(x.target, y.target, weights.target * weights.odds, transfer.offset.target))
        root, solve, _ = regress(samples, len(self.own), family, transfer.start(transfer.roots.outcome), self.penalty)
        as_source = transfer.x.map(lambda rows: Masked(rows, self.own))
        return describe_outcome(as_source, y.source, weights, family, root, solve, transfer.offset)

    def padded(self, rows: Both[int], width: int) -> Self:
        return jax.tree.map(lambda values: padded(values, width), self)

    def replicate_stage(self, transfer: "Transfer") -> Stage:
        return "warm" if any(root and root.at_infinity for root in transfer.roots) else "wide"

    def final_weights(self, models: "Models") -> Both[Array]:
        """The estimate's derivatives in the outcomes, which for a linear link reproduce it."""
        x, outcome, ratio = self._as_observed(models.x), models.outcome, models.propensity.density_ratio.source
        # r balances the terms only roughly. The coefficients make up for what it leaves.
        make_up = outcome.solve(outcome.gradient - x.source.total(models.weights.source * ratio * outcome.slope.source))
        borrowed = None if models.y.target is None else models.weights.odds * (x.target @ make_up)
        return Both(ratio + x.source @ make_up, borrowed)

    def leverage(self, transfer: "Transfer", models: "Models") -> Both[Array]:
        x, weights, slope = self._as_observed(models.x), models.weights, models.outcome.slope
        inverse = _inverse_information(models)
        source = xp.abs(slope.source) * x.source.squares(inverse) + _finite_ratio(models)
        pooled = 0.0 if models.y.target is None else weights.odds * slope.target * x.target.squares(inverse)
        return Both(weights.source * source, weights.target * (1 + xp.abs(pooled)))

    def left_out(self, models: "Models") -> Array:
        return _source_left_out(models, self._as_observed(models.x).source)

    def of_target(self, models: "Models", y: Array) -> Array:
        assert models.outcome.root is not None
        x, weights = self._as_observed(models.x).target, models.weights
        predictor = linear_predictor(x, models.outcome.root.coefficients, models.offset.target)
        fitted, slope = mean_and_slope(models.settings.family, predictor)
        return _left_out(y, fitted, weights.target * weights.odds * slope * x.squares(_inverse_information(models)))


class GivenPropensity(PropensityModel):
    """A learner's odds of being a target row, which replicates hold fixed."""

    odds: Both[Array]
    uses_columns = False

    def fit(self, transfer: "Transfer", weights: Weights) -> Propensity:
        return Propensity(self.odds.map(lambda odds: odds / weights.odds), xp.int32(0))

    def padded(self, rows: Both[int], width: int) -> Self:
        return dataclasses.replace(self, odds=padded_rows(self.odds, rows))


class OffsetPropensity(PropensityModel):
    """The log odds are the transfer's offset as it stands, which a model of all the arms has fitted."""

    def fit(self, transfer: "Transfer", weights: Weights) -> Propensity:
        log_odds = transfer.propensity_offset
        is_unmatched = xp.any((weights.target != 0) & (log_odds.target > _SEPARATED)) & (transfer.settings.tilt is None)
        status = failed_unless(xp.isfinite(xp.sum(log_odds.source)) & ~is_unmatched, Status.PROPENSITY_FAILED)
        return Propensity(log_odds.map(lambda values: bounded_exp(values) / weights.odds), status)

    def vanishing(self, models: "Models") -> Array:
        return models.propensity_offset.source < -_SEPARATED


class GivenOutcome(OutcomeModel):
    """A learner's cross-fitted predictions, which replicates hold fixed."""

    predictions: Both[Array]
    uses_columns = False

    def fit(self, transfer: "Transfer", weights: Weights) -> Outcome:
        return Outcome(self.predictions, transfer.y.source - self.predictions.source, xp.int32(0))

    def padded(self, rows: Both[int], width: int) -> Self:
        return dataclasses.replace(self, predictions=padded_rows(self.predictions, rows))

    def of_target(self, models: "Models", y: Array) -> None:
        return None
