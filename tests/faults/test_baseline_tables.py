"""Baseline tables that could give a wrong share, or an error with the wrong cause. Every table here is made up."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import shell_fixture  # noqa: F401
from pytest import approx

import padjax
from padjax import Aggregate, EstimationError, InputError, Survival
from padjax._analysis.planning.published import Published
from padjax._data.aggregate import understand

ONE = "Characteristic|Drug B (N=200);Age|61.2 (9.8);"
TWO = "Characteristic|Drug B (N=100)|Placebo (N=100);Age|61.2 (9.8)|60.4 (9.1);"
THREE = "Characteristic|Drug B (N=100)|Drug C (N=100)|Placebo (N=100);"
TOTAL = "Characteristic|Drug B (N=100)|Placebo (N=100)|Total (N=200);"
LEVELS = {
    "sex": ["Female", "Male"],
    "ecog": [0, 1, 2],
    "karnofsky": [70, 80, 90, 100],
    "stage": ["I", "II", "III"],
    "race": ["Asian", "Black", "White"],
    "her2": ["Negative", "Positive"],
    "kras": ["Mutant", "Untested", "Wild"],
    "surgery": ["None", "Partial", "Radical"],
    "region": ["north", "northeast", "south"],
}


def cases(names, *rows):
    return pytest.mark.parametrize(names.split(), rows, ids=[re.sub(r"\W+", " ", str(row[:2]))[-70:] for row in rows])


@pytest.fixture
def mean_of(tmp_path):
    """A covariate's figure in a table written with ; between lines and | between cells. Most columns are 0/1."""

    def run(text, name, notes=None, levels=None, outcome=None, column=1, **options):
        path = tmp_path / "table.tsv"
        path.write_text(text.replace("|", "\t").replace(";", "\n"), encoding="utf-8")
        source = pd.DataFrame({name: levels or LEVELS.get(name, [0, 1])})
        table, covariates = Aggregate.read(path, column=column, **options), [] if outcome else [name]
        table = understand(table, source, covariates, outcome, False, [] if notes is None else notes)
        return table.outcome_mean if outcome else table.means[name]

    return run


@cases(
    "text printed",
    (TWO + "Smoker|30 (55%)|25 (45%)", "55.0%"),
    (TWO + "Smoker, n (%)|30 (54.5)|25 (45.5)", "54.5%"),
    (TWO + "Smoker|30 (25%)|90 (75%)", "25.0%"),
    (TWO + "Smoker|30 (86%)|5 (14%)", "86.0%"),
    (TWO + "Smoker|30 (100%)|0", "100.0%"),
    (TWO + "Smoker|55% (30)|45% (25)", "55.0%"),
    (TWO + "Smoker, % (n)|54,5 (30)|45,5 (25)", "54.5%"),
    (TWO + "Smoker|30/55 (55%)|25/55 (45%)", "54.5%"),
    (TWO + "Smoker|54.5 (30)|45.5 (25)", "54.5%"),
    (TWO + "Smoker|30/120|90/120", "25.0%"),
    (TWO + "Male|60 (60%)|52 (52%);Smoker|30 (55%)|25 (45%)", "55.0%"),
    (TWO + "History;Smoker|30 (55%)|25 (45%);Diabetes|27 (45%)|33 (55%)", "55.0%"),
    (THREE + "Smoker|30 (40%)|25 (33%)|20 (27%)", "40.0%"),
    (TOTAL + "Smoker|30 (55%)|25 (45%)|55 (100%)", "55.0%"),
    (TOTAL + "Smoker|30 (55%)|25 (45%)|55 (27.5%)", "55.0%"),
    (TOTAL + "Smoker|30/55 (55%)|25/55 (45%)|55/200 (28%)", "54.5%"),
    ("|Drug B (N=100)|All (N=200);Smoker|30 (55%)|55", "55.0%"),
    ("|Drug B (N=100)||Placebo (N=100)|;|n|%|n|%;Smoker|30|54.5|25|45.5", "54.5%"),
)
def test_row_percentages_are_refused_with_both_readings(mean_of, text, printed):
    with pytest.raises(InputError, match=rf"row percentage.*30 of 100, or 30.0%.*smoker=count.*{printed}.*=percent"):
        mean_of(text, "smoker")
    assert mean_of(text, "smoker", summary={"smoker": "count"}) == approx(0.3)


