"""What only a process of its own can show: imports, the cache between runs, Ctrl-C and memory."""

import json
import signal
import sys
import time

import numpy as np
import pytest
from cli_support import Ran, effect_words, spawn

import padjax

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"


@pytest.fixture
def file(people, tmp_path):
    people.to_csv(tmp_path / "people.csv", index=False)
    return tmp_path / "people.csv"


def test_help_and_version_import_neither_jax_nor_pandas():
    commands = ["effect", "transport", "mean", "regression", "compare", "local-effect", "did", "simulate", "demo"]
    every_help = f"from padjax._cli import main\nfor c in {commands}: assert main([c, '-h']) == 0\nmain(['--help'])"
    ran = Ran.of(spawn(["--version"], before=f"{LIST_MODULES}\n{every_help}"))
    assert ran.status == 0 and ran.out.endswith(f"padjax {padjax.__version__}\n")
    assert ran.out.count("Examples:") == len(commands) + 1
    assert not {"jax", "pandas", "numpy"} & set(ran.err.split())


def test_a_repeated_run_compiles_nothing_and_gives_the_same_bytes(file, tmp_path):
    def run():
        arguments = effect_words(file, json=True, inference="bootstrap", replicates=20)
        return Ran.of(spawn(arguments, tmp_path / "cache", LIST_MODULES, env={"JAX_LOG_COMPILES": "1"}))

    first, second = run(), run()
    assert first.json and second.out == first.out
    assert all(step in first.err and step not in second.err for step in ("Finished tracing", "Compiling"))
    assert not {"jaxopt", "formulaic", "matplotlib", "scipy.optimize", "rich"} & set(second.err.split())


def interrupt(process, cue):
    """Press Ctrl-C just after `cue` appears on standard error."""
    assert any(cue in line for line in process.stderr)
    time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    start = time.monotonic()
    ran = Ran.of(process)
    assert ran == (130, "", "Interrupted.\n")
    return time.monotonic() - start


# A shell that runs tests in the background has them ignore Ctrl-C.
HEED = "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"


@posix
def test_ctrl_c_during_a_compilation(file, tmp_path):
    # One long chain of operations is quick to trace, and keeps XLA busy for much longer than this test allows.
    slow = """
import jax, padjax._api
def effect(*data, **options):
    def chain(x):
        for _ in range(400):
            x = jax.lax.sin(x @ x)
        return x
    lowered = jax.jit(chain).lower(jax.ShapeDtypeStruct((3, 3), "float32"))
    print("compiling", file=sys.stderr, flush=True)
    while True:
        lowered.compile({"xla_backend_optimization_level": 2})
padjax._api.effect = effect
"""
    assert interrupt(spawn(effect_words(file, save_weights=tmp_path / "w.csv"), before=HEED + slow), "compiling") < 2
    assert list(tmp_path.iterdir()) == [file]


@posix
def test_ctrl_c_during_a_write_leaves_no_partial_file(tmp_path):
    slow_disk = f"""
import os, time, padjax._cli.terminal, padjax._output
os.fsync = lambda file: print("writing", file=sys.stderr, flush=True) or time.sleep(0.5)
padjax._cli.terminal.show = lambda text: padjax._output.write_whole({str(tmp_path / "w.csv")!r}, b"whole")
"""
    interrupt(spawn(["--version"], before=HEED + slow_disk), "writing")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("w.csv", "whole")]


@posix
def test_ctrl_c_ends_a_long_studys_processes_quietly():
    waiting = """
import time, padjax._cli.terminal, padjax._simulation.processes as processes
def show(text):
    print("started", processes.elsewhere(abs, -1), file=sys.stderr, flush=True)
    processes.elsewhere(time.sleep, 60)
padjax._cli.terminal.show = show
"""
    assert interrupt(spawn(["--version"], before=HEED + waiting), "started") < 10


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a memory cap")
def test_input_past_the_limits_is_refused_quickly_under_a_memory_cap(people, tmp_path):
    random = np.random.default_rng(0)
    wide = people.assign(**{name: random.integers(0, 100, 400) for name in "abcdefghijkl"})
    wide.to_csv(path := tmp_path / "wide.csv", index=False)
    cases = [
        effect_words(path, inference="bootstrap", replicates=10**12),
        effect_words(path, covariates="C(a):C(b):C(c):C(d):C(e)"),
        effect_words(path, covariates="*".join("abcdefghijkl" * 3)),
        effect_words(path, covariates="poly(age, 1000000000)"),
        effect_words(path, method="pad", basis="C(a):C(b):C(c):C(d)"),
        effect_words(path, by="age"),
        ["simulate", "G1", "--n", str(10**10)],
        ["simulate", "G1", "--replications", str(10**12)],
    ]
    script = f"""
import json, resource, time
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
import formulaic, padjax._cli.analyses
from padjax._cli import main
def timed(case):
    start = time.process_time()
    return main(case), time.process_time() - start
print(json.dumps([timed(case) for case in {cases!r}]))
raise SystemExit
"""
    ran = Ran.of(spawn([], before=script))
    for case, (status, seconds), message in zip(cases, json.loads(ran.out), ran.err.splitlines(), strict=True):
        assert status == 2 and "limit" in message and seconds < 5, (case, message, seconds)
