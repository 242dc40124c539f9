"""Making a learner's answer depend on `seed` alone."""

import contextlib
import functools
import inspect
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from padjax._analysis.fitting.learners import parts


def _is_seed(name: Any) -> bool:
    return str(name).endswith("random_state") or str(name).split("__")[-1] in ("seed", "random_seed")


def _draws_unseeded(value: Any) -> bool:
    """Whether it is a function, such as `mutual_info_regression`, whose `random_state` is left as None."""
    if not (inspect.isfunction(value) or isinstance(value, functools.partial)):
        return False
    try:
        return inspect.signature(value).parameters["random_state"].default is None
    except (KeyError, ValueError):
        return False


def _seeded(name: Any, value: Any, seed: int) -> Any:
    """A setting, or a search's candidates for it. Those that hold nothing unseeded are returned as they are."""
    if value is None and _is_seed(name):
        return seed
    if _draws_unseeded(value):
        return functools.partial(value, random_state=seed)
    if type(value) is dict:
        changed = {key: new for key, old in value.items() if (new := _seeded(key, old, seed)) is not old}
        return value | changed if changed else value
    if type(value) in (list, tuple):
        items = [_seeded(name, item, seed) for item in value]
        return value if all(new is old for new, old in zip(items, value, strict=True)) else type(value)(items)
    return value


def _seed_encoder(encoder: Any, seed: int, is_binary: bool) -> None:
    """From scikit-learn 1.9 a `TargetEncoder` shuffles its own folds, and takes a seed only through a splitter."""
    from sklearn.model_selection import KFold, StratifiedKFold

    if getattr(encoder, "random_state", "deprecated") == "deprecated" and isinstance(encoder.cv, int):
        splitter = StratifiedKFold if is_binary else KFold
        if getattr(encoder, "shuffle", True):
            encoder.set_params(cv=splitter(encoder.cv, shuffle=True, random_state=seed))


def set_seeds(learner: Any, seed: int, is_binary: bool) -> None:
    """Give `seed` to each estimator, splitter and function that has none. It changes the learner, so pass a clone."""
    from sklearn.preprocessing import TargetEncoder

    for part in parts.estimators(learner):
        for name, value in parts.settings(part).items():
            if (seeded := _seeded(name, value, seed)) is not value:
                part.set_params(**{name: seeded})
        for splitter in parts.held(part):
            if hasattr(splitter, "split") and getattr(splitter, "random_state", seed) is None:
                splitter.random_state = seed
        if isinstance(part, TargetEncoder):
            _seed_encoder(part, seed, is_binary)


@contextlib.contextmanager
def global_seed(learner: Any, seed: int) -> Iterator[None]:
    """Seed NumPy's global generator for a user's own code that takes no seed, and then put it back as it was.

    All threads share that generator, so analyses that run in a pool of threads leave it alone.
    """
    unseeded = [part for part in parts.foreign_parts(learner) if not any(map(_is_seed, parts.settings(part)))]
    if not unseeded or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = np.random.get_state(legacy=False)
    np.random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(before)
