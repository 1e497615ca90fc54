import math
import tracemalloc

import numpy as np
import oracles
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from strategies import grid, hubs, runners

import phasedask as ph
from phasedask.engine import plan

WEIGHTS = [
    st.integers(0, 4),
    st.integers(0, 5).map(lambda whole: whole * 0.7),
    st.sampled_from([0.0, -0.0, 5e-324, 1e-17, 1.0, 1e17, 1e308, math.inf]),
    st.floats(0, 100),
]
DELTAS = [None, None, "min_weight", 1e-300, 0.5, 3, math.inf]


@st.composite
def problems(draw):
    count = draw(st.integers(1, 24))
    vertex = st.integers(0, count - 1)
    arc = st.tuples(vertex, vertex, draw(st.sampled_from(WEIGHTS)))
    arcs = draw(st.lists(arc, min_size=draw(st.integers(0, 2 * count)), max_size=80))
    return (
        count,
        arcs,
        draw(st.lists(vertex, max_size=3, min_size=draw(st.sampled_from([1, 1, 0])))),
    )


@given(
    problems(),
    st.booleans(),
    st.sampled_from([None, None, 0, 2.1]),
    st.sampled_from(DELTAS),
    runners,
)
def test_equals_dijkstra_with_the_stated_ties(problem, directed, cutoff, delta, runner):
    count, arcs, sources = problem
    columns = [[arc[column] for arc in arcs] for column in range(3)]
    graph = ph.Graph.from_edges(*columns, directed=directed, nodes=range(count))
    options = {"cutoff": cutoff, "delta": delta, "runner": runner}
    result = ph.shortest_paths(graph, sources=sources, predecessors=True, **options)

    arcs += [] if directed else [(v, u, weight) for u, v, weight in arcs]
    distances = oracles.dijkstra(count, arcs, sources, math.inf if cutoff is None else cutoff)
    assert result.distances.tobytes() == np.array(distances).tobytes()
    tree = result.predecessors.tolist(), result.nearest.tolist()
    assert tree == oracles.path_tree(arcs, sources, distances)


def reweighted(matrix, kind):
    rng, matrix = np.random.default_rng(1), matrix.copy()
    matrix.data = {
        "whole": matrix.data,
        "zero": matrix.data * 0,
        "half zero": rng.random(matrix.nnz) * (matrix.data > 50),
        "tiny": rng.random(matrix.nnz) * 1e-310,
        "wild": 10 ** rng.uniform(-12, 12, matrix.nnz),
    }[kind]
    return matrix


@pytest.mark.parametrize("weights", ["whole", "zero", "half zero", "tiny", "wild"])
@pytest.mark.parametrize("shape", ["grid", "hubs"])
def test_larger_graphs(runner, shape, weights):
    matrix = reweighted(grid(200) if shape == "grid" else hubs(40_000, 400_000), weights)
    result = ph.shortest_paths(matrix, 0, predecessors=True, runner=runner)
    assert np.array_equal(result.distances, dijkstra(matrix, indices=0))
    alone = ph.shortest_paths(matrix, 0, predecessors=True, runner=ph.Runner(threads=1))
    assert np.array_equal(result.predecessors, alone.predecessors)
    assert len(result.trace.rounds) <= 120


@pytest.mark.parametrize("delta", [None, "min_weight", 40])
def test_many_threads_racing_on_hubs(delta):
    matrix = hubs(50_000, 600_000)
    for source in range(6):
        runner = ph.Runner(shards=1, threads=12)
        result = ph.shortest_paths(matrix, source, delta=delta, runner=runner)
        assert np.array_equal(result.distances, dijkstra(matrix, indices=source))


@pytest.mark.parametrize("scale", [1, 0.7, 1e-3])
@pytest.mark.parametrize("options", [{}, {"shards": 1, "threads": 8}, {"shards": 3, "threads": 2}])
def test_the_papers_windows_relax_each_arc_once(options, scale):
    matrix = hubs(20_000, 200_000) * scale
    result = ph.shortest_paths(matrix, 0, delta="min_weight", runner=ph.Runner(**options))
    reached = dijkstra(matrix, indices=0) < np.inf
    assert result.trace.counters["relaxations"] == np.diff(matrix.indptr)[reached].sum()


def test_a_wider_delta_does_more_work():
    matrix = hubs(20_000, 200_000)
    traces = [ph.shortest_paths(matrix, 0, delta=delta).trace for delta in (1, 30, 1000)]
    narrow, middle, wide = (trace.counters["relaxations"] for trace in traces)
    assert narrow < middle < wide


@pytest.mark.parametrize("shards", [1, 3])
def test_unfused_settles_one_window_a_round(shards):
    result = ph.shortest_paths(hubs(300, 3000), 0, runner=ph.Runner(shards=shards, fuse=False))
    tasks = result.trace.to_pandas()
    settled = tasks[tasks.step == "Relax"].groupby("round").objects.sum()
    _, sizes = np.unique(result.distances[result.distances < np.inf], return_counts=True)
    assert settled.tolist() == sizes.tolist()
    assert result.trace.phases == len(sizes)


def test_shards_share_the_work_and_exchange_messages(client):
    result = ph.shortest_paths(hubs(40_000, 400_000), 0, runner=ph.Runner(client, shards=2))
    by_worker = result.trace.to_pandas().groupby("worker")[["objects", "bytes_sent"]].sum()
    assert len(by_worker) == 2
    assert (by_worker > 1000).all(axis=None)


