"""Baseline tables as papers print them. Every table here is made up."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import padjax
from padjax import Aggregate, EstimationError, InputError
from padjax._baseline.choices import Choices, InUse
from padjax._baseline.reader import read_fields
from padjax._data.aggregate import understand

NEJM = """\
Table 1. Characteristics of the Patients at Baseline.*
Characteristic\tDrug B (N=250)\tPlacebo (N=248)
Age — yr\t61.2±9.8\t60.4±10.1
Male sex — no. (%)\t145 (58.0)\t139 (56.0)
Race or ethnic group — no. (%)†\t\t
  White\t175 (70.0)\t170 (68.5)
  Black\t50 (20.0)\t52 (21.0)
  Asian\t25 (10.0)\t26 (10.5)
Median body-mass index (IQR)‡\t27.1 (24.0–30.5)\t26.8 (23.9–30.1)
Diabetes — no./total no. (%)\t45/250 (18.0)\t40/246 (16.3)
* Plus–minus values are means ±SD. IQR denotes interquartile range.
† Race was reported by the patients.
"""
LANCET = """\
,Drug B (n=250),Placebo (n=248)
"Age, years",61·2 (9·8),60·4 (10·1)
Sex,,
Female,105 (42%),109 (44%)
Male,145 (58%),139 (56%)
Race,,
Asian,25 (10%),26 (10%)
Black,50 (20%),52 (21%)
White,175 (70%),170 (69%)
Other,0,0
"BMI, kg/m²",27·1 (24·0–30·5),26·8 (23·9–30·1)
Diabetes*,45 (18%),40 (16%)
Data are n (%), mean (SD), or median (IQR). *Type 1 or 2.
"""
JAMA = """\
Table 1. Baseline Characteristics,,
,No. (%),
Characteristic,Drug B (n = 250),Placebo (n = 248)
"Age, mean (SD), y",61.2 (9.8),60.4 (10.1)
Sex,,
Men,145 (58.0),139 (56.0)
Women,105 (42.0),109 (44.0)
Raceᵃ,n = 250,n = 248
Asian,25 (10.0),26 (10.5)
Black,50 (20.0),52 (21.0)
White,175 (70.0),170 (68.5)
"BMI, median (IQR)b",27.1 (24.0-30.5),26.8 (23.9-30.1)
Medical history,,
Hypertension,120 (48.0),118 (47.6)
Diabetes,45 (18.0),40 (16.1)
"Abbreviation: BMI, body mass index.",,
"""
BMJ = """\
Table 1 | Baseline characteristics. Values are numbers (percentages) unless stated otherwise

| Characteristics | Placebo (n=248) | **Drug B** (n=250) |
|:---|---:|---:|
| Mean (SD) age (years) | 60.4 (10.1) | 61.2 (9.8) |
| Women | 109 (44) | 105 (42) |
| Race: | | |
| &nbsp;&nbsp;White | 170 (69) | 175 (70) |
| &nbsp;&nbsp;Black | 52 (21) | 50 (20) |
| &nbsp;&nbsp;Asian | 26 (10) | 25 (10) |
| Median (IQR) body mass index | 26.8 (23.9 to 30.1) | 27.1 (24.0 to 30.5) |
| No (%) with asthma | 9 (4) | 10 (4) |
| History of diabetes | 40 (16) | 45 (18) |
"""
TABLEONE = """\
                     Stratified by arm
                      Drug B               Placebo              p      test    SMD
  n                     250                  248
  age (mean (SD))     61.20 (9.80)         60.40 (10.10)         0.370          0.080
  sex = M (%)           145 (58.0)           139 ( 56.0)         0.727          0.039
  race (%)                                                       0.940          0.031
     Asian               25 (10.0)            26 ( 10.5)
     Black               50 (20.0)            52 ( 21.0)
     White              175 (70.0)           170 ( 68.5)
  bmi (median [IQR])  27.10 [24.00, 30.50] 26.80 [23.90, 30.10]  0.412 nonnorm  0.061
  diabetes = No (%)     205 (82.0)           208 ( 83.9)        <0.001          0.050
