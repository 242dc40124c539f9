"""The bootstrap for the front end: in chunks, with a progress bar, on one machine or many."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from padjax._engine import single
from padjax._engine.arrays import Array, eagerly, float64
from padjax._engine.batching import batch_size, map_devices
from padjax._engine.legs import Function
from padjax._engine.replicates import NOISE, in_single, load, run_replicates
from padjax._engine.resampling import Units, draw_multipliers, make_key, replicate_seeds
from padjax._inference import shapes
from padjax._inference.chunks import Chunks, on_a_worker, run_chunks
from padjax._inference.programs import Program
from padjax._inference.progress import progress_bar
from padjax._inference.sampling import Sampling
from padjax._inference.statistic import ABSENT, Rescue, Statistic

_BATCHES_PER_CHUNK = 4
_FEW = 100  # replicates, which NumPy solves in less time than their program would take to compile
_MOSTLY, _FAIR_TRIAL = 0.5, 64  # the share of replicates to redo, and of how many, past which single precision loses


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


class _Drawn(NamedTuple):
    """Some replicates, with a row for each."""

    outputs: list[np.ndarray]  # each part's
    noise: np.ndarray


class _Bootstrap:
    """One statistic's replicates, by their numbers."""

    def __init__(self, statistic: Statistic, sampling: Sampling, options: Mapping[str, Any]) -> None:
        self._statistic, self._sampling, self._options = statistic, sampling, options
        self._functions, self._units = _arrange(statistic, sampling)
        self._seed, self._client = np.int64(options["seed"]), options["client"]
        self._size = on_a_worker(self._client, _chunk_size, *load(self._functions, sum(map(len, self._units.weights))))

    def _chunks(self, numbers: np.ndarray, is_single: bool) -> Chunks:
        statistic, (functions, units) = self._statistic, (self._functions, self._units)
        with eagerly():
            if is_single:
                functions, units = in_single((functions, units))
            if self._client is None:  # once, where each chunk would do it again; but it is too large to send to workers
                functions = [function.batched() for function in functions]
        recipe = _Recipe(
            tuple(part.blocks for part in statistic.parts), statistic.noise_size, self._options["resample"]
        )
        shared = (functions, units, self._seed)
        return run_chunks(functools.partial(_work, recipe), shared, numbers, self._size, self._client)

    def compiled(self, numbers: np.ndarray, is_single: bool = False) -> _Drawn:
        """In single precision it stops if most replicates fail, and leaves NaN for the rest."""
        count, statistic, failed, done = len(numbers), self._statistic, 0, 0
        outputs = [np.full((count, len(values)), np.nan) for values in statistic.outputs]
        drawn = _Drawn(outputs, np.full((count, statistic.noise_size), np.nan))
        bar = progress_bar(self._options["progress"], count, "Bootstrap", "replicates")
        with contextlib.closing(self._chunks(numbers, is_single)) as chunks, bar:
            for own, found in chunks:
                _put(drawn, np.searchsorted(numbers, own), _Drawn(*found))
                bar.update(len(own))
                failed, done = failed + np.sum(~np.isfinite(np.hstack(found[0])).all(axis=1)), done + len(own)
                if is_single and failed > _MOSTLY * done >= _MOSTLY * _FAIR_TRIAL:
                    break
        return drawn

    def _weights(self, number: int) -> list[np.ndarray]:
        with float64():
            drawn = _multipliers(self._units, self._seed, np.array([number]), resample=self._options["resample"])
            return self._sampling.reweighted(np.asarray(drawn))

    def rescued(self, numbers: np.ndarray, drawn: _Drawn) -> _Drawn:
        rescue = Rescue(self._statistic.parts)
        for row in np.flatnonzero(~np.isfinite(np.hstack(drawn.outputs)).all(axis=1)).tolist():
            if rescue.needs(drawn.outputs, row):
                rescue.mend(drawn.outputs, row, self._weights(numbers[row]), drawn.noise[row])
        return drawn

    def in_double(self, numbers: np.ndarray, noise: np.ndarray) -> _Drawn:
        """A few whose `noise` is known are solved in NumPy, which spares a second compilation."""
        if len(numbers) > _FEW or np.isnan(noise).any():
            return self.rescued(numbers, self.compiled(numbers))
        parts, each = self._statistic.parts, zip(map(self._weights, numbers), noise, strict=True)
        rows = [[part.solve("warm", part.inputs(*inputs)) for part in parts] for inputs in each]
        return self.rescued(numbers, _Drawn([np.array(values) for values in zip(*rows, strict=True)], noise))


