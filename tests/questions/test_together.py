"""What `compare`, `local_effect` and `did` share: inference, subgroups, pooling, joining and output."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import shell_fixture, words  # noqa: F401
from helpers import COVARIATES
from matplotlib import pyplot
from pytest import approx
from sklearn.linear_model import LinearRegression, LogisticRegression

import padjax

QUESTIONS = {
    "compare": {"treatment": "dose"},
    "local_effect": {"treatment": "took", "instrument": "treat"},
    "did": {"unit": "id", "time": "year", "first_treated": "first"},
}


class Asker:
    def __init__(self, name, frame):
        self.name, self.frame = name, frame

    def __call__(self, frame=None, outcome="y", **options):
        options = {"covariates": COVARIATES, "method": "dr", "inference": "sandwich", **QUESTIONS[self.name], **options}
        return getattr(padjax, self.name)(self.frame if frame is None else frame, outcome, **options)


@pytest.fixture(params=QUESTIONS)
def ask(request, trial, panel):
    return Asker(request.param, panel if request.param == "did" else trial)


def table(fit):
    return fit.tidy().set_index("term").astype(float)


def test_each_kind_of_inference_against_whole_refits(ask):
    frame = ask.frame.assign(site=ask.frame.site % 20)
    without = np.array([table(ask(frame[frame.site != site], inference="none")).estimate for site in range(20)])
    jackknife = ask(frame, cluster="site", inference="jackknife")
    # Each piece is refitted. A ratio of pieces, and the cohorts' shares, are then linearised.
    assert table(jackknife).se.tolist() == approx(
        np.sqrt(19 * without.var(axis=0)), rel=1e-6 if ask.name == "compare" else 0.03
    )
    drawn, sandwich = table(ask(inference="bootstrap", interval="percentile")), table(ask())
    assert drawn.se.tolist() == approx(sandwich.se.tolist(), rel=0.15) and drawn.estimate.equals(sandwich.estimate)
    lopsided = (drawn.ci_high + drawn.ci_low - 2 * drawn.estimate).abs() / drawn.se
    assert lopsided.between(1e-6, 1).all()


def test_a_bootstrap_adds_each_pieces_allowance_apart(trial):
    """With one draw for all, the arms' allowances would cancel from their contrasts."""
    frame = trial.assign(y=trial.y + ((trial.age - 45) / 5) ** 2)
    drawn, sandwich = (Asker("compare", frame)(method="auto", inference=one) for one in ("bootstrap", "sandwich"))
    shares = [[row["allowance_share"] for row in fit.to_dict()["table"]] for fit in (drawn, sandwich)]
    assert min(shares[1]) > 0.02 and shares[0] == approx(shares[1], rel=0.25)
    assert drawn.terms().index.unique("analysis").tolist() == [f"the arm '{arm}'" for arm in ("Low", "high", "none")]
    assert drawn.contrasts().se.tolist() == approx(sandwich.contrasts().se.tolist(), rel=0.1)


def test_a_surveys_design_and_its_replicate_weights_agree(ask):
    frame = ask.frame.assign(stratum=ask.frame.site % 4)
    columns = {
        f"r{site}": frame.w * np.where(frame.stratum == site % 4, (frame.site != site) * 10 / 9, 1)
        for site in range(40)
    }
    designed = ask(frame, weights="w", cluster="site", strata="stratum", inference="jackknife")
    replicated = ask(
        frame.assign(**columns),
        weights="w",
        replicate_weights=list(columns),
        replicate_scale=0.9,
        inference="jackknife",
    )
    assert table(designed).iloc[:, :2].to_numpy() == approx(table(replicated).iloc[:, :2].to_numpy(), rel=1e-6)


def test_a_whole_weight_is_so_many_copies_of_a_unit(ask):
    frame = ask.frame.assign(w=1 + ask.frame.site % 2)
    copies = pd.concat([frame, frame[frame.w == 2].assign(id=lambda rows: rows.get("id", 0) + 10_000)])
    weighted = table(ask(frame, weights="w", cluster="site"))
    assert weighted.iloc[:, :2].to_numpy() == approx(
        table(ask(copies, cluster="site")).iloc[:, :2].to_numpy(), rel=1e-6
    )


@pytest.mark.parametrize("method", ["auto", "sieve", "gated", "pad", "oad", "or", "ps", "learners"])
def test_every_method_is_near_dr(ask, method):
    learners = {"outcome_learner": LinearRegression(), "propensity_learner": LogisticRegression(max_iter=1000)}
    fit, dr = table(ask(inference="none", **learners if method == "learners" else {"method": method})), table(ask())
    assert ((fit.estimate - dr.estimate).abs() < 2 * dr.se).all()


