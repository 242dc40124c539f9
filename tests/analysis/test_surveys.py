"""Survey designs, against the R package survey 4.1-1."""

import numpy as np
import pandas as pd
import pytest
from helpers import mentions, quick

import padjax

MARGINS = ["stype", "sch.wide"]


@pytest.fixture
def calibrate(reference_file):
    """Raking (`ps`) and linear calibration (`or`) to totals that are known, because the target is a census."""
    population = pd.read_csv(reference_file("api_population.csv"))
    means = {name: population[name].value_counts(normalize=True).to_dict() for name in MARGINS}
    census = padjax.Aggregate(n=10**15, means=means | {"api99": population["api99"].mean()})

    def run(name, covariates, **design):
        sample = pd.read_csv(reference_file(name)).assign(districts=757)
        plain = padjax.mean(sample, "api00", ["api99"], method="ps", weights="pw", **design)
        return plain, padjax.transport(sample, census, "api00", covariates, weights="pw", **design)

    return run


@pytest.mark.parametrize(
    ("name", "design", "df", "errors"),
    [
        ("api_strat.csv", {"strata": "stype", "fpc": "fpc"}, 197, (9.408941, 1.569738, 1.570323)),
        ("api_strat.csv", {"strata": "stype"}, 197, (9.536132, 1.589756, 1.590347)),
        ("api_strat_repweights.csv", {"replicate_weights": "rw*"}, 49, (10.20037, 1.532027, 1.534125)),
        ("api_sample.csv", {"cluster": "dnum", "fpc": "districts"}, 14, (26.33486, 3.337382, 3.437112)),
    ],
)
def test_replicated_errors_are_surveys(calibrate, name, design, df, errors):
    plain, fit = calibrate(name, [*MARGINS, "api99"], **design)
    np.testing.assert_allclose([plain.se, *fit.table().loc[["ps", "or"], "se"]], errors, rtol=2e-6)
    assert plain.df == fit.df == df
    expected = (644.1694, 663.9956, 663.8188) if "cluster" in design else (662.2874, 664.5580, 664.5590)
    np.testing.assert_allclose([plain.estimate, *fit.table().loc[["ps", "or"], "estimate"]], expected, rtol=2e-7)


@pytest.mark.parametrize(
    ("name", "design", "errors"),
    [
        # For raking, survey weights its regression by the design weights. The exact derivative gives 1.556516.
        ("api_strat.csv", {"strata": "stype", "fpc": "fpc"}, (9.408941, 1.556516, 1.556615)),
        ("api_sample.csv", {"cluster": "dnum", "fpc": "districts"}, (23.54224, None, 2.910131)),
        ("api_twostage.csv", {"cluster": "dnum", "fpc": "fpc1"}, (29.88916, None, 1.987542)),
    ],
)
def test_linearised_errors_are_surveys(calibrate, name, design, errors):
    plain, fit = calibrate(name, [*MARGINS, "api99"], inference="sandwich", **design)
    found = [plain.se, *fit.table().loc[["ps", "or"], "se"]]
    for ours, theirs in zip(found, errors, strict=True):
        assert theirs is None or ours == pytest.approx(theirs, rel=2e-6)


@pytest.fixture
def nhanes(reference_file):
    return pd.read_csv(reference_file("nhanes.csv"))


NHANES = {"weights": "WTMEC2YR", "cluster": "SDMVPSU", "strata": "SDMVSTRA"}


@pytest.mark.parametrize(("inference", "se"), [("sandwich", 0.00544584), ("jackknife", 0.00544966)])
def test_clusters_are_numbered_within_strata(nhanes, inference, se):
    fit = padjax.mean(nhanes.dropna(), "HI_CHOL", ["RIAGENDR"], method="ps", inference=inference, **NHANES)
    assert (fit.estimate, fit.se, fit.df) == pytest.approx((0.1121430, se, 16), rel=2e-6)
    assert mentions(fit, "recur in different strata", "31 in all")


def test_raking_nhanes_to_its_own_totals(nhanes):
    names = ["agecat", "race", "RIAGENDR"]
    shares = {name: (nhanes.groupby(name)["WTMEC2YR"].sum() / nhanes["WTMEC2YR"].sum()).to_dict() for name in names}
    fit = padjax.transport(nhanes, padjax.Aggregate(n=10**15, means=shares), "HI_CHOL", names, missing="drop", **NHANES)
    expected = [[0.1093046, 0.00560210], [0.1093007, 0.00560309]]
    np.testing.assert_allclose(fit.table().loc[["ps", "or"], ["estimate", "se"]], expected, rtol=2e-6)


def test_an_unadjusted_difference_is_svyglms(nhanes):
    options = {"treated": 2, "method": "ps", "inference": "sandwich", "missing": "drop", **NHANES}
    fit = padjax.effect(nhanes.assign(one=1.0), "HI_CHOL", "RIAGENDR", ["one"], **options)
    assert (fit.estimate, fit.se, fit.df) == pytest.approx((0.0223487, 0.00748302, 16), rel=3e-6)


