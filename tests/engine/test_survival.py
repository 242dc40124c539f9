"""Values from R's survival, maicplus and riskRegression, from statsmodels, and from the formulas written out.

Nearly all data is padded to one shape, and the tests share one file, so that few programs are compiled.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import CumIncidenceRight

from padjax._engine.roots import Root
from padjax._engine.survival.cox import CoxModels
from padjax._engine.survival.curves import median, product_limit
from padjax._engine.survival.hazard_ratio import (
    log_hazard_ratio,
    log_hazard_ratio_of_curves,
    proportionality_p_value,
)
from padjax._engine.survival.pseudo import Window, outcomes
from padjax._engine.survival.timeline import Measure, Timeline

pytestmark = pytest.mark.usefixtures("x64")

ROWS, WIDTH = 3072, 10
FIVE, TEN = 1826.25, 3652.5
AS_IN_R = {"pool_events": True, "pool_censoring": True, "breslow": True}

curves_of = jax.jit(product_limit)
fit = jax.jit(CoxModels.fit)
outcomes_of = jax.jit(outcomes)
ratio_and_slope = jax.jit(jax.value_and_grad(log_hazard_ratio, argnums=1))
ratio_of_curves = jax.jit(log_hazard_ratio_of_curves)
mean_and_slope = jax.jit(jax.value_and_grad(lambda w, line, measure, arm: product_limit(line, w).mean(measure)[arm]))


class Data:
    """Padding has weight 0 and wild values, so every comparison also checks that such rows are absent."""

    def __init__(self, time, event, arm, weights=1.0, x=None, cause=1):
        self.size = size = len(time)
        rng, extra = np.random.default_rng(0), ROWS - size
        self.time = np.r_[time, rng.choice(time, extra) * rng.choice([0, 1, 1, 1.7], extra)]
        self.event, self.arm = np.r_[event, rng.integers(0, 3, extra)], np.r_[arm, rng.integers(0, 2, extra)]
        self.weights = np.r_[np.broadcast_to(weights, size), np.zeros(extra)]
        self.x = np.zeros((ROWS, WIDTH))
        if x is not None:
            self.x[:, : x.shape[1]] = np.r_[x, rng.normal(0, 1e4, (extra, x.shape[1]))]
        self.timeline = Timeline.of(self.time, self.event, self.arm, cause)

    def mean(self, name, horizon, arm, competing=False):
        """The estimate, and its robust standard error with the weights fixed."""
        value, slope = mean_and_slope(self.weights, self.timeline, Measure.of(name, horizon, competing), arm)
        return float(value), np.linalg.norm(self.weights * slope)

    def log_ratio(self, efron=True):
        value, slope = ratio_and_slope(self.timeline, self.weights, efron)
        return float(value), np.linalg.norm(self.weights * slope)

    def median(self, arm):
        curves = jax.device_get(curves_of(self.timeline, self.weights))
        return median(curves.times, curves.survival[arm])

    def cox(self, **options):
        return fit(CoxModels.of(self.timeline, self.x, self.weights, **options), self.weights)

    def outcomes(self, hazards, name, horizon, competing=False):
        window = Window.of(self.timeline, self.weights, Measure.of(name, horizon, competing))
        found = jax.device_get(outcomes_of(self.timeline, hazards, window))
        assert all(np.isfinite(part).all() for part in found)
        return found.pseudo[: self.size], found.predicted[:, : self.size]

    def arm_means(self, values):
        return [np.average(values, weights=(self.weights * (self.arm == arm))[: self.size]) for arm in (0, 1)]


def made_up(size=300, unit=None, competing=False, seed=1):
    """Censoring depends on the first covariate. Times are rounded down to `unit`, which makes ties and times of 0."""
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=(size, 2)), rng.integers(0, 2, size)
    rates = np.exp([0.6 * x[:, 0] - 1, 0.7 * x[:, 0] + 0.3 * x[:, 1] - 0.5 * arm - 0.5, -0.4 * x[:, 1] - 1.5])
    times = (rng.exponential(size=(3, size)) / rates)[: 2 + competing]
    time = times.min(axis=0)
    return time if unit is None else np.floor(time / unit) * unit, times.argmin(axis=0), arm, x


def close(found, expected, rtol=2e-6):
    assert_allclose(found, expected, rtol=rtol)


# Indirect comparisons, against maicplus

MAIC = {
    "M": {
        "A": [0.9323835, 0.0181355, 0.8089562, 0.0325278, 0.6843340, 0.0438628, 258.5943, 12.05758, 362.2067],
        "C": [0.6360522, 0.0381251, 0.3032806, 0.0344313, 0.1033231, 0.0231648, 74.52015, 5.790888, 54.38487],
        "ratios": [0.2831195, 0.1591981, 0.2802028, 0.1594875, 0.1525676, 0.1592621],
        "anchored": 0.2668196,
    },
    "V": {
        "A": [0.9320239, 0.0182449, 0.8085645, 0.0325562, 0.6840478, 0.0439423, 258.4911, 12.06992, 362.2067],
        "C": [0.6365113, 0.0381175, 0.3032167, 0.0344460, 0.1030488, 0.0231414, 74.48584, 5.788371, 54.38487],
        "ratios": [0.2834780, 0.1592708, 0.2806144, 0.1595648, 0.1527378, 0.1593303],
        "anchored": 0.2671173,
    },
    "T": {
        "A": [0.9294746, 0.0226819, 0.8221165, 0.0330913, 0.7204627, 0.0439044, 266.6864, 13.64116, 370.3157],
        "C": [0.6168253, 0.0460609, 0.2839827, 0.0372911, 0.0995560, 0.0231487, 71.92421, 5.955220, 49.97138],
        "ratios": [0.2622842, 0.1876963, 0.2607946, 0.1879971, 0.1367514, 0.1885547],
        "anchored": 0.2391592,
    },
}


def summary(data, arm):
    survival = [figure for day in (30, 90, 180) for figure in data.mean("survival", day, arm)]
    return [*survival, *data.mean("rmst", 365, arm), data.median(arm)]


def two_arms(frame, treated, control):
    frame = frame[frame.ARM.isin([treated, control])]
    return Data(frame.TIME.to_numpy(), frame.EVENT, frame.ARM.eq(treated), frame.get("weight", 1.0))


@pytest.mark.parametrize("matched", MAIC)
def test_matched_trial_agrees_with_maicplus(reference_file, matched):
    trial, published = (pd.read_csv(reference_file(f"maic_tte_{name}.csv")) for name in ("trial", "comparator"))
    gaps = [trial.AGE - 51, trial.AGE**2 - 51**2 - 3.25**2, trial.SEX_MALE - 0.49, trial.ECOG0 - 0.35]
    gaps += [trial.SMOKE - 58 / 300, (trial.N_PR_THER > 2) - 0.5, (trial.AGE > 49) - 0.5]
    gaps = np.column_stack(gaps[: 5 + "MVT".index(matched)])
    weights = np.ones(len(trial))
    for _ in range(20):
        weights *= np.exp(-gaps @ np.linalg.solve(gaps.T * weights @ gaps, weights @ gaps))
    own = two_arms(trial.assign(weight=weights), "A", "C")
    close([summary(own, 1), summary(own, 0)], [MAIC[matched]["A"], MAIC[matched]["C"]], 5e-6)

    comparator = published[published.ARM == "B"].assign(weight=1.0)
    scaled = (pd.concat([trial.assign(weight=w), comparator]) for w in (weights, weights / weights.mean()))
    logs = [*(two_arms(frame, "A", "B").log_ratio() for frame in scaled), own.log_ratio()]
    close([figure for log, se in logs for figure in (np.exp(log), se)], MAIC[matched]["ratios"])
    close(np.exp(logs[2][0] - two_arms(published, "B", "C").log_ratio()[0]), MAIC[matched]["anchored"])


def test_unweighted_comparator_agrees_with_r(reference_file):
    trial, published = (pd.read_csv(reference_file(f"maic_tte_{name}.csv")) for name in ("trial", "comparator"))
    data = two_arms(published, "B", "C")
    b = [0.8041251, 0.0237858, 0.4937646, 0.0327246, 0.2709574, 0.0339417, 124.3483, 8.253598, 83.58535]
    c = [0.71, 0.0202929, 0.304, 0.0205710, 0.076, 0.0118511, 74.71718, 2.994781, 56.36986]
    close([summary(data, 1), summary(data, 0)], [b, c], 5e-6)
    pairs = (data, two_arms(pd.concat([trial, published]), "A", "B"), two_arms(trial, "A", "C"))
    close(np.exp([pair.log_ratio()[0] for pair in pairs]), [0.5718004, 0.3748981, 0.2216588])


# The Rotterdam cohort, against survival and riskRegression


@pytest.fixture(scope="module")
def rotterdam(rotterdam):
    frame = rotterdam
    covariates = frame[["age", "meno", "size", "grade", "nodes", "pgr", "er", "chemo"]]
    x, arm = pd.get_dummies(covariates, drop_first=True).to_numpy(float), frame.hormon.to_numpy()
    design = sm.add_constant(x)
    p = sm.Logit(arm, design).fit(disp=0).predict()
    weights = {"ate": np.where(arm, 1 / p, 1 / (1 - p)), "att": np.where(arm, 1, p / (1 - p)), None: 1.0}

    def data(estimand=None, cause=None):
        time, event = (frame.dtime, frame.death) if cause is None else (frame.cr_time, frame.cr_event)
        made = Data(time.to_numpy(float), event, arm, weights[estimand], x, cause or 1)
        made.p, made.design, made.treated = p, design, arm
        return made

    return data


def error_with_logit(data, estimand, slope):
    fixed, p, design, treated = (data.weights * np.asarray(slope))[: data.size], data.p, data.design, data.treated
    log_weight_slope = p - treated if estimand == "ate" else 1 - treated
    through_logit = np.linalg.solve(design.T * (p * (1 - p)) @ design, (fixed * log_weight_slope) @ design)
    return np.linalg.norm(fixed + (treated - p) * (design @ through_logit))


def doubly_robust(data, pseudo, predicted):
    inverse = np.stack([(1 - data.treated) / (1 - data.p), data.treated / data.p])
    return np.mean(predicted + inverse * (pseudo - predicted), axis=1)


@pytest.mark.parametrize(
    ("estimand", "arm", "expected"),
    [
        ("ate", 0, [0.7352222, 0.00947510, 0.5448244, 0.0112765, 2758.890, 25.11197, 3988]),
        ("ate", 1, [0.7727693, 0.0327429, 0.6148987, 0.0547463, 2928.006, 91.88661, np.nan]),
        ("att", 0, [0.5830982, 0.0254988, 0.3822741, 0.0221280, 2297.418, 61.62664, 2251]),
        ("att", 1, [0.6409951, 0.0267219, 0.3919986, 0.0395933, 2495.375, 68.86811, 2866]),
    ],
)
def test_kaplan_meier_agrees_with_r(rotterdam, estimand, arm, expected):
    data = rotterdam(estimand)
    found = [*data.mean("survival", FIVE, arm), *data.mean("survival", TEN, arm), *data.mean("rmst", TEN, arm)]
    close([*found, data.median(arm)], expected, 5e-6)


@pytest.mark.parametrize(
    ("estimand", "arm", "expected"),
    [
        (
            "ate",
            0,
            [
                [0.4092609, 0.0100996, 0.5426073, 0.0108822, 1309.879],
                [0.0322292, 0.00364822, 0.0663594, 0.00561160, 119.7531],
            ],
        ),
        (
            "ate",
            1,
            [
                [0.3411260, 0.0423345, 0.5620088, 0.0746110, 1130.760],
                [0.0213752, 0.00602517, 0.0497516, 0.0138493, 81.82635],
            ],
        ),
        (
            "att",
            0,
            [
                [0.5331962, 0.0228145, 0.6388123, 0.0213052, 1707.119],
                [0.0488297, 0.00782303, 0.0935420, 0.0116501, 180.3377],
            ],
        ),
        (
            "att",
            1,
            [
                [0.4632223, 0.0274705, 0.6300856, 0.0372409, 1467.591],
                [0.0482401, 0.0117760, 0.1063166, 0.0242766, 180.6611],
            ],
        ),
    ],
)
def test_aalen_johansen_agrees_with_r(rotterdam, estimand, arm, expected):
    for cause in (1, 2):
        data = rotterdam(estimand, cause)
        found = [*data.mean("risk", FIVE, arm), *data.mean("risk", TEN, arm), data.mean("rmst", TEN, arm, True)[0]]
        close(found, expected[cause - 1], 5e-6)


@pytest.mark.parametrize(
    ("estimand", "efron", "expected"),
    [
        ("ate", True, [-0.3083802, 0.1614068, 0.1493369]),
        ("ate", False, [-0.3085183, 0.1613224, 0.1492391]),
        ("att", True, [-0.1963865, 0.1001027, 0.0894662]),
        ("att", False, [-0.1961463, 0.0999288, 0.0893340]),
    ],
)
def test_hazard_ratio_agrees_with_r(rotterdam, estimand, efron, expected):
    data = rotterdam(estimand)
    slope = ratio_and_slope(data.timeline, data.weights, efron)[1]
    close([*data.log_ratio(efron), error_with_logit(data, estimand, slope)], expected)


@pytest.mark.parametrize(("name", "horizon", "expected"), [("survival", FIVE, 0.0316885), ("rmst", TEN, 88.3628)])
def test_error_of_a_difference_allows_for_the_logit(rotterdam, name, horizon, expected):
    data = rotterdam("ate")
    slopes = [mean_and_slope(data.weights, data.timeline, Measure.of(name, horizon), arm)[1] for arm in (0, 1)]
    close(error_with_logit(data, "ate", np.subtract(*jax.device_get(slopes))), expected, 1e-5)


def test_standardisation_agrees_with_r(rotterdam):
    data = rotterdam()
    hazards = data.cox(**AS_IN_R)
    close(hazards.root.coefficients[0, 0], -0.0654942)
    close(data.cox(pool_events=True).root.coefficients[0, 0], -0.0655268)  # Efron's
    measures = [("survival", FIVE), ("survival", TEN), ("rmst", TEN)]
    predicted = np.array([data.outcomes(hazards, *measure)[1] for measure in measures])
    close(predicted.mean(axis=2), [[0.7405584, 0.7537306], [0.5479980, 0.5667976], [2778.908, 2820.582]], 1e-6)
    on_treated = predicted[..., data.treated == 1].mean(axis=2)
    close(on_treated, [[0.6251529, 0.6425828], [0.3931511, 0.4138660], [2420.940, 2473.353]], 1e-6)


def test_doubly_robust_risk_agrees_with_riskregression(rotterdam):
    data = rotterdam()
    found = doubly_robust(data, *data.outcomes(data.cox(**AS_IN_R), "risk", FIVE))
    # riskRegression counts a tied censoring time once for each row that has it, which moves its values by up to 4e-4.
    # The other values here come from a loop over all times that reproduces the tool, with each time counted once.
    assert_allclose(found, [0.2565355, 0.2231128], atol=1e-4, rtol=0)
    assert_allclose(found, [0.2566248, 0.2231705], atol=1e-5, rtol=0)
    hazards = data.cox(pool_events=True, breslow=True, censoring_columns=np.zeros(WIDTH, bool))
    found = doubly_robust(data, *data.outcomes(hazards, "risk", FIVE))
    assert_allclose(found, [0.2566588, 0.2235354], atol=1e-5, rtol=0)


def test_incidence_agrees_with_riskregression(rotterdam):
    data = rotterdam(cause=1)
    pseudo, predicted = data.outcomes(data.cox(pool_events=True, pool_censoring=True), "risk", FIVE)
    assert_allclose(predicted.mean(axis=1), [0.4064697, 0.3818079], atol=1e-4, rtol=0)
    assert_allclose(doubly_robust(data, pseudo, predicted), [0.4037027, 0.3337723], atol=1e-4, rtol=0)  # each time once


# Made-up data, against statsmodels and the formulas


def test_curves_agree_with_statsmodels():
    time, event, arm, _ = made_up(unit=0.1, competing=True)
    weights = np.random.default_rng(2).lognormal(size=len(time))
    data, treated = Data(time, event, arm, weights), arm == 1
    survival = sm.SurvfuncRight(time[treated], event[treated] > 0, freq_weights=weights[treated])
    incidence = CumIncidenceRight(time[treated], event[treated], freq_weights=weights[treated])
    curves = curves_of(data.timeline, data.weights)
    found = jax.jit(type(curves).at)(curves, np.r_[-1.0, survival.surv_times, 1e9])
    assert_allclose(found.survival[1], np.r_[1, survival.surv_prob, survival.surv_prob[-1]], atol=1e-12)
    close(found.at_risk[1], np.r_[weights[treated].sum(), survival.n_risk, 0])
    close([data.mean("risk", horizon, 1)[0] for horizon in incidence.times], incidence.cinc[0])


def test_negative_weights_can_take_a_curve_below_zero():
    data = Data(np.array([0.0, 1, 1, 2, 3]), [1, 1, 0, 1, 0], [0] * 5, np.array([1, 5, -2, -1, 1]))
    steps = np.cumprod([1 - 1 / 4, 1 - 5 / 3])
    close([data.mean("survival", horizon, 0)[0] for horizon in (0, 1)], steps)
    close(data.mean("rmst", 1.5, 0)[0], steps @ [1, 0.5])


def test_median_of_a_step_at_one_half():
    times = np.array([1.0, 2, 3, 6])
    assert median(times, np.array([0.7, 0.5, 0.5, 0.2])) == 4
    assert median(times, np.array([0.7, 0.5, 0.5, 0.5])) == 2


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cause_specific_hazard_ratio_agrees_with_statsmodels(ties):
    time, event, arm, _ = made_up(unit=0.25, competing=True)
    expected = sm.PHReg(time, arm[:, None], event == 1, ties=ties).fit().params[0]
    close(Data(time, event, arm).log_ratio(ties == "efron")[0], expected)


def test_no_hazard_ratio_without_events_in_an_arm():
    time, event, arm, _ = made_up()
    for kept in (arm, 1 - arm, 0):
        data = Data(time, event * kept, arm)
        assert np.isnan(data.log_ratio()[0])
        assert np.isnan(proportionality_p_value(data.timeline, data.weights))


def test_hazard_ratio_of_curves_is_exact_under_proportional_hazards():
    time, event, arm, _ = made_up()
    data, times = Data(time, event, arm), np.geomspace(0.1, 2.5, 20)
    survival = np.exp(-np.outer([1, 0.4], times**1.5))
    close(ratio_of_curves(data.timeline, data.weights, times, 1 - survival, survival), np.log(0.4))
    rates = np.array([[0.5], [0.2]])
    survival = np.exp(-(rates + 0.3) * times)
    risk = rates / (rates + 0.3) * (1 - survival)
    close(ratio_of_curves(data.timeline, data.weights, times, risk, survival), np.log(0.4))


def test_hazard_ratio_of_curves_follows_cox_when_hazards_cross():
    rng = np.random.default_rng(3)
    arm = rng.random(3000) < 0.3
    time, censoring = rng.weibull(np.where(arm, 1.8, 0.9)), np.minimum(rng.exponential(1.0, 3000), 2)
    data, times = Data(np.minimum(time, censoring), time < censoring, arm), np.linspace(0.1, 2, 20)
    risk = np.array([[data.mean("risk", horizon, one)[0] for horizon in times] for one in (0, 1)])
    expected, se = data.log_ratio()
    assert abs(ratio_of_curves(data.timeline, data.weights, times, risk, 1 - risk) - expected) < se / 4


def test_proportionality_test_has_its_size_and_power():
    rng = np.random.default_rng(4)

    def p_value(shape, copies=1):
        arm, weights = rng.integers(0, 2, 400), rng.lognormal(0, 0.7, 400)
        time, censoring = rng.weibull(np.where(arm, shape, 1)) * (1 + arm), rng.exponential(3, 400)
        rows = np.tile(np.arange(400), copies)
        timeline = Timeline.of(np.minimum(time, censoring)[rows], (time < censoring)[rows], arm[rows])
        return proportionality_p_value(timeline, weights[rows], rows)

    assert 0.025 < np.mean([p_value(1, copies=2) < 0.05 for _ in range(600)]) < 0.075
    assert np.mean([p_value(2) < 0.05 for _ in range(50)]) > 0.9


@pytest.mark.parametrize("pooled", [True, False])
def test_cox_coefficients_agree_with_statsmodels(pooled):
    time, event, arm, x = made_up(unit=0.1, competing=True)
    counts = np.random.default_rng(2).integers(1, 4, len(time))
    data = Data(time, event, arm, counts, x * [1e6, 1e-6] + [1e7, 0])
    found = np.asarray(data.cox(pool_events=pooled, pool_censoring=pooled, breslow=True).root.coefficients)
    time, event, arm, x = (np.repeat(values, counts, axis=0) for values in (time, event, arm, x))
    design = np.c_[arm, x / x.std(axis=0)][:, 1 - pooled :]
    for coefficients, ending in zip(found, (1, 2, 0), strict=True):
        peer = sm.PHReg(time + 0.01 * (event == 0), design, event == ending, strata=None if pooled else arm)
        assert_allclose(coefficients[1 - pooled : 3], peer.fit().params, atol=1e-6)
    assert not found[:, 3:].any()


@pytest.mark.parametrize("unit", [None, 0.05, 0.5])
@pytest.mark.parametrize(("name", "competing"), [("survival", False), ("rmst", False), ("risk", True), ("rmst", True)])
def test_without_covariates_pseudo_outcomes_average_to_the_product_limit(unit, name, competing):
    time, event, arm, _ = made_up(unit=unit, competing=competing)
    data = Data(time, event, arm, np.random.default_rng(2).lognormal(size=len(time)))
    pseudo, _ = data.outcomes(data.cox(until=2.0), name, 2.0, competing)
    close(data.arm_means(pseudo), [data.mean(name, 2.0, one, competing)[0] for one in (0, 1)], 1e-10)


@pytest.mark.parametrize(("unit", "tolerance"), [(0.25, 1e-10), (None, 1e-3)])
@pytest.mark.parametrize("name", ["risk", "rmst"])
def test_pseudo_outcomes_agree_with_the_sum_over_all_times(unit, tolerance, name):
    time, event, arm, x = made_up(600, unit, competing=True)
    data, horizon = Data(time, event, arm, x=x), 1.5
    hazards = jax.device_get(data.cox())
    pseudo, predicted = data.outcomes(hazards, name, horizon, True)

    times, step = data.timeline.times, data.timeline.step[:600, None]
    cause, other, censoring = hazards.relative[:, :600, None] * hazards.baseline[:, arm]
    loss = (horizon - times if name == "rmst" else 1) * (times <= horizon)
    steps = np.arange(np.count_nonzero(times <= horizon))
    cause, both, censoring, loss = cause[:, steps], (cause + other)[:, steps], censoring[:, steps], loss[steps]
    survival, uncensored = np.exp(-both.cumsum(axis=1)), np.exp(-censoring.cumsum(axis=1))
    losses = loss * survival * np.expm1(both) * cause / np.maximum(both, 1e-300)
    expected_loss = (losses.sum(axis=1, keepdims=True) - losses.cumsum(axis=1)) / survival
    martingale = (step == steps) * (event == 0)[:, None] + (step >= steps) * np.expm1(-censoring)
    expected = np.sum(
        ((step == steps) * (event == 1)[:, None] * loss + expected_loss * martingale) / uncensored, axis=1
    )
    assert_allclose(predicted[arm, np.arange(600)], losses.sum(axis=1), atol=tolerance, rtol=0)
    assert_allclose(data.arm_means(pseudo), data.arm_means(expected), atol=tolerance, rtol=0)
    assert np.std(pseudo - expected) < 10 * tolerance


@pytest.mark.parametrize("wrong", ["events", "censoring"])
def test_one_right_model_is_enough(wrong):
    errors = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, arm = rng.uniform(-1.5, 1.5, (3000, 1)), rng.integers(0, 2, 3000)
        time, censoring = np.ceil(10 * rng.exponential(size=(2, 3000)) / np.exp(x.T * [[1], [0.7]] - 0.5))
        data = Data(np.minimum(time, censoring), time <= censoring, arm, x=x)
        models = CoxModels.of(data.timeline, data.x, data.weights, until=12)
        models.models.columns[0 if wrong == "events" else -1] = False
        pseudo, _ = data.outcomes(fit(models, data.weights), "risk", 12)
        errors.append([pseudo.mean(), data.mean("risk", 12, 0)[0]] - np.mean(time <= 12))
    robust, kaplan_meier = np.abs(np.mean(errors, axis=0))
    assert robust < 0.008 < 0.03 < kaplan_meier


def awkward_cases():
    time, event, arm, x = made_up(120)
    rare = np.arange(120) < 6
    return {
        "no censoring": (time, np.ones(120), arm, x),
        "no events": (time, np.zeros(120), arm, x),
        "an arm with no events": (time, event * arm, arm, x),
        "an arm with no censoring": (time, np.maximum(event, arm), arm, x),
        "a level with no events": (time, event * ~rare, arm, np.c_[x, rare]),
        "time is a covariate": (time, event, arm, np.c_[x, np.log(time)]),
        "dependent columns": (time, event, arm, np.c_[x, x @ [1, 2], arm, np.ones(120)]),
        "two censored rows": (time, np.arange(120) > 1, arm, np.random.default_rng(5).normal(size=(120, WIDTH))),
        "one time": (np.ones(120), event, arm, x),
    }


@jax.jit
def replicates(models, window, weights):
    def replicate(row):
        hazards = models.fit(row)
        return hazards.root, outcomes(models.timeline, hazards, window)

    return jax.vmap(replicate)(weights)


def solve_cold_and_warm(time, event, arm, x, pooled):
    """The full sample's outcomes, after checking that replicates reach the same from its root as from 0."""
    timeline, ones = Timeline.of(time, event, arm), np.ones(len(time))
    x = np.pad(x, ((0, 0), (0, WIDTH - x.shape[1])))
    models = CoxModels.of(timeline, x, ones, pool_events=pooled, pool_censoring=pooled)
    window = Window.of(timeline, ones, Measure.of("risk", 1.0))
    weights = np.r_[[ones], np.random.default_rng(6).poisson(size=(3, len(time)))]
    vectors, matrices = np.zeros((2, WIDTH + 1)), np.zeros((2, WIDTH + 1, WIDTH + 1))
    origin = Root(vectors, vectors, matrices, matrices, vectors)
    roots, cold = jax.device_get(replicates(models.starting_at(origin, "warm"), window, weights))
    _, warm = replicates(models.starting_at(Root(*(part[0] for part in roots)), "warm"), window, weights)
    assert_allclose(weights * np.asarray(warm.pseudo), weights * cold.pseudo, atol=1e-4, equal_nan=False)
    return cold.pseudo[0], cold.predicted[0]


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("case", awkward_cases())
def test_awkward_data_is_solved(case, pooled):
    time, event, arm, x = awkward_cases()[case]
    pseudo, predicted = solve_cold_and_warm(time, event, arm, x, pooled)
    assert np.all(np.abs(predicted - 0.5) < 0.5 + 1e-12)
    if case in ("no censoring", "no events", "one time"):
        assert_allclose(pseudo, event * (time <= 1), atol=1e-12)
    if case == "dependent columns":
        assert_allclose(pseudo, solve_cold_and_warm(time, event, arm, x[:, :2], pooled)[0], atol=1e-6)


