"""padjax's speed, each figure beside its baseline in the same run and with the answers checked equal."""

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from threadpoolctl import ThreadpoolController, threadpool_info

import padjax
from benchmarks import numpy_loop, peers, pension
from benchmarks.common import machine, medians, print_table, timed, verdict
from benchmarks.replicates import replicate_weights
from benchmarks.scale import made_up
from padjax._simulation.designs import as_design
from padjax._simulation.recipe import replication_keys
from padjax._text import number

RUNS, REPLICATES, LOOP_REPLICATES = 7, 5000, 500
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


def _speedup(work: str, baseline: str, ours: float, theirs: float, unit: str, least: float | None = None) -> Row:
    scale = {"s": 1, "ms": 1e3, "µs": 1e6}[unit]
    target = "" if least is None else f"{least:g}×: {verdict(theirs / ours >= least)}"
    return [
        work,
        f"{number(ours * scale, ours * scale)} {unit}",
        baseline,
        f"{number(theirs * scale, theirs * scale)} {unit}",
        f"{theirs / ours:.1f}× faster",
        target,
    ]


def _multiply_rate() -> float:
    """The best float64 rate, in operations a second, of a large product in NumPy or on JAX's device."""
    matrix = np.random.default_rng(0).normal(size=(3000, 3000))
    with jax.enable_x64():
        placed = jax.device_put(matrix)
        products = (lambda: matrix @ matrix, lambda: (placed @ placed).block_until_ready())
        return 2 * 3000**3 / min(timed(product)[0] for product in products for _ in range(3))


def bootstrap(data: pd.DataFrame) -> list[Row]:
    def ours(replicates: int = REPLICATES) -> padjax.Result:
        options: dict[str, Any] = {"estimand": "atc", "family": "binomial", "method": "pad", "inference": "bootstrap"}
        return padjax.effect(data, "saves", "eligible", pension.covariates_of(data), replicates=replicates, **options)

    first = timed(ours)[0]
    arrays, untreated = pension.for_numpy(data), data.saves[data.eligible == 0].to_numpy()
    controls, treated = replicate_weights(jax.random.key(0), len(untreated), len(arrays.y), LOOP_REPLICATES)
    loops = {warm: functools.partial(numpy_loop.bootstrap, arrays, treated, controls, warm) for warm in (False, True)}
    for loop in loops.values():
        assert_allclose(
            np.std(loop() - controls @ untreated / len(untreated), ddof=1), ours(LOOP_REPLICATES).se or 0, 1e-7
        )
    times = _race({"ours": ours}, {"cold": _threaded(loops[False]), "warm": _threaded(loops[True])})
    each = times["ours"] / REPLICATES
    # Only the products that no replicate can avoid: three Gram matrices for each working model, and PAD's one.
    p, q = len(arrays.x), len(arrays.basis) + 1
    rate, best = len(arrays.y) * (6 * p * (p + 1) + q * (q + 1)) / each, _multiply_rate()
    work = f"PAD bootstrap, 401(k), {REPLICATES:,} replicates through `effect`, per replicate"
    return [
        _speedup(work, "NumPy loop from zero", each, times["cold"] / LOOP_REPLICATES, "ms", 12),
        _speedup("The same", "NumPy loop, warm-started", each, times["warm"] / LOOP_REPLICATES, "ms"),
        ["Its compile time", f"{first - times['ours']:.1f} s", "", "", "", ""],
        [
            "Its Gram matrices",
            f"{rate / 1e9:.0f} GFLOP/s",
            "One large product",
            f"{best / 1e9:.0f} GFLOP/s",
            f"{rate / best:.0%}",
            "",
        ],
    ]


def simulation(data: pd.DataFrame) -> list[Row]:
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
    ours, theirs = times["ours"] / (200 * replications), times["loop"] / (200 * checked)
    return [
        _speedup(
            '`simulate("L3")`, n = 500, 200 replicates each, per replicate',
            "NumPy loop from zero",
            ours,
            theirs,
            "µs",
            25,
        ),
        ["Its compile time", f"{first - times['ours']:.1f} s", "", "", "", ""],
    ]


def second_call(data: pd.DataFrame) -> list[Row]:
    others = {"statsmodels": peers.statsmodels, "DoubleML": peers.doubleml, "delicatessen": peers.delicatessen}
    estimate, se = peers.padjax_dr(data)
    peers.padjax_defaults(data)
    for peer in others.values():
        found = peer(data)
        assert_allclose(found[0], estimate, 1e-4)
        assert_allclose(found[1], se, 0.03)  # DoubleML's ignores the error in the working models
    contenders = {name: _threaded(functools.partial(peer, data)) for name, peer in others.items()}
    times = _race({"dr": lambda: peers.padjax_dr(data), "defaults": lambda: peers.padjax_defaults(data)}, contenders, 9)
    rows = [
        _speedup("Second call, ATE, `dr` and the sandwich", name, times["dr"], times[name], "ms", 1) for name in others
    ]
    return [*rows, _speedup("Second call, all defaults", "statsmodels", times["defaults"], times["statsmodels"], "ms")]