@pytest.fixture
def surveyed(people):
    return people.assign(stratum=people["site"] // 4, psu=people["site"] % 4, size=10)


DESIGN = {"weights": "w", "strata": "stratum", "cluster": "psu"}


def test_a_subgroup_keeps_the_units_that_it_has_no_rows_in(surveyed):
    frame = surveyed.assign(part=(surveyed["psu"] == 0) | (surveyed["site"] < 14))
    groups = quick(frame, by="part", **DESIGN)
    zeroed = quick(frame.assign(w=frame["w"] * ~frame["part"]), **DESIGN)
    cut = quick(frame[~frame["part"]], **DESIGN)
    assert groups[False].se == pytest.approx(zeroed.se, rel=1e-9)
    assert groups[False].estimate == pytest.approx(cut.estimate) and groups[False].se != pytest.approx(cut.se, rel=1e-3)
    assert groups[False].df == 30 and groups.to_dict()["heterogeneity"]["denominator_df"] <= 30


def test_the_bootstrap_has_the_designs_variance(surveyed):
    """With 4 of 10 units drawn, a plain bootstrap's variance would be out by factors of 3/4 and 1/0.6."""
    linear = quick(surveyed, fpc="size", **DESIGN)
    assert linear.se == pytest.approx(quick(surveyed, **DESIGN).se * np.sqrt(0.6))
    assert quick(surveyed, fpc="size", inference="bootstrap", **DESIGN).se == pytest.approx(linear.se, rel=0.07)


def jackknife_weights(frame):
    same = frame["stratum"].to_numpy()[:, None] == np.arange(40) // 4
    multipliers = np.where(same, 4 / 3, 1.0) * (frame["site"].to_numpy()[:, None] != np.arange(40))
    return frame.join(pd.DataFrame(frame[["w"]].to_numpy() * multipliers).add_prefix("rw"))


@pytest.mark.parametrize("inference", ["jackknife", "sandwich"])
def test_a_designs_own_replicates_give_its_answer(surveyed, inference):
    options = {"weights": "w", "replicate_weights": "rw*", "replicate_scale": 0.75, "inference": inference}
    frame = jackknife_weights(surveyed).assign(old=surveyed["age"] > 45)
    ours, designed = quick(frame, by="old", **options), quick(frame, by="old", inference=inference, **DESIGN)
    np.testing.assert_allclose(ours.table(), designed.table(), rtol=1e-7)
    assert ours.p_value == pytest.approx(designed.p_value)


def test_a_unit_that_was_certain_adds_no_variance(surveyed):
    frame = surveyed.assign(psu=surveyed["psu"] * (surveyed["stratum"] > 0), size=10 - 9 * (surveyed["stratum"] == 0))
    with pytest.raises(padjax.InputError, match="only one cluster in 'stratum = 0'.*Merge"):
        quick(frame, **DESIGN)
    assert 0 < quick(frame, fpc="size", **DESIGN).se < quick(surveyed, fpc="size", **DESIGN).se * 1.01
    vast = quick(frame.assign(size=np.where(frame["stratum"] == 0, 1, 1e15)), fpc="size", **DESIGN)
    for missing in ("raise", "drop"):
        blank = quick(
            frame.assign(size=np.where(frame["stratum"] == 0, 1, np.nan)), fpc="size", missing=missing, **DESIGN
        )
        assert (blank.estimate, blank.se, blank.df) == pytest.approx((vast.estimate, vast.se, vast.df))
        assert mentions(blank, "'size' is blank in 'stratum = 1'", "no finite population correction")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"size": 0.4}, {**DESIGN, "fpc": "size"}, "sampled share"),
        ({"size": 4}, {**DESIGN, "fpc": "size"}, "whole population"),
        ({"size": np.r_[np.nan, [10] * 399]}, {**DESIGN, "fpc": "size"}, "'size'.*1"),
        ({"size": np.nan}, {**DESIGN, "fpc": "size"}, "Every row.*missing value"),
        ({}, {**DESIGN, "fpc": "age"}, "varies within"),
        ({}, {**DESIGN, "inference": "bootstrap", "resample": "smooth"}, "resample does not apply"),
        ({}, {"weights": "w", "replicate_weights": "rw*"}, "do not vary as 'bootstrap'.*near 0.75"),
        ({}, {"weights": "w", "replicate_weights": "rep*"}, "names none"),
        ({}, {"replicate_weights": "rw*"}, "full-sample weights"),
        ({"w": 100.0}, {"weights": "w", "replicate_weights": "rw*"}, "same scale"),
        ({"rw3": np.nan}, {"weights": "w", "replicate_weights": "rw*"}, "'rw3' is missing"),
        ({}, {**DESIGN, "replicate_weights": "rw*"}, "already hold"),
        ({}, {"weights": "w", "replicate_weights": "rw*", "inference": "bootstrap"}, "does not apply"),
    ],
)
def test_a_design_that_cannot_be_right_is_refused(surveyed, columns, options, message):
    with pytest.raises(padjax.InputError, match=message):
        quick(jackknife_weights(surveyed).assign(**columns), **options)
