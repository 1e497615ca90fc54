"""Workers that are lost in the middle of a run. Nannies bring them back for the next test."""

import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import networkx as nx
import numba
import numpy as np
import pytest
from conftest import start_cluster
from distributed import Client, SchedulerPlugin, WorkerPlugin, futures_of
from jobs import GRAPH_JOBS, SEQUENCE_JOBS, assert_same, edge_frame, table
from ring import Mishap, Ring, eventually

import phasedask as ph
from phasedask.engine import shards
from phasedask.engine.cluster.internals import running_task
from phasedask.engine.runner import execute
from phasedask.engine.trace import pictures_of


def running(client):
    workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
    return [address for address, worker in workers.items() if worker["status"] == "running"]


@pytest.fixture(scope="module")
def battered():
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})  # with a nanny
    with patience, start_cluster(3, 1) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(battered):
    def resume(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 0.8
        return shards.held()

    yield battered
    assert eventually(lambda: not any(battered.run(resume, on_error="ignore").values()))
    assert eventually(lambda: len(running(battered)) == 3)


class Assassin(WorkerPlugin):
    """Kills the first worker that begins work with these words in its name, fused or not."""

    name = "assassin"

    def __init__(self, words, marker):
        self.words, self.marker = words, marker

    def setup(self, worker):
        self.admit = admit = shards._Slot.admit

        def watched(slot, ticket, kind, *more):
            self.strike(str(running_task()).replace("-rounds-", f"-{kind}-"))
            return admit(slot, ticket, kind, *more)

        shards._Slot.admit = watched

    def teardown(self, worker):
        shards._Slot.admit = self.admit

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            self.strike(str(key))

    def strike(self, name):
        if self.words in name:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


@pytest.fixture
def kill_at(client, tmp_path):
    yield lambda words: client.register_plugin(Assassin(words, tmp_path / "killed"))
    assert (tmp_path / "killed").exists()


def kill_a_holder(client, collection=None):
    """By default of a kept graph, which has a shard on every worker."""
    address = running(client)[0]
    if collection is not None:
        address = min(client.who_has(futures_of(collection)).values())[0]
    os.kill(client.run(os.getpid, workers=[address])[address], signal.SIGKILL)
    assert eventually(lambda: address not in running(client))


@pytest.mark.parametrize("moment", ["load", "process", "send", "collect"])
@pytest.mark.parametrize(
    "what",
    [
        "die",
        *(pytest.param(what, marks=pytest.mark.slow) for what in ("retire", "pause", "freeze")),
    ],
)
def test_a_worker_is_lost_during(client, tmp_path, what, moment):
    ring = Ring(mishap=Mishap(moment, what, once=tmp_path / "struck"))
    try:
        with dask.config.set(
            {"distributed.comm.timeouts.connect": "2s" if what == "freeze" else "30s"}
        ):
            assert execute(ring, ph.Runner(client, shards=3)) == [1, 2, 0]
    finally:
        if what == "freeze":
            os.kill(int(ring.mishap.once.read_text()), signal.SIGCONT)
    # A worker that retires or pauses still ends its task, which may have been its last.
    assert ring.trace.restarts >= (moment != "collect" or what in ("die", "freeze"))


def test_a_worker_dies_while_it_reconciles(client, tmp_path):
    ring = Ring(mishap=Mishap("reconcile", once=tmp_path / "died"))
    assert execute(ring, ph.Runner(client, shards=3)) == [1, 2, 0]
    assert ring.trace.restarts >= 1
    lost, timeline = ring.trace.lost_attempts[0], pictures_of(ring.trace).chart("timeline")
    assert lost.rounds[0].start < lost.end < ring.trace.rounds[0].start
    tips = [mark.tip for mark in timeline.marks]
    assert sum(tip.startswith("restart: ") for tip in tips) == ring.trace.restarts
    assert any(tip.startswith("a lost attempt, load") for tip in tips)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("lis", "lis-process"),
        ("activities", "-collect"),
        ("huffman", "-load"),
        ("tree", "-report"),
        ("lis-pivot", "lis-pivot-reconcile"),
        ("moles", "moles-reconcile"),
        ("grid", "moles-process"),
        ("activities", "activities-process"),
        ("knapsack", "knapsack-process"),
        ("huffman", "huffman-reconcile"),
        ("list", "list-rank-process"),
    ],
)
@pytest.mark.slow
def test_a_worker_dies_under_dask_series(client, kill_at, name, words):
    kill_at(words)
    result = SEQUENCE_JOBS[name](dd.from_pandas(table(300), 4), ph.Runner(client, shards=3))
    assert result.trace.restarts >= 1
    assert_same(result, SEQUENCE_JOBS[name](table(300), None), client)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sssp", "sssp-process"),
        ("mis", "build-graph-process"),
        ("match", "simplify-graph-reconcile"),
        ("sssp", "phasedask-read"),  # as the source is looked up
        ("mis", "mis-reconcile"),
        ("color", "color-process"),
        ("color-2", "color-tas-reconcile"),
        ("match", "match-process"),
        ("dag", "dag-reconcile"),
    ],
)
@pytest.mark.slow
def test_a_worker_dies_under_a_kept_graph(client, kill_at, name, words):
    frame = edge_frame(300, "text")
    kill_at(words)
    graph = ph.Graph.from_frame(dd.from_pandas(frame, 4), "u", "v", "w")
    result = GRAPH_JOBS[name](graph.persist(ph.Runner(client, shards=3)), frame.u[0], None)
    expected = GRAPH_JOBS[name](ph.Graph.from_frame(frame, "u", "v", "w"), frame.u[0], None)
    assert_same(result, expected, client)