def _python(*arguments: object, **environment: str) -> str:
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout


def new_process(data: pd.DataFrame) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "pension.csv")
        data.to_csv(file, index=False)
        flags = ["--outcome", "saves", "--treatment", "eligible", "--covariates", ",".join(pension.covariates_of(data))]
        command = functools.partial(
            _python, "padjax", "effect", file, *flags, "--json", PADJAX_CACHE_DIR=f"{folder}/cache"
        )
        same_job = ["--estimand", "ate", "--method", "dr", "--propensity", "logit", "--inference", "sandwich"]
        names = ("statsmodels", "padjax_dr", "padjax_defaults")
        scripts: dict[str, Callable[..., str]] = {
            name: functools.partial(_python, "benchmarks.peers", name, file) for name in names
        }
        scripts |= {"command": lambda: command(*same_job), "command defaults": command}
        assert_allclose(json.loads(command(*same_job))["estimate"], float(scripts["statsmodels"]().split()[0]), 1e-4)
        command()
        peer = scripts.pop("statsmodels")
        times = _race(scripts, {"statsmodels": lambda threads: peer(OPENBLAS_NUM_THREADS=str(threads))}, 3)

    def row(work: str, name: str, most: float | None) -> Row:
        ratio = times[name] / times["statsmodels"]
        target = "" if most is None else f"at most {most:g}×: {verdict(ratio <= most)}"
        return [
            work,
            f"{times[name]:.2f} s",
            "statsmodels script",
            f"{times['statsmodels']:.2f} s",
            f"{ratio:.1f}× the time",
            target,
        ]

    return [
        row("First call in a new process, `dr` and the sandwich", "padjax_dr", 6),
        row("First call in a new process, all defaults", "padjax_defaults", None),
        row("Command line, repeated, `dr` and the sandwich", "command", 2.5),
        row("Command line, repeated, all defaults", "command defaults", 2.5),
    ]


def _measure(*case: int) -> dict[str, float]:
    found: dict[str, float] = json.loads(_python("benchmarks.scale", *case))
    return found


def rows(data: pd.DataFrame) -> list[Row]:
    calls = {
        str(size): functools.partial(padjax.effect, made_up(size, 20), "y", "t", list(range(20)))
        for size in (100_000, 1_000_000)
    }
    first, later, found = medians(calls, 1), medians(calls, 5), []
    for call, times in (("later", later), ("first", first)):
        small, large = times.values()
        work, target = f"1,000,000 rows × 20, all defaults, {call} call", f"at most 12×: {verdict(large <= 12 * small)}"
        found.append(
            [work, f"{large:.1f} s", "100,000 rows", f"{small:.2f} s", f"{large / small:.1f}× the time", target]
        )
    peak = _measure(1_000_000, 20)["gigabytes"]
    return [*found, ["Its peak memory", f"{peak:.2f} GB", "", "", "", f"at most 4 GB: {verdict(peak <= 4)}"]]


def growth() -> None:
    cases = [(columns, 0) for columns in (10, 30, 100)] + [(columns, 1000) for columns in (10, 30, 100)]
    table = []
    for columns, replicates in [*cases, (10, 10_000), (10, 50_000)]:
        found = _measure(10_000, columns, replicates)
        work = f"PAD, {replicates:,} replicates" if replicates else "All defaults"
        table.append(
            [work, columns, f"{found['first']:.1f} s", f"{found['later']:.2f} s", f"{found['gigabytes']:.2f} GB"]
        )
    print_table(["10,000 rows", "Covariates", "First call", "Later calls", "Peak memory"], table)


PARTS = {part.__name__: part for part in (bootstrap, simulation, second_call, new_process, rows)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sipp", nargs="?", type=Path, help="sipp1991.dta; without it, wooldridge's five covariates")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "growth"], default=[*PARTS, "growth"])
    arguments = parser.parse_args()
    data = pension.load(arguments.sipp)
    kernels = {f"{pool['internal_api']} {pool.get('architecture', '')}" for pool in threadpool_info()}
    print(f"{machine()}; BLAS: {', '.join(sorted(kernels))}; {len(data.columns) - 2} covariates in the 401(k) data\n")
    table = [row for name, part in PARTS.items() if name in arguments.only for row in part(data)]
    print_table(["Work", "padjax", "Baseline", "Its figure", "Ratio", "Target"], table)
    if "growth" in arguments.only:
        growth()


if __name__ == "__main__":
    main()
