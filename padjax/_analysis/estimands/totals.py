"""Weighted totals that need no model, such as a cohort's size, with errors that covary with other analyses'."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from padjax._data.rows import Rows
from padjax._data.units import SharedUnits
from padjax._engine.legs import Totals
from padjax._inference.estimates import EstimateVector
from padjax._inference.procedures import Asked, Refits, with_intervals
from padjax._inference.sandwich import influence
from padjax._inference.statistic import Outputs, Part, Statistic


@dataclasses.dataclass(frozen=True)
class _Totalled(Statistic):
    def figures(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        return outputs[0]


def weighted_totals(
    units: SharedUnits, rows: Rows, columns: Mapping[Any, np.ndarray], options: Mapping[str, Any]
) -> EstimateVector:
    """Of columns on these rows, under weights of mean 1. Only their ratios have errors that mean anything."""
    weights, totals = rows.weights / rows.weights.mean(), Totals(np.column_stack(list(columns.values())) * 1.0)
    sampling = units.sampling_of(dataclasses.replace(rows, group=0 * rows.group), weights)
    statistic = _Totalled((Part(totals, (0,)),), (totals(weights),), (), 0)
    asked, linear = Asked(sampling, options, units.keys, [0]), influence(statistic, sampling)
    vector = with_intervals(asked, statistic, dict.fromkeys(columns, False), Refits(np.zeros(len(sampling)), 0), linear)
    return vector.with_errors(influence=linear.units) if options["inference"] == "bootstrap" else vector
