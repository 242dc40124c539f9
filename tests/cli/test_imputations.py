"""`--imputation`: files of stacked imputations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_support import COVARIATES, QUICK, in_python, shell_fixture, words  # noqa: F401

import padjax


@pytest.fixture
def tables(people):
    """The incomplete data, and three completions of it."""
    rng, known = np.random.default_rng(0), people["income"].mask(people.index < 80)
    filled = (known.fillna(pd.Series(rng.permutation(people["income"]))) for _ in range(3))
    return [people.assign(income=income) for income in (known, *filled)]


def stack(tables, name="imp", labels=range(9)):
    return pd.concat([table.assign(**{name: label}) for label, table in zip(labels, tables, strict=False)])


def test_the_incomplete_data_are_left_out(shell, tables):
    expected = padjax.pool([in_python(table) for table in tables[1:]])
    ran = shell.effect(stack(tables), imputation="imp", missing="drop", balance=True, save_weights="w.csv")
    ran.matches(expected, "Left out 'imp = 0'")
    assert (ran.json["format"], ran.json["df"]) == ("padjax.pooled", pytest.approx(expected.df))
    assert all("balance" in entry["result"] for entry in ran.json["imputations"])
    weights = np.concatenate([np.zeros(400), *(result.weights for result in expected.results.values())])
    np.testing.assert_allclose(pd.read_csv("w.csv")["weight"], weights)
    # SAS and some exports sort by person, and `.` must not take the imputation's number for a covariate.
    by_person = stack(tables)[["y", "treat", "imp", *COVARIATES]].sort_index(kind="stable")
    shell.effect(by_person, imputation="imp", covariates=".").matches(expected)
    text = shell.effect(stack(tables), imputation="imp", json=None, report="r.html", sensitivity=True).out
    assert text.startswith(repr(expected).split("\n\nNotes")[0]) and "Sensitivity in imputation 3" in text
    assert "Rubin" in Path("r.html").read_text(encoding="utf-8")


def test_which_imputation_0_counts(shell, tables):
    three, two = (padjax.pool([in_python(table) for table in tables[start:]]) for start in (1, 2))
    shell.effect(stack(tables[1:]), imputation="imp").matches(three)
    shell.effect(stack(tables[1:], ".imp"), imputation=".imp").matches(two, "Left out '.imp = 0'")
    shell.effect(stack(tables[1:], labels="abc"), imputation="imp").matches(three)
    stack(tables, "m").to_stata("labelled.dta", value_labels={"m": {0: "Original data", 1: "A", 2: "B", 3: "C"}})
    shell.effect("labelled.dta", imputation="m").matches(three, "Left out 'm = Original data'")


def test_stacks_that_cannot_be_pooled(shell, tables):
    def refused(frame, *phrases, status=2, **options):
        shell.effect(frame, **{"imputation": "imp"} | options).refused(*phrases, status=status)

    refused(stack([tables[0], *(table[:80] for table in tables[1:])]), "'imp = 1' has 80", "mi convert flong")
    refused(stack(tables[:2]), "two or more imputations")
    refused(stack(tables, labels=[9, 1, 2, 3]), "'9' has more missing values", missing="drop")
    refused(stack(tables, labels=[None, 1, 2, 3]), "blank in 400 rows")
    refused(stack(tables), "whole copy", imputation="region")
    refused(stack(tables), "Did you mean 'imp'?", imputation="impp")
    refused(stack(tables), "--inference none", inference="none")
    apart = tables[2].assign(age=tables[2]["age"] + 100 * tables[2]["treat"])
    refused(stack([*tables[:2], apart]), "In imputation 2:", status=1)


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_Imputation_"])
def test_a_stack_is_not_analysed_as_one_sample(shell, tables, name):
    shell.effect(stack(tables, name), missing="drop").refused(f"--imputation {name}")
    shell.effect(tables[1].assign(**{name: 1})).matches(in_python(tables[1]))


def test_subgroups_and_means(shell, tables):
    expected = padjax.pool([in_python(table, by="event") for table in tables[1:]])
    found = shell.effect(stack(tables), imputation="imp", by="event", save_weights="w.csv").json
    assert found["heterogeneity"]["p_value"] == pytest.approx(expected.p_value)
    assert [entry["result"]["se"] for entry in found["subgroups"]] == pytest.approx(expected.table()["se"].tolist())
    ran = shell("mean", "people.csv", *words(outcome="income", covariates="age", imputation="imp", json=True, **QUICK))
    ran.matches(padjax.pool([padjax.mean(table, "income", ["age"], **QUICK) for table in tables[1:]]))


def test_either_sample_may_be_imputed(shell, tables):
    sources, targets = [table[::2] for table in tables], [table[1::2] for table in tables]
    files = {"sources": stack(sources), "targets": stack(targets)[::-1], "source": sources[1], "target": targets[1]}
    for name, frame in (files | {"fewer": stack(targets[:3])}).items():
        frame.to_csv(f"{name}.csv", index=False)
    for source, target, pairs in [
        ("sources", "targets", zip(sources[1:], targets[1:], strict=True)),
        ("sources", "target", ((source, targets[1]) for source in sources[1:])),
        ("source", "targets", ((sources[1], target) for target in targets[1:])),
    ]:
        expected = padjax.pool([padjax.transport(*pair, "y", COVARIATES, **QUICK) for pair in pairs])
        shell.transport(f"{source}.csv", f"{target}.csv", imputation="imp").matches(expected)
    shell.transport("sources.csv", "fewer.csv", imputation="imp").refused("only one has '3'")


def test_mices_export(shell, reference_file):
    covariates = "age,educ,race,married,nodegree,re74,re75"
    ran = shell.effect(
        reference_file("lalonde_mi.csv"), outcome="re78", covariates=covariates, method="or", imputation="imp"
    )
    assert [ran.json["estimate"], ran.json["between_variance"]] == pytest.approx([1595.46745, 6285.67753], rel=1e-7)
