"""Arrays and frames in small pieces: few blocks, few bytes moved, and shuffles between blocks."""

import operator
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.task_spec import Alias, DataNode, List, Task, TaskRef
from distributed import wait
from hypothesis import given
from hypothesis import strategies as st
from ring import eventually, tasks_on
from strategies import runners

import phasedask as ph
from phasedask.scheduler.cargo import BLOCK_BYTES


def traced(thing, client):
    with ph.traces() as traces:
        (value,) = ph.compute(thing, runner=ph.Runner(client))
    return value, traces[-1]


def echo(*inputs, **named):
    return inputs, named


def calls_of(arguments):
    named = st.dictionaries(st.sampled_from("xy"), arguments, max_size=2)
    lists = st.lists(arguments, max_size=3)
    return st.builds(lambda own, more: Task(None, echo, *own, **more), lists, named) | lists.map(
        List
    )


leaves = st.sampled_from([TaskRef("a"), Alias("b"), DataNode(None, "a"), "b", (1, "a"), None])


@given(st.lists(st.recursive(leaves, calls_of, max_leaves=6), min_size=1, max_size=4), runners)
def test_nested_and_fused_tasks_give_what_dask_gives(arguments, runner):
    links = []
    for number, argument in enumerate(arguments):
        earlier = [TaskRef(link.key) for link in links[-2:]]
        links.append(Task(f"link{number}", echo, argument, *earlier))
    fused = Task.fuse(*links, Alias("inner", links[-1].key))
    graph = {
        "a": (abs, -1),
        "b": (abs, -2),
        "all": Task.fuse(fused, Task("all", echo, fused.ref())),
    }
    assert ph.get(graph, "all", runner=runner) == dask.get(graph, "all")


def test_a_fused_chain_needs_no_recursion_and_drops_its_values():
    made = []

    def step(before):
        assert sum(own() is not None for own in made[-3:]) <= 1
        made.append(weakref.ref(after := before + 1))
        return after

    links = [
        Task(("link", i), step, TaskRef(("link", i - 1)) if i else np.zeros(1)) for i in range(3000)
    ]
    assert ph.get({"all": Task.fuse(*links, key="all")}, "all") == 3000


JOBS = {
    "transposed": lambda x: (x + x.T).sum(),
    "neighbours": lambda x: x.map_overlap(abs, 1, "reflect").sum(),
    "anomalies": lambda x: (x - x.max()).sum(),
}


def bytes_moved(client):
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


@pytest.mark.parametrize("job", JOBS)
def test_chunks_stay_where_they_are_made(client, job):
    array = da.random.default_rng(0).integers(0, 9, (2000, 2000), chunks=100)
    before = bytes_moved(client)
    value, trace = traced(JOBS[job](array), client)
    assert value == JOBS[job](array).compute(scheduler="sync")
    assert bytes_moved(client) - before < array.nbytes / 3
    assert trace.counters["blocks"] < 150


def test_persisted_chunks_stay_where_they_are(client):
    array = client.persist(da.ones((1500, 1500), chunks=100))
    with client.as_current():
        wait(array)
    before = bytes_moved(client)
    value, trace = traced((array + 1).sum(), client)
    assert value == 2 * array.size
    assert bytes_moved(client) - before < array.nbytes / 4
    assert trace.counters["blocks"] < 100


def test_a_block_holds_few_bytes(client):
    graph = {("ones", i): (np.ones, 100_000) for i in range(200)}
    graph["total"] = (len, list(graph))
    with ph.traces() as traces:
        assert ph.get(graph, "total", runner=ph.Runner(client)) == 200
    most = max(task.objects for round_ in traces[0].rounds for task in round_.tasks)
    assert 1 < most <= 1 + BLOCK_BYTES // 800_000


def test_a_trial_ends_at_a_large_value(client):
    graph = {("size", i): (abs, 400_000) for i in range(100)}
    graph |= {("zeros", i): (np.zeros, ("size", i)) for i in range(100)}
    graph |= {("last", i): (operator.getitem, ("zeros", i), -1) for i in range(100)}
    with ph.traces() as traces:
        assert ph.get(graph, list(graph)[200:], runner=ph.Runner(client)) == (0,) * 100
    blocks = [task.kinds for round_ in traces[0].rounds for task in round_.tasks]
    assert max(block["zeros"][0] for block in blocks if "zeros" in block) == 1


