"""The bookkeeping of a Type 2 algorithm, whatever finds its pivots.

In a phase, each object of `todo` is tried, and gets in `found` either READY or an unfinished object
to wait for. `end_phase` files those that wait, and `wake` makes the next `todo`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phasedask.structures import multimap
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.multimap import MultiMap

READY = -1
TODO, FINISHED = range(2)  # the cells of `Pivots.counts`


class Pivots(NamedTuple):
    waiting: MultiMap
    todo: Array  # the objects whose pivot has finished
    found: Array
    finished: Array  # in the order in which they did
    counts: Array


def new_pivots(objects: int) -> Pivots:
    todo, found, finished = np.zeros((3, objects), np.int32)
    waiting = multimap.new_multimap(objects, objects)
    return Pivots(waiting, todo, found, finished, np.zeros(2, np.int64))


def add_todo(pivots: Pivots, objects: Array) -> None:
    count = pivots.counts[TODO]
    pivots.todo[count : count + len(objects)] = objects
    pivots.counts[TODO] += len(objects)


@kernel
def file_all(pivots: Pivots, known: Array) -> None:
    """File each object under the pivot that `known` has for it, unless that is READY."""
    for waiter in range(len(known)):
        if known[waiter] != READY:
            multimap.insert(pivots.waiting, known[waiter], waiter)


@kernel
def end_phase(pivots: Pivots) -> int:
    """File each object under its new pivot, or as `finished`. Returns where those begin there."""
    first = end = pivots.counts[FINISHED]
    for i in range(pivots.counts[TODO]):
        if pivots.found[i] == READY:
            pivots.finished[end], end = pivots.todo[i], end + 1
        else:
            multimap.insert(pivots.waiting, pivots.found[i], pivots.todo[i])
    pivots.counts[TODO], pivots.counts[FINISHED] = 0, end
    return first


@kernel
def wake(pivots: Pivots, frontier: Array) -> None:
    """Add to `todo` whatever waited for these objects."""
    count = pivots.counts[TODO]
    for pivot in frontier:
        count = multimap.drain(pivots.waiting, pivot, pivots.todo, count)
    pivots.counts[TODO] = count


@inline
def run_thin_phases(
    attempt: Callable[[Any, Array, Array], int],
    finish: Callable[[Any, Array], None],
    state: Any,
    pivots: Pivots,
    budget: int,
    thick: int,
) -> int:
    """Run whole phases until `budget` attempts are made or one would be `thick`, and count those.

    It is inlined into a kernel that names the two functions, which keeps that kernel in the cache.
    """
    attempts = 0
    while 0 < pivots.counts[TODO] < thick and attempts < budget:
        attempts += pivots.counts[TODO]
        attempt(state, pivots.todo[: pivots.counts[TODO]], pivots.found)
        first = end_phase(pivots)
        frontier = pivots.finished[first : pivots.counts[FINISHED]]
        finish(state, frontier)
        wake(pivots, frontier)
    return attempts
