"""What goes into an estimator and what comes out."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax

from padjax._engine.arrays import Array, xp

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A dataclass field that JAX treats as part of the program, not as data."""
    return dataclasses.field(metadata={"static": True}, **options)


class Both(NamedTuple, Generic[T]):
    """One value for the source sample and one for the target."""

    source: T
    target: T

    def map(self, function: Callable[[T], Any]) -> "Both[Any]":
        return Both(function(self.source), function(self.target))


NO_OFFSETS: Both[Array] = Both(None, None)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sample:
    """The rows of one population, as a pytree of JAX or NumPy arrays.

    Attributes:
        x: covariates, shape (rows, p), with no intercept column.
        y: outcomes, shape (rows,). Only the source needs them.
        basis: the paper's Φ, shape (rows, q). Only `pad` and `oad` need it.
        weights: row weights, shape (rows,), none negative. A row of weight 0 is an absent row.
        propensity_x: the propensity model's covariates, if they are not `x`.
        offset: another model's prediction of the outcome on the link's scale, shape (rows,). The outcome model is
            fitted on top of it. It must be cross-fitted: no row's own outcome may have gone into its prediction.
        propensity_offset: the same for the propensity model: the log odds of being a target row or, with a probit,
            the normal quantile of that chance. Each offset goes on both samples or on neither.
    """

    __module__ = "padjax.core"

    x: Any
    y: Any = None
    basis: Any = None
    weights: Any = None
    propensity_x: Any = None
    offset: Any = None
    propensity_offset: Any = None


class Status(enum.IntEnum):
    """Why a fit failed, or 0. `Status(int(fit.status)).advice` says what to try."""

    SUCCESS = 0
    BAD_VALUES = 1
    PROPENSITY_FAILED = 2
    OUTCOME_FAILED = 3
    OUTCOME_UNIDENTIFIED = 4
    VARIANCE_FAILED = 5
    NOT_FINITE = 6
    SOLVER_FAILED = 7
    NO_COEFFICIENTS = 8
    TOO_FEW_ROWS = 9
    NO_RATIO = 10

    @property
    def advice(self) -> str:
        return _ADVICE[self]


THIN_OVERLAP = (
    "Or ask about the rows that both groups share: set trim to 0.1 or 'optimal' or, for an effect, set estimand to "
    "'ato' (overlap weights) or 'atm' (matching weights). Those need both groups' rows."
)

_ADVICE = {
    Status.SUCCESS: "The fit converged.",
    Status.BAD_VALUES: (
        "A value is missing or infinite, a weight is negative, or a sample has no weight. Or, in an effect, a "
        "treatment is not 0 or 1, or the outcome never varies or is outside the range of its family or scale."
    ),
    Status.PROPENSITY_FAILED: (
        "The propensity model has no solution, which means that the groups barely overlap. "
        f"Use fewer covariates, or merge rare levels. {THIN_OVERLAP}"
    ),
    Status.OUTCOME_FAILED: "The outcome model did not converge. Check that the family suits the outcome.",
    Status.OUTCOME_UNIDENTIFIED: (
        "The rows with outcomes do not determine the outcome model's predictions for the other rows: a covariate "
        "never varies among them, or the covariates predict the outcome perfectly. Use fewer covariates."
    ),
    Status.VARIANCE_FAILED: "The working variance is negative or has no solution. Use another variance model.",
    Status.NOT_FINITE: "The estimate is not finite. Look for extreme values in the covariates and the basis.",
    Status.SOLVER_FAILED: (
        "The solver that was passed did not converge, though the built-in one does. Allow it more iterations and a "
        "tolerance of 1e-10, or leave solver out."
    ),
    Status.NO_COEFFICIENTS: (
        "The regression has no finite solution: the predictors are collinear in the population, or for some of their "
        "values the outcome's estimated mean is at or past the end of its range. Merge rare levels, or use fewer "
        "predictors."
    ),
    Status.TOO_FEW_ROWS: (
        "Each arm needs two rows, and one whose outcome is modelled needs more rows than a working model or the basis "
        "has parameters. Use fewer terms."
    ),
    Status.NO_RATIO: "A ratio needs means above 0, and an odds ratio needs them between 0 and 1. Use the difference.",
}


def failed_unless(good: Array, status: Status) -> Array:
    return xp.where(good, 0, int(status)).astype(xp.int32)


def first_failure(*statuses: Array) -> Array:
    """The first status that is not 0, since later steps fail as a result of earlier ones."""
    result = statuses[-1]
    for status in reversed(statuses[:-1]):
        result = xp.where(status != 0, status, result)
    return result


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fit:
    """An estimate of the outcome's mean in the target population.

    Attributes:
        mean: the estimate, or NaN if `status` is not 0.
        weights: each source row's weight times its final multiplier (r + Ψ'β for `pad`), shape (rows,).
        status: 0 on success, otherwise a `Status`.
        density_ratio: the paper's r on the source rows.
        fitted: the paper's g on the source rows.
        gate: the share of the augmentation that was used: from 0 to 1 for `gated`, 1 for `pad` and `oad`, and 0
            for the rest or when the constraints leave the augmentation no direction to move in.
    """

    mean: Array
    weights: Array
    status: Array
    density_ratio: Array
    fitted: Array
    gate: Array