def test_row_percentages_in_other_forms(mean_of):
    text = TWO + "Smoker|30 (55%)|25 (45%)"
    assert mean_of(text, "smoker", summary={"smoker": "percent"}) == 0.55
    for words in ("Data are n (row %).", "Percentages are calculated by row.", "Row percentages are shown"):
        assert mean_of(f"{text};{words}", "smoker") == 0.3
    assert mean_of("|Drug B (N=100);Smoker, n (row %)|30 (55%)", "smoker", rows={"smoker": "Smoker, n (row %)"}) == 0.3
    with pytest.raises(InputError, match="120 of 200, or 60.0%"):
        mean_of(TOTAL + "Smoker|70 (58%)|50 (42%)|120 (100%)", "smoker", column="Total")
    levels = "Sex;Male|30 (55%)|25 (45%);Female|70 (48%)|75 (52%)"
    for table in (TWO + levels, re.sub(r"\|[^|;]*(?=;|$)", "", TWO + levels)):  # with both arms, and with one
        for name in ("sex", "male", "female"):
            with pytest.raises(InputError, match="row percentage"):
                mean_of(table, name)
    for lines in ("Smoker|55%|45%;Diabetes|30%|70%", "Smoker|55%|45%;Values are row percentages."):
        with pytest.raises(InputError, match="row percentage.*needs a count"):
            mean_of(TWO + lines, "smoker")


@cases(
    "text name expected",
    (TWO + "Smoker|55 (55%)|45 (45%)", "smoker", 0.55),
    (TWO + "Smoker|30 (33%)|25 (28%)", "smoker", 0.33),
    (TWO + "Smoker|30/90 (33%)|25/90 (28%)", "smoker", 1 / 3),
    (TWO + "Smoker|50/100 (50%)|50/100 (50%)", "smoker", 0.5),
    (TWO + "Smoker|44 (55%)|36 (45%);Unknown|20|20", "smoker", 0.55),
    (TWO + "Sex;Male|44 (55%)|36 (45%);Female|36 (45%)|44 (55%)", "male", 0.55),
    (TWO + "Sex;Male|55%|45%;Female|45%|55%", "male", 0.55),
    (TWO + "Male|55%|45%;Diabetes|30%|28%", "male", 0.55),
    (TOTAL + "Smoker|98 (100%)|97 (100%)|195 (100%)", "smoker", 1.0),
    ("|N|Drug B (N=100);Smoker|90|30 (33%)", "smoker", 0.33),
)
def test_column_percentages_keep_their_meaning(mean_of, text, name, expected):
    assert mean_of(text, name) == approx(expected)


@pytest.mark.parametrize(
    "lines",
    [
        "Sex;Male|100 (50.0%);Missing|40 (20.0%)",
        "Sex (%);Male|100 (50.0);Missing|40",
        "Sex;Male|100 (50.0%);Missing|20%",
        "Sex;Male|100 (62.5%);Missing|40 (20.0%)",
        "Sex;Male|100 (62.5%);Unknown|40",
        "Sex;Male|100/200 (50.0%);Missing|40/200 (20.0%)",
        "Sex;Male|100/160 (62.5%);Missing|40",
        "Sex;Male|50.0% (100);Missing|20.0% (40)",
        "Sex, n;Male|100;Missing|40",
        "Sex;n|160;Male|100 (50.0%);Female|60 (30.0%)",
        "Sex;n|160;Male|100 (62.5%);Female|60 (37.5%)",
        "Sex;n|160;Male|100 (50.0%);Missing|40 (20.0%)",
        "Sex;Male|100 (50.0%);Missing|n = 40",
        "Sex;Male|100 (50.0%);<NA>|40 (20.0%)",
        "Sex;N-Miss|40;Male|100 (50.0%)",
        "Sex;Male|100 (50.0%);Unknown|25 (12.5%);Not reported|15 (7.5%)",
        "Sex;Male|100 (50.0%);Female|60 (30.0%);Missing|40",
        "Sex;Male|50.0%;Female|30.0%;Missing|20.0%",
        "Sex;Male|62.5%;Female|37.5%;Missing|20.0%",
        "Sex;Female|60 (30.0%);Missing|40 (20.0%)",
        "Sex;Male|100 (50.0%);Prefer not to say|40 (20.0%)",
        "Sex;Male|100 (50.0%);Not specified|40 (20.0%)",
        "Male sex|100 (50.0%);Missing|40 (20.0%);Diabetes|30 (15.0%);Missing|10 (5.0%)",
        "Male sex|100 (50.0%);Missing data, n (%)|40 (20.0%)",
        "Male sex|100 (50.0%);Sex not recorded|40 (20.0%)",
        "Male sex|100 (50.0%) [40 missing]",
        "Male|100 (50.0%);Female|60 (30.0%);Missing|40 (20.0%)",
        "Male|100 (50.0%);Diabetes|30 (15.0%);Missing gender|40 (20.0%)",
        "Race;White|150 (75%);Black|50 (25%);Male sex|100 (50.0%);Missing|40 (20.0%)",
        "Male|100 (50.0%);Diabetes|30 (15.0%);Missing data;Diabetes|10 (5.0%);Sex|40 (20.0%)",
    ],
)
def test_the_missing_leave_the_denominator(mean_of, lines):
    assert mean_of(ONE + lines, "male") == approx(0.625)


