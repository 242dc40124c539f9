"""Modifiers under overlap weights, with missing outcomes and with a time to an event."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import mentions
from matplotlib import pyplot
from numpy.testing import assert_allclose

import padjax

X = ["age", "income"]
TILTS = {"ato": np.multiply, "atm": np.minimum}
SURVIVAL = padjax.Survival("time", "died", horizon=1.0)
OUTCOMES = {
    "missing": ("gappy", {"missing_outcome": "model"}),
    "survival": (SURVIVAL, {}),
    "time lost": (padjax.Survival("time", "ending", horizon=1.0, measure="rmst", cause=1), {}),
}


@pytest.fixture
def people(people):
    """Outcomes go missing, and rows are censored, more often with age."""
    rng, age = np.random.default_rng(1), (people.age - 45) / 10
    ends = rng.exponential(size=(3, 400)) * np.exp([1 - 0.4 * age, 0.4 * people.treat * (1 + age), 1.5 + 0 * age])
    return people.assign(
        gappy=people.y.where(rng.random(400) > 0.2 + 0.15 * np.tanh(age)),
        time=ends.min(axis=0),
        ending=ends.argmin(axis=0),
        died=1 * (ends.argmin(axis=0) > 0),
    )


def modified(frame, outcome="y", covariates=X, **options):
    defaults = {"modifiers": ["age"], "method": "dr", "inference": "none", "weights": "w"}
    return padjax.effect(frame, outcome, "treat", covariates, **defaults | options)


def chance(happened, x, w):
    return sm.GLM(1.0 * happened, x, sm.families.Binomial(), var_weights=w).fit(tol=1e-13).predict(x)


def prediction(y, x, w, rows):
    return x @ sm.WLS(y[rows], x[rows], w[rows]).fit().params


def by_statsmodels(frame, outcome, estimand):
    """The tilted regression of the AIPW scores, on doubly robust pseudo-outcomes where some are missing."""
    x, y, t, w = (np.array(part) for part in (sm.add_constant(frame[X]), frame[outcome], frame.treat, frame.w))
    seen = ~np.isnan(y)
    for arm in (t == 0, t == 1) if not seen.all() else ():
        g = prediction(y, x, w, arm & seen)[arm]
        y[arm] = g + np.nan_to_num(y[arm] - g) / chance(seen[arm], x[arm], w[arm])
    p, control, treated = chance(t, x, w), prediction(y, x, w, t == 0), prediction(y, x, w, t == 1)
    population = w * TILTS[estimand](p, 1 - p)
    # As in PSweight, each arm's inverse propensities are scaled to a mean of 1 in the population.
    one, zero = (inverse / np.average(inverse, weights=population) for inverse in (t / p, (1 - t) / (1 - p)))
    scores = treated - control + one * (y - treated) - zero * (y - control)
    return sm.WLS(scores, x[:, :2], population).fit().params


def covariance_by_differences(frame, coefficients, step=1e-6):
    """The sandwich over the sites, from the change as each site's weights grow."""
    full = coefficients(frame)
    heavier = (frame.assign(w=frame.w * (1 + step * (frame.site == site))) for site in frame.site.unique())
    slopes = np.array([coefficients(one) - full for one in heavier]) / step
    return slopes.T @ slopes


@pytest.mark.parametrize("outcome", ["y", "gappy"])
@pytest.mark.parametrize("estimand", TILTS)
def test_a_tilt_gives_the_weighted_regression_of_the_aipw_scores(people, estimand, outcome):
    fit = modified(people, outcome, estimand=estimand, missing_outcome="model")
    assert_allclose(fit.coefficients().estimate, by_statsmodels(people, outcome, estimand), rtol=1e-6)


def test_the_sandwich_allows_for_the_tilt_and_the_missing_outcomes(people):
    fit = modified(people, "gappy", estimand="ato", missing_outcome="model", inference="sandwich", cluster="site")
    expected = covariance_by_differences(people, lambda frame: by_statsmodels(frame, "gappy", "ato"))
    assert_allclose(fit.coefficients().se, np.sqrt(np.diag(expected)), rtol=1e-4)


