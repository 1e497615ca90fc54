"""The tree of shortest paths, found from the final distances.

Which arc lowers a vertex last depends on how threads race, so predecessors are not noted on the
way. An arc is tight if it leads to its target's final distance. Among tight arcs there can be
cycles, of weights that are zero or vanish in the sum, so a second search over them gives each
vertex the label

    hops * (number of sources) + (the number of its source).

Its predecessor is the first vertex with a tight arc to it and a label one hop less.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from phasedask.algorithms.paths.kernels import extend
from phasedask.algorithms.paths.search import UNREACHED, Rules
from phasedask.algorithms.paths.settle import PathsShard, State, settle
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.graph.ghosts import refresh_ghosts
from phasedask.structures.atomics import fetch_min
from phasedask.structures.bits import as_bits, prefetch, unsigned
from phasedask.structures.csr import Arcs, make_arcs, weight_of
from phasedask.structures.jit import Array, inline, kernel

_NO_PARENT = 2**31 - 1


def find_tree(run: Run, sources: Array, lanes: int) -> tuple[Array, Array]:
    """The positions of each vertex's predecessor and of its source, or -1."""
    count = max(len(sources), 1)
    rules = Rules(width=0.0 if run.plan.fuse else float(count))
    refresh_ghosts(run, _search_distances)
    settle(run, run.round(KeepTightArcs(count, rules), lanes), rules, lanes, "tree_arcs")
    refresh_ghosts(run, _search_distances)
    run.round(ChooseParents(), lanes)
    return run.column(_parents), run.column(partial(_nearest, sources))


def _parents(shard: PathsShard) -> Array:
    parents = shard.parents[: shard.graph.owned]
    parents[parents == _NO_PARENT] = -1
    return parents


def _nearest(sources: Array, shard: PathsShard) -> Array:
    labels = shard.search.distances[: shard.graph.owned].view(np.float64)
    del shard.search  # its arcs would count toward the peak of memory
    reached = labels < np.inf
    np.fmod(labels, len(sources), out=labels, where=reached)
    labels[~reached] = -1
    return np.r_[sources, -1].astype(np.int32)[labels.astype(np.int32)]


def _search_distances(shard: PathsShard) -> Array:
    return shard.search.distances


def _vertices_of(arcs: Arcs, task: Task) -> tuple[int, int]:
    """The run of vertices whose arcs are this partition's share."""
    share = task.share(len(arcs.targets))
    first, end = arcs.offsets.searchsorted([share.start, share.stop])
    return int(first), int(end)


@dataclass(frozen=True)
class KeepTightArcs(Step[PathsShard, State]):
    sources: int
    rules: Rules

    def prepare(self, shard: PathsShard) -> None:
        shard.distances, shard.whole = shard.search.distances, shard.search.rules.whole
        del shard.search
        shard.tight = np.zeros(len(shard.graph.arcs.targets), bool)
        shard.tight_counts = np.zeros(shard.graph.owned + 1, np.int64)

    def process(self, shard: PathsShard, task: Task) -> int:
        arcs = shard.graph.arcs
        first, end = _vertices_of(arcs, task)
        counts = shard.tight_counts[1:]
        _mark_tight(arcs, shard.distances, shard.whole, first, end, shard.tight, counts)
        return end - first

    def reconcile(self, shard: PathsShard, inbox: Mapping[int, None]) -> State:
        offsets = np.cumsum(shard.tight_counts, out=shard.tight_counts)
        targets = shard.graph.arcs.targets[shard.tight]
        del shard.tight
        arcs = make_arcs(offsets, targets, np.array([self.sources]), uniform=True)
        return shard.begin(arcs, self.rules, shard.source_numbers)


class ChooseParents(Step[PathsShard, None]):
    def prepare(self, shard: PathsShard) -> None:
        shard.parents = np.full(shard.graph.size, _NO_PARENT, np.int32)

    def process(self, shard: PathsShard, task: Task) -> int:
        arcs, labels = shard.search.arcs, shard.search.distances
        first, end = _vertices_of(arcs, task)
        _propose_parents(arcs, labels, first, end, shard.graph.first, shard.parents)
        return end - first

    def send(self, shard: PathsShard) -> Mapping[int, tuple[Array, Array]]:
        proposed = shard.parents[shard.graph.owned :]
        ghosts = np.flatnonzero(proposed != _NO_PARENT)
        return shard.graph.to_owners(ghosts, proposed[ghosts])

    def reconcile(self, shard: PathsShard, inbox: Mapping[int, tuple[Array, Array]]) -> None:
        for vertices, parents in inbox.values():
            shard.parents[vertices] = np.minimum(shard.parents[vertices], parents)


@inline
def _is_tight(arcs: Arcs, distances: Array, whole: bool, vertex: int, arc: int) -> bool:
    prefetch(distances, arcs.targets[unsigned(min(arc + 32, len(arcs.targets) - 1))])
    length = as_bits(extend(distances[unsigned(vertex)], weight_of(arcs, arc), whole))
    tight: bool = (length == distances[unsigned(arcs.targets[unsigned(arc)])]) & (
        length != UNREACHED
    )
    return tight


@kernel
def _mark_tight(
    arcs: Arcs, distances: Array, whole: bool, first: int, end: int, tight: Array, counts: Array
) -> None:
    for vertex in range(first, end):
        count = 0
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            tight[unsigned(arc)] = _is_tight(arcs, distances, whole, vertex, arc)
            count += tight[unsigned(arc)]
        counts[vertex] = count


@kernel
def _propose_parents(
    arcs: Arcs, labels: Array, first: int, end: int, shard_start: int, parents: Array
) -> None:
    for vertex in range(first, end):
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            if _is_tight(arcs, labels, False, vertex, arc):
                fetch_min(parents, arcs.targets[arc], shard_start + vertex)
