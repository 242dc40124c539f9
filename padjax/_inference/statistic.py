"""An estimand as inference sees it: a few functions of row weights, and the arithmetic that combines them."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import eagerly, float64
from padjax._engine.batching import map_batches
from padjax._engine.columns import padded
from padjax._engine.legs import Function, Totals
from padjax._engine.replicates import NOISE, batch_for, copies
from padjax._engine.roots import Stage
from padjax._inference import shapes
from padjax._inference.programs import Program

Outputs = Sequence[np.ndarray]

_PATIENCE = 20

ABSENT = -np.inf
"""An estimate in a replicate that drew none of the group that it is for. Unlike NaN, it is no failure."""


class Part(NamedTuple):
    function: Function
    blocks: tuple[int, ...]  # whose weights it takes, or NOISE

    def inputs(self, weights: Sequence[np.ndarray], noise: np.ndarray) -> list[np.ndarray]:
        return [noise if block == NOISE else weights[block] for block in self.blocks]

    @property
    def replicate_stage(self) -> Stage:
        with eagerly():
            return self.function.replicate_stage

    def solve(self, stage: Stage, inputs: Sequence[np.ndarray]) -> np.ndarray:
        """Its values for one set of weights, in NumPy."""
        with eagerly():
            return np.asarray(self.function.at_stage(stage)(*inputs))


class Loading(NamedTuple):
    """How one standard normal error, which stands for a bias that refitting cannot see, moves a part's outputs."""

    part: int
    places: Sequence[int]
    sizes: Sequence[float]


@dataclasses.dataclass(frozen=True)
class Statistic:
    """Its noise stands for what was not sampled: a published table's errors, and then the allowance for bias."""

    parts: tuple[Part, ...]
    outputs: tuple[np.ndarray, ...]  # each part's values in the full sample
    allowance: tuple[Loading, ...]
    target_noise: int

    @property
    def allowance_size(self) -> int:
        return len(self.allowance)

    @property
    def noise_size(self) -> int:
        return self.target_noise + self.allowance_size

    def figures(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        """What `combine` gives, from the table's noise and outputs that the allowance has already moved."""
        raise NotImplementedError

    def is_absent(self, outputs: Outputs) -> np.ndarray | bool:
        """For each replicate, whether its estimates are `ABSENT`."""
        return False

    def combine(self, outputs: Outputs, noise: np.ndarray) -> np.ndarray:
        """The estimates, on the last axis. It takes one leading axis, and complex numbers for its derivative."""
        moved = [values.copy() for values in outputs]
        for at, loading in enumerate(self.allowance, self.target_noise):
            moved[loading.part][..., loading.places] += noise[..., at, None] * loading.sizes
        return self.figures(moved, noise[..., : self.target_noise])


class Compiled:
    """A part in the padded arrays that its compiled programs take."""

    def __init__(self, part: Part, stage: Stage, inputs: Sequence[np.ndarray]) -> None:
        sizes = [values.shape[-1] for values in inputs]
        wanted = shapes.shared_rows(sizes) if copies(part.function) == 1 else map(shapes.snug_rows, sizes)
        rows = zip(part.blocks, sizes, wanted, strict=True)
        self.sizes = [size if block == NOISE else shared for block, size, shared in rows]
        function = part.function.at_stage(stage).padded(
            self.sizes, int if shapes.is_large(sizes) else shapes.shared_width
        )
        with float64():
            self.function = jax.device_put(function)

    def pad(self, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [padded(values, *values.shape[:-1], size) for values, size in zip(inputs, self.sizes, strict=True)]


@Program
def _refit(function: Function, inputs: list[Any]) -> Any:
    ready, rows = function.batched(), sum(values.shape[1] for values in inputs)
    return map_batches(lambda one: ready(*one), inputs, batch_for([function], rows))


class Rescue:
    """Solves afresh what failed from a warm start, so that a failure means that no solution exists.

    A failing solve is slow, so after a long run of them the rest are taken to have failed as well.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts, self._failures_in_a_row = parts, 0

    def needs(self, outputs: Sequence[np.ndarray], row: int) -> bool:
        return self._failures_in_a_row < _PATIENCE and not all(np.isfinite(values[row]).all() for values in outputs)

    def mend(self, outputs: Sequence[np.ndarray], row: int, weights: Sequence[np.ndarray], noise: np.ndarray) -> None:
        self._failures_in_a_row += 1
        for part, values in zip(self._parts, outputs, strict=True):
            if (failed := ~np.isfinite(values[row])).any():
                fresh = part.solve("cold", part.inputs(weights, noise))
                values[row] = np.where(np.isfinite(fresh), fresh, values[row])
                if np.isfinite(fresh[failed]).any():
                    self._failures_in_a_row = 0


def _gains(part: Part) -> bool:
    """Whether refits repay compiling. On a CPU, NumPy makes passes over the rows as fast as a batch of them would."""
    return not isinstance(part.function, Totals) and (copies(part.function) == 1 or jax.default_backend() != "cpu")


class Refitter:
    """A statistic's estimates for batches of row weights, all of one size."""

    def __init__(self, statistic: Statistic, weights: Sequence[np.ndarray], batch: int) -> None:
        self._statistic, self._rescue = statistic, Rescue(statistic.parts)
        self._noise = np.zeros((batch, statistic.noise_size))
        self._weights = weights

    @functools.cached_property
    def _compiled(self) -> list[Compiled | None]:
        return [
            Compiled(part, part.replicate_stage, part.inputs(self._weights, self._noise[0])) if _gains(part) else None
            for part in self._statistic.parts
        ]

    def prepare(self) -> None:
        """Begin compiling."""
        for part in filter(None, self._compiled):
            _refit.prepare(part.function, [jax.ShapeDtypeStruct((len(self._noise), n), np.float64) for n in part.sizes])

    def __call__(self, weights: Sequence[np.ndarray]) -> np.ndarray:
        outputs = []
        for part, compiled in zip(self._statistic.parts, self._compiled, strict=True):
            inputs = part.inputs(weights, self._noise)
            if isinstance(part.function, Totals):
                outputs.append(part.function(*inputs))
            elif compiled is None:
                outputs.append(np.array([part.solve("warm", one) for one in zip(*inputs, strict=True)]))
            else:
                with float64():
                    outputs.append(np.array(_refit(compiled.function, compiled.pad(inputs))))
        for row, noise in enumerate(self._noise):
            if self._rescue.needs(outputs, row):
                self._rescue.mend(outputs, row, [block[row] for block in weights], noise)
        return self._statistic.combine(outputs, self._noise)
