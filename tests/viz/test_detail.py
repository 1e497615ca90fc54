"""The detailed trace: the objects' dependences, and what really happened to them."""

import dataclasses
import itertools

import dask.array as da
import networkx as nx
import numpy as np
import pytest
from box_stacking import BoxStacking
from hypothesis import given, settings
from hypothesis import strategies as st
from ring import Ring
from strategies import runners

import phasedask as ph

detailed = runners.map(lambda runner: dataclasses.replace(runner, detail=True))
quick = settings(max_examples=settings().max_examples // 3)
small = st.integers(0, 9)
BY_PHASE = ph.Runner(fuse=False, detail=True)


def pairs(count, needs):
    return {(u, v) for u, v in itertools.permutations(range(count), 2) if needs(u, v)}


def column(graph, name):
    return [value for _, value in sorted(graph.nodes(data=name))]


def check_pivots(result, graph):
    """Each attempt either finished its object or gave it a pivot."""
    chosen = {(u, v) for v, pivots in graph.nodes(data="pivots") for u in pivots}
    assert chosen == {(u, v) for u, v, is_pivot in graph.edges(data="pivot") if is_pivot}
    assert len(graph) + len(chosen) == result.trace.counters["wakeups"]
    early = {(u, v) for v, pivots in graph.nodes(data="pivots") for u in pivots[:-1]}
    assert early == {(u, v) for u, v, failed in graph.edges(data="failed") if failed}
    finished = [round_.objects for round_ in result.trace.rounds]
    assert np.bincount(column(graph, "round"), minlength=len(finished)).tolist() == finished


@quick
@given(
    st.lists(small, min_size=1), st.booleans(), st.sampled_from(["rightmost", "random"]), detailed
)
def test_lis(values, strict, pivots, runner):
    result = ph.lis(values, strict=strict, method="pivot", pivots=pivots, runner=runner)
    graph = result.trace.dependences()
    below = pairs(len(values), lambda u, v: u < v and values[u] + strict <= values[v])
    assert set(graph.edges) == below
    assert column(graph, "rank") == result.ranks.tolist()
    check_pivots(result, graph)


@pytest.mark.parametrize("fuse", [True, False])
def test_the_pivots_are_those_of_algorithm_3(fuse):
    values = np.random.default_rng(0).permutation(80)
    result = ph.lis(values, method="pivot", runner=ph.Runner(fuse=fuse, detail=True))
    for waiter, pivots in result.trace.dependences().nodes(data="pivots"):
        expected, blockers = [], np.flatnonzero(values[:waiter] < values[waiter])
        while len(blockers):
            expected.append(blockers[-1])
            blockers = blockers[result.ranks[blockers] > result.ranks[blockers[-1]]]
        assert pivots == expected


@quick
@given(st.lists(st.tuples(small, small, small), min_size=1), st.integers(1, 2), detailed)
def test_moles(moles, axes, runner):
    times, places = np.array(moles)[:, 0], np.array(moles)[:, 1 : 1 + axes]
    result = ph.whac_a_mole(times, places, method="pivot", runner=runner)
    graph = result.trace.dependences()

    def reaches(u, v):
        return abs(places[u] - places[v]).sum() <= times[v] - times[u] and (times[u], u) < (
            times[v],
            v,
        )

    assert set(graph.edges) == pairs(len(moles), reaches)
    assert max(column(graph, "rank")) == result.hits
    assert sum(map(len, column(graph, "pivots"))) + len(moles) == result.trace.counters["wakeups"]


@quick
@given(st.lists(st.tuples(small, st.integers(0, 3), st.booleans()), min_size=1), detailed)
def test_activities(activities, runner):
    start, length, groups = np.array(activities, int).T
    result = ph.select_activities(
        start, start + length, groups=groups, method="pivot", runner=runner
    )
    graph = result.trace.dependences()
    assert column(graph, "rank") == result.ranks.tolist()
    assert all(start[u] + length[u] <= start[v] and groups[u] == groups[v] for u, v in graph.edges)
    for waiter, pivots in graph.nodes(data="pivots"):
        if result.trace.plan.shards == 1:
            starts = start[list(graph.pred[waiter])]
            assert start[pivots].tolist() == sorted(starts)[-1:]


def test_a_program_of_ones_own(runner):
    boxes = BoxStacking(*np.random.default_rng(0).integers(1, 99, (3, 50)))
    result = ph.run(boxes, runner=dataclasses.replace(runner, detail=True))
    graph = result.trace.dependences()
    assert column(graph, "rank") == result.ranks.tolist()
    check_pivots(result, graph)


@pytest.mark.parametrize("shards", [1, 3])
def test_shortest_paths_settle_a_level_in_each_round(shards):
    grid = nx.grid_2d_graph(4, 5)
    runner = dataclasses.replace(BY_PHASE, shards=shards)
    graph = ph.shortest_paths(grid, (0, 0), predecessors=True, runner=runner).trace.dependences()
    assert set(graph.edges) == {tuple(sorted(edge)) for edge in grid.edges}
    assert len({round_ - sum(node) for node, round_ in graph.nodes(data="round")}) == 1


@pytest.mark.parametrize("distance", [1, 2])
def test_a_vertex_is_coloured_in_the_round_of_its_rank(distance):
    club, order = nx.karate_club_graph(), np.random.default_rng(0).permutation(34).tolist()
    result = ph.greedy_coloring(club, order=order, distance=distance, runner=BY_PHASE)
    graph, near = result.trace.dependences(), nx.power(club, distance)
    assert set(graph.edges) == {tuple(sorted(edge, key=order.index)) for edge in near.edges}
    assert len(set(np.subtract(column(graph, "round"), column(graph, "rank")))) == 1


@pytest.mark.parametrize("method", ["auto", "tas"])
def test_the_greedy_rule_on_the_dependences_gives_the_answer(method, runner):
    club, runner = nx.karate_club_graph(), dataclasses.replace(runner, detail=True)
    chosen = ph.maximal_independent_set(club, seed=3, method=method, runner=runner)
    matching = ph.maximal_matching(club, seed=3, method=method, runner=runner)
    for result, answer in ((chosen, chosen.nodes), (matching, matching.edges)):
        graph, taken = result.trace.dependences(), set()
        for node in nx.topological_sort(graph):
            taken |= {node} if taken.isdisjoint(graph.pred[node]) else set()
        assert taken == set(answer)
        assert None not in column(graph, "round")


@quick
@given(st.lists(small, min_size=2).filter(lambda counts: np.count_nonzero(counts) > 1), detailed)
def test_the_huffman_tree_is_that_of_the_code(frequencies, runner):
    code = ph.huffman(frequencies, runner=runner)
    tree = code.trace.dependences()
    depths = {symbol: len(nx.descendants(tree, symbol)) for symbol in np.flatnonzero(frequencies)}
    assert depths == {symbol: length for symbol, length in enumerate(code.lengths) if length}
    made = [(tree.nodes[u]["round"], tree.nodes[v]["round"]) for u, v in tree.edges]
    assert all((child or 0) + (not runner.fuse) <= parent for child, parent in made)


def test_the_other_problems():
    def edges(result):
        return set(result.trace.dependences().edges)

    assert edges(ph.knapsack([2, 3, 9], [1, 2, 3], 4, runner=BY_PHASE)) == pairs(
        5, lambda u, v: v - u in (2, 3)
    )
    assert edges(ph.contract_tree([-1, 0, 0], runner=BY_PHASE)) == {(0, 1), (0, 2)}
    assert edges(ph.list_rank([1, -1], runner=BY_PHASE)) == {(1, 0)}
    assert edges(ph.run_dag(nx.DiGraph(["ab", "bc"]), lambda *_: 0, runner=BY_PHASE)) == {
        ("a", "b"),
        ("b", "c"),
    }
    shuffle, items = ph.random_permutation(50, runner=BY_PHASE), list(range(50))
    for i in nx.lexicographical_topological_sort(shuffle.trace.dependences()):
        items[i], items[shuffle.swaps[i]] = items[shuffle.swaps[i]], items[i]
    assert items == shuffle.permutation.tolist()


def test_what_cannot_be_detailed_is_refused():
    assert len(ph.lis(range(500), runner=ph.Runner(detail=True)).trace.dependences()) == 500
    with pytest.raises(ph.InputError, match="at most 500 objects, but there are 501"):
        ph.lis(range(501), runner=BY_PHASE)
    with pytest.raises(ph.InputError, match="there are 780"):
        ph.maximal_matching(nx.complete_graph(40), runner=BY_PHASE)
    with pytest.raises(ph.InputError, match="Dask collection"):
        ph.lis(da.arange(5), runner=BY_PHASE)
    with pytest.raises(ph.InputError, match=r"Runner\(detail=True\)"):
        ph.lis([1]).trace.dependences()
    ph.run(ring := Ring(), runner=ph.Runner(shards=3, detail=True))
    with pytest.raises(ph.InputError, match="names no objects"):
        ring.trace.dependences()
