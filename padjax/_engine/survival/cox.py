"""Weighted Cox regressions on covariates: for the event, for any competing events together, and for censoring."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, for_each, xp
from padjax._engine.columns import Columns, padded
from padjax._engine.linalg import divide
from padjax._engine.roots import Root, Stage, follow_root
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
        standard = standardised(x, weights * timeline.known)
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
        timeline, likelihood = self.timeline, _Score(self.timeline, self.x, model, weights)
        root = follow_root(likelihood, start, self.stage)
        coefficients = root.coefficients * model.columns
        relative = relative_hazard(self.x @ coefficients)
        ending = likelihood.totals(weights * relative)
        at_risk = remaining(ending)
        # Kalbfleisch and Prentice's correction to Breslow's hazard. With no covariates it gives Kaplan-Meier's curve.
        share = xp.minimum(divide(ending, at_risk), _NEARLY_ALL)
        correction = xp.where(model.product_limit, divide(-xp.log1p(-share), share), 1.0)
        baseline = divide(likelihood.failures, at_risk) * correction
        if timeline.arms == 1:
            return Hazards(root, relative, baseline)
        # Moving the arm's effect into the baseline lets any row be predicted under either arm.
        of_arm = relative_hazard(coefficients[0] * (xp.arange(timeline.arms) - (timeline.arms - 1) / 2))
        return Hazards(root, relative / of_arm[timeline.arm], baseline * of_arm[:, None])


class _Score:
    """One model's estimating equation under one set of weights."""

    def __init__(self, timeline: Timeline, x: Columns, model: Model, weights: Array) -> None:
        self._timeline, self._x, self._model, self._weights = timeline, x, model, weights
        self._failing = weights * model.failed
        self._own_failures, self._size = timeline.totals(self._failing), xp.sum(self._failing)
        self.failures = self._shared(self._own_failures)
        # Efron's rule takes tied rows out of the risk set one by one. On average (1 − 1/m)/2 of m equal rows are out.
        self._gone = model.efron * (1 - divide(self.totals(weights**2), self.totals(xp.abs(weights)) ** 2)) / 2

    def _shared(self, totals: Array) -> Array:
        return totals if len(totals) == 1 else xp.where(self._model.pooled, xp.sum(totals, axis=0), totals)

    def totals(self, values: Array) -> Array:
        """In each step, over the arms that share a baseline hazard."""
        return self._shared(self._timeline.totals(values))

    def _parts(self, coefficients: Array) -> tuple[Array, ...]:
        """The residual, and what the Jacobian shares with it."""
        model, weights, predictor = self._model, self._weights, self._x @ (coefficients * self._model.columns)
        risk = weights * relative_hazard(predictor)
        ending = self.totals(risk)
        at_risk = remaining(ending) - self._gone * ending
        hazard = divide(self.failures, at_risk)
        expected = risk * self._timeline.by_row(xp.cumsum(hazard, axis=1) - self._gone * hazard)
        excess = predictor - xp.clip(predictor, -_PLAUSIBLE_PREDICTOR, _PLAUSIBLE_PREDICTOR)
        score = self._x.total((expected - self._failing) * divide(1.0, self._size) + _PENALTY * weights * excess)
        return score * model.columns + model.ridge * coefficients, risk, at_risk, expected, excess

    def residual(self, coefficients: Array) -> Array:
        return self._parts(coefficients)[0]

    def __call__(self, coefficients: Array) -> tuple[Array, Array]:
        residual, risk, at_risk, expected, excess = self._parts(coefficients)
        x, model, share = self._x, self._model, divide(1.0, self._size)
        ending_x = self.totals(risk[:, None] * x.values)
        means = (remaining(ending_x) - self._gone[..., None] * ending_x) * divide(1.0, at_risk)[..., None]
        information = x.gram(expected * share + _PENALTY * self._weights * (excess != 0))
        information -= Columns(means.reshape(-1, x.width)).gram((self._own_failures * share).ravel())
        return residual, information * xp.outer(model.columns, model.columns) + model.ridge * xp.eye(x.width)


def standardised(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With mean 0 and SD 1 under the weights. A column that is constant where they are positive becomes 0."""
    centred = x - np.average(x, axis=0, weights=weights)
    varies = np.ptp(x[weights > 0], axis=0) > 0
    spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return centred * varies / np.where(varies, spread, 1.0)


def relative_hazard(predictor: Array) -> Array:
    return xp.exp(xp.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR))
