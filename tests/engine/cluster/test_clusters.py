"""Clusters that are not as they should be, or not yet."""

import asyncio
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import pytest
from conftest import start_cluster
from distributed import Client
from ring import Ring, eventually

import phasedask as ph
from phasedask.engine import shards
from phasedask.engine.runner import execute


def test_no_workers_yet_then_one_then_another_in_mid_run():
    def add_a_worker(run):
        cluster.scale(2)
        client.wait_for_workers(2)

    with start_cluster(0, 1) as cluster, Client(cluster, set_as_default=False) as client:
        with pytest.raises(ph.ClusterError, match=r"no running worker after 0\.3 s"):
            execute(Ring(), ph.Runner(client, wait=0.3))
        threading.Timer(0.3, cluster.scale, [1]).start()
        assert execute(ring := Ring(after_round=add_a_worker), ph.Runner(client, shards=3)) == [
            1,
            2,
            0,
        ]
        assert (ring.trace.restarts, len(ring.trace.workers)) == (0, 1)
        execute(ring := Ring(), ph.Runner(client, shards=3))
        assert len(ring.trace.workers) == 2
    with pytest.raises(ph.ClusterError, match="closed"):
        execute(Ring(), ph.Runner(client))


def test_an_adaptive_cluster_is_made_to_grow():
    with start_cluster(0, 1) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=10)
        assert execute(Ring(), ph.Runner(client, shards=3)) == [1, 2, 0]


def test_the_scheduler_dies_in_mid_run(tmp_path):
    def start(*words):
        quiet = {
            "stderr": subprocess.DEVNULL,
            "env": os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        }
        options = [
            "--host",
            "127.0.0.1",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            file,
        ]
        return subprocess.Popen([sys.executable, "-m", "dask", *words, *options], **quiet)

    file = tmp_path / "scheduler.json"
    scheduler, worker = start("scheduler", "--port", "0"), start("worker", "--no-nanny")
    try:
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
            Client(scheduler_file=file, set_as_default=False, timeout=10) as client,
            pytest.raises(ph.ClusterError),
        ):
            execute(
                # Rounds do not pass through the scheduler, so a short run might end unharmed.
                Ring(rounds=10**6, after_round=lambda run: scheduler.kill()),
                ph.Runner(client, shards=2),
            )
    finally:
        for process in (scheduler, worker):
            process.kill()
            process.wait()


@pytest.mark.parametrize(
    ("source", "message"),
    [("raise ImportError", "cannot import phasedask"), ("__version__ = '0'", "has phasedask 0;")],
)
def test_a_worker_without_our_version(tmp_path, source, message):
    (tmp_path / "phasedask.py").write_text(source)
    preload = [
        f"import sys\nsys.path.insert(0, {str(tmp_path)!r})\nsys.modules.pop('phasedask', None)"
    ]
    with (
        start_cluster(1, 1, preload=preload) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.raises(ph.ClusterError, match=f"worker tcp://.* {message}"),
    ):
        ph.lis([1, 2], runner=ph.Runner(client))


@pytest.mark.slow
def test_a_run_that_cannot_fit_is_refused_before_it_starts():
    def swell(shard):
        shard.calls.append(b"x" * 20_000_000)

    with (
        start_cluster(2, 1, memory_limit="600MB") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        needs = r"needs about [\d,]+ MB .* 2 workers, but a worker has room for \d+ MB"
        with pytest.raises(ph.ClusterError, match=needs):
            ph.lis(da.zeros(10**9), runner=ph.Runner(client, wait=0))
        assert not client.get_task_stream()
        # One that says too little of its size pauses its workers, which then recover.
        greedy = Ring(rounds=500, after_round=lambda run: run.collect(swell))
        with pytest.raises(ph.ClusterError):
            execute(greedy, ph.Runner(client, shards=2, retries=0))
        assert eventually(lambda: not any(client.run(shards.held, on_error="ignore").values()))
        assert execute(Ring(), ph.Runner(client, shards=3)) == [1, 2, 0]


def test_clients_share_a_cluster(client):
    def job(rounds):
        with Client(client.scheduler.address, set_as_default=False) as second:
            return execute(Ring(rounds), ph.Runner(second, shards=3))[0]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(job, range(6))) == [-rounds % 3 for rounds in range(6)]


@pytest.mark.parametrize("is_given", [False, True])
def test_an_asynchronous_client_is_refused(client, is_given):
    async def call():
        async with Client(client.scheduler.address, asynchronous=True) as asynchronous:
            with pytest.raises(ph.InputError, match="asynchronous"):
                ph.lis([1, 2], runner=ph.Runner(asynchronous) if is_given else None)

    asyncio.run(call())


@pytest.mark.slow
def test_an_adaptive_cluster_grows_for_a_graph_of_tasks():
    graph = {("sleep", i): (time.sleep, 0.1) for i in range(200)}
    with start_cluster(1, 1) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=1, maximum=3, interval="100ms", target_duration="1s")
        with ph.traces() as traces:
            ph.get(graph, list(graph), runner=ph.Runner(client))
    assert len(traces[0].workers) > 1
