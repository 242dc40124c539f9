"""A quick slice of `python -m benchmarks.combinations`: padjax against plain NumPy on awkward data."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from jax.experimental import checkify
from pytest import approx

import padjax
from benchmarks import combinations
from benchmarks.combinations import SLICE, check, index_checks, run_padjax, run_plain
from benchmarks.plain.cases import CHOICES, Case, draw_case, make_data
from padjax._inference.sampling import Sampling

# The index checks make batches of one. That changes no sandwich, so there one program serves both tests.
SANDWICHES = [name for name, case in SLICE.items() if case.inference == "sandwich"]
BATCHED = [name for name in SLICE if name not in SANDWICHES]
# These would each compile checked programs for one more link or method. The benchmark's `--index-checks` has them.
OTHER_MODELS = ("a root at infinity", "rare events and a rare level", "ate", "transport")


@pytest.mark.parametrize("name", SANDWICHES)
def test_a_sandwich_agrees_with_plain_numpy_and_no_index_overruns(name):
    with index_checks():
        problems = check(SLICE[name])
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize("name", BATCHED)
def test_padjax_agrees_with_plain_numpy(name):
    problems = check(SLICE[name])
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize("name", [name for name in BATCHED if name not in OTHER_MODELS])
def test_no_index_overruns(name):
    with index_checks():
        run_padjax(SLICE[name], make_data(SLICE[name]))


def test_the_index_checks_see_a_slice_that_overruns(monkeypatch):
    case, arrange = SLICE["crossed subgroups, bootstrap"], Sampling.for_bootstrap

    def misplaced(*arguments):
        units = arrange(*arguments)
        return units._replace(starts=tuple(start + len(units.size) // 2 for start in units.starts))

    monkeypatch.setattr(Sampling, "for_bootstrap", misplaced)
    assert check(case)  # JAX clamps the slice, and only the answer is wrong
    with index_checks(), pytest.raises(checkify.JaxRuntimeError, match="out-of-bounds"):
        check(case)


def test_programs_that_are_optimised_as_users_have_them():
    names = ["crossed subgroups, bootstrap", "a root at infinity"]
    command = [sys.executable, "-m", "benchmarks.combinations", "--slice", *names]
    environment = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0", "XLA_FLAGS": ""}
    run = subprocess.run(command, cwd=Path(__file__).parents[1], env=environment, capture_output=True, text=True)
    assert "0 of 2 cases disagree, and 0 have no answer" in run.stdout, run.stdout + run.stderr


def test_the_plain_jackknife_at_a_root_at_infinity():
    case = SLICE["a root at infinity"]
    [answer] = run_plain(case, make_data(case))
    assert (answer.estimate, answer.se, answer.failed) == (approx(0.00034061, abs=5e-9), approx(0.05052, abs=5e-6), 0)


def test_a_wrong_number_and_a_refusal_are_both_disagreements(monkeypatch):
    case = Case()
    monkeypatch.setattr(
        combinations, "run_padjax", lambda case, frame: run_padjax(case, frame.assign(y=1.001 * frame.y))
    )
    estimate, se = check(case)
    assert "the estimate is" in estimate and "the SE is" in se
    monkeypatch.setattr(combinations, "run_padjax", lambda case, frame: padjax.mean(frame, "absent", ["x"]))
    assert "padjax refused" in check(case)[0]


def test_the_long_run_varies_every_option():
    cases = [draw_case(0, number) for number in range(200)]
    assert [name for name in (*CHOICES, "sizes") if len({getattr(case, name) for case in cases}) < 2] == []
