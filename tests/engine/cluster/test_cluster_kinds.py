"""Clusters and callers of other kinds: uneven, adaptive, annotated, nested or forked."""

import contextlib
import os
import platform
import signal
import subprocess
import sys
import time

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from conftest import start_cluster
from distributed import Client, Nanny, get_client, worker_client
from ring import eventually

import phasedask as ph
from phasedask.engine.cluster import roster
from phasedask.engine.cluster.roster import Roster
from phasedask.system import memory


@contextlib.contextmanager
def own_cluster(workers, **options):
    with (
        start_cluster(workers, 1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


class Sized:
    """Loads its shards, and lets the first wait for the others in each round."""

    name = "sized"

    def __init__(self, nbytes, after_load=lambda: None, rounds=0):
        self.size, self.after_load, self.rounds = ph.Size(9, 100, nbytes), after_load, rounds

    def drive(self, run):
        run.load(int, range(run.plan.shards))
        self.after_load()
        for _ in range(self.rounds):
            run.collect(lambda shard: time.sleep(0.2 * shard))
        return run.trace


@pytest.fixture(scope="module")
def uneven():
    """A plain worker, and a large one with a resource."""
    with own_cluster(1, memory_limit="1GB") as client:
        cluster, large = client.cluster, {"memory_limit": "4GB", "resources": {"GPU": 1}}
        cluster.worker_spec["large"] = {
            "cls": Nanny,
            "options": cluster.new_spec["options"] | large,
        }
        cluster.sync(cluster._correct_state)
        client.wait_for_workers(2, timeout=120)
        yield client, cluster.workers["large"].worker_address


def test_a_small_worker_is_left_out_of_a_large_run(uneven):
    client, large = uneven
    assert len(ph.run(Sized(10**8), runner=ph.Runner(client)).workers) == 2
    for shards in (None, 3):
        assert [*ph.run(Sized(2 * 10**9), runner=ph.Runner(client, shards=shards)).workers] == [
            large
        ]
    with pytest.raises(ph.ClusterError, match="room for"):
        ph.run(Sized(4 * 10**9), runner=ph.Runner(client, wait=0))


def test_a_callers_resources_choose_the_workers(uneven):
    client, large = uneven
    runner = ph.Runner(client, shards=2)
    with dask.annotate(resources={"GPU": 1}):
        assert [*ph.lis(da.arange(99, chunks=9), runner=runner).trace.workers] == [large]
    with dask.annotate(resources={"GPU": 2}), pytest.raises(ph.ClusterError, match="GPU"):
        ph.lis(range(9), runner=runner)


def test_calls_from_tasks_that_fill_every_thread(uneven):
    def call(count):
        return ph.lis(da.arange(count), runner=ph.Runner(get_client(), shards=2)).length

    def call_after_seceding():
        with worker_client():
            return call(8)

    futures = [*uneven[0].map(call, [5, 6, 7]), uneven[0].submit(call_after_seceding)]
    assert [future.result(120) for future in futures] == [5, 6, 7, 8]


def test_a_program_may_read_its_input_after_it_was_planned(uneven):
    class Total:
        name, size = "total", ph.Size(9, 100)

        def drive(self, run):
            values = da.arange(10**7, chunks=10**6)
            run.load(lambda piece: piece.columns[0], run.split(values[values % 2 == 1]))
            return sum(run.collect(np.sum))

    assert ph.run(Total(), runner=ph.Runner(uneven[0])) == 25 * 10**12


def test_a_small_local_call_leaves_a_merely_active_client_alone(client):
    with dask.config.set(scheduler=client):
        trace = ph.lis(range(99)).trace
        assert [*trace.workers] == ["local"]
        assert "cluster would not pay" in trace.plan.reason
        kept = ph.Graph.from_edges([0], [1]).persist()
        for result in (
            ph.lis(range(99), runner=ph.Runner(client)),
            ph.lis(range(99), runner=ph.Runner(shards=1)),
            ph.lis(da.arange(99)),
            ph.shortest_paths(kept, 0),
        ):
            assert "local" not in result.trace.workers


@pytest.mark.slow
def test_lazy_input_avoids_a_silent_worker_and_held_input_is_given_up():
    values = da.arange(3000, chunks=250)
    with own_cluster(2) as client:
        runner, held = ph.Runner(client, shards=2), client.persist(values + 1)
        assert ph.lis(held, runner=runner).length == 3000
        frozen = max(client.run(os.getpid).values())
        with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
            os.kill(frozen, signal.SIGSTOP)
            try:
                for _ in range(2):  # before its silence is noticed, and after
                    assert ph.lis(values, runner=runner).length == 3000
                with pytest.raises(ph.ClusterError, match="silent"):
                    ph.lis(held, runner=runner)
            finally:
                os.kill(frozen, signal.SIGCONT)


@pytest.mark.slow
def test_dask_forgets_a_task_while_a_run_steers_it_clear_of_a_silent_worker(monkeypatch):
    ask, forgotten = Roster.ask, ["forgotten"]

    def ask_too_early(roster, question, **arguments):
        answer = ask(roster, question, **arguments)
        if question == "get_task_status" and forgotten:
            return {**answer, forgotten.pop(): "released"}
        return answer

    monkeypatch.setattr(Roster, "ask", ask_too_early)
    with own_cluster(2) as client, dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        os.kill(frozen := max(client.run(os.getpid).values()), signal.SIGSTOP)
        try:
            assert ph.lis(da.arange(300, chunks=50), runner=ph.Runner(client)).length == 300
        finally:
            os.kill(frozen, signal.SIGCONT)
    assert not forgotten


@pytest.mark.slow
def test_input_is_read_again_without_a_worker_that_froze_after_it_was_loaded():
    frame, handles = dd.from_pandas(pd.DataFrame({"x": range(3000)}), 12), []

    class Freezing:
        name, size = "freezing", ph.Size(9, 100)

        def drive(self, run):
            handles.append(pieces := run.split(frame.x))  # as a traceback would keep them
            run.load(lambda piece: piece.columns[0], pieces)
            if len(handles) == 2:
                os.kill(frozen, signal.SIGSTOP)
            return sum(run.collect(len))

    with own_cluster(2) as client:
        frozen = max(client.run(os.getpid).values())
        ph.run(Freezing(), runner=ph.Runner(client, shards=2))  # whose tasks Dask then remembers
        with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
            try:
                assert ph.run(Freezing(), runner=ph.Runner(client, shards=2)) == 3000
            finally:
                os.kill(frozen, signal.SIGCONT)


@pytest.mark.slow
def test_a_result_that_a_restart_has_lost():
    with own_cluster(1) as client:
        result = ph.huffman(da.arange(1, 99), runner=ph.Runner(client))
        client.restart(timeout=120)
        for use in (result.to_pandas, result.to_dask, lambda: result.codes):
            with pytest.raises(ph.ClusterError):
                use()


@pytest.mark.slow
def test_an_adaptive_cluster_grows_for_a_run_and_keeps_its_workers():
    with own_cluster(1, memory_limit="2GB") as client:
        client.cluster.adapt(minimum=1, maximum=2, interval="100ms", wait_count=2)
        trace = ph.run(Sized(2 * 10**9, rounds=8), runner=ph.Runner(client))
        assert (len(trace.workers), trace.restarts) == (2, 0)
        assert eventually(lambda: len(client.nthreads()) == 1)


def test_another_python_is_named(client, monkeypatch):
    monkeypatch.setattr(roster, "_known", {})
    monkeypatch.setattr(platform, "python_version_tuple", lambda: ("3", "99", "0"))
    with pytest.raises(ph.ClusterError, match=r"runs Python 3\.\d+\.\d+, but this client 3\.99"):
        ph.lis([1], runner=ph.Runner(client))


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_forked_child_has_its_own_threads_and_not_its_parents_client():
    code = """
import os, dask, dask.array as da, distributed, phasedask as ph
def work():
    return len(ph.lis(da.arange(9)).to_pandas()), ph.compute(dask.delayed(abs)(-1))
work()
client = distributed.Client(processes=False, dashboard_address=None)
if os.fork() == 0:
    try:
        print(work())
        ph.lis([1], runner=ph.Runner(client))
    except ph.ClusterError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    assert python(code).startswith("(9, (1,))\nthis process was forked")


def test_the_plan_heeds_ulimit():
    code = """
import resource, phasedask as ph
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)
try:
    ph.random_permutation(3 * 10**8)
except ph.ClusterError as error:
    print(error)
"""
    assert "room for" in python(code)


@pytest.mark.parametrize("file", ["job/memory.max", "memory/job/step/memory.limit_in_bytes"])
def test_the_plan_heeds_a_control_group(tmp_path, monkeypatch, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("50000000\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_group_limits", memory._group_limits.__wrapped__)
    with pytest.raises(ph.ClusterError, match="room for 40 MB"):
        ph.lis(np.zeros(10**7))
