"""The tree of shortest paths, found from the final distances.

Which arc lowers a vertex last depends on how threads race, so predecessors are not noted on the
way. An arc is tight if it leads to its target's final distance. Most vertices have one tight arc,
which names their predecessor. The others are tied, perhaps in cycles of weights that are zero or
vanish in the sum. So a second search gives them, and all that leads to them, the label

    hops * (number of sources) + (the number of its source).

The predecessor is then the first vertex with a tight arc to it and a label one hop less.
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
from phasedask.structures.atomics import exchange, fetch_min
from phasedask.structures.bits import as_bits, prefetch, unsigned
from phasedask.structures.csr import Arcs, make_arcs, weight_of
from phasedask.structures.jit import Array, frozen, inline, kernel

_NO_PARENT = 2**31 - 1
_BLOCK = 1 << 18  # arcs
_AHEAD = 32
_MIXER = 0x2545F4914F6CDD1D  # an odd number whose bits look random


def find_tree(run: Run, sources: Array, threads: int) -> None:
    """Each `Search`, which is settled, becomes `Predecessors`."""
    rules = Rules(width=0.0 if run.plan.fuse else float(max(len(sources), 1)))
    over_arcs: Any = partial(map_blocks, run, length=_arc_count, size=_BLOCK, counted=False)
    refresh_ghosts(run, attrgetter("distances"))
    become(run, TightArcs)
    begin = partial(TightArcs.begin_search, sources=sources, rules=rules, threads=threads)
    shards = over_arcs(TightArcs.keep_tight_arcs, threads, combine=TightArcs.send, receive=begin)
    settle(run, shards, rules, threads)
    refresh_ghosts(run, attrgetter("distances"), is_again=True)
    become(run, Parents)
    over_arcs(Parents.choose_parents, threads, combine=Parents.send, receive=Parents.receive)


def tree_columns(run: Run, sources: Array) -> tuple[Array, Array]:
    """The positions of each vertex's predecessor and of its source, or -1."""
    return run.column(attrgetter("parents")), run.column(partial(_nearest, sources))


class HopSearch(Search):
    counter = "tree_arcs"
    parents: Array  # of the vertices that it leaves out

    def snapshot(self) -> None:
        return None

    def ranks_of(self, objects: Array) -> None:
        return None


class _Ties(NamedTuple):
    """The arrays go by vertex, ghosts included."""

    distances: Array
    fingerprints: Array  # a byte of each distance's hash
    parents: Array  # the position of any vertex with a tight arc to it
    is_wanted: Array  # by the second search
    first: int  # the position of vertex 0


class TightArcs(Subgraph):
    def __init__(self, search: Search) -> None:
        super().__init__(search.plan, search.graph)
        self.arcs, self.whole, size = search.arcs, search.rules.whole, self.graph.size
        self.counts, self.found = np.zeros(self.count + 1, np.int64), list[Array]()
        prints, parents = np.empty(size, np.uint8), np.full(size, _NO_PARENT, np.int32)
        self.ties = _Ties(search.distances, prints, parents, np.zeros(size, bool), self.first)
        _take_fingerprints(self.ties)

    def keep_tight_arcs(self, block: slice) -> Array:
        arcs, (first, end) = self.arcs, _vertices_of(self.arcs, block)
        listed = np.empty((arcs.offsets[end] - arcs.offsets[first] + 1, 2), np.int32)
        count = _list_tight(arcs, self.ties, self.whole, first, end, listed, self.counts[1:])
        return listed[:count, 1].copy()

    def send(self, found: list[Array]) -> Mapping[int, Array]:
        """A tight arc into another shard may tie with one there."""
        self.found = found
        ghosts = np.flatnonzero(self.ties.parents[self.count :] != _NO_PARENT)
        self.ties.is_wanted[self.count + ghosts] = True
        return {owner: sent[0] for owner, sent in self.graph.to_owners(ghosts, ghosts).items()}

    def begin_search(
        self, inbox: Mapping[int, Array], sources: Array, rules: Rules, threads: int
    ) -> Rebuilt:
        is_wanted = self.ties.is_wanted
        ours = sources[(sources >= self.first) & (sources < self.first + self.count)]
        for vertices in (ours - self.first, *inbox.values()):
            is_wanted[vertices] = True
        if len(sources) > 1:  # only its label tells a vertex which source is nearest
            is_wanted[:] = True
        targets, self.found = np.concatenate([np.empty(0, np.int32), *self.found]), []
        kept = _keep_wanted(self.ties, self.counts, targets)
        hop = np.array([max(len(sources), 1)])
        arcs = make_arcs(self.counts, targets[:kept], hop, uniform=True)
        search = HopSearch(self.plan, self.graph, arcs, rules, threads)
        search.parents = self.ties.parents
        search.offer_sources(sources, np.arange(len(sources), dtype=np.float64))
        return Rebuilt(search, search.standing())


class Predecessors(NamedTuple):
    """All that is left of a shard, since its arcs would count toward the peak of memory."""

    parents: Array
    labels: Array