def test_the_sandwich_allows_for_the_cox_models(people):
    fit = modified(people, SURVIVAL, inference="sandwich", cluster="site")
    expected = covariance_by_differences(people, lambda frame: modified(frame, SURVIVAL).coefficients().estimate.values)
    # A new analysis scales the Cox models' weak prior afresh, where the sandwich holds it fixed.
    assert_allclose(fit.coefficients().se, np.sqrt(np.diag(expected)), rtol=1e-3)


@pytest.mark.parametrize(("estimand", "method"), [("att", "or"), ("atc", "sieve"), ("ate", "dr"), ("ato", "sieve")])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_the_fitted_effects_average_to_the_effect(people, kind, estimand, method):
    outcome, options = OUTCOMES[kind]
    fit = modified(people, outcome, estimand=estimand, method=method, **options)
    mean_age = fit.balance().loc[["age"], "target_mean"].iloc[0]
    assert fit.coefficients().estimate @ [1, mean_age] == pytest.approx(fit.estimate, abs=1e-8)


def test_a_profile_is_of_the_tilted_population(people):
    fit = modified(people, estimand="ato", modifiers=["age", "income"], weights=None)
    p = chance(people.treat, sm.add_constant(people[X]), np.ones(400))
    points = fit.to_dict()["profiles"][0]["points"]
    shares, ages, effects = (np.array([point[key] for point in points]) for key in ("share", "value", "estimate"))
    assert shares @ ages == pytest.approx(np.average(people.age, weights=p * (1 - p)))
    assert shares @ effects == pytest.approx(fit.estimate)
    assert_allclose(shares, 1 / 20, atol=np.max(p * (1 - p)) / np.sum(p * (1 - p)))  # to within one row


@pytest.mark.parametrize(
    ("measure", "scale", "estimand"),
    [("survival", "odds_ratio", "ato"), ("risk", "ratio", "att"), ("rmst", "difference", "ate")],
)
def test_without_censoring_weighting_gives_the_plain_outcomes_coefficients(people, measure, scale, estimand):
    lived = 1 * (people.time > 1)
    people = people.assign(died=1, y={"survival": lived, "risk": 1 - lived, "rmst": people.time.clip(upper=1)}[measure])
    options = {"method": "ps", "scale": scale, "estimand": estimand}
    fit = modified(people, padjax.Survival("time", "died", horizon=1.0, measure=measure), **options)
    assert_allclose(fit.coefficients().estimate, modified(people, **options).coefficients().estimate, rtol=1e-6)
    assert mentions(fit, "pseudo-outcomes from Cox models")


def test_a_regression_of_survival_averages_to_the_transported_survival(people):
    source, target, options = people[people.treat == 0], people[people.treat == 1], {"inference": "none"}
    fit = padjax.regression(source, target, SURVIVAL, ["age"], X, method="dr", **options)
    mean = padjax.transport(source, target, SURVIVAL, X, method="dr", **options)
    assert fit.coefficients().estimate @ [1, target.age.mean()] == pytest.approx(mean.estimate)
    assert "regression of survival to 1" in str(fit)


def test_the_plot_names_the_measure(people):
    axes = modified(people, SURVIVAL).plot("modifiers").axes[0]
    assert " ".join(axes.get_ylabel().split()) == "Difference in survival to 1"
    pyplot.close("all")


def test_a_level_with_no_event_has_no_ratio(people):
    """Its pseudo-outcomes are near 0 and not at it, so they alone would give a large, finite coefficient."""
    cured = (people.region == "west") & (people.treat == 1)
    people = people.assign(died=people.died * ~cured, event=people.event.mask(cured, 0).where(people.gappy.notna()))
    risk = padjax.Survival("time", "died", horizon=1.0, measure="risk")
    for outcome, options in ((risk, {}), ("event", {"missing_outcome": "model"})):
        with pytest.raises(padjax.EstimationError, match="Separation: in the treated group.*west"):
            modified(people, outcome, modifiers=["region"], scale="ratio", **options)


@pytest.mark.parametrize(
    ("horizon", "scale", "message"),
    [(None, "difference", "needs a horizon with modifiers"), (1.0, "hazard_ratio", "no contrast of two means")],
)
def test_what_a_time_to_an_event_refuses(people, horizon, scale, message):
    with pytest.raises(padjax.InputError, match=message):
        modified(people, padjax.Survival("time", "died", horizon=horizon), scale=scale)
