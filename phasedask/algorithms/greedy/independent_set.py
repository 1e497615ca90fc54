"""The greedy maximal independent set, and its clusters. `selection` is its rule."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from phasedask.algorithms.greedy.selection import Selection
from phasedask.algorithms.greedy.vertices import decide_vertices
from phasedask.engine.collections import is_collection, map_chunks
from phasedask.engine.collections.fetching import computed, per_chunk
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.framework.result import GraphResult, Named
from phasedask.graph.graph import open_graph
from phasedask.graph.labels import Labels
from phasedask.inputs import arrays
from phasedask.structures.jit import Array, as_input, kernel


@dataclass(frozen=True, eq=False, repr=False)
class IndependentSet(GraphResult, columns={"selected": "selected", "cluster": Named("clusters")}):
    """The result of `maximal_independent_set`. Its per-vertex arrays follow `graph.nodes`.

    Its table has the columns `selected` and `cluster`, which holds labels.

    Attributes
    ----------
    selected
        A mask of the set.
    clusters
        The position of the earliest selected vertex among each vertex and its neighbours. For a
        random order, that is pivot correlation clustering.
    trace
        The record of the run.
    """

    selected: Array
    clusters: Array
    trace: Trace
    _labels: Labels

    @property
    def nodes(self) -> Array:
        """The labels of the selected vertices."""
        labels = self._labels.array
        return labels[self.selected if is_collection(labels) else computed(self.selected)]

    @property
    def size(self) -> int:
        """How many vertices are selected."""
        return int(sum(per_chunk(self.selected, np.count_nonzero)))

    def __repr__(self) -> str:
        return f"IndependentSet(size={self.size} of {len(self.selected)} nodes)"


def maximal_independent_set(
    graph: Any,
    *,
    order: Any = "random",
    seed: int = 0,
    method: Literal["auto", "tas"] = "auto",
    runner: Runner | None = None,
) -> IndependentSet:
    """Select each vertex in turn, unless a neighbour of it has been selected.

    Parameters
    ----------
    graph
        A `Graph`, a SciPy sparse array or a NetworkX graph. Arcs count as undirected edges, and
        loops and weights are ignored.
    order
        "random", "natural", "largest_first", or all the labels, earliest first.
    seed
        Fixes the random order.
    method
        "tas" is Algorithm 4 of the paper, which is slower. Both give the same result.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If `order` misses or repeats a vertex, or names an unknown one.

    Examples
    --------
    >>> import phasedask as ph
    >>> graph = ph.Graph.from_edges(["a", "b", "c"], ["b", "c", "d"])
    >>> result = ph.maximal_independent_set(graph, order=["c", "a", "b", "d"])
    >>> result.nodes.tolist(), result.clusters.tolist()
    (['a', 'c'], [0, 2, 2, 2])
    """
    graph = open_graph(graph, runner, weighted=False)
    return decide_vertices(Selection, _from_clusters, _picture, graph, order, seed, method)


def _picture(result: IndependentSet, order: dict[str, Any]) -> PictureData:
    return picture_of("Selected", selected=result.selected, **order)


def _from_clusters(clusters: Array, trace: Trace, labels: Labels) -> IndependentSet:
    firsts = arrays.offsets(per_chunk(clusters, len))[:-1]
    selected = map_chunks(clusters, [partial(_is_own, first) for first in firsts], bool)
    return IndependentSet(selected, clusters, trace, labels)


def _is_own(first: int, clusters: Array) -> Array:
    is_own = np.empty(len(clusters), np.bool_)
    _mark_own(first, as_input(clusters, np.int32), is_own)
    return is_own


@kernel
def _mark_own(first: int, clusters: Array, is_own: Array) -> None:
    for i in range(len(clusters)):
        is_own[i] = clusters[i] == first + i
