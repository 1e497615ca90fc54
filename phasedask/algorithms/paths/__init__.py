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

from phasedask.algorithms.paths.program import find_paths, searchable
from phasedask.algorithms.paths.result import ShortestPaths
from phasedask.algorithms.paths.search import Rules
from phasedask.engine.runner import Runner
from phasedask.errors import InputError
from phasedask.graph.coding import position_of, positions_of
from phasedask.graph.labels import Labels
from phasedask.inputs import checks
from phasedask.inputs.containers import EXACT_INTEGERS

__all__ = ["ShortestPaths", "shortest_paths"]


def shortest_paths(
    graph: Any,
    source: Any = None,
    *,
    sources: Any = None,
    targets: Any = None,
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
    targets
        Labels at which to stop. The result is that of a cutoff at the farthest of them.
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
    graph = searchable(graph, runner)
    if sources is None:
        starts = np.array([_position_of_one(graph.labels, source)])
    else:
        starts = np.unique(positions_of(graph.labels, sources, "sources"))
    if targets is not None:
        targets = np.unique(positions_of(graph.labels, targets, "targets"))
        if len(targets) == 0:
            raise InputError("targets is empty; leave it out to search the whole graph")
    if predecessors and len(starts) * (len(graph.labels) - len(starts) + 2) > EXACT_INTEGERS:
        raise InputError("with predecessors=True, sources times vertices may be at most 2**53")
    return find_paths(graph, starts, Rules(0.0, cutoff, graph.whole, targets), predecessors, delta)


def _position_of_one(labels: Labels, source: Any) -> int:
    try:
        return position_of(labels, source, "source")
    except InputError:  # only now, since a tuple may be a label
        if isinstance(source, str | bytes) or not np.iterable(source):
            raise
        advice = "use sources= for the nearest of several, or distance_matrix for each of them"
        raise InputError(f"source is {source!r:.60}, which is not a vertex; {advice}") from None
