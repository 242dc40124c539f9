"""Running a simulation study."""

import contextlib
import functools
import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from padjax import _methods
from padjax._data.limits import check_size
from padjax._engine.arrays import float64
from padjax._engine.estimator import Settings
from padjax._engine.families import as_family
from padjax._errors import InputError
from padjax._inference.chunks import on_a_worker, run_chunks
from padjax._inference.progress import progress_bar
from padjax._options import DECLARED, MOST_REPLICATES, check_value, refuse, with_defaults
from padjax._simulation.checkpoint import Checkpoint
from padjax._simulation.designs import Design, as_design, takes_size
from padjax._simulation.recipe import Answers, Procedure, Recipe
from padjax._simulation.replication import replications_per_batch, run_replications, sample_shapes
from padjax._simulation.searching import is_long
from padjax._simulation.table import performance
from padjax._text import check_whole, quote, suggest

_DEFAULT_N, _LARGE_N, _MOST_N = 500, 50_000, 5_000_000
_DEFAULT_REPLICATES, _LEAST_CHUNK = 200, 8
OPTIONS = [name for name, option in DECLARED.items() if option.in_simulate]


def _options(given: dict[str, Any], inference: str) -> dict[str, Any]:
    for name, value in given.items():
        if name not in OPTIONS:
            known = [*OPTIONS, *(simulate.__kwdefaults__ or {})]
            raise InputError(f"simulate has no option {quote(name)}. {suggest(name, known)}")
        check_value(name, value)
    options = with_defaults(given | {"inference": inference})
    idle = [name for name in given if not DECLARED[name].applies(options)]
    refuse(options, idle, f"inference {quote(inference)}", "Change inference")
    return options


def _recipe(design: Design, n: int, methods: tuple[str, ...], replicates: int, options: dict[str, Any]) -> Recipe:
    check_whole("n", n, 10, _MOST_N)
    if not takes_size(design) and n != _DEFAULT_N:
        raise InputError("n does not apply: this design's draw takes only a key. Make it draw(key, n), or leave n out.")
    if not methods or len(set(methods)) < len(methods):
        raise InputError("methods must name at least one method, and each only once.")
    for method in methods:
        check_value("method", method)
        _methods.check_propensity(method, options["propensity"])
    inference = options["inference"]
    check_whole("replicates", replicates, 2, MOST_REPLICATES)
    if inference != "bootstrap" and replicates != _DEFAULT_REPLICATES:
        raise InputError(f"replicates does not apply with inference {quote(inference)}. Leave it out.")
    check_value("family", design.family)
    names = tuple(dict.fromkeys((*methods, "dr")))  # efficiency is measured against DR
    models = (as_family(design.family), options["variance"], options["propensity"])
    settings = Settings(tuple(map(_methods.find, names)), *models)
    intervals = (options["resample"], options["interval"], float(options["level"]), options["precision"])
    recipe = Recipe(design, int(n), Procedure(settings, inference, int(replicates), *intervals), names)
    try:
        with float64():
            check_size("design", *sample_shapes(recipe))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        reason = str(error).split("\n")[0]
        raise InputError(f"The design's draw must be a JAX function that returns two Samples: {reason}") from error
    return recipe


def _chunk_size(recipe: Recipe) -> int:
    with float64():
        batch = replications_per_batch(recipe)
    if any(method.may_search for method in recipe.analysis.settings.methods):
        batch = 1  # they run one by one, and a short last chunk is padded
    least = _LEAST_CHUNK if recipe.n <= _LARGE_N else 1  # a chunk's data sets are all in memory at once
    return batch * -(-least // batch) * jax.local_device_count()


def simulate(
    design: str | Design,
    *,
    n: int = _DEFAULT_N,
    replications: int = 1000,
    methods: Sequence[str] = ("dr", "pad"),
    inference: str = "bootstrap",
    replicates: int = _DEFAULT_REPLICATES,
    seed: int = 0,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Measure how estimators and their intervals perform on data with a known truth.

    Replication i follows from `fold_in(key(seed), i)`, so devices, workers and interruptions do not change it.

    Args:
        design: "G1" to "G3", "L1" to "L3", "H1", "H2", "B(t)" for a number t, "KS", or a `Design`.
        n: rows in the source, and in the target.
        client: a Dask client that takes the replications.
        checkpoint: a folder that keeps finished replications. The same call resumes from it.
        options: `propensity`, `variance`, `resample`, `interval`, `precision`, `level` and `progress`, as in `effect`.

    Returns:
        A frame indexed by method: `bias`, `sd`, `rmse`, `coverage`, `width`, `efficiency` (DR's variance over this
        method's) and `mse_ratio` (the same for mean squared error), each with its Monte Carlo error in `..._mcse`;
        `failed`, the replications with no estimate or no interval; and `failed_replicates` within replications.

    >>> simulate("G1", replications=20, methods=["dr"], inference="none").index.tolist()
    ['dr']
    """
    for name, value in {"inference": inference, "seed": seed, "client": client}.items():
        check_value(name, value)
    check_whole("replications", replications, 2, MOST_REPLICATES)
    methods = (methods,) if isinstance(methods, str) else tuple(methods)
    recipe = _recipe(as_design(design), n, methods, replicates, _options(options, inference))
    store = None if checkpoint is None else Checkpoint(checkpoint, recipe, int(replications), int(seed))
    recipe = store.recipe if store else recipe

    found = np.empty((len(Answers._fields), replications, len(recipe.names)))
    pending = np.ones(replications, bool)
    for numbers, outcomes in store.load() if store else []:
        found[:, numbers], pending[numbers] = outcomes, False
    numbers, size = np.flatnonzero(pending), on_a_worker(client, _chunk_size, recipe)
    work = functools.partial(
        run_replications, recipe, is_long=is_long(recipe.analysis, len(numbers)), is_local=client is None
    )
    chunks = run_chunks(work, np.int64(seed), numbers, size, client)
    bar = progress_bar(options.get("progress"), replications, recipe.design.name, "replications", int(np.sum(~pending)))
    with contextlib.closing(chunks), bar:
        for numbers, outcomes in chunks:
            found[:, numbers] = outcomes
            if store:
                store.save(numbers, outcomes)
            bar.update(len(numbers))
    table = performance(recipe, Answers(*found), methods)
    table.attrs = {"design": recipe.design.name, "truth": recipe.design.truth, "replications": int(replications)}
    return table
