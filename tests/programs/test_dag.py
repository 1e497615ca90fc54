import threading
import time
from itertools import pairwise

import networkx as nx
import numba
import numpy as np
import pytest
import scipy.sparse as sp
from dags import by_networkx, depth, graph_of, mix, random_edges
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph


@given(st.integers(0, 30), st.integers(0, 90), st.integers(0, 999), st.booleans(), runners)
def test_values_and_ranks(count, arcs, seed, compiled, runner):
    edges, func = random_edges(count, arcs, seed), mix if compiled else mix.py_func
    result = ph.run_dag(graph_of(count, edges), func, dtype=np.int64, runner=runner)
    assert (result.values.tolist(), result.ranks.tolist()) == by_networkx(count, edges)
    assert result.trace.phases == result.ranks.max(initial=0)


@pytest.mark.parametrize("func", [mix, mix.py_func], ids=["compiled", "python"])
def test_a_larger_graph(runner, func):
    edges = random_edges(20_000, 60_000)
    result = ph.run_dag(graph_of(20_000, edges), func, dtype=int, runner=runner)
    assert (result.values.tolist(), result.ranks.tolist()) == by_networkx(20_000, edges)


@pytest.mark.parametrize("backwards", [False, True])
def test_chains_and_hubs_of_nodes_that_lie_close(runner, backwards):
    """A chain with repeated arcs, a ladder, a hub, its leaves, and two hubs that gather them."""
    edges = [*pairwise(range(1001)), *pairwise(range(500)), *pairwise(range(600, 1000, 2))]
    for leaf in range(1001, 5000):
        edges += [(1000 - leaf % 700 // 699, leaf), (leaf, 5000 + leaf // 300 % 2)]
    edges += [(leaf, leaf + 1) for leaf in range(2000, 4000, 97)]
    edges = [(5001 - u, 5001 - v) for u, v in edges] if backwards else edges
    result = ph.run_dag(graph_of(5002, edges), mix, dtype=int, runner=runner)
    assert (result.values.tolist(), result.ranks.tolist()) == by_networkx(5002, edges)


def test_labels_and_values_of_any_kind(runner):
    dag = nx.DiGraph([("z", (1, 2)), ("a", (1, 2)), ((1, 2), 5)])
    dag.edges["z", (1, 2)]["weight"] = "ignored"
    result = ph.run_dag(dag, lambda node, inputs: [node, *inputs], runner=runner)
    assert result.values[-1] == [5, [(1, 2), ["z"], ["a"]]]
    assert result.to_pandas()["rank"].to_dict() == {"z": 1, (1, 2): 2, "a": 1, 5: 3}
    assert repr(result) == "Evaluation(4 values in 3 phases)"


def test_a_stored_zero_is_a_dependence():
    matrix = sp.csr_array(([0.0], ([1], [0])), shape=(2, 2))
    assert ph.run_dag(matrix, depth).values.tolist() == [2.0, 1.0]


@given(st.integers(1, 25), st.integers(0, 60), st.integers(0, 999), runners)
def test_a_real_cycle_is_shown_before_any_call(count, arcs, seed, runner):
    edges, calls = np.random.default_rng(seed).integers(0, count, (arcs, 2)).tolist(), []
    if nx.is_directed_acyclic_graph(nx.DiGraph(edges)):
        edges.append([0, 0])
    with pytest.raises(ph.InputError, match="cycle") as caught:
        ph.run_dag(graph_of(count, edges), lambda *given: calls.append(given), runner=runner)
    shown = str(caught.value).split(": ")[1].split(" -> ")
    steps = [pair for pair in pairwise(shown) if "more" not in "".join(pair)]
    assert not calls
    assert shown[0] == shown[-1]
    assert all([int(u), int(v)] in edges for u, v in steps)


def test_a_long_cycle_is_cut_short():
    with pytest.raises(ph.InputError, match=r"0 -> 1 -> .* 9 -> \(90 more\) -> 0$"):
        ph.run_dag(nx.cycle_graph(100, nx.DiGraph), depth)


@pytest.mark.parametrize("compiled", [False, True])
def test_an_exception_arrives_with_its_node(runner, compiled):
    def fussy(node, inputs):
        if len(inputs) == 2:
            raise KeyError("two")
        return 0.0

    dag = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d")])
    with pytest.raises(KeyError, match="two") as caught:
        ph.run_dag(dag, numba.njit(fussy) if compiled else fussy, runner=runner)
    assert caught.value.__notes__ == ["This was raised for the node 'c'."]


@pytest.mark.parametrize("error", [TimeoutError, StopIteration, OSError, ph.InputError])
def test_no_exception_passes_for_a_fault_of_the_cluster(client, error):
    def fail(node, inputs):
        raise error("mine")

    with pytest.raises(error, match="mine"):
        ph.run_dag(nx.path_graph(4, nx.DiGraph), fail, runner=ph.Runner(client))


def test_slow_functions_run_together():
    meeting = threading.Barrier(4, timeout=60)
    dag = nx.star_graph(4).to_directed().edge_subgraph((0, leaf) for leaf in range(1, 5))
    result = ph.run_dag(
        dag, lambda node, inputs: node and meeting.wait(), runner=ph.Runner(threads=4)
    )
    assert sorted(result.values[1:]) == [0, 1, 2, 3]


def test_slow_functions_use_all_workers_by_default(client):
    result = ph.run_dag(
        nx.empty_graph(8, nx.DiGraph), lambda *_: time.sleep(0.01), runner=ph.Runner(client)
    )
    assert len(result.trace.workers) == 2


def test_a_value_crosses_once_and_only_where_it_is_needed():
    edges = [(0, 1), (2, 8), (2, 9), (8, 9)]
    result = ph.run_dag(graph_of(10, edges), lambda *_: np.zeros(10**5), runner=ph.Runner(shards=2))
    assert 8e5 < result.trace.to_pandas().bytes_sent.sum() < 9e5


def test_a_round_for_each_phase_without_fusing():
    dag = graph_of(50, random_edges(50, 150))
    for func, passes in ((depth, 2), (lambda node, inputs: 0, 1)):  # the graph keeps its ranks
        trace = ph.run_dag(dag, func, runner=ph.Runner(shards=3, fuse=False)).trace
        assert [round_.name for round_ in trace.rounds].count("WakeUp") == passes * trace.phases


@pytest.mark.parametrize("has_cycle", [False, True])
def test_a_chain_that_crosses_at_every_step_is_gathered(client, has_cycle):
    names = np.random.default_rng(0).permutation(3000).tolist()
    edges = [*pairwise(names), *[(names[-1], names[-2])] * has_cycle]
    kept = graph_of(3000, edges).persist(ph.Runner(client, shards=2))
    arguments = kept, lambda node, inputs: 1 + sum(inputs)
    if has_cycle:
        with pytest.raises(ph.InputError, match=f"{min(names[-2:])} -> {max(names[-2:])} -> "):
            ph.run_dag(*arguments, runner=ph.Runner(client))
    else:
        result = ph.run_dag(*arguments, runner=ph.Runner(client))
        assert result.values[names].tolist() == result.ranks[names].tolist() == [*range(1, 3001)]
        assert (len(result.trace.notes), len(result.trace.rounds) < 70) == (2, True)


@pytest.mark.parametrize(
    ("dag", "func", "dtype", "message"),
    [
        (nx.path_graph(2), depth, None, "directed"),
        (([0], [1]), depth, None, "from_edges"),
        (nx.path_graph(2, nx.DiGraph), 5, None, "func must be"),
        (nx.path_graph(2, nx.DiGraph), depth, object, "dtype must be"),
        (nx.path_graph(2, nx.DiGraph), depth, "nonsense", "dtype must be"),
        (nx.path_graph(2, nx.DiGraph), depth, int, "returns float64"),
        (nx.path_graph(2, nx.DiGraph), lambda *_: 0.5, int, "returned 0.5"),
        (nx.path_graph(2, nx.DiGraph), lambda *_: None, float, "returned None"),
    ],
)
def test_refusals(dag, func, dtype, message):
    with pytest.raises(ph.InputError, match=message):
        ph.run_dag(dag, func, dtype=dtype)


def test_a_function_that_cannot_travel(client):
    lock = threading.Lock()
    with pytest.raises(ph.InputError, match="cannot be sent"):
        ph.run_dag(nx.path_graph(2, nx.DiGraph), lambda *_: lock.locked(), runner=ph.Runner(client))


def test_a_large_graph_becomes_tasks_once_its_function_proves_slow(monkeypatch):
    monkeypatch.setattr("phasedask.programs.dag.FEW_NODES", 0)
    monkeypatch.setattr("phasedask.engine.step.FUSED_SECONDS", 0.01)
    edges, calls = random_edges(300, 500), []

    def slowly(node, inputs):
        calls.append(node)
        time.sleep(0.002)
        return mix.py_func(node, inputs)

    result = ph.run_dag(graph_of(300, edges), slowly, dtype=int, runner=ph.Runner(threads=3))
    assert (result.values.tolist(), result.ranks.tolist()) == by_networkx(300, edges)
    assert sorted(calls) == list(range(300))
    assert "which proved slow" in result.trace.notes[0]