@pytest.mark.slow
def test_a_worker_dies_under_a_wavefront(client, kill_at):
    kill_at("wavefront-reconcile")
    paths = numba.njit(lambda i, j, up, left, diagonal: up + left if i or j else 1)
    result = ph.wavefront(paths, (20, 30), dtype=int, runner=ph.Runner(client, shards=3))
    assert (result.trace.restarts >= 1, result.last_row[-1]) == (True, math.comb(48, 19))


@pytest.mark.slow
@pytest.mark.parametrize("rank", [None, numba.njit(lambda n, k: n + 1)])
def test_a_worker_dies_under_a_recurrence(client, kill_at, rank):
    kill_at("recurrence-reconcile")
    choose = numba.njit(lambda n, k, c: 1 if k == 0 else c[n - 1, k - 1] + c[n - 1, k] if n else 0)
    result = ph.recurrence(
        choose, (49, 30), rank=rank, dtype=int, runner=ph.Runner(client, shards=3)
    )
    assert (result.trace.restarts >= 1, result.values[48, 19]) == (True, math.comb(48, 19))


@pytest.mark.slow
def test_a_worker_dies_under_rows(client, kill_at):
    kill_at("rowwise-reconcile")
    choose = numba.njit(lambda n, k, previous: previous[k - 1] + previous[k] if k else 1)
    result = ph.rowwise(choose, [1] + [0] * 29, 48, runner=ph.Runner(client, shards=3))
    assert (result.trace.restarts >= 1, result.last_row[19]) == (True, math.comb(48, 19))


@pytest.mark.slow
def test_a_worker_dies_under_a_shuffle(client, kill_at):
    kill_at("shuffle-reconcile")
    result = ph.random_permutation(3000, runner=ph.Runner(client, shards=3))
    assert result.trace.restarts >= 1
    assert np.array_equal(result.permutation, ph.random_permutation(3000).permutation)


@pytest.mark.slow
def test_a_worker_dies_while_the_input_is_checked(client, kill_at):
    plain = table(300)
    frame = dd.from_pandas(plain, 5)
    kill_at("phasedask-read")
    found = ph.lis(frame.start, weights=frame.end, runner=ph.Runner(client, shards=2))
    assert_same(found, ph.lis(plain.start, weights=plain.end), client)


@pytest.mark.slow
def test_a_worker_freezes_before_a_call_has_asked_what_there_is(client):
    graph, frozen = ph.Graph.from_edges([0, 1], [1, 2], [3, 4]), min(client.run(os.getpid).values())
    with Client(client.scheduler.address, set_as_default=False) as newcomer:
        os.kill(frozen, signal.SIGSTOP)
        try:
            with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
                found = ph.routes(graph, [0, 1], [2, 2], runner=ph.Runner(newcomer, shards=2))
        finally:
            os.kill(frozen, signal.SIGCONT)
    assert found.distances.tolist() == [7, 4]


@pytest.mark.parametrize("is_local", [True, False])
def test_a_kept_graph_loses_a_shard_between_runs(client, is_local):
    frame = edge_frame(300, "sparse")
    graph = ph.Graph.from_frame(frame if is_local else dd.from_pandas(frame, 4), "u", "v", "w")
    graph = graph.persist(ph.Runner(client, shards=3))
    before = ph.shortest_paths(graph, frame.u[0]).to_pandas()
    kill_a_holder(client)
    assert ph.shortest_paths(graph, frame.u[0]).to_pandas().equals(before)


