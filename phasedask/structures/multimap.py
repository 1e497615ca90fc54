"""The pivot multi-map: for each pivot, the objects that wait for it.

An object waits for one pivot at a time, so the map is a linked list for each pivot, threaded
through one cell for each object. Inserting and removing take constant time.
"""

from typing import NamedTuple

import numpy as np

from phasedask.structures.jit import Array, inline

_END = -1


class MultiMap(NamedTuple):
    """What `new_multimap` makes. Its fields are not public."""

    first: Array  # by pivot
    following: Array  # by object


def new_multimap(pivots: int, objects: int) -> MultiMap:
    return MultiMap(np.full(pivots, _END, np.int32), np.empty(objects, np.int32))


@inline
def insert(waiting: MultiMap, pivot: int, waiter: int) -> None:
    """Make an object that waits for nothing wait for this pivot."""
    waiting.following[waiter] = waiting.first[pivot]
    waiting.first[pivot] = waiter


@inline
def drain(waiting: MultiMap, pivot: int, woken: Array, count: int) -> int:
    """Move the pivot's objects to `woken` from position `count` on, and return the new count."""
    waiter = waiting.first[pivot]
    waiting.first[pivot] = _END
    while waiter != _END:
        woken[count] = waiter
        count += 1
        waiter = waiting.following[waiter]
    return count
