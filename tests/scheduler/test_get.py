"""Dask's own graphs. The oracle is Dask's synchronous scheduler."""

import gc
import operator
import os
import threading
import time
from collections import Counter, namedtuple

import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dask.task_spec import Alias, DataNode, List, Task, TaskRef
from dask.utils_test import GetFunctionTestMixin
from distributed import get_worker
from hypothesis import given
from hypothesis import strategies as st
from ring import eventually, tasks_on
from strategies import runners

import phasedask as ph
from phasedask.engine.trace import pictures_of
from phasedask.scheduler.reading import materialized
from phasedask.viz.chart import Dot, Line

Pair = namedtuple("Pair", ["left", "right"])


@pytest.fixture(params=["threads", "cluster"])
def place(request):
    if request.param == "threads":
        yield ph.Runner(threads=4)
        return
    client = request.getfixturevalue("client")
    yield ph.Runner(client)
    gc.collect()
    assert eventually(lambda: tasks_on(client) == 0)


class TestDasksOwnRules(GetFunctionTestMixin):
    get = staticmethod(ph.get)


def traced(graph, keys, runner, **options):
    with ph.traces() as traces:
        values = ph.get(graph, keys, runner=runner, **options)
    (trace,) = traces
    return values, trace


def spelt(*inputs, **named):
    """Any change of the inputs, of their order or of their nesting shows."""
    return sum(place * ord(letter) for place, letter in enumerate(repr((inputs, named)))) % 9973


def random_graph(count, seed, reach=30):
    """Each task is in one of Dask's many spellings."""
    rng, graph = np.random.default_rng(seed), {}
    names = [[("x", i), f"t{i}", i + 0.5][i % 3] for i in range(count)]
    for i, key in enumerate(names):
        if i == 0 or rng.random() < 0.1:
            graph[key] = [-i - 1, DataNode(key, [i]), (spelt, "text"), Task(key, spelt)][i % 4]
            continue
        a, b = (names[earlier] for earlier in rng.integers(max(i - reach, 0), i, 2))
        graph[key] = [
            (spelt, a, b),
            (spelt, -1, a, None, b, "text"),
            (spelt, [a, [b, -2]], (spelt, a)),
            (spelt, Pair(a, -3), (-4, [b]), {"literal": -5}),
            a,
            [a, b],
            Alias(key, b),
            Task(key, spelt, TaskRef(a), DataNode(None, -6), Alias(b), TaskRef(a)),
            Task(key, spelt, List(TaskRef(a), -7), named=TaskRef(b)),
        ][rng.integers(9)]
        if isinstance(graph[key], list):  # or lists of lists would double at every step
            graph[key] = (spelt, graph[key])
    return graph, names


def stencil(width, depth):
    graph = {("s", 0, i): (abs, -i) for i in range(width)}
    for row in range(1, depth):
        for i in range(width):
            graph["s", row, i] = (max, *(("s", row - 1, j % width) for j in (i - 1, i + 1)))
    return graph, [("s", depth - 1, i) for i in range(width)]


@given(st.integers(1, 300), st.integers(0, 999), runners, st.data())
def test_values_are_dasks(count, seed, runner, data):
    graph, names = random_graph(count, seed)
    keys = data.draw(st.recursive(st.sampled_from(names), st.lists, max_leaves=6))
    assert ph.get(graph, keys, runner=runner) == dask.get(graph, keys)


def test_a_large_graph_takes_few_blocks(place):
    graph, keys = stencil(200, 50)
    values, trace = traced(graph, keys, place)
    assert values == dask.get(graph, keys)
    assert (trace.phases, trace.counters["tasks"]) == (50, 10_000)
    assert len(trace.to_pandas()) == trace.counters["blocks"] < 1000
    assert trace.kinds().objects.to_dict() == {"max": 9800, "abs": 200}


def test_collections(place):
    values = np.random.default_rng(0).random((60, 60))
    array, table = da.from_array(values, 6), pd.DataFrame({"k": np.arange(99) % 7, "v": range(99)})
    frame = dd.from_pandas(table, 5)
    things = [(array + array.T).sum(axis=0), db.range(999, npartitions=60).map(abs).sum(), "text"]
    summed, total, text = ph.compute(*things, runner=place)
    assert np.allclose(summed, (values + values.T).sum(axis=0))
    assert (total, text) == (498_501, "text")
    (shuffled,) = ph.compute(frame.shuffle("k"), runner=place)
    assert shuffled.sort_index().equals(table)


def test_delayed_calls_are_not_culled_twice(monkeypatch):
    """This fails if Dask changes the internals by which we spare that."""
    monkeypatch.setattr("dask.highlevelgraph.HighLevelGraph.cull", None)
    calls = [dask.delayed(abs)(-i) for i in range(3)]
    assert ph.compute(calls) == ([0, 1, 2],)
    assert calls[1].compute(scheduler=ph.get) == 1


