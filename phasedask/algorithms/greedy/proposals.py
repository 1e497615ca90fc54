"""Matching by wake-ups. An edge's TAS tree has two leaves, its ends, and so a single flag.

A vertex goes through its edges in order. It arrives at one when all its earlier edges are out, or
at all the rest when it is matched. The second end to arrive at an edge decides it:

    the second    the first     what happens
    free          free          they are matched
    free          matched       the second goes on to its next edge
    matched       free          the first, which was waiting there, is woken to go on

So there are at most two test-and-sets for each edge. An edge between shards has a flag on each, and
a ghost's arrivals are made again from its owner's news.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phasedask.algorithms.greedy import wakeups
from phasedask.algorithms.greedy.edge_orders import EdgeOrder, names_of
from phasedask.algorithms.greedy.wakeups import GraphWaker
from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages.wakeups import State
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.engine.watch import Glimpse, Watched
from phasedask.errors import InputError
from phasedask.graph.ghosts import watch_owners
from phasedask.graph.sharding import GraphPiece, GraphShard
from phasedask.structures import worklist
from phasedask.structures.atomics import exchange, load, store
from phasedask.structures.bits import unsigned
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.csr import Arcs, make_arcs, sources_of
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.worklist import EFFORT, TESTS, Hand, Worklist

_FREE = -1  # a vertex's status; or ~(1 + v) while it waits for vertex v; or else its mate
_FIRST, _OUT = -1, -2  # how an arrival can end, if not with a free vertex at the edge


def match_by_proposals(run: Run, vertices: int, arcs: int) -> list[int]:
    """Returns the shards that hold their vertices' `mate`."""
    watch_owners(run)

    def plant(partitions: dict[int, int]) -> list[State]:
        return run.round(LineUp(run.plan.fuse), dict.fromkeys(partitions, 1))

    return wakeups.wake_all(run, plant, vertices + arcs, 12 * arcs + 8 * vertices)


class Suitors(Staged, Watched):
    """A shard."""

    def __init__(self, order: EdgeOrder, piece: GraphPiece) -> None:
        super().__init__(piece.shard)
        self.order, self.graph = order, GraphShard(piece)
        order.check(self.graph.arcs)

    @property
    def mate(self) -> Array:
        return np.maximum(self.stage.courtship.status[: self.graph.owned], _FREE)

    def glimpse(self) -> Glimpse | None:
        if not isinstance(self.stage, _Proposals):
            return None
        return Glimpse(self.graph.first + np.flatnonzero(self.mate >= 0))

    def luggage(self) -> None:
        """The arcs' weights are all that the order needs."""

    def adopt(self, graph: GraphShard, luggage: list[Any]) -> None:
        self.graph = graph


class Courtship(NamedTuple):
    rows: Arcs  # of own vertices and ghosts, each in the order of its edges
    edges: Array  # the edge of each of those arcs
    flags: Array
    cursors: Array  # the arc at which each vertex arrives next
    status: Array  # which names vertices by their positions in the whole graph
    positions: Array
    owned: int


@dataclass(frozen=True)
class LineUp(Step[Suitors, State]):
    fuse: bool

    def process(self, shard: Suitors, task: Task) -> int:
        graph, ends = shard.graph, _ends_in_order(shard.graph, shard.order, task)
        cursors, flags = np.zeros(graph.size + 2, np.int64), np.zeros(len(ends), np.int8)
        targets, edges = np.empty((2, ends.size), np.int32)
        _fill_rows(ends, cursors, targets, edges)
        del ends
        rows, status = make_arcs(cursors[:-1], targets, None), np.full(graph.size, _FREE, np.int32)
        courtship = Courtship(
            rows, edges, flags, cursors[:-2].copy(), status, graph.positions(), graph.owned
        )
        shard.stage = _Proposals(graph, courtship, self.fuse)
        return 0

    def reconcile(self, shard: Suitors, inbox: Mapping[int, Any]) -> State:
        return shard.stage.state()


def _ends_in_order(graph: GraphShard, order: EdgeOrder, task: Task) -> Array:
    """A row for each of the shard's edges."""
    sources, targets, positions = sources_of(graph.arcs), graph.arcs.targets, graph.positions()
    count = int(np.count_nonzero(sources < targets))  # once each, since ghosts come last
    if count > np.iinfo(np.int32).max:
        raise InputError("method 'tas' takes at most 2**31 - 1 edges on a shard")
    ends, keys, filled = np.zeros((count, 2), np.int32), np.zeros(count, np.int64), 0
    for block in task.blocks(len(targets)):
        which = block.start + np.flatnonzero(sources[block] < targets[block])
        own, filled = slice(filled, filled + len(which)), filled + len(which)
        ends[own, 0], ends[own, 1] = sources[which], targets[which]
        keys[own] = order.keys(graph.arcs, which, names_of(*positions[ends[own]].T))
    del sources
    if len(graph.ghosts):  # or else they are in natural order, which a stable sort keeps for ties
        natural = names_of(*positions[ends].T).argsort()
        ends, keys = ends.take(natural, axis=0), keys[natural]
    return ends.take(stable_order(keys[None], 0, count), axis=0)


