import dataclasses
import functools
import json
import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import normal_design
from pytest import approx

import padjax
from padjax import InputError, core
from padjax._simulation import checkpoint, processes, searching, shortcut
from padjax._simulation.designs import as_design

SMALL = {"n": 100, "replications": 150, "methods": ("or",), "replicates": 50}


@pytest.mark.parametrize(
    ("name", "truth"), [("G1", -0.011), ("G2", 0.310), ("G3", -1.092), ("L1", 0.498), ("L2", 0.562), ("L3", 0.296)]
)
def test_truths_are_near_an_independent_calculation(name, truth):
    assert as_design(name).truth == approx(truth, abs=0.0015)


@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("H1", lambda x: 0.5 * x[0] + 0.5 * x[1] ** 2 + 0.3 * x[0] * x[2]),
        ("H2", lambda x: np.sin(2 * x[1]) + np.abs(x[0] - x[1])),
        ("B(0.3)", lambda x: 0.5 * x[0] + 0.5 * x[1] + x[2] + 0.3 * x[1] ** 2),
    ],
)
def test_draws_agree_with_the_quadrature(name, outcome, x64):
    design = as_design(name)
    source, target = jax.device_get(jax.jit(design.draw, static_argnums=1)(jax.random.key(0), 100_000))
    assert target.basis.shape == (100_000, 13)
    assert outcome(target.x.T).mean() == approx(design.truth, abs=0.015)
    assert np.std(source.y - outcome(source.x.T)) == approx(1, abs=0.01)


def test_kang_and_schafer_average_210(x64):
    design = as_design("Kang-Schafer")
    source, _ = jax.jit(design.draw, static_argnums=1)(jax.random.key(0), 100_000)
    assert (source.y.mean() + design.truth) / 2 == approx(210, abs=0.2)


def test_the_table_matches_theory():
    row = padjax.simulate(normal_design(), **{**SMALL, "replications": 2000}).loc["or"]
    sd = np.sqrt((1 + 0.5**2 + 1) / 100)  # the intercept, the slope at the target's mean, and the target's own error
    assert row.sd == approx(sd, abs=3 * row.sd_mcse) and row.sd_mcse == approx(sd / np.sqrt(4000), rel=0.15)
    assert abs(row.bias) < 3 * row.bias_mcse and row.failed == 0
    assert row.coverage == approx(0.945, abs=0.02) and row.width == approx(3.92 * sd, rel=0.05)


def test_auto_beats_dr_where_the_propensity_model_is_wrong():
    table = padjax.simulate("G3", replications=48, methods=("auto", "pad"), inference="none")
    assert table.mse_ratio["auto"] > 1.7 and table.sd["pad"] == approx(0.136, rel=0.2)


@pytest.mark.parametrize(("design", "inference"), [("G3", "sandwich"), ("B(0.1)", "sandwich"), ("G3", "none")])
def test_a_long_study_of_the_default_gives_a_short_ones_answers(design, inference, monkeypatch):
    """A long one takes `gated` in batches and, in the first case, searches in other processes."""
    run = functools.partial(padjax.simulate, design, replications=16, methods=["auto"], inference=inference)
    short, quick, elsewhere = run(), [], []
    answer, send = shortcut.answer, processes.elsewhere
    monkeypatch.setattr(searching, "_MANY_SEARCHES", 0)
    monkeypatch.setattr(shortcut, "answer", lambda *given: quick.append(answer(*given)) or quick[-1])
    monkeypatch.setattr(processes, "elsewhere", lambda *work: elsewhere.append(send(os.getpid)) or send(*work))
    monkeypatch.setattr(processes, "can_start", lambda: False)
    pd.testing.assert_frame_equal(run(), short, rtol=1e-6)
    assert any(quick) and (design == "G3" or not all(quick))
    if (design, inference) == ("G3", "sandwich"):
        monkeypatch.setattr(processes, "can_start", lambda: True)
        pd.testing.assert_frame_equal(run(), short, rtol=1e-6)
        assert elsewhere and os.getpid() not in elsewhere


