"""Learners that pick columns, hold other estimators or hide their randomness.

Most are linear regressions in disguise, so the plain learner's answer is the right one.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import mentions, quick
from pytest import approx
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_selector, make_column_transformer
from sklearn.ensemble import (
    AdaBoostRegressor,
    BaggingRegressor,
    ExtraTreesRegressor,
    HistGradientBoostingRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.feature_selection import RFE, RFECV, SelectFromModel, SelectKBest, mutual_info_regression
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler, TargetEncoder

import padjax
from padjax._analysis.fitting.learners.seeds import set_seeds
from padjax._analysis.fitting.learners.weights import fit_weighted

TEXT_FIRST = ["region", "age"]
LINEAR, LOGIT = LinearRegression(), LogisticRegression(solver="newton-cholesky", C=1e12, tol=1e-12)
NUMBERS = make_column_selector(dtype_include=["int64", bool, "float64"])
QUICKLY = {"method": "dr", "inference": "none", "folds": 2}


def fit(frame, outcome_learner=LINEAR, propensity_learner=LOGIT, covariates=TEXT_FIRST, **options):
    learners = {"outcome_learner": outcome_learner, "propensity_learner": propensity_learner}
    return quick(frame, covariates, **learners, **QUICKLY | options)


def picking(text, numbers, model=LINEAR):
    return make_pipeline(make_column_transformer((OneHotEncoder(drop="first"), text), ("passthrough", numbers)), model)


def after(function):
    return make_pipeline(FunctionTransformer(function), LINEAR)


@pytest.mark.parametrize(
    ("covariates", "text", "numbers"),
    [
        (TEXT_FIRST, [0], [1]),
        (TEXT_FIRST, ["region"], ["age"]),
        ("C(region) + log(age)", [True, False], slice(1, None)),
        ("region + age + I(age ** 2)", ["region"], ["age", "I(age ** 2)"]),
        (["constant", "twin", "age", "income"], [], [2, 3]),
        (["site", "region", "rich", "age"], make_column_selector(dtype_include=object), NUMBERS),
    ],
)
def test_a_learner_that_picks_columns_gets_the_users_own(people, covariates, text, numbers):
    people = people.assign(constant=1.0, twin=people.age, rich=people.income > 36).astype({"region": object})
    picked = fit(people, picking(text, numbers), picking(text, numbers, LOGIT), covariates)
    assert picked.estimate == approx(fit(people, covariates=covariates).estimate, rel=1e-7)
    assert mentions(picked, "outcome_learner was given a data frame")


def test_a_selector_tells_integers_from_floats(people):
    learner = picking([], make_column_selector(dtype_include="float"))
    alone = fit(people, covariates=["age"], propensity_covariates=["site", "age"])
    picked = fit(people, learner, covariates=["site", "age"])
    assert picked.estimate == approx(alone.estimate, rel=1e-9) and mentions(picked, "leaves out 'site'.")


def test_a_note_names_the_indicator_that_a_learner_leaves_out(people):
    people["age"] = people.age.mask(people.index % 9 == 0)
    assert mentions(fit(people, picking([0], ["age"]), missing="indicator"), "leaves out 'age_missing'.")


@pytest.mark.parametrize(
    "question",
    [
        lambda frame, **options: padjax.transport(frame[::2], frame[1::2], "y", TEXT_FIRST, **options).table(),
        lambda frame, **options: padjax.mean(frame, "gappy", TEXT_FIRST, **options).table(),
        lambda frame, **options: padjax.regression(frame, frame[::2], "y", ["age"], TEXT_FIRST, **options).table(),
        lambda frame, **options: quick(frame, ["event", *TEXT_FIRST], by="event", **options).table(),
        lambda frame, **options: quick(frame, TEXT_FIRST, "gappy", missing_outcome="model", **options).table(),
        lambda frame, **options: quick(frame, TEXT_FIRST, trim=0.3, cluster="site", **options).table(),
        lambda frame, **options: quick(frame, ["age"], propensity_covariates=TEXT_FIRST, **options).table(),
    ],
)
def test_every_question_gives_the_columns_and_the_weights(people, question):
    people["gappy"] = people.y.mask(people.index % 4 == 0)
    options = {"weights": "w", **QUICKLY}
    nested = OneVsRestClassifier(LOGIT)
    ours = question(people, propensity_learner=picking([-2], [-1], nested), outcome_learner=LINEAR, **options)
    plain = question(people, propensity_learner=LOGIT, outcome_learner=LINEAR, **options)
    pd.testing.assert_frame_equal(ours, plain, rtol=1e-7)


def test_settings_that_name_columns_find_them(people):
    def boosted(**settings):
        return fit(people, HistGradientBoostingRegressor(max_iter=5, min_samples_leaf=5, **settings)).estimate

    by_name = boosted(categorical_features=["region"], monotonic_cst={"age": -1})
    assert by_name == boosted(categorical_features=[0], monotonic_cst=[0, -1]) == boosted(monotonic_cst={"age": -1})
    assert by_name != approx(boosted(categorical_features=["region"]), rel=1e-3)


def test_a_users_own_transformer_finds_its_columns(people):
    alone = fit(people, covariates=["age"], propensity_covariates=TEXT_FIRST).estimate
    for function in (lambda x: np.asarray(x)[:, [1]], lambda x: x[:, 1:2], lambda x: x[["age"]]):
        assert fit(people, after(function)).estimate == approx(alone, rel=1e-9)
    plain = fit(people, after(lambda x: 2 * x))
    assert plain.estimate == approx(fit(people).estimate, rel=1e-9) and mentions(plain, "an array", "'region = south'")


def test_columns_that_cannot_be_found_are_refused_with_a_list(people):
    with pytest.raises(padjax.InputError, match="data frame with the columns 'region' and 'age'.*income"):
        fit(people, picking(["region"], ["income"]))
    with pytest.raises(padjax.InputError, match=r"by position.*'age', 'I\(age \*\* 2\)' and 'income'"):
        fit(people, picking([], [0, 1]), covariates="age + I(age**2) + income")


SCALED = make_pipeline(StandardScaler(), LINEAR)
NESTED = [
    SCALED,
    VotingRegressor([("plain", LINEAR), ("scaled", SCALED)]),
    TransformedTargetRegressor(SCALED, transformer=StandardScaler()),
    RFE(LINEAR, n_features_to_select=3),
    make_pipeline(StandardScaler(), RFECV(LINEAR, min_features_to_select=3, cv=2)),
    GridSearchCV(Pipeline([("model", "passthrough")]), {"model": [SCALED]}, scoring="r2", cv=2),
]


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_nested_regressors(people, routing):
    plain = fit(people, weights="w").estimate
    with config_context(enable_metadata_routing=routing):
        assert [fit(people, learner, weights="w").estimate for learner in NESTED] == approx([plain] * 6, rel=1e-9)


def test_stacks_and_calibration_weight_the_pipelines_in_them(people):
    def stacked(regressor, classifier):
        boosted = ("boosted", AdaBoostRegressor(n_estimators=1))  # which cannot route
        calibrated = CalibratedClassifierCV(classifier, cv=2)
        outcome = StackingRegressor([("linear", regressor), boosted], cv=2)
        return fit(people, outcome, StackingClassifier([("logit", calibrated)], cv=2), weights="w")

    nested = stacked(SCALED, make_pipeline(LOGIT))
    assert nested.estimate == approx(stacked(LINEAR, LOGIT).estimate, rel=1e-7)
    assert pickle.loads(pickle.dumps(nested)).estimate == nested.estimate and type(SCALED) is Pipeline


def test_a_selector_gets_the_weights_and_a_scaler_only_on_request(people):
    x, y, weights = people[["age", "income"]].to_numpy(), people.y.to_numpy(), people.w.to_numpy()
    with config_context(enable_metadata_routing=True):
        asking = StandardScaler().set_fit_request(sample_weight=True)
        declining = Ridge().set_fit_request(sample_weight=False)
    for scaler, used in ((StandardScaler(), None), (asking, weights)):
        learner = make_pipeline(scaler, SelectFromModel(LinearRegression()), BaggingRegressor(KNeighborsRegressor(), 1))
        fit_weighted(learner, x, y, weights, "outcome_learner")
        assert scaler.mean_ == approx(np.average(x, axis=0, weights=used))
        assert learner[1].estimator_.coef_ == approx(LinearRegression().fit(scaler.transform(x), y, weights).coef_)
    with pytest.raises(padjax.InputError, match="Ridge has declined"):
        fit_weighted(declining, x, y, weights, "outcome_learner")


class Jittery(RegressorMixin, BaseEstimator):
    def fit(self, x, y):
        self.mean_ = np.mean(y)
        return self

    def predict(self, x):
        return self.mean_ + np.random.normal(size=len(x))


@pytest.mark.parametrize(
    "learner",
    [
        GridSearchCV(Ridge(), {"alpha": np.geomspace(0.01, 100, 6)}, cv=ShuffleSplit(1, train_size=5)),
        StackingRegressor([("linear", LINEAR)], cv=KFold(2, shuffle=True)),
        GridSearchCV(Pipeline([("model", LINEAR)]), [{"model": [ExtraTreesRegressor(1)]}], cv=2),
        GridSearchCV(ExtraTreesRegressor(1), {"random_state": [None]}, cv=2),
        make_pipeline(make_column_transformer((TargetEncoder(), ["region"])), LINEAR),
        Jittery(),
    ],
)
def test_the_seed_alone_fixes_a_learner_wherever_it_draws(people, learner):
    options, before = {"folds": people.index % 2}, pickle.dumps((learner, np.random.get_state()))
    first, again, other = (fit(people, learner, seed=seed, **options).estimate for seed in (1, 1, 2))
    assert first == again != other
    assert pickle.dumps((learner, np.random.get_state())) == before


def test_a_function_that_draws_is_seeded_too(people):
    x, screen = people[["site", "event"]].to_numpy(float), SelectKBest(mutual_info_regression, k=1)
    set_seeds(screen, 3, is_binary=False)
    y = people.y.round()  # ties are broken at random
    assert screen.fit(x, y).scores_.tolist() == mutual_info_regression(x, y, random_state=3).tolist()


def test_a_classifier_learns_from_the_outcomes_that_were_seen(people):
    people["gappy"] = people.event.mask(people.index % 3 == 0)
    folds, x = people.index % 2, people[["age"]].to_numpy()
    options = {"outcome": "gappy", "family": "binomial", "missing_outcome": "model", "folds": folds}
    found = fit(people, LOGIT, covariates=["age"], **options)

    def cross_fitted(y, rows):
        fits = [clone(LOGIT).fit(x[rows & (folds != k)], y[rows & (folds != k)]) for k in (0, 1)]
        return np.where(folds == 0, *(one.predict_proba(x)[:, 1] for one in fits))

    def pseudo_outcomes(arm):
        y, seen = people.gappy[arm].to_numpy(), people.gappy[arm].notna().to_numpy()
        mean = clone(LOGIT).fit(x[arm][seen], y[seen]).predict_proba(x[arm])[:, 1]
        chance = clone(LOGIT).fit(x[arm], seen).predict_proba(x[arm])[:, 1]
        return mean + np.nan_to_num(y - mean) / chance

    treated = people.treat.to_numpy() == 1
    mean = cross_fitted(people.gappy, ~treated & people.gappy.notna())
    chance = cross_fitted(people.treat, np.ones(400, bool))[~treated]
    correction = np.sum(chance / (1 - chance) * (pseudo_outcomes(~treated) - mean[~treated])) / treated.sum()
    assert found.estimate == approx(np.mean(pseudo_outcomes(treated) - mean[treated]) - correction, rel=1e-6)


def test_text_that_is_passed_through_becomes_indicators_where_no_position_moves(people):
    def scaling(positions):
        return make_pipeline(make_column_transformer((StandardScaler(), positions), remainder="passthrough"), LINEAR)

    text_last = ["age", "income", "region"]
    plain = fit(people, covariates=text_last).estimate
    for positions in ([0, 1], slice(0, 2), [0, 3]):
        assert fit(people, scaling(positions), covariates=text_last).estimate == approx(plain)
    with pytest.raises(padjax.InputError, match="'region' and 'age'"):
        fit(people, scaling([1]))
