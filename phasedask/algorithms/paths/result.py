"""The result of `shortest_paths`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from phasedask.engine.trace import Trace
from phasedask.errors import InputError
from phasedask.graph.labels import Labels
from phasedask.structures.jit import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class ShortestPaths:
    """The result of `shortest_paths`. Its arrays follow `nodes`.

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
    def nodes(self) -> Array:
        """The graph's labels."""
        return self._labels.array

    @property
    def reached(self) -> int:
        """How many vertices have a finite distance, the sources included."""
        return int(np.count_nonzero(self.distances < np.inf))

    @property
    def max_distance(self) -> float:
        """The largest finite distance, or 0."""
        return float(self.distances.max(initial=0, where=self.distances < np.inf))

    def path(self, label: Any) -> list[Any]:
        """The labels on a shortest path from the nearest source to `label`, or []."""
        if self.predecessors is None:
            raise InputError("path() needs shortest_paths(..., predecessors=True)")
        vertex = self._labels.position(label, "label")
        if self.distances[vertex] == np.inf:
            return []
        backwards = []
        while vertex != -1:
            backwards.append(self._labels[vertex])
            vertex = self.predecessors[vertex]
        return backwards[::-1]

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each vertex: its `distance`, and its `predecessor` and `nearest` as labels."""
        frame = self._labels.frame(distance=self.distances)
        if self.predecessors is not None and self.nearest is not None:
            frame["predecessor"] = self._labels.at(self.predecessors)
            frame["nearest"] = self._labels.at(self.nearest)
        return frame

    def __repr__(self) -> str:
        return (
            f"ShortestPaths(reached={self.reached} of {len(self.distances)} nodes, "
            f"max_distance={self.max_distance:g})"
        )
