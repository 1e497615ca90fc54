"""Vertices that take their turns in a given order, on threads that share them.

A vertex has one int32 cell. Until it is decided, that holds its turn, from 0. Then it holds its
value, made negative. So one read tells whether a neighbour is earlier or later, or what it got.

There are two ways through the order. A sweep puts it on the phase loop, where a vertex waits for
the rare neighbour that is in another thread's piece. With `Listeners`, a vertex that is done tells
the TAS trees of those that it blocks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from phasedask.structures import tas_trees, worklist
from phasedask.structures.atomics import fetch_add, load
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.csr import Arcs, degree, owner_of
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.phase_loop import Hand, claim, held, pause, spend, upcoming
from phasedask.structures.tas_trees import TasTrees
from phasedask.structures.worklist import EFFORT, STOP_AT, TESTS, Buffer

DECIDED = -(2**31)  # added to a value
NEVER = 2**31 - 1  # the turn of a vertex that takes none
NO_LEAF = -1
_BATCH_ARCS = 2048
_FETCHED = 4  # neighbours of each vertex
_AHEAD = 24

Decide = Callable[[Any, int, Hand], int]  # a rule: given its state and a vertex. Returns the effort


class Sweep(NamedTuple):
    arcs: Arcs
    cells: Array
    order: Array
    has_arcs: Array  # a bit for each vertex, since bits stay in the cache. The others are decided


@kernel
def decide_isolated(offsets: Array, cells: Array, keeps_turn: bool, has_arcs: Array) -> None:
    """Such a vertex gets its turn as its value, or else 0."""
    for vertex in range(len(cells)):
        cell, has_arcs[vertex] = cells[vertex], offsets[vertex + 1] > offsets[vertex]
        cells[vertex] = cell if has_arcs[vertex] | (cell < 0) else DECIDED + cell * keeps_turn


@inline
def decide_in_turn(decide: Decide, state: Any, sweep: Sweep, batch: Array, hand: Hand) -> None:
    """Cache misses are all the cost. So passes over a piece thin it out, without a branch, and
    each starts to fetch what the next will read.
    """
    arcs, cells, order, has_arcs = sweep
    while _claim_vertices(hand, arcs, order, len(batch)):
        (first, end), count, undecided = held(hand), 0, 0
        for vertex in order[first:end]:
            batch[unsigned(count)] = vertex
            count += has_arcs[unsigned(vertex >> 3)] >> (vertex & 7) & 1
        for vertex in batch[:count]:
            prefetch(cells, vertex)
        for vertex in batch[:count]:
            batch[unsigned(undecided)] = vertex
            undecided += cells[unsigned(vertex)] >= 0
        for vertex in batch[:undecided]:
            prefetch(arcs.offsets, vertex)
        for vertex in batch[:undecided]:
            prefetch(arcs.targets, arcs.offsets[unsigned(vertex)])
        for vertex in batch[:undecided]:
            start, last = arcs.offsets[unsigned(vertex)], arcs.offsets[unsigned(vertex + 1)] - 1
            for step in range(_FETCHED):
                prefetch(cells, arcs.targets[unsigned(min(start + step, last))])
        for vertex in batch[:undecided]:
            spend(hand, decide(state, vertex, hand))


@inline
def _claim_vertices(hand: Hand, arcs: Arcs, order: Array, most: int) -> bool:
    """Hubs tend to be neighbours, so in an order by degree they have to go one at a time."""
    position = upcoming(hand)
    neighbours = degree(arcs, order[position]) if position < len(order) else 0
    return claim(hand, max(min(_BATCH_ARCS // (neighbours + 1), most), 1))


@inline
def awaited(hand: Hand, cells: Array, vertex: int, turn: int) -> int:
    """A vertex's cell, once it is decided if it comes before this turn."""
    cell, attempts = load(cells, vertex), 0
    while 0 <= cell < turn:
        cell, attempts = load(cells, vertex), pause(hand, attempts)
    return cell


class Listeners(NamedTuple):
    """For each arc, from a blocker to a vertex that it may block, its leaf in that one's tree."""

    arcs: Arcs
    leaves: Array
    trees: TasTrees
    idle: Hand  # for a rule, though a woken vertex has nothing to wait for


@kernel
def assign_leaves(
    arcs: Arcs, turns: Array, first: int, end: int, leaves: Array, counts: Array, blocking: Array
) -> None:
    """For the arcs from `first` to `end`. Only vertices below `len(counts)` get trees.

    `blocking` is room to list the arcs that get a leaf, so that finding them takes no branch.
    """
    blocker, count = owner_of(arcs, first), 0
    for arc in range(first, end):
        while arc == arcs.offsets[unsigned(blocker + 1)]:
            blocker += 1
        waiter = arcs.targets[unsigned(arc)]
        leaves[unsigned(arc)], blocking[unsigned(count)] = NO_LEAF, arc
        count += (turns[unsigned(waiter)] > turns[unsigned(blocker)]) & (waiter < len(counts))
    for i in range(count):
        prefetch(counts, arcs.targets[unsigned(blocking[unsigned(min(i + _AHEAD, count - 1))])])
        arc = unsigned(blocking[i])
        leaves[arc] = fetch_add(counts, arcs.targets[arc], 1)


@inline
def announce(listeners: Listeners, cells: Array, blocker: int, buffer: Buffer) -> None:
    """A vertex is done: wake the undecided ones that it was the last to block."""
    arcs, leaves, trees, _ = listeners
    first, end = arcs.offsets[blocker], arcs.offsets[blocker + 1]
    for arc in range(first, end):
        waiter, leaf = arcs.targets[unsigned(arc)], leaves[unsigned(arc)]
        # Without a leaf this reads the blocker's own cell, which saves a miss and a branch.
        if cells[unsigned(blocker + (waiter - blocker) * (leaf != NO_LEAF))] >= 0:
            is_last, tests = tas_trees.climb(trees, waiter, leaf)
            buffer.counts[TESTS] += tests
            if is_last:
                worklist.wake(buffer, waiter)
    buffer.counts[EFFORT] += end - first


@inline
def decide_woken(
    decide: Decide, state: Any, listeners: Listeners, cells: Array, buffer: Buffer
) -> None:
    """For a rule under which each vertex decides only itself."""
    while worklist.next_batch(buffer):
        for vertex in worklist.batch_of(buffer):
            if cells[vertex] >= 0:  # or else it is a ghost, which its owner has decided
                buffer.counts[STOP_AT] -= decide(state, vertex, listeners.idle)
            announce(listeners, cells, vertex, buffer)