def test_tasks_that_need_dask_are_left_to_it(client):
    async def later():
        return 7

    with ph.traces() as traces:
        assert ph.get({"a": (abs, -1)}, ["a"], cache={}) == (1,)
        assert ph.get({"c": (later,)}, ["c"], runner=ph.Runner(client)) == (7,)
    reasons = [trace.notes[0].rpartition("because of ")[2] for trace in traces]
    assert reasons == ["a cache", "a coroutine"]
    assert "Dask" in traces[0]._repr_html_()


def test_futures_and_persisted_collections(client):
    kept, late = client.persist(da.arange(600, chunks=3)), client.submit(time.sleep, 0.3)
    assert (kept + 1).sum().compute(scheduler=ph.get) == 180_300  # on the client that holds it
    graph = {"a": (str, late), "b": Task("b", spelt, List(late)), "c": late}
    assert ph.get(graph, ["a", "b", "c"]) == ("None", spelt([None]), None)


def test_a_value_that_the_cluster_holds_is_not_made_again(client):
    drawn = dask.delayed(os.urandom)(8)
    kept = client.compute(drawn)
    assert kept.result() == ph.compute(drawn, runner=ph.Runner(client))[0]


def test_a_key_that_was_just_released_is_not_taken_for_held(client):
    for value in range(5):
        assert client.get({f"x{value}": (abs, 0)}, f"x{value}") == 0
        assert ph.get({f"x{value}": (abs, 1)}, f"x{value}", runner=ph.Runner(client)) == 1


