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
from phasedask.structures.phase_loop import Hand, claim, pause, upcoming
from phasedask.structures.tas_trees import TasTrees
from phasedask.structures.worklist import EFFORT, STOP_AT, TESTS, Buffer

DECIDED = -(2**31)  # added to a value
NEVER = 2**31 - 1  # the turn of a vertex that takes none
NO_LEAF = -1
_BATCH_ARCS = 2048
_AHEAD = 24


@inline
def claim_vertices(hand: Hand, arcs: Arcs, order: Array, most: int) -> bool:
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
    arcs, leaves, trees = listeners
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
    decide: Callable[[Any, int], int],
    state: Any,
    listeners: Listeners,
    cells: Array,
    buffer: Buffer,
) -> None:
    """For a rule under which each vertex decides only itself. `decide` returns its effort."""
    while worklist.next_batch(buffer):
        for vertex in worklist.batch_of(buffer):
            if cells[vertex] >= 0:  # or else it is a ghost, which its owner has decided
                buffer.counts[STOP_AT] -= decide(state, vertex)
            announce(listeners, cells, vertex, buffer)
