"""The threads of one shard relax arcs together.

Each thread has a queue, which takes the vertices whose distance it lowers. It works on the
front of its own queue, or of another that has fallen behind, so the threads stay level without a
barrier.

On the phase loop, a piece is a stint at the queues, and a thread with a long queue invites another.
With windows, only the keys up to `LIMIT` may be taken. The last thread to run out of them opens
the next window, as far as `HORIZON`.

Nothing farther than `CUTOFF` is worked on. It falls once a search has met all its targets.

Distances are held as the int64 bits of their float64 values.
"""

from typing import NamedTuple

from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.structures import phase_loop, radix_queue
from phasedask.structures.atomics import fetch_min, load, lock, store, unlock
from phasedask.structures.bits import as_bits, as_float, prefetch, unsigned
from phasedask.structures.csr import Arcs, weight_of
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.phase_loop import BUDGET, IS_OPEN, Hand
from phasedask.structures.radix_queue import EMPTY, FRONT, FULL, LOCK, SIZE, Queue, key_of

MOST_BATCH = 256
BATCH_CELLS = 2 * (MOST_BATCH + radix_queue.CHUNK_ENTRIES)
LOWERED_CELLS = 2048
_OFFERS = 256  # whose targets' distances are fetched together
_WORTH_SHARING = 64  # entries in a queue
_ROWS_AHEAD = 3
_BATCHES_AHEAD = 4  # how far a thread may lead a queue before it helps there

# The cells of `Frontier.control`. There is news once a ghost has fallen.
LIMIT, HORIZON, OVERFLOW, CUTOFF, ROUNDED, HAS_NEWS = range(6)
CONTROL_CELLS = 16


class Frontier(NamedTuple):
    distances: Array  # of the shard's own vertices, then of its ghosts
    queues: Array  # the cells of a radix queue in each row
    control: Array
    spilled: Array  # marks the vertices for which no queue had room
    width: float  # of a window; 0 for none
    whole: bool  # the weights are integers, so no sum may be rounded


@inline
def extend(distance: int, weight: float, whole: bool) -> float:
    """The length of a path and one more arc."""
    start = as_float(distance)
    total: float = start + weight
    if total == EXACT_INTEGERS and whole and total - start != weight:
        return total + 2  # 2**53 + 1 would round down, and pass for exact
    return total


@kernel
def relax(
    arcs: Arcs, frontier: Frontier, most: int, batch: Array, lowered: Array, hand: Hand
) -> tuple[int, int]:
    """Returns how many vertices and arcs it did. Its effort is arcs and queue upkeep together.

    A batch holds about `most` vertices at most. `batch` and `lowered` are this thread's scratch.
    """
    vertices = relaxed = 0
    while phase_loop.claim(hand, 1):
        first, end = phase_loop.held(hand)
        if first == end and not _open_window(frontier):
            phase_loop.close(hand.claims)
        done = _drain(arcs, frontier, most, batch, lowered, hand)
        vertices, relaxed = vertices + done[0], relaxed + done[1]
        if hand.tally[BUDGET] <= 0:  # what is left is for whichever thread comes first
            phase_loop.invite(hand)
    return vertices, relaxed


