"""Each public question as a plan over blocks of rows, with its wording."""

import math
from collections.abc import Hashable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from padjax._analysis.options import Options
from padjax._analysis.study import Models, Question
from padjax._data.aggregate import Aggregate
from padjax._data.treatment import CONTROL, TREATED, Arms
from padjax._errors import InputError
from padjax._inference.scope import float64
from padjax._text import printable, quote
from padjax.core._estimands import Arm, Plan
from padjax.core._families import as_family, mean_and_slope
from padjax.core._types import Both

ESTIMANDS = {"att": "among the treated", "atc": "among the controls", "ate": "over all rows"}
_SCALE_WORDS = {"difference": "a difference in means", "ratio": "a ratio of means", "odds_ratio": "an odds ratio"}
_ARM_GROUPS = ("the control group", "the treated group")


def _arm_words(treatment: Hashable, arms: Arms) -> tuple[str, tuple[str, str]]:
    levels = f"{quote(treatment)} ({printable(arms.treated)} against {printable(arms.control)})"
    return levels, (f"{treatment} = {arms.treated}", f"{treatment} = {arms.control}")


def effect_question(
    outcome: Hashable, treatment: Hashable, arms: Arms, estimand: str, scale: str, index: pd.Index
) -> Question:
    from_controls, from_treated = Both(CONTROL, TREATED), Both(TREATED, CONTROL)
    legs, means = {
        "att": ((from_controls,), (Arm("observed", TREATED), Arm("transported"))),
        "atc": ((from_treated,), (Arm("transported"), Arm("observed", CONTROL))),
        "ate": ((from_treated, from_controls), (Arm("mixed", 0), Arm("mixed", 1))),
    }[estimand]
    levels, names = _arm_words(treatment, arms)
    text = (
        f"The average effect of {levels} on {quote(outcome)} {ESTIMANDS[estimand]} ({estimand.upper()}), "
        f"as {_SCALE_WORDS[scale]}"
    )
    arguments = {"treatment": treatment, "treated": arms.treated, "control": arms.control, "estimand": estimand}
    plan = Plan(legs, means, (0, 0), scale)
    return Question("effect", estimand, text, plan, _ARM_GROUPS, names, outcome, arguments | {"scale": scale}, index)


def mean_question(outcome: Hashable, any_missing: bool, index: pd.Index) -> Question:
    groups = ("the group with outcomes", "the group with missing outcomes")[: 1 + any_missing]
    if any_missing:
        plan = Plan((Both(0, 1),), (Arm("mixed"),), (0, 0))
    else:  # the rows stand for themselves, and a leg to themselves gives them their diagnostics
        plan = Plan((Both(0, 0),), (Arm("observed"),), (0,))
    text = f"The mean of {quote(outcome)} over all rows"
    text += ", taking missing outcomes as missing at random" if any_missing else ""
    return Question("mean", "mean", text, plan, groups, ("all rows",), outcome, {}, index)


def _published_outcome(table: Aggregate, outcomes: np.ndarray) -> tuple[float, float]:
    mean, sd = table.outcome_mean, table.outcome_sd
    assert mean is not None
    binary = bool(np.all((outcomes == 0) | (outcomes == 1)))
    if binary and not 0 <= mean <= 1:
        raise InputError(f"The outcome is 0/1, so outcome_mean must be a share from 0 to 1, not {mean:g}.")
    if sd is None and not binary:
        raise InputError("The Aggregate needs outcome_sd, or the published mean's error cannot enter the interval.")
    return float(mean), (math.sqrt(mean * (1 - mean)) if sd is None else float(sd)) / math.sqrt(table.n)


def _published_effect(table: Aggregate, scale: str) -> tuple[float, float]:
    assert table.effect is not None and table.effect_se is not None
    if scale != "difference" and table.effect <= 0:
        raise InputError(
            f"On the scale {quote(scale)}, effect must be the ratio itself, above 0, not {table.effect:g}."
        )
    return float(table.effect) if scale == "difference" else math.log(table.effect), float(table.effect_se)


