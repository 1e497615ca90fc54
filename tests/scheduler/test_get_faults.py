"""`ph.get` on clusters that are frozen, busy, empty or dying."""

import contextlib
import importlib
import os
import signal
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import dask
import dask.array as da
import networkx as nx
import numpy as np
import pytest
from conftest import start_cluster
from distributed import Client, Event
from ring import eventually

import phasedask as ph

pytestmark = pytest.mark.slow

IMPATIENT = {"distributed.comm.timeouts.connect": "2s"}
GPU = {"resources": {"GPU": 1}}


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:

        def started(workers, settings=None, **options):
            stack.enter_context(dask.config.set(settings or {}))
            cluster = stack.enter_context(start_cluster(workers, 1, **options))
            return stack.enter_context(Client(cluster, set_as_default=False))

        yield started


def once(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def total_of(step, count=2000):
    graph = {("step", i): (step, i) for i in range(count)}
    return graph | {"total": (sum, list(graph))}, "total"


def test_a_frozen_worker_is_named_and_dask_replaces_it(start, tmp_path, caplog):
    client = start(2, IMPATIENT | {"distributed.scheduler.worker-ttl": "9s"})

    def step(number):
        if number == 1500 and once(tmp_path / "frozen"):
            os.kill(os.getpid(), signal.SIGSTOP)
        return number

    assert ph.get(*total_of(step), runner=ph.Runner(client)) == sum(range(2000))
    assert "sends no heartbeats" in caplog.text


def test_a_busy_scheduler_is_waited_for(start, tmp_path):
    client = start(2, IMPATIENT)

    def step(number):
        if number == 1500 and once(tmp_path / "reached"):
            time.sleep(0.5)
        return number

    with ThreadPoolExecutor(1) as pool:
        called = pool.submit(ph.get, *total_of(step), runner=ph.Runner(client))
        assert eventually((tmp_path / "reached").exists)
        client.cluster.scheduler.loop.add_callback(time.sleep, 7)
        assert called.result(120) == sum(range(2000))


def test_a_lost_scheduler_ends_the_call(start):
    client = start(1, IMPATIENT)
    with ThreadPoolExecutor(1) as pool:
        called = pool.submit(ph.get, *total_of(time.sleep), runner=ph.Runner(client))
        time.sleep(2)
        client.cluster.sync(client.cluster.scheduler.close)
        assert isinstance(called.exception(120), ph.ClusterError | CancelledError)


def test_it_waits_for_a_first_worker_as_dask_does(start, caplog):
    client = start(0, IMPATIENT)
    with pytest.raises(ph.ClusterError, match="no running worker"):
        ph.get(*total_of(abs), runner=ph.Runner(client, wait=0.2))
    with ThreadPoolExecutor(1) as pool:
        called = pool.submit(ph.get, *total_of(abs), runner=ph.Runner(client))
        assert eventually(lambda: "waiting for the cluster to have a worker" in caplog.text)
        client.cluster.scale(1)
        assert called.result(120) == sum(range(2000))


def test_a_resource_that_no_worker_has(start, caplog):
    client = start(1)
    runner = ph.Runner(client)
    with dask.annotate(resources={"GPU": 1}), pytest.raises(ph.ClusterError, match="GPU"):
        ph.run_dag(nx.empty_graph(3, nx.DiGraph), lambda node, inputs: node, runner=runner)
    with ThreadPoolExecutor(1) as pool:
        called = pool.submit(ph.get, *total_of(abs), runner=runner, resources={"GPU": 1})
        assert eventually(lambda: "waiting for a worker with the name or resources" in caplog.text)
        client.cluster.new_spec["options"] = client.cluster.new_spec["options"] | GPU
        client.cluster.scale(2)
        assert called.result(120) == sum(range(2000))


def test_a_worker_dies_with_values_that_cannot_travel(start, tmp_path):
    client = start(2)

    def read(pair):
        if pair[0] == 250 and once(tmp_path / "died"):
            os._exit(1)
        return pair[0]

    graph = {("opened", i): (lambda i: (i, threading.Lock()), i) for i in range(300)}
    graph |= {("read", i): (read, ("opened", i)) for i in range(300)}
    with ph.traces() as traces:
        found = ph.get(graph, list(graph)[300:], runner=ph.Runner(client))
    assert found == tuple(range(300))
    assert "was lost with its worker" in traces[0].notes[0]


def test_a_worker_dies_after_its_block_has_let_values_out(start, tmp_path):
    client = start(2)

    def step(number):
        if number == 1500 and once(tmp_path / "died"):
            Event("others are done").wait(60)
            os._exit(1)
        return number

    graph, total = total_of(step)
    others = [("step", i) for i in range(2000) if i != 1500]
    graph["set"] = (lambda _: Event("others are done").set(), others)
    assert ph.get(graph, [total, "set"], runner=ph.Runner(client))[0] == sum(range(2000))


@pytest.mark.parametrize("moment", ["before", "after"])
def test_a_worker_dies_around_a_shuffle(start, tmp_path, moment):
    def step(chunk, now, block_id=None):
        if now == moment and sum(block_id) == 7 and once(tmp_path / "died"):
            os._exit(1)
        return chunk + 1

    values = np.arange(3600).reshape(60, 60)
    array = da.from_array(values, (3, 10)).map_blocks(step, "before", dtype=int)
    array = array.rechunk((60, 3), method="p2p").map_blocks(step, "after", dtype=int)
    (found,) = ph.compute(array - array.min(), runner=ph.Runner(start(2)))
    np.testing.assert_array_equal(found, values)
    assert (tmp_path / "died").exists()


def test_a_worker_dies_with_the_chunks_that_blocks_are_waiting_for(start, tmp_path):
    def step(chunk, block_id=None):
        if block_id == (12, 12) and once(tmp_path / "died"):
            os._exit(1)
        return chunk

    array = da.ones((2000, 2000), chunks=100)
    total = (
        (array - array.mean() / 2).map_blocks(step, dtype=float).map_overlap(abs, 1, "none").sum()
    )
    assert ph.compute(total, runner=ph.Runner(start(2))) == (array.size / 2,)
    assert (tmp_path / "died").exists()


def test_values_that_a_later_task_makes_unable_to_travel(start):
    """The tables that are read there share bundles with those that were opened here."""

    class Table:
        def __init__(self, number):
            self.number = number

        def read(self, *_):
            self.connection = threading.Lock()
            return self.number

    client = start(2)
    here, there = sorted(client.nthreads())
    with dask.annotate(workers=[here]):
        tables = [dask.delayed(Table)(number) for number in range(200)]
        made = dask.delayed(len)(tables)
        even = dask.delayed(sum)([table.read(made) for table in tables[::2]])
    with dask.annotate(workers=[there]):
        odd = dask.delayed(sum)([table.read(even) for table in tables[1::2]])
    with ph.traces() as traces:
        assert ph.compute(even, odd, runner=ph.Runner(client)) == (9900, 10_000)
    assert "needed on another worker and the run began again" in traces[0].notes[0]


def test_futures_of_arrays_that_cannot_travel(start):
    client = start(2)
    workers = sorted(client.nthreads())

    def opened(number):
        return np.array([number, threading.Lock()])

    held = [client.submit(opened, i, workers=[workers[i % 2]]) for i in range(80)]
    assert eventually(lambda: all(future.done() for future in held))
    graph = {("read", i): (lambda pair: pair[0], future) for i, future in enumerate(held)}
    with ph.traces() as traces:
        assert ph.get(graph, list(graph), runner=ph.Runner(client)) == tuple(range(80))
    assert "needed on another worker and the run began again" in traces[0].notes[0]


def test_a_module_that_only_the_main_thread_can_import(start, tmp_path, monkeypatch):
    """The worker first meets it in the middle of a block."""
    (tmp_path / "with_handler.py").write_text(
        "import signal\n"
        "signal.signal(signal.SIGUSR1, signal.getsignal(signal.SIGUSR1))\n"
        "class Number(int): ...\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    client, number = start(1), importlib.import_module("with_handler").Number
    graph = {("link", i): (max, ("link", i - 1), 0) for i in range(1, 1000)}
    graph |= {("link", 0): 0, ("link", 700): (max, ("link", 699), number(7))}
    assert ph.get(graph, ("link", 999), runner=ph.Runner(client)) == 7
