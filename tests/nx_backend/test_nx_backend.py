"""The backend's answers, with NetworkX as the oracle."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import runners

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*cached graph")

quick = settings(max_examples=settings().max_examples // 2)
NODES = [0, 1, 2, -7, 2**70, 2.5, "a", "", (0, 1), (1, 0), frozenset([3]), b"a", int, object()]
WEIGHTS = [
    st.integers(0, 2),
    st.sampled_from([0.0, -0.0, 0.1, 0.2, 0.3, 1.0, 1e17]),
    st.sampled_from([0, 0.0, 1, 1.0, True, 2, 0.5, 2**44 + 1]),
]
UNDIRECTED, DIRECTED = [nx.Graph, nx.MultiGraph], [nx.DiGraph, nx.MultiDiGraph]


@st.composite
def graphs(draw, kinds, *, acyclic=False):
    nodes = draw(st.permutations(NODES))[: draw(st.integers(1, len(NODES)))]
    graph, end = draw(st.sampled_from(kinds))(), st.integers(0, len(nodes) - 1)
    graph.add_nodes_from(draw(st.permutations(nodes)))
    data = st.fixed_dictionaries({}, optional={"weight": draw(st.sampled_from(WEIGHTS))})
    edges = st.lists(st.tuples(end, end, data), min_size=draw(st.integers(0, 25)), max_size=40)
    graph.add_edges_from((nodes[u], nodes[v], d) for u, v, d in draw(edges) if u < v or not acyclic)
    views = [graph.subgraph(nodes[:-1] or nodes), graph.subgraph(nodes[:5])]
    if graph.is_directed():
        views.append(graph.reverse(copy=False))
    else:
        views.append(graph.to_directed(as_view=True).to_undirected(as_view=True))
    return draw(st.just(graph) | st.sampled_from(views))


def outcome(call, *args, **options):
    """As text, which shows the order of a dict and tells 1 from 1.0."""
    try:
        return repr(call(*args, **options))
    except (nx.NetworkXException, ValueError, RuntimeError) as error:
        if isinstance(error, NotImplementedError):
            raise
        return type(error)


def assert_same(call, *args, runner=None, **options):
    ours = outcome(call, *args, backend="phasedask", runner=runner, **options)
    assert ours == outcome(call, *args, **options)


def by_node(paths):
    """The order of the paths differs between versions of NetworkX."""
    return sorted(paths.items(), key=repr)


def lengths_and_paths(*args, **options):
    lengths, paths = nx.multi_source_dijkstra(*args, **options)
    return lengths, by_node(paths)


def generations(graph, *, change=None, after=0, **options):
    """What is yielded before the end or an exception, from a copy if that is to be changed."""
    graph, found = graph.copy() if change else graph, []
    iterator = nx.topological_generations(graph, **options)

    def read():
        while True:
            if change and len(found) == after:
                change(graph)
            if (generation := next(iterator, None)) is None:
                return
            found.append(generation)

    return outcome(read), found


@quick
@given(graphs(UNDIRECTED + DIRECTED), st.data(), st.sampled_from([None, None, 0, 1, 2.3]), runners)
def test_dijkstra_has_the_same_types_order_and_paths(graph, data, cutoff, runner):
    sources = data.draw(st.lists(st.sampled_from(list(graph)), min_size=1, max_size=3))
    target = data.draw(st.sampled_from([*graph, "missing"]))
    same = partial(assert_same, runner=runner, cutoff=cutoff)
    same(lengths_and_paths, graph, sources)
    same(nx.multi_source_dijkstra, graph, sources, target)
    same(nx.single_source_dijkstra_path_length, graph, sources[0], weight=None)


@quick
@given(graphs(UNDIRECTED), runners)
def test_colouring_and_matching_are_the_same(graph, runner):
    assert_same(nx.greedy_color, graph, runner=runner)
    assert_same(nx.maximal_matching, graph, runner=runner)


@quick
@given(graphs(UNDIRECTED), st.data(), st.integers(0, 99), runners)
def test_the_independent_set_is_maximal_or_refused_alike(graph, data, seed, runner):
    nodes = data.draw(st.none() | st.lists(st.sampled_from([*graph, "missing"]), max_size=2))
    select = partial(nx.maximal_independent_set, graph, nodes, seed)
    if outcome(select) is nx.NetworkXUnfeasible:
        assert outcome(select, backend="phasedask") is nx.NetworkXUnfeasible
        return
    chosen, first = select(backend="phasedask", runner=runner), len(set(nodes or [0]))
    assert chosen == select(backend="phasedask")
    theirs = select()
    assert type(chosen) is type(theirs)
    assert set(nodes or ()) <= set(chosen)
    assert type(chosen) is set or chosen[:first] == theirs[:first]
    assert len(set(chosen)) == len(chosen)
    assert nx.is_dominating_set(graph, chosen)
    assert all(u == v for u, v in graph.subgraph(chosen).edges())


@quick
@given(graphs(DIRECTED, acyclic=True) | graphs(DIRECTED), runners)
def test_generations_are_the_same_up_to_a_cycle(graph, runner):
    assert_same(generations, graph, runner=runner)


@quick
@given(graphs(DIRECTED, acyclic=True), st.data(), st.integers(0, 2))
def test_generations_follow_a_change_during_iteration(graph, data, after):
    u, v = data.draw(st.lists(st.sampled_from([*graph, "new"]), min_size=2, max_size=2))
    changes = [
        lambda graph: graph.add_edge(u, v),
        lambda graph: graph.add_node(u, seen=True),
        lambda graph: graph.remove_nodes_from([u]),
        lambda graph: graph.remove_edges_from(list(graph.edges)[-1:]),
    ]
    assert_same(generations, graph, change=data.draw(st.sampled_from(changes)), after=after)


def test_every_function_runs_on_every_runner(runner):
    graph, same = nx.les_miserables_graph(), partial(assert_same, runner=runner)
    same(lambda **options: by_node(nx.single_source_dijkstra_path(graph, "Myriel", **options)))
    same(nx.multi_source_dijkstra_path_length, graph, {"Myriel", "Javert"})
    same(nx.single_source_dijkstra, graph, "Myriel", "Gavroche")
    same(nx.dijkstra_path, graph, "Myriel", "Gavroche")
    same(nx.dijkstra_path_length, graph, "Myriel", "Gavroche")
    same(nx.greedy_color, graph)
    same(nx.maximal_matching, graph)
    same(generations, nx.DiGraph(list(graph.edges)))
    select = partial(nx.maximal_independent_set, graph, seed=3, backend="phasedask")
    assert select(runner=runner) == select()


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize("nodes", [0, 2])
def test_empty_graphs_and_bad_arguments(kind, nodes):
    graph = nx.empty_graph(nodes, kind)
    for sources in ([], [5], [[0]]):
        assert_same(nx.multi_source_dijkstra_path, graph, sources)
    for target in (0, 1, 5, None):
        assert_same(nx.dijkstra_path_length, graph, 0, target)
    assert_same(nx.maximal_independent_set, graph, [5])
    assert_same(nx.maximal_matching, graph)
    assert_same(generations, graph)
    if not graph.is_directed():
        assert_same(nx.greedy_color, graph)


@pytest.mark.parametrize("seed", [np.random.default_rng, np.random.RandomState, int])
def test_seeds_of_each_kind_give_different_sets(seed):
    select = partial(nx.maximal_independent_set, nx.cycle_graph(60), [0], backend="phasedask")
    assert select(seed(1)) == select(seed(1)) != select(seed(2))


@pytest.mark.parametrize(("weight", "kind"), [(np.int64(3), int), (np.float64(3), float)])
def test_numpy_weights_give_python_numbers(weight, kind):
    graph = nx.Graph([(0, 1, {"weight": weight})])
    length = nx.single_source_dijkstra_path_length(graph, 0, backend="phasedask")[1]
    assert (type(length), length) == (kind, 3)
