"""Rounds that share Dask tasks, and data that goes straight between the client and the workers."""

import asyncio
import collections
import contextlib
import platform
import resource
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from conftest import start_cluster
from distributed import Client, get_task_stream, get_worker, secede
from ring import Driven, Mishap, Ring, eventually, tasks_on

import phasedask as ph
from phasedask.algorithms.chains import piles
from phasedask.engine.cluster import fused_worker, internals, transport
from phasedask.engine.trace import pictures_of


@pytest.fixture(scope="module")
def pair():
    """With one thread each, so that a task which stayed for ever would block all others."""
    with start_cluster(2, 1) as cluster, Client(cluster, set_as_default=False) as client:
        yield client
        assert eventually(lambda: not any(client.run(lambda: len(fused_worker._queues)).values()))


def ring_on(client, ring, **options):
    shards = options.pop("shards", 3)
    tokens = ph.run(ring, runner=ph.Runner(client, shards=shards, **options))
    assert tokens == [(shard - ring.rounds) % shards for shard in range(shards)]
    return ring.trace


def fused_tasks(trace):
    return {task.fused_task for round_ in trace.rounds for task in round_.tasks}


@pytest.mark.parametrize("shards", [1, 2, 5])
def test_quick_rounds_share_a_few_tasks_which_dask_shows(pair, shards):
    with get_task_stream(pair) as stream:
        trace = ring_on(pair, Ring(rounds=60), shards=shards, threads=2)
    shown = {task["key"][1]: task for task in stream.data if "ring-rounds" in task["key"][0]}
    assert fused_tasks(trace) <= shown.keys()
    assert len(shown) < 20
    assert trace.to_pandas().fused_task.nunique() == len(fused_tasks(trace))
    spans = [span for task in shown.values() for span in task["startstops"]]
    worked = sum(task.seconds for round_ in trace.rounds for task in round_.tasks)
    assert sum(span["stop"] - span["start"] for span in spans) >= worked


def test_unfused_rounds_are_each_a_graph(pair):
    with get_task_stream(pair) as stream:
        trace = ring_on(pair, Ring(rounds=4), fuse=False)
    assert fused_tasks(trace) == {None}
    assert sum("ring-process" in task["key"][0] for task in stream.data) == 4 * 3


@pytest.mark.parametrize("fuse", [True, False])
def test_the_round_dag_shows_which_rounds_shared_a_task(pair, fuse):
    chart = pictures_of(ring_on(pair, Ring(rounds=4), shards=2, fuse=fuse)).chart("rounds")
    assert any("inside 1 Dask task" in mark.tip for mark in chart.marks) == fuse
    assert ("Dask task" in chart.caption) == fuse


def test_a_fused_task_ends_in_time_and_another_goes_on(pair):
    trace = ring_on(pair, Ring(rounds=6, busy=True), shards=2)
    assert (len(fused_tasks(trace)) > 2, trace.restarts) == (True, 0)


def test_a_workers_threads_share_a_round(client):
    class Meet(ph.Step):
        def process(self, shard, task):
            return shard.wait(30)

    def drive(run):
        run.load(threading.Barrier, [2])
        run.round(Meet(), 2)
        return run.trace

    assert len(fused_tasks(ph.run(Driven(drive), runner=ph.Runner(client, shards=1)))) >= 2


def test_runs_that_want_the_same_threads_all_end(pair):
    with ThreadPoolExecutor(4) as pool:
        traces = list(pool.map(lambda _: ring_on(pair, Ring(rounds=30)), range(4)))
    assert [trace.restarts for trace in traces] == [0] * 4


def test_other_tasks_get_through_between_rounds_and_during_them(pair):
    def use_dask(run):
        assert pair.submit(abs, -1, pure=False).result(30) == 1

    def stop_when_told(run):
        began.set()
        if is_told.is_set():
            raise TimeoutError

    ring_on(pair, Ring(rounds=5, after_round=use_dask))
    began, is_told = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(ring_on, pair, Ring(rounds=10**7, after_round=stop_when_told))
        try:
            assert began.wait(60)
            assert (
                sum(future.result(60) for future in pair.map(abs, range(-20, 0), pure=False)) == 210
            )
        finally:
            is_told.set()
        assert isinstance(running.exception(), TimeoutError)
    assert eventually(lambda: tasks_on(pair) == 0)