def transport_question(
    outcome: Hashable,
    outcomes: np.ndarray,
    treatment: Hashable,
    arms: Arms | None,
    scale: str,
    table: Aggregate | None,
    index: pd.Index,
) -> Question:
    target = "the target" if table is None else "the published table"
    where = "the target population" if table is None else "the published study's population"
    has_effect = table is not None and table.effect is not None
    has_outcome = table is not None and table.outcome_mean is not None
    arguments: dict[str, Any] = {"scale": scale}
    published = (0.0, 0.0)
    groups: tuple[str, ...]
    names: tuple[str, ...]
    if arms is not None:
        if has_outcome:
            raise InputError(
                "With a treatment, give the Aggregate an effect and effect_se (anchored). To compare with its "
                "outcome_mean (unanchored), pass one arm's rows and no treatment."
            )
        levels, names = _arm_words(treatment, arms)
        legs, means = (Both(TREATED, 2), Both(CONTROL, 2)), (Arm("transported", 0), Arm("transported", 1))
        plan, groups = Plan(legs, means, (0, 0, 1), scale, has_effect), (*_ARM_GROUPS, target)
        estimand, text = "effect", f"The effect of {levels} on {quote(outcome)} in {where}"
        arguments |= {"treatment": treatment, "treated": arms.treated, "control": arms.control}
        if table is not None and has_effect:
            estimand, published = "anchored", _published_effect(table, scale)
            text = (
                f"The anchored comparison of {quote(names[0])} with the published treatment on {quote(outcome)}, "
                f"through the shared control {quote(arms.control)}, in {where}"
            )
    elif has_effect:
        raise InputError("The Aggregate has an effect, so the anchored comparison needs the source's treatment column.")
    elif table is not None and has_outcome:
        plan = Plan((Both(0, 1),), (Arm("transported"), Arm("published")), (0, 1), scale)
        groups, names, published = ("the source", target), ("source", "published"), _published_outcome(table, outcomes)
        estimand = "unanchored"
        text = f"The unanchored comparison of the source with the published arm on {quote(outcome)}, in {where}"
    elif scale != "difference":
        raise InputError("scale applies only to a contrast. Give a treatment, or an Aggregate with outcome_mean.")
    else:
        plan, groups, names = Plan((Both(0, 1),), (Arm("transported"),), (0, 1)), ("the source", target), ("target",)
        estimand, text, arguments = "mean", f"The mean of {quote(outcome)} in {where}", {}
    text += f", as {_SCALE_WORDS[scale]}" if len(plan.arms) == 2 else ""
    return Question("transport", estimand, text, plan, groups, names, outcome, arguments, index, table, published)


def table_methods(options: Options, models: Models) -> tuple[str, ...]:
    """The methods that a table's means can support, the chosen one first."""
    clash = "an Aggregate target, which has means but no rows"
    options.refuse(("propensity", "variance"), clash, "Use rows as the target")
    if options.method in ("pad", "oad"):
        raise InputError(f"The method {quote(options.method)} does not apply with {clash}. Use 'ps', 'dr' or 'or'.")
    if models.propensity is not None or models.outcome.formula is not None:
        raise InputError(f"With {clash}, give one list of covariates: no formula, and no propensity_covariates.")
    linear = options.family == "gaussian"
    if not isinstance(options.family, str):
        with float64():
            slopes = np.asarray(mean_and_slope(as_family(options.family), jnp.array([-3.0, -0.4, 0.7, 5.0]))[1])
        linear = bool(np.all(slopes == slopes[0]))
    method = "ps" if options.method == "auto" else options.method
    if method != "ps" and not linear:
        raise InputError(f"With {clash}, {quote(method)} needs a linear link. Use the gaussian family, or 'ps'.")
    return tuple(dict.fromkeys((method, "or", "ps", "dr"))) if linear else ("ps",)


def table_notes(table: Aggregate) -> list[str]:
    notes = [
        f"The standard error includes the sampling error of the table's means (n = {table.n:,g}). The table gives no "
        "covariances, so they are taken from the source after weighting."
    ]
    if table.outcome_mean is not None or table.effect is not None:
        what = "outcome" if table.effect is None else "effect"
        notes.append(f"The published {what} is taken as independent of the table's covariate means.")
    return notes
