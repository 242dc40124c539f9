import math

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import quick
from pytest import approx

import padjax


def variance_and_square(people, covariates):
    controls = people[people.treat == 0]
    residuals = smf.ols("y ~ " + " + ".join(covariates), controls).fit().resid
    return np.mean(residuals**2), np.mean(quick(people, covariates).weights[controls.index] ** 2)


def test_bounds_follow_their_formula(people):
    fit = quick(people)
    size = math.sqrt(math.prod(variance_and_square(people, ["age", "income", "region"])))
    bias = 0.5 * math.sqrt(0.2 * 0.1 / 0.9) * size
    found = fit.sensitivity(0.2, 0.1, rho=0.5)
    assert found.bounds == approx((fit.estimate - bias, fit.estimate + bias))
    assert found.ci[0] < fit.ci[0] and found.ci[1] > fit.ci[1]
    assert fit.sensitivity(0, 0).ci == approx(fit.ci)
    f = (fit.estimate / size) ** 2
    assert fit.sensitivity().robustness_value == approx((math.sqrt(f**2 + 4 * f) - f) / 2)
    share = fit.sensitivity(null=1.0).robustness_value_ci
    assert fit.sensitivity(share, share).ci[0] == approx(1.0) and "Robustness value" in str(found)


def test_a_benchmark_is_the_gain_from_its_covariate(people):
    long, short = (variance_and_square(people, names) for names in (["age", "income", "region"], ["age", "region"]))
    found = quick(people).sensitivity(benchmark="income", strength=0.5)
    assert (found.cf_y, found.cf_d) == approx((0.5 * (short[0] / long[0] - 1), 0.5 * (long[1] / short[1] - 1)))


def test_the_bound_holds_for_a_confounder_that_is_left_out(people):
    long, short = (variance_and_square(people, names) for names in (["age", "income", "region"], ["income", "region"]))
    blind, full = quick(people, ["income", "region"]), quick(people)
    low, high = blind.sensitivity(1 - long[0] / short[0], 1 - short[1] / long[1]).bounds
    assert low < full.estimate < blind.ci[0] < high


def test_a_ratio_is_bounded_through_its_arms(people):
    ratio, plain = quick(people, outcome="event", scale="ratio"), quick(people, outcome="event")
    treated = plain.arms().estimate.iloc[0]
    assert ratio.sensitivity().bounds == approx([treated / (treated - gap) for gap in plain.sensitivity().bounds])
    assert ratio.sensitivity().robustness_value == approx(plain.sensitivity().robustness_value)
    assert ratio.sensitivity(0.9, 0.9).bounds[1] == math.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cf_d": 1}, "between 0 and 1"),
        ({"benchmark": "agee"}, "Did you mean 'age'"),
        ({"benchmark": "age", "cf_y": 0.1}, "either"),
        ({"strength": 2}, "only with a benchmark"),
    ],
)
def test_bad_arguments(people, options, message):
    with pytest.raises(padjax.InputError, match=message):
        quick(people).sensitivity(**options)
