"""The greedy maximal matching: an edge is taken unless an earlier one that shares an end is.

Neither method builds the line graph. The default is `matching_bands`, or `matching_rows` if the
rows hold the edges in order already. `proposals` is the paper's.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, Literal

import numpy as np

from phasedask import checks
from phasedask.algorithms.greedy import matching_bands, matching_rows, proposals, wakeups
from phasedask.algorithms.greedy.edge_orders import EdgeOrder, edge_order
from phasedask.algorithms.result import Named, Result, Table
from phasedask.algorithms.subjects import graphs
from phasedask.engine.collections import computed, per_chunk
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.graph.graph import open_graph
from phasedask.graph.labels import Labels
from phasedask.graph.sources import ArcSource
from phasedask.structures.jit import Array


@dataclass(frozen=True, eq=False, repr=False)
class Matching(Result):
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

    @property
    def nodes(self) -> Array:
        """The labels."""
        return self._labels.array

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

    def _table(self) -> Table:
        return Table("node", self._labels, {"mate": Named(self.mate)})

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
    program = MatchingProgram(arcs, keys, graph.labels, method == "tas")
    subject = partial(graphs.Matched, partial(keys.ends_in_order, arcs))
    return graphs.solve_on_graph(program, graph, subject, objects=arcs.count // 2)


@dataclass(frozen=True)
class MatchingProgram:
    arcs: ArcSource
    order: EdgeOrder
    labels: Labels
    by_proposals: bool

    @property
    def name(self) -> str:
        return "match-tas" if self.by_proposals else "match"

    @property
    def size(self) -> Size:
        each = 2 * wakeups.SECONDS_PER_ARC if self.by_proposals else matching_bands.SECONDS_PER_ARC
        return self.arcs.size(
            each, bytes_per_arc=80 if self.by_proposals else 24, bytes_per_vertex=60
        )

    def drive(self, run: Run) -> Matching:
        pieces, holders = self.arcs.cut(run).pieces, None
        vertices, arcs = self.arcs.vertices, self.arcs.count
        if self.by_proposals or not run.plan.fuse:  # only wake-ups have phases to show
            run.load(partial(proposals.Suitors, self.order), pieces)
            holders = proposals.match_by_proposals(run, vertices, arcs)
        else:
            run.load(partial(matching_bands.FreeEdges, self.order), pieces)
            if way := self._way_along_rows(run):
                matching_rows.match_by_rows(run, vertices, way)
            else:
                matching_bands.match_in_bands(run, arcs // 2)
        return Matching(run.column(attrgetter("mate"), only=holders), run.trace, self.labels)

    def _way_along_rows(self, run: Run) -> int | None:
        if self.order.seed is not None:
            return None
        return 1 if self.arcs.is_uniform else matching_rows.way_of_weights(run, self.arcs.count)