"""
ALL_LEVELS = """\
"","level","Drug B","Placebo","p","test"
"n","","  250","  248","",""
"age (mean (SD))","","61.20 (9.80)","60.40 (10.10)"," 0.370",""
"sex (%)","F","  105 (42.0) ","  109 (44.0) "," 0.727",""
"","M","  145 (58.0) ","  139 (56.0) ","",""
"race (%)","Asian","   25 (10.0) ","   26 (10.5) "," 0.940",""
"","Black","   50 (20.0) ","   52 (21.0) ","",""
"","White","  175 (70.0) ","  170 (68.5) ","",""
"bmi (median [IQR])","","27.10 [24.00, 30.50]","26.80 [23.90, 30.10]"," 0.412","nonnorm"
"diabetes (%)","0","  205 (82.0) ","  208 (83.9) "," 0.660",""
"","1","   45 (18.0) ","   40 (16.1) ","",""
"""
GTSUMMARY = """\
**Characteristic**\t**N**\t**Drug B**, N = 250¹\t**Placebo**, N = 248¹\t**p-value**²
Age\t498\t\t\t0.4
    Mean (SD)\t\t61.2 (9.8)\t60.4 (10.1)\t
    Range\t\t35, 84\t33, 86\t
Gender\t498\t\t\t>0.9
    female\t\t105 (42%)\t109 (44%)\t
    male\t\t145 (58%)\t139 (56%)\t
Race\t498\t\t\t>0.9
    Asian\t\t25 (10%)\t26 (10%)\t
    Black\t\t50 (20%)\t52 (21%)\t
    White\t\t175 (70%)\t170 (69%)\t
BMI\t480\t27.1 (24.0, 30.5)\t26.8 (23.9, 30.1)\t0.4
    Unknown\t\t11\t7\t
Diabetes\t498\t45 (18%)\t40 (16%)\t0.7
¹ Median (Q1, Q3); n (%)
² Wilcoxon rank sum test; Pearson's Chi-squared test
"""
CONTINENTAL = """\
Variable;Drug B;Placebo;p
No. of patients;250;248;
Age (years);61,2 ± 9,8;60,4 ± 10,1;0,37
Sex, M;58,0% (145);56,0% (139);0,73
White race;175 (70,0 %);170 (68,5 %);0,80
Black race;50 (20,0 %);52 (21,0 %);0,87
Body mass index (BMI);27,1 [24,0–30,5];26,8 [23,9–30,1];0,41
Diabetes, %;18,0;16,1;0,66
"""
TYPED = """\
Characteristic,Drug B (N=250),Placebo (N=248)
Age, years, mean (SD),61.2 (9.8),60.4 (10.1)
Male, n (%),145 (58.0%),139 (56.0%)
Race, n (%),,
White,175 (70.0%),170 (68.5%)
Black,50 (20.0%),52 (21.0%)
Other,25 (10.0%),26 (10.5%)
BMI, median (IQR),27.1 (24.0, 30.5),26.8 (23.9, 30.1)
Diabetes, n (%),45 (18.0%),40 (16.1%)
"""
ALIGNED = """\
Table 1.  Baseline characteristics

Characteristic        Drug B (N=250)    Placebo (N=248)
-------------------------------------------------------
Age, years            61.2 (9.8)        60.4 (10.1)
Sex (male)            145 (58.0%)       139 (56.0%)
Race, as reported by the patient at the first visit, is below
Race
  White               175 (70.0%)       170 (68.5%)
  Black               50 (20.0%)        52 (21.0%)
  Asian               25 (10.0%)        26 (10.5%)
BMI                   27.1 [24–30]      26.8 [24–30]
Diabetes              45 (18.0%)        40 (16.1%)

