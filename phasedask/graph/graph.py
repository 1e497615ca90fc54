"""The public Graph."""

import os
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from phasedask.engine.collections import is_collection
from phasedask.engine.collections.fetching import computed
from phasedask.engine.runner import Runner, bound, with_client
from phasedask.errors import InputError, type_name
from phasedask.graph import convert, counting, exporting
from phasedask.graph.building import Collections
from phasedask.graph.coding import listed_labels
from phasedask.graph.edges import Edges, from_labels
from phasedask.graph.labels import Labels
from phasedask.graph.sources import ArcSource, Form
from phasedask.graph.store import Origin, Store, fetch_arcs
from phasedask.inputs.checks import flag
from phasedask.structures.jit import Array


class Graph:
    """A graph that is checked once and never changes. Make one with a `from_...` method.

    Vertices keep their labels, and every per-vertex result follows the order of `nodes`. A stored
    zero is an edge of weight 0. Parallel edges are never summed. Without weights, every edge
    weighs 1.

    A graph of Dask collections is built on the workers, by each call that uses it or once by
    `persist`. Its `nodes` and the per-vertex results are Dask arrays.

    Examples
    --------
    >>> import phasedask as ph
    >>> graph = ph.Graph.from_edges(["b", "a"], ["c", "b"], [2.5, 1.0])
    >>> graph, graph.nodes.tolist()
    (Graph(3 nodes, 2 edges, directed), ['a', 'b', 'c'])
    """

    def __init__(self, edges: Edges | Origin) -> None:
        if not isinstance(edges, Edges | Origin):
            raise InputError(
                "make a Graph with from_edges, from_scipy, from_networkx or from_frame"
            )
        self._origin = Origin(edges) if isinstance(edges, Edges) else edges
        self._store: Store | None = None

    @classmethod
    def from_edges(
        cls, u: Any, v: Any, weights: Any = None, *, directed: bool = True, nodes: Any = None
    ) -> "Graph":
        """A graph with an edge from `u[i]` to `v[i]` for each i.

        Parameters
        ----------
        u, v
            Labels of any hashable type. In Dask collections they have to be sortable.
        weights
            A real number for each edge.
        directed
            False lets each edge be used both ways.
        nodes
            All labels, in the order that results should have. It may add isolated vertices. By
            default the labels that occur, sorted.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.Graph.from_edges([1, 2], [2, 3], directed=False, nodes=range(5))
        Graph(5 nodes, 2 edges, undirected)
        """
        directed = flag(directed, "directed")
        if not any(map(is_collection, (u, v, weights))):
            return cls(from_labels(u, v, weights, directed, computed(nodes)))
        listed = None if nodes is None else listed_labels(computed(nodes))
        return cls(Collections(None, (u, v, weights), directed, listed))

    @classmethod
    def from_scipy(cls, matrix: Any, *, directed: bool = True) -> "Graph":
        """A graph with an edge from i to j for each stored `matrix[i, j]`.

        Parameters
        ----------
        matrix
            A square SciPy sparse array or matrix of real numbers, in any format. It is copied.
        directed
            False lets each edge be used both ways, so one triangle of the matrix is enough.

        Examples
        --------
        >>> import phasedask as ph, scipy.sparse
        >>> ph.Graph.from_scipy(scipy.sparse.csr_array([[0, 2], [3, 0]]))
        Graph(2 nodes, 2 edges, directed)
        """
        return cls(convert.from_scipy(matrix, flag(directed, "directed"), borrow=False))

    @classmethod
    def from_networkx(cls, G: Any, *, weight: Any = "weight") -> "Graph":
        """A copy of any NetworkX graph, in its own order of nodes.

        Parameters
        ----------
        G
            It may be directed, a multigraph or a view.
        weight
            The attribute that holds the weights. An edge without it weighs 1, as all do with None.

        Examples
        --------
        >>> import networkx as nx, phasedask as ph
        >>> ph.Graph.from_networkx(nx.path_graph("cab")).nodes.tolist()
        ['c', 'a', 'b']
        """
        return cls(convert.from_networkx(G, weight))

    @classmethod
    def from_frame(
        cls, frame: Any, source: Any, target: Any, weight: Any = None, *, directed: bool = True
    ) -> "Graph":
        """A graph with an edge for each row of a table.

        Parameters
        ----------
        frame
            A pandas or Dask DataFrame, or any frame that speaks the Arrow protocol, as polars'
            does.
        source, target, weight
            The names of its columns or index levels. Without `weight`, every edge weighs 1.
        directed
            False lets each edge be used both ways.

        Examples
        --------
        >>> import pandas as pd, phasedask as ph
        >>> roads = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "km": [28, 11]})
        >>> ph.Graph.from_frame(roads, "from", "to", "km")
        Graph(3 nodes, 2 edges, directed)
        """
        directed = flag(directed, "directed")
        if not (is_collection(frame) and hasattr(frame, "columns")):
            return cls(convert.from_frame(frame, source, target, weight, directed))
        frame = convert.with_named_columns(frame, source, target, *[weight] * (weight is not None))
        return cls(Collections(frame, (source, target, weight), directed))

    def persist(self, runner: Runner | None = None) -> "Graph":
        """The same graph, with its shards kept on the runner's workers for many runs.

        They stay until the new `Graph` or the client has gone, and are made again if one is lost.
        A call that names no runner uses this one's cluster.

        Parameters
        ----------
        runner
            Where the shards are kept, and how many there are.

        Examples
        --------
        >>> import phasedask as ph
        >>> graph = ph.Graph.from_edges([0, 1, 2], [1, 2, 3]).persist(ph.Runner(shards=2))
        >>> ph.shortest_paths(graph, 0).trace.plan.shards
        2
        """
        kept = Graph(self._origin)
        kept._store = Store(self._origin, self._runner(runner))
        return kept

    def reverse(self) -> "Graph":
        """The graph with every edge turned round. Searching it finds the distances *to* a vertex.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.shortest_paths(ph.Graph.from_edges([0, 1], [1, 2]).reverse(), 2).distances.tolist()
        [2.0, 1.0, 0.0]
        """
        if not self.directed:
            return self
        turned = Graph(self._origin.reversed())
        return turned if self._store is None else turned.persist(self._store.same_runner)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the graph, whole or not at all, so that `read_graph` opens it at once.

        A graph of Dask collections becomes a new folder, into which each worker writes its part.

        Parameters
        ----------
        path
            A name that ends in `.arrow`.

        Raises
        ------
        InputError
            If the labels would not open as they are. They have to be of one plain type, such as
            text, integers, times or UUIDs.

        Examples
        --------
        >>> import tempfile, phasedask as ph
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ph.Graph.from_edges(["a"], ["b"]).save(f"{folder}/roads.arrow")
        ...     ph.read_graph(f"{folder}/roads.arrow")
        Graph(2 nodes, 1 edges, directed)
        """
        from phasedask.graph import saving  # since pyarrow is slow to import

        place = saving.checked_path(path)
        if not self._origin.is_collection:
            saving.save_edges(self._origin.edges, place)
            return
        graph = open_graph(self, None)
        saving.save_parts(
            graph.arcs(), graph.labels, self.directed, graph.whole, place, graph.runner
        )

    def to_scipy(self) -> Any:
        """A `csr_array` in the order of `nodes`, with the lightest of parallel edges.

        An edge of weight 0 is a stored zero, and an undirected one is stored both ways.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.Graph.from_edges([0, 0], [1, 1], [5, 2]).to_scipy().toarray().tolist()
        [[0.0, 2.0], [0.0, 0.0]]
        """
        return exporting.to_scipy(self._fetched())

    def to_pandas(self) -> Any:
        """A row for each edge as it was given, ordered by source: `source`, `target` and `weight`.

        An undirected graph of Dask collections has the earlier of an edge's `nodes` as its source.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.Graph.from_edges(["b"], ["a"], [7], directed=False).to_pandas().to_dict("list")
        {'source': ['b'], 'target': ['a'], 'weight': [7]}
        """
        return exporting.to_pandas(self._fetched())

    def to_networkx(self) -> Any:
        """A NetworkX graph with the attribute "weight". It is a multigraph if edges are parallel.

        Examples
        --------
        >>> import phasedask as ph
        >>> list(ph.Graph.from_edges(["a"], ["b"], [2.5]).to_networkx().edges(data="weight"))
        [('a', 'b', 2.5)]
        """
        return exporting.to_networkx(self._fetched())

    @property
    def nodes(self) -> Array:
        """The labels, as a read-only array, or as a Dask array if they lie on the workers."""
        return self._labels.array

    @property
    def n_nodes(self) -> int:
        """The number of vertices."""
        return len(self._labels)

    @cached_property
    def n_edges(self) -> int:
        """The number of distinct edges, loops included."""
        graph = open_graph(self, None)
        return counting.distinct_edges(graph.arcs(), graph.directed, graph.runner)

    @property
    def directed(self) -> bool:
        """Whether an edge can be used in one direction only."""
        return self._origin.directed

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        if self._origin.is_collection and self._store is None:
            return f"Graph(of Dask collections, {kind})"
        return f"Graph({self.n_nodes} nodes, {self.n_edges} edges, {kind})"

    def __getstate__(self) -> dict[str, Any]:
        """Kept shards belong to one cluster, so a copy has to be persisted again."""
        return {"_origin": self._origin, "_store": None}

    @cached_property
    def _labels(self) -> Labels:
        return open_graph(self, None).labels

    def _fetched(self) -> Edges:
        if not self._origin.is_collection:
            return self._origin.edges
        graph = open_graph(self, None)
        labels, arcs = Labels(computed(graph.labels.array)), fetch_arcs(graph.arcs(), graph.runner)
        return Edges(labels, arcs, graph.directed, graph.whole, graph.negative)

    def _runner(self, runner: Runner | None, *beside: Any) -> Runner:
        """By default a graph is run where it lies."""
        if runner is None and self._store is not None:
            return self._store.runner
        return with_client(runner, *self._origin.collections, *beside)


@dataclass(frozen=True)
class OpenGraph:
    """A graph for the length of one call."""

    labels: Labels
    directed: bool
    whole: bool  # the weights were integers
    negative: str | None  # the first that is, in words
    runner: Runner
    origin: Origin
    store: Store | None

    @property
    def is_spread(self) -> bool:
        return self.origin.is_collection

    def arcs(self, form: Form = Form()) -> ArcSource:  # noqa: B008
        found = self.origin.here(form) if self.store is None else self.store.arcs(form, self.runner)
        assert found is not None
        return found


def open_graph(graph: Any, runner: Runner | None, *beside: Any, weighted: bool = True) -> OpenGraph:
    """Anything that an algorithm takes as a graph. Dask collections are read here.

    `beside` are the call's other inputs, whose cluster is the default too.
    """
    if not isinstance(graph, Graph):
        graph = Graph(edges_of(graph, weighted=weighted))
    origin, store, runner = graph._origin, graph._store, graph._runner(runner, *beside)
    if origin.is_collection and (store is None or store.runner.client is not runner.client):
        store = Store(origin, runner)
    runner = runner if store is None else bound(runner)
    facts = origin.edges if store is None else store.facts
    return OpenGraph(
        facts.labels, origin.directed, facts.whole, facts.negative, runner, origin, store
    )


def edges_of(graph: Any, *, weighted: bool = True) -> Edges:
    """Of a graph in this process. They may share the argument's arrays."""
    if isinstance(graph, Graph):
        return graph._origin.edges
    # A library that has not been imported cannot have made the argument.
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(graph):
        return convert.from_scipy(graph, directed=True, borrow=True)
    if "networkx" in sys.modules and isinstance(graph, sys.modules["networkx"].Graph):
        return convert.from_networkx(graph, "weight" if weighted else None)
    raise InputError(
        "graph must be a phasedask.Graph, a SciPy sparse array or a NetworkX graph, "
        f"not {type_name(graph)}; Graph.from_edges makes one from arrays"
    )