@cases(
    "lines name expected",
    ("Sex;Male|100 (50%);Missing|40 (20%)", "sex", {"Male": 0.625}),
    ("Sex;Male|128 (80%);Missing|40 (20%)", "male", 0.8),
    ("Race;White|100 (50%);Black|40 (20%);Missing|40 (20%)", "race", {"White": 0.625, "Black": 0.25}),
    ("Race;White|100 (50%);Missing|40 (20%);Black|40 (20%)", "race", {"White": 0.625, "Black": 0.25}),
    ("ECOG;0|100 (50%);≥1|40 (20%);Missing|40 (20%)", "ecog", {0: 0.625}),
    ("Diabetes;Yes|40 (20%);Missing|40 (20%)", "diabetes", 0.25),
    ("No diabetes|120 (60%);Missing|40 (20%)", "diabetes", 0.25),
    ("Smoker|40 (20%);Smoking status unknown|40 (20%)", "smoker", 0.25),
    ("Current smoker|40 (20%);Former smoker|120 (60%);Unknown|40 (20%)", "current_smoker", 0.25),
    ("HER2;Positive|50 (33.3%);Negative|75 (50.0%);Unknown|25 (16.7%)", "her2", {"Positive": 0.4, "Negative": 0.6}),
    # The missing are another variable's, or nobody.
    ("Male|100 (50%);Diabetes|30 (15%);Missing|40 (20%)", "male", 0.5),
    ("Sex;Male|100 (50%);Diabetes|30 (15%);Missing|40 (20%)", "male", 0.5),
    ("Smoker|100 (50%);Diabetes|30 (15%);Missing|40 (20%)", "smoker", 0.5),
    ("Smoker|100 (50%);BMI|27.1 (4.2);Missing|40 (20%)", "smoker", 0.5),
    ("Smoker|100 (50%);Race;White|160 (80%);Missing|40 (20%)", "smoker", 0.5),
    ("Smoker|100 (50%);Missing age|40 (20%)", "smoker", 0.5),
    ("Smoker|100 (50%);Na, mmol/L|140 (3)", "smoker", 0.5),
    ("Missing|40 (20%);Smoker|100 (50%)", "smoker", 0.5),
    ("Sex;Missing|40 (20%);Male|100 (50%);Smoker|100 (50%)", "smoker", 0.5),
    ("History;Smoker|100 (50%);Diabetes|32 (20%);Unknown|40", "smoker", 0.5),
    ("Sex;Male|100 (50%);Female|100 (50%);Missing (imputed)|40 (20%)", "male", 0.5),
    ("Sex;Male|80 (40%);N/A|40;Smoker|120 (60%)", "smoker", 0.6),
    ("History;Diabetes|105 (52%);Missing|40 (20%);Smoker|54 (27%);Missing|20 (10%)", "smoker", 0.3),
    ("Race;Missing|40 (20%);White|120 (75%);Black|40 (25%);Smoker|100 (50%)", "smoker", 0.5),
    ("Male|100 (50%);Female|96 (48%);Non-binary|4 (2%)", "male", 0.5),
    ("Sex;Male|100 (50%);Missing|0", "male", 0.5),
    ("KRAS;Mutant|60 (30%);Wild|100 (50%);Untested|40 (20%)", "kras", {"Mutant": 0.3, "Wild": 0.5, "Untested": 0.2}),
)
def test_each_missing_row_belongs_to_one_variable(mean_of, lines, name, expected):
    assert mean_of(ONE + lines, name) == approx(expected, abs=5e-4)


