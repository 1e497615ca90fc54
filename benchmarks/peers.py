"""The calls of other libraries that solve our problems.

None of them has a call for the chain problems, activities, Huffman codes, list ranking or subtree
sums. igraph and rustworkx have no greedy independent set or matching, and NetworKit no colouring.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse as sp
import validity
from harness import Call, agree
from races import hub
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import dijkstra

SOLVER_SECONDS = 5


class Unfinished(Exception):
    """A peer reached its time limit."""


class Attempt(NamedTuple):
    solve: Call
    read: Callable[[Any], Any] = np.asarray  # into the form of our answer, which is not timed


class Peer(NamedTuple):
    library: str
    method: str
    prepare: Callable[[Any], Attempt]  # converts the input, which is timed apart


def _igraph(matrix: Any) -> Any:
    upper = sp.triu(matrix)
    graph = import_module("igraph").Graph(matrix.shape[0], np.c_[upper.row, upper.col])
    graph.es["weight"] = upper.data.tolist()
    return graph


def _networkit(matrix: Any) -> tuple[Any, Any]:
    """The module and the graph."""
    upper, nk = sp.triu(matrix), import_module("networkit")
    ends = upper.row.astype(np.uint64), upper.col.astype(np.uint64)
    return nk, nk.GraphFromCoo((upper.data, ends), n=matrix.shape[0], weighted=True)


def _rustworkx(matrix: Any, *, directed: bool = False) -> tuple[Any, Any]:
    """The module and the graph."""
    edges, rx = matrix.tocoo() if directed else sp.triu(matrix), import_module("rustworkx")
    graph = rx.PyDiGraph() if directed else rx.PyGraph()
    graph.add_nodes_from(range(matrix.shape[0]))
    columns = edges.row.tolist(), edges.col.tolist(), edges.data.tolist()
    graph.add_edges_from(list(zip(*columns, strict=True)))
    return rx, graph


def _by_vertex(matrix: Any, missing: Any, found: Any) -> Any:
    values = np.full(matrix.shape[0], missing)
    values[list(found.keys())] = list(found.values())
    return values


def _scipy_paths(matrix: Any) -> Attempt:
    return Attempt(partial(dijkstra, matrix, indices=hub(matrix)))


def _networkit_paths(matrix: Any) -> Attempt:
    (nk, graph), source = _networkit(matrix), hub(matrix)

    def read(search: Any) -> Any:
        distances = np.array(search.getDistances())
        return np.where(distances == np.finfo(float).max, np.inf, distances)

    return Attempt(lambda: nk.distance.Dijkstra(graph, source, storePaths=False).run(), read)


def _igraph_paths(matrix: Any) -> Attempt:
    solve = partial(_igraph(matrix).distances, hub(matrix), weights="weight", algorithm="dijkstra")
    return Attempt(solve, lambda rows: np.array(rows[0]))


def _rustworkx_paths(matrix: Any) -> Attempt:
    (rx, graph), source = _rustworkx(matrix), hub(matrix)
    return Attempt(
        partial(rx.dijkstra_shortest_path_lengths, graph, source, float),
        lambda found: _by_vertex(matrix, np.inf, dict(found.items()) | {source: 0}),
    )


def _networkx_paths(matrix: Any) -> Attempt:
    graph = nx.from_scipy_sparse_array(matrix)
    solve = partial(nx.single_source_dijkstra_path_length, graph, hub(matrix))
    return Attempt(solve, partial(_by_vertex, matrix, np.inf))


def _networkit_set(matrix: Any) -> Attempt:
    nk, graph = _networkit(matrix)
    return Attempt(lambda: nk.independentset.Luby().run(graph))


def _networkx_set(matrix: Any) -> Attempt:
    solve = partial(nx.maximal_independent_set, nx.from_scipy_sparse_array(matrix), seed=0)
    return Attempt(solve, partial(np.isin, np.arange(matrix.shape[0])))


def _igraph_colors(matrix: Any) -> Attempt:
    return Attempt(_igraph(matrix).vertex_coloring_greedy)


def _rustworkx_colors(matrix: Any) -> Attempt:
    rx, graph = _rustworkx(matrix)
    return Attempt(partial(rx.graph_greedy_color, graph), partial(_by_vertex, matrix, -1))


def _networkx_colors(matrix: Any) -> Attempt:
    solve = partial(nx.greedy_color, nx.from_scipy_sparse_array(matrix))
    return Attempt(solve, partial(_by_vertex, matrix, -1))


def _networkit_mates(matrix: Any) -> Attempt:
    """Suitor gives a heaviest-first matching, with other ties."""
    nk, graph = _networkit(matrix)
    return Attempt(
        lambda: nk.matching.SuitorMatcher(graph, False).run(),
        lambda matcher: np.array(matcher.getMatching().getVector(), np.uint64).view(np.int64),
    )


def _networkx_mates(matrix: Any) -> Attempt:
    return Attempt(
        partial(nx.maximal_matching, nx.from_scipy_sparse_array(matrix)),
        lambda pairs: _by_vertex(matrix, -1, dict(pairs) | {v: u for u, v in pairs}),
    )


def _scipy_packing(given: tuple[Any, Any, int]) -> Attempt:
    weights, values, capacity = given
    room = LinearConstraint(weights, ub=capacity)

    def solve() -> Any:
        exactly = {"mip_rel_gap": 0, "time_limit": SOLVER_SECONDS}
        found = milp(-values, constraints=room, integrality=1, options=exactly)
        if not found.success:
            raise Unfinished
        return found.x

    return Attempt(solve, lambda counts: counts.round() @ values)


def _numpy_shuffle(count: int) -> Attempt:
    return Attempt(lambda: np.random.default_rng(0).permutation(count))


def _depths(matrix: Any, generations: Any) -> Any:
    depths = {node: depth for depth, nodes in enumerate(generations, 1) for node in nodes}
    return _by_vertex(matrix, 0, depths)


def _rustworkx_depths(matrix: Any) -> Attempt:
    rx, graph = _rustworkx(matrix, directed=True)
    return Attempt(partial(rx.topological_generations, graph), partial(_depths, matrix))


def _networkx_depths(matrix: Any) -> Attempt:
    graph = nx.from_scipy_sparse_array(matrix, create_using=nx.DiGraph)
    return Attempt(lambda: list(nx.topological_generations(graph)), partial(_depths, matrix))


class Field(NamedTuple):
    """The peers for one problem."""

    peers: list[Peer]
    validate: Callable[[Any, Any], None] | None = None  # if their answers need not be ours

    def check(self, given: Any, ours: Any, answer: Any) -> None:
        if self.validate:
            self.validate(given, answer)
        else:
            agree(answer, ours)


NONE = Field([])
PATHS = Field(
    [
        Peer("SciPy", "Dijkstra", _scipy_paths),
        Peer("NetworKit", "Dijkstra", _networkit_paths),
        Peer("igraph", "Dijkstra", _igraph_paths),
        Peer("rustworkx", "Dijkstra", _rustworkx_paths),
        Peer("NetworkX", "Dijkstra", _networkx_paths),
    ]
)
INDEPENDENT_SET = Field(
    [Peer("NetworKit", "Luby", _networkit_set), Peer("NetworkX", "random order", _networkx_set)],
    validity.independent_set,
)
COLORING = Field(
    [
        Peer("igraph", "coloured neighbours", _igraph_colors),
        Peer("rustworkx", "largest first", _rustworkx_colors),
        Peer("NetworkX", "largest first", _networkx_colors),
    ],
    validity.coloring,
)
MATCHING = Field(
    [
        Peer("NetworKit", "Suitor", _networkit_mates),
        Peer("NetworkX", "natural order", _networkx_mates),
    ],
    lambda matrix, mate: validity.maximal_matching(sp.triu(matrix), mate),
)
KNAPSACK = Field([Peer("SciPy", "milp", _scipy_packing)])
SHUFFLE = Field([Peer("NumPy", "permutation", _numpy_shuffle)], validity.permutation)
# These run no function of the caller's. They find only the depths that we are timed on.
DAG = Field(
    [
        Peer("rustworkx", "generations", _rustworkx_depths),
        Peer("NetworkX", "generations", _networkx_depths),
    ]
)
