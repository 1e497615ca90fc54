"""The bookkeeping of a Type 2 algorithm, whatever finds its pivots.

In a phase, each object of `todo` is tried, and gets in `found` either READY or an unfinished object
to wait for. `end_phase` files those that wait, and `wake` makes the next `todo`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phasedask.structures import multimap
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.multimap import MultiMap
from phasedask.structures.phase_loop import Hand, run_phases

READY = -1
_AHEAD = 4
TODO, FINISHED, FILED, TRIED = range(4)  # the cells of `Pivots.counts`


class Pivots(NamedTuple):
    waiting: MultiMap
    todo: Array  # the objects whose pivot has finished
    found: Array
    finished: Array  # in the order in which they did
    filed: Array  # each object with each pivot that it got, if that is to be noted
    counts: Array


def new_pivots(objects: int, is_noted: bool) -> Pivots:
    todo, found, finished = np.zeros((3, objects), np.int32)
    waiting = multimap.new_multimap(objects, objects)
    filed = np.empty((objects**2 * is_noted, 2), np.int32)
    return Pivots(waiting, todo, found, finished, filed, np.zeros(4, np.int64))


def add_todo(pivots: Pivots, objects: Array) -> None:
    count = pivots.counts[TODO]
    pivots.todo[count : count + len(objects)] = objects
    pivots.counts[TODO] += len(objects)


@inline
def _file(pivots: Pivots, waiter: int, pivot: int) -> None:
    multimap.insert(pivots.waiting, pivot, waiter)
    row = pivots.counts[FILED]
    if row < len(pivots.filed):
        pivots.filed[row, 0], pivots.filed[row, 1], pivots.counts[FILED] = waiter, pivot, row + 1


@kernel
def file_all(pivots: Pivots, known: Array) -> None:
    """File each object under the pivot that `known` has for it, unless that is READY."""
    for waiter in range(len(known)):
        if known[waiter] != READY:
            _file(pivots, waiter, known[waiter])


@kernel
def end_phase(pivots: Pivots) -> int:
    """File each object under its new pivot, or as `finished`. Returns where those begin there."""
    first = end = pivots.counts[FINISHED]
    for i in range(pivots.counts[TODO]):
        if pivots.found[i] == READY:
            pivots.finished[end], end = pivots.todo[i], end + 1
        else:
            _file(pivots, pivots.todo[i], pivots.found[i])
    pivots.counts[TRIED] += pivots.counts[TODO]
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
def run_pivots(
    attempt: Callable[[Any, int, int], int],
    finish: Callable[[Any, int], None],
    state: Any,
    pivots: Pivots,
    hand: Hand,
) -> int:
    """`run_phases` for a Type 2 algorithm.

    `attempt(state, object, later)` returns its pivot, or gives it its value and returns READY. It
    may start to fetch what it will need for an object that is tried a little `later`.
    `finish(state, object)` makes it block no others.
    """
    return run_phases(_attempt_some, _advance, (attempt, finish, state, pivots), hand)


@outline
def _attempt_some(rule: Any, first: int, end: int) -> int:
    (attempt, _, state, pivots), ready = rule, 0
    for i in range(first, end):
        pivots.found[i] = attempt(state, pivots.todo[i], pivots.todo[min(i + _AHEAD, end - 1)])
        ready += pivots.found[i] == READY
    return ready


@outline
def _advance(rule: Any) -> int:
    _, finish, state, pivots = rule
    first = end_phase(pivots)
    frontier = pivots.finished[first : pivots.counts[FINISHED]]
    for finished in frontier:
        finish(state, finished)
    wake(pivots, frontier)
    return pivots.counts[TODO]
