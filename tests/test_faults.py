import os
import signal

import dask
import pytest
from programs import Mishap, Ring, eventually

import phasedask as ph
from phasedask.engine import shards
from phasedask.engine.runner import execute


@pytest.mark.parametrize("moment", ["load", "process", "reconcile", "collect"])
def test_a_worker_dies_during(doomed, tmp_path, moment):
    ring = Ring(mishap=Mishap(moment, once=tmp_path / "died"))
    assert execute(ring, ph.Runner(doomed, shards=3)) == [1, 2, 0]
    assert ring.trace.restarts >= 1
    assert not any(doomed.run(shards.held).values())


def test_a_worker_retires_between_rounds(doomed):
    def retire(run):
        if run.trace.restarts == 0:
            doomed.retire_workers(run.trace.workers[:1])

    ring = Ring(after_round=retire)
    assert execute(ring, ph.Runner(doomed, shards=3)) == [1, 2, 0]
    assert (ring.trace.restarts, len(ring.trace.workers)) == (1, 2)


def test_freeing_shards_does_not_wait_for_a_frozen_worker(doomed):
    pids = doomed.run(os.getpid)
    frozen = pids[min(pids)]

    def freeze_and_interrupt(run):
        os.kill(frozen, signal.SIGSTOP)
        raise KeyboardInterrupt

    try:
        with pytest.raises(KeyboardInterrupt):
            execute(Ring(after_round=freeze_and_interrupt), ph.Runner(doomed, shards=3))
    finally:
        os.kill(frozen, signal.SIGCONT)
    assert eventually(lambda: not any(doomed.run(shards.held).values()))


def test_a_run_that_always_kills_a_worker_ends(doomed):
    with pytest.raises(ph.ClusterError, match="retries=1"):
        execute(Ring(mishap=Mishap("process")), ph.Runner(doomed, shards=3, retries=1))


def test_a_cluster_without_workers_and_a_closed_client(doomed):
    doomed.retire_workers(list(doomed.nthreads()))
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(ph.ClusterError, match="no running worker"),
    ):
        execute(Ring(), ph.Runner(doomed))
    doomed.close()
    with pytest.raises(ph.ClusterError, match="closed"):
        execute(Ring(), ph.Runner(doomed))