class Parents(Subgraph):
    def __init__(self, search: HopSearch) -> None:
        super().__init__(search.plan, search.graph)
        self.arcs, self.parents = search.arcs, search.parents
        self.labels = search.distances.view(np.float64)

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
        return Rebuilt(Predecessors(parents, self.labels[: self.count]))


def _nearest(sources: Array, tree: Predecessors) -> Array:
    nearest = np.empty(len(tree.labels), np.int32)
    _find_nearest(tree, frozen(sources.astype(np.int32)), nearest)
    return nearest


def _arc_count(shard: TightArcs | Parents) -> int:
    return len(shard.arcs.targets)


def _vertices_of(arcs: Arcs, block: slice) -> list[int]:
    """The run of vertices whose arcs begin in this block."""
    return arcs.offsets.searchsorted([block.start, block.stop]).tolist()


@inline
def _fingerprint(distance: int) -> int:
    return (distance * _MIXER >> 56) & 255


@kernel
def _take_fingerprints(ties: _Ties) -> None:
    for vertex in range(len(ties.distances)):
        ties.fingerprints[vertex] = _fingerprint(ties.distances[vertex])


@kernel
def _list_tight(
    arcs: Arcs, ties: _Ties, whole: bool, first: int, end: int, listed: Array, counts: Array
) -> int:
    """The tight arcs of these vertices, as rows of (vertex, target). Returns how many there are.

    Fingerprints rule out nearly all other arcs, and unlike the distances they fit the cache.
    """
    distances, start = ties.distances, arcs.offsets[first]
    hopeful = count = 0
    for vertex in range(first, end):
        distance = distances[unsigned(vertex)]
        for arc in range(arcs.offsets[unsigned(vertex)], arcs.offsets[unsigned(vertex + 1)]):
            if distance == UNREACHED:
                break
            length = as_bits(extend(distance, weight_of(arcs, arc), whole))
            seen = ties.fingerprints[unsigned(arcs.targets[unsigned(arc)])]
            listed[unsigned(hopeful), 0], listed[unsigned(hopeful), 1] = vertex, arc - start
            hopeful += seen == _fingerprint(length)
    for i in range(hopeful):
        soon = arcs.targets[unsigned(start + listed[unsigned(min(i + _AHEAD, hopeful - 1)), 1])]
        prefetch(distances, soon)
        prefetch(ties.parents, soon)
        vertex, arc = listed[i, 0], start + listed[i, 1]
        target = arcs.targets[unsigned(arc)]
        length = as_bits(extend(distances[unsigned(vertex)], weight_of(arcs, arc), whole))
        if length == distances[unsigned(target)] and length != UNREACHED:
            listed[unsigned(count), 1], count = target, count + 1
            counts[unsigned(vertex)] += 1
            rival = exchange(ties.parents, target, ties.first + vertex)
            if rival != _NO_PARENT:
                ties.is_wanted[unsigned(target)] = ties.is_wanted[rival - ties.first] = True
    return count


@kernel
def _keep_wanted(ties: _Ties, counts: Array, targets: Array) -> int:
    """Want all that leads to a wanted vertex, and forget their parents. Then keep only the arcs
    that lead to one, and turn the `counts` into offsets. Returns how many arcs are kept.
    """
    parents, is_wanted = ties.parents, ties.is_wanted
    for start in range(len(is_wanted)):
        vertex = unsigned(start)
        while is_wanted[vertex] and parents[vertex] != _NO_PARENT:
            parent = unsigned(parents[vertex] - ties.first)
            parents[vertex], is_wanted[parent], vertex = _NO_PARENT, True, parent
    kept = first = 0
    for vertex in range(len(counts) - 1):
        end = first + counts[vertex + 1]
        if is_wanted[vertex]:
            for arc in range(first, end):
                targets[unsigned(kept)] = target = targets[unsigned(arc)]
                kept += is_wanted[unsigned(target)]
        counts[vertex + 1], first = kept, end
    return kept


@kernel
def _propose_parents(
    arcs: Arcs, labels: Array, first: int, end: int, shard_start: int, parents: Array
) -> None:
    for vertex in range(first, end):
        for arc in range(arcs.offsets[vertex], arcs.offsets[vertex + 1]):
            soon = arcs.targets[unsigned(min(arc + _AHEAD, len(arcs.targets) - 1))]
            prefetch(labels, soon)
            prefetch(parents, soon)
            target = arcs.targets[unsigned(arc)]
            if labels[unsigned(vertex)] + arcs.weights[0] == labels[unsigned(target)]:
                fetch_min(parents, target, shard_start + vertex)


@kernel
def _find_nearest(tree: Predecessors, sources: Array, nearest: Array) -> None:
    for vertex in range(len(nearest)):
        label = tree.labels[vertex]
        number = int(label) % len(sources) if len(sources) > 1 and label < np.inf else 0
        is_reached = (label < np.inf) | (tree.parents[vertex] >= 0)
        nearest[vertex] = sources[number] if is_reached else -1
