"""The bookkeeping of a Type 2 algorithm, whatever finds its pivots.

In a phase, each object of `todo` is tried, and gets in `pivots` either READY or an unfinished
object to wait for. `gather_frontier` and `rewire` then make the next `todo`.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures import multimap
from phasedask.structures.jit import Array, kernel
from phasedask.structures.multimap import MultiMap

READY = -1
TODO, FINISHED = range(2)  # the cells of `Wakeups.counts`


class Wakeups(NamedTuple):
    waiting: MultiMap
    todo: Array  # the objects whose pivot has finished
    pivots: Array
    finished: Array  # in the order in which they did
    counts: Array


def new_wakeups(objects: int) -> Wakeups:
    todo, pivots, finished = np.zeros((3, objects), np.int32)
    waiting = multimap.new_multimap(objects, objects)
    return Wakeups(waiting, todo, pivots, finished, np.zeros(2, np.int64))


def add_todo(wakeups: Wakeups, objects: Array) -> None:
    count = wakeups.counts[TODO]
    wakeups.todo[count : count + len(objects)] = objects
    wakeups.counts[TODO] += len(objects)


@kernel
def gather_frontier(wakeups: Wakeups) -> int:
    """Add the ready objects to `finished`, and return where they begin there."""
    first = wakeups.counts[FINISHED]
    for i in range(wakeups.counts[TODO]):
        if wakeups.pivots[i] == READY:
            wakeups.finished[wakeups.counts[FINISHED]] = wakeups.todo[i]
            wakeups.counts[FINISHED] += 1
    return first


@kernel
def rewire(wakeups: Wakeups, frontier: int) -> None:
    """File the new pivot pairs. The next `todo` is whatever waited for `finished[frontier:]`."""
    for i in range(wakeups.counts[TODO]):
        if wakeups.pivots[i] != READY:
            multimap.insert(wakeups.waiting, wakeups.pivots[i], wakeups.todo[i])
    count = 0
    for i in range(frontier, wakeups.counts[FINISHED]):
        count = multimap.drain(wakeups.waiting, wakeups.finished[i], wakeups.todo, count)
    wakeups.counts[TODO] = count
