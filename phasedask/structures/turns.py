"""Vertices that take their turns in a given order, on threads that share them.

A vertex has one int32 cell. Until it is decided, that holds its turn, from 0. Then it holds its
value, made negative. So one read tells whether a neighbour is earlier or later, or what it got.

There are two ways through the order. In a `Sweep`, threads claim short batches of it and wait on
the rare neighbour that is in another thread's batch. With `Listeners`, a vertex that is done tells
the TAS trees of those that it blocks.
"""

from typing import NamedTuple

from phasedask.structures import tas_trees, worklist
from phasedask.structures.atomics import back_off, fetch_add, load
from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.csr import Arcs, degree, owner_of
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.tas_trees import TasTrees
from phasedask.structures.worklist import EFFORT, TESTS, Buffer, Worklist

DECIDED = -(2**31)  # added to a value
NEVER = 2**31 - 1  # the turn of a vertex that takes none
NO_LEAF = -1
_BATCH_ARCS = 2048
_AHEAD = 24


class Sweep(NamedTuple):
    arcs: Arcs
    cells: Array
    order: Array
    claimed: Array  # one cell


@inline
def claim(sweep: Sweep, most: int) -> tuple[int, int]:
    """Where the next batch begins and ends in the order. It is empty at the end.

    The earliest unfinished vertex is always in a running thread's hands, so no wait is for ever.
    """
    upcoming, count = load(sweep.claimed, 0), len(sweep.order)
    if upcoming >= count:
        return count, count
    # Hubs tend to be neighbours, so in an order by degree they have to go one at a time.
    size = max(min(_BATCH_ARCS // (degree(sweep.arcs, sweep.order[upcoming]) + 1), most), 1)
    first = min(fetch_add(sweep.claimed, 0, size), count)
    return first, min(first + size, count)


@inline
def awaited(cells: Array, vertex: int, turn: int) -> int:
    """A vertex's cell, once it is decided if it comes before this turn."""
    cell, attempts = load(cells, vertex), 0
    while 0 <= cell < turn:
        cell, attempts = load(cells, vertex), back_off(attempts)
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
def announce(
    listeners: Listeners, cells: Array, blocker: int, work: Worklist, buffer: Buffer
) -> None:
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
                worklist.wake(work, buffer, waiter)
    buffer.counts[EFFORT] += end - first + 1