@pytest.mark.parametrize("delta", [None, "min_weight", np.inf])
def test_a_thin_tail_is_gathered(client, monkeypatch, delta):
    monkeypatch.setattr(plan, "ROUNDS_PER_SHARD", 0.01)  # so that a small graph gets two shards
    matrix = grid(200, shuffled=True)
    result = ph.shortest_paths(matrix, 0, predecessors=True, delta=delta, runner=ph.Runner(client))
    assert np.array_equal(result.distances, dijkstra(matrix, indices=0))
    here = ph.shortest_paths(matrix, 0, predecessors=True)
    assert np.array_equal(result.predecessors, here.predecessors)
    assert result.trace.plan.shards == 2
    assert "moved to shard 0" in result.trace.notes[0]
    assert len(result.trace.rounds) <= 45


def test_a_star_outgrows_the_first_queue(runner):
    weights = np.random.default_rng(0).random(200_000)
    leaves = np.arange(1, len(weights) + 1)
    graph = ph.Graph.from_edges(leaves * 0, leaves, weights, directed=False)
    assert np.array_equal(ph.shortest_paths(graph, 0, runner=runner).distances[1:], weights)


def test_a_hub_that_falls_at_every_step_is_not_quadratic():
    path = np.arange(30_000)
    hub = np.full(len(path), len(path))
    u, v = np.r_[path[:-1], path, hub], np.r_[path[1:], hub, hub + 1 + path]
    weights = np.r_[np.ones(len(path) - 1), 4 * hub - 2 * path, 1 + path / len(path)]
    matrix = sp.csr_array((weights, (u, v)), shape=(v.max() + 1,) * 2)
    result = ph.shortest_paths(matrix, 0, runner=ph.Runner(threads=2))
    assert np.array_equal(result.distances, dijkstra(matrix, indices=0))
    assert result.trace.counters["relaxations"] < 40 * matrix.nnz


def test_extra_memory_is_less_than_the_graph():
    graph = ph.Graph.from_scipy(matrix := grid(600))
    runner = ph.Runner(threads=2)
    ph.shortest_paths(graph, 0, runner=runner)
    tracemalloc.start()
    ph.shortest_paths(graph, 0, runner=runner)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 12 * matrix.nnz


@pytest.mark.parametrize("weights", [[2**53 - 1, 1], [2**53, 0], [2.0**53, 1.0]])
def test_sums_up_to_two_to_the_53_pass(weights):
    assert ph.shortest_paths(ph.Graph.from_edges([0, 1], [1, 2], weights), 0).max_distance == 2**53


@pytest.mark.parametrize("weights", [[2**53, 1], [2**53 + 1, 0], [2**52, 2**52 + 1], [1, 10**30]])
def test_integer_sums_past_two_to_the_53_are_refused(weights):
    with pytest.raises(ph.InputError, match=r"2\*\*53"):
        ph.shortest_paths(ph.Graph.from_edges([0, 1], [1, 2], weights), 0)


def test_a_huge_weight_on_no_shortest_path_is_harmless():
    graph = ph.Graph.from_edges([0, 0, 1], [2, 1, 2], [2**62, 1, 1])
    assert ph.shortest_paths(graph, 0).distances.tolist() == [0, 1, 2]


def test_paths_and_the_table_use_labels():
    graph = ph.Graph.from_edges([10**15, 7], [7, -3], [1, 2], nodes=[10**15, 7, -3, 5])
    result = ph.shortest_paths(graph, 10**15, predecessors=True)
    assert [result.path(label) for label in (-3, 10**15, 5)] == [[10**15, 7, -3], [10**15], []]
    table = result.to_pandas()
    assert table.distance.to_dict() == {10**15: 0, 7: 1, -3: 3, 5: math.inf}
    assert table.predecessor.dropna().to_dict() == {7: 10**15, -3: 7}
    assert repr(result) == "ShortestPaths(reached=3 of 4 nodes, max_distance=3)"
    with pytest.raises(ph.InputError, match="predecessors=True"):
        ph.shortest_paths(graph, 7).path(-3)


def test_the_empty_graph(runner):
    result = ph.shortest_paths(
        ph.Graph.from_edges([], []), sources=[], predecessors=True, runner=runner
    )
    assert (result.reached, result.max_distance, len(result.to_pandas())) == (0, 0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "source or sources"),
        ({"source": 0, "sources": [0]}, "source or sources"),
        ({"source": -1}, "source is -1"),
        ({"source": 2**70}, "not a vertex"),
        ({"source": "0"}, "source is '0'"),
        ({"source": 0.5}, "source is 0.5"),
        ({"source": math.nan}, "source is nan"),
        ({"source": [0]}, "source"),
        ({"sources": [0, 3]}, r"sources\[1\] is 3"),
        ({"sources": np.array([False, False, True])}, "not True or False"),
        ({"sources": 0}, "sources must be a sequence"),
        ({"source": 0, "cutoff": math.nan}, "cutoff"),
        ({"source": 0, "cutoff": -1}, "cutoff"),
        ({"source": 0, "delta": 0}, "delta"),
        ({"source": 0, "delta": "auto"}, "delta"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.shortest_paths(sp.eye_array(3, format="csr"), **options)


def test_a_negative_weight_is_named_even_out_of_reach():
    graph = ph.Graph.from_edges(["a", "c"], ["b", "d"], [1, -2])
    with pytest.raises(ph.InputError, match=r"from 'c' to 'd' \(position 1\).* -2"):
        ph.shortest_paths(graph, "a")
