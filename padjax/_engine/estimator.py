"""What an estimator is, what it is given, and what it returns. The estimators themselves are in `padjax._methods`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from padjax._engine.arrays import Array
from padjax._engine.columns import Columns
from padjax._engine.families import FAMILIES, GAUSSIAN, Family
from padjax._engine.models import Outcome, Propensity, Variance, Weights
from padjax._engine.roots import Stage
from padjax._engine.tilting import Tilt, Tilted, binary_link
from padjax._engine.types import Both
from padjax._engine.working import OutcomeModel, PropensityModel
from padjax._errors import InputError
from padjax._text import quote


class Estimate(NamedTuple):
    """One estimator's answer for one set of row weights."""

    mean: Array
    multiplier: Array  # of each source row's weight, in the final weights
    status: Array = 0  # of its own steps; those of the working models that it uses are added for it
    gate: Array = 0.0  # the share of an augmentation that was used
    target_multiplier: Array = None  # where the target's own outcomes enter the mean too


class Prepared(NamedTuple):
    """What an estimator takes from the full sample and holds fixed in replicates."""

    basis: Both[Columns] | None = None  # columns of its own, which begin with [1, X]
    gate: Array = 1.0
    preconditioner: Array = None  # the inverse of its Gram matrix, for wide replicates
    tests: Any = None  # for the notes; replicates do not hold it
    flexible_ratio: Both[Array] | None = None  # r̃, for a regression's basis; nor do they hold this


class Evidence(NamedTuple):
    """What an estimator may read in the full sample, besides its `Models`."""

    covariates: Both[Array]  # the distinct columns of both working models
    cluster: Both[Array] | None = None  # codes below `clusters`
    clusters: int = 0


class Limits(NamedTuple):
    """Masks over the source's rows."""

    vanishing: Array  # the density ratio is 0 in the limit
    separated: Array  # the outcome model predicts perfectly in the limit


class Models(NamedTuple):
    """Two samples, and the working models fitted to them under one set of row weights."""

    weights: Weights
    propensity: Propensity
    outcome: Outcome
    variance: Variance
    x: Both[Columns]
    y: Both[Array]  # the target's is None unless the outcome model is fitted to both
    propensity_x: Both[Columns] | None
    basis: Both[Columns] | None  # [1, X, Φ]
    counts: Both[Array]  # the full samples' rows
    offset: Both[Array]  # each is None if there is none
    propensity_offset: Both[Array]
    propensity_model: PropensityModel
    outcome_model: OutcomeModel
    settings: "Settings"
    stage: Stage
    tilted: Tilted | None = None

    @property
    def sampled(self) -> Weights:
        """The weights before any tilt of the target."""
        return self.weights if self.tilted is None else self.tilted.sampled

    @property
    def first_basis_column(self) -> int:
        return 1 if self.settings.basis_adds_x else self.x.source.width

    @property
    def limits(self) -> Limits:
        return Limits(self.propensity_model.vanishing(self), self.outcome_model.separated(self))


@dataclasses.dataclass(frozen=True, repr=False)
class Estimator:
    """One way to transport an outcome's mean from a source to a target.

    Attributes:
        name: the value of `method`.
        label: the same in words.
        assumption: what must hold of the models, as a sentence for the report.
        estimate: its formula, as a function of `xp` arrays.
        models: the working models whose failure is its failure.
        options: those options that apply only to the estimators that list them.
        prepare: what it learns once from the full sample.
        moments: its form for a regression, from `padjax._methods.moments`, if it has one.
        normalised: in a mean over both groups, whether the target counts for the sum of its weights r.
        on_table: what a published table needs for it: nothing, a "linear" link, or it needs "rows" instead.
        for_table: the method that takes its place there.
        when_shut: the estimator that it equals when its gate is 0.
        is_linear: whether, with a linear link, it is a weighted sum of the outcomes. Times to an event need that.
        learnt: whether its working models are the sieve's.
        procedure: from the fitting's `Steps` to each leg's fit, if it chooses its working models or another estimator.
    """

    name: str
    label: str
    assumption: str
    estimate: Callable[[Models, Prepared], Estimate]
    models: tuple[Literal["propensity", "outcome"], ...] = ("propensity", "outcome")
    options: tuple[str, ...] = ()
    prepare: Callable[[Models, Evidence], Prepared] | None = None
    moments: Callable[[Models, Prepared, Both[Columns]], Any] | None = None
    normalised: bool = False
    on_table: Literal["any", "linear", "rows"] = "rows"
    for_table: "Estimator | None" = None
    when_shut: "Estimator | None" = None
    is_linear: bool = True
    learnt: bool = False
    procedure: Callable[[Any], Any] | None = None

    @property
    def may_search(self) -> bool:
        return self.learnt or self.procedure is not None

    def __repr__(self) -> str:
        # The disk cache keys on this. It knows our own source, and passes over any text that holds an address.
        return self.name if self.estimate.__module__.startswith("padjax.") else repr(self.estimate)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The choices that shape a compiled program: which estimators to compute, and with which working models.

    `basis_adds_x` says that Φ is X followed by the samples' `basis`. Sharing those columns halves PAD's largest
    matrix product, but it ties the basis to x, so the differentiable estimators leave it off.
    """

    methods: tuple[Estimator, ...]
    family: Family = GAUSSIAN
    variance: str = "family"
    propensity: str = "balance"
    solver: Any = None
    basis_adds_x: bool = False
    tilt: Tilt | None = None

    @property
    def canonical(self) -> bool:
        """Whether v equals ġ, so that one Gram matrix serves for both."""
        return self.variance == "family" and self.family in FAMILIES.values()

    def uses(self, option: str) -> bool:
        return any(option in method.options for method in self.methods)

    def with_tilt(self, kind: str | None) -> "Settings":
        """The same for the population of "overlap" or "matching" weights, if there is a `kind`."""
        if kind is None:
            return self
        if "exact balance" in self.methods[0].options:
            raise InputError(
                f"The method {quote(self.methods[0].name)} needs balancing weights, and {kind} weights come from a "
                "logit or a probit. Choose another method."
            )
        link = binary_link(self.propensity)
        return dataclasses.replace(self, propensity=link, tilt=Tilt(kind, link))

    def only(self, methods: Sequence[Estimator]) -> "Settings":
        """The settings of these methods alone, so that an option that they ignore compiles nothing new."""
        fewer = dataclasses.replace(self, methods=tuple(methods))
        variance = self.variance if fewer.uses("variance") else "family"
        return dataclasses.replace(fewer, variance=variance, basis_adds_x=self.basis_adds_x and fewer.uses("basis"))
