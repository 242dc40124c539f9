"""`padjax transport` on baseline tables in further styles. Every table here is made up."""

from pathlib import Path

import numpy as np
import pytest
from cli_support import shell_fixture  # noqa: F401

STUDY_REPORT = """\
                  Table 14.1.2 Demographics (ITT Population)

                        Drug B          Placebo
                        (N=250)         (N=248)
---------------------------------------------------
Age (years)
  n                     249             248
  Mean                  47.2            46.0
  SD                    9.10            9.50
  Min, Max              23, 85          28, 86

Sex, n (%)
  Male                  145 ( 58.0%)    139 ( 56.0%)
  Female                105 ( 42.0%)    109 ( 44.0%)
"""
R_MARKDOWN = """\
##                  Stratified by trt
##                   Placebo      Drug B       p      test
##   n                 248          250
##   age (mean (SD)) 46.00 (9.50) 47.20 (9.10)  0.370
##   sex = M (%)       139 (56.0)   145 (58.0)  0.727
"""
TWO_COLUMNS_AN_ARM = """\
,Placebo (N=248),,Drug B (N=250),,
Characteristic,No.,%,No.,%,P
"Age, mean (SD)",46.0,9.5,47.2,9.1,.37
Sex,,,,,.73
Male,139,56.0,145,58.0,
Female,109,44.0,105,42.0,
"""
ARSENAL = """\
|                            | Drug B (N=250) | Placebo (N=248) | p value|
|:---------------------------|:--------------:|:---------------:|-------:|
|**Age in Years**            |                |                 |   0.370|
|&nbsp;&nbsp;&nbsp;N-Miss    |       2        |        0        |        |
|&nbsp;&nbsp;&nbsp;Mean (SD) | 47.200 (9.100) | 46.000 (9.500)  |        |
|**Gender**                  |                |                 |   0.727|
|&nbsp;&nbsp;&nbsp;Male      |  145 (58.0%)   |   139 (56.0%)   |        |
|&nbsp;&nbsp;&nbsp;Female    |  105 (42.0%)   |   109 (44.0%)   |        |
"""
ONE_ARM = "Characteristic\tDrug B (N=250)\n"
STYLES = {
    "report.txt": STUDY_REPORT,
    "knitted.txt": R_MARKDOWN,
    "reprex.txt": R_MARKDOWN.replace("##", "#>"),
    "columns.csv": TWO_COLUMNS_AN_ARM,
    "arsenal.md": ARSENAL,
    "counts.tsv": ONE_ARM + "Age (y)\t47.2 ± 9.1\nSex (F/M)\t105/145\nBlood pressure (systolic/diastolic)\t135/85\n",
    "fractions.tsv": ONE_ARM + "Age, yrs\t47.2 (9.1; 23–85)\nMale\t58.0 (145/250)\n",
    "registry.tsv": "\tDrug B\nOverall Number of Baseline Participants\t250\nAge\t47.2 (9.1)\nMale\t145 58.0%\n",
}


@pytest.fixture
def to_table(shell, people):
    names = people["region"].map({"north": "White", "south": "Black", "west": "Asian"})
    more = {"sex": np.where(people["event"], "M", "F"), "race": names, "previous_therapy": people["treat"]}
    more |= {"smoking": np.where(people["site"] % 2, "ex_smoker", "never"), "diabetes": people["site"] // 20}
    people.assign(weight=people["income"] + 40, **more).to_csv("people.csv", index=False)

    def run(text, covariates="age,sex", name="table.tsv", **options):
        Path(name).write_text(text, encoding="utf-8")
        return shell.transport("people.csv", name, covariates=covariates, method=None, **options)

    return run


@pytest.mark.parametrize("name", STYLES)
def test_styles(to_table, name):
    table = to_table(STYLES[name], name=name, column="Drug B").json["settings"]["target"]
    assert (table["n"], table["means"]["age"], table["sds"], table["medians"]) == (250, 47.2, {"age": 9.1}, {})
    assert table["means"]["sex"]["M"] == pytest.approx(0.58)


def test_other_spellings(to_table):
    text = ONE_ARM + (
        "Bodyweight (kg)\t75.3 (12.1)\nDiabetes mellitus\t100 (40%)\nPrior therapy\t125 (50%)\n"
        "Race\t\nWhite\t125 (50%)\nBlack or African American\t75 (30%)\nAsian\t50 (20%)\n"
        "Smoking\t\nNever smoked\t150 (60%)\nFormer smoker\t100 (40%)\n"
    )
    means = to_table(text, "weight,diabetes,previous_therapy,race,smoking").json["settings"]["target"]["means"]
    levels = {"race": {"Asian": 0.2, "Black": 0.3, "White": 0.5}, "smoking": {"ex_smoker": 0.4, "never": 0.6}}
    assert means == {"weight": 75.3, "diabetes": 0.4, "previous_therapy": 0.5, **levels}


def test_figures_that_do_not_add_up_are_not_guessed(to_table):
    to_table(ONE_ARM + "Age\t47.2 (9.1)\nSex (M/F)\t145/100\n").refused("'Sex (M/F)'")
    to_table(ONE_ARM + "Age\t47.2 (9.1)\nMale\t48.0 (145/250)\n").refused("that fraction is 58.0%")
    to_table("\tDrug B\nn\t250.72\nAge\t47.2 (9.1)\n", "age").refused("'250.72'", "effective size with --n")


def test_a_ratio_against_the_outcomes_printed_row(to_table):
    found = to_table(ONE_ARM + "Age\t47.2 (9.1)\nevent\t100 (40%)\n", "age", outcome="event", scale="ratio").json
    assert (found["estimand"], found["arms"][1]["estimate"]) == ("unanchored", 0.4)
