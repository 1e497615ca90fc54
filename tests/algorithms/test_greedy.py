import functools
import operator
import tracemalloc
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from oracles import first_fit, greedy_mates, neighbours_of, pivot_clusters
from strategies import grid, hubs, runners

import phasedask as ph
from phasedask.structures.shuffle import shuffle_places

METHODS = ["auto", "tas"]
PROBLEMS = ["mis", "color", "color-2", "match"]
methods = st.sampled_from(METHODS)


@st.composite
def graphs(draw):
    """A Graph with loops, repeats and isolated vertices, and its (u, v, weight) triples."""
    count = draw(st.integers(0, 12) | st.integers(50, 130))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    arcs = count * draw(st.sampled_from([0, 1, 2, 8]))
    u = (count * rng.random(arcs) ** draw(st.sampled_from([1, 12]))).astype(int)
    names = rng.permutation(count)
    u, v, weights = names[u], rng.integers(0, max(count, 1), arcs), rng.integers(-2, 3, arcs)
    graph = ph.Graph.from_edges(u, v, weights, nodes=range(count), directed=draw(st.booleans()))
    return graph, np.c_[u, v, weights].tolist()


def listed(order, neighbours, seed=0):
    vertices = np.arange(len(neighbours), dtype=np.int32)
    if not isinstance(order, str):
        return order
    if order == "largest_first":
        return sorted(range(len(neighbours)), key=lambda vertex: -len(neighbours[vertex]))
    if order == "random":
        shuffle_places(vertices, len(vertices), seed)
    return np.argsort(vertices).tolist()


def heaviest_first(triples):
    return [(u, v) for _, u, v in sorted((-w, min(u, v), max(u, v)) for u, v, w in triples)]


def solve(problem, graph, **options):
    if problem == "match":
        result = ph.maximal_matching(graph, **options | {"order": "heaviest"})
        return result.mate.tolist(), result.trace
    if problem == "mis":
        result = ph.maximal_independent_set(graph, **options)
        return result.clusters.tolist(), result.trace
    result = ph.greedy_coloring(graph, distance=1 + (problem == "color-2"), **options)
    return result.colors.tolist(), result.trace


def expected(problem, count, triples, order, seed=0):
    if problem == "match":
        return greedy_mates(count, heaviest_first(triples))
    neighbours = neighbours_of(count, (triple[:2] for triple in triples))
    order = listed(order, neighbours, seed)
    if problem == "mis":
        return pivot_clusters(neighbours, order)
    return first_fit(neighbours, order, 1 + (problem == "color-2"))


def triples_of(matrix):
    entries = matrix.tocoo()
    return np.c_[entries.row, entries.col, entries.data].astype(int).tolist()


@pytest.mark.parametrize("problem", PROBLEMS)
@given(graphs(), methods, runners, st.integers(0, 3), st.data())
def test_equals_the_sequential_loop(problem, drawn, method, runner, seed, data):
    graph, triples = drawn
    named = st.sampled_from(["random", "natural", "largest_first"])
    order = data.draw(named | st.permutations(range(graph.n_nodes)))
    found, _ = solve(problem, graph, order=order, seed=seed, method=method, runner=runner)
    assert found == expected(problem, graph.n_nodes, triples, order, seed)


@given(graphs(), methods, runners, st.randoms())
def test_other_orders_of_edges(drawn, method, runner, random):
    graph, triples = drawn
    pairs = [(u, v) if random.random() < 0.5 else (v, u) for u, v, _ in triples]
    random.shuffle(pairs)

    def mates(order, **options):
        return ph.maximal_matching(graph, order=order, **options).mate.tolist()

    options = {"method": method, "runner": runner}
    assert mates(pairs, **options) == greedy_mates(graph.n_nodes, pairs)
    assert mates("natural", **options) == greedy_mates(graph.n_nodes, sorted(map(sorted, pairs)))
    result = ph.maximal_matching(graph, **options)
    assert result.mate.tolist() == mates("random")
    assert nx.is_maximal_matching(nx.Graph([(u, v) for u, v in pairs if u != v]), set(result.edges))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_runner(runner, problem, method):
    matrix = sp.block_diag([hubs(120, 700), grid(30)], "csr")
    found, trace = solve(problem, matrix, order="random", method=method, runner=runner)
    assert found == expected(problem, matrix.shape[0], triples_of(matrix), "random")
    working = trace.to_pandas().query("objects > 0")
    assert working.shard.nunique() == trace.plan.shards