@cases(
    "lines name",
    ("History;Smoker|100 (50%);Diabetes|30 (15%);Missing|40 (20%)", "smoker"),
    ("White|100 (50%);Black|60 (30%);Missing|40 (20%)", "white"),
    ("Smoker|100 (50%);Missing tobacco data|40 (20%)", "smoker"),
    ("Sex;Male|50%;Missing|20%", "male"),
    ("PCI;Yes|100 (50%);Indeterminate|40 (20%)", "pci"),
    ("KRAS;Mutant|100 (50%);Wild|60 (30%);Not done|40 (20%)", "kras"),
    ("Surgery;Partial|100 (50%);Radical|60 (30%);Not done|40 (20%)", "surgery"),
    ("Region;North|100 (50%);South|60 (30%);NE|40 (20%)", "region"),
)
def test_rows_that_may_be_missing_are_refused_with_both_readings(mean_of, lines, name):
    with pytest.raises(InputError, match=r"(62\.5%.*50\.0%|37\.5%.*30\.0%)"):
        mean_of(ONE + lines, name)


def test_a_denominator_that_no_row_explains_is_noted(mean_of):
    notes = []
    assert mean_of(ONE + "Smoker|30 (20%)", "smoker", notes) == 0.2
    assert "not of all 200 people" in notes[-1]
    assert mean_of(ONE + "Smoker*|30 (15%);*Missing for 40 patients.", "smoker", notes) == 0.15
    assert "mentions missing values" in notes[-1]


def test_a_doubt_about_the_missing_can_be_settled(mean_of):
    text, notes = ONE + "History;Smoker|100 (50%);Diabetes|30 (15%);Missing|40 (20%)", []
    assert mean_of(text, "smoker", summary={"smoker": "percent"}) == 0.5
    assert mean_of(text, "smoker", notes, summary={"smoker": "count"}) == 0.625
    assert "leave out the 20.0% with no known value" in notes[-1]
    with pytest.raises(InputError, match="100.0%.*50.0%"):
        mean_of(ONE + "PCI;Done|100 (50%);Not done|100 (50%)", "pci", rows={"pci": "Done"})
    for lines in ("Response|100 (50%)", "Response;No|60 (30%);Yes|100 (50%)"):
        with pytest.raises(InputError, match="Not evaluable.*outcome_mean"):
            mean_of(f"{ONE}{lines};Not evaluable|40 (20%)", "response", outcome="response")
    with pytest.raises(EstimationError, match="Indeterminate colitis', which never occurs"):
        mean_of(ONE + "IBD;CD|100 (50%);UC|60 (30%);Indeterminate colitis|40 (20%)", "ibd", levels=["CD", "UC"])
    with pytest.raises(InputError, match="sum to 80.0%"):
        mean_of(ONE + "Sex;Male|100 (50%);Female|60 (30%)", "male")
    with pytest.raises(InputError, match="does not fit the 160 of 200"):
        mean_of(ONE + "Male|180 (90%);Missing|40 (20%)", "male")
    with pytest.raises(InputError, match="'<5', which is not a count"):
        mean_of(ONE + "Male|100 (50%);Missing|<5", "male")


@pytest.mark.parametrize(
    "label",
    [
        *("N/A", "n/a", "N.A.", "NA", "ND", "NE", "Not done", "Not evaluable", "Non-evaluable", "Unevaluable"),
        *("Not assessed", "Not tested", "Not applicable", "Not determined", "Unavailable", "Indeterminate", "No data"),
        *("Data not available", "Could not be evaluated", "Not done/unknown", "HER2 status unknown", "Not done†"),
    ],
)
def test_other_words_for_missing(mean_of, label):
    found = mean_of(f"{ONE}HER2;Positive|40 (20%);Negative|120 (60%);{label}|40 (20%)", "her2")
    assert found == approx({"Positive": 0.25, "Negative": 0.75})


@cases(
    "label name",
    ("Female sex", "male"),
    ("Women, n (%)", "SEX_MALE"),
    ("Sex (F)", "male"),
    ("Men", "female"),
    ("Women", "is_male"),
    ("Women", "SEXM"),
    ("No diabetes", "diabetes"),
    ("Without diabetes", "diabetes"),
    ("Diabetes absent", "diabetes"),
    ("No history of diabetes", "diabetes"),
    ("Non-smoker", "smoker"),
    ("Non-white", "white"),
)
def test_a_row_that_states_the_complement(mean_of, label, name):
    assert mean_of(f"{ONE}{label}|80 (40%)", name, rows={name: label}) == approx(0.6)


