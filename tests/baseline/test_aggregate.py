"""Medians, published rows, impossible figures, and padjax's own layouts through `Aggregate.read`."""

import json

import numpy as np
import pandas as pd
import pytest

import padjax
from padjax import Aggregate, EstimationError, InputError
from padjax._data.aggregate import plain_fields, table_design, understand

LONG = "variable,level,mean,sd,median\nn,,300,,\nage,,47.2,9.1,46\nincome,,,,35\nregion,north,30%,,\ny,,1.4,2.5,\n"
FIELDS = {"n": 300, "means": {"age": 47.2, "region": {"north": 0.3}}, "sds": {"age": 9.1}}
FIELDS |= {"medians": {"age": 46, "income": 35}, "outcome_mean": 1.4, "outcome_sd": 2.5}


@pytest.mark.parametrize(
    ("medians", "ess"), [({}, 166.7498), ({"N_PR_THER": 2}, 166.6626), ({"N_PR_THER": 2, "AGE": 49}, 121.8304)]
)
def test_effective_sizes_agree_with_maicplus(reference_file, medians, ess):
    trial = pd.read_csv(reference_file("maic_tte_trial.csv")).query("ARM == 'A'")
    means = {"AGE": 51, "SEX_MALE": 0.49, "ECOG0": 0.35, "SMOKE": 58 / 300}
    table = Aggregate(n=300, means=means, sds={"AGE": 3.25}, medians=medians)
    weights = padjax.transport(trial, table, "TIME", list(means | medians), method="ps", inference="none").weights
    assert weights.sum() ** 2 / (weights**2).sum() == pytest.approx(ess, abs=1e-4)
    for name, median in medians.items():
        assert np.average(trial[name] > median, weights=weights) == pytest.approx(0.5)


def test_the_long_layout_and_json(tmp_path, people):
    (tmp_path / "t.csv").write_text(LONG)
    (tmp_path / "t.json").write_text(json.dumps(FIELDS))
    table, notes = Aggregate.read(tmp_path / "t.csv"), []
    assert understand(table, people, ["age", "income", "region"], "y", False, notes) == Aggregate(**FIELDS)
    assert notes == ["Percentages in 't.csv' were read as shares, so '30%' is 0.3."]
    assert Aggregate.read(tmp_path / "t.json") == Aggregate(**FIELDS)
    with pytest.raises(InputError, match="nearly matches 'Y'"):
        understand(table, people, ["age"], "Y", False, [])
    for options, message in (({"n": 200}, "already gives n"), ({"column": "B"}, "as a paper prints it")):
        for name in ("t.csv", "t.json"):
            with pytest.raises(InputError, match=message):
                Aggregate.read(tmp_path / name, **options)
    with pytest.raises(InputError, match="does not exist"):
        Aggregate.read(tmp_path / "absent.csv")


def test_published_rows(tmp_path):
    rows = pd.DataFrame({"days": [3.0, 5.0], "died": [1, 0]})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    bare = Aggregate(n=np.int64(2), means={"stage": {1: np.float32(0.5)}})
    for given in (rows, tmp_path / "rows.csv", rows.to_dict("list")):
        table = Aggregate(n=2, means=bare.means, outcomes=given)
        assert table.outcomes.days.tolist() == [3, 5]
        assert table == bare and "days" not in repr(table)
    empty = dict.fromkeys(["outcome_mean", "outcome_sd", "effect", "effect_se", "outcomes"])
    expected = {"n": 2, "means": {"stage": {"1": 0.5}}, "sds": {}, "medians": {}} | empty
    assert json.loads(json.dumps(plain_fields(bare))) == expected
    assert plain_fields(table)["outcomes"] == "<2 rows>"
    for other in ({"outcome_mean": 0.5}, {"effect": 1, "effect_se": 0.1}):
        with pytest.raises(InputError, match="not both"):
            Aggregate(n=2, outcomes=rows, **other)


@pytest.mark.parametrize(
    ("name", "fields", "error", "message"),
    [
        ("event", {"means": {"event": 0.4}, "sds": {"event": 4.9}}, InputError, "an SD of 0.49, not 4.9"),
        ("event", {"means": {"event": 0.4}, "sds": {"event": 0.03}}, InputError, "standard errors"),
        ("event", {"medians": {"event": 0}}, InputError, "its share in place of a median"),
        ("age", {"means": {"age": 47.2}, "sds": {"age": 0.5}, "medians": {"age": 45}}, InputError, "within one SD"),
        ("age", {"medians": {"age": 45}, "sds": {"age": 9}}, InputError, "no mean"),
        ("age", {"medians": {"age": "45"}}, InputError, "finite number"),
        ("age", {"medians": {"age": 450}}, EstimationError, "median of 'age' is 450"),
        ("site", {"means": {"site": {1: 0.5}}, "medians": {"site": 3}}, InputError, "cannot have a median"),
    ],
)
def test_impossible_figures(people, name, fields, error, message):
    with pytest.raises(error, match=message):
        table_design(Aggregate(n=100, **fields), people[[name]], [])


@pytest.mark.parametrize(("share", "sd", "n"), [(0.5, 0.5, 100), (0.1, 0.35, 100), (0.0, 0.1, 100), (0.5, 0.58, 4)])
def test_a_rounded_sd_of_a_share_is_accepted(people, share, sd, n):
    assert table_design(Aggregate(n=n, means={"event": share}, sds={"event": sd}), people[["event"]], []).width == 1
