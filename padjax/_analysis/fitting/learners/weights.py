"""Fitting a learner with row weights, so that every regressor and classifier in it gets them.

scikit-learn has two ways to hand weights on, and neither serves every learner. By default a `Pipeline` wants them under
its steps' names, which an estimator around it does not know. Metadata routing has no such gap, but AdaBoost and most
estimators from elsewhere do not support it. So the first way is mended, and routing is kept for those that need it.
"""

import functools
import inspect
from typing import Any

import numpy as np

from padjax._analysis.fitting.learners import parts
from padjax._errors import InputError

_WEIGHT = "sample_weight"


def _names_weights(part: Any, method: str = "fit") -> bool:
    return hasattr(part, method) and _WEIGHT in inspect.signature(getattr(part, method)).parameters


def _request(part: Any) -> Any:
    """What the user gave to `set_fit_request` for the weights, or None."""
    from sklearn.utils.metadata_routing import get_routing_for_object

    if not hasattr(part, "_metadata_request") or not _names_weights(part):
        return None
    try:
        return get_routing_for_object(part).fit.requests.get(_WEIGHT)
    except (AttributeError, NotImplementedError):  # it routes to others
        return None


def _is_model(part: Any) -> bool:
    from sklearn.base import ClusterMixin

    return parts.kind(part) is not None or (hasattr(part, "predict") and not isinstance(part, ClusterMixin))


def _is_search(part: Any) -> bool:
    return all(hasattr(part, name) for name in ("cv", "refit", "estimator")) and not hasattr(part, "thresholds")


def _wants_weights(part: Any) -> bool:
    """Models do, and whatever holds one. A scaler or an encoder does only if the user has requested them for it."""
    if not parts.is_estimator(part) or parts.is_frozen(part):
        return False
    return _is_model(part) or bool(_request(part)) or any(map(_wants_weights, parts.members(part)))


def _resamples(part: Any) -> bool:
    """Whether it draws rows in proportion to their weights, for a member that takes none."""
    from sklearn.ensemble import AdaBoostRegressor, BaggingClassifier, BaggingRegressor

    draws_rows = isinstance(part, AdaBoostRegressor | BaggingClassifier | BaggingRegressor)
    return draws_rows and not _names_weights(part.estimator)


def _weighted_parts(part: Any) -> list[Any]:
    """This estimator, and those in it that the weights must reach."""
    if _resamples(part):
        return [part]
    searched = part.estimator if _is_search(part) else None  # which may hold no model until the search puts one in
    members = [member for member in parts.members(part) if member is searched or _wants_weights(member)]
    return [part, *(inner for member in members for inner in _weighted_parts(member))]


def _hands_on(part: Any) -> bool:
    """Whether its `fit` gives the weights to its members without routing, though it does not name them."""
    from sklearn import compose, ensemble, feature_selection, pipeline

    known = (
        compose.TransformedTargetRegressor,
        ensemble.StackingClassifier,
        ensemble.StackingRegressor,
        ensemble.VotingClassifier,
        ensemble.VotingRegressor,
        feature_selection.RFE,
        feature_selection.SelectFromModel,
        pipeline.Pipeline,
    )
    return _is_search(part) or (isinstance(part, known) and not isinstance(part, feature_selection.RFECV))


def _routes(part: Any) -> bool:
    from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object

    try:
        return any(map(_wants_weights, parts.members(part))) and isinstance(
            get_routing_for_object(part), MetadataRouter
        )
    except NotImplementedError:
        return False


def _keywords(part: Any) -> list[str]:
    """The names under which its `fit` takes the weights without routing."""
    from sklearn.pipeline import Pipeline

    if not isinstance(part, Pipeline):
        return [_WEIGHT]
    return [f"{name}__{keyword}" for name, step in part.steps if _wants_weights(step) for keyword in _keywords(step)]


class _NamesWeights:
    """Gives `fit` the plain `sample_weight` that estimators around it pass, or look for in its signature."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **others: Any) -> Any:
        weights = {} if sample_weight is None else dict.fromkeys(_keywords(self), sample_weight)
        return super().fit(X, y, **weights, **others)  # type: ignore[misc]


@functools.cache
def _naming_weights(estimator_type: type) -> type:
    return type(estimator_type.__name__, (_NamesWeights, estimator_type), {})


def _request_weights(learner: Any, weighted: list[Any]) -> None:
    """Routing wants a yes or a no from each method that could take weights, and from each score."""
    from sklearn.feature_selection import RFECV
    from sklearn.metrics import get_scorer

    for part in parts.estimators(learner):
        is_weighted = any(part is other for other in weighted)
        for method in ("fit", "score"):
            if _names_weights(part, method) and hasattr(part, f"set_{method}_request"):
                getattr(part, f"set_{method}_request")(sample_weight=is_weighted)
        scoring = parts.settings(part).get("scoring")
        if scoring is None and isinstance(part, RFECV):  # whose default score cannot request anything
            scoring = "accuracy" if parts.kind(part.estimator) == "classifier" else "r2"
        if isinstance(scoring, str):
            part.set_params(scoring=get_scorer(scoring).set_score_request(sample_weight=True))


def fit_weighted(learner: Any, x: Any, y: np.ndarray, weights: np.ndarray, option: str) -> None:
    """Fit the learner, or refuse it if some model in it takes no weights. It changes the learner, so pass a clone."""
    from sklearn import config_context

    weighted = _weighted_parts(learner)
    routers = [part for part in weighted if not _names_weights(part) and not _hands_on(part)]
    refusals = [(part, "does not") for part in routers if not _routes(part)]
    refusals += [(part, "has declined them with set_fit_request") for part in weighted if _request(part) is False]
    if refusals:
        part, reason = refusals[-1]
        name = type(part).__name__ if part is learner else f"the {type(part).__name__} in it"
        raise InputError(f"{option} must take sample_weight, because there are weights, and {name} {reason}.")
    with config_context(enable_metadata_routing=bool(routers)):
        if routers:
            _request_weights(learner, weighted)
        else:
            for part in weighted:
                if not _names_weights(part):  # a subclass, unlike a wrapper, keeps the names that a search's grid uses
                    part.__class__ = _naming_weights(part.__class__)
        learner.fit(x, y, sample_weight=weights)