def test_the_complement_under_a_heading(mean_of):
    assert mean_of(ONE + "Female;Yes|80 (40%);No|120 (60%)", "male", rows={"male": "Female"}) == approx(0.6)
    assert mean_of(ONE + "Diabetes;No|80 (40%)", "diabetes", rows={"diabetes": "Diabetes: No"}) == approx(0.6)
    assert mean_of(ONE + "No history of;Diabetes|80 (40%)", "diabetes") == approx(0.6)
    assert mean_of(ONE + "Diabetes;No (%)|80 (40)", "diabetes", rows={"diabetes": "No (%)"}) == approx(0.6)
    with pytest.raises(InputError, match="the other sex"):
        mean_of(ONE + "Female sex|80 (40%)", "sex", rows={"sex[Male]": "Female sex"})
    three = ONE + "Sex;Female|80 (40%);Male|110 (55%);Other|10 (5%)"
    assert mean_of(three, "male", rows={"male": "Female"}) == approx(0.55)
    words = mean_of(ONE + "Female sex|80 (40%)", "male", levels=["no", "yes"], rows={"male": "Female sex"})
    assert words == approx(0.6)


@cases(
    "label name",
    ("Never smoked", "smoker"),
    ("Nonsmokers", "smoker"),
    ("Non-diabetic", "diabetes"),
    ("No diabetes", "dm"),
    ("Diabetes", "no_diabetes"),
    ("Smoker", "nonsmoker"),
    ("Girls", "male"),
    ("Seronegative", "seropositive"),
    ("Diabetes: 0", "diabetes"),
    ("Unmarried", "married"),
    ("Diabetes (-)", "diabetes"),
    ("Diabetes [−], n (%)", "diabetes"),
    ("Previously untreated", "prior_therapy"),
    ("HER2-negative", "her2_positive"),
    ("ER− (%)", "er"),
    ("Treatment-naive", "prior_therapy"),
    ("Premenopausal", "postmenopausal"),
    ("Age <65 yr", "age_over_65"),
    ("ECOG ≥1", "ECOG0"),
    ("Wild type", "kras_mutant"),
    ("Rural", "urban"),
)
def test_a_row_that_may_state_the_complement(mean_of, label, name):
    text = f"{ONE}{label}|80 (40%)"
    with pytest.raises(InputError, match=rf"opposite.*60.0%.*{name}\[0\].*40.0%.*{name}\[1\]"):
        mean_of(text, name, rows={name: label})
    assert [mean_of(text, name, rows={f"{name}[{level}]": label}) for level in "01"] == approx([0.6, 0.4])


@cases(
    "label name",
    ("Female sex", "sex"),
    ("Never smoked", "nonsmoker"),
    ("No prior therapy", "naive"),
    ("No high school degree", "nodegree"),
    ("Non-Hispanic White", "white"),
    ("Non-small-cell lung cancer", "nsclc"),
    ("Triple-negative", "tnbc"),
    ("Diabetes without complications", "diabetes"),
    ("Non-insulin-dependent diabetes", "diabetes"),
    ("No (%) with diabetes", "dm"),
    ("No. of smokers", "smoker"),
    ("Smoking (yes/no)", "smoker"),
    ("Age ≥65 yr", "age65"),
    ("Node-positive", "nodes"),
    ("Insulin use", "insulin"),
)
def test_a_row_that_agrees_with_its_column(mean_of, label, name):
    assert mean_of(f"{ONE}{label}|80 (40%)", name, levels=[0, 1], rows={name: label}) == approx(0.4)


@cases(
    "lines name proposed",
    ("ECOG;0 or 1|180 (90%);≥2|20 (10%)", "ecog", {"ecog[2]": "≥2"}),
    ("ECOG;0–1|180 (90%);2 or more|20 (10%)", "ecog", {"ecog[2]": "2 or more"}),
    ("ECOG;>0|180 (90%);<1|20 (10%)", "ecog", {"ecog[0]": "<1"}),
    ("ECOG 0 or 1|180 (90%);ECOG ≥2|20 (10%)", "ecog", {"ecog[2]": "ECOG ≥2"}),
    ("Stage;I/II|180 (90%);III or IV|20 (10%)", "stage", {"stage[III]": "III or IV"}),
    ("Region;North|180 (90%);Southern|20 (10%)", "region", {"region[south]": "Southern"}),
    ("Karnofsky;≤80|180 (90%);90-100|20 (10%)", "karnofsky", {}),
    ("Race;Caucasian|180 (90%);Black|20 (10%)", "race", {}),
    ("Race;Caucasian|180 (90%);African|20 (10%)", "race", {}),
)
def test_only_pairs_that_the_labels_support_are_proposed(mean_of, lines, name, proposed):
    with pytest.raises(InputError) as error:
        mean_of(ONE + lines, name)
    pairs = re.findall(r"rows=\{'(.+?)': '(.+?)'\}", str(error.value).partition("To pool")[0])
    assert {key: label for key, label in pairs if label != "LABEL"} == proposed
    if proposed:
        assert approx(0.1) in mean_of(ONE + lines, name, rows=proposed).values()


