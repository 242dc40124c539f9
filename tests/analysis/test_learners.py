"""Users' own scikit-learn estimators, cross-fitted."""

from typing import ClassVar

import numpy as np
import pytest
from doubleml import DoubleMLData, DoubleMLIRM
from helpers import mentions, quick
from pytest import approx
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_selection import RFE
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

import padjax

NUMBERS = ["age", "income"]


def learners(**others):
    outcome = DecisionTreeRegressor(min_samples_leaf=10, random_state=0)
    propensity = make_pipeline(StandardScaler(), LogisticRegression())
    return {"method": "auto", "outcome_learner": outcome, "propensity_learner": propensity, **others}


class Spy(RegressorMixin, BaseEstimator):
    """Records the first covariate of the rows that each copy is fitted to and asked about, and their weights."""

    calls: ClassVar[list] = []

    def fit(self, x, y, sample_weight=None):
        self.seen_, self.weights_, self.mean_ = x[:, 0], sample_weight, np.mean(y)
        return self

    def predict(self, x):
        self.calls.append((self.seen_, self.weights_, x[:, 0]))
        return np.full(len(x), self.mean_)


class Overconfident(ClassifierMixin, BaseEstimator):
    """Is certain that everyone past an age is treated."""

    def __init__(self, age=62):
        self.age = age

    def fit(self, x, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, x):
        chance = np.where(x[:, 0] > self.age, 1.0, 0.5)
        return np.c_[1 - chance, chance]

    def predict(self, x):
        return x[:, 0] > self.age


@pytest.mark.parametrize(("estimand", "score"), [("ate", "ATE"), ("att", "ATTE")])
def test_the_same_folds_and_learners_give_doublemls_answer(people, estimand, score):
    folds, options = np.arange(len(people)) % 5, learners()
    data = DoubleMLData.from_arrays(people[NUMBERS].to_numpy(), people.y.to_numpy(), people.treat.to_numpy())
    theirs = DoubleMLIRM(data, options["outcome_learner"], options["propensity_learner"], score=score)
    theirs.set_sample_splitting([(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5)]).fit()
    ours = quick(people, NUMBERS, estimand=estimand, folds=folds, **options)
    assert (ours.estimate, ours.se) == approx((theirs.coef[0], theirs.se[0]), rel=1e-6)


@pytest.mark.parametrize("option", ["outcome_learner", "propensity_learner"])
@pytest.mark.parametrize("method", ["auto", "dr"])
def test_either_learner_works_alone(people, option, method):
    fit = quick(people, method=method, **{option: learners()[option]})
    assert fit.estimate == approx(2, abs=3 * fit.se) and fit.se < 0.25
    assert fit.estimate != approx(quick(people, method=method).estimate, rel=1e-4)


def test_no_row_is_predicted_from_its_own_cluster_and_weights_are_passed_on(people):
    Spy.calls.clear()
    quick(people, NUMBERS, cluster="site", weights="w", estimand="att", **learners(outcome_learner=Spy()))
    by_age = people.set_index("age")
    assert len(Spy.calls) == 5 and sum(len(asked) for *_, asked in Spy.calls) == len(people)
    for seen, weights, asked in Spy.calls:
        assert not set(by_age.site[seen]) & set(by_age.site[asked]) and not by_age.treat[seen].any()
        assert weights == approx(by_age.w[seen].to_numpy() / by_age.w[seen].mean())


def test_the_seed_fixes_the_folds_and_the_learners(people):
    options = learners(outcome_learner=ExtraTreesRegressor(3))
    first, again, other = (quick(people, seed=seed, **options).estimate for seed in (1, 1, 2))
    assert first == again != other


def test_extreme_propensities_are_clipped_and_reported(people):
    fit = quick(people, NUMBERS, estimand="att", **learners(propensity_learner=Overconfident()))
    assert np.isfinite(fit.se) and mentions(fit, f"{np.sum(people.age > 62)} ", "0.99")
    with pytest.raises(padjax.EstimationError, match="no counterpart"):
        quick(people, NUMBERS, estimand="att", **learners(propensity_learner=Overconfident(35)))


def test_a_classifier_serves_a_binary_outcome_with_any_inference(people):
    options = learners(outcome_learner=learners()["propensity_learner"], outcome="event", scale="ratio")
    sandwich, jackknife = (quick(people, inference=kind, **options) for kind in ("sandwich", "jackknife"))
    assert sandwich.estimate == approx(quick(people, outcome="event", scale="ratio").estimate, abs=0.05)
    assert jackknife.se == approx(sandwich.se, rel=0.05)


def test_learners_carry_a_mean_to_another_sample(people):
    source, target = people[people.treat == 0], people[people.treat == 1]
    options = learners(outcome_learner=LinearRegression(), inference="sandwich")
    fit = padjax.transport(source, target, "y", ["age", "income", "region"], **options)
    assert fit.estimate == approx(target.y.mean() - 2, abs=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome_learner": KNeighborsRegressor(), "weights": "w"}, "must take sample_weight"),
        ({"propensity_learner": CalibratedClassifierCV(KNeighborsClassifier()), "weights": "w"}, "Classifier in it"),
        ({"outcome_learner": make_pipeline(RFE(PLSRegression()), LinearRegression()), "weights": "w"}, "PLSRegression"),
        ({"outcome_learner": LogisticRegression()}, "not 0/1"),
        ({"outcome_learner": DecisionTreeRegressor(monotonic_cst=[1, 0, 0])}, "'age', 'income' and 'region', in that"),
        ({"propensity_learner": LinearSVC()}, "predict_proba"),
        ({"folds": np.arange(400) % 5, "cluster": "site"}, "each cluster"),
        ({"folds": np.arange(10)}, "each of the 400 rows"),
        ({"folds": 50, "cluster": "site"}, "too few rows"),
    ],
)
def test_unsuitable_learners_and_folds_are_refused(people, options, message):
    with pytest.raises(padjax.InputError, match=message):
        quick(people, **learners(**options))
