"""Shortest paths as a program: load, settle the distances, find the tree if asked, collect."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from phasedask.algorithms.paths.result import ShortestPaths
from phasedask.algorithms.paths.search import Rules
from phasedask.algorithms.paths.settle import SECONDS_PER_ARC, Begin, PathsShard, settle
from phasedask.algorithms.paths.tree import find_tree, read_tree
from phasedask.arrays import EXACT_INTEGERS, joined
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.errors import InputError
from phasedask.graph import sharding
from phasedask.graph.edges import Edges
from phasedask.structures.jit import Array

# A sum that is rounded down must still land in a later window, so windows are a shade under w*.
_SHADE = 1 - 2**-26


@dataclass(frozen=True)
class PathsProgram:
    edges: Edges
    sources: Array  # rising positions
    cutoff: float
    predecessors: bool
    delta: float | str | None
    name = "sssp"

    @property
    def size(self) -> Size:
        vertices, arcs = len(self.edges.labels), len(self.edges.arcs.targets)
        return Size(vertices, (vertices + arcs) * SECONDS_PER_ARC, 16 * arcs + 40 * vertices)

    def drive(self, run: Run) -> ShortestPaths:
        plan, labels = run.plan, self.edges.labels
        by_rank = self.delta == "min_weight" or (self.delta is None and not plan.fuse)
        width = self._least_weight() * _SHADE if by_rank else float(self.delta or 0)
        rules = Rules(width, self.cutoff, self.edges.whole)
        lanes = plan.partitions(self.size.seconds / plan.shards)

        pieces = sharding.split(self.edges.arcs, plan.shards)
        run.load(partial(PathsShard, self.sources, lanes), pieces)
        run.trace.counters["relaxations"] = 0
        states = run.round(Begin(rules), dict.fromkeys(range(plan.shards), 0))
        settle(run, states, rules, lanes, "relaxations")

        parents = nearest = None
        if self.predecessors:
            find_tree(run, max(len(self.sources), 1), lanes)
            parts = run.collect(partial(read_tree, len(self.sources)))
            distances, parents, numbers = map(joined, zip(*parts, strict=True))
            nearest = np.r_[self.sources, -1].astype(np.int32)[numbers]
        else:
            distances = joined(run.collect(_read_distances))
        if self.edges.whole:
            self._refuse_rounding(distances)
        if by_rank:
            with np.errstate(over="ignore"):
                run.trace.phases = len(np.unique(np.floor(distances[distances < np.inf] / width)))
        return ShortestPaths(distances, parents, nearest, run.trace, labels)

    def _least_weight(self) -> float:
        """w*, leaving out the zeros, which no window could separate."""
        weights = self.edges.arcs.weights
        least = float(weights.min(initial=np.inf, where=weights > 0))
        return least if least < np.inf else 1.0

    def _refuse_rounding(self, distances: Array) -> None:
        rounded = (distances > EXACT_INTEGERS) & (distances < np.inf)
        if rounded.any():
            raise InputError(
                f"the distance to {self.edges.labels[int(rounded.argmax())]!r} passes 2**53, where "
                "float64 rounds integers; give the weights as floats to accept that"
            )


def _read_distances(shard: PathsShard) -> Array:
    return shard.search.distances[: shard.graph.owned].view(np.float64)