@inline
def _drain(
    arcs: Arcs, frontier: Frontier, most: int, batch: Array, lowered: Array, hand: Hand
) -> tuple[int, int]:
    control, queues, queue = frontier.control, frontier.queues, hand.thread
    vertices = relaxed = steps = reached = behind = 0
    while hand.tally[BUDGET] > 0 and load(hand.claims, IS_OPEN) and not load(control, OVERFLOW):
        limit = load(control, LIMIT)
        source = _choose_queue(queues, queue, steps, limit, behind)
        if source < 0:
            break
        count, moves = _take(frontier, source, limit, most, batch)
        if load(queues[source], SIZE) >= _WORTH_SHARING and load(queues[source], FRONT) <= limit:
            phase_loop.invite(hand)
        phase_loop.spend(hand, 1 + (count + moves) // 4)
        steps += 1
        if count and steps % _BATCHES_AHEAD == 0:
            behind, reached = reached, key_of(batch[0], frontier.width)
        count = _drop_stale(arcs, frontier, batch, count)
        while count:
            more, waiting = _relax_batch(arcs, frontier, hand, batch, count, lowered)
            vertices, relaxed, count = vertices + count, relaxed + more, 0
            phase_loop.spend(hand, more)
            # Along a path, the one vertex that was lowered is next, and can skip the queue.
            is_next = waiting == 1 and limit == EMPTY and lowered[0] < load(queues[queue], FRONT)
            if is_next and hand.tally[BUDGET] > 0:
                batch[0], batch[1], count = lowered[0], lowered[1], 1
            elif waiting:
                _push(frontier, queue, lowered, waiting)
    return vertices, relaxed


@inline
def _open_window(frontier: Frontier) -> bool:
    """Nothing is in flight, so the queues hold all that is left. False if none of it is due."""
    control, front = frontier.control, _least_front(frontier.queues)
    if frontier.width > 0:
        store(control, LIMIT, front)
    return front != EMPTY and front <= control[HORIZON] and not control[OVERFLOW]


@kernel
def offer(frontier: Frontier, vertices: Array, distances: Array, lowered: Array) -> int:
    """Lower these vertices to these distances, and return the least key that is still due.

    Threads may do so together. That key then holds only for a last call. With windows, that has
    to be one without vertices.
    """
    count = pushes = 0
    for i in range(len(vertices)):
        vertex, offered = vertices[i], distances[i]
        if offered < frontier.distances[vertex] and offered < fetch_min(
            frontier.distances, vertex, offered
        ):
            lowered[2 * count], lowered[2 * count + 1] = offered, vertex
            count += 1
        if 2 * count == LOWERED_CELLS or i == len(vertices) - 1:
            _push(frontier, pushes % len(frontier.queues), lowered, count)
            count, pushes = 0, pushes + 1
    if frontier.width > 0 and len(vertices) == 0:
        _drop_stale_fronts(frontier, lowered)
    return _least_front(frontier.queues)


@kernel
def list_lowered(now: Array, sent: Array, first: int, ghosts: Array, distances: Array) -> int:
    """Of the ghosts from the one numbered `first`, which then count as `sent`. Returns how many."""
    count = 0
    for i in range(len(now)):
        ghosts[unsigned(count)], distances[unsigned(count)] = first + i, now[i]
        count += now[i] < sent[i]
        sent[i] = now[i]
    return count


@inline
def _drop_stale_fronts(frontier: Frontier, entries: Array) -> None:
    """A window that holds only stale entries must not cost a round."""
    for queue in range(len(frontier.queues)):
        live = 0
        while (
            live == 0 and frontier.queues[queue, FRONT] != EMPTY and not frontier.control[OVERFLOW]
        ):
            count, _ = _take(frontier, queue, frontier.queues[queue, FRONT], 1, entries)
            for i in range(count):
                distance, vertex = entries[2 * i], entries[2 * i + 1]
                entries[2 * live], entries[2 * live + 1] = distance, vertex
                live += frontier.distances[vertex] == distance
        _push(frontier, queue, entries, live)


@inline
def _least_front(queues: Array) -> int:
    least = EMPTY
    for queue in range(len(queues)):
        least = min(least, load(queues[queue], FRONT))
    return least


@inline
def _choose_queue(queues: Array, home: int, step: int, limit: int, behind: int) -> int:
    """Our own queue, unless another is still at keys that we passed some batches ago."""
    other = step % len(queues)
    front = load(queues[other], FRONT)
    if front < behind and front <= limit:
        return other
    for offset in range(len(queues)):
        queue = (home + offset) % len(queues)
        front = load(queues[queue], FRONT)
        if front <= limit and front != EMPTY:
            return queue
    return -1


@outline
def _take(frontier: Frontier, queue: int, limit: int, most: int, batch: Array) -> tuple[int, int]:
    """Returns the size of the batch, and how many entries were moved to find it."""
    cells = frontier.queues[queue]
    lock(cells, LOCK)
    # Vertices taken together may have to be done again; a small share of the queue rarely is.
    wanted = min(most, 1 + cells[SIZE] // 16)
    count, moves = radix_queue.take(Queue(cells, frontier.width), limit, wanted, batch)
    radix_queue.publish(cells)
    unlock(cells, LOCK)
    if count == FULL:
        store(frontier.control, OVERFLOW, 1)
    return max(count, 0), moves


@outline
def _push(frontier: Frontier, queue: int, lowered: Array, count: int) -> None:
    cells = frontier.queues[queue]
    lock(cells, LOCK)
    added = radix_queue.push(Queue(cells, frontier.width), lowered, count)
    radix_queue.publish(cells)
    unlock(cells, LOCK)
    for i in range(added, count):
        frontier.spilled[lowered[2 * i + 1]] = True
        store(frontier.control, OVERFLOW, 1)


@inline
def _drop_stale(arcs: Arcs, frontier: Frontier, batch: Array, count: int) -> int:
    """Keep the entries that no shorter path has overtaken, and start to fetch what they need."""
    distances, cutoff = frontier.distances, load(frontier.control, CUTOFF)
    for i in range(count):
        prefetch(distances, batch[unsigned(2 * i + 1)])
        prefetch(arcs.offsets, batch[unsigned(2 * i + 1)])
    live = 0
    for i in range(count):
        distance, vertex = batch[unsigned(2 * i)], batch[unsigned(2 * i + 1)]
        batch[unsigned(2 * live)], batch[unsigned(2 * live + 1)] = distance, vertex
        live += (distances[unsigned(vertex)] == distance) & (distance <= cutoff)
    for i in range(live):
        first = arcs.offsets[unsigned(batch[unsigned(2 * i + 1)])]
        prefetch(arcs.targets, first)
        prefetch(arcs.weights, first * arcs.weight_step)
    return live


@inline
def _relax_batch(
    arcs: Arcs, frontier: Frontier, hand: Hand, batch: Array, count: int, lowered: Array
) -> tuple[int, int]:
    """Returns the number of arcs, and how many entries are left in `lowered` to be queued.

    Offers are first listed behind those entries. No branch there waits for a target's distance, so
    many cache misses overlap.
    """
    relaxed = waiting = listed = 0
    for i in range(count):
        distance, vertex = batch[unsigned(2 * i)], batch[unsigned(2 * i + 1)]
        first, end = arcs.offsets[unsigned(vertex)], arcs.offsets[unsigned(vertex + 1)]
        relaxed += end - first
        if i + _ROWS_AHEAD < count:
            _expect_row(arcs, batch[unsigned(2 * (i + _ROWS_AHEAD) + 1)])
        for arc in range(first, end):
            target = arcs.targets[unsigned(arc)]
            prefetch(frontier.distances, target)
            offered = as_bits(extend(distance, weight_of(arcs, arc), frontier.whole))
            lowered[unsigned(2 * listed)], lowered[unsigned(2 * listed + 1)] = offered, target
            listed += 1
            if listed - waiting == _OFFERS:
                waiting = _accept(frontier, lowered, waiting, listed)
                if 2 * (waiting + _OFFERS) > LOWERED_CELLS:
                    _push(frontier, hand.thread, lowered, waiting)
                    phase_loop.invite(hand)
                    waiting = 0
                listed = waiting
    return relaxed, _accept(frontier, lowered, waiting, listed)


@inline
def _expect_row(arcs: Arcs, vertex: int) -> None:
    """The cache lines after its first, until the hardware would fetch them by itself."""
    first, end = arcs.offsets[unsigned(vertex)], arcs.offsets[unsigned(vertex + 1)]
    for arc in range(first + 8, min(end + 7, first + 64), 8):
        prefetch(arcs.targets, arc)
        prefetch(arcs.weights, arc * arcs.weight_step)


@inline
def _accept(frontier: Frontier, entries: Array, first: int, end: int) -> int:
    """Of these offers, keep those that lower one of our own vertices. Returns where they end."""
    distances, hopeful = frontier.distances, first
    for i in range(first, end):
        offered, target = entries[unsigned(2 * i)], entries[unsigned(2 * i + 1)]
        entries[unsigned(2 * hopeful)], entries[unsigned(2 * hopeful + 1)] = offered, target
        hopeful += offered < distances[unsigned(target)]
    kept, cutoff = first, load(frontier.control, CUTOFF)
    for i in range(first, hopeful):
        offered, target = entries[unsigned(2 * i)], entries[unsigned(2 * i + 1)]
        if offered > cutoff or offered >= fetch_min(distances, target, offered):
            continue
        if frontier.whole and as_float(offered) > EXACT_INTEGERS:
            store(frontier.control, ROUNDED, 1)
        if target < len(frontier.spilled):
            entries[unsigned(2 * kept)], entries[unsigned(2 * kept + 1)] = offered, target
            kept += 1
        elif frontier.width > 0:
            # The ghost's owner may answer in the window after this one.
            fetch_min(frontier.control, HORIZON, key_of(offered, frontier.width))
        elif not load(frontier.control, HAS_NEWS):
            store(frontier.control, HAS_NEWS, 1)
    return kept
