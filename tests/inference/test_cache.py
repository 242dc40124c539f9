"""The compilation cache."""

import dataclasses
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cli_support import in_python, shell_fixture  # noqa: F401
from helpers import symlink_or_skip

from padjax import _source
from padjax._engine.arrays import float64
from padjax._engine.estimator import Settings
from padjax._engine.families import FAMILIES
from padjax._engine.tilting import Tilt
from padjax._engine.transfer import Transfer
from padjax._inference import cache, programs
from padjax._inference.chunks import run_chunks
from padjax._inference.programs import Program
from padjax._methods import HOMES, find
from padjax.core import Family

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
ROOT = Path(__file__).parents[2]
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
        filters, before = warnings.filters, list(warnings.filters)
        with cache.for_jit():
            assert warnings.filters is filters and filters == before
            np.testing.assert_allclose(jax.jit(lambda x: x * 7)(X), X * 7)

    before = jax.config.jax_compilation_cache_dir
    run()
    (entry,) = (folder / "jit").iterdir()
    entry.write_bytes(entry.read_bytes()[:20])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run()
    assert entry.stat().st_size > 20 and jax.config.jax_compilation_cache_dir == before


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A package with one module. `start()` makes the cache see it as a process would that imported it now."""
    root = tmp_path / "package"
    (root / "inner").mkdir(parents=True)
    (root / "inner" / "lazy.py").write_text("slope = 1")
    shutil.copy(_source.__file__, root)

    def start():
        spec = importlib.util.spec_from_file_location("source", root / "_source.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        monkeypatch.setattr(cache, "_source", module)

    start()
    return root / "inner" / "lazy.py", start


def test_programs_belong_to_the_code_and_version_that_were_imported(folder, package, monkeypatch):
    module, start = package
    module.write_text("slope = 20")  # before the process has compiled anything
    assert traces(X) and not list(folder.iterdir())
    start()
    assert traces(X) and not traces(X)
    module.write_text("slope = 300")  # and after: a module that loads now is not the one that was stored
    assert traces(X) and len(list(folder.iterdir())) == 1
    start()
    assert traces(X) and not traces(X)
    monkeypatch.setattr(cache, "__version__", "99")
    assert traces(X)


def test_a_change_while_a_program_is_traced_stores_nothing(folder, package):
    def function(x):
        package[0].write_text("slope = 20")
        return x

    with float64():
        np.testing.assert_array_equal(Program(function)(X), X)
    assert not list(folder.iterdir())


def test_an_editors_lock_is_no_module_and_an_unreadable_module_turns_the_cache_off(folder, package):
    module, start = package
    symlink_or_skip(module.with_name(".#lazy.py"), "nobody@nowhere.1")
    start()
    assert traces(X) and not traces(X)
    symlink_or_skip(module.with_name("lost.py"), "nowhere")
    start()
    assert traces(X) and traces(X)


def test_a_compilation_that_failed_is_tried_again(folder, monkeypatch):
    def fail(*_):
        raise MemoryError

    program = Program(lambda x: x + 1)
    with float64():
        with monkeypatch.context() as patch, pytest.raises(MemoryError):
            patch.setattr(programs, "_compile", fail)
            program(X)
        np.testing.assert_allclose(program(X), X + 1)


@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="only Linux limits the mappings in this way")
def test_programs_are_released_before_the_mappings_run_out(folder, monkeypatch):
    first, second, cleared = Program(lambda x: x + 1), Program(lambda x: x + 2), []
    monkeypatch.setattr(Program, "_all", [first, second])  # the other tests keep their programs
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    with float64():
        first(X), second(X)
        assert first._started and not cleared
        monkeypatch.setattr(programs, "_SHARE_OF_MAPPINGS", 0)
        np.testing.assert_allclose(second(X[:-1]), X[:-1] + 2)
        assert cleared and not first._started and len(second._started) == 1


@posix
def test_ctrl_c_does_not_wait_for_a_compilation_and_the_next_call_uses_it(folder, monkeypatch):
    caught, outlasted, compile_now = threading.Event(), [], programs._compile

    def compile_slowly(*arguments):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        outlasted.append(caught.wait(30))
        return compile_now(*arguments)

    monkeypatch.setattr(programs, "_compile", compile_slowly)
    program = Program(lambda shift, numbers: numbers + shift)
    with pytest.raises(KeyboardInterrupt):
        list(run_chunks(program, np.int64(1), np.arange(8), 2))
    caught.set()
    found = [values for _, values in run_chunks(program, np.int64(1), np.arange(8), 2)]
    assert np.concatenate(found).tolist() == list(range(1, 9)) and outlasted == [True]


@posix
@pytest.mark.parametrize(
    ("ending", "status", "written"),
    [("raise KeyboardInterrupt", -signal.SIGINT, "script handler "), ("exiting.set()", 0, "script task handler ")],
)
def test_a_script_waits_for_its_tasks_unless_ctrl_c_ends_it(tmp_path, ending, status, written):
    script = f"""
import atexit, sys, threading
file, begun, exiting = open(sys.argv[1], "w"), threading.Event(), threading.Event()
atexit.register(lambda: (file.write("handler "), exiting.is_set() and file.flush()))
from padjax._inference.workers import Workers
def task():
    begun.set()
    threading.main_thread().join()
    exiting.wait(30)
    file.write("task ")
Workers(1, "test").submit(task)
begun.wait()
file.write("script ")
{ending}
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "file"], cwd=ROOT, capture_output=True)
    assert (run.returncode, (tmp_path / "file").read_text()) == (status, written)