def _put(drawn: _Drawn, rows: np.ndarray, found: _Drawn) -> None:
    for whole, part in zip(jax.tree.leaves(drawn), jax.tree.leaves(found), strict=True):
        whole[rows] = part


def _rounding(statistic: Statistic, drawn: _Drawn, figures: np.ndarray) -> np.ndarray:
    """How far each figure moves when the outputs behind it are rounded, in one direction after another."""
    squares = np.zeros_like(figures)
    for part, (values, full) in enumerate(zip(drawn.outputs, statistic.outputs, strict=True)):
        for step in np.eye(len(full)):
            moved = values + step * single.ROUNDING * np.maximum(np.abs(values), np.abs(full))
            outputs = [*drawn.outputs[:part], moved, *drawn.outputs[part + 1 :]]
            squares += (statistic.combine(outputs, drawn.noise) - figures) ** 2
    return np.sqrt(squares)


@eagerly()
def _checked_single(statistic: Statistic, bootstrap: _Bootstrap, numbers: np.ndarray) -> _Drawn | str:
    """The replicates, with any doubtful ones redone in double precision. Or why they all must be."""
    drawn = bootstrap.compiled(numbers, is_single=True)
    rough, is_solved = statistic.combine(*drawn), np.isfinite(np.hstack(drawn.outputs)).all(axis=1)
    if np.mean(~is_solved) > _MOSTLY:
        return "most replicates need more digits, as they do with separation, thin overlap or nearly collinear terms"
    is_sound = is_solved & single.are_small(_rounding(statistic, drawn, rough), rough)
    if np.mean(~is_sound) > _MOSTLY:
        return "a standard error is too small beside the means that it comes from"
    full = statistic.combine(statistic.outputs, np.zeros(statistic.noise_size))
    audited = numbers[is_sound][np.argsort(-single.remoteness(rough, full)[is_sound])[: single.AUDITED]]
    redone = np.union1d(audited, numbers[~is_sound])
    _put(drawn, redone, bootstrap.in_double(redone, drawn.noise[redone]))
    if not single.are_small((statistic.combine(*drawn) - rough)[audited], rough).all():
        return "some replicates that were computed both ways did not agree closely enough"
    return drawn


class Replicates(NamedTuple):
    """A statistic on each replicate, shape (replicates, estimates), with NaN where one failed."""

    figures: np.ndarray
    sampled: np.ndarray  # the same with no allowance for bias
    why_double: str | None  # if single precision was asked for

    @classmethod
    def of(cls, statistic: Statistic, drawn: _Drawn, why_double: str | None = None) -> "Replicates":
        figures, is_sampled = statistic.combine(*drawn), np.arange(statistic.noise_size) < statistic.target_noise
        sampled = statistic.combine(drawn.outputs, drawn.noise * is_sampled) if statistic.allowance else figures
        is_absent = np.reshape(statistic.is_absent(drawn.outputs), (-1, 1))
        return cls(np.where(is_absent, ABSENT, figures), np.where(is_absent, ABSENT, sampled), why_double)


def draw_replicates(statistic: Statistic, sampling: Sampling, options: Mapping[str, Any]) -> Replicates:
    bootstrap, numbers, reason = _Bootstrap(statistic, sampling, options), np.arange(options["replicates"]), None
    if options["precision"] == "single":
        obstacles = filter(None, (getattr(part.function, "why_double", None) for part in statistic.parts))
        found = next(obstacles, None) or _checked_single(statistic, bootstrap, numbers)
        if not isinstance(found, str):
            return Replicates.of(statistic, found)
        reason = found
    return Replicates.of(statistic, bootstrap.rescued(numbers, bootstrap.compiled(numbers)), reason)
