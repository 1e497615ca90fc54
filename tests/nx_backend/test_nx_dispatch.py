"""Which calls reach the backend, what it caches, and what it imports."""

import copy
import math
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest

import phasedask as ph
from phasedask.nx_backend import converted, interface

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*cached graph")

lengths = nx.single_source_dijkstra_path_length


def spy_on(monkeypatch, module, name):
    spy = Mock(wraps=getattr(module, name))
    monkeypatch.setattr(module, name, spy)
    return spy


@pytest.fixture
def searches(monkeypatch):
    """Gives the backend priority, and counts the searches that it runs."""
    monkeypatch.setattr(nx.config.backend_priority, "algos", ["phasedask"])
    return spy_on(monkeypatch, ph, "shortest_paths")


@pytest.mark.parametrize(
    "weight",
    [-1, math.nan, math.inf, 1e308, 2**53, 10**400, Fraction(1, 3), Decimal(1), None, np.int8(1)],
    ids=lambda weight: repr(weight)[:16],
)
def test_weights_that_float64_cannot_match_are_left_to_networkx(weight, searches):
    graph = nx.DiGraph([(0, 1, {"weight": weight}), (1, 2)])
    assert "weight" in interface.can_run("dijkstra_path", (graph, 0, 2), {})
    for view in (graph, graph.subgraph(graph), nx.MultiDiGraph(graph)):
        with pytest.raises(NotImplementedError):
            lengths(view, 0, backend="phasedask")
    assert repr(lengths(graph, 0)) == repr(lengths(graph, 0, backend="networkx"))
    assert not searches.called


class Renamed(nx.Graph):
    pass


class Reversed(nx.Graph):
    def __iter__(self):
        return reversed(self._node)


@pytest.mark.parametrize(
    ("name", "kind", "options", "reason"),
    [
        ("single_source_dijkstra", nx.Graph, {"source": 0, "weight": min}, "function"),
        ("single_source_dijkstra", nx.Graph, {"source": 0, "cutoff": -1}, "cutoff"),
        ("single_source_dijkstra", nx.Graph, {"source": 0, "cutoff": Decimal(1)}, "cutoff"),
        ("multi_source_dijkstra", nx.Graph, {"sources": iter([0])}, "collection"),
        ("greedy_color", nx.Graph, {"strategy": "smallest_last"}, "strategy"),
        ("greedy_color", nx.Graph, {"interchange": True}, "interchange"),
        ("greedy_color", nx.DiGraph, {}, "directed"),
        ("greedy_color", Reversed, {}, "__iter__"),
    ],
)
def test_can_run_says_why_not(name, kind, options, reason):
    assert reason in interface.can_run(name, (nx.path_graph(3, kind),), options)


def test_a_plain_subclass_is_taken():
    graph = nx.path_graph(5, Renamed)
    assert nx.greedy_color(graph, backend="phasedask") == nx.greedy_color(graph)


def test_priority_takes_large_graphs_and_calls_with_a_runner(searches):
    small, large = nx.path_graph(100), nx.path_graph(12_000)
    assert lengths(small, 0)[99] == lengths(large.subgraph(large), 0)[99] == 99
    assert searches.call_count == 0
    assert lengths(large, 0) == {node: node for node in large}
    assert lengths(small, 0, runner=ph.Runner(shards=2))[99] == 99
    assert [call.kwargs["runner"] for call in searches.mock_calls] == [None, ph.Runner(shards=2)]


def test_the_independent_set_goes_by_nodes_more_than_edges():
    assert interface.should_run("maximal_independent_set", (nx.empty_graph(2000),), {}) is True
    for graph in (nx.empty_graph(0), nx.path_graph(100), nx.complete_graph(300)):
        assert "few nodes" in interface.should_run("maximal_independent_set", (graph,), {})


def test_matching_waits_for_another_call_to_convert_the_graph():
    graph = nx.complete_graph(450)
    assert "converting" in interface.should_run("maximal_matching", (graph,), {})
    nx.greedy_color(graph, backend="phasedask")
    assert interface.should_run("maximal_matching", (graph,), {}) is True


def test_a_graph_is_read_once_until_it_changes(monkeypatch):
    rows, weights = (spy_on(monkeypatch, converted, name) for name in ("Rows", "read_weights"))
    graph = nx.path_graph(4)
    for source in graph:
        nx.greedy_color(graph, backend="phasedask")
        assert lengths(graph, source, backend="phasedask") == lengths(graph, source)
    assert (rows.call_count, weights.call_count) == (1, 1)
    graph.add_edge(0, 3, weight=2)
    assert lengths(graph, 0, backend="phasedask")[3] == 2
    assert (rows.call_count, weights.call_count) == (2, 2)


@pytest.mark.parametrize("as_view", [False, True])
def test_no_answer_is_stale(as_view):
    graph = nx.cycle_graph(6)
    seen = nx.restricted_view(graph, [4], []) if as_view else graph
    for change in (
        lambda: graph.add_edge(0, 3),
        lambda: nx.set_edge_attributes(graph, {(0, 3): 0.5}, "weight"),
        lambda: graph.remove_node(1),
        lambda: graph.remove_edge(2, 3),
    ):
        change()
        assert lengths(seen, 0, backend="phasedask") == lengths(seen, 0)
        assert nx.maximal_matching(seen, backend="phasedask") == nx.maximal_matching(seen)


def test_nothing_is_kept_with_the_cache_off():
    graph = nx.path_graph(3)
    with nx.config(cache_converted_graphs=False):
        for weight in (2, 3):
            graph[0][1]["weight"] = weight
            assert lengths(graph, 0, backend="phasedask")[1] == weight


def test_a_pickle_or_a_deep_copy_leaves_the_conversion_behind():
    graph = nx.path_graph(3)
    lengths(graph, 0, backend="phasedask")
    assert b"nx_backend" not in pickle.dumps(graph)
    for twin in (pickle.loads(pickle.dumps(graph)), copy.deepcopy(graph)):
        twin[0][1]["weight"] = 5
        assert nx.greedy_color(twin, backend="phasedask") == nx.greedy_color(twin)
        assert lengths(twin, 0, backend="phasedask") == {0: 0, 1: 5, 2: 6}


def test_importing_networkx_and_declining_load_nothing_heavy():
    code = """
import sys
import networkx as nx
assert "phasedask" in nx.greedy_color.backends and "phasedask.Runner" in nx.greedy_color.__doc__
assert not {"dask", "distributed", "numba", "numpy"} & sys.modules.keys()
nx.config.backend_priority.algos = ["phasedask"]
nx.dijkstra_path(nx.path_graph(3), 0, 2)
assert "phasedask.nx_backend.interface" in sys.modules
assert not {"dask", "distributed", "numba"} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True)
    assert done.returncode == 0, done.stderr
