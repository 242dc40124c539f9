"""More devices, more machines, and lowering for a GPU."""

import functools
import json
import operator
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import dask
import jax
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same, mentions, normal_design, quick, samples
from numpy.testing import assert_allclose

import padjax
from padjax import core
from padjax._engine import batching
from padjax._inference import chunks

STUDY = {"n": 100, "replications": 150, "methods": ("or",), "replicates": 50}


def everything(frame):
    with jax.enable_x64():
        draws = core.bootstrap(core.pad, *samples(), key=jax.random.key(3), replicates=40, family="binomial")
        draws = np.asarray(draws)
    tables = quick(frame, inference="bootstrap").table(), padjax.simulate(normal_design(), **STUDY)
    return [draws.tolist(), *(table.to_numpy().ravel().tolist() for table in tables)]


def test_three_devices_give_the_draws_of_one(people, tmp_path):
    script = """
import json, sys, jax, jax.numpy as jnp, pandas as pd
jax.config.update("jax_num_cpu_devices", 3)
jax.config.update("jax_disable_most_optimizations", True)
from padjax._engine.batching import map_devices
from inference.test_scale_out import everything
places = jax.jit(lambda items: map_devices(lambda _, part: part * 0 + jax.lax.axis_index("items"), (), items))
print(json.dumps([places(jnp.arange(5)).tolist(), everything(pd.read_parquet(sys.argv[1]))]))
"""
    people.to_parquet(tmp_path / "people.parquet")
    command = [sys.executable, "-c", script, tmp_path / "people.parquet"]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    places, sharded = json.loads(run.stdout)
    assert places == [0, 0, 1, 1, 2]
    for theirs, ours in zip(sharded, everything(people), strict=True):
        assert_allclose(theirs, ours, rtol=1e-8)


@pytest.mark.parametrize("estimator", [core.or_, core.ps, core.dr, core.pad, core.oad, core.auto])
def test_everything_lowers_for_cuda_with_no_host_callback(estimator, x64):
    options = {} if estimator is core.ps else {"family": "binomial"}

    def work(source, target):
        draws = core.bootstrap(estimator, source, target, key=jax.random.key(0), replicates=64, **options)
        return estimator(source, target, **options).mean, draws

    exported = jax.export.export(jax.jit(work), platforms=["cuda"])(*samples())
    assert exported.platforms == ("cuda",)
    assert not re.findall(r"custom_call @\w*(?:callback|lapack)", exported.mlir_module())


def test_batches_follow_the_devices_memory(monkeypatch):
    class Device:
        def __init__(self, gigabytes):
            self.memory_stats = lambda: {"bytes_limit": gigabytes * 2**30}

    sizes = []
    for gigabytes in (4, 16):
        monkeypatch.setattr(jax, "local_devices", functools.partial(list, [Device(gigabytes)]))
        sizes.append(batching.batch_size(100_000, 20))
    assert sizes[1] // 4 == sizes[0] and 1 < sizes[0] < 2**30 / (8 * 100_000)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(env={"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}, **options) as cluster, Client(cluster) as running:
        yield running


def test_a_cluster_gives_the_local_results_and_sizes_its_own_chunks(client, people, monkeypatch):
    options = {"inference": "bootstrap", "replicates": 3000}
    fit, study = quick(people, **options), padjax.simulate(normal_design(), **STUDY)
    monkeypatch.setattr(jax, "local_devices", lambda: pytest.fail("the client's own device was asked"))
    assert_same(quick(people, client=client, **options), fit, rtol=1e-10)
    moved = client.run(lambda dask_worker: [key for log in dask_worker.transfer_incoming_log for key in log["keys"]])
    assert all(sum(str(key).startswith("padjax-data") for key in keys) <= 1 for keys in moved.values())
    pd.testing.assert_frame_equal(padjax.simulate(normal_design(), client=client, **STUDY), study, rtol=1e-10)


def test_a_users_function_goes_to_a_cluster(client, people):
    y, options = people.y.to_numpy(), {"inference": "bootstrap", "replicates": 100}
    run = functools.partial(padjax.infer, lambda w: core.solve(lambda mean: y - mean, 0.0, w), people, **options)
    assert_same(run(client=client), run(), rtol=1e-10)


def test_single_precision_goes_to_a_cluster(client, people):
    run = functools.partial(quick, people, inference="bootstrap")
    rough, exact = run(precision="single", client=client), run()
    assert rough.se != exact.se and not mentions(rough, "double precision")
    assert_allclose(rough.table().se, exact.table().se, 1e-3)


def test_large_data_goes_to_a_cluster_quietly_and_a_filter_set_meanwhile_stays(client, monkeypatch, recwarn):
    def submit(*arguments, **named):  # as another thread might
        warnings.filterwarnings("error", f"set for {arguments[0].__name__}")
        return Client.submit(client, *arguments, **named)

    monkeypatch.setattr(client, "submit", submit)
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "20kB"}):
        ((_, found),) = chunks.run_chunks(operator.getitem, np.arange(10_000.0), np.arange(3), 3, client)
    assert found.tolist() == [0, 1, 2] and not any("large graph" in str(one.message) for one in recwarn)
    assert any(getattr(message, "pattern", "") == "set for _Parcel" for _, message, *_ in warnings.filters)


def test_a_worker_lost_mid_run_changes_nothing(client, people, monkeypatch):
    options, on_cluster, killed = {"inference": "bootstrap", "replicates": 30_000}, chunks._on_cluster, []

    def kill_one_after_the_first_chunk(*arguments):
        for done, chunk in enumerate(on_cluster(*arguments)):
            if not done:
                busy = {address: keys for address, keys in client.processing().items() if keys}
                address = max(busy, key=lambda address: len(busy[address]))
                killed.append(address)
                os.kill(process_ids[address], 9)
            yield chunk

    process_ids = client.run(os.getpid)
    monkeypatch.setattr(chunks, "_on_cluster", kill_one_after_the_first_chunk)
    assert_same(quick(people, client=client, **options), quick(people, **options), rtol=1e-10)
    assert killed and killed[0] not in client.nthreads()
