"""The greedy maximal matching: an edge is taken unless an earlier one that shares an end is.

Neither method builds the line graph. The default is `matching_bands`, and `proposals` is the
paper's.
"""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal

import numpy as np

from phasedask.algorithms.greedy import matching_bands, proposals, trees
from phasedask.algorithms.greedy.edge_orders import edge_order
from phasedask.engine.collections.fetching import computed, per_chunk
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.framework.result import GraphResult, Named
from phasedask.framework.solve import method_name, solve
from phasedask.graph.graph import open_graph
from phasedask.graph.labels import Labels
from phasedask.inputs import checks
from phasedask.structures.jit import Array


@dataclass(frozen=True, eq=False, repr=False)
class Matching(GraphResult, columns={"mate": Named("mate")}):
    """The result of `maximal_matching`. Its table has the column `mate`, which holds labels.

    Attributes
    ----------
    mate
        The position of each vertex's partner in `nodes`, or -1.
    trace
        The record of the run.
    """

    mate: Array
    trace: Trace
    _labels: Labels

    @cached_property
    def edges(self) -> list[tuple[Any, Any]]:
        """The matched pairs of labels, in natural order. They are fetched if on a cluster."""
        mate = computed(self.mate)
        lower = np.flatnonzero(mate > np.arange(len(mate)))
        ends = (self._labels.at(positions).tolist() for positions in (lower, mate[lower]))
        return list(zip(*ends, strict=True))

    @property
    def size(self) -> int:
        """The number of matched pairs."""
        return int(sum(per_chunk(self.mate >= 0, np.count_nonzero))) // 2

    def __repr__(self) -> str:
        return f"Matching(size={self.size} among {len(self.mate)} nodes)"


def maximal_matching(
    graph: Any,
    *,
    order: Any = "random",
    seed: int = 0,
    method: Literal["auto", "tas"] = "auto",
    runner: Runner | None = None,
) -> Matching:
    """Take each edge in turn, unless one of its ends is matched already.

    Parameters
    ----------
    graph
        A `Graph`, a SciPy sparse array or a NetworkX graph. Arcs count as undirected edges, loops
        are ignored, and of parallel edges the heaviest counts. Only "heaviest" uses weights.
    order
        "random"; "natural", by lower and then higher position; "heaviest", with ties natural; or
        all the edges as pairs of labels, earliest first.
    seed
        Fixes the random order.
    method
        "tas" is the paper's, which is slower. Both give the same result.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If `order` misses or repeats an edge, or names an unknown one.

    Examples
    --------
    >>> import phasedask as ph
    >>> graph = ph.Graph.from_edges(["a", "b", "c"], ["b", "c", "d"], [2, 3, 2])
    >>> result = ph.maximal_matching(graph, order="heaviest")
    >>> result.edges, result.mate.tolist()
    ([('b', 'c')], [-1, 2, 1, -1])
    """
    checks.choice(method, "method", ("auto", "tas"))
    is_by_weight = isinstance(order, str) and order == "heaviest"
    graph = open_graph(graph, runner, weighted=is_by_weight)
    arcs, keys = edge_order(order, seed, graph)

    def drive(run: Run) -> Matching:
        if method == "tas" or not run.plan.fuse:  # only wake-ups have phases to show
            proposals.match_by_proposals(run, arcs, keys)
        else:
            matching_bands.match_in_bands(run, arcs, keys)
        return Matching(run.column(attrgetter("mate")), run.trace, graph.labels)

    def picture(result: Matching) -> PictureData:
        ends = keys.ends_in_order(arcs).tolist() if result.trace.plan.detail else []
        return picture_of("Matched", mate=result.mate, ends=ends)

    if method == "tas":
        size = arcs.size(2 * trees.SECONDS_PER_ARC, bytes_per_arc=80, bytes_per_vertex=60)
    else:
        size = arcs.size(matching_bands.SECONDS_PER_ARC, bytes_per_arc=24, bytes_per_vertex=60)
    return solve(graph, method_name("match", method), size, drive, picture, objects=arcs.count // 2)
