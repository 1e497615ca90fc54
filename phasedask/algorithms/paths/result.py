"""The result of `shortest_paths`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from phasedask.engine.collections.fetching import computed, per_chunk
from phasedask.engine.trace import Trace
from phasedask.errors import InputError
from phasedask.framework.result import GraphResult, Named
from phasedask.graph.coding import position_of
from phasedask.graph.labels import Labels
from phasedask.structures.jit import Array


@dataclass(frozen=True, eq=False, repr=False)
class ShortestPaths(
    GraphResult,
    columns={
        "distance": "distances",
        "predecessor": Named("predecessors"),
        "nearest": Named("nearest"),
    },
):
    """The result of `shortest_paths`. Its arrays follow `nodes`.

    Its table has the column `distance`, and the labels of the `predecessor` and the `nearest`.

    Attributes
    ----------
    distances
        float64, and `inf` for a vertex that is unreachable or past the cutoff.
    predecessors
        The position of the vertex before each on its path, or -1 for a source or a vertex that was
        not reached. None without `predecessors=True`.
    nearest
        The position of the source that each path starts from, or -1. None without
        `predecessors=True`.
    trace
        The record of the run.
    """

    distances: Array
    predecessors: Array | None
    nearest: Array | None
    trace: Trace
    _labels: Labels

    @property
    def reached(self) -> int:
        """How many vertices have a finite distance, the sources included."""
        return sum(per_chunk(self.distances, _reached))

    @property
    def max_distance(self) -> float:
        """The largest finite distance, or 0."""
        return max(per_chunk(self.distances, _farthest))

    def distance(self, label: Any) -> float:
        """That of one vertex.

        Examples
        --------
        >>> import networkx as nx, phasedask as ph
        >>> ph.shortest_paths(nx.path_graph("abc"), "a").distance("c")
        2.0
        """
        return float(computed(self.distances[position_of(self._labels, label, "label")]))

    def path(self, label: Any) -> list[Any]:
        """The labels on a shortest path from the nearest source to `label`, or [].

        If the predecessors lie on a cluster, the first call fetches them.

        Examples
        --------
        >>> import networkx as nx, phasedask as ph
        >>> ph.shortest_paths(nx.cycle_graph(5), 0, predecessors=True).path(3)
        [0, 4, 3]
        """
        if self.nearest is None:
            raise InputError("path() needs shortest_paths(..., predecessors=True)")
        vertex = position_of(self._labels, label, "label")
        if computed(self.nearest[vertex]) == -1:
            return []
        return self._labels.at(np.array(path_to(vertex, self._own_predecessors))).tolist()

    @cached_property
    def _own_predecessors(self) -> Array:
        return computed(self.predecessors)

    def __repr__(self) -> str:
        return (
            f"ShortestPaths(reached={self.reached} of {len(self.distances)} nodes, "
            f"max_distance={self.max_distance:g})"
        )


def path_to(vertex: int, predecessors: Array) -> list[int]:
    """The positions from its source on."""
    backwards = []
    while vertex != -1:
        backwards.append(vertex)
        vertex = predecessors[vertex]
    return backwards[::-1]


def _reached(distances: Array) -> int:
    return int(np.count_nonzero(distances < np.inf))


def _farthest(distances: Array) -> float:
    return float(distances.max(initial=0, where=distances < np.inf))
