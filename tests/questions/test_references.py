"""Values from WeightIt 2.0.0, PSweight 1.2.0, DoubleML 0.11.4, drlate 0.3.1 and did 2.5.1.

docs/validation.md says which are published, and which are from stacked equations that were written apart from padjax.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.linear_model import LinearRegression, LogisticRegression

import padjax

LOGIT = {"propensity": "logit", "inference": "sandwich"}


def figures(*tables):
    return np.vstack([table[["estimate", "se"]].to_numpy(float) for table in tables])


def agree(found, expected, within, se_within=1e-4):
    expected = np.reshape(expected, (-1, 2))
    assert found[:, 0] == approx(expected[:, 0], abs=within)
    assert found[:, 1] == approx(expected[:, 1], rel=se_within)


# Black, hispan and white, and then hispan less black and white less hispan.
RACE = {
    ("ate", "ps", "logit"): (
        [7163.87, 1384.076, 6917.69, 889.967, 6765.83, 377.135],
        [-246.18, 1649.368, -151.86, 966.066],
    ),
    ("ate", "dr", "logit"): (
        [6917.75, 1086.072, 6809.83, 905.145, 6732.97, 377.596],
        [-107.92, 1415.292, -76.86, 979.287],
    ),
    ("ate", "or", "logit"): (
        [6123.98, 607.997, 6685.43, 923.756, 6622.78, 385.558],
        [561.45, 1103.942, -62.65, 997.440],
    ),
    ("att", "ps", "logit"): (
        [6112.27, 1323.035, 7106.70, 823.025, 6139.05, 477.952],
        [994.43, 1527.888, -967.64, 944.686],
    ),
    ("att", "or", "logit"): (
        [5312.26, 643.700, 7106.70, 823.025, 6011.64, 575.400],
        [1794.44, 1050.155, -1095.06, 992.008],
    ),
    ("att", "ps", "balance"): (
        [5332.72, 710.237, 7106.70, 823.025, 6097.09, 507.329],
        [1773.98, 1077.303, -1009.60, 961.538],
    ),
    ("ato", "ps", "logit"): (
        [5826.59, 680.313, 6920.19, 809.628, 6257.40, 392.891],
        [1093.60, 1054.299, -662.79, 898.610],
    ),
    ("ato", "dr", "logit"): (
        [5621.70, 592.746, 6868.70, 807.356, 6248.28, 396.654],
        [1247.00, 998.035, -620.42, 895.320],
    ),
}
RACE_SIZES = {
    ("ate", "ps", "logit"): [135.7961, 55.86152, 261.0193],
    ("att", "ps", "logit"): [121.8347, 181.7221],
    ("att", "ps", "balance"): [114.7248, 179.2697],
    ("ato", "ps", "logit"): [178.7059, 66.77830, 216.2992],
}


@pytest.mark.parametrize("case", RACE, ids="-".join)
def test_three_arms(lalonde, case):
    estimand, method, propensity = case
    options = {"estimand": estimand, "focal": "hispan" if estimand == "att" else None, "propensity": propensity}
    covariates = ["age", "educ", "married", "nodegree", "re74"]
    fit = padjax.compare(lalonde, "re78", "race", covariates, method=method, inference="sandwich", **options)
    pairs = fit.contrasts(pairs=True).loc[[("hispan", "black"), ("white", "hispan")]]
    agree(figures(fit.arms(), pairs), np.concatenate(RACE[case]), 0.03)
    if case in RACE_SIZES:
        assert fit.diagnostics().ess.tolist() == approx(RACE_SIZES[case], rel=1e-5)


SMOKING = {
    ("ate", "ps", "logit"): (
        [3403.613, 9.5686, 3216.909, 44.1943, 3166.637, 37.9902, 3164.995, 33.5979],
        [-238.619, 34.9068],
    ),
    ("ate", "dr", "logit"): (
        [3403.536, 9.5633, 3218.098, 43.6279, 3166.446, 39.1897, 3169.978, 34.6044],
        [-233.558, 35.8757],
    ),
    ("att", "ps", "logit"): (
        [3377.029, 15.0167, 3207.571, 36.9727, 3132.411, 32.3011, 3105.385, 32.5747],
        [-271.644, 35.4948],
    ),
    ("att", "ps", "balance"): (
        [3377.667, 13.9827, 3213.022, 37.0706, 3129.595, 32.2777, 3105.385, 32.5747],
        [-272.281, 34.9910],
    ),
    ("ato", "dr", "logit"): (
        [3362.351, 13.4051, 3203.294, 34.0250, 3142.416, 32.0184, 3118.668, 30.7815],
        [-243.683, 33.3249],
    ),
}


@pytest.fixture(scope="module")
def births(reference_file):
    frame = pd.read_csv(reference_file("cattaneo2_msmoke.csv"))
    doses = ["0 daily", "1-5 daily", "6-10 daily", "11+ daily"]  # which is not their alphabetical order
    return frame.assign(msmoke=pd.Categorical(frame.msmoke, doses))


@pytest.mark.parametrize("case", SMOKING, ids="-".join)
def test_four_arms_with_a_propensity_model_of_their_own(births, case):
    estimand, method, propensity = case
    options = {"estimand": estimand, "focal": "11+ daily" if estimand == "att" else None, "propensity": propensity}
    options["propensity_covariates"] = "mmarried + mage + I(mage**2) + fbaby + medu"
    covariates = ["prenatal1", "mmarried", "mage", "fbaby"]
    fit = padjax.compare(births, "bweight", "msmoke", covariates, method=method, inference="sandwich", **options)
    agree(figures(fit.arms(), fit.contrasts().tail(1)), np.concatenate(SMOKING[case]), 0.03)


def test_four_arms_with_learners_as_in_doubleml(births):
    learners = {"outcome_learner": LinearRegression(), "folds": np.arange(len(births)) % 5}
    learners["propensity_learner"] = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
    covariates = ["mmarried", "fbaby", "prenatal1", "mage", "medu"]
    fit = padjax.compare(births, "bweight", "msmoke", covariates, method="dr", inference="sandwich", **learners)
    means = [3402.8128, 9.635910, 3213.2915, 44.146753, 3167.8514, 37.976864, 3154.3895, 30.371934]
    contrasts = [-189.52127, 45.159026, -234.96137, 39.189738, -248.42327, 31.838863]
    agree(figures(fit.arms(), fit.contrasts()), means + contrasts, 0.01)


def test_psweights_published_ratios(reference_file):
    formula = (
        "white + maemp + sib_u + paed_u * agepa + maed_u * agema + C(scht) + C(qmab) + C(qmab2) + C(qvab) + C(qvab2)"
    )

    def ratios(**options):
        frame = pd.read_csv(reference_file("ncds.csv"), keep_default_na=False)  # an arm is called None
        frame["Dmult"] = pd.Categorical(frame.Dmult, ["None", "O/eq", ">=A/eq"])
        fit = padjax.compare(frame, "wagebin", "Dmult", formula, scale="ratio", family="binomial", **LOGIT, **options)
        return fit.contrasts(pairs=True).iloc[[1, 2, 0]]

    weighted = ratios(method="ps")
    agree(
        figures(weighted.assign(estimate=np.log(weighted.estimate))),
        [0.607026, 0.115771, 0.459261, 0.052294, 0.147765, 0.121692],
        1e-5,
    )
    overlap, augmented = (ratios(method=method, estimand="ato") for method in ("ps", "dr"))
    assert overlap.estimate.tolist() == approx([2.299609, 1.527931, 1.505048], abs=1e-5)
    assert overlap.ci_low.tolist() == approx([1.947140, 1.363092, 1.257180], abs=1e-5)
    assert augmented.estimate.tolist() == approx([2.310628, 1.540176, 1.500237], abs=1e-5)
    assert augmented.ci_low.tolist() == approx([1.957754, 1.375066, 1.253646], abs=1e-5)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("dr", [8165.083, 2385.386, 5638.424, 1650.473, 0.6905532, 0.00850797]),
        ("ps", [8014.764, 2760.327, 5560.563, 1917.198, 0.6937900, 0.00828836]),
        ("or", [8842.181, 1873.210, 6090.614, 1294.789, 0.6888136, 0.00844737]),
    ],
)
def test_drlates_effect_of_a_pension(reference_file, method, expected):
    frame = pd.read_stata(reference_file("sipp1991.dta")).query("10000 <= inc <= 200000")
    covariates = ["age", "inc", "fsize", "educ", "db", "marr", "twoearn", "pira", "hown"]
    fit = padjax.local_effect(frame, "net_tfa", "p401", "e401", covariates, method=method, **LOGIT)
    assert [fit.estimate, fit.se, *figures(fit.reduced_forms()).ravel()] == approx(expected, rel=1e-6)
    if method == "dr":
        treated = padjax.local_effect(
            frame, "net_tfa", "p401", "e401", covariates, estimand="latt", method=method, **LOGIT
        )
        assert figures(treated.reduced_forms())[1] == approx([0.7044267, 0.00756622], rel=1e-6)


@pytest.fixture(scope="module")
def counties(reference_file):
    frame = pd.read_csv(reference_file("mpdta.csv"))

    def analyse(covariates=("lpop",), **options):
        options = {"method": "dr", "base": "varying", **LOGIT, **options}
        return padjax.did(
            frame, "lemp", covariates, unit="countyreal", time="year", first_treated="first.treat", **options
        )

    return analyse


def averages(fit):
    """The simple one, and the overall ones by event time, cohort and year."""
    overall = (fit.aggregate(kind).loc[["overall"]] for kind in ("event", "cohort", "calendar"))
    return np.vstack([[fit.estimate, fit.se], figures(*overall)])


# did normalises the weights of its `dr`, and padjax does not. That moves the sixth place.
PANELS = {
    "ps": (
        {"method": "ps"},
        1e-7,
        [-0.0417771, 0.0114997, -0.0803769, 0.0189543, -0.0328754, 0.0118932, -0.0441701, 0.0150352],
        [0.0012080, 0.0194879, 0.0265561, 0.0140442],
        6.798777,
    ),
    "or": (
        {"method": "or"},
        1e-7,
        [-0.0419686, 0.0114448, -0.0807817, 0.0187459, -0.0329292, 0.0118603, -0.0445323, 0.0148850],
        [0.0007655, 0.0191959, 0.0263658, 0.0140189],
        6.861275,
    ),
    "plain": (
        {"covariates": [], "method": "auto"},
        1e-7,
        [-0.0399513, 0.0120340, -0.0772398, 0.0199650, -0.0310183, 0.0124461, -0.0417004, 0.0159719],
        [-0.0045946, 0.0177552, 0.0305067, 0.0150336],
        7.791237,
    ),
    "dr": (
        {},
        5e-6,
        [-0.0417518, 0.0115028, -0.0803539, 0.0189576, -0.0328196, 0.0118982, -0.0441774, 0.0150382],
        [0.0009606, 0.0194002, 0.0267278, 0.0140657],
        6.841825,
    ),
    "not yet": (
        {"controls": "not_yet"},
        5e-6,
        [-0.0413516, 0.0114278, -0.0799926, 0.0184940, -0.0322640, 0.0119834, -0.0456646, 0.0146983],
        [0.0086607, 0.0168391, 0.0269327, 0.0139136],
        6.834285,
    ),
    "anticipation": (
        {"anticipation": 1},
        5e-6,
        [-0.0455285, 0.0166267, -0.0462823, 0.0182812, -0.0500102, 0.0171904, -0.0300971, 0.0175805],
        [-0.0052420, 0.0240213, 0.0267278, 0.0140657],
        None,
    ),
}


@pytest.mark.parametrize("name", PANELS)
def test_dids_averages_and_cells(counties, name):
    options, within, overall, cells, pretest = PANELS[name]
    fit = counties(**options)
    agree(averages(fit), overall, within, 1e-3 if within > 1e-7 else 1e-5)
    agree(figures(fit.cells().loc[[(2006, 2006), (2007, 2004)]]), cells, within, 1e-3 if within > 1e-7 else 1e-5)
    if pretest:
        assert (fit.pretest.statistic, fit.pretest.df) == (approx(pretest, rel=1e-3 if within > 1e-7 else 1e-6), 5)
    else:  # did would test the two cells that may feel the anticipation too
        assert fit.pretest.df == 3


def test_dids_universal_base_windows_and_band(counties):
    fit = counties(base="universal")
    event = fit.aggregate("event")
    agree(
        figures(event.loc[[-4, -3, -2]]), [0.0062963, 0.0245367, 0.0268605, 0.0180998, 0.0232440, 0.0144851], 5e-6, 1e-3
    )
    assert event.estimate[-1] == 0 and np.isnan(event.se[-1]) and fit.pretest.statistic == approx(6.841825, rel=1e-3)
    agree(
        figures(fit.aggregate(last=1, balanced=True).loc[[0, "overall"]]),
        [-0.0042028, 0.0150879, -0.0286030, 0.0139375],
        5e-6,
        1e-3,
    )
    agree(figures(fit.aggregate(last=2).tail(1)), [-0.0715040, 0.0166362], 5e-6, 1e-3)
    agree(figures(fit.aggregate("cohort").head(2)), [-0.0845759, 0.0245649, -0.0201666, 0.0174696], 5e-6, 1e-3)
    agree(figures(fit.aggregate("calendar").loc[[2006]]), [-0.0461757, 0.0212107], 5e-6, 1e-3)
    band = counties().aggregate(simultaneous=True).drop("overall")
    assert ((band.ci_high - band.estimate) / band.se).tolist() == approx([2.66] * 7, abs=0.01)


def test_dids_weights_and_clusters(counties):
    weighted = counties(weights="pop")
    expected = [-0.0181327, 0.0140500, -0.0302577, 0.0195058, -0.0258579, 0.0127737, -0.0096064, 0.0130693]
    agree(averages(weighted), expected, 5e-6, 1e-3)
    assert weighted.pretest.statistic == approx(15.383618, rel=1e-3)
    for weights, simple, cells, earlier, pretest in (
        (None, -0.0417518, [-0.0412939, 0.0282200, -0.0287814, 0.0153528], [-0.0232440, 0.0221317], 6.494360),
        ("pop", -0.0181327, [0.0087984, 0.0433720, -0.0474980, 0.0184255], [0.0048954, 0.0289087], 23.311689),
    ):
        fit = counties(weights=weights, cluster="state")
        found = figures(fit.cells().loc[[(2006, 2007), (2007, 2007)]], fit.aggregate().loc[[-1]])
        agree(found, cells + earlier, 5e-6, 1e-3)
        assert (fit.estimate, fit.pretest.statistic) == (approx(simple, abs=5e-6), approx(pretest, rel=1e-3))
        # The cohort of 2004 is one state. There did halves the error of 0.0221 that it gives with no clusters.
        assert fit.cells().se[2004, 2004] > 0.0221 and any(
            "2004 is seen in a single cluster" in note for note in fit.notes
        )
