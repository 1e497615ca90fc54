"""The tree of shortest paths, found from the final distances.

Which arc lowers a vertex last depends on how threads race, so predecessors are not noted on the
way. An arc is tight if it leads to its target's final distance. Among tight arcs there can be
cycles, of weights that are zero or vanish in the sum, so a second search over them gives each
vertex the label

    hops * (number of sources) + (the number of its source).

Its predecessor is the first vertex with a tight arc to it and a label one hop less.
"""

from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.paths.kernels import extend
from phasedask.algorithms.paths.search import UNREACHED, Rules, Search
from phasedask.algorithms.paths.settle import settle
from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt
from phasedask.framework.passes import map_blocks
from phasedask.framework.shard import Subgraph
from phasedask.graph.ghosts import refresh_ghosts
from phasedask.structures.atomics import fetch_min
from phasedask.structures.bits import as_bits, prefetch, unsigned
from phasedask.structures.csr import Arcs, make_arcs, weight_of
from phasedask.structures.jit import Array, frozen, inline, kernel

_NO_PARENT = 2**31 - 1
_BLOCK = 1 << 18  # arcs
_AHEAD = 32


def find_tree(run: Run, sources: Array, threads: int) -> tuple[Array, Array]:
    """The positions of each vertex's predecessor and of its source, or -1."""
    rules = Rules(width=0.0 if run.plan.fuse else float(max(len(sources), 1)))
    over_arcs: Any = partial(map_blocks, run, length=_arc_count, size=_BLOCK, counted=False)
    refresh_ghosts(run, attrgetter("distances"))
    become(run, TightArcs)
    begin = partial(TightArcs.begin_search, sources=sources, rules=rules, threads=threads)
    settle(run, over_arcs(TightArcs.keep_tight_arcs, threads, combine=begin), rules, threads)
    refresh_ghosts(run, attrgetter("distances"), is_again=True)
    become(run, Parents)
    over_arcs(Parents.choose_parents, threads, combine=Parents.send, receive=Parents.receive)
    return run.column(attrgetter("parents")), run.column(partial(_nearest, sources))


class HopSearch(Search):
    counter = "tree_arcs"

    def snapshot(self) -> None:
        return None

    def ranks_of(self, objects: Array) -> None:
        return None


class TightArcs(Subgraph):
    def __init__(self, search: Search) -> None:
        super().__init__(search.plan, search.graph)
        self.arcs, self.distances, self.whole = search.arcs, search.distances, search.rules.whole
        self.counts = np.zeros(self.count + 1, np.int64)

    def keep_tight_arcs(self, block: slice) -> Array:
        arcs, (first, end) = self.arcs, _vertices_of(self.arcs, block)
        found = np.empty(arcs.offsets[end] - arcs.offsets[first] + 1, np.int32)
        count = _list_tight(arcs, self.distances, self.whole, first, end, found, self.counts[1:])
        return found[:count].copy()

    def begin_search(
        self, found: list[Array], sources: Array, rules: Rules, threads: int
    ) -> Rebuilt:
        offsets = np.cumsum(self.counts, out=self.counts)
        targets = np.concatenate([np.empty(0, np.int32), *found])
        arcs = make_arcs(offsets, targets, np.array([max(len(sources), 1)]), uniform=True)
        search = HopSearch(self.plan, self.graph, arcs, rules, threads)
        search.offer_sources(sources, np.arange(len(sources), dtype=np.float64))
        return Rebuilt(search, search.standing())


class Predecessors(NamedTuple):
    """All that is left of a shard, since its arcs would count toward the peak of memory."""

    parents: Array
    labels: Array


class Parents(Subgraph):
    def __init__(self, search: HopSearch) -> None:
        super().__init__(search.plan, search.graph)
        self.arcs, self.labels = search.arcs, search.distances
        self.parents = np.full(self.graph.size, _NO_PARENT, np.int32)

    def choose_parents(self, block: slice) -> None:
        first, end = _vertices_of(self.arcs, block)
        _propose_parents(self.arcs, self.labels, first, end, self.first, self.parents)

    def send(self, _: list[None]) -> Mapping[int, tuple[Array, Array]]:
        proposed = self.parents[self.count :]
        ghosts = np.flatnonzero(proposed != _NO_PARENT)
        return self.graph.to_owners(ghosts, proposed[ghosts])

    def receive(self, inbox: Mapping[int, tuple[Array, Array]]) -> Rebuilt:
        parents = self.parents[: self.count]
        for vertices, proposed in inbox.values():
            parents[vertices] = np.minimum(parents[vertices], proposed)
        np.putmask(parents, parents == _NO_PARENT, -1)
        return Rebuilt(Predecessors(parents, self.labels[: self.count].view(np.float64)))


def _nearest(sources: Array, tree: Predecessors) -> Array:
    nearest = np.empty(len(tree.labels), np.int32)
    _find_nearest(tree.labels, frozen(sources.astype(np.int32)), nearest)
    return nearest


def _arc_count(shard: TightArcs | Parents) -> int:
    return len(shard.arcs.targets)


def _vertices_of(arcs: Arcs, block: slice) -> list[int]:
    """The run of vertices whose arcs begin in this block."""
    return arcs.offsets.searchsorted([block.start, block.stop]).tolist()


@inline
def _is_tight(arcs: Arcs, distances: Array, whole: bool, vertex: int, arc: int) -> bool:
    prefetch(distances, arcs.targets[unsigned(min(arc + _AHEAD, len(arcs.targets) - 1))])
    length = as_bits(extend(distances[unsigned(vertex)], weight_of(arcs, arc), whole))
    tight: bool = (length == distances[unsigned(arcs.targets[unsigned(arc)])]) & (
        length != UNREACHED
    )
    return tight


@kernel
def _list_tight(
    arcs: Arcs, distances: Array, whole: bool, first: int, end: int, found: Array, counts: Array
) -> int:
    """The targets of these vertices' tight arcs. Returns how many there are."""
    count = 0
    for vertex in range(first, end):
        if distances[vertex] != UNREACHED:
            before = count
            for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
                found[unsigned(count)] = arcs.targets[unsigned(arc)]
                count += _is_tight(arcs, distances, whole, vertex, arc)
            counts[vertex] = count - before
    return count


@kernel
def _propose_parents(
    arcs: Arcs, labels: Array, first: int, end: int, shard_start: int, parents: Array
) -> None:
    for vertex in range(first, end):
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            prefetch(parents, arcs.targets[unsigned(min(arc + _AHEAD, len(arcs.targets) - 1))])
            if _is_tight(arcs, labels, False, vertex, arc):
                fetch_min(parents, arcs.targets[arc], shard_start + vertex)


@kernel
def _find_nearest(labels: Array, sources: Array, nearest: Array) -> None:
    for vertex in range(len(labels)):
        is_reached = labels[vertex] < np.inf
        number = int(labels[vertex]) % len(sources) if is_reached and len(sources) > 1 else 0
        nearest[vertex] = sources[number] if is_reached else -1
