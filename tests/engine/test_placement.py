"""Where a call runs when nothing names a place."""

import math
import threading

import dask
import numpy as np
import pytest
from dask.callbacks import Callback
from dask.system import CPU_COUNT

import phasedask as ph
from phasedask.engine import shards
from phasedask.engine.placement import Offer, cluster_pays

SAME_CORES = Offer(CPU_COUNT + 1, CPU_COUNT + 1, 0, 0.004, 1e8)
MANY_MACHINES = Offer(16, 0, 16 * CPU_COUNT, 0.004, 1e8)
NO_WORKER = Offer(0, 0, 0, 0.004, 1e8)


@pytest.mark.parametrize(
    ("seconds", "nbytes", "code", "offer", "pays"),
    [
        (1000, 0, "ours", SAME_CORES, False),
        (1000, 0, "compiled", SAME_CORES, False),
        (1000, 10**9, "python", SAME_CORES, CPU_COUNT > 1),
        (0.1, 0, "python", SAME_CORES, False),
        (math.inf, 0, "python", SAME_CORES, True),
        (10, 10**6, "ours", MANY_MACHINES, True),
        (10, 10**10, "ours", MANY_MACHINES, False),
        (0.1, 0, "ours", MANY_MACHINES, False),
        (1, 0, "ours", NO_WORKER, False),
        (1000, 0, "ours", NO_WORKER, True),
    ],
)
def test_whether_a_cluster_pays(seconds, nbytes, code, offer, pays):
    size = ph.Size(10**6, seconds * (1 if code == "python" else CPU_COUNT), nbytes)
    assert cluster_pays(size, code, offer) == pays


def test_kernels_leave_an_active_cluster_on_the_same_cores_alone(client, monkeypatch):
    monkeypatch.setattr("phasedask.algorithms.chains.piles.SECONDS_PER_POINT", 1.0)
    with dask.config.set(scheduler=client):
        assert ph.lis(np.arange(999)).trace.workers == ["local"]
        assert "local" not in ph.lis(np.arange(999), runner=ph.Runner(client)).trace.workers


@pytest.mark.skipif(CPU_COUNT < 2, reason="processes gain nothing on one core")
def test_long_work_in_python_takes_an_active_cluster(client):
    class AllAtOnce(ph.FrontierProgram):
        def next_frontier(self, phase):
            return range(self.objects)

        def process(self, objects):
            return objects

    with dask.config.set(scheduler=client):
        assert len(ph.run(AllAtOnce(9, seconds_per_object=10)).trace.workers) == 2
        assert ph.run(AllAtOnce(9)).trace.workers == ["local"]


def test_only_a_tiny_call_of_our_own_stays_in_the_calling_thread(monkeypatch):
    def threads_of(call):
        seen = set()

        def process(*arguments, plain=shards.process):
            seen.add(threading.current_thread())
            plain(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr("phasedask.engine.shards.process", process)
            call()
        return seen

    monkeypatch.setattr("phasedask.engine.runner._compiled", set())
    caller, kept = threading.current_thread(), ph.Graph.from_edges([0], [1]).persist()
    assert caller not in threads_of(lambda: ph.lis([2, 1]))  # which may have to compile
    assert threads_of(lambda: ph.lis([2, 1])) == {caller}
    assert caller not in threads_of(lambda: ph.lis(np.arange(10**6)))
    assert caller not in threads_of(lambda: ph.lis([2, 1], runner=ph.Runner(fuse=False)))
    with Callback():
        assert caller not in threads_of(lambda: ph.lis([2, 1]))
    for _ in range(2):
        assert caller not in threads_of(lambda: ph.run_dag(kept, lambda node, inputs: 0))