Data are mean (SD), median [IQR] or n (%).  BMI is body-mass index.
"""
STYLES = {
    "aligned.txt": ALIGNED,
    "pasted.txt": NEJM.replace("\t", " "),
    "nejm.tsv": NEJM,
    "lancet.csv": LANCET,
    "jama.csv": JAMA,
    "bmj.md": BMJ,
    "tableone.txt": TABLEONE,
    "all_levels.csv": ALL_LEVELS,
    "gtsummary.txt": GTSUMMARY,
    "continental.csv": CONTINENTAL,
    "typed.csv": TYPED,
}
COVARIATES = ["age", "sex", "race", "bmi", "diabetes"]
ONE_ARM = "Characteristic\tDrug B (N=250)\n"


@pytest.fixture(scope="module")
def source():
    rng = np.random.default_rng(0)
    male = rng.integers(0, 2, 60)
    columns = {"age": rng.normal(60, 10, 60), "bmi": rng.normal(27, 4, 60), "sex": np.where(male, "Male", "Female")}
    columns |= {"race": rng.choice(["asian", "black", "white"], 60), "diabetes": rng.integers(0, 2, 60)}
    columns |= {"ecog": rng.integers(0, 3, 60), "y": rng.normal(size=60), "response": rng.integers(0, 2, 60)}
    return pd.DataFrame(columns | {"male": male, "SEX_MALE": male, "ECOG0": (columns["ecog"] == 0).astype(int)})


@pytest.fixture
def read(tmp_path, source):
    def run(text, covariates, name="table.tsv", outcome="y", data=source, notes=None, **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        table = Aggregate.read(tmp_path / name, **options)
        return understand(table, data, covariates, outcome, False, [] if notes is None else notes)

    return run


def check_drug_b(table):
    assert (table.n, table.means["age"], table.sds, table.medians) == (250, 61.2, {"age": 9.8}, {"bmi": 27.1})
    sex, race = table.means["sex"], table.means["race"]
    assert sex.get("Male", 1 - sex.get("Female", 0)) == pytest.approx(0.58)
    assert {"asian": 0.1} | race == pytest.approx({"asian": 0.1, "black": 0.2, "white": 0.7})
    assert table.means["diabetes"] == pytest.approx(0.18)
    assert set(table.means) == {"age", "sex", "race", "diabetes"} and table.outcome_mean is None


@pytest.mark.parametrize("name", STYLES)
def test_styles(read, name):
    check_drug_b(read(STYLES[name], COVARIATES, name, column="drug b"))
    for column in ("male", "SEX_MALE"):
        assert read(STYLES[name], [column], name, column="Drug B").means == {column: pytest.approx(0.58)}
    placebo = read(STYLES[name], ["age"], name, column="placebo")
    assert (placebo.n, placebo.means, placebo.sds) == (248, {"age": 60.4}, {"age": 10.1})
    with pytest.raises(InputError, match=r"2 columns of figures.*column= \(--column\).*Placebo"):
        read(STYLES[name], ["age"], name)


@pytest.mark.parametrize("text", [NEJM, GTSUMMARY], ids=["nejm", "gtsummary"])
def test_a_workbook(tmp_path, source, text):
    pd.DataFrame([dict(enumerate(line.split("\t"))) for line in text.splitlines()]).to_excel(
        tmp_path / "t.xlsx", header=False, index=False, startrow=1, startcol=1
    )
    check_drug_b(understand(Aggregate.read(tmp_path / "t.xlsx", column=1), source, COVARIATES, "y", False, []))


def test_the_notes_say_what_was_understood(read):
    notes = []
    read(NEJM, ["age", "sex", "bmi"], column="Drug B", notes=notes)
    assert notes == [
        "The table 'table.tsv' was read in its column 'Drug B (N=250)', with n = 250. Check these figures:",
        "'age': mean 61.2 and SD 9.8 from the row 'Age — yr', '61.2±9.8'.",
        "'sex': Male in 58.0% from the row 'Male sex — no. (%)', '145 (58.0)'; the other 42.0% are taken as 'Female'.",
        "'bmi': median 27.1 from the row 'Median body-mass index (IQR)‡', '27.1 (24.0–30.5)'.",
    ]


@pytest.mark.parametrize(
    ("lines", "options", "mean", "sd", "median"),
    [
        ("Age\t61.2 (9.8)", {}, 61.2, 9.8, None),
        ("<b>Age</b>&nbsp;\t61.2 (9.8)", {}, 61.2, 9.8, None),
        ("Age\t61.2 +/- 9.8 (35-84)", {}, 61.2, 9.8, None),
        ("Age\t61.2 (SD 9.8)†", {}, 61.2, 9.8, None),
        ("Age\t61 [54–68]", {}, None, None, 61),
        ("Age\t61 (IQR 54–68)", {}, None, None, 61),
        ("Age\t61 (54-68)", {"summary": "median"}, None, None, 61),
        ("Age\t61 (54-68)", {"summary": {"age": "mean"}}, 61, None, None),
        ("Age\t61·2", {"summary": "mean"}, 61.2, None, None),
        ("Age\t61.2 (9.8)", {"summary": "median"}, 61.2, 9.8, None),
        ("Age\t61.2 (9.8)", {"summary": {"age": "median"}}, None, None, 61.2),
        ("Age\t50 (20)", {"summary": "mean"}, 50, 20, None),
        ("Age, median (IQR)\t61 (14)", {}, None, None, 61),
        ("Age, median (IQR)\t61 (54,68)", {}, None, None, 61),
        ("Age, mean (SE)\t61.2 (0.6)", {}, 61.2, None, None),
        ("Mean age\t61.2 ± 0.6\nValues are mean ± SEM.", {}, 61.2, None, None),
        ("Mean age (range), yr\t61.2 (35–84)", {}, 61.2, None, None),
        ("Age, mean (SD)\t−1,061.5 (1,009.8)", {}, -1061.5, 1009.8, None),
        ("Age†\t61 (54–68)\nData are mean (range). †Median (IQR).", {}, None, None, 61),
        ("Age\t61 (54–68)\nBMI†\t27 (24–30)\nData are mean (range). †Median (IQR).", {}, 61, None, None),
        ("Age\n<65\t150 (60)\n≥65\t100 (40)\nMedian\t61\nRange\t35–84", {}, None, None, 61),
        ("Age, y\nn\t248\nMean\t61.2\nSD\t9.8\nBMI\t27 (4)\nMedian\t26", {}, 61.2, 9.8, None),
        ("Age\nMean (SD)\t61.2 (9.8)\nMedian [Min, Max]\t62 [35, 84]", {}, 61.2, 9.8, 62),
        ("Age\nMean (SD)\t61.2 (9.8)\nMedian (range)\t62 (35-84)", {"summary": "mean"}, 61.2, 9.8, None),
        ("Age\nMean (SD)\t61.2 (9.8)\nMedian (range)\t62 (35-84)", {"summary": "median"}, None, None, 62),
        ("Age at diagnosis\t55 (8)\nAge at baseline\t61 (9)\nAge ≥65 yr\t100 (40%)", {}, 61, 9, None),
        ("Age at diagnosis\t55 (8)", {"rows": {"age": "age at diagnosis"}}, 55, 8, None),
        ("Women\nAge\t63 (9)\nMen\nAge\t59 (8)", {"rows": {"age": "Men: Age"}}, 59, 8, None),
    ],
)
def test_measurements(read, lines, options, mean, sd, median):
    table = read(ONE_ARM + lines, ["age"], **options)
    assert (table.means.get("age"), table.sds.get("age"), table.medians.get("age")) == (mean, sd, median)


@pytest.mark.parametrize(
    ("lines", "name", "options", "expected"),
    [
        ("Diabetes\t45 (20.0)", "diabetes", {}, 0.2),
        ("Diabetes\t1 (<1%)", "diabetes", {}, 0.004),
        ("Diabetes\t45/225", "diabetes", {}, 0.2),
        ("Diabetes, % (n)\t18 (45)", "diabetes", {}, 0.18),
        ("Diabetes, n\t45", "diabetes", {}, 0.18),
        ("Diabetes\t45", "diabetes", {"summary": "percent"}, 0.45),
        ("Diabetes\t45", "diabetes", {"summary": "count"}, 0.18),
        ("diabetes (mean (SD))\t0.18 (0.38)", "diabetes", {}, 0.18),
        ("No diabetes\t205 (82)", "diabetes", {}, 0.18),
        ("Diabetes\nNo (%)\t205 (82)", "diabetes", {}, 0.18),
        ("Diabetes\nYes\t45 (18)\nNo\t180 (72)\nMissing\t25 (10)", "diabetes", {}, 0.2),
        ("Diabetes\nYes\t45 (20%)\nNo\t180 (80%)\nUnknown\t25", "diabetes", {}, 0.2),
        ("Type 2 diabetes\t45 (18)", "diabetes", {"rows": {"diabetes": "Type 2 diabetes"}}, 0.18),
        ("ECOG performance status\n0\t100 (40)\n1\t125 (50)\n2\t25 (10)", "ECOG0", {}, 0.4),
        ("ECOG PS, n (%)\n0\t100 (40)\n1\t125 (50)\n2\t25 (10)", "ecog", {}, {0: 0.4, 1: 0.5, 2: 0.1}),
        ("ECOG score\n0 (fully active)\t100 (40)\n≥1\t150 (60)", "ecog", {}, {0: 0.4}),
        ("Race\nWhite\t175 (70)\nDiabetes\t45 (18)", "race", {}, {"white": 0.7}),
        (
            "Race\nCaucasian\t175 (70)\nBlack\t75 (30)",
            "race",
            {"rows": {"race[white]": "Caucasian"}},
            {"white": 0.7, "black": 0.3},
        ),
    ],
)
def test_shares(read, lines, name, options, expected):
    assert read(ONE_ARM + lines, [name], **options).means == {name: pytest.approx(expected)}


@pytest.mark.parametrize(
    ("lines", "name", "message"),
    [
        ("Age\t61 (54–68)", "age", "a mean or a median.*--summary 'age=median'"),
        ("Age\t61.2", "age", "a mean or a median"),
        ("Age\t61 (14)\nData are median (IQR).", "age", "a mean or a median"),
        ("Age\t61 (54–68)\nData are mean (range) or median (IQR).", "age", "a mean or a median"),
        ("Age\t61 (54–68)\nPlus–minus values are means ±SD. The median follow-up was 3 years.", "age", "or a median"),
        ("Age\t50 (20)", "age", "a count or a mean"),
        ("Age, geometric mean (SD)\t61 (1.2)", "age", "geometric"),
        ("Age, median (IQR)\t61 (64–68)", "age", "outside its own interval"),
        ("Age\t61,200 (9,800)", "age", "--decimal"),
        ("Age\t61.2 yrs\nBMI\t27 (4)", "age", "not a figure"),
        ("Age, n (%)\n<65\t150 (60)\n≥65\t100 (40)", "age", "needs a mean or a median"),
        ("Age at diagnosis\t55 (8)", "age", "no row for.*--rows 'age=Age at diagnosis'"),
        ("Women\nAge\t63 (9)\nMen\nAge\t59 (8)", "age", "more than one row.*'age=Women: Age'"),
        ("Age, mean (SD)\t61 (0.6)\nAge, median\t65", "age", "within one SD"),
        ("Family history\nDiabetes\t45 (18)", "diabetes", "no row for"),
        ("Diabetes\t45", "diabetes", "a count or with a percentage"),
        ("Diabetes\t18 (45)", "diabetes", "a count or with a percentage"),
        ("Diabetes\t45 (9%)", "diabetes", "not a count with its percentage of 250"),
        ("Diabetes\t45/250 (28)", "diabetes", "that fraction is 18.0%"),
        ("Diabetes\t45/205", "diabetes", "a fraction or two counts"),
        ("Diabetes\t45/300 (15)", "diabetes", "at most 250"),
        ("Diabetes\t118%", "diabetes", "118% of 250"),
        ("Diabetes\nYes\t45 (18)\nNo\t105 (42)", "diabetes", "sum to 60.0%"),
        ("Race\nCaucasian\t175 (70)\nBlack\t75 (30)", "race", r"'Caucasian', where the source has.*race\[LEVEL\]"),
        ("Race\t2.1 (0.4)", "race", "Say which is which"),
    ],
)
def test_nothing_is_guessed(read, lines, name, message):
    with pytest.raises(InputError, match=message):
        read(ONE_ARM + lines, [name])


def test_a_level_that_the_source_lacks(read):
    with pytest.raises(EstimationError, match="'race = Other', which never occurs"):
        read(ONE_ARM + "Race\nWhite\t170 (68)\nBlack\t50 (20)\nAsian\t25 (10)\nOther\t5 (2)", ["race"])


def test_codes_are_not_guessed(read, source):
    for codes, expected in ((source.male, 0.58), (2 - source.male, {1: 0.58})):
        coded = source.assign(sex=codes)
        for text, name in ((NEJM, "t.tsv"), (LANCET, "t.csv")):
            with pytest.raises(InputError, match="Say which is which"):
                read(text, ["sex"], name, data=coded, column=1)
            table = read(text, ["sex"], name, data=coded, column=1, rows={"sex[1]": "Male"})
            assert table.means["sex"] == pytest.approx(expected)


def test_units_must_agree(read, source):
    data = source.assign(weight_kg=source.bmi * 3, weight=source.bmi * 3)
    both = ONE_ARM + "Weight, lb\t176.4 (22.0)\nWeight (kg)\t80.0 (10.0)"
    assert read(both, ["weight_kg"], data=data).means == {"weight_kg": 80}
    with pytest.raises(InputError, match="more than one row"):
        read(both, ["weight"], data=data)
    with pytest.raises(InputError, match="in the same units"):
        read(ONE_ARM + "Weight, lb\t176.4 (22.0)", ["weight_kg"], data=data)
    with pytest.raises(InputError, match="fits both 'weight' and 'weight_kg'"):
        read(ONE_ARM + "Weight\t80.0 (10.0)", ["weight", "weight_kg"], data=data)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Age\t61.2 (9.8)", {"n": 250}, 250),
        ("N\t1,250\nAge\t61.2 (9.8)", {}, 1250),
        ("Table 1. Patients (N = 250)\nCharacteristic\tValue\nAge\t61.2 (9.8)", {}, 250),
        ("\tDrug B\n\t(N = 1 250)\nAge\t61.2 (9.8)", {}, 1250),
        ("\t0\t1\tp\nn\t248\t250\t\nAge\t60.4 (10.1)\t61.2 (9.8)\t0.37", {"column": "1"}, 250),
        ("Age\t61.2 (9.8)", {}, r"number of people.*n= \(--n\)"),
        ("\tDrug B\nAge\nn\t240\nMean (SD)\t61.2 (9.8)", {}, "number of people"),
        (ONE_ARM + "n\t240\nAge\t61.2 (9.8)", {}, "both 240 and 250"),
        ("A (N=248)\tB (N=250)\nAge\t60.4 (10.1)\t61.2 (9.8)", {"column": "B"}, "under no heading"),
        ("\tA (N=248)\tB (N=250)\tp\nAge\tat entry\t60.4 (10.1)\t61.2 (9.8)", {"column": "B"}, "under 'p'"),
        ("A (N=248)\tB (N=250)\tCharacteristic\n60.4 (10.1)\t61.2 (9.8)\tAge", {}, "figures in its first column"),
        ("\tn\t%\nN\t250\t100\nMale\t145\t58", {}, "in one column"),
        ("\tReference\tTest\nn\t250\t248\nAge\t61 (9)\t60 (9)", {}, "2 columns of figures"),
        (ONE_ARM + "BMI\t27 (4)\nExtension\tDrug B (N=90)\nAge\t63 (9)", {}, "a second header"),
        ("                  Overall\n  n                 250\n  age (mean (SD)) 61.20 (9.80)\n", {}, 250),
        ("variable,statistic,value\nN,n,250\nAGE,mean,61.2\nAGE,sd,9.8\n", {}, 250),
        (NEJM, {"column": "Drug C"}, "no column 'Drug C'"),
        (NEJM.replace("Placebo", "Drug A"), {"column": "drug"}, "fits 2 columns"),
        (NEJM, {"column": 1, "rows": {"agee": "Age"}}, "not in use. Did you mean 'age'"),
        (NEJM, {"column": 1, "rows": {"age": "Height"}}, "no such row"),
        (NEJM, {"column": 1, "summary": "mode"}, "must be one of"),
        (NEJM, {"column": 1, "summary": {"age": "median"}}, "which its row does not give"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", str(value))[:25],
)
def test_sizes_columns_and_options(read, text, options, expected):
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(text, ["age"], **options)
    else:
        assert read(text, ["age"], **options) == Aggregate(n=expected, means={"age": 61.2}, sds={"age": 9.8})


def test_published_results(read, source):
    text, notes = ONE_ARM + "Age\t61.2 (9.8)\nY, points\t1.4 (2.5)\nResponse — no. (%)\t100 (40)\n", []
    assert read(text, ["age"], notes=notes).outcome_mean is None
    assert "may be the value at baseline" in notes[-1]
    for table in (read(text, ["age"], rows={"y": "Y"}), read(text.replace("Y, points", "y (mean (SD))"), ["age"])):
        assert (table.outcome_mean, table.outcome_sd, list(table.means)) == (1.4, 2.5, ["age"])
    assert read(text, ["age"], outcome="response").outcome_mean == 0.4
    assert read(text, ["age"], outcome="response", outcome_mean=0.3).outcome_mean == 0.3
    assert read(text, ["age"], outcome="response", effect=0.7, effect_se=0.1).effect == 0.7
    assert read(text, ["age"], outcome="response", outcomes=source).outcomes is source


def test_a_figure_given_after_reading_prevails(tmp_path, source):
    (tmp_path / "t.tsv").write_text(NEJM, encoding="utf-8")
    table = dataclasses.replace(Aggregate.read(tmp_path / "t.tsv", column=1), means={"age": 62.0})
    assert understand(table, source, ["age", "male"], "y", False, []).means == {"age": 62.0, "male": 0.58}


@pytest.mark.parametrize(
    "text",
    [
        "id,age,sex\nA1,61,M\nA2,54,F\n",
        "smoker,age,sex\nN,61,M\nY,54,F\nY,58,F\n",
        "Extract (N=2)\nid,age,sex,pressure,stay\nA1,61,M,120/80,5 (2)\nA2,54,F,135/85,3 (1)\n",
        "name,age,sex,score\nAge,61,M,7 ± 2\nSex,54,F,6 ± 1\n",
        "id,years,sex\nA1,61,M\nA2,54,F\n",
    ],
)
def test_rows_are_never_a_table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert read_fields(tmp_path / "t.csv", {}, Choices(), {}, InUse("y", ["age", "sex"])) is None
    with pytest.raises(InputError):
        Aggregate.read(tmp_path / "t.csv")


@pytest.mark.parametrize("name", STYLES)
def test_a_table_is_never_rows(tmp_path, name):
    (tmp_path / name).write_text(STYLES[name], encoding="utf-8")
    for covariates in (["Sex"], ["Race"], ["BMI"], ["Diabetes"], COVARIATES):
        assert read_fields(tmp_path / name, {}, Choices(column=1), {}, InUse("y", covariates)) is not None


def test_transport_reads_a_printed_table(tmp_path, people):
    (tmp_path / "t.tsv").write_text(ONE_ARM + "Age, y\t47.2 (9.1)\nRegion\nNorth\t75 (30)\nSouth\t125 (50)\n")
    plain = Aggregate(n=250, means={"age": 47.2, "region": {"north": 0.3, "south": 0.5}}, sds={"age": 9.1})
    fit, expected = (
        padjax.transport(people, table, "y", ["age", "region"], inference="sandwich")
        for table in (Aggregate.read(tmp_path / "t.tsv"), plain)
    )
    assert (fit.estimate, fit.se) == (expected.estimate, expected.se)
    assert any("mean 47.2 and SD 9.1 from the row 'Age, y'" in note for note in fit.notes)
