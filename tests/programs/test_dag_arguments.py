"""What `run_dag` passes besides the inputs, runs that keep going, and what a `Graph` keeps."""

import pickle
import threading
import time
from itertools import pairwise

import dask.array as da
import dask.dataframe as dd
import networkx as nx
import numba
import numpy as np
import pandas as pd
import pytest
from dags import by_networkx, depth, graph_of, mix, random_edges
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph


@numba.njit
def weigh(node, inputs, weights, datum, broken, shift):
    if broken[node]:
        raise ValueError("broken")
    total = node + 7 * datum[0] + datum[1] + shift
    for i in range(len(inputs)):
        total = (31 * total + inputs[i] * weights[i]) % 1_000_003
    return total


def one_by_one(count, edges, weights, data, broken, shift):
    """The values, with None where a node has none, and the nodes that raised."""
    dag, values, failed = nx.empty_graph(count, nx.MultiDiGraph), {}, []
    dag.add_weighted_edges_from((u, v, w) for (u, v), w in zip(edges, weights, strict=True))
    for node in nx.topological_sort(dag):
        entering = sorted(dag.in_edges(node, data="weight"))
        inputs, costs = [values[u] for u, _, _ in entering], [w for *_, w in entering]
        if None in inputs or broken[node]:
            values[node], failed = None, failed + [node] * (None not in inputs)
        else:
            values[node] = weigh.py_func(node, inputs, costs, data[node], broken, shift)
    return [values[node] for node in range(count)], sorted(failed)


def check_failing_and_resuming(count, edges, seed, func, first_runner, second_runner, kept=None):
    rng = np.random.default_rng(seed)
    weights, data = rng.integers(-3, 9, len(edges)), rng.integers(0, 99, (count, 2))
    ends = np.array(edges, int).reshape(-1, 2).T
    dag = ph.Graph.from_edges(*ends, weights, nodes=range(count))
    dag, earlier = dag.persist(kept) if kept else dag, None
    broken = rng.random(count) < 3 / max(count, 9)
    for runner, failing in ((first_runner, broken), (second_runner, broken & False)):
        # Nodes that are done would raise if they were called again.
        args = failing if earlier is None else earlier.done, 5
        options = {"weights": True, "data": data, "args": args, "dtype": int, "runner": runner}
        result = ph.run_dag(dag, func, keep_going=earlier is None, resume=earlier, **options)
        values, failed = one_by_one(count, edges, weights.tolist(), data, failing, 5)
        assert result.values.tolist() == [value or 0 for value in values]
        assert result.done.tolist() == [value is not None for value in values]
        assert list(result.errors) == failed
        assert result.ranks.tolist() == by_networkx(count, edges)[1]
        for node, error in result.errors.items():
            assert (error.args, error.__notes__) == (
                ("broken",),
                [f"This was raised for the node {node}."],
            )
        earlier = pickle.loads(pickle.dumps(result))


@given(st.integers(0, 20), st.integers(0, 90), st.integers(0, 999), st.booleans(), runners, runners)
def test_all_arguments_with_failures(count, arcs, seed, compiled, first, second):
    func = weigh if compiled else weigh.py_func
    check_failing_and_resuming(count, random_edges(count, arcs, seed), seed, func, first, second)


@pytest.mark.parametrize("func", [weigh, weigh.py_func], ids=["compiled", "python"])
@pytest.mark.slow
def test_all_arguments_on_a_cluster(client, func):
    tasks, shards = ph.Runner(client), ph.Runner(client, shards=3)
    check_failing_and_resuming(200, random_edges(200, 400), 1, func, tasks, shards)
    check_failing_and_resuming(200, random_edges(200, 400), 1, func, shards, tasks)


@pytest.mark.parametrize("func", [weigh, weigh.py_func], ids=["compiled", "python"])
def test_all_arguments_through_a_gather(client, func):
    edges = [*pairwise(np.random.default_rng(0).permutation(3000).tolist())]
    runner, kept = ph.Runner(client), ph.Runner(client, shards=2)
    with ph.traces() as traces:
        check_failing_and_resuming(3000, edges + edges[::9], 2, func, runner, runner, kept)
    assert all("the whole graph" in trace.notes[0] for trace in traces[-2:])


