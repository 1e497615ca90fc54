"""Matching by wake-ups. An edge's TAS tree has two leaves, its ends, and so a single flag.

A vertex goes through its edges in order. It arrives at one when all its earlier edges are out, or
at all the rest when it is matched. The second end to arrive at an edge decides it:

    the second    the first     what happens
    free          free          they are matched
    free          matched       the second goes on to its next edge
    matched       free          the first, which was waiting there, is woken to go on

So there are at most two test-and-sets for each edge. An edge between shards has a flag on each, and
a ghost's arrivals are made again from its owner's messages.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from phasedask.algorithms.greedy.edge_orders import EdgeOrder, names_of
from phasedask.algorithms.greedy.trees import wake_all
from phasedask.engine.run import Run, become
from phasedask.engine.step import BLOCK, Task
from phasedask.engine.trace.snapshots import Snapshot
from phasedask.errors import InputError
from phasedask.framework.gather import Gatherable
from phasedask.framework.shard import Subgraph
from phasedask.framework.wakeups import GraphWaker
from phasedask.graph.ghosts import watch_owners
from phasedask.graph.sharding import GraphShard
from phasedask.graph.sources import ArcSource
from phasedask.structures import worklist
from phasedask.structures.atomics import exchange, load, store
from phasedask.structures.bits import unsigned
from phasedask.structures.bucket_sort import stable_order
from phasedask.structures.csr import Arcs, make_arcs, sources_of
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.worklist import EFFORT, TESTS, Buffer

_FREE = -1  # a vertex's status; or ~(1 + v) while it waits for vertex v; or else its mate
_FIRST, _OUT = -1, -2  # how an arrival can end, if not with a free vertex at the edge


def match_by_proposals(run: Run, arcs: ArcSource, order: EdgeOrder) -> None:
    """Load the shards, and give each its vertices' `mate`."""
    run.load(partial(Subgraph.of_piece, run.plan), arcs.cut(run).pieces)
    become(run, Ends, order)
    watch_owners(run)

    def begin(shards: dict[int, int]) -> None:
        become(run, _Proposals, only=shards)

    wake_all(run, begin, Ends.pack, arcs.vertices + arcs.count, 12 * arcs.count + 8 * arcs.vertices)


class Ends(Gatherable):
    """A shard: the vertices at the ends of its edges."""

    def __init__(self, shard: Subgraph, order: EdgeOrder) -> None:
        super().__init__(shard.plan, shard.graph)
        order.check(self.graph.arcs)
        self.order, self.status = order, np.full(self.graph.size, _FREE, np.int32)

    @property
    def mate(self) -> Array:
        return np.maximum(self.status[: self.count], _FREE)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.positions(np.flatnonzero(self.mate >= 0)))

    def pack(self) -> tuple[Arcs, None]:
        """For a gather, after which the whole graph is matched anew."""
        return self.graph.rows(np.arange(self.count)), None

    def joined(self, graph: GraphShard, payloads: list[Any]) -> Self:
        return type(self)(Subgraph(self.plan, graph), self.order)

    def outcome(self) -> list[Array]:
        return [self.status[: self.count]]


class Arrivals(NamedTuple):
    rows: Arcs  # of own vertices and ghosts, each in the order of its edges
    edges: Array  # the edge of each of those arcs
    flags: Array
    cursors: Array  # the arc at which each vertex arrives next
    status: Array  # which names vertices by their positions in the whole graph
    positions: Array
    owned: int


def _ends_in_order(graph: GraphShard, order: EdgeOrder) -> Array:
    """A row for each of the shard's edges."""
    sources, targets, positions = sources_of(graph.arcs), graph.arcs.targets, graph.positions()
    count = int(np.count_nonzero(sources < targets))  # once each, since ghosts come last
    if count > np.iinfo(np.int32).max:
        raise InputError("method 'tas' takes at most 2**31 - 1 edges on a shard")
    ends, keys, filled = np.zeros((count, 2), np.int32), np.zeros(count, np.int64), 0
    for start in range(0, len(targets), BLOCK):
        block = slice(start, start + BLOCK)
        which = block.start + np.flatnonzero(sources[block] < targets[block])
        rows, filled = slice(filled, filled + len(which)), filled + len(which)
        ends[rows, 0], ends[rows, 1] = sources[which], targets[which]
        keys[rows] = order.keys(graph.arcs, which, names_of(*positions[ends[rows]].T))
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


