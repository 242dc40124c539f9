"""What a366d34 answered, every later release must."""

import functools
import json
import shutil

import pytest
from cli_support import shell_fixture  # noqa: F401
from pytest import approx
from released import calls, names, record
from released.comparison import ESTIMATE, assert_kept, differences

import padjax

SIMULATE_OPTIONS = ("propensity", "variance", "resample", "interval", "level", "progress")

stored = functools.partial(record.stored, record.FIRST)


@pytest.mark.parametrize(
    ("now", "count"),
    [
        ({"estimate": 1.0, "table": [{"method": "new"}, {"method": "dr", "se": 1.000005}], "notes": [], "more": 0}, 0),
        ({"estimate": 1.000001, "table": [{"method": "dr", "se": 1.0001}], "notes": []}, 2),
        ({"estimate": None, "table": [{"method": "or", "se": 1.0}]}, 3),
    ],
)
def test_the_comparison_allows_additions_only(now, count):
    then = {"estimate": 1.0, "table": [{"method": "dr", "se": 1.0}], "notes": ["A note."]}
    assert len(differences(then, now)) == count


@pytest.mark.parametrize("name", calls.ANALYSES)
def test_analyses(name):
    assert_kept(stored("analyses")[name], calls.answer(name))


@pytest.mark.parametrize("name", calls.GATED_ANALYSES)
def test_gated_analyses(name):
    renamed = json.loads(json.dumps(stored("analyses")[name]).replace('"auto"', json.dumps(calls.GATED)))
    assert_kept(renamed, calls.answer(name, method=calls.GATED))


@pytest.mark.parametrize("name", calls.OUTCOME_MODEL_FITS)
def test_the_default_keeps_its_estimate_where_the_outcome_model_fits(name):
    fit = calls.GATED_ANALYSES[name](inference="none", replicates=1000)
    assert fit.method == fit.table().index[0] == "auto"
    assert fit.estimate == approx(stored("analyses")[name]["estimate"], **ESTIMATE)


@pytest.mark.parametrize("name", calls.CORE_ESTIMATORS)
def test_core_estimators(name):
    assert_kept(stored("core")["fits"][name], calls.core_fit(name))


@pytest.mark.parametrize("resample", ["rows", "smooth"])
def test_core_bootstrap(resample):
    assert_kept(stored("core")["bootstrap"][resample], calls.core_bootstrap(resample))


def test_the_command_lines_simulation(shell):
    assert_kept(stored("simulation"), shell(*calls.SIMULATE.split()).json)


def test_a_half_finished_study_of_auto_ends_as_it_would_have(tmp_path):
    folder = shutil.copytree(record.FIRST / "checkpoint", tmp_path / "study")
    assert_kept(stored("checkpoint"), calls.study(folder))
    numbers = [number for path in folder.glob("chunk-*") for number in json.loads(path.read_text())["numbers"]]
    assert sorted(numbers) == list(range(calls.CHECKPOINTED["replications"])), "stored replications were run again"


@pytest.mark.parametrize("release", [record.FIRST, record.SECOND], ids=lambda folder: folder.name)
def test_names_arguments_and_flags(release):
    interface = record.stored(release, "interface")
    assert_kept(interface["modules"], {module: names.exported(module) for module in names.MODULES})
    for command, flags in interface["flags"].items():
        assert set(flags) <= set(names.flags(command))


@pytest.mark.parametrize("name", ["att", "transport", "mean"])
def test_every_option_is_a_keyword_with_its_default(name):
    call = calls.ANALYSES[name]
    fit = call(**(stored("interface")["options"] | call.keywords))
    assert_kept(stored("analyses")[name]["to_dict"], fit.to_dict())


def test_every_option_of_simulate_is_a_keyword_with_its_default():
    study = calls.CHECKPOINTED | {"methods": (calls.GATED, "pad")}
    table = padjax.simulate(**study, **{name: stored("interface")["options"][name] for name in SIMULATE_OPTIONS})
    assert_kept(stored("checkpoint")["table"], calls.records(table.rename(index={calls.GATED: "auto"})))