@pytest.mark.parametrize("numbering", ["forwards", "backwards", "shuffled"])
@pytest.mark.parametrize("threads", [1, 5])
def test_a_graph_keeps_its_phases(numbering, threads):
    """Wide phases, and then a chain of thin ones."""
    rng, cells = np.random.default_rng(0), np.arange(1000, 12_000)
    above = (cells // 1000 - 1) * 1000 + rng.integers(0, 1000, (2, len(cells)))
    edges = np.r_[np.c_[above.ravel(), np.tile(cells, 2)], [*pairwise(range(11_990, 13_000))]]
    names = {"forwards": np.arange(13_000), "shuffled": rng.permutation(13_000)}
    edges = names.get(numbering, np.arange(13_000)[::-1])[edges].tolist()
    dag, expected = graph_of(13_000, edges), by_networkx(13_000, edges)
    for _ in range(2):
        result = ph.run_dag(dag, mix, dtype=int, runner=ph.Runner(shards=1, threads=threads))
        assert (result.values.tolist(), result.ranks.tolist()) == expected
        assert result.trace.phases == max(expected[1])
        result.ranks[:] = 0
    assert {round_.name for round_ in result.trace.rounds} <= {
        "load",
        "Replay",
        "WakeUp",
        "collect",
    }
    assert ph.run_dag(dag, mix.py_func, runner=ph.Runner(shards=1)).values.tolist() == expected[0]


def test_a_slow_compiled_function_is_left_to_wake_ups_and_called_once():
    @numba.njit
    def slow(node, inputs, calls):
        calls[node], total = calls[node] + 1, 0.0
        for i in range(200_000):
            total = np.sin(total + i)
        return mix(node, inputs) + (total > 1)

    edges, calls = random_edges(60, 90), np.zeros(60, int)
    result = ph.run_dag(graph_of(60, edges), slow, args=(calls,), dtype=int)
    assert (result.values.tolist(), result.ranks.tolist()) == by_networkx(60, edges)
    assert (result.trace.rounds[-3].name, set(calls)) == ("WakeUp", {1})


def test_failures_are_kept_when_a_large_graph_becomes_tasks(monkeypatch):
    monkeypatch.setattr("phasedask.programs.dag.FEW_NODES", 0)
    monkeypatch.setattr("phasedask.engine.step.FUSED_SECONDS", 0.01)

    def slowly(*given):
        time.sleep(0.001)
        return weigh.py_func(*given)

    runner = ph.Runner(threads=2)
    check_failing_and_resuming(300, random_edges(300, 400), 3, slowly, runner, runner)


def test_new_values_of_the_same_types_compile_nothing():
    func, dag = numba.njit(lambda v, inputs, x, a, k: x + a[v] * k), nx.path_graph(3, nx.DiGraph)
    ph.run_dag(dag, func, data=[0.0] * 3, args=(np.zeros(3), 0))
    with numba.core.event.install_recorder("numba:compile") as compiles:
        result = ph.run_dag(dag, func, data=[0.5] * 3, args=([1.0, 2.0, 3.0], 2))
    assert (result.values.tolist(), compiles.buffer) == ([2.5, 4.5, 6.5], [])


FRAME = pd.DataFrame({"days": [3, 4, 5, 6], "cost": [0.5, 0.25, 0, 1]})


@numba.njit
def of_record(node, inputs, task):
    return task["days"] + task["cost"] + inputs.sum()


@numba.njit
def of_row(node, inputs, row):
    return row.sum() + inputs.sum()


@pytest.mark.parametrize(
    ("func", "data"),
    [
        (of_record, FRAME),
        (of_record, dd.from_pandas(FRAME, npartitions=3)),
        (of_row, FRAME.to_numpy()),
        (of_row, da.from_array(FRAME.to_numpy(), chunks=(3, 1))),
        (lambda node, inputs, record: sum(record.values()) + sum(inputs), FRAME.to_dict("records")),
    ],
    ids=["frame", "dask-frame", "rows", "dask-rows", "objects"],
)
def test_kinds_of_data(runner, func, data):
    result = ph.run_dag(nx.path_graph(4, nx.DiGraph), func, data=data, runner=runner)
    assert np.asarray(result.values).tolist() == [3.5, 7.75, 12.75, 19.75]


def test_resuming_a_graph_that_lies_on_the_workers(client):
    ends, runner = da.arange(40, chunks=7), ph.Runner(client, shards=2)
    dag = ph.Graph.from_edges(ends, ends + 1, ends / 2).persist(runner)

    def along(node, inputs, weights, broken):
        return 0 // (node != broken) + sum(inputs) + sum(weights)

    first = ph.run_dag(dag, along, weights=True, args=(30,), keep_going=True, dtype=float)
    assert (list(first.errors), first.to_pandas().done.sum()) == ([30], 30)
    assert np.isnan(first.values[30:]).all().compute(scheduler=client)
    second = ph.run_dag(dag, along, weights=True, args=(3,), resume=first, dtype=float)
    assert second.to_pandas().value.tolist() == [v * (v - 1) / 4 for v in range(41)]


@pytest.mark.parametrize("shards", [None, 2])
def test_an_error_that_cannot_travel_loses_no_work(client, shards):
    def fail(node, inputs):
        if node:
            raise OSError("locked", threading.Lock())

    runner = ph.Runner(client, shards=shards)
    result = ph.run_dag(nx.path_graph(3, nx.DiGraph), fail, keep_going=True, runner=runner)
    assert (result.done.tolist(), "locked" in str(result.errors[1])) == ([True, False, False], True)
    assert repr(result) == "Evaluation(3 values in 3 phases, 1 failed)"


PATH = nx.DiGraph([("b", "a"), ("a", "c")])


@pytest.mark.parametrize(
    ("func", "options", "message"),
    [
        (depth, {"data": [1, 2, 3]}, r"func\(node: int64, inputs: float64\[:\], datum: int64\)"),
        (depth, {"weights": True}, r"weights: int64\[:\]\), but it takes \(position, inputs\)"),
        (depth, {"args": (0.5,)}, r"args\[0\]: float64\), but it takes"),
        (of_row, {}, r"but it takes \(node, inputs, row\)"),
        (numba.njit(lambda v, x: x.nothing), {}, "Unknown attribute 'nothing'.*line"),
        (numba.njit(lambda v, x: x), {}, "it returns array"),
        (numba.njit(lambda v, x: None), {}, "it returns none"),
        (of_row, {"data": ["a", None, 3]}, "data holds Python objects"),
        (of_row, {"args": ({1: object()},)}, r"args\[0\] is .* cannot take"),
        (print, {"data": [1, 2]}, "data has 2 rows for 3 nodes"),
        (print, {"data": {1, 2, 3}}, "rows in order, not set"),
        (print, {"args": np.ones(2)}, "args must be a tuple"),
        (print, {"args": (da.ones(2),)}, "compute it first"),
        (print, {"weights": [1, 2]}, "True or False"),
        (print, {"resume": [1, 2, 3]}, "a result of run_dag"),
    ],
)
def test_refusals(func, options, message):
    with pytest.raises(ph.InputError, match=message) as caught:
        ph.run_dag(PATH, func, **options)
    assert len(str(caught.value)) < 400


def test_only_a_result_of_the_same_graph_is_resumed():
    earlier = ph.run_dag(PATH, lambda *_: "text", keep_going=True)
    assert ph.run_dag(PATH.copy(), print, resume=earlier).values.tolist() == ["text"] * 3
    for other in (PATH.reverse(), nx.path_graph(3, nx.DiGraph), nx.path_graph(4, nx.DiGraph)):
        with pytest.raises(ph.InputError, match="other nodes or edges"):
            ph.run_dag(other, print, resume=earlier)
    with pytest.raises(ph.InputError, match="values of object, but dtype is float64"):
        ph.run_dag(PATH, depth, resume=earlier)


def count_up(node, inputs):
    total = 1
    for value in inputs:
        total += value
    return total


@pytest.mark.parametrize("func", [count_up, numba.njit(count_up)])
@pytest.mark.parametrize("runner", [None, ph.Runner(shards=2)])
def test_an_integer_that_its_dtype_cannot_hold(func, runner):
    with pytest.raises(ph.InputError, match=r"(?s)128, which dtype=int8 cannot hold.*node 127"):
        ph.run_dag(nx.path_graph(200, nx.DiGraph), func, dtype="int8", runner=runner)
