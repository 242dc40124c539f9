"""`auto`, the default: `gated` while the linear working models stand, and otherwise the sieve, checked by trees.

The constants of every step are in `padjax/_tuning.py`, each with its reason. A long simulation takes
the `gated` route in batches, so a change to that route belongs in `_simulation/shortcut.py` too.
"""

import dataclasses
import math
from typing import TYPE_CHECKING

from padjax._methods import gated, sieve

if TYPE_CHECKING:
    from padjax._analysis.fitting.routes import LegFit, Steps


def procedure(steps: "Steps") -> "list[LegFit]":
    """All legs take the same route, so that the arms of an effect are estimated alike."""
    if steps.has_learners:  # they stand in for their working models, and the search supplies any other
        return _on_learnt_terms(steps)
    if not steps.can_search:  # too few rows to learn anything, so `gated` answers or fails alone
        return steps.on_linear_models()

    # `gated` has been tried on linear models. It needs exact balance, and an outcome model that passes its test.
    solved = all(attempt is not None and not attempt.status for attempt in steps.attempts)
    if not solved or any(attempt.tests.outcome_rejected for attempt in steps.attempts if attempt):
        # The sieve leans on its outcome model, so trees look for what that missed: see `tree_check.py`.
        return steps.checked(_on_learnt_terms(steps))

    # Behind a shut gate the estimate is doubly robust. An open one leans on the outcome model.
    fits = enumerate(steps.on_linear_models())
    return [_with_bias_allowance(steps, leg, fit) if fit.answer.gate else fit for leg, fit in fits]


def _on_learnt_terms(steps: "Steps") -> "list[LegFit]":
    return [steps.fit(leg, sieve.ESTIMATOR) for leg in steps.legs]


def bias_allowance(gate: float, gap: float, squared_bias: float) -> float:
    """The outcome model may be too slightly wrong for its test to see. Its bias shows as its gap from the sieve.

    A term too weak for the search to choose leaves that gap small, so the search's own `squared_bias` is a floor. It
    serves alone if the sieve failed, and so the gap is NaN.
    """
    return float(gate**2 * (squared_bias if math.isnan(gap) else max(gap**2, squared_bias)))


def _with_bias_allowance(steps: "Steps", leg: int, fit: "LegFit") -> "LegFit":
    models, learnt, reference = fit.answer.models, steps.searches[leg], steps.reference(leg, sieve.ESTIMATOR)
    gap = models.weights.target @ models.outcome.fitted.target - reference.estimate.mean
    allowance = bias_allowance(fit.answer.gate, gap, learnt.sieve.linear_bias(learnt.source))
    if reference.status:
        return dataclasses.replace(fit, allowance=allowance, reference_failed=True)
    return dataclasses.replace(fit, allowance=allowance, reference=reference)


ESTIMATOR = dataclasses.replace(
    gated.ESTIMATOR,
    name="auto",
    label="doubly robust, in the form that the data call for",
    options=("variance", "learners"),
    procedure=procedure,
)
