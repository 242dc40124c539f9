"""padjax's speed, each figure beside its baseline in the same run and with the answers checked equal."""

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from threadpoolctl import ThreadpoolController, threadpool_info

import padjax
from benchmarks import numpy_loop, peers, pension
from benchmarks.common import machine, medians, print_table, timed
from benchmarks.replicates import replicate_weights
from benchmarks.scale import made_up
from padjax._simulation.designs import as_design
from padjax._simulation.recipe import replication_keys
from padjax._text import number

RUNS = 5
Row = list[str]
Work = Callable[[], Any]


def _race(ours: dict[str, Work], baselines: dict[str, Callable[[int], Any]], runs: int = RUNS) -> dict[str, float]:
    """Median seconds. Each baseline runs with one BLAS thread and with all, and is credited with its better time."""
    threads = {1, os.cpu_count() or 1}
    variants = {
        f"{name} {count}": functools.partial(work, count) for name, work in baselines.items() for count in threads
    }
    times = medians(ours | variants, runs)
    return times | {name: min(times[f"{name} {count}"] for count in threads) for name in baselines}


def _threaded(work: Work) -> Callable[[int], Any]:
    controller = ThreadpoolController()

    def limited(threads: int) -> Any:
        with controller.limit(limits=threads):
            return work()

    return limited


def _row(work: str, baseline: str, ours: float, theirs: float, unit: str = "s", as_speedup: bool = False) -> Row:
    def shown(seconds: float) -> str:
        value = seconds * {"s": 1, "ms": 1e3, "µs": 1e6}[unit]
        return f"{number(value, value)} {unit}"

    ratio = f"{theirs / ours:.1f}× faster" if as_speedup else f"{ours / theirs:.1f}× the time"
    return [work, shown(ours), baseline, shown(theirs), ratio]


def _python(*arguments: object, **environment: str) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout


def waiting(_: pd.DataFrame) -> list[Row]:
    """Whole processes, on Cattaneo's births with all defaults. Each round has a cache of its own, at first empty."""
    births = resources.files("statsmodels") / "treatment/tests/results/cataneo2.csv"
    rounds = []
    for _round in range(RUNS):
        with tempfile.TemporaryDirectory() as folder:
            script = functools.partial(_python, "-m", "benchmarks.waiting", births, PADJAX_CACHE_DIR=folder)
            imports = timed(lambda: _python("-c", "import jax, pandas, formulaic"))[0]
            rounds.append([imports, timed(script)[0], timed(script)[0], json.loads(script("--variations"))])
    imports, *times = np.median(rounds, axis=0)
    works = ("First answer ever, with an empty cache", "The same script again", "Ten variations after the first")
    return [_row(work, "Imports", seconds, imports) for work, seconds in zip(works, times, strict=True)]


