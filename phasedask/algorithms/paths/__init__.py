"""Shortest paths, with exactly the distances of Dijkstra's algorithm.

No vertex depends on another whose distance is within w*, the least weight, of its own. So a window
of that width is a phase, and settling window after window relaxes each arc once. But real graphs
have very many thin windows. The default gives up the "once": it takes small batches from the front
of a priority queue, and corrects the few vertices that it took too early.
"""

import math
import sys
from typing import Any, Literal

import numpy as np

from phasedask import checks
from phasedask.algorithms.paths.program import find_paths
from phasedask.algorithms.paths.result import ShortestPaths
from phasedask.containers import EXACT_INTEGERS
from phasedask.engine.runner import Runner
from phasedask.errors import InputError
from phasedask.graph.coding import label_vector, position_of
from phasedask.graph.graph import open_graph

__all__ = ["ShortestPaths", "shortest_paths"]


def shortest_paths(
    graph: Any,
    source: Any = None,
    *,
    sources: Any = None,
    cutoff: float | None = None,
    predecessors: bool = False,
    delta: float | Literal["min_weight"] | None = None,
    runner: Runner | None = None,
) -> ShortestPaths:
    """Find the distance from a source, or from the nearest of several, to every vertex.

    Parameters
    ----------
    graph
        A `Graph`, a SciPy sparse array or a NetworkX graph, with no negative weight.
    source, sources
        One label, or any number of them. Give one of the two.
    cutoff
        Leave out the vertices that are farther than this.
    predecessors
        Also find the paths. Of equally short ones, each has the fewest edges, then the earliest
        source, then the earliest predecessor.
    delta
        None needs no tuning, and is seldom beaten. "min_weight" is the paper's algorithm, which
        settles windows as wide as the least positive weight. A number is the Δ of Δ-stepping.
    runner
        Where and how to run.

    Returns
    -------
    ShortestPaths

    Raises
    ------
    InputError
        For an unknown source, a negative weight, or integer weights that add up past 2**53.

    Examples
    --------
    >>> import phasedask as ph
    >>> graph = ph.Graph.from_edges(["a", "b", "a"], ["b", "c", "c"], [1, 2, 5])
    >>> result = ph.shortest_paths(graph, "a", predecessors=True)
    >>> result.distances.tolist(), result.path("c")
    ([0.0, 1.0, 3.0], ['a', 'b', 'c'])
    """
    if (source is None) == (sources is None):
        raise InputError("give either source or sources")
    predecessors = checks.flag(predecessors, "predecessors")
    cutoff = math.inf if cutoff is None else checks.length(cutoff, "cutoff")
    if isinstance(delta, str):
        checks.choice(delta, "delta", ["min_weight"])
    elif delta is not None and (delta := checks.length(delta, "delta")) == 0:
        raise InputError("delta must be above 0")
    elif delta == math.inf:  # in whose windows an infinite distance would have no place
        delta = sys.float_info.max
    graph = open_graph(graph, runner)
    if graph.negative:
        raise InputError(f"{graph.negative}; shortest paths need weights from 0 up")
    if sources is None:
        starts = np.array([position_of(graph.labels, source, "source")])
    else:
        starts = np.unique(graph.labels.positions(label_vector(sources, "sources"), "sources"))
    if predecessors and len(starts) * (len(graph.labels) - len(starts) + 2) > EXACT_INTEGERS:
        raise InputError("with predecessors=True, sources times vertices may be at most 2**53")
    return find_paths(graph, starts, cutoff, predecessors, delta)
