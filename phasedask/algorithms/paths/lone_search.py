"""A search by one thread, which can be repeated at the cost of just what each one reaches."""

from typing import NamedTuple, Self

import numpy as np

from phasedask.algorithms.paths.kernels import extend
from phasedask.algorithms.paths.search import UNREACHED, bits_of
from phasedask.structures import radix_queue
from phasedask.structures.bits import as_bits, prefetch, unsigned
from phasedask.structures.csr import Arcs, weight_of
from phasedask.structures.jit import Array, inline, outline
from phasedask.structures.radix_queue import CHUNK_ENTRIES, EMPTY, FULL, Queue

_BATCH = 63
_LOWERED = 256  # entries that wait to be queued


class LoneSearch(NamedTuple):
    """What a search has found holds until the next."""

    arcs: Arcs
    cutoff: int  # as bits, like the distances
    whole: bool
    queue: Queue
    distances: Array
    reached: Array
    reached_count: Array  # one cell
    batch: Array
    lowered: Array

    def with_more_room(self) -> Self:
        """After a search that found its queue `FULL`, and that has to be repeated."""
        return self._replace(queue=_new_queue(len(self.queue.cells)))


def new_search(arcs: Arcs, cutoff: float, whole: bool) -> LoneSearch:
    count = len(arcs.offsets) - 1
    found = np.full(count, UNREACHED), np.empty(count + 1, np.int32), np.zeros(1, np.int64)
    entries = (np.empty(2 * most, np.int64) for most in (_BATCH + CHUNK_ENTRIES, _LOWERED))
    return LoneSearch(arcs, bits_of(cutoff), whole, _new_queue(0), *found, *entries)


def _new_queue(entries: int) -> Queue:
    return Queue(radix_queue.new_queues(1, entries)[0], 0.0)


@outline
def search_from(search: LoneSearch, origin: int, destinations: Array) -> int:
    """Settle all that is as near as the farthest destination, or without any all up to the cutoff.

    Returns how many arcs it tried, or `FULL`. A batch may hold a vertex too early, which is then
    done again. Should that happen too often, vertices are taken one by one.
    """
    arcs, cutoff, whole, queue, distances, reached, reached_count, batch, lowered = search
    for i in range(reached_count[0]):
        distances[unsigned(reached[i])] = UNREACHED
    distances[origin], reached[0], lowered[0], lowered[1] = 0, origin, 0, origin
    count, waiting, tried, queued, met, next_look = 1, 1, 0, 0, 0, 0
    while True:
        reached_count[0] = count
        if radix_queue.push(queue, lowered, waiting) < waiting:
            return FULL
        queued, waiting = queued + waiting, 0
        while met < len(destinations) and distances[unsigned(destinations[met])] != UNREACHED:
            met += 1
        # The first way to a destination may be far longer than the best, so this is repeated.
        if 0 < met == len(destinations) and tried >= next_look:
            cutoff, next_look = farthest(distances, destinations), tried + met
        wanted = 1 if tried > 4 * len(arcs.targets) else min(_BATCH, 1 + queued // 2)
        taken, _ = radix_queue.take(queue, EMPTY, wanted, batch)
        if taken <= 0:
            return tried if taken == 0 else FULL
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
                offered = as_bits(extend(distance, weight_of(arcs, arc), whole))
                is_lower = (offered < known) & (offered <= cutoff)
                distances[unsigned(target)] = known + is_lower * (offered - known)
                reached[unsigned(count)] = target
                count += is_lower & (known == UNREACHED)
                lowered[unsigned(2 * waiting)], lowered[unsigned(2 * waiting + 1)] = offered, target
                waiting += is_lower
                if waiting == _LOWERED:
                    reached_count[0] = count
                    if radix_queue.push(queue, lowered, waiting) < waiting:
                        return FULL
                    queued, waiting = queued + waiting, 0


@inline
def farthest(distances: Array, vertices: Array) -> int:
    """Of those that are reached."""
    most = 0
    for vertex in vertices:
        distance = distances[unsigned(vertex)]
        most = max(most, distance * (distance != UNREACHED))
    return most
