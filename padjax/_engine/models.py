"""The estimating equations of the propensity, outcome and variance models, in the row weights, and their fits."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from padjax._engine.arrays import Array, constant, is_single, special, while_loop, xp
from padjax._engine.columns import Columns, Leading
from padjax._engine.equations import Equation, Term, linear_predictor
from padjax._engine.families import GAUSSIAN, POISSON, Family, flat_predictor, mean_and_slope, working_variance
from padjax._engine.linalg import divide, invert
from padjax._engine.roots import DRIFTING, Root, Stage, find_root, follow_root, jacobian_solver
from padjax._engine.types import NO_OFFSETS, Both, Status, failed_unless

# Each is relative to the link's mean slope.
_LARGEST_VARIANCE = 1e7  # of the target's mean prediction, times the rows
_MOST_OUT_OF_REACH = 1e-4
_LEAST_INFORMATION = 1e-12  # in any direction; round-off is a ten-thousandth of it


class Weights(NamedTuple):
    """Row weights that sum to 1 in each sample, and the target's share of all the weight."""

    source: Array
    target: Array
    target_share: Array

    @classmethod
    def of(cls, weights: Both[Array]) -> "Weights":
        source, target = weights.map(xp.sum)
        return cls(weights.source * (1 / source), weights.target * (1 / target), target / (source + target))

    @property
    def pooled(self) -> Both[Array]:
        """Weights that sum to 1 over both samples."""
        return Both(self.source * (1 - self.target_share), self.target * self.target_share)

    @property
    def odds(self) -> Array:
        """The target's weight over the source's."""
        return self.target_share / (1 - self.target_share)


class Start(NamedTuple):
    """How a model is to be solved."""

    root: Root | None = None
    stage: Stage = "cold"
    solver: Any = None


class Propensity(NamedTuple):
    density_ratio: Both[Array]  # the paper's r
    status: Array
    root: Root | None = None  # None for a learner's predictions, as are the other fields with a default
    solve: Any = None  # v → J⁻¹v, for the equation's Jacobian J


class Outcome(NamedTuple):
    fitted: Both[Array]  # g
    residual: Array
    status: Array
    root: Root | None = None
    slope: Any = None  # ġ on both samples
    solve: Any = None  # v → E_S[X X' ġ]⁻¹ v
    gradient: Array = None  # E_T[X ġ]
    reach: Array = None  # solve(gradient)

    @property
    def converged(self) -> Array:
        return self.root is None or self.root.converged


class Variance(NamedTuple):
    values: Both[Array]  # v
    status: Array
    root: Root | None = None


def bounded_exp(predictor: Array) -> Array:
    """exp, kept small enough to square, so that a row of weight 0 adds 0 wherever it lies."""
    return xp.exp(xp.minimum(predictor, 150.0))


def _logistic_hazard(predictor: Array) -> tuple[Array, Array]:
    chance = special().expit(predictor)
    return chance, chance * (1 - chance)


def _normal_hazard(predictor: Array) -> tuple[Array, Array]:
    clipped = xp.clip(predictor, -25.0, 25.0)
    hazard = xp.exp(-(clipped**2) / 2) / (xp.sqrt(2 * xp.pi) * special().ndtr(-clipped))
    return hazard, xp.where(clipped == predictor, hazard * (hazard - clipped), 0.0)


def _normal_odds(predictor: Array) -> Array:
    predictor = xp.clip(predictor, -25.0, 25.0)
    return special().ndtr(predictor) / special().ndtr(-predictor)


def _predictors(x: Both[Any], coefficients: Array, offset: Both[Array]) -> Both[Array]:
    return Both(*(linear_predictor(rows, coefficients, own) for rows, own in zip(x, offset, strict=True)))


