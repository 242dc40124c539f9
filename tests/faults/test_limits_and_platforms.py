"""Faults that show only at some sizes or on other machines."""

import ast
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import normal_design, quick
from pytest import approx

import padjax

ROOT = Path(__file__).parents[2]


def test_failed_refits_are_an_error_however_many_rows_there_are():
    """Each of 60 levels has one control, which the estimate cannot do without."""
    rng = np.random.default_rng(0)
    level = np.concatenate([np.repeat(np.arange(1, 61), 10), np.zeros(21_000, int)])
    treat = np.where(level > 0, np.arange(len(level)) % 10 > 0, rng.random(len(level)) < 0.5)
    frame = pd.DataFrame({"level": pd.Categorical(level), "treat": treat, "y": rng.normal(size=len(level))})
    with pytest.raises(padjax.EstimationError, match="60 of .* jackknife refits had no solution"):
        quick(frame, ["level"], inference="jackknife")


def test_simulates_jackknife_refits_every_unit_of_a_small_sample(x64):
    source, target = jax.device_get(normal_design().draw(jax.random.key(0), 50))
    frames = pd.DataFrame({"x": source.x[:, 0], "y": source.y}), pd.DataFrame({"x": target.x[:, 0]})
    fit = padjax.transport(*frames, "y", ["x"], method="dr")
    design = padjax.Design(lambda key: (source, target), 0)
    row = padjax.simulate(design, replications=2, methods="dr", inference="jackknife").iloc[0]
    assert fit._chosen.tried == 100
    assert (row.bias, row.width) == approx((fit.estimate, fit.ci[1] - fit.ci[0]), rel=1e-9)


def test_no_module_needs_what_windows_lacks():
    for folder in ("padjax", "benchmarks", "examples", "tests"):
        for path in (ROOT / folder).rglob("*.py"):
            statements = ast.parse(path.read_text(encoding="utf-8")).body
            imported = {alias.name for line in statements if isinstance(line, ast.Import) for alias in line.names}
            imported |= {line.module for line in statements if isinstance(line, ast.ImportFrom)}
            assert not imported & {"resource", "fcntl", "pwd", "grp", "termios", "pty"}, path