@kernel
def _fill_rows(ends: Array, cursors: Array, targets: Array, edges: Array) -> None:
    """A counting sort by end. All but the last of the `cursors` become the rows' offsets."""
    for edge in range(len(ends)):
        cursors[ends[edge, 0] + 2] += 1
        cursors[ends[edge, 1] + 2] += 1
    for vertex in range(2, len(cursors)):
        cursors[vertex] += cursors[vertex - 1]
    for edge in range(len(ends)):
        for side in range(2):
            arc = cursors[ends[edge, side] + 1]
            targets[arc], edges[arc] = ends[edge, 1 - side], edge
            cursors[ends[edge, side] + 1] += 1


class _Proposals(GraphWaker):
    def __init__(self, graph: GraphShard, courtship: Courtship, fuse: bool) -> None:
        self.courtship, self.first = courtship, graph.first
        super().__init__(graph, np.arange(graph.owned, dtype=np.int32), fuse)

    def values(self) -> Array:
        return self.courtship.status

    def worker(self, hand: Hand) -> Callable[[int], int]:
        return partial(_wake, self.courtship, self.work, hand)

    def note_ghosts(self, ghosts: Array, values: Array) -> Array:
        """A ghost that is matched with one of ours has proposed to it, for all we need to know."""
        status = self.courtship.status
        partners = np.where(values >= 0, values, ~values - 1)
        is_ours = (partners >= self.first) & (partners < self.first + self.courtship.owned)
        news = np.where(is_ours, ~(1 + partners), values)
        matters = (is_ours | (values >= 0)) & (status[ghosts] < 0) & (status[ghosts] != news)
        status[ghosts[matters]] = news[matters]
        return ghosts[matters]


@inline
def _arrive(courtship: Courtship, vertex: int, hand: Hand) -> int:
    """At the vertex's next edge. Returns the other end if that came first and is free."""
    arc = unsigned(courtship.cursors[vertex])
    courtship.cursors[vertex] += 1
    hand.counts[EFFORT] += 1
    other = courtship.rows.targets[arc]
    if load(courtship.status, other) >= 0:
        return _OUT
    hand.counts[TESTS] += 1
    if not exchange(courtship.flags, courtship.edges[arc], 1):
        return _FIRST
    return _OUT if load(courtship.status, other) >= 0 else other


@inline
def _leave(courtship: Courtship, vertex: int, work: Worklist, hand: Hand) -> None:
    """A matched vertex arrives at all its remaining edges."""
    while courtship.cursors[vertex] < courtship.rows.offsets[vertex + 1]:
        other = _arrive(courtship, vertex, hand)
        if 0 <= other < courtship.owned:
            worklist.wake(work, hand, other)


@inline
def _propose(courtship: Courtship, vertex: int, work: Worklist, hand: Hand) -> None:
    rows, _, _, cursors, status, positions, owned = courtship
    while cursors[vertex] < rows.offsets[vertex + 1]:
        waiting = ~(1 + positions[rows.targets[cursors[vertex]]])
        if vertex >= owned and waiting != status[vertex]:  # a ghost's owner has passed this edge
            cursors[vertex] += 1
            continue
        status[vertex] = waiting
        other = _arrive(courtship, vertex, hand)
        if other >= 0:
            store(status, vertex, positions[other])
            store(status, other, positions[vertex])
            _leave(courtship, vertex, work, hand)
            _leave(courtship, other, work, hand)
        if other != _OUT or vertex >= owned:
            return
    status[vertex] = _FREE


@kernel
def _wake(courtship: Courtship, work: Worklist, hand: Hand, stop_at: int) -> int:
    done, count = 0, worklist.next_batch(work, hand, stop_at)
    while count:
        for vertex in hand.taken[:count]:
            if courtship.status[vertex] >= 0:  # a ghost that was matched elsewhere
                _leave(courtship, vertex, work, hand)
            else:
                _propose(courtship, vertex, work, hand)
        hand.counts[EFFORT] += count
        done, count = done + count, worklist.next_batch(work, hand, stop_at)
    return done