class _Proposals(GraphWaker[Ends]):
    def __init__(self, host: Ends) -> None:
        super().__init__(host, host.status.__getitem__)
        graph, ends = host.graph, _ends_in_order(host.graph, host.order)
        cursors, flags = np.zeros(graph.size + 2, np.int64), np.zeros(len(ends), np.int8)
        targets, edges = np.empty((2, ends.size), np.int32)
        _fill_rows(ends, cursors, targets, edges)
        rows, starts = make_arcs(cursors[:-1], targets, None), cursors[:-2].copy()
        self.arrivals = Arrivals(
            rows, edges, flags, starts, host.status, graph.positions(), self.count
        )
        self.enlist(np.arange(self.count, dtype=np.int32))

    def worker(self, task: Task) -> Callable[[Buffer], None]:
        return partial(_wake, self.arrivals)

    def note_ghosts(self, ghosts: Array, values: Array, *beside: Array) -> Array:
        """A ghost that is matched with one of ours has proposed to it, for all we need to know."""
        status = self.arrivals.status
        partners = np.where(values >= 0, values, ~values - 1)
        is_ours = (partners >= self.first) & (partners < self.first + self.arrivals.owned)
        known = np.where(is_ours, ~(1 + partners), values)
        matters = (is_ours | (values >= 0)) & (status[ghosts] < 0) & (status[ghosts] != known)
        status[ghosts[matters]] = known[matters]
        return ghosts[matters]


@inline
def _arrive(arrivals: Arrivals, vertex: int, buffer: Buffer) -> int:
    """At the vertex's next edge. Returns the other end if that came first and is free."""
    arc = unsigned(arrivals.cursors[vertex])
    arrivals.cursors[vertex] += 1
    buffer.counts[EFFORT] += 1
    other = arrivals.rows.targets[arc]
    if load(arrivals.status, other) >= 0:
        return _OUT
    buffer.counts[TESTS] += 1
    if not exchange(arrivals.flags, arrivals.edges[arc], 1):
        return _FIRST
    return _OUT if load(arrivals.status, other) >= 0 else other


@inline
def _leave(arrivals: Arrivals, vertex: int, buffer: Buffer) -> None:
    """A matched vertex arrives at all its remaining edges."""
    while arrivals.cursors[vertex] < arrivals.rows.offsets[vertex + 1]:
        other = _arrive(arrivals, vertex, buffer)
        if 0 <= other < arrivals.owned:
            worklist.wake(buffer, other)


@inline
def _propose(arrivals: Arrivals, vertex: int, buffer: Buffer) -> None:
    rows, _, _, cursors, status, positions, owned = arrivals
    while cursors[vertex] < rows.offsets[vertex + 1]:
        waiting = ~(1 + positions[rows.targets[cursors[vertex]]])
        if vertex >= owned and waiting != status[vertex]:  # a ghost's owner has passed this edge
            cursors[vertex] += 1
            continue
        status[vertex] = waiting
        other = _arrive(arrivals, vertex, buffer)
        if other >= 0:
            store(status, vertex, positions[other])
            store(status, other, positions[vertex])
            _leave(arrivals, vertex, buffer)
            _leave(arrivals, other, buffer)
        if other != _OUT or vertex >= owned:
            return
    status[vertex] = _FREE


@kernel
def _wake(arrivals: Arrivals, buffer: Buffer) -> None:
    while worklist.next_batch(buffer):
        for vertex in worklist.batch_of(buffer):
            if arrivals.status[vertex] >= 0:  # a ghost that was matched elsewhere
                _leave(arrivals, vertex, buffer)
            else:
                _propose(arrivals, vertex, buffer)
