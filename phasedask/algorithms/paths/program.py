"""The program: load, settle the distances, find the tree if asked, and collect."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from phasedask.algorithms.paths.result import ShortestPaths
from phasedask.algorithms.paths.search import Rules, Search, Standing
from phasedask.algorithms.paths.settle import SECONDS_PER_ARC, cutoff_of, settle
from phasedask.algorithms.paths.tree import find_tree, tree_columns
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, become, next_stage, watch_ranks
from phasedask.engine.runner import Runner
from phasedask.engine.trace.picture_data import PictureData, picture_of
from phasedask.errors import InputError
from phasedask.framework.shard import Subgraph
from phasedask.framework.solve import solve
from phasedask.graph.graph import OpenGraph, open_graph
from phasedask.graph.labels import Labels
from phasedask.graph.sources import ArcSource
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.structures.jit import Array
from phasedask.structures.radix_queue import EMPTY

# A sum that is rounded down must still land in a later window, so windows are a shade under w*.
_SHADE = 1 - 2**-26
_NEAR_SECONDS = 0.01


def searchable(graph: Any, runner: Runner | None) -> OpenGraph:
    if (opened := open_graph(graph, runner)).negative:
        raise InputError(f"{opened.negative}; shortest paths need weights from 0 up")
    return opened


def search_size(arcs: ArcSource, *, predecessors: bool = False) -> Size:
    """Of one search that all shards share."""
    return arcs.size(SECONDS_PER_ARC, bytes_per_arc=18 if predecessors else 13, bytes_per_vertex=80)


def find_paths(
    graph: OpenGraph, sources: Array, rules: Rules, predecessors: bool, delta: float | str | None
) -> ShortestPaths:
    """`sources` are rising positions."""
    arcs = graph.arcs()
    size = search_size(arcs, predecessors=predecessors)
    seconds, is_near = size.seconds, rules.targets is not None or rules.cutoff < np.inf
    if is_near and graph.store is None:  # cutting the graph into shards would take longer
        size = replace(size, seconds=min(seconds, _NEAR_SECONDS))

    def drive(run: Run) -> ShortestPaths:
        plan, threads = run.plan, run.plan.partitions(seconds / run.plan.shards)
        by_rank = delta == "min_weight" or (delta is None and not plan.fuse)
        bounds, pieces = arcs.cut(run)
        run.load(partial(Subgraph.of_piece, plan), pieces)
        windowed = rules._replace(
            width=_least_weight(run) * _SHADE if by_rank else float(delta or 0)
        )
        watch_ranks(run, len(graph.labels), "distance")
        next_stage(run, 0.55 if predecessors else 0.95)
        standings = search(run, bounds, sources, windowed, threads)
        if rules.targets is not None:
            become(run, Search.cut_off, cutoff_of(windowed, standings))
        if any(standing.may_be_rounded for standing in standings):
            _refuse_rounding(run, graph.labels)
        if by_rank:
            run.trace.phases = len(np.unique(np.concatenate(run.collect(_windows))))
        distances, parents, nearest = run.column(Search.found), None, None
        if predecessors:
            next_stage(run, 0.8)
            find_tree(run, sources, threads)
            parents, nearest = tree_columns(run, sources)
        return ShortestPaths(distances, parents, nearest, run.trace, graph.labels)

    return solve(graph, "sssp", size, drive, partial(_picture, graph, sources, rules.targets))


def search(run: Run, bounds: Array, sources: Array, rules: Rules, threads: int) -> list[Standing]:
    """Make each `Subgraph` a `Search`, and settle it. How they stand at first needs no round."""
    become(run, _begin, sources, rules, threads)
    run.trace.counters.setdefault(Search.counter, 0)
    cuts = pairwise(sources.searchsorted(bounds).tolist())
    fronts = [0 if first < end else EMPTY for first, end in cuts]
    return settle(
        run, [Standing(front, False, 1, 0, 0, np.inf, False) for front in fronts], rules, threads
    )


def _begin(shard: Subgraph, sources: Array, rules: Rules, threads: int) -> Search:
    search = Search(shard.plan, shard.graph, shard.graph.arcs, rules, threads)
    search.offer_sources(sources, np.zeros(len(sources)))
    return search


def _refuse_rounding(run: Run, labels: Labels) -> None:
    if rounded := [vertex for found in run.collect(_first_rounded) for vertex in found]:
        raise too_long(labels[rounded[0]])


def too_long(label: Any, row: int | None = None) -> InputError:
    return InputError(
        f"the distance to {label!r} passes 2**53, where "
        "float64 rounds integers; give the weights as floats to accept that",
        row,
    )


def _least_weight(run: Run) -> float:
    """w*, leaving out the zeros, which no window could separate."""
    least = min(run.collect(_own_least_weight))
    return least if least < np.inf else 1.0


def _own_least_weight(shard: Subgraph) -> float:
    weights = shard.graph.arcs.weights
    return float(weights.min(initial=np.inf, where=weights > 0))


def _first_rounded(shard: Search) -> list[int]:
    distances = shard.found()
    rounded = np.flatnonzero((distances > EXACT_INTEGERS) & (distances < np.inf))
    return (shard.first + rounded[:1]).tolist()


def _windows(shard: Search) -> Array:
    distances = shard.found()
    with np.errstate(over="ignore"):
        return np.unique(np.floor(distances[distances < np.inf] / shard.rules.width))


def _picture(
    graph: OpenGraph, sources: Array, targets: Array | None, result: ShortestPaths
) -> PictureData:
    answer = {"distances": result.distances, "predecessors": result.predecessors}
    weights = graph.origin.edges.arcs.weights
    return picture_of("Paths", sources=sources, targets=targets, weights=weights, **answer)