@pytest.mark.parametrize("problem", PROBLEMS)
def test_many_threads_racing_on_hubs(problem):
    matrix = hubs(3000, 12_000) if problem == "color-2" else hubs(30_000, 300_000)
    graph, triples, rng = ph.Graph.from_scipy(matrix), triples_of(matrix), np.random.default_rng(0)
    for order in ("largest_first", "natural", rng.permutation(matrix.shape[0]).tolist()):
        answer = expected(problem, matrix.shape[0], triples, order)
        for method, shards in [("auto", 1), ("tas", 1)] * 4 + [("auto", 2)]:
            runner = ph.Runner(shards=shards, threads=16)
            assert solve(problem, graph, order=order, method=method, runner=runner)[0] == answer


@pytest.mark.parametrize("order", ["random", "heaviest"])
def test_a_matching_of_several_bands(order):
    matrix = grid(400, shuffled=True)
    by_proposals = ph.maximal_matching(matrix, order=order, method="tas").mate
    for runner in (None, ph.Runner(shards=3, threads=2)):
        result = ph.maximal_matching(matrix, order=order, runner=runner)
        assert np.array_equal(result.mate, by_proposals)
        assert 2 <= steps_of(result.trace).count("Extract") <= 9


def steps_of(trace):
    return [round_.name for round_ in trace.rounds]


@given(graphs(), runners, st.sampled_from([1, 3, 1 << 22]), st.data())
def test_weights_that_follow_the_rows(drawn, runner, slice_, data):
    """They rise or fall, with ties or without, and one step may go against the others."""
    count = drawn[0].n_nodes
    pairs = sorted({(min(u, v), max(u, v)) for u, v, _ in drawn[1] if u != v})
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    steps = rng.choice(data.draw(st.sampled_from([[1], [0], [-1], [0, -1], [0, 1]])), len(pairs))
    if pairs and data.draw(st.booleans()):
        steps[rng.integers(len(pairs))] = data.draw(st.sampled_from([-9, 0, 9]))
    weights = steps.cumsum()
    graph = ph.Graph.from_edges(*np.array(pairs, int).reshape(-1, 2).T, weights, nodes=range(count))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("phasedask.algorithms.greedy.matching_bands._BLOCK", 4 * slice_)
        patch.setattr("phasedask.algorithms.greedy.matching_bands._LEAST_BAND", slice_)
        found, _ = solve("match", graph, runner=runner)
    triples = [(*pair, weight) for pair, weight in zip(pairs, weights, strict=True)]
    assert found == expected("match", count, triples, None)


@pytest.mark.parametrize("way", [1, 0, -1])
def test_edges_in_the_order_of_the_rows_on_every_runner(runner, way):
    pairs = sorted({(u, v) for u, v, _ in triples_of(grid(30, shuffled=True)) if u < v})
    graph = ph.Graph.from_edges(*zip(*pairs, strict=True), way * np.arange(len(pairs)))
    result = ph.maximal_matching(graph, order="heaviest" if way else "natural", runner=runner)
    assert result.mate.tolist() == greedy_mates(900, pairs[::-1] if way > 0 else pairs)


