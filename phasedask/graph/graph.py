"""The public Graph."""

import sys
from functools import cached_property
from typing import Any

import numpy as np

from phasedask.checks import flag
from phasedask.errors import InputError
from phasedask.graph import convert
from phasedask.graph.edges import Edges, from_labels
from phasedask.structures.csr import sources_of
from phasedask.structures.jit import Array


class Graph:
    """A graph that is checked once and never changes. Make one with a `from_...` method.

    Vertices keep their labels, and every per-vertex result follows the order of `nodes`. A stored
    zero is an edge of weight 0. Parallel edges are never summed. Without weights, every edge
    weighs 1.

    Examples
    --------
    >>> import phasedask as ph
    >>> graph = ph.Graph.from_edges(["b", "a"], ["c", "b"], [2.5, 1.0])
    >>> graph, graph.nodes.tolist()
    (Graph(3 nodes, 2 edges, directed), ['a', 'b', 'c'])
    """

    def __init__(self, edges: Edges) -> None:
        if not isinstance(edges, Edges):
            raise InputError(
                "make a Graph with from_edges, from_scipy, from_networkx or from_frame"
            )
        self._edges = edges

    @classmethod
    def from_edges(
        cls, u: Any, v: Any, weights: Any = None, *, directed: bool = True, nodes: Any = None
    ) -> "Graph":
        """A graph with an edge from `u[i]` to `v[i]` for each i.

        Parameters
        ----------
        u, v
            Labels of any hashable type.
        weights
            A real number for each edge.
        directed
            False lets each edge be used both ways.
        nodes
            All labels, in the order that results should have. It may add isolated vertices. By
            default the labels that occur, sorted.
        """
        return cls(from_labels(u, v, weights, flag(directed, "directed"), nodes))

    @classmethod
    def from_scipy(cls, matrix: Any, *, directed: bool = True) -> "Graph":
        """A graph with an edge from i to j for each stored `matrix[i, j]`, in any sparse format."""
        return cls(convert.from_scipy(matrix, flag(directed, "directed"), borrow=False))

    @classmethod
    def from_networkx(cls, G: Any, *, weight: Any = "weight") -> "Graph":
        """A copy of any NetworkX graph, in its own order of nodes.

        An edge without the attribute `weight` weighs 1, as all do with `weight=None`.
        """
        return cls(convert.from_networkx(G, weight))

    @classmethod
    def from_frame(
        cls, frame: Any, source: Any, target: Any, weight: Any = None, *, directed: bool = True
    ) -> "Graph":
        """A graph with an edge for each row of a pandas DataFrame, from the named columns."""
        return cls(convert.from_frame(frame, source, target, weight, flag(directed, "directed")))

    @property
    def nodes(self) -> Array:
        """The labels, as a read-only array."""
        return self._edges.labels.array

    @property
    def n_nodes(self) -> int:
        """The number of vertices."""
        return len(self._edges.labels)

    @cached_property
    def n_edges(self) -> int:
        """The number of distinct edges, loops included."""
        arcs = self._edges.arcs
        sources = sources_of(arcs).astype(np.int64)
        pairs = sources * self.n_nodes + arcs.targets
        pairs = pairs if self.directed else pairs[sources <= arcs.targets]
        pairs.sort()
        return int(np.count_nonzero(pairs[1:] != pairs[:-1])) + (len(pairs) > 0)

    @property
    def directed(self) -> bool:
        """Whether an edge can be used in one direction only."""
        return self._edges.directed

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "undirected"
        return f"Graph({self.n_nodes} nodes, {self.n_edges} edges, {kind})"


def edges_of(graph: Any) -> Edges:
    """The edges of anything that an algorithm takes as a graph, for the length of one call."""
    if isinstance(graph, Graph):
        return graph._edges
    # A library that has not been imported cannot have made the argument.
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(graph):
        return convert.from_scipy(graph, directed=True, borrow=True)
    if "networkx" in sys.modules and isinstance(graph, sys.modules["networkx"].Graph):
        return convert.from_networkx(graph, "weight")
    raise InputError(
        "graph must be a phasedask.Graph, a SciPy sparse array or a NetworkX graph, "
        f"not {type(graph).__name__}"
    )