def _cancelling(equation: Equation, weights: Sequence[Array]) -> Array:
    """The coefficients that best cancel the terms' offsets, under these row weights.

    A solve that begins there does not care how large an offset's level and linear part are.
    """
    parts = list(zip(equation.terms, weights, strict=True))
    gram = sum(term.columns.gram(own) for term, own in parts)
    gram = gram if equation.ridge is None else gram + xp.diag(equation.ridge)
    return -invert(constant(gram)) @ constant(sum(term.columns.total(own * term.offset) for term, own in parts))


def _propensity_start(equation: Equation, weights: Sequence[Array], start: Start) -> Root | Array:
    first = equation.terms[0]
    return start.root or (xp.zeros(first.columns.width) if first.offset is None else _cancelling(equation, weights))


def binary_equation(x: Both[Columns], weights: Weights, link: str, offset: Both[Array] = NO_OFFSETS) -> Equation:
    """The score of a logit or probit regression, scaled to stay near size 1 however unequal the groups are."""
    hazard = _normal_hazard if link == "probit" else _logistic_hazard

    def term(columns: Columns, scaled: Array, sign: float, offset: Array) -> Term:
        def score(predictor: Array) -> tuple[Array, Array]:
            value, slope = hazard(sign * predictor)
            return sign * scaled * value, scaled * slope

        return Term(columns, score, offset)

    source, target = weights.source / weights.target_share, weights.target / (1 - weights.target_share)
    return Equation([term(x.source, source, 1.0, offset.source), term(x.target, target, -1.0, offset.target)])


def fit_binary(
    x: Both[Columns], weights: Weights, link: str, start: Start, offset: Both[Array] = NO_OFFSETS
) -> Propensity:
    equation = binary_equation(x, weights, link, offset)
    root = find_root(equation, _propensity_start(equation, weights[:2], start), start.stage, start.solver)
    odds = _normal_odds if link == "probit" else bounded_exp
    ratio = _predictors(x, root.coefficients, offset).map(lambda predictor: odds(predictor) / weights.odds)
    if start.stage == "wide":
        # The full sample's Jacobian cannot show a drift, but rows that have run this far off do.
        unmatched = xp.any((weights.target != 0) & (ratio.target * weights.odds > 1e4))
    else:
        # The score also vanishes as target rows with no counterpart run off to probability 1.
        unmatched = xp.any((weights.target != 0) & (x.target @ root.drift > DRIFTING))
    status = failed_unless(root.converged & ~unmatched, Status.PROPENSITY_FAILED)
    return Propensity(ratio, status, root, jacobian_solver(equation, root, start.stage))


def fit_balance(x: Both[Any], weights: Weights, start: Start, offset: Both[Array], ridge: Array = None) -> Propensity:
    """E_S[X r] + ridge · γ = E_T[X], with r = exp(X'γ + offset). The intercept has no ridge, so r has mean 1."""

    def tilt(predictor: Array) -> tuple[Array, Array]:
        tilted = weights.source * bounded_exp(predictor)
        return tilted, tilted

    equation = Equation([Term(x.source, tilt, offset.source)], ridge, x.target.total(weights.target))

    def normalised(coefficients: Array) -> tuple[Array, Array]:
        # This gives Newton's step for weights rescaled to sum to 1, which does not crawl when one row dominates.
        gram = x.source.gram(tilt(*equation.predictors(coefficients))[0])
        total = gram[0, 0]
        residual, jacobian = gram[0] * (1 + xp.log(total)) / total - equation.goal, gram / total
        if ridge is None:
            return residual, jacobian
        return residual + ridge * coefficients, jacobian + xp.diag(ridge)

    guess = _propensity_start(equation, [weights.source], start)
    find = find_root if ridge is None else follow_root  # only OAD needs the Jacobian, and it has no ridge
    root = find(equation, guess, start.stage, solver=start.solver, iterate=normalised)
    ratio = _predictors(x, root.coefficients, offset).map(bounded_exp)
    status = failed_unless(root.converged, Status.PROPENSITY_FAILED)
    return Propensity(ratio, status, root, jacobian_solver(equation, root, start.stage))


class Observed(NamedTuple):
    """Rows that a regression is fitted to."""

    columns: Any
    y: Array
    weights: Array
    offset: Array = None


