import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from strategies import hubs

import phasedask as ph
from phasedask.graph import sharding
from phasedask.graph.graph import edges_of

LABELS = [
    st.integers(-3, 8),
    st.sampled_from([-(2**63), -1, 10**12, 2**63 - 1]),
    st.sampled_from([-1, 2**63, 2**63 + 1, 10**30]),
    st.sampled_from(["a", "b", "NA", "007", "7", "", "é", "a\0b", "a\0c"]),
    st.tuples(st.integers(0, 2), st.integers(0, 1)),
    st.sampled_from([1, "1", 2.5, (1, "x"), frozenset([1])]),
]
edge_lists = st.sampled_from(LABELS).flatmap(
    lambda label: st.lists(st.tuples(label, label, st.integers(0, 9)), min_size=1, max_size=25)
)


def distances_of(graph, source):
    result = ph.shortest_paths(graph, source)
    pairs = zip(result.nodes.tolist(), result.distances, strict=True)
    return {node: distance for node, distance in pairs if distance < math.inf}


@given(edge_lists, st.booleans())
def test_every_way_in_agrees_with_networkx(edges, directed):
    multi = nx.MultiDiGraph() if directed else nx.MultiGraph()
    multi.add_weighted_edges_from(edges)
    simple = nx.DiGraph(multi) if directed else nx.Graph(multi)
    frame = pd.DataFrame(edges, columns=["a", "b", "w"], dtype=object)
    source = edges[0][0]
    for graph in [
        ph.Graph.from_edges(*zip(*edges, strict=True), directed=directed),
        ph.Graph.from_edges(*zip(*edges, strict=True), directed=directed, nodes=list(multi)),
        ph.Graph.from_frame(frame, "a", "b", "w", directed=directed),
        ph.Graph.from_networkx(multi),
    ]:
        assert (graph.n_nodes, graph.n_edges) == (len(simple), simple.number_of_edges())
        assert graph.directed == directed
        assert distances_of(graph, source) == nx.single_source_dijkstra_path_length(multi, source)


def test_the_order_of_nodes():
    assert ph.Graph.from_edges([30, 2], [10**15, 30]).nodes.tolist() == [2, 30, 10**15]
    assert ph.Graph.from_edges(["b"], ["a"]).nodes.tolist() == ["a", "b"]
    assert ph.Graph.from_edges([1], [2], nodes=[2, 9, 1]).nodes.tolist() == [2, 9, 1]
    assert ph.Graph.from_networkx(nx.Graph([(5, 1), (1, 3)])).nodes.tolist() == [5, 1, 3]
    assert ph.Graph.from_edges(np.uint64([2**63 + 1]), np.int8([-1])).nodes.tolist() == [
        -1,
        2**63 + 1,
    ]


def test_times_as_labels():
    days = pd.date_range("2025-01-01", periods=3, unit="ns")
    assert distances_of(ph.Graph.from_edges(days[:2], days[1:]), days[1]) == {
        days[1]: 0,
        days[2]: 1,
    }


def test_false_names_no_weight():
    with pytest.raises(ph.InputError, match="or be None for none, not False"):
        ph.Graph.from_networkx(nx.path_graph(2), weight=False)
    with pytest.raises(ph.InputError, match="no columns named False"):
        ph.Graph.from_frame(pd.DataFrame([[1, 2]]), 0, 1, weight=False)


def test_networkx_weights():
    graph = nx.Graph([(0, 1, {"km": 5, "weight": 2}), (1, 2)])
    assert distances_of(graph, 0)[2] == 3
    assert distances_of(ph.Graph.from_networkx(graph, weight="km"), 0)[2] == 6
    assert distances_of(ph.Graph.from_networkx(graph, weight=None), 0)[2] == 2


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "bsr", "matrix", "symmetric"])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i4", "?"])
def test_scipy_formats(form, dtype, directed):
    matrix = hubs(51, 200).astype(dtype)
    if form == "symmetric":
        matrix = given = matrix + matrix.T
    else:
        given = sp.csr_matrix(matrix) if form == "matrix" else matrix.asformat(form)
    result = ph.shortest_paths(ph.Graph.from_scipy(given, directed=directed), 0)
    assert np.array_equal(result.distances, dijkstra(matrix, directed, indices=0))


def test_repeated_entries_are_not_summed_and_a_stored_zero_is_an_edge():
    coo = sp.coo_array(([7, 3, 0], ([0, 0, 1], [1, 1, 2])), shape=(3, 3))
    csr = sp.csr_array(([7, 3, 0], [1, 1, 2], [0, 2, 3, 3]), shape=(3, 3))
    assert distances_of(coo, 0) == distances_of(csr, 0) == {0: 0, 1: 3, 2: 3}
    assert coo.data.tolist() == csr.data.tolist() == [7, 3, 0]