def test_one_arm_with_target_rows_gives_a_curve_and_its_derivative():
    time, event, _, x = made_up(unit=0.01)
    time[200:] = np.nan
    timeline, weights = Timeline.of(time, event), np.random.default_rng(2).lognormal(size=300)
    models, windows = CoxModels.of(timeline, x, weights), Window.along(timeline, weights, "rmst", [0, 0.5, 1.5])
    source, target = ~np.isnan(time), np.isnan(time)

    @jax.jit
    @jax.value_and_grad
    def statistic(weights, mixture):
        hazards = models.fit(weights)
        found = jax.lax.map(lambda window: outcomes(timeline, hazards, window), windows)
        return jnp.vdot(
            mixture, jnp.stack([found.pseudo @ (weights * source), found.predicted[:, 0] @ (weights * target)])
        )

    mixture, direction = np.ones((2, 3)), np.random.default_rng(3).normal(size=300) * weights * 1e-5
    above, below = (statistic(weights + sign * direction, mixture)[0] for sign in (1, -1))
    close(statistic(weights, mixture)[1] @ direction, (above - below) / 2, 1e-5)

    alone = Data(time[:200], event[:200], np.zeros(200), weights[:200], x[:200])
    expected = [alone.outcomes(alone.cox(), "rmst", horizon)[0] @ weights[:200] for horizon in (0, 0.5, 1.5)]
    close(statistic(weights, mixture * [[1], [0]])[0], sum(expected))