@contextlib.contextmanager
def carried_by_scheduler(client):
    """Counts the calls in which the scheduler would pass data on."""
    handlers, calls = client.cluster.scheduler.handlers, collections.Counter()
    before = {name: handlers[name] for name in ("scatter", "gather")}

    def counting(name):
        async def handler(**arguments):
            calls[name] += 1
            return await before[name](**arguments)

        return handler

    handlers |= {name: counting(name) for name in before}
    try:
        yield calls
    finally:
        handlers |= before


@pytest.mark.parametrize("fuse", [True, False])
def test_input_and_results_do_not_pass_the_scheduler(pair, fuse):
    def drive(run):
        run.load(lambda piece: piece.columns[0] + 1, run.split(np.arange(10**6)))
        return run.column(np.negative)

    with carried_by_scheduler(pair) as calls:
        found = ph.run(Driven(drive), runner=ph.Runner(pair, shards=2, fuse=fuse))
    assert (np.array_equal(found, -np.arange(1, 10**6 + 1)), calls) == (True, {})


@pytest.mark.parametrize("length", [3, 100_003])
def test_arrays_arrive_aligned_and_as_they_were(pair, length):
    def facts(arrays):
        return [(array.flags.aligned, array.flags.writeable, array.tolist()) for array in arrays]

    sent = [np.arange(length, dtype=np.int8), np.arange(length), np.ones((2, length), order="F")]
    sent += [np.arange(2 * length)[::2], np.arange(length, dtype=np.float64)]
    sent[-1].flags.writeable = False

    def drive(run):
        run.load(tuple, [sent, sent])
        passed = run.exchange(lambda shard: {1: shard}, lambda _, inbox: facts(inbox.get(0, ())))
        return *run.collect(facts), passed[1], facts(run.collect(tuple)[0])

    assert ph.run(Driven(drive), runner=ph.Runner(pair, shards=2)) == (facts(sent),) * 4


def test_a_client_that_may_not_talk_to_workers(pair):
    with Client(pair.scheduler.address, direct_to_workers=False, set_as_default=False) as distant:
        trace = ring_on(distant, Ring())
        assert (fused_tasks(trace), trace.plan.round_seconds > 0.01) == ({None}, True)
        with carried_by_scheduler(pair) as calls:
            assert ph.lis(np.arange(10**5), runner=ph.Runner(distant, shards=2)).length == 10**5
        assert calls["scatter"] == 2


def test_a_run_takes_its_channels_when_they_come(pair, monkeypatch):
    async def slowly(*arguments, call=internals.call, **options):
        while not may_connect.is_set():
            await asyncio.sleep(0.01)
        return await call(*arguments, **options)

    def open_the_way(run):
        if len(run.trace.rounds) == 3:
            may_connect.set()
            time.sleep(1)

    may_connect = threading.Event()
    monkeypatch.setattr(internals, "call", slowly)
    with Client(pair.scheduler.address, set_as_default=False) as distant:
        assert fused_tasks(ring_on(distant, Ring())) == {None}
        trace = ring_on(distant, Ring(rounds=30, after_round=open_the_way))
        assert trace.plan.round_seconds > 0.01
        assert [trace.rounds[at].tasks[0].fused_task is None for at in (2, -1)] == [True, False]
        assert None not in fused_tasks(ring_on(distant, Ring()))


def test_workers_that_take_no_channel_from_a_client(pair):
    def block(names, dask_worker):
        dask_worker.blocked_handlers = names

    pair.run(block, [fused_worker.HANDLER])
    try:
        with Client(pair.scheduler.address, set_as_default=False) as refused:
            assert fused_tasks(ring_on(refused, Ring())) == {None}
    finally:
        pair.run(block, [])


@pytest.mark.parametrize("handler", [fused_worker.HANDLER, transport._HANDLER])
def test_a_connection_breaks_while_both_its_ends_live(pair, handler, monkeypatch):
    def cut(dask_worker):
        return [comm.abort() for comm, op in [*dask_worker._comms.items()] if op == handler]

    def once(run):
        if (run.trace.restarts, len(run.trace.rounds)) == (0, 3):
            assert any(pair.run(cut).values())

    monkeypatch.setattr("phasedask.engine.cluster.fused._NOTICE_SECONDS", 0)
    trace = ring_on(pair, Ring(rounds=6, after_round=once))
    assert trace.restarts <= 1
    assert trace.restarts or handler == transport._HANDLER


