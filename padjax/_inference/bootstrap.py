"""The bootstrap for the front end: in chunks, with a progress bar, on one machine or many."""

import contextlib
import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from padjax._inference.chunks import run_chunks
from padjax._inference.programs import Program
from padjax._inference.progress import progress_bar
from padjax._inference.scope import make_key
from padjax.core._bootstrap import Statistic, default_batch, shard_replicates
from padjax.core._resampling import Units

_BATCHES_PER_CHUNK = 4


@functools.partial(Program, hot=True)
def _replicates(shared: tuple[Statistic, Units, Array], numbers: Array, resample: str) -> Array:
    statistic, units, seed = shared
    return shard_replicates(statistic, units, make_key(seed), numbers, resample, default_batch(statistic, units))


def _work(resample: str, shared: Any, numbers: np.ndarray) -> Array:
    return _replicates(shared, numbers, resample=resample)


def draw_replicates(
    statistic: Statistic, units: Units, replicates: int, seed: int, resample: str, client: Any, progress: bool | None
) -> np.ndarray:
    """The statistic on each replicate, shape (replicates, estimates), with NaN where one failed."""
    batch = default_batch(statistic, units)
    # The chunk does not depend on `replicates`, so asking for more of them compiles nothing.
    size = min(batch * _BATCHES_PER_CHUNK, max(batch, 256)) * jax.local_device_count()
    shared = (statistic, units, np.int64(seed))
    chunks = run_chunks(functools.partial(_work, resample), shared, np.arange(replicates), size, client)
    found = {}
    with contextlib.closing(chunks), progress_bar(progress, replicates, "Bootstrap", "replicates") as bar:
        for numbers, draws in chunks:
            found[numbers[0]] = draws
            bar.update(len(numbers))
    return np.concatenate([found[start] for start in sorted(found)])
