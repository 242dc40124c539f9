"""A quick slice of `python -m benchmarks.combinations`: padjax against plain NumPy on awkward data."""

import pytest
from pytest import approx

import padjax
from benchmarks import combinations
from benchmarks.combinations import SLICE, check, run_plain
from benchmarks.plain.cases import CHOICES, Case, draw_case, make_data


@pytest.mark.parametrize("name", SLICE)
def test_padjax_agrees_with_plain_numpy(name):
    problems = check(SLICE[name])
    assert not problems, "\n".join(problems)


def test_the_plain_jackknife_at_a_root_at_infinity():
    case = SLICE["a root at infinity"]
    [answer] = run_plain(case, make_data(case))
    assert (answer.estimate, answer.se, answer.failed) == (approx(0.00034061, abs=5e-9), approx(0.05052, abs=5e-6), 0)


def test_a_wrong_number_and_a_refusal_are_both_disagreements(monkeypatch):
    case, run_padjax = Case(), combinations.run_padjax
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