@pytest.mark.parametrize("shards", [1, 3])
def test_a_chain_that_runs_out_of_time_goes_on_in_the_next_round(monkeypatch, shards):
    monkeypatch.setattr("phasedask.engine.step.FUSED_SECONDS", -1)
    monkeypatch.setattr("phasedask.framework.loops.Loop.first_effort", 16)
    triples = [(u, u + 1, u) for u in range(9000)]
    graph = ph.Graph.from_edges(*zip(*triples, strict=True))
    found, trace = solve("mis", graph, order="natural", runner=ph.Runner(shards=shards, threads=1))
    assert found == expected("mis", 9001, triples, "natural")
    assert steps_of(trace).count("Decide") > 24


@given(graphs(), runners, st.sampled_from([1, 3, 1 << 21]), st.booleans(), st.randoms())
def test_an_independent_set_in_an_order_that_follows_a_path(drawn, runner, slice_, hide, random):
    count = drawn[0].n_nodes
    along = random.sample(range(count), count) if hide else list(range(count))
    triples = drawn[1] + [(u, v, 1) for u, v in pairwise(along) if random.random() < 0.8]
    graph = ph.Graph.from_edges(*np.array(triples, int).reshape(-1, 3).T, nodes=range(count))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("phasedask.framework.loops.Loop.first_effort", slice_)
        found, _ = solve("mis", graph, order=along if hide else "natural", runner=runner)
    assert found == expected("mis", count, triples, along)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_test_and_sets_are_linear(problem):
    graph = ph.Graph.from_scipy(hubs(3000, 40_000), directed=False)
    counters = solve(problem, graph, method="tas", runner=ph.Runner(threads=4))[1].counters
    edges = graph.n_edges
    assert edges / 50 < counters["test_and_sets"] <= (4 if problem == "color-2" else 2) * edges


def hidden_path(count):
    """A path that crosses between shards at most steps, and the order along it."""
    along = np.random.default_rng(0).permutation(count)
    return ph.Graph.from_edges(along[:-1], along[1:], -np.arange(count - 1)), along


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_defaults_rounds_do_not_follow_depth(problem):
    (graph, along), steps = hidden_path(300_000), np.arange(300_000)
    found, trace = solve(problem, graph, order=along, runner=ph.Runner(shards=3))
    in_turn = {
        "mis": along[steps & ~1],
        "color": steps % 2,
        "color-2": steps % 3,
        "match": along[steps ^ 1],
    }
    assert np.array_equal(np.array(found)[along], in_turn[problem])
    assert len(trace.rounds) <= 50
    assert trace.to_pandas().query("objects > 0").groupby("round").shard.nunique().max() == 3