def _start_on_offset(equation: Equation, samples: Sequence[Observed], family: Family, flat: Array) -> Array:
    """The offset as it stands, or with a `flat` fit in place of its linear part: whichever fits better.

    Pearson's statistic judges, because it is vast wherever the link has saturated on the wrong side.
    """
    rows = samples[0]

    def misfit(coefficients: Array) -> Array:
        fitted, slope = mean_and_slope(family, linear_predictor(rows.columns, coefficients, rows.offset))
        total = xp.sum(xp.where(rows.weights > 0, rows.weights * (fitted - rows.y) ** 2 / xp.abs(slope), 0.0))
        return xp.where(xp.isnan(total), xp.inf, constant(total))

    flattened = flat + _cancelling(equation, [own.weights for own in samples])
    return xp.where(misfit(xp.zeros_like(flat)) < misfit(flattened), 0.0, flattened)


def _solve_scaled(solve: Callable[[Array], Array], size: Array, right: Array) -> Array:
    return solve(right / size)


def regress(
    samples: Sequence[Observed], width: int, family: Family, start: Start, ridge: Array = None
) -> tuple[Root, Callable[[Array], Array], Array]:
    """Solve Σ w X (g − Y) + ridge · α = 0, divided by the outcome's size.

    Returns the root, the function v → (Σ w X X' ġ + ridge)⁻¹ v, and that size.
    """
    size = constant(sum(rows.weights @ xp.abs(rows.y) for rows in samples))
    size = xp.where(size > 0, size, 1.0)

    def term(rows: Observed) -> Term:
        def score(predictor: Array) -> tuple[Array, Array]:
            fitted, slope = mean_and_slope(family, predictor)
            return rows.weights * (fitted - rows.y), rows.weights * slope

        return Term(rows.columns, score, rows.offset)

    def own(rows: Observed) -> Observed:
        return rows._replace(columns=rows.columns.own) if isinstance(rows.columns, Leading) else rows

    equation = Equation([term(rows) for rows in samples], ridge, size=size)
    # Newton's loop has no use for a wider matrix's sums.
    iterate = Equation([term(own(rows)) for rows in samples], ridge, size=size)
    linear, guess = family == GAUSSIAN, start.root
    if guess is None:
        mean = constant(samples[0].weights @ samples[0].y)
        guess = xp.where(xp.arange(width) == 0, mean if linear else flat_predictor(family, mean), 0.0)
        if samples[0].offset is not None:
            guess = _start_on_offset(iterate, samples, family, guess)
    root = find_root(equation, guess, start.stage, start.solver, linear, iterate)
    return root, functools.partial(_solve_scaled, jacobian_solver(equation, root, start.stage), size), size


def describe_outcome(
    x: Both[Any],
    y: Array,
    weights: Weights,
    family: Family,
    root: Root,
    solve: Callable[[Array], Array],
    offset: Both[Array],
) -> Outcome:
    source, target = _predictors(x, root.coefficients, offset).map(lambda at: mean_and_slope(family, at))
    fitted, slope = Both(source[0], target[0]), Both(source[1], target[1])
    gradient = x.target.total(weights.target * slope.target)
    status = failed_unless(root.converged, Status.OUTCOME_FAILED)
    return Outcome(fitted, y - fitted.source, status, root, slope, solve, gradient, solve(gradient))


def _gradient_scale(jacobian: Array, gradient: Array) -> Array:
    return xp.abs(gradient[0]) + xp.abs(jacobian[0, 0])


def _is_precise(jacobian: Array, gradient: Array, reach: Array) -> Array:
    """A direction about which the source says next to nothing gives the target's mean prediction a vast variance."""
    return xp.abs(reach @ gradient) <= _LARGEST_VARIANCE * _gradient_scale(jacobian, gradient)