def test_a_result_is_lost_with_its_worker(client):
    ranks = ph.lis(da.arange(99), runner=ph.Runner(client, shards=3)).ranks
    kill_a_holder(client, ranks)
    with pytest.raises(ph.ClusterError, match="lost with the worker"):
        ranks.compute(scheduler=client)


def test_scattered_input_is_lost_with_its_worker(client):
    values = da.from_delayed(client.scatter(np.arange(99)), (99,), int)
    kill_a_holder(client, values)
    with pytest.raises(ph.ClusterError, match="input was lost"):
        ph.lis(values, runner=ph.Runner(client, shards=2))


def test_a_run_that_always_kills_a_worker_ends(client):
    with pytest.raises(ph.ClusterError, match="retries=1"):
        execute(Ring(mishap=Mishap("process")), ph.Runner(client, shards=3, retries=1))


@pytest.mark.parametrize("fuse", [True, False])
def test_dask_repeats_a_task(client, fuse):
    class Repeat(SchedulerPlugin):
        """It loses the first result of a round that it sees, so that Dask runs the task again."""

        name, lost = "repeat", None

        def start(self, scheduler):
            self.scheduler = scheduler

        def transition(self, key, start, finish, **_):
            is_ours = "ring-process" in str(key) or "ring-rounds" in str(key)
            if finish == "memory" and is_ours and self.lost is None:
                self.lost = key
                self.scheduler.loop.add_callback(self.lose)

        def lose(self):
            self.scheduler.transitions({self.lost: "released"}, "test")

    client.register_plugin(Repeat())
    ring = Ring(rounds=4, after_round=lambda run: client.gather(client.map(abs, range(9))))
    assert execute(ring, ph.Runner(client, shards=3, fuse=fuse)) == [2, 0, 1]
    assert [calls.count("process") for calls in ring.calls] == [4] * 3
    assert client.cluster.scheduler.plugins.pop("repeat").lost


def test_freeing_shards_does_not_wait_for_a_frozen_worker(client):
    frozen = min(client.run(os.getpid).values())

    def freeze_and_interrupt(run):
        os.kill(frozen, signal.SIGSTOP)
        raise KeyboardInterrupt

    try:
        with pytest.raises(KeyboardInterrupt):
            execute(Ring(after_round=freeze_and_interrupt), ph.Runner(client, shards=3))
    finally:
        os.kill(frozen, signal.SIGCONT)


def test_a_client_vanishes(client):
    code = f"""
import os, distributed, phasedask as ph, ring
runner = ph.Runner(distributed.Client({client.scheduler.address!r}), shards=3)
ph.run(ring.Ring(after_round=lambda run: print("held", flush=True) or input()), runner=runner)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[2], **pipes
    ) as other:
        assert other.stdout.readline() == b"held\n"
        assert sum(client.run(shards.held).values()) == 3
        other.kill()
    assert eventually(lambda: sum(client.run(shards.held).values()) == 0)


def dying_once(marker):
    def die(*inputs):
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return sum(inputs)

    return die


def test_blocks_that_were_cut_short_are_made_again_alike(client, tmp_path):
    """Tasks are slow only the first time, so a repeated block would otherwise run further."""

    def step(number, before=0):
        if number % 700 == 699 and not (marker := tmp_path / f"slept-{number}").exists():
            marker.touch()
            time.sleep(0.4)
        return before + number

    graph = {("step", i): (step, i, *[("step", i - 1)] * (i > 0)) for i in range(3000)}
    graph["last"] = (dying_once(tmp_path / "died"), ("step", 2999))
    assert ph.get(graph, "last", runner=ph.Runner(client)) == sum(range(3000))
    assert (tmp_path / "died").exists()


def test_a_lost_worker_costs_run_dag_only_its_own_calls(client, tmp_path):
    die = dying_once(tmp_path / "died")

    def call(node, inputs):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(f"{node}\n")
        time.sleep(0.03)
        return die(1) if node == 70 else 1

    result = ph.run_dag(nx.empty_graph(90, nx.DiGraph), call, runner=ph.Runner(client))
    assert result.values.tolist() == [1] * 90
    assert 90 < len((tmp_path / "calls").read_text().split()) < 150