@pytest.mark.parametrize("problem", PROBLEMS)
def test_thin_wakeups_are_gathered(client, monkeypatch, problem):
    monkeypatch.setattr("phasedask.engine.plan.ROUNDS_PER_SHARD", 1e-6)
    graph, along = hidden_path(20_000)
    found, trace = solve(problem, graph, order=along, method="tas", runner=ph.Runner(client))
    assert found == solve(problem, graph, order=along)[0]
    assert (trace.plan.shards, len(trace.notes)) == (2, 1)
    assert len(trace.rounds) <= 30


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", ["color-2", "match"])
def test_a_hub_takes_linear_memory(problem, method):
    leaves = np.arange(1, 100_001)
    star = ph.Graph.from_edges(leaves * 0, leaves, leaves, directed=False)
    solve(problem, hubs(9, 9), method=method)  # compiling takes memory too
    tracemalloc.start()
    found, _ = solve(problem, star, order="natural", method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found[:3] == ([0, 1, 2] if problem == "color-2" else [100_000, -1, -1])
    assert peak < 30e6


@pytest.mark.parametrize("seed", range(3))
def test_vertices_that_share_several_large_hubs(seed):
    rng, count = np.random.default_rng(seed), 14_000
    hubs_of = {
        leaf: [{2, leaf % 2}, {0, 1}][2 * leaf > count] | {*range(rng.choice([0] * 30 + [3]))}
        for leaf in range(3, count)
    }
    order = [0, 1, 2, *(rng.permutation(count - 3) + 3 if seed == 2 else hubs_of)]
    # A hub's colours are the bits of one integer. All hubs are two steps apart.
    answer, taken = [0, 1, 2] + [0] * (count - 3), [1, 2, 4]
    for leaf in order[3:]:
        used = functools.reduce(operator.or_, (taken[hub] for hub in hubs_of[leaf]))
        answer[leaf] = (~used & (used + 1)).bit_length() - 1
        for hub in hubs_of[leaf]:
            taken[hub] |= 1 << answer[leaf]
    pairs = [(leaf, hub) for leaf, linked in hubs_of.items() for hub in linked]
    graph = ph.Graph.from_edges(*np.array(pairs).T)
    for options in ({}, {"method": "tas"}, {"runner": ph.Runner(shards=3, threads=2)}):
        assert solve("color-2", graph, order=order, **options)[0] == answer


def test_a_large_clique_may_hold_colours_past_its_bits():
    """The hub's 2,000 leaves use up low colours, and some of them have a hub of their own."""
    pairs = [(0, leaf) for leaf in range(2, 2002)] + [(1, leaf) for leaf in range(1940, 2060)]
    pairs += [(2060, leaf) for leaf in range(2, 1900)] + [
        (2060, leaf) for leaf in range(2002, 2060)
    ]
    graph = ph.Graph.from_edges(*zip(*pairs, strict=True))
    answer = first_fit(neighbours_of(2061, pairs), range(2061), 2)
    for options in ({}, {"method": "tas"}, {"runner": ph.Runner(shards=3)}):
        assert solve("color-2", graph, order="natural", **options)[0] == answer


@pytest.mark.parametrize("method", METHODS)
def test_unfused_colours_a_clique_a_vertex_a_round(method):
    result = ph.greedy_coloring(nx.complete_graph(9), method=method, runner=ph.Runner(fuse=False))
    woken = result.trace.to_pandas().query("step == 'WakeUp'").groupby("round").objects.sum()
    assert (woken.tolist(), result.trace.phases) == ([1] * 9, 9)


@pytest.mark.parametrize("way", [1, -1])
def test_matching_weights_that_nearly_follow_the_rows(runner, way):
    """Each of several bands then skips most blocks of arcs."""
    lower = np.arange(300_000)
    weights = way * (lower // 3 - 50_000.0)
    weights[::70_001] *= -1
    graph = ph.Graph.from_edges(lower, lower + 1, weights, directed=False)
    result = ph.maximal_matching(graph, order="heaviest", runner=runner)
    in_order = np.c_[lower, lower + 1][np.argsort(-weights, kind="stable")]
    assert result.mate.tolist() == greedy_mates(len(lower) + 1, in_order.tolist())


def test_labels_in_orders_and_results():
    network = nx.MultiDiGraph([("b", (0, 1)), ((0, 1), "b"), ("b", 7), (7, 7)])
    network.add_node("alone")
    chosen = ph.maximal_independent_set(network, order=reversed(list(network)))
    assert (chosen.nodes.tolist(), chosen.size) == ([(0, 1), 7, "alone"], 3)
    assert chosen.to_pandas().cluster.tolist() == [7, (0, 1), 7, "alone"]
    coloring = ph.greedy_coloring(network)
    assert coloring.to_pandas().color.to_dict() == {"b": 0, (0, 1): 1, 7: 1, "alone": 0}
    matching = ph.maximal_matching(network, order=list(network.edges())[::-1])
    assert matching.edges == [("b", (0, 1))]
    assert matching.to_pandas().mate.isna().tolist() == [False, False, True, True]
    assert list(map(repr, [chosen, coloring, matching])) == [
        "IndependentSet(size=3 of 4 nodes)",
        "Coloring(count=2 for 4 nodes)",
        "Matching(size=1 among 4 nodes)",
    ]


@pytest.mark.parametrize("table", [np.array, pd.DataFrame])
def test_an_order_of_edges_as_a_table(table):
    assert ph.maximal_matching(nx.path_graph(3), order=table([[2, 1], [0, 1]])).edges == [(1, 2)]


def test_only_the_heaviest_order_reads_weights():
    network = nx.path_graph(3)
    nx.set_edge_attributes(network, "thick", "weight")
    assert ph.maximal_independent_set(network, order="natural").nodes.tolist() == [0, 2]
    assert ph.greedy_coloring(network).colors.tolist() == [1, 0, 1]
    for order in ("random", "natural", np.array([(1, 2), (0, 1)])):
        assert ph.maximal_matching(network, order=order).size == 1
    with pytest.raises(ph.InputError, match="'thick', which is not a number"):
        ph.maximal_matching(network, order="heaviest")


@given(graphs(), methods, runners, st.randoms())
def test_weights_at_the_ends_of_the_floats(drawn, method, runner, random):
    count, weights = drawn[0].n_nodes, [-np.inf, -1e308, -5e-324, -0.0, 0.0, 5e-324, 1.5, np.inf]
    triples = [(u, v, random.choice(weights)) for u, v, _ in drawn[1]]
    u, v, drawn_weights = np.reshape(triples, (-1, 3)).T
    graph = ph.Graph.from_edges(u.astype(int), v.astype(int), drawn_weights, nodes=range(count))
    found, _ = solve("match", graph, method=method, runner=runner)
    assert found == expected("match", count, triples, None)


def test_a_matrix_whose_weights_alone_are_not_symmetric():
    matrix = sp.csr_array([[0, 1, 0], [9, 0, 5], [0, 5, 0]])
    assert ph.maximal_matching(matrix, order="heaviest").edges == [(0, 1)]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (ph.greedy_coloring, {"order": ["a", "c"]}, "order misses the vertex 'b'"),
        (ph.greedy_coloring, {"order": []}, "order misses the vertex 'a'"),
        (ph.greedy_coloring, {"order": list("aca")}, r"order\[2\] repeats the vertex 'a'"),
        (ph.greedy_coloring, {"order": list("abcb")}, r"order\[3\] repeats the vertex 'b'"),
        (ph.greedy_coloring, {"order": list("abz")}, r"order\[2\] is 'z'"),
        (ph.greedy_coloring, {"order": set("abc")}, "no order"),
        (ph.greedy_coloring, {"order": None}, "order"),
        (ph.greedy_coloring, {"order": "heaviest"}, "order must be one of"),
        (ph.greedy_coloring, {"distance": 3}, "distance"),
        (ph.greedy_coloring, {"distance": True}, "distance"),
        (ph.maximal_independent_set, {"seed": -1}, "seed"),
        (ph.maximal_independent_set, {"method": "luby"}, "method"),
        (ph.maximal_matching, {"order": [("b", "a")]}, r"misses the edge \('b', 'c'\)"),
        (ph.maximal_matching, {"order": ["ab", "bc"]}, r"order\[0\] is 'ab', not a pair"),
        (ph.maximal_matching, {"order": [("a", "b"), ("b", "a")]}, r"order\[1\] repeats the edge"),
        (ph.maximal_matching, {"order": [("a", "c")]}, r"\('a', 'c'\), which is not an edge"),
        (ph.maximal_matching, {"order": [("a", "z")]}, "'z'"),
        (ph.maximal_matching, {"order": 3}, "label pairs"),
        (ph.maximal_matching, {"order": "largest_first"}, "order must be one of"),
        (ph.maximal_matching, {"order": "heaviest"}, r"passes 2\*\*53"),
    ],
)
def test_refusals(function, options, message):
    with pytest.raises(ph.InputError, match=message):
        function(ph.Graph.from_edges(["a", "b"], ["b", "c"], [2**53, 2**53 + 1]), **options)
