"""Cross-fitting: each row's prediction comes from a copy of the learner that never saw its fold."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from padjax import _tuning
from padjax._analysis.fitting.learners import parts
from padjax._analysis.fitting.learners.columns import LearnerInput, tables_for
from padjax._analysis.fitting.learners.seeds import global_seed, set_seeds
from padjax._analysis.fitting.learners.weights import fit_weighted
from padjax._analysis.planning.study import Study
from padjax._data.bases import is_zero_one
from padjax._engine.types import Both
from padjax._errors import EstimationError, InputError, PadjaxError
from padjax._text import quote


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
            f"folds must be a number or, for one table, a label for each of the {size:,} rows of the data."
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


def _predict(fitted: Any, option: str, x: Any, is_binary: bool) -> Any:
    """A stack or a search shows only once it is fitted whether it classifies, and whether it gives probabilities."""
    kind = parts.kind(getattr(fitted, "best_estimator_", fitted))
    if is_binary and kind != "regressor" and hasattr(fitted, "predict_proba"):
        return np.asarray(fitted.predict_proba(x))[:, 1]
    if kind == "classifier":
        lack = f"this {type(fitted).__name__} has no predict_proba" if is_binary else "the outcome is not 0/1"
        raise InputError(f"{option} must give probabilities, and {lack}.")
    return fitted.predict(x)


class CrossFitter:
    """Predictions for each row from models that never saw its fold."""

    def __init__(self, study: Study) -> None:
        folds = study.options["folds"]
        self._study = study
        self._folds = _given_folds(study, folds) if hasattr(folds, "__len__") else _drawn_folds(study, int(folds))
        self._chances: dict[Both[int], np.ndarray] = {}

    def _fit_predict(self, option: str, x: Any, y: np.ndarray, weights: np.ndarray, new: Any) -> Any:
        from sklearn.base import clone

        options: Any = self._study.options
        learner, seed = clone(options[option]), options["seed"] % 2**31
        is_binary = is_zero_one(y)
        if parts.kind(learner) == "classifier":
            if not is_binary:
                raise InputError(f"{option} is a classifier, but the outcome is not 0/1. Use a regressor.")
            if np.ptp(y) == 0:
                return np.full(len(new), y[0])
            y = y.astype(int)
        set_seeds(learner, seed, is_binary)
        with global_seed(learner, seed):
            if np.ptp(weights) == 0:
                learner.fit(x, y)
            else:
                fit_weighted(learner, x, y, weights / weights.mean(), option)
            return _predict(learner, option, new, is_binary)

    def _over_folds(
        self, option: str, table: LearnerInput, y: np.ndarray, taught: np.ndarray, asked: np.ndarray
    ) -> np.ndarray:
        predictions, weights = np.full(len(y), np.nan), self._study.weights
        for fold in np.unique(self._folds[asked]):
            train, test = taught & (self._folds != fold), asked & (self._folds == fold)
            if not train.any():
                raise InputError(
                    f"One fold holds every row that {option} could learn from. Spread them over the folds."
                )
            predicted = self._fit_predict(option, table.rows(train), y[train], weights[train], table.rows(test))
            predictions[test] = np.ravel(predicted)
        if not np.isfinite(predictions[asked]).all():
            raise EstimationError(f"{option} gave missing or infinite predictions.")
        return predictions

    def _tables(self, option: str) -> list[LearnerInput]:
        study, options = self._study, dict(self._study.options)
        terms, design = study.formulas.outcome, study.x
        if option == "propensity_learner":
            terms, design = study.formulas.propensity or terms, study.propensity_x or design
        return tables_for(options[option], option, study.rows, terms, design)

    def _cross_fit(self, option: str, y: np.ndarray, taught: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Predictions on the `asked` rows, from the first form of the covariates that the learner takes."""
        failures: list[tuple[LearnerInput, Exception]] = []
        for table in self._tables(option):
            try:
                predictions = self._over_folds(option, table, y, taught, asked)
            except (PadjaxError, MemoryError):
                raise
            except Exception as error:  # a learner can run any code, and so raise anything
                failures.append((table, error))
            else:
                if table.is_surprising:
                    self._study.notes.append(table.note(option))
                return predictions
        attempts = (f"on {table.description}: {type(error).__name__}: {error}" for table, error in failures)
        raise InputError(f"{option} failed " + "\nIt also failed ".join(attempts)) from failures[0][1]

    def outcomes(self, leg: Both[int]) -> Both[np.ndarray]:
        """The source's outcome, predicted on both samples."""
        study, masks = self._study, leg.map(self._study.block.__eq__)
        y = study.rows.outcome
        if study.imputed and parts.kind(study.options["outcome_learner"]) == "classifier":
            # Pseudo-outcomes are not 0/1. The outcomes that were seen have the same mean given the covariates.
            y = y.copy()
            y[masks.source] = study.imputed[leg.source].observed
        predictions = self._cross_fit("outcome_learner", y, masks.source & ~np.isnan(y), masks.source | masks.target)
        return masks.map(predictions.__getitem__)

    def propensities(self, leg: Both[int]) -> Propensities:
        study, masks, pair = self._study, leg.map(self._study.block.__eq__), Both(*sorted(leg))
        both = masks.source | masks.target
        if pair not in self._chances:
            for block in pair:
                if not np.ptp(self._folds[study.block == block]):
                    raise InputError(
                        f"One fold holds all of {study.question.groups[block]}, so propensity_learner would be fitted "
                        "without it. Spread it over the folds."
                    )
            label = (study.block == pair.target).astype(float)
            self._chances[pair] = self._cross_fit("propensity_learner", label, both, both)
        chance = self._chances[pair] if leg == pair else 1 - self._chances[pair]
        # Where one group is under a tenth of the rows, small chances are usual, so its limit falls with its share.
        share = np.average(masks.target[both], weights=study.weights[both])
        low, high = min(_tuning.SMALLEST_CHANCE, share / 10), 1 - min(_tuning.SMALLEST_CHANCE, (1 - share) / 10)
        clipped = np.clip(chance, low, high)
        unmatched = np.average(chance[masks.target] > high, weights=study.weights[masks.target])
        odds = masks.map(lambda rows: clipped[rows] / (1 - clipped[rows]))
        return Propensities(odds, (low, high), int(np.sum(clipped[both] != chance[both])), float(unmatched))
