"""Users' own scikit-learn estimators, cross-fitted."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax._analysis.study import Study
from padjax._data.design import Design
from padjax._engine.types import Both
from padjax._errors import EstimationError, InputError
from padjax._text import count, quote

_SMALLEST_CHANCE = 0.01


class Propensities(NamedTuple):
    """A learner's chances of being a target row, once clipped to `limits`."""

    odds: Both[np.ndarray]
    limits: tuple[float, float]
    clipped: int
    unmatched_share: float  # of the target's weight, past the upper limit


def _given_folds(study: Study, given: Any) -> np.ndarray:
    rows, size = study.rows, len(study.question.index)
    if np.ndim(given) != 1 or len(given) != size or rows.position.min() < 0:
        raise InputError(
            f"folds must be a number or, for `effect` and `mean`, a label for each of the {size:,} rows of the data."
        )
    folds = pd.factorize(np.asarray(given)[rows.position])[0]
    if folds.min() < 0 or folds.max() < 1:
        raise InputError("folds must give every row a label, and have at least two different ones.")
    if rows.cluster.max() >= 0 and pd.Series(folds).groupby(rows.cluster).nunique().max() > 1:
        raise InputError(f"folds must keep each cluster of {quote(study.options['cluster'])} in one fold.")
    return folds


def _drawn_folds(study: Study, folds: int) -> np.ndarray:
    """Whole units are dealt out in random order, block by block, so that every fold has its share of each block."""
    sampling = study.sampling
    if min(sampling.units_by_block[leg.source] for leg in study.plan.legs) < folds:
        raise InputError(f"There are too few rows or clusters in a group for {folds} folds. Set folds lower.")
    sizes = [np.bincount(unit, minlength=len(sampling)) for unit in sampling.unit]
    shuffled = np.random.default_rng(study.options["seed"]).permutation(len(sampling))
    dealt = np.argsort(np.lexsort((shuffled, np.argmax(sizes, axis=0)))) % folds
    fold = np.empty(len(study.rows), int)
    for block, unit in enumerate(sampling.unit):
        fold[study.block == block] = dealt[unit]
    return fold


def _weight_argument(learner: Any, option: str) -> str:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        return f"{name}__{_weight_argument(last, option)}"
    # A search over settings hands its keywords on to the estimator inside it.
    if hasattr(learner, "cv") and hasattr(learner, "refit") and hasattr(learner, "estimator"):
        return _weight_argument(learner.estimator, option)
    if not has_fit_parameter(learner, "sample_weight"):
        raise InputError(
            f"{option} must take sample_weight, because there are weights, and {type(learner).__name__} does not."
        )
    return "sample_weight"


class CrossFitter:
    """Predictions for each row from models that never saw its fold."""

    def __init__(self, study: Study) -> None:
        try:
            import sklearn  # noqa: F401
        except ImportError:
            raise InputError('Learners need scikit-learn. Run `pip install ".[learners]"` in the checkout.') from None
        folds = study.options["folds"]
        self._study = study
        self._folds = _given_folds(study, folds) if hasattr(folds, "__len__") else _drawn_folds(study, int(folds))
        self._chances: dict[Both[int], np.ndarray] = {}

    def _fit_predict(self, option: str, x: np.ndarray, y: np.ndarray, weights: np.ndarray, new: np.ndarray) -> Any:
        from sklearn.base import clone, is_classifier

        options: Any = self._study.options
        learner = clone(options[option])
        unseeded = [
            name for name, value in learner.get_params().items() if name.endswith("random_state") and value is None
        ]
        learner.set_params(**dict.fromkeys(unseeded, options["seed"] % 2**31))
        keywords = {} if np.ptp(weights) == 0 else {_weight_argument(learner, option): weights / weights.mean()}
        if not is_classifier(learner):
            return learner.fit(x, y, **keywords).predict(new)
        if not np.all((y == 0) | (y == 1)):
            raise InputError(f"{option} is a classifier, but the outcome is not 0/1. Use a regressor.")
        if not hasattr(learner, "predict_proba"):
            raise InputError(
                f"{option} must give probabilities, and this {type(learner).__name__} has no predict_proba."
            )
        return (
            np.full(len(new), y[0])
            if np.ptp(y) == 0
            else learner.fit(x, y.astype(int), **keywords).predict_proba(new)[:, 1]
        )

    def _cross_fit(
        self, option: str, design: Design, y: np.ndarray, taught: np.ndarray, asked: np.ndarray
    ) -> np.ndarray:
        predictions, x, weights = np.full(len(y), np.nan), design.values, self._study.weights
        for fold in np.unique(self._folds[asked]):
            train, test = taught & (self._folds != fold), asked & (self._folds == fold)
            if not train.any():
                raise InputError(
                    f"One fold holds every row that {option} could learn from. Spread them over the folds."
                )
            try:
                predictions[test] = np.ravel(self._fit_predict(option, x[train], y[train], weights[train], x[test]))
            except InputError:
                raise
            except (ValueError, TypeError) as error:
                raise InputError(f"{option} failed on {count(int(train.sum()), 'row')}: {error}") from error
        if not np.isfinite(predictions[asked]).all():
            raise EstimationError(f"{option} gave missing or infinite predictions.")
        return predictions

    def outcomes(self, leg: Both[int]) -> Both[np.ndarray]:
        """The source's outcome, predicted on both samples."""
        study, masks = self._study, leg.map(self._study.block.__eq__)
        predictions = self._cross_fit(
            "outcome_learner", study.x, study.rows.outcome, masks.source, masks.source | masks.target
        )
        return masks.map(predictions.__getitem__)

    def propensities(self, leg: Both[int]) -> Propensities:
        study, masks, pair = self._study, leg.map(self._study.block.__eq__), Both(*sorted(leg))
        both = masks.source | masks.target
        if pair not in self._chances:
            label = (study.block == pair.target).astype(float)
            self._chances[pair] = self._cross_fit(
                "propensity_learner", study.propensity_x or study.x, label, both, both
            )
        chance = self._chances[pair] if leg == pair else 1 - self._chances[pair]
        # Where one group is under a tenth of the rows, small chances are usual, so its limit falls with its share.
        share = np.average(masks.target[both], weights=study.weights[both])
        low, high = min(_SMALLEST_CHANCE, share / 10), 1 - min(_SMALLEST_CHANCE, (1 - share) / 10)
        clipped = np.clip(chance, low, high)
        unmatched = np.average(chance[masks.target] > high, weights=study.weights[masks.target])
        odds = masks.map(lambda rows: clipped[rows] / (1 - clipped[rows]))
        return Propensities(odds, (low, high), int(np.sum(clipped[both] != chance[both])), float(unmatched))
