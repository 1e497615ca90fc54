"""Shortest paths as a program: load, settle the distances, find the tree if asked, collect."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from phasedask.algorithms.paths.result import ShortestPaths
from phasedask.algorithms.paths.search import Rules
from phasedask.algorithms.paths.settle import SECONDS_PER_ARC, Begin, PathsShard, settle
from phasedask.algorithms.paths.tree import find_tree
from phasedask.arrays import EXACT_INTEGERS
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.errors import InputError
from phasedask.graph.labels import Labels
from phasedask.graph.sources import ArcSource
from phasedask.structures.jit import Array

# A sum that is rounded down must still land in a later window, so windows are a shade under w*.
_SHADE = 1 - 2**-26


@dataclass(frozen=True)
class PathsProgram:
    arcs: ArcSource
    labels: Labels
    whole: bool  # the weights were integers
    sources: Array  # rising positions
    cutoff: float
    predecessors: bool
    delta: float | str | None
    name = "sssp"

    @property
    def size(self) -> Size:
        each = 18 if self.predecessors else 13
        return self.arcs.size(SECONDS_PER_ARC, bytes_per_arc=each, bytes_per_vertex=80)

    def drive(self, run: Run) -> ShortestPaths:
        plan, lanes = run.plan, run.plan.partitions(self.size.seconds / run.plan.shards)
        run.load(partial(PathsShard, self.sources, lanes), self.arcs.cut(run).pieces)
        by_rank = self.delta == "min_weight" or (self.delta is None and not plan.fuse)
        width = _least_weight(run) * _SHADE if by_rank else float(self.delta or 0)
        rules = Rules(width, self.cutoff, self.whole)
        run.trace.counters["relaxations"] = 0
        settle(run, run.round(Begin(rules), 0), rules, lanes, "relaxations")
        if self.whole:
            self._refuse_rounding(run)
        if by_rank:
            run.trace.phases = len(np.unique(np.concatenate(run.collect(_windows))))
        distances, parents, nearest = run.column(_distances), None, None
        if self.predecessors:
            parents, nearest = find_tree(run, self.sources, lanes)
        return ShortestPaths(distances, parents, nearest, run.trace, self.labels)

    def _refuse_rounding(self, run: Run) -> None:
        if rounded := [vertex for own in run.collect(_first_rounded) for vertex in own]:
            raise InputError(
                f"the distance to {self.labels[rounded[0]]!r} passes 2**53, where "
                "float64 rounds integers; give the weights as floats to accept that"
            )


def _least_weight(run: Run) -> float:
    """w*, leaving out the zeros, which no window could separate."""
    least = min(run.collect(_own_least_weight))
    return least if least < np.inf else 1.0


def _own_least_weight(shard: PathsShard) -> float:
    weights = shard.graph.arcs.weights
    return float(weights.min(initial=np.inf, where=weights > 0))


def _distances(shard: PathsShard) -> Array:
    return shard.search.distances[: shard.graph.owned].view(np.float64)


def _first_rounded(shard: PathsShard) -> list[int]:
    distances = _distances(shard)
    rounded = np.flatnonzero((distances > EXACT_INTEGERS) & (distances < np.inf))
    return (shard.graph.first + rounded[:1]).tolist()


def _windows(shard: PathsShard) -> Array:
    distances = _distances(shard)
    with np.errstate(over="ignore"):
        return np.unique(np.floor(distances[distances < np.inf] / shard.search.rules.width))
