"""A graph's adjacency as arrays, in NetworkX's order of nodes and of each node's neighbours.

The algorithms see only positions. So any hashable node will do, and comes back as the same object.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

import phasedask as ph

Array = NDArray[Any]


class Rows:
    """An undirected edge is an arc each way. A loop is one arc, and so are parallel edges."""

    def __init__(self, graph: Any) -> None:
        self.position = {node: number for number, (node, _) in enumerate(graph.adjacency())}
        self.nodes = np.fromiter(self.position, object, len(self.position))
        # A view's rows would filter again for each pass, and for their length.
        rows = [row if type(row) is dict else dict(row.items()) for _, row in graph.adjacency()]
        self.offsets = np.cumsum([0, *map(len, rows)], dtype=np.int64)
        self.targets = self.positions(chain.from_iterable(rows))
        self.copies = np.broadcast_to(1, len(self.targets))  # the edges that each arc stands for
        if graph.is_multigraph():
            bundles = chain.from_iterable(map(dict.values, rows))
            self.copies = np.fromiter(map(len, bundles), np.int64)

    def __len__(self) -> int:
        return len(self.nodes)

    def positions(self, nodes: Iterable[Any]) -> Array:
        return np.fromiter(map(self.position.__getitem__, nodes), np.int32)

    def at(self, positions: Array) -> list[Any]:
        return self.nodes[positions].tolist()

    def sources(self) -> Array:
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.offsets))

    def weighted(self, weights: Array) -> "ph.Graph":
        from scipy.sparse import csr_array

        matrix = csr_array((weights, self.targets, self.offsets), shape=(len(self), len(self)))
        return ph.Graph.from_scipy(matrix)

    @cached_property
    def unweighted(self) -> "ph.Graph":
        return ph.Graph.from_edges(self.sources(), self.targets, nodes=range(len(self)))

    @cached_property
    def earliest_heaviest(self) -> "ph.Graph":
        """An undirected graph's edges, with weights that fall in the order of `G.edges`."""
        sources = self.sources()
        arcs = np.flatnonzero(sources < self.targets)
        return ph.Graph.from_edges(
            sources[arcs], self.targets[arcs], -arcs, directed=False, nodes=range(len(self))
        )

    @cached_property
    def degrees(self) -> Array:
        """Of an undirected graph, where NetworkX counts parallel edges, and a loop's two ends."""
        sources = self.sources()
        ends = self.copies * (1 + (sources == self.targets))
        return np.bincount(sources, ends, len(self)).astype(np.int64)
