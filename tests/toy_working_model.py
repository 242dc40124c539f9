"""A working model that padjax does not have, and an estimator on it, added as docs/contributing.md describes."""

import dataclasses

from padjax._engine.arrays import xp
from padjax._engine.models import Outcome
from padjax._engine.working import OutcomeModel
from padjax._methods import dr


class FlatOutcome(OutcomeModel):
    """Every row's prediction is the source's mean."""

    def fit(self, transfer, weights):
        mean = weights.source @ transfer.y.source
        fitted = transfer.x.map(lambda rows: xp.full(len(rows.values), mean))
        return Outcome(fitted, transfer.y.source - mean, xp.int32(0))


def procedure(steps):
    return [steps.fit(leg, ESTIMATOR, outcome_model=FlatOutcome()) for leg in steps.legs]


ESTIMATOR = dataclasses.replace(dr.ESTIMATOR, name="flat", on_table="rows", procedure=procedure)