@pytest.mark.parametrize("fuse", [True, False])
def test_a_message_that_cannot_be_delivered_ends_the_attempt(pair, fuse):
    def stop_listening(shard):
        for peer in [*transport._peers.values()]:
            peer._talking.cancel()
        assert eventually(lambda: not transport._peers)
        del get_worker().handlers[transport._HANDLER]  # which the next load adds again

    def once(run):
        if (run.trace.restarts, len(run.trace.rounds)) == (0, 2):
            run.collect(stop_listening)

    trace = ring_on(pair, Ring(rounds=3, after_round=once), shards=2, fuse=fuse)
    assert ["not delivered" in lost.reason for lost in trace.lost_attempts] == [True]


@pytest.mark.parametrize("where", ["threads", "fused", "graphs"])
def test_a_driver_may_catch_an_error_and_go_on(pair, where):
    def fail_or_dawdle(shard):
        time.sleep(0.3 / shard[0])
        shard.append("late")
        return {0: "stale"}

    def drive(run):
        run.load(list, [[0], [1]])
        with pytest.raises(ZeroDivisionError) as caught:
            run.exchange(fail_or_dawdle, lambda *_: None)
        assert "fail_or_dawdle" in [entry.name for entry in caught.traceback]
        found = run.exchange(lambda shard: {1 - shard[0]: shard[0]}, lambda _, inbox: inbox)
        return found, run.trace.restarts

    runner = ph.Runner(None if where == "threads" else pair, shards=2, fuse=where != "graphs")
    assert ph.run(Driven(drive), runner=runner) == ([{1: 1}, {0: 0}], 0)


@pytest.mark.slow
def test_channels_have_the_clusters_tls():
    def kinds(dask_worker):
        ours = fused_worker.HANDLER, transport._HANDLER
        return {(op, type(comm).__name__) for comm, op in dask_worker._comms.items() if op in ours}

    def look(run):
        for found in client.run(kinds).values():
            assert found == {(fused_worker.HANDLER, "TLS"), (transport._HANDLER, "TLS")}

    with (
        start_cluster(2, 1, security=True) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert None not in fused_tasks(ring_on(client, Ring(after_round=look), shards=2))


def test_workers_in_the_clients_own_process():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, set_as_default=False, **options) as client:
        assert None not in fused_tasks(ring_on(client, Ring(rounds=9)))
        with pytest.raises(ZeroDivisionError):
            ring_on(client, Ring(mishap=Mishap("send", "raise")))
        values = np.random.default_rng(0).random(10**5)
        found = ph.lis(values, runner=ph.Runner(client, shards=2))
        assert np.array_equal(found.ranks, ph.lis(values).ranks)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_lazy_input_is_freed_once_it_is_loaded(pair, monkeypatch, is_weighted):
    def chunks_held():
        return sum(str(key).startswith("phasedask-chunk") for key in pair.who_has())

    def look(*arguments, rank=piles.rank_by_piles):
        assert eventually(lambda: chunks_held() == 4 * is_weighted)
        return rank(*arguments)

    monkeypatch.setattr("phasedask.algorithms.lis.piles.rank_by_piles", look)
    given = {"weights": da.ones(200, chunks=50)} if is_weighted else {}
    assert (
        ph.lis(da.arange(200, chunks=50), runner=ph.Runner(pair, shards=2), **given).length == 200
    )


def test_lazy_input_is_kept_only_by_the_worker_that_loads_it():
    def drive(run):
        run.load(lambda piece: int(piece.columns[0].sum()), run.split(da.arange(64, chunks=2)))
        held = [
            workers for key, workers in client.who_has().items() if "phasedask-chunk" in str(key)
        ]
        return run.collect(int), [len(workers) for workers in held]

    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        start_cluster(2, 1) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        sums, copies = ph.run(Driven(drive), runner=ph.Runner(client, shards=2))
    assert (sums, copies) == ([sum(range(32)), sum(range(32, 64))], [1] * 32)


def test_a_step_may_secede_in_every_round(pair):
    def drive(run):
        run.load(int, [0, 1])
        return [run.collect(lambda shard: secede() or shard) for _ in range(3)]

    assert ph.run(Driven(drive), runner=ph.Runner(pair, shards=2)) == [[0, 1]] * 3


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the settings are glibc's")
def test_temporary_arrays_reuse_their_pages_only_during_a_run(pair):
    def faults(*_):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(200):
            np.ones(1 << 16)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    def drive(run):
        run.load(int, [0])
        return eventually(lambda: run.collect(faults)[0] < 5000)

    assert ph.run(Driven(drive), runner=ph.Runner(pair, shards=1))
    assert eventually(lambda: min(pair.gather(pair.map(faults, range(4), pure=False))) > 5000)