def test_with_no_trace_the_tasks_that_dask_gets_send_few_reports(client):
    def reports():
        count = lambda dask_scheduler: dask_scheduler._broker._topics[topic].count  # noqa: E731
        return client.run_on_scheduler(count)

    topic, runner = f"phasedask-{client.id}", ph.Runner(client)
    before = reports()
    assert ph.get({"alone": (abs, -1)}, "alone", runner=runner) == 1
    assert reports() == before
    large = da.ones((60, 300_000), chunks=(1, -1))
    assert ph.compute((large + large[::-1]).sum(), runner=runner) == (2 * large.size,)
    assert reports() - before < 40


def rows(number):
    rng = np.random.default_rng(number)
    return pd.DataFrame({"k": rng.integers(0, 50, 200), "v": rng.integers(0, 9, 200)})


def shuffled(frame, method):
    return frame.shuffle("k", npartitions=4, shuffle_method=method)


def merged(left, right, method):
    return left.merge(right, on="k", npartitions=3, shuffle_method=method, broadcast=False)


def passed_on(value, times):
    """Through quick tasks, which are sure to share blocks."""
    for _ in range(times):
        value = ph.delayed(lambda same: same)(value)
    return value


SHUFFLES = {
    "one": shuffled,
    "a merge": lambda frame, method: merged(frame, frame.partitions[:4], method),
    "two in a row": lambda frame, method: shuffled(frame, method).shuffle(
        "v", shuffle_method=method
    ),
    "one that feeds a merge": lambda frame, method: merged(
        frame.shuffle("v", npartitions=4, shuffle_method=method), frame.partitions[:4], method
    ),
}


def small_frames():
    parts = [ph.delayed(rows)(passed_on(number, 50)) for number in range(6)]
    return dd.from_delayed(parts, rows(0), verify_meta=False)


@pytest.mark.parametrize("name", SHUFFLES)
def test_blocks_come_before_and_after_a_shuffle(client, name):
    def totals(method):
        return SHUFFLES[name](small_frames(), method).groupby("k").sum()

    expected = totals("tasks").compute(scheduler="sync")
    value, trace = traced(passed_on(totals("p2p"), 300), client)
    pd.testing.assert_frame_equal(value.sort_index(), expected.sort_index())
    blocks = [task for round_ in trace.rounds for task in round_.tasks]
    barriers = [at for at, block in enumerate(blocks) if "p2p_barrier" in block.kinds]
    assert max(block.objects for block in blocks[: barriers[0]]) > 1
    assert max(block.objects for block in blocks[barriers[-1] :]) > 1
    assert eventually(lambda: tasks_on(client) == 0)


@pytest.mark.parametrize("fuse", [True, False])
@pytest.mark.parametrize("chunks", [(40, 4), (8, 8), (3, 40)])
def test_a_rechunk_by_shuffles(client, chunks, fuse):
    values = np.arange(1600).reshape(40, 40)
    array = (da.from_array(values, (5, 10)) + 1).rechunk(chunks, method="p2p")
    (found,) = ph.compute(array * 2, runner=ph.Runner(client, fuse=fuse))
    np.testing.assert_array_equal(found, 2 * values + 2)


def test_equal_shuffles_at_one_time_keep_apart(client):
    frame = shuffled(small_frames(), "p2p")
    kept = client.persist(frame)
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda _: traced(frame.map_partitions(len), client)[0].sum(), range(3))
        assert list(found) == [1200] * 3
    assert dask.config.get("scheduler", None) is None
    assert len(kept.compute(scheduler=client)) == 1200


def test_large_chunks_do_not_pile_up_before_a_shuffle(client, monkeypatch):
    monkeypatch.setattr("phasedask.scheduler.shuffles._MOST_WAITING", 0)
    value, trace = traced(shuffled(small_frames(), "p2p").map_partitions(len), client)
    assert value.sum() == 1200
    assert "a shuffle had much to send" in trace.notes[0]


def test_an_error_before_or_after_a_shuffle_arrives(client):
    def fail(part):
        raise ZeroDivisionError

    frame = small_frames()
    before, after = frame.map_partitions(fail, meta=frame), shuffled(frame, "p2p")
    for broken in shuffled(before, "p2p"), after.map_partitions(fail, meta=frame):
        with pytest.raises(ZeroDivisionError):
            traced(broken, client)
