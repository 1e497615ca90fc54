"""The program: load, settle the distances, find the tree if asked, and collect."""

from functools import partial
from typing import Any

import numpy as np

from phasedask.algorithms.paths.result import ShortestPaths
from phasedask.algorithms.paths.search import Rules, Search
from phasedask.algorithms.paths.settle import SECONDS_PER_ARC, settle
from phasedask.algorithms.paths.tree import find_tree
from phasedask.containers import EXACT_INTEGERS
from phasedask.engine.run import Run
from phasedask.engine.step import Rebuilt
from phasedask.errors import InputError
from phasedask.framework.shard import Subgraph
from phasedask.framework.solve import solve
from phasedask.graph.graph import OpenGraph
from phasedask.graph.labels import Labels
from phasedask.picture_data import PictureData, picture_of
from phasedask.structures.csr import sources_of
from phasedask.structures.jit import Array

# A sum that is rounded down must still land in a later window, so windows are a shade under w*.
_SHADE = 1 - 2**-26


def find_paths(
    graph: OpenGraph, sources: Array, cutoff: float, predecessors: bool, delta: float | str | None
) -> ShortestPaths:
    """`sources` are rising positions."""
    arcs = graph.arcs()
    size = arcs.size(SECONDS_PER_ARC, bytes_per_arc=18 if predecessors else 13, bytes_per_vertex=80)

    def drive(run: Run) -> ShortestPaths:
        plan, threads = run.plan, run.plan.partitions(size.seconds / run.plan.shards)
        run.load(partial(Subgraph.of_piece, plan), arcs.cut(run).pieces)
        by_rank = delta == "min_weight" or (delta is None and not plan.fuse)
        width = _least_weight(run) * _SHADE if by_rank else float(delta or 0)
        rules, run.trace.counters["relaxations"] = Rules(width, cutoff, graph.whole), 0
        standings: list[Any] = run.collect(partial(_begin, sources, rules, threads))
        settle(run, standings, rules, threads)
        if graph.whole:
            _refuse_rounding(run, graph.labels)
        if by_rank:
            run.trace.phases = len(np.unique(np.concatenate(run.collect(_windows))))
        distances, parents, nearest = run.column(_distances), None, None
        if predecessors:
            parents, nearest = find_tree(run, sources, threads)
        return ShortestPaths(distances, parents, nearest, run.trace, graph.labels)

    return solve(graph, "sssp", size, drive, partial(_picture, graph, sources))


def _begin(sources: Array, rules: Rules, threads: int, shard: Subgraph) -> Rebuilt:
    search = Search(shard.plan, shard.graph, shard.graph.arcs, rules, threads)
    return search.start(sources, np.zeros(len(sources)))


def _refuse_rounding(run: Run, labels: Labels) -> None:
    if rounded := [vertex for own in run.collect(_first_rounded) for vertex in own]:
        raise InputError(
            f"the distance to {labels[rounded[0]]!r} passes 2**53, where "
            "float64 rounds integers; give the weights as floats to accept that"
        )


def _least_weight(run: Run) -> float:
    """w*, leaving out the zeros, which no window could separate."""
    least = min(run.collect(_own_least_weight))
    return least if least < np.inf else 1.0


def _own_least_weight(shard: Subgraph) -> float:
    weights = shard.graph.arcs.weights
    return float(weights.min(initial=np.inf, where=weights > 0))


def _distances(shard: Search) -> Array:
    return shard.distances[: shard.count].view(np.float64)


def _first_rounded(shard: Search) -> list[int]:
    distances = _distances(shard)
    rounded = np.flatnonzero((distances > EXACT_INTEGERS) & (distances < np.inf))
    return (shard.first + rounded[:1]).tolist()


def _windows(shard: Search) -> Array:
    distances = _distances(shard)
    with np.errstate(over="ignore"):
        return np.unique(np.floor(distances[distances < np.inf] / shard.rules.width))


def _picture(graph: OpenGraph, sources: Array, result: ShortestPaths) -> PictureData:
    arcs, distances = graph.origin.edges.arcs, result.distances.copy()
    tails, heads = sources_of(arcs), arcs.targets
    with np.errstate(over="ignore"):
        is_on_path = distances[tails] + arcs.weights == distances[heads]
    is_on_path &= (distances[tails] < distances[heads]) & (distances[heads] < np.inf)
    is_tight = np.zeros((len(distances),) * 2, bool)
    is_tight[tails[is_on_path], heads[is_on_path]] = True
    return picture_of("Paths", sources=sources.tolist(), distances=distances, is_tight=is_tight)
