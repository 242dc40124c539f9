"""Taking a learner apart: the estimators, splitters and functions that it holds, at any depth."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def is_estimator(part: Any) -> bool:
    return hasattr(part, "get_params") and hasattr(part, "fit") and not isinstance(part, type)


def is_frozen(part: Any) -> bool:
    """Whether it was fitted beforehand. Such a part is shared with the user's own learner, and is never refitted."""
    return type(part).__name__ == "FrozenEstimator"  # which scikit-learn has from version 1.6


def settings(part: Any) -> dict[str, Any]:
    return part.get_params(deep=False) if is_estimator(part) and not is_frozen(part) else {}


def _unpacked(value: Any) -> Iterator[Any]:
    """A value and all that is in it. Steps, members and a search's candidates lie in lists and dictionaries."""
    yield value
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        for item in value:
            yield from _unpacked(item)


def held(part: Any) -> list[Any]:
    """All that is in an estimator's own settings."""
    return [item for value in settings(part).values() for item in _unpacked(value)]


def members(part: Any) -> list[Any]:
    """The estimators in an estimator's own settings."""
    return list(filter(is_estimator, held(part)))


def estimators(learner: Any) -> list[Any]:
    """The learner and every estimator in it."""
    return [learner, *(part for member in members(learner) for part in estimators(member))]


def kind(part: Any) -> str | None:
    """Either "classifier" or "regressor", if the estimator says that it is one."""
    from sklearn.base import is_classifier, is_regressor

    try:
        return "classifier" if is_classifier(part) else "regressor" if is_regressor(part) else None
    except AttributeError:  # it has no tags, or is a pipeline whose last step a search will fill in
        return None


def is_foreign(part: Any) -> bool:
    """Whether an estimator or a function is code from outside scikit-learn, whose settings may not tell all it does."""
    while isinstance(part, functools.partial):
        part = part.func
    if not (is_estimator(part) or callable(part)) or isinstance(part, type | np.ufunc):
        return False
    return str(getattr(part, "__module__", "")).partition(".")[0] not in ("sklearn", "numpy", "scipy")


def foreign_parts(learner: Any) -> list[Any]:
    inside = (item for part in estimators(learner) for item in held(part))
    return list(filter(is_foreign, [learner, *inside]))
