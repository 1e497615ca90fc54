"""A search by one thread, which can be repeated at the cost of just what each one reaches."""

from typing import NamedTuple

import numpy as np

from phasedask.algorithms.paths.kernels import extend
from phasedask.algorithms.paths.search import UNREACHED
from phasedask.structures import radix_queue
from phasedask.structures.bits import as_bits, prefetch, unsigned
from phasedask.structures.csr import Arcs, weight_of
from phasedask.structures.jit import Array, inline, kernel
from phasedask.structures.radix_queue import CHUNK_ENTRIES, EMPTY, FULL, Queue

_BATCH = 63
_LOWERED = 256  # entries that wait to be queued


class Goal(NamedTuple):
    """A search ends once it has settled all destinations, or all within the cutoff."""

    is_destination: Array  # by vertex, or empty if all are
    destinations: Array  # distinct
    cutoff: int  # as bits
    whole: bool


class _Scratch(NamedTuple):
    distances: Array
    reached: Array
    batch: Array
    lowered: Array


class LoneSearch:
    def __init__(self, arcs: Arcs, goal: Goal) -> None:
        count = len(arcs.offsets) - 1
        self._arcs, self._goal, self._count = arcs, goal, 0
        self._queue = radix_queue.new_queues(1, 0)
        batch, lowered = (
            np.empty(2 * entries, np.int64) for entries in (_BATCH + CHUNK_ENTRIES, _LOWERED)
        )
        self._scratch = _Scratch(
            np.full(count, UNREACHED), np.empty(count + 1, np.int32), batch, lowered
        )
        self.distances = self._scratch.distances.view(np.float64)

    def start_from(self, origin: int) -> tuple[Array, int]:
        """Returns the vertices that were reached, and how many arcs were tried.

        Their `distances` hold until the next search. Those of the destinations are final.
        """
        while True:
            queue = Queue(self._queue[0], 0.0)
            self._count, tried = _search(
                self._arcs, self._goal, origin, queue, self._scratch, self._count
            )
            if tried != FULL:
                return self._scratch.reached[: self._count], tried
            self._queue = radix_queue.new_queues(1, self._queue.size)


@kernel
def _search(
    arcs: Arcs, goal: Goal, origin: int, queue: Queue, scratch: _Scratch, count: int
) -> tuple[int, int]:
    """`count` vertices are left from the last search. Returns (vertices, arcs or FULL).

    A batch may hold a vertex too early, which is then done again. Should that happen too often,
    vertices are taken one by one.
    """
    distances, reached, batch, lowered = scratch
    for i in range(count):
        distances[unsigned(reached[i])] = UNREACHED
    distances[origin], reached[0], lowered[0], lowered[1] = 0, origin, 0, origin
    count, waiting, tried, queued, cutoff = 1, 1, 0, 0, goal.cutoff
    counted, missing = 0, len(goal.destinations) if len(goal.is_destination) else -1
    while True:
        if radix_queue.push(queue, lowered, waiting) < waiting:
            return count, FULL
        queued, waiting = queued + waiting, 0
        while missing > 0 and counted < count:
            missing = missing - goal.is_destination[unsigned(reached[counted])]
            counted = counted + 1
        if missing == 0:
            missing, cutoff = -1, _farthest(distances, goal.destinations)
        wanted = 1 if tried > 4 * len(arcs.targets) else min(_BATCH, 1 + queued // 2)
        taken, _ = radix_queue.take(queue, EMPTY, wanted, batch)
        if taken <= 0:
            return count, tried if taken == 0 else FULL
        queued -= taken
        for i in range(taken):
            first = arcs.offsets[unsigned(batch[unsigned(2 * i + 1)])]
            prefetch(arcs.targets, first)
            prefetch(arcs.weights, first * arcs.weight_step)
        for i in range(taken):
            distance, vertex = batch[unsigned(2 * i)], batch[unsigned(2 * i + 1)]
            if distance != distances[unsigned(vertex)] or distance > cutoff:
                continue
            first, end = arcs.offsets[unsigned(vertex)], arcs.offsets[unsigned(vertex + 1)]
            tried += end - first
            for arc in range(first, end):
                # No branch depends on a distance, since none could be predicted.
                target = arcs.targets[unsigned(arc)]
                known = distances[unsigned(target)]
                offered = as_bits(extend(distance, weight_of(arcs, arc), goal.whole))
                is_lower = (offered < known) & (offered <= cutoff)
                distances[unsigned(target)] = known + is_lower * (offered - known)
                reached[unsigned(count)] = target
                count += is_lower & (known == UNREACHED)
                lowered[unsigned(2 * waiting)], lowered[unsigned(2 * waiting + 1)] = offered, target
                waiting += is_lower
                if waiting == _LOWERED:
                    if radix_queue.push(queue, lowered, waiting) < waiting:
                        return count, FULL
                    queued, waiting = queued + waiting, 0


@inline
def _farthest(distances: Array, vertices: Array) -> int:
    farthest = 0
    for vertex in vertices:
        farthest = max(farthest, distances[unsigned(vertex)])
    return farthest
