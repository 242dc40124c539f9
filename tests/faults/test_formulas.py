"""The default adjusts for what a formula evaluates to, however it is written."""

import concurrent.futures
import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from cli_support import shell_fixture  # noqa: F401
from pytest import approx

import padjax


@functools.cache
def curved(rows=600):
    """The effect is 1, and a curve in b sends the default to the sieve."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(20, 80, rows), "b": rng.normal(size=rows), "x": rng.normal(size=rows)})
    frame = frame.assign(g=rng.choice(list("abc"), rows), k=rng.integers(0, 4, rows), pay=rng.lognormal(size=rows))
    frame["site"] = np.where(rng.random(rows) < 0.4, "k1", [f"s{at}" for at in range(rows)])
    frame["treat"] = 1 * (rng.random(rows) < 1 / (1 + np.exp(0.5 - 0.03 * (frame.age - 50) - 0.5 * frame.b)))
    signal = frame.b**2 + 0.05 * frame.age + (frame.g == "b") + np.abs(frame.x) + np.log(frame.pay) ** 2 / 2
    return frame.assign(y=frame.treat + signal + rng.normal(size=rows))


def default(covariates, frame=None, **options):
    frame = curved() if frame is None else frame
    return padjax.effect(frame, "y", "treat", covariates, **{"inference": "none", **options})


@pytest.mark.parametrize(
    "spellings",
    [
        ["b + age + I(age > 50)", "b + age + C(age > 50)", "C(age <= 50, contr.sum) + b + age"],
        [
            ["b", "age", "g"],
            "b + age + C(g)",
            "I(age / 10) + scale(b) + C(g, contr.helmert)",
            "I(g == 'c') + g + b + Q('age')",
        ],
        ["b * x", "b + x + I(b * x)", "(b + x)**2"],
        ["b + b:x", "b + I(b * x)"],
        ["b + I(age / pay)", ["b", "ratio"]],
        ["b + C(x > 0)", "b + I(x > 0)", ["b", "positive"]],
        ["b + I(site == 'k1')", "b + C(site != 'k1')", ["b", "first"]],
        ["b + C(age // 20)", ["b", "band"]],
        ["b + log(pay) + I(log(pay)**2)", "b + log_pay + I(log_pay**2)"],
        ["b + bs(log(pay), df=4)", "b + bs(log_pay, df=4)"],
        ["b + C(k) + k:x + x", "b + C(real_k) + real_k:x + x"],
        ["b + C(k) + I(k > 1):x + x", "b + C(k) + C(k > 1):x + x"],
    ],
)
def test_equivalent_covariates_give_one_default(spellings):
    frame = curved().eval("ratio = age / pay").eval("positive = x > 0").eval("first = site == 'k1'")
    frame = frame.assign(band=(frame.age // 20).astype("category"), log_pay=np.log(frame.pay), real_k=1.0 * frame.k)
    first, *others = (default(covariates, frame) for covariates in spellings)
    assert len(first.terms())
    for other in others:
        assert other.estimate == approx(first.estimate, rel=1e-7)
        assert other.weights.to_numpy() == approx(first.weights.to_numpy(), abs=1e-6)


def test_a_cut_of_a_number_leaves_it_a_number(shell):
    frame = curved().assign(age=curved().age + np.linspace(0, 0.9, 600))
    fit = default("b + age + C(age > 50)", frame)
    assert fit.estimate == approx(default("b + age + I(age > 50)", frame).estimate, rel=1e-9)
    printed = shell.effect(frame, covariates="b + age + C(age > 50)", method="auto", inference="none").json
    assert printed["estimate"] == approx(fit.estimate, rel=1e-7)
    with pytest.raises(padjax.InputError, match="columns"):
        default("b + C(2 * x)")


@pytest.mark.parametrize(
    "names", [("I", "C"), ("0", "1"), ("abs", "center"), ("a`b", "back\\slash"), ("Q", "np"), ("two\nlines", "{a}'\"")]
)
def test_terms_can_be_pasted_whatever_the_columns_are_called(shell, names):
    frame = curved()[["y", "treat", "b", "x"]].set_axis(["y", "treat", *names], axis=1)
    plain, fit = default(["b", "x"]), default(list(names), frame)
    assert fit.estimate == approx(plain.estimate) == default(".", frame).estimate
    formula, expected = (" + ".join(one.terms().index) for one in (fit, plain))
    estimate = default(expected, method="dr").estimate
    assert default(formula, frame, method="dr").estimate == approx(estimate)
    if "\n" not in names[0]:
        assert shell.effect(frame, covariates=formula, inference="none").json["estimate"] == approx(estimate)


def test_terms_of_computed_variables_can_be_pasted():
    frame = curved().assign(g=curved().g.replace("b", "it's `b`")).rename(columns={"pay": "net pay"})
    fit = default("I(b + x / 9) + log(`net pay`) + C(age // 20) + I(g == 'it\\x27s \\x60b\\x60')", frame)
    assert all(any(word in term for term in fit.terms().index) for word in ("x / 9", "net pay", "age // 20", "g =="))
    pasted = default(" + ".join(fit.terms().index), frame, method="dr")
    assert np.isfinite(pasted.estimate)


def test_threads_leave_the_callers_warning_filters_alone():
    formulas = [f"b + bs(age, df={df})" for df in (4, 5, 6, 7)] * 4
    default(formulas[0], method="dr")  # importing a library may add filters of its own
    before = list(warnings.filters)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(functools.partial(default, method="dr"), formulas))
    assert warnings.filters == before
