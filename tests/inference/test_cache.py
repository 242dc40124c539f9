"""The compilation cache."""

import dataclasses
import os
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cli_support import in_python, shell_fixture  # noqa: F401

from padjax._engine.arrays import float64
from padjax._engine.estimator import Settings
from padjax._engine.families import FAMILIES
from padjax._engine.tilting import Tilt
from padjax._engine.transfer import Transfer
from padjax._inference import cache
from padjax._inference.programs import Program
from padjax._methods import HOMES, find
from padjax.core import Family

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
X = np.linspace(0, 1, 5, dtype="float32")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PADJAX_CACHE_DIR", str(tmp_path / "cache"))
    return cache.usable_folder()


def traces(*arguments, **statics):
    """Whether a new process would have to trace this call. Also checks its value."""
    traced = []

    def function(x, *others, power=2, settings=None):
        traced.append(True)
        return x**power

    with float64():
        values = Program(function)(*arguments, **statics)
    np.testing.assert_allclose(values, arguments[0] ** statics.get("power", 2), 1e-6)
    return bool(traced)


def test_a_hit_traces_nothing_and_shapes_and_statics_miss(folder):
    calls = [((X,), {}), ((X[:3],), {}), ((X.astype("int32"),), {}), ((X,), {"power": 3}), ((X, None), {})]
    assert all(traces(*arguments, **statics) for arguments, statics in calls)
    assert not any(traces(*arguments, **statics) for arguments, statics in calls)


def test_every_static_field_changes_the_key():
    settings = Settings((find("pad"), find("dr")))
    changes = {"methods": settings.methods[::-1], "variance": "loglinear", "propensity": "logit", "basis_adds_x": True}
    changes["tilt"] = Tilt("overlap", "logit")
    assert {*changes, "family", "solver"} == {field.name for field in dataclasses.fields(Settings)}
    all_settings = [dataclasses.replace(settings, family=family) for family in FAMILIES.values()]
    all_settings += [dataclasses.replace(settings, **{name: value}) for name, value in changes.items()]
    all_settings += [Settings((find(method),)) for method in HOMES]

    def name(settings, **statics):
        fields = {field.name: 0 for field in dataclasses.fields(Transfer) if not field.metadata.get("static")}
        return cache._entry_name(jax.tree.structure(Transfer(**fields, settings=settings, **statics)))

    names = [name(one) for one in all_settings]
    others = [f.name for f in dataclasses.fields(Transfer) if f.metadata.get("static") and f.name != "settings"]
    names += [name(settings, **{field: "other"}) for field in others]
    with jax.default_matmul_precision("bfloat16"):
        names.append(name(settings))
    assert None not in names and len(set(names)) == len(names)


def test_a_users_function_is_never_stored(folder):
    assert traces(X, settings=Settings((find("dr"),), Family(lambda x: x, jnp.ones_like)))
    assert not list(folder.iterdir())


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-9] + b"?" + b[-8:]])
def test_a_damaged_entry_is_compiled_again_and_replaced(folder, damage):
    traces(X)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert traces(X) and not traces(X)


def test_an_entry_under_anothers_name_is_not_run(folder):
    traces(X)
    (square,) = folder.iterdir()
    traces(X, power=3)
    (cube,) = set(folder.iterdir()) - {square}
    cube.replace(square)
    assert traces(X)


@posix
def test_only_private_folders_and_entries_are_used(folder):
    traces(X)
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    entry.chmod(0o666)
    assert traces(X) and not traces(X)
    for mode in (0o770, 0o707):
        folder.chmod(mode)
        assert cache.usable_folder() is None and traces(X)


@posix
def test_another_users_folder_is_not_used(folder, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert cache.usable_folder() is None


def test_a_folder_that_vanishes(folder):
    folder.rmdir()
    assert traces(X)


def test_the_least_recently_used_entries_go(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 2)
    (folder / "mine.program").touch()
    for power in (2, 3, 2, 4):
        traces(X, power=power)
        for entry in folder.iterdir():  # a hit can fall within the same tick of the file system's clock
            os.utime(entry, (0, entry.stat().st_mtime - 60))
    assert not traces(X, power=2) and traces(X, power=3) and (folder / "mine.program").exists()


def test_the_command_works_where_the_folder_cannot_be_made(shell, people, monkeypatch):
    monkeypatch.setenv("PADJAX_CACHE_DIR", "people.csv/cache")
    shell.effect(people).matches(in_python(people), "without the compilation cache")


def test_the_folders_place(monkeypatch, tmp_path):
    monkeypatch.delenv("PADJAX_CACHE_DIR", raising=False)
    assert "padjax" in cache.chosen_folder().parts
    monkeypatch.setenv("PADJAX_CACHE_DIR", str(tmp_path))
    assert cache.chosen_folder() == tmp_path
    monkeypatch.setenv("PADJAX_CACHE_DIR", "")
    assert cache.chosen_folder() is None


def test_plain_jit_uses_a_subfolder_that_heals(folder):
    def run():
        with cache.for_jit():
            np.testing.assert_allclose(jax.jit(lambda x: x * 7)(X), X * 7)

    before = jax.config.jax_compilation_cache_dir
    run()
    (entry,) = (folder / "jit").iterdir()
    entry.write_bytes(entry.read_bytes()[:20])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run()
    assert entry.stat().st_size > 20 and jax.config.jax_compilation_cache_dir == before
