"""The forms that only large matrices take."""

import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from padjax._engine import columns


def test_a_large_matrix_multiplies_as_a_small_one_does(monkeypatch, x64):
    values, batch = np.split(np.random.default_rng(0).normal(size=(12, 3)), [7])
    monkeypatch.setattr(columns, "_MOST_TRANSPOSED", 0)
    assert_allclose(jax.vmap(columns.Columns(values).__matmul__)(batch), batch @ values.T)


def test_padding_is_aligned_for_jax():
    values = np.arange(6.0).reshape(2, 3)
    for rows in range(3, 12):
        padded = columns.padded(values, rows, 4)
        assert padded.ctypes.data % 64 == 0
        assert_array_equal(padded, np.pad(values, [(0, rows - 2), (0, 1)]))