def _is_reached(jacobian: Array, gradient: Array, reached: Array) -> Array:
    """A direction in which the source never varies is skipped by `invert`, and leaves part of the gradient over."""
    return xp.all(xp.abs(reached - gradient) <= _MOST_OUT_OF_REACH * _gradient_scale(jacobian, gradient))


def _second_look(
    passed: Array, source: Columns, weights: Array, jacobian: Array, gradient: Array, start: Start
) -> Array:
    """Whether the source determines the target's mean prediction, where the Jacobian's inverse has not shown it.

    Separation leaves the Jacobian singular but for round-off, which must not decide. So the directions in which the
    source varies come from its plain Gram matrix, and the variance from a Jacobian with a floor under its eigenvalues.
    """
    source, weights, jacobian, gradient = constant((source, weights, jacobian, gradient))
    # Where the full sample's limit was accepted, so is a replicate's. Its variance would turn on how near some target
    # row falls to the boundary, and to drop it would hide just how much the estimate varies.
    follows_limit = start.root is not None and start.stage in ("cold", "warm") and start.root.at_infinity

    def look(state: tuple[Array, Array]) -> tuple[Array, Array]:
        is_due = state[0]  # always 1 here, but XLA would lift work that does not depend on it out of the loop
        gram = source.gram(is_due * weights)
        floored = jacobian + is_due * _LEAST_INFORMATION * jacobian[0, 0] * xp.eye(source.width)
        is_reached = _is_reached(jacobian, gradient, gram @ (invert(gram) @ gradient))
        is_precise = _is_precise(jacobian, gradient, invert(floored, 0.0) @ gradient)
        return xp.zeros_like(state[0]), is_reached & (is_precise | follows_limit)

    # A batch of replicates would run both sides of a branch, but it skips a loop that none of them enters.
    return while_loop(lambda state: state[0], look, (~passed, passed))[1]


def fit_outcome(
    x: Both[Columns],
    y: Array,
    weights: Weights,
    family: Family,
    start: Start,
    wide: Both[Columns] | None = None,
    offset: Both[Array] = NO_OFFSETS,
) -> Outcome:
    """`wide` are columns that begin with X and whose sums under ġ an augmentation will need."""
    columns = x if wide is None else Both(*map(Leading, x, wide))
    root, solve, size = regress(
        [Observed(columns.source, y, weights.source, offset.source)], x.source.width, family, start
    )
    outcome = describe_outcome(columns, y, weights, family, root, solve, offset)
    wanted = outcome.gradient / size
    identified = _is_precise(root.jacobian, wanted, outcome.reach)
    if start.stage != "wide":  # where what is out of reach is NaN already
        identified &= _is_reached(root.jacobian, wanted, root.jacobian @ outcome.reach)
        if family != GAUSSIAN and not is_single(y):
            identified = _second_look(identified, x.source, weights.source, root.jacobian, wanted, start)
    unidentified = failed_unless(identified, Status.OUTCOME_UNIDENTIFIED)
    return outcome._replace(status=xp.where(root.converged, unidentified, outcome.status))


def fit_family_variance(outcome: Outcome, weights: Weights, family: Family) -> Variance:
    values = outcome.fitted.map(lambda mean: working_variance(family, mean))
    source, target = xp.abs(weights.source), xp.abs(weights.target)  # a survey's replicate weights can be negative
    positive = xp.all(source * values.source >= 0) & xp.all(target * values.target >= 0)
    return Variance(values, failed_unless(positive, Status.VARIANCE_FAILED))


def fit_loglinear_variance(x: Both[Columns], outcome: Outcome, weights: Weights, start: Start) -> Variance:
    squares = outcome.residual**2
    # The variance's scale cancels from PAD, so take it out before it can overflow.
    squares = divide(squares, xp.sum(weights.source * squares))
    root = regress([Observed(x.source, squares, weights.source)], x.source.width, POISSON, start)[0]
    values = x.map(lambda rows: bounded_exp(rows @ root.coefficients))
    return Variance(values, failed_unless(root.converged, Status.VARIANCE_FAILED), root)
