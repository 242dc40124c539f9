"""`auto`: `gated` while the linear outcome model stands and exact balance exists, and otherwise the sieve."""

import dataclasses
from collections.abc import Sequence

from padjax._engine.estimator import Attempt, Choice
from padjax._methods import gated, sieve


def choose(attempts: Sequence[Attempt]) -> Choice:
    if all(attempt.solved and not attempt.tests.outcome_rejected for attempt in attempts):
        # An open gate leans on an outcome model that may be too slightly wrong for the test to see.
        return Choice(gated.ESTIMATOR, referee=sieve.ESTIMATOR)
    return Choice(sieve.ESTIMATOR)


ESTIMATOR = dataclasses.replace(
    gated.ESTIMATOR,
    name="auto",
    label="doubly robust, in the form that the data call for",
    options=("variance", "learners"),
    choose=choose,
)