def test_codes_and_opposites_get_no_wrong_proposal(mean_of):
    with pytest.raises(InputError, match=r"sex\[LEVEL\]"):
        mean_of(ONE + "Sex;Female|80 (40%);Male|120 (60%)", "sex", levels=[1, 2])
    with pytest.raises(InputError, match=r"'married\[0\]=Unmarried'"):
        mean_of(ONE + "Unmarried|80 (40%)", "married")
    with pytest.raises(EstimationError, match="'ecog = ≥3', which never occurs"):
        mean_of(ONE + "ECOG;0-1|160 (80%);2|20 (10%);≥3|20 (10%)", "ecog")


def trial(arms="A", days_per_unit=1.0, follow_up=900, rate=1.0, seed=0):
    rng = np.random.default_rng(seed)
    days = rng.exponential(400 / rate, 120)
    columns = {"time": np.minimum(days, follow_up) / days_per_unit, "event": days < follow_up}
    return pd.DataFrame(columns | {"age": rng.normal(60, 8, 120), "arm": np.resize(list(arms), 120)})


def compare(source, published, **options):
    table = Aggregate(n=120, means={"age": 61}, outcomes=published)
    outcome = Survival("time", "event")
    return padjax.transport(source, table, outcome, ["age"], scale="hazard_ratio", inference="none", **options)


@cases(
    "source published is_noted",
    ({}, {"days_per_unit": 30.4}, True),
    ({"days_per_unit": 365.25}, {"days_per_unit": 30.4}, True),
    ({"days_per_unit": 7}, {"days_per_unit": 30.4}, True),
    ({}, {}, False),
    ({}, {"follow_up": 180}, False),
    ({"follow_up": 400}, {"rate": 0.25}, False),
)
def test_times_in_other_units_are_noted(source, published, is_noted):
    notes = compare(trial(**source), trial(**published, seed=1)).notes
    assert any("may be in different units" in note for note in notes) == is_noted


@cases(
    "arms message",
    ("BCD", "which is 3 arms. Keep only the rows of the shared control, 'C'"),
    ("BD", "none is the source's control, 'C'"),
    ("B", "an anchored comparison needs two arms"),
)
def test_published_arms_that_cannot_be_compared(arms, message):
    with pytest.raises(InputError, match=f"In the published outcomes.*{message}"):
        compare(trial("AC"), trial(arms), treatment="arm", treated="A", control="C")


def test_three_arms_ask_only_for_the_one_not_given():
    with pytest.raises(InputError, match=r"Add control= \(--control\)\.$"):
        compare(trial("ACD"), trial("BC"), treatment="arm", treated="A")


def test_a_published_figure_pickles():
    assert pickle.loads(pickle.dumps(Published(0.4, 0.1))) == Published(0.4, 0.1)


@cases(
    "name content message",
    ("t.csv", "", "'t.csv' is empty"),
    ("t.md", "", "'t.md' is empty"),
    ("t.json", "\n", "'t.json' is empty"),
    ("t.csv", ",,\n\n", "only blank"),
    ("t.csv", None, "does not exist"),
    ("t.csv", "%PDF-1.7", "a PDF document"),
    ("t.xlsx", "Age,61 (9)", "not an Excel workbook"),
    ("t.csv", "Characteristic,Drug B\nAge,sixty\n", "is not a baseline table"),
    ("t.csv", "age\n50\n60\n", "--column applies only with a baseline table"),
)
def test_a_faulty_file_is_blamed_before_a_flag(shell, name, content, message):
    trial().to_csv("trial.csv", index=False)
    if content is not None:
        Path(name).write_text(content)
    shell.transport("trial.csv", name, outcome="time", covariates="age", column="Drug B").refused(message)
