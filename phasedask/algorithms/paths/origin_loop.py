"""A shard's origins on the phase loop: each thread searches from the next, with no Python between.

What is kept of a search may have any length, such as a path. A thread writes that on a tape of its
own, and the pieces are put in order at the end. A kernel cannot allocate, so when its tape or its
queue is full it returns, and is called again with more room for the origin that it still holds.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from phasedask.algorithms.paths.lone_search import LoneSearch, new_search, search_from
from phasedask.algorithms.paths.search import Search
from phasedask.engine.run import Slice
from phasedask.engine.step import Task
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Columns
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array, as_input, inline
from phasedask.structures.phase_loop import Hand, claim, held, spend
from phasedask.structures.radix_queue import FULL

_LEAST_TAPE = 1 << 18


class Origins(NamedTuple):
    """Origin i has the destinations from `firsts[i]` up to `ends[i]`, or without any has all."""

    vertices: Array
    firsts: Array
    ends: Array
    destinations: Array


class Searcher(NamedTuple):
    """One thread's part."""

    origins: Origins
    search: LoneSearch
    tape: Array
    distances: Array  # beside the tape, if they are kept
    used: Array  # one cell: how much of it
    spans: Array  # shared, by origin: the thread, and where its piece of tape begins and ends

    def with_tape(self, length: int, has_distances: bool) -> Self:
        tape, distances = np.empty(length, np.int32), np.empty(length * has_distances)
        tape[: len(self.tape)], distances[: len(self.distances)] = self.tape, self.distances
        return self._replace(tape=tape, distances=distances)


# It calls `search_each`, with the last three arguments of that.
Kernel = Callable[[Searcher, Hand, int], tuple[int, int]]


class OriginLoop(OrderedLoop[Columns]):
    """The first of its columns has the origins."""

    has_distances = False  # on its tapes

    def __init__(
        self, rows: Slice, arcs: Arcs, goals: tuple[Array, Array, Array], cutoff: float, whole: bool
    ) -> None:
        super().__init__(Columns(rows), len(rows.columns[0]))
        self.origins = Origins(*(as_input(part, np.int64) for part in (rows.columns[0], *goals)))
        self._new_search = partial(new_search, arcs, cutoff, whole)
        self._spans = np.empty((self.count, 3), np.int64)
        self._searchers: dict[int, Searcher] = {}  # by thread
        self._kernels: dict[int, Kernel] = {}

    @abstractmethod
    def new_kernel(self) -> Kernel:
        """With whatever else one thread needs."""

    @abstractmethod
    def check_room(self, length: int) -> None:
        """Raises if the result cannot hold so much tape."""

    def work(self, task: Task) -> int:
        if (thread := task.partition) not in self._searchers:
            tape = np.empty(0, np.int32), np.empty(0), np.zeros(1, np.int64), self._spans
            self._kernels[thread] = self.new_kernel()
            self._searchers[thread] = Searcher(self.origins, self._new_search(), *tape)
        return self.in_order(task, partial(self._search_some, task))

    def summary(self) -> int:
        return sum(int(searcher.used[0]) for searcher in self._searchers.values())

    def written(self, column: str) -> Array:
        """The `tape` or the `distances`, by origin."""
        tapes = {thread: getattr(one, column) for thread, one in self._searchers.items()}
        spans = self._spans[self.lengths() > 0].tolist()
        empty = np.empty(0, np.int32 if column == "tape" else np.float64)
        return np.concatenate([empty, *(tapes[thread][first:end] for thread, first, end in spans)])

    def lengths(self) -> Array:
        return self._spans[:, 2] - self._spans[:, 1]

    def _search_some(self, task: Task, hand: Hand) -> None:
        lacking = 0
        while True:
            searcher = self._searchers[hand.thread]
            tried, lacking = self._kernels[hand.thread](searcher, hand, lacking)
            task.counters[Search.counter] += tried
            if lacking == FULL:
                searcher = searcher._replace(search=searcher.search.with_more_room())
            elif lacking:
                self.check_room(needed := len(searcher.tape) + lacking)
                searcher = searcher.with_tape(max(2 * needed, _LEAST_TAPE), self.has_distances)
            else:
                return
            self._searchers[hand.thread] = searcher


@inline
def search_each(
    keep: Callable[[Any, Searcher, int], int], state: Any, own: Searcher, hand: Hand, lacked: int
) -> tuple[int, int]:
    """Returns the arcs that it tried, and then 0, `FULL`, or how much tape is lacking.

    After each search, `keep(state, own, origin)` returns how much tape it needs, and has written
    that unless there is no room. `lacked` is what the call before returned.
    """
    origins, total = own.origins, 0
    while lacked or claim(hand, 1):
        row = held(hand)[0]
        first, end = origins.firsts[row], origins.ends[row]
        if lacked <= 0:
            tried = search_from(own.search, origins.vertices[row], origins.destinations[first:end])
            if tried == FULL:
                return total, FULL
            total += tried
            spend(hand, tried + end - first)
        used = own.used[0] + keep(state, own, row)
        if used > len(own.tape):
            return total, used - len(own.tape)
        own.spans[row, 0], own.spans[row, 1], own.spans[row, 2] = hand.thread, own.used[0], used
        own.used[0], lacked = used, 0
    return total, 0