def test_results_join_over_the_same_units_in_any_order(ask):
    frame = ask.frame.assign(other=np.random.default_rng(0).normal(size=len(ask.frame)) - ask.frame.y / 2)
    options = {"method": "ps"}  # which is linear in the outcome
    both = padjax.joint({"a": ask(frame, **options), "b": ask(frame.iloc[::-1], "other", **options)})
    labels = both.table().index
    summed = both.transform(lambda e: {"sum": e[labels[0]] + e[labels[len(labels) // 2]]}).table()
    whole = padjax.joint({"sum": ask(frame.assign(y=frame.y + frame.other), **options)}).table()
    assert summed.iloc[0, :2].tolist() == approx(whole.iloc[0, :2].tolist())


def test_subgroups_are_their_own_analyses_and_pool(ask, tmp_path):
    fit = ask(by="event")
    own = [padjax.joint({"own": ask(ask.frame[ask.frame.event == level])}).table() for level in (0, 1)]
    assert fit.table().iloc[:, :2].to_numpy() == approx(pd.concat(own).iloc[:, :2].to_numpy())
    assert fit.contrasts().se.tolist() == approx(np.hypot(*(one.se for one in own)).tolist())
    assert "are equal" in str(fit) and "each of the 2 levels of 'event'" in fit.methods()
    with pytest.raises(padjax.InputError, match=f"`{ask.name}` have no `influence`"):
        fit.influence()
    pooled = padjax.pool([fit, ask(ask.frame.assign(y=ask.frame.y + ask.frame.w * ask.frame.index / 4000), by="event")])
    assert 0 < pooled.p_value <= 1 and type(pooled[0]) is type(fit[0])
    pooled.report(tmp_path / "pooled.html")
    assert "Subgroup: event = 1" in (tmp_path / "pooled.html").read_text(encoding="utf-8")


def test_pooling_is_rubins_rules_for_every_estimate(ask):
    noises = np.random.default_rng(0).normal(size=(3, len(ask.frame)))
    each = [ask(ask.frame.assign(y=ask.frame.y + noise)) for noise in noises]
    pooled, (estimates, errors) = padjax.pool(each), np.array([table(one).iloc[:, :2].T for one in each]).swapaxes(0, 1)
    expected = [estimates.mean(axis=0), np.sqrt((errors**2).mean(axis=0) + 4 / 3 * estimates.var(axis=0, ddof=1))]
    assert approx(np.array(expected)) == table(pooled).iloc[:, :2].to_numpy().T
    assert "Rubin's rules" in str(pooled) and "3 imputed data sets" in pooled.methods() and len(pooled.results) == 3
    for action, message in (
        (pooled.balance, "Each imputation has its own balance"),
        (lambda: padjax.pool([pooled, pooled]), "pooled already"),
        (lambda: padjax.pool([each[0], ask(method="ps")]), "method is 'dr'"),
    ):
        with pytest.raises(padjax.InputError, match=message):
            action()


def drawn(figure, kind):
    return [
        artist for axes in figure.findobj(pyplot.Axes) for artist in axes.get_children() if artist.get_gid() == kind
    ]


def test_it_pickles_plots_and_reports_the_same_estimates(ask, tmp_path):
    frame = ask.frame.assign(**{"<b>age": ask.frame.age})
    original = ask(frame, covariates=["<b>age", "income", "region"], method="auto")
    fit = pickle.loads(pickle.dumps(original))
    record = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert record == original.to_dict() and record["format_version"] == 1 and fit.balance().equals(original.balance())
    assert len(fit.terms()) == sum(len(one["terms"]) for one in record["analyses"])
    figure = fit.plot()
    marks = [value for line in drawn(figure, "estimate") for value in line.get_data()[ask.name == "did"]]
    if ask.name == "did":
        band = fit.aggregate(simultaneous=True).drop("overall").dropna()
        assert marks == approx(band.estimate.tolist())
        assert [bar.get_y() for bar in drawn(figure, "band")] == approx(band.ci_low.tolist())
    else:
        assert {*np.round(marks, 9)} == {*table(fit).estimate.round(9)}
    pyplot.close("all")
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "<b>" not in page + fit._repr_html_()
        and f"padjax.{ask.name}" in page
        and "Histogram of the density ratio" in page
    )
    assert {"compare": "No hidden confounding", "local_effect": "Monotonicity", "did": "Parallel trends"}[
        ask.name
    ] in page


def test_the_command_gives_the_functions_answer(ask, shell):
    ask.frame.to_csv("data.csv", index=False)
    usual = {"outcome": "y", "covariates": ",".join(COVARIATES), "method": "dr", "inference": "sandwich"}
    command = [ask.name.replace("_", "-"), "data.csv", *words(**usual, **QUESTIONS[ask.name])]
    more, heading = {
        "compare": (["--pairs", "--simultaneous", "--save-weights", "w.csv"], "95% simultaneous interval"),
        "local_effect": (["--save-weights", "w.csv"], "Robust interval"),
        "did": (["--cells", "--aggregate", "cohort,calendar"], "cohort, time"),
    }[ask.name]
    fit, ran = ask(), shell(*command, *more, "--balance", "--methods")
    assert ran.status == 0 and heading in ran.out and "Balance of" in ran.out and "We estimated" in ran.out
    assert str(fit).split("\n\nNotes")[0] in ran.out and Path("w.csv").exists() == (ask.name != "did")
    assert shell(*command, "--json", "--balance").json["table"][0]["se"] == approx(fit.to_dict()["table"][0]["se"])
    pd.concat([ask.frame.assign(m=1), ask.frame.assign(m=2, y=ask.frame.y + ask.frame.index % 3)]).to_csv("data.csv")
    pooled = shell(*command, "--imputation", "m", "--by", "event", "--contrasts", "--json").json
    assert pooled["format"] == "padjax.pooled_subgroups" and pooled["contrasts"][0]["level"] == 1
