"""Weighted Cox regressions on covariates: for the event, for any competing events together, and for censoring."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, for_each, xp
from padjax._engine.columns import Columns, padded
from padjax._engine.linalg import divide
from padjax._engine.roots import Root, Stage, find_root
from padjax._engine.survival.timeline import CENSORED, COMPETING, EVENT, Timeline, remaining
from padjax._engine.types import static

# Under separation the likelihood has no maximum. A weak penalty on predictors beyond any plausible size gives it one,
# and is exactly 0 in an ordinary fit.
_PLAUSIBLE_PREDICTOR = 10.0
_PENALTY = 1e-3
_LARGEST_PREDICTOR = 80.0  # keeps a row of weight 0 finite wherever it lies
_RIDGE = 1e-9  # settles at 0 the coefficients that the data say nothing about
_NEARLY_ALL = 1 - 1e-12


class Model(NamedTuple):
    """What sets one regression apart. They are stacked, so that a single solver is compiled for all."""

    failed: Any  # (rows,)
    columns: Any  # (width,): which are used
    pooled: Any  # the arms share a baseline hazard
    efron: Any
    product_limit: Any
    ridge: Any


class Hazards(NamedTuple):
    """Under arm a, model m lets row i through step j with chance exp(−relative[m, i] · baseline[m, a, j]).

    The first model is the event's, and the last is censoring's.
    """

    root: Root
    relative: Array
    baseline: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CoxModels:
    timeline: Timeline
    x: Columns  # the arm, then the standardised covariates
    models: Model
    root: Root | None = None
    stage: Stage = static(default="cold")

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        x: np.ndarray,
        weights: np.ndarray,
        *,
        until: float = np.inf,
        pool_events: bool = False,
        pool_censoring: bool = False,
        censoring_columns: np.ndarray | None = None,
        breslow: bool = False,
        prior: float = 0.0,
    ) -> "CoxModels":
        """Set the models up on the host. The options are values, so none of them compiles a new program.

        Args:
            until: ignore what happens after this time. Set it to the last horizon, or the mass censoring that ends a
                study will flatten the censoring model's coefficients.
            pool_events, pool_censoring: make the arm a covariate. Otherwise each arm has its own baseline hazard.
                The arms share the covariates' coefficients either way.
            censoring_columns: a mask of the columns of `x` that censoring may depend on. All, by default.
            breslow: Breslow's rule for ties and survival exp(−Λ), as in R's riskRegression. Both are biased when
                ties are heavy, so the default is close to Efron's rule, with product-limit survival.
            prior: the precision of a normal prior on each standardised coefficient, which steadies a model with few
                events and fades as they grow.
        """
        weights = weights * timeline.known
        centred = x - np.average(x, axis=0, weights=weights)
        varies = np.ptp(x[weights > 0], axis=0) > 0
        spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
        standard = centred * varies / np.where(varies, spread, 1.0)
        every_column = np.ones(x.shape[1], bool)

        def model(ending: int) -> Model:
            censoring = ending == CENSORED
            pooled = pool_censoring if censoring else pool_events
            columns = censoring_columns if censoring and censoring_columns is not None else every_column
            failed = (timeline.ending == ending) & timeline.within(until)
            ridge = _RIDGE + prior / max(failed.sum(), 1)
            return Model(failed, np.r_[pooled, columns], pooled, not breslow, censoring or not breslow, ridge)

        endings = (EVENT, COMPETING, CENSORED) if timeline.competing else (EVENT, CENSORED)
        models = Model(*map(np.array, zip(*map(model, endings), strict=True)))
        values: Any = np.column_stack([timeline.arm - (timeline.arms - 1) / 2, standard])
        return cls(timeline, Columns(values), models)

    def starting_at(self, root: Root, stage: Stage) -> "CoxModels":
        """The same models, to be solved from the root of an earlier fit."""
        return dataclasses.replace(self, root=root, stage=stage)

    def padded(self, pad: Callable[[np.ndarray], np.ndarray], width: int) -> "CoxModels":
        """`pad` adds zeros along an array's first axis, where it adds rows."""
        x, count = pad(self.x.values), len(self.models.failed)
        failed, columns = pad(self.models.failed.T).T, padded(self.models.columns, count, width)
        models = self.models._replace(failed=failed, columns=columns)
        root = self.root and Root(*(padded(part, count, *[width] * (part.ndim - 1)) for part in self.root))
        return CoxModels(self.timeline.padded(pad), Columns(x).padded(len(x), width), models, root, self.stage)

    def fit(self, weights: Array) -> Hazards:
        """A replicate's weights may be negative. `root.converged` says whether every model was solved."""
        weights = weights * self.timeline.known
        start = xp.zeros(self.models.columns.shape) if self.root is None else self.root
        weights = weights / xp.sum(weights)
        return for_each(lambda one: self._fit_one(one[0], one[1], weights), (self.models, start), at_once=True)

    def _fit_one(self, model: Model, start: Array | Root, weights: Array) -> Hazards:
        timeline, x = self.timeline, self.x

        def shared(totals: Array) -> Array:
            return xp.where(model.pooled, xp.sum(totals, axis=0), totals)

        failing = weights * model.failed
        totals = timeline.totals(xp.stack([failing, xp.abs(weights), weights**2], 1))
        own_failures, leaving, squares = xp.moveaxis(totals, 2, 0)
        failures, size = shared(own_failures), xp.sum(failing)
        # Efron's rule takes tied rows out of the risk set one by one. On average (1 − 1/m)/2 of m equal rows are out.
        gone = model.efron * (1 - divide(shared(squares), shared(leaving) ** 2)) / 2

        def equation(coefficients: Array) -> tuple[Array, Array]:
            predictor = x @ (coefficients * model.columns)
            risk = weights * _relative_hazard(predictor)
            ending = shared(timeline.totals(risk))
            at_risk = remaining(ending) - gone * ending
            hazard = divide(failures, at_risk)
            expected = risk * timeline.by_row(xp.cumsum(hazard, axis=1) - gone * hazard)
            excess = predictor - xp.clip(predictor, -_PLAUSIBLE_PREDICTOR, _PLAUSIBLE_PREDICTOR)
            score = x.total(divide(expected - failing, size) + _PENALTY * weights * excess)

            ending_x = shared(timeline.totals(risk[:, None] * x.values))
            means = (remaining(ending_x) - gone[..., None] * ending_x) * divide(1.0, at_risk)[..., None]
            information = x.gram(divide(expected, size) + _PENALTY * weights * (excess != 0))
            information -= Columns(means.reshape(-1, x.width)).gram(divide(own_failures, size).ravel())
            return (
                score * model.columns + model.ridge * coefficients,
                information * xp.outer(model.columns, model.columns) + model.ridge * xp.eye(x.width),
            )

        root = find_root(equation, start, self.stage)
        coefficients = root.coefficients * model.columns
        relative = _relative_hazard(x @ coefficients)
        ending = shared(timeline.totals(weights * relative))
        at_risk = remaining(ending)
        # Kalbfleisch and Prentice's correction to Breslow's hazard. With no covariates it gives Kaplan-Meier's curve.
        share = xp.minimum(divide(ending, at_risk), _NEARLY_ALL)
        baseline = divide(failures, at_risk) * xp.where(model.product_limit, divide(-xp.log1p(-share), share), 1.0)
        # Moving the arm's effect into the baseline lets any row be predicted under either arm.
        of_arm = _relative_hazard(coefficients[0] * (xp.arange(timeline.arms) - (timeline.arms - 1) / 2))
        return Hazards(root, relative / of_arm[timeline.arm], baseline * of_arm[:, None])


def _relative_hazard(predictor: Array) -> Array:
    return xp.exp(xp.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