def test_a_graph_does_not_follow_later_changes_to_its_input():
    matrix, nodes = sp.csr_array([[0, 2.0], [0, 0]]), np.array([0, 1])
    graphs = ph.Graph.from_scipy(matrix), ph.Graph.from_edges([0], [1], matrix.data, nodes=nodes)
    matrix.indices[:], matrix.data[:], nodes[:] = 10**9, -1, 5
    assert [distances_of(graph, 0) for graph in graphs] == [{0: 0, 1: 2}] * 2


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize(
    ("part", "position", "value", "message"),
    [
        ("indices", 1, 3, r"indices\[1\] is 3"),
        ("indices", 2, -1, r"indices\[2\] is -1"),
        ("indptr", 0, -5, "start with 0"),
        ("indptr", 1, 10**6, r"indptr\[2\]"),
        ("indptr", 3, 10**6, "past the end"),
        ("data", 1, np.nan, "from 1 to 1 has weight NaN"),
        ("data", 2, -4, "from 2 to 2 has the negative weight -4"),
    ],
)
def test_a_damaged_matrix_never_reaches_a_kernel(form, part, position, value, message):
    matrix = sp.eye_array(3, format=form)
    getattr(matrix, part)[position] = value
    with pytest.raises(ph.InputError, match=message):
        ph.shortest_paths(matrix, 0)


FRAME = pd.DataFrame({"a": ["x", None], "b": ["y", "z"], "w": [1, np.nan]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ph.Graph.from_edges([1, 2], [3]), "u has 2 elements, but v has 1"),
        (lambda: ph.Graph.from_edges([1], [3], [1, 2]), "weights has 2"),
        (lambda: ph.Graph.from_edges([1], [3], 4), "weights must be a sequence"),
        (lambda: ph.Graph.from_edges([1], [3], ["4"]), r"weights\[0\] is '4'"),
        (lambda: ph.Graph.from_edges([1], [3], [10**400]), "too heavy"),
        (lambda: ph.Graph.from_edges([1], [3], np.array([np.nan])), "position 0"),
        (lambda: ph.Graph.from_edges([1, np.nan], [3, 4]), r"u\[1\] is missing"),
        (lambda: ph.Graph.from_edges([[1]], [[3]]), "hashable"),
        (lambda: ph.Graph.from_edges(np.eye(2), np.eye(2)), "one-dimensional"),
        (lambda: ph.Graph.from_edges("ab", "bc"), "sequence of labels"),
        (lambda: ph.Graph.from_edges([1, 1], [2, 3], nodes=[1, 2]), r"v\[1\] is 3"),
        (lambda: ph.Graph.from_edges([1], [2], nodes=[1, 2, 1]), r"nodes\[2\] repeats"),
        (lambda: ph.Graph.from_edges([1], [2], nodes=[]), r"u\[0\] is 1"),
        (lambda: ph.Graph.from_edges([1], [2], nodes=range(10**12)), "limit"),
        (lambda: ph.Graph.from_edges([1], [2], directed="no"), "directed"),
        (lambda: ph.Graph.from_scipy(sp.eye_array(2, 3)), "square"),
        (lambda: ph.Graph.from_scipy(sp.eye_array(2, dtype=complex)), "real"),
        (lambda: ph.Graph.from_scipy(np.eye(2)), "sparse"),
        (lambda: ph.Graph.from_networkx(nx.Graph([(1, 2, {"weight": "x"})])), "from 1 to 2"),
        (lambda: ph.Graph.from_frame(FRAME, "a", "c"), "no columns named 'c'"),
        (lambda: ph.Graph.from_frame(FRAME, "a", "b"), r"frame\['a'\]\[1\] is missing"),
        (lambda: ph.Graph.from_frame(FRAME, "b", "b", "w"), r"frame\['w'\]\[1\] is NaN"),
        (lambda: ph.shortest_paths([[0, 1]], 0), "graph must be"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ph.InputError, match=message):
        make()


@pytest.mark.parametrize("count", [2, 5])
def test_shards_balance_arcs_and_keep_them_all(count):
    matrix = hubs(2000, 40_000)
    parts = [sharding.GraphShard(piece) for piece in sharding.split(edges_of(matrix).arcs, count)]
    targets = [part.positions()[part.arcs.targets] for part in parts]
    assert np.array_equal(np.concatenate(targets), matrix.indices)
    assert max(map(len, targets)) < 1.2 * matrix.nnz / count


@pytest.mark.parametrize("odd", ["\U0001f600", "\ud800", np.str_("m"), 7])
def test_many_text_labels_sort_as_pythons_do(odd):
    u = ["aZ\u00e9\uffff"[i % 4] + f"\0{i}" for i in range(6000)]
    v = [odd, *u[:0:-1]]
    graph, labels = ph.Graph.from_edges(u, v), [*u, odd]
    expected = labels if odd == 7 else sorted(labels)
    assert [(label, type(label)) for label in graph.nodes] == [(one, type(one)) for one in expected]
    ends = (graph.nodes[positions] for positions in graph.to_scipy().tocoo().coords)
    assert {*zip(*ends, strict=True)} == {*zip(u, v, strict=True)}