def new_process(data: pd.DataFrame) -> list[Row]:
    """The peers' job from start to answer, with an empty cache each time."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder, "pension.csv"), index=False)

        def script(name: str, threads: int = os.cpu_count() or 1) -> str:
            settings = {"PADJAX_CACHE_DIR": tempfile.mkdtemp(dir=folder), "OPENBLAS_NUM_THREADS": str(threads)}
            return _python("-m", "benchmarks.peers", name, file, **settings)

        others = {name: functools.partial(script, name.lower()) for name in ("statsmodels", "DoubleML")}
        times = _race({"ours": lambda: script("padjax_dr")}, dict(others), 3)
    work = "First answer ever, 401(k), ATE by `dr` with the sandwich"
    return [_row(work, f"{name} script", times["ours"], times[name]) for name in others]


def second_call(data: pd.DataFrame) -> list[Row]:
    others = {"statsmodels": peers.statsmodels, "DoubleML": peers.doubleml, "delicatessen": peers.delicatessen}
    estimate, se = peers.padjax_dr(data)
    for peer in others.values():
        theirs = peer(data)
        assert_allclose(theirs[0], estimate, 1e-4)
        assert_allclose(theirs[1], se, 0.03)  # DoubleML's ignores the error in the working models
    contenders = {name: _threaded(functools.partial(peer, data)) for name, peer in others.items()}
    times = _race({"ours": lambda: peers.padjax_dr(data)}, contenders, 9)
    return [_row("That analysis again in one process", name, times["ours"], times[name], "ms") for name in others]


def _bootstrap(work: str, data: pd.DataFrame, replicates: int, in_loop: int, runs: int) -> list[Row]:
    """`data` has the layout of `pension.load`. The loop runs the first `in_loop` of the same replicates."""

    def ours(count: int = replicates) -> padjax.Result:
        options: dict[str, Any] = {"estimand": "atc", "family": "binomial", "method": "pad", "inference": "bootstrap"}
        return padjax.effect(data, "saves", "eligible", pension.covariates_of(data), replicates=count, **options)

    first = timed(ours)[0]
    arrays, untreated = pension.for_numpy(data), data.saves[data.eligible == 0].to_numpy()
    controls, treated = replicate_weights(jax.random.key(0), len(untreated), len(arrays.y), in_loop)
    loops = {warm: functools.partial(numpy_loop.bootstrap, arrays, treated, controls, warm) for warm in (False, True)}
    se = ours(in_loop).se or 0
    for loop in loops.values():
        assert_allclose(np.std(loop() - controls @ untreated / len(untreated), ddof=1), se, 1e-7)
    times = _race({"ours": ours}, {"cold": _threaded(loops[False]), "warm": _threaded(loops[True])}, runs)
    each, cold, warm = times["ours"] / replicates, times["cold"] / in_loop, times["warm"] / in_loop
    return [
        _row(f"PAD bootstrap, {work}, each of {replicates:,} replicates", "NumPy loop", each, cold, "ms", True),
        _row("The same", "NumPy loop, warm-started", each, warm, "ms", True),
        _row("The same, compiling included", "NumPy loop", first / replicates, cold, "ms", True),
    ]


def bootstrap(data: pd.DataFrame) -> list[Row]:
    return _bootstrap("401(k)", data, 5000, 500, RUNS)


def wide(_: pd.DataFrame) -> list[Row]:
    table = []
    for columns in (30, 70, 100):
        made = made_up(10_000, columns)
        data = pd.concat([(made.pop("y") > 0).rename("saves"), made.pop("t").rename("eligible"), made], axis=1)
        table += _bootstrap(f"10,000 rows × {columns}", data.astype(float), 1000, 40, 3)[::2]
    return table


def simulation(_: pd.DataFrame) -> list[Row]:
    replications, checked, studies = 400, 10, []
    first = timed(lambda: padjax.simulate("L3", replications=replications))[0]
    with jax.enable_x64():
        for for_data, for_bootstrap in (replication_keys(0, at) for at in range(checked)):
            source, target = jax.device_get(as_design("L3").draw(for_data, 500))
            arrays = numpy_loop.arrange(source.x, target.x, source.basis, target.basis, source.y)
            studies.append((arrays, *replicate_weights(for_bootstrap, 500, 500, 200)))

    def loop() -> list[np.ndarray]:
        return [numpy_loop.bootstrap(*study) for study in studies]

    width = 2 * 1.959963985 * np.nanstd(loop(), axis=1, ddof=1).mean()
    assert_allclose(width, padjax.simulate("L3", replications=checked).width["pad"], 1e-6)
    times = _race({"ours": lambda: padjax.simulate("L3", replications=replications)}, {"loop": _threaded(loop)})
    count, theirs = 200 * replications, times["loop"] / (200 * checked)
    work = f'`simulate("L3")`, each of {replications} × 200 replicates'
    return [
        _row(work, "NumPy loop", times["ours"] / count, theirs, "µs", True),
        _row("The same, compiling included", "NumPy loop", first / count, theirs, "µs", True),
    ]


def reading(_: pd.DataFrame) -> list[Row]:
    table = []
    for count in (5_000, 200_000):
        with tempfile.TemporaryDirectory() as folder:
            numbers = made_up(count, 20).astype(float)
            numbers.to_csv(file := Path(folder, "numbers.csv"), index=False)
            assert_allclose(padjax.read(file), numbers, 0)
            readers = {"ours": padjax.read, "pandas": pd.read_csv}
            times = medians({name: functools.partial(reader, file) for name, reader in readers.items()}, RUNS)
        table.append(
            _row(
                f"`read` of a CSV, {count:,} rows × 22",
                f"pandas {pd.__version__}",
                times["ours"],
                times["pandas"],
                "ms",
            )
        )
    return table


def rows(_: pd.DataFrame) -> list[Row]:
    """Each size has a process of its own, so that the peak memory is its own."""
    table = []
    for bend, outcome in ((0, "a linear outcome"), (1, "one that needs the sieve")):
        small, large = (json.loads(_python("-m", "benchmarks.scale", size, 20, bend)) for size in (10**5, 10**6))
        work = f"1,000,000 rows × 20, {outcome}: first call, at most {large['gigabytes']:.1f} GB"
        table.append(_row(work, "100,000 rows", large["first"], small["first"]))
        table.append(_row("A later call", "100,000 rows", large["later"], small["later"]))
    return table


PARTS = {
    part.__name__: part for part in (waiting, new_process, second_call, bootstrap, wide, simulation, reading, rows)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sipp", nargs="?", type=Path, help="sipp1991.dta; without it, wooldridge's five covariates")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    os.environ["PADJAX_CACHE_DIR"] = ""  # or a first call might not have to compile
    data = pension.load(arguments.sipp)
    kernels = {f"{pool['internal_api']} {pool.get('architecture', '')}" for pool in threadpool_info()}
    print(f"{machine()}; BLAS: {', '.join(sorted(kernels))}; {len(data.columns) - 2} covariates in the 401(k) data\n")
    table = (row for name, part in PARTS.items() if name in arguments.only for row in part(data))
    print_table(["Work", "padjax", "Baseline", "Its time", "Ratio"], table)


if __name__ == "__main__":
    main()
