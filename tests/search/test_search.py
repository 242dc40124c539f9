"""The search by itself: what it finds, what it leaves, and the text of its terms."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import padjax
from padjax._data.formulas import disguise, disguised
from padjax._engine.families import FAMILIES
from padjax._methods.learnt import links_of
from padjax._search import Variable, search
from padjax._search.omission import squared_bias
from padjax._search.text import quoted_name


def learn(frame, y, group, family="gaussian"):
    variables = []
    for name, column in frame.items():
        codes, levels = pd.factorize(column)
        is_number = pd.api.types.is_float_dtype(column)
        text = quoted_name(name)
        variables.append(Variable(text, column.to_numpy()) if is_number else Variable(text, codes, tuple(levels)))
    return search(variables, np.asarray(y, float), np.ones(len(frame)), np.asarray(group), links_of(FAMILIES[family]))


def normals(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x"), rng.integers(0, 2, rows), rng


@pytest.mark.parametrize("seed", range(3))
def test_each_terms_text_gives_its_column(seed):
    x, group, rng = normals(1500, 4, seed)
    kind = rng.choice(["a b", "it's", 'say "`"', "é\\"], len(x))
    frame = pd.DataFrame(
        {"net pay": 1e6 - 3e4 * x.x0, "class": 1e-5 * x.x1, "years": x.x2.round(), "z": x.x3, "kind": kind}
    ).assign(flag=rng.random(len(x)) < 0.5)
    y = np.sin(x.x0 + x.x1 - x.x3) + (x.x2 > 0.5) * x.x3**2 + (kind == "it's") * x.x0 + (kind == "é\\") * frame.flag
    y += (kind == 'say "`"') * np.maximum(x.x1, 0) + group * np.tanh(2 * x.x3) + 0.1 * rng.normal(size=len(x))
    learnt = learn(frame, y, group)
    assert len(learnt.terms) > 8
    both_names = frame.join(frame.rename(columns=disguise))
    for term in learnt.terms:
        (column,) = (
            formulaic.model_matrix(f"0 + {disguised(term.text)}", both_names, context={"abs": np.abs}).to_numpy(float).T
        )
        assert abs(np.corrcoef(column, learnt.columns[:, term.column])[0, 1]) == approx(1, abs=1e-8), term.text
        # As the only covariate, a column explains itself exactly, so there is no effect left.
        rows = frame.assign(y=learnt.columns[:, term.column], t=group)
        assert padjax.effect(rows, "y", "t", term.text, method="or", inference="none").estimate == approx(0, abs=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_noise_gets_almost_no_terms(family):
    found = 0
    for seed in range(5):
        x, group, rng = normals(600, 8, seed)
        y = {"gaussian": rng.standard_t(3, 600), "binomial": rng.random(600) < 0.2, "poisson": rng.poisson(2, 600)}
        found += len(learn(x, y[family], group, family).terms)
    assert found <= 4


def test_lines_stay_lines_and_a_product_needs_no_main_effects():
    x, group, rng = normals(800, 6)
    terms = learn(x, x.x0 - x.x1 + x.x2 * x.x3 + group + 0.5 * rng.normal(size=800), group).terms
    used = {tuple(name for name in x if name in term.text) for term in terms if term.importance > 0.02}
    assert used == {("x0",), ("x1",), ("x2", "x3")} and {"x0", "x1"} <= {term.text for term in terms}


@pytest.mark.parametrize("arm", [0, 1])
def test_a_term_can_act_in_one_arm(arm):
    x, group, rng = normals(800, 3)
    first = learn(x, 2 * (group == arm) * x.x1**2 + rng.normal(size=800), group).terms[0]
    assert first.arm == arm and "x1" in first.text


def test_a_sample_of_many_rows_does_not_depend_on_their_order():
    x, group, rng = normals(40_000, 2)
    y, order = (np.abs(x.x0) + x.x1 + rng.normal(size=len(x))).to_numpy(), rng.permutation(len(x))
    one, two = learn(x, y, group), learn(x.iloc[order], y[order], group[order])
    np.testing.assert_allclose(two.columns, one.columns[order], atol=1e-5)


@pytest.mark.parametrize(
    ("family", "outcome"),
    [
        ("gaussian", lambda x: 0 * x.x0),
        ("gaussian", lambda x: 1e-30 * x.x0),
        ("binomial", lambda x: x.x0 > 0),
        ("binomial", lambda x: x.index == 0),
        ("binomial", lambda x: 0.5 + 0.3 * x.x0),
        ("poisson", lambda x: 1 + x.x0),
        ("poisson", lambda x: np.exp(5 * x.x0).round()),
    ],
)
def test_degenerate_outcomes_give_finite_ridges(family, outcome):
    x, group, _ = normals(200, 3)
    learnt = learn(x, outcome(x), group, family)
    figures = [learnt.columns.sum(), *learnt.outcome_ridge, learnt.extra_variance(0), learnt.linear_bias(1)]
    assert np.isfinite(figures).all() and learnt.outcome_ridge.min() > 0


def test_a_certain_omitted_term_biases_by_its_shift_in_least_squares():
    x, _, rng = normals(300, 1)
    design = np.c_[np.ones(300), x, x**2]
    y, target = design @ [0, 1, 2] + rng.normal(size=300), np.array([1, 0.5, 2])
    shift = target @ np.linalg.lstsq(design, y)[0] - target[:2] @ np.linalg.lstsq(design[:, :2], y)[0]
    found = squared_bias(design.T @ design, y @ design, target, np.array([True, True, False]))
    assert found == approx(2 * shift**2, rel=1e-4)