def test_a_basis_that_starts_with_x_gives_the_table_of_one_that_does_not():
    paper = as_design("G3").draw

    def table(order):
        def draw(key, n):
            return [dataclasses.replace(sample, basis=sample.basis[:, ::order]) for sample in paper(key, n)]

        return padjax.simulate(padjax.Design(draw, 0), replications=8, methods=("oad", "pad"), inference="none")

    pd.testing.assert_frame_equal(table(1), table(-1), rtol=1e-8)


def test_failures_are_counted_for_each_method():
    def draw(key, n):
        source, target = normal_design().draw(key, n)
        return source, core.Sample(target.x + 50 * (source.x[0, 0] > 0))

    table = padjax.simulate(
        padjax.Design(draw, 0.5), n=100, replications=100, methods=("or", "dr"), inference="sandwich"
    )
    assert table.failed["or"] == 0 and 35 < table.failed["dr"] < 65 and np.isfinite(table.loc["dr"]).all()


def test_an_interrupted_study_resumes_to_the_same_table(tmp_path, monkeypatch):
    saved, save = [], checkpoint.Checkpoint.save

    def interrupt_once(self, numbers, found):
        save(self, numbers, found)
        saved.extend(numbers)
        if len(saved) == len(numbers):
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Checkpoint, "save", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        padjax.simulate(normal_design(), checkpoint=tmp_path, **SMALL)
    assert 0 < len(saved) < 150
    resumed = padjax.simulate(normal_design(), checkpoint=tmp_path, **SMALL)
    assert sorted(saved) == list(range(150))
    pd.testing.assert_frame_equal(resumed, padjax.simulate(normal_design(), **SMALL), check_exact=True)

    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        padjax.simulate(normal_design(), checkpoint=tmp_path, seed=1, **SMALL)
    with pytest.raises(InputError, match="draws other data"):
        padjax.simulate(normal_design(noise=1.01), checkpoint=tmp_path, **SMALL)
    next(tmp_path.glob("chunk-*")).write_text('{"numbers": [0')
    with pytest.raises(InputError, match="damaged"):
        padjax.simulate(normal_design(), checkpoint=tmp_path, **SMALL)


def test_a_checkpoint_in_format_1_opens(tmp_path):
    """The stored study was interrupted. It must open in every later release, and its replications must count."""
    for path in (Path(__file__).parents[1] / "stored" / "checkpoint-1").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    study = {"n": 500, "replications": 40, "methods": ("oad", "pad"), "inference": "none"}
    resumed = padjax.simulate("G3", checkpoint=tmp_path, **study)
    pd.testing.assert_frame_equal(resumed, padjax.simulate("G3", **study), rtol=1e-5)
    chunks = [json.loads(path.read_text())["numbers"] for path in sorted(tmp_path.glob("chunk-*"))]
    assert len(chunks[0]) == 12 and np.concatenate(chunks).tolist() == list(range(40))
    header = json.loads((tmp_path / "settings.json").read_text())
    (tmp_path / "settings.json").write_text(json.dumps(header | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        padjax.simulate("G3", checkpoint=tmp_path, **study)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        padjax.simulate(normal_design(), checkpoint=tmp_path, **SMALL)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("G4", {}, "no design 'G4'"),
        ("G1", {"methods": ["pda"]}, "Did you mean 'pad'"),
        ("G1", {"replication": 5}, "Did you mean 'replications'"),
        ("G1", {"inference": "none", "replicates": 9}, "does not apply"),
        ("G1", {"n": 10**9}, "limit"),
        (padjax.Design(lambda key, n: np.asarray(key), 0), {}, "JAX function"),
    ],
)
def test_bad_arguments(design, options, message):
    with pytest.raises(InputError, match=message):
        padjax.simulate(design, **options)
