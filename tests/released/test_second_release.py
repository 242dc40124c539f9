"""What e573b80 added and answered, every later release must."""

import functools
import json
import shutil

import numpy as np
import pytest
from released import record
from released import second_calls as calls
from released.comparison import assert_kept

from padjax._analysis.fitting.routes import Steps

stored = functools.partial(record.stored, record.SECOND)

# These did not describe `weights`, which are as they were. `test_self_consistency.py` recomputes each from those.
AFTER_WEIGHTING = "/balance/.*/(mean_)?after"
LEARNT_TERMS = r"/balance/.*I\(.*/(target_mean|mean_before|mean_after)"
CORRECTED = {
    "default moves to the sieve": [AFTER_WEIGHTING, LEARNT_TERMS],
    "default with a formula": [AFTER_WEIGHTING, LEARNT_TERMS],
    "sieve for a ratio": [AFTER_WEIGHTING, LEARNT_TERMS, ".*/(ess|heaviest_share)"],
    "sieve in a target": [LEARNT_TERMS],
    "learnt basis": [LEARNT_TERMS],
    "restricted mean": ["/curves/.*/effective_at_risk"],
}


# The check against trees now moves these, and the method "sieve" repeats them.
CHECKED = ("default moves to the sieve",)


@pytest.mark.parametrize("name", calls.ANALYSES)
def test_analyses(name, monkeypatch):
    then, call = stored("analyses")[name], calls.ANALYSES[name]
    if name in CHECKED:
        assert call(inference="none").to_dict()["procedure"]["sieve_estimate"] == pytest.approx(then["estimate"])
        sieve = call(method="sieve")
        assert [sieve.estimate, sieve.se, *sieve.ci] == pytest.approx([then["estimate"], then["se"], *then["ci"]])
        monkeypatch.setattr(Steps, "checked", lambda self, fits: fits)  # all else is as it was
    assert_kept(then, calls.answer(name), CORRECTED.get(name, ()))


@pytest.mark.parametrize("name", calls.COMMAND_LINES)
def test_the_command_lines_json(name, tmp_path):
    assert_kept(stored("commands")[name], calls.printed(name, tmp_path))


@pytest.mark.parametrize("name", calls.CORE_CALLS)
def test_core(name):
    assert_kept(stored("core")[name], calls.core_fit(name))


def test_a_half_finished_study_of_the_default_ends_as_it_would_have(tmp_path):
    folder = shutil.copytree(record.SECOND / "checkpoint", tmp_path / "study")
    assert json.loads((folder / "settings.json").read_text())["format_version"] == 2
    assert_kept(stored("checkpoint"), calls.study(folder))
    numbers = [number for path in folder.glob("chunk-*") for number in json.loads(path.read_text())["numbers"]]
    assert sorted(numbers) == list(range(calls.CHECKPOINTED["replications"])), "stored replications were run again"
    calls.study(tmp_path / "new")
    assert json.loads((tmp_path / "new" / "settings.json").read_text())["format_version"] == 3
    then, now = (
        [row for path in sorted(one.glob("chunk-*")) for row in json.loads(path.read_text())["estimate"]][4:]
        for one in (folder, tmp_path / "new")
    )
    default, *others = np.abs(np.subtract(then, now)).max(axis=0)
    assert default > 1e-3 > 1e-9 > max(others), "a new study has the check, and the resumed one did not"
