"""The bootstrap for the front end: in chunks, with a progress bar, on one machine or many."""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine.arrays import Array, float64
from padjax._engine.batching import batch_size, map_devices
from padjax._engine.legs import Function
from padjax._engine.replicates import NOISE, load, run_replicates
from padjax._engine.resampling import Units, draw_multipliers, make_key, replicate_seeds
from padjax._inference import shapes
from padjax._inference.chunks import on_a_worker, run_chunks
from padjax._inference.programs import Program
from padjax._inference.progress import progress_bar
from padjax._inference.sampling import Sampling
from padjax._inference.statistic import Rescue, Statistic

_BATCHES_PER_CHUNK = 4


class _Recipe(NamedTuple):
    blocks: tuple[tuple[int, ...], ...]
    noise_size: int
    resample: str


@functools.partial(Program, hot=True)
def _replicates(shared: tuple[list[Function], Units, Array], numbers: Array, recipe: _Recipe) -> Any:
    def run(own: tuple[list[Function], Units], seeds: Array) -> Any:
        return run_replicates(own[0], recipe.blocks, own[1], seeds, recipe.resample, noise_size=recipe.noise_size)

    return map_devices(run, shared[:2], replicate_seeds(make_key(shared[2]), numbers))


@functools.partial(Program, once=True)
def _multipliers(units: Units, seed: Array, numbers: Array, resample: str) -> Array:
    return draw_multipliers(replicate_seeds(make_key(seed), numbers)[0], units, resample)


def _work(recipe: _Recipe, shared: Any, numbers: np.ndarray) -> Any:
    return _replicates(shared, numbers, recipe=recipe)


def _arrange(statistic: Statistic, sampling: Sampling) -> tuple[list[Function], Units]:
    rows = [shapes.snug_rows(len(weights)) for weights in sampling.weights]
    functions = []
    for part in statistic.parts:
        sizes = [statistic.noise_size if block == NOISE else rows[block] for block in part.blocks]
        stage = part.replicate_stage
        # A narrow replicate's cost grows with the square of its width, so it gets no spare columns.
        functions.append(part.function.at_stage(stage).padded(sizes, shapes.snug_width if stage == "wide" else int))
    return functions, sampling.for_bootstrap(rows, shapes.snug_rows(len(sampling)))


def _chunk_size(rows: int, width: int, least: int) -> int:
    """It does not depend on the number of replicates, so asking for more of them compiles nothing."""
    batch = batch_size(rows, width, least)
    return min(batch * _BATCHES_PER_CHUNK, max(batch, 256)) * jax.local_device_count()


def draw_replicates(
    statistic: Statistic,
    sampling: Sampling,
    replicates: int,
    seed: int,
    resample: str,
    client: Any,
    progress: bool | None,
) -> np.ndarray:
    """The statistic on each replicate, shape (replicates, estimates), with NaN where one failed."""
    functions, units = _arrange(statistic, sampling)
    size = on_a_worker(client, _chunk_size, *load(functions, sum(map(len, units.weights))))
    recipe = _Recipe(tuple(part.blocks for part in statistic.parts), statistic.noise_size, resample)
    if client is None:  # once, where each chunk would do it again; but the result is too large to send to workers
        functions = [function.batched() for function in functions]
    shared = (functions, units, np.int64(seed))
    chunks, finished = run_chunks(functools.partial(_work, recipe), shared, np.arange(replicates), size, client), {}
    with contextlib.closing(chunks), progress_bar(progress, replicates, "Bootstrap", "replicates") as bar:
        for numbers, draws in chunks:
            finished[numbers[0]] = draws
            bar.update(len(numbers))
    outputs, noise = jax.tree.map(lambda *parts: np.concatenate(parts), *(finished[at] for at in sorted(finished)))

    rescue = Rescue(statistic.parts)
    for number in np.flatnonzero(~np.isfinite(np.hstack(outputs)).all(axis=1)).tolist():
        if rescue.needs(outputs, number):
            with float64():
                drawn = np.asarray(_multipliers(units, np.int64(seed), np.array([number]), resample=resample))
            rescue.mend(outputs, number, sampling.reweighted(drawn), noise[number])
    return statistic.combine(outputs, noise)