@pytest.mark.parametrize("count", [5, 600])
def test_annotations_hold(client, count, tmp_path):
    def address(_):
        return get_worker().address

    def flaky():
        try:
            (tmp_path / "tried").touch(exist_ok=False)
        except FileExistsError:
            return "again"
        raise OSError("at first")

    calls, workers = [], sorted(client.nthreads()) * (count // 2)
    for number, worker in enumerate(workers):
        with dask.annotate(workers=[worker], priority=number % 3):
            calls.append(dask.delayed(address)(number))
    with dask.annotate(retries=1):
        calls.append(dask.delayed(flaky)())
    assert ph.compute(calls, runner=ph.Runner(client)) == ([*workers, "again"],)


def test_annotations_of_a_high_level_graph():
    with dask.annotate(priority=lambda key: key[1]):
        array = da.ones(3, chunks=1)
    assert sorted(materialized(array.dask)[1]["priority"].values()) == [0, 1, 2]


def test_a_large_value_is_a_block_of_its_own(client):
    graph = {("zeros", i): (np.zeros, 300_000) for i in range(60)}
    graph |= {("size", i): (len, ("zeros", i)) for i in range(60)}
    graph |= {("abs", i): (abs, -i) for i in range(3000)}
    values, trace = traced(graph, list(graph)[60:], ph.Runner(client))
    assert values == (300_000,) * 60 + tuple(range(3000))
    blocks = [task.kinds for round_ in trace.rounds for task in round_.tasks]
    assert (
        max(block[kind][0] for block in blocks for kind in ("zeros", "len") if kind in block) == 1
    )
    assert len(blocks) < 1000


def test_slow_tasks_are_left_to_dask_together(client):
    graph = {("sleep", i): (time.sleep, 0.04) for i in range(100)}
    _, trace = traced(graph, list(graph), ph.Runner(client))
    assert "the tasks were slow" in trace.notes[0]
    assert (trace.counters["tasks"], len(trace.workers)) == (100, 2)


def test_only_what_is_needed_runs_and_only_once():
    calls = []

    def note(number, *_):
        calls.append(number)
        time.sleep(0.04 * (number % 500 == 498))  # so that blocks are cut short

    graph = {("n", i): (note, i, *[("n", i - 2)] * (i % 50 > 1)) for i in range(4000)}
    ph.get(graph, [("n", i) for i in range(0, 4000, 2)], runner=ph.Runner(threads=4))
    assert sorted(calls) == list(range(0, 4000, 2))


def test_tasks_behind_a_slow_one_go_to_other_threads():
    meeting = threading.Barrier(4, timeout=60)
    graph = {("t", i): (lambda i=i: i >= 3000 and meeting.wait(),) for i in range(3004)}
    assert sorted(ph.get(graph, list(graph), runner=ph.Runner(threads=4))[3000:]) == [0, 1, 2, 3]


def test_a_kind_that_turns_slow_is_spread_over_a_cluster(client):
    def where(slow):
        time.sleep(0.15 * slow)
        return get_worker().address, threading.get_ident()

    graph = {("t", i): (where, i >= 3000) for i in range(3030)}
    threads = Counter(ph.get(graph, list(graph), runner=ph.Runner(client))[3000:])
    assert len(threads) == 4
    assert max(threads.values()) < 20


def test_values_are_dropped_as_early_as_dask_drops_them():
    class Chunk:
        alive, most = set(), 0

        def __init__(self, *_):
            Chunk.alive.add(id(self))
            Chunk.most = max(Chunk.most, len(Chunk.alive))

        def __del__(self):
            Chunk.alive.discard(id(self))

    graph = {("root", i, j): (Chunk,) for i in range(40) for j in range(40)}
    for i, j in np.ndindex(40, 40):  # as in x + x.T
        graph["sum", i, j] = (id, (Chunk, ("root", i, j), ("root", j, i)))
    ph.get(graph, [key for key in graph if key[0] == "sum"], runner=ph.Runner(threads=2))
    assert (Chunk.most < 20, len(Chunk.alive)) == (True, 0)


@pytest.mark.parametrize("before", [0, 3000])
@pytest.mark.parametrize("error", [ZeroDivisionError, StopIteration, TimeoutError])
def test_an_error_names_its_task_and_cancels_the_rest(place, error, before):
    def step(number, *_):
        if number == before:
            raise error("mine")
        time.sleep(60 * (number > before))

    graph = {("step", i): (step, i, *[("step", i - 1)] * (i > 0)) for i in range(before + 9)}
    with pytest.raises(error, match="mine") as caught:
        ph.get(graph, ("step", before + 8), runner=place)
    assert caught.value.__notes__ == [f"This was raised for the task ('step', {before})."]


def test_no_task_begins_after_an_error():
    begun = []
    graph = {("t", i): (lambda i=i: begun.append(i) or 1 / (i - 500),) for i in range(100_000)}
    with pytest.raises(ZeroDivisionError):
        ph.get(graph, list(graph), runner=ph.Runner(threads=1))
    time.sleep(0.05)
    assert begun == list(range(501))


def test_ctrl_c_cancels_the_rest(place, ctrl_c_after):
    graph = {("sleep", i): (time.sleep, 0.1) for i in range(5000)}
    ctrl_c_after(1)
    with pytest.raises(KeyboardInterrupt):
        ph.get(graph, list(graph), runner=place)


@pytest.mark.parametrize("fuse", [True, False])
def test_no_task_is_hashed(client, monkeypatch, fuse):
    """Ctrl-C in the middle of Dask's hashing comes out as a KeyError."""
    hashed = []
    monkeypatch.setattr(Task, "__dask_tokenize__", lambda task: hashed.append(task.key) or task.key)
    graph = {("size", i): (abs, -i) for i in range(99)}
    assert ph.get(graph, list(graph), runner=ph.Runner(client, fuse=fuse)) == tuple(range(99))
    assert not hashed


@pytest.mark.parametrize(
    ("broken", "error", "message"),
    [
        ({}, KeyError, "last"),
        ({"last": Task("last", abs, TaskRef("gone"))}, ValueError, "Missing dependency 'gone'"),
        ({"last": (abs, "b"), "b": (abs, "last")}, RuntimeError, "'last' -> 'b' -> 'last'"),
        ({"last": (abs, "last")}, RuntimeError, "Cycle"),
    ],
)
def test_a_broken_graph_is_refused_before_any_task_runs(broken, error, message):
    calls = []
    with pytest.raises(error, match=message):
        ph.get({"first": (calls.append, 1), **broken}, ["first", "last"])
    assert not calls


def test_nested_computes(place):
    def inner(count):
        return int(da.ones(count, chunks=1).sum().compute(scheduler=ph.get))

    assert ph.compute([dask.delayed(inner)(i) for i in range(1, 9)], runner=place)[0] == [
        *range(1, 9)
    ]


def test_as_the_default_it_does_not_hide_the_active_client(client):
    with client.as_current(), dask.config.set(scheduler=ph.get), ph.traces() as traces:
        assert dask.delayed(os.getpid)().compute() != os.getpid()
        ph.lis([1, 2], runner=ph.Runner(shards=1))
    assert [trace.workers[0][:4] for trace in traces] == ["tcp:", "tcp:"]


def test_the_trace_is_a_graph_of_blocks(place, tmp_path):
    _, trace = traced(*stencil(100, 30), place)
    blocks = trace.to_networkx()
    assert all(blocks.nodes[u]["round"] < blocks.nodes[v]["round"] for u, v in blocks.edges)
    assert nx.dag_longest_path_length(blocks) + 1 == len(trace.rounds) > 1
    assert {Dot, Line} <= set(map(type, pictures_of(trace).chart("rounds").marks))
    assert trace.plot().axes[-1].get_title("left") == "What took the time"
    trace.to_html(tmp_path / "report.html")
    assert "max × 2,900" in (tmp_path / "report.html").read_text("utf-8")


def test_without_fusing_a_round_is_a_rank():
    graph = {"a": 1, "b": (abs, "a"), "c": (abs, "a"), "d": (operator.add, "b", "c")}
    _, trace = traced(graph, "d", ph.Runner(fuse=False, detail=True))
    assert [round_.objects for round_ in trace.rounds] == [1, 2, 1]
    assert dict(trace.dependences().nodes("round")) == {"a": 0, "b": 1, "c": 1, "d": 2}
    assert set(trace.dependences().edges) == {("a", "b"), ("a", "c"), ("b", "d"), ("c", "d")}
